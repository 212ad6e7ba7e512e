//! Those who watch, singly or through a broadcast.

use rose_units::ByteRate;
use serde::{Deserialize, Serialize};

/// One admitted viewer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ViewerStatus {
    /// Tells this viewer from the others while the array is open.
    pub id: u64,
    /// The name of the title that it watches.
    pub title: String,
    /// The title's length in bytes.
    pub title_bytes: u64,
    /// The offset in the title of the next byte that the viewer gets.
    pub position: u64,
    /// The title's mean rate, in bytes a second.
    pub rate: ByteRate,
    /// How many seconds it could play if the disks stopped now. Absent while it starts, and once
    /// the rest of what it asked for is in memory.
    pub in_hand_s: Option<f64>,
    /// Whether it still waits for its first bytes.
    pub starting: bool,
    /// Whether it has stopped reading.
    pub paused: bool,
    /// How many times its bytes came after they were due.
    pub stalls: u64,
    /// The number of its window. Viewers with the same window share a disk stream.
    pub window: u64,
}

/// A set of titles that are played over and over on many channels.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BroadcastStatus {
    /// The order of the matrix on disk: `rose` or `column`.
    pub layout: String,
    /// How many titles the matrix holds.
    pub titles: u64,
    /// How many channels it plays at once.
    pub channels: u64,
    /// The seconds that one cycle takes, in which every column is played once.
    pub width_s: f64,
    /// The rate of all channels together, in bytes a second.
    pub rate: ByteRate,
    /// How many viewers it has.
    pub viewers: u64,
    /// How many of those wait for their showing to begin.
    pub waiting: u64,
}
