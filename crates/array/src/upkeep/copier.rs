//! A pipeline that reads rows, checked and repaired, and writes them where they should be.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId, Group, GroupSlice};
use rose_scheduler::PIECE_BYTES;
use rose_status::snapshot::JobKind;
use rose_units::VolumeOffset;

use super::losses::Losses;
use crate::base::error::Result;
use crate::base::tuning::{MOST_PENDING_READS, UPKEEP_MEMORY_PARTS};
use crate::catalog::records::VolumeId;
use crate::engine::{CheckedRow, CheckedSlice, Command, HeldVolume, Hold, Reply, out_of_buffers};
use crate::jobs::{Jobs, MemoryQuota, Progress};
use crate::store::{Draft, StagedCommit, WriteAccess};

pub(super) struct RowCopier<'a> {
    pub staged: StagedCommit,
    pub losses: Losses,
    /// How many blocks were written back in place.
    pub repaired: BTreeMap<DiskId, u64>,
    jobs: &'a Arc<Jobs>,
    reads: VecDeque<PendingRead>,
}

/// A group of a volume.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub volume: VolumeId,
    pub group_start: VolumeOffset,
}

/// A slice to be read, and what is to be done with it.
struct Transfer {
    volume: HeldVolume,
    slice: GroupSlice,
    /// Where its one row goes. Without one, wrong blocks are written back in place.
    target: Option<DiskAddress>,
    access: WriteAccess,
    /// What reading it takes of the pool.
    memory_bytes: u64,
}

struct PendingRead {
    transfer: Transfer,
    rows: Reply<io::Result<CheckedSlice>>,
    memory: Hold,
}

impl<'a> RowCopier<'a> {
    pub fn new(staged: StagedCommit, jobs: &'a Arc<Jobs>) -> Self {
        Self {
            staged,
            losses: Losses::default(),
            repaired: BTreeMap::new(),
            jobs,
            reads: VecDeque::new(),
        }
    }

    /// Starts copying the rows that the draft moves, in the order in which they will lie.
    pub async fn copy(&mut self, draft: &Draft, progress: &mut Progress<'_>) -> Result<()> {
        for moved in draft.volume().placement.groups() {
            self.copy_group(draft, moved, progress).await?;
        }
        Ok(())
    }

    /// Starts copying the rows that move of one of the draft's groups. A block that its disk does
    /// not give is rebuilt from the others, or else written as lost.
    pub async fn copy_group(
        &mut self,
        draft: &Draft,
        moved: Group<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let Some(volume) = draft.before() else {
            return Ok(());
        };
        let Some(group) = volume.record.placement.group_at(moved.start) else {
            return Ok(());
        };
        for row in 0..group.band.width() {
            let source = group.band.row_start(group.index, row);
            let target = moved.band.row_start(moved.index, row);
            if source == target {
                continue;
            }
            let rows_held = if self.staged.store().engine.health().answers(source.disk) {
                1
            } else {
                usize::from(group.band.data) + 1
            };
            for span in self.spans(group, rows_held) {
                let slice = group.slice(row..row + 1, span);
                let transfer = Transfer {
                    volume: volume.clone(),
                    target: Some(target + slice.span.start),
                    access: draft.access(),
                    memory_bytes: MemoryQuota::bytes_for(rows_held, slice.bytes()),
                    slice,
                };
                self.start(transfer, progress).await?;
            }
        }
        Ok(())
    }

    /// Starts checking every row of a group, and repairing them in place.
    pub async fn check(
        &mut self,
        volume: &HeldVolume,
        group: Group<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let width = group.band.width();
        for span in self.spans(group, width) {
            let slice = group.slice(0..width, span);
            let transfer = Transfer {
                volume: volume.clone(),
                target: None,
                access: WriteAccess::to_repair(volume),
                memory_bytes: MemoryQuota::bytes_for(width, slice.bytes()),
                slice,
            };
            self.start(transfer, progress).await?;
        }
        Ok(())
    }

    /// Waits until all that was started has been read, and its writes have been started.
    pub async fn finish_reads(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        while !self.reads.is_empty() {
            self.write_oldest(progress).await?;
        }
        Ok(())
    }

    /// The first group that was started and is still being read. The writes of all earlier ones have
    /// been started.
    pub fn first_unfinished(&self) -> Option<Position> {
        self.reads.front().map(|read| Position {
            volume: read.transfer.volume.record.id,
            group_start: read.transfer.slice.group_start,
        })
    }

    /// The stretches in which a row is read, if `rows_held` rows must be in memory for it.
    fn spans(&self, group: Group<'_>, rows_held: usize) -> Vec<Range<u64>> {
        let memory_bytes =
            self.jobs.upkeep_memory.total_bytes() / UPKEEP_MEMORY_PARTS / rows_held as u64;
        let pieces = memory_bytes.min(self.staged.largest_request()) / PIECE_BYTES;
        let length = pieces.max(1) * PIECE_BYTES;
        let end = group.band.row_bytes;
        let starts = (0..end).step_by(length as usize);
        starts.map(|start| start..end.min(start + length)).collect()
    }

    fn is_full(&self) -> bool {
        let held: u64 = self
            .reads
            .iter()
            .map(|read| read.transfer.memory_bytes)
            .sum();
        self.reads.len() >= MOST_PENDING_READS
            || held > 2 * self.jobs.upkeep_memory.total_bytes() / UPKEEP_MEMORY_PARTS
    }

    async fn start(&mut self, transfer: Transfer, progress: &mut Progress<'_>) -> Result<()> {
        while self.is_full() {
            self.write_oldest(progress).await?;
        }
        let memory = self.take_memory(transfer.memory_bytes, progress).await?;
        let rows = self.staged.store().engine.ask(|reply| Command::ReadSlice {
            volume: transfer.volume.clone(),
            slice: transfer.slice.clone(),
            purpose: self.staged.purpose(),
            reply,
        });
        self.reads.push_back(PendingRead {
            transfer,
            rows,
            memory,
        });
        Ok(())
    }

    /// It never waits while it holds reads, so two jobs cannot each hold what the other needs.
    async fn take_memory(&mut self, bytes: u64, progress: &mut Progress<'_>) -> Result<Hold> {
        while !self.reads.is_empty() {
            if let Some(memory) = self.jobs.upkeep_memory.try_take(bytes) {
                return Ok(memory);
            }
            self.write_oldest(progress).await?;
        }
        Ok(self.jobs.upkeep_memory.take(bytes).await)
    }

    /// Waits for the oldest read and starts its writes.
    async fn write_oldest(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        let Some(read) = self.reads.pop_front() else {
            return Ok(());
        };
        let transfer = read.transfer;
        let slice = &transfer.slice;
        let checked = read.rows.await?.map_err(out_of_buffers)?;
        self.losses
            .add(transfer.volume.record.id, slice, checked.lost);
        let starts = &slice.starts[slice.wanted_rows.clone()];
        for (row, start) in checked.rows.into_iter().zip(starts) {
            match transfer.target {
                Some(target) => {
                    self.staged
                        .write(&transfer.access, target, row.buffer, &read.memory)
                        .await?;
                }
                None => {
                    self.write_back(&transfer, *start, &row, &read.memory)
                        .await?
                }
            }
        }
        // The watcher may start a job of its own, which needs memory too.
        drop(read.memory);
        progress.advance(slice.bytes() * starts.len() as u64)
    }

    async fn write_back(
        &mut self,
        transfer: &Transfer,
        start: DiskAddress,
        row: &CheckedRow,
        memory: &Hold,
    ) -> Result<()> {
        let mut blocks = row.wrong_on_disk.clone();
        if !row.doubtful_gaps.is_empty() && self.may_overwrite_gaps(&transfer.volume) {
            blocks.extend(&row.doubtful_gaps);
            blocks.sort_unstable();
        }
        if blocks.is_empty() {
            return Ok(());
        }
        *self.repaired.entry(start.disk).or_default() += row.wrong_on_disk.len() as u64;
        let buffers = &self.staged.store().engine.buffers;
        let copies = row.buffer.copy_blocks(&blocks, buffers);
        for (offset, copy) in copies.map_err(out_of_buffers)? {
            self.staged
                .write(&transfer.access, start + offset, copy, memory)
                .await?;
        }
        Ok(())
    }

    /// Not if a track is being merged into them, or has been. A merge that begins later waits until
    /// `volume` is no longer held.
    fn may_overwrite_gaps(&self, volume: &HeldVolume) -> bool {
        // No load can begin beside a merge.
        let is_merging = self.jobs.take_turn(JobKind::Load).is_err();
        let latest = self.staged.store().space.hold(volume.record.id);
        !is_merging && latest.is_some_and(|latest| Arc::ptr_eq(&latest.record, &volume.record))
    }
}
