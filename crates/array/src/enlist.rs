//! Taking blank disks in: checking that they may be used, clearing them and measuring them.

use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::fcntl::{FallocateFlags, fallocate};
use rose_layout::{DiskId, Size};
use rose_scheduler::DriveModel;

use crate::calibrate::{self, Subject};
use crate::engine::{Attachment, Purpose};
use crate::format::catalog::{DiskRecord, Duty};
use crate::format::label::Geometry;
use crate::io::device::{Device, Identity};
use crate::io::{Action, signature};
use crate::store::Store;
use crate::{Error, ErrorKind, Result};

pub const SMALLEST_DISK: u64 = 16 << 20;
/// The least room for rows that makes a disk worth having.
const SMALLEST_ROWS_AREA: u64 = 8 << 20;

/// Opens devices that are to be overwritten, refusing any that someone would miss.
pub fn claim(paths: &[PathBuf], force: bool) -> Result<Vec<Device>> {
    Identity::check_distinct(paths)?;
    paths
        .iter()
        .map(|path| claim_one(&crate::directory::absolute(path)?, force))
        .collect()
}

fn claim_one(path: &Path, force: bool) -> Result<Device> {
    let in_use = |by: &str| {
        Error::new(
            ErrorKind::InUse,
            format!("{path:?} is in use: {by}; release it first"),
        )
    };
    let device = Device::open(path).map_err(|error| match error.kind() {
        io::ErrorKind::ResourceBusy => {
            in_use("it is mounted, or held by an array or another program")
        }
        _ => Error::io("open", path, &error),
    })?;
    if let Some(user) = device.is_file.then(|| device.loop_user()).flatten() {
        return Err(in_use(&format!("it backs {user}")));
    }
    if let Some(content) = signature::recognise(&device)
        .map_err(|error| Error::io("read", path, &error))?
        .filter(|_| !force)
    {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("{path:?} holds {content}; use --force to overwrite it"),
        ));
    }
    if device.bytes < SMALLEST_DISK {
        return Err(too_small(&device, SMALLEST_DISK));
    }
    Ok(device)
}

fn too_small(device: &Device, least: u64) -> Error {
    Error::new(
        ErrorKind::Invalid,
        format!(
            "{:?} has only {}; use a disk of at least {}",
            device.path,
            Size(device.bytes),
            Size(least)
        ),
    )
}

/// How much of a device is used.
fn usable_bytes(device: &Device, sector: u64) -> u64 {
    device.bytes / sector * sector
}

/// Says why a device cannot be part of an array of this geometry, if it cannot.
pub fn check_fit(device: &Device, geometry: Geometry) -> Result<()> {
    if device.sector > geometry.sector {
        let message = format!(
            "{:?} has sectors of {} bytes and the array of {}; use another disk",
            device.path, device.sector, geometry.sector
        );
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    let least = geometry.data_start() + SMALLEST_ROWS_AREA;
    if usable_bytes(device, geometry.sector) < least {
        Err(too_small(device, least))
    } else {
        Ok(())
    }
}

/// Gives claimed devices to the engine and the allocator, cleared and measured. They are part of
/// the array once their records are committed.
pub fn prepare(
    store: &Store,
    recruits: Vec<(DiskId, Device, Duty)>,
    timing: Option<&DriveModel>,
) -> Result<Vec<(DiskId, DiskRecord)>> {
    let (mut records, mut subjects) = (Vec::new(), Vec::new());
    for (disk, device, duty) in recruits {
        let path = device.path.clone();
        let record = DiskRecord {
            member: uuid::Uuid::new_v4(),
            duty,
            bytes: usable_bytes(&device, store.geometry.sector),
            path: path.to_string_lossy().into_owned(),
            timing: timing.cloned(),
            measured: DriveModel::unmeasured(),
            left_at: None,
        };
        if device.is_file {
            // A sparse file may run out of room for rows, but must never do so for the catalog.
            let file = std::fs::OpenOptions::new().write(true).open(&path);
            file.and_then(|file| reserve(&file, store.geometry.data_start()))
                .map_err(|error| Error::io("allocate", &path, &error))?;
        }
        let subject = subject(store, disk, &record, device.is_file);
        store.link.attach(
            disk,
            Attachment {
                record: record.clone(),
                device: Ok(device),
            },
        )?;
        store
            .space
            .add_disk(disk, store.rows_area(&record), Vec::new());
        wipe(store, disk, record.bytes).map_err(|error| Error::io("write to", &path, &error))?;
        if subject.has_holes {
            calibrate::prime(&store.link, &subject)?;
        }
        subjects.push(subject);
        records.push((disk, record));
    }
    for ((_, record), measured) in records
        .iter_mut()
        .zip(calibrate::measure_all(&store.link, &subjects)?)
    {
        record.measured = measured;
    }
    Ok(records)
}

/// What calibration needs to know of a disk.
pub fn subject(store: &Store, disk: DiskId, record: &DiskRecord, is_file: bool) -> Subject {
    Subject {
        disk,
        path: record.path.clone(),
        area: store.rows_area(record),
        sector: store.geometry.sector,
        has_holes: is_file && record.timing.is_none(),
    }
}

/// Makes a new image, allocated whole so that a full host disk can never fail a write to it.
pub fn make_image(path: &Path, bytes: u64) -> Result<()> {
    let file = std::fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
        .map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::new(
                ErrorKind::Exists,
                format!(
                    "{path:?} already exists; `rose assemble` opens the array that it is part of"
                ),
            ),
            _ => Error::io("make", path, &error),
        })?;
    let allocate = || {
        reserve(&file, bytes)?;
        file.set_len(bytes)?;
        file.sync_all()?;
        std::fs::File::open(std::path::absolute(path)?.parent().unwrap_or(path))?.sync_all()
    };
    allocate().map_err(|error| {
        let _ = std::fs::remove_file(path);
        Error::io("allocate", path, &error)
    })
}

/// Allocates the start of a file on the host, where its file system can.
fn reserve(file: &std::fs::File, bytes: u64) -> io::Result<()> {
    match fallocate(
        file,
        FallocateFlags::empty(),
        0,
        i64::try_from(bytes).map_err(|_| io::ErrorKind::FileTooLarge)?,
    ) {
        Err(nix::Error::EOPNOTSUPP) => Ok(()),
        other => Ok(other?),
    }
}

/// Clears both ends, so that no other tool recognises what the disk held before.
fn wipe(store: &Store, disk: DiskId, bytes: u64) -> io::Result<()> {
    let mut zeros = store
        .link
        .buffer(signature::EDGE_BYTES)
        .map_err(io::Error::other)?;
    zeros.chunks_mut().for_each(|chunk| chunk.fill(0));
    let (zeros, mut batch) = (Arc::new(zeros), store.link.batch(Purpose::Loading));
    for offset in [0, bytes - signature::EDGE_BYTES] {
        batch
            .run(disk, offset, Action::Write(zeros.clone()))
            .map_err(io::Error::other)?
            .result?;
    }
    Ok(())
}
