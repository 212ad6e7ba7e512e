//! Reading stretches of a volume's content for a job, checked and repaired.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use rose_layout::{GroupSlice, block};
use rose_scheduler::PIECE_BYTES;
use rose_units::{ByteRange, VolumeOffset};

use super::losses::Losses;
use crate::base::error::Result;
use crate::base::tuning::UPKEEP_MEMORY_PARTS;
use crate::engine::buffer::Chunk;
use crate::engine::{CheckedSlice, Command, HeldVolume, Hold, Reply, out_of_buffers};
use crate::jobs::MemoryQuota;
use crate::store::StagedCommit;

pub(super) struct ContentReader<'a> {
    staged: &'a StagedCommit,
    memory: &'a MemoryQuota,
    volume: &'a HeldVolume,
    losses: &'a mut Losses,
    reads: VecDeque<PendingRead>,
    excerpts: Vec<Excerpt>,
}

/// A stretch of a volume's content.
pub(super) struct Excerpt {
    pub start: VolumeOffset,
    pub bytes: Vec<u8>,
}

struct PendingRead {
    /// The number of the excerpt that it is for.
    excerpt: usize,
    wanted: Range<VolumeOffset>,
    /// Of one row.
    slice: GroupSlice,
    rows: Reply<io::Result<CheckedSlice>>,
    _memory: Hold,
}

impl<'a> ContentReader<'a> {
    /// What is beyond repair is added to `losses`, and the bytes given for it mean nothing.
    pub fn new(
        staged: &'a StagedCommit,
        memory: &'a MemoryQuota,
        volume: &'a HeldVolume,
        losses: &'a mut Losses,
    ) -> Self {
        Self {
            staged,
            memory,
            volume,
            losses,
            reads: VecDeque::new(),
            excerpts: Vec::new(),
        }
    }

    /// Starts reading one more excerpt. What lies past the volume's end is zero.
    pub async fn start(&mut self, mut range: Range<VolumeOffset>) -> Result<()> {
        let excerpt = self.excerpts.len();
        self.excerpts.push(Excerpt {
            start: range.start,
            bytes: vec![0; range.bytes() as usize],
        });
        let volume = self.volume;
        let engine = &self.staged.store().engine;
        while !range.is_empty()
            && let Some(group) = volume.record.placement.group_at(range.start)
        {
            let row_payload = group.band.row_payload();
            let row = (range.start - group.start) / row_payload;
            let disk = group.band.row_start(group.index, row as usize).disk;
            let rows_held = if engine.health().answers(disk) {
                1
            } else {
                usize::from(group.band.data) + 1
            };
            let row_end = group.start + (row + 1) * row_payload;
            let end = range
                .end
                .min(row_end)
                .min(range.start + self.longest_read(rows_held));
            let slice = group.slice_for(range.start..end);
            let memory = self
                .take_memory(MemoryQuota::bytes_for(rows_held, slice.bytes()))
                .await?;
            let rows = engine.ask(|reply| Command::ReadSlice {
                volume: volume.clone(),
                slice: slice.clone(),
                purpose: self.staged.purpose(),
                reply,
            });
            self.reads.push_back(PendingRead {
                excerpt,
                wanted: range.start..end,
                slice,
                rows,
                _memory: memory,
            });
            range.start = end;
        }
        Ok(())
    }

    /// The excerpts, in the order in which they were started.
    pub async fn finish(mut self) -> Result<Vec<Excerpt>> {
        while let Some(read) = self.reads.pop_front() {
            self.receive(read).await?;
        }
        Ok(self.excerpts)
    }

    /// In bytes of content. One block is left for a start that lies within a block.
    fn longest_read(&self, rows_held: usize) -> u64 {
        let memory_bytes = self.memory.total_bytes() / UPKEEP_MEMORY_PARTS / rows_held as u64;
        let pieces = memory_bytes.min(self.staged.largest_request()) / PIECE_BYTES;
        block::payload_in(pieces.max(1) * PIECE_BYTES - block::BYTES)
    }

    /// It never waits while it holds reads, so two jobs cannot each hold what the other needs.
    async fn take_memory(&mut self, bytes: u64) -> Result<Hold> {
        loop {
            if let Some(memory) = self.memory.try_take(bytes) {
                return Ok(memory);
            }
            match self.reads.pop_front() {
                Some(oldest) => self.receive(oldest).await?,
                None => return Ok(self.memory.take(bytes).await),
            }
        }
    }

    async fn receive(&mut self, read: PendingRead) -> Result<()> {
        let checked = read.rows.await?.map_err(out_of_buffers)?;
        self.losses
            .add(self.volume.record.id, &read.slice, checked.lost);
        let excerpt = &mut self.excerpts[read.excerpt];
        let mut start = read.slice.content(read.slice.wanted_rows.start).start;
        let chunks = checked.rows.iter().flat_map(|row| &row.buffer.chunks);
        for block in chunks.flat_map(Chunk::blocks) {
            let end = start + (block.len() as u64 - block::TRAILER);
            let taken = start.max(read.wanted.start)..end.min(read.wanted.end);
            let length = taken.bytes() as usize;
            let content = &block[(taken.start - start) as usize..][..length];
            excerpt.bytes[(taken.start - excerpt.start) as usize..][..length]
                .copy_from_slice(content);
            start = end;
        }
        Ok(())
    }
}
