//! Requests at any depth, on the engine's own ring and buffers but past its queues.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rose_scheduler::RequestId;
use rose_units::DiskOffset;

use super::Target;
use super::target::{MARK, MARK_EVERY};
use crate::base::tuning::METER_POOL_BYTES;
use crate::engine::buffer::{Account, Buffers};
use crate::engine::io::{Action, Completion, Operation};
use crate::runtime::backend::{self, Backend, WakeSignal};
use crate::runtime::pool::Pool;

/// One request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    Read {
        offset: u64,
        bytes: u64,
    },
    /// Of fresh noise, which no device can compress or share.
    Write {
        offset: u64,
        bytes: u64,
    },
    Flush,
}

/// The end of a request.
#[derive(Debug)]
pub struct Ended {
    /// As [`Driver::start`] was given it.
    pub tag: u64,
    pub result: io::Result<()>,
}

pub struct Driver {
    backend: Box<dyn Backend>,
    fallback: Option<String>,
    buffers: Buffers,
    signal: Arc<WakeSignal>,
    completions: Vec<Completion>,
}

impl Driver {
    pub fn new() -> io::Result<Self> {
        let pool = Pool::new(METER_POOL_BYTES)?;
        let signal = WakeSignal::new()?;
        let threads = false;
        let (backend, fallback) = backend::choose(&pool, &signal, threads);
        Ok(Self {
            backend,
            fallback,
            buffers: Buffers::new(Arc::new(pool)),
            signal,
            completions: Vec::new(),
        })
    }

    /// How I/O is done.
    pub fn describe(&self) -> String {
        self.backend.describe()
    }

    /// Why io_uring is not in use, if it is not.
    pub fn fallback(&self) -> Option<&str> {
        self.fallback.as_deref()
    }

    /// Queues a request for the next [`Self::wait`]. No other under way may have its `tag`.
    pub fn start(&mut self, target: &Target, transfer: Transfer, tag: u64) -> io::Result<()> {
        let (offset, action) = match transfer {
            Transfer::Read { offset, bytes } => (
                offset,
                Action::Read(self.buffers.lend(bytes, Account::Jobs)?),
            ),
            Transfer::Write { offset, bytes } => {
                let mut buffer = self.buffers.lend(bytes, Account::Jobs)?;
                let chunks = buffer.chunks.iter_mut();
                for sector in chunks.flat_map(|chunk| chunk.as_mut().chunks_mut(MARK_EVERY)) {
                    fastrand::fill(sector);
                    sector[..MARK.len()].copy_from_slice(MARK);
                }
                (offset, Action::Write(Arc::new(buffer)))
            }
            Transfer::Flush => (0, Action::Flush),
        };
        self.backend.push(Operation {
            id: RequestId(tag),
            connection: target.device.connection.clone(),
            offset: DiskOffset(offset),
            action,
        });
        Ok(())
    }

    /// Sends what is queued, and waits up to `patience` for anything to end.
    pub fn wait(&mut self, patience: Duration) -> impl Iterator<Item = Ended> {
        self.backend.exchange(&mut self.completions);
        if self.completions.is_empty() {
            self.signal.wait(&*self.backend, patience);
            self.backend.exchange(&mut self.completions);
        }
        self.completions.drain(..).map(|completion| Ended {
            tag: completion.id.0,
            result: completion.result,
        })
    }
}
