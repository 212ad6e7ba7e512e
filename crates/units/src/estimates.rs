//! Quantities for estimates, which may be fractional, negative or infinite.
//!
//! Each can be added to its own kind and scaled by a number. Only those products and quotients of
//! two kinds exist that mean something.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};
use std::time::Duration;

use crate::{ByteRate, Moment};

macro_rules! estimate {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
        pub struct $name(pub f64);

        impl $name {
            /// None at all.
            pub const ZERO: Self = Self(0.0);
            /// More than any other.
            pub const INFINITE: Self = Self(f64::INFINITY);

            /// The smaller of the two.
            pub fn min(self, other: Self) -> Self {
                Self(self.0.min(other.0))
            }

            /// The larger of the two.
            pub fn max(self, other: Self) -> Self {
                Self(self.0.max(other.0))
            }
        }

        impl Add for $name {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }

        impl Sub for $name {
            type Output = Self;

            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl Neg for $name {
            type Output = Self;

            fn neg(self) -> Self {
                Self(-self.0)
            }
        }

        impl Mul<f64> for $name {
            type Output = Self;

            fn mul(self, factor: f64) -> Self {
                Self(self.0 * factor)
            }
        }

        impl Div<f64> for $name {
            type Output = Self;

            fn div(self, divisor: f64) -> Self {
                Self(self.0 / divisor)
            }
        }

        impl Div for $name {
            type Output = f64;

            fn div(self, other: Self) -> f64 {
                self.0 / other.0
            }
        }

        impl Mul<Share> for $name {
            type Output = Self;

            fn mul(self, share: Share) -> Self {
                Self(self.0 * share.0)
            }
        }

        impl Sum for $name {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                Self(parts.map(|part| part.0).sum())
            }
        }
    };
}

/// `left operator right` gives `output`.
macro_rules! relation {
    ($operator:ident :: $method:ident ($left:ident, $right:ident) -> $output:ident) => {
        impl $operator<$right> for $left {
            type Output = $output;

            fn $method(self, other: $right) -> $output {
                $output(self.0.$method(other.0))
            }
        }
    };
}

estimate! {
    /// A part of a whole, such as of a disk's time: 1 is all of it.
    Share
}

estimate! {
    /// A length of time.
    Seconds
}

estimate! {
    /// A number of bytes.
    ByteAmount
}

estimate! {
    /// Bytes a second.
    ByteFlow
}

estimate! {
    /// How often something happens.
    PerSecond
}

relation!(Mul::mul(ByteFlow, Seconds) -> ByteAmount);
relation!(Div::div(ByteAmount, ByteFlow) -> Seconds);
relation!(Div::div(ByteFlow, ByteAmount) -> PerSecond);
// What happens so often, and takes so long each time, takes this share of the time.
relation!(Mul::mul(PerSecond, Seconds) -> Share);
relation!(Div::div(Share, PerSecond) -> Seconds);
// Work that takes this long is done in so much time by one who may use only a share of it.
relation!(Div::div(Seconds, Share) -> Seconds);

impl Share {
    /// All of it.
    pub const WHOLE: Self = Self(1.0);

    /// What it leaves of the whole.
    pub fn rest(self) -> Self {
        Self::WHOLE - self
    }

    /// This share of `bytes`, rounded down.
    pub fn of(self, bytes: u64) -> u64 {
        (bytes as f64 * self.0) as u64
    }
}

impl Seconds {
    /// The likely sum of two waits that are independent of each other.
    pub fn hypot(self, other: Self) -> Self {
        Self(self.0.hypot(other.0))
    }

    /// The nearest [`Duration`].
    pub fn to_duration(self) -> Duration {
        Duration::try_from_secs_f64(self.0.max(0.0)).unwrap_or(Duration::MAX)
    }

    /// How long the clock has run at `moment`.
    pub fn since_start(moment: Moment) -> Self {
        Self(moment.as_secs_f64())
    }
}

impl From<Duration> for Seconds {
    fn from(time: Duration) -> Self {
        Self(time.as_secs_f64())
    }
}

impl ByteAmount {
    /// Rounded down, and none if it is negative.
    pub fn whole(self) -> u64 {
        self.0 as u64
    }
}

impl From<u64> for ByteAmount {
    fn from(bytes: u64) -> Self {
        Self(bytes as f64)
    }
}

impl From<ByteRate> for ByteFlow {
    fn from(rate: ByteRate) -> Self {
        Self(rate.0 as f64)
    }
}

impl PerSecond {
    /// How many times it happens in `time`.
    pub fn count_in(self, time: Seconds) -> f64 {
        self.0 * time.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streams_share_of_a_disk_follows_from_their_rates() {
        let read = ByteAmount(8e6);
        let reads = ByteFlow(2e6) / read;
        let time_of_a_read = read / ByteFlow(16e6);
        assert_eq!(reads * time_of_a_read, Share(0.125));
    }

    #[test]
    fn any_estimate_of_time_becomes_a_duration() {
        assert_eq!(Seconds(-1.0).to_duration(), Duration::ZERO);
        assert_eq!(Seconds(1.5).to_duration(), Duration::from_millis(1500));
        assert_eq!(Seconds::INFINITE.to_duration(), Duration::MAX);
    }
}
