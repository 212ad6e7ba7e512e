//! The catalog in memory: what all committed changes add up to.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use rose_layout::{Band, DiskId, Placement};
use rose_scheduler::Track;

use super::space::Lease;
use crate::TitleInfo;
use crate::format::catalog::{
    Change, DiskRecord, Duty, Settings, TitleRecord, VolumeId, VolumeRecord,
};
use crate::format::record::MAX_DISKS;
use crate::sync::Guarded;
use crate::title::name_key;

/// One placement of a volume. Whoever holds it may read there: its space is not reused meanwhile.
#[derive(Debug)]
pub struct Volume {
    pub record: Arc<VolumeRecord>,
    fate: Mutex<Option<Fate>>,
}

/// What became of a placement that the catalog no longer has.
#[derive(Debug)]
struct Fate {
    /// Holding it keeps the lanes that did not move.
    successor: Option<Arc<Volume>>,
    vacated: Lease,
}

impl Volume {
    pub fn new(record: Arc<VolumeRecord>) -> Arc<Self> {
        Arc::new(Self {
            record,
            fate: Mutex::default(),
        })
    }

    pub fn placement(&self) -> &Placement {
        &self.record.placement
    }

    /// Where the volume lies now.
    pub fn latest(self: &Arc<Self>) -> Arc<Self> {
        let successor = self
            .fate
            .locked()
            .as_ref()
            .and_then(|fate| fate.successor.clone());
        successor.map_or_else(|| self.clone(), |successor| successor.latest())
    }

    /// Frees `vacated` once the last holder lets go. A retired volume that moves is superseded a
    /// second time, and then its successor takes over the lanes that stay.
    pub fn supersede(&self, successor: Option<Arc<Self>>, vacated: Lease) {
        if let Some(earlier) = self.fate.locked().replace(Fate { successor, vacated }) {
            earlier.vacated.keep();
        }
    }
}

/// A title that is being read.
#[derive(Debug)]
pub struct OpenTitle {
    pub record: Arc<TitleRecord>,
    pub volume: Arc<Volume>,
    track: Track,
}

impl OpenTitle {
    pub fn new(record: Arc<TitleRecord>, volume: Arc<Volume>) -> Arc<Self> {
        let track = Track::new(
            record.version,
            volume.placement().clone(),
            record.copies[0].clone(),
            record.profile.as_ref(),
        );
        Arc::new(Self {
            record,
            volume,
            track,
        })
    }
}

impl AsRef<Track> for OpenTitle {
    fn as_ref(&self) -> &Track {
        &self.track
    }
}

/// A placement that a change took out of the catalog, and the one that replaces it.
pub type Displaced = (Arc<Volume>, Option<Arc<Volume>>);

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    pub settings: Settings,
    pub disks: BTreeMap<DiskId, DiskRecord>,
    /// Each with the number of titles in it.
    volumes: HashMap<VolumeId, (Arc<Volume>, usize)>,
    /// By [`name_key`].
    titles: BTreeMap<String, Arc<TitleRecord>>,
    /// The sum and count of the titles' mean rates.
    rates: (u128, u64),
}

impl Catalog {
    /// Makes a change, or says why it makes no sense.
    pub fn apply(
        &mut self,
        change: Change,
        sector: u64,
    ) -> Result<Option<Displaced>, &'static str> {
        match change {
            Change::Settings(settings) if settings.parity > Band::MAX_PARITY => {
                return Err("a parity above 3");
            }
            Change::Settings(settings) => self.settings = settings,
            Change::Disk(disk, _) if disk.index() >= MAX_DISKS => return Err("too many disks"),
            Change::Disk(disk, None) => drop(self.disks.remove(&disk)),
            Change::Disk(disk, Some(record)) => {
                if !record.measured.is_valid()
                    || record
                        .timing
                        .as_ref()
                        .is_some_and(|model| !model.is_valid())
                    || !record.bytes.is_multiple_of(sector)
                {
                    return Err("an impossible disk");
                }
                self.disks.insert(disk, *record);
            }
            Change::Volume(record) => {
                let bands = &record.placement.bands;
                if !bands.iter().all(|band| band.is_valid(sector))
                    || record.placement.payload() >= 1 << 60
                {
                    return Err("an impossible placement");
                }
                let volume = Volume::new(record);
                if let Some((old, _)) = self.volumes.get_mut(&volume.record.id) {
                    if old.placement().payload() != volume.placement().payload() {
                        return Err("a volume that changed its length");
                    }
                    return Ok(Some((std::mem::replace(old, volume.clone()), Some(volume))));
                }
                self.volumes.insert(volume.record.id, (volume, 0));
            }
            Change::Title(title) => self.add_title(title)?,
            Change::Retire(name) => return self.retire(&name),
        }
        Ok(None)
    }

    fn add_title(&mut self, title: Arc<TitleRecord>) -> Result<(), &'static str> {
        let (volume, users) = self
            .volumes
            .get_mut(&title.volume)
            .ok_or("a title without a volume")?;
        let lengths = Vec::from_iter(
            title
                .copies
                .iter()
                .map(|runs| runs.length_within(volume.placement().payload())),
        );
        let fits = matches!(lengths.first(), Some(Some(_)))
            && lengths.iter().all(|length| *length == lengths[0]);
        if !fits
            || title
                .profile
                .as_ref()
                .is_some_and(|profile| !profile.is_valid())
        {
            return Err("an impossible title");
        }
        let std::collections::btree_map::Entry::Vacant(entry) =
            self.titles.entry(name_key(&title.name))
        else {
            return Err("two titles of one name");
        };
        *users += 1;
        if let Some(profile) = &entry.insert(title).profile {
            self.rates = (
                self.rates.0 + u128::from(profile.mean().0),
                self.rates.1 + 1,
            );
        }
        Ok(())
    }

    fn retire(&mut self, name: &str) -> Result<Option<Displaced>, &'static str> {
        let title = self
            .titles
            .remove(&name_key(name))
            .ok_or("the removal of an unknown title")?;
        if let Some(profile) = &title.profile {
            self.rates = (
                self.rates.0 - u128::from(profile.mean().0),
                self.rates.1 - 1,
            );
        }
        let (_, users) = self
            .volumes
            .get_mut(&title.volume)
            .ok_or("a title without a volume")?;
        *users -= 1;
        Ok((*users == 0)
            .then(|| self.volumes.remove(&title.volume))
            .flatten()
            .map(|(volume, _)| (volume, None)))
    }

    /// The changes that make this catalog from an empty one.
    pub fn to_changes(&self) -> Vec<Change> {
        let disks = self
            .disks
            .iter()
            .map(|(disk, record)| Change::Disk(*disk, Some(Box::new(record.clone()))));
        let volumes = self
            .volumes()
            .map(|volume| Change::Volume(volume.record.clone()));
        [Change::Settings(self.settings)]
            .into_iter()
            .chain(disks)
            .chain(volumes)
            .chain(self.titles.values().cloned().map(Change::Title))
            .collect()
    }

    pub fn volumes(&self) -> impl Iterator<Item = &Arc<Volume>> {
        self.volumes.values().map(|(volume, _)| volume)
    }

    pub fn volume(&self, id: VolumeId) -> Option<&Arc<Volume>> {
        self.volumes.get(&id).map(|(volume, _)| volume)
    }

    pub fn titles(&self) -> impl ExactSizeIterator<Item = &Arc<TitleRecord>> {
        self.titles.values()
    }

    pub fn title(&self, name: &str) -> Option<&Arc<TitleRecord>> {
        self.titles.get(&name_key(name))
    }

    pub fn volume_of(&self, title: &TitleRecord) -> &Arc<Volume> {
        &self.volumes[&title.volume].0
    }

    /// The disks with this duty.
    pub fn on_duty(&self, duty: Duty) -> impl Iterator<Item = DiskId> {
        self.disks
            .iter()
            .filter(move |(_, record)| record.duty == duty)
            .map(|(disk, _)| *disk)
    }

    /// The change that alters one disk's record.
    pub fn amend(&self, disk: DiskId, alter: impl FnOnce(&mut DiskRecord)) -> Change {
        let mut record = self.disks.get(&disk).cloned().map(Box::new);
        record.as_deref_mut().map(alter);
        Change::Disk(disk, record)
    }

    /// The mean of the titles' rates.
    pub fn mean_rate(&self) -> Option<rose_layout::ByteRate> {
        self.rates
            .0
            .checked_div(self.rates.1.into())
            .map(|rate| rose_layout::ByteRate(rate as u64))
    }
}

/// A title as callers see it.
pub fn describe(title: &TitleRecord, volume: &VolumeRecord) -> TitleInfo {
    let bytes = title.copies[0].length_within(u64::MAX).unwrap_or(0);
    let rate = title.profile.as_ref().map(|profile| profile.mean());
    TitleInfo {
        name: title.name.clone(),
        bytes,
        rate,
        peak_rate: title
            .profile
            .as_ref()
            .map(|profile| profile.peak(Track::PEAK_SPAN)),
        duration_s: rate.map(|rate| rate.time_for(bytes).as_secs_f64()),
        content_type: title.content_type.clone(),
        layout: volume.layout.name().to_owned(),
        added_unix_s: title.added_unix_s,
        version: format!("{:016x}", title.version),
    }
}
