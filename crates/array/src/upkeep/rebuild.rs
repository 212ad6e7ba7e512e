//! Moving the rows of leaving members to their successors, and giving a disk to lanes that have
//! none. Only live rows are copied. Progress is committed as it is made, so a restart goes on where
//! the last run ended.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rose_layout::{DiskId, Extent, Lane};
use rose_status::snapshot::{EventKind, JobKind};

use super::copier::RowCopier;
use super::moves::{plan_move, wait_until_unused};
use super::succession;
use crate::base::advice::explain;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::REBUILD_COMMIT_INTERVAL;
use crate::catalog::records::{Duty, VolumeId};
use crate::engine::Purpose;
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::store::{Draft, IfDiskFailed, StagedCommit, Store};

/// Each leaving member with the disk that its rows go to.
type Successors = BTreeMap<DiskId, DiskId>;

/// Does all the rebuilding that can be done now. Fails if a member is left with rows.
pub async fn run(store: &Arc<Store>, jobs: &Arc<Jobs>, watcher: Watcher<'_>) -> Result<()> {
    let _turn = jobs.wait_for_turn(JobKind::Rebuild, watcher).await?;
    jobs.set_rebuild_obstacle(None);
    let outcome = rebuild(store, jobs, watcher).await;
    if let Err(error) = &outcome
        && error.kind() != ErrorKind::Cancelled
    {
        store.engine.log(EventKind::Fault, explain(error));
        jobs.set_rebuild_obstacle(Some(explain(error)));
    }
    succession::undo_failed_appointment(store).await?;
    outcome
}

/// Goes round until nothing is left, since loads may put new rows on a leaving member meanwhile.
async fn rebuild(store: &Arc<Store>, jobs: &Arc<Jobs>, watcher: Watcher<'_>) -> Result<()> {
    let mut unreadable: BTreeSet<VolumeId> = BTreeSet::new();
    loop {
        let staged = StagedCommit::begin(store, Purpose::Rebuild).await?;
        let revision = store.catalog().revision();
        let successors = succession::last_successors(&store.catalog());
        let moves = plan(&staged, &successors, &unreadable);
        if moves.is_empty() && successors.is_empty() {
            return check_all_placed(store, revision);
        }
        let entry = JobEntry::new(jobs, JobKind::Rebuild);
        let total_bytes = moves.iter().map(Draft::bytes_to_write).sum();
        entry.start(&subject(store, &successors), Some(total_bytes));
        let mut progress = Progress::new(&entry, watcher);
        if !moves.is_empty() {
            let mut copier = RowCopier::new(staged, &jobs.upkeep_memory);
            carry_out(store, moves, &mut copier, &mut progress).await?;
            unreadable.append(&mut copier.unreadable);
        } else if let Some((&member, &successor)) = successors.first_key_value() {
            finish(store, member, successor, revision, &mut progress).await?;
        }
    }
}

fn subject(store: &Store, successors: &Successors) -> String {
    if successors.is_empty() {
        return "titles loaded while a disk was out".to_owned();
    }
    let mut pairs: Vec<String> = Vec::new();
    for (member, successor) in successors {
        let from = store.paths.of(*member);
        let to = store.paths.of(*successor);
        pairs.push(format!("{} to {}", from.display(), to.display()));
    }
    pairs.join(", ")
}

/// Takes all the space at once, so that loads meanwhile cannot use it up.
fn plan(
    staged: &StagedCommit,
    successors: &Successors,
    unreadable: &BTreeSet<VolumeId>,
) -> Vec<Draft> {
    let store = staged.store();
    let health = store.engine.health();
    let mut members = store.catalog().working(Duty::Member, &health);
    members.retain(|disk| staged.is_steady(*disk));
    let must_move = |disk: DiskId| disk.is_unplaced() || successors.contains_key(&disk);
    let choose = |extent: &Extent, lanes: &[Lane]| {
        if !must_move(extent.disk) {
            return None;
        }
        let room = |member: &DiskId| store.space.free_bytes(*member);
        let is_in_band = |member: &DiskId| lanes.iter().any(|lane| lane.disk == *member);
        let members = members.iter().copied();
        let suitable =
            members.filter(|member| !is_in_band(member) && room(member) >= extent.bytes());
        suitable.max_by_key(|member| (successors.get(&extent.disk) == Some(member), room(member)))
    };
    let mut volumes = store.space.hold_volumes_on(must_move);
    volumes.retain(|volume| {
        !unreadable.contains(&volume.record.id) && !health.has_lost(&volume.record.placement)
    });
    let volumes = volumes.into_iter();
    volumes
        .filter_map(|volume| plan_move(store, volume, choose))
        .collect()
}

async fn carry_out(
    store: &Store,
    moves: Vec<Draft>,
    copier: &mut RowCopier<'_>,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let mut waiting = moves.into_iter();
    while waiting.len() > 0 {
        let commit_at = store.host.now() + REBUILD_COMMIT_INTERVAL;
        let mut copied: Vec<Draft> = Vec::new();
        for draft in waiting.by_ref() {
            copier.copy(&draft, progress).await?;
            copied.push(draft);
            if store.host.now() >= commit_at {
                break;
            }
        }
        copier.finish_reads(progress).await?;
        copied.retain(|draft| !copier.unreadable.contains(&draft.volume().id));
        let flushed = copier.staged.flush().await?;
        flushed
            .commit(copied, Vec::new(), IfDiskFailed::Refuse)
            .await?;
    }
    Ok(())
}

/// Fails if lanes have no disk although every member is in place, and nothing has changed since
/// `revision`, at which none could be given one.
fn check_all_placed(store: &Store, revision: u64) -> Result<()> {
    let condition = store.condition();
    if condition.needs_rebuild && condition.out.is_empty() && store.catalog().revision() == revision
    {
        let message =
            "some titles lack rows, and cannot be read or find no disk with room for them";
        return Err(Error::because(Reason::NoRoomToRebuild, message));
    }
    Ok(())
}

/// Dismisses a member of which no row could be moved at `revision`, or says why it must stay. It
/// may do neither if the catalog has changed since.
async fn finish(
    store: &Store,
    member: DiskId,
    successor: DiskId,
    revision: u64,
    progress: &mut Progress<'_>,
) -> Result<()> {
    if let Some(error) = titles_left_on(store, member, successor) {
        let has_changed = store.catalog().revision() != revision;
        return if has_changed { Ok(()) } else { Err(error) };
    }
    let answers = store.engine.health().answers(member);
    if answers && !wait_until_unused(store, member, revision, progress).await? {
        return Ok(());
    }
    succession::dismiss(store, member, successor).await
}

/// The error to give if the catalog still has rows on `member`.
fn titles_left_on(store: &Store, member: DiskId, successor: DiskId) -> Option<Error> {
    let catalog = store.catalog();
    let titles = catalog.titles();
    let mut left =
        titles.filter(|title| catalog.volume_of(title).disk_bytes(|disk| disk == member) > 0);
    let first = left.next()?;
    let problem = format!(
        "the rebuild of {:?} cannot end: {} of its titles, among them {:?},",
        store.paths.of(member),
        1 + left.count(),
        first.name
    );
    let health = store.engine.health();
    let is_lost = health.unreadable.contains(&first.volume)
        || health.has_lost(&catalog.volume_of(first).placement);
    let cause = if is_lost {
        "cannot be read whole; bring back the disks that are out, or remove those titles".to_owned()
    } else {
        format!(
            "found no room on {:?} or any other disk; add a spare",
            store.paths.of(successor)
        )
    };
    Some(Error::new(ErrorKind::Damaged, format!("{problem} {cause}")).about_title(&first.name))
}
