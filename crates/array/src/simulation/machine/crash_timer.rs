//! Stopping all disks at once, after a number of writes and flushes.

use std::cell::Cell;

#[derive(Debug, Default)]
pub struct CrashTimer {
    requests_left: Cell<Option<u32>>,
    has_fired: Cell<bool>,
}

impl CrashTimer {
    /// Lets `requests` writes and flushes through, and fires at the next.
    pub fn set(&self, requests: u32) {
        self.requests_left.set(Some(requests));
    }

    /// Keeps it from firing later, and tells whether it has fired.
    pub fn cancel(&self) -> bool {
        self.requests_left.set(None);
        self.has_fired()
    }

    /// Every request fails from now on.
    pub fn fire(&self) {
        self.requests_left.set(None);
        self.has_fired.set(true);
    }

    pub fn reset(&self) {
        self.requests_left.set(None);
        self.has_fired.set(false);
    }

    /// Whether it will fire, or has.
    pub fn is_set(&self) -> bool {
        self.requests_left.get().is_some() || self.has_fired()
    }

    pub fn has_fired(&self) -> bool {
        self.has_fired.get()
    }

    pub(super) fn count_request(&self) {
        match self.requests_left.get() {
            Some(0) => self.fire(),
            Some(left) => self.set(left - 1),
            None => {}
        }
    }
}
