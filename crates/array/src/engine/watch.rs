//! Judging the disks: which have failed, hang or are slow, and when they are trusted again.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::DiskId;
use rose_scheduler::{Drive, DriveModel};

use super::spindle::{Pace, Spindle};
use super::{Attachment, Done, Engine, Health, Owner, Purpose, Ticket};
use crate::format::catalog::{DiskRecord, Duty};
use crate::io::Action;
use crate::io::pool::Account;
use crate::snapshot::{DiskState, EventKind};
use crate::store::catalog::OpenTitle;
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Fault, Result};

/// A disk hangs when it is silent for this long beyond twice what its work should take.
const HANG: Duration = Duration::from_millis(400);
/// Reading round a disk costs viewers if nothing was reserved for it, so then it waits this long.
const COSTLY_HANG: Duration = Duration::from_secs(2);
/// A disk that is silent for this long has failed.
const DEAD: Duration = Duration::from_secs(30);
/// Speed is judged over this much work.
const SAMPLE: Duration = Duration::from_secs(1);
/// Smaller slowdowns are within the error of the estimate.
const TOLERATED: f64 = 1.12;
/// A disk this much slower than the others is read round even if it could keep up.
const OUT_OF_LINE: f64 = 3.0;
/// Requests that average under this harm nobody, whatever was measured.
const HARMLESS: Duration = Duration::from_millis(15);
const PROBE_BYTES: u64 = 1 << 20;
const PROBES_A_SAMPLE: u32 = 12;

impl Engine {
    pub(super) fn attach(&mut self, disk: DiskId, attachment: Attachment) {
        while self.spindles.len() <= disk.index() {
            self.spindles.push(Spindle::vacant());
            self.update_drive(DiskId(self.spindles.len() as u16 - 1));
        }
        let spindle = &mut self.spindles[disk.index()];
        spindle.attach(attachment);
        // Counted as a failure, so that the place is known to have been in use.
        spindle.failures += u64::from(spindle.device.is_none());
        self.update_drive(disk);
        self.publish(|health| health.unreadable.clear());
    }

    pub(super) fn detach(&mut self, disk: DiskId) {
        let Some(spindle) = self.spindles.get_mut(disk.index()) else {
            return;
        };
        spindle.record = None;
        self.set_state(disk, DiskState::Missing, "it left the array".to_owned());
        self.spindles[disk.index()].device = None;
        self.update_drive(disk);
    }

    pub(super) fn follow_catalog(&mut self, disks: BTreeMap<DiskId, DiskRecord>, parity: u8) {
        self.parity = parity;
        self.scheduler.relocate(OpenTitle::moved);
        for (disk, record) in disks {
            let Some(spindle) = self
                .spindles
                .get_mut(disk.index())
                .filter(|spindle| spindle.record.as_ref() != Some(&record))
            else {
                continue;
            };
            if spindle
                .record
                .as_ref()
                .is_some_and(|known| known.measured != record.measured)
            {
                (spindle.status.slowdown, spindle.pace) = (1.0, Pace::default());
            }
            spindle.record = Some(record);
            self.update_drive(disk);
        }
    }

    pub(super) fn inject(&mut self, index: usize, fault: Fault) -> Result<()> {
        let disk = self.listed().nth(index).ok_or_else(|| {
            Error::new(
                ErrorKind::NotFound,
                format!("there is no disk {index}; they count from 0"),
            )
        })?;
        self.spindles[disk.index()].fault = Some(fault).filter(|fault| *fault != Fault::Restore);
        let hung = self
            .held
            .keys()
            .filter(|(until, id)| *until == Duration::MAX && self.tickets[id].disk == disk);
        for key in hung
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .filter(|_| fault != Fault::Hang)
        {
            let completion = self.held.remove(&key);
            self.held
                .extend(completion.map(|completion| ((self.now, key.1), completion)));
        }
        if fault == Fault::Fail {
            self.probe(disk, false);
        }
        Ok(())
    }

    /// The places that have a disk, in the order of a snapshot.
    pub(super) fn listed(&self) -> impl Iterator<Item = DiskId> {
        (0..)
            .map(DiskId)
            .zip(&self.spindles)
            .filter(|(_, spindle)| spindle.record.is_some())
            .map(|(disk, _)| disk)
    }

    pub(super) fn publish(&mut self, change: impl FnOnce(&mut Health)) {
        let mut shared = self.shared.health.locked();
        let health = Arc::make_mut(&mut shared);
        health.version += 1;
        health.disks = self
            .spindles
            .iter()
            .map(|spindle| (spindle.status.state, spindle.failures))
            .collect();
        change(health);
    }

    fn drive_of(&self, disk: DiskId) -> Drive {
        let spindle = &self.spindles[disk.index()];
        let Some(record) = &spindle.record else {
            return Drive::new(DriveModel::unmeasured(), 1);
        };
        let out = !spindle.is_online() && record.duty != Duty::Spare;
        Drive {
            slowdown: spindle.status.slowdown,
            out,
            ..Drive::new(record.measured.clone(), record.bytes)
        }
    }

    fn update_drive(&mut self, disk: DiskId) {
        self.scheduler
            .set_drive(self.now, disk, self.drive_of(disk));
    }

    pub(super) fn set_state(&mut self, disk: DiskId, state: DiskState, reason: String) {
        let spindle = &mut self.spindles[disk.index()];
        if std::mem::replace(&mut spindle.status.state, state) == state {
            return;
        }
        let online = state == DiskState::Online;
        if spindle.record.is_some() {
            let kind = if online {
                EventKind::Info
            } else {
                EventKind::Fault
            };
            self.shared.board.post(
                kind,
                format!(
                    "{} {}: {reason}",
                    spindle.status.path.display(),
                    super::predicate(state)
                ),
            );
        }
        (spindle.status.reason, spindle.pace) = (Some(reason).filter(|_| !online), Pace::default());
        let answers = spindle.answers();
        spindle.failures += u64::from(!answers);
        self.update_drive(disk);
        self.publish(|health| health.unreadable.retain(|_| !online));
        if !answers {
            self.fail_requests(disk);
        }
        if !online {
            self.read_round(disk);
        }
    }

    /// Answers for a disk that will not. What it holds stays with it until it does let go.
    fn fail_requests(&mut self, disk: DiskId) {
        let mut ids: Vec<_> = self
            .tickets
            .iter()
            .filter(|(_, ticket)| ticket.disk == disk)
            .map(|(id, _)| *id)
            .collect();
        ids.sort_unstable();
        let owners: Vec<Owner> = ids
            .iter()
            .filter_map(|id| {
                Some(std::mem::replace(
                    &mut self.tickets.get_mut(id)?.owner,
                    Owner::Nobody,
                ))
            })
            .collect();
        for id in ids {
            self.withdraw(id);
        }
        for owner in owners {
            self.tell(
                owner,
                Done::failed(disk, io::Error::other("the disk has failed")),
            );
        }
    }

    /// A bad sector is repaired and does not cost a disk its place; a failed write or flush does.
    pub(super) fn note_error(&mut self, ticket: &Ticket, action: &Action, error: &io::Error) {
        let host_is_full = matches!(
            error.kind(),
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
        );
        let what = match action {
            _ if !self.spindles[ticket.disk.index()].answers() => return,
            Action::Write(_) if host_is_full => return,
            Action::Read(_) if ticket.purpose != Purpose::Probe => {
                return self.probe(ticket.disk, false);
            }
            Action::Read(_) if error.kind() == io::ErrorKind::UnexpectedEof => {
                "it was truncated".to_owned()
            }
            Action::Read(_) => format!("reads fail with {error}"),
            Action::Write(_) => format!("a write failed with {error}"),
            Action::Flush => format!("a flush failed with {error}"),
        };
        self.set_state(ticket.disk, DiskState::Failed, what);
    }

    /// Reads the disk's last sector to see whether it answers, or some rows to see how fast.
    fn probe(&mut self, disk: DiskId, for_speed: bool) {
        let spindle = &mut self.spindles[disk.index()];
        let (Some(record), Some(device), false) =
            (&spindle.record, &spindle.device, spindle.probing)
        else {
            return;
        };
        let bytes = if for_speed {
            PROBE_BYTES
        } else {
            device.sector
        };
        let offset = if for_speed {
            fastrand::u64(..record.bytes / PROBE_BYTES) * PROBE_BYTES
        } else {
            record.bytes - bytes
        };
        let Ok(buffer) = self.shared.pool.buffer(bytes, Account::Work) else {
            return;
        };
        spindle.probing = true;
        let purpose = if for_speed {
            Purpose::Scrub
        } else {
            Purpose::Probe
        };
        self.request(
            disk,
            offset,
            Action::Read(buffer),
            Owner::Probe,
            purpose,
            purpose.urgency(self.now),
            None,
        );
    }

    pub(super) fn watch(&mut self) {
        for disk in self.listed().collect::<Vec<_>>() {
            self.watch_silence(disk);
            self.watch_speed(disk);
            let (spindle, queue) = (&self.spindles[disk.index()], self.scheduler.queue(disk));
            if spindle.needs_watching()
                && queue.in_flight() + queue.waiting() == 0
                && self.now > spindle.active_at + HARMLESS
            {
                self.probe(disk, true);
            }
        }
    }

    /// Whether parity covers one more disk being read round.
    fn can_spare_one(&self) -> bool {
        self.listed()
            .filter(|disk| self.scheduler.queue(*disk).drive().out)
            .count()
            < self.parity.into()
    }

    fn viewers_fit(&self, disk: DiskId, slowdown: f64, out: bool) -> bool {
        self.scheduler.could_carry(
            disk,
            &Drive {
                slowdown,
                out,
                ..self.drive_of(disk)
            },
        )
    }

    fn watch_silence(&mut self, disk: DiskId) {
        let (spindle, queue) = (&self.spindles[disk.index()], self.scheduler.queue(disk));
        let silence = spindle.silence(self.now);
        let overdue = silence.saturating_sub(2 * queue.time_to_answer());
        if overdue > DEAD && spindle.answers() {
            return self.set_state(
                disk,
                DiskState::Failed,
                format!("it gave no answer in {} s", silence.as_secs()),
            );
        }
        if overdue < HANG || !spindle.is_online() || !self.can_spare_one() {
            return;
        }
        // A long flush on an idle array is no reason for alarm, nor is a pause that all disks share.
        let holds_up_readers = self
            .tickets
            .values()
            .any(|ticket| ticket.disk == disk && ticket.purpose == Purpose::Reading);
        let others_silent = self
            .spindles
            .iter()
            .filter(|other| other.is_online() && other.silence(self.now) > HANG)
            .count()
            > self.parity.into();
        if holds_up_readers
            && !others_silent
            && (overdue > COSTLY_HANG || self.viewers_fit(disk, 1.0, true))
        {
            self.spindles[disk.index()].hanging = true;
            self.set_state(
                disk,
                DiskState::Slow,
                "it does not answer, so its rows are read from the others".to_owned(),
            );
        }
    }

    fn watch_speed(&mut self, disk: DiskId) {
        let spindle = &self.spindles[disk.index()];
        let (pace, before, was_online) =
            (spindle.pace, spindle.status.slowdown, spindle.is_online());
        let sampled = pace.taken >= SAMPLE
            || (spindle.needs_watching()
                && pace.requests >= PROBES_A_SAMPLE
                && self.scheduler.queue(disk).waiting() == 0);
        if !spindle.answers() || !sampled {
            return;
        }
        let seen = pace
            .taken
            .div_duration_f64(pace.expected.max(Duration::from_micros(1)));
        // One bad second is half believed; recovery is believed at once.
        let estimate = if seen > before && seen < 2.0 * before {
            before.midpoint(seen)
        } else {
            seen
        };
        let slowdown = if estimate < TOLERATED { 1.0 } else { estimate };
        let peers = self
            .listed()
            .filter(|other| *other != disk && self.spindles[other.index()].is_online());
        let usual = peers
            .map(|other| self.spindles[other.index()].status.slowdown)
            .fold(1.0, f64::max);
        let out_of_line = slowdown > OUT_OF_LINE * usual && pace.taken / pace.requests > HARMLESS;
        let too_slow = || slowdown > TOLERATED * usual && !self.viewers_fit(disk, slowdown, false);
        let avoid = (out_of_line || too_slow())
            && (slowdown > 2.0 * usual || self.viewers_fit(disk, 1.0, true));

        let spindle = &mut self.spindles[disk.index()];
        (spindle.status.slowdown, spindle.pace) = (slowdown, Pace::default());
        if avoid && was_online && self.can_spare_one() {
            self.set_state(disk, DiskState::Slow, format!("it takes {slowdown:.1} times as long as measured, so its rows are read from the others"));
        } else if !avoid && !was_online {
            self.set_state(disk, DiskState::Online, "it keeps up again".to_owned());
        } else if slowdown != before {
            self.update_drive(disk);
        }
    }
}
