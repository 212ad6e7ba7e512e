//! One modelled drive: it keeps only what is not zero, and answers when its model would.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use fuser::{Errno, ReplyData, ReplyWrite};
use rose_array::DriveModel;
use rose_layout::{DiskOffset, Moment};
use rose_scheduler::ModelledDrive;
use serde::{Deserialize, Serialize};

const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Behaviour {
    /// Requests take no time, for setting up.
    #[default]
    Instant,
    Timed,
    /// Every request fails.
    Dead,
}

#[derive(Default)]
struct DriveState {
    behaviour: Behaviour,
    /// By offset.
    sectors: BTreeMap<u64, Box<[u8]>>,
}

impl DriveState {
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

    pub fn set_behaviour(&self, behaviour: Behaviour) {
        self.state.lock().behaviour = behaviour;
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
        let behaviour = state.lock().behaviour;
        if behaviour == Behaviour::Timed {
            let arrived = Moment::after_start(request.arrived - epoch);
            let end = timing.serve(arrived, DiskOffset(offset), bytes.into(), 1.0);
            std::thread::sleep(end.since_start().saturating_sub(epoch.elapsed()));
        }
        match (request.reply, behaviour) {
            (Reply::Read(reply), Behaviour::Dead) => reply.error(Errno::EIO),
            (Reply::Write(reply), Behaviour::Dead) => reply.error(Errno::EIO),
            (Reply::Write(reply), _) => reply.written(bytes),
            (Reply::Read(reply), _) => {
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
