//! Reading all that is left of a damaged title.
//!
//! A stream gives the title up to its first damage. The rest is read a step at a time, and a step
//! that fails is read again block by block, so no block is tried more than a few times.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{GroupSlice, TitleIndex, block};
use rose_scheduler::PIECE_BYTES;
use rose_units::{ByteRange, TitleOffset, VolumeOffset};

use super::Array;
use super::open::OpenArray;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::title::TitleInfo;
use crate::base::tuning::SALVAGE_STEP_BYTES;
use crate::catalog::records::TitleRecord;
use crate::engine::{Command, HeldVolume, Hold, Purpose, out_of_buffers};
use crate::jobs::MemoryQuota;

pub(super) fn salvage(
    array: &Array,
    wanted: &TitleInfo,
    sink: &mut dyn Write,
) -> Result<Vec<Range<u64>>> {
    let reader = Reader::new(array.parts(), wanted)?;
    let bytes = reader.title.bytes();
    let mut done = copy_until_damage(array, wanted, bytes, sink)?;
    let mut holes: Vec<Range<u64>> = Vec::new();
    while done < bytes {
        let mut content = vec![0; SALVAGE_STEP_BYTES.min(bytes - done) as usize];
        let reading = reader.read_step(done, &mut content);
        for hole in array.parts().runtime.block_on(reading)? {
            add_hole(&mut holes, hole);
        }
        sink.write_all(&content).map_err(unwritable)?;
        done += content.len() as u64;
    }
    Ok(holes)
}

/// Tells how many bytes it copied.
fn copy_until_damage(
    array: &Array,
    title: &TitleInfo,
    bytes: u64,
    sink: &mut dyn Write,
) -> Result<u64> {
    let mut copied = 0;
    let mut copy = || -> Result<()> {
        for piece in array.read(title, 0..bytes)? {
            let piece = piece?;
            sink.write_all(&piece).map_err(unwritable)?;
            copied += piece.len() as u64;
        }
        Ok(())
    };
    match copy() {
        Err(error) if error.reason() != Some(Reason::TitleLost) => Err(error),
        _ => Ok(copied),
    }
}

fn unwritable(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write the output: {error}")).caused_by(error)
}

fn add_hole(holes: &mut Vec<Range<u64>>, hole: Range<u64>) {
    match holes.last_mut() {
        Some(last) if last.end == hole.start => last.end = hole.end,
        _ => holes.push(hole),
    }
}

struct Reader<'a> {
    array: &'a OpenArray,
    title: Arc<TitleRecord>,
    copies: Vec<TitleIndex>,
    /// Keeps another track from being merged into the title's place.
    _track_hold: Hold,
}

impl<'a> Reader<'a> {
    fn new(array: &'a OpenArray, wanted: &TitleInfo) -> Result<Self> {
        let catalog = array.store.catalog();
        let title = catalog.existing_title(&wanted.name)?.clone();
        Ok(Self {
            array,
            copies: title.copies.iter().map(TitleIndex::new).collect(),
            _track_hold: array.store.space.hold_track(&title),
            title,
        })
    }

    /// Fills `content` with the title's bytes from `start` on, and gives the ranges that no copy has.
    async fn read_step(&self, start: u64, content: &mut [u8]) -> Result<Vec<Range<u64>>> {
        // Held for one step only, so that a sink that waits holds up no rebuild.
        let Some(volume) = self.array.store.space.hold(self.title.volume) else {
            return Err(Error::no_title(&self.title.name));
        };
        let step = start..start + content.len() as u64;
        let mut holes = vec![step];
        for copy in &self.copies {
            for hole in std::mem::take(&mut holes) {
                let within = (hole.start - start) as usize..(hole.end - start) as usize;
                let part = &mut content[within];
                self.read_copy(&volume, copy, hole.start, part, &mut holes)
                    .await?;
            }
        }
        Ok(holes)
    }

    /// As [`Self::read_step`] for one copy. It adds to `holes` what that copy lacks.
    async fn read_copy(
        &self,
        volume: &HeldVolume,
        copy: &TitleIndex,
        start: u64,
        content: &mut [u8],
        holes: &mut Vec<Range<u64>>,
    ) -> Result<()> {
        let end = start + content.len() as u64;
        let mut offset = start;
        let mut single_blocks_until = start;
        while offset < end {
            let most_blocks = if offset < single_blocks_until {
                1
            } else {
                self.most_blocks(volume)
            };
            let (slice, wanted) = locate(volume, copy, offset..end, most_blocks)
                .ok_or_else(|| Error::title_lost(&self.title.name))?;
            let is_one_block = slice.bytes() <= block::BYTES;
            let next = offset + wanted.bytes();
            let part = &mut content[(offset - start) as usize..(next - start) as usize];
            if self.is_out_of_reach(&slice) {
                add_hole(holes, offset..next);
            } else if !self.read_slice(volume, slice, wanted.start, part).await? {
                if !is_one_block {
                    single_blocks_until = next;
                    continue;
                }
                add_hole(holes, offset..next);
            }
            offset = next;
        }
        Ok(())
    }

    /// How many blocks of each row of a group the memory quota has room for.
    fn most_blocks(&self, volume: &HeldVolume) -> u64 {
        let bands = volume.record.placement.bands.iter();
        let width = bands.map(|band| band.width()).max().unwrap_or(1) as u64;
        let pieces = self.array.jobs.upkeep_memory.total_bytes() / PIECE_BYTES / width;
        pieces.max(1) * (PIECE_BYTES / block::BYTES)
    }

    /// Whether its disk is out, and too many others for it to be computed.
    fn is_out_of_reach(&self, slice: &GroupSlice) -> bool {
        let health = self.array.store.engine.health();
        let in_reach = slice.starts.iter().filter(|at| health.answers(at.disk));
        !health.answers(slice.starts[slice.wanted_rows.start].disk)
            && in_reach.count() < slice.data_rows
    }

    /// Fills `content` with the volume's bytes from `start` on, and tells whether they could be read.
    async fn read_slice(
        &self,
        volume: &HeldVolume,
        slice: GroupSlice,
        start: VolumeOffset,
        content: &mut [u8],
    ) -> Result<bool> {
        let memory_bytes = MemoryQuota::bytes_for(slice.starts.len(), slice.bytes());
        let _memory = self.array.jobs.upkeep_memory.take(memory_bytes).await;
        let mut skipped = (start - slice.content(slice.wanted_rows.start).start) as usize;
        let reading = self.array.store.engine.ask(|reply| Command::ReadSlice {
            volume: volume.clone(),
            slice,
            purpose: Purpose::Reading,
            reply,
        });
        let checked = reading.await?.map_err(out_of_buffers)?;
        let end = start + content.len() as u64;
        let is_wanted = |lost: &Range<VolumeOffset>| lost.start < end && start < lost.end;
        if checked.lost.iter().any(is_wanted) {
            return Ok(false);
        }
        let mut filled = 0;
        let chunks = checked.rows.iter().flat_map(|row| &row.buffer.chunks);
        for block in chunks.flat_map(|chunk| chunk.blocks()) {
            let payload = &block[skipped..block.len() - block::TRAILER as usize];
            let length = payload.len().min(content.len() - filled);
            content[filled..filled + length].copy_from_slice(&payload[..length]);
            filled += length;
            skipped = 0;
        }
        Ok(true)
    }
}

/// The blocks of one row that hold the start of a title's `range`, and the bytes of the volume in
/// them that are part of it.
fn locate(
    volume: &HeldVolume,
    copy: &TitleIndex,
    range: Range<u64>,
    most_blocks: u64,
) -> Option<(GroupSlice, Range<VolumeOffset>)> {
    let piece = copy.piece_at(TitleOffset(range.start))?;
    let group = volume.record.placement.group_at(piece.start)?;
    let row_payload = group.band.row_payload();
    let within_row = (piece.start - group.start) % row_payload;
    let bytes = piece
        .bytes()
        .min(range.end - range.start)
        .min(row_payload - within_row)
        .min(most_blocks * block::PAYLOAD - within_row % block::PAYLOAD);
    let wanted = piece.start..piece.start + bytes;
    Some((group.slice_for(wanted.clone()), wanted))
}
