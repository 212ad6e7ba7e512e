//! Where in a title its viewers are, and which parts of it are in memory.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use rose_status::snapshot::MatrixStatus;

use crate::theme::{FRAME, GOOD, STRONG};
use crate::view::paint::dot;

pub struct Occupancy<'a> {
    /// The viewers' positions, ascending.
    viewers: Vec<u64>,
    windows: &'a [(u64, u64)],
}

impl<'a> Occupancy<'a> {
    pub fn of(matrix: &'a MatrixStatus) -> Self {
        let mut viewers = matrix.viewers.clone();
        viewers.sort_unstable();
        Self {
            viewers,
            windows: &matrix.windows,
        }
    }

    pub fn viewers_in(&self, bytes: &Range<u64>) -> usize {
        let before = |offset: u64| self.viewers.partition_point(|&position| position < offset);
        before(bytes.end) - before(bytes.start)
    }

    fn has_memory_in(&self, bytes: &Range<u64>) -> bool {
        self.windows
            .iter()
            .any(|&(start, end)| start < bytes.end && bytes.start < end)
    }

    /// One viewer, or how many share the spot.
    fn marker(&self, bytes: &Range<u64>) -> Option<char> {
        match self.viewers_in(bytes) {
            0 => None,
            1 => Some('▼'),
            count @ 2..=9 => char::from_digit(count as u32, 10),
            _ => Some('+'),
        }
    }

    /// Viewers, and memory where there is no viewer.
    pub fn draw_on_one_line(&self, picture: &mut Buffer, line: Rect, bytes: &Range<u64>) {
        for (x, part) in parts(bytes, line.width) {
            if let Some(symbol) = self.marker(&part) {
                dot(picture, line, (x, 0), symbol, STRONG);
            } else if self.has_memory_in(&part) {
                dot(picture, line, (x, 0), '━', GOOD);
            }
        }
    }

    /// Viewers on the first line of `area`, and memory on the second.
    pub fn draw_on_two_lines(&self, picture: &mut Buffer, area: Rect, bytes: &Range<u64>) {
        for (x, part) in parts(bytes, area.width) {
            if let Some(symbol) = self.marker(&part) {
                dot(picture, area, (x, 0), symbol, STRONG);
            }
            if self.has_memory_in(&part) {
                dot(picture, area, (x, 1), '━', GOOD);
            } else {
                dot(picture, area, (x, 1), '─', FRAME);
            }
        }
    }
}

/// The bytes that each of `width` columns stands for.
fn parts(bytes: &Range<u64>, width: u16) -> impl Iterator<Item = (u16, Range<u64>)> {
    let length = u128::from(bytes.end - bytes.start);
    let edge = move |x: u16| bytes.start + (length * u128::from(x) / u128::from(width)) as u64;
    (0..width).map(move |x| (x, edge(x)..edge(x + 1)))
}
