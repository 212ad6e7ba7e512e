//! How an array is made and opened.

use std::path::PathBuf;
use std::time::Duration;

use rose_scheduler::DriveModel;

use super::tuning::{
    DEFAULT_MEMORY_BYTES, DEFAULT_REBUILD_DELAY, DEFAULT_RISK, DEFAULT_SCRUB_INTERVAL,
};

/// The disks of a new array.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CreateOptions {
    pub(crate) disks: NewDisks,
    /// How many disks may be lost, 0 to 3. The default is 1.
    pub parity: u8,
    /// A timing model that makes each disk behave like that drive.
    pub model: Option<DriveModel>,
    /// Overwrite devices and files that hold anything but zeros.
    pub force: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum NewDisks {
    Images {
        members: usize,
        spares: usize,
        bytes: u64,
    },
    Devices {
        members: Vec<PathBuf>,
        spares: Vec<PathBuf>,
    },
}

impl CreateOptions {
    /// New image files of `bytes` each, in the array's directory.
    pub fn images(members: usize, spares: usize, bytes: u64) -> Self {
        Self::of(NewDisks::Images {
            members,
            spares,
            bytes,
        })
    }

    /// Block devices or existing files.
    pub fn devices(members: Vec<PathBuf>, spares: Vec<PathBuf>) -> Self {
        Self::of(NewDisks::Devices { members, spares })
    }

    fn of(disks: NewDisks) -> Self {
        Self {
            disks,
            parity: 1,
            model: None,
            force: false,
        }
    }
}

/// How an open array spends its disks and memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OpenOptions {
    /// The size of the buffer pool, at least 128 MiB. It is touched only as it is used.
    pub memory_bytes: u64,
    /// Admit only what can still be carried after losing this many disks. The default is 1 with
    /// parity, else 0.
    pub survive: Option<u8>,
    /// How sure the array must be before it admits a viewer.
    pub admission: AdmissionTest,
    /// How the viewers of a title share memory.
    pub buffers: BufferStrategy,
    /// Allow [`Array::inject`](crate::Array::inject).
    pub rehearsal: bool,
    /// Use threads in place of io_uring.
    pub threads: bool,
    /// Look after the array in the background: take back disks that return, rebuild onto spares,
    /// scrub on schedule and run its broadcasts. For a process that keeps the array open.
    pub maintain: bool,
    /// How often a maintained array is scrubbed. The default is 30 days.
    pub scrub_every: Option<Duration>,
    /// How long a member of a maintained array may be out before a spare takes over. The default is
    /// a minute.
    pub rebuild_after: Duration,
    /// Ask `smartctl`, if it is installed, for what [`DiskStatus::drive`](crate::snapshot::DiskStatus::drive)
    /// holds: once on opening, and on a maintained array again while the drives work.
    pub check_drives: bool,
    /// Open the disks without write access. Nothing is changed or repaired on them. If the catalog
    /// is damaged, what is left of it is used, and a snapshot's warnings say so.
    pub read_only: bool,
    /// Open as with [`Self::read_only`] if any disk can be read and not written. Otherwise such a
    /// disk is left out.
    pub read_only_if_protected: bool,
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self {
            memory_bytes: DEFAULT_MEMORY_BYTES,
            survive: None,
            admission: AdmissionTest::default(),
            buffers: BufferStrategy::default(),
            rehearsal: false,
            threads: false,
            maintain: false,
            scrub_every: Some(DEFAULT_SCRUB_INTERVAL),
            rebuild_after: DEFAULT_REBUILD_DELAY,
            check_drives: false,
            read_only: false,
            read_only_if_protected: false,
        }
    }
}

/// How sure the array must be before it admits a viewer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum AdmissionTest {
    /// Every seek is the longest, and all viewers may want the same disk at once.
    WorstCase,
    /// Seeks and viewers' places are taken as random.
    Probabilistic {
        /// The accepted chance that a read is late on a full array, from 1e-6 to 0.5.
        risk: f64,
    },
}

impl Default for AdmissionTest {
    fn default() -> Self {
        Self::Probabilistic { risk: DEFAULT_RISK }
    }
}

/// How the viewers of a title share memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BufferStrategy {
    /// S1 with one partition, S2 with more: evenly phased windows that enroll viewers for a while
    /// after they open. Who comes between them is told when the next opens.
    Static {
        /// The most windows on a title.
        partitions: u32,
        /// The memory that a title's windows share.
        title_bytes: u64,
    },
    /// S3: windows are opened, split and merged as viewers need.
    #[default]
    Adaptive,
}
