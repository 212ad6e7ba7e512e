//! Carrying out operations on real devices, through io_uring or on threads.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::pool::Pool;
use super::ring::Ring;
use super::threads::Threads;
use crate::engine::io::{Completion, Operation};

/// Carries out operations without blocking the caller.
pub trait Backend {
    fn push(&mut self, operation: Operation);
    /// Sends what was pushed in one batch, and collects what has ended.
    fn exchange(&mut self, ended: &mut Vec<Completion>);
    /// Readable when something has ended, unless the backend sets the [`WakeSignal`].
    fn readiness(&self) -> Option<BorrowedFd<'_>>;
    /// Its name, for a snapshot.
    fn describe(&self) -> String;
}

/// Wakes the thread that drives a backend.
#[derive(Debug)]
pub struct WakeSignal(EventFd);

impl WakeSignal {
    pub fn new() -> io::Result<Arc<Self>> {
        let flags = EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC;
        Ok(Arc::new(Self(EventFd::from_flags(flags)?)))
    }

    pub fn set(&self) {
        // The only failure is a full counter, which wakes the reader as well.
        let _ = self.0.write(1);
    }

    /// Waits until it is set, an operation ends or `timeout` has passed. It may return sooner.
    pub fn wait(&self, backend: &dyn Backend, timeout: Duration) {
        let mut sources = vec![PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        if let Some(readiness) = backend.readiness() {
            sources.push(PollFd::new(readiness, PollFlags::POLLIN));
        }
        if ppoll(&mut sources, Some(timeout.into()), None).is_ok() && sources[0].any() == Some(true)
        {
            let _ = self.0.read();
        }
    }
}

/// io_uring unless `threads` are asked for or it is not to be had, with a warning in that case.
pub fn choose(
    pool: &Pool,
    signal: &Arc<WakeSignal>,
    threads: bool,
) -> (Box<dyn Backend>, Option<String>) {
    if threads {
        return (Box::new(Threads::new(signal.clone())), None);
    }
    match Ring::new(pool.clone()) {
        Ok(ring) => (Box::new(ring), None),
        Err(error) => {
            let warning = format!(
                "io_uring is not available ({error}), so threads do the I/O; allow it in the container's seccomp profile or kernel.io_uring_disabled to save CPU"
            );
            (Box::new(Threads::new(signal.clone())), Some(warning))
        }
    }
}

#[cfg(test)]
mod tests {
    use rose_scheduler::RequestId;
    use rose_units::DiskOffset;

    use super::*;
    use crate::engine::buffer::{Account, Buffers};
    use crate::engine::io::Action;
    use crate::runtime::device;

    /// Both backends against a plain vector, with buffers scattered over the pool.
    #[test]
    fn backends_agree_with_plain_memory() {
        for threads in [false, true] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut expected = vec![0u8; 4 << 20];
            file.as_file().set_len(expected.len() as u64).unwrap();
            let pool = Pool::new(4 << 20).unwrap();
            let buffers = Buffers::new(Arc::new(pool.clone()));
            let lend = |bytes: usize| buffers.lend(bytes as u64, Account::Jobs).unwrap();
            let device = device::open(file.path()).unwrap();
            let signal = WakeSignal::new().unwrap();
            let (mut backend, _) = choose(&pool, &signal, threads);
            let mut run = |offset: usize, action| {
                backend.push(Operation {
                    id: RequestId(1),
                    connection: device.connection.clone(),
                    offset: DiskOffset(offset as u64),
                    action,
                });
                let mut ended = Vec::new();
                backend.exchange(&mut ended);
                while ended.is_empty() {
                    signal.wait(&*backend, Duration::from_secs(60));
                    backend.exchange(&mut ended);
                }
                ended.remove(0)
            };
            let mut random = fastrand::Rng::with_seed(1);
            let mut obstacles = Vec::from_iter((0..16).map(|_| lend(1)));
            obstacles.retain(|_| random.bool());
            for _ in 0..60 {
                let offset = random.usize(..512) * 4096;
                let stretch = &mut expected[offset..offset + random.usize(1..512) * 4096];
                let mut buffer = lend(stretch.len());
                if random.bool() {
                    random.fill(stretch);
                    buffer.fill_from(stretch);
                    run(offset, Action::Write(Arc::new(buffer))).result.unwrap();
                } else {
                    let ended = run(offset, Action::Read(buffer));
                    ended.result.unwrap();
                    let chunks = &ended.action.buffer().unwrap().chunks;
                    assert!(Vec::from_iter(chunks.iter().map(AsRef::as_ref)).concat() == stretch);
                }
            }
            run(0, Action::Flush).result.unwrap();
            let past_the_end = run((4 << 20) - 4096, Action::Read(lend(8192)));
            assert_eq!(
                past_the_end.result.unwrap_err().kind(),
                io::ErrorKind::UnexpectedEof
            );
        }
    }
}
