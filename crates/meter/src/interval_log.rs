//! The log of latencies, in HdrHistogram's interval format.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::time::{Instant, SystemTime};

use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use rose_array::{Error, ErrorKind, Result};

use crate::latency::LatencyHistogram;

/// The latencies that make one line of the log.
pub struct Interval {
    pub start: Instant,
    pub latencies: LatencyHistogram,
}

impl Interval {
    pub fn starting_at(start: Instant) -> Self {
        Self {
            start,
            latencies: LatencyHistogram::default(),
        }
    }
}

pub struct IntervalLog {
    file: BufWriter<File>,
    began: Instant,
}

impl IntervalLog {
    /// Writes the header, which says what path each device's number stands for.
    pub fn begin<'a>(file: File, paths: impl Iterator<Item = &'a str>) -> Result<Self> {
        let mut file = BufWriter::new(file);
        let now = SystemTime::now();
        let mut header = IntervalLogWriterBuilder::new();
        header.add_comment("[Histogram log format version 1.3]");
        header.add_comment("Values are in nanoseconds.");
        for (index, path) in paths.enumerate() {
            header.add_comment(&format!("d{index} is {path:?}"));
        }
        header.with_start_time(now).with_base_time(now);
        header
            .begin_log_with(&mut file, &mut V2DeflateSerializer::new())
            .map_err(cannot_write)?;
        Ok(Self {
            file,
            began: Instant::now(),
        })
    }

    pub fn add(&mut self, name: &str, interval: &Interval, end: Instant) -> Result<()> {
        let start = interval.start - self.began;
        let length = end - interval.start;
        IntervalLogWriterBuilder::new()
            .begin_log_with(&mut self.file, &mut V2DeflateSerializer::new())
            .map_err(cannot_write)?
            .write_histogram(
                interval.latencies.nanoseconds(),
                start,
                length,
                Tag::new(name),
            )
            .map_err(cannot_write)?;
        self.file.flush().map_err(cannot_write)
    }
}

fn cannot_write(error: impl Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write the log: {error}"))
}
