//! Lengths and durations that headers declare and symphonia does not pass on.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use rose_layout::ByteRate;

use super::extent::mp4_boxes;
use crate::bytes::{field, find, read_at};
use crate::constants::SNIFF_BYTES;
use crate::rate::rate_over;

fn little_endian(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_le_bytes)
}

fn big_endian(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_be_bytes)
}

/// The rate of an AVI file of `bytes`, by its first stream's header. The main header would not
/// do: it counts the frames of the first gigabyte only.
pub(super) fn avi_rate(head: &[u8], bytes: u64) -> Option<ByteRate> {
    let stream = head.get(find(head, b"strh")? + 8..)?;
    let scale = f64::from(little_endian(stream, 20)?);
    let rate = f64::from(little_endian(stream, 24)?);
    let length = f64::from(little_endian(stream, 32)?);
    rate_over(bytes, length * scale / rate)
}

/// The rate of an AVI file's first RIFF chunk, which is all of a file under a gigabyte.
pub(super) fn avi_opening_rate(head: &[u8]) -> Option<ByteRate> {
    let main = head.get(find(head, b"avih")? + 8..)?;
    let frame_micros = f64::from(little_endian(main, 0)?);
    let frames = f64::from(little_endian(main, 16)?);
    // A writer that cannot seek back leaves the size at all ones.
    let bytes = little_endian(head, 4).filter(|&bytes| bytes != u32::MAX)?;
    rate_over(bytes.into(), frames * frame_micros / 1e6)
}

/// The rate of a segment of a fragmented MP4 by its own index, which needs no other file.
pub(super) fn mp4_segment_rate(input: &mut (impl Read + Seek)) -> Option<ByteRate> {
    let boxes = mp4_boxes(input, 0..u64::MAX);
    let media_end = boxes.last()?.content.end;
    // Each track has indexes of its own.
    let mut seconds_by_track: BTreeMap<u32, f64> = BTreeMap::new();
    for index in boxes.iter().filter(|it| it.kind == *b"sidx") {
        let length = (index.content.end - index.content.start).min(SNIFF_BYTES as u64);
        let index = read_at(input, index.content.start, length as usize);
        *seconds_by_track.entry(big_endian(&index, 4)?).or_default() += indexed_seconds(&index)?;
    }
    rate_over(media_end, seconds_by_track.into_values().reduce(f64::max)?)
}

/// The playing time of the media that a segment index points to directly.
fn indexed_seconds(index: &[u8]) -> Option<f64> {
    const POINTS_TO_AN_INDEX: u32 = 1 << 31;
    let has_long_fields = *index.first()? > 0;
    let count_offset = if has_long_fields { 30 } else { 22 };
    let count = usize::from(u16::from_be_bytes(field(index, count_offset)?));
    let mut ticks = 0.0;
    for number in 0..count {
        let entry = index.get(count_offset + 2 + 12 * number..)?;
        if big_endian(entry, 0)? & POINTS_TO_AN_INDEX == 0 {
            ticks += f64::from(big_endian(entry, 4)?);
        }
    }
    Some(ticks / f64::from(big_endian(index, 8)?))
}
