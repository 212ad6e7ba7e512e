//! A flow: one device's requests, kept at a depth and timed.

use std::iter::Peekable;
use std::ops::Range;
use std::time::{Duration, Instant};

use rose_array::meter::{Target, Transfer};
use rose_array::{ByteRate, Error, ErrorKind, Result};

use crate::constants::{LONGEST_SILENCE, LONGEST_STRETCHED_STEP, LONGEST_WARM_UP, WARM_UP_DIVISOR};
use crate::interval_log::Interval;
use crate::latency::LatencyHistogram;

#[derive(Clone, Copy)]
pub struct Request {
    pub transfer: Transfer,
    /// A paced request is not sent before this, and its latency counts from here.
    pub due: Option<Instant>,
}

impl Request {
    /// One that is sent as soon as there is room.
    pub fn at_once(transfer: Transfer) -> Self {
        Self {
            transfer,
            due: None,
        }
    }
}

/// Reads of `bytes` that are sent as soon as there is room.
pub fn reads(offsets: impl Iterator<Item = u64>, bytes: u64) -> impl Iterator<Item = Request> {
    offsets.map(move |offset| Request::at_once(Transfer::Read { offset, bytes }))
}

/// How long a flow is counted, unless its requests run out first.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// Requests that end within this time, and the first that ends after it, are not counted.
    warm_up: Option<Duration>,
    time: Duration,
    /// It goes on until so many are counted, but for no more than `longest`.
    least_requests: u64,
    longest: Duration,
}

impl Timing {
    /// Every request is counted.
    pub const WHOLE: Self = Self {
        warm_up: None,
        time: Duration::MAX,
        least_requests: 0,
        longest: Duration::MAX,
    };

    /// About `time` in all, warm-up included.
    pub fn of(time: Duration, least_requests: u64) -> Self {
        let warm_up = (time / WARM_UP_DIVISOR).min(LONGEST_WARM_UP);
        Self {
            warm_up: Some(warm_up),
            time: time - warm_up,
            least_requests,
            longest: time.max(LONGEST_STRETCHED_STEP),
        }
    }

    fn is_met_by(self, measured: &Measurement) -> bool {
        let has_enough = measured.latencies.count() >= self.least_requests;
        measured.time >= self.time && (has_enough || measured.time >= self.longest)
    }
}

/// What a flow did while it was counted.
#[derive(Clone, Debug, Default)]
pub struct Measurement {
    pub bytes: u64,
    pub time: Duration,
    /// From the sending of each request, or from when it was due.
    pub latencies: LatencyHistogram,
    /// The time that requests were under way, added up.
    under_way: Duration,
}

impl Measurement {
    pub fn rate(&self) -> ByteRate {
        ByteRate::of(self.bytes, self.time)
    }

    pub fn iops(&self) -> f64 {
        self.latencies.count() as f64 / self.time.as_secs_f64()
    }

    pub fn mean_depth(&self) -> f64 {
        self.under_way.div_duration_f64(self.time)
    }
}

pub struct Flow<'a> {
    pub target: &'a Target,
    pub log_name: String,
    depth: usize,
    requests: Peekable<Box<dyn Iterator<Item = Request> + 'a>>,
    in_flight: usize,
    /// When it last sent or ended a request.
    changed_at: Instant,
    /// When it last ended a request, or was last idle.
    heard_at: Instant,
    /// Absent during the warm-up.
    counted_from: Option<Instant>,
    count_has_ended: bool,
    measured: Measurement,
    /// The latencies that are not in the log yet.
    unlogged: Option<Interval>,
    failure: Option<Error>,
}

impl<'a> Flow<'a> {
    pub fn new(
        target: &'a Target,
        log_name: String,
        depth: usize,
        requests: impl Iterator<Item = Request> + 'a,
    ) -> Self {
        let requests: Box<dyn Iterator<Item = Request>> = Box::new(requests);
        Self {
            target,
            log_name,
            depth,
            requests: requests.peekable(),
            in_flight: 0,
            changed_at: Instant::now(),
            heard_at: Instant::now(),
            counted_from: None,
            count_has_ended: false,
            measured: Measurement::default(),
            unlogged: None,
            failure: None,
        }
    }

    pub fn begin(&mut self, timing: Timing, now: Instant) {
        if timing.warm_up.is_none() {
            self.counted_from = Some(now);
            self.changed_at = now;
        }
    }

    /// Whether it has requests to send or to wait for.
    pub fn is_busy(&mut self) -> bool {
        self.has_more_to_send() || (self.in_flight > 0 && self.failure.is_none())
    }

    fn has_more_to_send(&mut self) -> bool {
        self.failure.is_none() && !self.count_has_ended && self.requests.peek().is_some()
    }

    /// The next request, if there is room for it at the device.
    pub fn next_request(&mut self) -> Option<Request> {
        if self.in_flight < self.depth && self.has_more_to_send() {
            self.requests.peek().copied()
        } else {
            None
        }
    }

    /// Notes that [`Self::next_request`] has gone to the device.
    pub fn note_sent(&mut self, now: Instant) {
        self.requests.next();
        self.set_in_flight(now, self.in_flight + 1);
    }

    /// Notes that a request has ended, well or badly.
    pub fn note_ended(&mut self, now: Instant) {
        self.set_in_flight(now, self.in_flight - 1);
    }

    fn set_in_flight(&mut self, now: Instant, in_flight: usize) {
        if self.counted_from.is_some() && !self.count_has_ended {
            self.measured.under_way += (now - self.changed_at) * self.in_flight as u32;
        }
        if in_flight < self.in_flight || self.in_flight == 0 {
            self.heard_at = now;
        }
        self.changed_at = now;
        self.in_flight = in_flight;
    }

    /// Counts a request that succeeded. The counted time runs from one completion to another, so
    /// no part of a request is lost.
    pub fn count(&mut self, timing: Timing, began: Instant, request: Range<Instant>, bytes: u64) {
        let now = request.end;
        let Some(from) = self.counted_from else {
            if timing.warm_up.is_none_or(|warm_up| now - began >= warm_up) {
                self.counted_from = Some(now);
            }
            return;
        };
        // Those that ended together with the one that began or ended the count belong with it.
        if now == from || (self.count_has_ended && now > from + self.measured.time) {
            return;
        }
        let latency = now - request.start;
        self.measured.latencies.record(latency);
        self.measured.bytes += bytes;
        self.measured.time = now - from;
        self.count_has_ended = timing.is_met_by(&self.measured);
        let unlogged = self
            .unlogged
            .get_or_insert_with(|| Interval::starting_at(now));
        unlogged.latencies.record(latency);
    }

    /// Ends the flow. Only the first failure is kept.
    pub fn fail(&mut self, what: String) {
        let path = self.target.path();
        let message = format!("{path:?} {what}; check the drive and its cable");
        self.failure
            .get_or_insert(Error::new(ErrorKind::Io, message));
    }

    pub fn fail_if_silent(&mut self, now: Instant) {
        if self.in_flight > 0 && now - self.heard_at > LONGEST_SILENCE {
            self.fail(format!(
                "gave no answer for {} s",
                LONGEST_SILENCE.as_secs()
            ));
        }
    }

    pub fn changed_at(&self) -> Instant {
        self.changed_at
    }

    /// The latencies that are not in the log yet, if they have gathered for at least `least`.
    pub fn take_unlogged(&mut self, now: Instant, least: Duration) -> Option<Interval> {
        self.unlogged
            .take_if(|interval| now - interval.start >= least)
    }

    pub fn outcome(self) -> Result<Measurement> {
        match self.failure {
            Some(error) => Err(error),
            None => Ok(self.measured),
        }
    }
}
