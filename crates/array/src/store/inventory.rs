//! What a disk that was away lacks, and what it has that the array has lost meanwhile.

use std::io;

use rose_layout::DiskId;

use super::Store;
use super::found_disk::FoundDisk;
use super::replay::Replay;
use super::rescue::RescuedBlock;
use super::samples::samples;
use crate::base::tuning::LONG_LOOK_TIME;
use crate::catalog::Catalog;

pub struct Inventory {
    /// Whether it may lack rows that the catalog places on it, or brings blocks back.
    pub needs_scrub: bool,
    pub rescued: Vec<RescuedBlock>,
}

impl Store {
    /// It must be taken before the disk is used again. Fails if the disk hangs.
    pub async fn take_inventory(&self, disk: DiskId, found: &FoundDisk) -> io::Result<Inventory> {
        let host = &*self.host;
        let comparison = async {
            let own = Replay::of(host, found, &[]).await.unwrap_or_default();
            let lacks_rows = self.lacks_rows(disk, found, &own.catalog).await;
            (own.catalog, lacks_rows)
        };
        let (own, lacks_rows) = host.within(LONG_LOOK_TIME, comparison).await?;
        let rescued = self.find_lost_blocks(disk, found, &own).await;
        Ok(Inventory {
            needs_scrub: lacks_rows || !rescued.is_empty(),
            rescued,
        })
    }

    /// `own` is the catalog on the disk.
    async fn lacks_rows(&self, disk: DiskId, found: &FoundDisk, own: &Catalog) -> bool {
        if found.labels.was_overwritten {
            return self.used_bytes(disk) > 0 || self.catalog().has_rebuild_place_on(disk);
        }
        let samples = samples(disk, own, &self.catalog());
        for sample in samples {
            if !sample.is_on(&*self.host, &found.device).await {
                return true;
            }
        }
        false
    }
}
