//! All that can be asked of the engine, and the answers.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::num::NonZeroI16;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{DiskAddress, DiskId, GroupSlice};
use rose_scheduler::PlayerId;
use rose_status::snapshot::{DriveInfo, EventKind};
use rose_status::{Detail, Fault, Snapshot};
use rose_units::{ByteRate, DiskOffset, Moment, TitleOffset, VolumeOffset};
use tokio::sync::{mpsc, oneshot};

use super::buffer::Buffer;
use super::io::{Action, Device};
use super::part::Part;
use crate::base::error::Result;
use crate::catalog::losses::LostBytes;
use crate::catalog::records::{DiskRecord, TitleRecord, VolumeId, VolumeRecord};

/// Something that the engine keeps until it has done with a command, such as a claim on space or
/// on memory. What dropping it does is its maker's business.
pub type Hold = Arc<dyn Any + Send + Sync>;

/// A volume that may be read where `record` has it: that space is not reused while this lives.
#[derive(Clone, Debug)]
pub struct HeldVolume {
    pub record: Arc<VolumeRecord>,
    pub hold: Hold,
}

pub enum Command {
    OpenStream {
        id: StreamId,
        request: Box<StreamRequest>,
        deliveries: mpsc::UnboundedSender<Delivery>,
    },
    /// Asks for the stream's next delivery.
    Want {
        stream: StreamId,
        asked_at: Moment,
    },
    CloseStream(StreamId),
    /// Whether the title of this version is in a sequence that the engine has, so that a request for
    /// it needs no list of segments.
    KnowsSegment {
        version: u64,
        reply: oneshot::Sender<bool>,
    },
    Connected(ConnectionId),
    Disconnected(ConnectionId),

    Request {
        at: DiskAddress,
        action: Action,
        purpose: Purpose,
        holds: Vec<Hold>,
        reply: oneshot::Sender<Done>,
    },
    /// Reads and checks rows, rebuilding them from the others as needed. It fails only for want of
    /// memory.
    ReadSlice {
        volume: HeldVolume,
        slice: GroupSlice,
        purpose: Purpose,
        reply: oneshot::Sender<io::Result<CheckedSlice>>,
    },
    /// Answers once all work has ended for which nobody waits any more, so that its holds are gone.
    AwaitAbandoned(oneshot::Sender<()>),

    /// Gives the engine a disk, or tells it that one is missing.
    Attach {
        disk: DiskId,
        attachment: Box<Attachment>,
        reply: oneshot::Sender<()>,
    },
    /// Closes a disk that is no longer part of the array.
    Detach {
        disk: DiskId,
        reply: oneshot::Sender<()>,
    },
    Inspect {
        disk: DiskId,
        reply: oneshot::Sender<Option<DeviceState>>,
    },
    /// Gives up a disk whose device the kernel no longer has, unless it has another by now.
    Vanished {
        disk: DiskId,
        device: Box<Device>,
        reason: String,
    },
    DescribeDrive {
        disk: DiskId,
        drive: Box<DriveInfo>,
    },
    /// Says anew why a missing disk is not in use.
    ExplainAbsence {
        disk: DiskId,
        reason: String,
    },
    /// The disks that gave a read with no right block since this was last asked.
    TakeSuspects(oneshot::Sender<Vec<DiskId>>),
    /// The most that one request without a deadline should transfer on any of these disks.
    LargestRequest {
        disks: Vec<DiskId>,
        reply: oneshot::Sender<u64>,
    },
    /// Whether the other disks could carry all viewers without this one.
    ViewersFitWithout {
        disk: DiskId,
        reply: oneshot::Sender<bool>,
    },
    Inject {
        /// An index into [`Snapshot::disks`].
        index: usize,
        fault: Fault,
        reply: oneshot::Sender<Result<()>>,
    },

    FollowCatalog(Box<CatalogUpdate>),
    /// Counts blocks that a job wrote anew in place.
    CountRepairs {
        disk: DiskId,
        blocks: u64,
    },
    /// Forgets that these volumes could not be read.
    MarkReadable {
        volumes: BTreeSet<VolumeId>,
        reply: oneshot::Sender<()>,
    },
    Log {
        kind: EventKind,
        text: String,
    },
    /// Logs the disk's name and serial number, followed by `words`.
    LogAbout {
        disk: DiskId,
        news: News,
        words: String,
    },
    Report {
        request: Box<ReportRequest>,
        reply: oneshot::Sender<Snapshot>,
    },
    Stop,
}

/// What an event says of a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    Fault,
    Recovery,
}

/// What a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Reading,
    Loading,
    Commit,
    Rebuild,
    Scrub,
    Calibration,
    /// It tests whether a disk answers at all.
    Probe,
}

/// The end of a request.
pub struct Done {
    /// With the buffer, if it was a read.
    pub result: io::Result<Option<Buffer>>,
    /// How far the head had to move, in bytes.
    pub distance: u64,
    /// The time that the disk spent on it alone.
    pub service: Duration,
}

impl Done {
    pub(super) fn failed(why: &str) -> Self {
        Self {
            result: Err(io::Error::other(why)),
            distance: 0,
            service: Duration::ZERO,
        }
    }
}

/// The wanted rows of a slice.
pub struct CheckedSlice {
    pub rows: Vec<CheckedRow>,
    /// The content, of any row of the group, that was needed and could be neither read nor rebuilt.
    pub lost: Vec<Range<VolumeOffset>>,
}

/// A row whose every block is right, or else lost and marked so that it fails its checksum.
pub struct CheckedRow {
    pub buffer: Buffer,
    /// The blocks that had to be rebuilt because they are wrong on the disk.
    pub wrong_on_disk: Vec<usize>,
    /// Its gaps, filled with zeros, if the disk gave an error for the row. One may have the bad sector.
    pub doubtful_gaps: Vec<usize>,
}

/// A disk for the engine.
pub struct Attachment {
    pub record: DiskRecord,
    pub device: Result<Device, Absence>,
}

/// Where a disk was expected, and why it is not there.
#[derive(Clone, Debug)]
pub struct Absence {
    pub path: PathBuf,
    pub reason: String,
}

pub struct DeviceState {
    /// Absent while the disk is out.
    pub device: Option<Device>,
    /// Whether it has no request at it and no injected fault.
    pub is_quiet: bool,
    /// How long it has had no work.
    pub idle_for: Duration,
    pub drive: DriveInfo,
    /// How many times longer than its model says its recent reads took.
    pub slowdown: f64,
}

/// What the engine needs to know after a commit.
pub struct CatalogUpdate {
    pub disks: BTreeMap<DiskId, DiskRecord>,
    pub parity: u8,
    /// What is on record as beyond repair.
    pub lost_bytes: LostBytes,
    /// The volumes that the commit moved or laid out anew.
    pub replaced: Vec<HeldVolume>,
    pub on_air: Vec<HeldVolume>,
}

pub struct ReportRequest {
    pub detail: Detail,
    /// The title that [`Detail::matrix_of`] names.
    pub matrix_of: Option<Arc<TitleRecord>>,
    /// Headroom is in viewers of this rate while nobody watches.
    pub library_rate: ByteRate,
    /// Even samples of where the titles lie on a member. With none, they lie all over it.
    pub library_places: Vec<DiskOffset>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId(pub(super) u64);

/// Names a [`PlayerConnection`](crate::PlayerConnection).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub(super) u64);

/// The segments of one film.
pub struct SegmentList {
    /// Stays the same when segments are added or replaced.
    pub pattern: u64,
    /// Whether they could as well be clips that have nothing to do with each other.
    pub is_guess: bool,
    /// In playing order, and not empty.
    pub titles: Vec<(Arc<TitleRecord>, HeldVolume)>,
}

pub struct StreamRequest {
    pub title: Arc<TitleRecord>,
    pub volume: HeldVolume,
    /// Keeps a merged track's blocks from becoming gaps.
    pub _track_hold: Hold,
    /// Not empty.
    pub range: Range<TitleOffset>,
    /// Absent for a download.
    pub player: Option<PlayerId>,
    /// Present if the request is part of a session.
    pub connection: Option<ConnectionId>,
    /// See [`crate::PlayOptions`].
    pub is_one_person: bool,
    /// See [`crate::PlayOptions`].
    pub goes_on_from_the_start: bool,
    /// Those that the title is one of, unless the engine knows them.
    pub segments: Option<SegmentList>,
    /// See [`crate::PlayOptions`].
    pub broadcast: Option<bool>,
    /// The title must have a rate.
    pub scan: Option<NonZeroI16>,
}

/// The first says that the stream is open, and has no parts. Each later one answers a want. Nothing
/// follows an error.
pub type Delivery = Result<Delivered>;

pub struct Delivered {
    pub parts: Vec<Part>,
    /// How long the stream had to wait when it last joined a showing.
    pub showing_wait: Option<Duration>,
    pub is_last: bool,
}
