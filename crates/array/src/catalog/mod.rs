//! Titles, volumes, free space, history and condition, as values: no I/O, clocks or locks.

pub mod ancestry;
pub mod codec;
pub mod condition;
pub mod free_space;
pub mod health;
pub mod history;
pub mod losses;
pub mod names;
pub mod occupancy;
pub mod placer;
pub mod records;
pub mod segments;
pub mod successors;
mod trash;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{Band, DiskId};
use rose_units::{ByteRate, VolumeOffset};

use self::ancestry::Ancestry;
use self::health::Health;
use self::records::{
    Change, DiskRecord, Duty, Folder, RebuildPlace, ScrubPlace, Settings, TitleRecord, TrashId,
    TrashedTitle, VolumeId, VolumeRecord,
};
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
    pub ancestry: Ancestry,
    /// See [`Change::LostBytes`].
    pub lost_bytes: BTreeMap<VolumeId, Vec<Range<VolumeOffset>>>,
    pub scrub_place: Option<ScrubPlace>,
    pub rebuild_place: Option<Arc<RebuildPlace>>,
    volumes: BTreeMap<VolumeId, ListedVolume>,
    /// By [`name_key`].
    titles: BTreeMap<String, Arc<TitleRecord>>,
    /// By [`name_key`].
    folders: BTreeMap<String, Folder>,
    trash: BTreeMap<TrashId, TrashedTitle>,
    /// What the volumes that only the trash uses take of each disk.
    trash_bytes: BTreeMap<DiskId, u64>,
    on_air: BTreeSet<VolumeId>,
    /// The volumes with a lane that has no disk yet.
    unplaced: BTreeSet<VolumeId>,
    sum_of_rates: u128,
    titles_with_rates: u64,
    revision: u64,
    names_revision: u64,
}

#[derive(Clone, Debug)]
struct ListedVolume {
    record: Arc<VolumeRecord>,
    /// Those with a name.
    titles: usize,
    trashed_titles: usize,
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
            Change::Edition(edition) => self.ancestry.add(edition),
            Change::LostBytes(volume, lost) => self.set_lost_bytes(volume, lost)?,
            Change::ScrubPlace(place) => self.scrub_place = place,
            Change::RebuildPlace(place) => self.set_rebuild_place(place, sector)?,
            Change::DriveName(disk, name) => {
                self.disks
                    .get_mut(&disk)
                    .ok_or("the name of an unknown disk")?
                    .drive_name = Some(name);
            }
            Change::Attributes(name, attributes) => self.set_attributes(&name, attributes)?,
            Change::Folder(name, attributes) => self.set_folder(name, attributes),
            Change::Rename(from, to) => self.rename(&from, to)?,
            Change::Trash {
                name,
                id,
                removed_unix_s,
            } => self.move_to_trash(&name, id, removed_unix_s)?,
            Change::Restore(id, name) => self.restore(id, name)?,
            Change::Purge(id) => return self.purge(id),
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
        self.rebuild_place
            .take_if(|place| place.volume == record.id);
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
                    trashed_titles: 0,
                });
                Ok(VolumeChange::Added(record))
            }
            Entry::Occupied(entry) => {
                if record.placement.payload() < entry.get().record.placement.payload() {
                    return Err("a volume that became shorter");
                }
                self.change_volume(record.id, |volume| volume.record = record.clone());
                Ok(VolumeChange::Replaced(record))
            }
        }
    }

    fn remove_volume_if_unused(&mut self, id: VolumeId) -> Result<Option<VolumeChange>, Nonsense> {
        let Entry::Occupied(volume) = self.volumes.entry(id) else {
            return Err("a title without a volume");
        };
        if volume.get().titles > 0 || volume.get().trashed_titles > 0 {
            return Ok(None);
        }
        self.unplaced.remove(&id);
        self.on_air.remove(&id);
        self.lost_bytes.remove(&id);
        self.rebuild_place.take_if(|place| place.volume == id);
        Ok(Some(VolumeChange::Removed(volume.remove().record)))
    }

    fn set_lost_bytes(
        &mut self,
        id: VolumeId,
        lost: Vec<Range<VolumeOffset>>,
    ) -> Result<(), Nonsense> {
        let payload = self
            .volume(id)
            .ok_or("a loss in an unknown volume")?
            .placement
            .payload();
        let bounds = lost
            .iter()
            .flat_map(|stretch| [stretch.start.0, stretch.end.0]);
        if !bounds.chain([payload]).is_sorted() {
            return Err("an impossible loss");
        }
        if lost.is_empty() {
            self.lost_bytes.remove(&id);
        } else {
            self.lost_bytes.insert(id, lost);
        }
        Ok(())
    }

    fn set_rebuild_place(
        &mut self,
        place: Option<Arc<RebuildPlace>>,
        sector: u64,
    ) -> Result<(), Nonsense> {
        if let Some(place) = &place {
            let volume = self
                .volume(place.volume)
                .ok_or("a rebuild of an unknown volume")?;
            let shape = |band: &Band| {
                (
                    band.data,
                    band.parity,
                    band.row_bytes,
                    band.groups,
                    band.lanes.len(),
                )
            };
            let bands = &place.placement.bands;
            let is_same_shape = bands.iter().map(shape).eq(volume
                .placement
                .bands
                .iter()
                .map(shape));
            if !is_same_shape || !bands.iter().all(|band| band.is_valid(sector)) {
                return Err("an impossible rebuild");
            }
        }
        self.rebuild_place = place;
        Ok(())
    }

    /// The changes that make this catalog from an empty one.
    pub fn to_changes(&self) -> Vec<Change> {
        self.changes_with(self.volumes(), self.trash_changes())
    }

    /// The same for the catalog as it would be with its trash emptied.
    pub fn to_changes_without_trash(&self) -> Vec<Change> {
        self.changes_with(self.volumes_in_use(), Vec::new())
    }

    fn changes_with<'a>(
        &self,
        volumes: impl Iterator<Item = &'a Arc<VolumeRecord>>,
        mut trash: Vec<Change>,
    ) -> Vec<Change> {
        let mut changes = vec![
            Change::Settings(self.settings),
            Change::Damaged(self.damaged.clone()),
        ];
        changes.extend(self.ancestry.editions().map(Change::Edition));
        for (disk, record) in &self.disks {
            changes.push(Change::Disk(*disk, Some(Box::new(record.clone()))));
        }
        changes.extend(volumes.cloned().map(Change::Volume));
        // First, since a title in the trash may have a name that is in use again.
        changes.append(&mut trash);
        self.name_changes(&mut changes);
        for (volume, lost) in &self.lost_bytes {
            changes.push(Change::LostBytes(*volume, lost.clone()));
        }
        // Left out when there is none, as format 1 does not know them.
        if self.scrub_place.is_some() {
            changes.push(Change::ScrubPlace(self.scrub_place));
        }
        if self.rebuild_place.is_some() {
            changes.push(Change::RebuildPlace(self.rebuild_place.clone()));
        }
        changes
    }

    /// Whether both have the same disks on the same duties, and the same titles in the same places.
    pub fn holds_the_same_as(&self, other: &Self) -> bool {
        let duty = |(disk, record): (&DiskId, &DiskRecord)| (*disk, record.member, record.duty);
        self.disks.iter().map(duty).eq(other.disks.iter().map(duty))
            && self.titles == other.titles
            && self.volumes().eq(other.volumes())
    }

    /// Whether an unfinished rebuild has written rows to the disk that no volume names yet.
    pub fn has_rebuild_place_on(&self, disk: DiskId) -> bool {
        let place = self.rebuild_place.as_ref();
        place.is_some_and(|place| place.placement.extents().any(|extent| extent.disk == disk))
    }

    pub fn has_every_title_of(&self, other: &Self) -> bool {
        other.titles().all(|title| {
            let own = self.title(&title.name);
            own.is_some_and(|own| own.version == title.version)
        })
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

    /// Grows with every change to a title or a folder.
    pub fn names_revision(&self) -> u64 {
        self.names_revision
    }

    pub fn volumes(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        self.volumes.values().map(|volume| &volume.record)
    }

    /// What its volumes take of a disk.
    pub fn bytes_on(&self, disk: DiskId) -> u64 {
        let volumes = self.volumes();
        volumes.map(|it| it.disk_bytes(|on| on == disk)).sum()
    }

    pub fn volume(&self, id: VolumeId) -> Option<&Arc<VolumeRecord>> {
        self.volumes.get(&id).map(|volume| &volume.record)
    }

    pub fn volume_of(&self, title: &TitleRecord) -> &Arc<VolumeRecord> {
        &self.volumes[&title.volume].record
    }

    /// The volumes that a maintained array broadcasts.
    pub fn volumes_on_air(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        let in_use = self.on_air.iter().filter(|id| !self.is_only_in_trash(**id));
        in_use.map(|id| &self.volumes[id].record)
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

    /// Whether rows may lie on it.
    pub fn is_in_service(&self, disk: DiskId) -> bool {
        self.duty_of(disk).is_some_and(|duty| duty != Duty::Spare)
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
