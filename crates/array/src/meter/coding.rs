//! The speed of checksums and parity on one core.

use std::hint::black_box;
use std::time::{Duration, Instant};

use rose_layout::{ByteRate, block};

use crate::format::catalog::VolumeId;
use crate::format::parity::Code;
use crate::format::seal::Address;

const BLOCK: usize = block::BYTES as usize;
/// As long as a real row, so that the work does not all happen in the nearest cache.
const ROW: usize = 8 << 20;

/// Bytes of data rows a second.
#[derive(Clone, Copy, Debug)]
pub struct CodingSpeed {
    pub encode: ByteRate,
    /// With as many data rows lost as there is parity.
    pub repair: ByteRate,
}

/// How fast blocks are checked.
pub fn checksum_speed(time: Duration) -> ByteRate {
    let address = Address {
        volume: VolumeId(1),
        group_start: 0,
        row: 0,
        offset: 0,
    };
    let mut row = noise();
    address.seal(&mut row);
    speed(ROW, time, || {
        for (index, block) in black_box(&row).chunks(BLOCK).enumerate() {
            assert!(address.advanced(index * BLOCK).holds(block));
        }
    })
}

/// How fast groups of this shape are coded, block by block. None for a shape that has no code.
pub fn coding_speed(data: usize, parity: usize, time: Duration) -> Option<CodingSpeed> {
    let mut code = Code::new(data, parity).filter(|_| parity <= data)?;
    let mut rows: Vec<_> = (0..data + parity).map(|_| noise()).collect();
    let blocks = || (0..ROW).step_by(BLOCK).map(|at| at..at + BLOCK);
    let encode = speed(data * ROW, time, || {
        let (rows, sums) = rows.split_at_mut(data);
        for (index, row) in rows.iter().enumerate() {
            for block in blocks() {
                code.add(index, &row[block.clone()], &mut parts(sums, block));
            }
        }
    });
    let lost = Vec::from_iter(0..parity);
    let mut rebuilt = vec![vec![0; ROW]; parity];
    let repair = speed(data * ROW, time, || {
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
    let mut row = vec![0; ROW];
    fastrand::fill(&mut row);
    row
}

/// Repeats `pass`, which covers `bytes`, for about `time` after one pass to warm up.
fn speed(bytes: usize, time: Duration, mut pass: impl FnMut()) -> ByteRate {
    pass();
    let (began, mut passes) = (Instant::now(), 0);
    while passes == 0 || began.elapsed() < time {
        pass();
        passes += 1;
    }
    ByteRate::of(passes * bytes as u64, began.elapsed())
}
