//! Moving the rows of leaving members to their successors, and giving a disk to lanes that have
//! none. Only live rows are copied. Progress is committed as it is made, so a restart goes on where
//! the last run ended. A block that is beyond repair is written as lost, and goes on record.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use rose_layout::{DiskId, Extent, Lane};
use rose_status::snapshot::{EventKind, JobKind};
use rose_units::Moment;

use super::copier::{Position, RowCopier};
use super::moves::{plan_move, wait_until_unused};
use super::rebuild_place::{self, Move};
use super::{losses, rebuild_trash, succession};
use crate::base::advice::explain;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::REBUILD_COMMIT_INTERVAL;
use crate::catalog::records::{Duty, VolumeId, VolumeRecord};
use crate::catalog::successors::Successors;
use crate::engine::Purpose;
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::store::{Draft, IfDiskFailed, StagedCommit, Store};

/// One pass over the volumes that have rows to move.
struct Round<'a> {
    store: &'a Store,
    copier: RowCopier<'a>,
    /// Those that are not committed yet, in the order in which they are copied.
    moves: VecDeque<Move>,
    /// The first group whose reads have not all been started.
    next: Option<Position>,
    commit_at: Moment,
    /// The leaving members that were out when it began. No block waits for their return.
    given_up: Vec<DiskId>,
    /// The volumes that cannot be moved until a disk is back.
    postponed: &'a mut BTreeSet<VolumeId>,
}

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
    let mut postponed: BTreeSet<VolumeId> = BTreeSet::new();
    loop {
        let staged = StagedCommit::begin_moves(store, Purpose::Rebuild).await?;
        let revision = store.catalog().revision();
        let successors = store.catalog().last_successors();
        if rebuild_trash::purge_from_leaving(store, &successors).await? {
            continue;
        }
        let resumed = rebuild_place::resume(&staged, &successors, &postponed).await?;
        let moves = plan(&staged, &successors, resumed, &postponed);
        if moves.is_empty()
            && rebuild_trash::give_way(store, &successors, &postponed, revision).await?
        {
            continue;
        }
        if moves.is_empty() && successors.is_empty() {
            return check_all_placed(store, revision);
        }
        let entry = JobEntry::new(jobs, JobKind::Rebuild);
        let total_bytes = moves.iter().map(Move::bytes_left).sum();
        entry.start(&subject(store, &successors), Some(total_bytes));
        let mut progress = Progress::new(&entry, watcher);
        if !moves.is_empty() {
            let members = successors.keys().copied();
            let round = Round {
                store,
                given_up: members.filter(|disk| !staged.was_present(*disk)).collect(),
                copier: RowCopier::new(staged, jobs),
                moves,
                next: None,
                commit_at: store.host.now() + REBUILD_COMMIT_INTERVAL,
                postponed: &mut postponed,
            };
            round.carry_out(&mut progress).await?;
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
    resumed: Option<Move>,
    postponed: &BTreeSet<VolumeId>,
) -> VecDeque<Move> {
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
    let resumed_id = resumed.as_ref().map(Move::volume);
    let mut volumes = store.space.hold_volumes_on(must_move);
    volumes.retain(|volume| Some(volume.record.id) != resumed_id);
    // The rows of leaving members have the first claim to their successors' space.
    volumes.sort_by_key(|volume| volume.record.has_lane_on(DiskId::is_unplaced));
    // The trash gets only the room that is left.
    volumes.sort_by_cached_key(|volume| store.catalog().is_only_in_trash(volume.record.id));
    let can_move = |volume: &VolumeRecord| {
        !postponed.contains(&volume.id) && !health.has_lost(&volume.placement)
    };
    volumes.retain(|volume| can_move(&volume.record));
    let drafts = volumes
        .into_iter()
        .filter_map(|volume| plan_move(store, volume, choose));
    let mut moves: VecDeque<Move> = drafts.map(Move::whole).collect();
    if let Some(resumed) = resumed {
        moves.push_front(resumed);
    }
    moves
}

impl Round<'_> {
    async fn carry_out(mut self, progress: &mut Progress<'_>) -> Result<()> {
        let outcome = self.copy_all(progress).await;
        match &outcome {
            Ok(()) => self.commit().await,
            Err(error) if error.kind() == ErrorKind::Cancelled => {
                // If this fails, only the last few seconds' work is done again.
                let _ = self.commit().await;
                outcome
            }
            Err(_) => outcome,
        }
    }

    async fn copy_all(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        // Counted from the back, since commits take moves off the front.
        for left in (1..=self.moves.len()).rev() {
            let current = &self.moves[self.moves.len() - left];
            let volume = current.draft.volume().clone();
            let done = current.done;
            for group in volume
                .placement
                .groups()
                .filter(|group| group.start >= done)
            {
                self.next = Some(Position {
                    volume: volume.id,
                    group_start: group.start,
                });
                if self.store.host.now() >= self.commit_at {
                    self.commit().await?;
                }
                let is_awaited =
                    |disk| !self.copier.staged.is_steady(disk) && !self.given_up.contains(&disk);
                if self.copier.losses.involve(volume.id, is_awaited) {
                    break;
                }
                let draft = &self.moves[self.moves.len() - left].draft;
                self.copier.copy_group(draft, group, progress).await?;
            }
        }
        self.next = None;
        self.copier.finish_reads(progress).await
    }

    /// Commits the volumes that are copied, and the place in the one that is not yet.
    async fn commit(&mut self) -> Result<()> {
        let store = self.store;
        let position = self.copier.first_unfinished().or(self.next);
        let flushed = self.copier.staged.flush().await?;
        let health = store.engine.health();
        let losses = &self.copier.losses;
        let is_gone = |disk: DiskId| self.given_up.contains(&disk) && !health.answers(disk);
        let may_do_better = |disk: DiskId| {
            flushed.has_returned(disk) || (!flushed.is_steady(disk) && !is_gone(disk))
        };
        let is_out_of_reach = |planned: &Move| {
            let mut before = planned.draft.before().into_iter();
            losses.bytes.contains_key(&planned.volume())
                && before.any(|volume| health.has_lost(&volume.record.placement))
        };

        let mut copied: Vec<Draft> = Vec::new();
        let is_copied = |first: &mut Move| position.is_none_or(|at| at.volume != first.volume());
        while let Some(finished) = self.moves.pop_front_if(is_copied) {
            let id = finished.volume();
            let is_out = |disk: DiskId| may_do_better(disk) && !health.answers(disk);
            if losses.involve(id, is_out) || is_out_of_reach(&finished) {
                self.postponed.insert(id);
            } else if !losses.involve(id, may_do_better) {
                copied.push(finished.draft);
            }
        }
        let mut recorded: Vec<VolumeId> = copied.iter().map(|draft| draft.volume().id).collect();
        let mut edits = Vec::new();
        if let (Some(position), Some(current)) = (position, self.moves.front())
            && !losses.involve(position.volume, may_do_better)
            && !is_out_of_reach(current)
            && let Some(edit) =
                rebuild_place::keep(store, &current.draft, position.group_start, |disk| {
                    flushed.is_steady(disk)
                })
        {
            edits.push(edit);
            recorded.push(position.volume);
        }
        let mut recorded_losses = losses.bytes.clone();
        recorded_losses.retain(|id, _| recorded.contains(id));
        let findings = recorded.into_iter().map(|id| losses.finding(id));
        edits.extend(losses::record(store, findings));
        if !copied.is_empty() || !edits.is_empty() {
            flushed.commit(copied, edits, IfDiskFailed::Refuse).await?;
        }
        losses::announce(store, &recorded_losses);
        self.commit_at = store.host.now() + REBUILD_COMMIT_INTERVAL;
        Ok(())
    }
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
    let is_lost = health.unreadable.contains_key(&first.volume)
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
