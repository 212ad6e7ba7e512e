//! Reading held titles in the slack, for whatever is not a viewer.

use rose_array::files::HeldTitle;
use rose_array::{Array, Result};

use crate::constants::mount::{LEAST_FETCH_BYTES, MOST_COPIED_BYTES};

/// Keeps its last fetch, and fetches more at a time for as long as the reads follow each other.
#[derive(Default)]
pub(super) struct SlackReader {
    version: String,
    start: u64,
    held: Vec<u8>,
}

impl SlackReader {
    /// Fills `buffer` from `offset` on. It reads ahead no further than `limit`.
    pub fn read(
        &mut self,
        array: &Array,
        title: &HeldTitle,
        mut offset: u64,
        mut buffer: &mut [u8],
        limit: u64,
    ) -> Result<()> {
        if self.version != title.info().version {
            self.version = title.info().version.clone();
            self.held.clear();
        }
        while !buffer.is_empty() {
            if !(self.start..self.end()).contains(&offset) {
                self.fetch(array, title, offset, buffer.len() as u64, limit)?;
            }
            let held = &self.held[(offset - self.start) as usize..];
            let length = held.len().min(buffer.len());
            buffer[..length].copy_from_slice(&held[..length]);
            buffer = &mut buffer[length..];
            offset += length as u64;
        }
        Ok(())
    }

    fn end(&self) -> u64 {
        self.start + self.held.len() as u64
    }

    fn fetch(
        &mut self,
        array: &Array,
        title: &HeldTitle,
        offset: u64,
        needed_bytes: u64,
        limit: u64,
    ) -> Result<()> {
        let mut bytes = LEAST_FETCH_BYTES;
        if offset == self.end() {
            bytes = (2 * self.held.len() as u64).clamp(LEAST_FETCH_BYTES, MOST_COPIED_BYTES);
        }
        let needed_end = offset + needed_bytes;
        let end = needed_end.max(limit.min(offset + bytes));
        self.start = offset;
        self.held.clear();
        for piece in array.read(title.info(), offset..end)? {
            match piece {
                Ok(piece) => self.held.extend_from_slice(&piece),
                // Damage in what was only read ahead is not this read's.
                Err(_) if self.end() >= needed_end => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
