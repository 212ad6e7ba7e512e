//! Counts and rates of bytes.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Bytes a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ByteRate(pub u64);

impl ByteRate {
    /// The rate that moves `bytes` in `time`, rounded up and never zero.
    pub fn of(bytes: u64, time: Duration) -> Self {
        Self(((bytes as f64 / time.as_secs_f64().max(1e-9)).ceil() as u64).max(1))
    }

    /// How long `bytes` take at this rate.
    pub fn time_for(self, bytes: u64) -> Duration {
        Duration::from_secs_f64((bytes as f64 / self.0.max(1) as f64).min(f64::from(u32::MAX)))
    }

    /// How many bytes pass in `time`.
    pub fn bytes_in(self, time: Duration) -> u64 {
        (self.0 as f64 * time.as_secs_f64()) as u64
    }
}

impl fmt::Display for ByteRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&scaled(
            self.0,
            1000.0,
            &["B/s", "kB/s", "MB/s", "GB/s", "TB/s"],
        ))
    }
}

/// A count of bytes that prints in binary units.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&scaled(
            self.0,
            1024.0,
            &["B", "KiB", "MiB", "GiB", "TiB", "PiB"],
        ))
    }
}

fn scaled(count: u64, base: f64, units: &[&str]) -> String {
    let mut value = count as f64;
    let mut unit = 0;
    // What would be rounded up to the base belongs to the next unit.
    while value >= base - 0.05 && unit + 1 < units.len() {
        value /= base;
        unit += 1;
    }
    let decimals = if unit == 0 { 0 } else { 1 };
    format!("{value:.decimals$} {}", units[unit])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_print_in_the_nearest_unit() {
        assert_eq!(Size(1023).to_string(), "1023 B");
        assert_eq!(Size(3 << 29).to_string(), "1.5 GiB");
        assert_eq!(Size((1 << 20) - 1).to_string(), "1.0 MiB");
        assert_eq!(ByteRate(187_500).to_string(), "187.5 kB/s");
    }
}
