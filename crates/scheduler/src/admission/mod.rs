//! Whether the disks and the memory can carry a set of streams, and with what plan.
//!
//! A [`Plan`] has a read size and a sweep period. Under it each disk must have time for its streams,
//! and the memory must hold each stream's read plus a lead of playing time. The lead covers the
//! longest that a read can wait: mostly the burst when many streams reach one disk together, which
//! is where the two [`Test`]s differ.
//!
//! Zhao, Rotem and Chen assume one bus that is as fast as one disk. Today's disks all transfer at
//! once, so here each disk is tested by itself. Nor is their closed form for the most partitions
//! used, which lacks a factor `d` in its denominator; the tests give the figures.

mod demand;
mod ledger;
mod plan;
mod reservation;
mod swing;
#[cfg(test)]
mod tests;

use std::time::Duration;

use rose_layout::{ByteAmount, Share};

use self::ledger::Ledger;
pub(crate) use self::plan::Plan;
pub(crate) use self::reservation::{Claim, Reservation};
use crate::constants::{DOWNLOAD_MEMORY, RETRY_AFTER, RETRY_AFTER_STARTS};
use crate::{Config, Drive};

/// How sure admission must be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    /// The longest seek and a whole turn for each read, the slowest zone, all streams on one disk
    /// at once, and no gain from sharing.
    WorstCase,
    /// Seeks and the streams' places are random; `risk` bounds the chance that a read is late.
    /// Half of it goes to positioning, by Chebyshev's inequality, and half to crowding on one disk,
    /// by the smaller of Hoeffding's bound and a queueing estimate.
    Probabilistic { risk: f64 },
}

/// What keeps a viewer out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scarce {
    DiskTime,
    Memory,
    /// Too many are starting at once.
    Starts,
    /// No static partition is enrolling, or the broadcast has no showing to join.
    Window,
}

/// Why a reader was not admitted, and when it is worth asking again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub scarce: Scarce,
    pub retry_after: Duration,
}

impl From<Scarce> for Refusal {
    fn from(scarce: Scarce) -> Self {
        let retry_after = match scarce {
            Scarce::Starts => RETRY_AFTER_STARTS,
            Scarce::DiskTime | Scarce::Memory | Scarce::Window => RETRY_AFTER,
        };
        Self {
            scarce,
            retry_after,
        }
    }
}

/// What admission would say now.
#[derive(Clone, Debug)]
pub struct Outlook {
    /// How many more streams fit.
    pub headroom: u64,
    /// What the one after those would lack.
    pub scarce: Scarce,
    pub lead: Duration,
    /// The size of such a stream's reads.
    pub read_bytes: u64,
    /// The memory that is promised.
    pub reserved_bytes: u64,
    /// The promised share of each disk's time.
    pub loads: Vec<Share>,
}

/// How much of the array a decision may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Limit {
    /// For a new viewer: all but the slack share.
    Newcomer,
    /// For a broadcast that may fill the disks, and its new viewers: a newcomer's memory, and the disk
    /// time of one who was admitted.
    NewcomerOnFullDisks,
    /// For one who was admitted before: most of the slack share too.
    Admitted,
    /// After a loss that was not reserved for: as for a newcomer, but row by row, since the viewers
    /// do not hold whole groups yet.
    Recovering,
}

/// The sum of all reservations, with and without standby streams.
///
/// Viewers who share a window cost one disk stream until one of them pauses or seeks. Standby
/// streams are kept for that: newcomers cannot have them, and those who were admitted can.
#[derive(Clone, Debug)]
pub(crate) struct Admission {
    /// The streams that run.
    pub running: Ledger,
    /// Those and the standby streams.
    promised: Ledger,
}

impl Admission {
    pub fn new(config: &Config, drives: Vec<Drive>) -> Self {
        let memory_bytes = config.memory_bytes - DOWNLOAD_MEMORY.of(config.memory_bytes);
        let running = Ledger::new(config.test, memory_bytes, config.survive, drives);
        Self {
            promised: running.clone(),
            running,
        }
    }

    /// Adds a claim; a negative reservation takes one away.
    pub fn add(&mut self, mut claim: Claim<'_>) {
        self.running.add(claim);
        claim.reservation.streams += claim.reservation.standby_streams;
        claim.reservation.memory += claim.window_memory * claim.reservation.standby_streams;
        self.promised.add(claim);
    }

    /// Notes the highest share of their peaks' excess that the streams will need together, if
    /// nobody seeks or pauses.
    pub fn foresee(&mut self, loudness: Share) {
        self.running.foreseen_loudness = loudness;
        self.promised.foreseen_loudness = loudness;
    }

    /// The plan for the running streams, if all that `limit` asks for fits.
    pub fn plan(&self, limit: Limit) -> Result<Plan, Scarce> {
        if matches!(limit, Limit::Newcomer | Limit::NewcomerOnFullDisks) {
            self.promised.plan(limit)?;
        }
        self.running
            .plan(Limit::Newcomer)
            .or_else(|_| self.running.plan(Limit::Admitted))
            .or_else(|scarce| self.plan_without_foresight(scarce))
    }

    /// What is foreseen keeps newcomers out. It is no reason to refuse a seek, or to drop anybody.
    fn plan_without_foresight(&self, scarce: Scarce) -> Result<Plan, Scarce> {
        if self.running.foreseen_loudness == Share::ZERO {
            return Err(scarce);
        }
        let mut ledger = self.running.clone();
        ledger.foreseen_loudness = Share::ZERO;
        ledger.plan(Limit::Admitted)
    }

    /// Whether those who were admitted can all be carried.
    pub fn carries_all(&self) -> bool {
        self.plan(Limit::Admitted).is_ok()
    }

    /// The memory that `limit` leaves unpromised if `plan` stays as it is, whatever the disks' load.
    pub fn memory_left(&self, plan: &Plan, limit: Limit) -> ByteAmount {
        self.promised.memory_left(plan, limit)
    }

    /// How things stand, and how many more of `claim` fit.
    pub fn outlook(&self, plan_in_force: &Plan, claim: Claim<'_>) -> Outlook {
        let plan = self
            .promised
            .plan(Limit::Newcomer)
            .unwrap_or(*plan_in_force);
        self.promised.outlook(&plan, claim)
    }
}
