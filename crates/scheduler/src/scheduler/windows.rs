//! The set of windows, and where the readers of each are.

use std::ops::Range;

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use crate::playback::Clock;
use crate::reader::Reader;
use crate::window::{Audience, Window, WindowId};
use crate::{Content, Output, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    pub(super) fn insert_window(&mut self, window: Window<T, B>) -> WindowId {
        let id = WindowId(self.next_id());
        if window.audience == Audience::Viewers {
            self.by_content.insert((window.content().key, id));
        }
        self.windows.insert(id, window);
        id
    }

    /// Gives up a window with its fetches and its reservation.
    pub(super) fn remove_window(&mut self, id: WindowId) {
        self.release_from(id, TitleOffset::ZERO);
        let Some(window) = self.windows.remove(&id) else {
            return;
        };
        self.by_content.remove(&(window.content().key, id));
        if let Some(reservation) = window.reservation {
            self.give_back(window.content(), reservation);
        }
    }

    pub(super) fn window_mut(&mut self, id: WindowId) -> &mut Window<T, B> {
        self.windows
            .get_mut(&id)
            .expect("only live windows are named")
    }

    /// The windows of a content's viewers on demand, the oldest first.
    pub(super) fn windows_of(
        &self,
        content: &Content,
    ) -> impl Iterator<Item = (WindowId, &Window<T, B>)> {
        let first = (content.key, WindowId(0));
        let last = (content.key, WindowId(u64::MAX));
        self.by_content
            .range(first..=last)
            .map(|(_, id)| (*id, &self.windows[id]))
    }

    pub(super) fn readers_of(&self, window: &Window<T, B>) -> impl Iterator<Item = &Reader> {
        window.readers.iter().map(|id| &self.readers[id])
    }

    /// From the position of a window's last reader to that of its first. A broadcast has no
    /// readers, and gives the start of its content.
    pub(super) fn positions(&self, window: &Window<T, B>) -> Range<TitleOffset> {
        let mut positions = self.readers_of(window).map(|reader| reader.position);
        let any = positions.next().unwrap_or_default();
        positions.fold(any..any, |range, position| {
            range.start.min(position)..range.end.max(position)
        })
    }

    /// A window's clock, or the one that it would have if it started now.
    pub(super) fn clock_or_start(&self, now: Moment, window: &Window<T, B>) -> Clock {
        window.clock.unwrap_or_else(|| {
            let start = self.positions(window).start;
            Clock::showing(window.content().time_at(start), now)
        })
    }

    /// The clocks of a window's viewers, the leader's first.
    pub(super) fn clocks(&self, now: Moment, window: &Window<T, B>) -> Vec<(Clock, ReaderId)> {
        let mut clocks = Vec::with_capacity(window.readers.len());
        for id in &window.readers {
            let reader = &self.readers[id];
            let next = reader.next_time(window.content());
            let clock = reader.playback.clock_at(next, now);
            clocks.push((clock.unwrap_or(Clock::showing(next, now)), *id));
        }
        clocks.sort_unstable();
        clocks
    }

    /// Lets go of what all of a window's readers have passed.
    pub(super) fn trim(&mut self, id: WindowId) {
        let window = &self.windows[&id];
        if !window.enrolling {
            let kept = self
                .readers_of(window)
                .filter_map(|reader| reader.kept_from);
            let last = kept.fold(self.positions(window).start, TitleOffset::min);
            self.window_mut(id).release_before(last);
        }
    }

    /// Lets go of a window's bytes from `offset` on.
    pub(super) fn release_from(&mut self, id: WindowId, offset: TitleOffset) {
        for fetch in self.window_mut(id).release_from(offset) {
            self.fetches.remove(&fetch);
            self.outbox.push(Output::Cancelled(fetch));
        }
    }
}
