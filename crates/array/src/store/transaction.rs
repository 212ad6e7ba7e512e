//! Changing the catalog.

use std::sync::Arc;

use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use tokio::sync::MutexGuard;

use super::Store;
use super::found_disk::FoundDisk;
use super::journal::JournalWrite;
use crate::base::error::{Error, Result};
use crate::catalog::history::{History, has_diverged};
use crate::catalog::records::{
    Change, DiskRecord, Duty, Layout, Settings, TitleRecord, VolumeId, VolumeRecord,
};
use crate::catalog::{Catalog, Nonsense, codec};
use crate::engine::{Attachment, Purpose};

/// A change that names no new rows. Those come only with a [`super::StagedCommit`].
///
/// Each is made to the catalog as it was before the commit, so no two may be about one disk.
pub enum Edit {
    Settings(Settings),
    AddDisk(DiskId, Box<DiskRecord>),
    RemoveDisk(DiskId),
    SetDuty(DiskId, Duty),
    SetMeasured(DiskId, DriveModel),
    /// Another layout for a volume of the catalog, in which every block stays as it is.
    SetLayout(Arc<VolumeRecord>, Layout),
    /// One more title in a volume of the catalog.
    AddTitle(Arc<TitleRecord>),
    Retire(String),
    SetDamaged(Vec<VolumeId>),
}

impl Edit {
    pub(super) fn into_change(self, catalog: &Catalog) -> Change {
        match self {
            Self::Settings(settings) => Change::Settings(settings),
            Self::AddDisk(disk, record) => Change::Disk(disk, Some(record)),
            Self::RemoveDisk(disk) => Change::Disk(disk, None),
            Self::SetDuty(disk, duty) => catalog.amend(disk, |record| record.duty = duty),
            Self::SetMeasured(disk, model) => catalog.amend(disk, |record| record.measured = model),
            Self::SetLayout(volume, layout) => Change::Volume(Arc::new(VolumeRecord {
                layout,
                ..(*volume).clone()
            })),
            Self::AddTitle(title) => Change::Title(title),
            Self::Retire(name) => Change::Retire(name),
            Self::SetDamaged(volumes) => Change::Damaged(volumes),
        }
    }
}

/// The right to commit. The catalog does not change while it is held, but through it.
///
/// All its I/O goes through the engine, and so has a time limit.
pub struct Transaction<'a> {
    store: &'a Store,
    history: MutexGuard<'a, History>,
    took_effect: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// A record if that will do.
    Cheapest,
    Checkpoint,
}

impl Store {
    pub async fn begin(&self) -> Transaction<'_> {
        Transaction {
            store: self,
            history: self.history.lock().await,
            took_effect: false,
        }
    }
}

impl Transaction<'_> {
    /// Makes `edits` durable and then visible, all or none.
    pub async fn commit(&mut self, edits: Vec<Edit>) -> Result<()> {
        self.write(self.changes(edits), Form::Cheapest).await
    }

    /// As [`Self::commit`], writing every disk's labels and catalog anew.
    pub async fn rewrite(&mut self, edits: Vec<Edit>) -> Result<()> {
        self.write(self.changes(edits), Form::Checkpoint).await
    }

    pub(super) async fn commit_changes(&mut self, changes: Vec<Change>) -> Result<()> {
        self.write(changes, Form::Cheapest).await
    }

    /// Whether the last commit is in the catalog. That can be so although it failed: the disks that
    /// took it may all fail just afterwards.
    pub fn took_effect(&self) -> bool {
        self.took_effect
    }

    /// Brings up to date the disks that have fallen behind.
    pub async fn catch_up(&mut self) -> Result<()> {
        if self.history.is_any_behind(&self.present()) {
            self.rewrite(Vec::new()).await?;
        }
        Ok(())
    }

    /// As [`Self::catch_up`], and also puts on record which disks are out.
    pub async fn record_absences(&mut self) -> Result<()> {
        let present = self.present();
        if self.history.is_any_behind(&present) || self.has_unrecorded_absences(&present) {
            self.commit(Vec::new()).await?;
        }
        Ok(())
    }

    /// Records that a disk lacks rows, and writes its labels and catalog anew.
    pub async fn ask_for_scrub(&mut self) -> Result<()> {
        let mut settings = self.store.catalog().settings;
        settings.needs_scrub = true;
        self.rewrite(vec![Edit::Settings(settings)]).await
    }

    /// Why `found` cannot be used again as `disk`, if it cannot.
    pub fn objection_to(&self, disk: DiskId, found: &FoundDisk) -> Option<String> {
        if found.label.array != self.store.array {
            return Some("it belongs to another array".to_owned());
        }
        let catalog = self.store.catalog();
        let record = match catalog.disks.get(&disk) {
            Some(record) if record.member == found.label.member => record,
            _ => return Some("another disk of the array is at its path".to_owned()),
        };
        if let Some(truncation) = found.truncation(record) {
            return Some(truncation);
        }
        let own = &found.end.commit;
        let newest = &self.history.end.commit;
        if own.generation > newest.generation || has_diverged(record, own, newest) {
            return Some("it has diverged, being changed while it was away".to_owned());
        }
        None
    }

    /// Gives the engine a disk to which there is no objection. The next commit catches it up.
    pub async fn take_back(&mut self, disk: DiskId, found: FoundDisk) -> Result<()> {
        *self.history.copy_mut(disk) = found.copy(None);
        let attachment = Attachment {
            record: self.store.catalog().disks[&disk].clone(),
            device: Ok(found.device),
        };
        self.store.engine.attach(disk, attachment).await?;
        // The label that was read decides which half is overwritten, so it must be the durable one.
        self.store.engine.flush(disk, Purpose::Commit).await?;
        Ok(())
    }

    fn changes(&self, edits: Vec<Edit>) -> Vec<Change> {
        let catalog = self.store.catalog();
        edits
            .into_iter()
            .map(|edit| edit.into_change(&catalog))
            .collect()
    }

    fn present(&self) -> Vec<DiskId> {
        self.store.catalog().present(&self.store.engine.health())
    }

    fn has_unrecorded_absences(&self, present: &[DiskId]) -> bool {
        !self
            .history
            .absences(&self.store.catalog(), present)
            .is_empty()
    }

    async fn write(&mut self, changes: Vec<Change>, form: Form) -> Result<()> {
        self.took_effect = false;
        let mut holders = self.attempt(changes, form, None).await?;
        self.took_effect = true;
        // Until the disks that failed are on record, one of them could later pass for the latest.
        while self.has_unrecorded_absences(&holders) {
            holders = self
                .attempt(Vec::new(), Form::Cheapest, Some(holders))
                .await?;
        }
        Ok(())
    }

    /// One commit, on the disks that answer or on `only` those. Tells which of them have it.
    async fn attempt(
        &mut self,
        mut changes: Vec<Change>,
        form: Form,
        only: Option<Vec<DiskId>>,
    ) -> Result<Vec<DiskId>> {
        let store = self.store;
        let trial = self.try_out(&changes).map_err(refusal)?;
        let disks = only.unwrap_or_else(|| trial.present(&store.engine.health()));
        changes.extend(self.history.absences(&trial, &disks));

        let body = codec::encode(&changes);
        let adds_titles = changes
            .iter()
            .any(|change| matches!(change, Change::Title(_)));
        let write = JournalWrite::new(store, &mut self.history, disks, adds_titles);
        let holders = if form == Form::Cheapest && write.can_append(&body) {
            write.append(&body).await?
        } else {
            let mut next = store.catalog().clone();
            for change in changes.iter().cloned() {
                next.apply(change, store.geometry.sector).map_err(refusal)?;
            }
            write.checkpoint(&next).await?
        };
        store.apply(changes).map_err(refusal)?;
        Ok(holders)
    }

    /// A record that could not be replayed would lock everybody out, so the changes are first made
    /// to a catalog of the disks alone. A copy of the whole would make each commit dear.
    fn try_out(&self, changes: &[Change]) -> Result<Catalog, Nonsense> {
        let mut trial = Catalog::of_disks(self.store.catalog().disks.clone());
        for change in changes {
            let needs_the_rest = match change {
                Change::Title(title) => trial.volume(title.volume).is_none(),
                Change::Retire(_) => true,
                _ => false,
            };
            if !needs_the_rest {
                trial.apply(change.clone(), self.store.geometry.sector)?;
            }
        }
        Ok(trial)
    }
}

fn refusal(nonsense: Nonsense) -> Error {
    Error::invalid(format!("refused to commit {nonsense}; please report this"))
}
