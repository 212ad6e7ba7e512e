//! Moving the rows of members that are leaving to their successors, and giving a disk to lanes that
//! have none. Only live rows are copied, and progress is committed as it is made, so a restart goes
//! on where the last run ended.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rose_layout::{DiskId, Lane, Size};

use super::conveyor::Conveyor;
use super::moves::{self, Move};
use super::{Progress, Watcher};
use crate::core::Core;
use crate::engine::{Health, Purpose};
use crate::format::catalog::{Change, Duty, VolumeId};
use crate::snapshot::{EventKind, JobKind};
use crate::store::Transaction;
use crate::store::catalog::Catalog;
use crate::store::condition::is_lost;
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result};

const COMMIT_EVERY: Duration = Duration::from_secs(3);

/// Makes a spare the successor of each member that is out, or notes why not.
pub fn assign_spares(core: &Core) -> Result<()> {
    // Not while a reload writes to the spare.
    let _turn = core.turns.take(JobKind::Load)?;
    let mut transaction = core.store.begin();
    let (out, health) = (core.store.condition().out.clone(), core.link().health());
    // Past parity nothing could be rebuilt, and the spares are better kept.
    if core.store.condition().is_remnant {
        return Ok(());
    }
    for member in out {
        let needed = moves::used_bytes(core, member);
        let spares: Vec<DiskId> = core
            .store
            .catalog()
            .on_duty(Duty::Spare)
            .filter(|spare| health.answers(*spare))
            .collect();
        let rooms = spares
            .iter()
            .map(|spare| (core.store.space.free_bytes(*spare), *spare));
        match rooms.filter(|(room, _)| *room >= needed).min() {
            Some((_, spare)) => succeed(core, &mut transaction, member, spare, true)?,
            None if spares.is_empty() => {}
            None => {
                let advice = "add a larger one with `rose spare`";
                *core.turns.obstacle.locked() = Some(format!(
                    "no spare has room for the {} on {:?}; {advice}",
                    Size(needed),
                    core.path_of(member)
                ));
            }
        }
    }
    Ok(())
}

/// Commits that `member` leaves and the spare `successor` takes its rows.
pub fn succeed(
    core: &Core,
    transaction: &mut Transaction<'_>,
    member: DiskId,
    successor: DiskId,
    stays: bool,
) -> Result<()> {
    let changes = {
        let catalog = core.store.catalog();
        vec![
            catalog.amend(member, |record| {
                record.duty = Duty::Leaving { successor, stays }
            }),
            catalog.amend(successor, |record| record.duty = Duty::Member),
        ]
    };
    transaction.commit(changes)?;
    core.link().board().post(
        EventKind::Info,
        format!(
            "{} takes over from {}",
            core.path_of(successor).display(),
            core.path_of(member).display()
        ),
    );
    Ok(())
}

/// Does all the rebuilding that can be done now. Fails if a member is left with rows.
pub fn run(core: &Core, watcher: Watcher<'_>) -> Result<()> {
    let _turn = super::wait_for_turn(core, JobKind::Rebuild, watcher)?;
    *core.turns.obstacle.locked() = None;
    let outcome = rebuild(core, watcher);
    if let Some(error) = outcome
        .as_ref()
        .err()
        .filter(|error| error.kind() != ErrorKind::Cancelled)
    {
        core.link()
            .board()
            .post(EventKind::Fault, error.to_string());
        *core.turns.obstacle.locked() = Some(error.to_string());
    }
    recall_leavers(core)?;
    outcome
}

/// Keeps a working member in service if its successor failed before it took any rows.
fn recall_leavers(core: &Core) -> Result<()> {
    let (mut transaction, health) = (core.store.begin(), core.link().health());
    let pairs = leavers(&core.store.catalog()).into_iter();
    let mut failed = pairs.filter(|(member, heir)| {
        health.answers(*member) && !health.answers(*heir) && moves::used_bytes(core, *heir) == 0
    });
    let Some((member, heir)) = failed
        .next()
        .filter(|(_, heir)| failed.all(|(_, other)| other != *heir))
    else {
        return Ok(());
    };
    let changes = [(member, Duty::Member), (heir, Duty::Spare)].map(|(disk, duty)| {
        core.store
            .catalog()
            .amend(disk, |record| record.duty = duty)
    });
    transaction.commit(changes.into())
}

fn rebuild(core: &Core, watcher: Watcher<'_>) -> Result<()> {
    let mut unreadable: HashSet<VolumeId> = HashSet::new();
    loop {
        core.store.begin().note_absences()?;
        let revision = core.store.revision();
        let (health, leavers) = (core.link().health(), leavers(&core.store.catalog()));
        let plan = plan(core, &health, &leavers, &unreadable);
        if plan.is_empty() && leavers.is_empty() {
            let condition = core.store.condition();
            if condition.has_work && condition.out.is_empty() && core.store.revision() == revision {
                let cause =
                    "some titles lack rows, and cannot be read or find no disk with room for them";
                return Err(Error::new(
                    ErrorKind::Damaged,
                    format!("{cause}; remove titles, or add a member with `rose grow`"),
                ));
            }
            return Ok(());
        }
        let names = leavers.iter().map(|(member, heir)| {
            format!(
                "{} to {}",
                core.path_of(*member).display(),
                core.path_of(*heir).display()
            )
        });
        let subject = if leavers.is_empty() {
            "titles loaded while a disk was out".to_owned()
        } else {
            names.collect::<Vec<_>>().join(", ")
        };
        let mut progress = Progress::begin(
            core,
            JobKind::Rebuild,
            subject,
            plan.iter().map(|step| step.bytes).sum(),
            watcher,
        );
        match leavers.first_key_value().filter(|_| plan.is_empty()) {
            Some((member, heir)) => dismiss(core, *member, *heir, revision, &mut progress)?,
            None => unreadable.extend(carry_out(core, plan, &health, &mut progress)?),
        }
    }
}

/// Each leaving member with the disk that its rows end up on, which may be a successor's successor.
fn leavers(catalog: &Catalog) -> BTreeMap<DiskId, DiskId> {
    let successor = |disk: &DiskId| match catalog.disks.get(disk)?.duty {
        Duty::Leaving { successor, .. } => Some(successor),
        _ => None,
    };
    let heir = |disk: &DiskId| {
        Some((
            *disk,
            std::iter::successors(successor(disk), successor)
                .take(catalog.disks.len())
                .last()?,
        ))
    };
    catalog.disks.keys().filter_map(heir).collect()
}

/// Takes all the space at once, so that loads meanwhile cannot use it up.
fn plan(
    core: &Core,
    health: &Health,
    leavers: &BTreeMap<DiskId, DiskId>,
    unreadable: &HashSet<VolumeId>,
) -> Vec<Move> {
    let members: Vec<DiskId> = core
        .store
        .catalog()
        .on_duty(Duty::Member)
        .filter(|disk| health.answers(*disk))
        .collect();
    let choose = |disk: DiskId, bytes: u64, lanes: &[Lane]| {
        let heir = leavers.get(&disk).copied();
        let fit = |member: &DiskId| {
            lanes.iter().all(|lane| lane.disk != *member)
                && core.store.space.free_bytes(*member) >= bytes
        };
        let candidates = members
            .iter()
            .copied()
            .filter(|_| disk.is_nowhere() || heir.is_some())
            .filter(fit);
        candidates
            .max_by_key(|member| (Some(*member) == heir, core.store.space.free_bytes(*member)))
    };
    let volumes = moves::volumes_on(core, |disk| {
        disk.is_nowhere() || leavers.contains_key(&disk)
    });
    let readable = volumes.into_iter().filter(|volume| {
        !unreadable.contains(&volume.record.id) && !is_lost(volume.placement(), health)
    });
    readable
        .filter_map(|volume| Move::plan(core, volume, choose))
        .collect()
}

/// Gives the volumes that could not be read.
fn carry_out(
    core: &Core,
    plan: Vec<Move>,
    health: &Arc<Health>,
    progress: &mut Progress<'_>,
) -> Result<HashSet<VolumeId>> {
    // Declared first, so that the space outlasts the conveyor's writes.
    let (mut waiting, mut copied) = (plan.into_iter().peekable(), Vec::new());
    let (mut conveyor, mut committed) = (Conveyor::new(core, Purpose::Rebuild)?, Instant::now());
    while let Some(step) = waiting.next() {
        copied.push(step);
        copied[copied.len() - 1].copy(&mut conveyor, progress)?;
        if waiting.peek().is_some() && committed.elapsed() < COMMIT_EVERY {
            continue;
        }
        conveyor.drain(progress)?;
        conveyor.writer.flush()?;
        let (mut transaction, now) = (core.store.begin(), core.link().health());
        if let Some(disk) = copied
            .iter()
            .flat_map(Move::targets)
            .find(|disk| !now.steady_since(health, *disk))
        {
            return Err(Error::new(
                ErrorKind::Damaged,
                format!(
                    "{:?} failed while it was being rebuilt onto; add another spare",
                    core.path_of(disk)
                ),
            ));
        }
        copied.retain(|step| !conveyor.unreadable.contains(&step.volume.record.id));
        moves::commit(
            core,
            &mut transaction,
            std::mem::take(&mut copied),
            Vec::new(),
        )?;
        committed = Instant::now();
    }
    Ok(conveyor.unreadable)
}

/// Ends the service of a member, if the catalog places no more rows on it. It may do nothing if
/// the catalog has moved on from `revision`, at which no row could be moved.
fn dismiss(
    core: &Core,
    member: DiskId,
    heir: DiskId,
    revision: u64,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let (path, heir_path) = (core.path_of(member), core.path_of(heir));
    let stuck = |catalog: &Catalog| {
        let mut left = catalog.titles().filter(|title| {
            catalog
                .volume_of(title)
                .placement()
                .extents()
                .any(|(disk, _)| disk == member)
        });
        let first = left.next()?;
        let (count, health) = (1 + left.count(), core.link().health());
        let lost = health.unreadable.contains(&first.volume)
            || is_lost(catalog.volume_of(first).placement(), &health);
        let cause = match lost {
            true => {
                "cannot be read whole; bring back the disks that are out, or remove those titles"
                    .to_owned()
            }
            false => format!("found no room on {heir_path:?} or any other disk; add a spare"),
        };
        Some(Error::new(
            ErrorKind::Damaged,
            format!(
                "the rebuild of {path:?} cannot end: {count} of its titles, among them {:?}, {cause}",
                first.name
            ),
        ))
    };
    let obstacle = stuck(&core.store.catalog());
    if let Some(error) = obstacle {
        return if core.store.revision() == revision {
            Err(error)
        } else {
            Ok(())
        };
    }
    if core.link().health().answers(member)
        && !moves::await_vacancy(core, member, revision, progress)?
    {
        return Ok(());
    }
    let mut transaction = core.store.begin();
    let (changes, stays) = {
        let catalog = core.store.catalog();
        if stuck(&catalog).is_some() {
            return Ok(());
        }
        let stays = matches!(
            catalog.disks[&member].duty,
            Duty::Leaving { stays: true, .. }
        );
        let mut changes = vec![if stays {
            catalog.amend(member, |record| record.duty = Duty::Spare)
        } else {
            Change::Disk(member, None)
        }];
        for (other, record) in &catalog.disks {
            if let Duty::Leaving { successor, stays } = record.duty
                && successor == member
            {
                changes.push(catalog.amend(*other, |record| {
                    record.duty = Duty::Leaving {
                        successor: heir,
                        stays,
                    }
                }));
            }
        }
        (changes, stays)
    };
    transaction.commit(changes)?;
    drop(transaction);
    core.link().board().post(
        EventKind::Info,
        format!("{} is rebuilt from {}", heir_path.display(), path.display()),
    );
    if stays {
        Ok(())
    } else {
        super::membership::release(core, member)
    }
}
