//! The owner of all readers, windows, reservations and disk queues.
//!
//! Invariants: every reader is in exactly one window, at a position from its tail to its ready
//! mark; a window has at least one reader; the books are the sum of the windows' seats.

mod enroll;
mod feed;
mod forecast;
mod regroup;
mod report;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{DiskId, Patch};

pub use self::report::ViewerReport;
use crate::admission::{Claim, Limit, Plan, Seat};
use crate::books::Books;
use crate::reader::{Clock, Reader};
use crate::window::{Window, WindowId};
use crate::{Drive, FetchId, Kind, Piece, Queue, ReaderId, Test, Track, Urgency};

/// A request that is handled this soon counts as made when it is handled.
const HANDLING: Duration = Duration::from_millis(250);

/// The same across one player's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PlayerId(pub u64);

/// How a title's viewers share memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// S1 with one partition and S2 with more: evenly phased windows that share `title_bytes`.
    Static { partitions: u32, title_bytes: u64 },
    /// S3: windows are opened, split and merged as needed.
    Adaptive,
}

#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// What the host lends for reading.
    pub memory_bytes: u64,
    /// How many lost disks to reserve for.
    pub survive: usize,
    pub test: Test,
    pub strategy: Strategy,
}

/// What keeps a viewer out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scarce {
    DiskTime,
    Memory,
    /// Too many are starting at once.
    Starts,
    /// No static partition is enrolling.
    Window,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub scarce: Scarce,
    pub retry_after: Duration,
}

/// Blocks that the host should read, check and hand to [`Scheduler::fetched`].
#[derive(Debug)]
pub struct Fetch<T> {
    pub id: FetchId,
    pub title: Arc<T>,
    pub patch: Patch,
    /// The bytes of the volume that are wanted from the patch.
    pub taken: Range<u64>,
    /// The offset in the track of the first of them.
    pub offset: u64,
    pub urgency: Urgency,
}

/// Why a reader was closed by the scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The track cannot be read from this offset on.
    Unreadable(u64),
    /// The array can no longer carry it.
    Dropped,
}

/// Something for the host to pass on.
#[derive(Debug)]
pub enum Output<T, B> {
    /// The answer to [`Scheduler::want`]: `range` of the track, which the pieces cover.
    Deliver {
        reader: ReaderId,
        range: Range<u64>,
        pieces: Vec<Piece<B>>,
    },
    Ended {
        reader: ReaderId,
        title: Arc<T>,
        why: Ending,
    },
    /// A viewer's bytes are overdue.
    Stalled(Arc<T>),
    /// The fetch now has this deadline. Its queued requests have been given it already.
    Promised(FetchId, Duration),
    /// Nobody waits for the fetch any more.
    Cancelled(FetchId),
}

/// Counts since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub admitted: u64,
    pub refused: u64,
    pub dropped: u64,
    pub stalls: u64,
    pub stalled: Duration,
}

/// Schedules the reading of titles `T` into buffers `B`.
#[derive(Debug)]
pub struct Scheduler<T, B> {
    config: Config,
    queues: Vec<Queue>,
    books: Books,
    plan: Plan,
    forecast: forecast::Forecast,
    readers: BTreeMap<ReaderId, Reader>,
    windows: BTreeMap<WindowId, Window<T, B>>,
    /// The viewers' windows, by track.
    by_track: BTreeSet<(u64, WindowId)>,
    /// The windows whose viewers have not started.
    starting: BTreeSet<WindowId>,
    /// The windows that may need a fetch, the most pressing first.
    listed: BTreeSet<(Duration, WindowId)>,
    fetches: HashMap<FetchId, WindowId>,
    /// When a player last closed a connection to a track.
    departures: HashMap<(PlayerId, u64), Duration>,
    downloads: usize,
    /// Set when room was sought in vain, so that it is sought once a tick.
    starved: bool,
    last_id: u64,
    totals: Totals,
    outputs: VecDeque<Output<T, B>>,
}

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    /// How often [`Self::tick`] must be called while there are readers.
    pub const TICK: Duration = Duration::from_millis(100);

    /// `drives` is indexed by [`DiskId`].
    pub fn new(config: Config, drives: Vec<Drive>) -> Self {
        let books = Books::new(&config, drives.clone());
        let mut scheduler = Self {
            config,
            queues: drives.into_iter().map(Queue::new).collect(),
            plan: books.running.idle_plan(),
            books,
            forecast: forecast::Forecast::default(),
            readers: BTreeMap::new(),
            windows: BTreeMap::new(),
            by_track: BTreeSet::new(),
            starting: BTreeSet::new(),
            listed: BTreeSet::new(),
            fetches: HashMap::new(),
            departures: HashMap::new(),
            downloads: 0,
            starved: false,
            last_id: 0,
            totals: Totals::default(),
            outputs: VecDeque::new(),
        };
        scheduler.adopt(scheduler.plan);
        scheduler
    }

    pub fn queue(&self, disk: DiskId) -> &Queue {
        &self.queues[disk.index()]
    }

    pub fn queue_mut(&mut self, disk: DiskId) -> &mut Queue {
        &mut self.queues[disk.index()]
    }

    pub fn has_readers(&self) -> bool {
        !self.readers.is_empty()
    }

    pub fn poll_output(&mut self) -> Option<Output<T, B>> {
        self.outputs.pop_front()
    }

    /// The reader asked, at `asked`, for up to `pieces` more pieces.
    pub fn want(&mut self, now: Duration, id: ReaderId, pieces: usize, asked: Duration) {
        let Some(reader) = self.readers.get_mut(&id) else {
            return;
        };
        let window_id = reader.window;
        let window = self
            .windows
            .get_mut(&window_id)
            .expect("every reader has a window");
        let track = (*window.title).as_ref();
        reader.clock = reader.clock_at(track, now.min(asked + HANDLING));
        reader.wants = pieces.max(1);
        let (clock, hungry) = (
            reader.clock,
            reader.position >= window.ready
                && (!window.paced || !reader.advance(track, now).is_zero()),
        );
        // A bundle's thin tracks run ahead into their sockets, which says nothing of the rest.
        let all_caught_up = || {
            window
                .readers
                .iter()
                .all(|other| self.readers[other].position >= window.ready)
        };
        if hungry && (track.manner.kind == Kind::Plain || all_caught_up()) {
            let most = (self.config.memory_bytes / 2).min(feed::MOST_APPETITE);
            window.appetite = (window.appetite * 2).clamp(feed::LEAST_APPETITE.min(most), most);
            window.hungry_at = now;
        }
        if window.readers.len() == 1 && window.clock.is_some() {
            window.clock = clock.map(|clock| clock.for_reading(track)).or(window.clock);
        }
        self.serve(now, id);
        self.look_again(now, window_id);
    }

    /// A fetch has ended, with its pieces in order or in failure.
    pub fn fetched(&mut self, now: Duration, fetch: FetchId, pieces: Option<Vec<Piece<B>>>) {
        let Some(id) = self.fetches.remove(&fetch) else {
            return;
        };
        self.window_mut(id).receive(fetch, pieces);
        self.try_to_start(now, id);
        self.serve_all(now, id);
        self.look_again(now, id);
    }

    /// Hands a waiting reader what is there for it.
    fn serve(&mut self, now: Duration, id: ReaderId) {
        let Some(reader) = self.readers.get_mut(&id).filter(|reader| reader.wants > 0) else {
            return;
        };
        let window = &self.windows[&reader.window];
        let track = (*window.title).as_ref();
        if reader.position >= window.ready && window.is_blocked() {
            let offset = reader.position;
            return self.end(now, id, Ending::Unreadable(offset));
        }
        if reader.position >= window.ready.min(reader.end)
            || (window.paced && window.clock.is_none())
        {
            return;
        }
        let wanted = window.pieces_from(reader.position).take(reader.wants);
        let pieces: Vec<Piece<B>> = wanted
            .take_while(|piece| piece.range.start < reader.end)
            .cloned()
            .collect();
        let range = reader.position
            ..pieces
                .last()
                .map_or(reader.position, |piece| piece.range.end.min(reader.end));
        let shows_position = Clock::showing(track.time_at(reader.position), now);
        if let Some(late) = reader.lateness(track, now) {
            if reader.begin_stall() {
                self.totals.stalls += 1;
                self.outputs
                    .push_back(Output::Stalled(window.title.clone()));
            }
            self.totals.stalled += late;
            reader.clock = Some(shows_position);
        }
        if window.paced {
            reader.clock.get_or_insert(shows_position);
        }
        (reader.position, reader.wants, reader.stalling) = (range.end, 0, false);
        let window_id = reader.window;
        self.outputs.push_back(Output::Deliver {
            reader: id,
            range,
            pieces,
        });
        // Shared windows are trimmed each tick, as finding their last viewer takes a while.
        if self.windows[&window_id].readers.len() == 1 {
            self.trim(window_id);
        }
    }

    fn serve_all(&mut self, now: Duration, id: WindowId) {
        for reader in self
            .windows
            .get(&id)
            .map(|window| window.readers.clone())
            .unwrap_or_default()
        {
            self.serve(now, reader);
        }
    }

    /// Lets go of what all of a window's readers have passed.
    fn trim(&mut self, id: WindowId) {
        let last = self.positions(id).start;
        let window = self.window_mut(id);
        if !window.enrolling {
            window.release_before(last);
        }
    }

    /// From the position of a window's last reader to that of its first.
    fn positions(&self, id: WindowId) -> Range<u64> {
        let positions = self.windows[&id]
            .readers
            .iter()
            .map(|reader| self.readers[reader].position);
        let (last, first) = positions.fold((u64::MAX, 0), |(last, first), at| {
            (last.min(at), first.max(at))
        });
        last..first
    }

    fn window_mut(&mut self, id: WindowId) -> &mut Window<T, B> {
        self.windows
            .get_mut(&id)
            .expect("only live windows are named")
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn adopt(&mut self, plan: Plan) {
        self.plan = plan;
        self.queues
            .iter_mut()
            .for_each(|queue| queue.rules = plan.rules);
    }

    /// Changes a reservation on `track`. Growth must fit within `limit`, if one is given.
    fn rebook(
        &mut self,
        track: &Track,
        old: Option<Seat>,
        new: Option<Seat>,
        limit: Option<Limit>,
    ) -> Result<(), Scarce> {
        let (old, new) = (old.unwrap_or_default(), new.unwrap_or_default());
        self.books.add(claim(track, new - old));
        match (limit, self.books.plan(limit.unwrap_or(Limit::Admitted))) {
            (_, Ok(plan)) => self.adopt(plan),
            (None, Err(_)) => {}
            (Some(_), Err(scarce)) => {
                self.books.add(claim(track, old - new));
                return Err(scarce);
            }
        }
        Ok(())
    }

    /// Gives a window another seat, if that fits.
    fn reseat(&mut self, id: WindowId, seat: Seat, limit: Option<Limit>) -> Result<(), Scarce> {
        let (title, old) = (self.windows[&id].title.clone(), self.windows[&id].seat);
        self.rebook((*title).as_ref(), old, Some(seat), limit)?;
        self.window_mut(id).seat = Some(seat);
        Ok(())
    }
}

fn claim(track: &Track, seat: Seat) -> Claim<'_> {
    Claim {
        footprint: &track.footprint,
        rate: track.reserved_rate(),
        seat,
    }
}
