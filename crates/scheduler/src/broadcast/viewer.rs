//! One viewer of a broadcast.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{ByteRange, Moment, TitleOffset};

use super::Cycle;
use super::course::{Course, Part};
use crate::playback::Playback;
use crate::window::Window;
use crate::{Content, Piece, PlayerId};

/// A part that has been taken from the window and not yet delivered. Its pieces are the window's
/// own memory, which they keep from being freed.
#[derive(Debug)]
struct HeldPart<B> {
    part: Part,
    pieces: VecDeque<Piece<B>>,
}

/// Bytes for a viewer: `range` of the broadcast's content, which the pieces cover.
pub(crate) struct Delivery<B> {
    pub range: Range<TitleOffset>,
    pub pieces: Vec<Piece<B>>,
}

/// A viewer takes each part from the window when it asks for it, and at the latest when the part
/// is aired. So the window never has to know who lags.
#[derive(Debug)]
pub(crate) struct Viewer<T, B> {
    /// Its own title.
    pub title: Arc<T>,
    pub player: PlayerId,
    /// In its own title, just past the last byte that it got.
    pub position: TitleOffset,
    pub playback: Playback,
    course: Course,
    held: VecDeque<HeldPart<B>>,
}

impl<T: AsRef<Content>, B: Clone> Viewer<T, B> {
    pub fn new(title: Arc<T>, player: PlayerId, position: TitleOffset, course: Course) -> Self {
        Self {
            title,
            player,
            position,
            playback: Playback::default(),
            course,
            held: VecDeque::new(),
        }
    }

    /// The column of its next byte; none once it has had all.
    pub fn column(&self) -> Option<u64> {
        Some(self.next_part()?.column)
    }

    /// The playing time of its next byte; none once it has had all.
    pub fn next_time(&self, cycle: &Cycle) -> Option<Duration> {
        Some(self.course.time_of(cycle, self.next_part()?))
    }

    pub fn waits_for_showing(&self) -> bool {
        self.held.is_empty() && self.course.next().is_some_and(|part| part.begins_showing)
    }

    /// Takes its part of the column that is being aired, if it has one and has not taken it yet.
    pub fn take_aired(&mut self, cycle: &Cycle, window: &Window<T, B>, column: u64) {
        if self.course.next().is_some_and(|part| part.column == column) {
            self.take_part(cycle, window);
        }
    }

    /// Whether there are bytes for it, which it takes ahead of their air time if it may.
    pub fn find_bytes(&mut self, cycle: &Cycle, window: &Window<T, B>) -> bool {
        let is_available =
            |part: &Part| !part.begins_showing && part.in_content().end <= window.ready;
        if self.held.is_empty() && self.course.next().is_some_and(is_available) {
            self.take_part(cycle, window);
        }
        !self.held.is_empty()
    }

    /// Ends its wait with as much of the first part that it holds as it asked for.
    pub fn deliver(&mut self, cycle: &Cycle, now: Moment) -> Option<Delivery<B>> {
        let next_time = self.next_time(cycle)?;
        let HeldPart { part, pieces } = self.held.front_mut()?;
        let count = self.playback.wanted_pieces.min(pieces.len());
        let pieces: Vec<Piece<B>> = pieces.drain(..count).collect();
        let rest = part.in_content();
        let range = rest.start..rest.end.min(pieces.last()?.range.end);
        part.skip(range.bytes());
        self.position = part.in_title.start;
        self.playback.end_wait(next_time, now, true);
        if part.in_title.is_empty() {
            self.held.pop_front();
            // Waiting for a showing is no stall.
            if self.next_part().is_some_and(|part| part.begins_showing) {
                self.playback.clock = None;
            }
        }
        Some(Delivery { range, pieces })
    }

    fn next_part(&self) -> Option<&Part> {
        match self.held.front() {
            Some(held) => Some(&held.part),
            None => self.course.next(),
        }
    }

    fn take_part(&mut self, cycle: &Cycle, window: &Window<T, B>) {
        if let Some(part) = self.course.advance(cycle) {
            let pieces = window.pieces_in(part.in_content()).cloned().collect();
            self.held.push_back(HeldPart { part, pieces });
        }
    }
}
