//! Sizes, rates and times as they are typed. What could mean two things is refused.

use std::time::Duration;

use rose_array::ByteRate;

use crate::constants::MAX_TIME;

const PREFIXES: [char; 5] = ['k', 'm', 'g', 't', 'p'];

/// A decimal number, kept exact.
#[derive(Clone, Copy)]
struct Number {
    digits: u128,
    scale: u128,
}

impl Number {
    /// The number that `text` starts with, as typed and as a value, and the unit after it.
    fn split(text: &str) -> Option<(&str, Self, &str)> {
        let text = text.trim();
        let end = text.find(|c: char| !c.is_ascii_digit() && c != '.');
        let (typed, unit) = text.split_at(end.unwrap_or(text.len()));
        let (whole, fraction) = typed.split_once('.').unwrap_or((typed, ""));
        let number = Self {
            digits: format!("{whole}{fraction}").parse().ok()?,
            scale: 10u128.checked_pow(u32::try_from(fraction.len()).ok()?)?,
        };
        Some((typed, number, unit.trim_start()))
    }

    /// The nearest whole number to `self * factor / divisor`.
    fn times(self, factor: u64, divisor: u64) -> Result<u64, String> {
        let exact = || {
            let divisor = self.scale.checked_mul(divisor.into())?;
            let product = self.digits.checked_mul(factor.into())?;
            u64::try_from(product.checked_add(divisor / 2)? / divisor).ok()
        };
        exact().ok_or_else(|| "that is too large".to_owned())
    }
}

/// A unit's multiplier, its prefix letter in capitals, and what follows the prefix.
fn split_prefix(unit: &str) -> (u64, String, &str) {
    let first = unit.chars().next().unwrap_or(' ');
    let Some(index) = PREFIXES.iter().position(|p| first.eq_ignore_ascii_case(p)) else {
        return (1, String::new(), unit);
    };
    let (base, rest) = match unit[1..].strip_prefix(['i', 'I']) {
        Some(rest) => (1024u64, rest),
        None => (1000, &unit[1..]),
    };
    let letter = first.to_ascii_uppercase().to_string();
    (base.pow(index as u32 + 1), letter, rest)
}

/// Reads `64MiB`, `2GB`, `1.5TiB` or a count of bytes.
pub fn size(text: &str) -> Result<u64, String> {
    let example = || "write a size such as 64MiB or 2GB".to_owned();
    let (typed, number, unit) = Number::split(text).ok_or_else(example)?;
    let (factor, prefix, rest) = split_prefix(unit);
    let binary = factor.is_multiple_of(1024) && factor.is_power_of_two();
    match rest {
        "B" => number.times(factor, 1),
        "" | "b" if binary => number.times(factor, 1),
        "" if factor == 1 && number.scale == 1 => number.times(1, 1),
        "" | "b" if factor > 1 => Err(format!(
            "that is ambiguous: write {typed}{prefix}iB for powers of 1024, \
             or {typed}{prefix}B for powers of 1000"
        )),
        _ => Err(example()),
    }
}

/// Reads `8Mbit`, `8Mbit/s`, `8Mbps`, `1MB/s` or `1MiB/s`.
pub fn rate(text: &str) -> Result<ByteRate, String> {
    let example = || "write a rate such as 8Mbit or 1MB/s".to_owned();
    let (typed, number, unit) = Number::split(text).ok_or_else(example)?;
    let (factor, prefix, rest) = split_prefix(unit);
    let bytes = match rest {
        "B/s" => number.times(factor, 1)?,
        "bit" | "bit/s" | "bps" => number.times(factor, 8)?,
        "" | "b" | "B" | "b/s" | "Bps" => {
            return Err(format!(
                "that is ambiguous: write {typed}{prefix}bit for bits a second, \
                 or {typed}{prefix}B/s for bytes"
            ));
        }
        _ => return Err(example()),
    };
    match bytes {
        0 => Err("a rate must be at least a byte a second".to_owned()),
        bytes => Ok(ByteRate(bytes)),
    }
}

/// Reads `500ms`, `90s`, `105min`, `2h` or `1:45:00`.
pub fn time(text: &str) -> Result<Duration, String> {
    let example = || "write a time such as 90s, 105min or 1:45:00".to_owned();
    let millis = if let [hours, minutes, seconds] = text.split(':').collect::<Vec<_>>()[..] {
        let part = |text, unit_ms, below_ms| match Number::split(text) {
            Some((_, number, "")) => number.times(unit_ms, 1).ok().filter(|&ms| ms < below_ms),
            _ => None,
        };
        let sum = || {
            let within_hour = part(minutes, 60_000, 3_600_000)? + part(seconds, 1000, 60_000)?;
            part(hours, 3_600_000, u64::MAX)?.checked_add(within_hour)
        };
        sum().ok_or_else(example)?
    } else {
        let (_, number, unit) = Number::split(text).ok_or_else(example)?;
        let unit_ms = match unit {
            "ms" => 1,
            "s" | "sec" => 1000,
            "min" => 60_000,
            "h" => 3_600_000,
            _ => return Err(example()),
        };
        number.times(unit_ms, 1)?
    };
    match Duration::from_millis(millis) {
        Duration::ZERO => Err("a time must be at least 1ms".to_owned()),
        time if time > MAX_TIME => Err("a time must be under ten years".to_owned()),
        time => Ok(time),
    }
}

/// Reads a time, or a bare count of seconds.
pub fn seconds(text: &str) -> Result<Duration, String> {
    match Number::split(text) {
        Some((typed, _, "")) => time(&format!("{typed}s")),
        _ => time(text),
    }
}

/// `1:45:00`, or `0:07` under an hour.
pub fn clock(seconds: f64) -> String {
    let seconds = seconds.round() as u64;
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

/// A rate as media people give it, in bits.
pub fn bit_rate(rate: ByteRate) -> String {
    match rate.0 as f64 * 8.0 {
        bits if bits < 999_500.0 => format!("{:.0} kbit/s", (bits / 1e3).max(1.0)),
        bits => format!("{:.1} Mbit/s", bits / 1e6),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in [
            ("64MiB", 64 << 20),
            ("64 mib", 64 << 20),
            ("6Gi", 6 << 30),
            ("2GB", 2_000_000_000),
            ("1.5GiB", 3 << 29),
            (".5kB", 500),
            ("4096", 4096),
            ("18446744073709551615B", u64::MAX),
        ] {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
        for text in [
            "", "GB", "-1GB", "1.5", "1.2.3GB", "1,5GB", "1e9", "8Mbit", "99999PiB", "1é",
        ] {
            assert!(size(text).is_err(), "{text}");
        }
        for text in ["8Mb", "8M", "8m"] {
            assert!(size(text).unwrap_err().contains("8MiB"), "{text}");
        }
    }

    #[test]
    fn rates() {
        for text in [
            "8Mbit",
            "8Mbit/s",
            "8mbps",
            "8000kbit",
            "1MB/s",
            "0.001GB/s",
        ] {
            assert_eq!(rate(text), Ok(ByteRate(1_000_000)), "{text}");
        }
        assert_eq!(rate("1MiB/s"), Ok(ByteRate(1 << 20)));
        assert_eq!(rate("1.5Mbit"), Ok(ByteRate(187_500)));
        for text in ["8Mb", "8M", "8MB", "8Mb/s"] {
            assert!(rate(text).unwrap_err().contains("8Mbit"), "{text}");
        }
        for text in [
            "",
            "fast",
            "8",
            "0Mbit",
            "1bit",
            "-8Mbit",
            "NaNbit",
            "8Mbit/min",
        ] {
            assert!(rate(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times() {
        for text in ["6300s", "105min", "1:45:00", "1.75h", "6300000ms"] {
            assert_eq!(time(text), Ok(Duration::from_secs(6300)), "{text}");
        }
        for text in [
            "",
            "90",
            "1:45",
            "1:60:00",
            "1::00",
            "0s",
            "-1s",
            "5m",
            "99999999h",
        ] {
            assert!(time(text).is_err(), "{text}");
        }
        assert_eq!(seconds("2.5"), Ok(Duration::from_millis(2500)));
        assert_eq!(
            (clock(6300.0), clock(59.6)),
            ("1:45:00".into(), "1:00".into())
        );
    }
}
