//! Operations on io_uring.
//!
//! Invariant: from the moment an entry is queued until its completion is reaped, its operation
//! stays in `flights`, which keeps the buffer, the iovecs and the file alive and unshared.
#![allow(unsafe_code)]

use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Instant;

use io_uring::{IoUring, Probe, opcode, squeue, types};
use nix::libc::iovec;

use super::backend::Backend;
use super::device;
use super::pool::{Pool, SLAB_BYTES};
use crate::base::tuning::{
    MOST_RING_RETRIES, REGISTERED_SLABS, RING_COMPLETIONS, RING_DRAIN_POLL, RING_DRAIN_TIME,
    RING_ENTRIES, RING_WORKERS,
};
use crate::engine::io::{Action, Completion, Operation};
use crate::format::label::SMALLEST_SECTOR;

/// An operation that the ring has.
struct Flight {
    operation: Operation,
    /// Bytes already moved, after a short transfer.
    done: usize,
    iovecs: Vec<iovec>,
    /// How often the kernel has answered EAGAIN.
    retries: u32,
}

impl Flight {
    fn new(operation: Operation) -> Self {
        Self {
            operation,
            done: 0,
            iovecs: Vec::new(),
            retries: 0,
        }
    }

    /// A retry goes to one of the kernel's workers, which may wait where the first try might not.
    fn flags(&self) -> squeue::Flags {
        if self.retries > 0 {
            squeue::Flags::ASYNC
        } else {
            squeue::Flags::empty()
        }
    }

    /// Sets the iovecs to the memory that is still to be moved, neighbouring chunks joined.
    fn aim(&mut self) {
        let chunks: Vec<(*mut u8, usize)> = match &mut self.operation.action {
            Action::Read(buffer) => {
                let chunks = buffer.chunks.iter_mut().map(AsMut::as_mut);
                chunks
                    .map(|chunk| (chunk.as_mut_ptr(), chunk.len()))
                    .collect()
            }
            Action::Write(buffer) => {
                let chunks = buffer.chunks.iter().map(AsRef::as_ref);
                chunks
                    .map(|chunk| (chunk.as_ptr().cast_mut(), chunk.len()))
                    .collect()
            }
            Action::Flush => Vec::new(),
        };
        self.iovecs.clear();
        let mut to_skip = self.done;
        for (start, length) in chunks {
            let skipped = to_skip.min(length);
            to_skip -= skipped;
            match self.iovecs.last_mut() {
                _ if skipped == length => {}
                Some(last) if last.iov_base.wrapping_byte_add(last.iov_len) == start.cast() => {
                    last.iov_len += length;
                }
                _ => self.iovecs.push(iovec {
                    iov_base: start.wrapping_add(skipped).cast(),
                    iov_len: length - skipped,
                }),
            }
        }
    }

    /// `registered_slab` is the one that holds its only iovec, if there is such a slab.
    fn entry(&self, registered_slab: Option<u16>) -> squeue::Entry {
        let fd = types::Fd(device::file_of(&self.operation.connection).as_raw_fd());
        let offset = self.operation.offset.0 + self.done as u64;
        let iovecs = self.iovecs.as_ptr();
        let count = self.iovecs.len() as u32;
        match (
            &self.operation.action,
            registered_slab.zip(self.iovecs.first()),
        ) {
            (Action::Read(_), Some((slab, only))) => {
                opcode::ReadFixed::new(fd, only.iov_base.cast(), only.iov_len as u32, slab)
                    .offset(offset)
                    .build()
            }
            (Action::Write(_), Some((slab, only))) => {
                opcode::WriteFixed::new(fd, only.iov_base.cast(), only.iov_len as u32, slab)
                    .offset(offset)
                    .build()
            }
            (Action::Read(_), None) => opcode::Readv::new(fd, iovecs, count).offset(offset).build(),
            (Action::Write(_), None) => opcode::Writev::new(fd, iovecs, count)
                .offset(offset)
                .build(),
            (Action::Flush, _) => opcode::Fsync::new(fd)
                .flags(types::FsyncFlags::DATASYNC)
                .build(),
        }
    }

    /// Takes the kernel's answer, and gives the operation's result unless it must be sent again.
    fn advance(&mut self, answer: i32) -> Option<io::Result<()>> {
        let Ok(moved) = usize::try_from(answer) else {
            let error = io::Error::from_raw_os_error(-answer);
            return match error.kind() {
                io::ErrorKind::Interrupted => None,
                io::ErrorKind::WouldBlock if self.retries < MOST_RING_RETRIES => {
                    self.retries += 1;
                    None
                }
                _ => Some(Err(error)),
            };
        };
        if self.done + moved >= self.operation.action.bytes() as usize {
            return Some(Ok(()));
        }
        // Direct I/O can go on only from a whole sector.
        let sector = SMALLEST_SECTOR as usize;
        if moved < sector {
            return Some(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        self.done += moved / sector * sector;
        None
    }
}

pub struct Ring {
    ring: IoUring,
    pool: Pool,
    /// Whether each of the first slabs is registered; unknown until it is first used.
    registered: [Option<bool>; REGISTERED_SLABS],
    flights: HashMap<u64, Flight>,
    /// Flights that the submission queue has not taken yet.
    unsent: VecDeque<u64>,
}

impl Ring {
    pub fn new(pool: Pool) -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_cqsize(RING_COMPLETIONS)
            .dontfork()
            .build(RING_ENTRIES)?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe)?;
        let needed = [
            opcode::Readv::CODE,
            opcode::Writev::CODE,
            opcode::Fsync::CODE,
        ];
        if !needed.into_iter().all(|code| probe.is_supported(code)) {
            return Err(io::Error::other(
                "the kernel lacks its read and write operations",
            ));
        }
        // A sandbox may allow making a ring and still forbid entering it.
        ring.submit()?;
        // Kernels before 5.15 cannot do this, and keep their limit of four for each CPU.
        let _ = ring
            .submitter()
            .register_iowq_max_workers(&mut [RING_WORKERS, 0]);
        let has_table = ring
            .submitter()
            .register_buffers_sparse(REGISTERED_SLABS as u32)
            .is_ok();
        let mut ring = Self {
            ring,
            pool,
            registered: [None; REGISTERED_SLABS],
            flights: HashMap::new(),
            unsent: VecDeque::new(),
        };
        if !has_table || !ring.is_registered(0) {
            ring.registered.fill(Some(false));
        }
        Ok(ring)
    }

    fn is_registered(&mut self, slab: usize) -> bool {
        let Some(known) = self.registered.get_mut(slab) else {
            return false;
        };
        *known.get_or_insert_with(|| {
            let memory = iovec {
                iov_base: self.pool.slab_start(slab).cast(),
                iov_len: SLAB_BYTES,
            };
            let submitter = self.ring.submitter();
            // SAFETY: the slab lies in the pool's map, which `self.pool` keeps until after the ring.
            unsafe { submitter.register_buffers_update(slab as u32, &[memory], None) }.is_ok()
        })
    }

    fn entry(&mut self, key: u64) -> Option<squeue::Entry> {
        let flight = self.flights.get_mut(&key)?;
        flight.aim();
        let slab = match flight.iovecs[..] {
            [only] => self.pool.slab_of(only.iov_base.cast(), only.iov_len),
            _ => None,
        };
        let slab = slab.filter(|slab| self.is_registered(*slab));
        let flight = &self.flights[&key];
        let entry = flight.entry(slab.map(|slab| slab as u16));
        Some(entry.flags(flight.flags()).user_data(key))
    }

    fn send(&mut self) {
        loop {
            while !self.ring.submission().is_full() {
                let Some(entry) = self.unsent.pop_front().and_then(|key| self.entry(key)) else {
                    break;
                };
                // SAFETY: `flights` owns all that the entry points to until its completion is reaped.
                unsafe { self.ring.submission().push(&entry) }.expect("the queue was not full");
            }
            if self.ring.submission().is_empty() {
                return;
            }
            match self.ring.submit() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // Short of memory or completion slots: the entries stay queued for the next exchange.
                Err(_) | Ok(0) => return,
                Ok(_) => {}
            }
        }
    }

    fn reap(&mut self, ended: &mut Vec<Completion>) {
        for completion in self.ring.completion() {
            let key = completion.user_data();
            let Some(mut flight) = self.flights.remove(&key) else {
                continue;
            };
            match flight.advance(completion.result()) {
                Some(result) => ended.push(flight.operation.complete(result)),
                None => {
                    self.flights.insert(key, flight);
                    self.unsent.push_back(key);
                }
            }
        }
    }
}

impl Backend for Ring {
    fn push(&mut self, operation: Operation) {
        let key = operation.id.0;
        self.flights.insert(key, Flight::new(operation));
        self.unsent.push_back(key);
    }

    fn exchange(&mut self, ended: &mut Vec<Completion>) {
        self.reap(ended);
        self.send();
    }

    fn readiness(&self) -> Option<BorrowedFd<'_>> {
        // SAFETY: the ring keeps its descriptor open for as long as `self` is borrowed.
        Some(unsafe { BorrowedFd::borrow_raw(self.ring.as_raw_fd()) })
    }

    fn describe(&self) -> String {
        let buffers = if self.registered[0] == Some(true) {
            "registered buffers"
        } else {
            "unregistered buffers (low memlock limit or old kernel)"
        };
        format!("io_uring, {buffers}")
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let began = Instant::now();
        while !self.flights.is_empty() && began.elapsed() < RING_DRAIN_TIME {
            std::thread::sleep(RING_DRAIN_POLL);
            self.exchange(&mut Vec::new());
        }
        // A hung device may still write to these buffers, so they are never lent again.
        for (_, flight) in self.flights.drain() {
            std::mem::forget(flight);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use nix::libc::{EAGAIN, EIO};
    use nix::sys::resource::{Resource, getrlimit};
    use rose_scheduler::RequestId;
    use rose_units::DiskOffset;

    use super::*;

    fn flush() -> Flight {
        Flight::new(Operation {
            id: RequestId(1),
            connection: Arc::new(()),
            offset: DiskOffset::ZERO,
            action: Action::Flush,
        })
    }

    #[test]
    fn eagain_is_retried_on_a_worker_and_not_for_ever() {
        let mut flight = flush();
        assert!(flight.flags().is_empty());
        assert!(flight.advance(-EAGAIN).is_none());
        assert!(flight.flags().contains(squeue::Flags::ASYNC));
        assert!(flight.advance(0).unwrap().is_ok());

        let mut flight = flush();
        for _ in 0..MOST_RING_RETRIES {
            assert!(flight.advance(-EAGAIN).is_none());
        }
        assert!(flight.advance(-EAGAIN).unwrap().is_err());
        assert!(flush().advance(-EIO).unwrap().is_err());
    }

    #[test]
    fn the_kernel_has_a_worker_for_every_request_that_may_block() {
        let ring = Ring::new(Pool::new(4 << 20).unwrap()).expect("this test needs io_uring");
        // Zeros change nothing, and are replaced by the limits in force.
        let mut limits = [0, 0];
        let submitter = ring.ring.submitter();
        submitter.register_iowq_max_workers(&mut limits).unwrap();
        let (most_threads, _) = getrlimit(Resource::RLIMIT_NPROC).unwrap();
        assert_eq!(u64::from(limits[0]), most_threads.min(RING_WORKERS.into()));
    }
}
