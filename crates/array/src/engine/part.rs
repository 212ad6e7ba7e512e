//! From checked rows to the parts that a stream hands out, without a copy.

use std::ops::Range;

use bytes::Bytes;
use rose_layout::{GroupSlice, block};
use rose_scheduler::Piece;
use rose_units::{TitleOffset, VolumeOffset};

use super::CheckedRow;

/// Content from one block. It pins that block's chunk.
pub struct Part {
    pub range: Range<TitleOffset>,
    /// All of `range`, except on the simulator's memory: see [`super::buffer::Memory`].
    pub bytes: Bytes,
}

impl Part {
    /// `length` of its bytes from the `skipped`th on, as those at `offset` of a title.
    pub(super) fn excerpt(&self, skipped: u64, length: u64, offset: TitleOffset) -> Self {
        Self {
            range: offset..offset + length,
            bytes: slice_within(&self.bytes, self.bytes.len(), skipped..skipped + length),
        }
    }
}

/// A chunk of checked blocks, as the scheduler's windows share it.
#[derive(Clone, Debug)]
pub(super) struct SharedChunk {
    blocks: Bytes,
    bytes_a_block: usize,
    /// The content before the start of its piece.
    skipped: u64,
}

/// The pieces, from `offset` on, that the volume bytes `taken` of these rows are.
pub(super) fn pieces(
    rows: Vec<CheckedRow>,
    slice: &GroupSlice,
    taken: &Range<VolumeOffset>,
    offset: TitleOffset,
) -> Vec<Piece<SharedChunk>> {
    let mut pieces = Vec::new();
    for (checked, row) in rows.into_iter().zip(slice.wanted_rows.clone()) {
        let mut chunk_start = slice.content(row).start;
        for chunk in checked.buffer.chunks {
            let chunk_end = chunk_start + block::payload_in(chunk.disk_bytes());
            let start = chunk_start.max(taken.start);
            let end = chunk_end.min(taken.end);
            if start < end {
                pieces.push(Piece {
                    range: offset + (start - taken.start)..offset + (end - taken.start),
                    bytes: SharedChunk {
                        bytes_a_block: chunk.bytes_a_block(),
                        blocks: Bytes::from_owner(chunk),
                        skipped: start - chunk_start,
                    },
                });
            }
            chunk_start = chunk_end;
        }
    }
    pieces
}

/// The content of `range` that these pieces hold, without the checksums between.
pub(super) fn parts(pieces: &[Piece<SharedChunk>], range: &Range<TitleOffset>) -> Vec<Part> {
    let mut parts = Vec::new();
    for piece in pieces {
        let chunk = &piece.bytes;
        let mut next = range.start.max(piece.range.start);
        let end = range.end.min(piece.range.end);
        while next < end {
            let in_chunk = chunk.skipped + (next - piece.range.start);
            let in_block = in_chunk % block::PAYLOAD;
            let length = (block::PAYLOAD - in_block).min(end - next);
            let block_start = in_chunk / block::PAYLOAD * chunk.bytes_a_block as u64;
            let content_end = block_start as usize + chunk.bytes_a_block - block::TRAILER as usize;
            let wanted = block_start + in_block..block_start + in_block + length;
            parts.push(Part {
                range: next..next + length,
                bytes: slice_within(&chunk.blocks, content_end, wanted),
            });
            next += length;
        }
    }
    parts
}

/// As much of `wanted` as lies before `limit`.
fn slice_within(bytes: &Bytes, limit: usize, wanted: Range<u64>) -> Bytes {
    bytes.slice(limit.min(wanted.start as usize)..limit.min(wanted.end as usize))
}
