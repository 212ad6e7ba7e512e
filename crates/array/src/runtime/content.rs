//! Searching a disk for data of any kind, before it is overwritten.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::Instant;

use nix::unistd::{Whence, lseek};
use rose_units::DiskOffset;

use super::device;
use crate::base::tuning::{SEARCH_PIECE_BYTES, SEARCH_SAMPLES, SEARCH_TIME, SEARCHED_END_BYTES};
use crate::engine::io::Device;
use crate::format::label::SMALLEST_SECTOR;

const SECTOR: usize = SMALLEST_SECTOR as usize;

pub fn is_zero(bytes: &[u8]) -> bool {
    let mut sectors = bytes.chunks(SECTOR);
    sectors.all(|sector| *sector == [0; SECTOR][..sector.len()])
}

pub struct Search<'a> {
    pub device: &'a Device,
    /// Whether nobody would miss these bytes, which start on a sector.
    pub is_blank: fn(&[u8]) -> bool,
}

impl Search<'_> {
    /// Searches all of a file. Of a device it searches both ends, and samples of the rest.
    pub fn finds_data(&self) -> io::Result<bool> {
        if self.device.is_file {
            return Ok(self.finds_data_in_extents()? || self.finds_data_after_last_sector()?);
        }
        let bytes = self.device.bytes;
        Ok(self.finds_data_in(0..SEARCHED_END_BYTES)?
            || self.finds_data_in(bytes.saturating_sub(SEARCHED_END_BYTES)..bytes)?
            || self.finds_data_in_samples()?)
    }

    pub fn finds_data_in(&self, range: Range<u64>) -> io::Result<bool> {
        for piece in range.start / SEARCH_PIECE_BYTES..range.end.div_ceil(SEARCH_PIECE_BYTES) {
            if self.finds_data_in_piece(piece)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Holes are skipped. A file system that knows none says that all is data.
    fn finds_data_in_extents(&self) -> io::Result<bool> {
        let file = device::file_of(&self.device.connection);
        let mut searched = 0;
        while searched < self.device.bytes {
            let data_start = match lseek(file, searched as i64, Whence::SeekData) {
                Ok(start) => searched.max(start as u64),
                Err(nix::Error::ENXIO) => break,
                Err(_) => searched,
            };
            let piece = data_start / SEARCH_PIECE_BYTES;
            if self.finds_data_in_piece(piece)? {
                return Ok(true);
            }
            searched = (piece + 1) * SEARCH_PIECE_BYTES;
        }
        Ok(false)
    }

    /// Direct I/O cannot read a part of a sector.
    fn finds_data_after_last_sector(&self) -> io::Result<bool> {
        let start = self.whole_sector_bytes();
        let mut rest = vec![0; (self.device.bytes - start) as usize];
        File::open(&self.device.path)?.read_exact_at(&mut rest, start)?;
        Ok(!(self.is_blank)(&rest))
    }

    /// The order halves the gaps again and again, so the samples are even whenever the time is up.
    fn finds_data_in_samples(&self) -> io::Result<bool> {
        let pieces = self.device.bytes.div_ceil(SEARCH_PIECE_BYTES);
        let samples = pieces.next_power_of_two().min(SEARCH_SAMPLES);
        let began = Instant::now();
        for number in 1..samples {
            if began.elapsed() > SEARCH_TIME {
                break;
            }
            let place = number.reverse_bits() >> (u64::BITS - samples.ilog2());
            if self.finds_data_in_piece(place * pieces / samples)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn finds_data_in_piece(&self, piece: u64) -> io::Result<bool> {
        let start = piece * SEARCH_PIECE_BYTES;
        let bytes = SEARCH_PIECE_BYTES.min(self.whole_sector_bytes().saturating_sub(start));
        if bytes == 0 {
            return Ok(false);
        }
        let read = device::read(self.device, DiskOffset(start), bytes)?;
        Ok(!(self.is_blank)(&read))
    }

    fn whole_sector_bytes(&self) -> u64 {
        self.device.bytes / self.device.sector * self.device.sector
    }
}
