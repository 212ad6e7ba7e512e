//! A parity group, and the slices of it that are read.

use std::ops::Range;

use crate::{Band, ByteRange, DiskAddress, VolumeOffset, block};

/// Rows on distinct disks that protect each other, block by block.
#[derive(Clone, Copy, Debug)]
pub struct Group<'a> {
    pub band: &'a Band,
    /// Its number within the band.
    pub index: u64,
    /// Its first byte of content, which also names it within the volume.
    pub start: VolumeOffset,
}

impl<'a> Group<'a> {
    pub(crate) fn new(band: &'a Band, band_start: VolumeOffset, index: u64) -> Self {
        Self {
            band,
            index,
            start: band_start + index * band.group_payload(),
        }
    }

    /// The slice that holds the start of `wanted`, which begins in this group. It stays within one
    /// row, unless `wanted` starts on a row and reaches into the next ones.
    pub fn slice_for(&self, wanted: Range<VolumeOffset>) -> GroupSlice {
        let row_payload = self.band.row_payload();
        let group_end = self.start + self.band.group_payload();
        let wanted = wanted.start..wanted.end.min(group_end);
        let row = ((wanted.start - self.start) / row_payload) as usize;
        let within_row = (wanted.start - self.start) % row_payload;
        if within_row == 0 && wanted.bytes() > row_payload {
            let rows = wanted.bytes().div_ceil(row_payload) as usize;
            return self.slice(row..row + rows, 0..self.band.row_bytes);
        }
        let start = within_row / block::PAYLOAD * block::BYTES;
        let end = (within_row + wanted.bytes()).div_ceil(block::PAYLOAD) * block::BYTES;
        self.slice(row..row + 1, start..end.min(self.band.row_bytes))
    }

    /// The blocks at `span` of `wanted_rows`.
    pub fn slice(&self, wanted_rows: Range<usize>, span: Range<u64>) -> GroupSlice {
        GroupSlice {
            group_start: self.start,
            row_payload: self.band.row_payload(),
            data_rows: usize::from(self.band.data),
            starts: (0..self.band.width())
                .map(|row| self.band.row_start(self.index, row) + span.start)
                .collect(),
            wanted_rows,
            span,
        }
    }
}

/// The same blocks of some rows of a group, with all that is needed to read, check and repair them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupSlice {
    /// See [`Group::start`].
    pub group_start: VolumeOffset,
    /// The content of a whole row.
    pub row_payload: u64,
    /// How many of the group's rows are data; any that many rebuild the rest.
    pub data_rows: usize,
    /// Where the blocks start, for every row of the group.
    pub starts: Vec<DiskAddress>,
    pub wanted_rows: Range<usize>,
    /// The blocks, as disk bytes from the start of a row.
    pub span: Range<u64>,
}

impl GroupSlice {
    /// The disk bytes of each row.
    pub fn bytes(&self) -> u64 {
        self.span.end - self.span.start
    }

    /// The bytes of the volume that data row `row` holds here.
    pub fn content(&self, row: usize) -> Range<VolumeOffset> {
        let row_start = self.group_start + row as u64 * self.row_payload;
        row_start + block::payload_in(self.span.start)..row_start + block::payload_in(self.span.end)
    }
}
