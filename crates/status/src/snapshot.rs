//! A picture of a running array as plain data. Counters run from when the array was opened, so a
//! rate is the difference between two snapshots.

use std::path::PathBuf;

use rose_units::ByteRate;
use serde::{Deserialize, Serialize};

/// Which costly parts a snapshot should carry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Detail {
    /// How many viewers to list, the most endangered first.
    pub viewers: usize,
    /// The index in [`Snapshot::disks`] of the disk whose head movements are wanted. The last
    /// few of every other disk come along.
    pub trace_of: Option<usize>,
    /// How many titles to name.
    pub title_names: usize,
    /// The title whose matrix is wanted.
    pub matrix_of: Option<String>,
}

/// The array at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Snapshot {
    /// The array's identity, as its labels give it.
    pub id: String,
    pub state: ArrayState,
    /// Seconds since the array was opened.
    pub uptime_s: f64,
    /// How many disks a new title can lose.
    pub parity: u8,
    pub titles: u64,
    /// The first [`Detail::title_names`] of them.
    pub title_names: Vec<String>,
    /// The titles that cannot be read whole; at most 1,000 are named.
    pub lost: Vec<String>,
    /// Content that the array holds when full, after parity.
    pub capacity_bytes: u64,
    /// Content that still fits, after parity.
    pub free_bytes: u64,
    /// How I/O is done, such as `io_uring, direct, registered buffers`.
    pub io_mode: String,
    /// What the operator should know: fallbacks in use, disks left out, and what to do about them.
    pub warnings: Vec<String>,
    /// Whether the array was opened to have faults injected.
    pub rehearsal: bool,
    pub admission: AdmissionStatus,
    pub memory: MemoryStatus,
    /// Members and spares, in an order that changing roles leaves alone.
    pub disks: Vec<DiskStatus>,
    /// At most [`Detail::viewers`] of them.
    pub viewers: Vec<ViewerStatus>,
    /// Present when [`Detail::matrix_of`] names a title.
    pub matrix: Option<MatrixStatus>,
    /// The matrices that are on the air.
    pub broadcasts: Vec<BroadcastStatus>,
    /// Background work under way.
    pub jobs: Vec<JobStatus>,
    /// The latest events, oldest first.
    pub events: Vec<Event>,
}

/// Declares a state whose JSON form is also its name on screen.
macro_rules! named_states {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $text)] $variant,)+
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $text,)+ })
            }
        }
    };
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

named_states! {
    /// What a disk is for.
    Role {
        /// It holds rows.
        #[default]
        Member = "member",
        /// It waits to take a member's place.
        Spare = "spare",
    }
}

named_states! {
    /// Whether a disk can be relied on.
    DiskState {
        /// It works.
        #[default]
        Online = "online",
        /// It answers much later than it was measured to, or not at all, and is read round.
        Slow = "slow",
        /// It is being filled.
        Rebuilding = "rebuilding",
        /// It gave errors and is no longer used.
        Failed = "failed",
        /// It was not found, or what was found is not this disk.
        Missing = "missing",
    }
}

named_states! {
    /// What limits the number of viewers.
    Scarce {
        /// The busiest disk has no time left.
        #[default]
        DiskTime = "disk time",
        /// The buffer pool is promised away.
        Memory = "memory",
        /// Too many viewers are starting at this moment.
        Starts = "start-up reads",
        /// The buffer strategy has no window open for the title.
        Window = "an open window",
    }
}

named_states! {
    /// A kind of background work.
    JobKind {
        /// Titles are being added.
        #[default]
        Load = "load",
        /// A member's rows are being rebuilt.
        Rebuild = "rebuild",
        /// All blocks are being checked.
        Scrub = "scrub",
        /// Members are being rewritten through the spare.
        Reload = "reload",
    }
}

named_states! {
    /// What an event is about.
    EventKind {
        /// Ordinary progress.
        #[default]
        Info = "info",
        /// A viewer was turned away.
        Refusal = "refusal",
        /// A viewer's bytes came after they were due.
        Stall = "stall",
        /// A disk or its data went wrong.
        Fault = "fault",
    }
}

/// Who is admitted, and how many more fit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AdmissionStatus {
    /// The test in use, in words, with its risk.
    pub test: String,
    /// The buffer strategy: `s1`, `s2` or `s3`.
    pub strategy: String,
    /// How many lost disks the reservations allow for.
    pub survive: u8,
    /// Admitted viewers now.
    pub viewers: u64,
    /// The disk streams that feed them.
    pub windows: u64,
    /// Readers who live on the slack.
    pub downloads: u64,
    pub admitted_total: u64,
    pub refused_total: u64,
    /// Viewers let go because disks were lost or slowed beyond what was reserved for.
    pub dropped_total: u64,
    /// Times that a viewer's bytes came after they were due.
    pub stalls_total: u64,
    /// How late they came, added up.
    pub stalled_s_total: f64,
    pub served_bytes_total: u64,
    /// How many more viewers of `headroom_rate` fit, each on a title of its own.
    pub headroom: u64,
    /// The mean rate of the present viewers, or else of the library.
    pub headroom_rate: ByteRate,
    /// What runs out first.
    pub scarce: Scarce,
    /// How long before they are due reads are queued.
    pub lead_s: f64,
    /// The size of a read for a viewer of `headroom_rate`.
    pub read_bytes: u64,
}

/// The buffer pool.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MemoryStatus {
    pub budget_bytes: u64,
    /// Promised to admitted viewers.
    pub reserved_bytes: u64,
    /// Holding data now.
    pub used_bytes: u64,
}

/// One member or spare.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DiskStatus {
    pub path: PathBuf,
    pub role: Role,
    /// Its place, as [`MatrixRow::disk`] names it.
    pub place: Option<u16>,
    pub state: DiskState,
    /// Why it is not online.
    pub reason: Option<String>,
    /// The timing model that holds back its I/O. Figures from such a disk are modelled.
    pub model: Option<String>,
    pub size_bytes: u64,
    pub used_bytes: u64,
    /// The measured transfer rate in the middle of the disk.
    pub transfer_rate: ByteRate,
    /// The measured mean time to reach a random sector.
    pub positioning_ms: f64,
    /// How many times longer than measured its recent work took; 1 when all is well.
    pub slowdown: f64,
    /// The share of its time that is promised to viewers, from 0 to 1.
    pub reserved: f64,
    /// Requests waiting in Rose's queue.
    pub queued: u32,
    /// Requests at the device.
    pub in_flight: u32,
    pub reads_total: u64,
    pub writes_total: u64,
    pub read_bytes_total: u64,
    pub written_bytes_total: u64,
    /// Requests that did not start where the one before ended.
    pub seeks_total: u64,
    pub io_errors_total: u64,
    /// Blocks that failed their checksum.
    pub checksum_errors_total: u64,
    /// Blocks that were written anew from parity.
    pub repaired_total: u64,
    pub busy: BusySeconds,
    /// Time waiting in Rose's queue. Read-ahead waits there by design.
    pub queue_time: Latencies,
    /// Time at the device.
    pub service_time: Latencies,
    /// The latest requests, oldest first, when [`Detail::trace_of`] asks for them.
    pub trace: Vec<HeadMove>,
}

/// The seconds that a disk has worked, by what for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BusySeconds {
    /// Viewers and downloads.
    pub viewers: f64,
    /// Loading, reloading, commits and calibration.
    pub loading: f64,
    pub rebuild: f64,
    pub scrub: f64,
}

/// A histogram of times.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Latencies {
    /// Each bucket's upper bound in microseconds and its count, ascending. Empty buckets are left
    /// out, bounds are the same in every snapshot, and a bucket is at most 7% wide.
    pub buckets: Vec<(u64, u64)>,
}

impl Latencies {
    /// How many times were recorded.
    pub fn count(&self) -> u64 {
        self.buckets.iter().map(|(_, count)| count).sum()
    }

    /// The microseconds that a share `quantile` of the times did not exceed.
    pub fn quantile_us(&self, quantile: f64) -> Option<u64> {
        let rank = (self.count() as f64 * quantile).ceil() as u64;
        let mut seen = 0;
        self.buckets.iter().find_map(|&(bound, count)| {
            seen += count;
            (seen >= rank).then_some(bound)
        })
    }

    /// What was recorded after `earlier` was taken.
    pub fn since(&self, earlier: &Self) -> Self {
        let before = |bound: u64| {
            let found = earlier
                .buckets
                .binary_search_by_key(&bound, |bucket| bucket.0);
            found.map_or(0, |index| earlier.buckets[index].1)
        };
        let buckets = self
            .buckets
            .iter()
            .map(|&(bound, count)| (bound, count.saturating_sub(before(bound))));
        Self {
            buckets: buckets.filter(|bucket| bucket.1 > 0).collect(),
        }
    }
}

/// One finished request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HeadMove {
    /// When it ended, on the clock of [`Snapshot::uptime_s`].
    pub at_s: f64,
    /// The time that the disk spent on it.
    pub service_s: f64,
    pub offset: u64,
    pub bytes: u64,
    pub write: bool,
}

/// One admitted viewer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ViewerStatus {
    pub id: u64,
    pub title: String,
    pub title_bytes: u64,
    /// The next byte that the viewer gets.
    pub position: u64,
    /// The title's mean rate.
    pub rate: ByteRate,
    /// How long it could play if the disks stopped now. Absent while it starts, and once the rest
    /// of what it asked for is in memory.
    pub in_hand_s: Option<f64>,
    /// Whether it still waits for its first bytes.
    pub starting: bool,
    /// Whether it has stopped reading.
    pub paused: bool,
    pub stalls: u64,
    /// Viewers with the same window share a disk stream.
    pub window: u64,
}

/// A title's rows, and who is where in them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MatrixStatus {
    pub title: String,
    pub title_bytes: u64,
    /// Group after group, data rows then parity rows; at most 20,000.
    pub rows: Vec<MatrixRow>,
    /// The position of each viewer.
    pub viewers: Vec<u64>,
    /// The start and end of each stretch that is in memory.
    pub windows: Vec<(u64, u64)>,
}

/// A stretch of one disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MatrixRow {
    /// See [`DiskStatus::place`].
    pub disk: u16,
    /// The number of its parity group.
    pub group: u64,
    /// The offset in the title of its first byte; absent for parity.
    pub start: Option<u64>,
    pub bytes: u64,
}

/// A matrix that is being swept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BroadcastStatus {
    /// `rose` or `column`.
    pub layout: String,
    pub titles: u64,
    pub channels: u64,
    /// The time of one sweep.
    pub width_s: f64,
    /// Of all channels together.
    pub rate: ByteRate,
    pub viewers: u64,
    /// Those of the viewers whose showing has not begun.
    pub waiting: u64,
}

/// Background work under way.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct JobStatus {
    pub id: u64,
    pub kind: JobKind,
    /// What it works on now: a title, or a disk and its replacement.
    pub subject: String,
    pub done_bytes: u64,
    /// Absent for a pipe.
    pub total_bytes: Option<u64>,
    pub elapsed_s: f64,
}

/// Something that happened.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Event {
    /// Counts up, so that a follower can tell which events it has seen.
    pub sequence: u64,
    /// On the clock of [`Snapshot::uptime_s`].
    pub at_s: f64,
    pub kind: EventKind,
    pub text: String,
    /// How many like it came in the same second.
    pub count: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recent_window_is_the_difference_of_two_histograms() {
        let earlier = Latencies {
            buckets: vec![(100, 90), (200, 10)],
        };
        let later = Latencies {
            buckets: vec![(100, 90), (200, 11), (900, 3)],
        };
        assert_eq!(later.quantile_us(0.5), Some(100));
        assert_eq!(later.since(&earlier).buckets, [(200, 1), (900, 3)]);
        assert_eq!(later.since(&earlier).quantile_us(0.5), Some(900));
        assert_eq!(later.since(&later).quantile_us(0.5), None);
    }
}
