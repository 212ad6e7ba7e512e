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
    let end = text.char_indices().find(ends).map_or(text.len(), |it| it.0);
    (&text[..end], text[end..].trim_start())
}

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
    let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
    if !rest.iter().all(|it| leads && it.len() == 3 && is_group(it)) {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{point}{fraction}", groups.concat()).parse().ok()
}

/// A file's decimal mark, which settles numbers such as `1,234`.
#[derive(Clone, Copy)]
pub struct Notation {
    decimal: Option<char>,
    comma_separated: bool,
}

impl Notation {
    /// What the cells that can be read in one way only agree on.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, comma_separated: bool) -> Self {
        let mut marks =
            cells.filter_map(
                |cell| match ['.', ','].map(|mark| value_with(split(cell).0, mark)) {
                    [Some(_), None] => Some('.'),
                    [None, Some(_)] => Some(','),
                    _ => None,
                },
            );
        let first = marks.next();
        let agreed = marks.all(|mark| Some(mark) == first);
        Self {
            decimal: first.filter(|_| agreed),
            comma_separated: comma_separated && agreed,
        }
    }

    pub fn read(self, number: &str) -> Result<f64, String> {
        match (
            ['.', ','].map(|mark| value_with(number, mark)),
            self.decimal,
        ) {
            ([None, None], _) => Err("that is not a number".to_owned()),
            ([Some(value), None] | [None, Some(value)], _) => Ok(value),
            ([Some(value), _], Some('.')) | ([_, Some(value)], Some(_)) => Ok(value),
            ([Some(point), Some(comma)], None) => {
                if point == comma || self.comma_separated && number.contains('.') {
                    return Ok(point);
                }
                let whole = point.max(comma);
                Err(format!(
                    "that is ambiguous: write {whole}, or {number}0 for a fraction"
                ))
            }
        }
    }
}
