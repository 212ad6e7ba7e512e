//! What the benchmark's thread shares with whoever follows it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rose_array::{Error, explain};

use crate::report::{DeviceReport, Report};

/// How far the work has come.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    /// From 0 to 1.
    pub done: f64,
    /// What is being measured now, in words.
    pub step: String,
    /// What has been measured so far.
    pub report: Report,
}

#[derive(Default)]
pub struct SharedProgress {
    progress: Mutex<Progress>,
    stop: AtomicBool,
}

impl SharedProgress {
    pub fn lock(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads or changes one device's part of the report.
    pub fn with_device<T>(&self, index: usize, access: impl FnOnce(&mut DeviceReport) -> T) -> T {
        access(&mut self.lock().report.devices[index])
    }

    pub fn fail_device(&self, index: usize, error: &Error) {
        self.with_device(index, |report| report.failure = Some(explain(error)));
    }

    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
