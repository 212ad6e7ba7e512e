//! The index of an MP4 file with one video track, produced piece by piece.

use super::h264;
use super::sizes::FrameSizes;
use crate::constants::{FRAMES_PER_GROUP, FRAMES_PER_SECOND};

const TICKS_PER_FRAME: u32 = 40;
const TIMESCALE: u32 = TICKS_PER_FRAME * FRAMES_PER_SECOND;
/// The header of the media data box, in the form with a 64-bit size.
const MDAT_HEADER_BYTES: u64 = 16;
/// In 16.16 fixed point.
const ONE: u32 = 1 << 16;
const IDENTITY: [u32; 9] = [ONE, 0, 0, 0, ONE, 0, 0, 0, 1 << 30];

/// Everything before the first frame: `opening`, then `tables`.
pub(super) struct Index {
    pub(super) opening: Vec<u8>,
    /// The parts that grow with the duration, as big-endian words.
    pub(super) tables: Box<dyn Iterator<Item = u32> + Send + Sync>,
    pub(super) bytes: u64,
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// A box whose last `later` bytes are written afterwards.
fn open_box(kind: &[u8; 4], parts: &[&[u8]], later: u32) -> Vec<u8> {
    let body = parts.concat();
    [&words(&[8 + body.len() as u32 + later])[..], kind, &body].concat()
}

fn whole_box(kind: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    open_box(kind, parts, 0)
}

fn word_box(kind: &[u8; 4], values: &[&[u32]]) -> Vec<u8> {
    whole_box(kind, &[&words(&values.concat())])
}

fn tag(kind: &[u8; 4]) -> u32 {
    u32::from_be_bytes(*kind)
}

fn halves(value: u64) -> [u32; 2] {
    [(value >> 32) as u32, value as u32]
}

/// Each group of frames is a chunk that begins with its key frame.
pub(super) fn index(sizes: FrameSizes) -> Index {
    let frames = sizes.frames;
    let groups = sizes.groups();
    let stss_bytes = 16 + 4 * groups;
    let stsz_bytes = 20 + 4 * frames;
    let co64_bytes = 16 + 8 * groups;
    let table_bytes = stss_bytes + stsz_bytes + co64_bytes;
    let opening = opening(sizes, table_bytes);
    let bytes = opening.len() as u64 + u64::from(table_bytes) + MDAT_HEADER_BYTES;

    let key_frame_numbers = (0..groups).map(|group| group * FRAMES_PER_GROUP + 1);
    let frame_sizes = (0..frames).map(move |frame| sizes.frame_bytes(frame) as u32);
    let chunk_offsets =
        (0..groups).map(move |group| bytes + sizes.bytes_before(group * FRAMES_PER_GROUP));
    let tables = [stss_bytes, tag(b"stss"), 0, groups]
        .into_iter()
        .chain(key_frame_numbers)
        .chain([stsz_bytes, tag(b"stsz"), 0, 0, frames])
        .chain(frame_sizes)
        .chain([co64_bytes, tag(b"co64"), 0, groups])
        .chain(chunk_offsets.flat_map(halves))
        .chain([1, tag(b"mdat")])
        .chain(halves(MDAT_HEADER_BYTES + sizes.bytes_before(frames)));
    Index {
        opening,
        tables: Box::new(tables),
        bytes,
    }
}

fn opening(sizes: FrameSizes, table_bytes: u32) -> Vec<u8> {
    let width = sizes.grid.width() as u32;
    let height = sizes.grid.height() as u32;
    let duration = sizes.frames * TICKS_PER_FRAME;
    let open = |kind, parts: &[&[u8]]| open_box(kind, parts, table_bytes);

    let last_chunk = (sizes.frames - 1) % FRAMES_PER_GROUP + 1;
    let chunks: &[u32] = if sizes.groups() == 1 || last_chunk == FRAMES_PER_GROUP {
        &[0, 1, 1, last_chunk, 1]
    } else {
        &[0, 2, 1, FRAMES_PER_GROUP, 1, sizes.groups(), last_chunk, 1]
    };
    let stsd = whole_box(
        b"stsd",
        &[&words(&[0, 1]), &sample_entry(sizes, width, height)],
    );
    let stts = word_box(b"stts", &[&[0, 1, sizes.frames, TICKS_PER_FRAME]]);
    let stbl = open(b"stbl", &[&stsd, &stts, &word_box(b"stsc", &[chunks])]);

    let dref = word_box(b"dref", &[&[0, 1, 12, tag(b"url "), 1]]);
    let vmhd = word_box(b"vmhd", &[&[1, 0, 0]]);
    let minf = open(b"minf", &[&vmhd, &whole_box(b"dinf", &[&dref]), &stbl]);

    let no_language = 0x55c4 << 16;
    let mdhd = word_box(b"mdhd", &[&[0, 0, 0, TIMESCALE, duration, no_language]]);
    let hdlr = whole_box(
        b"hdlr",
        &[&words(&[0, 0, tag(b"vide"), 0, 0, 0]), b"Rose\0"],
    );
    let mdia = open(b"mdia", &[&mdhd, &hdlr, &minf]);

    let track = [3, 0, 0, 1, 0, duration, 0, 0, 0, 0];
    let tkhd = word_box(b"tkhd", &[&track, &IDENTITY, &[width << 16, height << 16]]);
    let movie = [0, 0, 0, TIMESCALE, duration, ONE, 1 << 24, 0, 0];
    let mvhd = word_box(b"mvhd", &[&movie, &IDENTITY, &[0; 6], &[2]]);
    let moov = open(b"moov", &[&mvhd, &open(b"trak", &[&tkhd, &mdia])]);
    [whole_box(b"ftyp", &[b"isom\0\0\x02\0isomavc1mp41"]), moov].concat()
}

fn sample_entry(sizes: FrameSizes, width: u32, height: u32) -> Vec<u8> {
    let sequence = h264::sequence_parameters(sizes.grid.columns(), sizes.grid.rows());
    let picture = h264::picture_parameters();
    // Units have four-byte lengths, and there is one parameter set of each kind.
    let configuration = whole_box(
        b"avcC",
        &[
            &[1],
            &h264::PROFILE_AND_LEVEL,
            &[0xff, 0xe1, 0, sequence.len() as u8],
            &sequence,
            &[1, 0, picture.len() as u8],
            &picture,
        ],
    );
    let dots_per_inch = 72 * ONE;
    let geometry = words(&[
        0,
        1,
        0,
        0,
        0,
        0,
        width << 16 | height,
        dots_per_inch,
        dots_per_inch,
        0,
    ]);
    let frames_per_sample = [0, 1];
    let unnamed = [0; 32];
    let depth = [0, 24, 0xff, 0xff];
    whole_box(
        b"avc1",
        &[
            &geometry,
            &frames_per_sample,
            &unnamed,
            &depth,
            &configuration,
        ],
    )
}
