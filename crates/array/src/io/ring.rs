//! Operations on io_uring.
//!
//! Invariant: from the moment an entry is queued until its completion is reaped, its operation
//! stays in `flights`, which keeps the buffer, the iovecs and the file alive and unshared.
#![allow(unsafe_code)]

use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use io_uring::{IoUring, Probe, opcode, squeue, types};
use nix::libc::iovec;

use super::pool::{Pool, SLAB_BYTES, TIDY_SLABS};
use super::{Action, Backend, Completion, Operation};

const ENTRIES: u32 = 256;
/// Room for the deepest queue on every disk of the largest array.
const COMPLETIONS: u32 = 4096;
/// How long closing waits for the devices.
const DRAIN: Duration = Duration::from_secs(2);

struct Flight {
    operation: Operation,
    /// Bytes already moved, after a short transfer.
    done: usize,
    iovecs: Vec<iovec>,
}

pub struct Ring {
    ring: IoUring,
    pool: Arc<Pool>,
    /// Whether each of the first slabs is registered; unknown until it is first used.
    registered: [Option<bool>; TIDY_SLABS],
    flights: HashMap<u64, Flight>,
    /// Flights that the submission queue has not taken yet.
    unsent: VecDeque<u64>,
}

impl Ring {
    pub fn new(pool: Arc<Pool>) -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_cqsize(COMPLETIONS)
            .dontfork()
            .build(ENTRIES)?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe)?;
        if ![
            opcode::Readv::CODE,
            opcode::Writev::CODE,
            opcode::Fsync::CODE,
        ]
        .into_iter()
        .all(|code| probe.is_supported(code))
        {
            return Err(io::Error::other(
                "the kernel lacks its read and write operations",
            ));
        }
        // A sandbox may allow making a ring and still forbid entering it.
        ring.submit()?;
        let has_table = ring
            .submitter()
            .register_buffers_sparse(TIDY_SLABS as u32)
            .is_ok();
        let registered = [if has_table { None } else { Some(false) }; TIDY_SLABS];
        let mut ring = Self {
            ring,
            pool,
            registered,
            flights: HashMap::new(),
            unsent: VecDeque::new(),
        };
        if !ring.is_registered(0) {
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
            // SAFETY: the slab lies in the pool's map, which `self.pool` keeps until after the ring.
            unsafe {
                self.ring
                    .submitter()
                    .register_buffers_update(slab as u32, &[memory], None)
            }
            .is_ok()
        })
    }

    fn entry(&mut self, key: u64) -> Option<squeue::Entry> {
        let slab = self
            .flights
            .get(&key)?
            .operation
            .action
            .buffer()
            .and_then(|buffer| buffer.slab());
        let fixed = slab
            .filter(|slab| self.is_registered(*slab))
            .map(|slab| slab as u16);
        let flight = self.flights.get_mut(&key)?;
        let Operation {
            medium,
            offset,
            action,
            ..
        } = &flight.operation;
        let (fd, offset) = (types::Fd(medium.raw_fd()), offset + flight.done as u64);
        let runs = action
            .buffer()
            .map(|buffer| buffer.runs(flight.done))
            .unwrap_or_default();
        flight.iovecs = runs
            .iter()
            .map(|&(start, len)| iovec {
                iov_base: start.cast(),
                iov_len: len,
            })
            .collect();
        let (iovecs, count) = (flight.iovecs.as_ptr(), flight.iovecs.len() as u32);
        let entry = match (action, fixed, &runs[..]) {
            (Action::Read(_), Some(slab), &[(start, len)]) => {
                opcode::ReadFixed::new(fd, start, len as u32, slab)
                    .offset(offset)
                    .build()
            }
            (Action::Write(_), Some(slab), &[(start, len)]) => {
                opcode::WriteFixed::new(fd, start, len as u32, slab)
                    .offset(offset)
                    .build()
            }
            (Action::Read(_), ..) => opcode::Readv::new(fd, iovecs, count).offset(offset).build(),
            (Action::Write(_), ..) => opcode::Writev::new(fd, iovecs, count)
                .offset(offset)
                .build(),
            (Action::Flush, ..) => opcode::Fsync::new(fd)
                .flags(types::FsyncFlags::DATASYNC)
                .build(),
        };
        Some(entry.user_data(key))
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
            let Some(flight) = self.flights.get_mut(&key) else {
                continue;
            };
            let wanted = flight.operation.action.bytes() as usize;
            let result = match usize::try_from(completion.result()) {
                Ok(moved) if flight.done + moved >= wanted => Some(Ok(())),
                Ok(moved) if moved < 4096 => Some(Err(io::ErrorKind::UnexpectedEof.into())),
                Ok(moved) => {
                    flight.done += moved / 4096 * 4096;
                    None
                }
                Err(_) => Some(Err(io::Error::from_raw_os_error(-completion.result()))).filter(
                    |failed: &io::Result<()>| {
                        !failed
                            .as_ref()
                            .is_err_and(|error| error.kind() == io::ErrorKind::Interrupted)
                    },
                ),
            };
            match result {
                Some(result) => ended.extend(
                    self.flights
                        .remove(&key)
                        .map(|flight| flight.operation.complete(result)),
                ),
                None => self.unsent.push_back(key),
            }
        }
    }
}

impl Backend for Ring {
    fn push(&mut self, operation: Operation) {
        self.unsent.push_back(operation.id.0);
        self.flights.insert(
            operation.id.0,
            Flight {
                operation,
                done: 0,
                iovecs: Vec::new(),
            },
        );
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
        while !self.flights.is_empty() && began.elapsed() < DRAIN {
            std::thread::sleep(Duration::from_millis(1));
            self.exchange(&mut Vec::new());
        }
        // A hung device may still write to these buffers, so they are never lent again.
        std::mem::forget(
            std::mem::take(&mut self.flights)
                .into_values()
                .collect::<Vec<_>>(),
        );
    }
}
