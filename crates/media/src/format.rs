//! Tells audio and video containers by their first bytes.

use std::io::{Read, Seek, SeekFrom};

/// Enough for two frames of any MPEG audio, and for the stream headers of an Ogg file.
pub(crate) const SNIFF_BYTES: usize = 16 << 10;
pub(crate) const TS_SYNC: u8 = 0x47;
pub(crate) const PACK_START: &[u8] = b"\0\0\x01\xba";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Mp4,
    Matroska,
    Ogg,
    Avi,
    /// MPEG-TS, whose 188-byte packets lie `stride` bytes apart.
    Transport {
        stride: usize,
    },
    /// MPEG-PS.
    Program,
    Flv,
    Asf,
    Mxf,
    Wav,
    Aiff,
    Caf,
    Flac,
    Mp3,
    Aac,
}

impl Format {
    /// ffmpeg's name for the format.
    pub(crate) fn demuxer(self) -> &'static str {
        match self {
            Self::Mp4 => "mov",
            Self::Matroska => "matroska",
            Self::Ogg => "ogg",
            Self::Avi => "avi",
            Self::Transport { .. } => "mpegts",
            Self::Program => "mpeg",
            Self::Flv => "flv",
            Self::Asf => "asf",
            Self::Mxf => "mxf",
            Self::Wav => "wav",
            Self::Aiff => "aiff",
            Self::Caf => "caf",
            Self::Flac => "flac",
            Self::Mp3 => "mp3",
            Self::Aac => "aac",
        }
    }

    /// Whether recordings can be joined end to end, so that timestamps may jump.
    pub(crate) fn may_jump(self) -> bool {
        matches!(
            self,
            Self::Transport { .. } | Self::Program | Self::Ogg | Self::Flv
        )
    }
}

/// Up to `count` bytes from `offset`. Whoever loads the file reports its read errors.
pub(crate) fn read_at(source: &mut (impl Read + Seek), offset: u64, count: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(count);
    if source.seek(SeekFrom::Start(offset)).is_ok() {
        let _ = source.take(count as u64).read_to_end(&mut bytes);
    }
    bytes
}

/// The `N` bytes at `offset`.
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub(crate) fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|at| at == wanted)
}

/// Whether `head` is UTF-8 text, perhaps cut within a character.
pub(crate) fn is_text(head: &[u8]) -> bool {
    let broken = str::from_utf8(head).is_err_and(|error| error.error_len().is_some());
    !broken && !head.contains(&0)
}

/// The format of `source`, which begins with `head`.
pub(crate) fn sniff(source: &mut (impl Read + Seek), head: &[u8]) -> Option<Format> {
    if is_text(head) {
        return None;
    }
    match id3_bytes(head) {
        Some(tag) => by_signature(&read_at(source, tag as u64, SNIFF_BYTES)).or(Some(Format::Mp3)),
        None => by_signature(head),
    }
}

/// The length of a leading ID3v2 tag.
pub(crate) fn id3_bytes(head: &[u8]) -> Option<usize> {
    let [b'I', b'D', b'3', 2..=4, _, flags, size @ ..] = field::<10>(head, 0)? else {
        return None;
    };
    let body = size
        .iter()
        .fold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
    Some(body + if flags & 0x10 == 0 { 10 } else { 20 })
}

fn by_signature(head: &[u8]) -> Option<Format> {
    Some(
        match (&field(head, 0)?, &field(head, 4)?, &field(head, 8)?) {
            // Still pictures that share MP4's boxes.
            (_, b"ftyp", b"avif" | b"heic" | b"heix" | b"mif1" | b"crx ") => return None,
            (_, b"ftyp" | b"styp" | b"moov" | b"moof" | b"mdat" | b"wide", _) => Format::Mp4,
            (b"\x1a\x45\xdf\xa3", ..) => Format::Matroska,
            (b"OggS", ..) => Format::Ogg,
            (b"RIFF", _, b"AVI ") => Format::Avi,
            (b"RIFF" | b"RF64" | b"BW64", _, b"WAVE") => Format::Wav,
            (b"FORM", _, b"AIFF" | b"AIFC") => Format::Aiff,
            (b"caff", ..) => Format::Caf,
            (b"fLaC", ..) => Format::Flac,
            (b"FLV\x01", ..) => Format::Flv,
            (b"\x30\x26\xb2\x75", b"\x8e\x66\xcf\x11", _) => Format::Asf,
            (b"\x06\x0e\x2b\x34", b"\x02\x05\x01\x01", _) => Format::Mxf,
            _ if head.starts_with(PACK_START) => Format::Program,
            _ if starts_with_frames(head, adts_frame_bytes) => Format::Aac,
            _ if starts_with_frames(head, mpeg_audio_frame_bytes) => Format::Mp3,
            _ => Format::Transport {
                stride: transport_stride(head)?,
            },
        },
    )
}

/// A recording may begin within a packet, so the grid of sync bytes is looked for at any offset.
fn transport_stride(head: &[u8]) -> Option<usize> {
    let is_packet =
        |at| matches!(field(head, at), Some([TS_SYNC, _, _, flags]) if flags & 0x30 != 0);
    [188, 192, 204]
        .into_iter()
        .find(|&stride| (0..stride).any(|start| (0..5).all(|n| is_packet(start + n * stride))))
}

/// One header's sync bits turn up by chance, so the frames after it must be in place too.
fn starts_with_frames(head: &[u8], frame_bytes: fn(&[u8]) -> Option<usize>) -> bool {
    (0..3)
        .try_fold(head, |rest, _| rest.get(frame_bytes(rest)?..))
        .is_some()
}

fn adts_frame_bytes(frame: &[u8]) -> Option<usize> {
    let header = u64::from_be_bytes(field(frame, 0)?);
    let bytes = (header >> 21 & 0x1fff) as usize;
    (header >> 48 & 0xfff6 == 0xfff0 && bytes >= 7).then_some(bytes)
}

/// Layers II and III of MPEG-1, 2 and 2.5.
fn mpeg_audio_frame_bytes(frame: &[u8]) -> Option<usize> {
    const MPEG1_LAYER2: [usize; 14] = [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ];
    const MPEG1_LAYER3: [usize; 14] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ];
    const MPEG2: [usize; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
    let [0xff, kind @ 0xe0..=0xff, rates] = field(frame, 0)? else {
        return None;
    };
    let version = kind >> 3 & 3;
    let (kbits, samples) = match (version, kind >> 1 & 3) {
        (3, 1) => (MPEG1_LAYER3, 1152),
        (3, 2) => (MPEG1_LAYER2, 1152),
        (0 | 2, 1) => (MPEG2, 576),
        (0 | 2, 2) => (MPEG2, 1152),
        _ => return None,
    };
    let kbit = kbits.get(usize::from(rates >> 4).checked_sub(1)?)?;
    let hertz = [44_100, 48_000, 32_000].get(usize::from(rates >> 2 & 3))? >> (3 - version).min(2);
    Some(samples * kbit * 125 / hertz + usize::from(rates >> 1 & 1))
}
