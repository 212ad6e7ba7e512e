//! Reshaping an array without a spare: taking a member out, and spreading titles over all members.
//!
//! Both are planned in full on a copy of the free space, and then carried out a batch of volumes at a
//! time. Rows are only ever copied to free space, and a commit then says that they lie there. So the
//! array is whole at every moment, and a job that was stopped goes on from there when it is run again.
//!
//! A volume changes in one of two ways. Some of its lanes *move*, with their blocks as they are. Or
//! it is *restriped*: its content is cut into new groups, with new parity and checksums. Either way
//! each byte keeps its offset in the volume, so titles and their readers are not concerned.

mod evening;
mod joining;
mod mover;
mod planner;
mod restripe;

use std::path::Path;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::{EventKind, JobKind};
use rose_units::Size;

use self::mover::{Mover, Outcome};
use self::planner::{Obstacle, Plan, Planner, Trash};
use super::{membership, new_disks};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{
    HOLE_BESIDE_TRASH_BYTES, MOST_NAMES_IN_AN_ERROR, REPLAN_INTERVAL, WORKING_SPACE_PARTS,
};
use crate::catalog::records::{Duty, VolumeId};
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::library::trash;
use crate::store::{ClosedDisk, Edit, Store};

/// Spreads the titles over all members, and joins the free space. Damaged titles, and files that
/// are being written, stay where they are.
pub async fn rebalance(store: &Arc<Store>, jobs: &Arc<Jobs>, watcher: Watcher<'_>) -> Result<()> {
    let kind = JobKind::Rebalance;
    store.check_format_2("a rebalance")?;
    check_members(store, kind, None)?;
    let _turn = jobs.wait_for_turn(kind, watcher).await?;
    check_members(store, kind, None)?;
    trash::make_room(store, store.free_bytes() / WORKING_SPACE_PARTS).await?;
    let entry = JobEntry::new(jobs, kind);
    let mut progress = Progress::new(&entry, watcher);
    let mut mover = Mover::new(store, jobs, kind, None);
    loop {
        let plan = Planner::new(store, None, &mover.unreadable, Trash::Stays).rebalance();
        entry.go_on("all titles", plan.bytes);
        if mover.carry_out(plan, &mut progress).await? == Outcome::Done {
            let text = "rebalance ended".to_owned();
            store.engine.log(EventKind::Info, text);
            return Ok(());
        }
    }
}

/// Takes the disk at `path` out of the array, once the other members have its rows.
pub async fn shrink(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    path: &Path,
    watcher: Watcher<'_>,
) -> Result<()> {
    let kind = JobKind::Shrink;
    let (leaver, duty) = membership::existing_disk(store, path)?;
    if duty == Duty::Spare {
        return remove_spare(store, jobs, leaver).await;
    }
    check_can_leave(store, leaver)?;
    let _turn = jobs.wait_for_turn(kind, watcher).await?;
    check_can_leave(store, leaver)?;
    let mut closed = store.space.close(leaver);
    let entry = JobEntry::new(jobs, kind);
    let mut progress = Progress::new(&entry, watcher);
    let mut mover = Mover::new(store, jobs, kind, Some(leaver));
    let subject = format!("emptying {}", store.paths.of(leaver).display());
    loop {
        check_members(store, kind, Some(leaver))?;
        let plan = plan_shrink(store, leaver, &mover).await?;
        let is_idle = plan.batches.is_empty();
        entry.go_on(&subject, plan.bytes);
        mover.carry_out(plan, &mut progress).await?;
        if dismiss(store, leaver, &mut closed).await? {
            return Ok(());
        }
        if is_idle {
            wait_for_users(store, leaver, &mut progress).await?;
        }
    }
}

/// Refuses unless every member but `leaver` is there with all its rows, and none is being replaced.
fn check_members(store: &Store, kind: JobKind, leaver: Option<DiskId>) -> Result<()> {
    store.check_not_failed()?;
    let condition = store.condition();
    let can_go_on = if leaver.is_some() {
        let catalog = store.catalog();
        condition.out.iter().all(|disk| Some(*disk) == leaver)
            && catalog.last_successors().is_empty()
            && !catalog.settings.needs_scrub
    } else {
        condition.has_every_row
    };
    if can_go_on {
        return Ok(());
    }
    let state = condition.state;
    let message = format!("the array is {state}, and a {kind} needs every member that stays");
    Err(Error::because(Reason::NotHealthy, message))
}

fn check_can_leave(store: &Store, leaver: DiskId) -> Result<()> {
    store.check_format_2("a shrink")?;
    check_members(store, JobKind::Shrink, Some(leaver))?;
    let path = store.paths.of(leaver);
    let catalog = store.catalog();
    if catalog.duty_of(leaver) != Some(Duty::Member) {
        let message = format!("{path:?} is no longer a member");
        return Err(Error::because(Reason::RebuildUnderWay, message).about_path(&path));
    }
    let parity = usize::from(catalog.settings.parity);
    let staying = catalog.on_duty(Duty::Member).count() - 1;
    if staying <= parity {
        return Err(Error::invalid(format!(
            "{path:?} cannot leave: parity {parity} needs at least {} members; add one first, or replace it",
            parity + 1
        ))
        .about_path(&path));
    }
    Ok(())
}

/// The trash gives way, oldest first, but only if the shrink can end without it.
async fn plan_shrink(store: &Store, leaver: DiskId, mover: &Mover<'_>) -> Result<Plan> {
    let plan = |trash: Trash| Planner::new(store, Some(leaver), &mover.unreadable, trash).shrink();
    let mut step_bytes = HOLE_BESIDE_TRASH_BYTES;
    loop {
        let obstacle = match plan(Trash::Stays) {
            Ok(plan) => return Ok(plan),
            Err(obstacle) => obstacle,
        };
        plan(Trash::Goes).map_err(|obstacle| refusal(store, leaver, obstacle))?;
        if !trash::purge_oldest(store, step_bytes).await? {
            return Err(refusal(store, leaver, obstacle));
        }
        step_bytes = step_bytes.saturating_mul(2);
    }
}

fn refusal(store: &Store, leaver: DiskId, obstacle: Obstacle) -> Error {
    let path = store.paths.of(leaver);
    let (reason, problem) = match obstacle {
        Obstacle::NoRoom { volume, bytes } => {
            let problem = format!(
                "the other members have no room for the {} of {}, which must be written there before its old space is free; remove titles or add a member",
                Size(bytes),
                names_in(store, volume)
            );
            (Reason::ArrayFull, problem)
        }
        Obstacle::Damaged(volume) if !has_lost_title(store, volume) => {
            let problem = format!(
                "{} cannot be moved, since they lie beside a removed title that is beyond repair; remove them and add them again, or replace the disk",
                names_in(store, volume)
            );
            return Error::new(
                ErrorKind::Damaged,
                format!("{path:?} stays a member: {problem}"),
            )
            .about_path(&path);
        }
        Obstacle::Damaged(volume) => {
            let problem = format!(
                "{} cannot be moved, since some of it is beyond repair; remove what is damaged, or replace the disk",
                names_in(store, volume)
            );
            (Reason::DamagedTitles, problem)
        }
    };
    Error::because(reason, format!("{path:?} stays a member: {problem}")).about_path(&path)
}

/// False if all that is known to be lost of the volume was in titles that have gone.
fn has_lost_title(store: &Store, volume: VolumeId) -> bool {
    let condition = store.condition();
    let catalog = store.catalog();
    let mut lost = condition.lost.iter().filter_map(|name| catalog.title(name));
    lost.any(|title| title.volume == volume)
}

fn names_in(store: &Store, volume: VolumeId) -> String {
    let catalog = store.catalog();
    let titles = catalog.titles().filter(|title| title.volume == volume);
    let mut names: Vec<String> = titles.map(|title| format!("{:?}", title.name)).collect();
    if names.len() > MOST_NAMES_IN_AN_ERROR {
        let others = names.split_off(MOST_NAMES_IN_AN_ERROR).len();
        names.push(format!("{others} more"));
    }
    names.join(", ")
}

/// Loads that began before the shrink may still have space on the disk.
async fn wait_for_users(store: &Store, leaver: DiskId, progress: &mut Progress<'_>) -> Result<()> {
    let path = store.paths.of(leaver);
    progress.describe(format!(
        "waiting for the last readers and writers of {}",
        path.display()
    ));
    let used_bytes = store.used_bytes(leaver);
    let replan_at = store.host.now() + REPLAN_INTERVAL;
    while store.host.now() < replan_at && store.used_bytes(leaver) == used_bytes {
        progress.wait().await?;
    }
    Ok(())
}

/// Takes the member out unless it has rows, and tells whether it did.
async fn dismiss(store: &Store, leaver: DiskId, closed: &mut ClosedDisk) -> Result<bool> {
    let mut transaction = store.begin().await;
    check_can_leave(store, leaver)?;
    // A lane without a disk may be in a group that is too wide for the members that stay.
    let has_unplaced_lanes = !store.space.volumes_on(DiskId::is_unplaced).is_empty();
    // A load that has rows on a former member will commit such a lane.
    let spares: Vec<DiskId> = store.catalog().on_duty(Duty::Spare).collect();
    let is_used = |disk: DiskId| store.used_bytes(disk) > 0;
    if is_used(leaver) || has_unplaced_lanes || spares.into_iter().any(is_used) {
        return Ok(false);
    }
    let outcome = transaction.commit(vec![Edit::RemoveDisk(leaver)]).await;
    if transaction.took_effect() {
        closed.keep_closed();
    }
    drop(transaction);
    outcome?;
    forget(store, leaver).await?;
    Ok(true)
}

async fn remove_spare(store: &Store, jobs: &Arc<Jobs>, spare: DiskId) -> Result<()> {
    store.check_not_failed()?;
    // Not while a reload writes to it.
    let _turn = jobs.take_turn(JobKind::Load)?;
    let mut transaction = store.begin().await;
    if store.catalog().duty_of(spare) != Some(Duty::Spare) {
        let path = store.paths.of(spare);
        let message = format!("{path:?} is no longer a spare; run the command again");
        return Err(Error::new(ErrorKind::InUse, message).about_path(&path));
    }
    transaction.commit(vec![Edit::RemoveDisk(spare)]).await?;
    drop(transaction);
    forget(store, spare).await
}

async fn forget(store: &Store, disk: DiskId) -> Result<()> {
    let text = format!("{} left the array", store.paths.of(disk).display());
    store.engine.log(EventKind::Info, text);
    new_disks::forget(store, disk).await
}
