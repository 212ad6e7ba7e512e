//! Which column holds what.

use std::fmt;

use super::{Row, length};
use crate::Problem;
use crate::text::quoted;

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
    pub const NEEDED: [Self; 3] = [Self::Title, Self::Length, Self::Popularity];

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

    /// If `cell` heads this field: which of its headings it is, and the unit after that.
    fn heading_in(self, cell: &str) -> Option<(usize, &str)> {
        let cell = cell
            .trim_start_matches(['#', ' '])
            .trim_end_matches([':', '*']);
        self.headings()
            .iter()
            .enumerate()
            .find_map(|(rank, heading)| {
                let (start, rest) = cell.split_at_checked(heading.len())?;
                let unit = rest.trim_start_matches(['_', '-', '/', ' ', '(', '[']);
                let is_set_off = rest.is_empty() || unit.len() < rest.len();
                let unit = unit.trim_end_matches([')', ']']);
                let unit = unit.strip_prefix("in ").unwrap_or(unit);
                let is_unit = match self {
                    Self::Length => length::is_unit(unit),
                    Self::Rate => {
                        unit.ends_with("bit") || unit.ends_with("ps") || unit.ends_with("/s")
                    }
                    _ => false,
                };
                let is_plain = rest.is_empty() || rest.ends_with([')', ']']) || is_unit;
                let is_named = start.replace('_', " ").eq_ignore_ascii_case(heading);
                (is_named && is_set_off && is_plain).then_some((rank, unit))
            })
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.headings()[0])
    }
}

struct Column {
    index: usize,
    unit: String,
    /// Whether another column has the same heading.
    has_twin: bool,
}

pub struct Header {
    pub line: usize,
    pub cells: usize,
    columns: [Option<Column>; Field::ALL.len()],
}

impl Header {
    pub fn read(row: &Row) -> Self {
        let column = |field: Field| {
            let cells = row.cells.iter().enumerate();
            let mut found: Vec<_> = cells
                .filter_map(|(index, cell)| Some((field.heading_in(cell)?, index)))
                .collect();
            found.sort_by_key(|&((rank, _), _)| rank);
            let &((rank, unit), index) = found.first()?;
            Some(Column {
                index,
                unit: unit.to_owned(),
                has_twin: found.get(1).is_some_and(|&((other, _), _)| other == rank),
            })
        };
        Self {
            line: row.line,
            cells: row.cells.len(),
            columns: Field::ALL.map(column),
        }
    }

    pub fn missing(&self) -> Vec<Field> {
        let needed = Field::NEEDED.into_iter();
        needed
            .filter(|&field| self.column(field).is_none())
            .collect()
    }

    pub fn checked(self) -> Result<Self, Problem> {
        let has_twin = |&field: &Field| self.column(field).is_some_and(|it| it.has_twin);
        let unit = self.unit(Field::Length);
        let problem = if let Some(field) = Field::ALL.into_iter().find(has_twin) {
            format!("two columns give the {field}; rename or remove one")
        } else if !unit.is_empty() && !length::is_unit(unit) {
            format!(
                "the length's unit {} is none of s, min, h, h:mm or m:ss",
                quoted(unit)
            )
        } else {
            return Ok(self);
        };
        Err(Problem::at(self.line, problem))
    }

    /// Whether `row` is a header again, as in files that were joined.
    pub fn is_repeated_in(&self, row: &Row) -> bool {
        Field::NEEDED.into_iter().all(|field| {
            let heading = field.heading_in(self.cell(row, field));
            heading.is_some_and(|(_, unit)| unit == self.unit(field))
        })
    }

    /// Empty if there is no such column or cell.
    pub fn cell<'a>(&self, row: &'a Row, field: Field) -> &'a str {
        let cell = self.column(field).and_then(|it| row.cells.get(it.index));
        cell.map_or("", String::as_str)
    }

    /// What the heading gives for bare numbers; empty if nothing.
    pub fn unit(&self, field: Field) -> &str {
        self.column(field).map_or("", |column| &column.unit)
    }

    fn column(&self, field: Field) -> Option<&Column> {
        self.columns[field as usize].as_ref()
    }
}
