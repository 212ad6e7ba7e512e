//! Who is let go when the disks cannot carry everyone, and when.
//!
//! Being cut off is worse than a stall. So the buffers are spent first, and the queues hold back
//! background work and newcomers by themselves. Viewers go only if the trouble has lasted and the
//! buffers are about to run dry, and then no more of them than it takes.

use rose_layout::{Moment, Seconds};

use super::Scheduler;
use crate::admission::Limit;
use crate::constants::{LASTING_LOSS, RECOVERY_TIME};
use crate::{Content, Drive, Ending, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    pub(super) fn relieve_overload(&mut self, now: Moment) {
        if self.is_recovering {
            return self.recover_from_unreserved_loss(now);
        }
        let has_trouble = self.queues.iter().any(|queue| is_troubled(&queue.drive));
        let allowance = self.stop_outlasted().into();
        if !has_trouble || !self.is_running_dry(now, allowance) || self.can_carry_on() {
            return;
        }
        // A broadcast is many viewers, so it does not go for a slowdown that may pass.
        while self.admission.running.plan(Limit::Newcomer).is_err()
            && let Some(viewer) = self.newest_viewer()
        {
            self.end(now, viewer, Ending::Dropped);
        }
    }

    /// The viewers must fit row by row, as there is no time to change to larger reads.
    fn recover_from_unreserved_loss(&mut self, now: Moment) {
        let fits = |scheduler: &Self| scheduler.admission.running.plan(Limit::Recovering).is_ok();
        let lasted = now.since(self.last_loss);
        if self.disks_out() <= self.config.survive {
            self.is_recovering = false;
        } else if fits(self) {
            self.is_recovering = lasted < RECOVERY_TIME;
        } else if lasted >= LASTING_LOSS && self.is_running_dry(now, Seconds::ZERO) {
            while !fits(self) && self.drop_newest(now) {}
        }
    }

    /// Whether some read will miss its deadline by more than `allowance` if nothing changes.
    fn is_running_dry(&self, now: Moment, allowance: Seconds) -> bool {
        let mut queues = self.queues.iter().filter(|queue| !queue.drive.out);
        if queues.any(|queue| queue.time_to_spare(now) + allowance < Seconds::ZERO) {
            return true;
        }
        // A fetch that waits for memory is in no queue.
        let first_waiting = self.fetch_candidates.first();
        self.found_no_room
            && first_waiting.is_some_and(|(needed_at, _)| *needed_at < now + self.plan.rules.lead)
    }

    /// Whether everybody fits once the reserve for lost disks is used up.
    fn can_carry_on(&self) -> bool {
        self.admission.carries_all()
            || self.admission_for(0, self.drives()).carries_all()
            || self.could_read_round_slowest()
    }

    /// Whether the reserve covers the slowest disk too, which the host will then read round.
    fn could_read_round_slowest(&self) -> bool {
        let mut drives = self.drives();
        let slowed = drives.iter_mut().filter(|drive| drive.is_slowed());
        let Some(slowest) = slowed.max_by(|a, b| a.slowdown.total_cmp(&b.slowdown)) else {
            return false;
        };
        slowest.out = true;
        self.disks_out() < self.config.survive && self.admission_for(0, drives).carries_all()
    }

    /// Ends the newest viewer or broadcast, and tells whether there was one.
    fn drop_newest(&mut self, now: Moment) -> bool {
        let newest_broadcast = self.broadcasts.keys().next_back().copied();
        match (self.newest_viewer(), newest_broadcast) {
            (Some(viewer), Some(broadcast)) if viewer.0 > broadcast.0 => {
                self.end(now, viewer, Ending::Dropped)
            }
            (_, Some(broadcast)) => self.end_broadcast(now, broadcast, Some(Ending::Dropped)),
            (Some(viewer), None) => self.end(now, viewer, Ending::Dropped),
            (None, None) => return false,
        }
        true
    }

    /// Letting a viewer go spares the disks only if it has a window to itself, so those go first.
    /// A broadcast's viewers spare them nothing.
    fn newest_viewer(&self) -> Option<ReaderId> {
        let mut newest_sharing = None;
        for (id, reader) in self.readers.iter().rev() {
            let window = &self.windows[&reader.window];
            if reader.player.is_none() || window.reservation.is_none() {
                continue;
            }
            if self.has_one_viewer(window) {
                return Some(*id);
            }
            newest_sharing = newest_sharing.or(Some(*id));
        }
        newest_sharing
    }
}

fn is_troubled(drive: &Drive) -> bool {
    drive.out || drive.is_slowed()
}
