//! Where a title's bytes lie in its volume: runs, which may repeat.

use std::ops::Range;

use crate::{Run, Runs, TitleOffset, VolumeOffset};

/// The runs are gone through again and again, `stride` further on each time, for `bytes` in all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repeat {
    pub stride: u64,
    pub bytes: u64,
}

/// Which bytes of a volume make up a title, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TitleMap {
    pub runs: Runs,
    pub repeat: Option<Repeat>,
}

impl From<Runs> for TitleMap {
    fn from(runs: Runs) -> Self {
        Self { runs, repeat: None }
    }
}

impl TitleMap {
    /// The first `bytes` of a volume.
    pub fn contiguous(bytes: u64) -> Self {
        Runs::contiguous(bytes).into()
    }

    /// See [`Repeat`].
    pub fn repeating(runs: Runs, stride: u64, bytes: u64) -> Self {
        Self {
            runs,
            repeat: Some(Repeat { stride, bytes }),
        }
    }

    /// The title's length, if all its rounds lie inside a volume of `volume_bytes`.
    pub fn length_within(&self, volume_bytes: u64) -> Option<u64> {
        let round = self.runs.length_within(volume_bytes)?;
        let Some(Repeat { stride, bytes }) = self.repeat else {
            return Some(round);
        };
        let last_round = bytes
            .saturating_sub(1)
            .checked_div(round)?
            .checked_mul(stride)?;
        self.runs
            .length_within(volume_bytes.checked_sub(last_round)?)
            .map(|_| bytes)
    }
}

/// A [`TitleMap`] prepared for looking up offsets.
#[derive(Clone, Debug)]
pub struct TitleIndex {
    /// Each run, with the bytes of a round that come before it.
    runs: Vec<(u64, Run)>,
    round_bytes: u64,
    stride: u64,
    bytes: u64,
}

impl TitleIndex {
    /// The map must have a length: see [`TitleMap::length_within`].
    pub fn new(map: &TitleMap) -> Self {
        let mut runs = Vec::with_capacity(map.runs.0.len());
        let mut round_bytes = 0;
        for run in &map.runs.0 {
            runs.push((round_bytes, *run));
            round_bytes += run.total_bytes();
        }
        let Repeat { stride, bytes } = map.repeat.unwrap_or(Repeat {
            stride: 0,
            bytes: round_bytes,
        });
        Self {
            runs,
            round_bytes,
            stride,
            bytes,
        }
    }

    /// The title's length.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The most bytes that any run has in one piece.
    pub fn longest_piece(&self) -> u64 {
        self.runs
            .iter()
            .map(|(_, run)| run.bytes)
            .max()
            .unwrap_or(0)
    }

    /// The bytes of the volume from the title's `offset` to the end of that piece.
    pub fn piece_at(&self, offset: TitleOffset) -> Option<Range<VolumeOffset>> {
        if offset.0 >= self.bytes {
            return None;
        }
        let round = offset.0 / self.round_bytes;
        let within_round = offset.0 % self.round_bytes;
        let following = self
            .runs
            .partition_point(|(before, _)| *before <= within_round);
        let (before, run) = self.runs[following - 1];
        let piece = run.piece_at(within_round - before);
        let start = piece.start + round * self.stride;
        Some(start..start + (piece.end - piece.start).min(self.bytes - offset.0))
    }

    /// Visits the parts of `range` that are the title's, each with its offset in the title. The map
    /// must not hold any byte twice.
    pub fn visit(
        &self,
        range: &Range<VolumeOffset>,
        mut visit: impl FnMut(TitleOffset, Range<VolumeOffset>),
    ) {
        for &(before, run) in &self.runs {
            // The whole run, as one piece of each round.
            let rounds = Run {
                start: run.start,
                bytes: (run.count - 1) * run.stride + run.bytes,
                stride: self.stride,
                count: self.bytes.div_ceil(self.round_bytes.max(1)),
            };
            for round in pieces_near(&rounds, range) {
                let run = Run {
                    start: run.start + round * self.stride,
                    ..run
                };
                for piece in pieces_near(&run, range) {
                    let start = run.start + piece * run.stride;
                    let offset = TitleOffset(round * self.round_bytes + before + piece * run.bytes);
                    let end = start + run.bytes.min(self.bytes.saturating_sub(offset.0));
                    let part = start.max(range.start)..end.min(range.end);
                    if !part.is_empty() {
                        visit(offset + (part.start - start), part);
                    }
                }
            }
        }
    }
}

/// The numbers of those pieces of `run` that may overlap `range`.
fn pieces_near(run: &Run, range: &Range<VolumeOffset>) -> Range<u64> {
    let stride = run.stride.max(1);
    let first = range.start.bytes_past(run.start + run.bytes) / stride;
    let end = range.end.bytes_past(run.start).div_ceil(stride);
    first..end.min(run.count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn visiting_the_volume_is_the_inverse_of_following_the_title() {
        let runs = vec![
            Run {
                start: VolumeOffset(2),
                bytes: 3,
                stride: 5,
                count: 2,
            },
            Run::single(VolumeOffset(15), 4),
        ];
        let map = TitleMap::repeating(Runs(runs), 20, 27);
        assert_eq!(map.length_within(59), Some(27));
        assert_eq!(map.length_within(58), None);
        let index = TitleIndex::new(&map);
        let piece_at = |offset| {
            let piece = index.piece_at(TitleOffset(offset))?;
            Some(piece.start.0..piece.end.0)
        };
        assert_eq!(
            [0, 4, 16, 26, 27].map(piece_at),
            [Some(2..5), Some(8..10), Some(35..39), Some(55..56), None]
        );
        for step in 1..70 {
            let mut places = vec![None; 27];
            for start in (0..60).step_by(step).map(VolumeOffset) {
                index.visit(&(start..start + step as u64), |offset, part| {
                    for (place, offset) in (part.start.0..part.end.0).zip(offset.0..) {
                        assert_eq!(places[offset as usize].replace(place), None);
                    }
                });
            }
            for (place, offset) in places.into_iter().zip(0..) {
                assert_eq!(place, piece_at(offset).map(|piece| piece.start));
            }
        }
    }
}
