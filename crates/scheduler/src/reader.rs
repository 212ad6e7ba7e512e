//! One reader's place in a track, and the clock by which its bytes are due.

use std::time::Duration;

use crate::scheduler::PlayerId;
use crate::window::WindowId;
use crate::{Kind, Track};

/// Names a reader. Later readers have greater names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ReaderId(pub u64);

/// The moment, in nanoseconds, at which a track's start would have played. It is negative for one
/// who began far into the track.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Clock(i128);

impl Clock {
    /// The clock that shows `played` at `now`.
    pub fn showing(played: Duration, now: Duration) -> Self {
        Self(now.as_nanos() as i128 - played.as_nanos() as i128)
    }

    /// The clock by which the track's bytes must be in memory.
    pub fn for_reading(self, track: &Track) -> Self {
        Self(self.0 - track.manner.read_ahead.as_nanos() as i128)
    }

    /// When it shows `played`.
    pub fn reaches(self, played: Duration) -> Duration {
        nanos(self.0 + played.as_nanos() as i128)
    }

    /// What it shows at `now`.
    pub fn played(self, now: Duration) -> Duration {
        nanos(now.as_nanos() as i128 - self.0)
    }

    /// How far it is behind `leader`.
    pub fn behind(self, leader: Self) -> Duration {
        nanos(self.0 - leader.0)
    }
}

fn nanos(count: i128) -> Duration {
    Duration::from_nanos(count.clamp(0, u64::MAX.into()) as u64)
}

#[derive(Debug)]
pub(crate) struct Reader {
    pub window: WindowId,
    /// The next byte that it gets.
    pub position: u64,
    pub end: u64,
    /// As its own track had it, which may differ from its window's.
    pub kind: Kind,
    /// Present for a viewer.
    pub player: Option<PlayerId>,
    /// Set at a viewer's first bytes. Reading ahead leaves it alone; reading late puts it back.
    pub clock: Option<Clock>,
    /// How many pieces it waits for, if any.
    pub wants: usize,
    /// Whether the present wait has been counted as a stall.
    pub stalling: bool,
    pub stalls: u64,
}

impl Reader {
    /// Its clock, put back by any time that it has not been reading.
    pub fn clock_at(&self, track: &Track, now: Duration) -> Option<Clock> {
        let clock = self.clock?;
        Some(if self.wants > 0 {
            clock
        } else {
            clock.max(Clock::showing(track.time_at(self.position), now))
        })
    }

    /// How long ago the bytes that it waits for were due.
    pub fn lateness(&self, track: &Track, now: Duration) -> Option<Duration> {
        let due = self
            .clock
            .filter(|_| self.wants > 0)?
            .reaches(track.time_at(self.position));
        now.checked_sub(due).filter(|late| !late.is_zero())
    }

    /// Counts the present wait as a stall, and tells whether it had not been yet.
    pub fn begin_stall(&mut self) -> bool {
        let fresh = !std::mem::replace(&mut self.stalling, true);
        self.stalls += u64::from(fresh);
        fresh
    }

    /// How far it has read ahead of its clock.
    pub fn advance(&self, track: &Track, now: Duration) -> Duration {
        self.clock.map_or(Duration::ZERO, |clock| {
            clock
                .reaches(track.time_at(self.position))
                .saturating_sub(now)
        })
    }
}
