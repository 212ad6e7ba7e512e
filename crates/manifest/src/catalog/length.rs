//! Playing times: `105`, `105 min`, `1h45`, `1 hr 45 mins`, `1:45:00` or `PT1H45M`.

use std::time::Duration;

use super::number::{self, Notation};

const SHORTEST_S: f64 = 0.001;
const LONGEST_S: f64 = 366.0 * 24.0 * HOUR;
const HOUR: f64 = 3600.0;
const MINUTE: f64 = 60.0;
const EXAMPLE: &str = "write minutes, or a time such as 90s, 1h45min or 1:45:00";

/// The seconds in a unit, or in the first part of a clock's form.
fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().trim_end_matches('.') {
        "h" | "hr" | "hrs" | "hour" | "hours" | "h:mm" | "hh:mm" | "h:mm:ss" | "hh:mm:ss" => HOUR,
        "m" | "mn" | "min" | "mins" | "minute" | "minutes" | "'" | "′" | "m:ss" | "mm:ss" => {
            MINUTE
        }
        "s" | "sec" | "secs" | "second" | "seconds" | "\"" | "″" => 1.0,
        "ms" => 0.001,
        _ => return None,
    })
}

pub fn is_unit(unit: &str) -> bool {
    seconds_in(unit).is_some()
}

/// `heading_unit` is the unit of a bare number, or empty for minutes.
pub fn read(cell: &str, heading_unit: &str, notation: Notation) -> Result<Duration, String> {
    let seconds = if cell.contains(':') {
        clock(cell, heading_unit)?
    } else if let (number, "") = number::split(cell) {
        if heading_unit.contains(':') {
            return Err(format!("write it as {heading_unit}, as the heading says"));
        }
        notation.read(number)? * seconds_in(heading_unit).unwrap_or(MINUTE)
    } else {
        with_units(cell.strip_prefix("PT").unwrap_or(cell), notation)?
    };
    if (SHORTEST_S..=LONGEST_S).contains(&seconds) {
        Ok(Duration::from_micros((seconds * 1e6).round() as u64))
    } else {
        Err("a length must be above zero and at most a year".to_owned())
    }
}

fn clock(cell: &str, heading_unit: &str) -> Result<f64, String> {
    let part = |text: &str| {
        let text = text.trim().replace(',', ".");
        let is_plain = text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.');
        text.parse::<f64>().ok().filter(|_| is_plain)
    };
    let parts: Option<Vec<f64>> = cell.split(':').map(part).collect();
    let parts = parts.filter(|parts| parts[1..].iter().all(|&part| part < 60.0));
    match (parts.as_deref(), seconds_in(heading_unit)) {
        (Some(&[hours, minutes, seconds]), _) => Ok(hours * HOUR + minutes * MINUTE + seconds),
        (Some(&[first, second]), Some(unit))
            if unit >= MINUTE && heading_unit.matches(':').count() < 2 =>
        {
            Ok((first + second / 60.0) * unit)
        }
        (Some(&[first, second]), _) => Err(format!(
            "that is ambiguous: write {first}h{second}min or {first}min{second}s, or head the \
             column \"length (h:mm)\" or \"length (m:ss)\""
        )),
        _ => Err(EXAMPLE.to_owned()),
    }
}

fn with_units(mut rest: &str, notation: Notation) -> Result<f64, String> {
    let (mut seconds, mut last_unit) = (0.0, f64::INFINITY);
    while !rest.is_empty() {
        let (number, after) = number::split(rest);
        let end = after.find(|c: char| c.is_ascii_digit() || c == ',' || c.is_whitespace());
        let (unit, after) = after.split_at(end.unwrap_or(after.len()));
        let unit = match unit {
            // As in 1h45.
            "" if after.is_empty() && (MINUTE..=HOUR).contains(&last_unit) => {
                Some(last_unit / 60.0)
            }
            _ => seconds_in(unit),
        };
        let is_unsigned = !number.is_empty() && !number.starts_with('-');
        last_unit = unit
            .filter(|&it| it < last_unit && is_unsigned)
            .ok_or(EXAMPLE)?;
        seconds += notation.read(number)? * last_unit;
        rest = after.trim_start_matches(',').trim_start();
    }
    Ok(seconds)
}
