//! The one way in which rows become part of the array: write, flush, check the disks, record.
//!
//! The types keep that order. Rows are written through a [`StagedCommit`]. Only flushing it gives a
//! [`Flushed`], and only that can commit a [`Draft`], which it does after checking the disks. What
//! is dropped on the way gives its space back once its writes have ended.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId};

use super::draft::{Draft, WriteAccess};
use super::{Edit, Store, Transaction};
use crate::base::error::{Error, Reason, Result, is_host_full};
use crate::base::tuning::MOST_PENDING_WRITES;
use crate::catalog::health::Health;
use crate::catalog::records::{Change, VolumeRecord};
use crate::engine::buffer::Buffer;
use crate::engine::io::Action;
use crate::engine::{Command, Done, Hold, Purpose, Reply};

pub struct StagedCommit {
    store: Arc<Store>,
    purpose: Purpose,
    /// From before the first write.
    health: Arc<Health>,
    largest_request: u64,
    pending: VecDeque<Reply<Done>>,
    unflushed: BTreeSet<DiskId>,
    /// Why some write was lost although its disk is sound.
    failure: Option<Error>,
}

/// What a commit does about a disk that failed since the writing began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfDiskFailed {
    /// It goes ahead if parity covers the new volumes' rows on that disk.
    LeaveToParity,
    Refuse,
}

/// All that was written is durable, and no other commit can come between now and this one.
pub struct Flushed<'a> {
    staged: &'a StagedCommit,
    transaction: Transaction<'a>,
    /// From after the last flush.
    health: Arc<Health>,
}

impl StagedCommit {
    /// For rows in new space.
    pub async fn begin(store: &Arc<Store>, purpose: Purpose) -> Result<Self> {
        store.check_not_failed()?;
        Self::begin_moves(store, purpose).await
    }

    /// For moving rows off a disk, which an owner may need just when the array has failed.
    pub async fn begin_moves(store: &Arc<Store>, purpose: Purpose) -> Result<Self> {
        let staged = Self::begin_repairs(store, purpose).await?;
        // A disk that is away may hold a commit that was never acknowledged, and must not bring it
        // back once the space that it names has been reused.
        store.begin().await.record_absences().await?;
        Ok(staged)
    }

    /// For putting back blocks where they were, which is safe even on an array that has failed.
    pub async fn begin_repairs(store: &Arc<Store>, purpose: Purpose) -> Result<Self> {
        store.check_not_read_only()?;
        let engine = &store.engine;
        // The space of a job that was stopped a moment ago may be needed.
        engine.ask(Command::AwaitAbandoned).await?;
        let health = engine.health();
        let disks = store.catalog().present(&health);
        let largest_request = engine
            .ask(|reply| Command::LargestRequest { disks, reply })
            .await?;
        Ok(Self {
            store: store.clone(),
            purpose,
            health,
            largest_request,
            pending: VecDeque::new(),
            unflushed: BTreeSet::new(),
            failure: None,
        })
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.store
    }

    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// The most that one request should transfer, so that it holds up no viewer.
    pub fn largest_request(&self) -> u64 {
        self.largest_request
    }

    /// Whether the disk has answered without a break since the writing began.
    pub fn is_steady(&self, disk: DiskId) -> bool {
        self.store
            .engine
            .health()
            .is_steady_since(&self.health, disk)
    }

    /// Whether the disk answered when the writing began.
    pub fn was_present(&self, disk: DiskId) -> bool {
        self.health.answers(disk)
    }

    /// Starts a write, which keeps `memory` until it ends. A disk that fails is no error here: the
    /// commit finds that out.
    pub async fn write(
        &mut self,
        access: &WriteAccess,
        mut at: DiskAddress,
        buffer: Buffer,
        memory: &Hold,
    ) -> Result<()> {
        if at.disk.is_unplaced() {
            return Ok(());
        }
        self.unflushed.insert(at.disk);
        for part in buffer.split(self.largest_request) {
            let bytes = part.disk_bytes();
            let action = Action::Write(Arc::new(part));
            let mut holds = access.0.clone();
            holds.push(memory.clone());
            let write = self
                .store
                .engine
                .request_holding(at, action, self.purpose, holds);
            self.pending.push_back(write);
            at = at + bytes;
        }
        self.wait_until_pending(MOST_PENDING_WRITES).await
    }

    pub async fn finish_writes(&mut self) -> Result<()> {
        self.wait_until_pending(0).await
    }

    /// Waits for all writes and forgets their failures, when the draft that they were for is given up.
    pub async fn discard_writes(&mut self) {
        while let Some(write) = self.pending.pop_front() {
            let _ = write.await;
        }
        self.failure = None;
    }

    /// Makes all writes durable. A flush covers only writes that have ended, so those come first.
    pub async fn flush(&mut self) -> Result<Flushed<'_>> {
        self.finish_writes().await?;
        for disk in std::mem::take(&mut self.unflushed) {
            self.pending
                .push_back(self.store.engine.flush(disk, self.purpose));
        }
        self.finish_writes().await?;
        let transaction = self.store.begin().await;
        Ok(Flushed {
            staged: self,
            transaction,
            health: self.store.engine.health(),
        })
    }

    async fn wait_until_pending(&mut self, most: usize) -> Result<()> {
        while self.pending.len() > most
            && let Some(request) = self.pending.pop_front()
        {
            if let Err(error) = request.await?.result
                && is_host_full(&error)
            {
                self.failure = Some(Error::host_full(error));
            }
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl Flushed<'_> {
    /// Whether all that was written to the disk is on it.
    pub fn is_steady(&self, disk: DiskId) -> bool {
        self.health.is_steady_since(&self.staged.health, disk)
    }

    /// Commits the drafts and the edits, all or none.
    pub async fn commit(
        mut self,
        mut drafts: Vec<Draft>,
        edits: Vec<Edit>,
        if_disk_failed: IfDiskFailed,
    ) -> Result<()> {
        for draft in &mut drafts {
            match if_disk_failed {
                IfDiskFailed::LeaveToParity => self.leave_failed_disks_to_parity(draft)?,
                IfDiskFailed::Refuse => self.refuse_failed_disks(draft)?,
            }
        }
        let (changes, retired) = self.changes(&drafts, edits);
        let outcome = self.transaction.commit_changes(changes).await;
        if self.transaction.took_effect() {
            self.staged.store.move_retired(retired);
            for draft in drafts {
                draft.keep();
            }
        }
        outcome
    }

    /// Puts the bands of each draft at the end of the kept volume with its id, and adds no title.
    /// That takes a commit only if the catalog has one of those volumes.
    pub async fn add_bands(mut self, mut drafts: Vec<Draft>) -> Result<()> {
        let store = &self.staged.store;
        let mut changes: Vec<Change> = Vec::new();
        let mut retired: Vec<Arc<VolumeRecord>> = Vec::new();
        for draft in &mut drafts {
            self.leave_failed_disks_to_parity(draft)?;
            let added = draft.volume();
            let present = store.space.hold(added.id).expect("a kept volume stays");
            let mut volume = (*present.record).clone();
            let bands = &mut volume.placement.bands;
            bands.extend_from_slice(&added.placement.bands);
            if store.catalog().volume(volume.id).is_some() {
                changes.push(Change::Volume(Arc::new(volume)));
            } else {
                retired.push(Arc::new(volume));
            }
        }
        let mut outcome = Ok(());
        if !changes.is_empty() {
            outcome = self.transaction.commit_changes(changes).await;
            if !self.transaction.took_effect() {
                return outcome;
            }
        }
        store.move_retired(retired);
        for draft in drafts {
            draft.keep();
        }
        outcome
    }

    /// Commits the edits, writing every disk's labels and catalog anew.
    pub async fn rewrite(mut self, edits: Vec<Edit>) -> Result<()> {
        self.transaction.rewrite(edits).await
    }

    /// The changes to commit, and the moved volumes that the catalog no longer has.
    fn changes(&self, drafts: &[Draft], edits: Vec<Edit>) -> (Vec<Change>, Vec<Arc<VolumeRecord>>) {
        let catalog = self.staged.store.catalog();
        let mut moves: Vec<Change> = Vec::new();
        let mut additions: Vec<Change> = Vec::new();
        let mut retired: Vec<Arc<VolumeRecord>> = Vec::new();
        for draft in drafts {
            let volume = Arc::new(self.with_later_bands(draft));
            if draft.before().is_none() {
                additions.push(Change::Volume(volume));
            } else if catalog.volume(volume.id).is_some() {
                moves.push(Change::Volume(volume));
            } else {
                retired.push(volume);
            }
            additions.extend(draft.titles.iter().cloned().map(Change::Title));
        }
        // An edit may retire a volume that has moved, and free a name for a new title.
        let mut changes = moves;
        changes.extend(edits.into_iter().map(|edit| edit.into_change(&catalog)));
        changes.append(&mut additions);
        (changes, retired)
    }

    /// Whether a disk answers that did not when the work began, and so was not read.
    pub fn has_returned(&self, disk: DiskId) -> bool {
        self.health.answers(disk) && !self.staged.health.answers(disk)
    }

    /// The draft's volume, with any bands that a file has added since the draft was made.
    fn with_later_bands(&self, draft: &Draft) -> VolumeRecord {
        let mut volume = draft.volume().clone();
        if let Some(before) = draft.before()
            && let Some(present) = self.staged.store.space.hold(volume.id)
        {
            let known = before.record.placement.bands.len();
            let later = present.record.placement.bands.iter().skip(known);
            volume.placement.bands.extend(later.cloned());
        }
        volume
    }

    fn leave_failed_disks_to_parity(&self, draft: &mut Draft) -> Result<()> {
        let catalog = self.staged.store.catalog();
        // A member may have been replaced meanwhile.
        if draft.unplace_lanes(|disk| self.is_steady(disk) && catalog.is_in_service(disk)) {
            return Ok(());
        }
        let name = draft.titles.first().map_or("", |title| &title.name);
        let message = format!("more disks failed while {name:?} was loading than parity covers");
        Err(Error::because(Reason::DiskFailed, message).about_title(name))
    }

    fn refuse_failed_disks(&self, draft: &Draft) -> Result<()> {
        let extents = draft.extents_to_write();
        let Some(extent) = extents.iter().find(|extent| !self.is_steady(extent.disk)) else {
            return Ok(());
        };
        let path = self.staged.store.paths.of(extent.disk);
        let message = if self.staged.purpose == Purpose::Rebuild {
            format!("{path:?} failed while it was being rebuilt onto, so another spare is needed")
        } else {
            format!("{path:?} failed while it was being written to, so nothing was added")
        };
        Err(Error::because(Reason::DiskFailed, message).about_path(&path))
    }
}
