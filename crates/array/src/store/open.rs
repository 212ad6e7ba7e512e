//! From a survey to a store that is ready for use.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{DiskAddress, DiskId};
use rose_status::snapshot::EventKind;
use rose_units::DiskOffset;

use super::descent::edition_at_upgrade;
use super::found_disk::{Access, FoundDisk};
use super::host::{Host, join_all};
use super::transaction::Form;
use super::{Store, Survey};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::tuning::LOG_READ_BYTES;
use crate::catalog::Catalog;
use crate::catalog::records::Change;
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::engine::{Attachment, EngineHandle, News, Purpose};
use crate::format::label::{Format, Geometry};

impl Store {
    /// Gives the engine the disks that were found, and brings stale ones up to date.
    pub async fn open(
        engine: EngineHandle,
        host: Arc<dyn Host>,
        mut survey: Survey,
    ) -> Result<Self> {
        let mut store = Self::blank(engine, host, survey.label.array, survey.label.geometry);
        store.access = survey.access;
        let occupied = store.occupy(&survey.catalog);
        // A salvaged catalog may have removed titles under later ones, which checksums tell apart.
        if survey.damage.is_none() {
            occupied?;
        }
        let history = store.history.get_mut();
        history.end = survey.end;
        history.checkpoint_bytes = survey.label.checkpoint_bytes;
        history.highest_seen = survey.latest_generation;
        for (disk, found) in survey.found() {
            *history.copy_mut(disk) = found.copy(survey.current_end());
            if survey.label.geometry.format == Format::One && found.end.commit != survey.end.commit
            {
                history.superseded.insert(disk, found.latest_generation());
            }
        }
        store.attach_all(&survey).await?;
        store.strays = std::mem::take(&mut survey.strays);
        store.truncated = std::mem::take(&mut survey.truncated);
        store.catalog_damage = survey.damage.take();
        store.catalog = std::mem::take(&mut survey.catalog).into();
        store.tell_engine(&store.catalog(), &[]);
        for disk in survey.disks.keys() {
            store.tell_serial(*disk);
        }
        for problem in &survey.mendable {
            store.engine.log(
                EventKind::Fault,
                format!("{problem}, and another copy was used"),
            );
        }
        if store.access == Access::ReadWrite {
            store.catch_up_with(&survey).await;
        }
        Ok(store)
    }

    async fn catch_up_with(&self, survey: &Survey) {
        // A process that was killed may have left its last commit in the disks' caches alone.
        join_all(
            survey
                .found()
                .map(|(disk, _)| self.engine.flush(disk, Purpose::Commit)),
        )
        .await;
        let mut needs_scrub = false;
        for (disk, found) in survey.found() {
            if found.end.commit != survey.end.commit || found.labels.was_overwritten {
                let Ok(inventory) = self.take_inventory(disk, found).await else {
                    needs_scrub = true;
                    continue;
                };
                needs_scrub |= inventory.needs_scrub;
                // If this fails the blocks stay lost, and the rest can be used.
                let _ = self.put_back(inventory.rescued).await;
            } else if found.has_bad_sector_near_log && !found.has_damaged_log() {
                // If this fails the next opening is slow too, and tries again.
                let _ = self.rewrite_past_log(disk, found).await;
            }
        }
        let mut transaction = self.begin().await;
        if needs_scrub {
            transaction.owe_scrub();
        }
        if self.check_not_failed().is_ok() {
            // If this fails the titles can still be read, and the next commit tries again.
            let _ = transaction.catch_up().await;
            drop(transaction);
            // If this fails the paths still do, and the next opening tries again.
            let _ = self.learn_drive_names().await;
        }
    }

    /// Overwrites what is read ahead past the end of a whole log, so that the drive replaces a bad
    /// sector there. Else every opening would wait for that to fail.
    async fn rewrite_past_log(&self, disk: DiskId, found: &FoundDisk) -> Result<()> {
        let log_bytes = found.end.bytes;
        let bytes = LOG_READ_BYTES.min(self.geometry.half_bytes.saturating_sub(log_bytes));
        if bytes == 0 {
            return Ok(());
        }
        let mut zeros = self.engine.buffer(bytes, Account::Catalog)?;
        zeros.fill_from(&vec![0; bytes as usize]);
        let offset = self.geometry.half_start(found.label().half) + log_bytes;
        let write = Action::Write(Arc::new(zeros));
        let place = DiskAddress { disk, offset };
        let done = self.engine.request(place, write, Purpose::Commit).await?;
        if done.result.is_ok() {
            let words = "had a bad sector beside its catalog, which is rewritten";
            self.engine.log_about(disk, News::Fault, words);
        }
        Ok(())
    }

    /// Writes every disk's labels anew for a later geometry, which places rows and catalog alike.
    pub async fn change_geometry(&mut self, geometry: Geometry) -> Result<()> {
        // First, so that no disk that is there can miss the commit before the first edition.
        self.begin().await.record_absences().await?;
        let mut changes = Vec::new();
        if self.geometry.format == Format::One {
            changes.push(Change::Edition(edition_at_upgrade(
                &self.history.get_mut().end.commit,
            )));
        }
        self.geometry = geometry;
        self.begin().await.write(changes, Form::Checkpoint).await
    }

    /// Works out the free space.
    fn occupy(&self, catalog: &Catalog) -> Result<()> {
        let mut occupancy = self.space.lock();
        let mut used: BTreeMap<DiskId, Vec<Range<DiskOffset>>> = BTreeMap::new();
        for volume in catalog.volumes() {
            occupancy.place(volume.clone());
            for extent in volume.placement.extents() {
                if !extent.disk.is_unplaced() {
                    used.entry(extent.disk).or_default().push(extent.range);
                }
            }
        }
        let mut all_fit = true;
        for (disk, record) in &catalog.disks {
            let used = used.remove(disk).unwrap_or_default();
            all_fit &= occupancy.free.add_disk(*disk, self.rows_area(record), used);
        }
        if all_fit && used.is_empty() {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Damaged,
            "the catalog places rows on top of each other or off the disks; nothing was changed, please report this",
        ))
    }

    async fn attach_all(&self, survey: &Survey) -> Result<()> {
        for (disk, found) in &survey.disks {
            let device = found.clone().map(|found| found.device);
            let path = match &device {
                Ok(device) => &device.path,
                Err(absence) => &absence.path,
            };
            let named = if survey.unnamed.contains(disk) {
                None
            } else {
                survey.named.get(path).cloned()
            };
            self.paths.set(*disk, path.clone(), named);
            let record = survey.catalog.disks[disk].clone();
            self.engine
                .attach(*disk, Attachment { record, device })
                .await?;
        }
        Ok(())
    }
}
