//! One disk in the engine: its state, its speed, and the model or fault that holds it back.

use std::path::PathBuf;
use std::time::Duration;

use rose_scheduler::{Drive, DriveModel, ModelledDrive};
use rose_status::Fault;
use rose_status::snapshot::DiskState;
use rose_units::{DiskOffset, Moment};

use super::bad_places::BadPlaces;
use super::io::{Action, Completion, Connection, Device};
use super::requests::OpenRequest;
use super::speed::Speed;
use super::statistics::{Statistics, Transfer};
use super::{Attachment, Done, Purpose};
use crate::base::tuning::{LONG_REST, SLOW_FAILURE};
use crate::catalog::health::DiskHealth;
use crate::catalog::records::{DiskRecord, Duty};

/// A disk has its first work after a rest, and has not answered yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Waking {
    pub since: Moment,
    /// Whether reads go round it meanwhile.
    pub is_passed_over: bool,
}

pub(super) struct Disk {
    /// Absent while the place is vacant.
    pub record: Option<DiskRecord>,
    pub device: Option<Device>,
    pub path: PathBuf,
    pub health: DiskHealth,
    /// Why it is not online.
    pub reason: Option<String>,
    /// How many times longer than measured its recent reads took.
    pub slowdown: f64,
    pub speed: Speed,
    /// It runs out on an idle array, so that the drive can sleep.
    pub samples_to_probe: u8,
    pub bad_places: BadPlaces,
    /// Whether its next request counts as waking it, however short its rest.
    pub may_be_asleep: bool,
    pub waking: Option<Waking>,
    pub injected: Option<Fault>,
    pub is_being_probed: bool,
    /// Whether it gave a read with no right block.
    pub is_suspect: bool,
    /// Whether the request that it is working on has been given up as hanging.
    pub is_hanging: bool,
    /// When it last answered, or was last given work while idle.
    pub active_at: Moment,
    pub statistics: Statistics,
    model: Option<ModelledDrive>,
    requests_at_device: u32,
    /// How many of those say nothing of its speed, since the host was held up.
    unmeasured_requests: u32,
    head: DiskOffset,
}

/// The words that follow a disk's name in a sentence.
pub fn state_in_words(state: DiskState) -> String {
    if state == DiskState::Failed {
        "has failed".to_owned()
    } else {
        format!("is {state}")
    }
}

impl Disk {
    pub fn vacant() -> Self {
        Self {
            record: None,
            device: None,
            path: PathBuf::new(),
            health: DiskHealth::UNUSED,
            reason: None,
            slowdown: 1.0,
            speed: Speed::default(),
            samples_to_probe: 0,
            bad_places: BadPlaces::default(),
            may_be_asleep: false,
            waking: None,
            injected: None,
            is_being_probed: false,
            is_suspect: false,
            is_hanging: false,
            active_at: Moment::START,
            statistics: Statistics::new(),
            model: None,
            requests_at_device: 0,
            unmeasured_requests: 0,
            head: DiskOffset::ZERO,
        }
    }

    pub fn attach(&mut self, now: Moment, Attachment { record, device }: Attachment) {
        self.active_at = now;
        self.bad_places = BadPlaces::default();
        let timing = record.timing.clone();
        self.model = timing.map(|model| ModelledDrive::new(model, record.bytes));
        self.record = Some(record);
        match device {
            Ok(device) => {
                self.path = device.path.clone();
                self.device = Some(device);
                self.health.state = DiskState::Online;
                self.reason = None;
            }
            Err(absence) => {
                self.path = absence.path;
                self.device = None;
                self.health.state = DiskState::Missing;
                // Counted as a failure, so that the place is known to have been in use.
                self.health.failures += 1;
                self.reason = Some(absence.reason);
            }
        }
    }

    pub fn answers(&self) -> bool {
        self.health.answers()
    }

    pub fn is_online(&self) -> bool {
        self.health.state == DiskState::Online
    }

    pub fn duty(&self) -> Option<Duty> {
        self.record.as_ref().map(|record| record.duty)
    }

    pub fn is_member(&self) -> bool {
        self.duty().is_some_and(|duty| duty != Duty::Spare)
    }

    /// Whether reads should go to it when they have the choice.
    pub fn is_prompt(&self) -> bool {
        self.is_online() && !self.waking.is_some_and(|waking| waking.is_passed_over)
    }

    /// Whether only more reads can show that it has recovered.
    pub fn needs_probing(&self) -> bool {
        let is_slow =
            self.health.state == DiskState::Slow || (self.is_online() && self.slowdown > 1.0);
        is_slow && self.samples_to_probe > 0
    }

    /// How long it has had work without answering.
    pub fn silence(&self, now: Moment) -> Duration {
        if self.requests_at_device == 0 {
            Duration::ZERO
        } else {
            now.since(self.active_at)
        }
    }

    /// How long it has had no work.
    pub fn rest(&self, now: Moment) -> Duration {
        if self.requests_at_device == 0 {
            now.since(self.active_at)
        } else {
            Duration::ZERO
        }
    }

    /// Nobody looked at it for this long, so it may well have answered meanwhile.
    pub fn excuse(&mut self, delay: Duration) {
        if self.requests_at_device > 0 {
            self.active_at += delay;
            self.unmeasured_requests = self.requests_at_device;
        }
    }

    /// The disk as the scheduler should know it.
    pub fn drive(&self) -> Drive {
        let Some(record) = &self.record else {
            return Drive::new(DriveModel::unmeasured(), 1);
        };
        Drive {
            slowdown: self.slowdown,
            out: !self.is_prompt() && self.is_member(),
            ..Drive::new(record.measured.clone(), record.bytes)
        }
    }

    /// Where its requests go, unless they are to fail.
    pub fn connection(&self) -> Option<Connection> {
        if self.injected == Some(Fault::Fail) {
            return None;
        }
        self.device.as_ref().map(|device| device.connection.clone())
    }

    fn injected_slowdown(&self) -> f64 {
        match self.injected {
            Some(Fault::Slow(factor)) => factor,
            _ => 1.0,
        }
    }

    /// Notes that a request goes to the device, and tells when a modelled drive would be done.
    pub fn note_sent(&mut self, now: Moment, offset: DiskOffset, bytes: u64) -> Moment {
        if std::mem::take(&mut self.may_be_asleep) || self.rest(now) >= LONG_REST {
            self.waking = Some(Waking {
                since: now,
                is_passed_over: false,
            });
        }
        if self.requests_at_device == 0 {
            self.active_at = now;
        }
        self.requests_at_device += 1;
        let slowdown = self.injected_slowdown();
        match &mut self.model {
            Some(model) if bytes > 0 => model.serve(now, offset, bytes, slowdown),
            _ => now,
        }
    }

    /// When a request whose real I/O ended `now` counts as ended.
    pub fn counts_as_ended(&self, now: Moment, request: &OpenRequest) -> Moment {
        if self.injected == Some(Fault::Hang) {
            Moment::NEVER
        } else if self.model.is_some() {
            request.modelled_end.max(now)
        } else {
            let taken = now.since(request.sent_at);
            now + taken.mul_f64(self.injected_slowdown() - 1.0)
        }
    }

    /// Counts a request that ended at `now`.
    pub fn note_ended(
        &mut self,
        now: Moment,
        request: &OpenRequest,
        completion: Completion,
        drive: &Drive,
    ) -> Done {
        let alone = now.since(self.active_at.max(request.sent_at));
        let has_hung = std::mem::take(&mut self.is_hanging);
        // A hang or a spin-up says nothing of the speed afterwards.
        let shows_speed = !has_hung && self.waking.is_none() && self.unmeasured_requests == 0;
        self.unmeasured_requests = self.unmeasured_requests.saturating_sub(1);
        self.active_at = now;
        self.requests_at_device -= 1;
        self.statistics.count_busy_time(request.purpose, alone);

        let offset = request.at.offset;
        let bytes = completion.action.bytes();
        let is_write = matches!(completion.action, Action::Write(_));
        let mut distance = 0;
        if completion.result.is_err() {
            self.statistics.count_io_error();
            if matches!(completion.action, Action::Read(_)) && alone >= SLOW_FAILURE {
                self.bad_places
                    .note_slow_failure(now, offset..offset + bytes);
            }
        } else if bytes > 0 {
            self.bad_places.clear(&(offset..offset + bytes));
            // A hard drive works on one request at a time, so until its turn the next one only waits.
            let service = if drive.model.is_mechanical() {
                alone
            } else {
                now.since(request.sent_at)
            };
            self.statistics.count_transfer(&Transfer {
                offset,
                bytes,
                is_write,
                has_sought: offset != self.head,
                ended_at: now,
                total: now.since(request.queued_at),
                service,
                alone,
            });
            // Calibration is of reads.
            if shows_speed && !is_write && request.purpose != Purpose::Calibration {
                let expected = drive.expected(self.head, offset, bytes);
                self.speed.add_read(alone, expected);
            }
            distance = self.head.0.abs_diff(offset.0);
            self.head = offset + bytes;
        }
        let buffer = match completion.action {
            Action::Read(buffer) => Some(buffer),
            Action::Write(_) | Action::Flush => None,
        };
        Done {
            result: completion.result.map(|()| buffer),
            distance,
            service: alone,
        }
    }
}
