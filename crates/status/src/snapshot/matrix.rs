//! Where one title lies on the disks.

use serde::{Deserialize, Serialize};

/// A title's rows, and who is where in them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MatrixStatus {
    /// The title's name.
    pub title: String,
    /// The bytes of content in the rows. Where titles share rows, it is that of them all.
    pub title_bytes: u64,
    /// Group after group, data rows then parity rows; at most 20,000.
    pub rows: Vec<MatrixRow>,
    /// The position of each viewer, as a byte offset in the title.
    pub viewers: Vec<u64>,
    /// The start and end of each stretch that is in memory, as byte offsets in the title.
    pub windows: Vec<(u64, u64)>,
}

/// One row of a matrix: a stretch of one disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MatrixRow {
    /// The [`DiskStatus::place`](super::DiskStatus::place) of the disk that holds the row.
    pub disk: u16,
    /// The number of its parity group.
    pub group: u64,
    /// The offset in the title of its first byte; absent for parity.
    pub start: Option<u64>,
    /// The row's length in bytes.
    pub bytes: u64,
}
