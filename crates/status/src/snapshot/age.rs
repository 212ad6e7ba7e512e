//! How long ago something was, in words.

use std::fmt;

const UNITS: [(&str, u64); 3] = [("day", 24 * 3600), ("hour", 3600), ("minute", 60)];

/// Seconds, which are shown in their largest whole unit, as in `3 days`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Age(pub u64);

impl fmt::Display for Age {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (unit, seconds) in UNITS {
            match self.0 / seconds {
                0 => {}
                1 => return write!(f, "1 {unit}"),
                count => return write!(f, "{count} {unit}s"),
            }
        }
        f.write_str("under a minute")
    }
}
