//! Small tools for sharing between threads.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

/// Locking that outlives a panic in a caller's reader or callback, which leaves our state whole.
pub trait Guarded<T> {
    fn locked(&self) -> MutexGuard<'_, T>;
}

impl<T> Guarded<T> for Mutex<T> {
    fn locked(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A share of the buffer pool that threads take turns with.
#[derive(Debug)]
pub struct Quota {
    pub total_bytes: u64,
    free_bytes: Mutex<u64>,
    returned: Condvar,
}

/// Leave to hold some bytes of the pool, until dropped.
#[derive(Debug)]
pub struct Permit(Arc<Quota>, u64);

impl Quota {
    pub fn new(total_bytes: u64) -> Arc<Self> {
        Arc::new(Self {
            total_bytes,
            free_bytes: Mutex::new(total_bytes),
            returned: Condvar::new(),
        })
    }

    /// Waits for `bytes`, or for the whole quota if that is less.
    pub fn take(self: &Arc<Self>, bytes: u64) -> Permit {
        let bytes = bytes.min(self.total_bytes);
        *self
            .returned
            .wait_while(self.free_bytes.locked(), |free| *free < bytes)
            .unwrap_or_else(PoisonError::into_inner) -= bytes;
        Permit(self.clone(), bytes)
    }

    /// As [`Self::take`], if it need not wait.
    pub fn try_take(self: &Arc<Self>, bytes: u64) -> Option<Permit> {
        let (bytes, mut free) = (bytes.min(self.total_bytes), self.free_bytes.locked());
        *free = free.checked_sub(bytes)?;
        Some(Permit(self.clone(), bytes))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        *self.0.free_bytes.locked() += self.1;
        self.0.returned.notify_all();
    }
}

/// Polls on this thread until there is an answer. Unlike a runtime's own, it may be nested in one.
pub fn block_on<T>(mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> T {
    struct Unpark(std::thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    thread_local!(static WAKER: Waker = Arc::new(Unpark(std::thread::current())).into());
    WAKER.with(|waker| {
        loop {
            if let Poll::Ready(answer) = poll(&mut Context::from_waker(waker)) {
                return answer;
            }
            std::thread::park();
        }
    })
}
