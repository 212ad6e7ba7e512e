//! The two sums that admission keeps.
//!
//! Viewers who share a window cost one disk stream until one of them pauses or seeks. Standby
//! streams are kept for that: newcomers cannot have them, and those who were admitted can.

use crate::admission::{Claim, Ledger, Limit, Outlook, Plan, Seat};
use crate::{Config, Drive, Scarce};

#[derive(Clone, Debug)]
pub(crate) struct Books {
    /// The streams that run.
    pub running: Ledger,
    /// Those and the standby streams.
    promised: Ledger,
}

impl Books {
    pub fn new(config: &Config, drives: Vec<Drive>) -> Self {
        // Downloads keep a part of the memory, so that they go on when the array is full.
        let memory_bytes = config.memory_bytes - config.memory_bytes / 64;
        let running = Ledger::new(config.test, memory_bytes, config.survive, drives);
        Self {
            promised: running.clone(),
            running,
        }
    }

    /// Adds a claim; a negative seat takes one away.
    pub fn add(&mut self, claim: Claim<'_>) {
        self.running.add(claim);
        let seat = Seat {
            streams: claim.seat.streams + claim.seat.standby,
            ..claim.seat
        };
        self.promised.add(Claim { seat, ..claim });
    }

    /// The plan for the running streams, if all that `limit` asks for fits.
    pub fn plan(&self, limit: Limit) -> Result<Plan, Scarce> {
        if limit == Limit::Newcomer {
            self.promised.plan(limit)?;
        }
        self.running
            .plan(Limit::Newcomer)
            .or_else(|_| self.running.plan(Limit::Admitted))
    }

    /// How things stand, and how many more of `claim` fit.
    pub fn outlook(&self, plan: &Plan, claim: Claim<'_>) -> Outlook {
        self.promised
            .outlook(&self.promised.plan(Limit::Newcomer).unwrap_or(*plan), claim)
    }
}
