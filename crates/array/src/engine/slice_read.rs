//! Reading a slice of a parity group: every block is checked, and what is bad, lost or late is
//! rebuilt from the group's other rows. Viewers, downloads, scrub and rebuild all read this way.

use std::ops::Range;

use rose_layout::{DiskId, GroupSlice, block};
use rose_scheduler::{FetchId, RequestId, Urgency};
use rose_units::{TitleOffset, VolumeOffset};
use tokio::sync::oneshot;

use super::buffer::{Account, Buffer, Buffers};
use super::{CheckedRow, HeldVolume, Purpose};
use crate::format::checksum::BlockAddress;
use crate::format::parity::Code;

pub(super) enum Row {
    Unread,
    Reading(RequestId),
    Read { buffer: Buffer, wrong: Vec<usize> },
    Failed,
}

/// Who the rows are for.
pub(super) enum Recipient {
    /// The fields are those of [`rose_scheduler::Fetch`].
    Fetch {
        id: FetchId,
        taken: Range<VolumeOffset>,
        offset: TitleOffset,
    },
    Job(oneshot::Sender<Option<Vec<CheckedRow>>>),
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
    Wait,
    Finish,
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
    live_blocks: Vec<usize>,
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
            Recipient::Job(_) => Account::Jobs,
        }
    }

    pub fn fetch(&self) -> Option<FetchId> {
        match self.recipient {
            Recipient::Fetch { id, .. } => Some(id),
            Recipient::Job(_) => None,
        }
    }

    pub fn disk_of(&self, row: usize) -> DiskId {
        self.slice.starts[row].disk
    }

    pub fn live_block_count(&self) -> usize {
        self.live_blocks.len()
    }

    /// Takes a row as it came from its disk, and tells how many of its blocks are wrong.
    pub fn receive(&mut self, row: usize, buffer: Buffer) -> usize {
        let is_wrong = |block: &usize| {
            let address = self.address(row, *block);
            address.is_some_and(|address| !address.matches(buffer.block(*block)))
        };
        let wrong: Vec<usize> = self.live_blocks.iter().copied().filter(is_wrong).collect();
        let count = wrong.len();
        self.rows[row] = Row::Read { buffer, wrong };
        count
    }

    pub fn next_step(&self, availability: impl Fn(DiskId) -> Availability) -> Step {
        let availability = |row: usize| availability(self.disk_of(row));
        let is_prompt = |row: usize| matches!(availability(row), Availability::Prompt(_));
        let is_unread = |row: usize| matches!(self.rows[row], Row::Unread);
        let is_reading = |row: usize| matches!(self.rows[row], Row::Reading(_));
        let is_coming = |row: usize| is_reading(row) && is_prompt(row);

        // A repair that has begun is seen through, even if the disk that it stands in for is back.
        if self.all_rows().all(is_unread) {
            let direct: Vec<usize> = self.wanted_rows().filter(|row| is_prompt(*row)).collect();
            if !direct.is_empty() {
                return Step::Read(direct);
            }
        }
        // A scrub is there to check every row, not only to get the content.
        let must_wait = self.purpose == Purpose::Scrub && self.wanted_rows().any(is_coming);
        if !must_wait && self.rows_lacking(|row, block| self.has(row, block)) == 0 {
            return Step::Finish;
        }
        let lacking = self.rows_lacking(|row, block| self.has(row, block) || is_coming(row));
        if lacking == 0 {
            return Step::Wait;
        }
        let mut candidates: Vec<usize> = self.all_rows().collect();
        candidates.retain(|row| is_unread(*row) && availability(*row) != Availability::Out);
        candidates.sort_by_key(|row| availability(*row));
        candidates.truncate(lacking);
        if !candidates.is_empty() {
            Step::Read(candidates)
        } else if self.all_rows().any(is_reading) {
            Step::Wait
        } else {
            Step::GiveUp
        }
    }

    /// Takes out the wanted rows, rebuilding the blocks that they lack.
    pub fn finish(&mut self, buffers: &Buffers) -> Option<Vec<CheckedRow>> {
        let mut wrong_on_disk: Vec<Vec<usize>> = Vec::new();
        for row in self.wanted_rows() {
            wrong_on_disk.push(match &self.rows[row] {
                Row::Read { wrong, .. } => wrong.clone(),
                Row::Failed => self.live_blocks.clone(),
                Row::Unread | Row::Reading(_) => Vec::new(),
            });
            if !matches!(self.rows[row], Row::Read { .. }) {
                self.rows[row] = Row::Read {
                    buffer: buffers.lend(self.slice.bytes(), self.account()).ok()?,
                    wrong: self.live_blocks.clone(),
                };
            }
        }
        self.rebuild_wanted_rows()?;
        let mut checked = Vec::new();
        for (row, wrong_on_disk) in self.wanted_rows().zip(wrong_on_disk) {
            if let Row::Read { buffer, .. } = std::mem::replace(&mut self.rows[row], Row::Unread) {
                checked.push(CheckedRow {
                    buffer,
                    wrong_on_disk,
                });
            }
        }
        Some(checked)
    }

    fn all_rows(&self) -> Range<usize> {
        0..self.rows.len()
    }

    fn wanted_rows(&self) -> Range<usize> {
        self.slice.wanted_rows.clone()
    }

    /// None for a gap.
    fn address(&self, row: usize, block: usize) -> Option<BlockAddress> {
        let number = self.slice.span.start / block::BYTES + block as u64;
        self.volume
            .record
            .address(self.slice.group_start, row, number)
    }

    fn has(&self, row: usize, block: usize) -> bool {
        matches!(&self.rows[row], Row::Read { wrong, .. } if wrong.binary_search(&block).is_err())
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

    /// Every wanted row must have a buffer.
    fn rebuild_wanted_rows(&mut self) -> Option<()> {
        let mut code: Option<Code> = None;
        for index in 0..self.live_blocks.len() {
            let block = self.live_blocks[index];
            let lost: Vec<usize> = self
                .wanted_rows()
                .filter(|row| !self.has(*row, block))
                .collect();
            if lost.is_empty() {
                continue;
            }
            if code.is_none() {
                code = Code::new(self.slice.data_rows, self.rows.len() - self.slice.data_rows);
            }
            self.rebuild_block(code.as_mut()?, block, &lost)?;
        }
        Some(())
    }

    fn rebuild_block(&mut self, code: &mut Code, block: usize, lost: &[usize]) -> Option<()> {
        let addresses = lost.iter().map(|row| self.address(*row, block));
        let addresses: Vec<BlockAddress> = addresses.collect::<Option<_>>()?;
        let mut present: Vec<Option<&[u8]>> = vec![None; self.rows.len()];
        let mut rebuilt: Vec<&mut [u8]> = Vec::new();
        for (row, state) in self.rows.iter_mut().enumerate() {
            let Row::Read { buffer, wrong } = state else {
                continue;
            };
            if lost.contains(&row) {
                rebuilt.push(buffer.block_mut(block));
            } else if wrong.binary_search(&block).is_err() {
                present[row] = Some(buffer.block(block));
            }
        }
        if !code.recover(&present, lost, &mut rebuilt) {
            return None;
        }
        for (address, block) in addresses.into_iter().zip(rebuilt) {
            address.seal(block);
        }
        Some(())
    }
}
