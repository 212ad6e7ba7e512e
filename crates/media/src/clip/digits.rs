//! The clock in the picture, which shows the playing time.

use super::h264::{MACROBLOCK_SIDE, Macroblock};
use crate::constants::FRAMES_PER_SECOND;

/// Three dots by five, an octal digit a row.
pub(super) type Glyph = u16;
/// `H:MM:SS.T`
pub(super) type ClockText = [Glyph; 9];

const DIGITS: [Glyph; 10] = [
    0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717,
];
const COLON: Glyph = 0o02020;
const POINT: Glyph = 0o00002;
const GLYPH_COLUMNS: usize = 3;
const GLYPH_ROWS: usize = 5;
/// In pixels at scale one.
const DOT_WIDTH: usize = 4;
const DOT_HEIGHT: usize = 3;
const LUMA: u8 = 230;

pub(super) fn clock_text(frame: u32) -> ClockText {
    let tenths = frame * 10 / FRAMES_PER_SECOND;
    let hours = tenths / 36_000;
    let minutes = tenths / 600 % 60;
    let seconds = tenths / 10 % 60;
    let last_digit = |number: u32| DIGITS[number as usize % 10];
    [
        last_digit(hours),
        COLON,
        last_digit(minutes / 10),
        last_digit(minutes),
        COLON,
        last_digit(seconds / 10),
        last_digit(seconds),
        POINT,
        last_digit(tenths),
    ]
}

/// Draws the part of a glyph that falls in macroblock `part` of its cell.
pub(super) fn draw(block: &mut Macroblock, glyph: Glyph, part: [usize; 2], scale: usize) {
    let dots_along = |axis: usize, dot_size: usize| -> [usize; MACROBLOCK_SIDE] {
        std::array::from_fn(|pixel| (part[axis] * MACROBLOCK_SIDE + pixel) / (dot_size * scale))
    };
    let columns = dots_along(0, DOT_WIDTH);
    let rows = dots_along(1, DOT_HEIGHT);
    for (line, row) in block.chunks_exact_mut(MACROBLOCK_SIDE).zip(rows) {
        for (luma, column) in line.iter_mut().zip(columns) {
            if has_dot(glyph, column, row) {
                *luma = LUMA;
            }
        }
    }
}

fn has_dot(glyph: Glyph, column: usize, row: usize) -> bool {
    if column >= GLYPH_COLUMNS || row >= GLYPH_ROWS {
        return false;
    }
    let top_left_bit = GLYPH_COLUMNS * GLYPH_ROWS - 1;
    glyph >> (top_left_bit - GLYPH_COLUMNS * row - column) & 1 == 1
}
