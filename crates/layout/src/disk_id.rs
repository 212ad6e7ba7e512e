//! A disk's number within an array.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A disk's place in the array's list of members and spares.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct DiskId(pub u16);

impl DiskId {
    /// Stands in for the disk of a lane that is yet to be written. A band numbers these from 0.
    pub fn nowhere(number: u8) -> Self {
        Self(u16::MAX - u16::from(number))
    }

    /// Whether it names no disk.
    pub fn is_nowhere(self) -> bool {
        self >= Self::nowhere(u8::MAX)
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
