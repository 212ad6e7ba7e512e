//! Judging the disks: which have failed, hang or are slow, and when they are trusted again.

use std::io;

use rose_layout::{DiskAddress, DiskId};
use rose_scheduler::Drive;
use rose_status::snapshot::DiskState;
use rose_units::{DiskOffset, Seconds};

use super::buffer::Account;
use super::io::{Action, Completion};
use super::requests::{OpenRequest, Owner};
use super::speed::SpeedSample;
use super::{Engine, Purpose};
use crate::base::error::is_host_full;
use crate::base::tuning::{
    CERTAIN_SLOWDOWN, COSTLY_HANG, FAILING_SLOWDOWN, HANG, HARMLESS_REQUEST, IDLE_SAMPLES,
    LASTING_SAMPLES, LONGEST_READ_SILENCE, LONGEST_SILENCE, PROBES_A_SAMPLE, SPEED_PROBE_BYTES,
    SPEED_SAMPLE, SUSPICIOUS_SAMPLES, TOLERATED_SLOWDOWN,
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

    /// Notes that the array is in use, so that slow disks are worth probing again.
    pub(super) fn note_activity(&mut self) {
        for disk in &mut self.disks {
            disk.samples_to_probe = IDLE_SAMPLES;
        }
    }

    /// Reads the disk's last sector, to see whether it answers.
    pub(super) fn probe_life(&mut self, id: DiskId) {
        let disk = &self.disks[id.index()];
        if let (Some(record), Some(device)) = (&disk.record, &disk.device) {
            // Salvage uses disks that were too short already when they were opened.
            let sectors = record.bytes.min(device.bytes) / device.sector;
            let offset = DiskOffset((sectors - 1) * device.sector);
            self.probe(id, offset, device.sector, Purpose::Probe);
        }
    }

    fn probe_speed(&mut self, id: DiskId) {
        self.probe_anywhere(id, SPEED_PROBE_BYTES, Purpose::Scrub);
    }

    /// Reads a sector that the drive is unlikely to have in its cache. Tells whether it does.
    pub(super) fn probe_any_sector(&mut self, id: DiskId, purpose: Purpose) -> bool {
        match &self.disks[id.index()].device {
            Some(device) => self.probe_anywhere(id, device.sector, purpose),
            None => false,
        }
    }

    fn probe_anywhere(&mut self, id: DiskId, bytes: u64, purpose: Purpose) -> bool {
        let disk = &self.disks[id.index()];
        let Some(record) = &disk.record else {
            return false;
        };
        let offset = DiskOffset(self.random.u64(..record.bytes / bytes) * bytes);
        if disk
            .bad_places
            .may_be_in(self.now, &(offset..offset + bytes))
        {
            return false;
        }
        self.probe(id, offset, bytes, purpose)
    }

    fn probe(&mut self, disk: DiskId, offset: DiskOffset, bytes: u64, purpose: Purpose) -> bool {
        if self.disks[disk.index()].is_being_probed {
            return false;
        }
        let Ok(buffer) = self.buffers.lend(bytes, Account::Jobs) else {
            return false;
        };
        self.disks[disk.index()].is_being_probed = true;
        let at = DiskAddress { disk, offset };
        self.request(at, Action::Read(buffer), Owner::Probe, purpose);
        true
    }

    fn judge_silence(&mut self, id: DiskId) {
        let disk = &self.disks[id.index()];
        let silence = disk.silence(self.now);
        let overdue = silence.saturating_sub(2 * self.scheduler.queue(id).time_to_answer());
        if overdue < HANG || !disk.answers() {
            return;
        }
        if overdue > LONGEST_SILENCE {
            self.end_waking(id);
            if overdue > LONGEST_READ_SILENCE || !self.is_reading(id) {
                let reason = format!("it gave no answer in {} s", silence.as_secs());
                return self.set_state(id, DiskState::Failed, reason);
            }
        }
        let disk = &self.disks[id.index()];
        // A long flush on an idle array is no reason for alarm, nor is a pause that all disks share.
        if !disk.is_online()
            || !self.can_read_round(id)
            || !self.has_readers_waiting(id)
            || self.silent_disks() > self.settings.parity.into()
        {
            return;
        }
        if let Some(waking) = disk.waking {
            return self.pass_over_waking_disk(id, waking);
        }
        let cannot_wait = overdue > COSTLY_HANG && self.is_short_of_time(id);
        if cannot_wait || self.viewers_fit_without(id) {
            self.disks[id.index()].is_hanging = true;
            let reason = "it does not answer, so its rows are read from the others";
            self.set_state(id, DiskState::Slow, reason.to_owned());
        }
    }

    fn judge_speed(&mut self, id: DiskId) {
        let disk = &mut self.disks[id.index()];
        let sample = disk.speed.sample;
        let has_been_probed = disk.needs_probing()
            && sample.requests >= PROBES_A_SAMPLE
            && self.scheduler.queue(id).waiting() == 0;
        if !disk.answers() || (sample.taken < SPEED_SAMPLE && !has_been_probed) {
            return;
        }
        disk.speed.close_sample();
        disk.samples_to_probe = disk.samples_to_probe.saturating_sub(1);
        let was_online = disk.is_online();
        let speed = disk.speed;
        let lasting = speed.slowdown_over(LASTING_SAMPLES);
        let suspected = if !was_online || self.is_short_of_time(id) {
            speed.slowdown_over(1)
        } else {
            speed.slowdown_over(SUSPICIOUS_SAMPLES)
        };
        // Reading round a disk can cost viewers, and then its slowness must have lasted.
        let believed = if was_online { lasting } else { suspected };
        let is_hopeless = believed > CERTAIN_SLOWDOWN * self.slowest_other(id);
        let should_avoid = self.is_too_slow(id, suspected, sample)
            && (is_hopeless || self.viewers_fit_without(id))
            && (!was_online || self.can_read_round(id));

        let slowdown = if should_avoid { suspected } else { lasting };
        let before = std::mem::replace(&mut self.disks[id.index()].slowdown, slowdown);
        if should_avoid && was_online {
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

    /// Whether a disk of this speed is failing, or cannot carry the viewers.
    fn is_too_slow(&self, id: DiskId, slowdown: f64, sample: SpeedSample) -> bool {
        let usual = self.slowest_other(id);
        let is_failing = slowdown > FAILING_SLOWDOWN * usual
            && sample.taken / sample.requests > HARMLESS_REQUEST;
        // The scheduler keeps its viewers if they fit without the slowest disk, however little slower.
        let is_slowest = slowdown > TOLERATED_SLOWDOWN && slowdown >= usual;
        is_failing || (is_slowest && !self.viewers_fit_at(id, slowdown))
    }

    /// Whether the reads that wait for a disk are using up the time that was kept for a stop.
    fn is_short_of_time(&self, id: DiskId) -> bool {
        self.scheduler.queue(id).time_to_spare(self.now) < Seconds::ZERO
    }

    fn is_reading(&self, disk: DiskId) -> bool {
        let mut requests = self.requests.values();
        requests.any(|request| request.at.disk == disk && request.is_at_device() && request.is_read)
    }

    /// The greatest slowdown among the other disks that are online.
    fn slowest_other(&self, id: DiskId) -> f64 {
        let mut slowest: f64 = 1.0;
        for (index, other) in self.disks.iter().enumerate() {
            if index != id.index() && other.is_online() {
                slowest = slowest.max(other.speed.slowdown_over(SUSPICIOUS_SAMPLES));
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

    /// Whether parity covers this disk being read round too.
    fn can_read_round(&self, id: DiskId) -> bool {
        let mut out = self.listed_disks();
        out.retain(|disk| *disk != id && self.scheduler.queue(*disk).drive().out);
        out.len() < self.settings.parity.into()
    }

    pub(super) fn viewers_fit_without(&self, disk: DiskId) -> bool {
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
