//! What an owner does while the array is closed: backing up disks and restoring one, moving disks
//! to other paths, and upgrading.

use std::ops::ControlFlow;
use std::time::Duration;

use rose_layout::DiskId;

use super::faults::Crash;
use super::world::World;
use crate::base::error::Reason;
use crate::format::label::Format;
use crate::simulation::machine::Medium;

/// A copy of every disk, made at one moment.
pub struct Backup {
    /// By [`DiskId`].
    media: Vec<Medium>,
    /// Whether the copy was opened and changed, so that it is no longer part of the array's past.
    has_own_history: bool,
    /// Format 1 names no ancestors. It may refuse an old copy, and may take a copy's one change
    /// for a commit that was cut short. Either way the array loses nothing.
    is_format_1: bool,
}

impl World {
    /// Half the time the owner then tries the copy out.
    pub fn back_up(&mut self) {
        self.machine.note("back up");
        self.commit();
        let disks = self.machine.places().into_iter();
        let mut backup = Backup {
            media: disks
                .map(|disk| self.machine.disk(disk).medium.copy())
                .collect(),
            has_own_history: false,
            is_format_1: self.store().geometry.format == Format::One,
        };
        // Faults would strike the copy in place of the array.
        if self.suspects.is_empty() && !self.machine.crash_timer.is_set() && self.random.bool() {
            self.crash(Crash::Kill);
            self.exchange_all(&mut backup);
            self.work_on_copy();
            self.exchange_all(&mut backup);
            backup.has_own_history = true;
            self.start();
            // Else the copy would only be ahead of the array, and rightly win.
            self.add(100);
            self.remove(1);
        }
        self.backup = Some(backup);
    }

    fn exchange_all(&self, backup: &mut Backup) {
        for (disk, medium) in self.machine.places().into_iter().zip(&mut backup.media) {
            let mut disk = self.machine.disk(disk);
            disk.disconnect();
            std::mem::swap(&mut disk.medium, medium);
        }
    }

    fn work_on_copy(&mut self) {
        // A scrub in the same second as the last one would change nothing.
        self.machine.pass_time(Duration::from_secs(1));
        let array = self
            .shape
            .open(&self.machine)
            .expect("a copy of the array does not open");
        for _ in 0..self.random.u8(1..=3) {
            if self.random.bool() {
                self.machine.note("scrub the copy");
                array
                    .scrub(|_| ControlFlow::Continue(()))
                    .expect("a scrub of the copy");
            } else {
                let (new_title, title) = self.new_title(0);
                self.machine.note(format!("add {title:?} to the copy"));
                let mut loader = array.loader();
                loader
                    .add(&new_title, &mut title.content.reader())
                    .expect("a load on the copy");
                loader.commit().expect("a commit on the copy");
            }
        }
    }

    /// Puts the backup of one disk in its place.
    pub fn restore_a_disk(&mut self) {
        let Some(backup) = self.backup.take() else {
            return;
        };
        let disk = match self.any_victim() {
            Some(disk) => disk,
            None if backup.has_own_history => DiskId(0),
            None => return,
        };
        // A lone disk has nothing to disagree with.
        let is_alone = self.store().catalog().disks.len() == 1;
        // The directory no longer names one that was replaced.
        let has_left = self.store().catalog().duty_of(disk).is_none();
        self.machine.crash_timer.cancel();
        self.crash(Crash::Kill);
        self.machine.note(format!("restore disk {disk}"));
        let original = std::mem::replace(
            &mut self.machine.disk(disk).medium,
            backup.media[disk.index()].copy(),
        );
        let is_in_sight = !has_left && self.is_in_sight(disk);
        let writes = self.machine.writes.get();
        match self.shape.open(&self.machine) {
            Err(error) => {
                self.machine.note(format!("  refused: {error}"));
                assert_eq!(error.reason(), Some(Reason::Diverged), "{error}");
                assert!(
                    backup.has_own_history || backup.is_format_1,
                    "an old copy is taken for a fork"
                );
                assert_eq!(
                    self.machine.writes.get(),
                    writes,
                    "disks that have diverged were written to"
                );
            }
            Ok(array) if !backup.has_own_history => {
                self.suspects.insert(disk);
                self.machine.disk(disk).is_corrupt = true;
                self.open = Some(array);
                return;
            }
            Ok(array) => {
                assert!(
                    !is_in_sight || is_alone || backup.is_format_1,
                    "a fork goes unnoticed"
                );
                if !is_alone {
                    self.model.check(&array);
                }
                if self.shape.parity > 0 {
                    self.suspects.insert(disk);
                    self.machine.disk(disk).is_corrupt = true;
                }
            }
        }
        self.machine
            .note(format!("put the original of disk {disk} back"));
        self.machine.disk(disk).disconnect();
        self.machine.disk(disk).medium = original;
        self.start();
    }

    fn is_in_sight(&self, disk: DiskId) -> bool {
        let disk = self.machine.disk(disk);
        !disk.is_unplugged
            && !disk.is_dead
            && disk.coming_mishap.is_none()
            && disk.hangs_until <= self.machine.now()
    }

    pub fn shuffle_paths(&mut self) {
        if self.machine.crash_timer.is_set() {
            return;
        }
        self.crash(Crash::Kill);
        self.machine.note("the disks get other paths");
        self.machine.shuffle_paths(&mut self.random);
        self.start();
    }

    /// A crash on the way leaves the array closed.
    pub fn upgrade(&mut self) {
        if self.store().geometry.format == Format::NEWEST {
            return;
        }
        self.machine.note("upgrade");
        self.batch = None;
        self.file = None;
        self.readers.clear();
        self.open = None;
        let outcome = self.machine.upgrade_array();
        let is_upgraded = self.judge(outcome, &[]).is_some();
        if self.machine.crash_timer.has_fired() {
            return;
        }
        self.start();
        if is_upgraded && self.open.is_some() {
            assert_eq!(self.store().geometry.format, Format::NEWEST);
        }
    }
}
