//! The owner of all readers, windows, broadcasts, reservations and disk queues.
//!
//! Invariants: every [`Reader`] is in exactly one window, at a position from its tail to its ready
//! mark; a window has at least one reader, or else belongs to a broadcast; admission holds the sum
//! of the windows' reservations.

mod broadcasts;
mod deadlines;
mod deliver;
mod drives;
mod enroll;
mod fetch;
mod forecast;
mod handover;
mod loud_scenes;
mod memory;
mod outbox;
mod overload;
mod parking;
mod readers;
mod regroup;
mod report;
mod reserve;
mod seeks;
mod starts;
mod tick;
mod windows;

use std::collections::{BTreeMap, BTreeSet};

use rose_layout::{DiskId, Moment};

use self::forecast::Forecast;
use self::loud_scenes::LoudScenes;
use self::outbox::Outbox;
pub use self::outbox::Totals;
pub use self::readers::Standing;
pub use self::report::ViewerReport;
use self::seeks::RecentSeeks;
use crate::admission::{Admission, Plan};
use crate::broadcast::Broadcast;
use crate::reader::Reader;
use crate::window::{Window, WindowId};
use crate::{BroadcastId, Content, Drive, FetchId, Output, PlayerId, Queue, ReaderId, Test};

/// How a title's viewers share memory. The names S1 to S3 are those of Zhao, Rotem and Chen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// S1 with one partition and S2 with more: evenly phased windows that share `title_bytes`.
    Static { partitions: u32, title_bytes: u64 },
    /// S3: windows are opened, split and merged as needed.
    Adaptive,
}

/// What the host decides once.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// What the host lends for reading.
    pub memory_bytes: u64,
    /// How many lost disks to reserve for.
    pub survive: usize,
    pub test: Test,
    pub strategy: Strategy,
}

/// Schedules the reading of titles `T` into buffers `B`.
#[derive(Debug)]
pub struct Scheduler<T, B> {
    config: Config,
    queues: Vec<Queue>,
    admission: Admission,
    /// The last plan that carried everyone.
    plan: Plan,
    forecast: Forecast,
    loud_scenes: LoudScenes,
    readers: BTreeMap<ReaderId, Reader>,
    /// How many of the readers are downloads.
    downloads: usize,
    windows: BTreeMap<WindowId, Window<T, B>>,
    /// The windows of viewers on demand, by the key of their content.
    by_content: BTreeSet<(u64, WindowId)>,
    broadcasts: BTreeMap<BroadcastId, Broadcast<T, B>>,
    /// The windows that may need a fetch, the most pressing first.
    fetch_candidates: BTreeSet<(Moment, WindowId)>,
    /// The fetches under way.
    fetches: BTreeMap<FetchId, WindowId>,
    /// When a player last closed a connection to the content of that key.
    departures: BTreeMap<(PlayerId, u64), Moment>,
    recent_seeks: RecentSeeks,
    /// Set when room was sought in vain, so that it is sought once a tick.
    found_no_room: bool,
    /// When a disk last went out.
    last_loss: Moment,
    /// Whether that loss was not reserved for, and the viewers have not got over it yet.
    is_recovering: bool,
    last_id: u64,
    outbox: Outbox<T, B>,
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// `drives` is indexed by [`DiskId`].
    pub fn new(config: Config, drives: Vec<Drive>) -> Self {
        let admission = Admission::new(&config, drives.clone());
        let plan = admission.running.idle_plan();
        let mut scheduler = Self {
            config,
            queues: drives.into_iter().map(Queue::new).collect(),
            admission,
            plan,
            forecast: Forecast::default(),
            loud_scenes: LoudScenes::default(),
            readers: BTreeMap::new(),
            downloads: 0,
            windows: BTreeMap::new(),
            by_content: BTreeSet::new(),
            broadcasts: BTreeMap::new(),
            fetch_candidates: BTreeSet::new(),
            fetches: BTreeMap::new(),
            departures: BTreeMap::new(),
            recent_seeks: RecentSeeks::default(),
            found_no_room: false,
            last_loss: Moment::START,
            is_recovering: false,
            last_id: 0,
            outbox: Outbox::new(),
        };
        scheduler.adopt(plan);
        scheduler
    }

    /// The work that waits for a disk.
    pub fn queue(&self, disk: DiskId) -> &Queue {
        &self.queues[disk.index()]
    }

    /// The same, for the host to push its requests and take them in turn.
    pub fn queue_mut(&mut self, disk: DiskId) -> &mut Queue {
        &mut self.queues[disk.index()]
    }

    /// Whether a reader or a broadcast needs [`Self::tick`] to be called.
    pub fn has_readers(&self) -> bool {
        !self.windows.is_empty()
    }

    /// The next thing to pass on. Any other call may add to these.
    pub fn poll_output(&mut self) -> Option<Output<T, B>> {
        self.outbox.pop()
    }

    /// The queues of the disks that hold some of `content`.
    fn queues_of(&self, content: &Content) -> impl Iterator<Item = &Queue> {
        let parts = content.footprint.disks.iter();
        parts.filter_map(|part| self.queues.get(part.disk.index()))
    }

    /// Readers, windows and fetches are numbered from one sequence, so the greater is the newer.
    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}
