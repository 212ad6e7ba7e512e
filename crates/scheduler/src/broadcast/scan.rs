//! Fast-forward and rewind, as a series of excerpts.

use rose_layout::TitleOffset;

/// How a scan goes from one excerpt to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScanStep {
    /// Excerpts end on multiples of this.
    pub grain: u64,
    /// The bytes of an excerpt that also starts on one.
    pub length: u64,
    /// From the end of one to the start of the next.
    pub skip: i64,
}

impl ScanStep {
    /// Where the excerpt that begins at `start` ends, if the title does not end first.
    pub fn excerpt_end(&self, start: TitleOffset) -> TitleOffset {
        let on_grain = start.0 - start.0 % self.grain.max(1);
        TitleOffset(on_grain.saturating_add(self.length))
    }

    /// Where the excerpt after the one that ends at `end` begins; none before the title's start.
    pub fn next_start(&self, end: TitleOffset) -> Option<TitleOffset> {
        end.0.checked_add_signed(self.skip).map(TitleOffset)
    }
}
