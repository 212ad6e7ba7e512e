//! From a title list's text to its records: the rows of the spreadsheet.

use std::io::Read;

use csv::StringRecord;

use crate::error::Problem;

/// Put after the text. No text holds it, so a cell that does has a quote that never closes.
const END: &str = "\0";

/// A record that is not empty, with its cells trimmed and without the empty ones at its end.
pub struct Record {
    /// Where it begins, counted from 1.
    pub line: usize,
    pub cells: Vec<String>,
}

impl Record {
    pub fn is_comment(&self) -> bool {
        let first = &self.cells[0];
        first.starts_with('#') && (self.cells.len() == 1 || first.starts_with("# "))
    }
}

pub fn records(text: &str, separator: u8) -> impl Iterator<Item = Result<Record, Problem>> {
    let input = text.as_bytes().chain("\n".as_bytes()).chain(END.as_bytes());
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(input)
        .into_records()
        .filter_map(|raw| match raw {
            Ok(raw) => tidy_record(&raw, text),
            Err(error) => Some(Err(Problem::new(error))),
        })
}

/// None if it is empty, or is the one that was put after the text.
fn tidy_record(raw: &StringRecord, text: &str) -> Option<Result<Record, Problem>> {
    // A record's position is before the empty lines that precede it.
    let position = raw.position()?;
    let onward = text.get(position.byte() as usize..)?;
    let empty_lines = onward.bytes().take_while(|&byte| byte == b'\n').count();
    let line = position.line() as usize + empty_lines;

    let mut cells: Vec<String> = raw.iter().map(tidy_cell).collect();
    let last = cells.last()?;
    if last == END {
        return None;
    }
    if last.ends_with(END) {
        return Some(Err(Problem::at(
            line,
            "a quote opens here and never closes",
        )));
    }
    let last_filled = cells.iter().rposition(|cell| !cell.is_empty())?;
    cells.truncate(last_filled + 1);
    Some(Ok(Record { line, cells }))
}

/// Also takes off the quotes of ` "a"` and `="a"`, which CSV proper leaves on.
fn tidy_cell(cell: &str) -> String {
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
    let trimmed = cell.trim_matches(is_blank);
    let opening = if cell.starts_with(' ') { "\"" } else { "=\"" };
    let inner = trimmed
        .strip_prefix(opening)
        .and_then(|rest| rest.strip_suffix('"'));
    inner.unwrap_or(trimmed).to_owned()
}
