//! Disks, and places on them.

use std::fmt;
use std::ops::{Add, Range};

use serde::{Deserialize, Serialize};

use crate::{ByteRange, DiskOffset};

/// A disk's place in the array's list of members and spares.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct DiskId(pub u16);

impl DiskId {
    /// Stands in for the disk of a lane that is yet to be written. A band numbers these from 0.
    pub fn unplaced(number: u8) -> Self {
        Self(u16::MAX - u16::from(number))
    }

    /// Whether it names no disk.
    pub fn is_unplaced(self) -> bool {
        self >= Self::unplaced(u8::MAX)
    }

    /// The position in a list of all places.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for DiskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One byte of one disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DiskAddress {
    pub disk: DiskId,
    pub offset: DiskOffset,
}

impl Add<u64> for DiskAddress {
    type Output = Self;

    fn add(self, bytes: u64) -> Self {
        Self {
            disk: self.disk,
            offset: self.offset + bytes,
        }
    }
}

/// Consecutive bytes of one disk.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    pub disk: DiskId,
    pub range: Range<DiskOffset>,
}

impl Extent {
    /// Its length.
    pub fn bytes(&self) -> u64 {
        self.range.bytes()
    }
}
