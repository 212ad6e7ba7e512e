//! Small tools for sharing between threads and tasks.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Semaphore;
use tokio::task::{JoinError, spawn_blocking};

/// Locking that goes on after another thread's panic.
pub(crate) trait LockThroughPanic<T> {
    fn locked(&self) -> MutexGuard<'_, T>;
}

impl<T> LockThroughPanic<T> for Mutex<T> {
    fn locked(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits for a future that needs neither sockets nor timers.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime
        .expect("a runtime without drivers opens nothing")
        .block_on(future)
}

/// A bound on the threads that one kind of blocking work takes, so that it cannot starve another.
pub(crate) struct BlockingLimit(Arc<Semaphore>);

impl BlockingLimit {
    pub fn new(threads: usize) -> Self {
        Self(Arc::new(Semaphore::new(threads)))
    }

    /// Work that has begun runs to its end, even if nobody waits for it any more.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, JoinError> {
        let turn = self.0.clone().acquire_owned().await;
        spawn_blocking(move || {
            let _turn = turn;
            work()
        })
        .await
    }
}
