//! A sun or a moon.

use std::f32::consts::TAU;
use std::ops::Range;

use super::colour::{Colour, OPAQUE, paint};
use super::grid::Grid;
use super::h264::{MACROBLOCK_SIDE, Macroblock};

/// A motion to and fro along one axis.
struct Swing {
    /// In radians a frame.
    speed: f64,
    /// In radians, at the first frame.
    phase: f64,
}

impl Swing {
    fn new(least_speed: f64, random: &mut fastrand::Rng) -> Self {
        Self {
            speed: least_speed * (1.0 + random.f64()),
            phase: random.f64() * f64::from(TAU),
        }
    }

    /// How far along it is, from just over 0 to just under 1.
    fn share_at(&self, frame: u32) -> f64 {
        0.5 + 0.48 * (self.speed * f64::from(frame) + self.phase).sin()
    }
}

/// A disc that swings through the sky, by under three pixels a frame at scale one.
pub(super) struct Disc {
    /// Of the square that holds it, in pixels.
    pub(super) side: usize,
    /// For each pixel of that square, row by row.
    cover: Vec<u16>,
    colour: [u8; 3],
    /// Across and down.
    swings: [Swing; 2],
}

impl Disc {
    pub(super) fn new(side: usize, colour: Colour, random: &mut fastrand::Rng) -> Self {
        let radius = side as f32 / 2.0;
        let cover = (0..side * side).map(|at| {
            let [x, y] = [at % side, at / side].map(|along| along as f32 + 0.5 - radius);
            // The outer sixth of the radius fades out.
            let share = ((radius - x.hypot(y)) / radius * 6.0).clamp(0.0, 1.0);
            (share * f32::from(OPAQUE)) as u16
        });
        Self {
            side,
            cover: cover.collect(),
            colour: colour.samples(),
            swings: [Swing::new(0.008, random), Swing::new(0.018, random)],
        }
    }

    /// The top left pixel of its square.
    pub(super) fn corner(&self, grid: Grid, frame: u32) -> [usize; 2] {
        let sky = [grid.width(), grid.height() / 2];
        [0, 1].map(|axis| {
            let room = sky[axis] - self.side;
            (self.swings[axis].share_at(frame) * room as f64) as usize
        })
    }

    /// Draws its part of the macroblock whose top left pixel is `origin`.
    pub(super) fn draw(&self, block: &mut Macroblock, origin: [usize; 2], corner: [usize; 2]) {
        let overlap = |axis: usize| -> Range<usize> {
            let start = origin[axis].max(corner[axis]);
            let end = (origin[axis] + MACROBLOCK_SIDE).min(corner[axis] + self.side);
            start..end
        };
        for y in overlap(1) {
            for x in overlap(0) {
                let cover = self.cover[(y - corner[1]) * self.side + x - corner[0]];
                paint(block, x - origin[0], y - origin[1], self.colour, cover);
            }
        }
    }
}
