//! One disk in the engine: its state, its statistics, and the model or fault that holds it back.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hdrhistogram::Histogram;
use rose_scheduler::{Drive, Mechanism};

use super::{Purpose, Ticket};
use crate::Fault;
use crate::format::catalog::DiskRecord;
use crate::io::Action;
use crate::io::device::{Device, Medium};
use crate::snapshot::{DiskState, DiskStatus, HeadMove};

const TRACE_LENGTH: usize = 512;
const LONGEST_TIME_US: u64 = 3_600_000_000;

/// A disk for the engine.
pub struct Attachment {
    pub record: DiskRecord,
    /// The device, or where it was expected and why it is not there.
    pub device: Result<Device, (PathBuf, String)>,
}

/// Time taken beside time expected, since the last look.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    pub taken: Duration,
    pub expected: Duration,
    pub requests: u32,
}

pub(super) struct Spindle {
    /// Absent while the place is vacant.
    pub record: Option<DiskRecord>,
    pub device: Option<Device>,
    /// The state and the counters; the rest is filled in for a snapshot.
    pub status: DiskStatus,
    pub failures: u64,
    pub fault: Option<Fault>,
    pub probing: bool,
    /// Whether it gave a read with no right block.
    pub suspect: bool,
    pub pace: Pace,
    /// Whether the request that it is working on has been given up as hanging.
    pub hanging: bool,
    /// When it last answered, or was last given work while idle.
    pub active_at: Duration,
    pub queue_time: Histogram<u64>,
    pub service_time: Histogram<u64>,
    pub trace: VecDeque<HeadMove>,
    mechanism: Option<Mechanism>,
    at_device: u32,
    head: u64,
}

impl Spindle {
    pub fn vacant() -> Self {
        let histogram =
            || Histogram::new_with_max(LONGEST_TIME_US, 1).expect("the bounds are constants");
        Self {
            record: None,
            device: None,
            status: filled!(DiskStatus {
                state: DiskState::Missing,
                slowdown: 1.0,
                ..DiskStatus::default()
            }),
            failures: 0,
            fault: None,
            probing: false,
            suspect: false,
            pace: Pace::default(),
            hanging: false,
            active_at: Duration::ZERO,
            queue_time: histogram(),
            service_time: histogram(),
            trace: VecDeque::new(),
            mechanism: None,
            at_device: 0,
            head: 0,
        }
    }

    pub fn attach(&mut self, Attachment { record, device }: Attachment) {
        self.mechanism = record
            .timing
            .clone()
            .map(|model| Mechanism::new(model, record.bytes));
        self.record = Some(record);
        (self.status.path, self.status.state, self.status.reason) = match &device {
            Ok(device) => (device.path.clone(), DiskState::Online, None),
            Err((path, why)) => (path.clone(), DiskState::Missing, Some(why.clone())),
        };
        self.device = device.ok();
    }

    /// Whether requests to it are carried out, however slowly.
    pub fn answers(&self) -> bool {
        matches!(self.status.state, DiskState::Online | DiskState::Slow)
    }

    pub fn is_online(&self) -> bool {
        self.status.state == DiskState::Online
    }

    /// Whether it must be probed to see it recover.
    pub fn needs_watching(&self) -> bool {
        self.status.state == DiskState::Slow || (self.is_online() && self.status.slowdown > 1.0)
    }

    /// How long it has had work without answering.
    pub fn silence(&self, now: Duration) -> Duration {
        if self.at_device == 0 {
            Duration::ZERO
        } else {
            now.saturating_sub(self.active_at)
        }
    }

    /// Where its requests go, unless they are to fail.
    pub fn medium(&self) -> Option<Arc<dyn Medium>> {
        self.device
            .as_ref()
            .filter(|_| self.fault != Some(Fault::Fail))
            .map(|device| device.medium.clone())
    }

    fn injected_slowdown(&self) -> f64 {
        if let Some(Fault::Slow(factor)) = self.fault {
            factor
        } else {
            1.0
        }
    }

    /// Notes that a request goes to the device, and tells when a modelled drive would be done.
    pub fn send(&mut self, now: Duration, offset: u64, bytes: u64) -> Duration {
        if self.at_device == 0 {
            self.active_at = now;
        }
        self.at_device += 1;
        let slowdown = self.injected_slowdown();
        self.mechanism
            .as_mut()
            .filter(|_| bytes > 0)
            .map_or(now, |mechanism| {
                mechanism.serve(now, offset, bytes, slowdown)
            })
    }

    /// When a request whose real I/O ended `now` counts as ended.
    pub fn release_time(
        &self,
        now: Duration,
        sent_at: Duration,
        modelled_end: Duration,
    ) -> Duration {
        match (self.fault, &self.mechanism) {
            (Some(Fault::Hang), _) => Duration::MAX,
            (_, Some(_)) => modelled_end,
            (_, None) => sent_at + (now - sent_at).mul_f64(self.injected_slowdown()),
        }
    }

    /// Counts an ended request. Gives how far the head moved, and the time spent on it alone.
    pub fn account(
        &mut self,
        now: Duration,
        ticket: &Ticket,
        action: &Action,
        succeeded: bool,
        drive: &Drive,
    ) -> (u64, Duration) {
        let alone = now.saturating_sub(self.active_at.max(ticket.sent_at));
        (self.active_at, self.at_device) = (now, self.at_device - 1);
        let busy = &mut self.status.busy;
        *match ticket.purpose {
            Purpose::Reading => &mut busy.viewers,
            Purpose::Loading | Purpose::Commit | Purpose::Calibration => &mut busy.loading,
            Purpose::Rebuild => &mut busy.rebuild,
            Purpose::Scrub | Purpose::Probe => &mut busy.scrub,
        } += alone.as_secs_f64();
        self.status.io_errors_total += u64::from(!succeeded);
        let (bytes, write, hung) = (
            action.bytes(),
            matches!(action, Action::Write(_)),
            std::mem::take(&mut self.hanging),
        );
        if !succeeded || bytes == 0 {
            return (0, alone);
        }

        // A hard drive works on one request at a time, so until its turn the next one only waits.
        let service = if drive.model.is_mechanical() {
            alone
        } else {
            now - ticket.sent_at
        };
        self.service_time
            .saturating_record(service.as_micros() as u64);
        self.queue_time
            .saturating_record((now - ticket.queued_at - service).as_micros() as u64);
        let status = &mut self.status;
        let (requests, moved) = if write {
            (&mut status.writes_total, &mut status.written_bytes_total)
        } else {
            (&mut status.reads_total, &mut status.read_bytes_total)
        };
        (*requests, *moved) = (*requests + 1, *moved + bytes);
        status.seeks_total += u64::from(ticket.offset != self.head);
        // Calibration is of reads, and a hang says nothing of the speed afterwards.
        if !write && !hung && ticket.purpose != Purpose::Calibration {
            self.pace.taken += alone;
            self.pace.expected += drive.expected(self.head, ticket.offset, bytes);
            self.pace.requests += 1;
        }
        if self.trace.len() == TRACE_LENGTH {
            self.trace.pop_front();
        }
        self.trace.push_back(filled!(HeadMove {
            at_s: now.as_secs_f64(),
            service_s: alone.as_secs_f64(),
            offset: ticket.offset,
            bytes,
            write,
        }));
        (
            std::mem::replace(&mut self.head, ticket.offset + bytes).abs_diff(ticket.offset),
            alone,
        )
    }
}
