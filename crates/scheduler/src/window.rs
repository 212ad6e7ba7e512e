//! A moving stretch of a track in memory, fed by one disk stream.
//!
//! `pieces` cover `tail..ready` without a gap, and `pending` goes on from `ready` to `front`.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::admission::Seat;
use crate::reader::{Clock, ReaderId};

/// Names a fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FetchId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct WindowId(pub u64);

/// Checked bytes of a track. The memory is free again when the last clone of `bytes` is dropped.
#[derive(Clone, Debug)]
pub struct Piece<B> {
    pub range: Range<u64>,
    pub bytes: B,
}

#[derive(Debug)]
pub(crate) enum Arrival<B> {
    Awaited,
    Arrived(Vec<Piece<B>>),
    Lost,
}

#[derive(Debug)]
pub(crate) struct Pending<B> {
    pub id: FetchId,
    pub range: Range<u64>,
    /// Whether its requests carry a deadline.
    pub promised: bool,
    pub arrival: Arrival<B>,
}

#[derive(Debug)]
pub(crate) struct Window<T, B> {
    pub title: Arc<T>,
    pub readers: Vec<ReaderId>,
    pub opened: Duration,
    /// Nothing is fetched from here on.
    pub end: u64,
    /// Whether its readers are viewers.
    pub paced: bool,
    /// Its reservation. Without one it lives on the slack.
    pub seat: Option<Seat>,
    /// The earliest of its viewers' clocks; absent until they have started.
    pub clock: Option<Clock>,
    /// Whether it keeps the start of the track for viewers yet to come.
    pub enrolling: bool,
    /// For a static partition, the bytes between its first and last viewer that it may hold.
    pub partition_bytes: Option<u64>,
    /// How far it reads ahead for a reader who takes bytes as fast as they come.
    pub appetite: u64,
    /// When that reader last had to wait.
    pub hungry_at: Duration,
    /// Whether it is listed as needing a look.
    pub listed: bool,
    pub pieces: VecDeque<Piece<B>>,
    pub pending: VecDeque<Pending<B>>,
    pub ready: u64,
}

impl<T, B: Clone> Window<T, B> {
    pub fn new(title: Arc<T>, range: Range<u64>, paced: bool, now: Duration) -> Self {
        Self {
            title,
            readers: Vec::new(),
            opened: now,
            end: range.end,
            paced,
            seat: None,
            clock: None,
            enrolling: false,
            partition_bytes: None,
            appetite: 0,
            hungry_at: now,
            listed: false,
            pieces: VecDeque::new(),
            pending: VecDeque::new(),
            ready: range.start,
        }
    }

    /// The first byte in memory.
    pub fn tail(&self) -> u64 {
        self.pieces
            .front()
            .map_or(self.ready, |piece| piece.range.start)
    }

    /// The first byte that has not been asked for.
    pub fn front(&self) -> u64 {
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

    /// The pieces from the one that holds `offset` on.
    pub fn pieces_from(&self, offset: u64) -> impl Iterator<Item = &Piece<B>> {
        self.pieces.range(
            self.pieces
                .partition_point(|piece| piece.range.end <= offset)..,
        )
    }

    /// Takes in a fetch's outcome, and with it all later ones that had to wait for it.
    pub fn receive(&mut self, fetch: FetchId, pieces: Option<Vec<Piece<B>>>) {
        if let Some(pending) = self.pending.iter_mut().find(|pending| pending.id == fetch) {
            pending.arrival = pieces.map_or(Arrival::Lost, Arrival::Arrived);
        }
        while let Some(Pending {
            range,
            arrival: Arrival::Arrived(pieces),
            ..
        }) = self.pending.front_mut()
        {
            self.ready = range.end;
            self.pieces.extend(pieces.drain(..));
            self.pending.pop_front();
        }
    }

    /// Extends the window backward with `earlier`, which must reach its tail.
    pub fn prepend(&mut self, earlier: VecDeque<Piece<B>>) {
        let tail = self.tail();
        for piece in earlier
            .into_iter()
            .rev()
            .filter(|piece| piece.range.start < tail)
        {
            self.pieces.push_front(Piece {
                range: piece.range.start..piece.range.end.min(tail),
                ..piece
            });
        }
    }

    /// Lets go of what lies wholly before `offset`.
    pub fn release_before(&mut self, offset: u64) {
        while self
            .pieces
            .front()
            .is_some_and(|piece| piece.range.end <= offset)
        {
            self.pieces.pop_front();
        }
    }

    /// Lets go of what starts at or after `offset`, and names the fetches no longer wanted.
    pub fn release_from(&mut self, offset: u64) -> Vec<FetchId> {
        let kept = self
            .pending
            .partition_point(|pending| pending.range.start < offset);
        let awaited =
            |pending: Pending<B>| matches!(pending.arrival, Arrival::Awaited).then_some(pending.id);
        let cancelled = self.pending.drain(kept..).filter_map(awaited).collect();
        while self.pending.is_empty()
            && self
                .pieces
                .back()
                .is_some_and(|piece| piece.range.start >= offset)
        {
            self.ready = self
                .pieces
                .pop_back()
                .map_or(self.ready, |piece| piece.range.start);
        }
        cancelled
    }
}
