//! A changed file's bytes, gathered from memory, its spill file, its old title and its new volume.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FallocateFlags, fallocate};
use rose_array::files::HeldTitle;
use rose_array::{Array, Error, ErrorKind, Result};

use super::pieces::{Piece, Pieces, Place};
use crate::constants::mount::WRITING_MEMORY_BYTES;
use crate::mount::slack_reader::SlackReader;

/// What all changed files share.
pub struct Staging {
    pub array: Array,
    /// The sum of all files' claims.
    pub claimed_bytes: AtomicU64,
    spill_directory: PathBuf,
    memory_bytes: AtomicU64,
}

pub(super) struct Gathered {
    pub staging: Arc<Staging>,
    pub base: Option<HeldTitle>,
    /// All of the volume, as far as it has been made readable.
    pub volume: Option<HeldTitle>,
    pieces: Pieces,
    /// It has no name, and each byte lies at its offset in the file that is being written.
    spill: Option<File>,
    reader: SlackReader,
}

/// Some ranges of the file, one after another.
pub(super) struct RangeReader<'a> {
    gathered: &'a mut Gathered,
    /// The next is last.
    ranges: Vec<Range<u64>>,
}

impl Staging {
    pub fn new(array: Array, spill_directory: PathBuf) -> Self {
        Self {
            array,
            claimed_bytes: AtomicU64::new(0),
            spill_directory,
            memory_bytes: AtomicU64::new(0),
        }
    }

    pub fn has_memory(&self) -> bool {
        self.memory_bytes.load(Ordering::Relaxed) < WRITING_MEMORY_BYTES
    }

    fn spill_failed(&self, error: io::Error) -> Error {
        let kind = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => ErrorKind::NoSpace,
            _ => ErrorKind::Io,
        };
        let directory = &self.spill_directory;
        let message = format!("cannot keep written bytes in {directory:?}: {error}");
        Error::new(kind, message)
    }
}

impl Gathered {
    /// At first it is all of `base`.
    pub fn new(staging: Arc<Staging>, base: Option<HeldTitle>) -> Self {
        let mut pieces = Pieces::default();
        if let Some(base) = &base {
            pieces.set(0, Piece::At(Place::Base, 0..base.info().bytes));
        }
        Self {
            staging,
            base,
            volume: None,
            pieces,
            spill: None,
            reader: SlackReader::default(),
        }
    }

    pub fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        if self.staging.has_memory() {
            self.set(offset, Piece::Memory(data.to_vec()));
            return Ok(());
        }
        let spilled = self.write_to_spill(offset, data);
        spilled.map_err(|error| self.staging.spill_failed(error))?;
        let range = offset..offset + data.len() as u64;
        self.set(offset, Piece::At(Place::Spill, range));
        Ok(())
    }

    fn write_to_spill(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let spill = match self.spill.take() {
            Some(spill) => spill,
            None => tempfile::tempfile_in(&self.staging.spill_directory)?,
        };
        self.spill.insert(spill).write_all_at(data, offset)
    }

    pub fn set(&mut self, offset: u64, piece: Piece) {
        if !piece.is_waiting() {
            self.clear(offset..offset + piece.bytes());
        }
        self.change_pieces(|pieces| pieces.set(offset, piece));
    }

    pub fn clear(&mut self, range: Range<u64>) {
        self.change_pieces(|pieces| pieces.clear(range.clone()));
        if self.pieces.spilled_bytes() == 0 {
            self.spill = None;
        }
        if let Some(spill) = &self.spill {
            let flags = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
            let length = (range.end - range.start) as i64;
            // If the host cannot do this, the space is free once nothing is spilled any more.
            let _ = fallocate(spill, flags, range.start as i64, length);
        }
    }

    fn change_pieces(&mut self, change: impl FnOnce(&mut Pieces)) {
        let before = self.pieces.memory_bytes();
        change(&mut self.pieces);
        let sum = &self.staging.memory_bytes;
        sum.fetch_add(self.pieces.memory_bytes(), Ordering::Relaxed);
        sum.fetch_sub(before, Ordering::Relaxed);
    }

    /// The bytes that lie in the volume must have been made readable.
    pub fn read(&mut self, mut offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        for (range, piece) in self.pieces.from(offset) {
            let gap_bytes = range.start.saturating_sub(offset).min(buffer.len() as u64);
            let (gap, rest) = buffer.split_at_mut(gap_bytes as usize);
            gap.fill(0);
            offset += gap_bytes;
            if rest.is_empty() {
                return Ok(());
            }
            let skipped = offset - range.start;
            let length = (range.end - offset).min(rest.len() as u64);
            let (part, rest) = rest.split_at_mut(length as usize);
            match piece {
                Piece::Memory(bytes) => {
                    part.copy_from_slice(&bytes[skipped as usize..][..part.len()])
                }
                Piece::At(Place::Spill, _) => {
                    let spill = self.spill.as_ref().expect("it stays while bytes lie in it");
                    let read = spill.read_exact_at(part, offset);
                    read.map_err(|error| self.staging.spill_failed(error))?;
                }
                Piece::At(place, there) => {
                    let title = match place {
                        Place::Base => &self.base,
                        _ => &self.volume,
                    };
                    let title = title.as_ref().expect("it stays while bytes lie in it");
                    let start = there.start + skipped;
                    let limit = there.end.min(title.info().bytes);
                    (self.reader).read(&self.staging.array, title, start, part, limit)?;
                }
            }
            offset += length;
            buffer = rest;
        }
        buffer.fill(0);
        Ok(())
    }

    /// None of the ranges may be empty.
    pub fn reader(&mut self, ranges: &[Range<u64>]) -> RangeReader<'_> {
        RangeReader {
            gathered: self,
            ranges: ranges.iter().rev().cloned().collect(),
        }
    }
}

impl Drop for Gathered {
    fn drop(&mut self) {
        self.change_pieces(|pieces| *pieces = Pieces::default());
    }
}

impl Read for RangeReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(range) = self.ranges.last_mut() else {
            return Ok(0);
        };
        let length = (range.end - range.start).min(buffer.len() as u64) as usize;
        let read = self.gathered.read(range.start, &mut buffer[..length]);
        read.map_err(io::Error::other)?;
        range.start += length as u64;
        self.ranges.pop_if(|range| range.is_empty());
        Ok(length)
    }
}
