//! Making a new array, and making an array's directory anew.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rose_layout::Band;
use rose_units::Size;
use uuid::Uuid;

use crate::base::drive_name::NamedDisk;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::options::{CreateOptions, NewDisks, OpenOptions};
use crate::base::tuning::{MOST_PATHS_TO_ASSEMBLE, SMALLEST_DISK_BYTES};
use crate::engine::EngineSettings;
use crate::engine::io::Device;
use crate::format::label::Format;
use crate::format::record::MAX_DISKS;
use crate::runtime::directory::{self, Directory};
use crate::runtime::{Runtime, System, descriptors};
use crate::store::{Access, Store, Survey, locate};
use crate::upkeep::new_disks::{self, NewImages};

pub(super) fn create(path: &Path, options: &CreateOptions) -> Result<()> {
    let (members, spares) = match &options.disks {
        NewDisks::Images {
            members, spares, ..
        } => (*members, *spares),
        NewDisks::Devices { members, spares } => (members.len(), spares.len()),
    };
    check_counts(options.parity, members, spares)?;
    check_disks(options)?;
    let directory = Directory::make(path)?;
    let may_replace = options.force && matches!(options.disks, NewDisks::Devices { .. });
    if directory.has_note() && !may_replace {
        let message = format!(
            "{path:?} already holds an array; choose another directory, or delete this one first"
        );
        return Err(Error::new(ErrorKind::Exists, message).about_path(path));
    }
    descriptors::check_room_for(members + spares)?;
    directory.check_writable()?;
    let runtime = System::start(None);
    let mut images = NewImages::new(&*runtime);
    let paths = match &options.disks {
        NewDisks::Images { bytes, .. } => {
            make_images(&directory, members + spares, *bytes, &mut images)?
        }
        NewDisks::Devices { members, spares } => [&members[..], spares].concat(),
    };
    let devices = runtime.block_on(new_disks::claim(&*runtime, &paths, options.force))?;
    let paths: Vec<PathBuf> = devices.iter().map(|device| device.path.clone()).collect();
    let names = runtime.block_on(locate::name_disks(&*runtime, &paths));
    let array = format_disks(&runtime, devices, &names, members, options, Format::NEWEST)?;
    directory.write(array, &names)?;
    images.keep();
    Ok(())
}

/// Makes an array of claimed devices, of which the first `members` hold rows, and gives its id.
pub fn format_disks(
    runtime: &Arc<dyn Runtime>,
    devices: Vec<Device>,
    names: &[NamedDisk],
    members: usize,
    options: &CreateOptions,
    format: Format,
) -> Result<Uuid> {
    let geometry = new_disks::geometry_for(&devices, format)?;
    let engine = runtime.start_engine(EngineSettings::new(
        &OpenOptions::default(),
        options.parity,
    )?)?;
    let store = Store::blank(
        engine.handle.clone(),
        runtime.clone(),
        runtime.random_uuid(),
        geometry,
    );
    runtime.block_on(new_disks::format(&store, devices, names, members, options))?;
    Ok(store.array)
}

fn check_counts(parity: u8, members: usize, spares: usize) -> Result<()> {
    if parity > Band::MAX_PARITY {
        return Err(Error::invalid(format!(
            "parity is 0 to {}, not {parity}",
            Band::MAX_PARITY
        )));
    }
    if members == 0 {
        return Err(Error::invalid("an array needs at least one member"));
    }
    if members <= parity.into() {
        let message = format!(
            "parity {parity} needs at least {} members, not {members}",
            parity + 1
        );
        return Err(Error::because(Reason::TooFewMembers, message));
    }
    if members.saturating_add(spares) > MAX_DISKS {
        return Err(Error::invalid(format!(
            "an array has at most {MAX_DISKS} disks, spares included"
        )));
    }
    Ok(())
}

fn check_disks(options: &CreateOptions) -> Result<()> {
    if options
        .model
        .as_ref()
        .is_some_and(|model| !model.is_valid())
    {
        return Err(Error::invalid(
            "a drive model needs 1 to 64 zones of at least 100 kB/s, a settle time within its stroke time, and no time over 10 s",
        ));
    }
    match options.disks {
        NewDisks::Images { bytes, .. } if bytes < SMALLEST_DISK_BYTES => {
            Err(Error::invalid(format!(
                "an image of {} is too small; use at least {}",
                Size(bytes),
                Size(SMALLEST_DISK_BYTES)
            )))
        }
        _ => Ok(()),
    }
}

fn make_images(
    directory: &Directory,
    count: usize,
    bytes: u64,
    images: &mut NewImages<'_>,
) -> Result<Vec<PathBuf>> {
    if let Some(available) = directory.available_bytes()
        && available < bytes.saturating_mul(count as u64)
    {
        let message = format!(
            "{count} images of {} do not fit in the {} of space left on the host's disk; free some or ask for less",
            Size(bytes),
            Size(available)
        );
        return Err(Error::new(ErrorKind::NoSpace, message));
    }
    let digits = (count - 1).to_string().len();
    let mut paths = Vec::new();
    for index in 0..count {
        let path = directory.path.join(format!("disk{index:0digits$}.img"));
        images.make(&path, bytes)?;
        paths.push(path);
    }
    Ok(paths)
}

pub(super) fn assemble(path: &Path, disks: &[PathBuf]) -> Result<()> {
    if disks.is_empty() || disks.len() > MOST_PATHS_TO_ASSEMBLE {
        return Err(Error::invalid(format!(
            "name the array's disks; it has 1 to {MAX_DISKS}"
        )));
    }
    let disks = disks.iter().map(|disk| directory::absolute(disk));
    let disks: Vec<PathBuf> = disks.collect::<Result<_>>()?;
    let directory = Directory::make(path)?;
    descriptors::check_room_for(disks.len())?;
    let runtime = System::start(None);
    runtime.check_distinct(&disks)?;
    let disks = runtime.block_on(locate::name_disks(&*runtime, &disks));
    let survey = |access: Access| runtime.block_on(Survey::of(&*runtime, &disks, None, access));
    let survey = match survey(Access::ReadWrite) {
        // Such an array needs a directory too, for its titles to be got out.
        Err(error)
            if matches!(
                error.reason(),
                Some(Reason::WriteProtected | Reason::CatalogDamaged)
            ) =>
        {
            survey(Access::ReadOnly)?
        }
        outcome => outcome?,
    };
    if directory
        .read()
        .is_ok_and(|note| note.array != survey.label.array)
    {
        let message = format!("{path:?} already holds another array; choose another directory");
        return Err(Error::new(ErrorKind::Exists, message).about_path(path));
    }
    directory.write(survey.label.array, &disks)
}
