//! Going on with a volume that an earlier rebuild moved in part.
//!
//! The space that it was moving to is free after a restart. Nothing writes there all the same: a
//! place lies only on successors, which take no new titles, and every round of a rebuild begins by
//! taking that space again or by giving the place up.

use std::collections::BTreeSet;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_scheduler::PIECE_BYTES;
use rose_units::VolumeOffset;

use crate::base::error::Result;
use crate::catalog::records::{RebuildPlace, VolumeId};
use crate::catalog::successors::Successors;
use crate::engine::{Command, HeldVolume, Purpose};
use crate::format::label::Format;
use crate::store::{Draft, Edit, StagedCommit, Store};

/// A volume that is to be moved.
pub(super) struct Move {
    pub draft: Draft,
    /// The start of its first group that is not yet where it will lie.
    pub done: VolumeOffset,
}

impl Move {
    pub fn whole(draft: Draft) -> Self {
        let done = VolumeOffset::ZERO;
        Self { draft, done }
    }

    pub fn volume(&self) -> VolumeId {
        self.draft.volume().id
    }

    /// What is still to be written, taking the moved rows to be spread evenly over the volume.
    pub fn bytes_left(&self) -> u64 {
        let payload = self.draft.volume().placement.payload().max(1);
        let left = u128::from(payload.saturating_sub(self.done.0));
        (u128::from(self.draft.bytes_to_write()) * left / u128::from(payload)) as u64
    }
}

/// The edit that keeps a draft's place, if it can be kept. Its rows before `done` must be durable
/// on the disks that `is_steady` picks, and the caller must have the right to commit.
pub(super) fn keep(
    store: &Store,
    draft: &Draft,
    done: VolumeOffset,
    is_steady: impl Fn(DiskId) -> bool,
) -> Option<Edit> {
    let catalog = store.catalog();
    let before = &draft.before()?.record;
    let successors = catalog.last_successors();
    let is_reserved = |disk: DiskId| successors.values().any(|successor| *successor == disk);
    let mut targets = draft.extents_to_write().into_iter();
    let can_keep = store.geometry.format >= Format::Two
        && done > VolumeOffset::ZERO
        && catalog.volume(before.id) == Some(before)
        && targets.all(|extent| is_reserved(extent.disk) && is_steady(extent.disk));
    can_keep.then(|| {
        Edit::SetRebuildPlace(Some(Arc::new(RebuildPlace {
            volume: before.id,
            placement: draft.volume().placement.clone(),
            done,
        })))
    })
}

/// Takes up the move that the catalog has a place for, or else strikes that place out.
pub(super) async fn resume(
    staged: &StagedCommit,
    successors: &Successors,
    postponed: &BTreeSet<VolumeId>,
) -> Result<Option<Move>> {
    let store = staged.store();
    let Some(place) = store.catalog().rebuild_place.clone() else {
        return Ok(None);
    };
    if !postponed.contains(&place.volume)
        && let Some(draft) = take_space(staged, successors, &place)
        && has_last_rows(store, &draft, place.done).await?
    {
        let done = place.done;
        return Ok(Some(Move { draft, done }));
    }
    let edits = vec![Edit::SetRebuildPlace(None)];
    store.begin().await.commit(edits).await?;
    Ok(None)
}

fn take_space(
    staged: &StagedCommit,
    successors: &Successors,
    place: &RebuildPlace,
) -> Option<Draft> {
    let store = staged.store();
    let volume = store.space.hold(place.volume)?;
    let before = volume.record.clone();
    if store.engine.health().has_lost(&before.placement) {
        return None;
    }
    let has_losses = store.catalog().lost_bytes.contains_key(&place.volume);
    let mut draft = Draft::changing(&store.space, volume);
    let bands = before.placement.bands.iter().zip(&place.placement.bands);
    for (band, (old, new)) in bands.enumerate() {
        for (lane, (source, target)) in old.lanes.iter().zip(&new.lanes).enumerate() {
            if source == target {
                continue;
            }
            let is_successor = successors.values().any(|disk| *disk == target.disk);
            // A disk that is back may have the blocks that were written as lost.
            let could_do_better = has_losses && staged.is_steady(source.disk);
            let is_usable = is_successor && staged.is_steady(target.disk) && !could_do_better;
            if !is_usable || !draft.reserve_lane_at(band, lane, *target) {
                return None;
            }
        }
    }
    let is_under_way = draft.bytes_to_write() > 0 && place.done.0 < before.placement.payload();
    is_under_way.then_some(draft)
}

/// Whether the rows that were moved last are there. They are not on an old copy of the successor.
async fn has_last_rows(store: &Store, draft: &Draft, done: VolumeOffset) -> Result<bool> {
    let Some(before) = draft.before() else {
        return Ok(false);
    };
    let moved = HeldVolume {
        record: Arc::new(draft.volume().clone()),
        hold: before.hold.clone(),
    };
    let groups = before.record.placement.groups();
    let mut last_moved = None;
    for (old, new) in groups.zip(moved.record.placement.groups()) {
        let has_moved = |row: &usize| {
            old.band.row_start(old.index, *row) != new.band.row_start(new.index, *row)
        };
        if new.start < done
            && let Some(row) = (0..new.band.width()).find(has_moved)
        {
            last_moved = Some((new, row));
        }
    }
    let Some((group, row)) = last_moved else {
        return Ok(true);
    };
    let slice = group.slice(row..row + 1, 0..group.band.row_bytes.min(PIECE_BYTES));
    let read = store.engine.ask(|reply| Command::ReadSlice {
        volume: moved.clone(),
        slice,
        // Which does not read round a slow disk.
        purpose: Purpose::Scrub,
        reply,
    });
    let checked = read.await?;
    Ok(checked.is_ok_and(|checked| checked.rows.iter().all(|row| row.wrong_on_disk.is_empty())))
}
