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
pub struct DiskPaths(Mutex<BTreeMap<DiskId, DiskPath>>);

#[derive(Clone, Debug)]
struct DiskPath {
    path: PathBuf,
    /// Whether the owner gave it for this directory. If not, it is only what the disk is called:
    /// this may be a copy of the array, and the original's disk may be there.
    is_named: bool,
}

impl DiskPaths {
    /// What the disk is called.
    pub fn of(&self, disk: DiskId) -> PathBuf {
        self.0
            .locked()
            .get(&disk)
            .map(|known| known.path.clone())
            .unwrap_or_default()
    }

    /// Where the disk may be opened.
    pub fn named(&self, disk: DiskId) -> Option<PathBuf> {
        let known = self.0.locked().get(&disk)?.clone();
        known.is_named.then_some(known.path)
    }

    pub fn all(&self) -> BTreeMap<DiskId, PathBuf> {
        let paths = self.0.locked();
        paths
            .iter()
            .map(|(disk, known)| (*disk, known.path.clone()))
            .collect()
    }

    pub fn set(&self, disk: DiskId, path: PathBuf) {
        self.0.locked().insert(
            disk,
            DiskPath {
                path,
                is_named: true,
            },
        );
    }

    pub fn set_unnamed(&self, disk: DiskId, path: PathBuf) {
        self.0.locked().insert(
            disk,
            DiskPath {
                path,
                is_named: false,
            },
        );
    }

    pub fn swap(&self, one: DiskId, other: DiskId) {
        let mut paths = self.0.locked();
        if let (Some(first), Some(second)) = (paths.get(&one).cloned(), paths.get(&other).cloned())
        {
            paths.insert(one, second);
            paths.insert(other, first);
        }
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
            let named = paths.values().filter(|known| known.is_named);
            let distinct: BTreeSet<PathBuf> = named.map(|known| known.path.clone()).collect();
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
