//! Which bytes of a volume make up a track.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// `count` pieces of `bytes` each, the first at `start` of the volume and the rest `stride` apart.
///
/// A ROSE title is one piece. A row of a column-order matrix is a run whose stride is a column, and
/// a merged strand is a run whose stride is the merge cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub start: u64,
    pub bytes: u64,
    pub stride: u64,
    pub count: u64,
}

impl Run {
    /// The bytes of the volume from the run's `offset` to the end of that piece.
    pub(crate) fn piece_at(&self, offset: u64) -> Range<u64> {
        let piece = self.start + offset / self.bytes * self.stride;
        piece + offset % self.bytes..piece + self.bytes
    }
}

/// A whole track: its runs, one after another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Runs(pub Vec<Run>);

impl Runs {
    /// The first `bytes` of a volume, in order.
    pub fn contiguous(bytes: u64) -> Self {
        Self(Vec::from_iter((bytes > 0).then_some(Run {
            start: 0,
            bytes,
            stride: 0,
            count: 1,
        })))
    }

    /// The track's length, if every run lies inside a volume of `volume_bytes`.
    pub fn length_within(&self, volume_bytes: u64) -> Option<u64> {
        self.0.iter().try_fold(0u64, |length, run| {
            let last = run
                .stride
                .checked_mul(run.count.checked_sub(1)?)?
                .checked_add(run.start)?;
            let inside = run.bytes > 0 && last.checked_add(run.bytes)? <= volume_bytes;
            length
                .checked_add(run.bytes.checked_mul(run.count)?)
                .filter(|_| inside)
        })
    }

    /// The bytes of the volume from the track's `offset` to the end of that piece.
    pub fn piece_at(&self, mut offset: u64) -> Option<Range<u64>> {
        for run in &self.0 {
            if offset < run.bytes * run.count {
                return Some(run.piece_at(offset));
            }
            offset -= run.bytes * run.count;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_order_matrix_reads_back_in_row_order() {
        let volume = b"aAbBcC";
        let row = |start| Run {
            start,
            bytes: 1,
            stride: 2,
            count: 3,
        };
        let track = Runs(vec![row(0), row(1)]);
        assert_eq!(track.length_within(6), Some(6));
        let read: Vec<u8> = (0..6)
            .map(|at| volume[track.piece_at(at).unwrap().start as usize])
            .collect();
        assert_eq!(read, b"abcABC");
        assert_eq!(track.piece_at(6), None);
    }

    #[test]
    fn a_merged_strand_skips_the_others_share_of_each_cycle() {
        let audio = Runs(vec![Run {
            start: 90,
            bytes: 10,
            stride: 100,
            count: 4,
        }]);
        assert_eq!(audio.piece_at(23), Some(293..300));
        assert_eq!(audio.length_within(400), Some(40));
        assert_eq!(audio.length_within(399), None);
    }
}
