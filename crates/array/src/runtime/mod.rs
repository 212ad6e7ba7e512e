//! What drives the floors below: devices, the pool, io_uring or threads, and real time.
//!
//! It holds no policy. The simulator is a second [`Runtime`].

pub mod backend;
pub mod content;
pub mod descriptors;
pub mod device;
pub mod directory;
mod engine_thread;
mod images;
pub mod pool;
mod ring;
pub mod signature;
pub mod smartctl;
pub mod sysfs;
mod system;
mod threads;

use std::pin::{Pin, pin};

pub use self::system::System;
use crate::base::error::Result;
use crate::engine::{EngineHandle, EngineSettings};
use crate::store::host::{Host, Pending};

pub trait Runtime: Host {
    /// Starts an engine without disks.
    fn start_engine(&self, settings: EngineSettings) -> Result<RunningEngine>;

    /// Runs the future that `start` makes, beside the caller.
    fn spawn(&self, start: Box<dyn FnOnce() -> Pending<()> + Send>) -> Result<Task>;

    /// Returns when `work` has ended.
    fn wait_for(&self, work: Pin<&mut dyn Future<Output = ()>>);
}

impl dyn Runtime {
    /// Runs `work` to its end for a caller who is not async.
    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        let mut output: Option<T> = None;
        self.wait_for(pin!(async {
            output = Some(work.await);
        }));
        output.expect("the work has ended")
    }
}

/// Work that runs beside the caller. Dropping it waits for its end.
pub struct Task {
    join: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Task {
    pub fn joined_by(join: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self {
            join: Some(Box::new(join)),
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if let Some(join) = self.join.take() {
            join();
        }
    }
}

/// Dropping it stops the engine, and waits until that has let go of its disks.
pub struct RunningEngine {
    pub handle: EngineHandle,
    /// How it does I/O, for a snapshot.
    pub io_mode: String,
    /// Why that is not as well as it could be.
    pub warning: Option<String>,
    pub _task: Task,
}

impl Drop for RunningEngine {
    fn drop(&mut self) {
        self.handle.send(crate::engine::Command::Stop);
    }
}
