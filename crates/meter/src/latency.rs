//! Times of requests: their summary, and the interval log.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::time::{Duration, Instant, SystemTime};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use serde::Serialize;

const LONGEST: Duration = Duration::from_secs(3600);
const NANOS_A_MILLI: f64 = 1e6;
/// The steps in the histogram of a summary to each doubling of time.
const STEPS_A_DOUBLING: f64 = 2.0;

/// Times in nanoseconds, to 1%.
#[derive(Clone, Debug)]
pub struct Times(Histogram<u64>);

impl Default for Times {
    fn default() -> Self {
        Self(
            Histogram::new_with_max(LONGEST.as_nanos() as u64, 2)
                .expect("the bounds are constants"),
        )
    }
}

impl Times {
    pub fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_nanos() as u64);
    }

    pub fn count(&self) -> u64 {
        self.0.len()
    }

    pub fn summary(&self) -> Latency {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / NANOS_A_MILLI;
        let step_of = |nanos: u64| ((nanos.max(1) as f64).log2() * STEPS_A_DOUBLING).ceil() as i32;
        let first = step_of(self.0.highest_equivalent(self.0.min()));
        let bound = |step| (f64::from(step) / STEPS_A_DOUBLING).exp2() / NANOS_A_MILLI;
        let mut histogram =
            Vec::from_iter((first..=step_of(self.0.max())).map(|it| (bound(it), 0)));
        for bucket in self.0.iter_recorded() {
            let index = step_of(bucket.value_iterated_to()) - first;
            histogram[index as usize].1 += bucket.count_at_value();
        }
        Latency {
            count: self.count(),
            mean_ms: self.0.mean() / NANOS_A_MILLI,
            p50_ms: at(0.5),
            p90_ms: at(0.9),
            p99_ms: at(0.99),
            p999_ms: at(0.999),
            max_ms: at(1.0),
            histogram,
        }
    }
}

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

/// An HdrHistogram interval log.
pub struct Log {
    file: BufWriter<File>,
    began: Instant,
}

impl Log {
    pub fn begin(file: File, paths: impl Iterator<Item = String>) -> io::Result<Self> {
        let (mut file, now) = (BufWriter::new(file), SystemTime::now());
        let mut header = IntervalLogWriterBuilder::new();
        header.add_comment("[Histogram log format version 1.3]");
        header.add_comment("Values are in nanoseconds.");
        for (index, path) in paths.enumerate() {
            header.add_comment(&format!("d{index} is {path:?}"));
        }
        header.with_start_time(now).with_base_time(now);
        header.begin_log_with(&mut file, &mut V2DeflateSerializer::new())?;
        Ok(Self {
            file,
            began: Instant::now(),
        })
    }

    pub fn add(&mut self, tag: &str, interval: Range<Instant>, times: &Times) -> io::Result<()> {
        let (start, length) = (interval.start - self.began, interval.end - interval.start);
        IntervalLogWriterBuilder::new()
            .begin_log_with(&mut self.file, &mut V2DeflateSerializer::new())?
            .write_histogram(&times.0, start, length, Tag::new(tag))
            .map_err(io::Error::other)?;
        self.file.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_keeps_every_time_and_its_percentiles() {
        let mut times = Times::default();
        (1..=1000).for_each(|tenths| times.record(Duration::from_micros(tenths * 100)));
        let summary = times.summary();
        for (found, expected) in [(summary.p50_ms, 50.0), (summary.p99_ms, 99.0)] {
            assert!((found / expected - 1.0).abs() < 0.01, "{found}");
        }
        assert_eq!(summary.histogram.iter().map(|it| it.1).sum::<u64>(), 1000);
        assert!(summary.histogram.last().unwrap().0 >= summary.max_ms);
        assert_eq!(Times::default().summary().max_ms, 0.0);
    }
}
