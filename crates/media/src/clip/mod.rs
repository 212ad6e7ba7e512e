//! A playable video made from a seed, with no outside program.

mod h264;
mod mp4;
mod scene;

use std::io::{self, Read};
use std::time::Duration;

use rose_layout::ByteRate;

use h264::Place;
use scene::{Grid, Scene};

const FRAMES_PER_SECOND: u32 = 25;
/// Frames from one key frame to the next.
const FRAMES_PER_GROUP: u32 = 2 * FRAMES_PER_SECOND;
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);
const FASTEST: ByteRate = ByteRate(100_000_000);
const LARGEST_SCALE: usize = 3;
const TABLE_WORDS_AT_ONCE: usize = 4096;

/// The sizes of all frames, fixed before any is drawn.
#[derive(Clone, Copy)]
struct Plan {
    grid: Grid,
    frames: u32,
    key_bytes: usize,
    delta_bytes: usize,
}

impl Plan {
    /// The largest picture that fits in `bytes`, padded up to them.
    fn filling(frames: u32, bytes: u64) -> Self {
        let mut larger = (2..=LARGEST_SCALE)
            .rev()
            .map(|scale| Self::least(frames, scale));
        let mut plan = larger
            .find(|plan| plan.file_bytes() <= bytes)
            .unwrap_or(Self::least(frames, 1));
        let padding = (bytes.saturating_sub(plan.file_bytes()) / u64::from(frames)) as usize;
        plan.key_bytes += padding;
        plan.delta_bytes += padding;
        plan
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

    fn groups(self) -> u32 {
        self.frames.div_ceil(FRAMES_PER_GROUP)
    }

    fn frame_bytes(self, frame: u32) -> usize {
        (self.bytes_before(frame + 1) - self.bytes_before(frame)) as usize
    }

    fn bytes_before(self, frame: u32) -> u64 {
        let keys = frame.div_ceil(FRAMES_PER_GROUP);
        u64::from(keys) * self.key_bytes as u64 + u64::from(frame - keys) * self.delta_bytes as u64
    }

    fn file_bytes(self) -> u64 {
        mp4::index(self).bytes + self.bytes_before(self.frames)
    }
}

/// A silent H.264 video in an MP4 file with its index first, generated as it is read.
pub struct Clip {
    plan: Plan,
    scene: Scene,
    tables: Box<dyn Iterator<Item = u32> + Send + Sync>,
    next_frame: u32,
    piece: io::Cursor<Vec<u8>>,
}

impl Clip {
    /// The media type of every clip.
    pub const CONTENT_TYPE: &str = "video/mp4";
    /// The extension for a clip's name, without the dot.
    pub const EXTENSION: &str = "mp4";

    /// A clip whose colours and motion follow from `seed`.
    ///
    /// `duration` is held between one frame and a week. `rate` is held between what the smallest
    /// picture needs, about 225 kB/s, and 100 MB/s.
    pub fn new(seed: u64, duration: Duration, rate: ByteRate) -> Self {
        let frame_time = Duration::from_secs(1) / FRAMES_PER_SECOND;
        let frames = (duration.min(LONGEST).div_duration_f64(frame_time).round() as u32).max(1);
        let plan = Plan::filling(frames, rate.min(FASTEST).bytes_in(frame_time * frames));
        let index = mp4::index(plan);
        Self {
            plan,
            scene: Scene::new(seed, plan.grid),
            tables: index.tables,
            next_frame: 0,
            piece: io::Cursor::new(index.opening),
        }
    }

    /// The length of the whole file.
    pub fn bytes(&self) -> u64 {
        self.plan.file_bytes()
    }

    /// Makes more of the index, or the next frame, or nothing at the end.
    fn make_piece(&mut self) {
        self.piece.set_position(0);
        let piece = self.piece.get_mut();
        piece.clear();
        piece.extend((self.tables.by_ref().take(TABLE_WORDS_AT_ONCE)).flat_map(u32::to_be_bytes));
        let frame = self.next_frame;
        if !piece.is_empty() || frame == self.plan.frames {
            return;
        }
        let place = Place {
            group: frame / FRAMES_PER_GROUP,
            within: frame % FRAMES_PER_GROUP,
        };
        let (scene, total) = (&self.scene, self.plan.grid.macroblocks());
        let now = scene.moment(frame);
        let changed = match place.within {
            0 => (0..total).collect(),
            _ => scene.changed(&scene.moment(frame - 1), &now),
        };
        let drawn = changed
            .into_iter()
            .map(|index| (index, scene.macroblock(&now, index)));
        h264::write_frame(piece, self.plan.frame_bytes(frame), place, total, drawn);
        self.next_frame += 1;
    }
}

impl Read for Clip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            self.make_piece();
        }
        self.piece.read(buffer)
    }
}
