//! Finding by trial how many paced streams the devices keep up with.
//!
//! Streams are spread evenly, as an array spreads them. At the start of each period every device
//! has some rows due, at random places, which it reads in one sweep before the period ends.

use std::time::{Duration, Instant};

use rose_array::meter::Transfer;
use rose_array::{ByteRate, Result};
use rose_layout::rose;

use crate::constants::{
    LEAST_PERIOD_USED, LONGEST_TRIAL_PERIOD, MOST_TRIALS, PERIODS_PER_TRIAL, SEARCH_PRECISION,
    TRIAL_AIM, TRIAL_DEPTH, TRIAL_PERIOD, TRIAL_UNIT_BYTES, WIDEST_GROUP,
};
use crate::device::Device;
use crate::flow::{Request, Timing};
use crate::latency::Latency;
use crate::offsets;
use crate::progress::SharedProgress;
use crate::report::{Confirmation, Trial};
use crate::runner::Runner;

/// The most streams that kept up, and the fewest that did not.
#[derive(Debug)]
struct Search {
    passed: u64,
    failed: u64,
}

impl Search {
    /// The next number to try after a trial whose worst read took the share `used` of its period.
    fn next(&mut self, tried: u64, used: f64) -> Option<u64> {
        if used <= 1.0 {
            self.passed = tried;
        } else {
            self.failed = tried;
        }
        let would_fill_the_period = tried as f64 / used.max(LEAST_PERIOD_USED);
        let guess = (would_fill_the_period * TRIAL_AIM) as u64;
        let guess = guess.min(self.failed - 1).max(1);
        let is_worth_trying =
            guess > self.passed + self.passed / SEARCH_PRECISION && guess < self.failed;
        is_worth_trying.then_some(guess)
    }
}

pub fn run(
    runner: &mut Runner<'_>,
    progress: &SharedProgress,
    devices: &[Device<'_>],
    rate: ByteRate,
    predicted: u64,
) -> Result<()> {
    let mut search = Search {
        passed: 0,
        failed: u64::MAX,
    };
    let mut confirmation = Confirmation::default();
    let mut streams = predicted.max(1);
    for _ in 0..MOST_TRIALS {
        progress.lock().step = format!("pacing {streams} streams");
        let load = TrialLoad::new(devices, rate, streams);
        let Some(latency) = worst_latency(runner, progress, devices, load)? else {
            break;
        };
        let period_s = load.period.as_secs_f64();
        let used = latency.max_ms / 1e3 / period_s;
        let next = search.next(streams, used);
        confirmation.streams = search.passed;
        confirmation.trials.push(Trial {
            streams,
            request_bytes: load.read_bytes,
            period_s,
            on_time: used <= 1.0,
            latency,
        });
        progress.lock().report.confirmation = Some(confirmation.clone());
        let Some(next) = next else { break };
        streams = next;
    }
    Ok(())
}

/// What each device must read in each period, for the array to carry `streams`.
#[derive(Clone, Copy)]
struct TrialLoad {
    streams: u64,
    reads: u64,
    read_bytes: u64,
    period: Duration,
}

impl TrialLoad {
    fn new(devices: &[Device<'_>], rate: ByteRate, streams: u64) -> Self {
        let demand = ByteRate((rate.0.saturating_mul(streams) / devices.len() as u64).max(1));
        let mut row_bytes = rose::row_bytes(Some(rate), devices.len().min(WIDEST_GROUP));
        row_bytes = row_bytes.min(demand.bytes_in(LONGEST_TRIAL_PERIOD));
        for device in devices {
            // A read needs at least two places to fall on.
            row_bytes = row_bytes.min(device.target.area_bytes() / 2);
        }
        let read_bytes = (row_bytes / TRIAL_UNIT_BYTES).max(1) * TRIAL_UNIT_BYTES;
        let reads = demand.bytes_in(TRIAL_PERIOD).div_ceil(read_bytes);
        let period = demand
            .time_for(reads * read_bytes)
            .min(LONGEST_TRIAL_PERIOD);
        Self {
            streams,
            reads,
            read_bytes,
            period,
        }
    }

    /// One period's reads, in the order of their offsets.
    fn sweep(self, device: Device<'_>, due: Instant) -> impl Iterator<Item = Request> {
        let bytes = self.read_bytes;
        let places = offsets::at_random(&device.target.area, bytes);
        let mut offsets: Vec<u64> = places.take(self.reads as usize).collect();
        offsets.sort_unstable();
        offsets.into_iter().map(move |offset| Request {
            transfer: Transfer::Read { offset, bytes },
            due: Some(due),
        })
    }
}

/// Runs one trial, and gives the latencies of the device with the worst. None if a device fails.
fn worst_latency(
    runner: &mut Runner<'_>,
    progress: &SharedProgress,
    devices: &[Device<'_>],
    load: TrialLoad,
) -> Result<Option<Latency>> {
    let began = Instant::now();
    let flows = devices.iter().map(|&device| {
        let requests = (0..PERIODS_PER_TRIAL)
            .flat_map(move |number| load.sweep(device, began + load.period * number));
        device.flow(&format!("paced-{}", load.streams), TRIAL_DEPTH, requests)
    });
    let outcomes = runner.run(flows.collect(), Timing::WHOLE)?;
    let mut latencies = Vec::new();
    for (device, outcome) in devices.iter().zip(outcomes) {
        match outcome {
            Ok(measured) => latencies.push(measured.latencies.summary()),
            Err(error) => {
                progress.fail_device(device.index, &error);
                return Ok(None);
            }
        }
    }
    Ok(latencies
        .into_iter()
        .max_by(|a, b| a.max_ms.total_cmp(&b.max_ms)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_under_the_limit_from_either_side() {
        for (limit, first) in [(500.0, 20), (500.0, 480), (500.0, 3000), (2.5, 1), (0.5, 1)] {
            let mut search = Search {
                passed: 0,
                failed: u64::MAX,
            };
            let tries =
                std::iter::successors(Some(first), |it| search.next(*it, *it as f64 / limit));
            assert!(tries.take(100).count() <= MOST_TRIALS);
            let found = search.passed as f64;
            assert!(
                found <= limit && found >= (limit * 0.97_f64).floor(),
                "{search:?}"
            );
        }
    }
}
