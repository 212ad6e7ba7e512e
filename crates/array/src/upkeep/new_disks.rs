//! Taking blank disks in: checking that they suit the array, clearing them and measuring them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId};
use rose_scheduler::DriveModel;
use rose_units::{DiskOffset, Size};

use super::calibration::{self, Subject};
use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::options::CreateOptions;
use crate::base::tuning::{DISK_EDGE_BYTES, SMALLEST_DISK_BYTES, SMALLEST_ROWS_AREA_BYTES};
use crate::catalog::records::{DiskRecord, Duty, Settings};
use crate::engine::buffer::Account;
use crate::engine::io::{Action, Device};
use crate::engine::{Attachment, Command, Purpose};
use crate::format::label::{Format, Geometry};
use crate::store::host::Host;
use crate::store::{Edit, Store};

/// A claimed device with the place and the duty that it is to have.
pub(super) struct NewDisk {
    pub place: DiskId,
    pub device: Device,
    pub drive: Option<DriveName>,
    pub duty: Duty,
}

/// Images that a command has made, which are removed again unless they are kept.
pub struct NewImages<'a> {
    host: &'a dyn Host,
    paths: Vec<PathBuf>,
}

impl<'a> NewImages<'a> {
    pub fn new(host: &'a dyn Host) -> Self {
        Self {
            host,
            paths: Vec::new(),
        }
    }

    pub fn make(&mut self, path: &Path, bytes: u64) -> Result<()> {
        self.host.make_image(path, bytes)?;
        self.paths.push(path.to_owned());
        Ok(())
    }

    pub fn keep(mut self) {
        self.paths.clear();
    }
}

impl Drop for NewImages<'_> {
    fn drop(&mut self) {
        for path in &self.paths {
            self.host.remove_image(path);
        }
    }
}

/// Opens devices that are to be overwritten, refusing any that someone would miss.
pub async fn claim(host: &dyn Host, paths: &[PathBuf], force: bool) -> Result<Vec<Device>> {
    host.check_distinct(paths)?;
    let mut devices = Vec::new();
    for path in paths {
        let device = host.claim_disk(&host.absolute(path)?, force).await?;
        check_size(&device, SMALLEST_DISK_BYTES)?;
        devices.push(device);
    }
    Ok(devices)
}

/// The geometry of a new array on these devices.
pub fn geometry_for(devices: &[Device], format: Format) -> Result<Geometry> {
    let sector = devices
        .iter()
        .map(|device| device.sector)
        .max()
        .unwrap_or(0);
    let smallest = devices.iter().map(|device| device.bytes).min().unwrap_or(0);
    let geometry = Geometry::new(format, sector, smallest);
    for device in devices {
        check_fit(device, geometry)?;
    }
    Ok(geometry)
}

/// Writes a new array's labels and catalog. The first `members` devices hold rows.
pub async fn format(
    store: &Store,
    devices: Vec<Device>,
    names: &[NamedDisk],
    members: usize,
    options: &CreateOptions,
) -> Result<()> {
    let mut disks: Vec<NewDisk> = Vec::new();
    for (index, device) in devices.into_iter().enumerate() {
        disks.push(NewDisk {
            place: DiskId(index as u16),
            device,
            drive: names[index].drive.clone(),
            duty: if index < members {
                Duty::Member
            } else {
                Duty::Spare
            },
        });
    }
    let mut edits = vec![Edit::Settings(Settings {
        parity: options.parity,
        scrubbed_unix_s: store.host.unix_time().as_secs(),
        needs_scrub: false,
    })];
    edits.append(&mut prepare(store, disks, options.model.as_ref()).await?);
    store.begin().await.commit(edits).await?;
    // A second checkpoint fills the other half, from which a damaged one can be made again.
    store.begin().await.rewrite(Vec::new()).await?;
    let catalog = store.catalog();
    match catalog
        .disks
        .values()
        .find(|record| record.left_at.is_some())
    {
        None => Ok(()),
        Some(DiskRecord { path, .. }) => {
            let message = format!("{path:?} failed while it was being labelled; check the drive");
            Err(Error::new(ErrorKind::Io, message).about_path(path.as_ref()))
        }
    }
}

/// Says why a device cannot be part of an array of this geometry, if it cannot.
pub(super) fn check_fit(device: &Device, geometry: Geometry) -> Result<()> {
    if device.sector > geometry.sector {
        let problem = format!(
            "{:?} has sectors of {} bytes and the array of {}; use another disk",
            device.path, device.sector, geometry.sector
        );
        return Err(Error::invalid(problem).about_path(&device.path));
    }
    check_size(device, geometry.rows_start().0 + SMALLEST_ROWS_AREA_BYTES)
}

pub fn check_size(device: &Device, least: u64) -> Result<()> {
    if device.bytes >= least {
        return Ok(());
    }
    let problem = format!(
        "{:?} has only {}; use a disk of at least {}",
        device.path,
        Size(device.bytes),
        Size(least)
    );
    Err(Error::invalid(problem).about_path(&device.path))
}

/// Gives the disks to the engine, cleared and measured. The edits make them part of the array.
pub(super) async fn prepare(
    store: &Store,
    disks: Vec<NewDisk>,
    timing: Option<&DriveModel>,
) -> Result<Vec<Edit>> {
    // A sparse file may run out of room for rows, but must never do so for the catalog. That is
    // settled for all of them before any is written to.
    for disk in disks.iter().filter(|disk| disk.device.is_file) {
        let catalog_bytes = store.geometry.rows_start().0;
        store.host.allocate(&disk.device.path, catalog_bytes)?;
    }
    let are_devices = Vec::from_iter(disks.iter().map(|disk| disk.device.kernel.is_some()));
    let mut records: Vec<DiskRecord> = Vec::new();
    let mut subjects: Vec<Subject> = Vec::new();
    for NewDisk {
        place,
        device,
        drive,
        duty,
    } in disks
    {
        let drive = drive.filter(|_| store.geometry.format >= Format::Two);
        let sector = store.geometry.sector;
        let record = DiskRecord {
            member: store.host.random_uuid(),
            duty,
            bytes: device.bytes / sector * sector,
            path: device.path.to_string_lossy().into_owned(),
            timing: timing.cloned(),
            measured: DriveModel::unmeasured(),
            left_at: None,
            drive_name: drive.map(|name| name.0),
        };
        let subject = Subject::of(store, place, &record, &device);
        let attachment = Attachment {
            record: record.clone(),
            device: Ok(device),
        };
        store.engine.attach(place, attachment).await?;
        store.add_space(place, &record);
        wipe_edges(store, place, &record).await?;
        subjects.push(subject);
        records.push(record);
    }
    let models = calibration::measure_new(store, &subjects, &are_devices).await?;
    let mut edits = Vec::new();
    for ((subject, record), measured) in subjects.iter().zip(records).zip(models) {
        edits.push(Edit::AddDisk(
            subject.disk,
            Box::new(DiskRecord { measured, ..record }),
        ));
    }
    Ok(edits)
}

/// Closes a disk that the catalog does not have, and takes it out of the array's directory.
pub(super) async fn forget(store: &Store, disk: DiskId) -> Result<()> {
    store
        .engine
        .ask(|reply| Command::Detach { disk, reply })
        .await?;
    store.paths.remove(disk);
    store.save_paths().await
}

/// Clears both ends, so that no other tool recognises what the disk held before.
async fn wipe_edges(store: &Store, disk: DiskId, record: &DiskRecord) -> Result<()> {
    let mut zeros = store.engine.buffer(DISK_EDGE_BYTES, Account::Catalog)?;
    for chunk in &mut zeros.chunks {
        chunk.as_mut().fill(0);
    }
    let zeros = Arc::new(zeros);
    for offset in [DiskOffset::ZERO, DiskOffset(record.bytes - DISK_EDGE_BYTES)] {
        let write = Action::Write(zeros.clone());
        let done = store
            .engine
            .request(DiskAddress { disk, offset }, write, Purpose::Loading)
            .await?;
        done.result
            .map_err(|error| Error::io("write to", record.path.as_ref(), error))?;
    }
    Ok(())
}
