//! Viewers whose readers outlast their requests.
//!
//! Between two requests a reader is *parked*. It is then a paused viewer like any other, so it keeps
//! its reservation, its window and its clock.

use std::ops::Range;
use std::time::Duration;

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use crate::constants::SHORTEST_STAY;
use crate::playback::Clock;
use crate::window::WindowId;
use crate::{Content, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// The next byte that a reader gets. None once it has been closed.
    pub fn position_of(&self, id: ReaderId) -> Option<TitleOffset> {
        self.readers.get(&id).map(|reader| reader.position)
    }

    /// How long it is until a viewer plays `offset`, by its clock. Zero if it has none.
    pub fn time_until(&self, now: Moment, id: ReaderId, offset: TitleOffset) -> Duration {
        self.readers.get(&id).map_or(Duration::ZERO, |reader| {
            let played = self.windows[&reader.window].content().time_at(offset);
            reader.playback.time_ahead(played, now)
        })
    }

    /// Zero once it has been closed.
    pub fn stalls_of(&self, id: ReaderId) -> u64 {
        self.readers
            .get(&id)
            .map_or(0, |reader| reader.playback.stalls)
    }

    /// Ends a viewer's request, and tells for how long it can play on what it has got. None if it
    /// has no promise to keep, in which case it should be closed.
    pub fn park(&mut self, now: Moment, id: ReaderId) -> Option<Duration> {
        if self.is_provisional(id) {
            return None;
        }
        let reader = self.readers.get_mut(&id)?;
        let window = &self.windows[&reader.window];
        let next = reader.next_time(window.content());
        self.outbox.count_stalled_time(&reader.playback, next, now);
        reader
            .playback
            .end_wait(next, now, reader.playback.clock.is_some());
        let has_reservation = window.reservation.is_some();
        (has_reservation || !window.is_starting()).then(|| reader.playback.time_ahead(next, now))
    }

    /// Whether a reader's window could serve `range` with no new start.
    pub fn can_resume(&self, id: ReaderId, range: &Range<TitleOffset>) -> bool {
        self.readers.get(&id).is_some_and(|reader| {
            let window = &self.windows[&reader.window];
            let is_held = (window.tail()..=window.ready).contains(&range.start);
            (is_held || range.start == reader.position) && range.end <= window.end
        })
    }

    /// Has a reader serve `range` next, which [`Self::can_resume`] must allow. After a jump its
    /// window keeps the first bytes for a while, since the player may come back for them.
    pub fn resume(&mut self, now: Moment, id: ReaderId, range: Range<TitleOffset>) {
        let Some(reader) = self.readers.get_mut(&id) else {
            return;
        };
        let has_jumped = range.start != reader.position;
        let has_stayed = now >= reader.resumed_at + SHORTEST_STAY;
        if has_jumped {
            reader.kept_from = Some(range.start);
        }
        reader.position = range.start;
        reader.end = range.end;
        reader.resumed_at = now;
        if has_jumped && has_stayed {
            self.allow_for_short_seek(now, id);
        }
    }

    /// A jump to near the end of a player's buffer looks like a reconnection. If it was a seek, the
    /// player needs all later bytes that much sooner. So it starts anew, on what its window has.
    fn allow_for_short_seek(&mut self, now: Moment, id: ReaderId) {
        let reader = self.readers.get_mut(&id).expect("it has just resumed");
        let window_id = reader.window;
        let window = self
            .windows
            .get_mut(&window_id)
            .expect("every reader has a window");
        let next = reader.next_time(window.content());
        if reader.playback.time_ahead(next, now).is_zero() || window.reservation.is_none() {
            return;
        }
        if window.readers.len() > 1 {
            // The others play on. The window follows whoever is first.
            reader.playback.clock = Some(Clock::showing(next, now));
            return;
        }
        reader.playback.clock = None;
        window.start_anew(now);
        self.try_to_start(now, window_id);
        self.consider_fetch(now, window_id);
    }

    /// Lets go of what is kept for players who may come back, until `bytes` are free.
    pub(super) fn release_kept(&mut self, bytes: u64, free: &dyn Fn() -> u64) {
        let mut keeping: Vec<WindowId> = Vec::new();
        if free() < bytes {
            for reader in self.readers.values_mut() {
                if reader.kept_from.take().is_some() {
                    keeping.push(reader.window);
                }
            }
        }
        for id in keeping {
            self.trim(id);
        }
    }
}
