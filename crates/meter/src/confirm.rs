//! Finding by trial how many paced streams the devices keep up with.
//!
//! Streams are spread evenly, as an array spreads them. At the start of each period every device
//! has some rows due, at random places, which it reads in one sweep before the period ends.

use std::time::{Duration, Instant};

use rose_array::meter::Transfer;
use rose_array::{ByteRate, Result};
use rose_layout::rose;

use crate::flow::{self, Runner, Span};
use crate::procedure::Member;
use crate::report::{Confirmation, Trial};

const PERIOD: Duration = Duration::from_secs(2);
/// Keeps a trial short where so few streams fit that a row lasts for long.
const LONGEST_PERIOD: Duration = Duration::from_secs(8);
const PERIODS: u32 = 3;
const MOST_TRIALS: usize = 6;
const DEPTH: usize = 2;
const PIECE: u64 = 64 << 10;

/// The streams that kept up, and the fewest that did not.
#[derive(Debug)]
struct Search {
    passed: u64,
    failed: u64,
}

impl Search {
    /// The next number to try after a trial whose worst read took `used` of its period.
    fn next(&mut self, tried: u64, used: f64) -> Option<u64> {
        if used <= 1.0 {
            self.passed = tried;
        } else {
            self.failed = tried;
        }
        let guess = ((tried as f64 / used.max(0.01) * 0.99) as u64)
            .min(self.failed - 1)
            .max(1);
        // Closer than a hundredth is within the noise.
        (guess > self.passed + self.passed / 100 && guess < self.failed).then_some(guess)
    }
}

pub fn run(
    runner: &mut Runner<'_>,
    members: &[Member<'_>],
    rate: ByteRate,
    predicted: u64,
) -> Result<()> {
    let mut search = Search {
        passed: 0,
        failed: u64::MAX,
    };
    let (mut confirmation, mut next) = (Confirmation::default(), Some(predicted.max(1)));
    while let Some(streams) = next.filter(|_| confirmation.trials.len() < MOST_TRIALS) {
        runner.shared.progress().step = format!("pacing {streams} streams");
        let Some(trial) = trial(runner, members, rate, streams)? else {
            break;
        };
        next = search.next(streams, trial.latency.max_ms / 1e3 / trial.period_s);
        confirmation.streams = search.passed;
        confirmation.trials.push(trial);
        runner.shared.progress().report.confirmation = Some(confirmation.clone());
    }
    Ok(())
}

/// The latencies are those of the device with the worst. None if a device fails.
fn trial(
    runner: &mut Runner<'_>,
    members: &[Member<'_>],
    rate: ByteRate,
    streams: u64,
) -> Result<Option<Trial>> {
    let demand = ByteRate((rate.0.saturating_mul(streams) / members.len() as u64).max(1));
    let sizes = members.iter().map(|member| member.target.area_bytes() / 2);
    let row = sizes.fold(rose::row_bytes(Some(rate), members.len().min(9)), u64::min);
    let bytes = (row.min(demand.bytes_in(LONGEST_PERIOD)) / PIECE).max(1) * PIECE;
    let rows = demand.bytes_in(PERIOD).div_ceil(bytes);
    let period = demand.time_for(rows * bytes).min(LONGEST_PERIOD);
    let began = Instant::now();
    let flows = members.iter().map(|member| {
        let sweeps = (0..PERIODS).flat_map(move |sweep| {
            let places = flow::at_random(&member.target.area, bytes);
            let mut offsets = Vec::from_iter(places.take(rows as usize));
            offsets.sort_unstable();
            let due = Some(began + period * sweep);
            offsets
                .into_iter()
                .map(move |offset| (Transfer::Read { offset, bytes }, due))
        });
        member.flow(&format!("paced-{streams}"), DEPTH, sweeps)
    });
    let mut latencies = Vec::new();
    for (member, outcome) in members
        .iter()
        .zip(runner.run(flows.collect(), Span::WHOLE)?)
    {
        match outcome {
            Ok(tally) => latencies.push(tally.latencies.summary()),
            Err(error) => {
                let devices = &mut runner.shared.progress().report.devices;
                devices[member.index].failure = Some(error.to_string());
                return Ok(None);
            }
        }
    }
    let worst = latencies
        .into_iter()
        .max_by(|a, b| a.max_ms.total_cmp(&b.max_ms));
    Ok(worst.map(|latency| Trial {
        streams,
        request_bytes: bytes,
        period_s: period.as_secs_f64(),
        on_time: latency.max_ms / 1e3 / period.as_secs_f64() <= 1.0,
        latency,
    }))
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
