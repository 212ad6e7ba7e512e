//! Flows of requests, kept at a depth and timed.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use rose_array::meter::{Driver, Target, Transfer};
use rose_array::{ByteRate, Error, ErrorKind, Result};

use crate::Shared;
use crate::latency::{Log, Times};

const GLANCE: Duration = Duration::from_millis(50);
/// A device that is silent for this long has failed.
const DEAD: Duration = Duration::from_secs(30);
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// A request, and for a paced one the time at which it is due.
pub type Request = (Transfer, Option<Instant>);

/// How long a flow lasts, unless its requests run out first.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    /// Requests that end within this time, and the first that ends after it, are not counted.
    pub warm_up: Option<Duration>,
    pub time: Duration,
    /// It goes on until so many are counted, but for no more than `longest`.
    pub least_requests: u64,
    pub longest: Duration,
}

impl Span {
    /// Every request is counted.
    pub const WHOLE: Self = Self {
        warm_up: None,
        time: Duration::MAX,
        least_requests: 0,
        longest: Duration::MAX,
    };

    /// About `time` in all, the first eighth being warm-up.
    pub fn of(time: Duration, least_requests: u64) -> Self {
        let warm_up = (time / 8).min(Duration::from_secs(1));
        Self {
            warm_up: Some(warm_up),
            time: time - warm_up,
            least_requests,
            longest: time.max(Duration::from_secs(3)),
        }
    }
}

/// What a flow did while it was counted.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub bytes: u64,
    pub time: Duration,
    /// From the sending of each request, or from when it was due.
    pub latencies: Times,
    /// The time that requests were under way, added up.
    under_way: Duration,
}

impl Tally {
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

/// One device's requests.
pub struct Flow<'a> {
    target: &'a Target,
    /// Its name in the log.
    tag: String,
    depth: usize,
    requests: std::iter::Peekable<Box<dyn Iterator<Item = Request> + 'a>>,
    in_flight: usize,
    /// When it last sent or ended a request.
    changed_at: Instant,
    /// When it last ended a request, or was last idle.
    heard_at: Instant,
    counted_from: Option<Instant>,
    is_counted_out: bool,
    tally: Tally,
    /// The latencies that are not in the log yet, and since when.
    unlogged: Option<(Instant, Times)>,
    failure: Option<Error>,
}

impl<'a> Flow<'a> {
    pub fn new(
        target: &'a Target,
        tag: String,
        depth: usize,
        requests: impl Iterator<Item = Request> + 'a,
    ) -> Self {
        let requests: Box<dyn Iterator<Item = Request>> = Box::new(requests);
        Self {
            target,
            tag,
            depth,
            requests: requests.peekable(),
            in_flight: 0,
            changed_at: Instant::now(),
            heard_at: Instant::now(),
            counted_from: None,
            is_counted_out: false,
            tally: Tally::default(),
            unlogged: None,
            failure: None,
        }
    }

    fn fail(&mut self, what: String) {
        let message = format!(
            "{:?} {what}; check the drive and its cable",
            self.target.path()
        );
        self.failure
            .get_or_insert(Error::new(ErrorKind::Io, message));
    }

    fn is_sending(&mut self) -> bool {
        self.failure.is_none() && !self.is_counted_out && self.requests.peek().is_some()
    }

    fn note_depth(&mut self, now: Instant, in_flight: usize) {
        if self.counted_from.is_some() && !self.is_counted_out {
            self.tally.under_way += (now - self.changed_at) * self.in_flight as u32;
        }
        if in_flight < self.in_flight || self.in_flight == 0 {
            self.heard_at = now;
        }
        (self.changed_at, self.in_flight) = (now, in_flight);
    }

    /// The counted time runs from one completion to another, so no part of a request is lost.
    fn count(&mut self, span: Span, began: Instant, request: Range<Instant>, bytes: u64) {
        let (now, latency) = (request.end, request.end - request.start);
        let Some(from) = self.counted_from else {
            self.counted_from = (Some(now - began) >= span.warm_up).then_some(now);
            return;
        };
        // Those that ended together with the one that began or ended the count belong with it.
        if now == from || (self.is_counted_out && now > from + self.tally.time) {
            return;
        }
        let tally = &mut self.tally;
        tally.latencies.record(latency);
        (tally.bytes, tally.time) = (tally.bytes + bytes, now - from);
        let enough = tally.latencies.count() >= span.least_requests || tally.time >= span.longest;
        self.is_counted_out = tally.time >= span.time && enough;
        let unlogged = self.unlogged.get_or_insert_with(|| (now, Times::default()));
        unlogged.1.record(latency);
    }
}

/// A request that is under way.
struct Flight {
    flow: usize,
    transfer: Transfer,
    since: Instant,
}

/// Runs flows on one ring.
pub struct Runner<'a> {
    pub driver: Driver,
    pub log: Option<Log>,
    pub shared: &'a Shared,
    pub last_tag: u64,
}

impl Runner<'_> {
    /// Runs the flows at the same time. Each gives its tally or its device's failure.
    pub fn run(&mut self, mut flows: Vec<Flow<'_>>, span: Span) -> Result<Vec<Result<Tally>>> {
        let (began, mut flights) = (Instant::now(), HashMap::new());
        for flow in flows.iter_mut().filter(|_| span.warm_up.is_none()) {
            (flow.counted_from, flow.changed_at) = (Some(began), began);
        }
        let is_busy = |flow: &mut Flow<'_>| {
            flow.is_sending() || (flow.in_flight > 0 && flow.failure.is_none())
        };
        while flows.iter_mut().any(is_busy) {
            if self.shared.is_stopped() {
                return Err(Error::new(ErrorKind::Cancelled, "interrupted"));
            }
            let mut patience = GLANCE;
            for (index, flow) in flows.iter_mut().enumerate() {
                patience = patience.min(self.send(index, flow, &mut flights)?);
            }
            let ended = self.driver.wait(patience);
            let now = Instant::now();
            for ended in ended {
                // One that is not known is of a device that failed in an earlier run.
                let Some(flight) = flights.remove(&ended.tag) else {
                    continue;
                };
                let flow = &mut flows[flight.flow];
                flow.note_depth(now, flow.in_flight - 1);
                let (verb, offset, bytes) = match flight.transfer {
                    Transfer::Read { offset, bytes } => ("read", offset, bytes),
                    Transfer::Write { offset, bytes } => ("write", offset, bytes),
                    Transfer::Flush => ("flush", 0, 0),
                };
                match ended.result {
                    Ok(()) => flow.count(span, began, flight.since..now, bytes),
                    Err(error) => flow.fail(format!("failed a {verb} at byte {offset}: {error}")),
                }
            }
            for flow in &mut flows {
                if flow.in_flight > 0 && now - flow.heard_at > DEAD {
                    flow.fail(format!("gave no answer for {} s", DEAD.as_secs()));
                }
                self.log(flow, now, LOG_INTERVAL)?;
            }
        }
        for flow in &mut flows {
            self.log(flow, flow.changed_at, Duration::ZERO)?;
        }
        let outcome = |flow: Flow<'_>| flow.failure.map_or(Ok(flow.tally), Err);
        Ok(flows.into_iter().map(outcome).collect())
    }

    /// Fills the flow's depth, and tells how long it is until its next request is due.
    fn send(
        &mut self,
        index: usize,
        flow: &mut Flow<'_>,
        flights: &mut HashMap<u64, Flight>,
    ) -> Result<Duration> {
        while flow.in_flight < flow.depth && flow.is_sending() {
            let now = Instant::now();
            let Some((transfer, due)) = flow.requests.next_if(|(_, due)| *due <= Some(now)) else {
                let due = flow.requests.peek().and_then(|request| request.1);
                return Ok(due.map_or(GLANCE, |due| due - now));
            };
            self.last_tag += 1;
            self.driver
                .start(flow.target, transfer, self.last_tag)
                .map_err(|error| {
                    Error::new(ErrorKind::Io, format!("{error}; measure fewer devices"))
                })?;
            let flight = Flight {
                flow: index,
                transfer,
                since: due.unwrap_or(now),
            };
            flights.insert(self.last_tag, flight);
            flow.note_depth(now, flow.in_flight + 1);
        }
        Ok(GLANCE)
    }

    fn log(&mut self, flow: &mut Flow<'_>, now: Instant, interval: Duration) -> Result<()> {
        let ripe = flow.unlogged.take_if(|(since, _)| now - *since >= interval);
        match (&mut self.log, ripe) {
            (Some(log), Some((since, times))) => {
                log.add(&flow.tag, since..now, &times).map_err(log_failed)
            }
            _ => Ok(()),
        }
    }
}

pub fn log_failed(error: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write the log: {error}"))
}

/// The offsets of requests of `bytes` in sequence from `from`, going round `area` for ever.
pub fn in_sequence(area: &Range<u64>, from: u64, bytes: u64) -> impl Iterator<Item = u64> + use<> {
    let (start, places) = (area.start, (area.end - area.start) / bytes);
    ((from - start) / bytes..).map(move |place| start + place % places * bytes)
}

/// The offsets of requests of `bytes` anywhere in `area`.
pub fn at_random(area: &Range<u64>, bytes: u64) -> impl Iterator<Item = u64> + use<> {
    let (start, places) = (area.start, (area.end - area.start) / bytes);
    std::iter::repeat_with(move || start + fastrand::u64(..places) * bytes)
}

/// Offsets of sectors, each `distance` of the area from the one before. That is at most a half.
pub fn apart(area: &Range<u64>, sector: u64, distance: f64) -> impl Iterator<Item = u64> + use<> {
    let (start, places) = (area.start, (area.end - area.start) / sector);
    let mut place = fastrand::u64(..places);
    std::iter::repeat_with(move || {
        // Never quite the same, so that no sector comes twice and no rotation is favoured.
        let step = (places as f64 * distance * (0.9 + fastrand::f64() / 10.0)) as u64;
        let step = step.max(2);
        place = match place + step < places && (place < step || fastrand::bool()) {
            true => place + step,
            false => place - step,
        };
        start + place * sector
    })
}

/// Reads that are sent as soon as there is room.
pub fn reads(offsets: impl Iterator<Item = u64>, bytes: u64) -> impl Iterator<Item = Request> {
    offsets.map(move |offset| (Transfer::Read { offset, bytes }, None))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pattern_stays_inside_its_area() {
        fastrand::seed(1);
        let area = 3 << 20..8 << 20;
        let patterns: [(u64, Box<dyn Iterator<Item = u64>>); 4] = [
            (2 << 20, Box::new(in_sequence(&area, 7 << 20, 2 << 20))),
            (2 << 20, Box::new(at_random(&area, 2 << 20))),
            (4096, Box::new(apart(&area, 4096, 0.5))),
            (4096, Box::new(apart(&area, 4096, 0.0001))),
        ];
        for (bytes, offsets) in patterns {
            assert!(
                offsets
                    .take(10_000)
                    .all(|at| at >= area.start && at + bytes <= area.end)
            );
        }
    }

    #[test]
    fn seeks_are_as_long_as_was_asked() {
        let offsets = Vec::from_iter(apart(&(0..1 << 40), 4096, 0.25).take(100));
        let share = |pair: &[u64]| pair[0].abs_diff(pair[1]) as f64 / (1_u64 << 40) as f64;
        assert!(
            offsets
                .windows(2)
                .map(share)
                .all(|share| (0.22..=0.25).contains(&share))
        );
    }
}
