//! Disks that change, and titles that move.

use std::sync::Arc;

use rose_layout::{DiskId, Moment};

use super::{Config, Scheduler};
use crate::admission::{Admission, Claim};
use crate::{Content, Drive, Queue};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// A disk was added, measured, lost, slowed or restored. `disk` may be one past the last.
    pub fn set_drive(&mut self, now: Moment, disk: DiskId, drive: Drive) {
        if let Some(queue) = self.queues.get_mut(disk.index()) {
            let was_lost = drive.out && !queue.drive.out;
            queue.drive = drive;
            if was_lost {
                self.last_loss = now;
                self.is_recovering = self.disks_out() > self.config.survive;
            }
        } else {
            self.queues.push(Queue::new(drive));
        }
        self.admission = self.admission_for(self.config.survive, self.drives());
        self.replan();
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

    /// Whether `claim` fits once the reserve for lost disks is spent on a disk that is slow.
    pub(super) fn fits_in_reserve(&self, claim: Claim<'_>) -> bool {
        let has_slow_disk = self.queues.iter().any(|queue| queue.drive.is_slowed());
        if !has_slow_disk || self.disks_out() >= self.config.survive {
            return false;
        }
        let mut without_reserve = self.admission_for(0, self.drives());
        without_reserve.add(claim);
        without_reserve.carries_all()
    }

    pub(super) fn drives(&self) -> Vec<Drive> {
        self.queues
            .iter()
            .map(|queue| queue.drive.clone())
            .collect()
    }

    /// The present reservations, summed anew for these drives.
    pub(super) fn admission_for(&self, survive: usize, drives: Vec<Drive>) -> Admission {
        let config = Config {
            survive,
            ..self.config
        };
        let mut admission = Admission::new(&config, drives);
        admission.foresee(self.loud_scenes.loudness);
        for window in self.windows.values() {
            if let Some(reservation) = window.reservation {
                admission.add(Claim::new(window.content(), reservation));
            }
        }
        admission
    }
}
