//! Which disks answer, as the engine last told it.

use std::ops::Range;

use rose_layout::{DiskId, Placement};
use rose_status::snapshot::DiskState;
use rose_units::VolumeOffset;

use super::losses::{LostBytes, add_range};
use super::records::{Layout, TitleRecord, VolumeRecord};

/// The engine tells of a disk's failure here before it answers any request with that failure.
#[derive(Clone, Debug, Default)]
pub struct Health {
    /// Grows with every change.
    pub version: u64,
    /// By [`DiskId`].
    pub disks: Vec<DiskHealth>,
    /// The content that a repair has failed to give.
    pub unreadable: LostBytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiskHealth {
    pub state: DiskState,
    /// How often it has stopped answering.
    pub failures: u64,
}

impl DiskHealth {
    /// That of a place which no disk has had since the array was opened.
    pub const UNUSED: Self = Self {
        state: DiskState::Missing,
        failures: 0,
    };

    /// Whether requests to it are carried out, however slowly.
    pub fn answers(self) -> bool {
        matches!(self.state, DiskState::Online | DiskState::Slow)
    }
}

impl Health {
    pub fn of(&self, disk: DiskId) -> DiskHealth {
        let known = self.disks.get(disk.index());
        known.copied().unwrap_or(DiskHealth::UNUSED)
    }

    pub fn answers(&self, disk: DiskId) -> bool {
        self.of(disk).answers()
    }

    /// Whether it has answered without a break since `earlier`. If not, writes that were not
    /// flushed may be gone, whatever a later flush says.
    pub fn is_steady_since(&self, earlier: &Self, disk: DiskId) -> bool {
        self.answers(disk) && self.of(disk).failures == earlier.of(disk).failures
    }

    /// Whether the disks that are out have taken part of a title. Small titles share a volume, and
    /// those in its other rows can still be read.
    pub fn has_lost_title(&self, title: &TitleRecord, volume: &VolumeRecord) -> bool {
        self.has_lost(&volume.placement)
            && (volume.layout != Layout::Rose
                || title.overlaps(&self.lost_content(&volume.placement)))
    }

    /// The data rows that are out of reach and that parity cannot give.
    pub fn lost_content(&self, placement: &Placement) -> Vec<Range<VolumeOffset>> {
        let mut lost = Vec::new();
        for group in placement.groups() {
            let band = group.band;
            let is_out = |row: &usize| !self.answers(band.row_start(group.index, *row).disk);
            if (0..band.width()).filter(is_out).count() <= band.parity.into() {
                continue;
            }
            for row in (0..band.data.into()).filter(is_out) {
                let start = group.start + row as u64 * band.row_payload();
                add_range(&mut lost, start..start + band.row_payload());
            }
        }
        lost
    }

    /// Whether more rows of some group are out of reach than its parity covers.
    pub fn has_lost(&self, placement: &Placement) -> bool {
        let is_out = |disk: DiskId| !self.answers(disk);
        placement.bands.iter().any(|band| {
            band.lanes.iter().any(|lane| is_out(lane.disk))
                && band.most_lost(is_out) > band.parity.into()
        })
    }
}
