//! An array, its titles, who comes to watch and what happens meanwhile.

use std::time::Duration;

use rose_layout::matrix::Order;
use rose_layout::{DiskId, Profile};
use rose_scheduler::DriveModel;
use rose_units::{ByteRate, Share};

use crate::base::options::OpenOptions;
use crate::engine::EngineSettings;

/// What most players keep in hand when their link is good.
const USUAL_BUFFER: Duration = Duration::from_secs(2);

/// Times count from when the array has been loaded and opened.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub model: DriveModel,
    pub members: u16,
    pub spares: u16,
    pub parity: u8,
    /// About how much of the disks the library takes, from their start.
    pub fill: Share,
    pub options: OpenOptions,
    /// Its titles are numbered from 0, in this order.
    pub library: Vec<Addition>,
    pub players: Vec<Script>,
    pub incidents: Vec<(Duration, Incident)>,
    pub duration: Duration,
}

/// A title to be played.
#[derive(Clone, Debug)]
pub struct Film {
    pub bytes: u64,
    pub profile: Profile,
}

impl Film {
    pub fn constant(rate: ByteRate, length: Duration) -> Self {
        Self {
            bytes: rate.bytes_in(length),
            profile: Profile::Constant(rate),
        }
    }
}

/// Titles that are loaded together, in one layout.
#[derive(Clone, Debug)]
pub enum Addition {
    Rose(Film),
    /// Of one film, in playing order.
    Segments(Vec<Film>),
    Matrix {
        films: Vec<Film>,
        channels: u32,
        order: Order,
    },
    Merged(Vec<Film>),
    Balanced(Vec<Film>),
}

impl Addition {
    pub fn films(&self) -> &[Film] {
        match self {
            Self::Rose(film) => std::slice::from_ref(film),
            Self::Matrix { films, .. }
            | Self::Segments(films)
            | Self::Merged(films)
            | Self::Balanced(films) => films,
        }
    }
}

/// What one player does.
#[derive(Clone, Debug)]
pub struct Script {
    pub arrives: Duration,
    pub title: usize,
    /// How far into the title it begins.
    pub resumes_at: Share,
    /// How far ahead of its playing it reads.
    pub buffer: Duration,
    pub fetching: Fetching,
    /// Whether it asks again when told to, if refused.
    pub is_patient: bool,
    /// In any order.
    pub acts: Vec<(Duration, Act)>,
}

impl Script {
    /// A player that asks once and watches to the end.
    pub fn plain(arrives: Duration, title: usize) -> Self {
        Self {
            arrives,
            title,
            resumes_at: Share(0.0),
            buffer: USUAL_BUFFER,
            fetching: Fetching::Alone,
            is_patient: false,
            acts: Vec::new(),
        }
    }
}

/// How a player asks for its title.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fetching {
    /// For all the rest at once, and with no session.
    Alone,
    /// For all the rest at once.
    Whole,
    /// In ranges of so many bytes.
    Ranges(u64),
    /// Its title is the first of so many segments, all of one constant rate.
    Segments(usize),
}

#[derive(Clone, Copy, Debug)]
pub enum Act {
    Pause(Duration),
    /// Opens a connection this far into the title, then closes the old one.
    Seek(Share),
    /// Closes its connection, then opens one this far into the title.
    HangUpAndSeek(Share),
    Leave,
}

/// Something that viewers should not notice.
#[derive(Clone, Debug)]
pub enum Incident {
    Loss(DiskId),
    /// It is unplugged for so long, and comes back under another path.
    Rename(DiskId, Duration),
    /// By this many times.
    Slowdown(DiskId, f64),
    Hang(DiskId, Duration),
    /// In this many sectors that hold rows.
    Rot(DiskId, u32),
    /// The disk's next large read meets a sector that takes this long to fail.
    SlowSector(DiskId, Duration),
    /// The disk sleeps, and takes this long to spin up.
    Standby(DiskId, Duration),
    /// The engine does not run for this long.
    HostStop(Duration),
    Load(Film),
    Scrub,
    Reload(Film),
}

impl Incident {
    pub(super) fn is_disk_fault(&self) -> bool {
        match self {
            Self::Loss(_) | Self::Slowdown(..) | Self::Hang(..) | Self::Rot(..) => true,
            Self::Rename(..) | Self::SlowSector(..) | Self::Standby(..) => true,
            Self::HostStop(_) | Self::Load(_) | Self::Scrub | Self::Reload(_) => false,
        }
    }
}

/// The [`OpenOptions::memory_bytes`] that leave `bytes` for readers.
pub fn memory_for_readers(bytes: u64) -> u64 {
    let mut options = OpenOptions {
        memory_bytes: *crate::base::tuning::MEMORY_BYTES.start(),
        ..OpenOptions::default()
    };
    loop {
        let settings = EngineSettings::new(&options, 0).expect("the memory is within bounds");
        if settings.scheduling.memory_bytes >= bytes {
            return options.memory_bytes;
        }
        options.memory_bytes += bytes - settings.scheduling.memory_bytes;
    }
}
