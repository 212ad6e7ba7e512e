//! Finding out which blocks of a row that failed to read are the bad ones.
//!
//! A drive may take seconds over a bad sector, so the row is read a block at a time, which meets
//! each only once more. After every error the watchdog asks whether the disk is alive, and the next
//! block waits for that answer.

use rose_layout::{DiskId, GroupSlice, block};
use rose_scheduler::Urgency;

use super::buffer::{Account, Buffer};
use super::io::Action;
use super::reads::ReadId;
use super::row::{Narrowing, Row};
use super::slice_read::{Recipient, SliceRead};
use super::{Engine, HeldVolume, Purpose};
use crate::base::tuning::{BACKGROUND_READ_BYTES, MOST_BACKGROUND_READS};

impl Engine {
    /// Asks for the next block of a row that is in doubt, and tells whether there was memory.
    pub(super) fn read_next_block(&mut self, id: ReadId, row: usize) -> bool {
        let Some(read) = self.reads.get_mut(&id) else {
            return true;
        };
        if matches!(read.rows[row], Row::Failed { .. }) {
            let Ok(blocks) = read.blank_row(&self.buffers) else {
                return false;
            };
            read.rows[row] = Row::Narrowing(Narrowing {
                untried: blocks.lacking.iter().copied().collect(),
                blocks,
                request: None,
                failures_in_a_row: 0,
            });
        }
        let Row::Narrowing(narrowing) = &read.rows[row] else {
            return true;
        };
        let offset = narrowing.untried[0] as u64 * block::BYTES;
        let bytes = block::BYTES.min(read.slice.bytes() - offset);
        let start = read.place_of(row).start + offset;
        let bad_places = &self.disks[read.disk_of(row).index()].bad_places;
        if bad_places.is_certainly_in(self.now, &(start..start + bytes)) {
            read.receive_block(row, None);
            return true;
        }
        let Ok(buffer) = self.buffers.lend(bytes, Account::Jobs) else {
            return false;
        };
        let request = self.request_for_row(id, row, offset, Action::Read(buffer));
        if let Some(read) = self.reads.get_mut(&id)
            && let Row::Narrowing(narrowing) = &mut read.rows[row]
        {
            narrowing.request = Some(request);
        }
        true
    }

    /// Whether it is still open if the row's disk is dead or has only a bad sector.
    pub(super) fn awaits_verdict(&self, read: &SliceRead, row: usize) -> bool {
        let disk = read.disk_of(row);
        read.failed_rows.contains(&row)
            && self.answers(disk)
            && self.disks[disk.index()].is_being_probed
    }

    /// Goes on with the reads that met an error on a disk of which more is known now.
    pub(super) fn resume_failed_reads(&mut self, disk: DiskId) {
        let mut failed: Vec<ReadId> = Vec::new();
        for (id, read) in &self.reads {
            if read
                .failed_rows
                .iter()
                .any(|row| read.disk_of(*row) == disk)
            {
                failed.push(*id);
            }
        }
        for id in failed {
            self.continue_read(id);
        }
    }

    /// Narrows down and repairs, in the slack, a row that a viewer could not wait for. If many such
    /// reads are under way, it is left to a later one.
    pub(super) fn repair_in_background(&mut self, volume: HeldVolume, slice: GroupSlice) {
        let reads = self.reads.values();
        let under_way = reads.filter(|other| matches!(other.recipient, Recipient::Repair { .. }));
        if self.settings.writes_repairs && under_way.count() < MOST_BACKGROUND_READS {
            self.repair_next_stretch(volume, slice);
        }
    }

    /// Reads the start of a slice of one row, and leaves the rest for when that has ended.
    pub(super) fn repair_next_stretch(&mut self, volume: HeldVolume, mut rest: GroupSlice) {
        let disk = rest.starts[rest.wanted_rows.start].disk;
        if rest.span.is_empty() || !self.answers(disk) {
            return;
        }
        let bytes = rest.bytes().min(BACKGROUND_READ_BYTES);
        let mut stretch = rest.clone();
        stretch.span.end = stretch.span.start + bytes;
        rest.span.start += bytes;
        for start in &mut rest.starts {
            *start = *start + bytes;
        }
        let recipient = Recipient::Repair { rest };
        let read = SliceRead::new(volume, stretch, Urgency::Slack, Purpose::Scrub, recipient);
        self.begin_read(read);
    }
}

impl SliceRead {
    /// Takes the next block of a row that is being narrowed down, or None if that failed too. Tells
    /// how many blocks came and are wrong.
    pub(super) fn receive_block(&mut self, row: usize, arrived: Option<Buffer>) -> usize {
        let Row::Narrowing(mut narrowing) = std::mem::replace(&mut self.rows[row], Row::Unread)
        else {
            return 0;
        };
        let block = narrowing
            .untried
            .pop_front()
            .expect("a block was asked for");
        narrowing.request = None;
        let mut wrong_blocks = 0;
        if let Some(arrived) = arrived {
            narrowing.failures_in_a_row = 0;
            if self.is_right(row, block, arrived.block(0)) {
                let blocks = &mut narrowing.blocks;
                blocks
                    .buffer
                    .block_mut(block)
                    .copy_from_slice(arrived.block(0));
                blocks.lacking.retain(|lacking| *lacking != block);
            } else {
                wrong_blocks = 1;
            }
        } else {
            narrowing.failures_in_a_row += 1;
        }
        self.rows[row] = if narrowing.untried.is_empty() {
            Row::Read(narrowing.blocks)
        } else {
            Row::Narrowing(narrowing)
        };
        wrong_blocks
    }
}
