//! Where each disk is, or was expected.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Mutex;

use rose_layout::DiskId;

use super::Store;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::locks::Lock;
use crate::base::tuning::LONG_LOOK_TIME;

#[derive(Debug, Default)]
pub struct DiskPaths(Mutex<BTreeMap<DiskId, PathBuf>>);

impl DiskPaths {
    pub fn of(&self, disk: DiskId) -> PathBuf {
        self.0.locked().get(&disk).cloned().unwrap_or_default()
    }

    pub fn all(&self) -> BTreeMap<DiskId, PathBuf> {
        self.0.locked().clone()
    }

    pub fn set(&self, disk: DiskId, path: PathBuf) {
        self.0.locked().insert(disk, path);
    }

    pub fn remove(&self, disk: DiskId) {
        self.0.locked().remove(&disk);
    }
}

impl Store {
    /// Notes the disks' paths in the array's directory.
    pub async fn save_paths(&self) -> Result<()> {
        let saving = {
            // Started under the lock, so that the host gets the lists in the order of the changes.
            let paths = self.paths.0.locked();
            // A new disk may have the path of the one that it replaces.
            let distinct: BTreeSet<PathBuf> = paths.values().cloned().collect();
            self.host
                .save_paths(self.array, distinct.into_iter().collect())
        };
        self.host
            .within(LONG_LOOK_TIME, saving)
            .await
            .map_err(|silence| {
                let message = format!("cannot write in the array's directory: {silence}");
                Error::new(ErrorKind::Io, message).caused_by(silence)
            })?
    }
}
