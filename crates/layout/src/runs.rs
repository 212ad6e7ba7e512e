//! Which bytes of a volume make up a title.

use std::ops::Range;

use crate::{TitleOffset, VolumeOffset};

/// `count` pieces of `bytes` each, the first at `start` of the volume and the rest `stride` apart.
///
/// A ROSE title is one piece. A row of a column-order matrix is a run whose stride is a column, and
/// a merged track is a run whose stride is the merge cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub start: VolumeOffset,
    pub bytes: u64,
    pub stride: u64,
    pub count: u64,
}

impl Run {
    /// A run of one piece.
    pub fn single(start: VolumeOffset, bytes: u64) -> Self {
        Self {
            start,
            bytes,
            stride: 0,
            count: 1,
        }
    }

    /// The bytes of all its pieces.
    pub(crate) fn total_bytes(&self) -> u64 {
        self.bytes * self.count
    }

    /// The bytes of the volume from `skipped` bytes into the run to the end of that piece.
    pub(crate) fn piece_at(&self, skipped: u64) -> Range<VolumeOffset> {
        let piece = self.start + skipped / self.bytes * self.stride;
        piece + skipped % self.bytes..piece + self.bytes
    }
}

/// A whole title: its runs, one after another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Runs(pub Vec<Run>);

impl Runs {
    /// The first `bytes` of a volume, in order.
    pub fn contiguous(bytes: u64) -> Self {
        if bytes == 0 {
            return Self::default();
        }
        Self(vec![Run::single(VolumeOffset::ZERO, bytes)])
    }

    /// The title's length, if every run lies inside a volume of `volume_bytes`.
    pub fn length_within(&self, volume_bytes: u64) -> Option<u64> {
        let mut length = 0u64;
        for run in &self.0 {
            let to_last_piece = run.stride.checked_mul(run.count.checked_sub(1)?)?;
            let end = run
                .start
                .0
                .checked_add(to_last_piece)?
                .checked_add(run.bytes)?;
            if run.bytes == 0 || end > volume_bytes {
                return None;
            }
            length = length.checked_add(run.bytes.checked_mul(run.count)?)?;
        }
        Some(length)
    }

    /// The bytes of the volume from the title's `offset` to the end of that piece.
    pub fn piece_at(&self, offset: TitleOffset) -> Option<Range<VolumeOffset>> {
        let mut skipped = offset.0;
        for run in &self.0 {
            if skipped < run.total_bytes() {
                return Some(run.piece_at(skipped));
            }
            skipped -= run.total_bytes();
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
            start: VolumeOffset(start),
            bytes: 1,
            stride: 2,
            count: 3,
        };
        let title = Runs(vec![row(0), row(1)]);
        assert_eq!(title.length_within(6), Some(6));
        let read: Vec<u8> = (0..6)
            .map(|at| volume[title.piece_at(TitleOffset(at)).unwrap().start.0 as usize])
            .collect();
        assert_eq!(read, b"abcABC");
        assert_eq!(title.piece_at(TitleOffset(6)), None);
    }

    #[test]
    fn a_merged_track_skips_the_others_share_of_each_cycle() {
        let audio = Runs(vec![Run {
            start: VolumeOffset(90),
            bytes: 10,
            stride: 100,
            count: 4,
        }]);
        assert_eq!(
            audio.piece_at(TitleOffset(23)),
            Some(VolumeOffset(293)..VolumeOffset(300))
        );
        assert_eq!(audio.length_within(400), Some(40));
        assert_eq!(audio.length_within(399), None);
    }
}
