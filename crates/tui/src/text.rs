//! Numbers and names as they appear on screen.

use rose_status::ByteRate;
use rose_status::snapshot::{DiskState, DiskStatus, Role};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Stands for a figure that there is nothing to work out from.
pub const ABSENT: &str = "-";

/// Makes text safe for a terminal: what would move the cursor or reorder the line becomes a mark,
/// and joiners whose width terminals disagree on are left out.
pub fn clean(text: &str) -> String {
    let safe = |symbol: char| match symbol {
        '\u{200d}' | '\u{fe0e}' | '\u{fe0f}' => None,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            Some('?')
        }
        _ if symbol.is_control() => Some('?'),
        _ => Some(symbol),
    };
    text.chars().filter_map(safe).collect()
}

/// The columns that text takes on screen.
pub fn width(text: &str) -> u16 {
    clean(text).width().try_into().unwrap_or(u16::MAX)
}

/// Fits a name by cutting out its middle, since serial and episode numbers come last.
pub fn shorten(name: &str, columns: u16) -> String {
    let name = clean(name);
    let columns = usize::from(columns);
    if name.width() <= columns {
        return name;
    }
    let head = leading(name.chars(), columns.saturating_sub(1) / 2);
    let tail = leading(name.chars().rev(), columns / 2);
    let mut kept = String::from_iter(head);
    if columns > 0 {
        kept.push('…');
    }
    kept.extend(tail.into_iter().rev());
    kept
}

fn leading(symbols: impl Iterator<Item = char>, columns: usize) -> Vec<char> {
    let mut used = 0;
    let fits = |symbol: &char| {
        used += symbol.width().unwrap_or(0);
        used <= columns
    };
    symbols.take_while(fits).collect()
}

/// Breaks text into lines between words.
pub fn wrap(text: &str, columns: u16) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if width(line).saturating_add(width(word)) < columns => {
                line.push(' ');
                line.push_str(word);
            }
            _ => lines.push(word.into()),
        }
    }
    lines
}

/// The last part of a disk's path, without an image's ending.
pub fn disk_name(disk: &DiskStatus) -> String {
    match disk.path.file_name().map(|name| name.to_string_lossy()) {
        Some(name) => clean(name.strip_suffix(".img").unwrap_or(&name)),
        None => "unknown".into(),
    }
}

/// A member's place, or `S` for a spare that is ready.
pub fn place(disk: &DiskStatus) -> String {
    match (disk.role, disk.place) {
        (Role::Member, Some(place)) => place.to_string(),
        (Role::Spare, _) if disk.state == DiskState::Online => "S".into(),
        _ => ABSENT.into(),
    }
}

/// Calls disks in a message what the tables call them, in place of their whole paths.
pub fn with_disk_names(message: &str, disks: &[DiskStatus]) -> String {
    let mut message = message.to_owned();
    for disk in disks.iter().filter(|disk| disk.path.is_absolute()) {
        let path = disk.path.to_string_lossy();
        if message.contains(&*path) {
            let name = disk_name(disk);
            message = message
                .replace(&format!("\"{path}\""), &name)
                .replace(&*path, &name);
        }
    }
    message
}

/// At most four columns.
pub fn compact(value: f64) -> String {
    if value < 9_999.5 {
        return format!("{value:.0}");
    }
    let mut value = value;
    for unit in ['k', 'M', 'G', 'T', 'P', 'E'] {
        value /= 1000.0;
        if value < 9.95 {
            return format!("{value:.1}{unit}");
        } else if value < 999.5 {
            return format!("{value:.0}{unit}");
        }
    }
    "many".into()
}

/// Megabytes a second, without the unit, in at most four columns.
pub fn megabytes(bytes_per_s: f64) -> String {
    match bytes_per_s / 1e6 {
        rate if (0.05..99.95).contains(&rate) => format!("{rate:.1}"),
        rate => compact(rate),
    }
}

/// A title's rate in the unit that media are described in.
pub fn bit_rate(rate: ByteRate) -> String {
    match rate.0 as f64 * 8.0 {
        bits if bits < 999_500.0 => format!("{:.0} kbit/s", bits / 1e3),
        bits if bits < 99.95e6 => format!("{:.1} Mbit/s", bits / 1e6),
        bits => format!("{} Mbit/s", compact(bits / 1e6)),
    }
}

/// At most five columns.
pub fn latency(microseconds: Option<u64>) -> String {
    match microseconds.map(|time| time as f64) {
        None => ABSENT.into(),
        Some(time) if time < 1e3 => format!("{time}µs"),
        Some(time) if time < 9_950.0 => format!("{:.1}ms", time / 1e3),
        Some(time) if time < 999_500.0 => format!("{:.0}ms", time / 1e3),
        Some(time) if time < 9.95e6 => format!("{:.1}s", time / 1e6),
        Some(time) => format!("{}s", compact(time / 1e6)),
    }
}

/// `1:05`, or `2:01:05` from an hour on.
pub fn clock(seconds: f64) -> String {
    let seconds = seconds as u64;
    let hours = seconds / 3600;
    let minutes = seconds / 60 % 60;
    let seconds = seconds % 60;
    if hours == 0 {
        format!("{minutes}:{seconds:02}")
    } else {
        format!("{hours}:{minutes:02}:{seconds:02}")
    }
}

pub fn percent(share: f64) -> String {
    format!("{:.0}%", share.clamp(0.0, 1.0) * 100.0)
}

/// `part` of `whole`, from 0 to 1.
pub fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}

/// `1 viewer`, `2 viewers`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_to_their_columns_where_the_unit_changes() {
        let times = [999, 1_000, 9_949, 9_950, 999_499, 999_500, 9_950_000];
        let shown = times.map(|time| latency(Some(time)));
        assert_eq!(
            shown,
            ["999µs", "1.0ms", "9.9ms", "10ms", "999ms", "1.0s", "10s"]
        );
        let shown = [9_999.0, 9_999.5, 999_500.0, u64::MAX as f64].map(compact);
        assert_eq!(shown, ["9999", "10k", "1.0M", "18E"]);
        assert_eq!([0.0, 99.94e6, 99.96e6].map(megabytes), ["0", "99.9", "100"]);
    }

    #[test]
    fn a_long_name_keeps_both_ends_within_its_columns() {
        assert_eq!(shorten("ata-WDC_WD80EFAX-68K_VAG1", 10), "ata-…_VAG1");
        for columns in 0..20 {
            assert!(width(&shorten("七人の侍 第1話\x1b[2J", columns)) <= columns);
        }
    }
}
