//! Moving bytes between pool buffers and devices.

pub mod device;
pub mod pool;
mod ring;
pub mod signature;
mod threads;

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;

use nix::sys::eventfd::{EfdFlags, EventFd};
use rose_scheduler::RequestId;

use self::device::Medium;
use self::pool::{Buffer, Pool};

/// What to do at a device. It owns the buffer until the device is done with it.
#[derive(Debug)]
pub enum Action {
    Read(Buffer),
    Write(Arc<Buffer>),
    /// Makes all writes that have ended durable.
    Flush,
}

impl Action {
    pub fn buffer(&self) -> Option<&Buffer> {
        match self {
            Self::Read(buffer) => Some(buffer),
            Self::Write(buffer) => Some(buffer),
            Self::Flush => None,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.buffer().map_or(0, |buffer| buffer.len() as u64)
    }
}

pub struct Operation {
    pub id: RequestId,
    pub medium: Arc<dyn Medium>,
    pub offset: u64,
    pub action: Action,
}

impl Operation {
    /// Carries it out on this thread.
    fn perform(mut self) -> Completion {
        let result = match &mut self.action {
            Action::Read(buffer) => self.medium.read_at(
                &mut buffer
                    .chunks_mut()
                    .map(io::IoSliceMut::new)
                    .collect::<Vec<_>>(),
                self.offset,
            ),
            Action::Write(buffer) => self.medium.write_at(
                &mut buffer.chunks().map(io::IoSlice::new).collect::<Vec<_>>(),
                self.offset,
            ),
            Action::Flush => self.medium.flush(),
        };
        self.complete(result)
    }

    fn complete(self, result: io::Result<()>) -> Completion {
        Completion {
            id: self.id,
            action: self.action,
            result,
        }
    }
}

pub struct Completion {
    pub id: RequestId,
    pub action: Action,
    pub result: io::Result<()>,
}

/// Carries out operations without blocking the caller.
pub trait Backend {
    fn push(&mut self, operation: Operation);
    /// Sends what was pushed in one batch, and collects what has ended.
    fn exchange(&mut self, ended: &mut Vec<Completion>);
    /// Readable when something has ended, unless the backend rings the [`Bell`].
    fn readiness(&self) -> Option<BorrowedFd<'_>>;
    /// Its name, for `status`.
    fn describe(&self) -> String;
}

/// Wakes the engine's thread.
#[derive(Debug)]
pub struct Bell(pub EventFd);

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self(EventFd::from_flags(
            EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC,
        )?))
    }

    pub fn ring(&self) {
        // The only failure is a full counter, which wakes the reader as well.
        let _ = self.0.write(1);
    }
}

/// io_uring unless `threads` are asked for or it is not to be had, with the reason in that case.
pub fn backend(
    pool: &Arc<Pool>,
    bell: &Arc<Bell>,
    threads: bool,
) -> (Box<dyn Backend>, Option<String>) {
    let fallback = || Box::new(threads::Threads::new(bell.clone()));
    if threads {
        return (fallback(), None);
    }
    match ring::Ring::new(pool.clone()) {
        Ok(ring) => (Box::new(ring), None),
        Err(error) => (
            fallback(),
            Some(format!(
                "io_uring is not available ({error}), so threads do the I/O; allow it in the container's seccomp profile or kernel.io_uring_disabled to save CPU"
            )),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::device::Device;
    use super::pool::Account;
    use super::*;

    /// Both backends against a plain vector, with buffers scattered over the pool.
    #[test]
    fn backends_agree_with_plain_memory() {
        for threads in [false, true] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut expected = vec![0u8; 4 << 20];
            file.as_file().set_len(expected.len() as u64).unwrap();
            let (pool, device) = (
                Pool::new(4 << 20).unwrap(),
                Device::open(file.path()).unwrap(),
            );
            let (mut backend, _) = backend(&pool, &Arc::new(Bell::new().unwrap()), threads);
            let mut run = |offset: usize, action| {
                backend.push(Operation {
                    id: RequestId(1),
                    medium: device.medium.clone(),
                    offset: offset as u64,
                    action,
                });
                let mut ended = Vec::new();
                while ended.is_empty() {
                    backend.exchange(&mut ended);
                    std::thread::yield_now();
                }
                ended.remove(0)
            };
            let mut random = fastrand::Rng::with_seed(1);
            let mut obstacles: Vec<Buffer> = (0..16)
                .map(|_| pool.buffer(1, Account::Work).unwrap())
                .collect();
            obstacles.retain(|_| random.bool());
            for _ in 0..60 {
                let (offset, length) = (random.usize(..512) * 4096, random.usize(1..512) * 4096);
                let mut buffer = pool.buffer(length as u64, Account::Work).unwrap();
                if random.bool() {
                    random.fill(&mut expected[offset..offset + length]);
                    buffer.fill_from(&expected[offset..offset + length]);
                    run(offset, Action::Write(Arc::new(buffer))).result.unwrap();
                } else {
                    let ended = run(offset, Action::Read(buffer));
                    ended.result.unwrap();
                    assert!(
                        ended.action.buffer().unwrap().to_vec()
                            == expected[offset..offset + length]
                    );
                }
            }
            run(0, Action::Flush).result.unwrap();
            let past_the_end = run(
                (4 << 20) - 4096,
                Action::Read(pool.buffer(8192, Account::Work).unwrap()),
            );
            assert_eq!(
                past_the_end.result.unwrap_err().kind(),
                io::ErrorKind::UnexpectedEof
            );
        }
    }
}
