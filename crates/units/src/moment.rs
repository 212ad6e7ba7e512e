//! Points in time, as opposed to lengths of it.

use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

/// A time on the host's clock, which may be real or simulated. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Moment(Duration);

impl Moment {
    /// When the clock started.
    pub const START: Self = Self(Duration::ZERO);
    /// Later than any other moment.
    pub const NEVER: Self = Self(Duration::MAX);

    /// The moment at which the clock has run for `time`.
    pub const fn after_start(time: Duration) -> Self {
        Self(time)
    }

    /// How long the clock has run.
    pub const fn since_start(self) -> Duration {
        self.0
    }

    /// The time from `earlier` until this moment; none if `earlier` is in fact later.
    pub const fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }

    /// How many seconds the clock has run.
    pub const fn as_secs_f64(self) -> f64 {
        self.0.as_secs_f64()
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time))
    }
}

impl AddAssign<Duration> for Moment {
    fn add_assign(&mut self, time: Duration) {
        *self = *self + time;
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_stops_at_both_ends_of_the_clock() {
        let second = Duration::from_secs(1);
        assert_eq!(Moment::NEVER + second, Moment::NEVER);
        assert_eq!(Moment::START - second, Moment::START);
        assert_eq!((Moment::START + second).since(Moment::START), second);
        assert_eq!(Moment::START.since(Moment::START + second), Duration::ZERO);
    }
}
