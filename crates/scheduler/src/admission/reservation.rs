//! What one window asks of the array.

use std::ops::{Add, Sub};

use rose_layout::ByteAmount;

use super::Test;
use crate::Content;
use crate::constants::{CONNECTION_MEMORY, STANDBY_DEVIATIONS, STEADY_LEAVERS, USUAL_RISK};
use crate::content::{Footprint, Rates};

/// What is set aside for a window. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Reservation {
    /// Disk streams that run.
    pub streams: f64,
    /// Streams kept for viewers who might leave the window.
    pub standby_streams: f64,
    /// Memory beyond the streams' own: the stretch between first and last viewer, and connections.
    pub memory: ByteAmount,
}

impl Reservation {
    /// For `viewers` who have so many `connections` between them, and are spread over `span_bytes`.
    pub fn new(
        test: Test,
        content: &Content,
        viewers: usize,
        connections: usize,
        span_bytes: u64,
    ) -> Self {
        let held_bytes = span_bytes.max(content.read_ahead_bytes()) + content.style.buffer_bytes;
        let memory = ByteAmount::from(held_bytes) + CONNECTION_MEMORY * connections as f64;
        let sharers = viewers.saturating_sub(1) as f64;
        match test {
            Test::WorstCase => Self {
                streams: 1.0 + sharers,
                standby_streams: 0.0,
                memory: memory + content.window_memory() * sharers,
            },
            Test::Probabilistic { risk } => Self {
                streams: 1.0,
                standby_streams: likely_leavers(sharers, risk),
                memory,
            },
        }
    }

    /// Whether, as a change, it takes more streams than it gives back, running or on standby.
    pub fn adds_streams(self) -> bool {
        self.streams + self.standby_streams > 0.0
    }
}

/// A few viewers may well all part ways; of a crowd, only some will at one time.
fn likely_leavers(sharers: f64, risk: f64) -> f64 {
    // 1 at the usual risk, and 0 at even odds.
    let caution = (0.5 / risk).log(0.5 / USUAL_RISK).max(0.0);
    let deviation = sharers.sqrt() + sharers * STEADY_LEAVERS.0;
    sharers.min(STANDBY_DEVIATIONS * caution * deviation)
}

impl Add for Reservation {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            streams: self.streams + other.streams,
            standby_streams: self.standby_streams + other.standby_streams,
            memory: self.memory + other.memory,
        }
    }
}

impl Sub for Reservation {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            streams: self.streams - other.streams,
            standby_streams: self.standby_streams - other.standby_streams,
            memory: self.memory - other.memory,
        }
    }
}

/// A reservation, with where its streams read and how fast.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim<'a> {
    pub footprint: &'a Footprint,
    pub rates: Rates,
    /// What a standby stream will hold once it has a window of its own.
    pub window_memory: ByteAmount,
    pub reservation: Reservation,
}

impl<'a> Claim<'a> {
    pub fn new(content: &'a Content, reservation: Reservation) -> Self {
        Self {
            footprint: &content.footprint,
            rates: content.rates(),
            window_memory: content.window_memory(),
            reservation,
        }
    }
}
