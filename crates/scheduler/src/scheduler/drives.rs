//! Disks that change, titles that move, and who is let go when the disks cannot carry everyone.

use std::sync::Arc;

use rose_layout::{DiskId, Moment};

use super::{Config, Scheduler};
use crate::admission::{Admission, Claim, Limit};
use crate::{Content, Drive, Ending, Queue, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// A disk was added, measured, lost, slowed or restored. `disk` may be one past the last.
    pub fn set_drive(&mut self, now: Moment, disk: DiskId, drive: Drive) {
        let mut was_lost = false;
        if let Some(queue) = self.queues.get_mut(disk.index()) {
            was_lost = drive.out && !queue.drive.out;
            queue.drive = drive;
        } else {
            self.queues.push(Queue::new(drive));
        }
        self.admission = self.admission_for(self.config.survive, self.drives());
        self.replan();
        // A slowdown may pass, so it costs viewers only once the queues show that it must.
        if !was_lost {
            return;
        }
        if self.disks_out() > self.config.survive {
            self.recover_from_unreserved_loss(now);
        } else {
            self.relieve_overload(now);
        }
    }

    /// Replaces each title for which `moved` gives one with the same bytes in other places.
    pub fn relocate(&mut self, moved: impl Fn(&T) -> Option<Arc<T>>) {
        let of_windows = self.windows.values_mut().map(|window| &mut window.title);
        let of_broadcast_viewers = self
            .broadcasts
            .values_mut()
            .flat_map(|broadcast| broadcast.viewers.values_mut())
            .map(|viewer| &mut viewer.title);
        for title in of_windows.chain(of_broadcast_viewers) {
            if let Some(replacement) = moved(title) {
                *title = replacement;
            }
        }
        self.admission = self.admission_for(self.config.survive, self.drives());
    }

    /// Whether the viewers could all be carried with `disk` in this state.
    pub fn could_carry(&self, disk: DiskId, drive: &Drive) -> bool {
        let mut drives = self.drives();
        drives[disk.index()] = drive.clone();
        self.admission_for(0, drives).carries_all()
    }

    pub(super) fn disks_out(&self) -> usize {
        self.queues.iter().filter(|queue| queue.drive.out).count()
    }

    /// Whether the reserve covers the slowest disk too, which the host will then read round.
    fn could_read_round_slowest(&self) -> bool {
        let mut drives = self.drives();
        let slowed = drives.iter_mut().filter(|drive| is_slowed(drive));
        let Some(slowest) = slowed.max_by(|a, b| a.slowdown.total_cmp(&b.slowdown)) else {
            return false;
        };
        slowest.out = true;
        self.disks_out() < self.config.survive && self.admission_for(0, drives).carries_all()
    }

    /// Whether `claim` fits once the reserve for lost disks is spent on a disk that is slow.
    pub(super) fn fits_in_reserve(&self, claim: Claim<'_>) -> bool {
        let has_slow_disk = self.queues.iter().any(|queue| is_slowed(&queue.drive));
        if !has_slow_disk || self.disks_out() >= self.config.survive {
            return false;
        }
        let mut without_reserve = self.admission_for(0, self.drives());
        without_reserve.add(claim);
        without_reserve.carries_all()
    }

    /// Lets the newest viewers go if all would otherwise stall. The reserve for lost disks is used
    /// up first. A broadcast is many viewers, so it does not go for trouble that may pass.
    pub(super) fn relieve_overload(&mut self, now: Moment) {
        if self.admission.carries_all()
            || self.admission_for(0, self.drives()).carries_all()
            || self.could_read_round_slowest()
        {
            return;
        }
        while self.admission.running.plan(Limit::Newcomer).is_err()
            && let Some(viewer) = self.newest_viewer()
        {
            self.end(now, viewer, Ending::Dropped);
        }
    }

    /// Lets the newest viewers and broadcasts go until the rest can be carried row by row, as there
    /// is no time to change to larger reads.
    fn recover_from_unreserved_loss(&mut self, now: Moment) {
        while self.admission.running.plan(Limit::Recovering).is_err() {
            let newest_broadcast = self.broadcasts.keys().next_back().copied();
            match (self.newest_viewer(), newest_broadcast) {
                (Some(viewer), Some(broadcast)) if viewer.0 > broadcast.0 => {
                    self.end(now, viewer, Ending::Dropped)
                }
                (_, Some(broadcast)) => self.end_broadcast(now, broadcast, Some(Ending::Dropped)),
                (Some(viewer), None) => self.end(now, viewer, Ending::Dropped),
                (None, None) => return,
            }
        }
    }

    /// Of those on demand. Letting a broadcast's viewer go would spare the disks nothing.
    fn newest_viewer(&self) -> Option<ReaderId> {
        let (id, _) = self
            .readers
            .iter()
            .rfind(|(_, reader)| reader.player.is_some())?;
        Some(*id)
    }

    fn drives(&self) -> Vec<Drive> {
        self.queues
            .iter()
            .map(|queue| queue.drive.clone())
            .collect()
    }

    /// The present reservations, summed anew for these drives.
    fn admission_for(&self, survive: usize, drives: Vec<Drive>) -> Admission {
        let config = Config {
            survive,
            ..self.config
        };
        let mut admission = Admission::new(&config, drives);
        for window in self.windows.values() {
            if let Some(reservation) = window.reservation {
                admission.add(Claim::new(window.content(), reservation));
            }
        }
        admission
    }
}

fn is_slowed(drive: &Drive) -> bool {
    !drive.out && drive.slowdown > 1.0
}
