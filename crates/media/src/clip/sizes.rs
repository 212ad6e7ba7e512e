//! The sizes of a clip's frames, which its index must give before any is drawn.

use super::grid::Grid;
use super::{h264, mp4};
use crate::constants::{FRAMES_PER_GROUP, LARGEST_SCALE};

#[derive(Clone, Copy)]
pub(super) struct FrameSizes {
    pub(super) grid: Grid,
    pub(super) frames: u32,
    /// Of each key frame.
    key_bytes: usize,
    /// Of each other frame.
    delta_bytes: usize,
}

impl FrameSizes {
    /// The largest picture that fits in `bytes`, padded up to them.
    pub(super) fn filling(frames: u32, bytes: u64) -> Self {
        let mut sizes = (1..=LARGEST_SCALE)
            .rev()
            .map(|scale| Self::least(frames, scale))
            .find(|sizes| sizes.file_bytes() <= bytes)
            .unwrap_or(Self::least(frames, 1));
        let padding = (bytes.saturating_sub(sizes.file_bytes()) / u64::from(frames)) as usize;
        sizes.key_bytes += padding;
        sizes.delta_bytes += padding;
        sizes
    }

    fn least(frames: u32, scale: usize) -> Self {
        let grid = Grid { scale };
        Self {
            grid,
            frames,
            key_bytes: h264::frame_bytes(grid.macroblocks()),
            delta_bytes: h264::frame_bytes(grid.most_changed()),
        }
    }

    pub(super) fn groups(self) -> u32 {
        self.frames.div_ceil(FRAMES_PER_GROUP)
    }

    pub(super) fn frame_bytes(self, frame: u32) -> usize {
        (self.bytes_before(frame + 1) - self.bytes_before(frame)) as usize
    }

    pub(super) fn bytes_before(self, frame: u32) -> u64 {
        let keys = frame.div_ceil(FRAMES_PER_GROUP);
        u64::from(keys) * self.key_bytes as u64 + u64::from(frame - keys) * self.delta_bytes as u64
    }

    pub(super) fn file_bytes(self) -> u64 {
        mp4::index(self).bytes + self.bytes_before(self.frames)
    }
}
