//! Which disks answer, as the engine last told it.

use rose_layout::{DiskId, Placement};
use rose_status::snapshot::DiskState;

use super::losses::LostBytes;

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

    /// Whether more rows of some group are out of reach than its parity covers.
    pub fn has_lost(&self, placement: &Placement) -> bool {
        let is_out = |disk: DiskId| !self.answers(disk);
        placement.bands.iter().any(|band| {
            band.lanes.iter().any(|lane| is_out(lane.disk))
                && band.most_lost(is_out) > band.parity.into()
        })
    }
}
