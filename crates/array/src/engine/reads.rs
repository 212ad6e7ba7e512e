//! Seeing each [`SliceRead`] through: its requests, its memory, and writing back what it repaired.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId, GroupSlice, block};
use rose_scheduler::{Fetch, FetchId, PIECE_BYTES, RequestId, Urgency};
use rose_status::snapshot::EventKind;
use rose_units::{Moment, VolumeOffset};
use tokio::sync::oneshot;

use super::buffer::{Account, Buffer, Buffers};
use super::io::Action;
use super::readable::Readable;
use super::requests::{Owner, Priority};
use super::row::Row;
use super::slice_read::{Availability, Recipient, SliceRead, Step};
use super::{CheckedRow, CheckedSlice, Engine, HeldVolume, Purpose, part};
use crate::base::tuning::MOST_WAITING_REPAIRS;
use crate::catalog::losses::add_range;
use crate::catalog::records::VolumeId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ReadId(u64);

impl Engine {
    pub(super) fn read_for_fetch(&mut self, mut fetch: Fetch<Readable>) {
        let volume = fetch.title.volume_at(fetch.offset).clone();
        let lost_from = self.first_recorded_loss(&fetch, &volume);
        if lost_from == Some(fetch.taken.start) {
            return self.scheduler.fetched(self.now, fetch.id, None);
        }
        if let Some(end) = lost_from
            && let Some(group) = volume.record.placement.group_at(fetch.taken.start)
        {
            fetch.slice = group.slice_for(fetch.taken.start..end);
            fetch.taken.end = end;
        }
        let recipient = Recipient::Fetch {
            id: fetch.id,
            taken: fetch.taken,
            offset: fetch.offset,
            ends_at_loss: lost_from.is_some(),
        };
        let read = SliceRead::new(
            volume,
            fetch.slice,
            fetch.urgency,
            Purpose::Reading,
            recipient,
        );
        self.begin_read(read);
    }

    /// Where in its first row a viewer's fetch would meet what is on record as lost. That may be a
    /// sector over which the drive hangs, so only downloads and scrubs try it again.
    fn first_recorded_loss(
        &self,
        fetch: &Fetch<Readable>,
        volume: &HeldVolume,
    ) -> Option<VolumeOffset> {
        if fetch.urgency == Urgency::Slack {
            return None;
        }
        let first_row = fetch.slice.content(fetch.slice.wanted_rows.start);
        let wanted = fetch.taken.start..fetch.taken.end.min(first_row.end);
        let mut ranges = self.lost_bytes.get(&volume.record.id)?.iter();
        let lost = ranges.find(|lost| lost.end > wanted.start && lost.start < wanted.end)?;
        Some(lost.start.max(wanted.start))
    }

    pub(super) fn read_for_job(
        &mut self,
        volume: HeldVolume,
        slice: GroupSlice,
        purpose: Purpose,
        reply: oneshot::Sender<io::Result<CheckedSlice>>,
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
        if let Some(&id) = self.read_of_fetch.get(&fetch)
            && let Some(read) = self.reads.get_mut(&id)
        {
            read.urgency = Urgency::Due(deadline);
            // It no longer has the time to narrow a failure down.
            if !read.failed_rows.is_empty() {
                self.continue_read(id);
            }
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
        let wrong_blocks = match (&read.rows[row], buffer) {
            (Row::Narrowing(_), block) => read.receive_block(row, block),
            (_, Some(buffer)) => read.receive(row, buffer),
            (_, None) => {
                let bad_places = &self.disks[read.disk_of(row).index()].bad_places;
                read.fail(row, bad_places.may_be_in(self.now, &read.place_of(row)));
                0
            }
        };
        if wrong_blocks > 0 && !read.lacks_only_lost_blocks(row) {
            let disk = &mut self.disks[read.disk_of(row).index()];
            disk.statistics.count_wrong_blocks(wrong_blocks as u64);
            if wrong_blocks == read.live_blocks.len() {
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
                read.rows[row].forget_request();
            }
            self.continue_read(id);
        }
        self.resume_failed_reads(disk);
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

    pub(super) fn begin_read(&mut self, read: SliceRead) {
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
        for row in read.all_rows() {
            if let Some(request) = read.rows[row].request()
                && !self.withdraw(request)
            {
                self.follow_up_if_hanging(request, &read, row);
            }
        }
        Some(read)
    }

    /// A disk may hang over a bad sector, which is to be repaired once the request has failed.
    fn follow_up_if_hanging(&mut self, request: RequestId, read: &SliceRead, row: usize) {
        let disk = &self.disks[read.disk_of(row).index()];
        if disk.answers()
            && !disk.is_prompt()
            && let Some(request) = self.requests.get_mut(&request)
        {
            request.owner = Owner::Overdue {
                volume: read.volume.clone(),
                slice: Box::new(read.slice_of(row)),
            };
        }
    }

    pub(super) fn continue_read(&mut self, id: ReadId) {
        while let Some(read) = self.reads.get(&id) {
            let got_buffers = match read.next_step(|disk| self.availability(disk, read.purpose)) {
                Step::Read(rows) => {
                    if !self.find_memory(id, rows.len()) {
                        return;
                    }
                    rows.into_iter().all(|row| self.read_row(id, row))
                }
                Step::Narrow(mut rows) => {
                    rows.retain(|row| !self.awaits_verdict(read, *row));
                    let without_memory = rows
                        .iter()
                        .filter(|row| read.rows[**row].blocks().is_none());
                    let new_rows = without_memory.count();
                    if rows.is_empty() || (new_rows > 0 && !self.find_memory(id, new_rows)) {
                        return;
                    }
                    rows.into_iter().all(|row| self.read_next_block(id, row))
                }
                Step::Wait => return,
                // Whoever hears of a loss must be able to tell if a dead disk is its cause.
                Step::GiveUp if read.all_rows().any(|row| self.awaits_verdict(read, row)) => return,
                Step::Finish | Step::GiveUp => return self.end_read(id),
            };
            if !got_buffers {
                return self.end_read_without_memory(id);
            }
        }
    }

    fn availability(&self, disk: DiskId, purpose: Purpose) -> Availability {
        if !self.answers(disk) {
            return Availability::Out;
        }
        let waiting = self.scheduler.queue(disk).waiting();
        // A scrub is there to check every disk that answers, and has time.
        if self.disks[disk.index()].is_prompt() || purpose == Purpose::Scrub {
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

    /// Tells whether there was memory for it.
    fn read_row(&mut self, id: ReadId, row: usize) -> bool {
        let Some(read) = self.reads.get_mut(&id) else {
            return true;
        };
        let bad_places = &self.disks[read.disk_of(row).index()].bad_places;
        if bad_places.may_be_in(self.now, &read.place_of(row)) {
            read.fail(row, true);
            return true;
        }
        let Ok(buffer) = self.buffers.lend(read.slice.bytes(), read.account()) else {
            return false;
        };
        let request = self.request_for_row(id, row, 0, Action::Read(buffer));
        if let Some(read) = self.reads.get_mut(&id) {
            read.rows[row] = Row::Reading(request);
        }
        true
    }

    /// `offset` is from the start of the slice.
    pub(super) fn request_for_row(
        &mut self,
        id: ReadId,
        row: usize,
        offset: u64,
        action: Action,
    ) -> RequestId {
        let read = &self.reads[&id];
        let at = read.slice.starts[row] + offset;
        let owner = Owner::Row { read: id, row };
        let priority = Priority {
            urgency: read.urgency,
            fetch: read.fetch(),
        };
        self.enqueue(at, action, owner, read.purpose, priority)
    }

    fn end_read(&mut self, id: ReadId) {
        let Some(mut read) = self.remove_read(id) else {
            return;
        };
        if read.fetch().is_some() {
            for row in read.wanted_rows() {
                if read.rows[row].is_in_doubt() && !read.rows[row].looks_hopeless() {
                    self.repair_in_background(read.volume.clone(), read.slice_of(row));
                }
            }
        }
        let outcome = read.finish(&self.buffers);
        if let Ok(checked) = &outcome {
            self.note_lost(read.volume.record.id, &checked.lost);
        }
        self.hand_over(read, outcome);
    }

    fn end_read_without_memory(&mut self, id: ReadId) {
        if let Some(read) = self.remove_read(id) {
            self.hand_over(read, Err(Buffers::exhausted()));
        }
    }

    fn note_lost(&mut self, volume: VolumeId, lost: &[Range<VolumeOffset>]) {
        if lost.is_empty() {
            return;
        }
        let known = self.health.borrow().unreadable.get(&volume).cloned();
        let mut all = known.clone().unwrap_or_default();
        for range in lost {
            add_range(&mut all, range.clone());
        }
        if known.as_ref() != Some(&all) {
            self.publish_health(|unreadable| {
                unreadable.insert(volume, all);
            });
        }
    }

    fn hand_over(&mut self, read: SliceRead, outcome: io::Result<CheckedSlice>) {
        if !matches!(read.recipient, Recipient::Job(_))
            && let Ok(checked) = &outcome
        {
            let starts = &read.slice.starts[read.wanted_rows()];
            for (row, at) in checked.rows.iter().zip(starts) {
                self.write_back(&read.volume, *at, row);
            }
        }
        match (read.recipient, outcome) {
            (Recipient::Job(reply), outcome) => {
                let _ = reply.send(outcome);
            }
            (
                Recipient::Fetch {
                    id,
                    taken,
                    offset,
                    ends_at_loss,
                },
                Ok(checked),
            ) => {
                let whole = before_first_loss(&taken, &checked.lost);
                let pieces = part::pieces(checked.rows, &read.slice, &whole, offset);
                if ends_at_loss || whole != taken {
                    self.scheduler.fetched_in_part(self.now, id, pieces);
                } else {
                    self.scheduler.fetched(self.now, id, Some(pieces));
                }
            }
            (Recipient::Fetch { id, .. }, Err(_)) => self.scheduler.fetched(self.now, id, None),
            (Recipient::Repair { rest }, _) => self.repair_next_stretch(read.volume, rest),
        }
    }

    /// Repairs blocks in place. If many such writes wait already, it is left to a later read.
    fn write_back(&mut self, volume: &HeldVolume, at: DiskAddress, row: &CheckedRow) {
        if row.wrong_on_disk.is_empty() || !self.settings.writes_repairs || !self.answers(at.disk) {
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

/// The start of `taken`, as far as it overlaps none of the `lost` ranges.
fn before_first_loss(
    taken: &Range<VolumeOffset>,
    lost: &[Range<VolumeOffset>],
) -> Range<VolumeOffset> {
    let mut lost = lost.iter();
    match lost.find(|lost| lost.end > taken.start && lost.start < taken.end) {
        Some(first) => taken.start..first.start,
        None => taken.clone(),
    }
}
