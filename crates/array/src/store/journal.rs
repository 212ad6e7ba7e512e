//! Making one commit durable on every disk.
//!
//! A commit appends a record to each disk's log. When the log has grown long, or a disk has fallen
//! behind, it is a checkpoint instead: the whole catalog goes to each disk's other half, and only
//! when that is durable do the labels point there.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId};
use rose_units::{DiskOffset, Share, Size};

use super::Store;
use crate::base::error::{Error, Reason, Result, is_host_full};
use crate::base::tuning::{
    CATALOG_SHARE_AFTER_PURGE, CATALOG_WRITE_BYTES, CATALOG_WRITES_A_DISK, CHECKPOINT_RESERVE,
    LOG_RESERVE, SHORT_LOG_BYTES,
};
use crate::catalog::history::History;
use crate::catalog::records::TrashId;
use crate::catalog::{Catalog, codec};
use crate::engine::buffer::{Account, Buffer};
use crate::engine::io::Action;
use crate::engine::{Done, Purpose, Reply};
use crate::format::label::Label;
use crate::format::receipt::{self, Receipt};
use crate::format::record::{self, CommitId, Edition, Record};

/// One commit on its way to several disks. A disk that fails a step takes no further part.
pub(super) struct JournalWrite<'a> {
    store: &'a Store,
    history: &'a mut History,
    /// Whether it adds titles, and so must leave room for removing some.
    adds_titles: bool,
    working: Vec<DiskId>,
    pending: VecDeque<(DiskId, Reply<Done>)>,
    last_failure: Option<io::Error>,
}

impl<'a> JournalWrite<'a> {
    pub fn new(
        store: &'a Store,
        history: &'a mut History,
        disks: Vec<DiskId>,
        adds_titles: bool,
    ) -> Self {
        Self {
            store,
            history,
            adds_titles,
            working: disks,
            pending: VecDeque::new(),
            last_failure: None,
        }
    }

    /// Whether a record of `body` will do, rather than a checkpoint.
    pub fn can_append(&self, body: &[u8]) -> bool {
        let record_bytes = record::disk_bytes(body.len() as u64, self.store.geometry.sector);
        let checkpoint_bytes = self.history.checkpoint_bytes;
        let longest_log = checkpoint_bytes + checkpoint_bytes.max(SHORT_LOG_BYTES);
        !self.history.is_any_behind(&self.working)
            && self.history.end.bytes + record_bytes <= longest_log.min(self.room(LOG_RESERVE))
    }

    /// Whether a record of `body` could be appended after a checkpoint as long as the last.
    pub fn could_follow_checkpoint(&self, body: &[u8]) -> bool {
        let record_bytes = record::disk_bytes(body.len() as u64, self.store.geometry.sector);
        record_bytes <= SHORT_LOG_BYTES
            && self.history.checkpoint_bytes + record_bytes <= self.room(CHECKPOINT_RESERVE)
    }

    /// What must go of the trash, so that a checkpoint of `catalog` leaves room for new titles.
    pub fn trash_in_the_way(&self, catalog: &Catalog) -> Vec<TrashId> {
        if catalog.trash().is_empty() {
            return Vec::new();
        }
        let geometry = self.store.geometry;
        let body = codec::encode(&catalog.to_changes());
        let bytes = record::disk_bytes(body.len() as u64, geometry.sector);
        let room = geometry.half_bytes as f64 * CHECKPOINT_RESERVE.rest().0;
        if bytes <= room as u64 {
            return Vec::new();
        }
        catalog.oldest_trash_taking(bytes - (room * CATALOG_SHARE_AFTER_PURGE.0) as u64)
    }

    /// Appends a record, and tells on which disks it is durable.
    pub async fn append(mut self, body: &[u8]) -> Result<Vec<DiskId>> {
        let geometry = self.store.geometry;
        let end = self.history.end;
        let record = Record {
            commit: self.begin_commit(),
            follows: end.commit.stamp,
            body,
        };
        let bytes = record.encode(geometry.sector);
        self.write_to_all(&bytes, |half| geometry.half_start(half) + end.bytes)
            .await?;
        self.flush().await?;
        self.history.end.bytes += bytes.len() as u64;
        self.conclude()
    }

    /// Writes all of `catalog`, and tells on which disks it is durable.
    pub async fn checkpoint(mut self, catalog: &Catalog) -> Result<Vec<DiskId>> {
        let geometry = self.store.geometry;
        let body = codec::encode(&catalog.to_changes());
        let checkpoint_bytes = record::disk_bytes(body.len() as u64, geometry.sector);
        let room = self.room(CHECKPOINT_RESERVE);
        if checkpoint_bytes > room {
            let message = format!(
                "the catalog is full: {} titles do not fit in its {}; remove titles, or make an array of larger disks",
                catalog.titles().len(),
                Size(room)
            );
            return Err(Error::because(Reason::CatalogFull, message));
        }
        let record = Record {
            commit: self.begin_commit(),
            follows: 0,
            body: &body,
        };
        let bytes = record.encode(geometry.sector);
        self.write_to_all(&bytes, |half| geometry.half_start(1 - half))
            .await?;
        self.flush().await?;

        let array = self.store.array;
        let label_of = |disk: DiskId, half: u8| Label {
            array,
            member: catalog.disks[&disk].member,
            geometry,
            half,
            checkpoint: record.commit,
            checkpoint_bytes,
            edition: catalog.ancestry.latest().unwrap_or_default(),
            disk_bytes: catalog.disks[&disk].bytes,
        };
        for disk in self.working.clone() {
            let copy = self.history.copy(disk);
            self.write_labels(disk, &label_of(disk, 1 - copy.half), |number| {
                number != copy.last_label
            })?;
        }
        self.flush().await?;
        for disk in self.working.clone() {
            let copy = self.history.copy_mut(disk);
            copy.half = 1 - copy.half;
            let copy = *copy;
            self.write_labels(disk, &label_of(disk, copy.half), |number| {
                number == copy.last_label
            })?;
        }
        self.flush().await?;
        self.history.end.bytes = checkpoint_bytes;
        self.history.checkpoint_bytes = checkpoint_bytes;
        self.conclude()
    }

    /// Notes that the last commit is complete. The next flush makes that durable, and nothing is lost
    /// if the power fails before.
    pub async fn write_receipts(mut self, edition: Edition) -> Result<()> {
        let receipt = Receipt {
            array: self.store.array,
            generation: self.history.end.commit.generation,
            edition,
        };
        self.write_to_all(&receipt.encode(self.store.geometry.sector), |_| {
            receipt::OFFSET
        })
        .await?;
        self.wait_until_pending(0).await
    }

    /// How much of a half it may fill.
    fn room(&self, reserve: Share) -> u64 {
        let half_bytes = self.store.geometry.half_bytes;
        if self.adds_titles {
            half_bytes - (half_bytes as f64 * reserve.0) as u64
        } else {
            half_bytes
        }
    }

    fn begin_commit(&mut self) -> CommitId {
        let host = &self.store.host;
        self.history
            .begin_commit(&self.working, host.random_id(), host.unix_time())
    }

    /// `start` is told the half that a disk's label points to.
    async fn write_to_all(&mut self, bytes: &[u8], start: impl Fn(u8) -> DiskOffset) -> Result<()> {
        let mut written: u64 = 0;
        for part in bytes.chunks(CATALOG_WRITE_BYTES) {
            let buffer = self.buffer(part)?;
            for disk in self.working.clone() {
                let offset = start(self.history.copy(disk).half) + written;
                self.start(DiskAddress { disk, offset }, Action::Write(buffer.clone()));
            }
            written += part.len() as u64;
            self.wait_until_pending(self.working.len() * CATALOG_WRITES_A_DISK)
                .await?;
        }
        Ok(())
    }

    /// Starts writing the copies whose numbers `is_wanted` picks.
    fn write_labels(
        &mut self,
        disk: DiskId,
        label: &Label,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let mut sector = label.encode();
        sector.resize(label.geometry.sector as usize, 0);
        let sector = self.buffer(&sector)?;
        for (number, offset) in label
            .geometry
            .label_offsets(label.disk_bytes)
            .into_iter()
            .enumerate()
        {
            if is_wanted(number) {
                self.start(DiskAddress { disk, offset }, Action::Write(sector.clone()));
            }
        }
        Ok(())
    }

    /// A flush covers only writes that have ended, so those are waited for first.
    async fn flush(&mut self) -> Result<()> {
        self.wait_until_pending(0).await?;
        for &disk in &self.working {
            let flush = self.store.engine.flush(disk, Purpose::Commit);
            self.pending.push_back((disk, flush));
        }
        self.wait_until_pending(0).await
    }

    fn buffer(&self, bytes: &[u8]) -> Result<Arc<Buffer>> {
        let mut buffer = self
            .store
            .engine
            .buffer(bytes.len() as u64, Account::Catalog)?;
        buffer.fill_from(bytes);
        Ok(Arc::new(buffer))
    }

    fn start(&mut self, at: DiskAddress, action: Action) {
        let request = self.store.engine.request(at, action, Purpose::Commit);
        self.pending.push_back((at.disk, request));
    }

    async fn wait_until_pending(&mut self, most: usize) -> Result<()> {
        while self.pending.len() > most
            && let Some((disk, request)) = self.pending.pop_front()
        {
            if let Err(error) = request.await?.result {
                self.working.retain(|other| *other != disk);
                self.last_failure = Some(error);
            }
        }
        Ok(())
    }

    fn conclude(self) -> Result<Vec<DiskId>> {
        for disk in &self.working {
            self.history.copy_mut(*disk).is_current = true;
        }
        if !self.working.is_empty() {
            return Ok(self.working);
        }
        Err(match self.last_failure {
            Some(error) if is_host_full(&error) => Error::host_full(error),
            Some(error) => {
                let message = format!("no disk took the commit ({error})");
                Error::because(Reason::DiskFailed, message).caused_by(error)
            }
            None => Error::because(
                Reason::DiskFailed,
                "no disk took the commit (none is online)",
            ),
        })
    }
}
