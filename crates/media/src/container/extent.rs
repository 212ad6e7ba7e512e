//! Where a container says that its sound and pictures lie.

use std::io::{Read, Seek};
use std::ops::Range;

use crate::bytes::{field, read_at};
use crate::constants::MOST_CONTAINER_PARTS;
use crate::format::Format;

/// A box of an MP4 file.
pub(super) struct Mp4Box {
    pub kind: [u8; 4],
    /// Without its header.
    pub content: Range<u64>,
}

/// The box at `offset`, unless it leaves its length open.
pub(super) fn mp4_box_at(input: &mut (impl Read + Seek), offset: u64) -> Option<Mp4Box> {
    let header = read_at(input, offset, 16);
    let (header_bytes, size) = match u32::from_be_bytes(field(&header, 0)?) {
        1 => (16, u64::from_be_bytes(field(&header, 8)?)),
        size => (8, size.into()),
    };
    if size < header_bytes {
        return None;
    }
    Some(Mp4Box {
        kind: field(&header, 4)?,
        content: offset + header_bytes..offset.checked_add(size)?,
    })
}

/// The boxes that follow one another within `range`.
pub(super) fn mp4_boxes(input: &mut (impl Read + Seek), range: Range<u64>) -> Vec<Mp4Box> {
    let mut boxes = Vec::new();
    let mut offset = range.start;
    while offset < range.end
        && boxes.len() < MOST_CONTAINER_PARTS
        && let Some(found) = mp4_box_at(input, offset)
    {
        offset = found.content.end;
        boxes.push(found);
    }
    boxes
}

/// The bytes that play for the container's declared duration, which may reach past the end of
/// `input`. None if it declares no such thing, as a live stream does not.
pub(super) fn declared(input: &mut (impl Read + Seek), format: Format) -> Option<Range<u64>> {
    match format {
        Format::Mp4 => of_mp4(input),
        Format::Matroska => of_matroska(input),
        Format::Avi => of_avi(input),
        _ => None,
    }
}

/// Whether the last box of an MP4 file reaches past its `bytes`.
pub(super) fn ends_within_a_box(input: &mut (impl Read + Seek), bytes: u64) -> bool {
    let boxes = mp4_boxes(input, 0..bytes);
    boxes.last().is_some_and(|last| last.content.end > bytes)
}

/// Whether the file is the header that the segments of a fragmented MP4 share, and so never plays.
pub(crate) fn is_mp4_header(input: &mut (impl Read + Seek)) -> bool {
    let boxes = mp4_boxes(input, 0..u64::MAX);
    let has_media = boxes.iter().any(|it| matches!(&it.kind, b"mdat" | b"moof"));
    !has_media && is_fragmented(input, &boxes)
}

fn is_fragmented(input: &mut (impl Read + Seek), boxes: &[Mp4Box]) -> bool {
    let Some(index) = boxes.iter().find(|it| it.kind == *b"moov") else {
        return false;
    };
    let parts = mp4_boxes(input, index.content.clone());
    parts.iter().any(|it| it.kind == *b"mvex")
}

fn of_mp4(input: &mut (impl Read + Seek)) -> Option<Range<u64>> {
    let boxes = mp4_boxes(input, 0..u64::MAX);
    if is_fragmented(input, &boxes) {
        return None;
    }
    let mut media = boxes.iter().filter(|it| it.kind == *b"mdat");
    let first = media.next()?;
    Some(first.content.start..media.next_back().unwrap_or(first).content.end)
}

/// A file of over a gigabyte is a series of chunks.
fn of_avi(input: &mut (impl Read + Seek)) -> Option<Range<u64>> {
    let mut end = 0;
    for _ in 0..MOST_CONTAINER_PARTS {
        let Some([b'R', b'I', b'F', b'F', size @ ..]) = field::<8>(&read_at(input, end, 8), 0)
        else {
            break;
        };
        // A writer that cannot seek back leaves the size at zero or all ones.
        match u32::from_le_bytes(size) {
            0 | u32::MAX => return None,
            size => end += 8 + u64::from(size).next_multiple_of(2),
        }
    }
    Some(0..end)
}

/// From the first cluster to the end of the segment. Fonts and cover art come before.
fn of_matroska(input: &mut (impl Read + Seek)) -> Option<Range<u64>> {
    const SEGMENT: u64 = 0x1853_8067;
    const CLUSTER: u64 = 0x1f43_b675;
    let mut offset = 0;
    let mut segment_end = None;
    for _ in 0..MOST_CONTAINER_PARTS {
        let header = read_at(input, offset, 16);
        let (id, id_bytes) = matroska_number(&header)?;
        if id == CLUSTER {
            return Some(offset..segment_end?);
        }
        let (coded, size_bytes) = matroska_number(header.get(id_bytes..)?)?;
        // All ones mean "unknown".
        let all_ones = (1 << (7 * size_bytes)) - 1;
        let size = Some(coded & all_ones).filter(|&size| size != all_ones)?;
        offset += (id_bytes + size_bytes) as u64;
        if id == SEGMENT {
            segment_end = Some(offset + size);
        } else {
            offset += size;
        }
    }
    None
}

/// The number at the start of `bytes` as it is stored, and its length, which its leading zeros give.
fn matroska_number(bytes: &[u8]) -> Option<(u64, usize)> {
    let length = bytes.first()?.leading_zeros() as usize + 1;
    let digits = bytes.get(..length).filter(|_| length <= 8)?;
    let number = digits
        .iter()
        .fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    Some((number, length))
}
