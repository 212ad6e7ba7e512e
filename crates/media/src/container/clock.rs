//! The rate of MPEG transport and program streams, from their clock references.

use std::io::{Read, Seek};

use rose_layout::ByteRate;

use crate::bytes::{field, read_at};
use crate::constants::{CLOCK_SAMPLE_BYTES, LONGEST_CLOCK_GAP, MOST_CLOCK_SAMPLES};
use crate::format::{Format, PACK_START};
use crate::rate::rate_over;
use crate::transport::{CLOCK_MASK, PacketHead, SYNC, TICKS_PER_SECOND};

/// What the stream's clock reads at an offset in a sample.
struct Reference {
    offset: usize,
    ticks: u64,
}

/// Bytes over time between neighbouring references, in samples spread evenly over the input.
/// The first and last reference alone would be wrong for spliced recordings.
pub(super) fn rate(input: &mut (impl Read + Seek), bytes: u64, format: Format) -> Option<ByteRate> {
    let spacing = (bytes / MOST_CLOCK_SAMPLES).max(CLOCK_SAMPLE_BYTES as u64);
    let mut timed_bytes = 0;
    let mut ticks = 0;
    for start in (0..bytes).step_by(spacing as usize) {
        let sample = read_at(input, start, CLOCK_SAMPLE_BYTES);
        let references = match format {
            Format::Transport { stride } => transport_references(&sample, stride),
            _ => pack_references(&sample),
        };
        for pair in references.windows(2) {
            let gap = pair[1].ticks.wrapping_sub(pair[0].ticks) & CLOCK_MASK;
            if gap <= LONGEST_CLOCK_GAP.as_secs() * TICKS_PER_SECOND {
                timed_bytes += (pair[1].offset - pair[0].offset) as u64;
                ticks += gap;
            }
        }
    }
    rate_over(timed_bytes, ticks as f64 / TICKS_PER_SECOND as f64)
}

/// How long a transport stream with no splice plays, from its first reference to one step past its
/// last. None if it has fewer than two, as a segment of one still picture may.
pub(super) fn seconds_of_segment(
    input: &mut (impl Read + Seek),
    bytes: u64,
    stride: usize,
) -> Option<f64> {
    let head = transport_references(&read_at(input, 0, CLOCK_SAMPLE_BYTES), stride);
    let [first, second, ..] = &head[..] else {
        return None;
    };
    let last_ticks = match bytes.checked_sub(CLOCK_SAMPLE_BYTES as u64) {
        Some(start) => {
            let tail = read_at(input, start, CLOCK_SAMPLE_BYTES);
            transport_references(&tail, stride).last()?.ticks
        }
        None => head.last()?.ticks,
    };
    let since_first = |ticks: u64| ticks.wrapping_sub(first.ticks) & CLOCK_MASK;
    let ticks = since_first(last_ticks) + since_first(second.ticks);
    Some(ticks as f64 / TICKS_PER_SECOND as f64)
}

/// The references of the first program that has any; other programs run on other clocks.
fn transport_references(sample: &[u8], stride: usize) -> Vec<Reference> {
    let mut references = Vec::new();
    let mut clock_pid = None;
    let mut offset = 0;
    while let Some(head) = field(sample, offset).map(PacketHead) {
        let next_has_sync = sample.get(offset + stride).is_none_or(|&next| next == SYNC);
        if !head.has_sync() || !next_has_sync {
            offset += 1;
            continue;
        }
        if !head.is_damaged()
            && let Some(ticks) = head.clock()
            && *clock_pid.get_or_insert(head.pid()) == head.pid()
        {
            references.push(Reference { offset, ticks });
        }
        offset += stride;
    }
    references
}

fn pack_references(sample: &[u8]) -> Vec<Reference> {
    let mut references = Vec::new();
    for (offset, code) in sample.windows(PACK_START.len()).enumerate() {
        if code == PACK_START
            && let Some(ticks) = pack_clock(&sample[offset + PACK_START.len()..])
        {
            references.push(Reference { offset, ticks });
        }
    }
    references
}

/// The ticks in a pack's header. MPEG-1 and MPEG-2 both split them into 3, 15 and 15 bits, each
/// followed by a marker bit.
fn pack_clock(header: &[u8]) -> Option<u64> {
    const MARKERS: u64 = 0x1_0001_0001;
    let header = u64::from_be_bytes(field(header, 0)?);
    let clock = match header >> 60 {
        0b0010 => header >> 24,
        0b0100..=0b0111 => header >> 26,
        _ => return None,
    };
    let ticks = (clock >> 33 & 7) << 30 | (clock >> 17 & 0x7fff) << 15 | clock >> 1 & 0x7fff;
    (clock & MARKERS == MARKERS).then_some(ticks)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    #[test]
    fn wraps_splices_and_a_ragged_start_leave_the_rate_alone() {
        let mut stream = vec![0xff; 77];
        for start in [CLOCK_MASK - 5000, 400_000_000, 0] {
            for n in 0..100 {
                let clock = ((start + n * 900) & CLOCK_MASK) << 7;
                stream.extend([SYNC, 1, 0, 0x20, 183, 0x10]);
                stream.extend(&clock.to_be_bytes()[3..]);
                stream.extend([0xff; 177]);
            }
        }
        let bytes = stream.len() as u64;
        let format = Format::Transport { stride: 188 };
        let found = rate(&mut Cursor::new(stream), bytes, format).unwrap();
        assert!(found.0.abs_diff(18_800) <= 1, "{found:?}");
    }
}
