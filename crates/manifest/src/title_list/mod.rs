//! A list of titles to broadcast, as a spreadsheet saves it.

mod header;
mod length;
mod listing;
mod number;
mod records;
#[cfg(test)]
mod tests;

use std::path::Path;

use rose_layout::plan::MAX_TITLES;

use crate::constants::TOTAL_TOLERANCE;
use crate::error::{Error, Problem, quoted};
use crate::names::SeenNames;
use crate::{RateReader, text};
use header::{Field, Header};
pub use listing::Listing;
use listing::ListingReader;
use number::Notation;
use records::{Record, records};

/// What spreadsheets call a row of totals.
const TOTAL_NAMES: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// Titles with distinct names, of which at least one is asked for.
#[derive(Clone, Debug, PartialEq)]
pub struct TitleList {
    pub titles: Vec<Listing>,
    /// What was assumed or left out, which the user should hear of.
    pub notes: Vec<String>,
}

impl TitleList {
    /// `encoding` names the code page of a file that is not Unicode.
    pub fn read(path: &Path, encoding: Option<&str>, rates: RateReader) -> Result<Self, Error> {
        text::read(path)
            .and_then(|bytes| Self::parse(&bytes, encoding, rates))
            .map_err(|problem| problem.in_file(path))
    }

    fn parse(bytes: &[u8], encoding: Option<&str>, rates: RateReader) -> Result<Self, Problem> {
        let text = text::decode(bytes, encoding)?;
        let header = Header::find(&text.content)?;
        let mut body = body(&text.content, &header)?;
        let reader = ListingReader {
            header: &header,
            notation: notation_of(&body, &header),
            rates,
        };

        let total = body.pop_if(|record| is_called_total(header.cell(record, Field::Title)));
        let mut titles = Vec::new();
        for record in &body {
            titles.push(reader.read(record)?);
        }
        let mut notes = Vec::new();
        if let Some(record) = total {
            // A film may be called that.
            match reader.read(&record) {
                Ok(title) if differs_from_sum(&title, &titles) => titles.push(title),
                _ => notes.push(format!("line {} is a total, and is left out", record.line)),
            }
        }
        check_together(&titles)?;
        if text.guessed
            && let Some(title) = titles.iter().find(|title| !title.name.is_ascii())
        {
            notes.push(format!(
                "the title list is not UTF-8 and was read as windows-1252, so line {} names {}; \
                 if that is wrong, give --encoding",
                title.line,
                quoted(&title.name)
            ));
        }
        Ok(Self { titles, notes })
    }
}

/// The records under the header, without comments and repeated headers.
fn body(text: &str, header: &Header) -> Result<Vec<Record>, Problem> {
    let mut body = Vec::new();
    for record in records(text, header.separator) {
        let record = record?;
        if record.line > header.line && !record.is_comment() && !header.is_repeated_in(&record) {
            body.push(record);
        }
        if body.len() > MAX_TITLES {
            let problem = format!("a title list has at most {MAX_TITLES} titles; split it");
            return Err(Problem::new(problem));
        }
    }
    Ok(body)
}

fn notation_of(body: &[Record], header: &Header) -> Notation {
    let numeric = [Field::Length, Field::Popularity, Field::Rate];
    let cells = body
        .iter()
        .flat_map(|record| numeric.map(|field| header.cell(record, field)));
    Notation::of(cells, header.separator == b',')
}

fn is_called_total(name: &str) -> bool {
    TOTAL_NAMES.contains(&name.to_lowercase().trim_end_matches(':'))
}

fn differs_from_sum(title: &Listing, others: &[Listing]) -> bool {
    let sum: f64 = others.iter().map(|other| other.popularity).sum();
    (title.popularity / sum - 1.0).abs() > TOTAL_TOLERANCE
}

fn check_together(titles: &[Listing]) -> Result<(), Problem> {
    let mut names = SeenNames::default();
    for title in titles {
        if let Some(first) = names.add(&title.name, title.line) {
            let problem = format!("{} is on line {first} too; keep one", quoted(&title.name));
            return Err(Problem::at(title.line, problem));
        }
    }
    if titles.is_empty() {
        return Err(Problem::new("there are no titles under the header"));
    }
    if titles.iter().all(|title| title.popularity == 0.0) {
        return Err(Problem::new(
            "every popularity is 0; give each title one, or 1 for all",
        ));
    }
    Ok(())
}
