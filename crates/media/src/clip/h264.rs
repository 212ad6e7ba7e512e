//! A Constrained Baseline H.264 writer that compresses nothing: a macroblock is either raw samples
//! (I_PCM) or left as it was (P_Skip).
//!
//! No sample is zero and no header has 16 zero bits in a row, so nothing needs escaping and sizes
//! are known in advance.

/// The pixels along a macroblock's side.
pub(super) const MACROBLOCK_SIDE: usize = 16;
/// A macroblock's samples: 16×16 of luma, then 8×8 of each chroma.
pub(super) type Macroblock = [u8; 384];
/// Where each chroma starts in a macroblock.
pub(super) const CHROMA_STARTS: [usize; 2] = [256, 320];

/// Constrained Baseline, level 4.1.
pub(super) const PROFILE_AND_LEVEL: [u8; 3] = [66, 0xc0, 41];
const FRAME_NUMBER_BITS: u32 = 6;
/// Samples and the longest skip run and type that go before them.
const MOST_MACROBLOCK_BYTES: usize = size_of::<Macroblock>() + 4;
/// A slice's length, header and ending, and the least filler.
const MOST_FRAMING_BYTES: usize = 24;
const LENGTH_BYTES: usize = 4;

const NAL_SLICE: u8 = 0x41;
const NAL_KEY_SLICE: u8 = 0x65;
const NAL_SEQUENCE: u8 = 0x67;
const NAL_PICTURE: u8 = 0x68;
const NAL_FILLER: u8 = 0x0c;

struct BitWriter<'a> {
    bytes: &'a mut Vec<u8>,
    /// Unused bits in the last byte.
    free: u32,
}

impl<'a> BitWriter<'a> {
    fn unit(bytes: &'a mut Vec<u8>, kind: u8) -> Self {
        bytes.push(kind);
        Self { bytes, free: 0 }
    }

    fn put(&mut self, count: u32, value: u32) -> &mut Self {
        for bit in (0..count).rev() {
            if self.free == 0 {
                self.bytes.push(0);
                self.free = 8;
            }
            self.free -= 1;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> bit & 1) as u8) << self.free;
        }
        self
    }

    /// Exp-Golomb codes. The signed code of zero is the same.
    fn codes(&mut self, values: &[u32]) -> &mut Self {
        for value in values {
            self.put(2 * (value + 1).ilog2() + 1, value + 1);
        }
        self
    }

    fn aligned(&mut self, bytes: &[u8]) {
        self.free = 0;
        self.bytes.extend_from_slice(bytes);
    }

    fn stop(&mut self) {
        self.put(1, 1);
    }
}

/// The sequence parameter set of a picture measured in macroblocks.
pub(super) fn sequence_parameters(columns: usize, rows: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut bits = BitWriter::unit(&mut bytes, NAL_SEQUENCE);
    bits.aligned(&PROFILE_AND_LEVEL);
    bits.codes(&[0, FRAME_NUMBER_BITS - 4, 2, 1]) // id; frames show in order; one reference
        .put(1, 0) // no gaps in frame numbers
        .codes(&[columns as u32 - 1, rows as u32 - 1])
        .put(4, 0b1101) // progressive, direct 8×8, uncropped, usability information follows
        .put(10, 1 << 9 | 1 << 1) // square samples, no overscan
        .put(6, 0b110101) // limited range, colours follow
        .put(24, 0x01_01_01) // BT.709
        .put(7, 0b000_0011) // no timing; restrictions follow
        .codes(&[0, 0, 15, 15, 0, 1]) // no size limits and no reordering
        .stop();
    bytes
}

pub(super) fn picture_parameters() -> Vec<u8> {
    let mut bytes = Vec::new();
    BitWriter::unit(&mut bytes, NAL_PICTURE)
        .codes(&[0, 0]) // ids
        .put(2, 0) // CAVLC, no fields
        .codes(&[0, 0, 0]) // one slice group, one reference
        .put(3, 0) // no weighting
        .codes(&[0, 0, 0]) // default quantisers
        .put(3, 0b100) // slices control the deblocking filter
        .stop();
    bytes
}

/// A size that holds any frame with up to `macroblocks` raw macroblocks.
pub(super) fn frame_bytes(macroblocks: usize) -> usize {
    macroblocks * MOST_MACROBLOCK_BYTES + MOST_FRAMING_BYTES
}

/// A frame's place in the stream.
#[derive(Clone, Copy)]
pub(super) struct FramePlace {
    /// How many key frames came before its own.
    pub(super) group: u32,
    /// Zero for the key frame.
    pub(super) within: u32,
}

/// Replaces `bytes` with an MP4 sample of `size` bytes. `changed` gives macroblocks by rising
/// index, out of `total`; for a key frame it gives them all.
pub(super) fn write_frame(
    bytes: &mut Vec<u8>,
    size: usize,
    place: FramePlace,
    total: usize,
    changed: impl Iterator<Item = (usize, Macroblock)>,
) {
    let key = place.within == 0;
    bytes.clear();
    bytes.resize(LENGTH_BYTES, 0);
    let mut bits = BitWriter::unit(bytes, if key { NAL_KEY_SLICE } else { NAL_SLICE });
    bits.codes(&[0, if key { 7 } else { 5 }, 0]) // from the top; all I or all P; parameter set
        .put(FRAME_NUMBER_BITS, place.within);
    if key {
        bits.codes(&[place.group % 2]).put(2, 0); // neighbouring key frames differ in id
    } else {
        bits.put(3, 0); // default references
    }
    bits.codes(&[0, 1]); // default quantiser, no deblocking

    let mut next = 0;
    for (index, samples) in changed {
        if key {
            bits.codes(&[25]); // I_PCM
        } else {
            bits.codes(&[(index - next) as u32, 30]); // a run of skips, then I_PCM
        }
        bits.aligned(&samples);
        next = index + 1;
    }
    if next < total {
        bits.codes(&[(total - next) as u32]);
    }
    bits.stop();

    let slice = bytes.len() - LENGTH_BYTES;
    bytes[..LENGTH_BYTES].copy_from_slice(&(slice as u32).to_be_bytes());
    let filler = size - bytes.len() - LENGTH_BYTES;
    bytes.extend((filler as u32).to_be_bytes());
    bytes.push(NAL_FILLER);
    bytes.resize(size - 1, 0xff);
    bytes.push(0x80);
}
