//! The rate of MPEG transport and program streams, from their clock references.

use std::io::{Read, Seek};

use rose_layout::ByteRate;

use crate::format::{Format, PACK_START, TS_SYNC, field, read_at};
use crate::probe::rate_over;

const TICKS_PER_SECOND: u64 = 90_000;
/// The clock has 33 bits and wraps every 26.5 hours.
const CLOCK_MASK: u64 = (1 << 33) - 1;
/// A longer gap between two references is a splice, not playing time.
const LONGEST_GAP_TICKS: u64 = 10 * TICKS_PER_SECOND;
const WINDOW_BYTES: usize = 4 << 20;
const MOST_WINDOWS: u64 = 64;

struct Reference {
    offset: usize,
    ticks: u64,
}

/// Bytes over time between neighbouring references, in windows spread evenly over the source.
/// The first and last reference alone would be wrong for spliced recordings.
pub(super) fn rate(
    source: &mut (impl Read + Seek),
    bytes: u64,
    format: Format,
) -> Option<ByteRate> {
    let spacing = (bytes / MOST_WINDOWS).max(WINDOW_BYTES as u64);
    let (mut timed_bytes, mut ticks) = (0, 0);
    for start in (0..bytes).step_by(spacing as usize) {
        let window = read_at(source, start, WINDOW_BYTES);
        let references = match format {
            Format::Transport { stride } => transport_references(&window, stride),
            _ => pack_references(&window),
        };
        for pair in references.windows(2) {
            let gap = pair[1].ticks.wrapping_sub(pair[0].ticks) & CLOCK_MASK;
            if gap <= LONGEST_GAP_TICKS {
                timed_bytes += (pair[1].offset - pair[0].offset) as u64;
                ticks += gap;
            }
        }
    }
    rate_over(timed_bytes, ticks as f64 / TICKS_PER_SECOND as f64)
}

/// The references of the first program that has any; other programs run on other clocks.
fn transport_references(window: &[u8], stride: usize) -> Vec<Reference> {
    let (mut references, mut clock_pid, mut offset) = (Vec::new(), None, 0);
    while let Some(packet) = field::<11>(window, offset) {
        if packet[0] != TS_SYNC
            || window
                .get(offset + stride)
                .is_some_and(|&next| next != TS_SYNC)
        {
            offset += 1;
            continue;
        }
        let [_, pid_high, pid_low, control, length, flags, a, b, c, d, e] = packet;
        let pid = [pid_high & 0x1f, pid_low];
        let has_clock =
            pid_high & 0x80 == 0 && control & 0x20 != 0 && length >= 7 && flags & 0x10 != 0;
        if has_clock && *clock_pid.get_or_insert(pid) == pid {
            let ticks = u64::from_be_bytes([0, 0, 0, a, b, c, d, e]) >> 7;
            references.push(Reference { offset, ticks });
        }
        offset += stride;
    }
    references
}

fn pack_references(window: &[u8]) -> Vec<Reference> {
    let reference = |(offset, _)| {
        let header = u64::from_be_bytes(field(window, offset + PACK_START.len())?);
        // Both versions split the clock into 3, 15 and 15 bits, each followed by a marker bit.
        let clock = match header >> 60 {
            0b0010 => header >> 24,
            0b0100..=0b0111 => header >> 26,
            _ => return None,
        };
        let ticks = (clock >> 33 & 7) << 30 | (clock >> 17 & 0x7fff) << 15 | clock >> 1 & 0x7fff;
        (clock & 0x1_0001_0001 == 0x1_0001_0001).then_some(Reference { offset, ticks })
    };
    let starts = window.windows(PACK_START.len()).enumerate();
    starts
        .filter(|(_, code)| *code == PACK_START)
        .filter_map(reference)
        .collect()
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
                stream.extend([TS_SYNC, 1, 0, 0x20, 183, 0x10]);
                stream.extend(&clock.to_be_bytes()[3..]);
                stream.extend([0xff; 177]);
            }
        }
        let (bytes, format) = (stream.len() as u64, Format::Transport { stride: 188 });
        let found = rate(&mut Cursor::new(stream), bytes, format).unwrap();
        assert!(found.0.abs_diff(18_800) <= 1, "{found:?}");
    }
}
