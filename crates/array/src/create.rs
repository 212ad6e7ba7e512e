//! Making a new array, and making an array's directory anew.

use std::fs;
use std::path::{Path, PathBuf};

use rose_layout::{Band, DiskId, Size};
use uuid::Uuid;

use crate::core::RunningEngine;
use crate::directory::{self, Directory};
use crate::format::catalog::{Change, Duty, Settings};
use crate::format::label::Geometry;
use crate::format::record::MAX_DISKS;
use crate::io::device::{Device, Identity};
use crate::options::NewDisks;
use crate::store::{Store, survey};
use crate::{CreateOptions, Error, ErrorKind, OpenOptions, Result, enlist};

pub fn create(path: &Path, options: &CreateOptions) -> Result<()> {
    let (members, spares) = match &options.disks {
        NewDisks::Images {
            members, spares, ..
        } => (*members, *spares),
        NewDisks::Devices { members, spares } => (members.len(), spares.len()),
    };
    check(options, members, spares)?;
    let mut litter = Litter::default();
    let (directory, fresh) = Directory::make(path)?;
    litter.directory = fresh.then(|| directory.path.clone());
    if directory.has_note() && !(options.force && matches!(options.disks, NewDisks::Devices { .. }))
    {
        return Err(Error::new(
            ErrorKind::Exists,
            format!(
                "{path:?} already holds an array; choose another directory, or delete this one first"
            ),
        ));
    }
    let paths = match &options.disks {
        NewDisks::Images { bytes, .. } => {
            make_images(&directory.path, members + spares, *bytes, &mut litter)?
        }
        NewDisks::Devices { members, spares } => [&members[..], spares].concat(),
    };
    let devices = enlist::claim(&paths, options.force)?;
    let paths: Vec<PathBuf> = devices.iter().map(|device| device.path.clone()).collect();
    let array = format_disks(devices, members, options, &OpenOptions::default())?;
    directory.write(array, &paths)?;
    litter.keep();
    Ok(())
}

/// Writes a new array's labels and catalog. The first `members` devices hold rows.
pub fn format_disks(
    devices: Vec<Device>,
    members: usize,
    options: &CreateOptions,
    running: &OpenOptions,
) -> Result<Uuid> {
    let sector = devices
        .iter()
        .map(|device| device.sector)
        .max()
        .unwrap_or(0);
    let geometry = Geometry::new(
        sector,
        devices.iter().map(|device| device.bytes).min().unwrap_or(0),
    );
    devices
        .iter()
        .try_for_each(|device| enlist::check_fit(device, geometry))?;
    let engine = RunningEngine::start(running, options.parity)?;
    let store = Store::blank(engine.link.clone(), Uuid::new_v4(), geometry);
    let recruit = |(index, device): (usize, Device)| {
        (
            DiskId(index as u16),
            device,
            if index < members {
                Duty::Member
            } else {
                Duty::Spare
            },
        )
    };
    let records = enlist::prepare(
        &store,
        devices.into_iter().enumerate().map(recruit).collect(),
        options.model.as_ref(),
    )?;
    let settings = Change::Settings(Settings {
        parity: options.parity,
        scrubbed_unix_s: crate::unix_seconds(),
        needs_scrub: false,
    });
    let disks = records
        .into_iter()
        .map(|(disk, record)| Change::Disk(disk, Some(Box::new(record))));
    store
        .begin()
        .commit(std::iter::once(settings).chain(disks).collect())?;
    let absent = store
        .catalog()
        .disks
        .values()
        .find(|record| record.left_at.is_some())
        .map(|record| record.path.clone());
    absent.map_or(Ok(store.array), |path| {
        Err(Error::new(
            ErrorKind::Io,
            format!("{path:?} failed while it was being labelled; check the drive"),
        ))
    })
}

fn check(options: &CreateOptions, members: usize, spares: usize) -> Result<()> {
    let parity = options.parity;
    let problem = match &options.disks {
        _ if parity > Band::MAX_PARITY => format!("parity is 0 to {}, not {parity}", Band::MAX_PARITY),
        _ if members == 0 => "an array needs at least one member".to_owned(),
        _ if members <= parity.into() => format!("parity {parity} needs at least {} members, not {members}; add members or use --parity {}", parity + 1, members - 1),
        _ if members.saturating_add(spares) > MAX_DISKS => format!("an array has at most {MAX_DISKS} disks, spares included"),
        _ if options.model.as_ref().is_some_and(|model| !model.is_valid()) => {
            "a drive model needs 1 to 64 zones of at least 100 kB/s, a settle time within its stroke time, and no time over 10 s".to_owned()
        }
        NewDisks::Images { bytes, .. } if *bytes < enlist::SMALLEST_DISK => {
            format!("an image of {} is too small; use at least {}", Size(*bytes), Size(enlist::SMALLEST_DISK))
        }
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Invalid, problem))
}

fn make_images(
    directory: &Path,
    count: usize,
    bytes: u64,
    litter: &mut Litter,
) -> Result<Vec<PathBuf>> {
    let available = nix::sys::statvfs::statvfs(directory)
        .ok()
        .filter(|host| host.blocks() > 0)
        .map(|host| host.blocks_available() * host.fragment_size());
    if let Some(available) =
        available.filter(|available| *available < bytes.saturating_mul(count as u64))
    {
        let message = format!(
            "{count} images of {} do not fit in the {} of space left on the host's disk; free some or ask for less",
            Size(bytes),
            Size(available)
        );
        return Err(Error::new(ErrorKind::NoSpace, message));
    }
    for index in 0..count {
        let path = directory.join(format!(
            "disk{index:0width$}.img",
            width = (count - 1).to_string().len()
        ));
        enlist::make_image(&path, bytes)?;
        litter.files.push(path);
    }
    Ok(litter.files.clone())
}

pub fn assemble(path: &Path, disks: &[PathBuf]) -> Result<()> {
    if disks.is_empty() || disks.len() > 2 * MAX_DISKS {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("name the array's disks; it has 1 to {MAX_DISKS}"),
        ));
    }
    let disks: Vec<PathBuf> = disks
        .iter()
        .map(|disk| directory::absolute(disk))
        .collect::<Result<_>>()?;
    Identity::check_distinct(&disks)?;
    let (directory, fresh) = Directory::make(path)?;
    let litter = Litter {
        directory: fresh.then(|| directory.path.clone()),
        files: Vec::new(),
    };
    let survey = survey::conclude(survey::look_at(&disks), None)?;
    if directory
        .read()
        .is_ok_and(|note| note.array != survey.array)
    {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("{path:?} already holds another array; choose another directory"),
        ));
    }
    directory.write(survey.array, &disks)?;
    litter.keep();
    Ok(())
}

/// What a command has made, removed again if it fails.
#[derive(Default)]
pub struct Litter {
    directory: Option<PathBuf>,
    pub files: Vec<PathBuf>,
}

impl Litter {
    pub fn keep(mut self) {
        (self.directory, self.files) = (None, Vec::new());
    }
}

impl Drop for Litter {
    fn drop(&mut self) {
        self.files
            .iter()
            .for_each(|file| drop(fs::remove_file(file)));
        self.directory
            .iter()
            .for_each(|directory| drop(fs::remove_dir(directory)));
    }
}
