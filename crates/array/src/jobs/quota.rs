//! A share of the buffer pool that jobs take turns with.

use std::sync::Arc;

use rose_scheduler::PIECE_BYTES;
use tokio::sync::Semaphore;

use crate::engine::Hold;

/// What it gives is leave to hold that much of the pool, until the last clone is dropped.
pub struct MemoryQuota {
    total_bytes: u64,
    pieces: Arc<Semaphore>,
}

impl MemoryQuota {
    pub fn new(total_bytes: u64) -> Self {
        Self {
            total_bytes,
            pieces: Arc::new(Semaphore::new((total_bytes / PIECE_BYTES) as usize)),
        }
    }

    pub fn total_bytes(&self) -> u64 {
        self.total_bytes
    }

    /// What this many rows of this length take of the pool.
    pub fn bytes_for(rows: usize, row_bytes: u64) -> u64 {
        rows as u64 * row_bytes.next_multiple_of(PIECE_BYTES)
    }

    /// Waits for `bytes`, or for the whole quota if that is less.
    pub async fn take(&self, bytes: u64) -> Hold {
        let permit = self
            .pieces
            .clone()
            .acquire_many_owned(self.pieces_in(bytes));
        Arc::new(permit.await.expect("the semaphore is never closed"))
    }

    /// As [`Self::take`], if it need not wait.
    pub fn try_take(&self, bytes: u64) -> Option<Hold> {
        let permit = self
            .pieces
            .clone()
            .try_acquire_many_owned(self.pieces_in(bytes));
        Some(Arc::new(permit.ok()?))
    }

    fn pieces_in(&self, bytes: u64) -> u32 {
        (bytes.min(self.total_bytes) / PIECE_BYTES) as u32
    }
}
