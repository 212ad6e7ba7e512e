//! What must be true of the array: after every step, after a crash, and once the faults are over.

use std::ops::ControlFlow;
use std::time::Duration;

use rose_layout::DiskId;
use rose_status::Detail;
use rose_status::snapshot::ArrayState;

use super::faults::{Crash, LONGEST_HANG};
use super::jobs::Meanwhile;
use super::model::Title;
use super::reader::read_whole;
use super::world::World;
use crate::catalog::records::Duty;

/// How long space may stay in use after its last user has let go: a job may have to outlast a hang
/// of each disk that parity covers.
pub const LONGEST_HOLD: Duration = LONGEST_HANG.saturating_mul(4);
/// With more stored than this, a lane of these small disks might find no room.
const CROWDED_BYTES: u64 = 4 << 20;
/// A read leaves some repairs to the next if many wait, but the few faults here never need so many.
const MOST_REPAIR_PASSES: usize = 8;
/// Far longer than those few writes take.
const REPAIR_TIME: Duration = Duration::from_secs(5);

impl World {
    /// The checks that cost no I/O.
    pub fn check(&self) {
        self.model.check(&self.array());
        assert_ne!(self.state(), ArrayState::Failed, "within the parity");
        self.check_trash_bytes();
        if !self.has_work_under_way() {
            // The engine lets go of a closed stream a moment later, and a job when it has ended.
            self.wait_until(LONGEST_HOLD, || self.leak().is_none());
            assert_eq!(self.leak(), None, "a disk leaks this many bytes");
        }
    }

    /// Every title that is listed must be whole, whether it was acknowledged or not.
    pub fn check_contents(&self) {
        let array = self.array();
        for title in array.titles() {
            if let Err(error) = read_whole(&array, &title) {
                panic!("{:?} is not whole: {error}", Title::of(&title));
            }
        }
    }

    /// Parity would hide rows that a commit named before they were durable, so a scrub looks for them.
    pub fn check_redundancy(&mut self) {
        if !self.has_hidden_faults() {
            assert_eq!(
                self.scrub(Meanwhile::Nothing),
                Some(0),
                "a crash harmed rows"
            );
        }
    }

    /// What counts as free must be just what emptying the trash would free.
    fn check_trash_bytes(&self) {
        let catalog = self.store().catalog().clone();
        let mut emptied = catalog.clone();
        emptied.empty_trash();
        for &disk in catalog.disks.keys() {
            let freed = catalog.bytes_on(disk) - emptied.bytes_on(disk);
            assert_eq!(catalog.trash_bytes(disk), freed);
        }
    }

    /// On every disk, all that no title takes must be free, and nothing else.
    fn leak(&self) -> Option<(DiskId, u64)> {
        let store = self.store();
        let catalog = store.catalog();
        for (&disk, record) in &catalog.disks {
            let taken = catalog.bytes_on(disk);
            assert!(record.duty != Duty::Spare || taken == 0, "rows on a spare");
            let unused = store.room_for_rows(record) - taken;
            let free = store.space.free_bytes(disk);
            assert!(free <= unused, "rows on disk {disk} count as free space");
            if free < unused {
                return Some((disk, unused - free));
            }
        }
        None
    }

    fn end_all_faults(&mut self) {
        for disk in self.machine.places() {
            self.machine.disk(disk).coming_mishap = None;
            self.machine.disk(disk).slowdown = 1.0;
        }
        let has_ended = |disk: DiskId| self.machine.disk(disk).hangs_until <= self.machine.now();
        self.wait_until(LONGEST_HANG, || {
            self.machine.places().into_iter().all(has_ended)
        });
    }

    /// With no further faults the array must mend all that its living disks allow.
    pub fn converge(&mut self) {
        self.machine.note("calm");
        self.finish_reading();
        self.commit();
        self.end_all_faults();
        for disk in self.machine.places() {
            self.plug_in(disk);
        }
        self.recover(Crash::Kill);
        self.check_repairs_last();
        self.mend();
        self.scrub(Meanwhile::Nothing);
        let scrubbed = self.store().engine.health();
        self.crash(Crash::PowerCut);
        self.start();
        // A disk with a slow bad sector may be given up in one opening, and not in the next.
        let present = self
            .store()
            .catalog()
            .present(&self.store().engine.health());
        if present.iter().any(|disk| !scrubbed.answers(*disk)) {
            self.mend();
            self.scrub(Meanwhile::Nothing);
        }
        assert_eq!(self.scrub(Meanwhile::Nothing), Some(0), "a second scrub");
        self.check();
        if self.state() != ArrayState::Healthy && self.has_enough_disks() {
            let store = self.store();
            let stored: u64 = store
                .catalog()
                .volumes_in_use()
                .map(|volume| volume.placement.payload())
                .sum();
            assert!(stored > CROWDED_BYTES, "it stays {}", self.state());
            self.remove(usize::MAX);
            self.mend();
            assert_eq!(self.state(), ArrayState::Healthy, "though it is empty");
        }
    }

    /// What a read repairs is written back, so reading the same again soon meets no more errors.
    fn check_repairs_last(&self) {
        if self.state() != ArrayState::Healthy {
            return;
        }
        let errors = || -> u64 {
            let snapshot = self
                .array()
                .snapshot(&Detail::default())
                .expect("the engine has stopped");
            let disks = snapshot.disks.iter();
            disks
                .map(|disk| disk.checksum_errors_total + disk.io_errors_total)
                .sum()
        };
        let mut known_errors = 0;
        for _ in 0..MOST_REPAIR_PASSES {
            let all_errors = errors();
            if all_errors == known_errors {
                return;
            }
            known_errors = all_errors;
            self.machine.pass_time(REPAIR_TIME);
            self.check_contents();
        }
        panic!("the same blocks are repaired again and again");
    }

    /// A member that is freed by one rebuild may be the spare of the next.
    fn mend(&mut self) {
        for _ in 0..=self.shape.parity {
            if self.state() != ArrayState::Healthy {
                self.rebuild(Meanwhile::Nothing);
                self.wait_until(LONGEST_HOLD, || {
                    self.array().parts().jobs.statuses().is_empty()
                });
            }
        }
    }

    fn has_enough_disks(&self) -> bool {
        let store = self.store();
        let spares = store.catalog().working(Duty::Spare, &store.engine.health());
        store.condition().out.len() <= spares.len()
    }

    /// Past the parity titles may be lost, but a scrub must name them and no byte may be wrong.
    pub fn harm_past_parity(mut self) {
        for _ in 0..=2 * self.shape.parity {
            let disk = self
                .random
                .choice(self.machine.places())
                .expect("there are disks");
            let harm = self.any_harm();
            self.harm(disk, harm);
        }
        let array = self.array();
        let _ = array.scrub(|_| ControlFlow::Continue(()));
        for title in array.titles() {
            let _ = read_whole(&array, &title);
        }
        drop(array);
        self.crash(Crash::PowerCut);
        self.end_all_faults();
        let Ok(array) = self.shape.open(&self.machine) else {
            return;
        };
        let report = array.scrub(|_| ControlFlow::Continue(()));
        let lost = report.expect("a scrub past the parity").lost;
        for title in array.titles() {
            let outcome = read_whole(&array, &title);
            let name = &title.name;
            assert!(
                outcome.is_ok() || lost.contains(name),
                "a scrub did not name {name:?}: {outcome:?}"
            );
        }
    }
}
