//! JSON as people and other programs write it.

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::constants::HIGHEST_EXACT_NUMBER;
use crate::error::{Error, Problem};
use crate::text;

/// The one field whose text may look like a number, as the film "2012" does.
const NAME_FIELD: &str = "\"name\"";

/// Reads a file in any form of Unicode. `what` it should describe is for the error.
pub fn read_json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T, Error> {
    let read = || {
        let json = text::decode_unicode(&text::read(path)?)?;
        parse(&json).map_err(|why| Problem::new(format!("it does not describe {what}: {why}")))
    };
    read().map_err(|problem| problem.in_file(path))
}

/// JSON has only one kind of number, so `250e6` and `800.0` are whole ones too. A number may also
/// stand in quotes.
pub fn parse<T: DeserializeOwned>(json: &str) -> serde_json::Result<T> {
    serde_json::from_str(&with_plain_numbers(json))
}

/// It works on the text, so that an error can still name its line.
fn with_plain_numbers(mut json: &str) -> String {
    let mut plain = String::with_capacity(json.len());
    let mut field = "";
    while let Some(start) = json.find(|it: char| it == '"' || it.is_ascii_digit()) {
        let (before, rest) = json.split_at(start);
        let length = if rest.starts_with('"') {
            string_length(rest)
        } else {
            rest.find(|it| !is_part_of_a_number(it))
                .unwrap_or(rest.len())
        };
        let (token, after) = rest.split_at(length);
        plain += before;
        if after.trim_start().starts_with(':') {
            field = token;
            plain += token;
        } else if field == NAME_FIELD {
            plain += token;
        } else {
            plain += &plain_number(token).unwrap_or_else(|| token.to_owned());
        }
        json = after;
    }
    plain + json
}

fn is_part_of_a_number(symbol: char) -> bool {
    symbol.is_ascii_digit() || ".eE+-".contains(symbol)
}

/// None unless the token is a number, with or without quotes.
fn plain_number(token: &str) -> Option<String> {
    let digits = token.trim_matches('"').trim();
    let value: f64 = digits.parse().ok()?;
    if !digits.chars().all(is_part_of_a_number) {
        return None;
    }
    Some(match whole_number(value) {
        Some(whole) if digits.contains(['.', 'e', 'E']) => whole.to_string(),
        _ => digits.to_owned(),
    })
}

/// Of the string that `json` starts with, quotes included.
fn string_length(json: &str) -> usize {
    let mut is_escaped = false;
    for (at, byte) in json.bytes().enumerate().skip(1) {
        if byte == b'"' && !is_escaped {
            return at + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    json.len()
}

pub fn whole_number(value: f64) -> Option<u64> {
    let is_whole = value.fract() == 0.0 && (0.0..=HIGHEST_EXACT_NUMBER).contains(&value);
    is_whole.then_some(value as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_may_have_an_exponent_or_a_point() {
        type Fields = (String, [u64; 4], f64, f64);
        let json =
            r#"["1.0 \\\" 2e3 é\\", [250e6, 2.5E+8, 800.0, 18446744073709551615], 0.5, -2.0]"#;
        let (name, numbers, half, negative): Fields = parse(json).unwrap();
        assert_eq!(name, r#"1.0 \" 2e3 é\"#);
        assert_eq!(numbers, [250_000_000, 250_000_000, 800, u64::MAX]);
        assert_eq!([half, negative], [0.5, -2.0]);
        let error = parse::<[u64; 2]>("[1e3,\n0.5]").unwrap_err();
        assert_eq!(error.line(), 2);
    }

    #[test]
    fn a_number_may_stand_in_quotes_and_a_name_stays_text() {
        let json = r#"{"name": "2012", "7": ["8e2", " 0.5", "inf", "1,5"]}"#;
        let expected = serde_json::json!({"name": "2012", "7": [800, 0.5, "inf", "1,5"]});
        assert_eq!(parse::<serde_json::Value>(json).unwrap(), expected);
    }
}
