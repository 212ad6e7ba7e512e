//! When space becomes free again: once neither the catalog nor any reader names it.
//!
//! A volume that moves or is retired may still be read where it was. So each volume has a list of
//! its versions, and an extent is freed with the last version that has it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rose_layout::{Extent, uncovered};

use super::free_space::FreeSpace;
use super::records::{TitleRecord, VolumeId, VolumeRecord};

#[derive(Debug, Default)]
pub struct Occupancy {
    pub free: FreeSpace,
    volumes: BTreeMap<VolumeId, Occupant>,
    /// The volumes that the catalog no longer has, and that somebody still reads.
    retired: BTreeSet<VolumeId>,
    /// The volumes that stay even if they are retired, each with how many keep it.
    kept_volumes: BTreeMap<VolumeId, usize>,
    /// The titles that can be read whatever becomes of their names, by version, counted likewise.
    kept_titles: BTreeMap<u64, (Arc<TitleRecord>, usize)>,
    /// The volumes to which somebody is adding bands.
    pub growing: BTreeSet<VolumeId>,
}

#[derive(Debug, Default)]
struct Occupant {
    /// Oldest first, and never empty.
    versions: Vec<Version>,
    /// How many streams read each title of the volume, by its part.
    readers: BTreeMap<u32, usize>,
}

#[derive(Debug)]
struct Version {
    record: Arc<VolumeRecord>,
    holds: usize,
}

impl Occupancy {
    /// Notes where a volume lies from now on. Its new extents must have been taken already.
    pub fn place(&mut self, record: Arc<VolumeRecord>) {
        let id = record.id;
        let versions = &mut self.volumes.entry(id).or_default().versions;
        // Nearly all volumes have one version, and there may be millions.
        versions.reserve_exact(1);
        versions.push(Version { record, holds: 0 });
        self.free_unused(id);
    }

    /// As [`Self::place`], for a volume that the catalog did not have. It may be a retired one.
    pub fn add(&mut self, record: Arc<VolumeRecord>) {
        self.retired.remove(&record.id);
        self.place(record);
    }

    /// Unlike a hold, this lets the volume move.
    pub fn keep_volume(&mut self, id: VolumeId) {
        *self.kept_volumes.entry(id).or_default() += 1;
    }

    pub fn release_volume(&mut self, id: VolumeId) {
        if let Some(count) = self.kept_volumes.remove(&id)
            && count > 1
        {
            self.kept_volumes.insert(id, count - 1);
        }
        self.free_unused(id);
    }

    pub fn keep_title(&mut self, title: Arc<TitleRecord>) {
        let known = self.kept_titles.get(&title.version);
        let count = known.map_or(0, |(_, count)| *count);
        self.kept_titles.insert(title.version, (title, count + 1));
    }

    pub fn release_title(&mut self, version: u64) {
        if let Some((title, count)) = self.kept_titles.remove(&version)
            && count > 1
        {
            self.kept_titles.insert(version, (title, count - 1));
        }
    }

    pub fn kept_title(&self, version: u64) -> Option<Arc<TitleRecord>> {
        let (title, _) = self.kept_titles.get(&version)?;
        Some(title.clone())
    }

    /// Notes that the catalog no longer has a volume.
    pub fn retire(&mut self, id: VolumeId) {
        self.retired.insert(id);
        self.free_unused(id);
    }

    /// Keeps the space of the volume's latest version from being reused, until that is released.
    pub fn hold(&mut self, id: VolumeId) -> Option<Arc<VolumeRecord>> {
        let latest = self.volumes.get_mut(&id)?.versions.last_mut()?;
        latest.holds += 1;
        Some(latest.record.clone())
    }

    pub fn release(&mut self, record: &Arc<VolumeRecord>) {
        let Some(occupant) = self.volumes.get_mut(&record.id) else {
            return;
        };
        for version in &mut occupant.versions {
            if Arc::ptr_eq(&version.record, record) {
                version.holds -= 1;
            }
        }
        self.free_unused(record.id);
    }

    pub fn add_reader(&mut self, id: VolumeId, part: u32) {
        if let Some(occupant) = self.volumes.get_mut(&id) {
            *occupant.readers.entry(part).or_default() += 1;
        }
    }

    pub fn remove_reader(&mut self, id: VolumeId, part: u32) {
        let Some(occupant) = self.volumes.get_mut(&id) else {
            return;
        };
        if let Some(count) = occupant.readers.remove(&part)
            && count > 1
        {
            occupant.readers.insert(part, count - 1);
        }
    }

    /// The parts of a volume that streams are reading.
    pub fn parts_being_read(&self, id: VolumeId) -> Vec<u32> {
        let occupant = self.volumes.get(&id).into_iter();
        let parts = occupant.flat_map(|occupant| occupant.readers.keys());
        parts.copied().collect()
    }

    /// Whether anybody still holds a version of the volume that is not its latest.
    pub fn has_older_version(&self, id: VolumeId) -> bool {
        let occupant = self.volumes.get(&id);
        occupant.is_some_and(|occupant| occupant.versions.len() > 1)
    }

    /// The latest version of every volume that takes space, retired ones included.
    pub fn latest_versions(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        let latest = self
            .volumes
            .values()
            .filter_map(|volume| volume.versions.last());
        latest.map(|version| &version.record)
    }

    /// The latest version stays while an older one is held, since its readers move there.
    fn free_unused(&mut self, id: VolumeId) {
        let Some(Occupant { versions, .. }) = self.volumes.get_mut(&id) else {
            return;
        };
        let latest = versions.len() - 1;
        let mut unused: Vec<Version> = versions
            .extract_if(..latest, |old| old.holds == 0)
            .collect();
        let is_kept = self.kept_volumes.contains_key(&id);
        if versions.len() == 1 && versions[0].holds == 0 && !is_kept && self.retired.remove(&id) {
            unused.append(versions);
        }
        if unused.is_empty() {
            return;
        }
        for extent in uncovered(extents_of(&unused), extents_of(versions)) {
            self.free.give_back(extent);
        }
        if versions.is_empty() {
            self.volumes.remove(&id);
        }
    }
}

fn extents_of(versions: &[Version]) -> impl Iterator<Item = Extent> {
    let placements = versions.iter().map(|version| &version.record.placement);
    placements.flat_map(|placement| placement.extents())
}

#[cfg(test)]
mod tests {
    use rose_layout::{Band, DiskId, Lane, Placement};
    use rose_units::DiskOffset;

    use super::*;
    use crate::catalog::records::Layout;

    const ID: VolumeId = VolumeId(1);
    const ROW: u64 = 4096;

    /// Three disks, each with room for one row.
    fn blank() -> Occupancy {
        let mut occupancy = Occupancy::default();
        for disk in (0..3).map(DiskId) {
            assert!(
                occupancy
                    .free
                    .add_disk(disk, DiskOffset(0)..DiskOffset(ROW), Vec::new())
            );
        }
        occupancy
    }

    fn place(occupancy: &mut Occupancy, disks: [u16; 2]) {
        let lanes = disks.map(|disk| {
            occupancy.free.take(DiskId(disk), ROW);
            Lane {
                disk: DiskId(disk),
                offset: DiskOffset(0),
            }
        });
        let band = Band {
            data: 1,
            parity: 1,
            row_bytes: ROW,
            groups: 1,
            lanes: lanes.into(),
        };
        occupancy.place(Arc::new(VolumeRecord {
            id: ID,
            salt: 0,
            layout: Layout::Rose,
            placement: Placement { bands: vec![band] },
        }));
    }

    fn free_rows(occupancy: &Occupancy) -> [u64; 3] {
        [0, 1, 2].map(|disk| occupancy.free.free_bytes(DiskId(disk)) / ROW)
    }

    #[test]
    fn a_lane_that_moved_is_freed_with_its_last_reader() {
        let mut occupancy = blank();
        place(&mut occupancy, [0, 1]);
        let old = occupancy.hold(ID).unwrap();
        place(&mut occupancy, [0, 2]);
        assert_eq!(free_rows(&occupancy), [0, 0, 0]);
        occupancy.release(&old);
        assert_eq!(free_rows(&occupancy), [0, 1, 0]);
    }

    #[test]
    fn a_retired_volume_can_move_under_its_reader_and_is_freed_once() {
        let mut occupancy = blank();
        place(&mut occupancy, [0, 1]);
        let old = occupancy.hold(ID).unwrap();
        occupancy.retire(ID);
        place(&mut occupancy, [0, 2]);
        assert_eq!(free_rows(&occupancy), [0, 0, 0]);
        occupancy.release(&old);
        assert_eq!(free_rows(&occupancy), [1, 1, 1]);
        assert!(occupancy.hold(ID).is_none());
    }
}
