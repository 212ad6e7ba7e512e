//! Disks that may have gone to sleep while they had no work.
//!
//! Asking a drive whether it sleeps takes privileges and can wake it. So any disk that has rested
//! gets the time to spin up before it is judged.

use std::collections::BTreeSet;

use rose_layout::DiskId;
use rose_status::Fault;
use rose_status::snapshot::EventKind;
use rose_units::ByteRange;

use super::disk::Waking;
use super::{Engine, Purpose, StreamRequest};
use crate::base::tuning::{LONG_REST, LONGEST_UNWAKING_READ_BYTES, SHORT_REST};

impl Engine {
    /// Wakes together the disks that a new stream will need, which it would else wake one by one.
    pub(super) fn wake_disks_for(&mut self, request: &StreamRequest) {
        let is_short = request.range.bytes() <= LONGEST_UNWAKING_READ_BYTES;
        // A program that plays through the mount begins with a short read.
        let may_be_played = request.title.profile.is_some();
        let rest = if self.scheduler.has_readers() {
            LONG_REST
        } else {
            SHORT_REST
        };
        let bands = request.volume.record.placement.bands.iter();
        let lanes = bands.flat_map(|band| &band.lanes);
        let disks: BTreeSet<DiskId> = lanes.map(|lane| lane.disk).collect();
        for id in disks {
            let Some(disk) = self.disks.get_mut(id.index()) else {
                continue;
            };
            if !disk.is_online() || disk.rest(self.now) < rest || disk.injected == Some(Fault::Hang)
            {
                continue;
            }
            if is_short && !may_be_played {
                disk.may_be_asleep = true;
            } else if self.probe_any_sector(id, Purpose::Reading) {
                self.disks[id.index()].may_be_asleep = true;
                self.scheduler.set_waking(self.now, id, true);
            }
        }
    }

    /// Reads round a disk that is still waking, if that wakes no other.
    pub(super) fn pass_over_waking_disk(&mut self, id: DiskId, waking: Waking) {
        for (index, other) in self.disks.iter().enumerate() {
            let is_awake = other.waking.is_none() && other.active_at + SHORT_REST >= waking.since;
            if index != id.index() && other.is_member() && other.is_online() && !is_awake {
                return;
            }
        }
        if waking.is_passed_over || !self.viewers_fit_without(id) {
            return;
        }
        let disk = &mut self.disks[id.index()];
        disk.waking = Some(Waking {
            is_passed_over: true,
            ..waking
        });
        let text = format!(
            "{} may be spinning up, so its rows are read from the others meanwhile",
            disk.path.display()
        );
        self.events.add(self.now, EventKind::Info, text);
        self.update_drive(id);
        self.read_round(id);
    }

    /// The disk has answered, or has had all the time that spinning up takes.
    pub(super) fn end_waking(&mut self, id: DiskId) {
        let waking = self.disks[id.index()].waking.take();
        if waking.is_some_and(|waking| waking.is_passed_over) {
            self.update_drive(id);
        }
        self.scheduler.set_waking(self.now, id, false);
    }
}
