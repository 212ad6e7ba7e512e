//! Titles of zeros with a stamp in every MiB, which modelled drives keep at almost no cost.

use std::io::{self, Read};

use test_harness::wait;

use crate::constants::common::STAMP_INTERVAL_BYTES;

const STAMP_BYTES: u64 = 8;

/// The bytes of the title with this number.
pub struct Content {
    number: u64,
    offset: u64,
    bytes: u64,
}

impl Content {
    pub fn new(number: u64, bytes: u64) -> Self {
        Self {
            number,
            offset: 0,
            bytes,
        }
    }
}

impl Read for Content {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        wait::check_signals().map_err(io::Error::other)?;
        let length = (self.bytes - self.offset).min(buffer.len() as u64) as usize;
        buffer[..length].fill(0);
        for (at, byte) in stamps(self.number, self.offset, length) {
            buffer[at] = byte;
        }
        self.offset += length as u64;
        Ok(length)
    }
}

/// Whether these bytes of a title have its stamps. The zeros are not looked at, to spare the CPU.
pub fn is_stamped(number: u64, offset: u64, bytes: &[u8]) -> bool {
    stamps(number, offset, bytes.len()).all(|(at, byte)| bytes[at] == byte)
}

/// Each stamped byte among the `length` from `offset` on, with its place among them.
fn stamps(number: u64, offset: u64, length: usize) -> impl Iterator<Item = (usize, u8)> {
    let stretch = offset..offset + length as u64;
    (offset / STAMP_INTERVAL_BYTES..stretch.end.div_ceil(STAMP_INTERVAL_BYTES))
        .flat_map(move |index| {
            let stamp = !(number << 32 | index);
            let start = index * STAMP_INTERVAL_BYTES;
            (start..start + STAMP_BYTES).zip(stamp.to_le_bytes())
        })
        .filter(move |(at, _)| stretch.contains(at))
        .map(move |(at, byte)| ((at - offset) as usize, byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_tell_titles_and_places_apart() {
        let mut bytes = Vec::new();
        Content::new(7, 3 << 20).read_to_end(&mut bytes).unwrap();
        let part = &bytes[(1 << 20) + 3..];
        assert!(is_stamped(7, 0, &bytes) && is_stamped(7, (1 << 20) + 3, part));
        assert!(!is_stamped(8, 0, &bytes) && !is_stamped(7, 3, part));
    }
}
