//! A catalog of titles to broadcast, as a spreadsheet saves it.

mod header;
mod length;
mod number;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rose_layout::ByteRate;
use rose_layout::plan::MAX_TITLES;
use unicode_normalization::UnicodeNormalization;

use crate::text::{self, quoted};
use crate::{Error, Problem, RateReader};
use header::{Field, Header};
use number::Notation;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many rows may come before the header.
const MAX_PREAMBLE_ROWS: usize = 100;
const MAX_POPULARITY: f64 = 1e15;

/// One row of a catalog.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub line: usize,
    pub name: String,
    pub length: Duration,
    pub popularity: f64,
    pub rate: Option<ByteRate>,
    /// As it was written.
    pub file: Option<PathBuf>,
}

/// Titles with distinct names, of which at least one is asked for.
#[derive(Clone, Debug, PartialEq)]
pub struct Catalog {
    pub titles: Vec<Listing>,
    /// What was assumed or left out, which the user should hear of.
    pub notes: Vec<String>,
}

impl Catalog {
    /// `encoding` names the code page of a file that is not Unicode.
    pub fn read(path: &Path, encoding: Option<&str>, rates: RateReader) -> Result<Self, Error> {
        text::read(path)
            .and_then(|bytes| Self::parse(&bytes, encoding, rates))
            .map_err(|problem| problem.of(path))
    }

    fn parse(bytes: &[u8], encoding: Option<&str>, rates: RateReader) -> Result<Self, Problem> {
        let text = text::decode(bytes, encoding)?;
        let (separator, header) = find_header(&text.content)?;
        let mut body = Vec::new();
        for row in rows(&text.content, separator) {
            let row = row?;
            if row.line > header.line && !row.is_comment() && !header.is_repeated_in(&row) {
                body.push(row);
            }
            if body.len() > MAX_TITLES {
                let problem = format!("a catalog has at most {MAX_TITLES} titles; split it");
                return Err(Problem::new(problem));
            }
        }
        let numbers = [Field::Length, Field::Popularity, Field::Rate];
        let numbers = body
            .iter()
            .flat_map(|row| numbers.map(|it| header.cell(row, it)));
        let notation = Notation::of(numbers, separator == b',');
        let listing = |row: &Row| {
            Listing::read(row, &header, notation, rates).map_err(|text| Problem::at(row.line, text))
        };

        let mut notes = Vec::new();
        let is_total = |row: &mut Row| {
            let name = header.cell(row, Field::Title).to_lowercase();
            ["total", "totals", "grand total", "sum"].contains(&name.trim_end_matches(':'))
        };
        let total = body.pop_if(is_total);
        let mut titles = body.iter().map(listing).collect::<Result<Vec<_>, _>>()?;
        if let Some(row) = total {
            // A film may be called that.
            let popularity: f64 = titles.iter().map(|title| title.popularity).sum();
            match listing(&row) {
                Ok(title) if (title.popularity / popularity - 1.0).abs() > 0.01 => {
                    titles.push(title)
                }
                _ => notes.push(format!("line {} is a total, and is left out", row.line)),
            }
        }
        check_together(&titles)?;
        let foreign = titles.iter().find(|title| !title.name.is_ascii());
        if let Some(title) = foreign.filter(|_| text.guessed) {
            notes.push(format!(
                "the catalog is not UTF-8 and was read as windows-1252, so line {} names {}; \
                 if that is wrong, give --encoding",
                title.line,
                quoted(&title.name)
            ));
        }
        Ok(Self { titles, notes })
    }
}

impl Listing {
    fn read(
        row: &Row,
        header: &Header,
        notation: Notation,
        rates: RateReader,
    ) -> Result<Self, String> {
        if row.cells.len() > header.cells {
            return Err(format!(
                "there are {} values under {} headings; put quotes round a value that holds the \
                 separator",
                row.cells.len(),
                header.cells
            ));
        }
        let optional = |field| Some(header.cell(row, field)).filter(|cell| !cell.is_empty());
        let required = |field| optional(field).ok_or_else(|| format!("the {field} is missing"));
        let wrong =
            |field| move |why| format!("the {field} {}: {why}", quoted(header.cell(row, field)));
        let name = required(Field::Title)?.to_owned();
        let length = length::read(
            required(Field::Length)?,
            header.unit(Field::Length),
            notation,
        )
        .map_err(wrong(Field::Length))?;
        let popularity = read_popularity(required(Field::Popularity)?, notation)
            .map_err(wrong(Field::Popularity))?;
        let read_rate = |cell| {
            let (number, unit) = number::split(cell);
            let unit = if unit.is_empty() {
                header.unit(Field::Rate)
            } else {
                unit
            };
            // With no number, the reader says what a rate looks like.
            match number {
                "" => rates(cell),
                _ => rates(&format!("{}{unit}", notation.read(number)?)),
            }
        };
        let rate = optional(Field::Rate).map(read_rate).transpose();
        Ok(Self {
            line: row.line,
            name,
            length,
            popularity,
            rate: rate.map_err(wrong(Field::Rate))?,
            file: optional(Field::File).map(PathBuf::from),
        })
    }
}

fn read_popularity(cell: &str, notation: Notation) -> Result<f64, String> {
    let popularity = match number::split(cell) {
        (number, "") => notation.read(number)?,
        (number, "%") => notation.read(number)? / 100.0,
        _ => f64::NAN,
    };
    if (0.0..=MAX_POPULARITY).contains(&popularity) {
        Ok(popularity)
    } else {
        Err(format!(
            "write a number from 0 to {MAX_POPULARITY:e}, such as views a day"
        ))
    }
}

fn check_together(titles: &[Listing]) -> Result<(), Problem> {
    let mut lines = HashMap::new();
    for Listing { name, line, .. } in titles {
        if let Some(first) = lines.insert(name.nfc().collect::<String>(), line) {
            let problem = format!("{} is on line {first} too; keep one", quoted(name));
            return Err(Problem::at(*line, problem));
        }
    }
    if titles.is_empty() {
        Err(Problem::new("there are no titles under the header"))
    } else if titles.iter().all(|title| title.popularity == 0.0) {
        Err(Problem::new(
            "every popularity is 0; give each title one, or 1 for all",
        ))
    } else {
        Ok(())
    }
}

/// A row that is not empty, with its cells trimmed and without the empty ones at its end.
struct Row {
    line: usize,
    cells: Vec<String>,
}

impl Row {
    fn is_comment(&self) -> bool {
        let first = &self.cells[0];
        first.starts_with('#') && (self.cells.len() == 1 || first.starts_with("# "))
    }
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Result<Row, Problem>> {
    /// No text holds this, so a cell that does has a quote that runs to the end of the file.
    const END: &str = "\0";
    let source = std::io::Read::chain(text.as_bytes(), &b"\n\0"[..]);
    let mut reader = csv::ReaderBuilder::new();
    reader
        .has_headers(false)
        .flexible(true)
        .delimiter(separator);
    reader
        .from_reader(source)
        .into_records()
        .filter_map(|record| {
            let record = match record {
                Ok(record) => record,
                Err(error) => return Some(Err(Problem::new(error))),
            };
            // A record's position is before the empty lines that precede it.
            let position = record.position()?;
            let empty_lines = text
                .get(position.byte() as usize..)?
                .bytes()
                .take_while(|&it| it == b'\n');
            let line = position.line() as usize + empty_lines.count();
            let mut cells: Vec<String> = record.iter().map(tidy).collect();
            match cells.last()?.as_str() {
                END => return None,
                last if last.ends_with(END) => {
                    return Some(Err(Problem::at(
                        line,
                        "a quote opens here and never closes",
                    )));
                }
                _ => while cells.pop_if(|cell| cell.is_empty()).is_some() {},
            }
            (!cells.is_empty()).then_some(Ok(Row { line, cells }))
        })
}

/// Also takes off the quotes of ` "a"` and `="a"`, which CSV proper leaves on.
fn tidy(cell: &str) -> String {
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
    let trimmed = cell.trim_matches(is_blank);
    let opened = match cell.starts_with(' ') {
        true => trimmed.strip_prefix('"'),
        false => trimmed.strip_prefix("=\""),
    };
    let inner = opened.and_then(|rest| rest.strip_suffix('"'));
    inner.unwrap_or(trimmed).to_owned()
}

/// The first row that names the three needed columns under some separator.
fn find_header(text: &str) -> Result<(u8, Header), Problem> {
    let candidates = SEPARATORS.into_iter().flat_map(|separator| {
        let rows = rows(text, separator).take(MAX_PREAMBLE_ROWS).flatten();
        rows.map(move |row| (separator, Header::read(&row)))
    });
    let best = candidates.min_by_key(|(_, header)| (header.missing().len(), header.line));
    match best.map(|(separator, header)| (header.missing(), separator, header)) {
        Some((missing, separator, header)) if missing.is_empty() => {
            Ok((separator, header.checked()?))
        }
        Some((missing, _, header)) if missing.len() < Field::NEEDED.len() => {
            let problem = format!("no column is called {}; add or rename one", missing[0]);
            Err(Problem::at(header.line, problem))
        }
        _ => Err(Problem::new(
            "there is no header; begin with the line title,length,popularity",
        )),
    }
}
