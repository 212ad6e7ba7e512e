//! The broadcast matrix: titles laid end to end over rows that are all read at once.
//!
//! A broadcast reads one column in the playing time of a portion, and after the last begins its next
//! *cycle*. Each row is thus a channel, and a showing that reaches the end of a row goes on in column
//! 0 of the next. Invariants of a valid [`Matrix`]: no two copies share a cell, and each row is as
//! high as the largest portion in it.
//!
//! The matrix is from Zhao, Rotem and Chen, §5. Their Example 5.1 needs 3,397 columns and not 3,396,
//! which would leave 12 blocks over. Column order is from Özden, Rastogi and Silberschatz, *On the
//! Storage and Retrieval of Continuous Media Data*.

mod figures;
mod pack;
mod stagger;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use figures::Drive;
pub(crate) use pack::candidates;

use crate::{ByteRate, Run, Runs, VolumeOffset, block};

/// The most copies of one title.
pub const MAX_COPIES: u32 = 1000;
/// The most copies of all titles together.
pub const MAX_TOTAL_COPIES: u64 = 1_000_000;
/// The most rows.
pub const MAX_ROWS: u64 = 1_000_000;
/// More cells to a title than this could overflow the count of all cells.
const MAX_PORTIONS: u64 = 1 << 36;
/// Keeps every offset far from overflow.
const MAX_VOLUME_BYTES: u64 = 1 << 60;

/// A title to lay out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Title {
    pub bytes: u64,
    pub rate: ByteRate,
    pub copies: u32,
}

/// Why there is no matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("a matrix needs a title, and each title needs content, a rate and a copy")]
    Empty,
    #[error(
        "a matrix holds at most {MAX_COPIES} copies of a title, {MAX_TOTAL_COPIES} copies in all, \
         {MAX_ROWS} rows and 1 EiB"
    )]
    TooLarge,
    #[error("there is not one channel for the fastest title")]
    NoChannel,
}

/// The order in which the cells lie in the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    /// Row after row, each padded to [`Matrix::row_bytes`].
    #[serde(rename = "rose")]
    Rows,
    /// Column after column, so that a cycle is one sequential read.
    #[serde(rename = "column")]
    Columns,
}

/// The place of one portion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub row: usize,
    pub column: u64,
}

/// The part of a copy that lies in one row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub row: usize,
    pub columns: Range<u64>,
    /// The offset in the title of its first byte.
    pub offset: u64,
}

/// A title in the matrix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub bytes: u64,
    /// What each of its cells holds, from the cell's start. A row shared with a faster title is
    /// higher than this.
    pub portion_bytes: u64,
    /// The first cell of each copy, counted along the rows.
    pub starts: Vec<u64>,
}

impl Entry {
    pub fn copies(&self) -> usize {
        self.starts.len()
    }

    fn portions(&self) -> u64 {
        self.bytes.div_ceil(self.portion_bytes)
    }
}

/// Which portion of which title lies in each cell. Titles keep the order they were given in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Matrix {
    /// How long a portion plays.
    pub portion: Duration,
    pub columns: u64,
    /// Each row's height: the bytes of one of its cells.
    pub rows: Vec<u64>,
    pub titles: Vec<Entry>,
}

impl Matrix {
    /// The matrix whose cycle takes `width`, with each title's copies evenly staggered.
    pub fn with_width(titles: &[Title], width: Duration) -> Result<Self, Refusal> {
        pack::with_width(titles, width)
    }

    /// The matrix of at most `channels` rows with the shortest waits that a search finds.
    pub fn with_channels(titles: &[Title], channels: u32) -> Result<Self, Refusal> {
        // Copies are best when they go with √(popularity / length), which tells the popularity.
        let weighted_wait = |matrix: &Self| -> f64 {
            let entries = matrix.titles.iter().enumerate();
            entries
                .map(|(title, entry)| {
                    let popularity = entry.portions() as f64 * (entry.copies() as f64).powi(2);
                    popularity * matrix.longest_wait(title).as_secs_f64()
                })
                .sum()
        };
        candidates(titles, channels.into(), |_| 1)?
            .into_iter()
            .min_by(|a, b| weighted_wait(a).total_cmp(&weighted_wait(b)))
            .ok_or(Refusal::NoChannel)
    }

    /// The same cells and waits for titles whose sizes turn out to be `bytes`. A title of another
    /// size is taken to play as long as before, so its rate and its rows' heights change.
    pub fn resized(mut self, bytes: &[u64]) -> Result<Self, Refusal> {
        if bytes.len() != self.titles.len() || bytes.contains(&0) {
            return Err(Refusal::Empty);
        }
        for (entry, &bytes) in self.titles.iter_mut().zip(bytes) {
            if entry.bytes != bytes {
                entry.portion_bytes = bytes.div_ceil(entry.portions());
                entry.bytes = bytes;
            }
        }
        Self::assemble(self.portion, self.columns, self.titles)
    }

    fn assemble(portion: Duration, columns: u64, titles: Vec<Entry>) -> Result<Self, Refusal> {
        let copies = titles.iter().flat_map(|entry| {
            entry.starts.iter().map(|&start| {
                let cells = start..start.saturating_add(entry.portions());
                (cells, entry.portion_bytes)
            })
        });
        let rows = pack::row_maxima(columns, copies).ok_or(Refusal::TooLarge)?;
        let highest = rows.iter().copied().max().ok_or(Refusal::Empty)?;
        let padded = highest
            .checked_mul(columns)
            .and_then(|row| row.checked_mul(rows.len() as u64));
        if padded.is_none_or(|bytes| bytes > MAX_VOLUME_BYTES) {
            return Err(Refusal::TooLarge);
        }
        Ok(Self {
            portion,
            columns,
            rows,
            titles,
        })
    }

    /// Whether the invariants hold. Ask this first of a matrix that was read from somewhere.
    pub fn is_valid(&self) -> bool {
        let is_whole =
            |entry: &Entry| entry.bytes > 0 && entry.portion_bytes > 0 && entry.copies() > 0;
        if self.columns == 0 || self.portion.is_zero() || !self.titles.iter().all(is_whole) {
            return false;
        }
        let mut copies = Vec::new();
        for entry in &self.titles {
            for &start in &entry.starts {
                copies.push(start..start.saturating_add(entry.portions()));
            }
        }
        copies.sort_unstable_by_key(|cells| cells.start);
        if copies.windows(2).any(|two| two[0].end > two[1].start) {
            return false;
        }
        Self::assemble(self.portion, self.columns, self.titles.clone()).as_ref() == Ok(self)
    }

    /// The time of one cycle.
    pub fn width(&self) -> Duration {
        self.time_of(self.columns)
    }

    /// The time in which a broadcast passes `columns`.
    pub fn time_of(&self, columns: u64) -> Duration {
        let nanos = self.portion.as_nanos().saturating_mul(columns.into());
        Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
    }

    /// The longest time from one start of the title to the next.
    pub fn longest_wait(&self, title: usize) -> Duration {
        let mut starts: Vec<u64> = self.cells_at(title, 0).map(|cell| cell.column).collect();
        starts.sort_unstable();
        starts.push(starts[0] + self.columns);
        let gaps = starts.windows(2).map(|two| two[1] - two[0]);
        self.time_of(gaps.max().unwrap_or(self.columns))
    }

    /// The cell of one copy that holds the title's byte at `offset`, which must be in the title.
    pub fn cell_at(&self, title: usize, copy: usize, offset: u64) -> Cell {
        let entry = &self.titles[title];
        let cell = entry.starts[copy] + offset / entry.portion_bytes;
        Cell {
            row: (cell / self.columns) as usize,
            column: cell % self.columns,
        }
    }

    /// The cell of each copy that holds the title's byte at `offset`; none past its end.
    pub fn cells_at(&self, title: usize, offset: u64) -> impl Iterator<Item = Cell> + '_ {
        let entry = &self.titles[title];
        let copies = if offset < entry.bytes {
            entry.copies()
        } else {
            0
        };
        (0..copies).map(move |copy| self.cell_at(title, copy, offset))
    }

    /// For begin and resume: the copy whose byte at `offset` a broadcast now at `column`
    /// reaches first, and after how many columns.
    pub fn next_showing(&self, title: usize, offset: u64, column: u64) -> Option<(usize, u64)> {
        let ahead =
            |cell: Cell| (cell.column + self.columns - column % self.columns) % self.columns;
        let waits = self.cells_at(title, offset).map(ahead);
        waits.enumerate().min_by_key(|&(_, wait)| wait)
    }

    /// For fast-forward and rewind: the offset that is being read `rows` further down (or up) in
    /// the same column, if that is still in the title.
    pub fn jump(&self, title: usize, offset: u64, rows: i64) -> Option<u64> {
        let entry = &self.titles[title];
        let row = i64::try_from(self.columns * entry.portion_bytes).ok()?;
        let target = offset.checked_add_signed(rows.checked_mul(row)?)?;
        (target < entry.bytes).then_some(target)
    }

    /// A copy, row by row.
    pub fn segments(&self, title: usize, copy: usize) -> impl Iterator<Item = Segment> + '_ {
        let entry = &self.titles[title];
        let start = entry.starts[copy];
        let end = start + entry.portions();
        (start / self.columns..end.div_ceil(self.columns)).map(move |row| {
            let row_start = row * self.columns;
            let first = start.max(row_start);
            Segment {
                row: row as usize,
                columns: first - row_start..(end - row_start).min(self.columns),
                offset: (first - start) * entry.portion_bytes,
            }
        })
    }

    /// The bytes of one column.
    pub fn column_bytes(&self) -> u64 {
        self.rows.iter().sum()
    }

    /// The length of every row in [`Order::Rows`], which is the content of whole blocks.
    pub fn row_bytes(&self) -> u64 {
        let highest = self.rows.iter().max().unwrap_or(&0);
        (highest * self.columns).next_multiple_of(block::PAYLOAD)
    }

    /// The length of the volume, padding included.
    pub fn volume_bytes(&self, order: Order) -> u64 {
        match order {
            Order::Rows => self.row_bytes() * self.rows.len() as u64,
            Order::Columns => self.column_bytes() * self.columns,
        }
    }

    /// Where each copy of each title lies in the volume.
    pub fn runs(&self, order: Order) -> Vec<Vec<Runs>> {
        let rows = self.row_places(order);
        let mut titles = Vec::with_capacity(self.titles.len());
        for (title, entry) in self.titles.iter().enumerate() {
            let copies = (0..entry.copies()).map(|copy| self.runs_of_copy(&rows, title, copy));
            titles.push(copies.collect());
        }
        titles
    }

    fn row_places(&self, order: Order) -> Vec<RowPlace> {
        let row_bytes = self.row_bytes();
        let column_bytes = self.column_bytes();
        let mut places = Vec::with_capacity(self.rows.len());
        let mut first_cell = VolumeOffset::ZERO;
        for &height in &self.rows {
            let stride = match order {
                Order::Rows => height,
                Order::Columns => column_bytes,
            };
            places.push(RowPlace { first_cell, stride });
            first_cell += match order {
                Order::Rows => row_bytes,
                Order::Columns => height,
            };
        }
        places
    }

    fn runs_of_copy(&self, rows: &[RowPlace], title: usize, copy: usize) -> Runs {
        let entry = &self.titles[title];
        let mut runs = Vec::new();
        for segment in self.segments(title, copy) {
            let RowPlace { first_cell, stride } = rows[segment.row];
            let start = first_cell + segment.columns.start * stride;
            let room = (segment.columns.end - segment.columns.start) * entry.portion_bytes;
            let bytes = room.min(entry.bytes - segment.offset);
            runs.extend(spread(bytes, start, entry.portion_bytes, stride));
        }
        Runs(runs)
    }
}

/// Where a row's cells lie in the volume.
#[derive(Clone, Copy)]
struct RowPlace {
    first_cell: VolumeOffset,
    /// From one cell to the next.
    stride: u64,
}

/// The runs that put `bytes` in pieces of `piece`, the first at `start` and the rest `stride` apart.
fn spread(bytes: u64, start: VolumeOffset, piece: u64, stride: u64) -> impl Iterator<Item = Run> {
    let count = if piece == stride { 0 } else { bytes / piece };
    let pieces = Run {
        start,
        bytes: piece,
        stride,
        count,
    };
    let rest = Run::single(start + count * stride, bytes - count * piece);
    let runs = [pieces, rest].into_iter();
    runs.filter(|run| run.bytes > 0 && run.count > 0)
}
