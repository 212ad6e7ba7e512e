//! A track's way through a volume: runs, which may repeat.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Run, Runs};

/// The runs are gone through again and again, `stride` further on each time, for `bytes` in all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Repeat {
    pub stride: u64,
    pub bytes: u64,
}

/// Which bytes of a volume make up a track, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trail {
    pub runs: Runs,
    pub repeat: Option<Repeat>,
}

impl From<Runs> for Trail {
    fn from(runs: Runs) -> Self {
        Self { runs, repeat: None }
    }
}

impl Trail {
    /// The first `bytes` of a volume.
    pub fn contiguous(bytes: u64) -> Self {
        Runs::contiguous(bytes).into()
    }

    pub fn repeating(runs: Runs, stride: u64, bytes: u64) -> Self {
        Self {
            runs,
            repeat: Some(Repeat { stride, bytes }),
        }
    }

    /// The track's length, if all its rounds lie inside a volume of `volume_bytes`.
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

/// A trail prepared for looking up offsets.
#[derive(Clone, Debug)]
pub struct Route {
    /// Each run with the offset in a round at which it begins.
    runs: Vec<(u64, Run)>,
    round_bytes: u64,
    stride: u64,
    bytes: u64,
}

impl Route {
    /// The trail must have a length.
    pub fn new(trail: &Trail) -> Self {
        let mut round_bytes = 0;
        let place = |run: &Run| {
            round_bytes += run.bytes * run.count;
            (round_bytes - run.bytes * run.count, *run)
        };
        let runs = trail.runs.0.iter().map(place).collect();
        let Repeat { stride, bytes } = trail.repeat.unwrap_or(Repeat {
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

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn longest_piece(&self) -> u64 {
        self.runs
            .iter()
            .map(|(_, run)| run.bytes)
            .max()
            .unwrap_or(0)
    }

    /// The bytes of the volume from the track's `offset` to the end of that piece.
    pub fn piece_at(&self, offset: u64) -> Option<Range<u64>> {
        let left = self.bytes.checked_sub(offset).filter(|left| *left > 0)?;
        let (shift, within) = (
            offset / self.round_bytes * self.stride,
            offset % self.round_bytes,
        );
        let (begins, run) =
            self.runs[self.runs.partition_point(|(begins, _)| *begins <= within) - 1];
        let piece = run.piece_at(within - begins);
        Some(shift + piece.start..shift + piece.end.min(piece.start.saturating_add(left)))
    }

    /// Visits the parts of `stretch` of the volume that are the track's, each with its offset in
    /// the track. The trail must not visit any byte twice.
    pub fn visit(&self, stretch: &Range<u64>, mut visit: impl FnMut(u64, Range<u64>)) {
        let rounds = self.bytes.div_ceil(self.round_bytes.max(1));
        for &(begins, run) in &self.runs {
            let reach = (run.count - 1) * run.stride + run.bytes;
            for round in steps_touching(stretch, run.start, reach, self.stride, rounds) {
                let first = run.start + round * self.stride;
                for piece in steps_touching(stretch, first, run.bytes, run.stride, run.count) {
                    let (start, offset) = (
                        first + piece * run.stride,
                        round * self.round_bytes + begins + piece * run.bytes,
                    );
                    let part = start.max(stretch.start)
                        ..stretch
                            .end
                            .min(start + run.bytes.min(self.bytes.saturating_sub(offset)));
                    if !part.is_empty() {
                        visit(offset + (part.start - start), part);
                    }
                }
            }
        }
    }
}

/// Which of `count` pieces of `bytes`, `stride` apart from `start` on, may overlap `stretch`.
fn steps_touching(
    stretch: &Range<u64>,
    start: u64,
    bytes: u64,
    stride: u64,
    count: u64,
) -> Range<u64> {
    let first = stretch.start.saturating_sub(start + bytes) / stride.max(1);
    first
        ..stretch
            .end
            .saturating_sub(start)
            .div_ceil(stride.max(1))
            .min(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn visiting_the_volume_is_the_inverse_of_following_the_track() {
        let runs = vec![
            Run {
                start: 2,
                bytes: 3,
                stride: 5,
                count: 2,
            },
            Run {
                start: 15,
                bytes: 4,
                stride: 0,
                count: 1,
            },
        ];
        let trail = Trail::repeating(Runs(runs), 20, 27);
        assert_eq!(
            (trail.length_within(59), trail.length_within(58)),
            (Some(27), None)
        );
        let route = Route::new(&trail);
        assert_eq!(
            [0, 4, 16, 26, 27].map(|offset| route.piece_at(offset)),
            [Some(2..5), Some(8..10), Some(35..39), Some(55..56), None]
        );
        for step in 1..70 {
            let mut places = vec![None; 27];
            for start in (0..60).step_by(step) {
                route.visit(&(start..start + step as u64), |offset, part| {
                    part.zip(offset..).for_each(|(place, offset)| {
                        assert_eq!(places[offset as usize].replace(place), None)
                    });
                });
            }
            assert!(places.into_iter().zip(0..).all(|(place, offset)| place == route.piece_at(offset).map(|piece| piece.start)));
        }
    }
}
