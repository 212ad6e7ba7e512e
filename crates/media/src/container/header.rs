//! Lengths and durations that headers declare and symphonia does not pass on.

use rose_layout::ByteRate;

use crate::format::{field, find};
use crate::probe::rate_over;

fn little_endian(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_le_bytes)
}

/// The rate of an AVI file of `bytes`, by its first stream's header. The main header would not
/// do: it counts the frames of the first gigabyte only.
pub(super) fn avi_rate(head: &[u8], bytes: u64) -> Option<ByteRate> {
    let stream = head.get(find(head, b"strh")? + 8..)?;
    let [scale, rate, length] = [20, 24, 32].map(|at| little_endian(stream, at).map(f64::from));
    rate_over(bytes, length? * scale? / rate?)
}

/// The rate of an AVI file's first RIFF chunk, which is all of a file under a gigabyte.
pub(super) fn avi_opening_rate(head: &[u8]) -> Option<ByteRate> {
    let main = head.get(find(head, b"avih")? + 8..)?;
    let [frame_micros, frames] = [0, 16].map(|at| little_endian(main, at).map(f64::from));
    let bytes = little_endian(head, 4).filter(|&bytes| bytes != u32::MAX)?;
    rate_over(bytes.into(), frames? * frame_micros? / 1e6)
}

/// Where the media data of an unfragmented MP4 ends.
pub(super) fn mp4_bytes(head: &[u8]) -> Option<u64> {
    let mut offset = 0;
    loop {
        let rest = head.get(usize::try_from(offset).ok()?..)?;
        let size = match u32::from_be_bytes(field(rest, 0)?) {
            1 => u64::from_be_bytes(field(rest, 8)?),
            size => size.into(),
        };
        offset = size.checked_add(offset).filter(|_| size >= 8)?;
        match &field(rest, 4)? {
            b"mdat" => return Some(offset),
            b"moov" if find(rest.get(..size as usize)?, b"\0\0\0\x20trex").is_some() => {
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
    let length = Some(coded.leading_zeros() + 1).filter(|&length| length <= 8)?;
    let unknown = (1 << (7 * length)) - 1;
    Some(coded >> (64 - 8 * length) & unknown).filter(|&size| size != unknown)
}
