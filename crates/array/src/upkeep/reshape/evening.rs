//! Moving lanes from fuller members to emptier ones, until all are filled to the same share.

use std::collections::BTreeMap;

use rose_layout::{Band, DiskId, Placement};
use rose_units::ByteRange;

use super::planner::{Planner, lane_at, uses};
use crate::base::tuning::{MOST_BANDS_FOR_A_SPLIT, TOLERATED_UNEVENNESS};
use crate::catalog::records::VolumeId;

/// How many bytes each member has beyond its share. It is negative for one that has too few.
type Surplus = BTreeMap<DiskId, i64>;

/// A lane of a band that should go to another member, whole or in part.
struct Transfer {
    lane: usize,
    target: DiskId,
    /// How much would bring one of the two members to its share.
    wanted_bytes: u64,
}

impl Planner {
    pub(super) fn even_out(&mut self) {
        self.end_batch();
        let mut surplus = self.surplus();
        for id in Vec::from_iter(self.volumes.keys().copied()) {
            let mut band = 0;
            while self.volumes[&id].can_move() && band < self.placement(id).bands.len() {
                if !self.move_a_lane(id, band, &mut surplus) {
                    band += 1;
                }
            }
        }
    }

    fn surplus(&self) -> Surplus {
        let room = |disk: &DiskId| self.areas[disk].bytes() as f64;
        let used = |disk: &DiskId| room(disk) - self.free.free_bytes(*disk) as f64;
        let disks = || self.areas.keys();
        let share = disks().map(used).sum::<f64>() / disks().map(room).sum::<f64>();
        disks()
            .map(|disk| (*disk, (used(disk) - room(disk) * share) as i64))
            .collect()
    }

    /// Tells whether it moved one. Each move leaves the members more even, so there is a last.
    fn move_a_lane(&mut self, id: VolumeId, band: usize, surplus: &mut Surplus) -> bool {
        let Some(transfer) = self.best_transfer(&self.placement(id).bands[band], surplus) else {
            return false;
        };
        let mut placement = self.placement(id).clone();
        let room = self.free.largest_hole(transfer.target);
        split_to_fit(&mut placement, band, transfer.wanted_bytes.min(room));
        let Some(old) = placement.bands[band].extents().nth(transfer.lane) else {
            return false;
        };
        if old.bytes() == 0 || old.bytes() >= 2 * transfer.wanted_bytes {
            return false;
        }
        let Some(new) = self.free.take(transfer.target, old.bytes()) else {
            return false;
        };
        *surplus.entry(old.disk).or_default() -= old.bytes() as i64;
        *surplus.entry(new.disk).or_default() += old.bytes() as i64;
        placement.bands[band].lanes[transfer.lane] = lane_at(&new);
        self.note_move(id, placement);
        true
    }

    /// From the band's fullest member to the emptiest that it does not use.
    fn best_transfer(&self, band: &Band, surplus: &Surplus) -> Option<Transfer> {
        let surplus_of = |lane: usize| surplus.get(&band.lanes[lane].disk).copied().unwrap_or(0);
        let lane = (0..band.lanes.len()).max_by_key(|lane| surplus_of(*lane))?;
        let unused = surplus.iter().filter(|(disk, _)| !uses(band, **disk));
        let (&target, &least) = unused.min_by_key(|(_, bytes)| **bytes)?;
        let wanted_bytes = u64::try_from(surplus_of(lane).min(-least)).ok()?;
        let tolerated_bytes = TOLERATED_UNEVENNESS.of(self.areas[&target].bytes());
        (wanted_bytes > tolerated_bytes).then_some(Transfer {
            lane,
            target,
            wanted_bytes,
        })
    }
}

/// Splits a band whose lanes are longer than `bytes`, so that those of its first part are not.
fn split_to_fit(placement: &mut Placement, index: usize, bytes: u64) {
    let band = &placement.bands[index];
    let groups = bytes / band.row_bytes * band.lanes.len() as u64 / band.width() as u64;
    if placement.bands.len() < MOST_BANDS_FOR_A_SPLIT
        && let Some(parts) = band.split(groups.max(1))
    {
        placement.bands.splice(index..=index, parts);
    }
}
