//! Giving a new title its space and its catalog records.

use std::sync::Arc;

use rose_layout::{Band, DiskId, Placement, Trail};

use crate::NewTitle;
use crate::format::catalog::{Change, Layout, TitleRecord, VolumeId, VolumeRecord};
use crate::store::space::{Lease, Rows, Space, Wish};

/// A title in more stretches than this would be slow to read.
const MOST_BANDS: usize = 1024;

/// A volume with its space and titles, not yet in the catalog.
pub struct Draft {
    pub titles: Vec<Arc<TitleRecord>>,
    pub volume: VolumeRecord,
    pub lease: Lease,
}

impl Draft {
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        std::iter::once(Change::Volume(Arc::new(self.volume.clone())))
            .chain(self.titles.iter().cloned().map(Change::Title))
    }
}

pub fn title_record(new: &NewTitle, volume: VolumeId, copies: Vec<Trail>) -> TitleRecord {
    TitleRecord {
        name: new.name.clone(),
        version: crate::random_id(),
        bundle: None,
        added_unix_s: crate::unix_seconds(),
        content_type: new.content_type.clone(),
        profile: new.profile.clone(),
        volume,
        part: 0,
        copies,
    }
}

/// Chooses the bands of a new volume, one after another.
pub struct Placer {
    space: Arc<Space>,
    /// The disk for the next row first.
    disks: Vec<DiskId>,
    parity: u8,
    rows: Rows,
    pub volume: VolumeRecord,
    pub lease: Lease,
}

impl Placer {
    /// Titles start on successive disks, as `turn` counts up, so that their viewers do too.
    pub fn new(
        space: &Arc<Space>,
        parity: u8,
        mut disks: Vec<DiskId>,
        turn: usize,
        rows: Rows,
    ) -> Self {
        let turn = turn % disks.len().max(1);
        disks.rotate_left(turn);
        Self {
            disks,
            parity,
            space: space.clone(),
            rows,
            volume: VolumeRecord {
                id: VolumeId(crate::random_id()),
                layout: Layout::Rose,
                placement: Placement::default(),
            },
            lease: space.lease(Vec::new()),
        }
    }

    /// Adds a band for the start of `payload` more bytes, if there is room.
    pub fn add_band(&mut self, payload: u64) -> Option<()> {
        let mut disks = self.disks.clone();
        if let Some(last) = self.volume.placement.bands.last() {
            let previous = last
                .row_start(last.groups - 1, usize::from(last.data) - 1)
                .disk;
            disks.rotate_left(
                self.disks
                    .iter()
                    .position(|disk| *disk == previous)
                    .map_or(0, |index| index + 1),
            );
        }
        let unplaced = (usize::from(self.parity) + 1)
            .saturating_sub(disks.len())
            .min(self.parity.into()) as u8;
        let wish = Wish {
            payload,
            rows: &self.rows,
            disks: &disks,
            parity: self.parity,
            unplaced,
        };
        let (band, lease) = self
            .space
            .take_band(&wish)
            .filter(|_| self.volume.placement.bands.len() < MOST_BANDS)?;
        self.lease.absorb(lease);
        self.volume.placement.bands.push(band);
        Some(())
    }

    /// Adds bands until the volume holds `bytes`, if there is room.
    pub fn extend_to(&mut self, bytes: u64) -> Option<()> {
        let mut placed = self.volume.placement.payload();
        while placed < bytes {
            self.add_band(bytes - placed)?;
            placed += self.volume.placement.bands.last().map_or(0, Band::payload);
        }
        Some(())
    }

    /// Gives back the groups of the last band from `groups` on.
    pub fn cut_last_band(&mut self, groups: u64) {
        let bands = &mut self.volume.placement.bands;
        bands
            .last_mut()
            .into_iter()
            .for_each(|band| band.groups = groups);
        bands.retain(|band| band.groups > 0);
        bands.iter_mut().for_each(|band| {
            band.lanes
                .truncate((band.groups as usize).saturating_mul(band.width()))
        });
        self.lease.shrink_to(self.volume.placement.extents());
    }
}
