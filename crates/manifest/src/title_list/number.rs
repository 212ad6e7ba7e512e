//! Numbers with a decimal point or comma, and thousands set apart in any usual way.

/// Sets thousands apart, and nothing else.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The number that `text` starts with, and the rest.
pub fn split(text: &str) -> (&str, &str) {
    let digit_at = |at: usize| text.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let ends = |&(at, c): &(usize, char)| match c {
        '0'..='9' => false,
        '.' | ',' => !digit_at(at + 1) && at + 1 < text.len(),
        'e' | 'E' if text[at + 1..].starts_with(['+', '-']) => !digit_at(at + 2),
        'e' | 'E' => !digit_at(at + 1),
        '+' | '-' => at > 0 && !text[..at].ends_with(['e', 'E']),
        _ => !(SPACERS.contains(&c) && is_group(&text[at + c.len_utf8()..])),
    };
    let end = text
        .char_indices()
        .find(ends)
        .map_or(text.len(), |(at, _)| at);
    (&text[..end], text[end..].trim_start())
}

/// Whether `text` starts with three digits and no more.
fn is_group(text: &str) -> bool {
    text.bytes().take_while(u8::is_ascii_digit).count() == 3
}

/// The value of `number` if `decimal` is the decimal mark.
fn value_with(number: &str, decimal: char) -> Option<f64> {
    let (whole, fraction) = number.split_once(decimal).unwrap_or((number, ""));
    let groups: Vec<&str> = whole
        .split(|c| c == '.' || c == ',' || SPACERS.contains(&c))
        .collect();
    let (first, rest) = groups.split_first()?;
    let can_lead_groups = (1..=3).contains(&first.len()) && !first.starts_with('0');
    let are_thousands = rest.iter().all(|group| group.len() == 3 && is_group(group));
    let is_well_grouped = rest.is_empty() || (can_lead_groups && are_thousands);
    if !is_well_grouped {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{point}{fraction}", groups.concat()).parse().ok()
}

/// The decimal mark that the number in `cell` has, if it can be read with only one of them.
fn only_possible_mark(cell: &str) -> Option<char> {
    let (number, _) = split(cell);
    match (value_with(number, '.'), value_with(number, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

/// A file's decimal mark, which settles numbers such as `1,234`.
#[derive(Clone, Copy)]
pub struct Notation {
    decimal: Option<char>,
    /// Whether commas separate the cells, which makes a point the likely decimal mark.
    comma_separated: bool,
}

impl Notation {
    /// What the cells that can be read in one way only agree on.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, comma_separated: bool) -> Self {
        let mut marks = cells.filter_map(only_possible_mark);
        let decimal = marks.next();
        if marks.all(|mark| Some(mark) == decimal) {
            Self {
                decimal,
                comma_separated,
            }
        } else {
            Self {
                decimal: None,
                comma_separated: false,
            }
        }
    }

    pub fn read(self, number: &str) -> Result<f64, String> {
        let (with_point, with_comma) = match (value_with(number, '.'), value_with(number, ',')) {
            (None, None) => return Err("that is not a number".to_owned()),
            (Some(value), None) | (None, Some(value)) => return Ok(value),
            (Some(with_point), Some(with_comma)) => (with_point, with_comma),
        };
        match self.decimal {
            Some('.') => Ok(with_point),
            Some(_) => Ok(with_comma),
            None if with_point == with_comma => Ok(with_point),
            None if self.comma_separated && number.contains('.') => Ok(with_point),
            None => {
                let whole = with_point.max(with_comma);
                Err(format!(
                    "that is ambiguous: write {whole}, or {number}0 for a fraction"
                ))
            }
        }
    }
}
