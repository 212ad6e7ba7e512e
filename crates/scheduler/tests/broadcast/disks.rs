//! Modelled drives and counted memory, which carry out the scheduler's fetches.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use rose_layout::{DiskId, GroupSlice, Moment, VolumeOffset, block};
use rose_scheduler::{
    Content, Drive, Fetch, FetchId, ModelledDrive, PIECE_BYTES, Piece, Request, RequestId,
    Scheduler, Urgency,
};

pub type TestScheduler = Scheduler<Content, Rc<Buffer>>;

/// A piece of memory, which counts as used until it is dropped.
#[derive(Debug)]
pub struct Buffer {
    /// The bytes of the volume that were read into it.
    pub holds: Range<VolumeOffset>,
    used_bytes: Rc<Cell<u64>>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.used_bytes.set(self.used_bytes.get() - PIECE_BYTES);
    }
}

struct FetchUnderWay {
    slice: GroupSlice,
    urgency: Urgency,
    pieces: Vec<Piece<Rc<Buffer>>>,
    repair_buffers: Vec<Buffer>,
    requested_rows: Vec<usize>,
    unanswered: usize,
}

pub struct Disks {
    /// How many times slower the drives are than the scheduler believes.
    pub slowdown: f64,
    pub used_bytes: Rc<Cell<u64>>,
    pub read_bytes: u64,
    drives: Vec<ModelledDrive>,
    fetches: BTreeMap<FetchId, FetchUnderWay>,
    last_request: u64,
}

impl Disks {
    pub fn new(drive: &Drive, count: u16) -> Self {
        Self {
            slowdown: 1.0,
            used_bytes: Rc::default(),
            read_bytes: 0,
            drives: vec![ModelledDrive::new(drive.model.clone(), drive.capacity); count.into()],
            fetches: BTreeMap::new(),
            last_request: 0,
        }
    }

    pub fn begin(&mut self, scheduler: &mut TestScheduler, now: Moment, fetch: Fetch<Content>) {
        let mut pieces = Vec::new();
        let mut offset = fetch.offset;
        for row in fetch.slice.wanted_rows.clone() {
            let in_row = fetch.slice.content(row);
            let piece_payload = block::payload_in(PIECE_BYTES);
            for start in (in_row.start.0..in_row.end.0).step_by(piece_payload as usize) {
                let start = VolumeOffset(start);
                let end = (start + piece_payload).min(in_row.end);
                let holds = start.max(fetch.taken.start)..end.min(fetch.taken.end);
                if !holds.is_empty() {
                    let range = offset..offset + (holds.end - holds.start);
                    offset = range.end;
                    let bytes = Rc::new(self.buffer(holds));
                    pieces.push(Piece { range, bytes });
                }
            }
        }
        let under_way = FetchUnderWay {
            slice: fetch.slice,
            urgency: fetch.urgency,
            pieces,
            repair_buffers: Vec::new(),
            requested_rows: Vec::new(),
            unanswered: 0,
        };
        self.fetches.insert(fetch.id, under_way);
        self.request_rows(scheduler, now, fetch.id);
    }

    pub fn promise(&mut self, id: FetchId, deadline: Moment) {
        if let Some(fetch) = self.fetches.get_mut(&id) {
            fetch.urgency = Urgency::Due(deadline);
        }
    }

    pub fn cancel(&mut self, scheduler: &mut TestScheduler, id: FetchId) {
        self.fetches.remove(&id);
        for disk in self.ids() {
            let queue = scheduler.queue_mut(disk);
            queue.withdraw(|request| request.fetch == Some(id));
        }
    }

    /// Gives the drives what their queues let go, and tells when each request will end.
    pub fn send_requests(
        &mut self,
        scheduler: &mut TestScheduler,
        now: Moment,
    ) -> Vec<(Moment, DiskId, FetchId)> {
        let mut answers = Vec::new();
        for disk in self.ids() {
            while let Some(request) = scheduler.queue_mut(disk).next(now) {
                let drive = &mut self.drives[disk.index()];
                let end = drive.serve(now, request.offset, request.bytes, self.slowdown);
                self.read_bytes += request.bytes;
                answers.push((end, disk, request.fetch.unwrap()));
            }
        }
        answers
    }

    pub fn answer(
        &mut self,
        scheduler: &mut TestScheduler,
        now: Moment,
        disk: DiskId,
        id: FetchId,
    ) {
        scheduler.queue_mut(disk).finished(now);
        let Some(fetch) = self.fetches.get_mut(&id) else {
            return;
        };
        fetch.unanswered -= 1;
        if fetch.unanswered == 0 {
            let pieces = self.fetches.remove(&id).unwrap().pieces;
            scheduler.fetched(now, id, Some(pieces));
        }
    }

    pub fn lose(&mut self, scheduler: &mut TestScheduler, now: Moment, disk: DiskId) {
        let mut drive = scheduler.queue(disk).drive().clone();
        drive.out = true;
        scheduler.set_drive(now, disk, drive);
        for request in scheduler.queue_mut(disk).withdraw(|_| true) {
            let id = request.fetch.unwrap();
            if let Some(fetch) = self.fetches.get_mut(&id) {
                fetch.unanswered -= 1;
                self.request_rows(scheduler, now, id);
            }
        }
    }

    /// Asks for the wanted rows, or if one is lost for enough others to rebuild it.
    fn request_rows(&mut self, scheduler: &mut TestScheduler, now: Moment, id: FetchId) {
        let mut fetch = self.fetches.remove(&id).unwrap();
        let slice = &fetch.slice;
        let is_there = |row: &usize| !scheduler.queue(slice.starts[*row].disk).drive().out;
        let mut rows: Vec<usize> = slice.wanted_rows.clone().filter(is_there).collect();
        if rows.len() < slice.wanted_rows.len() {
            let others = (0..slice.starts.len()).filter(|row| !slice.wanted_rows.contains(row));
            rows.extend(others.filter(is_there));
            if rows.len() < slice.data_rows {
                scheduler.fetched(now, id, None);
                return;
            }
            rows.truncate(slice.data_rows);
            let extra_rows = (slice.data_rows - slice.wanted_rows.len()) as u64;
            for _ in 0..extra_rows * slice.bytes().div_ceil(PIECE_BYTES) {
                fetch.repair_buffers.push(self.buffer(Range::default()));
            }
        }
        rows.retain(|row| !fetch.requested_rows.contains(row));
        for row in rows {
            self.last_request += 1;
            scheduler.queue_mut(slice.starts[row].disk).push(Request {
                id: RequestId(self.last_request),
                fetch: Some(id),
                offset: slice.starts[row].offset,
                bytes: slice.bytes(),
                urgency: fetch.urgency,
            });
            fetch.requested_rows.push(row);
            fetch.unanswered += 1;
        }
        self.fetches.insert(id, fetch);
    }

    fn buffer(&self, holds: Range<VolumeOffset>) -> Buffer {
        let used_bytes = self.used_bytes.clone();
        used_bytes.set(used_bytes.get() + PIECE_BYTES);
        Buffer { holds, used_bytes }
    }

    fn ids(&self) -> impl Iterator<Item = DiskId> + use<> {
        (0..self.drives.len() as u16).map(DiskId)
    }
}
