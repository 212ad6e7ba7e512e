//! What streams ask of one disk, and how busy that makes it.

use rose_layout::{ByteFlow, PerSecond, Seconds, Share};

use super::swing::Swing;
use super::{Claim, Test};
use crate::Drive;
use crate::constants::{LONGEST_SLACK_REQUEST, READ_TIME_CLASSES};
use crate::content::{Cut, DiskPart};

/// What rounding leaves of a sum after all its claims were taken away again.
const ROUNDING: PerSecond = PerSecond(1e-9);
/// Keeps a division finite on a disk that is never idle.
const LEAST_IDLE: Share = Share(1e-6);

/// What all streams ask of one disk at one read size, before any slowdown.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Demand {
    streams: f64,
    /// At their mean rates.
    usual: Work,
    /// What their peaks would add to that.
    excess: Work,
    swing: Swing,
    /// The transfers and the reads if every stream wanted a whole row now.
    all_rows_transfer: Seconds,
    all_rows_reads: f64,
    read_times: ReadTimes,
}

/// The part of a demand that grows with the streams' rates.
#[derive(Clone, Copy, Debug, Default)]
struct Work {
    /// The share of the time that goes on transfers.
    transfer: Share,
    reads: PerSecond,
    /// Those of them that go on where the one before ended, unless another stream came between.
    sequential_reads: PerSecond,
    /// The transfer time of a row, weighted by `transfer`.
    weighted_row_transfer: Seconds,
}

impl Work {
    fn add(&mut self, other: &Self, times: f64) {
        self.transfer += other.transfer * times;
        self.reads += other.reads * times;
        self.sequential_reads += other.sequential_reads * times;
        self.weighted_row_transfer += other.weighted_row_transfer * times;
    }
}

/// The transfer times of the streams' reads. They are counted in classes, so that the longest is
/// still known after a stream has been taken away.
#[derive(Clone, Copy, Debug, Default)]
struct ReadTimes {
    streams: [f64; READ_TIME_CLASSES],
    longest: Seconds,
}

impl ReadTimes {
    fn add(&mut self, time: Seconds, streams: f64) {
        let first_class = Seconds::from(LONGEST_SLACK_REQUEST);
        let class = (2.0 * (time / first_class).log2()).ceil() as usize;
        self.streams[class.min(READ_TIME_CLASSES - 1)] += streams;
        let highest = self.streams.iter().rposition(|count| *count > ROUNDING.0);
        self.longest = first_class * (highest.unwrap_or(0) as f64 / 2.0).exp2();
    }
}

/// One disk under one plan.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DiskLoad {
    /// The share of its time that is promised.
    pub busy: Share,
    /// The work above the mean that can come at once.
    pub burst: Seconds,
    /// The time of its longest request.
    pub longest_request: Seconds,
}

impl DiskLoad {
    /// The worse of each figure.
    pub fn max(self, other: Self) -> Self {
        Self {
            busy: self.busy.max(other.busy),
            burst: self.burst.max(other.burst),
            longest_request: self.longest_request.max(other.longest_request),
        }
    }
}

impl Demand {
    /// Adds what `claim` reads of `part`, from a disk of `disk_rate`, with `losses` disks out.
    pub fn add(
        &mut self,
        claim: Claim<'_>,
        cut: Cut,
        part: &DiskPart,
        disk_rate: ByteFlow,
        losses: usize,
    ) {
        let footprint = claim.footprint;
        let data_rows = f64::from(footprint.data_rows);
        let lost_rows = losses.min(footprint.parity_rows.into()) as f64;
        let repair_factor = match cut {
            _ if part.only_parity => lost_rows,
            // Row by row, a lost row costs every other disk of its group one more read.
            Cut::Part(_) => 1.0 + lost_rows,
            // Group by group, it costs one read of parity.
            Cut::Group => 1.0 + lost_rows / data_rows,
        };
        let streams = claim.reservation.streams;
        let streams_with_repairs = streams * repair_factor;
        let row_transfer = (footprint.row + footprint.excess) / disk_rate;
        let reads_per_row = cut.reads_per_row(footprint.row);
        let usual_transfer = (footprint.usual_row + footprint.excess) / disk_rate;
        let usual_reads = cut.reads_per_row(footprint.usual_row);
        let mut sequential_reads_per_row = 0.0;
        if footprint.sequential {
            let has_parity = footprint.parity_rows > 0;
            let skips_per_row = if has_parity { 1.0 / data_rows } else { 0.0 };
            sequential_reads_per_row = reads_per_row - skips_per_row;
        }
        let work_at = |rate: ByteFlow| {
            let rows = rate * (streams_with_repairs * part.share.0) / footprint.row;
            let transfer = rows * row_transfer;
            Work {
                transfer,
                reads: rows * reads_per_row,
                sequential_reads: rows * sequential_reads_per_row,
                weighted_row_transfer: usual_transfer * transfer,
            }
        };

        self.streams += streams;
        self.usual.add(&work_at(claim.rates.mean.into()), 1.0);
        self.excess.add(&work_at(claim.rates.excess()), 1.0);
        self.swing
            .add(claim.rates, streams, part.share * repair_factor);
        self.all_rows_transfer += usual_transfer * streams_with_repairs;
        self.all_rows_reads += streams_with_repairs * usual_reads;
        self.read_times.add(usual_transfer / usual_reads, streams);
    }

    /// What it does to `drive` when a sweep takes `period`, and at least `loudness` of the peaks'
    /// excess is needed.
    pub fn load(&self, drive: &Drive, test: Test, period: Seconds, loudness: Share) -> DiskLoad {
        if drive.out || self.usual.reads < ROUNDING {
            return DiskLoad::default();
        }
        let mut work = self.usual;
        if self.excess.reads > ROUNDING {
            work.add(&self.excess, self.swing.likely_share(test).max(loudness).0);
        }
        let positioning = work.positioning(drive, test, period);
        let busy = (work.transfer + work.seeking(drive, positioning)) * drive.slowdown;
        let all_rows =
            (self.all_rows_transfer + positioning * self.all_rows_reads) * drive.slowdown;
        let burst = match test {
            Test::WorstCase => all_rows,
            Test::Probabilistic { risk } => work
                .likely_burst(self.streams, drive, busy, period, risk)
                .min(all_rows),
        };
        let mean_read = busy / work.reads;
        DiskLoad {
            busy,
            burst,
            longest_request: mean_read.max(self.read_times.longest * drive.slowdown),
        }
    }
}

impl Work {
    /// The time to reach the start of a read.
    fn positioning(&self, drive: &Drive, test: Test, period: Seconds) -> Seconds {
        match test {
            Test::WorstCase => drive.model.worst_positioning().into(),
            // A disk that falls behind is always busy, and its sweeps grow to the full period.
            Test::Probabilistic { .. } => {
                let one_stop = self.transfer / self.reads + drive.model.rotation().into();
                drive.sweep_positioning(period / one_stop).into()
            }
        }
    }

    /// The share of the time that goes on positioning.
    fn seeking(&self, drive: &Drive, positioning: Seconds) -> Share {
        let seeks = self.reads - self.sequential_reads;
        if self.sequential_reads > ROUNDING {
            // Whatever breaks a broadcast's sequence takes the head away and brings it back.
            let there_and_back = (seeks * 2.0).min(self.reads);
            there_and_back * positioning.max(drive.model.mean_positioning().into())
        } else {
            seeks * positioning
        }
    }

    /// The burst that is exceeded with a chance under `risk`. Half of that chance goes to streams
    /// that crowd on the disk, and half to unlucky turns of its platters.
    fn likely_burst(
        &self,
        streams: f64,
        drive: &Drive,
        busy: Share,
        period: Seconds,
        risk: f64,
    ) -> Seconds {
        let row_with_seeks = self.weighted_row_transfer / self.transfer * busy / self.transfer;
        let crowding = crowding_margin(streams, row_with_seeks, busy, risk / 2.0);
        // The deviation of a wait that is uniform over one turn.
        let deviation = Seconds::from(drive.model.rotation()) / 12.0_f64.sqrt() * drive.slowdown;
        let turning = positioning_margin(self.reads.count_in(period), deviation, risk / 2.0);
        crowding.hypot(turning)
    }
}

/// The time by which `reads` positionings, each of this `deviation`, exceed their mean with a
/// chance under `risk`: `σ √(n / p)`, by Chebyshev's inequality.
pub(super) fn positioning_margin(reads: f64, deviation: Seconds, risk: f64) -> Seconds {
    deviation * (reads / risk).sqrt()
}

/// The backlog that `streams` at random places, each costing `visit` at a time, exceed with a
/// chance under `risk`. Hoeffding's bound `c √(n ln(1/p) / 2)` holds at any load; the queueing
/// estimate `ρ c ln(1/p) / 2(1 - ρ)` is smaller for many streams or a light load.
fn crowding_margin(streams: f64, visit: Seconds, busy: Share, risk: f64) -> Seconds {
    let log_odds = -risk.ln();
    let hoeffding = visit * (streams.max(0.0) * log_odds / 2.0).sqrt();
    let idle = busy.rest().max(LEAST_IDLE);
    let queueing = visit * (1.0 + busy * log_odds / (idle * 2.0));
    hoeffding.min(queueing)
}
