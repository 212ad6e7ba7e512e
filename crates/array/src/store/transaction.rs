//! Changing the catalog.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_units::VolumeOffset;
use tokio::sync::MutexGuard;

use super::Store;
use super::editions::{is_incidental, needs_format_2};
use super::journal::JournalWrite;
use crate::base::drive_name::DriveName;
use crate::base::error::{Error, Reason, Result};
use crate::catalog::history::History;
use crate::catalog::records::{
    Attributes, Change, DiskRecord, Duty, Layout, RebuildPlace, ScrubPlace, Settings, TitleRecord,
    TrashId, VolumeId, VolumeRecord,
};
use crate::catalog::{Catalog, Nonsense, codec};
use crate::format::label::Format;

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
    // The rest need format 2. Their volumes must be in the catalog.
    SetLostBytes(VolumeId, Vec<Range<VolumeOffset>>),
    SetScrubPlace(Option<ScrubPlace>),
    SetRebuildPlace(Option<Arc<RebuildPlace>>),
    SetDriveName(DiskId, DriveName),
    /// A volume that the catalog lacks, although its rows are durable and kept.
    AddKeptVolume(Arc<VolumeRecord>),
    // These are as in `Change`. Nothing checks their names but the caller.
    SetAttributes(String, Arc<Attributes>),
    SetFolder(String, Option<Arc<Attributes>>),
    Rename(String, String),
    Trash {
        name: String,
        id: TrashId,
        removed_unix_s: u64,
    },
    Restore(TrashId, String),
    Purge(TrashId),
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
            Self::SetLostBytes(volume, lost) => Change::LostBytes(volume, lost),
            Self::SetScrubPlace(place) => Change::ScrubPlace(place),
            Self::SetRebuildPlace(place) => Change::RebuildPlace(place),
            Self::SetDriveName(disk, name) => Change::DriveName(disk, name.0),
            Self::AddKeptVolume(volume) => Change::Volume(volume),
            Self::SetAttributes(name, attributes) => Change::Attributes(name, attributes),
            Self::SetFolder(name, attributes) => Change::Folder(name, attributes),
            Self::Rename(from, to) => Change::Rename(from, to),
            Self::Trash {
                name,
                id,
                removed_unix_s,
            } => Change::Trash {
                name,
                id,
                removed_unix_s,
            },
            Self::Restore(id, name) => Change::Restore(id, name),
            Self::Purge(id) => Change::Purge(id),
        }
    }
}

/// The right to commit. The catalog does not change while it is held, but through it.
///
/// All its I/O goes through the engine, and so has a time limit.
pub struct Transaction<'a> {
    pub(super) store: &'a Store,
    pub(super) history: MutexGuard<'a, History>,
    took_effect: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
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
        self.owe_scrub();
        self.rewrite(Vec::new()).await
    }

    /// Makes the next commit record that a disk lacks rows.
    pub fn owe_scrub(&mut self) {
        self.history.owes_scrub = true;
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

    pub(super) async fn write(&mut self, mut changes: Vec<Change>, mut form: Form) -> Result<()> {
        self.took_effect = false;
        self.store.check_not_read_only()?;
        self.add_owed_scrub(&mut changes);
        let mut holders: Option<Vec<DiskId>> = None;
        if self.store.geometry.format >= Format::Two {
            self.add_edition(&mut changes);
            if self.should_checkpoint_first(&changes, form) {
                match self.attempt(Vec::new(), Form::Checkpoint, None).await {
                    // Only a commit that makes an edition may purge the trash.
                    Err(error) if error.reason() == Some(Reason::CatalogFull) => {}
                    written => {
                        holders = Some(written?);
                        form = Form::Cheapest;
                    }
                }
            }
        } else if changes.iter().any(needs_format_2) {
            return Err(refusal("a change that format 1 cannot hold"));
        }
        let mut holders = self.attempt(changes, form, holders).await?;
        self.took_effect = true;
        self.history.owes_scrub = false;
        // Until the disks that failed are on record, one of them could later pass for the latest.
        while self.has_unrecorded_absences(&holders) {
            holders = self
                .attempt(Vec::new(), Form::Cheapest, Some(holders))
                .await?;
        }
        let edition = self.store.catalog().ancestry.latest();
        match edition {
            Some(edition) => {
                JournalWrite::new(self.store, &mut self.history, holders, false)
                    .write_receipts(edition)
                    .await
            }
            None => Ok(()),
        }
    }

    fn add_owed_scrub(&self, changes: &mut Vec<Change>) {
        if !self.history.owes_scrub {
            return;
        }
        let mut settings = self.store.catalog().settings;
        for change in changes.iter() {
            if let Change::Settings(new) = change {
                settings = *new;
            }
        }
        settings.needs_scrub = true;
        changes.push(Change::Settings(settings));
        // The rows that are lacking may lie before the place of an unfinished scrub.
        changes.retain(|change| !matches!(change, Change::ScrubPlace(_)));
        if self.store.catalog().scrub_place.is_some() {
            changes.push(Change::ScrubPlace(None));
        }
        // Or among those that a rebuild has written, and that no scrub would see before its end.
        if self.store.catalog().rebuild_place.is_some() {
            changes.push(Change::RebuildPlace(None));
        }
    }

    fn add_edition(&mut self, changes: &mut Vec<Change>) {
        let catalog = self.store.catalog();
        if !changes.iter().all(|change| is_incidental(change, &catalog)) {
            let edition = self.history.next_edition(self.store.host.random_id());
            changes.insert(0, Change::Edition(edition));
        }
    }

    /// A checkpoint that makes no new edition can be made again from the other half if it is damaged.
    /// So one that is due comes before the changes, unless they bring a disk or would soon need another.
    fn should_checkpoint_first(&mut self, changes: &[Change], form: Form) -> bool {
        if !makes_edition(changes)
            || changes
                .iter()
                .any(|change| matches!(change, Change::Disk(..)))
        {
            return false;
        }
        let body = codec::encode(changes);
        let present = self.present();
        let write = JournalWrite::new(self.store, &mut self.history, present, adds_titles(changes));
        let is_due = form == Form::Checkpoint || !write.can_append(&body);
        is_due && write.could_follow_checkpoint(&body)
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
        let write = JournalWrite::new(store, &mut self.history, disks, adds_titles(&changes));
        let holders = if form == Form::Cheapest && write.can_append(&body) {
            write.append(&body).await?
        } else {
            let mut next = store.catalog().clone();
            for change in changes.iter().cloned() {
                next.apply(change, store.geometry.sector).map_err(refusal)?;
            }
            if makes_edition(&changes) {
                for purge in write.trash_in_the_way(&next).into_iter().map(Change::Purge) {
                    next.apply(purge.clone(), store.geometry.sector)
                        .map_err(refusal)?;
                    changes.push(purge);
                }
            }
            write.checkpoint(&next).await?
        };
        self.history.settle(&holders);
        store.apply(changes).map_err(refusal)?;
        let committed_bytes = &store.committed_bytes;
        committed_bytes.fetch_add(body.len() as u64, Ordering::Relaxed);
        Ok(holders)
    }

    /// A record that could not be replayed would lock everybody out, so the changes are first made
    /// to a catalog of the disks alone. A copy of the whole would make each commit dear.
    fn try_out(&self, changes: &[Change]) -> Result<Catalog, Nonsense> {
        let mut trial = Catalog::of_disks(self.store.catalog().disks.clone());
        for change in changes {
            self.add_volume_for(change, &mut trial)?;
            let needs_the_rest = match change {
                Change::Title(title) => trial.volume(title.volume).is_none(),
                Change::Settings(_)
                | Change::Disk(..)
                | Change::DriveName(..)
                | Change::Volume(_)
                | Change::LostBytes(..)
                | Change::RebuildPlace(_) => false,
                _ => true,
            };
            if !needs_the_rest {
                trial.apply(change.clone(), self.store.geometry.sector)?;
            }
        }
        Ok(trial)
    }

    /// Puts into the trial the volume that a change is about, unless it has it.
    fn add_volume_for(&self, change: &Change, trial: &mut Catalog) -> Result<(), Nonsense> {
        let id = match change {
            Change::LostBytes(id, _) => *id,
            Change::RebuildPlace(Some(place)) => place.volume,
            _ => return Ok(()),
        };
        if trial.volume(id).is_none()
            && let Some(volume) = self.store.catalog().volume(id)
        {
            trial.apply(Change::Volume(volume.clone()), self.store.geometry.sector)?;
        }
        Ok(())
    }
}

fn makes_edition(changes: &[Change]) -> bool {
    matches!(changes.first(), Some(Change::Edition(edition)) if edition.number > 0)
}

/// Longer names and more attributes fill a catalog just as new titles do.
fn adds_titles(changes: &[Change]) -> bool {
    changes.iter().any(|change| {
        matches!(
            change,
            Change::Title(_) | Change::Rename(..) | Change::Restore(..) | Change::Attributes(..)
        )
    })
}

fn refusal(nonsense: Nonsense) -> Error {
    Error::invalid(format!("refused to commit {nonsense}; please report this"))
}
