//! The array's space as threads share it, and the guards that give it back when they are dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use rose_layout::{DiskId, Extent};
use rose_units::DiskOffset;

use crate::base::locks::Lock;
use crate::catalog::free_space::FreeSpace;
use crate::catalog::occupancy::Occupancy;
use crate::catalog::records::{TitleRecord, VolumeId, VolumeRecord};
use crate::engine::{HeldVolume, Hold};

#[derive(Clone, Debug, Default)]
pub struct Space(Arc<Mutex<Occupancy>>);

impl Space {
    /// The guards below take this lock when they are dropped, so none may be dropped under it.
    pub(super) fn lock(&self) -> MutexGuard<'_, Occupancy> {
        self.0.locked()
    }

    pub fn free_bytes(&self, disk: DiskId) -> u64 {
        self.lock().free.free_bytes(disk)
    }

    pub fn largest_hole(&self, disk: DiskId) -> u64 {
        self.lock().free.largest_hole(disk)
    }

    /// No new rows go to the disk until the guard is dropped.
    pub fn close(&self, disk: DiskId) -> ClosedDisk {
        self.lock().free.set_closed(disk, true);
        ClosedDisk {
            space: self.clone(),
            disk: Some(disk),
        }
    }

    /// All of it at one moment, to plan with.
    pub fn copy(&self) -> SpaceCopy {
        let occupancy = self.lock();
        SpaceCopy {
            free: occupancy.free.clone(),
            volumes: occupancy.latest_versions().cloned().collect(),
            growing: occupancy.growing.clone(),
        }
    }

    /// The volume as it lies now, whether the catalog has it or it is retired and still read.
    pub fn hold(&self, id: VolumeId) -> Option<HeldVolume> {
        let record = self.lock().hold(id)?;
        let guard = VolumeGuard {
            space: self.clone(),
            record: record.clone(),
        };
        Some(HeldVolume {
            record,
            hold: Arc::new(guard),
        })
    }

    /// Counts the title as being read.
    pub fn hold_track(&self, title: &TitleRecord) -> Hold {
        self.lock().add_reader(title.volume, title.part);
        Arc::new(TrackGuard {
            space: self.clone(),
            volume: title.volume,
            part: title.part,
        })
    }

    pub fn parts_being_read(&self, id: VolumeId) -> Vec<u32> {
        self.lock().parts_being_read(id)
    }

    pub fn has_older_version(&self, id: VolumeId) -> bool {
        self.lock().has_older_version(id)
    }

    /// The volumes with a lane on a disk that `is_wanted` picks, in the order in which they lie
    /// there. Retired ones that are still read are among them.
    pub fn volumes_on(&self, is_wanted: impl Fn(DiskId) -> bool) -> Vec<Arc<VolumeRecord>> {
        let all: Vec<Arc<VolumeRecord>> = self.lock().latest_versions().cloned().collect();
        let mut by_place: BTreeMap<(DiskOffset, VolumeId), Arc<VolumeRecord>> = BTreeMap::new();
        for volume in all {
            let extents = volume.placement.extents();
            let wanted = extents.filter(|extent| is_wanted(extent.disk));
            if let Some(start) = wanted.map(|extent| extent.range.start).min() {
                by_place.insert((start, volume.id), volume);
            }
        }
        by_place.into_values().collect()
    }

    /// As [`Self::volumes_on`], with a hold on each.
    pub fn hold_volumes_on(&self, is_wanted: impl Fn(DiskId) -> bool) -> Vec<HeldVolume> {
        let volumes = self.volumes_on(is_wanted);
        volumes
            .iter()
            .filter_map(|volume| self.hold(volume.id))
            .collect()
    }

    fn give_back(&self, extents: Vec<Extent>) {
        let mut occupancy = self.lock();
        for extent in extents {
            occupancy.free.give_back(extent);
        }
    }
}

pub struct SpaceCopy {
    pub free: FreeSpace,
    /// Retired ones that are still read are among them.
    pub volumes: Vec<Arc<VolumeRecord>>,
    /// Those to which somebody is adding bands.
    pub growing: BTreeSet<VolumeId>,
}

pub struct ClosedDisk {
    space: Space,
    /// Absent once it is to stay closed.
    disk: Option<DiskId>,
}

impl ClosedDisk {
    /// For a disk that has left the array. A load that began earlier may still ask for space on it.
    pub fn keep_closed(&mut self) {
        self.disk = None;
    }
}

impl Drop for ClosedDisk {
    fn drop(&mut self) {
        if let Some(disk) = self.disk {
            self.space.lock().free.set_closed(disk, false);
        }
    }
}

struct VolumeGuard {
    space: Space,
    record: Arc<VolumeRecord>,
}

impl Drop for VolumeGuard {
    fn drop(&mut self) {
        self.space.lock().release(&self.record);
    }
}

struct TrackGuard {
    space: Space,
    volume: VolumeId,
    part: u32,
}

impl Drop for TrackGuard {
    fn drop(&mut self) {
        self.space.lock().remove_reader(self.volume, self.part);
    }
}

/// Space that was taken and that no commit names yet. Once it is dropped, and the last write to it
/// has ended, it is free again.
pub(super) struct Reservation {
    extents: Vec<Extent>,
    guard: Arc<ReservationGuard>,
}

struct ReservationGuard {
    space: Space,
    /// Set when the reservation is dropped.
    abandoned: OnceLock<Vec<Extent>>,
}

impl Reservation {
    pub fn new(space: &Space) -> Self {
        Self {
            extents: Vec::new(),
            guard: Arc::new(ReservationGuard {
                space: space.clone(),
                abandoned: OnceLock::new(),
            }),
        }
    }

    pub fn space(&self) -> &Space {
        &self.guard.space
    }

    /// Adds extents that were just taken from the free space.
    pub fn adopt(&mut self, extents: impl IntoIterator<Item = Extent>) {
        self.extents.extend(extents);
    }

    /// For each write to this space to keep until it has ended.
    pub fn hold(&self) -> Hold {
        self.guard.clone()
    }

    /// Gives back all but `kept`, each of which must start where one of its extents does. No write
    /// to the rest may be under way.
    pub fn shrink_to(&mut self, kept: impl Iterator<Item = Extent>) {
        let ends: BTreeMap<(DiskId, DiskOffset), DiskOffset> = kept
            .map(|extent| ((extent.disk, extent.range.start), extent.range.end))
            .collect();
        let mut surplus = Vec::new();
        for Extent { disk, range } in &mut self.extents {
            let end = ends
                .get(&(*disk, range.start))
                .copied()
                .unwrap_or(range.start);
            surplus.push(Extent {
                disk: *disk,
                range: end..range.end,
            });
            range.end = end;
        }
        // One that stayed would grow back if a later extent took its start, and be freed twice.
        self.extents.retain(|extent| !extent.range.is_empty());
        self.space().give_back(surplus);
    }

    /// The space stays in use, as a volume's.
    pub fn keep(mut self) {
        self.extents.clear();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let _ = self.guard.abandoned.set(std::mem::take(&mut self.extents));
    }
}

impl Drop for ReservationGuard {
    fn drop(&mut self) {
        self.space
            .give_back(self.abandoned.take().unwrap_or_default());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;
    const DISK: DiskId = DiskId(0);

    fn ten_mebibytes() -> Space {
        let space = Space::default();
        let area = DiskOffset(MIB)..DiskOffset(11 * MIB);
        assert!(space.lock().free.add_disk(DISK, area, Vec::new()));
        space
    }

    fn reserve_one(reservation: &mut Reservation) -> Extent {
        let extent = reservation.space().lock().free.take(DISK, MIB).unwrap();
        reservation.adopt([extent.clone()]);
        extent
    }

    #[test]
    fn space_that_a_reservation_gave_back_and_took_again_is_freed_once() {
        let space = ten_mebibytes();
        let mut reservation = Reservation::new(&space);
        let first = reserve_one(&mut reservation);
        reservation.shrink_to(std::iter::empty());
        reserve_one(&mut reservation);
        reservation.shrink_to([first].into_iter());
        drop(reservation);
        assert_eq!(space.free_bytes(DISK), 10 * MIB);
    }

    #[test]
    fn space_is_not_free_while_a_write_to_it_is_under_way() {
        let space = ten_mebibytes();
        let mut reservation = Reservation::new(&space);
        reserve_one(&mut reservation);
        let write = reservation.hold();
        drop(reservation);
        assert_eq!(space.free_bytes(DISK), 9 * MIB);
        drop(write);
        assert_eq!(space.free_bytes(DISK), 10 * MIB);
    }
}
