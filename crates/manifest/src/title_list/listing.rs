//! One title of a title list, from its record.

use std::path::PathBuf;
use std::time::Duration;

use rose_layout::ByteRate;

use super::header::{Field, Header};
use super::length;
use super::number::{self, Notation};
use super::records::Record;
use crate::RateReader;
use crate::constants::HIGHEST_POPULARITY;
use crate::error::{Problem, quoted};

/// One title of a title list.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    /// Where it is in the file, counted from 1.
    pub line: usize,
    pub name: String,
    /// Its playing time.
    pub length: Duration,
    /// How often it is asked for, in any unit that the whole title list shares.
    pub popularity: f64,
    pub rate: Option<ByteRate>,
    /// As it was written.
    pub file: Option<PathBuf>,
}

/// What must be known of the whole title list to read one record.
pub struct ListingReader<'a> {
    pub header: &'a Header,
    pub notation: Notation,
    pub rates: RateReader,
}

impl ListingReader<'_> {
    pub fn read(&self, record: &Record) -> Result<Listing, Problem> {
        self.listing(record)
            .map_err(|text| Problem::at(record.line, text))
    }

    fn listing(&self, record: &Record) -> Result<Listing, String> {
        if record.cells.len() > self.header.cell_count {
            return Err(format!(
                "there are {} values under {} headings; put quotes round a value that holds the \
                 separator",
                record.cells.len(),
                self.header.cell_count
            ));
        }
        let length_unit = self.header.unit(Field::Length);
        let read_length = |cell: &str| length::read(cell, length_unit, self.notation);
        Ok(Listing {
            line: record.line,
            name: self.required(record, Field::Title, |cell| Ok(cell.to_owned()))?,
            length: self.required(record, Field::Length, read_length)?,
            popularity: self.required(record, Field::Popularity, |cell| self.popularity(cell))?,
            rate: self.optional(record, Field::Rate, |cell| self.rate(cell))?,
            file: self.optional(record, Field::File, |cell| Ok(cell.into()))?,
        })
    }

    /// What `read` makes of the field's cell, unless that is empty.
    fn optional<T>(
        &self,
        record: &Record,
        field: Field,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let cell = self.header.cell(record, field);
        if cell.is_empty() {
            return Ok(None);
        }
        let value = read(cell).map_err(|why| format!("the {field} {}: {why}", quoted(cell)))?;
        Ok(Some(value))
    }

    fn required<T>(
        &self,
        record: &Record,
        field: Field,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, String> {
        let value = self.optional(record, field, read)?;
        value.ok_or_else(|| format!("the {field} is missing"))
    }

    fn popularity(&self, cell: &str) -> Result<f64, String> {
        let advice =
            || format!("write a number from 0 to {HIGHEST_POPULARITY:e}, such as views a day");
        let popularity = match number::split(cell) {
            (number, "") => self.notation.read(number)?,
            (number, "%") => self.notation.read(number)? / 100.0,
            _ => return Err(advice()),
        };
        if !(0.0..=HIGHEST_POPULARITY).contains(&popularity) {
            return Err(advice());
        }
        Ok(popularity)
    }

    fn rate(&self, cell: &str) -> Result<ByteRate, String> {
        let (number, mut unit) = number::split(cell);
        if number.is_empty() {
            // The reader's answer says what a rate looks like.
            return (self.rates)(cell);
        }
        if unit.is_empty() {
            unit = self.header.unit(Field::Rate);
        }
        let number = self.notation.read(number)?;
        (self.rates)(&format!("{number}{unit}"))
    }
}
