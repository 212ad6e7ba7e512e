//! Tells audio and video containers by their first bytes.

use std::io::{Read, Seek};

use crate::bytes::{field, find, is_text, read_at};
use crate::constants::{DISC_DIRECTORY_WITHIN_BYTES, SNIFF_BYTES, TRANSPORT_PACKETS_TO_MATCH};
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
    /// One that only ffprobe can time.
    Rare(&'static Signature),
}

/// How the files of a format begin.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Signature {
    start: &'static [u8],
    demuxer: &'static str,
    pub(crate) content_type: &'static str,
}

const fn signature(
    start: &'static [u8],
    demuxer: &'static str,
    content_type: &'static str,
) -> Signature {
    Signature {
        start,
        demuxer,
        content_type,
    }
}

const RARE: &[Signature] = &[
    signature(b"wvpk", "wv", "audio/x-wavpack"),
    signature(b"MAC ", "ape", "audio/x-ape"),
    signature(b"TTA1", "tta", "audio/x-tta"),
    signature(b"tBaK", "tak", "audio/x-tak"),
    signature(b"MPCK", "mpc8", "audio/x-musepack"),
    signature(b"DSD ", "dsf", "audio/x-dsf"),
    signature(b"FRM8", "iff", "audio/x-dff"),
    signature(b".snd", "au", "audio/basic"),
    signature(b"#!AMR", "amr", "audio/amr"),
    signature(b"riff\x2e\x91\xcf\x11", "w64", "audio/x-w64"),
    signature(b".RMF", "rm", "application/vnd.rn-realmedia"),
    signature(b"DKIF", "ivf", "video/x-ivf"),
    signature(b"nut/multimedia", "nut", "video/x-nut"),
    signature(b"YUV4MPEG2", "yuv4mpegpipe", "video/x-yuv4mpeg"),
];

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
            Self::Rare(signature) => signature.demuxer,
        }
    }

    /// Whether its sound is often uncompressed, so that a run of zeros may be no more than silence.
    pub(crate) fn may_hold_plain_silence(self) -> bool {
        matches!(
            self,
            Self::Wav | Self::Aiff | Self::Caf | Self::Mxf | Self::Rare(_)
        )
    }

    /// Whether a header comes every few kilobytes, and nothing pads the space between two.
    pub(crate) fn has_short_frames(self) -> bool {
        matches!(
            self,
            Self::Mp3 | Self::Aac | Self::Ogg | Self::Transport { .. }
        )
    }

    /// Whether its packets are found through an index, and so in any order.
    pub(crate) fn is_indexed(self) -> bool {
        matches!(self, Self::Mp4 | Self::Avi | Self::Mxf)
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

pub(crate) fn ogg_has_video(head: &[u8]) -> bool {
    let marks: [&[u8]; 3] = [b"\x80theora", b"OVP80", b"\x01video"];
    marks.iter().any(|mark| find(head, mark).is_some())
}

/// Whether `input` is an image of a DVD or a Blu-ray disc with a film on it.
pub(crate) fn is_video_disc(input: &mut (impl Read + Seek)) -> bool {
    const VOLUME_MARK_OFFSET: u64 = 0x8001;
    let mark = read_at(input, VOLUME_MARK_OFFSET, 5);
    if mark != b"CD001" && mark != b"BEA01" {
        return false;
    }
    let start = read_at(input, 0, DISC_DIRECTORY_WITHIN_BYTES);
    let folders: [&[u8]; 3] = [b"VIDEO_TS", b"BDMV", b"\0B\0D\0M\0V"];
    folders.iter().any(|name| find(&start, name).is_some())
}

fn by_signature(head: &[u8]) -> Option<Format> {
    if let Some(signature) = RARE.iter().find(|it| head.starts_with(it.start)) {
        return Some(Format::Rare(signature));
    }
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
