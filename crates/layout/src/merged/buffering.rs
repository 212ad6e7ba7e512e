//! The exact read-ahead and buffer of a merged track, when a period is read in its playing time.
//!
//! With the head at x, the buffer holds B(x) = read(x) − played(x). B is straight within a sector
//! and the same in every period, so its values at the sectors' edges tell all.

use std::time::Duration;

use super::Pattern;

/// What a track needs to play without a break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Buffering {
    /// What must be in hand as a period begins: −min B.
    pub read_ahead_bytes: u64,
    /// The most that is ever in hand: max B − min B.
    pub buffer_bytes: u64,
}

/// What comes before play, when reading begins at some sector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Start {
    pub latency: Duration,
    /// What is read in that time.
    pub read_ahead_bytes: u64,
}

impl Pattern {
    /// None if there is no such track.
    pub fn buffering(&self, track: usize) -> Option<Buffering> {
        let curve = Curve::of(self, track)?;
        Some(Buffering {
            read_ahead_bytes: curve.in_bytes(curve.heights[0]),
            buffer_bytes: curve.in_bytes(*curve.heights.iter().max()?),
        })
    }

    /// The start of a track whose reading begins at `position` of a period.
    pub fn start_at(&self, track: usize, position: usize) -> Option<Start> {
        let curve = Curve::of(self, track)?;
        let period = self.period();
        // Play begins once the bytes that a steady reader would have in hand would have played.
        let in_hand = curve.heights[position % period];
        let sectors = (in_hand / curve.share_bytes) as usize;
        let part = in_hand % curve.share_bytes;
        let height = |at: usize| i128::from(curve.heights[(position + at) % period]);
        let before = height(sectors);
        let after = height(sectors + 1);
        let then = before + (after - before) * i128::from(part) / i128::from(curve.share_bytes);
        let periods = in_hand as f64 / (curve.share_bytes * period as u64) as f64;
        Some(Start {
            latency: self.period_time.mul_f64(periods),
            read_ahead_bytes: curve.in_bytes(then as u64),
        })
    }
}

struct Curve {
    /// B − min B at the start of each sector, times the period to keep it whole.
    heights: Vec<u64>,
    share_bytes: u64,
}

impl Curve {
    fn of(pattern: &Pattern, track: usize) -> Option<Self> {
        let share_bytes = pattern.strand(track)?.share_bytes;
        let mut read = vec![0; pattern.period()];
        for (position, bytes) in pattern.contents(track) {
            read[position] = bytes * pattern.period() as u64;
        }
        let mut levels = Vec::with_capacity(read.len());
        let mut level = 0i64;
        for bytes in read {
            levels.push(level);
            level += bytes as i64 - share_bytes as i64;
        }
        let lowest = *levels.iter().min()?;
        let heights = levels.iter().map(|level| level.abs_diff(lowest)).collect();
        Some(Self {
            heights,
            share_bytes,
        })
    }

    fn in_bytes(&self, height: u64) -> u64 {
        height.div_ceil(self.heights.len() as u64)
    }
}
