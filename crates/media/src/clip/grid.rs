//! The size of the picture.
//!
//! It is laid out on 20 × 11 cells, each `scale` × `scale` macroblocks. Little moves at a time,
//! which bounds the size of a frame.

use super::h264::MACROBLOCK_SIDE;

const CELL_COLUMNS: usize = 20;
const CELL_ROWS: usize = 11;
/// The sun moves within 3 × 3 cells and the moon within 2 × 2, and the clock has six digits.
const MOST_CHANGED_CELLS: usize = 9 + 4 + 6;

#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub(super) scale: usize,
}

impl Grid {
    /// Of macroblocks.
    pub(super) fn columns(self) -> usize {
        CELL_COLUMNS * self.scale
    }

    /// Of macroblocks.
    pub(super) fn rows(self) -> usize {
        CELL_ROWS * self.scale
    }

    /// In pixels.
    pub(super) fn width(self) -> usize {
        self.columns() * MACROBLOCK_SIDE
    }

    /// In pixels.
    pub(super) fn height(self) -> usize {
        self.rows() * MACROBLOCK_SIDE
    }

    pub(super) fn macroblocks(self) -> usize {
        self.columns() * self.rows()
    }

    /// The most macroblocks that differ between neighbouring frames.
    pub(super) fn most_changed(self) -> usize {
        MOST_CHANGED_CELLS * self.scale * self.scale
    }

    /// The macroblocks that touch a square of pixels.
    pub(super) fn under(self, [left, top]: [usize; 2], side: usize) -> impl Iterator<Item = usize> {
        let touched =
            move |start: usize| start / MACROBLOCK_SIDE..(start + side).div_ceil(MACROBLOCK_SIDE);
        touched(top)
            .flat_map(move |row| touched(left).map(move |column| row * self.columns() + column))
    }
}
