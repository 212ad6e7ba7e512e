//! Disks joining and leaving an array.

use std::path::{Path, PathBuf};

use rose_layout::{DiskId, Size};

use super::{Watcher, moves, rebuild};
use crate::core::Core;
use crate::create::Litter;
use crate::engine::Attachment;
use crate::format::catalog::{Change, Duty};
use crate::format::record::MAX_DISKS;
use crate::io::device::{Device, Identity};
use crate::snapshot::{EventKind, JobKind};
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result, calibrate, directory, enlist};

/// Adds members or spares. A spare of the array that is named as a member becomes one.
pub fn add(core: &Core, paths: &[PathBuf], duty: Duty, force: bool) -> Result<()> {
    let _turn = core.turns.take(JobKind::Load)?;
    core.store.check_not_remnant()?;
    Identity::check_distinct(paths)?;
    let (mut promoted, mut fresh) = (Vec::new(), Vec::new());
    for path in paths {
        match find(core, path)? {
            Some(disk) if duty == Duty::Member && is_ready_spare(core, disk) => promoted.push(disk),
            Some(disk) if !core.link().health().answers(disk) => {
                let message = format!(
                    "{path:?} is the path of a disk that is out; give it twice to `rose replace` to use what is there now"
                );
                return Err(Error::new(ErrorKind::Exists, message));
            }
            Some(_) => return Err(already_in(path)),
            None => fresh.push(path.clone()),
        }
    }
    recruit(core, &fresh, duty, force, 0)?;
    let mut transaction = core.store.begin();
    let changes: Vec<Change> = promoted
        .into_iter()
        .map(|disk| {
            core.store
                .catalog()
                .amend(disk, |record| record.duty = Duty::Member)
        })
        .collect();
    if changes.is_empty() {
        Ok(())
    } else {
        transaction.commit(changes)
    }
}

/// Moves the rows of `old` to `new`, a spare or a new disk, and takes `old` out of the array.
pub fn replace(
    core: &Core,
    old: &Path,
    new: &Path,
    force: bool,
    watcher: Watcher<'_>,
) -> Result<()> {
    {
        let _turn = core.turns.take(JobKind::Load)?;
        let unknown = || {
            Error::new(
                ErrorKind::NotFound,
                format!("{old:?} is not a disk of the array; `rose status` lists them"),
            )
        };
        let leaver = find(core, old)?.ok_or_else(unknown)?;
        let duty = core
            .store
            .catalog()
            .disks
            .get(&leaver)
            .ok_or_else(unknown)?
            .duty;
        let needed = moves::used_bytes(core, leaver);
        let heir = match (find(core, new)?, duty) {
            (Some(disk), Duty::Leaving { successor, .. }) if disk == successor => disk,
            (_, Duty::Leaving { successor, .. }) => {
                let message = format!(
                    "{old:?} is already being rebuilt onto {:?}; replace that one, or wait",
                    core.path_of(successor)
                );
                return Err(Error::new(ErrorKind::InUse, message));
            }
            (Some(disk), _) if disk != leaver && is_ready_spare(core, disk) => {
                check_room(new, core.store.space.free_bytes(disk), needed)?;
                disk
            }
            (Some(disk), _) if disk != leaver || core.link().health().answers(disk) => {
                return Err(already_in(new));
            }
            (same_bay, _) => {
                if same_bay.is_some() {
                    let record = core.store.catalog().disks[&leaver].clone();
                    core.link().attach(
                        leaver,
                        Attachment {
                            record,
                            device: Err((
                                core.path_of(leaver),
                                "another disk has its path".to_owned(),
                            )),
                        },
                    )?;
                }
                recruit(core, &[new.to_owned()], Duty::Spare, force, needed)?[0]
            }
        };
        let mut transaction = core.store.begin();
        if core
            .store
            .catalog()
            .disks
            .get(&leaver)
            .map(|record| record.duty)
            != Some(duty)
        {
            return Err(Error::new(
                ErrorKind::InUse,
                format!(
                    "a rebuild of {old:?} began meanwhile, so {new:?} is a spare now; see `rose status`"
                ),
            ));
        }
        if duty == Duty::Spare {
            transaction.commit(vec![Change::Disk(leaver, None)])?;
            return release(core, leaver);
        }
        rebuild::succeed(core, &mut transaction, leaver, heir, false)?;
    }
    rebuild::run(core, watcher)
}

/// Closes and forgets a disk that the catalog no longer has.
pub fn release(core: &Core, disk: DiskId) -> Result<()> {
    core.link().detach(disk)?;
    core.change_paths(|paths| drop(paths.remove(&disk)))
}

/// Measures the disks that answer, and commits the result.
pub fn calibrate(core: &Core) -> Result<()> {
    core.store.check_not_remnant()?;
    let (health, records) = (core.link().health(), core.store.catalog().disks.clone());
    let subject = |(disk, record): (&DiskId, _)| {
        Ok(enlist::subject(
            &core.store,
            *disk,
            record,
            core.link().is_file(*disk)?,
        ))
    };
    let subjects: Vec<_> = records
        .iter()
        .filter(|(disk, _)| health.answers(**disk))
        .map(subject)
        .collect::<Result<_>>()?;
    let models = calibrate::measure_all(core.link(), &subjects)?;
    let mut transaction = core.store.begin();
    let changes = subjects
        .iter()
        .zip(models)
        .map(|(subject, model)| {
            core.store
                .catalog()
                .amend(subject.disk, |record| record.measured = model)
        })
        .collect();
    transaction.commit(changes)
}

/// The disk at `path`. One that answers is preferred to one that used to be there.
fn find(core: &Core, path: &Path) -> Result<Option<DiskId>> {
    let (path, health) = (directory::absolute(path)?, core.link().health());
    let identity = Identity::of(&path).ok();
    let paths = core.paths.locked();
    let same = paths.iter().filter(|(_, known)| {
        **known == path || (identity.is_some() && Identity::of(known).ok() == identity)
    });
    Ok(same
        .map(|(disk, _)| *disk)
        .max_by_key(|disk| health.answers(*disk)))
}

fn is_ready_spare(core: &Core, disk: DiskId) -> bool {
    core.link().health().answers(disk)
        && core
            .store
            .catalog()
            .on_duty(Duty::Spare)
            .any(|spare| spare == disk)
}

fn already_in(path: &Path) -> Error {
    Error::new(
        ErrorKind::Exists,
        format!("{path:?} is already a disk of the array; name another"),
    )
}

fn check_room(path: &Path, room: u64, needed: u64) -> Result<()> {
    if room >= needed {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::NoSpace,
        format!(
            "{path:?} is too small: it has room for {} of the {} to move; use a larger disk",
            Size(room),
            Size(needed)
        ),
    ))
}

/// Makes new disks part of the array. Each must have room for `needed` bytes of rows.
fn recruit(
    core: &Core,
    paths: &[PathBuf],
    duty: Duty,
    force: bool,
    needed: u64,
) -> Result<Vec<DiskId>> {
    if paths.is_empty() {
        return Ok(Vec::new());
    }
    let _one_at_a_time = core.turns.recruiting.locked();
    let known = core.store.catalog().disks.clone();
    let largest = known.values().map(|record| record.bytes).max().unwrap_or(0);
    let absent_images = paths.iter().filter(|path| {
        path.extension().is_some_and(|extension| extension == "img")
            && path.symlink_metadata().is_err()
    });
    let mut litter = Litter::default();
    for path in absent_images {
        enlist::make_image(path, largest)?;
        litter.files.push(path.clone());
    }
    let mut recruits: Vec<(DiskId, Device, Duty)> = Vec::new();
    for device in enlist::claim(paths, force)? {
        enlist::check_fit(&device, core.store.geometry)?;
        check_room(
            &device.path,
            device.bytes - core.store.geometry.data_start(),
            needed,
        )?;
        let disk = core.link().health().unused_place(|disk| {
            known.contains_key(&disk) || recruits.iter().any(|recruit| recruit.0 == disk)
        });
        if disk.index() >= MAX_DISKS {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!(
                    "an array has at most {MAX_DISKS} disks; the places of replaced ones are free again after a restart"
                ),
            ));
        }
        recruits.push((disk, device, duty));
    }
    let places: Vec<(DiskId, PathBuf)> = recruits
        .iter()
        .map(|(disk, device, _)| (*disk, device.path.clone()))
        .collect();
    // An image that joins modelled images is modelled like them.
    let timing = known
        .values()
        .find_map(|record| record.timing.as_ref())
        .filter(|_| recruits.iter().all(|(_, device, _)| device.is_file));
    let join = || {
        let records = enlist::prepare(&core.store, recruits, timing)?;
        // The note comes first: a path too many in it is harmless, and one too few is not.
        core.change_paths(|paths| paths.extend(places.iter().cloned()))?;
        core.store.begin().commit(
            records
                .into_iter()
                .map(|(disk, record)| Change::Disk(disk, Some(Box::new(record))))
                .collect(),
        )
    };
    let outcome = join();
    // A commit can fail and still have taken effect.
    if core.store.catalog().disks.contains_key(&places[0].0) {
        litter.keep();
    } else {
        places
            .iter()
            .for_each(|(disk, _)| drop(release(core, *disk)));
    }
    outcome?;
    places.iter().for_each(|(_, path)| {
        core.link().board().post(
            EventKind::Info,
            format!("{} joined the array", path.display()),
        )
    });
    Ok(places.into_iter().map(|(disk, _)| disk).collect())
}
