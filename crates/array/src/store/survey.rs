//! Finding out from the disks alone which array they are and what its latest catalog is.
//!
//! Nothing here writes. Disks are known by their labels or their rows, never by their paths.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rose_layout::DiskId;
use uuid::Uuid;

use super::election::{self, Choice};
use super::found_disk::{Access, FoundDisk, Rejection};
use super::host::{Host, join_all};
use super::locate::{Located, locate_all};
use super::samples::samples;
use crate::base::drive_name::NamedDisk;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{LONG_LOOK_TIME, LOOK_TIME, MOST_PATHS_IN_AN_ERROR};
use crate::catalog::Catalog;
use crate::catalog::history::LogEnd;
use crate::catalog::records::{DiskRecord, Duty};
use crate::engine::Absence;
use crate::engine::io::Device;
use crate::format::label::{Format, Label};

/// An array as its disks tell it.
pub struct Survey {
    pub access: Access,
    pub catalog: Catalog,
    /// The label of a disk that has this catalog.
    pub label: Label,
    pub end: LogEnd,
    /// The highest generation that any disk has had.
    pub latest_generation: u64,
    /// What was found of each disk of the catalog.
    pub disks: BTreeMap<DiskId, Result<FoundDisk, Absence>>,
    /// What the owner gave, by what each disk is called now.
    pub named: BTreeMap<PathBuf, NamedDisk>,
    /// The disks for which no path was given.
    pub unnamed: Vec<DiskId>,
    /// Damage to copies of the catalog, which a checkpoint mends.
    pub mendable: Vec<String>,
    /// If the catalog is only what could be salvaged, what is wrong with it.
    pub damage: Option<String>,
    /// Paths that hold no disk of the array and stand for none that is missing.
    pub strays: Vec<Absence>,
    /// The disks that are read as far as they go.
    pub truncated: Vec<Absence>,
    /// Whether a path was left out because it can be read and not written.
    pub is_any_write_protected: bool,
}

/// What is at the paths that were given.
#[derive(Default)]
struct Findings {
    ours: Vec<FoundDisk>,
    strays: Vec<Absence>,
    /// Those of the strays that have no label.
    unlabelled: Vec<Device>,
    is_any_write_protected: bool,
}

impl Survey {
    /// With no `expected` identity, all labels must agree.
    pub async fn of(
        host: &dyn Host,
        named: &[NamedDisk],
        expected: Option<Uuid>,
        access: Access,
    ) -> Result<Self> {
        let located = locate_all(host, named).await;
        let present = located.iter().filter(|disk| disk.absence.is_none());
        host.check_distinct(&Vec::from_iter(present.map(|disk| disk.path.clone())))?;
        // All at once, so that a hung disk holds up no other.
        let looks = join_all(located.iter().map(|disk| look_at(host, disk, access))).await;
        let mut findings = Findings::default();
        for (disk, look) in located.iter().zip(looks) {
            findings.add(&disk.path, look, expected)?;
        }
        if findings.ours.is_empty() {
            return Err(findings.no_disk_found());
        }
        let Choice {
            disk,
            replay,
            mendable,
            damage,
        } = election::choose(host, &mut findings.ours, access).await?;
        let generations = findings.ours.iter().map(FoundDisk::latest_generation);
        let mut survey = Self {
            access,
            catalog: replay.catalog,
            label: *disk.label(),
            end: replay.end,
            latest_generation: generations.max().unwrap_or(0),
            disks: BTreeMap::new(),
            named: BTreeMap::from_iter(located.into_iter().map(|disk| (disk.path, disk.named))),
            unnamed: Vec::new(),
            mendable,
            damage,
            strays: findings.strays,
            truncated: Vec::new(),
            is_any_write_protected: findings.is_any_write_protected,
        };
        for found in &findings.ours {
            survey.assign_place(found.clone());
        }
        for device in findings.unlabelled {
            // One that hangs stays a stray.
            let _ = host
                .within(LONG_LOOK_TIME, survey.recognise_by_rows(host, device))
                .await;
        }
        survey.account_for_missing();
        if access == Access::ReadOnly {
            survey.use_truncated_if_needed(findings.ours);
        }
        Ok(survey)
    }

    /// Gives a disk its place in the array.
    fn assign_place(&mut self, found: FoundDisk) {
        let path = found.device.path.clone();
        let Some(place) = place_in(&self.catalog, &found) else {
            let reason = "it was replaced and is no longer part of the array".to_owned();
            return self.strays.push(Absence { path, reason });
        };
        let entry = match found.truncation(&self.catalog.disks[&place]) {
            Some(reason) => Err(Absence { path, reason }),
            None => Ok(found),
        };
        self.disks.insert(place, entry);
    }

    /// Past parity, what is left on a truncated disk is better than nothing.
    fn use_truncated_if_needed(&mut self, all: Vec<FoundDisk>) {
        let missing = self.disks.iter().filter(|(disk, found)| {
            found.is_err() && self.catalog.duty_of(**disk) != Some(Duty::Spare)
        });
        if missing.count() <= self.catalog.settings.parity.into() {
            return;
        }
        for found in all {
            if let Some(place) = place_in(&self.catalog, &found)
                && let Some(Err(absence)) = self.disks.insert(place, Ok(found))
            {
                self.truncated.push(absence);
            }
        }
    }

    /// A block's checksum covers its volume and its row, so only one member has it at its place.
    async fn recognise_by_rows(&mut self, host: &dyn Host, device: Device) {
        let mut member: Option<Uuid> = None;
        'disks: for (disk, record) in &self.catalog.disks {
            if self.disks.contains_key(disk) || device.sector > self.label.geometry.sector {
                continue;
            }
            for sample in samples(*disk, &Catalog::default(), &self.catalog) {
                if sample.is_on(host, &device).await {
                    member = Some(record.member);
                    break 'disks;
                }
            }
        }
        if let Some(member) = member {
            self.strays.retain(|stray| stray.path != device.path);
            self.assign_place(FoundDisk::known_by_its_rows(device, self.label, member));
        }
    }

    /// Takes each path that gave nothing for the missing disk that it `resembles`.
    fn match_strays(&mut self, resembles: fn(&NamedDisk, &DiskRecord) -> bool) {
        for (disk, record) in &self.catalog.disks {
            let is_it = |stray: &Absence| resembles(&self.named[&stray.path], record);
            if !self.disks.contains_key(disk)
                && let Some(index) = self.strays.iter().position(is_it)
            {
                self.disks.insert(*disk, Err(self.strays.remove(index)));
            }
        }
    }

    /// A path that gave nothing most likely is the missing disk that last had its drive or its
    /// name, or else some other missing disk.
    fn account_for_missing(&mut self) {
        self.match_strays(|named, record| {
            let drive = named.drive.as_ref();
            drive.is_some_and(|drive| Some(&drive.0) == record.drive_name.as_ref())
        });
        self.match_strays(|named, record| {
            named.path.file_name() == Path::new(&record.path).file_name()
        });
        for (disk, record) in &self.catalog.disks {
            if self.disks.contains_key(disk) {
                continue;
            }
            let absence = if self.strays.is_empty() {
                self.unnamed.push(*disk);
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
        self.mendable.is_empty().then_some(self.end)
    }
}

/// The place that the catalog has for this disk.
pub fn place_in(catalog: &Catalog, found: &FoundDisk) -> Option<DiskId> {
    let mut disks = catalog.disks.iter();
    let (place, _) = disks.find(|(_, record)| record.member == found.label().member)?;
    Some(*place)
}

async fn look_at(host: &dyn Host, disk: &Located, access: Access) -> Result<FoundDisk, Rejection> {
    if let Some(reason) = &disk.absence {
        return Err(Rejection::Unusable(reason.clone()));
    }
    let look = host
        .within(LOOK_TIME, FoundDisk::open(host, &disk.path, access))
        .await;
    look.unwrap_or_else(|silence| Err(Rejection::Unusable(silence.to_string())))
}

impl Findings {
    /// Fails if what is at `path` keeps the array from being opened.
    fn add(
        &mut self,
        path: &Path,
        look: Result<FoundDisk, Rejection>,
        expected: Option<Uuid>,
    ) -> Result<()> {
        let array = expected.or(self.ours.first().map(|first| first.label().array));
        let is_ours = |other: Uuid| array.is_none_or(|array| array == other);
        let reason = match look {
            Ok(found) if is_ours(found.label().array) => {
                self.check_not_a_clone(&found)?;
                self.ours.push(found);
                return Ok(());
            }
            Ok(_) if expected.is_some() => "it belongs to another array".to_owned(),
            Ok(_) => {
                let message = format!(
                    "{path:?} and {:?} belong to different arrays; name the disks of one only",
                    self.ours[0].device.path
                );
                return Err(Error::new(ErrorKind::Damaged, message).about_path(path));
            }
            Err(Rejection::Newer(what)) => {
                let message = format!(
                    "{path:?} {what}, and this release reads up to version {}; upgrade Rose to open the array",
                    Format::NEWEST.number()
                );
                return Err(Error::new(ErrorKind::NewerFormat, message).about_path(path));
            }
            Err(Rejection::Busy(Some(owner))) if is_ours(owner) => {
                let message = format!(
                    "{path:?} is in use by another process; stop the Rose that has this array open"
                );
                return Err(Error::new(ErrorKind::InUse, message).about_path(path));
            }
            Err(rejection) => {
                match &rejection {
                    Rejection::Unlabelled(device, _) => self.unlabelled.push(device.clone()),
                    Rejection::NotWritable(_) => self.is_any_write_protected = true,
                    _ => {}
                }
                rejection.reason()
            }
        };
        let path = path.to_owned();
        self.strays.push(Absence { path, reason });
        Ok(())
    }

    fn check_not_a_clone(&self, found: &FoundDisk) -> Result<()> {
        let Some(twin) = self
            .ours
            .iter()
            .find(|other| other.label().member == found.label().member)
        else {
            return Ok(());
        };
        let message = format!(
            "{:?} and {:?} carry the same label, so one is a clone of the other",
            found.device.path, twin.device.path
        );
        Err(Error::because(Reason::ClonedDisk, message).about_path(&found.device.path))
    }

    fn no_disk_found(&self) -> Error {
        let named = self.strays.iter().take(MOST_PATHS_IN_AN_ERROR);
        let reasons: Vec<String> = named
            .map(|it| format!("{:?}: {}", it.path, it.reason))
            .collect();
        let reasons = reasons.join("; ");
        if self.is_any_write_protected {
            let message = format!("none of the array's disks can be written ({reasons})");
            return Error::because(Reason::WriteProtected, message);
        }
        let message = format!("the array has failed, as none of its disks was found ({reasons})");
        Error::because(Reason::NoDiskFound, message)
    }
}
