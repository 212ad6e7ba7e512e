//! The speed of checksums and parity on one core.

use std::hint::black_box;
use std::time::{Duration, Instant};

use rose_layout::{ByteRate, block};

use rose_units::VolumeOffset;

use crate::base::tuning::CODING_ROW_BYTES;
use crate::format::checksum::BlockAddress;
use crate::format::parity::Code;

const BLOCK_BYTES: usize = block::BYTES as usize;

/// Bytes of data rows a second.
#[derive(Clone, Copy, Debug)]
pub struct CodingSpeed {
    pub encode: ByteRate,
    /// With as many data rows lost as there is parity.
    pub repair: ByteRate,
}

/// How fast blocks are checked.
pub fn checksum_speed(time: Duration) -> ByteRate {
    let address = |block: u64| BlockAddress {
        key: 1,
        group_start: VolumeOffset::ZERO,
        row: 0,
        block,
    };
    let mut row = noise();
    for (block, number) in row.chunks_mut(BLOCK_BYTES).zip(0..) {
        address(number).seal(block);
    }
    speed(CODING_ROW_BYTES, time, || {
        for (block, number) in black_box(&row).chunks(BLOCK_BYTES).zip(0..) {
            assert!(address(number).matches(block));
        }
    })
}

/// How fast groups of this shape are coded, block by block. None for a shape that has no code.
pub fn coding_speed(data: usize, parity: usize, time: Duration) -> Option<CodingSpeed> {
    if parity > data {
        return None;
    }
    let mut code = Code::new(data, parity)?;
    let mut rows: Vec<_> = (0..data + parity).map(|_| noise()).collect();
    let blocks = || {
        (0..CODING_ROW_BYTES)
            .step_by(BLOCK_BYTES)
            .map(|at| at..at + BLOCK_BYTES)
    };
    let encode = speed(data * CODING_ROW_BYTES, time, || {
        let (rows, sums) = rows.split_at_mut(data);
        for (index, row) in rows.iter().enumerate() {
            for block in blocks() {
                code.add(index, &row[block.clone()], &mut parts(sums, block));
            }
        }
    });
    let lost = Vec::from_iter(0..parity);
    let mut rebuilt = vec![vec![0; CODING_ROW_BYTES]; parity];
    let repair = speed(data * CODING_ROW_BYTES, time, || {
        for block in blocks() {
            let present = (0..rows.len())
                .map(|row| (row >= parity).then(|| &rows[row][block.clone()]))
                .collect::<Vec<_>>();
            code.recover(&present, &lost, &mut parts(&mut rebuilt, block));
        }
    });
    assert!(rebuilt == rows[..parity], "the repair gave wrong bytes");
    Some(CodingSpeed { encode, repair })
}

fn parts(rows: &mut [Vec<u8>], block: std::ops::Range<usize>) -> Vec<&mut [u8]> {
    rows.iter_mut().map(|row| &mut row[block.clone()]).collect()
}

fn noise() -> Vec<u8> {
    let mut row = vec![0; CODING_ROW_BYTES];
    fastrand::fill(&mut row);
    row
}

/// Repeats `pass`, which covers `bytes`, for about `time` after one pass to warm up.
fn speed(bytes: usize, time: Duration, mut pass: impl FnMut()) -> ByteRate {
    pass();
    let began = Instant::now();
    let mut passes = 0;
    while passes == 0 || began.elapsed() < time {
        pass();
        passes += 1;
    }
    ByteRate::of(passes * bytes as u64, began.elapsed())
}
