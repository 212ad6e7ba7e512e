//! Lengths and durations that headers declare and symphonia does not pass on.

use rose_layout::ByteRate;

use crate::bytes::{field, find};
use crate::rate::rate_over;

fn little_endian(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_le_bytes)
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

/// Where the media data of an unfragmented MP4 ends.
pub(super) fn mp4_bytes(head: &[u8]) -> Option<u64> {
    const BOX_HEADER_BYTES: u64 = 8;
    /// The header of a box that only a fragmented file has.
    const FRAGMENT_DEFAULTS: &[u8] = b"\0\0\0\x20trex";
    let mut offset = 0;
    loop {
        let rest = head.get(usize::try_from(offset).ok()?..)?;
        let size = match u32::from_be_bytes(field(rest, 0)?) {
            1 => u64::from_be_bytes(field(rest, 8)?),
            size => size.into(),
        };
        if size < BOX_HEADER_BYTES {
            return None;
        }
        offset = size.checked_add(offset)?;
        match &field(rest, 4)? {
            b"mdat" => return Some(offset),
            b"moov" if find(rest.get(..size as usize)?, FRAGMENT_DEFAULTS).is_some() => {
                return None;
            }
            _ => {}
        }
    }
}

/// The size of a Matroska file's segment, which a live stream leaves open.
pub(super) fn matroska_bytes(head: &[u8]) -> Option<u64> {
    let segment = find(head, b"\x18\x53\x80\x67")?;
    let coded = u64::from_be_bytes(field(head, segment + 4)?);
    // The leading zeros give the number's length; all ones mean "unknown".
    let length = coded.leading_zeros() + 1;
    if length > 8 {
        return None;
    }
    let all_ones = (1 << (7 * length)) - 1;
    let size = coded >> (64 - 8 * length) & all_ones;
    (size != all_ones).then_some(size)
}
