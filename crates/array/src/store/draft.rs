//! A volume as it will lie once its rows are written. Only a staged commit can make it so.

use std::sync::Arc;

use rose_layout::{Band, DiskId, Extent, Lane, Placement, uncovered};

use super::space::{Reservation, Space};
use crate::catalog::placer::Placer;
use crate::catalog::records::{Layout, TitleRecord, VolumeId, VolumeRecord};
use crate::engine::{HeldVolume, Hold};

pub struct Draft {
    /// The titles that come with it.
    pub titles: Vec<Arc<TitleRecord>>,
    volume: VolumeRecord,
    /// The volume as it lies now, unless it is new.
    before: Option<HeldVolume>,
    reservation: Reservation,
}

/// Leave to write to some space, which stays out of others' hands until the write has ended.
#[derive(Clone)]
pub struct WriteAccess(pub(super) Vec<Hold>);

impl WriteAccess {
    /// For putting back blocks where they were.
    pub fn to_repair(volume: &HeldVolume) -> Self {
        Self(vec![volume.hold.clone()])
    }
}

impl Draft {
    /// A new volume without bands.
    pub fn new(space: &Space, id: VolumeId, layout: Layout) -> Self {
        let placement = Placement::default();
        Self::planned(
            space,
            VolumeRecord {
                id,
                salt: 0,
                layout,
                placement,
            },
        )
    }

    /// A new volume whose lanes have no space yet: each needs [`Self::reserve_lane`].
    pub fn planned(space: &Space, volume: VolumeRecord) -> Self {
        Self {
            titles: Vec::new(),
            volume,
            before: None,
            reservation: Reservation::new(space),
        }
    }

    /// No bands yet, of those that will follow the ones that `volume` has.
    pub fn following(space: &Space, volume: &VolumeRecord) -> Self {
        let mut draft = Self::new(space, volume.id, volume.layout.clone());
        draft.volume.salt = volume.salt;
        draft
    }

    /// A volume that exists, as it will lie at `placement`. None unless the space that it does not
    /// have yet is free.
    pub fn moving_to(space: &Space, volume: HeldVolume, placement: Placement) -> Option<Self> {
        let mut draft = Self::changing(space, volume);
        draft.volume.placement = placement;
        for extent in draft.extents_to_write() {
            if !space.lock().free.take_exactly(&extent) {
                return None;
            }
            draft.reservation.adopt([extent]);
        }
        Some(draft)
    }

    /// A volume that exists, for moving some of its lanes or filling its gaps.
    pub fn changing(space: &Space, volume: HeldVolume) -> Self {
        let mut draft = Self::planned(space, (*volume.record).clone());
        draft.before = Some(volume);
        draft
    }

    pub fn volume(&self) -> &VolumeRecord {
        &self.volume
    }

    pub fn before(&self) -> Option<&HeldVolume> {
        self.before.as_ref()
    }

    pub fn set_layout(&mut self, layout: Layout) {
        self.volume.layout = layout;
    }

    pub fn set_salt(&mut self, salt: u64) {
        self.volume.salt = salt;
    }

    pub fn access(&self) -> WriteAccess {
        let mut holds = vec![self.reservation.hold()];
        if let Some(before) = &self.before {
            holds.push(before.hold.clone());
        }
        WriteAccess(holds)
    }

    /// Adds bands until it holds `bytes`, and tells whether there was room for all.
    #[must_use]
    pub fn extend_to(&mut self, placer: &Placer, bytes: u64) -> bool {
        let placement = &mut self.volume.placement;
        let first_new = placement.bands.len();
        let fits = placer.extend(&mut self.reservation.space().lock().free, placement, bytes);
        let new_bands = &placement.bands[first_new..];
        self.reservation
            .adopt(new_bands.iter().flat_map(Band::extents));
        fits
    }

    /// Adds one band for the start of `payload` more bytes, and tells whether there was room.
    #[must_use]
    pub fn add_band(&mut self, placer: &Placer, payload: u64) -> bool {
        let placement = &mut self.volume.placement;
        let band = placer.next_band(
            &mut self.reservation.space().lock().free,
            placement,
            payload,
        );
        let Some(band) = band else {
            return false;
        };
        self.reservation.adopt(band.extents());
        placement.bands.push(band);
        true
    }

    /// Gives back all but the first `bands`.
    pub fn cut_bands(&mut self, bands: usize) {
        self.volume.placement.bands.truncate(bands);
        self.reservation.shrink_to(self.volume.placement.extents());
    }

    /// Gives back all but the first `groups` of the last band.
    pub fn cut_last_band(&mut self, groups: u64) {
        let bands = &mut self.volume.placement.bands;
        if let Some(mut last) = bands.pop()
            && groups > 0
        {
            last.truncate(groups);
            bands.push(last);
        }
        self.reservation.shrink_to(self.volume.placement.extents());
    }

    /// Puts a lane into new space on `disk`, and tells whether there was room.
    #[must_use]
    pub fn reserve_lane(&mut self, band: usize, lane: usize, disk: DiskId) -> bool {
        let band = &mut self.volume.placement.bands[band];
        let bytes = band.extents().nth(lane).map_or(0, |extent| extent.bytes());
        let Some(extent) = self.reservation.space().lock().free.take(disk, bytes) else {
            return false;
        };
        band.lanes[lane] = Lane {
            disk,
            offset: extent.range.start,
        };
        self.reservation.adopt([extent]);
        true
    }

    /// Puts a lane into just this space, and tells whether that was free.
    #[must_use]
    pub fn reserve_lane_at(&mut self, band: usize, lane: usize, target: Lane) -> bool {
        let band = &mut self.volume.placement.bands[band];
        let bytes = band.extents().nth(lane).map_or(0, |extent| extent.bytes());
        let extent = Extent {
            disk: target.disk,
            range: target.offset..target.offset + bytes,
        };
        if !self.reservation.space().lock().free.take_exactly(&extent) {
            return false;
        }
        band.lanes[lane] = target;
        self.reservation.adopt([extent]);
        true
    }

    /// The space that must be written before it is committed.
    pub fn extents_to_write(&self) -> Vec<Extent> {
        let extents = self.volume.placement.extents();
        match &self.before {
            Some(before) if before.record.layout == self.volume.layout => {
                uncovered(extents, before.record.placement.extents())
            }
            _ => extents.collect(),
        }
    }

    pub fn bytes_to_write(&self) -> u64 {
        self.extents_to_write().iter().map(Extent::bytes).sum()
    }

    /// Takes its lanes off the disks that `keeps_rows` rejects. Parity stands in for those lanes
    /// until a rebuild gives them a disk. Tells whether it can.
    #[must_use]
    pub(super) fn unplace_lanes(&mut self, keeps_rows: impl Fn(DiskId) -> bool) -> bool {
        let is_lost = |disk: DiskId| !disk.is_unplaced() && !keeps_rows(disk);
        if !self.volume.has_lane_on(is_lost) {
            return true;
        }
        self.volume.unplace_lanes(keeps_rows);
        let mut bands = self.volume.placement.bands.iter();
        if bands.any(|band| band.most_lost(DiskId::is_unplaced) > band.parity.into()) {
            return false;
        }
        self.reservation.shrink_to(self.volume.placement.extents());
        true
    }

    /// Its space is the volume's from now on.
    pub(super) fn keep(self) {
        self.reservation.keep();
    }
}
