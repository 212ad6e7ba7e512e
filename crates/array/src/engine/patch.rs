//! Reading a patch: every block is checked, and what is bad, lost or late is rebuilt from the other
//! rows of its group. Viewers, downloads, scrub and rebuild all read this way.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use rose_layout::{DiskId, Patch, block};
use rose_scheduler::{Fetch, FetchId, PIECE_BYTES, RequestId, Urgency};

use super::{Engine, Owner, Purpose};
use crate::format::parity::Code;
use crate::format::seal::Address;
use crate::io::Action;
use crate::io::pool::{Account, Buffer};
use crate::snapshot::EventKind;
use crate::store::catalog::{OpenTitle, Volume};
use crate::sync::Guarded;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PatchId(u64);

/// The wanted rows of a patch, whole, each with the blocks that are wrong on its disk.
pub type Rows = Vec<(Buffer, Vec<usize>)>;

enum Row {
    Unread,
    Reading(RequestId),
    Read { buffer: Buffer, bad: Vec<usize> },
    Failed,
}

/// Who the rows are for.
enum Sink {
    Fetch {
        id: FetchId,
        taken: std::ops::Range<u64>,
        offset: u64,
    },
    Job(Sender<Option<Rows>>),
}

pub(super) struct PatchRead {
    volume: Arc<Volume>,
    patch: Patch,
    rows: Vec<Row>,
    urgency: Urgency,
    purpose: Purpose,
    sink: Sink,
}

/// What a patch needs next.
enum Step {
    Read(Vec<usize>),
    Wait,
    Finish,
    Lost,
}

impl PatchRead {
    /// None for a gap.
    fn address(&self, row: usize, block: usize) -> Option<Address> {
        self.volume.record.address(
            self.patch.group_start,
            row,
            self.patch.span.start + block as u64 * block::BYTES,
        )
    }

    /// The blocks that hold something.
    fn blocks(&self) -> impl Iterator<Item = usize> {
        (0..self.patch.bytes().div_ceil(block::BYTES) as usize)
            .filter(|block| self.address(0, *block).is_some())
    }

    fn has(&self, row: usize, block: usize) -> bool {
        matches!(&self.rows[row], Row::Read { bad, .. } if bad.binary_search(&block).is_err())
    }

    fn account(&self) -> Account {
        if matches!(self.sink, Sink::Fetch { .. }) {
            Account::Reading
        } else {
            Account::Work
        }
    }

    fn fetch(&self) -> Option<FetchId> {
        if let Sink::Fetch { id, .. } = self.sink {
            Some(id)
        } else {
            None
        }
    }

    /// `prompt` tells whether a disk will answer in good time, and `cost` ranks those that answer.
    fn next_step(
        &self,
        prompt: impl Fn(DiskId) -> bool,
        cost: impl Fn(DiskId) -> Option<usize>,
    ) -> Step {
        let (all, wanted) = (0..self.rows.len(), self.patch.rows.clone());
        let disk = |row: usize| self.patch.places[row].disk;
        let unread = |row: &usize| matches!(self.rows[*row], Row::Unread);
        let coming = |row: usize| matches!(self.rows[row], Row::Reading(_)) && prompt(disk(row));
        let direct: Vec<usize> = wanted
            .clone()
            .filter(unread)
            .filter(|row| prompt(disk(*row)))
            .collect();
        // A repair that has begun is seen through, even if the disk that it stands in for is back.
        if !direct.is_empty() && all.clone().all(|row| unread(&row)) {
            return Step::Read(direct);
        }
        // The fewest rows that hold, or soon will, any one block that must be rebuilt.
        let sources = |counts: &dyn Fn(usize, usize) -> bool| {
            let troubled = self
                .blocks()
                .filter(|block| !wanted.clone().all(|row| counts(row, *block)));
            troubled
                .map(|block| all.clone().filter(|row| counts(*row, block)).count())
                .min()
                .unwrap_or(self.patch.data)
        };
        let awaited = self.purpose == Purpose::Scrub && wanted.clone().any(coming);
        if !awaited && sources(&|row, block| self.has(row, block)) >= self.patch.data {
            return Step::Finish;
        }
        let short = self
            .patch
            .data
            .saturating_sub(sources(&|row, block| self.has(row, block) || coming(row)));
        if short == 0 {
            return Step::Wait;
        }
        let mut spare: Vec<(bool, usize, usize)> = all
            .clone()
            .filter(unread)
            .filter_map(|row| Some((!prompt(disk(row)), cost(disk(row))?, row)))
            .collect();
        spare.sort_unstable();
        match &spare[..short.min(spare.len())] {
            [] if self.rows.iter().any(|row| matches!(row, Row::Reading(_))) => Step::Wait,
            [] => Step::Lost,
            chosen => Step::Read(chosen.iter().map(|(_, _, row)| *row).collect()),
        }
    }

    /// Takes out the wanted rows, rebuilding the blocks that they lack.
    fn assemble(&mut self, mut allocate: impl FnMut() -> io::Result<Buffer>) -> Option<Rows> {
        let wanted = self.patch.rows.clone();
        let mut wrong: Vec<Vec<usize>> = Vec::new();
        for row in wanted.clone() {
            wrong.push(match &self.rows[row] {
                Row::Read { bad, .. } => bad.clone(),
                Row::Failed => self.blocks().collect(),
                Row::Unread | Row::Reading(_) => Vec::new(),
            });
            if !matches!(self.rows[row], Row::Read { .. }) {
                self.rows[row] = Row::Read {
                    buffer: allocate().ok()?,
                    bad: self.blocks().collect(),
                };
            }
        }
        let mut code = None;
        for block in self.blocks().collect::<Vec<usize>>() {
            let lost: Vec<usize> = wanted
                .clone()
                .filter(|row| !self.has(*row, block))
                .collect();
            if lost.is_empty() {
                continue;
            }
            let addresses: Vec<Address> = lost
                .iter()
                .filter_map(|row| self.address(*row, block))
                .collect();
            let (mut present, mut rebuilt): (Vec<Option<&[u8]>>, Vec<&mut [u8]>) =
                Default::default();
            for (row, state) in self.rows.iter_mut().enumerate() {
                present.push(None);
                let Row::Read { buffer, bad } = state else {
                    continue;
                };
                if lost.contains(&row) {
                    rebuilt.push(buffer.block_mut(block));
                } else if bad.binary_search(&block).is_err() {
                    present[row] = Some(buffer.block(block));
                }
            }
            if code.is_none() {
                code = Code::new(self.patch.data, present.len() - self.patch.data);
            }
            code.as_mut()?
                .recover(&present, &lost, &mut rebuilt)
                .then_some(())?;
            addresses
                .into_iter()
                .zip(rebuilt)
                .for_each(|(address, block)| address.seal(block));
        }
        let take = |(row, wrong): (usize, Vec<usize>)| match std::mem::replace(
            &mut self.rows[row],
            Row::Unread,
        ) {
            Row::Read { buffer, .. } => Some((buffer, wrong)),
            _ => None,
        };
        wanted.zip(wrong).map(take).collect()
    }
}

impl Engine {
    pub(super) fn read_for_fetch(
        &mut self,
        Fetch {
            id,
            title,
            patch,
            taken,
            offset,
            urgency,
        }: Fetch<OpenTitle>,
    ) {
        self.begin_patch(
            title.volume.clone(),
            patch,
            urgency,
            Purpose::Reading,
            Sink::Fetch { id, taken, offset },
        );
    }

    pub(super) fn read_for_job(
        &mut self,
        volume: Arc<Volume>,
        patch: Patch,
        purpose: Purpose,
        reply: Sender<Option<Rows>>,
    ) {
        self.begin_patch(volume, patch, Urgency::Slack, purpose, Sink::Job(reply));
    }

    fn begin_patch(
        &mut self,
        volume: Arc<Volume>,
        patch: Patch,
        urgency: Urgency,
        purpose: Purpose,
        sink: Sink,
    ) {
        let (id, rows) = (
            PatchId(self.next_id()),
            patch.places.iter().map(|_| Row::Unread).collect(),
        );
        let read = PatchRead {
            volume,
            patch,
            rows,
            urgency,
            purpose,
            sink,
        };
        self.patch_of.extend(read.fetch().map(|fetch| (fetch, id)));
        self.patches.insert(id, read);
        self.advance(id);
    }

    pub(super) fn promise(&mut self, fetch: FetchId, deadline: Duration) {
        if let Some(read) = self
            .patch_of
            .get(&fetch)
            .and_then(|id| self.patches.get_mut(id))
        {
            read.urgency = Urgency::Due(deadline);
        }
    }

    pub(super) fn cancel(&mut self, fetch: FetchId) {
        if let Some(id) = self.patch_of.get(&fetch).copied() {
            self.retire_patch(id);
        }
    }

    /// Forgets a patch. Its requests that are at a device end unheard.
    fn retire_patch(&mut self, id: PatchId) -> Option<PatchRead> {
        let read = self.patches.remove(&id)?;
        if let Some(fetch) = read.fetch() {
            self.patch_of.remove(&fetch);
        }
        for row in &read.rows {
            if let Row::Reading(request) = row {
                self.withdraw(*request);
            }
        }
        Some(read)
    }

    pub(super) fn row_arrived(&mut self, id: PatchId, row: usize, result: io::Result<Action>) {
        let Some(read) = self.patches.get_mut(&id) else {
            return;
        };
        read.rows[row] = match result {
            Ok(Action::Read(buffer)) => {
                let bad: Vec<usize> = read
                    .blocks()
                    .filter(|block| {
                        read.address(row, *block)
                            .is_some_and(|address| !address.holds(buffer.block(*block)))
                    })
                    .collect();
                if !bad.is_empty() {
                    let spindle = &mut self.spindles[read.patch.places[row].disk.index()];
                    spindle.suspect |= bad.len() == read.blocks().count();
                    let status = &mut spindle.status;
                    status.checksum_errors_total += bad.len() as u64;
                    self.shared.board.post(
                        EventKind::Fault,
                        format!("blocks on {} failed their checksum", status.path.display()),
                    );
                }
                Row::Read { buffer, bad }
            }
            _ => Row::Failed,
        };
        self.advance(id);
    }

    /// Looks for other ways to what patches expect from a disk that is no longer prompt.
    pub(super) fn read_round(&mut self, disk: DiskId) {
        let rows = self
            .tickets
            .iter()
            .filter(|(_, ticket)| ticket.disk == disk);
        let rows = rows.filter_map(|(request, ticket)| {
            if let Owner::Row(id, row) = ticket.owner {
                Some((id, row, *request))
            } else {
                None
            }
        });
        for (id, row, request) in rows.collect::<BTreeSet<_>>() {
            if self.withdraw(request) {
                self.patches
                    .entry(id)
                    .and_modify(|read| read.rows[row] = Row::Unread);
            }
            self.advance(id);
        }
    }

    /// Gives waiting repairs the memory that has come free, and tells whether none waits any more.
    pub(super) fn feed_repairs(&mut self) -> bool {
        while let Some(first) = self.starved.pop_first() {
            self.advance(first.1);
            if self.starved.first().is_some_and(|(_, id)| *id == first.1) {
                return false;
            }
        }
        true
    }

    fn advance(&mut self, id: PatchId) {
        while let Some(read) = self.patches.get(&id) {
            let spindle = |disk: DiskId| self.spindles.get(disk.index());
            // A scrub is there to check every disk that answers, and has time.
            let prompt = |disk| {
                spindle(disk).is_some_and(|spindle| {
                    spindle.is_online() || (read.purpose == Purpose::Scrub && spindle.answers())
                })
            };
            let cost = |disk| {
                spindle(disk)
                    .filter(|spindle| spindle.answers())
                    .map(|_| self.scheduler.queue(disk).waiting())
            };
            match read.next_step(prompt, cost) {
                Step::Read(rows) if self.read_rows(id, &rows) => {}
                Step::Read(_) | Step::Wait => return,
                Step::Finish => return self.finish_patch(id, true),
                Step::Lost => return self.finish_patch(id, false),
            }
        }
    }

    /// False if the rows must wait for memory. One repair at a time may overdraw the budget, since
    /// otherwise all memory could be held by reads that each need more.
    fn read_rows(&mut self, id: PatchId, rows: &[usize]) -> bool {
        let read = &self.patches[&id];
        let (bytes, account, purpose, urgency, fetch) = (
            read.patch.bytes(),
            read.account(),
            read.purpose,
            read.urgency,
            read.fetch(),
        );
        let (needed, free) = (
            bytes.next_multiple_of(PIECE_BYTES) * rows.len() as u64,
            self.free_memory(),
        );
        let overdrawn = self.shared.pool.used_bytes(account) > self.reading_bytes;
        if account == Account::Reading
            && free() < needed
            && !self.scheduler.make_room(self.now, needed, &free)
            && overdrawn
        {
            let deadline = if let Urgency::Due(deadline) = urgency {
                deadline
            } else {
                Duration::MAX
            };
            self.starved.insert((deadline, id));
            return false;
        }
        for &row in rows {
            let place = self.patches[&id].patch.places[row];
            let state = match self.shared.pool.buffer(bytes, account) {
                Ok(buffer) => Row::Reading(self.request(
                    place.disk,
                    place.offset,
                    Action::Read(buffer),
                    Owner::Row(id, row),
                    purpose,
                    urgency,
                    fetch,
                )),
                Err(_) => Row::Failed,
            };
            self.patches
                .entry(id)
                .and_modify(|read| read.rows[row] = state);
        }
        true
    }

    fn finish_patch(&mut self, id: PatchId, enough: bool) {
        let Some(mut read) = self.retire_patch(id) else {
            return;
        };
        let (bytes, account) = (read.patch.bytes(), read.account());
        let rows = enough
            .then(|| read.assemble(|| self.shared.pool.buffer(bytes, account)))
            .flatten();
        let volume = read.volume.record.id;
        if rows.is_none() && !self.shared.health.locked().unreadable.contains(&volume) {
            self.publish(|health| _ = health.unreadable.insert(volume));
        }
        match read.sink {
            Sink::Job(reply) => drop(reply.send(rows)),
            Sink::Fetch { id, taken, offset } => {
                for ((buffer, wrong), row) in rows.iter().flatten().zip(read.patch.rows.clone()) {
                    self.write_back(&read.volume, read.patch.places[row], buffer, wrong);
                }
                let pieces =
                    rows.map(|rows| super::streams::pieces(rows, &read.patch, taken, offset));
                self.scheduler.fetched(self.now, id, pieces);
            }
        }
    }

    /// Repairs blocks in place. If many such writes wait already, it is left to a later read.
    fn write_back(
        &mut self,
        volume: &Arc<Volume>,
        place: rose_layout::Lane,
        buffer: &Buffer,
        wrong: &[usize],
    ) {
        const MOST_WAITING: usize = 4;
        if wrong.is_empty()
            || !self
                .spindles
                .get(place.disk.index())
                .is_some_and(|spindle| spindle.answers())
        {
            return;
        }
        let waiting = self.tickets.values().filter(|ticket| {
            ticket.disk == place.disk && matches!(ticket.owner, Owner::Repair { .. })
        });
        let (pool, room) = (
            self.shared.pool.clone(),
            MOST_WAITING.saturating_sub(waiting.count()),
        );
        for (offset, copy) in copy_runs(buffer, wrong, |bytes| pool.buffer(bytes, Account::Work))
            .flatten()
            .take(room)
        {
            let owner = Owner::Repair {
                _volume: volume.clone(),
                blocks: copy.block_count() as u64,
            };
            self.request(
                place.disk,
                place.offset + offset,
                Action::Write(Arc::new(copy)),
                owner,
                Purpose::Scrub,
                Urgency::Slack,
                None,
            );
        }
    }
}

/// A copy of each run of neighbouring `blocks`, with its offset in the buffer. A repair writes only
/// those, since the blocks between may be gaps that a later track is being written to.
pub fn copy_runs<E>(
    buffer: &Buffer,
    blocks: &[usize],
    allocate: impl Fn(u64) -> Result<Buffer, E>,
) -> impl Iterator<Item = Result<(u64, Buffer), E>> {
    blocks.chunk_by(|a, b| a + 1 == *b).map(move |run| {
        let mut copy = allocate(
            run.iter()
                .map(|block| buffer.block(*block).len() as u64)
                .sum(),
        )?;
        run.iter()
            .enumerate()
            .for_each(|(index, block)| copy.block_mut(index).copy_from_slice(buffer.block(*block)));
        Ok((run[0] as u64 * block::BYTES, copy))
    })
}
