//! A moving stretch of a content in memory, fed by one disk stream.
//!
//! `pieces` cover `tail..ready`, and `pending` goes on from `ready` to `front`. Only a broadcast's
//! window has gaps, where it has let go of what was aired.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{Moment, TitleOffset};

use crate::admission::Reservation;
use crate::playback::Clock;
use crate::{Content, FetchId, Piece, ReaderId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct WindowId(pub u64);

/// Whom a window feeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Audience {
    Download,
    Viewers,
    /// The window has no readers. The broadcast moves it on, and takes its viewers' bytes from it.
    Broadcast,
}

#[derive(Debug)]
pub(crate) enum Arrival<B> {
    Awaited,
    Arrived(Vec<Piece<B>>),
    /// The bytes after these pieces cannot be read.
    Partial(Vec<Piece<B>>),
    Lost,
}

/// A fetch whose bytes are not yet part of the window.
#[derive(Debug)]
struct Pending<B> {
    id: FetchId,
    range: Range<TitleOffset>,
    has_deadline: bool,
    arrival: Arrival<B>,
}

impl<B> Pending<B> {
    fn is_awaited(&self) -> bool {
        matches!(self.arrival, Arrival::Awaited)
    }
}

#[derive(Debug)]
pub(crate) struct Window<T, B> {
    pub title: Arc<T>,
    pub audience: Audience,
    pub readers: Vec<ReaderId>,
    pub opened: Moment,
    /// Nothing is fetched from here on.
    pub end: TitleOffset,
    /// Without one it lives on the slack.
    pub reservation: Option<Reservation>,
    /// Its viewers are newcomers, who are refused after all unless they start by then.
    pub provisional_until: Option<Moment>,
    /// When its bytes must be in memory, for the first of its viewers. Absent until they start.
    pub clock: Option<Clock>,
    /// Whether it was opened for a viewer who had been playing elsewhere.
    pub follows_seek: bool,
    /// Whether it keeps the start of the content for viewers yet to come.
    pub enrolling: bool,
    /// For a static partition, the bytes between its first and last viewer that it may hold.
    pub partition_bytes: Option<u64>,
    /// How far it reads ahead for a reader who takes bytes as fast as they come.
    pub prefetch_bytes: u64,
    /// When that reader last had to wait.
    pub last_wait: Moment,
    /// Whether it is listed as perhaps needing a fetch.
    pub is_fetch_candidate: bool,
    pub pieces: VecDeque<Piece<B>>,
    /// The first byte that has not arrived.
    pub ready: TitleOffset,
    pending: VecDeque<Pending<B>>,
}

impl<T: AsRef<Content>, B> Window<T, B> {
    pub fn new(title: Arc<T>, range: Range<TitleOffset>, audience: Audience, now: Moment) -> Self {
        Self {
            title,
            audience,
            readers: Vec::new(),
            opened: now,
            end: range.end,
            reservation: None,
            provisional_until: None,
            clock: None,
            follows_seek: false,
            enrolling: false,
            partition_bytes: None,
            prefetch_bytes: 0,
            last_wait: now,
            is_fetch_candidate: false,
            pieces: VecDeque::new(),
            ready: range.start,
            pending: VecDeque::new(),
        }
    }

    pub fn content(&self) -> &Content {
        (*self.title).as_ref()
    }

    /// Whether it is to be played, and that has not begun.
    pub fn is_starting(&self) -> bool {
        self.audience != Audience::Download && self.clock.is_none()
    }

    /// Its clock, if the disks are bound by it.
    pub fn promised_clock(&self) -> Option<Clock> {
        self.reservation.and(self.clock)
    }

    /// Sets its clock by that of its first viewer.
    pub fn follow(&mut self, leader: Clock) {
        self.clock = Some(leader.for_reading(self.content()));
    }

    /// The byte that its clock has reached.
    pub fn due_position(&self, now: Moment) -> TitleOffset {
        let Some(clock) = self.clock else {
            return TitleOffset::ZERO;
        };
        self.content()
            .offset_after(TitleOffset::ZERO, clock.played(now))
            .min(self.end)
    }

    /// What it may come to hold as a static partition; nothing if it is none.
    pub fn partition_span(&self) -> u64 {
        self.partition_bytes
            .unwrap_or(0)
            .min(self.content().bytes())
    }

    /// The first byte in memory.
    pub fn tail(&self) -> TitleOffset {
        self.pieces
            .front()
            .map_or(self.ready, |piece| piece.range.start)
    }

    /// The first byte that has not been asked for.
    pub fn front(&self) -> TitleOffset {
        self.pending
            .back()
            .map_or(self.ready, |pending| pending.range.end)
    }

    /// Whether the bytes at `ready` could not be read.
    pub fn is_blocked(&self) -> bool {
        self.pending
            .front()
            .is_some_and(|pending| matches!(pending.arrival, Arrival::Lost))
    }

    /// The pieces that hold some of `range`.
    pub fn pieces_in(&self, range: Range<TitleOffset>) -> impl Iterator<Item = &Piece<B>> {
        let first = self
            .pieces
            .partition_point(|piece| piece.range.end <= range.start);
        self.pieces
            .range(first..)
            .take_while(move |piece| piece.range.start < range.end)
    }

    /// Notes a fetch of so many bytes at its front.
    pub fn await_fetch(&mut self, id: FetchId, bytes: u64, has_deadline: bool) {
        let start = self.front();
        self.pending.push_back(Pending {
            id,
            range: start..start + bytes,
            has_deadline,
            arrival: Arrival::Awaited,
        });
    }

    /// The fetches under way that have no deadline, and where each begins.
    pub fn fetches_without_deadline(&self) -> impl Iterator<Item = (FetchId, TitleOffset)> {
        self.pending
            .iter()
            .filter(|pending| pending.is_awaited() && !pending.has_deadline)
            .map(|pending| (pending.id, pending.range.start))
    }

    /// When the first byte of a fetch is due, if the disks are bound by its clock.
    pub fn due_time_of(&self, fetch: FetchId) -> Option<Moment> {
        let pending = self.pending.iter().find(|pending| pending.id == fetch)?;
        let played = self.content().time_at(pending.range.start);
        Some(self.promised_clock()?.reaches(played))
    }

    pub fn note_deadline(&mut self, fetch: FetchId) {
        if let Some(pending) = self.pending_mut(fetch) {
            pending.has_deadline = true;
        }
    }

    /// It keeps its bytes and its fetches, which get new deadlines once it has started.
    pub fn start_anew(&mut self, now: Moment) {
        self.clock = None;
        self.opened = now;
        for pending in &mut self.pending {
            pending.has_deadline = false;
        }
    }

    /// Takes in a fetch's outcome, and with it all later ones that had to wait for it.
    pub fn receive(&mut self, fetch: FetchId, arrival: Arrival<B>) {
        if let Some(pending) = self.pending_mut(fetch) {
            pending.arrival = arrival;
        }
        while let Some(first) = self.pending.front_mut()
            && let Arrival::Arrived(pieces) = &mut first.arrival
        {
            self.ready = first.range.end;
            self.pieces.extend(pieces.drain(..));
            self.pending.pop_front();
        }
        if let Some(first) = self.pending.front_mut()
            && let Arrival::Partial(pieces) = &mut first.arrival
        {
            self.ready = pieces.last().map_or(self.ready, |piece| piece.range.end);
            self.pieces.extend(pieces.drain(..));
            first.range.start = self.ready;
            first.arrival = Arrival::Lost;
        }
    }

    /// Extends the window backward with `earlier`, which must reach its tail.
    pub fn prepend(&mut self, earlier: VecDeque<Piece<B>>) {
        let tail = self.tail();
        for mut piece in earlier.into_iter().rev() {
            if piece.range.start < tail {
                piece.range.end = piece.range.end.min(tail);
                self.pieces.push_front(piece);
            }
        }
    }

    /// Lets go of what lies wholly before `offset`.
    pub fn release_before(&mut self, offset: TitleOffset) {
        let passed = self
            .pieces
            .partition_point(|piece| piece.range.end <= offset);
        self.pieces.drain(..passed);
    }

    /// Lets go of each piece that lies wholly within one of `ranges`, which must ascend.
    pub fn release_within(&mut self, mut ranges: impl Iterator<Item = Range<TitleOffset>>) {
        let mut range = ranges.next();
        self.pieces.retain(|piece| {
            while range
                .as_ref()
                .is_some_and(|range| range.end < piece.range.end)
            {
                range = ranges.next();
            }
            range
                .as_ref()
                .is_none_or(|range| piece.range.start < range.start)
        });
    }

    /// Lets go of what starts at or after `offset`, and names the fetches no longer wanted.
    pub fn release_from(&mut self, offset: TitleOffset) -> Vec<FetchId> {
        let kept = self
            .pending
            .partition_point(|pending| pending.range.start < offset);
        let cancelled = self
            .pending
            .drain(kept..)
            .filter(Pending::is_awaited)
            .map(|pending| pending.id)
            .collect();
        if self.pending.is_empty() {
            while let Some(piece) = self.pieces.pop_back_if(|piece| piece.range.start >= offset) {
                self.ready = piece.range.start;
            }
        }
        cancelled
    }

    fn pending_mut(&mut self, fetch: FetchId) -> Option<&mut Pending<B>> {
        self.pending.iter_mut().find(|pending| pending.id == fetch)
    }
}
