//! One modelled drive: it keeps only what is not zero, and answers when its model would.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fuser::{Errno, ReplyData, ReplyWrite};
use rose_scheduler::{DriveModel, ModelledDrive};
use rose_units::{DiskOffset, Moment};
use serde::{Deserialize, Serialize};

use crate::constants::{LARGE_READ_BYTES, STORED_UNIT_BYTES as SECTOR};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Behaviour {
    /// Requests take no time, for setting up.
    #[default]
    Instant,
    Timed,
    /// Every request fails.
    Dead,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Change {
    Behave(Behaviour),
    /// Timed requests take this many times as long.
    Slowdown(f64),
    /// The next request waits for this long, and so do those behind it. That is a hang of a busy
    /// drive, and the spinning up of an idle one.
    Pause(Duration),
    /// A sector of the next large read goes bad. Each read of it takes this long and fails, until
    /// it is written.
    BadSector(Duration),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct DriveReport {
    pub requests: u64,
    /// Of the bad sector.
    pub failed_reads: u64,
    pub has_bad_sector: bool,
}

#[derive(Clone, Copy)]
struct BadSector {
    /// Absent until a large read has come.
    offset: Option<u64>,
    retry_time: Duration,
}

/// What a request meets with, besides the model's time.
struct Treatment {
    behaviour: Behaviour,
    slowdown: f64,
    delay: Duration,
    fails: bool,
}

#[derive(Default)]
struct DriveState {
    behaviour: Behaviour,
    slowdown: Option<f64>,
    coming_pause: Duration,
    bad_sector: Option<BadSector>,
    requests: u64,
    failed_reads: u64,
    /// By offset.
    sectors: BTreeMap<u64, Box<[u8]>>,
}

impl DriveState {
    fn treat(&mut self, request: &Request) -> Treatment {
        self.requests += 1;
        let mut treatment = Treatment {
            behaviour: self.behaviour,
            slowdown: self.slowdown.unwrap_or(1.0),
            delay: std::mem::take(&mut self.coming_pause),
            fails: self.behaviour == Behaviour::Dead,
        };
        if let Some(retry_time) = self.meet_bad_sector(request) {
            self.failed_reads += 1;
            treatment.delay += retry_time;
            treatment.fails = true;
        }
        treatment
    }

    /// How long the request takes to fail, if it reads the bad sector.
    fn meet_bad_sector(&mut self, request: &Request) -> Option<Duration> {
        let sector = self.bad_sector.as_mut()?;
        let is_read = matches!(request.reply, Reply::Read(_));
        if is_read && request.bytes >= LARGE_READ_BYTES {
            sector.offset.get_or_insert(request.offset);
        }
        let range = request.offset..request.offset + u64::from(request.bytes);
        if !range.contains(&sector.offset?) {
            return None;
        }
        if is_read {
            return Some(sector.retry_time);
        }
        self.bad_sector = None;
        None
    }

    fn store(&mut self, offset: u64, data: &[u8]) {
        let old = self.sectors.range(offset..offset + data.len() as u64);
        for at in Vec::from_iter(old.map(|(at, _)| *at)) {
            self.sectors.remove(&at);
        }
        let sectors = (offset..).step_by(SECTOR).zip(data.chunks(SECTOR));
        let written = sectors.filter(|(_, sector)| **sector != [0; SECTOR]);
        self.sectors
            .extend(written.map(|(at, sector)| (at, sector.into())));
    }

    /// Puts the bytes at `offset` into `zeros` for `look`, and then clears them again.
    fn with_bytes(&self, offset: u64, zeros: &mut [u8], look: impl FnOnce(&[u8])) {
        let stored = self.sectors.range(offset..offset + zeros.len() as u64);
        for (at, sector) in stored.clone() {
            zeros[(at - offset) as usize..][..SECTOR].copy_from_slice(sector);
        }
        look(zeros);
        for (at, _) in stored {
            zeros[(at - offset) as usize..][..SECTOR].fill(0);
        }
    }
}

enum Reply {
    Read(ReplyData),
    Write(ReplyWrite),
}

struct Request {
    offset: u64,
    bytes: u32,
    arrived: Instant,
    reply: Reply,
}

#[derive(Clone, Default)]
struct SharedState(Arc<Mutex<DriveState>>);

impl SharedState {
    fn lock(&self) -> MutexGuard<'_, DriveState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Requests are in whole sectors, as a loop device's are.
#[derive(Clone)]
pub struct Drive {
    state: SharedState,
    requests: Sender<Request>,
}

impl Drive {
    pub fn start(model: &DriveModel, bytes: u64) -> Self {
        let state = SharedState::default();
        let (requests, inbox) = channel();
        let timing = ModelledDrive::new(model.clone(), bytes);
        let own = state.clone();
        std::thread::spawn(move || serve_requests(timing, &own, &inbox));
        Self { state, requests }
    }

    pub fn change(&self, change: Change) {
        let mut state = self.state.lock();
        match change {
            Change::Behave(behaviour) => state.behaviour = behaviour,
            Change::Slowdown(factor) => state.slowdown = Some(factor),
            Change::Pause(time) => state.coming_pause = time,
            Change::BadSector(retry_time) => {
                state.bad_sector = Some(BadSector {
                    offset: None,
                    retry_time,
                });
            }
        }
    }

    pub fn report(&self) -> DriveReport {
        let state = self.state.lock();
        DriveReport {
            requests: state.requests,
            failed_reads: state.failed_reads,
            has_bad_sector: state.bad_sector.is_some(),
        }
    }

    pub fn read(&self, offset: u64, bytes: u32, reply: ReplyData) {
        self.send(offset, bytes, Reply::Read(reply));
    }

    pub fn write(&self, offset: u64, data: &[u8], reply: ReplyWrite) {
        let mut state = self.state.lock();
        if state.behaviour != Behaviour::Dead {
            state.store(offset, data);
        }
        self.send(offset, data.len() as u32, Reply::Write(reply));
    }

    fn send(&self, offset: u64, bytes: u32, reply: Reply) {
        // A reply that is dropped answers with an error.
        let _ = self.requests.send(Request {
            offset,
            bytes,
            arrived: Instant::now(),
            reply,
        });
    }
}

/// The model keeps its own time, so a thread that wakes late costs the drive no throughput.
fn serve_requests(mut timing: ModelledDrive, state: &SharedState, inbox: &Receiver<Request>) {
    let epoch = Instant::now();
    let mut resumed = epoch;
    let mut head = 0_u64;
    let mut waiting = VecDeque::new();
    let mut zeros = Vec::new();
    loop {
        if waiting.is_empty()
            && let Ok(request) = inbox.recv()
        {
            waiting.push_back(request);
        }
        waiting.extend(inbox.try_iter());
        // In one-way sweeps: nothing starves, and the pieces of a large request stay in order.
        let next = (0..waiting.len()).min_by_key(|at| waiting[*at].offset.wrapping_sub(head));
        let Some(request) = next.and_then(|at| waiting.remove(at)) else {
            return;
        };
        let Request { offset, bytes, .. } = request;
        head = offset + u64::from(bytes);
        let treatment = state.lock().treat(&request);
        if !treatment.delay.is_zero() {
            std::thread::sleep(treatment.delay);
            resumed = Instant::now();
        }
        if treatment.behaviour == Behaviour::Timed {
            let arrived = Moment::after_start(request.arrived.max(resumed) - epoch);
            let end = timing.serve(
                arrived,
                DiskOffset(offset),
                bytes.into(),
                treatment.slowdown,
            );
            std::thread::sleep(end.since_start().saturating_sub(epoch.elapsed()));
        }
        match request.reply {
            Reply::Read(reply) if treatment.fails => reply.error(Errno::EIO),
            Reply::Write(reply) if treatment.fails => reply.error(Errno::EIO),
            Reply::Write(reply) => reply.written(bytes),
            Reply::Read(reply) => {
                zeros.resize(zeros.len().max(bytes as usize), 0);
                let zeros = &mut zeros[..bytes as usize];
                state
                    .lock()
                    .with_bytes(offset, zeros, |data| reply.data(data));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sparse_store_agrees_with_plain_memory() {
        let mut state = DriveState::default();
        let mut plain = vec![0; 64 * SECTOR];
        let mut zeros = plain.clone();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let start = random.usize(..32) * SECTOR;
            let length = random.usize(1..32) * SECTOR;
            plain[start..][..length].fill_with(|| u8::from(random.u16(..1000) == 0));
            state.store(start as u64, &plain[start..][..length]);
            let from = random.usize(..64) * SECTOR;
            state.with_bytes(from as u64, &mut zeros[from..], |data| {
                assert!(*data == plain[from..])
            });
        }
        let written = plain.chunks(SECTOR).filter(|sector| sector.contains(&1));
        assert_eq!(state.sectors.len(), written.count());
    }
}
