//! Playing times: `105`, `105 min`, `1h45`, `1 hr 45 mins`, `1:45:00` or `PT1H45M`.

use std::time::Duration;

use super::number::{self, Notation};
use crate::constants::PLAUSIBLE_LENGTH;

// In seconds.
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
    let plausible = PLAUSIBLE_LENGTH.start().as_secs_f64()..=PLAUSIBLE_LENGTH.end().as_secs_f64();
    if plausible.contains(&seconds) {
        Ok(Duration::from_micros((seconds * 1e6).round() as u64))
    } else {
        Err("a length must be above zero and at most a year".to_owned())
    }
}

/// The seconds in `1:45:00`, or in `1:45` if the heading says what its parts are.
fn clock(cell: &str, heading_unit: &str) -> Result<f64, String> {
    let parts: Option<Vec<f64>> = cell.split(':').map(clock_part).collect();
    let parts = parts.ok_or(EXAMPLE)?;
    if parts[1..].iter().any(|&part| part >= 60.0) {
        return Err(EXAMPLE.to_owned());
    }
    let heading_has_three_parts = heading_unit.matches(':').count() >= 2;
    match (parts.as_slice(), seconds_in(heading_unit)) {
        (&[hours, minutes, seconds], _) => Ok(hours * HOUR + minutes * MINUTE + seconds),
        (&[first, second], Some(unit)) if unit >= MINUTE && !heading_has_three_parts => {
            Ok((first + second / 60.0) * unit)
        }
        (&[first, second], _) => Err(format!(
            "that is ambiguous: write {first}h{second}min or {first}min{second}s, or head the \
             column \"length (h:mm)\" or \"length (m:ss)\""
        )),
        _ => Err(EXAMPLE.to_owned()),
    }
}

fn clock_part(text: &str) -> Option<f64> {
    let text = text.trim().replace(',', ".");
    // `parse` alone would take signs, exponents and "inf" too.
    if !text
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b'.')
    {
        return None;
    }
    text.parse().ok()
}

/// The seconds in a form such as `1 hr 45 mins`, whose units must get smaller.
fn with_units(mut rest: &str, notation: Notation) -> Result<f64, String> {
    let mut seconds = 0.0;
    let mut last_unit = f64::INFINITY;
    while !rest.is_empty() {
        let (number, after) = number::split(rest);
        let end = after.find(|c: char| c.is_ascii_digit() || c == ',' || c.is_whitespace());
        let (unit_name, after) = after.split_at(end.unwrap_or(after.len()));
        // As in 1h45.
        let is_implied =
            unit_name.is_empty() && after.is_empty() && (MINUTE..=HOUR).contains(&last_unit);
        let unit = if is_implied {
            last_unit / 60.0
        } else {
            seconds_in(unit_name).ok_or(EXAMPLE)?
        };
        if unit >= last_unit || number.is_empty() || number.starts_with('-') {
            return Err(EXAMPLE.to_owned());
        }
        seconds += notation.read(number)? * unit;
        last_unit = unit;
        rest = after.trim_start_matches(',').trim_start();
    }
    Ok(seconds)
}
