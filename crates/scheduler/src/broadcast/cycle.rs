//! The order in which a broadcast reads its matrix.
//!
//! In column order that is the volume from start to end, so the heads never seek. In ROSE order the
//! rows take *turns*: each gives several columns at once, enough to be worth the seek. When every
//! row has had its turn, those columns can be aired. Column order is the case of one column a turn.
//!
//! Columns are counted from the start of the broadcast, and so go on past the end of a cycle.

use std::ops::Range;
use std::sync::Arc;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::{Placement, Profile, Run, Runs, TitleMap, TitleOffset, VolumeOffset, block};

use super::ScanStep;
use crate::constants::{LONGEST_TURN_BYTES, MOST_CYCLE_MEMORY, PIECE_BYTES};
use crate::{Content, ContentKind, ReadStyle};

/// The length of a broadcast's content: over ten years at 10 GB/s.
const ENDLESS: u64 = 1 << 62;

/// A matrix, and how it is read over and over.
#[derive(Clone, Debug)]
pub struct Cycle {
    matrix: Arc<Matrix>,
    order: Order,
    /// The last turns of a cycle may have fewer.
    columns_per_turn: u64,
    column_bytes: u64,
    /// For each row, the bytes of a column that lie above it.
    bytes_above: Arc<[u64]>,
}

impl Cycle {
    /// `matrix` must be valid. `memory_bytes` is all that the host lends for reading.
    pub fn new(matrix: Matrix, order: Order, memory_bytes: u64) -> Self {
        let mut bytes_above = Vec::with_capacity(matrix.rows.len());
        let mut column_bytes = 0;
        for height in &matrix.rows {
            bytes_above.push(column_bytes);
            column_bytes += height;
        }
        let columns_per_turn = match order {
            Order::Columns => 1,
            Order::Rows => columns_per_turn(&matrix, memory_bytes),
        };
        Self {
            matrix: Arc::new(matrix),
            order,
            columns_per_turn,
            column_bytes,
            bytes_above: bytes_above.into(),
        }
    }

    /// The matrix that is broadcast.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// What the broadcast reads: cycle after cycle of the volume at `placement`.
    ///
    /// In column order, the lead holds the end of the volume while the heads return to its start.
    pub fn content(&self, key: u64, placement: Placement) -> Content {
        let one_cycle = match self.order {
            Order::Columns => Runs::contiguous(self.matrix.volume_bytes(Order::Columns)),
            Order::Rows => self.turns_in_volume(),
        };
        let style = ReadStyle {
            kind: ContentKind::Broadcast,
            read_ahead: self.matrix.portion,
            buffer_bytes: self.buffer_bytes(),
            period_bytes: 0,
        };
        let map = TitleMap::repeating(one_cycle, 0, ENDLESS);
        let profile = Profile::Constant(self.matrix.bandwidth());
        Content::new(key, placement, &map, Some(&profile), style)
    }

    /// A scan of the matrix's title of that number, at about `speed` times the speed of play. It
    /// jumps whole rows, and so finds its next bytes in the very next column.
    pub fn scan_step(&self, title: usize, excerpt_bytes: u64, speed: i64) -> ScanStep {
        let grain = self.matrix.titles[title].portion_bytes;
        let length = excerpt_bytes.max(1).next_multiple_of(grain);
        let row_bytes = grain * self.matrix.columns;
        let excerpts_skipped = speed.saturating_sub(1);
        let rows = excerpts_skipped
            .unsigned_abs()
            .saturating_mul(length)
            .div_ceil(row_bytes);
        let distance = i64::try_from(rows.saturating_mul(row_bytes)).unwrap_or(i64::MAX);
        ScanStep {
            grain,
            length,
            skip: excerpts_skipped.signum() * distance,
        }
    }

    /// How many columns' worth of the content is read before the first is aired.
    pub(crate) fn columns_per_turn(&self) -> u64 {
        self.columns_per_turn
    }

    /// How far the content is read, at an even pace, when `column` is aired. Its turns end no later.
    pub(crate) fn read_position(&self, column: u64) -> TitleOffset {
        TitleOffset((column + self.columns_per_turn) * self.column_bytes)
    }

    /// Where a cell lies in the content.
    pub(crate) fn cell_start(&self, row: usize, column: u64) -> TitleOffset {
        let columns = self.columns_read_with(column);
        self.turn_start(row, &columns) + (column - columns.start) * self.matrix.rows[row]
    }

    /// How many columns lie wholly before `offset` of the content.
    pub(crate) fn columns_before(&self, offset: TitleOffset) -> u64 {
        let columns = self.columns_read_with(offset.0 / self.column_bytes);
        let last_row = self.matrix.rows.len() - 1;
        let of_last_turn = offset.bytes_past(self.turn_start(last_row, &columns));
        columns.start + of_last_turn / self.matrix.rows[last_row]
    }

    /// The parts of the content that hold all the columns before `column`, ascending.
    pub(crate) fn ranges_before(&self, column: u64) -> impl Iterator<Item = Range<TitleOffset>> {
        let columns = self.columns_read_with(column);
        self.matrix
            .rows
            .iter()
            .enumerate()
            .map(move |(row, height)| {
                let turn_start = self.turn_start(row, &columns);
                let start = if row == 0 {
                    TitleOffset::ZERO
                } else {
                    turn_start
                };
                start..turn_start + (column - columns.start) * height
            })
    }

    /// The memory for what is read before it can be aired.
    ///
    /// In ROSE order no two rows share a piece, which matters when turns are short. A turn is read in
    /// whole blocks into whole pieces, while the last piece of the one before is still being aired.
    fn buffer_bytes(&self) -> u64 {
        let memory_of_turn = |height: &u64| {
            let read_bytes = self.columns_per_turn * height + block::BYTES;
            read_bytes.next_multiple_of(PIECE_BYTES) + PIECE_BYTES
        };
        match self.order {
            Order::Columns => self.column_bytes,
            Order::Rows => self.matrix.rows.iter().map(memory_of_turn).sum(),
        }
    }

    /// The columns that share their turns with `column`.
    fn columns_read_with(&self, column: u64) -> Range<u64> {
        let cycle_start = column - column % self.matrix.columns;
        let first = column - (column - cycle_start) % self.columns_per_turn;
        first..(first + self.columns_per_turn).min(cycle_start + self.matrix.columns)
    }

    fn turn_start(&self, row: usize, columns: &Range<u64>) -> TitleOffset {
        let earlier_turns = self.bytes_above[row] * (columns.end - columns.start);
        TitleOffset(columns.start * self.column_bytes + earlier_turns)
    }

    /// Where the turns of one cycle lie in a volume in ROSE order. Neighbouring rows of one height
    /// share a run, since a run for each turn could take more memory than the turns themselves.
    fn turns_in_volume(&self) -> Runs {
        let row_bytes = self.matrix.row_bytes();
        let alike: Vec<&[u64]> = self.matrix.rows.chunk_by(|a, b| a == b).collect();
        let mut runs = Vec::new();
        for first_column in (0..self.matrix.columns).step_by(self.columns_per_turn as usize) {
            let columns = self.columns_read_with(first_column).end - first_column;
            let mut row_start = VolumeOffset::ZERO;
            for heights in &alike {
                let rows = heights.len() as u64;
                runs.push(Run {
                    start: row_start + first_column * heights[0],
                    bytes: columns * heights[0],
                    stride: row_bytes,
                    count: rows,
                });
                row_start += rows * row_bytes;
            }
        }
        Runs(runs)
    }
}

/// The longest turns that are of use and fit the memory, evened out so that the last is not tiny.
fn columns_per_turn(matrix: &Matrix, memory_bytes: u64) -> u64 {
    let highest = matrix.rows.iter().copied().max().unwrap_or(1);
    let useful = LONGEST_TURN_BYTES / highest;
    let affordable = MOST_CYCLE_MEMORY.of(memory_bytes) / matrix.column_bytes();
    let turns_per_row = matrix.columns.div_ceil(useful.min(affordable).max(1));
    matrix.columns.div_ceil(turns_per_row)
}
