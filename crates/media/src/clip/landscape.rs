//! The part of the picture that stands still: a sky at dusk behind three ridges.

use std::f32::consts::TAU;

use super::colour::{Colour, OPAQUE, paint};
use super::grid::Grid;
use super::h264::{MACROBLOCK_SIDE, Macroblock};

/// From far to near: how far down the picture each ridge is, and its luma.
const RIDGES: [(f32, f32); 3] = [(0.58, 100.0), (0.66, 66.0), (0.74, 36.0)];
/// The waves that add up to a crest: radians across the picture, and a share of its height.
const WAVES: [(f32, f32); 3] = [(5.0, 0.035), (13.0, 0.02), (31.0, 0.007)];
/// How far down the picture the sky has the horizon's colour.
const HORIZON: f32 = 0.6;

struct Ridge {
    /// The y of its crest at each x, in pixels.
    crest: Vec<f32>,
    colour: Colour,
}

impl Ridge {
    fn new(grid: Grid, level: f32, colour: Colour, random: &mut fastrand::Rng) -> Self {
        let waves = WAVES.map(|(radians, size)| (radians, size, random.f32() * TAU));
        let crest = (0..grid.width()).map(|x| {
            let across = x as f32 / grid.width() as f32;
            let rises = waves
                .iter()
                .map(|(radians, size, phase)| size * (across * radians + phase).sin());
            (level + rises.sum::<f32>()) * grid.height() as f32
        });
        Self {
            crest: crest.collect(),
            colour,
        }
    }
}

pub(super) fn landscape(grid: Grid, hue: f32, random: &mut fastrand::Rng) -> Vec<Macroblock> {
    let zenith = Colour::new(52.0, 22.0, hue);
    let horizon = Colour::new(175.0, 32.0, hue + 1.6);
    let ridges = RIDGES.map(|(level, luma)| {
        let colour = Colour::new(luma, 6.0 + luma / 6.0, hue + luma / 100.0);
        Ridge::new(grid, level, colour, random)
    });
    let mut blocks = vec![[0; size_of::<Macroblock>()]; grid.macroblocks()];
    for y in 0..grid.height() {
        let sky = zenith.mix(horizon, y as f32 / grid.height() as f32 / HORIZON);
        for x in 0..grid.width() {
            let mut colour = sky;
            for ridge in &ridges {
                let below_crest = y as f32 - ridge.crest[x];
                if below_crest > 0.0 {
                    colour = colour.mix(ridge.colour, below_crest);
                }
            }
            let block = &mut blocks[y / MACROBLOCK_SIDE * grid.columns() + x / MACROBLOCK_SIDE];
            paint(
                block,
                x % MACROBLOCK_SIDE,
                y % MACROBLOCK_SIDE,
                colour.samples(),
                OPAQUE,
            );
        }
    }
    blocks
}
