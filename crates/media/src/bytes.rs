//! Looking into a file's bytes, which may end anywhere.

use std::io::{Read, Seek, SeekFrom};

/// Up to `count` bytes from `offset`. Whoever loads the file reports its read errors.
pub(crate) fn read_at(input: &mut (impl Read + Seek), offset: u64, count: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(count);
    if input.seek(SeekFrom::Start(offset)).is_ok() {
        let _ = input.take(count as u64).read_to_end(&mut bytes);
    }
    bytes
}

/// The `N` bytes at `offset`.
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub(crate) fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|at| at == wanted)
}

/// Whether `head` is UTF-8 text, perhaps cut within a character.
pub(crate) fn is_text(head: &[u8]) -> bool {
    let broken = str::from_utf8(head).is_err_and(|error| error.error_len().is_some());
    !broken && !head.contains(&0)
}
