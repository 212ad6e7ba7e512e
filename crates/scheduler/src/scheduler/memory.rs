//! What spare memory is used for, and who gives way when it is short.

use std::cmp::Reverse;
use std::time::Duration;

use rose_layout::{ByteAmount, ByteFlow, Moment, Seconds, TitleOffset};

use super::Scheduler;
use crate::Content;
use crate::constants::{
    EXTRA_ROOM, MOST_EXTRA_GROUP_LEAD, MOST_EXTRA_LEAD, PAUSED_AFTER, PIECE_BYTES, SPARE_MEMORY,
};
use crate::reader::Reader;
use crate::window::{Window, WindowId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Takes back memory that nobody was promised, and tells whether `bytes` are then free. First
    /// goes what is kept for viewers yet to come, then what was read further ahead than it had to
    /// be, and last what is held for viewers who lag behind a broadcast.
    pub fn make_room(&mut self, now: Moment, bytes: u64, free: &dyn Fn() -> u64) -> bool {
        if self.found_no_room {
            return false;
        }
        let ample = bytes + EXTRA_ROOM.of(self.config.memory_bytes);
        self.close_enrollments(ample, free);
        self.release_kept(ample, free);
        self.release_surplus(now, ample, free);
        self.release_laggards(now, bytes, free);
        self.found_no_room = free() < bytes;
        !self.found_no_room
    }

    /// Fetches that are not yet needed leave this much memory free.
    pub(super) fn spare_bytes(&self) -> u64 {
        SPARE_MEMORY.of(self.config.memory_bytes)
    }

    /// How much earlier than the plan needs all windows can fetch, with the memory that it leaves.
    pub(super) fn extra_lead(&self) -> Duration {
        let usable = ByteAmount::from(self.config.memory_bytes - self.spare_bytes());
        let rate = self.admission.running.rate().max(ByteFlow(1.0));
        let affordable: Seconds = (usable - self.plan.memory) / rate;
        let most = if self.plan.reads_groups() {
            MOST_EXTRA_GROUP_LEAD
        } else {
            MOST_EXTRA_LEAD
        };
        affordable.min(most).to_duration()
    }

    /// Closes enrollment on adaptive windows until `bytes` are free, the least shared and oldest
    /// first.
    pub(super) fn close_enrollments(&mut self, bytes: u64, free: &dyn Fn() -> u64) {
        let mut enrolling: Vec<(usize, WindowId)> = self
            .windows
            .iter()
            .filter(|(_, window)| window.enrolling && window.partition_bytes.is_none())
            .map(|(id, window)| (window.readers.len(), *id))
            .collect();
        enrolling.sort_unstable();
        for (_, id) in enrolling {
            if free() >= bytes {
                break;
            }
            self.window_mut(id).enrolling = false;
            self.trim(id);
        }
    }

    /// Cuts windows back to what they must keep until `bytes` are free, the furthest ahead first.
    fn release_surplus(&mut self, now: Moment, bytes: u64, free: &dyn Fn() -> u64) {
        let mut cuts = Vec::new();
        for (id, window) in &self.windows {
            let kept_end = self.end_of_needed_bytes(now, window);
            let surplus = window.front().bytes_past(kept_end);
            if surplus >= PIECE_BYTES {
                cuts.push((surplus, kept_end, *id));
            }
        }
        cuts.sort_unstable_by_key(|cut| Reverse(*cut));
        for (_, kept_end, id) in cuts {
            if free() >= bytes {
                break;
            }
            self.release_from(id, kept_end);
            self.window_mut(id).prefetch_bytes = 0;
        }
    }

    /// A window keeps what was promised to it, and the piece that its first reader is in.
    fn end_of_needed_bytes(&self, now: Moment, window: &Window<T, B>) -> TitleOffset {
        let past_first_reader = self.positions(window).end + 1;
        if window.reservation.is_none() {
            return past_first_reader;
        }
        if window.is_starting() {
            return window.end;
        }
        // Admission counts on reads being half played on average, which a paused viewer's never are.
        let promised_end = if self.is_paused(now, window) {
            self.end_of_lead(now, window) + 1
        } else {
            self.end_of_promised_bytes(now, window)
        };
        promised_end.max(past_first_reader)
    }

    /// Whether all of a started window's viewers have stopped reading, or never began.
    fn is_paused(&self, now: Moment, window: &Window<T, B>) -> bool {
        let is_paused = |reader: &Reader| match reader.playback.clock {
            Some(_) => reader
                .playback
                .is_paused(reader.next_time(window.content()), now),
            None => !reader.playback.is_waiting() && now > window.opened + PAUSED_AFTER,
        };
        !window.readers.is_empty() && self.readers_of(window).all(is_paused)
    }

    fn end_of_lead(&self, now: Moment, window: &Window<T, B>) -> TitleOffset {
        window
            .content()
            .offset_after(window.due_position(now), self.plan.rules.lead)
    }

    /// The end of the read that a started window's lead reaches into.
    pub(super) fn end_of_promised_bytes(&self, now: Moment, window: &Window<T, B>) -> TitleOffset {
        let content = window.content();
        content.read_end(self.end_of_lead(now, window), self.plan.cut(content))
    }
}
