//! What befalls the disks and the host, and how the array is brought back.

use std::time::Duration;

use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;
use rose_units::DiskOffset;

use super::world::World;
use crate::base::tuning::{LONGEST_SILENCE, LOOK_INTERVAL, LOOK_TIME, RETRY_A_JOB};
use crate::simulation::machine::Mishap;
use crate::upkeep::returns::{self, Finding};

/// Outlasts the time after which a disk has failed, and that for a look at it.
pub const LONGEST_HANG: Duration = Duration::from_secs(200);

/// At once, with error recovery control, and after the kernel's timeout.
const ERROR_TIMES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_secs(7),
    Duration::from_secs(35),
];

/// Why all disks stop at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// Each disk keeps any part of its cache.
    PowerCut,
    /// The process dies. The caches stay, still unflushed.
    Kill,
    /// The disks' controller fails for a while, and the process lives on.
    Outage,
}

impl Crash {
    pub const ALL: [Self; 3] = [Self::PowerCut, Self::Kill, Self::Outage];
}

#[derive(Clone, Copy, Debug)]
pub enum Harm {
    /// After this many requests.
    Mishap(Mishap, u32),
    /// In some sectors from this offset on.
    Rot(DiskOffset),
    /// It takes this long to fail.
    BadSector(DiskOffset, Duration),
    /// By this many times.
    Slowdown(f64),
    /// So many bytes are overwritten with zeros.
    WipeStart(u64),
    WipeEnd(u64),
    Unplug,
    /// It is unplugged, and has another path when it is back. That needs a serial number.
    Rename,
}

impl World {
    pub fn any_harm(&mut self) -> Harm {
        use Mishap::{Death, FlushError, Hang, Lost, Misdirected, Torn, WriteError};
        let hang = [
            Duration::from_secs(3),
            LONGEST_SILENCE + LOOK_INTERVAL,
            LONGEST_HANG,
        ][self.random.usize(..3)];
        let mishaps = [
            Torn,
            Lost,
            Misdirected,
            WriteError,
            FlushError,
            Death,
            Hang(hang),
        ];
        let from = if self.random.bool() {
            DiskOffset::ZERO
        } else {
            self.rows_start
        };
        match self.random.usize(..16) {
            index @ 0..7 => Harm::Mishap(mishaps[index], self.random.u32(..5)),
            7 | 8 => Harm::Rot(from),
            9 => Harm::BadSector(from, ERROR_TIMES[self.random.usize(..ERROR_TIMES.len())]),
            10 => Harm::Slowdown(1.0 + 9.0 * self.random.f64()),
            11 => Harm::WipeStart(self.random.u64(1..6 << 20)),
            12 => Harm::WipeEnd(self.random.u64(1..6 << 20)),
            13 if self.machine.has_serial_numbers.get() => Harm::Rename,
            _ => Harm::Unplug,
        }
    }

    /// A disk that can be harmed without going past the parity.
    pub fn any_victim(&mut self) -> Option<DiskId> {
        if self.suspects.len() < self.shape.parity.into() {
            self.random.choice(self.machine.places())
        } else {
            self.random.choice(&self.suspects).copied()
        }
    }

    pub fn harm(&mut self, id: DiskId, harm: Harm) {
        self.machine.note(format!("disk {id}: {harm:?}"));
        self.suspects.insert(id);
        let mut disk = self.machine.disk(id);
        match harm {
            Harm::Mishap(mishap, delay) => disk.coming_mishap = Some((mishap, delay)),
            Harm::Rot(from) => {
                for _ in 0..4 {
                    disk.rot(from);
                }
            }
            Harm::BadSector(from, error_time) => {
                disk.error_time = error_time;
                disk.get_a_bad_sector(from);
            }
            Harm::Slowdown(factor) => disk.slowdown = factor,
            Harm::WipeStart(bytes) => disk.wipe(DiskOffset::ZERO..DiskOffset(bytes)),
            Harm::WipeEnd(bytes) => {
                let end = DiskOffset(disk.bytes);
                disk.wipe(end - bytes..end);
            }
            Harm::Unplug => {
                disk.is_unplugged = true;
                disk.lose_power();
            }
            Harm::Rename => {
                disk.is_unplugged = true;
                disk.lose_power();
                self.machine.rename(id);
            }
        }
    }

    pub fn plug_in(&mut self, disk: DiskId) {
        if std::mem::take(&mut self.machine.disk(disk).is_unplugged) {
            self.machine.note(format!("disk {disk} is plugged in"));
        }
    }

    /// Whether a disk has, or will get, wrong bytes that the array may not know of.
    pub fn has_hidden_faults(&self) -> bool {
        self.machine.places().into_iter().any(|disk| {
            let disk = self.machine.disk(disk);
            disk.is_corrupt || disk.coming_mishap.is_some()
        })
    }

    /// Takes the array at its word: when it says that it is healthy, it must survive a full set of
    /// new faults, apart from those that it cannot know of.
    pub fn clear_suspects(&mut self) {
        // Health is that of the catalog's titles, so it says nothing of rows that are not in it.
        let has_other_rows =
            self.batch.is_some() || self.file.is_some() || !self.readers.is_empty();
        if self.state() != ArrayState::Healthy || has_other_rows {
            return;
        }
        let health = self.store().engine.health();
        for id in self.suspects.clone() {
            // It has every row, and the commit that brings its catalog up to date is on its way.
            let record = self.store().catalog().disks.get(&id).cloned();
            if health.answers(id) && record.is_some_and(|record| record.left_at.is_some()) {
                continue;
            }
            let mut disk = self.machine.disk(id);
            let is_unused =
                !health.answers(id) && !disk.is_corrupt && disk.hangs_until <= self.machine.now();
            if is_unused || disk.is_sound(self.machine.now()) {
                disk.coming_mishap = None;
                disk.slowdown = 1.0;
                self.machine
                    .note(format!("disk {id} is no longer a suspect"));
                self.suspects.remove(&id);
            }
        }
    }

    fn disks_that_are_out(&self) -> Vec<DiskId> {
        let store = self.store();
        let mut out = Vec::from_iter(store.catalog().disks.keys().copied());
        out.retain(|disk| !store.engine.health().answers(*disk));
        out
    }

    /// Takes back the disks that answer again, or gives a maintained array time to.
    pub fn take_back(&mut self) {
        if self.shape.is_maintained {
            self.machine.note("wait for disks to be taken back");
            self.wait_until(2 * LOOK_INTERVAL, || self.disks_that_are_out().is_empty());
            return;
        }
        let mut out = self.disks_that_are_out();
        self.random.shuffle(&mut out);
        let array = self.array();
        let parts = array.parts();
        for disk in out {
            let look = || {
                parts
                    .store
                    .host
                    .within(LOOK_TIME, returns::look_for(&parts.store, disk))
            };
            self.wait_until(LOOK_INTERVAL, || {
                let finding = parts.runtime.block_on(look());
                self.machine
                    .note(format!("look for disk {disk}: {finding:?}"));
                !matches!(finding, Ok(Ok(Finding::NotQuiet)))
            });
        }
    }

    /// Stops all disks, if the timer has not, and leaves them ready to start again.
    pub fn crash(&mut self, crash: Crash) {
        self.machine.note(format!("{crash:?}"));
        self.machine.crash_timer.fire();
        self.batch = None;
        self.file = None;
        self.readers.clear();
        if crash == Crash::Outage && self.open.is_some() {
            // Long enough for all that is under way to fail.
            self.machine.pass_time(LOOK_INTERVAL);
        } else {
            self.open = None;
            for disk in self.machine.places() {
                match crash {
                    Crash::PowerCut => self.machine.disk(disk).lose_power(),
                    Crash::Kill | Crash::Outage => self.machine.disk(disk).disconnect(),
                }
            }
        }
        self.machine.crash_timer.reset();
    }

    /// Gets the array going after a crash.
    pub fn start(&mut self) {
        if self.open.is_none() {
            self.machine.note("open");
            match self.shape.open(&self.machine) {
                Ok(array) => self.open = Some(array),
                Err(_) if self.machine.crash_timer.has_fired() => {}
                Err(error) => panic!("the array does not open: {error}"),
            }
            return;
        }
        self.take_back();
        if self.shape.is_maintained {
            // A disk that has failed often is not looked for until after its probation.
            self.wait_until(RETRY_A_JOB + LONGEST_HANG, || {
                let is_excused = |disk: &DiskId| self.suspects.contains(disk);
                self.machine.crash_timer.has_fired()
                    || self.disks_that_are_out().iter().all(is_excused)
            });
        }
    }

    pub fn recover(&mut self, crash: Crash) {
        self.crash(crash);
        self.start();
        self.check();
        self.check_contents();
    }
}
