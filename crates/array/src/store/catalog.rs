//! The catalog in memory: what all committed changes add up to.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rose_layout::matrix::Matrix;
use rose_layout::{Band, ByteRate, DiskId, Placement, Profile, Trail};
use rose_scheduler::{Kind, Manner, Track};

use super::space::Lease;
use crate::TitleInfo;
use crate::format::catalog::{
    Change, DiskRecord, Duty, Layout, Merged, Settings, TitleRecord, VolumeId, VolumeRecord,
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
    /// For reading the title's own bytes.
    pub fn new(record: Arc<TitleRecord>, volume: Arc<Volume>) -> Arc<Self> {
        let track = Track::new(
            record.version,
            volume.placement().clone(),
            &record.copies[0],
            record.profile.as_ref(),
            Manner::default(),
        );
        Arc::new(Self {
            record,
            volume,
            track,
        })
    }

    /// For reading all of a merged volume, at the pace at which its tracks play.
    pub fn bundle(
        record: Arc<TitleRecord>,
        volume: Arc<Volume>,
        Merged { pattern, salts }: &Merged,
    ) -> Arc<Self> {
        // A track with one sector a period has it at the period's start, or is not played in step.
        let paced =
            (0..pattern.period()).filter(|track| pattern.positions(*track).nth(1).is_some());
        let needs = paced.filter_map(|track| {
            Some((
                pattern.start_at(track, 0)?.latency,
                pattern.buffering(track)?.buffer_bytes,
            ))
        });
        let (read_ahead, buffer_bytes) = needs
            .fold((Duration::ZERO, 0), |(longest, sum), (latency, bytes)| {
                (longest.max(latency), sum + bytes)
            });
        let manner = Manner {
            kind: Kind::Bundle(record.part),
            read_ahead,
            buffer_bytes,
        };
        // What was read before a track was merged does not hold that track.
        let key = salts
            .iter()
            .flatten()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .fold(volume.record.id.0, |key, salt| key ^ salt);
        let pace = Profile::Constant(ByteRate::of(pattern.period_bytes(), pattern.period_time));
        let track = Track::new(
            key,
            volume.placement().clone(),
            &Trail::contiguous(pattern.volume_bytes()),
            Some(&pace),
            manner,
        );
        Arc::new(Self {
            record,
            volume,
            track,
        })
    }

    /// For sweeping a matrix along `trail`, with `held` columns in memory. `title` is any of its titles.
    pub fn sweep(
        title: &TitleRecord,
        volume: Arc<Volume>,
        matrix: &Matrix,
        trail: &Trail,
        held: u64,
    ) -> Arc<Self> {
        let manner = Manner {
            kind: Kind::Sweep,
            read_ahead: matrix.portion,
            buffer_bytes: held * matrix.column_bytes(),
        };
        let pace = Profile::Constant(matrix.bandwidth());
        let track = Track::new(
            volume.record.id.0,
            volume.placement().clone(),
            trail,
            Some(&pace),
            manner,
        );
        Arc::new(Self {
            record: Arc::new(TitleRecord {
                name: "the broadcast".to_owned(),
                version: 0,
                ..title.clone()
            }),
            volume,
            track,
        })
    }

    /// The same reading where its volume lies now, if that has changed.
    pub fn moved(&self) -> Option<Arc<Self>> {
        let volume =
            Some(self.volume.latest()).filter(|latest| !Arc::ptr_eq(latest, &self.volume))?;
        Some(Arc::new(Self {
            record: self.record.clone(),
            track: self.track.moved_to(volume.placement().clone()),
            volume,
        }))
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
    pub rotten: Vec<VolumeId>,
    /// The volumes that hold a matrix.
    pub matrices: BTreeSet<VolumeId>,
    /// The volumes with a lane that has no disk yet.
    pub unplaced: BTreeSet<VolumeId>,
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
                if !record.is_valid(sector) {
                    return Err("an impossible placement");
                }
                self.matrices
                    .extend(matches!(record.layout, Layout::Matrix(_)).then_some(record.id));
                match record
                    .placement
                    .bands
                    .iter()
                    .flat_map(|band| &band.lanes)
                    .any(|lane| lane.disk.is_nowhere())
                {
                    true => self.unplaced.insert(record.id),
                    false => self.unplaced.remove(&record.id),
                };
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
            Change::Rotten(volumes) => self.rotten = volumes,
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
        let has_place = match &volume.record.layout {
            Layout::Matrix(broadcast) => broadcast
                .matrix
                .titles
                .get(title.part as usize)
                .is_some_and(|entry| lengths.first() == Some(&Some(entry.bytes))),
            _ => true,
        };
        if !fits
            || !has_place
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
        if *users == 0 {
            self.unplaced.remove(&title.volume);
            self.matrices.remove(&title.volume);
        }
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
        [
            Change::Settings(self.settings),
            Change::Rotten(self.rotten.clone()),
        ]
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
    pub fn mean_rate(&self) -> Option<ByteRate> {
        self.rates
            .0
            .checked_div(self.rates.1.into())
            .map(|rate| ByteRate(rate as u64))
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
        bundle: title.bundle.clone(),
        longest_wait_s: match &volume.layout {
            Layout::Matrix(broadcast) if broadcast.on_air => Some(
                broadcast
                    .matrix
                    .longest_wait(title.part as usize)
                    .as_secs_f64(),
            ),
            _ => None,
        },
        version: format!("{:016x}", title.version),
    }
}
