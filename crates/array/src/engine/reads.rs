//! Seeing each [`SliceRead`] through: its requests, its memory, and writing back what it repaired.

use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId, GroupSlice, block};
use rose_scheduler::{Fetch, FetchId, PIECE_BYTES, Urgency};
use rose_status::snapshot::EventKind;
use rose_units::Moment;
use tokio::sync::oneshot;

use super::buffer::{Account, Buffer};
use super::io::Action;
use super::readable::Readable;
use super::requests::{Owner, Priority};
use super::slice_read::{Availability, Recipient, Row, SliceRead, Step};
use super::{CheckedRow, Engine, HeldVolume, Purpose, part};
use crate::base::tuning::MOST_WAITING_REPAIRS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ReadId(u64);

impl Engine {
    pub(super) fn read_for_fetch(&mut self, fetch: Fetch<Readable>) {
        let recipient = Recipient::Fetch {
            id: fetch.id,
            taken: fetch.taken,
            offset: fetch.offset,
        };
        let volume = fetch.title.volume.clone();
        let read = SliceRead::new(
            volume,
            fetch.slice,
            fetch.urgency,
            Purpose::Reading,
            recipient,
        );
        self.begin_read(read);
    }

    pub(super) fn read_for_job(
        &mut self,
        volume: HeldVolume,
        slice: GroupSlice,
        purpose: Purpose,
        reply: oneshot::Sender<Option<Vec<CheckedRow>>>,
    ) {
        let recipient = Recipient::Job(reply);
        self.begin_read(SliceRead::new(
            volume,
            slice,
            Urgency::Slack,
            purpose,
            recipient,
        ));
    }

    pub(super) fn promise(&mut self, fetch: FetchId, deadline: Moment) {
        if let Some(id) = self.read_of_fetch.get(&fetch)
            && let Some(read) = self.reads.get_mut(id)
        {
            read.urgency = Urgency::Due(deadline);
        }
    }

    pub(super) fn cancel(&mut self, fetch: FetchId) {
        if let Some(&id) = self.read_of_fetch.get(&fetch) {
            self.remove_read(id);
        }
    }

    pub(super) fn drop_abandoned_reads(&mut self) {
        let mut abandoned: Vec<ReadId> = Vec::new();
        for (id, read) in &self.reads {
            if matches!(&read.recipient, Recipient::Job(reply) if reply.is_closed()) {
                abandoned.push(*id);
            }
        }
        for id in abandoned {
            self.remove_read(id);
        }
    }

    /// `buffer` is absent if the request failed.
    pub(super) fn row_arrived(&mut self, id: ReadId, row: usize, buffer: Option<Buffer>) {
        let Some(read) = self.reads.get_mut(&id) else {
            return;
        };
        let Some(buffer) = buffer else {
            read.rows[row] = Row::Failed;
            return self.continue_read(id);
        };
        let wrong_blocks = read.receive(row, buffer);
        if wrong_blocks > 0 {
            let disk = &mut self.disks[read.disk_of(row).index()];
            disk.statistics.count_wrong_blocks(wrong_blocks as u64);
            if wrong_blocks == read.live_block_count() {
                disk.is_suspect = true;
            }
            let text = format!("blocks on {} failed their checksum", disk.path.display());
            self.events.add(self.now, EventKind::Fault, text);
        }
        self.continue_read(id);
    }

    /// Looks for other ways to what reads expect from a disk that is no longer prompt.
    pub(super) fn read_round(&mut self, disk: DiskId) {
        for request in self.requests_on(disk) {
            let owner = self.requests.get(&request).map(|request| &request.owner);
            let Some(&Owner::Row { read: id, row }) = owner else {
                continue;
            };
            if self.withdraw(request)
                && let Some(read) = self.reads.get_mut(&id)
            {
                read.rows[row] = Row::Unread;
            }
            self.continue_read(id);
        }
    }

    /// Gives the memory that has come free to the reads that wait for it, the most pressing first.
    pub(super) fn resume_reads(&mut self) {
        while let Some((_, id)) = self.reads_without_memory.pop_first() {
            self.continue_read(id);
            let first = self.reads_without_memory.first();
            if first.is_some_and(|(_, waiting)| *waiting == id) {
                return;
            }
        }
    }

    fn begin_read(&mut self, read: SliceRead) {
        let id = ReadId(self.next_id());
        if let Some(fetch) = read.fetch() {
            self.read_of_fetch.insert(fetch, id);
        }
        self.reads.insert(id, read);
        self.continue_read(id);
    }

    /// Forgets a read. Its requests that are at a device end unheard.
    fn remove_read(&mut self, id: ReadId) -> Option<SliceRead> {
        let read = self.reads.remove(&id)?;
        if let Some(fetch) = read.fetch() {
            self.read_of_fetch.remove(&fetch);
        }
        for row in &read.rows {
            if let Row::Reading(request) = row {
                self.withdraw(*request);
            }
        }
        Some(read)
    }

    fn continue_read(&mut self, id: ReadId) {
        while let Some(read) = self.reads.get(&id) {
            match read.next_step(|disk| self.availability(disk, read.purpose)) {
                Step::Read(rows) if self.find_memory(id, rows.len()) => {
                    for row in rows {
                        self.read_row(id, row);
                    }
                }
                Step::Read(_) | Step::Wait => return,
                Step::Finish => return self.end_read(id, true),
                Step::GiveUp => return self.end_read(id, false),
            }
        }
    }

    fn availability(&self, disk: DiskId, purpose: Purpose) -> Availability {
        if !self.answers(disk) {
            return Availability::Out;
        }
        let waiting = self.scheduler.queue(disk).waiting();
        // A scrub is there to check every disk that answers, and has time.
        if self.disks[disk.index()].is_online() || purpose == Purpose::Scrub {
            Availability::Prompt(waiting)
        } else {
            Availability::Slow(waiting)
        }
    }

    /// Tells whether a read may have memory for more rows, and else lists it as waiting. One read at
    /// a time may overdraw the budget, since all memory could be held by reads that each need more.
    fn find_memory(&mut self, id: ReadId, rows: usize) -> bool {
        let read = &self.reads[&id];
        if read.account() != Account::Reading {
            return true;
        }
        let needed = read.slice.bytes().next_multiple_of(PIECE_BYTES) * rows as u64;
        let free = self.free_memory();
        let budget = self.settings.scheduling.memory_bytes;
        let is_overdrawn = self.buffers.used_bytes(Account::Reading) > budget;
        if free() >= needed || self.scheduler.make_room(self.now, needed, &free) || !is_overdrawn {
            return true;
        }
        let deadline = match read.urgency {
            Urgency::Due(deadline) => deadline,
            Urgency::Soon(_) | Urgency::Slack => Moment::NEVER,
        };
        self.reads_without_memory.insert((deadline, id));
        false
    }

    fn read_row(&mut self, id: ReadId, row: usize) {
        let read = &self.reads[&id];
        let state = match self.buffers.lend(read.slice.bytes(), read.account()) {
            Ok(buffer) => {
                let at = read.slice.starts[row];
                let owner = Owner::Row { read: id, row };
                let priority = Priority {
                    urgency: read.urgency,
                    fetch: read.fetch(),
                };
                Row::Reading(self.enqueue(at, Action::Read(buffer), owner, read.purpose, priority))
            }
            Err(_) => Row::Failed,
        };
        if let Some(read) = self.reads.get_mut(&id) {
            read.rows[row] = state;
        }
    }

    fn end_read(&mut self, id: ReadId, has_enough_rows: bool) {
        let Some(mut read) = self.remove_read(id) else {
            return;
        };
        let rows = if has_enough_rows {
            read.finish(&self.buffers)
        } else {
            None
        };
        let volume = read.volume.record.id;
        if rows.is_none() && !self.health.borrow().unreadable.contains(&volume) {
            self.publish_health(|unreadable| {
                unreadable.insert(volume);
            });
        }
        match read.recipient {
            Recipient::Job(reply) => {
                let _ = reply.send(rows);
            }
            Recipient::Fetch { id, taken, offset } => {
                let starts = &read.slice.starts[read.slice.wanted_rows.clone()];
                for (row, at) in rows.iter().flatten().zip(starts) {
                    self.write_back(&read.volume, *at, row);
                }
                let pieces = rows.map(|rows| part::pieces(rows, &read.slice, &taken, offset));
                self.scheduler.fetched(self.now, id, pieces);
            }
        }
    }

    /// Repairs blocks in place. If many such writes wait already, it is left to a later read.
    fn write_back(&mut self, volume: &HeldVolume, at: DiskAddress, row: &CheckedRow) {
        if row.wrong_on_disk.is_empty() || !self.answers(at.disk) {
            return;
        }
        let waiting = self.requests.values().filter(|request| {
            request.at.disk == at.disk && matches!(request.owner, Owner::Repair { .. })
        });
        let room = MOST_WAITING_REPAIRS.saturating_sub(waiting.count());
        if room == 0 {
            return;
        }
        let Ok(copies) = row.buffer.copy_blocks(&row.wrong_on_disk, &self.buffers) else {
            return;
        };
        for (offset, copy) in copies.into_iter().take(room) {
            let owner = Owner::Repair {
                _volume: volume.hold.clone(),
                blocks: copy.disk_bytes().div_ceil(block::BYTES),
            };
            self.request(
                at + offset,
                Action::Write(Arc::new(copy)),
                owner,
                Purpose::Scrub,
            );
        }
    }
}
