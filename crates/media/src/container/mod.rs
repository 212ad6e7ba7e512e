//! A constant rate from the container alone, with no outside program.

mod clock;
mod demux;
mod extent;
mod header;

use std::fs::File;
use std::io::{Cursor, Seek};

use rose_layout::Profile;
use symphonia::core::io::ReadOnlySource;

use self::demux::Timing;
pub(crate) use self::extent::is_mp4_header;
use crate::bytes::read_at;
use crate::constants::{MOST_MISSING_TIME, SNIFF_BYTES};
use crate::format::{Format, id3_bytes, ogg_has_video};
use crate::rate::steady_profile;

/// Whether the container declares more than the file's `bytes`.
pub(crate) fn is_cut_short(file: &mut File, bytes: u64, format: Format) -> bool {
    extent::declared(file, format).is_some_and(|media| media.end > bytes)
}

/// Whether a segment ends within a packet or a box, or lacks part of the `listed` seconds.
pub(crate) fn is_segment_cut_short(
    file: &mut File,
    bytes: u64,
    format: Format,
    listed: f64,
) -> bool {
    match format {
        Format::Mp4 if extent::ends_within_a_box(file, bytes) => true,
        Format::Transport { stride } if !bytes.is_multiple_of(stride as u64) => true,
        _ => seconds_of_segment(file, bytes, format)
            .is_some_and(|own| own + MOST_MISSING_TIME.as_secs_f64() < listed),
    }
}

/// By its own index or time stamps.
pub(crate) fn seconds_of_segment(file: &mut File, bytes: u64, format: Format) -> Option<f64> {
    match format {
        Format::Transport { stride } => clock::seconds_of_segment(file, bytes, stride),
        Format::Mp4 => header::mp4_segment_rate(file).map(|rate| bytes as f64 / rate.0 as f64),
        Format::Aac | Format::Mp3 => {
            let from_start = file.rewind().and_then(|()| file.try_clone());
            let timing = from_start.ok().and_then(|file| demux::timing(file, None));
            timing.map(|timing| bytes as f64 / timing.rate.0 as f64)
        }
        _ => None,
    }
}

pub(crate) fn profile_of_file(mut file: File, bytes: u64, format: Format) -> Option<Profile> {
    let head = read_at(&mut file, 0, SNIFF_BYTES);
    let declared = extent::declared(&mut file, format);
    let rate = match format {
        Format::Transport { .. } | Format::Program => clock::rate(&mut file, bytes, format),
        Format::Avi => header::avi_rate(&head, declared?.end),
        Format::Flv | Format::Asf | Format::Mxf | Format::Rare(_) => None,
        _ => {
            file.rewind().ok()?;
            let demuxed = demux::timing(file.try_clone().ok()?, declared);
            match demuxed {
                Some(timing) => return Some(profile_of(&timing, 0, format, &head)),
                None if format == Format::Mp4 => header::mp4_segment_rate(&mut file),
                None => None,
            }
        }
    };
    rate.map(Profile::Constant)
}

pub(crate) fn profile_of_head(head: &[u8], format: Format) -> Option<Profile> {
    let tag_bytes = id3_bytes(head).unwrap_or(0);
    let head = head.get(tag_bytes..)?;
    let input = &mut Cursor::new(head);
    let rate = match format {
        Format::Transport { .. } | Format::Program => clock::rate(input, head.len() as u64, format),
        Format::Avi => header::avi_opening_rate(head),
        Format::Flv | Format::Asf | Format::Mxf | Format::Rare(_) => None,
        _ => match demux::timing(ReadOnlySource::new(head), extent::declared(input, format)) {
            Some(timing) => {
                return Some(profile_of(&timing, tag_bytes as u64, format, head));
            }
            None if format == Format::Mp4 => header::mp4_segment_rate(input),
            None => None,
        },
    };
    rate.map(Profile::Constant)
}

/// `skipped_bytes` came before those that were timed.
fn profile_of(timing: &Timing, skipped_bytes: u64, format: Format, head: &[u8]) -> Profile {
    // The demuxer passes over Ogg's pictures, so they would be taken for a header.
    if format == Format::Ogg && ogg_has_video(head) {
        return Profile::Constant(timing.gross_rate);
    }
    steady_profile(skipped_bytes + timing.header_bytes, timing.rate)
}
