//! Finding out from the disks alone which array they are and what its latest catalog is.
//!
//! Nothing here writes. Disks are known by their labels, never by their paths.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rose_layout::DiskId;
use uuid::Uuid;

use super::found_disk::{FoundDisk, Rejection};
use super::host::{Host, join_all};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{LONG_LOOK_TIME, LOOK_TIME, MOST_PATHS_IN_AN_ERROR};
use crate::catalog::Catalog;
use crate::catalog::history::{LogEnd, has_diverged};
use crate::engine::Absence;
use crate::format::label;
use crate::format::record::{CommitId, DiskSet};

/// An array as its disks tell it.
pub struct Survey {
    pub array: Uuid,
    pub catalog: Catalog,
    /// The disk with the latest history.
    pub newest: FoundDisk,
    /// What was found of each disk of the catalog.
    pub disks: BTreeMap<DiskId, Result<FoundDisk, Absence>>,
    /// Whether a disk that looks current could not give its catalog.
    pub needs_checkpoint: bool,
    /// Paths that hold no disk of the array and stand for none that is missing.
    pub strays: Vec<Absence>,
}

impl Survey {
    /// With no `expected` identity, all labels must agree.
    pub async fn of(host: &dyn Host, paths: &[PathBuf], expected: Option<Uuid>) -> Result<Self> {
        host.check_distinct(paths)?;
        // All at once, so that a hung disk holds up no other.
        let findings = join_all(paths.iter().map(|path| look_at(host, path))).await;
        let mut ours: Vec<FoundDisk> = Vec::new();
        let mut strays: Vec<Absence> = Vec::new();
        for (path, finding) in paths.iter().zip(findings) {
            match judge(path, finding, expected, &ours)? {
                Ok(found) => ours.push(found),
                Err(stray) => strays.push(stray),
            }
        }
        if ours.is_empty() {
            return Err(no_disk_found(&strays));
        }
        sort_newest_first(&mut ours);
        let mut survey = Self::from_newest(host, &ours).await?;
        survey.strays = strays;
        for found in ours {
            survey.assign_place(found)?;
        }
        survey.account_for_missing();
        Ok(survey)
    }

    /// An older catalog would name space that has been reused, so only the latest will do. But a
    /// commit that is missing from a disk that it was sent to was never acknowledged.
    async fn from_newest(host: &dyn Host, newest_first: &[FoundDisk]) -> Result<Self> {
        let mut problems: Vec<String> = Vec::new();
        for (rank, disk) in newest_first.iter().enumerate() {
            let read = host.within(LONG_LOOK_TIME, disk.read_catalog(host)).await;
            let catalog = match read.unwrap_or(Err("stopped answering")) {
                Ok(catalog) => catalog,
                Err(problem) => {
                    problems.push(format!("{:?} has {problem}", disk.device.path));
                    continue;
                }
            };
            let own: DiskSet = place_in(&catalog, disk).into_iter().collect();
            let can_be_passed_over = |later: &FoundDisk| {
                later.end.commit == disk.end.commit || !later.end.commit.holders.is_disjoint(&own)
            };
            if newest_first[..rank].iter().all(can_be_passed_over) {
                return Ok(Self {
                    array: disk.label.array,
                    catalog,
                    newest: disk.clone(),
                    disks: BTreeMap::new(),
                    needs_checkpoint: !problems.is_empty(),
                    strays: Vec::new(),
                });
            }
        }
        let problems = problems.join(", ");
        let message = format!("no disk has a whole copy of the latest catalog: {problems}");
        Err(Error::because(Reason::CatalogDamaged, message))
    }

    /// Gives a disk its place in the array.
    fn assign_place(&mut self, found: FoundDisk) -> Result<()> {
        let path = found.device.path.clone();
        let Some(place) = place_in(&self.catalog, &found) else {
            let reason = "it was replaced and is no longer part of the array".to_owned();
            self.strays.push(Absence { path, reason });
            return Ok(());
        };
        let record = &self.catalog.disks[&place];
        if has_diverged(record, &found.end.commit, &self.newest.end.commit) {
            let message = format!(
                "{path:?} and {:?} have diverged: each was changed while the other was away",
                self.newest.device.path
            );
            return Err(Error::because(Reason::Diverged, message).about_path(&path));
        }
        let entry = match found.truncation(record) {
            Some(reason) => Err(Absence { path, reason }),
            None => Ok(found),
        };
        self.disks.insert(place, entry);
        Ok(())
    }

    /// A path that gave nothing most likely is the missing disk that last had its name, or else
    /// some other missing disk.
    fn account_for_missing(&mut self) {
        for (disk, record) in &self.catalog.disks {
            let name = Path::new(&record.path).file_name();
            if !self.disks.contains_key(disk)
                && let Some(index) = self
                    .strays
                    .iter()
                    .position(|it| it.path.file_name() == name)
            {
                self.disks.insert(*disk, Err(self.strays.remove(index)));
            }
        }
        for (disk, record) in &self.catalog.disks {
            if self.disks.contains_key(disk) {
                continue;
            }
            let absence = if self.strays.is_empty() {
                Absence {
                    path: PathBuf::from(&record.path),
                    reason: "it was not among the disks given".to_owned(),
                }
            } else {
                self.strays.remove(0)
            };
            self.disks.insert(*disk, Err(absence));
        }
    }

    /// The disks that are there.
    pub fn found(&self) -> impl Iterator<Item = (DiskId, &FoundDisk)> {
        let disks = self.disks.iter();
        disks.filter_map(|(disk, found)| Some((*disk, found.as_ref().ok()?)))
    }

    /// The end of the log that a disk must have for the next commit to be appended to it.
    pub fn current_end(&self) -> Option<LogEnd> {
        if self.needs_checkpoint {
            None
        } else {
            Some(self.newest.end)
        }
    }
}

/// The place that the catalog has for this disk.
pub fn place_in(catalog: &Catalog, found: &FoundDisk) -> Option<DiskId> {
    let mut disks = catalog.disks.iter();
    let (place, _) = disks.find(|(_, record)| record.member == found.label.member)?;
    Some(*place)
}

async fn look_at(host: &dyn Host, path: &Path) -> Result<FoundDisk, Rejection> {
    let look = host.within(LOOK_TIME, FoundDisk::open(host, path)).await;
    look.unwrap_or_else(|silence| Err(Rejection::Unusable(silence.to_string())))
}

/// Whether what is at `path` joins `ours`, is left out, or keeps the array from being opened.
fn judge(
    path: &Path,
    finding: Result<FoundDisk, Rejection>,
    expected: Option<Uuid>,
    ours: &[FoundDisk],
) -> Result<Result<FoundDisk, Absence>> {
    let array = expected.or(ours.first().map(|first| first.label.array));
    let is_ours = |other: Uuid| array.is_none_or(|array| array == other);
    let reason = match finding {
        Ok(found) if is_ours(found.label.array) => {
            check_not_a_clone(&found, ours)?;
            return Ok(Ok(found));
        }
        Ok(_) if expected.is_some() => "it belongs to another array".to_owned(),
        Ok(_) => {
            let message = format!(
                "{path:?} and {:?} belong to different arrays; name the disks of one only",
                ours[0].device.path
            );
            return Err(Error::new(ErrorKind::Damaged, message).about_path(path));
        }
        Err(Rejection::Newer(what)) => {
            let message = format!(
                "{path:?} {what}, and this release reads version {}; upgrade Rose to open the array",
                label::VERSION
            );
            return Err(Error::new(ErrorKind::NewerFormat, message).about_path(path));
        }
        Err(Rejection::Busy(Some(owner))) if is_ours(owner) => {
            let message = format!(
                "{path:?} is in use by another process; stop the Rose that has this array open"
            );
            return Err(Error::new(ErrorKind::InUse, message).about_path(path));
        }
        Err(Rejection::Busy(_)) => "it is mounted or otherwise in use".to_owned(),
        Err(Rejection::Unusable(why)) => why,
    };
    let path = path.to_owned();
    Ok(Err(Absence { path, reason }))
}

fn check_not_a_clone(found: &FoundDisk, others: &[FoundDisk]) -> Result<()> {
    let Some(twin) = others
        .iter()
        .find(|other| other.label.member == found.label.member)
    else {
        return Ok(());
    };
    let message = format!(
        "{:?} and {:?} carry the same label, so one is a clone of the other",
        found.device.path, twin.device.path
    );
    Err(Error::because(Reason::ClonedDisk, message).about_path(&found.device.path))
}

/// Of two commits of one generation, the one on more disks comes first.
fn sort_newest_first(disks: &mut [FoundDisk]) {
    let commits: Vec<CommitId> = disks.iter().map(|disk| disk.end.commit).collect();
    disks.sort_by_cached_key(|disk| {
        let agreeing = commits.iter().filter(|other| **other == disk.end.commit);
        Reverse((disk.end.commit.generation, agreeing.count()))
    });
}

fn no_disk_found(strays: &[Absence]) -> Error {
    let named = strays.iter().take(MOST_PATHS_IN_AN_ERROR);
    let reasons: Vec<String> = named
        .map(|it| format!("{:?}: {}", it.path, it.reason))
        .collect();
    let reasons = reasons.join("; ");
    let message = format!("the array has failed, as none of its disks was found ({reasons})");
    Error::because(Reason::NoDiskFound, message)
}
