//! Cutting a content into reads.

use std::ops::Range;

use rose_layout::{ByteAmount, ByteRange, GroupSlice, TitleOffset, VolumeOffset, block};

use super::Content;
use crate::constants::{PART_TOLERANCE, PIECE_BYTES, SHORTEST_LAST_PART};

/// How much one fetch takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cut {
    /// An even part of a row, of about this many bytes.
    Part(u64),
    /// The rest of the parity group, so that a repair reads nothing twice.
    Group,
}

impl Cut {
    /// Into how many reads it cuts a row.
    pub fn reads_per_row(self, row: ByteAmount) -> f64 {
        match self {
            Self::Part(bytes) => (row / ByteAmount::from(bytes) - PART_TOLERANCE.0)
                .ceil()
                .max(1.0),
            Self::Group => 1.0,
        }
    }

    /// What one of those reads takes from a disk.
    pub fn read_size(self, row: ByteAmount) -> ByteAmount {
        row / self.reads_per_row(row)
    }
}

/// The blocks of one fetch.
pub(crate) struct Read {
    pub slice: GroupSlice,
    /// The bytes that are wanted from them.
    pub taken: Range<VolumeOffset>,
}

impl Content {
    /// The read that fetches the start of `wanted`; none past the content's end.
    pub(crate) fn first_read(&self, wanted: Range<TitleOffset>, cut: Cut) -> Option<Read> {
        if let Some(stretch) = self.stretch_at(wanted.start) {
            let own = stretch.own_offset(wanted.start)..stretch.own_offset(wanted.end);
            return stretch.content.first_read(own, cut);
        }
        let piece = self.index.piece_at(wanted.start)?;
        let start = piece.start;
        let end = piece.end.min(start + wanted.bytes());
        let group = self.placement.group_at(start)?;
        let row_payload = group.band.row_payload();
        let left_in_row = row_payload - (start - group.start) % row_payload;
        let slice = match cut {
            // From within a row, the rows after it come along: read apart, each part would need a
            // repair of its own.
            Cut::Group if start + left_in_row < end => {
                let first_row = (start - group.start) / row_payload;
                let end_row = (end - group.start)
                    .div_ceil(row_payload)
                    .min(group.band.data.into());
                group.slice(
                    first_row as usize..end_row as usize,
                    0..group.band.row_bytes,
                )
            }
            Cut::Group => group.slice_for(start..end),
            Cut::Part(_) => {
                // Memory is lent in whole pieces, so a part fills those that it takes.
                let even_part = cut.read_size(row_payload.into()).whole().max(1);
                let skipped = (row_payload - left_in_row) % block::PAYLOAD;
                let part = even_part.next_multiple_of(block::payload_in(PIECE_BYTES)) - skipped;
                let length = if left_in_row < part + SHORTEST_LAST_PART.of(part) {
                    left_in_row
                } else {
                    part
                };
                group.slice_for(start..end.min(start + length))
            }
        };
        let slice_end = slice.content(slice.wanted_rows.end - 1).end;
        Some(Read {
            slice,
            taken: start..end.min(slice_end),
        })
    }

    /// Where the read that starts at `offset` would end.
    pub(crate) fn read_end(&self, offset: TitleOffset, cut: Cut) -> TitleOffset {
        match self.first_read(offset..self.end(), cut) {
            Some(read) => offset + read.taken.bytes(),
            None => offset,
        }
    }

    pub(crate) fn starts_row(&self, offset: TitleOffset) -> bool {
        if let Some(stretch) = self.stretch_at(offset) {
            return stretch.content.starts_row(stretch.own_offset(offset));
        }
        let Some(piece) = self.index.piece_at(offset) else {
            return true;
        };
        let group = self.placement.group_at(piece.start);
        group.is_none_or(|group| {
            (piece.start - group.start).is_multiple_of(group.band.row_payload())
        })
    }
}
