//! The picture: a sun and a moon that drift over hills, and a clock.

use std::f32::consts::TAU;

use super::colour::Colour;
use super::digits::{self, ClockText};
use super::disc::Disc;
use super::grid::Grid;
use super::h264::{MACROBLOCK_SIDE, Macroblock};
use super::landscape::landscape;

/// The cell of the clock's first digit.
const CLOCK_COLUMN: usize = 5;
const CLOCK_ROW: usize = 9;
/// In pixels at scale one.
const SUN_SIDE: usize = 26;
const MOON_SIDE: usize = 12;

/// Where everything is in one frame.
pub(super) struct Moment {
    /// The top left pixel of each disc.
    corners: [[usize; 2]; 2],
    clock: ClockText,
}

pub(super) struct Scene {
    grid: Grid,
    landscape: Vec<Macroblock>,
    discs: [Disc; 2],
}

impl Scene {
    pub(super) fn new(seed: u64, grid: Grid) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let hue = random.f32() * TAU;
        let landscape = landscape(grid, hue, &mut random);
        let sun = Disc::new(
            SUN_SIDE * grid.scale,
            Colour::new(222.0, 26.0, 2.7),
            &mut random,
        );
        let moon = Disc::new(
            MOON_SIDE * grid.scale,
            Colour::new(228.0, 5.0, hue),
            &mut random,
        );
        Self {
            grid,
            landscape,
            discs: [sun, moon],
        }
    }

    pub(super) fn moment(&self, frame: u32) -> Moment {
        Moment {
            corners: self
                .discs
                .each_ref()
                .map(|disc| disc.corner(self.grid, frame)),
            clock: digits::clock_text(frame),
        }
    }

    /// The macroblocks that differ between two moments, in rising order.
    pub(super) fn changed(&self, before: &Moment, now: &Moment) -> Vec<usize> {
        let mut changed = Vec::with_capacity(2 * self.grid.most_changed());
        for moment in [before, now] {
            for (disc, &corner) in self.discs.iter().zip(&moment.corners) {
                changed.extend(self.grid.under(corner, disc.side));
            }
        }
        let cell_side = MACROBLOCK_SIDE * self.grid.scale;
        for place in 0..now.clock.len() {
            if before.clock[place] != now.clock[place] {
                let corner = [(CLOCK_COLUMN + place) * cell_side, CLOCK_ROW * cell_side];
                changed.extend(self.grid.under(corner, cell_side));
            }
        }
        changed.sort_unstable();
        changed.dedup();
        changed
    }

    pub(super) fn macroblock(&self, moment: &Moment, index: usize) -> Macroblock {
        let scale = self.grid.scale;
        let column = index % self.grid.columns();
        let row = index / self.grid.columns();
        let origin = [column * MACROBLOCK_SIDE, row * MACROBLOCK_SIDE];
        let mut block = self.landscape[index];
        for (disc, &corner) in self.discs.iter().zip(&moment.corners) {
            disc.draw(&mut block, origin, corner);
        }
        if row / scale == CLOCK_ROW
            && let Some(place) = (column / scale).checked_sub(CLOCK_COLUMN)
            && let Some(&glyph) = moment.clock.get(place)
        {
            digits::draw(&mut block, glyph, [column % scale, row % scale], scale);
        }
        block
    }
}
