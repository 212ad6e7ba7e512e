//! The default layout: each row contiguous on one disk, successive rows on successive disks.
//!
//! It is from Zhao, Rotem and Chen, *Data Management for Multi-User Access to Digital Video
//! Libraries*, §7.

use crate::constants::{
    LARGEST_GROUP_BYTES, LONGEST_ROW_BYTES, MOST_DATA_ROWS, ROW_PLAYING_TIME, ROW_STEP_BYTES,
    SHORTEST_ROW_BYTES, SHORTEST_TAIL_ROW_BYTES, USUAL_ROW_BYTES,
};
use crate::{ByteRate, block};

/// How many data rows a group has when `disks` disks carry `parity` rows of parity.
pub fn group_data(disks: usize, parity: u8) -> u8 {
    disks.saturating_sub(parity.into()).clamp(1, MOST_DATA_ROWS) as u8
}

/// The length on disk of the rows of a title of this rate, in groups of `width` rows.
pub fn row_bytes(rate: Option<ByteRate>, width: usize) -> u64 {
    let wanted = match rate {
        Some(rate) => rate.bytes_in(ROW_PLAYING_TIME).min(LONGEST_ROW_BYTES),
        None => USUAL_ROW_BYTES,
    };
    let bounded = wanted
        .next_multiple_of(ROW_STEP_BYTES)
        .min(LARGEST_GROUP_BYTES / width as u64)
        .max(SHORTEST_ROW_BYTES);
    bounded - bounded % ROW_STEP_BYTES
}

/// The data rows and row length of the group that holds a title's last `payload` bytes.
pub fn tail_shape(payload: u64, most_data: u8, sector: u64) -> (u8, u64) {
    let data = (payload / SHORTEST_TAIL_ROW_BYTES).clamp(1, most_data.into());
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
