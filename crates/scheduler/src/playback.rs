//! The clock by which a viewer's bytes are due, and whether they came in time.

use std::time::Duration;

use rose_layout::Moment;

use crate::Content;
use crate::constants::{HANDLING_TIME, PAUSED_AFTER};

/// Turns playing time into moments. A clock that is further behind is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Clock {
    /// When the content's start would have played. It is negative for one who began far into it.
    origin_ns: i128,
}

impl Clock {
    /// The clock that shows `played` at `now`.
    pub fn showing(played: Duration, now: Moment) -> Self {
        Self {
            origin_ns: nanos(now.since_start()) - nanos(played),
        }
    }

    /// The clock by which the content's bytes must be in memory.
    pub fn for_reading(self, content: &Content) -> Self {
        Self {
            origin_ns: self.origin_ns - nanos(content.style.read_ahead),
        }
    }

    /// When it shows `played`.
    pub fn reaches(self, played: Duration) -> Moment {
        Moment::after_start(duration(self.origin_ns + nanos(played)))
    }

    /// What it shows at `now`.
    pub fn played(self, now: Moment) -> Duration {
        duration(nanos(now.since_start()) - self.origin_ns)
    }

    /// How far it is behind `leader`.
    pub fn behind(self, leader: Self) -> Duration {
        duration(self.origin_ns - leader.origin_ns)
    }
}

fn nanos(time: Duration) -> i128 {
    time.as_nanos() as i128
}

fn duration(nanos: i128) -> Duration {
    Duration::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
}

/// How a reader is keeping up. In every method, `next` is the playing time of its next byte.
#[derive(Debug, Default)]
pub(crate) struct Playback {
    /// Set at a viewer's first bytes. Reading ahead leaves it alone; reading late puts it back.
    pub clock: Option<Clock>,
    /// How many pieces it waits for, if any.
    pub wanted_pieces: usize,
    pub stalls: u64,
    /// Whether the present wait has been counted as a stall.
    stalling: bool,
}

impl Playback {
    pub fn is_waiting(&self) -> bool {
        self.wanted_pieces > 0
    }

    /// Its clock, put back by any time that it has not been reading.
    pub fn clock_at(&self, next: Duration, now: Moment) -> Option<Clock> {
        let clock = self.clock?;
        if self.is_waiting() {
            Some(clock)
        } else {
            Some(clock.max(Clock::showing(next, now)))
        }
    }

    /// Begins the wait for pieces that were asked for at `asked`.
    pub fn begin_wait(&mut self, next: Duration, now: Moment, pieces: usize, asked: Moment) {
        self.clock = self.clock_at(next, now.min(asked + HANDLING_TIME));
        self.wanted_pieces = pieces.max(1);
    }

    /// Ends the wait. A viewer plays on from `now` if these are its first bytes, or they are late.
    pub fn end_wait(&mut self, next: Duration, now: Moment, is_viewer: bool) {
        if is_viewer && (self.clock.is_none() || self.is_late(next, now)) {
            self.clock = Some(Clock::showing(next, now));
        }
        self.wanted_pieces = 0;
        self.stalling = false;
    }

    /// How long ago the bytes that it waits for were due.
    pub fn lateness(&self, next: Duration, now: Moment) -> Duration {
        match self.clock {
            Some(clock) if self.is_waiting() => now.since(clock.reaches(next)),
            _ => Duration::ZERO,
        }
    }

    /// Counts the present wait as a stall if it has become one, and tells whether that is news.
    pub fn notice_stall(&mut self, next: Duration, now: Moment) -> bool {
        if self.stalling || !self.is_late(next, now) {
            return false;
        }
        self.stalling = true;
        self.stalls += 1;
        true
    }

    /// Counts a stall if its bytes fell due while the host was held up, and tells whether it did.
    pub fn notice_delay(&mut self, next: Duration, since: Moment, now: Moment) -> bool {
        let has_fallen_due = self.clock.is_some_and(|clock| clock.reaches(next) < now);
        if self.stalling || !has_fallen_due || self.is_paused(next, since) {
            return false;
        }
        self.stalling = true;
        self.stalls += 1;
        true
    }

    /// How far it has read ahead of its clock.
    pub fn time_ahead(&self, next: Duration, now: Moment) -> Duration {
        self.clock
            .map_or(Duration::ZERO, |clock| clock.reaches(next).since(now))
    }

    pub fn is_paused(&self, next: Duration, now: Moment) -> bool {
        let is_overdue = |clock: Clock| Clock::showing(next, now).behind(clock) > PAUSED_AFTER;
        !self.is_waiting() && self.clock.is_some_and(is_overdue)
    }

    fn is_late(&self, next: Duration, now: Moment) -> bool {
        !self.lateness(next, now).is_zero()
    }
}
