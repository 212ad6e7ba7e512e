//! Moving lanes to other disks. The rows are copied to new space, and a commit then says that the
//! volume lies there. Until that, a crash loses at most the copy.

use rose_layout::{DiskId, Extent, Lane};

use crate::base::error::Result;
use crate::engine::HeldVolume;
use crate::jobs::Progress;
use crate::store::{Draft, Store};

/// Takes space for each lane to which `choose` gives a disk. That is told where the lane lies, and
/// the lanes of its band as planned so far. None if no lane moves.
pub(super) fn plan_move(
    store: &Store,
    volume: HeldVolume,
    choose: impl Fn(&Extent, &[Lane]) -> Option<DiskId>,
) -> Option<Draft> {
    let before = volume.record.clone();
    let mut draft = Draft::changing(&store.space, volume);
    let mut has_moved = false;
    for (number, band) in before.placement.bands.iter().enumerate() {
        for (lane, extent) in band.extents().enumerate() {
            if let Some(disk) = choose(&extent, &draft.volume().placement.bands[number].lanes) {
                has_moved |= draft.reserve_lane(number, lane, disk);
            }
        }
    }
    has_moved.then_some(draft)
}

/// Waits until nobody reads from or writes to a disk on which the catalog has no rows. False if the
/// catalog has moved on from `revision` first, since a load may have put rows there.
pub(super) async fn wait_until_unused(
    store: &Store,
    disk: DiskId,
    revision: u64,
    progress: &mut Progress<'_>,
) -> Result<bool> {
    while store.used_bytes(disk) > 0 {
        if store.catalog().revision() != revision {
            return Ok(false);
        }
        let path = store.paths.of(disk);
        progress.describe(format!(
            "waiting for the last readers of {}",
            path.display()
        ));
        progress.wait().await?;
    }
    Ok(true)
}
