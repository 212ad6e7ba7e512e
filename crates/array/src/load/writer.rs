//! Writes of rows that are under way, with the memory that they hold.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::sync::Arc;

use rose_layout::{DiskId, Lane};

use crate::engine::{Batch, Link, Purpose};
use crate::io::Action;
use crate::io::pool::Buffer;
use crate::sync::{Permit, Quota};
use crate::{Error, Result};

/// Keeps the disks' queues short when rows are tiny.
const MOST_PENDING: usize = 128;

/// Disks that fail are not an error here: [`crate::engine::Health`] tells of them afterwards.
/// Dropping it waits for the writes, so it must be dropped before their space is.
pub struct RowWriter {
    batch: Batch,
    largest_request: u64,
    /// By the tag of each write.
    permits: HashMap<u64, Arc<Permit>>,
    unflushed: BTreeSet<DiskId>,
    host_is_full: bool,
}

impl RowWriter {
    /// For writes to any of `disks`.
    pub fn new(link: &Link, purpose: Purpose, disks: Vec<DiskId>) -> Result<Self> {
        let largest_request = link.largest_request(disks)?;
        Ok(Self {
            batch: link.batch(purpose),
            largest_request,
            permits: HashMap::new(),
            unflushed: BTreeSet::new(),
            host_is_full: false,
        })
    }

    /// Takes memory from `quota`, waiting for its own writes before it waits for anyone else's.
    pub fn permit(&mut self, quota: &Arc<Quota>, bytes: u64) -> Result<Arc<Permit>> {
        while self.batch.pending() > 0 {
            if let Some(permit) = quota
                .try_take(bytes)
                .filter(|_| self.batch.pending() < MOST_PENDING)
            {
                return Ok(Arc::new(permit));
            }
            self.reap()?;
        }
        Ok(Arc::new(quota.take(bytes)))
    }

    pub fn write(&mut self, place: Lane, buffer: Buffer, permit: &Arc<Permit>) {
        if place.disk.is_nowhere() {
            return;
        }
        let mut offset = place.offset;
        for part in buffer.split(self.largest_request) {
            let bytes = part.len() as u64;
            self.permits.insert(
                self.batch
                    .start(place.disk, offset, Action::Write(Arc::new(part))),
                permit.clone(),
            );
            offset += bytes;
        }
        self.unflushed.insert(place.disk);
    }

    /// Waits for one write, and tells whether there was one.
    pub fn reap(&mut self) -> Result<bool> {
        if self.batch.pending() == 0 {
            return Ok(false);
        }
        let done = self.batch.next()?;
        self.permits.remove(&done.tag);
        self.host_is_full |= done.result.is_err_and(|error| {
            matches!(
                error.kind(),
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
            )
        });
        if self.host_is_full {
            Err(Error::host_full())
        } else {
            Ok(true)
        }
    }

    /// Waits for all writes.
    pub fn drain(&mut self) -> Result<()> {
        while self.reap()? {}
        if self.host_is_full {
            Err(Error::host_full())
        } else {
            Ok(())
        }
    }

    /// Makes all writes durable.
    pub fn flush(&mut self) -> Result<()> {
        self.drain()?;
        for disk in std::mem::take(&mut self.unflushed) {
            self.batch.start(disk, 0, Action::Flush);
        }
        self.drain()
    }

    /// Waits for all writes and forgets their failures, when what they were for is given up.
    pub fn abandon(&mut self) {
        while self.batch.pending() > 0 && self.batch.next().is_ok() {}
        self.permits.clear();
        self.host_is_full = false;
    }
}
