//! Titles, volumes, free space, history and condition, as values: no I/O, clocks or locks.

pub mod codec;
pub mod condition;
pub mod free_space;
pub mod health;
pub mod history;
pub mod occupancy;
pub mod placer;
pub mod records;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use rose_layout::{Band, DiskId};
use rose_units::ByteRate;

use self::health::Health;
use self::records::{Change, DiskRecord, Duty, Settings, TitleRecord, VolumeId, VolumeRecord};
use crate::base::error::{Error, Result};
use crate::base::title::{TitleInfo, name_key};
use crate::format::record::MAX_DISKS;

/// What a change is, if it makes no sense.
pub type Nonsense = &'static str;

/// What all committed changes add up to.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    pub settings: Settings,
    pub disks: BTreeMap<DiskId, DiskRecord>,
    /// See [`Change::Damaged`].
    pub damaged: Vec<VolumeId>,
    volumes: BTreeMap<VolumeId, ListedVolume>,
    /// By [`name_key`].
    titles: BTreeMap<String, Arc<TitleRecord>>,
    on_air: BTreeSet<VolumeId>,
    /// The volumes with a lane that has no disk yet.
    unplaced: BTreeSet<VolumeId>,
    sum_of_rates: u128,
    titles_with_rates: u64,
    revision: u64,
}

#[derive(Clone, Debug)]
struct ListedVolume {
    record: Arc<VolumeRecord>,
    titles: usize,
}

/// What a change did to a volume.
#[derive(Debug)]
pub enum VolumeChange {
    Added(Arc<VolumeRecord>),
    /// It has another placement or layout.
    Replaced(Arc<VolumeRecord>),
    Removed(Arc<VolumeRecord>),
}

impl Catalog {
    /// A catalog with these disks and nothing else.
    pub fn of_disks(disks: BTreeMap<DiskId, DiskRecord>) -> Self {
        Self {
            disks,
            ..Self::default()
        }
    }

    pub fn apply(&mut self, change: Change, sector: u64) -> Result<Option<VolumeChange>, Nonsense> {
        self.revision += 1;
        match change {
            Change::Settings(settings) if settings.parity > Band::MAX_PARITY => {
                return Err("a parity above 3");
            }
            Change::Settings(settings) => self.settings = settings,
            Change::Disk(disk, _) if disk.index() >= MAX_DISKS => return Err("too many disks"),
            Change::Disk(_, Some(record)) if !record.is_valid(sector) => {
                return Err("an impossible disk");
            }
            Change::Disk(disk, Some(record)) => {
                self.disks.insert(disk, *record);
            }
            Change::Disk(disk, None) => {
                self.disks.remove(&disk);
            }
            Change::Volume(record) => return self.set_volume(record, sector).map(Some),
            Change::Title(title) => self.add_title(title)?,
            Change::Retire(name) => return self.retire(&name),
            Change::Damaged(volumes) => self.damaged = volumes,
        }
        Ok(None)
    }

    fn set_volume(
        &mut self,
        record: Arc<VolumeRecord>,
        sector: u64,
    ) -> Result<VolumeChange, Nonsense> {
        if !record.is_valid(sector) {
            return Err("an impossible placement");
        }
        self.on_air.remove(&record.id);
        if record.layout.on_air().is_some() {
            self.on_air.insert(record.id);
        }
        self.unplaced.remove(&record.id);
        if record.has_lane_on(DiskId::is_unplaced) {
            self.unplaced.insert(record.id);
        }
        match self.volumes.entry(record.id) {
            Entry::Vacant(entry) => {
                entry.insert(ListedVolume {
                    record: record.clone(),
                    titles: 0,
                });
                Ok(VolumeChange::Added(record))
            }
            Entry::Occupied(mut entry) => {
                if entry.get().record.placement.payload() != record.placement.payload() {
                    return Err("a volume that changed its length");
                }
                entry.get_mut().record = record.clone();
                Ok(VolumeChange::Replaced(record))
            }
        }
    }

    fn add_title(&mut self, title: Arc<TitleRecord>) -> Result<(), Nonsense> {
        let volume = self.volumes.get_mut(&title.volume);
        let volume = volume.ok_or("a title without a volume")?;
        if !title.is_valid_in(&volume.record) {
            return Err("an impossible title");
        }
        let Entry::Vacant(entry) = self.titles.entry(name_key(&title.name)) else {
            return Err("two titles of one name");
        };
        volume.titles += 1;
        if let Some(profile) = &title.profile {
            self.sum_of_rates += u128::from(profile.mean().0);
            self.titles_with_rates += 1;
        }
        entry.insert(title);
        Ok(())
    }

    fn retire(&mut self, name: &str) -> Result<Option<VolumeChange>, Nonsense> {
        let title = self.titles.remove(&name_key(name));
        let title = title.ok_or("the removal of an unknown title")?;
        if let Some(profile) = &title.profile {
            self.sum_of_rates -= u128::from(profile.mean().0);
            self.titles_with_rates -= 1;
        }
        let Entry::Occupied(mut volume) = self.volumes.entry(title.volume) else {
            return Err("a title without a volume");
        };
        volume.get_mut().titles -= 1;
        if volume.get().titles > 0 {
            return Ok(None);
        }
        self.unplaced.remove(&title.volume);
        self.on_air.remove(&title.volume);
        Ok(Some(VolumeChange::Removed(volume.remove().record)))
    }

    /// The changes that make this catalog from an empty one.
    pub fn to_changes(&self) -> Vec<Change> {
        let mut changes = vec![
            Change::Settings(self.settings),
            Change::Damaged(self.damaged.clone()),
        ];
        for (disk, record) in &self.disks {
            changes.push(Change::Disk(*disk, Some(Box::new(record.clone()))));
        }
        changes.extend(self.volumes().cloned().map(Change::Volume));
        changes.extend(self.titles().cloned().map(Change::Title));
        changes
    }

    /// The change that alters one disk's record.
    pub fn amend(&self, disk: DiskId, alter: impl FnOnce(&mut DiskRecord)) -> Change {
        let mut record = self.disks.get(&disk).cloned();
        if let Some(record) = &mut record {
            alter(record);
        }
        Change::Disk(disk, record.map(Box::new))
    }

    /// Grows with every change.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn volumes(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        self.volumes.values().map(|volume| &volume.record)
    }

    pub fn volume(&self, id: VolumeId) -> Option<&Arc<VolumeRecord>> {
        self.volumes.get(&id).map(|volume| &volume.record)
    }

    pub fn volume_of(&self, title: &TitleRecord) -> &Arc<VolumeRecord> {
        &self.volumes[&title.volume].record
    }

    /// The volumes that a maintained array broadcasts.
    pub fn volumes_on_air(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        self.on_air.iter().map(|id| &self.volumes[id].record)
    }

    pub fn titles(&self) -> impl ExactSizeIterator<Item = &Arc<TitleRecord>> {
        self.titles.values()
    }

    pub fn title(&self, name: &str) -> Option<&Arc<TitleRecord>> {
        self.titles.get(&name_key(name))
    }

    pub fn existing_title(&self, name: &str) -> Result<&Arc<TitleRecord>> {
        self.title(name).ok_or_else(|| Error::no_title(name))
    }

    pub fn describe(&self, title: &TitleRecord) -> TitleInfo {
        title.describe(self.volume_of(title))
    }

    /// Refuses a name that a title has, or that comes twice.
    pub fn check_new_names<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<()> {
        let mut seen: HashSet<String> = HashSet::new();
        for name in names {
            if self.title(name).is_some() || !seen.insert(name_key(name)) {
                return Err(Error::name_taken(name));
            }
        }
        Ok(())
    }

    pub fn duty_of(&self, disk: DiskId) -> Option<Duty> {
        self.disks.get(&disk).map(|record| record.duty)
    }

    pub fn on_duty(&self, duty: Duty) -> impl Iterator<Item = DiskId> {
        let disks = self.disks.keys().copied();
        disks.filter(move |disk| self.duty_of(*disk) == Some(duty))
    }

    /// The disks with this duty that answer.
    pub fn working(&self, duty: Duty, health: &Health) -> Vec<DiskId> {
        let disks = self.on_duty(duty);
        disks.filter(|disk| health.answers(*disk)).collect()
    }

    /// The disks of any duty that answer.
    pub fn present(&self, health: &Health) -> Vec<DiskId> {
        let disks = self.disks.keys().copied();
        disks.filter(|disk| health.answers(*disk)).collect()
    }

    /// The mean of the titles' rates.
    pub fn mean_rate(&self) -> Option<ByteRate> {
        let mean = self
            .sum_of_rates
            .checked_div(self.titles_with_rates.into())?;
        Some(ByteRate(mean as u64))
    }
}
