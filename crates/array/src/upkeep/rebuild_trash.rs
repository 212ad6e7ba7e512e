//! The trash neither makes a rebuild longer nor keeps it from ending.

use std::collections::BTreeSet;

use rose_layout::{Band, DiskId, Extent};

use crate::base::error::Result;
use crate::catalog::records::{Duty, VolumeId};
use crate::catalog::successors::Successors;
use crate::library::trash;
use crate::store::Store;

/// Purges what has rows on a leaving member, and tells whether anything had.
pub(super) async fn purge_from_leaving(store: &Store, successors: &Successors) -> Result<bool> {
    purge_with_lane_on(store, |disk| successors.contains_key(&disk)).await
}

/// For a rebuild that could move nothing at `revision`. Tells whether it should try again.
pub(super) async fn give_way(
    store: &Store,
    successors: &Successors,
    postponed: &BTreeSet<VolumeId>,
    revision: u64,
) -> Result<bool> {
    if store.catalog().trash().is_empty() {
        return Ok(false);
    }
    if store.catalog().revision() != revision {
        return Ok(true);
    }
    let lacking_bytes = lacking_bytes(store, successors, postponed);
    if lacking_bytes > 0 {
        return trash::purge_oldest(store, lacking_bytes).await;
    }
    // With a member out, lanes without a disk are to be expected.
    if !store.condition().out.is_empty() {
        return Ok(false);
    }
    purge_with_lane_on(store, DiskId::is_unplaced).await
}

async fn purge_with_lane_on(store: &Store, is_wanted: impl Fn(DiskId) -> bool) -> Result<bool> {
    let mut volumes: BTreeSet<VolumeId> = BTreeSet::new();
    {
        let catalog = store.catalog();
        for trashed in catalog.trash().values() {
            let volume = catalog.volume_of(&trashed.title);
            if catalog.is_only_in_trash(volume.id) && volume.has_lane_on(&is_wanted) {
                volumes.insert(volume.id);
            }
        }
    }
    if volumes.is_empty() {
        return Ok(false);
    }
    trash::purge(store, |title| volumes.contains(&title.volume)).await
}

/// The length of the lanes that must move, and that would find room where the trash lies.
fn lacking_bytes(store: &Store, successors: &Successors, postponed: &BTreeSet<VolumeId>) -> u64 {
    let catalog = store.catalog();
    let health = store.engine.health();
    let mut members = catalog.working(Duty::Member, &health);
    members.retain(|member| catalog.trash_bytes(*member) > 0);
    let would_fit = |extent: &Extent, band: &Band| {
        members.iter().any(|member| {
            let room = store.space.free_bytes(*member) + catalog.trash_bytes(*member);
            room >= extent.bytes() && band.lanes.iter().all(|lane| lane.disk != *member)
        })
    };
    let mut lacking_bytes = 0;
    for volume in catalog.volumes_in_use() {
        if postponed.contains(&volume.id) || health.has_lost(&volume.placement) {
            continue;
        }
        for band in &volume.placement.bands {
            for extent in band.extents() {
                let must_move = extent.disk.is_unplaced() || successors.contains_key(&extent.disk);
                if must_move && would_fit(&extent, band) {
                    lacking_bytes += extent.bytes();
                }
            }
        }
    }
    lacking_bytes
}
