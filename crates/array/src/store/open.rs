//! From a survey to a store that is ready for use.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_units::DiskOffset;

use super::found_disk::{FoundDisk, samples};
use super::host::{Host, join_all};
use super::{Store, Survey};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::tuning::LONG_LOOK_TIME;
use crate::catalog::Catalog;
use crate::engine::{Attachment, EngineHandle, Purpose};

impl Store {
    /// Gives the engine the disks that were found, and brings stale ones up to date.
    pub async fn open(engine: EngineHandle, host: Arc<dyn Host>, survey: Survey) -> Result<Self> {
        let mut store = Self::blank(engine, host, survey.array, survey.newest.label.geometry);
        store.occupy(&survey.catalog)?;
        let history = store.history.get_mut();
        history.end = survey.newest.end;
        history.checkpoint_bytes = survey.newest.label.checkpoint_bytes;
        for (disk, found) in survey.found() {
            *history.copy_mut(disk) = found.copy(survey.current_end());
        }
        store.attach_all(&survey).await?;
        store.strays = survey.strays;
        store.catalog = survey.catalog.into();
        store.tell_engine(&store.catalog(), &[]);

        let mut any_lacks_rows = false;
        for (disk, found) in &survey.disks {
            if let Ok(found) = found
                && found.end.commit != survey.newest.end.commit
            {
                any_lacks_rows |= store.lacks_rows(*disk, found).await.unwrap_or(true);
            }
        }
        if store.check_not_failed().is_ok() {
            let mut transaction = store.begin().await;
            // If this fails the titles can still be read, and the next commit tries again.
            let _ = if any_lacks_rows {
                transaction.ask_for_scrub().await
            } else {
                transaction.catch_up().await
            };
        }
        Ok(store)
    }

    /// Whether a disk that was away lacks rows that the catalog places on it. Fails if it hangs.
    pub async fn lacks_rows(&self, disk: DiskId, found: &FoundDisk) -> std::io::Result<bool> {
        let host = &*self.host;
        let sampling = async {
            let own = found.read_catalog(host).await.unwrap_or_default();
            let samples = samples(disk, &own, &self.catalog());
            found.lacks_any(host, &samples).await
        };
        host.within(LONG_LOOK_TIME, sampling).await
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
            self.paths.set(*disk, path.clone());
            let record = survey.catalog.disks[disk].clone();
            self.engine
                .attach(*disk, Attachment { record, device })
                .await?;
        }
        // A process that was killed may have left its last commit in the disks' caches alone.
        let disks = survey.disks.keys();
        join_all(disks.map(|disk| self.engine.flush(*disk, Purpose::Commit))).await;
        Ok(())
    }
}
