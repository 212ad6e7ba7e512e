//! The default layout: each row contiguous on one disk, successive rows on successive disks.

use std::time::Duration;

use crate::{ByteRate, block};

/// A row is long enough to make its seek cheap, and short enough that a viewer soon moves on.
const ROW_PLAY: Duration = Duration::from_secs(8);
const SHORTEST_ROW: u64 = 6 << 20;
const LONGEST_ROW: u64 = 16 << 20;
/// Bounds the memory that loading or repairing a group takes.
const LARGEST_GROUP: u64 = 72 << 20;
const WIDEST_GROUP: usize = 8;
/// Below this, spreading a title's end over one more disk costs a seek and saves little space.
const SHORTEST_TAIL_ROW: u64 = 256 << 10;

/// How many data rows a group has when `disks` disks carry `parity` rows of parity.
pub fn group_data(disks: usize, parity: u8) -> u8 {
    disks.saturating_sub(parity.into()).clamp(1, WIDEST_GROUP) as u8
}

/// The length on disk of the rows of a title of this rate, in groups of `width` rows.
pub fn row_bytes(rate: Option<ByteRate>, width: usize) -> u64 {
    let wanted = rate
        .map_or(8 << 20, |rate| rate.bytes_in(ROW_PLAY))
        .min(LONGEST_ROW);
    let bounded = wanted
        .next_multiple_of(1 << 20)
        .min(LARGEST_GROUP / width as u64)
        .max(SHORTEST_ROW);
    bounded / (1 << 20) * (1 << 20)
}

/// The data rows and row length of the group that holds a title's last `payload` bytes.
pub fn tail_shape(payload: u64, most_data: u8, sector: u64) -> (u8, u64) {
    let data = (payload / SHORTEST_TAIL_ROW).clamp(1, most_data.into());
    (data as u8, block::row_for(payload.div_ceil(data), sector))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_hold_a_few_seconds_within_bounds() {
        let mib = |rate: u64, width| row_bytes(Some(ByteRate(rate)), width) >> 20;
        assert_eq!(
            [
                mib(16_000, 4),
                mib(1_000_000, 4),
                mib(u64::MAX, 4),
                mib(50_000_000, 9)
            ],
            [6, 8, 16, 8]
        );
    }

    #[test]
    fn a_tail_wastes_under_a_sector_a_row() {
        assert_eq!(tail_shape(1, 3, 4096), (1, 4096));
        let (data, row) = tail_shape(20_000_000, 3, 4096);
        assert_eq!(data, 3);
        assert!((20_000_000..20_000_000 + 3 * 4096).contains(&(3 * block::payload_in(row))));
    }
}
