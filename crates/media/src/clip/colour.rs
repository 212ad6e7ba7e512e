//! Colours, and painting them into a macroblock.

use super::h264::{CHROMA_STARTS, MACROBLOCK_SIDE, Macroblock};

/// The cover of a colour that hides what is behind it.
pub(super) const OPAQUE: u16 = 256;

/// Luma and the two chromas.
#[derive(Clone, Copy)]
pub(super) struct Colour([f32; 3]);

impl Colour {
    pub(super) fn new(luma: f32, saturation: f32, hue: f32) -> Self {
        let (sin, cos) = hue.sin_cos();
        Self([luma, 128.0 + saturation * cos, 128.0 + saturation * sin])
    }

    pub(super) fn mix(self, other: Self, share: f32) -> Self {
        let share = share.clamp(0.0, 1.0);
        Self([0, 1, 2].map(|plane| self.0[plane] + (other.0[plane] - self.0[plane]) * share))
    }

    pub(super) fn samples(self) -> [u8; 3] {
        self.0.map(|value| value as u8)
    }
}

/// Mixes a colour into one pixel; `cover` runs from 0 to [`OPAQUE`].
pub(super) fn paint(block: &mut Macroblock, x: usize, y: usize, colour: [u8; 3], cover: u16) {
    let mut mix = |at: usize, value: u8| {
        let mixed = u16::from(block[at]) * (OPAQUE - cover) + u16::from(value) * cover;
        block[at] = (mixed / OPAQUE) as u8;
    };
    mix(y * MACROBLOCK_SIDE + x, colour[0]);
    // Four pixels share their chromas, which the top left one sets.
    if x.is_multiple_of(2) && y.is_multiple_of(2) {
        let at = y / 2 * (MACROBLOCK_SIDE / 2) + x / 2;
        mix(CHROMA_STARTS[0] + at, colour[1]);
        mix(CHROMA_STARTS[1] + at, colour[2]);
    }
}
