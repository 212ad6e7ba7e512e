//! Tells audio and video containers by their first bytes.

use std::io::{Read, Seek};

use crate::bytes::{field, is_text, read_at};
use crate::constants::{SNIFF_BYTES, TRANSPORT_PACKETS_TO_MATCH};
use crate::{audio_frames, transport};

/// Begins each pack of an MPEG program stream.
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

/// The format of `input`, which begins with `head`.
pub(crate) fn sniff(input: &mut (impl Read + Seek), head: &[u8]) -> Option<Format> {
    if is_text(head) {
        return None;
    }
    match id3_bytes(head) {
        Some(tag) => by_signature(&read_at(input, tag as u64, SNIFF_BYTES)).or(Some(Format::Mp3)),
        None => by_signature(head),
    }
}

/// The length of a leading ID3v2 tag.
pub(crate) fn id3_bytes(head: &[u8]) -> Option<usize> {
    const HEADER_BYTES: usize = 10;
    let [b'I', b'D', b'3', 2..=4, _, flags, size @ ..] = field::<HEADER_BYTES>(head, 0)? else {
        return None;
    };
    let body = size
        .iter()
        .fold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
    let has_footer = flags & 0x10 != 0;
    let footer = if has_footer { HEADER_BYTES } else { 0 };
    Some(HEADER_BYTES + body + footer)
}

fn by_signature(head: &[u8]) -> Option<Format> {
    let format = match (&field(head, 0)?, &field(head, 4)?, &field(head, 8)?) {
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
        _ if audio_frames::is_aac(head) => Format::Aac,
        _ if audio_frames::is_mpeg_audio(head) => Format::Mp3,
        _ => Format::Transport {
            stride: transport_stride(head)?,
        },
    };
    Some(format)
}

/// A recording may begin within a packet, so the grid of sync bytes is looked for at any offset.
fn transport_stride(head: &[u8]) -> Option<usize> {
    let packets_line_up = |start: usize, stride: usize| {
        (0..TRANSPORT_PACKETS_TO_MATCH)
            .all(|number| transport::is_packet_at(head, start + number * stride))
    };
    transport::STRIDES
        .into_iter()
        .find(|&stride| (0..stride).any(|start| packets_line_up(start, stride)))
}
