//! The array that a drill wants.

use std::time::Duration;

use crate::constants::{DISK_BYTES_PER_TITLE_SECOND, DISK_OVERHEAD_BYTES};

/// How viewers ask for their titles.
#[derive(Clone, Copy, PartialEq)]
pub enum Fetching {
    Whole,
    Ranges,
    /// Each title is stored as its segments.
    Segments,
    /// Viewers hang up now and then, and ask for another place.
    Seeks,
}

#[derive(Clone, Copy)]
pub struct ArrayShape {
    pub members: usize,
    pub spares: usize,
    pub parity: u8,
    /// Whether as many lost disks are reserved for as parity covers, or else none.
    pub has_reserve: bool,
    /// The playing time of each title. Work on all data takes about as long on an idle array.
    pub title_length: Duration,
    pub fetching: Fetching,
}

impl ArrayShape {
    pub const USUAL: Self = Self {
        members: 4,
        spares: 0,
        parity: 1,
        has_reserve: true,
        title_length: Duration::from_secs(14),
        fetching: Fetching::Whole,
    };

    pub const NO_RESERVE: Self = Self {
        has_reserve: false,
        ..Self::USUAL
    };

    /// Its titles are long enough for a viewer to seek before the end.
    pub const SEEKING: Self = Self {
        title_length: Duration::from_secs(24),
        fetching: Fetching::Seeks,
        ..Self::USUAL
    };

    pub const DOUBLE_PARITY: Self = Self {
        members: 5,
        parity: 2,
        ..Self::USUAL
    };

    pub const MIRROR: Self = Self {
        members: 2,
        ..Self::USUAL
    };

    /// Loads and scrubs end soon, even in the time that a full array has left.
    pub const SHORT_TITLES: Self = Self {
        title_length: Duration::from_secs(6),
        ..Self::USUAL
    };

    /// Its titles are short too, since a job moves all of them while the array is full.
    pub const WITH_SPARE: Self = Self {
        members: 3,
        spares: 1,
        title_length: Duration::from_secs(7),
        ..Self::USUAL
    };

    pub fn disk_bytes(&self) -> u64 {
        DISK_OVERHEAD_BYTES + DISK_BYTES_PER_TITLE_SECOND * self.title_length.as_secs()
    }

    /// The options of `rose create` that make its disks as images.
    pub fn image_options(&self) -> String {
        format!(
            "--images {} --spares {} --size {}",
            self.members,
            self.spares,
            self.disk_bytes()
        )
    }
}
