//! One disk: its state and its work.

use std::path::PathBuf;

use rose_units::ByteRate;
use serde::{Deserialize, Serialize};

use super::{DriveInfo, Latencies};
use crate::named_states::named_states;

/// One member or spare.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DiskStatus {
    /// The device or image file.
    pub path: PathBuf,
    /// What the disk is for.
    pub role: Role,
    /// Its number in the array, by which [`MatrixRow::disk`](super::MatrixRow::disk) names it.
    pub place: Option<u16>,
    /// Whether it can be relied on.
    pub state: DiskState,
    /// Why it is not online, in words.
    pub reason: Option<String>,
    /// The name of the timing model that holds back its I/O. Figures from such a disk are modelled.
    pub model: Option<String>,
    /// What the drive says of itself.
    pub drive: DriveInfo,
    /// The size of the disk, in bytes.
    pub size_bytes: u64,
    /// Bytes that are taken in its data area, parity included.
    pub used_bytes: u64,
    /// The measured transfer rate in the middle of the disk, in bytes a second.
    pub transfer_rate: ByteRate,
    /// The measured mean time to reach a random sector, in milliseconds.
    pub positioning_ms: f64,
    /// Whether those two are a cautious guess, since the kernel calls it a hard drive and it
    /// answered faster than one can. It is measured again once it holds enough data.
    pub speed_assumed: bool,
    /// How many times longer than measured its recent work took; 1 when all is well.
    pub slowdown: f64,
    /// The share of its time that is promised to viewers, from 0 to 1.
    pub reserved: f64,
    /// How many requests wait in Rose's queue.
    pub queued: u32,
    /// How many requests are at the device.
    pub in_flight: u32,
    /// How many reads have succeeded.
    pub reads_total: u64,
    /// How many writes have succeeded.
    pub writes_total: u64,
    /// Bytes that those reads brought.
    pub read_bytes_total: u64,
    /// Bytes that those writes stored.
    pub written_bytes_total: u64,
    /// How many requests did not start where the one before ended.
    pub seeks_total: u64,
    /// How many requests have failed.
    pub io_errors_total: u64,
    /// How many blocks have failed their checksum.
    pub checksum_errors_total: u64,
    /// How many blocks have been written anew from parity.
    pub repaired_total: u64,
    /// The seconds that it has worked.
    pub busy: BusySeconds,
    /// How long requests waited in Rose's queue. Read-ahead waits there by design.
    pub queue_time: Latencies,
    /// How long requests took at the device.
    pub service_time: Latencies,
    /// The latest requests, oldest first, when [`Detail::trace_of`](super::Detail::trace_of) asks
    /// for them.
    pub trace: Vec<HeadMove>,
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
        /// It answers much later than it was measured to, or not at all, so its data is worked out
        /// from parity instead.
        Slow = "slow",
        /// It is being filled.
        Rebuilding = "rebuilding",
        /// It gave errors and is no longer used.
        Failed = "failed",
        /// It was not found, or what was found is not this disk.
        Missing = "missing",
    }
}

/// The seconds that a disk has worked, by purpose.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BusySeconds {
    /// Seconds spent on viewers and downloads.
    pub viewers: f64,
    /// Seconds spent on loading, reloading, commits and calibration.
    pub loading: f64,
    /// Seconds spent on rebuilds.
    pub rebuild: f64,
    /// Seconds spent on scrubs, and on probing whether the disk works.
    pub scrub: f64,
}

/// One finished request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HeadMove {
    /// When it ended, in seconds on the clock of [`Snapshot::uptime_s`](super::Snapshot::uptime_s).
    pub at_s: f64,
    /// The seconds that the disk spent on it.
    pub service_s: f64,
    /// Where it began, in bytes from the start of the disk.
    pub offset: u64,
    /// Its length in bytes.
    pub bytes: u64,
    /// Whether it was a write and not a read.
    pub write: bool,
}
