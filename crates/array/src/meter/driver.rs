//! Requests at any depth, on the engine's own ring and buffers but past its queues.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use rose_scheduler::RequestId;

use super::Target;
use super::target::{MARK, MARK_EVERY};
use crate::io::pool::{Account, Pool};
use crate::io::{Action, Backend, Bell, Completion, Operation, backend};

/// Only what is in flight is ever touched.
const POOL_BYTES: u64 = 8 << 30;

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
    pool: Arc<Pool>,
    bell: Arc<Bell>,
    completions: Vec<Completion>,
}

impl Driver {
    pub fn new() -> io::Result<Self> {
        let (pool, bell) = (Pool::new(POOL_BYTES)?, Arc::new(Bell::new()?));
        let (backend, fallback) = backend(&pool, &bell, false);
        Ok(Self {
            backend,
            fallback,
            pool,
            bell,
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
                Action::Read(self.pool.buffer(bytes, Account::Work)?),
            ),
            Transfer::Write { offset, bytes } => {
                let mut buffer = self.pool.buffer(bytes, Account::Work)?;
                for sector in buffer.chunks_mut().flat_map(|it| it.chunks_mut(MARK_EVERY)) {
                    fastrand::fill(sector);
                    sector[..MARK.len()].copy_from_slice(MARK);
                }
                (offset, Action::Write(Arc::new(buffer)))
            }
            Transfer::Flush => (0, Action::Flush),
        };
        self.backend.push(Operation {
            id: RequestId(tag),
            medium: target.device.medium.clone(),
            offset,
            action,
        });
        Ok(())
    }

    /// Sends what is queued, and waits up to `patience` for anything to end.
    pub fn wait(&mut self, patience: Duration) -> impl Iterator<Item = Ended> {
        self.backend.exchange(&mut self.completions);
        if self.completions.is_empty() {
            let source = self.backend.readiness().unwrap_or(self.bell.0.as_fd());
            // An interruption only ends the wait early.
            let _ = ppoll(
                &mut [PollFd::new(source, PollFlags::POLLIN)],
                Some(patience.into()),
                None,
            );
            if self.backend.readiness().is_none() {
                let _ = self.bell.0.read();
            }
            self.backend.exchange(&mut self.completions);
        }
        self.completions.drain(..).map(|completion| Ended {
            tag: completion.id.0,
            result: completion.result,
        })
    }
}
