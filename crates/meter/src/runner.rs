//! Runs flows at the same time, on one ring.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use rose_array::meter::{Driver, Transfer};
use rose_array::{Error, ErrorKind, Result};

use crate::constants::{LOG_INTERVAL, STOP_CHECK_INTERVAL};
use crate::flow::{Flow, Measurement, Timing};
use crate::interval_log::IntervalLog;
use crate::progress::SharedProgress;

/// A request that is under way.
struct SentRequest {
    flow_index: usize,
    transfer: Transfer,
    /// When it was sent, or was due.
    since: Instant,
}

pub struct Runner<'a> {
    driver: Driver,
    log: Option<IntervalLog>,
    progress: &'a SharedProgress,
    /// Tags count on from run to run, so that a late answer is not taken for a new request's.
    last_tag: u64,
}

impl<'a> Runner<'a> {
    pub fn new(driver: Driver, log: Option<IntervalLog>, progress: &'a SharedProgress) -> Self {
        Self {
            driver,
            log,
            progress,
            last_tag: 0,
        }
    }

    /// Gives each flow's measurement, or its device's failure.
    pub fn run(
        &mut self,
        mut flows: Vec<Flow<'_>>,
        timing: Timing,
    ) -> Result<Vec<Result<Measurement>>> {
        let began = Instant::now();
        let mut sent = HashMap::new();
        for flow in &mut flows {
            flow.begin(timing, began);
        }
        while flows.iter_mut().any(Flow::is_busy) {
            if self.progress.is_stopped() {
                return Err(Error::new(ErrorKind::Cancelled, "interrupted"));
            }
            let mut longest_wait = STOP_CHECK_INTERVAL;
            for (index, flow) in flows.iter_mut().enumerate() {
                if let Some(until_due) = self.send(index, flow, &mut sent)? {
                    longest_wait = longest_wait.min(until_due);
                }
            }
            let completions = self.driver.wait(longest_wait);
            let now = Instant::now();
            for completion in completions {
                // One that is not known is of a device that failed in an earlier run.
                let Some(request) = sent.remove(&completion.tag) else {
                    continue;
                };
                let flow = &mut flows[request.flow_index];
                flow.note_ended(now);
                let (verb, offset, bytes) = match request.transfer {
                    Transfer::Read { offset, bytes } => ("read", offset, bytes),
                    Transfer::Write { offset, bytes } => ("write", offset, bytes),
                    Transfer::Flush => ("flush", 0, 0),
                };
                match completion.result {
                    Ok(()) => flow.count(timing, began, request.since..now, bytes),
                    Err(error) => flow.fail(format!("failed a {verb} at byte {offset}: {error}")),
                }
            }
            for flow in &mut flows {
                flow.fail_if_silent(now);
                self.log(flow, now, LOG_INTERVAL)?;
            }
        }
        for flow in &mut flows {
            self.log(flow, flow.changed_at(), Duration::ZERO)?;
        }
        Ok(flows.into_iter().map(Flow::outcome).collect())
    }

    /// Fills the flow's depth. If its next request is not due yet, tells how long it is until then.
    fn send(
        &mut self,
        flow_index: usize,
        flow: &mut Flow<'_>,
        sent: &mut HashMap<u64, SentRequest>,
    ) -> Result<Option<Duration>> {
        while let Some(request) = flow.next_request() {
            let now = Instant::now();
            let due = request.due.unwrap_or(now);
            if due > now {
                return Ok(Some(due - now));
            }
            self.last_tag += 1;
            self.driver
                .start(flow.target, request.transfer, self.last_tag)
                .map_err(|error| {
                    Error::new(ErrorKind::Io, format!("{error}; measure fewer devices"))
                })?;
            let request = SentRequest {
                flow_index,
                transfer: request.transfer,
                since: due,
            };
            sent.insert(self.last_tag, request);
            flow.note_sent(now);
        }
        Ok(None)
    }

    /// Logs the flow's latencies, if they have gathered for at least `least`.
    fn log(&mut self, flow: &mut Flow<'_>, now: Instant, least: Duration) -> Result<()> {
        if let Some(interval) = flow.take_unlogged(now, least)
            && let Some(log) = &mut self.log
        {
            log.add(&flow.log_name, &interval, now)?;
        }
        Ok(())
    }
}
