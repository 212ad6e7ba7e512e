//! The snapshot as a whole, and what can be asked of it.

use serde::{Deserialize, Serialize};

use super::{
    AdmissionStatus, BroadcastStatus, DiskStatus, Event, FoundTitles, JobStatus, MatrixStatus,
    MemoryStatus, ViewerStatus,
};
use crate::named_states::named_states;

/// Which costly parts a snapshot should carry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Detail {
    /// How many viewers to list, those nearest to a stall first.
    pub viewers: usize,
    /// The index in [`Snapshot::disks`] of the disk whose head movements are wanted. The last
    /// few of every other disk come along.
    pub trace_of: Option<usize>,
    /// How many titles to name.
    pub title_names: usize,
    /// The name of the title whose matrix is wanted.
    pub matrix_of: Option<String>,
    /// How many titles to describe in [`Snapshot::found_titles`].
    pub titles: usize,
    /// Words that their names must all have, in any case and with any accents.
    pub title_search: String,
}

/// The array at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Snapshot {
    /// The array's identity, as its labels give it.
    pub id: String,
    /// How much of its redundancy the array has.
    pub state: ArrayState,
    /// Seconds since the array was opened.
    pub uptime_s: f64,
    /// How many disks a new title can lose.
    pub parity: u8,
    /// How many titles the array holds.
    pub titles: u64,
    /// The names of the first [`Detail::title_names`] titles.
    pub title_names: Vec<String>,
    /// Absent unless [`Detail::titles`] asks for some.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found_titles: Option<FoundTitles>,
    /// The names of the titles that cannot be read whole; at most 1,000.
    pub lost: Vec<String>,
    /// Bytes of content that the array holds when full, after parity.
    pub capacity_bytes: u64,
    /// Bytes of content that still fit, after parity.
    pub free_bytes: u64,
    /// The version of the disk format.
    pub format: u32,
    /// Whether the disks were opened without write access.
    pub read_only: bool,
    /// Bytes that the catalog takes. The figure for a large one may be some seconds old.
    pub catalog_bytes: u64,
    /// Bytes that the catalog may take. No title can be added beyond that.
    pub catalog_capacity_bytes: u64,
    /// Whether the catalog is only what was left of a damaged one, so that titles may be missing.
    pub catalog_salvaged: bool,
    /// When the last whole scrub ended, or else when the array was made, in seconds since 1970.
    pub scrubbed_unix_s: u64,
    /// Seconds since then.
    pub since_scrub_s: u64,
    /// How I/O is done, such as `io_uring, direct, registered buffers`.
    pub io_mode: String,
    /// What the operator should know: fallbacks in use, disks left out, and what to do about them.
    pub warnings: Vec<String>,
    /// Whether the array was opened to have faults injected.
    pub rehearsal: bool,
    /// Who is admitted, and how many more fit.
    pub admission: AdmissionStatus,
    /// How the buffer pool is used.
    pub memory: MemoryStatus,
    /// Members and spares, in an order that changing roles leaves alone.
    pub disks: Vec<DiskStatus>,
    /// At most [`Detail::viewers`] viewers, those nearest to a stall first.
    pub viewers: Vec<ViewerStatus>,
    /// The rows of the title that [`Detail::matrix_of`] names, if there is such a title.
    pub matrix: Option<MatrixStatus>,
    /// The broadcasts that are running.
    pub broadcasts: Vec<BroadcastStatus>,
    /// Background work under way.
    pub jobs: Vec<JobStatus>,
    /// The latest events, oldest first.
    pub events: Vec<Event>,
}

named_states! {
    /// How much of its redundancy the array has.
    ArrayState {
        /// Every member is present and whole.
        #[default]
        Healthy = "healthy",
        /// Members are out, but parity covers them.
        Degraded = "degraded",
        /// A member's rows are being written to its replacement.
        Rebuilding = "rebuilding",
        /// More members are out than parity covers.
        Failed = "failed",
    }
}
