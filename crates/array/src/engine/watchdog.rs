//! Judging the disks: which have failed, hang or are slow, and when they are trusted again.

use std::io;
use std::time::Duration;

use rose_layout::{DiskAddress, DiskId};
use rose_scheduler::Drive;
use rose_status::snapshot::DiskState;
use rose_units::DiskOffset;

use super::buffer::Account;
use super::disk::SpeedSample;
use super::io::{Action, Completion};
use super::requests::{OpenRequest, Owner};
use super::{Engine, Purpose};
use crate::base::error::is_host_full;
use crate::base::tuning::{
    CERTAIN_SLOWDOWN, COSTLY_HANG, DEAD, FAILING_SLOWDOWN, HANG, HARMLESS_REQUEST, PROBES_A_SAMPLE,
    SPEED_PROBE_BYTES, SPEED_SAMPLE, TOLERATED_SLOWDOWN,
};

/// What a request's failure says of its disk.
pub(super) enum Verdict {
    Innocent,
    /// It may be a bad sector, which is repaired and does not cost a disk its place.
    Doubtful,
    Failed(String),
}

impl Verdict {
    pub fn of(request: &OpenRequest, completion: &Completion) -> Self {
        let Err(error) = &completion.result else {
            return Self::Innocent;
        };
        match completion.action {
            Action::Write(_) if is_host_full(error) => Self::Innocent,
            Action::Write(_) => Self::Failed(format!("a write failed with {error}")),
            Action::Flush => Self::Failed(format!("a flush failed with {error}")),
            Action::Read(_) if request.purpose != Purpose::Probe => Self::Doubtful,
            Action::Read(_) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Self::Failed("it was truncated".to_owned())
            }
            Action::Read(_) => Self::Failed(format!("reads fail with {error}")),
        }
    }
}

impl Engine {
    pub(super) fn act_on(&mut self, disk: DiskId, verdict: Verdict) {
        if !self.answers(disk) {
            return;
        }
        match verdict {
            Verdict::Innocent => {}
            Verdict::Doubtful => self.probe_life(disk),
            Verdict::Failed(reason) => self.set_state(disk, DiskState::Failed, reason),
        }
    }

    pub(super) fn judge_disks(&mut self) {
        for id in self.listed_disks() {
            self.judge_silence(id);
            self.judge_speed(id);
            let disk = &self.disks[id.index()];
            let queue = self.scheduler.queue(id);
            let is_idle = queue.in_flight() + queue.waiting() == 0
                && self.now > disk.active_at + HARMLESS_REQUEST;
            if disk.needs_probing() && is_idle {
                self.probe_speed(id);
            }
        }
    }

    /// Reads the disk's last sector, to see whether it answers.
    pub(super) fn probe_life(&mut self, id: DiskId) {
        let disk = &self.disks[id.index()];
        if let (Some(record), Some(device)) = (&disk.record, &disk.device) {
            let offset = DiskOffset(record.bytes - device.sector);
            self.probe(id, offset, device.sector, Purpose::Probe);
        }
    }

    /// Reads at a random place, to see how fast the disk is.
    fn probe_speed(&mut self, id: DiskId) {
        if let Some(record) = &self.disks[id.index()].record {
            let place = self.random.u64(..record.bytes / SPEED_PROBE_BYTES);
            let offset = DiskOffset(place * SPEED_PROBE_BYTES);
            self.probe(id, offset, SPEED_PROBE_BYTES, Purpose::Scrub);
        }
    }

    fn probe(&mut self, disk: DiskId, offset: DiskOffset, bytes: u64, purpose: Purpose) {
        if self.disks[disk.index()].is_being_probed {
            return;
        }
        let Ok(buffer) = self.buffers.lend(bytes, Account::Jobs) else {
            return;
        };
        self.disks[disk.index()].is_being_probed = true;
        let at = DiskAddress { disk, offset };
        self.request(at, Action::Read(buffer), Owner::Probe, purpose);
    }

    fn judge_silence(&mut self, id: DiskId) {
        let disk = &self.disks[id.index()];
        let silence = disk.silence(self.now);
        let overdue = silence.saturating_sub(2 * self.scheduler.queue(id).time_to_answer());
        if overdue > DEAD && disk.answers() {
            let reason = format!("it gave no answer in {} s", silence.as_secs());
            return self.set_state(id, DiskState::Failed, reason);
        }
        if overdue < HANG || !disk.is_online() || !self.can_read_round_another() {
            return;
        }
        // A long flush on an idle array is no reason for alarm, nor is a pause that all disks share.
        if !self.has_readers_waiting(id) || self.silent_disks() > self.settings.parity.into() {
            return;
        }
        if overdue > COSTLY_HANG || self.viewers_fit_without(id) {
            self.disks[id.index()].is_hanging = true;
            let reason = "it does not answer, so its rows are read from the others";
            self.set_state(id, DiskState::Slow, reason.to_owned());
        }
    }

    fn judge_speed(&mut self, id: DiskId) {
        let disk = &self.disks[id.index()];
        let sample = disk.sample;
        let has_been_probed = disk.needs_probing()
            && sample.requests >= PROBES_A_SAMPLE
            && self.scheduler.queue(id).waiting() == 0;
        if !disk.answers() || (sample.taken < SPEED_SAMPLE && !has_been_probed) {
            return;
        }
        let was_online = disk.is_online();
        let before = disk.slowdown;
        let slowdown = estimate_slowdown(sample, before);
        let should_avoid = self.should_avoid(id, slowdown, sample);

        let disk = &mut self.disks[id.index()];
        disk.slowdown = slowdown;
        disk.sample = SpeedSample::default();
        if should_avoid && was_online && self.can_read_round_another() {
            let reason = format!(
                "it takes {slowdown:.1} times as long as measured, so its rows are read from the others"
            );
            self.set_state(id, DiskState::Slow, reason);
        } else if !should_avoid && !was_online {
            self.set_state(id, DiskState::Online, "it keeps up again".to_owned());
        } else if slowdown != before {
            self.update_drive(id);
        }
    }

    /// Whether it is better to read round a disk of this speed than from it.
    fn should_avoid(&self, id: DiskId, slowdown: f64, sample: SpeedSample) -> bool {
        let usual = self.slowest_other(id);
        let is_failing = slowdown > FAILING_SLOWDOWN * usual
            && sample.taken / sample.requests > HARMLESS_REQUEST;
        // The scheduler keeps its viewers if they fit without the slowest disk, however little slower.
        let is_slowest = slowdown > TOLERATED_SLOWDOWN && slowdown >= usual;
        let is_too_slow = is_slowest && !self.viewers_fit_at(id, slowdown);
        if !is_failing && !is_too_slow {
            return false;
        }
        slowdown > CERTAIN_SLOWDOWN * usual || self.viewers_fit_without(id)
    }

    /// The greatest slowdown among the other disks that are online.
    fn slowest_other(&self, id: DiskId) -> f64 {
        let mut slowest: f64 = 1.0;
        for (index, other) in self.disks.iter().enumerate() {
            if index != id.index() && other.is_online() {
                slowest = slowest.max(other.slowdown);
            }
        }
        slowest
    }

    fn silent_disks(&self) -> usize {
        let online = self.disks.iter().filter(|disk| disk.is_online());
        online.filter(|disk| disk.silence(self.now) > HANG).count()
    }

    fn has_readers_waiting(&self, disk: DiskId) -> bool {
        let mut requests = self.requests.values();
        requests.any(|request| request.at.disk == disk && request.purpose == Purpose::Reading)
    }

    /// Whether parity covers one more disk being read round.
    fn can_read_round_another(&self) -> bool {
        let mut out = self.listed_disks();
        out.retain(|disk| self.scheduler.queue(*disk).drive().out);
        out.len() < self.settings.parity.into()
    }

    fn viewers_fit_without(&self, disk: DiskId) -> bool {
        let drive = Drive {
            slowdown: 1.0,
            out: true,
            ..self.disks[disk.index()].drive()
        };
        self.scheduler.could_carry(disk, &drive)
    }

    fn viewers_fit_at(&self, disk: DiskId, slowdown: f64) -> bool {
        let drive = Drive {
            slowdown,
            out: false,
            ..self.disks[disk.index()].drive()
        };
        self.scheduler.could_carry(disk, &drive)
    }
}

/// One bad sample is half believed, unless it is far worse. Recovery is believed at once.
fn estimate_slowdown(sample: SpeedSample, before: f64) -> f64 {
    let expected = sample.expected.max(Duration::from_micros(1));
    let seen = sample.taken.div_duration_f64(expected);
    let estimate = if seen > before && seen < CERTAIN_SLOWDOWN * before {
        before.midpoint(seen)
    } else {
        seen
    };
    if estimate < TOLERATED_SLOWDOWN {
        1.0
    } else {
        estimate
    }
}
