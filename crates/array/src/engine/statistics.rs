//! What one disk has done since the array was opened.

use std::collections::VecDeque;
use std::time::Duration;

use hdrhistogram::Histogram;
use rose_status::snapshot::{DiskStatus, HeadMove, Latencies};
use rose_units::{DiskOffset, Moment};

use super::Purpose;
use crate::base::tuning::{LONGEST_LATENCY, TRACE_LENGTH};

/// A read or write that succeeded.
pub(super) struct Transfer {
    pub offset: DiskOffset,
    pub bytes: u64,
    pub is_write: bool,
    pub has_sought: bool,
    pub ended_at: Moment,
    /// From when it was queued.
    pub total: Duration,
    /// The part of that at the device.
    pub service: Duration,
    /// The part of that in which the device worked on nothing else.
    pub alone: Duration,
}

pub(super) struct Statistics {
    /// Only its counters are kept.
    counters: DiskStatus,
    queue_us: Histogram<u64>,
    service_us: Histogram<u64>,
    trace: VecDeque<HeadMove>,
}

impl Statistics {
    pub fn new() -> Self {
        // One significant digit makes the buckets of `Latencies`.
        let histogram = Histogram::new_with_max(LONGEST_LATENCY.as_micros() as u64, 1)
            .expect("the bounds are constants");
        Self {
            counters: DiskStatus::default(),
            queue_us: histogram.clone(),
            service_us: histogram,
            trace: VecDeque::new(),
        }
    }

    pub fn count_busy_time(&mut self, purpose: Purpose, time: Duration) {
        let busy = &mut self.counters.busy;
        let seconds = match purpose {
            Purpose::Reading => &mut busy.viewers,
            Purpose::Loading | Purpose::Commit | Purpose::Calibration => &mut busy.loading,
            Purpose::Rebuild => &mut busy.rebuild,
            Purpose::Scrub | Purpose::Probe => &mut busy.scrub,
        };
        *seconds += time.as_secs_f64();
    }

    pub fn count_io_error(&mut self) {
        self.counters.io_errors_total += 1;
    }

    pub fn count_wrong_blocks(&mut self, blocks: u64) {
        self.counters.checksum_errors_total += blocks;
    }

    pub fn count_repairs(&mut self, blocks: u64) {
        self.counters.repaired_total += blocks;
    }

    pub fn count_transfer(&mut self, transfer: &Transfer) {
        let queued = transfer.total.saturating_sub(transfer.service);
        self.queue_us.saturating_record(queued.as_micros() as u64);
        self.service_us
            .saturating_record(transfer.service.as_micros() as u64);
        if transfer.is_write {
            self.counters.writes_total += 1;
            self.counters.written_bytes_total += transfer.bytes;
        } else {
            self.counters.reads_total += 1;
            self.counters.read_bytes_total += transfer.bytes;
        }
        if transfer.has_sought {
            self.counters.seeks_total += 1;
        }
        let mut head_move = HeadMove::default();
        head_move.at_s = transfer.ended_at.as_secs_f64();
        head_move.service_s = transfer.alone.as_secs_f64();
        head_move.offset = transfer.offset.0;
        head_move.bytes = transfer.bytes;
        head_move.write = transfer.is_write;
        if self.trace.len() == TRACE_LENGTH {
            self.trace.pop_front();
        }
        self.trace.push_back(head_move);
    }

    /// A status with the counters, the histograms and the last `head_moves` requests.
    pub fn report(&self, head_moves: usize) -> DiskStatus {
        let mut status = self.counters.clone();
        status.queue_time = latencies(&self.queue_us);
        status.service_time = latencies(&self.service_us);
        let first = self.trace.len().saturating_sub(head_moves);
        status.trace = self.trace.range(first..).copied().collect();
        status
    }
}

fn latencies(histogram: &Histogram<u64>) -> Latencies {
    let mut latencies = Latencies::default();
    for bucket in histogram.iter_recorded() {
        let bound = bucket.value_iterated_to();
        latencies.buckets.push((bound, bucket.count_at_value()));
    }
    latencies
}
