//! Disks joining and leaving an array.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::{EventKind, JobKind};
use rose_units::Size;

use super::new_disks::{self, NewDisk, NewImages};
use super::{rebuild, succession};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::catalog::health::DiskHealth;
use crate::catalog::records::Duty;
use crate::engine::io::Device;
use crate::format::record::MAX_DISKS;
use crate::jobs::{Jobs, Watcher};
use crate::store::{Edit, Store, locate};

/// Adds members or spares. A spare of the array that is named as a member becomes one.
pub async fn add(
    store: &Store,
    jobs: &Arc<Jobs>,
    paths: &[PathBuf],
    duty: Duty,
    force: bool,
) -> Result<()> {
    let _turn = jobs.take_turn(JobKind::Load)?;
    store.check_not_failed()?;
    store.host.check_distinct(paths)?;
    let mut promotions: Vec<Edit> = Vec::new();
    let mut new_paths: Vec<PathBuf> = Vec::new();
    for path in paths {
        match holder_of(store, path).await? {
            Some(disk) if duty == Duty::Member && is_working_spare(store, disk) => {
                promotions.push(Edit::SetDuty(disk, Duty::Member));
            }
            Some(disk) if !store.engine.health().answers(disk) => {
                let message = format!("{path:?} is the path of a disk that is out");
                return Err(Error::because(Reason::DiskIsOut, message).about_path(path));
            }
            Some(_) => return Err(already_in_array(path)),
            None => new_paths.push(path.clone()),
        }
    }
    if !new_paths.is_empty() {
        join(store, jobs, &new_paths, duty, force, 0).await?;
    }
    if !promotions.is_empty() {
        store.begin().await.commit(promotions).await?;
    }
    Ok(())
}

/// Moves the rows of `old` to `new`, a spare or a new disk, and takes `old` out of the array.
pub async fn replace(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    old: &Path,
    new: &Path,
    force: bool,
    watcher: Watcher<'_>,
) -> Result<()> {
    let turn = jobs.take_turn(JobKind::Load)?;
    let (leaver, duty) = existing_disk(store, old)?;
    store.check_not_read_only()?;
    let successor = match duty.successor() {
        Some(successor) if disk_at(store, new)? == Some(successor) => successor,
        Some(successor) => {
            let message = format!(
                "{old:?} is already being rebuilt onto {:?}; replace that one, or wait",
                store.paths.of(successor)
            );
            return Err(Error::new(ErrorKind::InUse, message).about_path(old));
        }
        None => spare_for(store, jobs, leaver, new, force).await?,
    };
    let mut transaction = store.begin().await;
    if store.catalog().duty_of(leaver) != Some(duty) {
        let message = format!("a rebuild of {old:?} began meanwhile, so {new:?} is a spare now");
        return Err(Error::because(Reason::RebuildUnderWay, message).about_path(old));
    }
    if duty == Duty::Spare {
        transaction.commit(vec![Edit::RemoveDisk(leaver)]).await?;
        drop(transaction);
        return new_disks::forget(store, leaver).await;
    }
    let stays_as_spare = false;
    succession::appoint(store, &mut transaction, leaver, successor, stays_as_spare).await?;
    drop(transaction);
    drop(turn);
    rebuild::run(store, jobs, watcher).await
}

/// The disk that its owner means by `path`, with its duty.
pub(super) fn existing_disk(store: &Store, path: &Path) -> Result<(DiskId, Duty)> {
    let disk = disk_at(store, path)?;
    let duty = disk.and_then(|disk| store.catalog().duty_of(disk));
    disk.zip(duty).ok_or_else(|| {
        let message = format!("{path:?} is not a disk of the array");
        Error::because(Reason::NoSuchDisk, message).about_path(path)
    })
}

/// The spare at `path`, which joins the array if need be, to take the rows of `leaver`.
async fn spare_for(
    store: &Store,
    jobs: &Jobs,
    leaver: DiskId,
    path: &Path,
    force: bool,
) -> Result<DiskId> {
    let needed = store.needed_bytes(leaver);
    match holder_of(store, path).await? {
        Some(disk) if disk != leaver && is_working_spare(store, disk) => {
            check_room(path, store.space.free_bytes(disk), needed)?;
            return Ok(disk);
        }
        Some(disk) if disk != leaver || store.engine.health().answers(disk) => {
            return Err(already_in_array(path));
        }
        _ => {}
    }
    let places = join(store, jobs, &[path.to_owned()], Duty::Spare, force, needed).await?;
    Ok(places[0])
}

/// As [`disk_at`], but not a drive that is out and whose letter has gone to another.
async fn holder_of(store: &Store, path: &Path) -> Result<Option<DiskId>> {
    let Some(disk) = disk_at(store, path)? else {
        return Ok(None);
    };
    let drive = store.paths.drive_of(disk);
    let has_lost_path = !store.engine.health().answers(disk)
        && drive.is_some()
        && drive != locate::drive_at(&*store.host, path).await;
    Ok(if has_lost_path { None } else { Some(disk) })
}

/// The disk at `path`. One that answers is preferred to one that used to be there.
fn disk_at(store: &Store, path: &Path) -> Result<Option<DiskId>> {
    let path = store.host.absolute(path)?;
    let identity = store.host.identify(&path);
    let mut disks = store.paths.all();
    disks.retain(|_, known| {
        *known == path || (identity.is_some() && store.host.identify(known) == identity)
    });
    let health = store.engine.health();
    Ok(disks.into_keys().max_by_key(|disk| health.answers(*disk)))
}

fn is_working_spare(store: &Store, disk: DiskId) -> bool {
    store.engine.health().answers(disk) && store.catalog().duty_of(disk) == Some(Duty::Spare)
}

fn already_in_array(path: &Path) -> Error {
    let message = format!("{path:?} is already a disk of the array; name another");
    Error::new(ErrorKind::Exists, message).about_path(path)
}

fn check_room(path: &Path, room: u64, needed: u64) -> Result<()> {
    if room >= needed {
        return Ok(());
    }
    let message = format!(
        "{path:?} is too small: it has room for {} of the {} to move; use a larger disk",
        Size(room),
        Size(needed)
    );
    Err(Error::new(ErrorKind::NoSpace, message).about_path(path))
}

/// Makes new disks part of the array, and gives their places. Each must have room for `needed`
/// bytes of rows.
async fn join(
    store: &Store,
    jobs: &Jobs,
    paths: &[PathBuf],
    duty: Duty,
    force: bool,
    needed: u64,
) -> Result<Vec<DiskId>> {
    let images = make_missing_images(store, paths)?;
    // Before the lock, since a disk that hangs would keep it for ever.
    let devices = new_disks::claim(&*store.host, paths, force).await?;
    for device in &devices {
        new_disks::check_fit(device, store.geometry)?;
        let room = store
            .geometry
            .rows_end(device.bytes)
            .bytes_past(store.geometry.rows_start());
        check_room(&device.path, room, needed)?;
        if device.is_file {
            // A rebuild onto a sparse file would else stop halfway when the host is full.
            let end = store.geometry.rows_start() + needed;
            store.host.allocate(&device.path, end.0)?;
        }
    }
    // Nothing is wiped unless the directory can take its path.
    store.save_paths().await?;
    let _one_at_a_time = jobs.joining.lock().await;
    let places = unused_places(store, devices.len())?;
    let outcome = prepare_and_commit(store, &places, devices, duty).await;
    // A commit can fail and still have taken effect.
    if store.catalog().duty_of(places[0]).is_some() {
        images.keep();
    } else {
        for disk in &places {
            // The first failure is the one to report.
            let _ = new_disks::forget(store, *disk).await;
        }
    }
    outcome?;
    for disk in &places {
        let text = format!("{} joined the array", store.paths.of(*disk).display());
        store.engine.log(EventKind::Info, text);
    }
    Ok(places)
}

/// Makes an image like the largest disk at each path that ends in `.img` and does not exist.
fn make_missing_images<'a>(store: &'a Store, paths: &[PathBuf]) -> Result<NewImages<'a>> {
    let largest = store
        .catalog()
        .disks
        .values()
        .map(|record| record.bytes)
        .max();
    let mut images = NewImages::new(&*store.host);
    for path in paths {
        if path.extension().is_some_and(|extension| extension == "img") && !store.host.exists(path)
        {
            images.make(path, largest.unwrap_or(0))?;
        }
    }
    Ok(images)
}

/// The lowest places that no disk has had since the array was opened.
fn unused_places(store: &Store, count: usize) -> Result<Vec<DiskId>> {
    let health = store.engine.health();
    let catalog = store.catalog();
    let is_unused =
        |disk: &DiskId| catalog.duty_of(*disk).is_none() && health.of(*disk) == DiskHealth::UNUSED;
    let places: Vec<DiskId> = (0..MAX_DISKS as u16)
        .map(DiskId)
        .filter(is_unused)
        .take(count)
        .collect();
    if places.len() < count {
        return Err(Error::invalid(format!(
            "an array has at most {MAX_DISKS} disks; the places of replaced ones are free again after a restart"
        )));
    }
    Ok(places)
}

async fn prepare_and_commit(
    store: &Store,
    places: &[DiskId],
    devices: Vec<Device>,
    duty: Duty,
) -> Result<()> {
    // An image that joins modelled images is modelled like them.
    let mut timing = store
        .catalog()
        .disks
        .values()
        .find_map(|record| record.timing.clone());
    if !devices.iter().all(|device| device.is_file) {
        timing = None;
    }
    let paths: Vec<PathBuf> = devices.iter().map(|device| device.path.clone()).collect();
    let names = locate::name_disks(&*store.host, &paths).await;
    let disks = places.iter().zip(devices).zip(&names);
    let disks = disks.map(|((&place, device), named)| NewDisk {
        place,
        device,
        drive: named.drive.clone(),
        duty,
    });
    let edits = new_disks::prepare(store, disks.collect(), timing.as_ref()).await?;
    // The directory comes first: a path too many in it is harmless, and one too few is not.
    for (disk, named) in places.iter().zip(names) {
        store.note_arrival(*disk, &named.path.clone(), named);
        store.tell_serial(*disk);
    }
    store.save_paths().await?;
    store.begin().await.commit(edits).await
}
