//! A playable video made from a seed, with no outside program.

mod colour;
mod digits;
mod disc;
mod grid;
mod h264;
mod landscape;
mod mp4;
mod scene;
mod sizes;

use std::io::{self, Read};
use std::time::Duration;

use rose_layout::ByteRate;

use crate::constants::{
    FASTEST_CLIP, FRAMES_PER_GROUP, FRAMES_PER_SECOND, INDEX_WORDS_AT_ONCE, LONGEST_CLIP,
};
use h264::FramePlace;
use scene::Scene;
use sizes::FrameSizes;

/// A silent H.264 video in an MP4 file with its index first, generated as it is read.
pub struct Clip {
    sizes: FrameSizes,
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
        let frames = duration.min(LONGEST_CLIP).div_duration_f64(frame_time);
        let frames = (frames.round() as u32).max(1);
        let bytes = rate.min(FASTEST_CLIP).bytes_in(frame_time * frames);
        let sizes = FrameSizes::filling(frames, bytes);
        let index = mp4::index(sizes);
        Self {
            sizes,
            scene: Scene::new(seed, sizes.grid),
            tables: index.tables,
            next_frame: 0,
            piece: io::Cursor::new(index.opening),
        }
    }

    /// The length of the whole file. Where `Read` is in scope, call it as `Clip::bytes(&clip)`.
    pub fn bytes(&self) -> u64 {
        self.sizes.file_bytes()
    }

    /// Makes more of the index, or the next frame, or nothing at the end.
    fn make_piece(&mut self) {
        self.piece.set_position(0);
        let piece = self.piece.get_mut();
        piece.clear();
        let words = self.tables.by_ref().take(INDEX_WORDS_AT_ONCE);
        piece.extend(words.flat_map(u32::to_be_bytes));
        let frame = self.next_frame;
        if !piece.is_empty() || frame == self.sizes.frames {
            return;
        }
        let place = FramePlace {
            group: frame / FRAMES_PER_GROUP,
            within: frame % FRAMES_PER_GROUP,
        };
        let scene = &self.scene;
        let total = self.sizes.grid.macroblocks();
        let now = scene.moment(frame);
        let changed = match place.within {
            0 => (0..total).collect(),
            _ => scene.changed(&scene.moment(frame - 1), &now),
        };
        let drawn = changed
            .into_iter()
            .map(|index| (index, scene.macroblock(&now, index)));
        h264::write_frame(piece, self.sizes.frame_bytes(frame), place, total, drawn);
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

#[cfg(test)]
mod tests {
    use super::grid::Grid;
    use super::*;
    use crate::constants::LARGEST_SCALE;
    use crate::tests::{ffmpeg, has_ffmpeg, read_all};

    fn clip(seed: u64, millis: u64, rate: u64) -> Clip {
        Clip::new(seed, Duration::from_millis(millis), ByteRate(rate))
    }

    #[test]
    fn the_length_is_known_in_advance_and_matches_the_rate() {
        for (millis, rate) in [(4000, 250_000), (5000, 1_000_000), (3320, 4_000_000)] {
            let clip = clip(1, millis, rate);
            let promised = Clip::bytes(&clip);
            let asked = rate * millis / 1000;
            assert_eq!(read_all(clip).len() as u64, promised);
            assert!(
                promised.abs_diff(asked) < asked / 1000,
                "{promised} for {asked}"
            );
        }
    }

    #[test]
    fn extreme_requests_are_held_within_limits() {
        let least = clip(1, 0, 0);
        assert_eq!(Clip::bytes(&least), read_all(least).len() as u64);
        let most = Clip::new(1, Duration::MAX, ByteRate(u64::MAX));
        assert_eq!(
            Clip::bytes(&most)
                .div_ceil(LONGEST_CLIP.as_secs())
                .div_ceil(1000),
            FASTEST_CLIP.0 / 1000
        );
    }

    #[test]
    fn the_seed_decides_the_bytes() {
        let [first, again, other] = [1, 1, 2].map(|seed| read_all(clip(seed, 400, 0)));
        assert!(first == again && first != other);
    }

    #[test]
    fn no_frame_changes_more_than_was_planned_for() {
        for seed in 0..12 {
            let grid = Grid {
                scale: 1 + seed % LARGEST_SCALE,
            };
            let scene = Scene::new(seed as u64, grid);
            // Every digit of the clock turns over at one hour.
            for frame in 85_000..95_000 {
                let changed = scene.changed(&scene.moment(frame), &scene.moment(frame + 1));
                assert!(
                    changed.len() <= grid.most_changed(),
                    "seed {seed}, frame {frame}"
                );
            }
        }
    }

    /// One frame as planar YUV 4:2:0.
    fn picture(clip: &Clip, frame: u32) -> Vec<u8> {
        let grid = clip.sizes.grid;
        let moment = clip.scene.moment(frame);
        let blocks: Vec<_> = (0..grid.macroblocks())
            .map(|index| clip.scene.macroblock(&moment, index))
            .collect();
        let mut planes = Vec::new();
        for (start, side) in [(0, 16), (256, 8), (320, 8)] {
            for y in 0..grid.rows() * side {
                for block in &blocks[y / side * grid.columns()..][..grid.columns()] {
                    planes.extend(&block[start + y % side * side..][..side]);
                }
            }
        }
        planes
    }

    #[test]
    fn ffmpeg_decodes_exactly_what_was_drawn_from_the_start_and_after_a_seek() {
        if !has_ffmpeg() {
            return;
        }
        let dir = tempfile::tempdir().unwrap();
        for rate in [250_000, 1_000_000, 4_000_000] {
            let make = || clip(rate, 4200, rate);
            std::fs::write(dir.path().join("clip.mp4"), read_all(make())).unwrap();
            let drawn = make();
            for second in [0, 3] {
                let decoded = ffmpeg(
                    dir.path(),
                    &format!("-ss {second} -i clip.mp4 -f rawvideo -"),
                );
                let frames = second * FRAMES_PER_SECOND..drawn.sizes.frames;
                let expected: Vec<_> = frames.map(|frame| picture(&drawn, frame)).collect();
                assert!(decoded == expected.concat(), "rate {rate}, from {second} s");
            }
        }
    }
}
