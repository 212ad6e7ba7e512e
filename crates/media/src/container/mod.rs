//! A constant rate from the container alone, with no outside program.

mod clock;
mod demux;
mod header;

use std::fs::File;
use std::io::{Cursor, Seek};

use rose_layout::ByteRate;
use symphonia::core::io::ReadOnlySource;

use crate::bytes::read_at;
use crate::constants::SNIFF_BYTES;
use crate::format::{Format, id3_bytes};

pub(crate) fn rate_of_file(mut file: File, bytes: u64, format: Format) -> Option<ByteRate> {
    let declared_bytes = match format {
        Format::Transport { .. } | Format::Program => return clock::rate(&mut file, bytes, format),
        Format::Avi => return header::avi_rate(&read_at(&mut file, 0, SNIFF_BYTES), bytes),
        Format::Flv | Format::Asf | Format::Mxf => return None,
        // What these declare may be a guess from the first frames, or cover one link of a chain.
        Format::Mp3 | Format::Aac | Format::Ogg => None,
        _ => Some(bytes),
    };
    file.rewind().ok()?;
    demux::rate(file, declared_bytes)
}

pub(crate) fn rate_of_head(head: &[u8], format: Format) -> Option<ByteRate> {
    let head = head.get(id3_bytes(head).unwrap_or(0)..)?;
    let declared_bytes = match format {
        Format::Transport { .. } | Format::Program => {
            return clock::rate(&mut Cursor::new(head), head.len() as u64, format);
        }
        Format::Avi => return header::avi_opening_rate(head),
        Format::Flv | Format::Asf | Format::Mxf => return None,
        Format::Mp4 => header::mp4_bytes(head),
        Format::Matroska => header::matroska_bytes(head),
        _ => None,
    };
    demux::rate(ReadOnlySource::new(head), declared_bytes)
}
