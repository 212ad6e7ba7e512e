//! Reading a slice of a parity group: every block is checked, and what is bad, lost or late is
//! rebuilt from the group's other rows. Viewers, downloads, scrub and rebuild all read this way.

use std::io;
use std::ops::Range;

use rose_layout::{DiskId, GroupSlice, block};
use rose_scheduler::{FetchId, Urgency};
use rose_units::{DiskOffset, TitleOffset, VolumeOffset};
use tokio::sync::oneshot;

use super::buffer::{Account, Buffer, Buffers};
use super::row::{Blocks, Row};
use super::{CheckedSlice, HeldVolume, Purpose};
use crate::format::checksum::BlockAddress;

/// Who the rows are for.
pub(super) enum Recipient {
    /// The fields are those of [`rose_scheduler::Fetch`].
    Fetch {
        id: FetchId,
        taken: Range<VolumeOffset>,
        offset: TitleOffset,
        /// Whether `taken` was cut short, since the bytes after it are on record as lost.
        ends_at_loss: bool,
    },
    Job(oneshot::Sender<io::Result<CheckedSlice>>),
    /// The read is only for writing back what is wrong. `rest` is read after it.
    Repair {
        rest: GroupSlice,
    },
}

/// How soon a disk would give a row. The order is from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Availability {
    /// With the number of requests that wait for it.
    Prompt(usize),
    Slow(usize),
    Out,
}

/// What a read needs next.
pub(super) enum Step {
    Read(Vec<usize>),
    /// Read the next block of each of these rows, which failed as a whole.
    Narrow(Vec<usize>),
    Wait,
    Finish,
    /// Finish without some blocks, since nothing is left to try.
    GiveUp,
}

pub(super) struct SliceRead {
    pub volume: HeldVolume,
    pub slice: GroupSlice,
    /// Every row of the group.
    pub rows: Vec<Row>,
    pub urgency: Urgency,
    pub purpose: Purpose,
    pub recipient: Recipient,
    /// The blocks of the slice that are not gaps.
    pub live_blocks: Vec<usize>,
    /// The rows for which a disk has given an error.
    pub failed_rows: Vec<usize>,
}

impl SliceRead {
    pub fn new(
        volume: HeldVolume,
        slice: GroupSlice,
        urgency: Urgency,
        purpose: Purpose,
        recipient: Recipient,
    ) -> Self {
        let mut read = Self {
            volume,
            rows: slice.starts.iter().map(|_| Row::Unread).collect(),
            slice,
            urgency,
            purpose,
            recipient,
            live_blocks: Vec::new(),
            failed_rows: Vec::new(),
        };
        let blocks = 0..read.slice.bytes().div_ceil(block::BYTES) as usize;
        read.live_blocks = blocks
            .filter(|block| read.address(0, *block).is_some())
            .collect();
        read
    }

    pub fn account(&self) -> Account {
        match self.recipient {
            Recipient::Fetch { .. } => Account::Reading,
            Recipient::Job(_) | Recipient::Repair { .. } => Account::Jobs,
        }
    }

    pub fn fetch(&self) -> Option<FetchId> {
        match self.recipient {
            Recipient::Fetch { id, .. } => Some(id),
            Recipient::Job(_) | Recipient::Repair { .. } => None,
        }
    }

    pub fn disk_of(&self, row: usize) -> DiskId {
        self.slice.starts[row].disk
    }

    /// Where a row lies on its disk.
    pub fn place_of(&self, row: usize) -> Range<DiskOffset> {
        let start = self.slice.starts[row].offset;
        start..start + self.slice.bytes()
    }

    /// Its slice, with only this row wanted.
    pub fn slice_of(&self, row: usize) -> GroupSlice {
        GroupSlice {
            wanted_rows: row..row + 1,
            ..self.slice.clone()
        }
    }

    /// Memory for a row, with none of its blocks.
    pub fn blank_row(&self, buffers: &Buffers) -> io::Result<Blocks> {
        Ok(Blocks {
            buffer: buffers.lend(self.slice.bytes(), self.account())?,
            lacking: self.live_blocks.clone(),
        })
    }

    /// Takes a row as it came from its disk, and tells how many of its blocks are wrong.
    pub fn receive(&mut self, row: usize, buffer: Buffer) -> usize {
        let mut lacking = self.live_blocks.clone();
        lacking.retain(|block| !self.is_right(row, *block, buffer.block(*block)));
        let count = lacking.len();
        self.rows[row] = Row::Read(Blocks { buffer, lacking });
        count
    }

    /// Whether all that a row lacks was written as lost, for which its disk is not to blame.
    pub fn lacks_only_lost_blocks(&self, row: usize) -> bool {
        let Row::Read(blocks) = &self.rows[row] else {
            return false;
        };
        blocks.lacking.iter().all(|block| {
            let address = self.address(row, *block);
            address.is_some_and(|address| address.is_marked_as_lost(blocks.buffer.block(*block)))
        })
    }

    /// Notes that the request for a whole row ended in an error.
    pub fn fail(&mut self, row: usize, is_slow: bool) {
        self.rows[row] = Row::Failed { is_slow };
        self.failed_rows.push(row);
    }

    pub fn next_step(&self, availability: impl Fn(DiskId) -> Availability) -> Step {
        let availability = |row: usize| availability(self.disk_of(row));
        let is_prompt = |row: usize| matches!(availability(row), Availability::Prompt(_));
        let is_unread = |row: usize| matches!(self.rows[row], Row::Unread);
        let is_requested = |row: usize| self.rows[row].request().is_some();
        let is_coming = |row: usize| matches!(self.rows[row], Row::Reading(_)) && is_prompt(row);
        let can_narrow = |row: usize| {
            self.rows[row].is_in_doubt()
                && availability(row) != Availability::Out
                && !self.live_blocks.is_empty()
        };
        let narrow = |mut rows: Vec<usize>| {
            rows.retain(|row| !is_requested(*row));
            Step::Narrow(rows)
        };

        // A repair that has begun is seen through, even if the disk that it stands in for is back.
        // But a scrub asks again for a row whose request was taken back while its disk hung.
        if self.all_rows().all(is_unread) || self.purpose == Purpose::Scrub {
            let mut direct: Vec<usize> = self.wanted_rows().collect();
            direct.retain(|row| is_unread(*row) && is_prompt(*row));
            if !direct.is_empty() {
                return Step::Read(direct);
            }
        }
        // With time to spare, the bad blocks are found first. Else parity gives the whole row.
        if self.urgency == Urgency::Slack && !self.failed_rows.is_empty() {
            let mut rows: Vec<usize> = self.wanted_rows().collect();
            rows.retain(|row| {
                can_narrow(*row) && is_prompt(*row) && !self.rows[*row].looks_hopeless()
            });
            if !rows.is_empty() {
                return narrow(rows);
            }
        }
        // A scrub is there to check every row, not only to get the content.
        let must_wait = self.purpose == Purpose::Scrub && self.wanted_rows().any(is_coming);
        if !must_wait && self.rows_lacking(|row, block| self.rows[row].has(block)) == 0 {
            return Step::Finish;
        }
        let lacking = self.rows_lacking(|row, block| self.rows[row].has(block) || is_coming(row));
        if lacking == 0 {
            return Step::Wait;
        }
        let mut candidates: Vec<usize> = self.all_rows().collect();
        candidates.retain(|row| is_unread(*row) && availability(*row) != Availability::Out);
        candidates.sort_by_key(|row| availability(*row));
        candidates.truncate(lacking);
        if !candidates.is_empty() {
            Step::Read(candidates)
        } else if self.all_rows().any(can_narrow) {
            narrow(self.all_rows().filter(|row| can_narrow(*row)).collect())
        } else if self.all_rows().any(is_requested) {
            Step::Wait
        } else {
            Step::GiveUp
        }
    }

    pub fn all_rows(&self) -> Range<usize> {
        0..self.slice.starts.len()
    }

    pub fn wanted_rows(&self) -> Range<usize> {
        self.slice.wanted_rows.clone()
    }

    /// None for a gap.
    pub fn address(&self, row: usize, block: usize) -> Option<BlockAddress> {
        let number = self.slice.span.start / block::BYTES + block as u64;
        self.volume
            .record
            .address(self.slice.group_start, row, number)
    }

    /// Whether `bytes` are what was written as this block.
    pub fn is_right(&self, row: usize, block: usize, bytes: &[u8]) -> bool {
        let address = self.address(row, block);
        address.is_none_or(|address| address.matches(bytes))
    }

    /// How many more rows it takes to rebuild the worst-off block, if `has` tells what is there.
    fn rows_lacking(&self, has: impl Fn(usize, usize) -> bool) -> usize {
        let mut most = 0;
        for &block in &self.live_blocks {
            if !self.wanted_rows().all(|row| has(row, block)) {
                let sources = self.all_rows().filter(|row| has(*row, block)).count();
                most = most.max(self.slice.data_rows.saturating_sub(sources));
            }
        }
        most
    }
}
