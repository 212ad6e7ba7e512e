//! The cells that one viewer of a broadcast goes through.

use std::ops::Range;
use std::time::Duration;

use rose_layout::{ByteRange, TitleOffset};

use super::{Cycle, ScanStep};

/// What a viewer gets of one portion.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub column: u64,
    /// Its place in the viewer's title.
    pub in_title: Range<TitleOffset>,
    /// Where it starts in the broadcast's content.
    content_start: TitleOffset,
    /// Whether the viewer waits for it to be aired, and does not reach it by playing on.
    pub begins_showing: bool,
}

impl Part {
    pub fn in_content(&self) -> Range<TitleOffset> {
        self.content_start..self.content_start + self.in_title.bytes()
    }

    /// Drops so many bytes from its start.
    pub fn skip(&mut self, bytes: u64) {
        self.in_title.start += bytes;
        self.content_start += bytes;
    }
}

/// The parts that a viewer has yet to take from the broadcast, worked out one at a time.
#[derive(Debug)]
pub(crate) struct Course {
    /// The title's number in the matrix.
    title: usize,
    /// The copy of the title that is being followed.
    copy: usize,
    /// The end of the present excerpt, or without a scan of all that is wanted.
    end: TitleOffset,
    scan: Option<ScanStep>,
    next: Option<Part>,
}

impl Course {
    /// Begins with the first showing of the start of `range`, in `column` or after it. None if the
    /// matrix has no such bytes.
    pub fn new(
        cycle: &Cycle,
        title: usize,
        range: Range<TitleOffset>,
        scan: Option<ScanStep>,
        column: u64,
    ) -> Option<Self> {
        let title_end = TitleOffset(cycle.matrix().titles.get(title)?.bytes);
        let mut course = Self {
            title,
            copy: 0,
            end: range.end.min(title_end),
            scan,
            next: None,
        };
        let mut first = course.find_part(cycle, range.start, column)?;
        first.begins_showing = true;
        course.next = Some(first);
        Some(course)
    }

    /// None at its end.
    pub fn next(&self) -> Option<&Part> {
        self.next.as_ref()
    }

    /// Gives the next part, and works out the one after.
    pub fn advance(&mut self, cycle: &Cycle) -> Option<Part> {
        let part = self.next.take()?;
        let mut start = part.in_title.end;
        if start == self.end
            && let Some(scan) = self.scan
            && let Some(next_start) = scan.next_start(start)
        {
            let title_end = TitleOffset(cycle.matrix().titles[self.title].bytes);
            start = next_start;
            self.end = scan.excerpt_end(start).min(title_end);
        }
        self.next = self.find_part(cycle, start, part.column + 1);
        Some(part)
    }

    /// The playing time of a part's first byte, counted from the start of the broadcast.
    pub fn time_of(&self, cycle: &Cycle, part: &Part) -> Duration {
        let matrix = cycle.matrix();
        let portion_bytes = matrix.titles[self.title].portion_bytes;
        let within = (part.in_title.start.0 % portion_bytes) as f64 / portion_bytes as f64;
        matrix.time_of(part.column) + matrix.portion.mul_f64(within)
    }

    /// The first part that begins at `start`, in `first_column` or after it. It changes to another
    /// copy of the title if that one is aired sooner.
    fn find_part(&mut self, cycle: &Cycle, start: TitleOffset, first_column: u64) -> Option<Part> {
        if start >= self.end {
            return None;
        }
        let matrix = cycle.matrix();
        let mut column = first_column;
        // Playing on needs no search among the copies.
        if matrix.cell_at(self.title, self.copy, start.0).column != column % matrix.columns {
            let (copy, columns_to_wait) = matrix.next_showing(self.title, start.0, column)?;
            self.copy = copy;
            column += columns_to_wait;
        }
        let row = matrix.cell_at(self.title, self.copy, start.0).row;
        let portion_bytes = matrix.titles[self.title].portion_bytes;
        let within = start.0 % portion_bytes;
        Some(Part {
            column,
            in_title: start..self.end.min(start + (portion_bytes - within)),
            content_start: cycle.cell_start(row, column) + within,
            begins_showing: column > first_column,
        })
    }
}
