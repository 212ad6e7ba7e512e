//! What has been promised to viewers, and what is left.

use rose_units::ByteRate;
use serde::{Deserialize, Serialize};

use crate::named_states::named_states;

/// Who is admitted, and how many more fit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AdmissionStatus {
    /// The admission test in use, in words, with its risk.
    pub test: String,
    /// The buffer strategy: `s1`, `s2` or `s3`.
    pub strategy: String,
    /// How many lost disks the reservations allow for.
    pub survive: u8,
    /// How many viewers are admitted now.
    pub viewers: u64,
    /// How many windows feed them. A window is a moving stretch of a title in memory, filled by
    /// one disk stream.
    pub windows: u64,
    /// How many readers have no guarantee, and use the disk time that viewers leave over.
    pub downloads: u64,
    /// How many viewers have been admitted.
    pub admitted_total: u64,
    /// How many times a viewer has been turned away.
    pub refused_total: u64,
    /// How many viewers were cut off because disks were lost or slowed beyond what was reserved
    /// for.
    pub dropped_total: u64,
    /// How many times a viewer's bytes came after they were due.
    pub stalls_total: u64,
    /// How late they came, in seconds, added up.
    pub stalled_s_total: f64,
    /// Bytes handed to readers, viewers and downloads alike.
    pub served_bytes_total: u64,
    /// How many more viewers of `headroom_rate` fit, each on a title of its own.
    pub headroom: u64,
    /// The mean rate of the present viewers, or else of the library, in bytes a second.
    pub headroom_rate: ByteRate,
    /// What runs out first.
    pub scarce: Scarce,
    /// How many seconds before it is due a read is queued.
    pub lead_s: f64,
    /// For how many seconds all disks or the host can stop without a read being late.
    pub outlasts_stop_s: f64,
    /// How many reads were made for viewers who had started.
    pub reads_total: u64,
    /// How many of those ended after their first byte was due.
    pub late_reads_total: u64,
    /// The size in bytes of a read for a viewer of `headroom_rate`.
    pub read_bytes: u64,
}

named_states! {
    /// What limits the number of viewers.
    Scarce {
        /// The busiest disk has no time left.
        #[default]
        DiskTime = "disk time",
        /// The buffer pool is all promised.
        Memory = "memory",
        /// Too many viewers are starting at this moment.
        Starts = "start-up reads",
        /// The buffer strategy has no window open for the title.
        Window = "an open window",
    }
}

/// The buffer pool.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MemoryStatus {
    /// The most bytes that buffers may take.
    pub budget_bytes: u64,
    /// Bytes promised to admitted viewers.
    pub reserved_bytes: u64,
    /// Bytes that hold data now.
    pub used_bytes: u64,
}
