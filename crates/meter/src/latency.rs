//! The times that requests take, and their summary.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use crate::constants::{BUCKETS_PER_DOUBLING, LATENCY_DIGITS, LONGEST_LATENCY};

const NANOS_PER_MILLI: f64 = 1e6;

/// Times in nanoseconds.
#[derive(Clone, Debug)]
pub struct LatencyHistogram(Histogram<u64>);

impl Default for LatencyHistogram {
    fn default() -> Self {
        let histogram = Histogram::new_with_max(LONGEST_LATENCY.as_nanos() as u64, LATENCY_DIGITS);
        Self(histogram.expect("the bounds are constants"))
    }
}

impl LatencyHistogram {
    pub fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_nanos() as u64);
    }

    pub fn count(&self) -> u64 {
        self.0.len()
    }

    pub fn nanoseconds(&self) -> &Histogram<u64> {
        &self.0
    }

    /// Each bucket's upper bound in milliseconds and its count, with no gaps.
    fn coarse_buckets(&self) -> Vec<(f64, u64)> {
        let number_of =
            |nanos: u64| ((nanos.max(1) as f64).log2() * BUCKETS_PER_DOUBLING).ceil() as i32;
        let bound_ms = |number| (f64::from(number) / BUCKETS_PER_DOUBLING).exp2() / NANOS_PER_MILLI;
        let first = number_of(self.0.highest_equivalent(self.0.min()));
        let last = number_of(self.0.max());
        let mut buckets: Vec<_> = (first..=last).map(|number| (bound_ms(number), 0)).collect();
        for fine in self.0.iter_recorded() {
            let index = number_of(fine.value_iterated_to()) - first;
            let (_, count) = &mut buckets[index as usize];
            *count += fine.count_at_value();
        }
        buckets
    }

    pub fn summary(&self) -> Latency {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / NANOS_PER_MILLI;
        Latency {
            count: self.count(),
            mean_ms: self.0.mean() / NANOS_PER_MILLI,
            p50_ms: at(0.5),
            p90_ms: at(0.9),
            p99_ms: at(0.99),
            p999_ms: at(0.999),
            max_ms: at(1.0),
            histogram: self.coarse_buckets(),
        }
    }
}

/// A summary of the times that requests took, in milliseconds.
#[derive(Clone, Debug, Serialize)]
pub struct Latency {
    pub count: u64,
    pub mean_ms: f64,
    pub p50_ms: f64,
    pub p90_ms: f64,
    pub p99_ms: f64,
    pub p999_ms: f64,
    pub max_ms: f64,
    /// Each bucket's upper bound in milliseconds and its count, with no gaps.
    pub histogram: Vec<(f64, u64)>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_keeps_every_time_and_its_percentiles() {
        let mut times = LatencyHistogram::default();
        for tenths in 1..=1000 {
            times.record(Duration::from_micros(tenths * 100));
        }
        let summary = times.summary();
        for (found, expected) in [(summary.p50_ms, 50.0), (summary.p99_ms, 99.0)] {
            assert!((found / expected - 1.0).abs() < 0.01, "{found}");
        }
        assert_eq!(summary.histogram.iter().map(|it| it.1).sum::<u64>(), 1000);
        assert!(summary.histogram.last().unwrap().0 >= summary.max_ms);
        assert_eq!(LatencyHistogram::default().summary().max_ms, 0.0);
    }
}
