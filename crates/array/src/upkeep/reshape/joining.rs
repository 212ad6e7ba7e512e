//! Joining a member's free space, by moving its lanes towards its start.

use std::collections::BTreeMap;

use rose_layout::{DiskId, Extent};
use rose_units::{ByteRange, DiskOffset};

use super::planner::{Planner, lane_at};
use crate::base::tuning::{LONG_HOLE_BYTES, LONG_HOLE_PARTS, TOLERATED_SHORT_HOLES};
use crate::catalog::records::VolumeId;

#[derive(Clone, Copy)]
struct PlacedLane {
    volume: VolumeId,
    band: usize,
    lane: usize,
    bytes: u64,
    /// Whether it has been moved out of the way once already.
    was_put_aside: bool,
}

impl Planner {
    pub(super) fn join_free_space(&mut self) {
        self.end_batch();
        for disk in Vec::from_iter(self.areas.keys().copied()) {
            if self.has_many_short_holes(disk) {
                self.close_holes(disk);
            }
        }
    }

    fn has_many_short_holes(&self, disk: DiskId) -> bool {
        let long_hole = LONG_HOLE_BYTES.min(self.free.free_bytes(disk) / LONG_HOLE_PARTS);
        let tolerated_bytes = TOLERATED_SHORT_HOLES.of(self.areas[&disk].bytes());
        self.free.bytes_in_holes_under(disk, long_hole) > tolerated_bytes
    }

    /// Each lane in turn moves to where the ones before it end. One that is longer than the gap there
    /// would overwrite itself, so it is put aside in another hole and has its turn again later.
    fn close_holes(&mut self, disk: DiskId) {
        let mut lanes = self.lanes_on(disk);
        let mut packed_end = self.areas[&disk].start;
        while let Some((start, mut lane)) = lanes.pop_first() {
            let gap_bytes = start.bytes_past(packed_end);
            let can_move = gap_bytes > 0 && self.volumes[&lane.volume].can_move();
            let packed = Extent {
                disk,
                range: packed_end..packed_end + lane.bytes,
            };
            if can_move
                && gap_bytes >= lane.bytes
                && self.attempt(|it| it.free.take_exactly(&packed))
            {
                self.move_lane(lane, &packed);
                packed_end = packed.range.end;
            } else if can_move
                && !lane.was_put_aside
                && let Some(aside) = self.free.take(disk, lane.bytes)
            {
                self.move_lane(lane, &aside);
                lane.was_put_aside = true;
                if aside.range.start >= packed_end {
                    lanes.insert(aside.range.start, lane);
                }
            } else {
                packed_end = start + lane.bytes;
            }
        }
    }

    fn lanes_on(&self, disk: DiskId) -> BTreeMap<DiskOffset, PlacedLane> {
        let mut lanes = BTreeMap::new();
        for (id, volume) in &self.volumes {
            for (band_number, band) in volume.record.placement.bands.iter().enumerate() {
                for (lane, extent) in band.extents().enumerate() {
                    if extent.disk == disk && extent.bytes() > 0 {
                        let placed = PlacedLane {
                            volume: *id,
                            band: band_number,
                            lane,
                            bytes: extent.bytes(),
                            was_put_aside: false,
                        };
                        lanes.insert(extent.range.start, placed);
                    }
                }
            }
        }
        lanes
    }

    fn move_lane(&mut self, lane: PlacedLane, target: &Extent) {
        let mut placement = self.placement(lane.volume).clone();
        placement.bands[lane.band].lanes[lane.lane] = lane_at(target);
        self.note_move(lane.volume, placement);
    }
}
