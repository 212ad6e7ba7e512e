//! What was measured. Whatever has not been measured yet is absent or empty.

use rose_array::snapshot::{DriveInfo, Scarce};
use rose_array::{ByteRate, DriveModel};
use serde::Serialize;

use crate::Latency;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub devices: Vec<DeviceReport>,
    /// The array of all devices that did not fail.
    pub array: Option<ArrayReport>,
    pub confirmation: Option<Confirmation>,
    /// The rate of a stream.
    pub rate: ByteRate,
    /// How I/O is done, such as `io_uring, registered buffers`.
    pub io_mode: String,
    /// What stands out: a device that lags, a shared bus, a fallback.
    pub findings: Vec<String>,
    /// Whether it ran to its end.
    pub complete: bool,
    /// What went wrong, other than a device.
    pub failure: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct DeviceReport {
    /// As it was given.
    pub path: String,
    pub bytes: u64,
    pub drive: DriveInfo,
    /// Whether I/O passed the page cache by.
    pub direct: bool,
    /// At its start, alone.
    pub sequential_bytes_per_s: Option<ByteRate>,
    /// The same while all the others are read too.
    pub together_bytes_per_s: Option<ByteRate>,
    /// The final flush included.
    pub write_bytes_per_s: Option<ByteRate>,
    /// Reads of 4 KiB at depth 1.
    pub random_iops: Option<f64>,
    /// Its share of what an array of such devices carries.
    pub streams: Option<u64>,
    /// The sequential rate at evenly spaced places, from start to end.
    pub zones_bytes_per_s: Vec<ByteRate>,
    pub seeks: Vec<Seek>,
    /// The first is that of `random_iops`.
    pub random: Vec<RandomReads>,
    pub model: Option<DriveModel>,
    /// What may flatter or spoil its figures.
    pub warnings: Vec<String>,
    /// Why its measurement ended early.
    pub failure: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Seek {
    /// As a share of the device.
    pub distance: f64,
    /// The mean time to read a sector that far away, rotation included.
    pub mean_ms: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct RandomReads {
    pub request_bytes: u64,
    pub depth: usize,
    /// The mean number of requests that were under way.
    pub depth_reached: f64,
    pub iops: f64,
    pub bytes_per_s: ByteRate,
    pub latency: Latency,
}

#[derive(Clone, Debug, Serialize)]
pub struct ArrayReport {
    pub members: usize,
    pub parity: u8,
    pub memory_bytes: u64,
    /// With `--survive 0`.
    pub streams: u64,
    /// What runs out first.
    pub scarce: Scarce,
    /// With `--survive 1`; absent without parity.
    pub streams_surviving_one: Option<u64>,
}

/// What the devices did under paced streams.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Confirmation {
    /// The most streams with which no read was late.
    pub streams: u64,
    pub trials: Vec<Trial>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Trial {
    pub streams: u64,
    pub request_bytes: u64,
    /// A read is late if it ends more than this after it was due.
    pub period_s: f64,
    pub on_time: bool,
    /// From when each read was due.
    pub latency: Latency,
}
