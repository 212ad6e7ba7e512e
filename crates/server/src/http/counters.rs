//! Connections and responses, counted.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::sync::LockThroughPanic;

/// What the HTTP server knows and the array does not.
pub(crate) struct HttpCounters {
    pub limit: usize,
    places: Arc<Semaphore>,
    pub turned_away: AtomicU64,
    by_status: Mutex<BTreeMap<u16, u64>>,
}

impl HttpCounters {
    pub fn new(connection_limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit: connection_limit,
            places: Arc::new(Semaphore::new(connection_limit)),
            turned_away: AtomicU64::new(0),
            // A series that starts at zero shows its first rise.
            by_status: Mutex::new([200, 206, 404, 500, 503].map(|code| (code, 0)).into()),
        })
    }

    /// Counts a connection as open until the result is dropped, unless the limit is reached.
    pub fn enter(&self) -> Option<OwnedSemaphorePermit> {
        let place = self.places.clone().try_acquire_owned().ok();
        if place.is_none() {
            self.turned_away.fetch_add(1, Ordering::Relaxed);
        }
        place
    }

    pub fn answered(&self, status: u16) {
        *self.by_status.locked().entry(status).or_default() += 1;
    }

    pub fn responses_by_status(&self) -> BTreeMap<u16, u64> {
        self.by_status.locked().clone()
    }

    pub fn open(&self) -> usize {
        self.limit - self.places.available_permits()
    }
}
