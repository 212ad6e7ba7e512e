//! What befalls the disks and the host, and how the array is brought back.

use std::time::Duration;

use rose_layout::DiskId;

use super::disk::Mishap;
use super::model::read_whole;
use super::world::{Meanwhile, World};
use crate::format::catalog::Duty;
use crate::jobs::keeper;
use crate::snapshot::{ArrayState, DiskState};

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
    Rot(u64),
    BadSector(u64),
    Unplug,
}

impl World {
    pub fn any_harm(&mut self, rows_start: u64) -> Harm {
        use Mishap::{Death, FlushError, Lost, Misdirected, Torn, WriteError};
        let mishaps = [Torn, Lost, Misdirected, WriteError, FlushError, Death];
        let from = if self.random.bool() { 0 } else { rows_start };
        match self.random.usize(..12) {
            index @ 0..6 => Harm::Mishap(mishaps[index], self.random.u32(..5)),
            6 | 7 => Harm::Rot(from),
            8 => Harm::BadSector(from),
            _ => Harm::Unplug,
        }
    }

    /// A disk that can be harmed without going past the parity.
    pub fn any_victim(&mut self) -> Option<DiskId> {
        if self.suspects.len() < self.machine.shape.parity.into() {
            self.random.choice(Vec::from_iter(self.machine.places()))
        } else {
            self.random.choice(&self.suspects).copied()
        }
    }

    pub fn harm(&mut self, disk: DiskId, harm: Harm) {
        self.history.note(format!("disk {disk}: {harm:?}"));
        self.suspects.insert(disk);
        let mut platter = self.platter(disk);
        match harm {
            Harm::Mishap(mishap, delay) => platter.pending = Some((mishap, delay)),
            Harm::Rot(from) => (0..4).for_each(|_| platter.rot(from)),
            Harm::BadSector(from) => platter.scratch(from),
            Harm::Unplug => {
                platter.absent = true;
                platter.lose_power();
            }
        }
    }

    pub fn plug_in(&mut self, disk: DiskId) {
        if std::mem::take(&mut self.platter(disk).absent) {
            self.history.note(format!("disk {disk} is plugged in"));
        }
    }

    /// Takes the array at its word: when it says that it is healthy, it must survive a full set of
    /// new faults, apart from those that it cannot know of.
    pub fn acquit(&mut self) {
        let health = self.array().core().link().health();
        if self.state() != ArrayState::Healthy || self.batch.is_some() || !self.readers.is_empty() {
            return;
        }
        for disk in self.suspects.clone() {
            let mut platter = self.platter(disk);
            let steady = self.array().core().link().health().version == health.version;
            let unused = !health.answers(disk) && !platter.corrupt;
            if steady && (unused || platter.is_sound()) {
                platter.pending = None;
                drop(platter);
                self.history.note(format!("disk {disk} is acquitted"));
                self.suspects.remove(&disk);
            }
        }
    }

    /// Waits until the engine has no request at any disk.
    fn await_quiet(&self) {
        let array = self.array();
        let link = array.core().link();
        for disk in self.machine.places() {
            while link.health().state(disk) != DiskState::Missing
                && link.quiet_device(disk).expect("no engine").is_none()
            {
                std::thread::sleep(Duration::from_micros(200));
            }
        }
    }

    /// Does what the keeper of a served array would about disks that answer again.
    pub fn take_back(&mut self) {
        self.await_quiet();
        let array = self.array();
        let mut out = Vec::from_iter(array.core().store.catalog().disks.keys().copied());
        out.retain(|disk| !array.core().link().health().answers(*disk));
        self.random.shuffle(&mut out);
        for disk in out {
            if let Ok(found) = self.machine.examine(disk) {
                let taken = keeper::take_back(array.core(), disk, found);
                self.history
                    .note(format!("take back disk {disk}: {taken:?}"));
            }
        }
    }

    /// Stops all disks, if the fuse has not, and leaves them ready to start again.
    pub fn crash(&mut self, crash: Crash) {
        self.history.note(format!("{crash:?}"));
        self.machine.fuse.blow();
        (self.batch, self.readers) = (None, Vec::new());
        if crash == Crash::Outage && self.open.is_some() {
            self.await_quiet();
        } else {
            self.open = None;
            for disk in self.machine.places() {
                match crash {
                    Crash::PowerCut => self.platter(disk).lose_power(),
                    Crash::Kill | Crash::Outage => self.platter(disk).disconnect(),
                }
            }
        }
        self.machine.fuse.mend();
    }

    /// Gets the array going after a crash.
    pub fn start(&mut self) {
        if self.open.is_some() {
            return self.take_back();
        }
        self.history.note("open");
        match self.machine.open() {
            Ok(array) => self.open = Some(array),
            Err(_) if self.machine.fuse.is_blown() => {}
            Err(error) => panic!("the array does not open: {error}"),
        }
    }

    pub fn recover(&mut self, crash: Crash) {
        self.crash(crash);
        self.start();
        self.check();
        self.check_contents();
    }

    /// With no further faults the array must mend all that its living disks allow.
    pub fn converge(&mut self) {
        self.history.note("calm");
        self.finish_reading();
        self.commit();
        for disk in self.machine.places() {
            self.platter(disk).pending = None;
            self.plug_in(disk);
        }
        self.recover(Crash::Kill);
        self.mend();
        self.scrub(Meanwhile::Nothing);
        self.crash(Crash::PowerCut);
        self.start();
        assert_eq!(self.scrub(Meanwhile::Nothing), Some(0), "a second scrub");
        self.check();
        if self.state() != ArrayState::Healthy && self.has_enough_disks() {
            assert!(self.is_crowded(), "it stays {}", self.state());
            self.remove(usize::MAX);
            self.mend();
            assert_eq!(self.state(), ArrayState::Healthy, "though it is empty");
        }
    }

    /// A member that is freed by one rebuild may be the spare of the next.
    fn mend(&mut self) {
        for _ in 0..=self.machine.shape.parity {
            if self.state() != ArrayState::Healthy {
                self.rebuild(Meanwhile::Nothing);
            }
        }
    }

    fn has_enough_disks(&self) -> bool {
        let array = self.array();
        let (catalog, health) = (array.core().store.catalog(), array.core().link().health());
        let spares = catalog.on_duty(Duty::Spare);
        let out = catalog
            .on_duty(Duty::Member)
            .filter(|disk| !health.answers(*disk));
        out.count() <= spares.filter(|disk| health.answers(*disk)).count()
    }

    /// Whether a lane might find no room.
    fn is_crowded(&self) -> bool {
        let stored: u64 = self.array().titles().iter().map(|title| title.bytes).sum();
        stored > 4 << 20
    }

    /// Past the parity titles may be lost, but a scrub must name them and no byte may be wrong.
    pub fn wreck(mut self) {
        let rows_start = self.rows_start();
        for _ in 0..=2 * self.machine.shape.parity {
            let disk = DiskId(self.random.u16(..self.machine.disks.len() as u16));
            let harm = self.any_harm(rows_start);
            self.harm(disk, harm);
        }
        let array = self.array();
        let _ = array.scrub(|_| std::ops::ControlFlow::Continue(()));
        for title in array.titles() {
            let _ = read_whole(&array, &title);
        }
        assert!(array.core().engine.is_alive(), "the engine has panicked");
        drop(array);
        self.crash(Crash::PowerCut);
        for disk in self.machine.places() {
            self.platter(disk).pending = None;
        }
        let Ok(array) = self.machine.open() else {
            return;
        };
        let report = array.scrub(|_| std::ops::ControlFlow::Continue(()));
        let lost = report.expect("a scrub of the wreck").lost;
        for title in array.titles() {
            let outcome = read_whole(&array, &title);
            assert!(
                outcome.is_ok() || lost.contains(&title.name),
                "a scrub did not name {:?}: {outcome:?}",
                title.name
            );
        }
    }
}
