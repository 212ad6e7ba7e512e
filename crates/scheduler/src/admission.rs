//! Whether the disks and the memory can carry a set of streams, and with what plan.
//!
//! A plan has a read size and a sweep period. Under it each disk must have time for its streams
//! (`load`), and the pool must hold each stream's read plus a `lead` of playing time. The lead
//! covers the longest that a read can wait: mostly the `burst` when many streams reach one disk
//! together, which is where the two tests differ.

use std::time::Duration;

use rose_layout::ByteRate;

use crate::queue::{LONGEST_SLACK_REQUEST, Rules};
use crate::scheduler::Scarce;
use crate::track::{Cut, Footprint};
use crate::{Drive, PIECE_BYTES, SLACK_SHARE, Track};

/// Seconds of play in a read. One more rung stands for whole parity groups.
const READ_SECONDS: [f64; 10] = [1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 24.0, 64.0];
const RUNGS: usize = READ_SECONDS.len() + 1;
const GROUP_RUNG: usize = RUNGS - 1;
/// A stream so slow that a group lasts longer is read row by row even so; it costs little.
const LONGEST_GROUP_SECONDS: f64 = 180.0;
/// Sweep periods in seconds, the preferred one first.
const PERIODS: [f64; 7] = [2.0, 1.5, 3.0, 1.0, 4.0, 0.5, 0.25];
/// Smaller reads are preferred unless larger ones free this much of a disk's time.
const WORTH_LARGER_READS: f64 = 0.03;
/// The share of memory that newcomers leave for the seeks of admitted players.
const SEEK_MEMORY_SHARE: f64 = 0.02;
/// Reads aim to end this long before their first byte is needed.
pub(crate) const GUARD: Duration = Duration::from_millis(400);
/// The time allowed for noticing that a disk hangs, beyond what its requests may take.
const DETECTION: f64 = 0.75;

/// How sure admission must be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    /// The longest seek and a whole turn for each read, the slowest zone, all streams on one disk
    /// at once, and no gain from sharing.
    WorstCase,
    /// Seeks and the streams' places are random; `risk` bounds the chance that a read is late.
    Probabilistic { risk: f64 },
}

/// How much of the array a decision may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Limit {
    /// For a new viewer: all but the slack share.
    Newcomer,
    /// For one who was admitted before: most of the slack share too.
    Admitted,
    /// After a loss that was not reserved for: as for a newcomer, but row by row, since the viewers
    /// do not hold whole groups yet.
    Recovering,
}

/// What a window asks of the array.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim<'a> {
    pub footprint: &'a Footprint,
    pub rate: ByteRate,
    pub seat: Seat,
}

/// The size of a window's reservation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Seat {
    /// Disk streams that run.
    pub streams: f64,
    /// Streams kept for viewers who might leave the window.
    pub standby: f64,
    /// Memory beyond the streams' own: the stretch between first and last viewer, and sockets.
    pub span_bytes: f64,
}

impl std::ops::Add for Seat {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            streams: self.streams + other.streams,
            standby: self.standby + other.standby,
            span_bytes: self.span_bytes + other.span_bytes,
        }
    }
}

impl std::ops::Sub for Seat {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            streams: self.streams - other.streams,
            standby: self.standby - other.standby,
            span_bytes: self.span_bytes - other.span_bytes,
        }
    }
}

/// How reads are made under the present load.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    rung: usize,
    pub rules: Rules,
    /// The share of the busiest disk's time that is promised.
    pub load: f64,
    pub memory_bytes: f64,
}

impl Plan {
    pub fn reads_groups(&self) -> bool {
        self.rung == GROUP_RUNG
    }

    /// How a track is cut.
    pub fn cut(&self, track: &Track) -> Cut {
        cut_at(self.rung, &track.footprint, track.reserved_rate())
    }
}

fn cut_at(rung: usize, footprint: &Footprint, rate: ByteRate) -> Cut {
    let group_seconds = footprint.row_bytes * f64::from(footprint.data) / rate.0 as f64;
    match READ_SECONDS.get(rung) {
        None if footprint.spans_groups && group_seconds <= LONGEST_GROUP_SECONDS => Cut::Group,
        seconds => {
            let seconds = seconds.unwrap_or(&READ_SECONDS[GROUP_RUNG - 1]);
            Cut::Part(((rate.0 as f64 * seconds * footprint.stretch) as u64).max(PIECE_BYTES))
        }
    }
}

/// What admission would say now.
#[derive(Clone, Debug)]
pub struct Outlook {
    /// How many more streams fit.
    pub headroom: u64,
    pub scarce: Scarce,
    pub lead: Duration,
    /// The size of such a stream's reads.
    pub read_bytes: u64,
    pub reserved_bytes: u64,
    /// The promised share of each disk's time.
    pub loads: Vec<f64>,
}

/// What all streams ask of one disk at one read size, before any slowdown.
#[derive(Clone, Copy, Debug, Default)]
struct Demand {
    streams: f64,
    /// Seconds of transfer a second.
    transfer: f64,
    /// Reads a second.
    reads: f64,
    /// Those of them that go on where the one before ended, unless another stream came between.
    unbroken: f64,
    /// The seconds of transfer and the reads if every stream wanted a whole row now.
    row_transfer: f64,
    row_reads: f64,
    /// The transfer time of a row, weighted by `transfer`.
    weighted_row: f64,
}

#[derive(Clone, Debug)]
struct Rung {
    disks: Vec<Demand>,
    /// One read of every stream.
    read_bytes: f64,
}

/// The sum of all reservations, kept for every read size so that a decision costs the same
/// however many streams there are.
#[derive(Clone, Debug)]
pub(crate) struct Ledger {
    test: Test,
    memory_bytes: f64,
    /// How many lost disks the sums allow for.
    losses: usize,
    drives: Vec<Drive>,
    rungs: Vec<Rung>,
    /// Bytes a second, of all streams.
    rate: f64,
    /// The memory that a second of them takes.
    held_rate: f64,
    span_bytes: f64,
}

impl Ledger {
    pub fn new(test: Test, memory_bytes: u64, survive: usize, drives: Vec<Drive>) -> Self {
        Self {
            test,
            memory_bytes: memory_bytes as f64,
            losses: survive.max(drives.iter().filter(|drive| drive.out).count()),
            rungs: vec![
                Rung {
                    disks: vec![Demand::default(); drives.len()],
                    read_bytes: 0.0
                };
                RUNGS
            ],
            drives,
            rate: 0.0,
            held_rate: 0.0,
            span_bytes: 0.0,
        }
    }

    /// Adds a claim; a negative seat takes one away.
    pub fn add(&mut self, claim: Claim<'_>) {
        let Claim {
            footprint,
            rate,
            seat,
        } = claim;
        let (data, losses) = (
            f64::from(footprint.data),
            self.losses.min(footprint.parity.into()) as f64,
        );
        self.rate += rate.0 as f64 * seat.streams;
        self.held_rate += rate.0 as f64 * seat.streams * footprint.bloat;
        self.span_bytes += seat.span_bytes;
        for (index, rung) in self.rungs.iter_mut().enumerate() {
            // Row by row, a lost row costs every other disk of its group one more read. Group by
            // group, it costs one read of parity.
            let (parts, repair, held) = match cut_at(index, footprint, rate) {
                Cut::Part(bytes) => {
                    let parts = Cut::parts(footprint.row_bytes, bytes as f64);
                    (parts, 1.0 + losses, footprint.row_bytes / parts)
                }
                Cut::Group => (1.0, 1.0 + losses / data, footprint.row_bytes * data),
            };
            rung.read_bytes += held * seat.streams;
            for share in &footprint.disks {
                let (Some(demand), Some(drive)) = (
                    rung.disks.get_mut(share.disk.index()),
                    self.drives.get(share.disk.index()),
                ) else {
                    continue;
                };
                let disk_rate = match self.test {
                    Test::WorstCase => drive.model.zones.iter().copied().min().unwrap_or_default(),
                    Test::Probabilistic { .. } => drive.rate_at(share.offset),
                };
                let row_time = footprint.row_bytes / disk_rate.0.max(1) as f64;
                let repair = if share.stands_by { losses } else { repair };
                let rows =
                    seat.streams * repair * share.fraction * rate.0 as f64 / footprint.row_bytes;
                demand.streams += seat.streams;
                demand.transfer += rows * row_time;
                demand.reads += rows * parts;
                if footprint.sequential {
                    demand.unbroken += rows
                        * (parts
                            - if footprint.parity > 0 {
                                1.0 / data
                            } else {
                                0.0
                            });
                }
                demand.row_transfer += seat.streams * repair * row_time;
                demand.row_reads += seat.streams * repair * parts;
                demand.weighted_row += rows * row_time * row_time;
            }
        }
    }

    /// Bytes a second, of all streams.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The plan of a ledger to which nothing has been added.
    pub fn idle_plan(&self) -> Plan {
        self.evaluate(0, PERIODS[0], f64::INFINITY)
            .expect("no load exceeds an infinite limit")
    }

    /// The best plan within `limit`, or what is lacking.
    pub fn plan(&self, limit: Limit) -> Result<Plan, Scarce> {
        let (most_load, most_memory) = match limit {
            Limit::Newcomer | Limit::Recovering => (
                1.0 - SLACK_SHARE,
                self.memory_bytes * (1.0 - SEEK_MEMORY_SHARE),
            ),
            Limit::Admitted => (0.995, self.memory_bytes),
        };
        let mut best: Option<Plan> = None;
        let mut time_suffices = false;
        for rung in 0..if self.losses > 0 && limit != Limit::Recovering {
            RUNGS
        } else {
            GROUP_RUNG
        } {
            let mut plans = PERIODS
                .iter()
                .filter_map(|period| self.evaluate(rung, *period, most_load));
            let fitting = plans.find(|plan| {
                time_suffices = true;
                plan.memory_bytes <= most_memory
            });
            if fitting.is_some_and(|plan| {
                best.is_none_or(|best| {
                    plan.load + WORTH_LARGER_READS * (1.0 - best.load) < best.load
                })
            }) {
                best = fitting;
            }
        }
        best.ok_or(if time_suffices {
            Scarce::Memory
        } else {
            Scarce::DiskTime
        })
    }

    /// How things stand, and how many more of `claim` fit.
    pub fn outlook(&self, plan: &Plan, claim: Claim<'_>) -> Outlook {
        let with = |count: u64| {
            let mut trial = self.clone();
            let seat = Seat {
                streams: claim.seat.streams * count as f64,
                standby: 0.0,
                span_bytes: claim.seat.span_bytes * count as f64,
            };
            trial.add(Claim { seat, ..claim });
            trial.plan(Limit::Newcomer)
        };
        let (mut fits, mut fails) = (0, 1 + (self.memory_bytes / claim.seat.span_bytes) as u64);
        while fails - fits > 1 {
            let middle = fits.midpoint(fails);
            *(if with(middle).is_ok() {
                &mut fits
            } else {
                &mut fails
            }) = middle;
        }
        let row = claim.footprint.row_bytes;
        Outlook {
            headroom: fits,
            scarce: with(fails).err().unwrap_or(Scarce::Memory),
            lead: plan.rules.lead,
            read_bytes: match cut_at(plan.rung, claim.footprint, claim.rate) {
                Cut::Part(bytes) => row / Cut::parts(row, bytes as f64),
                Cut::Group => row,
            } as u64,
            reserved_bytes: plan.memory_bytes.max(0.0) as u64,
            loads: (0..self.drives.len())
                .map(|disk| {
                    self.strain(plan.rung, disk, plan.rules.period.as_secs_f64())
                        .load
                })
                .collect(),
        }
    }

    fn evaluate(&self, rung: usize, period: f64, most_load: f64) -> Option<Plan> {
        let (mut load, mut burst, mut blocking) = (0.0_f64, 0.0_f64, 0.0_f64);
        for disk in 0..self.drives.len() {
            let strain = self.strain(rung, disk, period);
            if strain.load > most_load {
                return None;
            }
            (load, burst, blocking) = (
                load.max(strain.load),
                burst.max(strain.burst),
                blocking.max(strain.blocking),
            );
        }
        let detection = if self.losses > 0 {
            DETECTION + blocking
        } else {
            0.0
        };
        let worst_case = self.test == Test::WorstCase;
        // A burst makes long sweeps by itself, so at random the two waits seldom add up.
        let wait = if worst_case {
            period + burst
        } else {
            period.hypot(burst)
        };
        let lead = GUARD.as_secs_f64() + detection + blocking + wait;
        // Pieces are freed as they are played, so at random phases a stream holds half a read.
        let reads = self.rungs[rung].read_bytes * if worst_case { 1.0 } else { 0.5 };
        let rules = Rules {
            lead: Duration::from_secs_f64(lead),
            period: Duration::from_secs_f64(period),
            blocking: Duration::from_secs_f64(blocking),
            detection: Duration::from_secs_f64(detection),
            start_backlog: if worst_case {
                period
            } else {
                period + burst / 2.0
            },
            slack_backlog: period,
            expects_loss: self.losses > self.drives.iter().filter(|drive| drive.out).count(),
            worst_case,
        };
        Some(Plan {
            rung,
            rules,
            load,
            memory_bytes: self.held_rate * lead + reads + self.span_bytes,
        })
    }

    fn strain(&self, rung: usize, disk: usize, period: f64) -> Strain {
        let (demand, drive) = (&self.rungs[rung].disks[disk], &self.drives[disk]);
        if drive.out || demand.reads < 1e-9 {
            return Strain::default();
        }
        let positioning = match self.test {
            Test::WorstCase => drive.model.worst_positioning(),
            // A disk that falls behind is always busy, and its sweeps grow to the full period.
            Test::Probabilistic { .. } => drive.sweep_positioning(
                period / (demand.transfer / demand.reads + drive.model.rotation().as_secs_f64()),
            ),
        }
        .as_secs_f64();
        let seeks = demand.reads - demand.unbroken;
        let moving = match demand.unbroken > 1e-9 {
            // Whatever breaks a sweep's sequence takes the head away and brings it back.
            true => {
                (2.0 * seeks).min(demand.reads)
                    * positioning.max(drive.model.mean_positioning().as_secs_f64())
            }
            false => seeks * positioning,
        };
        let load = (demand.transfer + moving) * drive.slowdown;
        let read = load / demand.reads;
        let all_rows = (demand.row_transfer + demand.row_reads * positioning) * drive.slowdown;
        let burst = match self.test {
            Test::WorstCase => all_rows,
            Test::Probabilistic { risk } => {
                let row = demand.weighted_row / demand.transfer * load / demand.transfer;
                let turn_spread =
                    drive.model.rotation().as_secs_f64() / 12.0_f64.sqrt() * drive.slowdown;
                let crowding = crowding_margin(demand.streams, row, load, risk / 2.0);
                crowding
                    .hypot(positioning_margin(
                        demand.reads * period,
                        turn_spread,
                        risk / 2.0,
                    ))
                    .min(all_rows)
            }
        };
        Strain {
            load,
            burst,
            blocking: 2.0 * read.max(LONGEST_SLACK_REQUEST.as_secs_f64()),
        }
    }
}

/// One disk under one plan.
#[derive(Clone, Copy, Debug, Default)]
struct Strain {
    load: f64,
    /// Seconds of work above the mean that can come at once.
    burst: f64,
    /// Seconds of work at the device that cannot be recalled.
    blocking: f64,
}

/// The seconds by which `reads` positionings, each of deviation `spread`, exceed their mean with a
/// chance under `risk`: `σ √(n / p)`, by Chebyshev's inequality.
fn positioning_margin(reads: f64, spread: f64, risk: f64) -> f64 {
    spread * (reads / risk).sqrt()
}

/// The backlog that `streams` at random places, each costing `row` seconds a visit, exceed with a
/// chance under `risk`. Hoeffding's bound `c √(n ln(1/p) / 2)` holds at any load; the queueing
/// estimate `ρ c ln(1/p) / 2(1 - ρ)` is smaller for many streams or a light load.
fn crowding_margin(streams: f64, row: f64, load: f64, risk: f64) -> f64 {
    let surprise = -risk.ln();
    let bounded = row * (streams.max(0.0) * surprise / 2.0).sqrt();
    bounded.min(row * (1.0 + load * surprise / (2.0 * (1.0 - load).max(1e-6))))
}

#[cfg(test)]
mod tests {
    use rose_layout::DiskId;

    use super::*;
    use crate::DriveModel;
    use crate::track::Share;

    fn footprint(disks: u16, parity: u8, row_bytes: f64) -> Footprint {
        let share = |disk| Share {
            disk: DiskId(disk),
            fraction: 1.0 / f64::from(disks),
            stands_by: false,
            offset: 0,
        };
        Footprint {
            disks: (0..disks).map(share).collect(),
            row_bytes,
            data: disks as u8 - parity,
            spans_groups: true,
            stretch: 1.0,
            bloat: 1.0,
            sequential: false,
            parity,
        }
    }

    fn ledger(test: Test, model: &str, disks: usize, memory: u64, survive: usize) -> Ledger {
        Ledger::new(
            test,
            memory,
            survive,
            vec![Drive::new(DriveModel::named(model).unwrap(), 1 << 40); disks],
        )
    }

    fn outlook(ledger: &Ledger, footprint: &Footprint, rate: u64) -> Outlook {
        let claim = Claim {
            footprint,
            rate: ByteRate(rate),
            seat: Seat {
                streams: 1.0,
                standby: 0.0,
                span_bytes: 1000.0,
            },
        };
        ledger.outlook(&ledger.plan(Limit::Newcomer).unwrap(), claim)
    }

    const LIKELY: Test = Test::Probabilistic { risk: 0.001 };

    /// Özden et al., Example 1: 45 streams of 1.5 Mbit/s fill the Barracuda 2 with 233 Mbit each.
    #[test]
    fn the_worst_case_load_is_one_at_the_papers_buffer_size() {
        let mut ledger = ledger(Test::WorstCase, "barracuda2", 1, 1 << 40, 0);
        let footprint = footprint(1, 0, 233e6 / 8.0);
        ledger.add(Claim {
            footprint: &footprint,
            rate: ByteRate(187_500),
            seat: Seat {
                streams: 45.0,
                standby: 0.0,
                span_bytes: 0.0,
            },
        });
        assert!((ledger.strain(GROUP_RUNG, 0, 1.0).load - 1.0).abs() < 1e-4);
    }

    /// The probabilistic paper's Example 1: `R / (R - Σr) (nE + σ √(n/p)) <= memory / Σr`.
    #[test]
    fn five_of_the_papers_sessions_fit_and_a_sixth_does_not() {
        let bounds = |n: f64| {
            let switching = n * 0.035965 + positioning_margin(n, 0.014212, 0.05);
            (2.46 / (2.46 - 0.4 * n) * switching, 16.0 / (0.4 * n))
        };
        assert!(bounds(5.0).0 < bounds(5.0).1);
        assert!(bounds(6.0).0 > bounds(6.0).1);
        let fit = outlook(
            &ledger(
                Test::Probabilistic { risk: 0.05 },
                "workstation",
                1,
                16_000_000,
                0,
            ),
            &footprint(1, 0, 800e3),
            400_000,
        );
        assert_eq!((fit.headroom, fit.scarce), (5, Scarce::DiskTime));
    }

    #[test]
    fn the_outlook_names_what_runs_out() {
        let title = footprint(4, 1, 8_387_584.0);
        let roomy = outlook(
            &ledger(LIKELY, "hdd-150", 4, 64 << 30, 0),
            &title,
            1_000_000,
        );
        assert_eq!(roomy.scarce, Scarce::DiskTime);
        assert!((490..540).contains(&roomy.headroom), "{roomy:?}");
        let tight = outlook(
            &ledger(LIKELY, "hdd-150", 4, 256 << 20, 0),
            &title,
            1_000_000,
        );
        assert_eq!(tight.scarce, Scarce::Memory);
        assert!((100..256).contains(&tight.headroom), "{tight:?}");
    }

    #[test]
    fn reserving_for_a_loss_admits_what_the_rest_can_carry() {
        let fit = outlook(
            &ledger(LIKELY, "hdd-150", 4, 64 << 30, 1),
            &footprint(4, 1, 8_387_584.0),
            1_000_000,
        );
        assert!((360..405).contains(&fit.headroom), "{fit:?}");
    }

    #[test]
    fn a_slower_drive_admits_less() {
        let mut slowed = ledger(LIKELY, "hdd-150", 4, 64 << 30, 0);
        slowed.drives[2].slowdown = 2.0;
        let fit = outlook(&slowed, &footprint(4, 1, 8_387_584.0), 1_000_000);
        assert!((245..270).contains(&fit.headroom), "{fit:?}");
    }
}
