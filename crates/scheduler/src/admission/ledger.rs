//! The sum of reservations, and the search for a plan that carries them.

use rose_layout::{ByteAmount, ByteFlow, DiskOffset, Seconds, Share};

use super::demand::{Demand, DiskLoad};
use super::plan::{Plan, ReadSize};
use super::swing::Swing;
use super::{Claim, Limit, Outlook, Reservation, Scarce, Test};
use crate::Drive;
use crate::constants::{
    BURST_OPEN_TO_STARTS, DEADLINE_MARGIN, HANG_DETECTION, LONGEST_READ, MOST_ADMITTED_LOAD,
    MOST_WORK_AT_DEVICE, PIECE_BYTES, POSITIONINGS_IN_LONGEST_READ, SEEK_MEMORY, SLACK_SHARE,
    SWEEP_PERIODS, WORTH_LARGER_READS,
};
use crate::content::{Cut, Footprint};
use crate::queue::Rules;

/// What all streams ask at one read size.
#[derive(Clone, Debug)]
struct Sums {
    disks: Vec<Demand>,
    /// The memory for one fetch of every stream.
    fetches: ByteAmount,
    /// The same sum with each fetch weighted by its own bytes.
    weighted_fetches: ByteAmount,
}

#[derive(Clone, Copy, Debug, Default)]
struct Throughput {
    rate: ByteFlow,
    /// The memory that each second of lead takes.
    memory_rate: ByteFlow,
}

impl Throughput {
    fn add(&mut self, rate: ByteFlow, footprint: &Footprint) {
        self.rate += rate;
        self.memory_rate += rate * footprint.memory_factor;
    }
}

/// The sum of reservations, kept for every read size so that a decision costs the same however
/// many streams there are.
#[derive(Clone, Debug)]
pub(crate) struct Ledger {
    test: Test,
    memory: ByteAmount,
    /// How many lost disks the sums allow for.
    losses: usize,
    drives: Vec<Drive>,
    longest_part_bytes: u64,
    by_read_size: Vec<Sums>,
    /// Of all streams at their means.
    usual: Throughput,
    /// What their peaks would add to that.
    excess: Throughput,
    swing: Swing,
    /// See [`super::Admission::foresee`].
    pub(super) foreseen_loudness: Share,
    /// What is reserved beyond the streams' own memory.
    other_memory: ByteAmount,
}

impl Ledger {
    pub fn new(test: Test, memory_bytes: u64, survive: usize, drives: Vec<Drive>) -> Self {
        let nothing = Sums {
            disks: vec![Demand::default(); drives.len()],
            fetches: ByteAmount::ZERO,
            weighted_fetches: ByteAmount::ZERO,
        };
        Self {
            test,
            memory: memory_bytes.into(),
            losses: survive.max(count_out(&drives)),
            longest_part_bytes: longest_part_bytes(&drives),
            drives,
            by_read_size: vec![nothing; ReadSize::all().count()],
            usual: Throughput::default(),
            excess: Throughput::default(),
            swing: Swing::default(),
            foreseen_loudness: Share::ZERO,
            other_memory: ByteAmount::ZERO,
        }
    }

    /// Adds a claim; a negative reservation takes one away.
    pub fn add(&mut self, mut claim: Claim<'_>) {
        claim.rates = claim.rates.under(self.test);
        let footprint = claim.footprint;
        let streams = claim.reservation.streams;
        self.usual
            .add(ByteFlow::from(claim.rates.mean) * streams, footprint);
        self.excess.add(claim.rates.excess() * streams, footprint);
        self.swing.add(claim.rates, streams, Share::WHOLE);
        self.other_memory += claim.reservation.memory;
        for (read_size, sums) in ReadSize::all().zip(&mut self.by_read_size) {
            let cut = read_size.cut(footprint, claim.rates.mean, self.longest_part_bytes);
            let fetch = match cut {
                Cut::Part(_) => cut
                    .read_size(footprint.usual_row)
                    .whole()
                    .next_multiple_of(PIECE_BYTES)
                    .into(),
                Cut::Group => footprint.group(),
            };
            sums.fetches += fetch * streams;
            sums.weighted_fetches += fetch * (streams * fetch.0);
            for part in &footprint.disks {
                // A lane that is yet to be written is on no drive.
                if let Some(drive) = self.drives.get(part.disk.index()) {
                    let disk_rate = assumed_rate(self.test, drive, part.offset);
                    sums.disks[part.disk.index()].add(claim, cut, part, disk_rate, self.losses);
                }
            }
        }
    }

    /// Of all streams, with as much of their peaks as is reserved.
    pub fn rate(&self) -> ByteFlow {
        self.usual.rate + self.excess.rate * self.loudness()
    }

    /// The share of the peaks' excess that is reserved.
    fn loudness(&self) -> Share {
        let likely = self.swing.likely_share(self.test);
        likely.max(self.foreseen_loudness)
    }

    /// The plan of a ledger to which nothing has been added.
    pub fn idle_plan(&self) -> Plan {
        self.plan_for(ReadSize::SMALLEST, SWEEP_PERIODS[0], DiskLoad::default())
    }

    /// The best plan within `limit`, or what is lacking.
    pub fn plan(&self, limit: Limit) -> Result<Plan, Scarce> {
        let may_read_groups = self.losses > 0 && limit != Limit::Recovering;
        let mut best: Option<Plan> = None;
        let mut scarce = Scarce::DiskTime;
        for read_size in ReadSize::all() {
            if read_size == ReadSize::GROUPS && !may_read_groups {
                continue;
            }
            match self.plan_with(read_size, limit) {
                Ok(plan) if best.is_none_or(|best| is_worth_larger_reads(&plan, &best)) => {
                    best = Some(plan)
                }
                Err(Scarce::Memory) => scarce = Scarce::Memory,
                Ok(_) | Err(_) => {}
            }
        }
        best.ok_or(scarce)
    }

    /// The memory that `limit` leaves unpromised if reads and lead stay as in `plan`.
    pub fn memory_left(&self, plan: &Plan, limit: Limit) -> ByteAmount {
        self.most_memory(limit) - self.memory_needed(plan.read_size, plan.rules.lead.into())
    }

    /// How things stand under `plan`, and how many more of `claim` fit.
    pub fn outlook(&self, plan: &Plan, claim: Claim<'_>) -> Outlook {
        let mut most_that_fit = 0;
        let mut too_many = 1 + (self.memory / claim.reservation.memory) as u64;
        while too_many - most_that_fit > 1 {
            let middle = most_that_fit.midpoint(too_many);
            if self.plan_with_more(claim, middle).is_ok() {
                most_that_fit = middle;
            } else {
                too_many = middle;
            }
        }
        let rate = claim.rates.under(self.test).mean;
        let cut = plan
            .read_size
            .cut(claim.footprint, rate, self.longest_part_bytes);
        let loads = self.disk_loads(plan.read_size, plan.rules.sweep_period.into());
        Outlook {
            headroom: most_that_fit,
            scarce: self
                .plan_with_more(claim, too_many)
                .err()
                .unwrap_or(Scarce::Memory),
            lead: plan.rules.lead,
            read_bytes: cut.read_size(claim.footprint.row).whole(),
            reserved_bytes: plan.memory.whole(),
            loads: loads.map(|load| load.busy).collect(),
        }
    }

    /// The plan if `count` newcomers each made this claim.
    fn plan_with_more(&self, claim: Claim<'_>, count: u64) -> Result<Plan, Scarce> {
        let reservation = Reservation {
            streams: claim.reservation.streams * count as f64,
            standby_streams: 0.0,
            memory: claim.reservation.memory * count as f64,
        };
        let mut trial = self.clone();
        trial.add(Claim {
            reservation,
            ..claim
        });
        trial.plan(Limit::Newcomer)
    }

    /// The plan with this read size and the most preferred sweep period that fits.
    fn plan_with(&self, read_size: ReadSize, limit: Limit) -> Result<Plan, Scarce> {
        let mut scarce = Scarce::DiskTime;
        for period in SWEEP_PERIODS {
            let Some(worst) = self.worst_load(read_size, period, most_load(limit)) else {
                continue;
            };
            let plan = self.plan_for(read_size, period, worst);
            if plan.memory <= self.most_memory(limit) {
                return Ok(plan);
            }
            scarce = Scarce::Memory;
        }
        Err(scarce)
    }

    /// The worst figures of any disk; none if one would be busier than `most`.
    fn worst_load(&self, read_size: ReadSize, period: Seconds, most: Share) -> Option<DiskLoad> {
        let mut worst = DiskLoad::default();
        for load in self.disk_loads(read_size, period) {
            if load.busy > most {
                return None;
            }
            worst = worst.max(load);
        }
        Some(worst)
    }

    pub(super) fn disk_loads(
        &self,
        read_size: ReadSize,
        period: Seconds,
    ) -> impl Iterator<Item = DiskLoad> {
        let demands = &self.by_read_size[read_size.index()].disks;
        demands
            .iter()
            .zip(&self.drives)
            .map(move |(demand, drive)| {
                demand.load(drive, self.test, period, self.foreseen_loudness)
            })
    }

    fn plan_for(&self, read_size: ReadSize, period: Seconds, worst: DiskLoad) -> Plan {
        let blocking =
            (worst.longest_request + MOST_WORK_AT_DEVICE.into()).min(worst.longest_request * 2.0);
        // The host gives a request twice its time before it suspects the disk.
        let detection = if self.losses > 0 {
            HANG_DETECTION + worst.longest_request * 2.0
        } else {
            Seconds::ZERO
        };
        let longest_wait = match self.test {
            Test::WorstCase => period + worst.burst,
            // A burst makes long sweeps by itself, so at random the two waits seldom add up.
            Test::Probabilistic { .. } => period.hypot(worst.burst),
        };
        let most_backlog_for_starts = match self.test {
            Test::WorstCase => period,
            Test::Probabilistic { .. } => period + worst.burst * BURST_OPEN_TO_STARTS,
        };
        let lead = Seconds::from(DEADLINE_MARGIN) + detection + blocking + longest_wait;
        Plan {
            read_size,
            test: self.test,
            longest_part_bytes: self.longest_part_bytes,
            rules: Rules {
                lead: lead.to_duration(),
                sweep_period: period.to_duration(),
                blocking: blocking.to_duration(),
                detection: detection.to_duration(),
                most_backlog_for_starts,
                most_backlog_for_slack: period,
                expects_loss: self.losses > count_out(&self.drives),
                worst_case: self.test == Test::WorstCase,
            },
            load: worst.busy,
            memory: self.memory_needed(read_size, lead),
        }
    }

    fn memory_needed(&self, read_size: ReadSize, lead: Seconds) -> ByteAmount {
        let Sums {
            fetches,
            weighted_fetches,
            ..
        } = self.by_read_size[read_size.index()];
        let unplayed = match self.test {
            Test::WorstCase => fetches,
            // Pieces are freed as they are played, so at random phases a stream holds half a fetch.
            // That evens out only among many, so there is also room for one of the larger fetches.
            Test::Probabilistic { .. } => {
                let large_fetch = weighted_fetches / fetches.0.max(1.0);
                (fetches / 2.0 + large_fetch).min(fetches)
            }
        };
        let memory_rate = self.usual.memory_rate + self.excess.memory_rate * self.loudness();
        memory_rate * lead + unplayed + self.other_memory
    }

    fn most_memory(&self, limit: Limit) -> ByteAmount {
        match limit {
            Limit::Newcomer | Limit::NewcomerOnFullDisks | Limit::Recovering => {
                self.memory * SEEK_MEMORY.rest()
            }
            Limit::Admitted => self.memory,
        }
    }
}

fn most_load(limit: Limit) -> Share {
    match limit {
        Limit::Newcomer | Limit::Recovering => SLACK_SHARE.rest(),
        Limit::Admitted | Limit::NewcomerOnFullDisks => MOST_ADMITTED_LOAD,
    }
}

fn is_worth_larger_reads(larger: &Plan, smaller: &Plan) -> bool {
    larger.load + smaller.load.rest() * WORTH_LARGER_READS < smaller.load
}

/// The transfer rate that `test` counts on for bytes near `offset`.
fn assumed_rate(test: Test, drive: &Drive, offset: DiskOffset) -> ByteFlow {
    let rate = match test {
        Test::WorstCase => drive.model.zones.iter().copied().min().unwrap_or_default(),
        Test::Probabilistic { .. } => drive.rate_at(offset),
    };
    ByteFlow(rate.0.max(1) as f64)
}

/// The most of a row that is worth reading at once from the slowest of `drives`.
fn longest_part_bytes(drives: &[Drive]) -> u64 {
    let on_drive = |drive: &Drive| {
        let positionings = drive.model.mean_positioning() * POSITIONINGS_IN_LONGEST_READ;
        drive
            .model
            .rate_at(0.5)
            .bytes_in(positionings.max(LONGEST_READ))
    };
    drives.iter().map(on_drive).min().unwrap_or(u64::MAX)
}

fn count_out(drives: &[Drive]) -> usize {
    drives.iter().filter(|drive| drive.out).count()
}
