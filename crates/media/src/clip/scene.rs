//! The picture: a sun and a moon that drift over hills, and a clock.
//!
//! It is laid out on 20 × 11 cells, each `scale` × `scale` macroblocks. Little moves at a time,
//! which bounds the size of a frame.

use std::f32::consts::TAU;
use std::ops::Range;

use super::FRAMES_PER_SECOND;
use super::h264::Macroblock;

const CELL_COLUMNS: usize = 20;
const CELL_ROWS: usize = 11;
/// The sun moves within 3 × 3 cells and the moon within 2 × 2, and the clock has six digits.
const MOST_CHANGED_CELLS: usize = 9 + 4 + 6;
const CLOCK_COLUMN: usize = 5;
const CLOCK_ROW: usize = 9;
const CLOCK_LUMA: u8 = 230;

/// Three dots by five, an octal digit a row: the ten digits, a colon and a point.
const GLYPHS: [u16; 12] = [
    0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717,
    0o02020, 0o00002,
];

/// The size of the picture.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub(super) scale: usize,
}

impl Grid {
    pub(super) fn columns(self) -> usize {
        CELL_COLUMNS * self.scale
    }

    pub(super) fn rows(self) -> usize {
        CELL_ROWS * self.scale
    }

    pub(super) fn macroblocks(self) -> usize {
        self.columns() * self.rows()
    }

    /// The most macroblocks that differ between neighbouring frames.
    pub(super) fn most_changed(self) -> usize {
        MOST_CHANGED_CELLS * self.scale * self.scale
    }

    /// The macroblocks that touch a square of pixels.
    fn under(self, [left, top]: [usize; 2], side: usize) -> impl Iterator<Item = usize> {
        let touched = move |start: usize| start / 16..(start + side).div_ceil(16);
        touched(top)
            .flat_map(move |row| touched(left).map(move |column| row * self.columns() + column))
    }
}

/// Luma and the two chromas.
#[derive(Clone, Copy)]
struct Colour([f32; 3]);

impl Colour {
    fn new(luma: f32, saturation: f32, hue: f32) -> Self {
        let (sin, cos) = hue.sin_cos();
        Self([luma, 128.0 + saturation * cos, 128.0 + saturation * sin])
    }

    fn mix(self, other: Self, share: f32) -> Self {
        let share = share.clamp(0.0, 1.0);
        Self([0, 1, 2].map(|plane| self.0[plane] + (other.0[plane] - self.0[plane]) * share))
    }

    fn samples(self) -> [u8; 3] {
        self.0.map(|value| value as u8)
    }
}

/// Mixes a colour into one pixel; `cover` runs from 0 to 256.
fn paint(block: &mut Macroblock, x: usize, y: usize, colour: [u8; 3], cover: u16) {
    let mut mix = |at: usize, value: u8| {
        block[at] = ((u16::from(block[at]) * (256 - cover) + u16::from(value) * cover) >> 8) as u8;
    };
    mix(y * 16 + x, colour[0]);
    if (x | y) & 1 == 0 {
        mix(256 + y * 4 + x / 2, colour[1]);
        mix(320 + y * 4 + x / 2, colour[2]);
    }
}

/// A disc that swings through the sky, by under three pixels a frame at scale one.
struct Orb {
    side: usize,
    cover: Vec<u16>,
    colour: [u8; 3],
    /// Radians a frame and at the start, across and down.
    swings: [(f64, f64); 2],
}

impl Orb {
    fn new(side: usize, colour: Colour, random: &mut fastrand::Rng) -> Self {
        let radius = side as f32 / 2.0;
        let cover = (0..side * side).map(|at| {
            let [x, y] = [at % side, at / side].map(|along| along as f32 + 0.5 - radius);
            (((radius - x.hypot(y)) / radius * 6.0).clamp(0.0, 1.0) * 256.0) as u16
        });
        let mut swing = |slowest: f64| {
            (
                slowest * (1.0 + random.f64()),
                random.f64() * f64::from(TAU),
            )
        };
        Self {
            side,
            cover: cover.collect(),
            colour: colour.samples(),
            swings: [swing(0.008), swing(0.018)],
        }
    }

    fn corner(&self, grid: Grid, frame: u32) -> [usize; 2] {
        let sky = [grid.columns() * 16, grid.rows() * 8];
        [0, 1].map(|axis| {
            let (speed, phase) = self.swings[axis];
            let share = 0.5 + 0.48 * (speed * f64::from(frame) + phase).sin();
            (share * (sky[axis] - self.side) as f64) as usize
        })
    }

    fn draw(&self, block: &mut Macroblock, origin: [usize; 2], corner: [usize; 2]) {
        let overlap = |axis: usize| -> Range<usize> {
            origin[axis].max(corner[axis])..(origin[axis] + 16).min(corner[axis] + self.side)
        };
        for y in overlap(1) {
            for x in overlap(0) {
                let cover = self.cover[(y - corner[1]) * self.side + x - corner[0]];
                paint(block, x - origin[0], y - origin[1], self.colour, cover);
            }
        }
    }
}

/// Where everything is in one frame.
pub(super) struct Moment {
    corners: [[usize; 2]; 2],
    /// `H:MM:SS.T`, as indices of glyphs.
    clock: [u32; 9],
}

pub(super) struct Scene {
    grid: Grid,
    landscape: Vec<Macroblock>,
    orbs: [Orb; 2],
}

impl Scene {
    pub(super) fn new(seed: u64, grid: Grid) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let hue = random.f32() * TAU;
        let (sun, moon) = (Colour::new(222.0, 26.0, 2.7), Colour::new(228.0, 5.0, hue));
        Self {
            grid,
            landscape: landscape(grid, hue, &mut random),
            orbs: [(26, sun), (12, moon)]
                .map(|(side, colour)| Orb::new(side * grid.scale, colour, &mut random)),
        }
    }

    pub(super) fn moment(&self, frame: u32) -> Moment {
        let tenths = frame * 10 / FRAMES_PER_SECOND;
        let (hour, minute, second) = (tenths / 36_000 % 10, tenths / 600 % 60, tenths / 10 % 60);
        let (colon, point) = (10, 11);
        Moment {
            corners: self.orbs.each_ref().map(|orb| orb.corner(self.grid, frame)),
            clock: [
                hour,
                colon,
                minute / 10,
                minute % 10,
                colon,
                second / 10,
                second % 10,
                point,
                tenths % 10,
            ],
        }
    }

    /// The macroblocks that differ between two moments, in rising order.
    pub(super) fn changed(&self, before: &Moment, now: &Moment) -> Vec<usize> {
        let mut changed = Vec::with_capacity(2 * self.grid.most_changed());
        for moment in [before, now] {
            for (orb, &corner) in self.orbs.iter().zip(&moment.corners) {
                changed.extend(self.grid.under(corner, orb.side));
            }
        }
        let cell = 16 * self.grid.scale;
        for place in (0..now.clock.len()).filter(|&place| before.clock[place] != now.clock[place]) {
            changed.extend(
                self.grid
                    .under([(CLOCK_COLUMN + place) * cell, CLOCK_ROW * cell], cell),
            );
        }
        changed.sort_unstable();
        changed.dedup();
        changed
    }

    pub(super) fn macroblock(&self, moment: &Moment, index: usize) -> Macroblock {
        let scale = self.grid.scale;
        let (column, row) = (index % self.grid.columns(), index / self.grid.columns());
        let mut block = self.landscape[index];
        for (orb, &corner) in self.orbs.iter().zip(&moment.corners) {
            orb.draw(&mut block, [column * 16, row * 16], corner);
        }
        let place = (column / scale).checked_sub(CLOCK_COLUMN);
        if let Some(&glyph) = place
            .filter(|_| row / scale == CLOCK_ROW)
            .and_then(|place| moment.clock.get(place))
        {
            draw_glyph(
                &mut block,
                GLYPHS[glyph as usize],
                [column % scale, row % scale],
                scale,
            );
        }
        block
    }
}

/// Draws the part of a glyph that falls in macroblock `part` of its cell.
fn draw_glyph(block: &mut Macroblock, glyph: u16, part: [usize; 2], scale: usize) {
    let dots = |axis: usize, width: usize| -> [usize; 16] {
        std::array::from_fn(|pixel| (part[axis] * 16 + pixel) / (width * scale))
    };
    let (across, down) = (dots(0, 4), dots(1, 3));
    for (line, row) in block.chunks_exact_mut(16).zip(down) {
        for (luma, column) in line.iter_mut().zip(across) {
            if row < 5 && column < 3 && glyph >> (14 - 3 * row - column) & 1 == 1 {
                *luma = CLOCK_LUMA;
            }
        }
    }
}

/// A sky at dusk behind three ridges, each nearer and darker than the last.
fn landscape(grid: Grid, hue: f32, random: &mut fastrand::Rng) -> Vec<Macroblock> {
    let (width, height) = (grid.columns() * 16, grid.rows() * 16);
    let (zenith, horizon) = (
        Colour::new(52.0, 22.0, hue),
        Colour::new(175.0, 32.0, hue + 1.6),
    );
    let ridges = [(0.58, 100.0), (0.66, 66.0), (0.74, 36.0)].map(|(level, luma)| {
        let waves = [(5.0, 0.035), (13.0, 0.02), (31.0, 0.007)]
            .map(|(turns, size)| (turns, size, random.f32() * TAU));
        let crest = |x: usize| {
            let across = x as f32 / width as f32;
            let rise = waves
                .iter()
                .map(|(turns, size, phase)| size * (across * turns + phase).sin());
            (level + rise.sum::<f32>()) * height as f32
        };
        let crests: Vec<f32> = (0..width).map(crest).collect();
        (
            crests,
            Colour::new(luma, 6.0 + luma / 6.0, hue + luma / 100.0),
        )
    });
    let mut blocks = vec![[0; 384]; grid.macroblocks()];
    for y in 0..height {
        let sky = zenith.mix(horizon, y as f32 / height as f32 / 0.6);
        for x in 0..width {
            let covering = ridges.iter().filter(|(crests, _)| y as f32 > crests[x]);
            let colour = covering.fold(sky, |behind, (crests, ridge)| {
                behind.mix(*ridge, y as f32 - crests[x])
            });
            let block = &mut blocks[y / 16 * grid.columns() + x / 16];
            paint(block, x % 16, y % 16, colour.samples(), 256);
        }
    }
    blocks
}
