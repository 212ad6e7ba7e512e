//! Where each disk is, or was expected.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rose_layout::DiskId;
use rose_status::snapshot::DriveInfo;

use super::{Edit, Store, locate};
use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::locks::Lock;
use crate::base::tuning::LONG_LOOK_TIME;
use crate::engine::Command;
use crate::format::label::Format;

#[derive(Debug, Default)]
pub struct DiskPaths(Mutex<BTreeMap<DiskId, DiskPath>>);

#[derive(Clone, Debug)]
struct DiskPath {
    /// What the disk is called now.
    path: PathBuf,
    /// What the owner gave for this directory. Without that the disk is not looked for: this may be
    /// a copy of the array, and the original's disk may be at the path.
    named: Option<NamedDisk>,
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

    /// By what the disk may be looked for.
    pub fn named(&self, disk: DiskId) -> Option<NamedDisk> {
        self.0.locked().get(&disk)?.named.clone()
    }

    pub fn drive_of(&self, disk: DiskId) -> Option<DriveName> {
        self.named(disk)?.drive
    }

    pub fn all(&self) -> BTreeMap<DiskId, PathBuf> {
        let paths = self.0.locked();
        paths
            .iter()
            .map(|(disk, known)| (*disk, known.path.clone()))
            .collect()
    }

    pub(super) fn set(&self, disk: DiskId, path: PathBuf, named: Option<NamedDisk>) {
        self.0.locked().insert(disk, DiskPath { path, named });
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
    /// Notes where a disk is that joins or returns. A drive that is out, and was called the same,
    /// is called otherwise from now on, so that `replace` cannot mistake one for the other.
    pub fn note_arrival(&self, disk: DiskId, path: &Path, named: NamedDisk) {
        let identity = self.host.identify(path);
        for (other, other_path) in self.paths.all() {
            let Some(other_named) = self.paths.named(other) else {
                continue;
            };
            if other == disk || other_named.drive.is_none() {
                continue;
            }
            if other_named.drive == named.drive {
                // The drive was overwritten to take its own place.
                self.paths.set(other, other_named.stand_in_path(), None);
            } else if other_path == path
                || (identity.is_some() && self.host.identify(&other_path) == identity)
            {
                self.paths
                    .set(other, other_named.stand_in_path(), Some(other_named));
            }
        }
        self.paths.set(disk, path.to_owned(), Some(named));
    }

    /// Gives the engine the serial number by which its events name the disk.
    pub fn tell_serial(&self, disk: DiskId) {
        let name = match self.paths.named(disk) {
            Some(named) => named.drive,
            None => self.recorded_drive(disk),
        };
        let mut drive = Box::new(DriveInfo::default());
        drive.serial = name.and_then(|name| name.serial().map(str::to_owned));
        self.engine.send(Command::DescribeDrive { disk, drive });
    }

    fn recorded_drive(&self, disk: DiskId) -> Option<DriveName> {
        let name = self.catalog().disks.get(&disk)?.drive_name.clone();
        name.map(DriveName)
    }

    /// Notes in the directory the drives of working disks that it knows only by their paths.
    pub(super) async fn learn_drive_names(&self) -> Result<()> {
        let health = self.engine.health();
        let mut unknown = self.paths.all();
        unknown.retain(|disk, _| health.answers(*disk) && self.paths.drive_of(*disk).is_none());
        let paths: Vec<PathBuf> = unknown.values().cloned().collect();
        let names = locate::name_disks(&*self.host, &paths).await;
        let mut has_learnt = false;
        for (disk, named) in unknown.into_keys().zip(names) {
            if named.drive.is_some() {
                self.paths.set(disk, named.path.clone(), Some(named));
                self.tell_serial(disk);
                has_learnt = true;
            }
        }
        if has_learnt {
            self.save_paths().await?;
        }
        Ok(())
    }

    /// Puts the names of the working drives into the catalog, where it has none or others.
    pub async fn record_drive_names(&self) -> Result<()> {
        self.check_not_failed()?;
        let mut transaction = self.begin().await;
        let working = self.catalog().present(&self.engine.health());
        let mut edits = Vec::new();
        for disk in working {
            if let Some(name) = self.paths.drive_of(disk)
                && self.recorded_drive(disk).as_ref() != Some(&name)
            {
                edits.push(Edit::SetDriveName(disk, name));
            }
        }
        if edits.is_empty() || self.geometry.format < Format::Two {
            return Ok(());
        }
        transaction.commit(edits).await
    }

    /// Notes the named disks in the array's directory.
    pub async fn save_paths(&self) -> Result<()> {
        let saving = {
            // Started under the lock, so that the host gets the lists in the order of the changes.
            let paths = self.paths.0.locked();
            let named = paths.values().filter_map(|known| known.named.clone());
            self.host.save_paths(self.array, named.collect())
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
