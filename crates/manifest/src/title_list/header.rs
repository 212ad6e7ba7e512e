//! Which column holds what.

use std::fmt;

use super::length;
use super::records::{Record, records};
use crate::constants::MOST_PREAMBLE_ROWS;
use crate::error::{Problem, quoted};

const SEPARATORS: [u8; 4] = *b",;\t|";

/// What a column can hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Title,
    Length,
    Popularity,
    Rate,
    File,
}

impl Field {
    const ALL: [Self; 5] = [
        Self::Title,
        Self::Length,
        Self::Popularity,
        Self::Rate,
        Self::File,
    ];
    const NEEDED: [Self; 3] = [Self::Title, Self::Length, Self::Popularity];

    /// Its proper heading, and those that count in its absence.
    fn headings(self) -> &'static [&'static str] {
        match self {
            Self::Title => &["title", "name", "film", "movie", "video"],
            Self::Length => &["length", "duration", "runtime", "running time"],
            Self::Popularity => &[
                "popularity",
                "frequency",
                "views",
                "plays",
                "requests",
                "weight",
            ],
            Self::Rate => &["rate", "bitrate", "bit rate"],
            Self::File => &["file", "path", "filename", "file name"],
        }
    }

    /// If `cell` heads this field: the index of the heading that it is, and the unit after that.
    fn heading_in(self, cell: &str) -> Option<(usize, &str)> {
        let cell = cell
            .trim_start_matches(['#', ' '])
            .trim_end_matches([':', '*']);
        let mut headings = self.headings().iter().enumerate();
        headings.find_map(|(rank, heading)| Some((rank, self.unit_after(heading, cell)?)))
    }

    /// If `cell` is `heading`, alone or with a unit: that unit, which may be empty.
    fn unit_after<'a>(self, heading: &str, cell: &'a str) -> Option<&'a str> {
        let (start, rest) = cell.split_at_checked(heading.len())?;
        if !start.replace('_', " ").eq_ignore_ascii_case(heading) {
            return None;
        }
        if rest.is_empty() {
            return Some("");
        }
        let unit = rest.trim_start_matches(['_', '-', '/', ' ', '(', '[']);
        let is_set_off = unit.len() < rest.len();
        let is_bracketed = rest.ends_with([')', ']']);
        let unit = unit.trim_end_matches([')', ']']);
        let unit = unit.strip_prefix("in ").unwrap_or(unit);
        (is_set_off && (is_bracketed || self.has_unit(unit))).then_some(unit)
    }

    fn has_unit(self, unit: &str) -> bool {
        match self {
            Self::Length => length::is_unit(unit),
            Self::Rate => unit.ends_with("bit") || unit.ends_with("ps") || unit.ends_with("/s"),
            _ => false,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.headings()[0])
    }
}

/// The column that holds a field.
struct FieldColumn {
    index: usize,
    unit: String,
    /// Whether another column has the same heading.
    has_twin: bool,
}

impl FieldColumn {
    /// The first column with the field's most proper heading.
    fn find(field: Field, record: &Record) -> Option<Self> {
        let mut best: Option<(usize, Self)> = None;
        for (index, cell) in record.cells.iter().enumerate() {
            let Some((rank, unit)) = field.heading_in(cell) else {
                continue;
            };
            match &mut best {
                Some((best_rank, _)) if *best_rank < rank => {}
                Some((best_rank, column)) if *best_rank == rank => column.has_twin = true,
                _ => {
                    let column = Self {
                        index,
                        unit: unit.to_owned(),
                        has_twin: false,
                    };
                    best = Some((rank, column));
                }
            }
        }
        best.map(|(_, column)| column)
    }
}

/// The record that names the columns.
pub struct Header {
    pub line: usize,
    pub separator: u8,
    pub cell_count: usize,
    /// In the order of [`Field::ALL`].
    columns: [Option<FieldColumn>; Field::ALL.len()],
}

impl Header {
    /// The first record that names the three needed columns under some separator.
    pub fn find(text: &str) -> Result<Self, Problem> {
        let candidates = SEPARATORS.into_iter().flat_map(|separator| {
            let preamble = records(text, separator).take(MOST_PREAMBLE_ROWS).flatten();
            preamble.map(move |record| Self::read(&record, separator))
        });
        let best = candidates
            .filter(|header| header.missing().len() < Field::NEEDED.len())
            .min_by_key(|header| (header.missing().len(), header.line));
        let Some(header) = best else {
            return Err(Problem::new(
                "there is no header; begin with the line title,length,popularity",
            ));
        };
        header
            .check()
            .map_err(|text| Problem::at(header.line, text))?;
        Ok(header)
    }

    fn read(record: &Record, separator: u8) -> Self {
        Self {
            line: record.line,
            separator,
            cell_count: record.cells.len(),
            columns: Field::ALL.map(|field| FieldColumn::find(field, record)),
        }
    }

    fn missing(&self) -> Vec<Field> {
        Field::NEEDED
            .into_iter()
            .filter(|&field| self.column(field).is_none())
            .collect()
    }

    fn check(&self) -> Result<(), String> {
        if let Some(field) = self.missing().first() {
            return Err(format!("no column is called {field}; add or rename one"));
        }
        for field in Field::ALL {
            if self.column(field).is_some_and(|column| column.has_twin) {
                return Err(format!(
                    "two columns give the {field}; rename or remove one"
                ));
            }
        }
        let unit = self.unit(Field::Length);
        if !unit.is_empty() && !length::is_unit(unit) {
            let unit = quoted(unit);
            return Err(format!(
                "the length's unit {unit} is none of s, min, h, h:mm or m:ss"
            ));
        }
        Ok(())
    }

    /// Whether `record` is a header again, as in files that were joined.
    pub fn is_repeated_in(&self, record: &Record) -> bool {
        Field::NEEDED.into_iter().all(|field| {
            let heading = field.heading_in(self.cell(record, field));
            heading.is_some_and(|(_, unit)| unit == self.unit(field))
        })
    }

    /// Empty if there is no such column or cell.
    pub fn cell<'a>(&self, record: &'a Record, field: Field) -> &'a str {
        let cell = self
            .column(field)
            .and_then(|column| record.cells.get(column.index));
        cell.map_or("", String::as_str)
    }

    /// What the heading gives for bare numbers; empty if nothing.
    pub fn unit(&self, field: Field) -> &str {
        self.column(field).map_or("", |column| &column.unit)
    }

    fn column(&self, field: Field) -> Option<&FieldColumn> {
        self.columns[field as usize].as_ref()
    }
}
