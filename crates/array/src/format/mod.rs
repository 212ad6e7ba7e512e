//! The bytes on disk, as docs/format.md gives them. Nothing here does I/O.

pub mod changes;
pub mod checksum;
pub mod label;
pub mod parity;
pub mod receipt;
pub mod record;

/// The little-endian number at `at`.
fn u64_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(array_at(bytes, at))
}

fn array_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}
