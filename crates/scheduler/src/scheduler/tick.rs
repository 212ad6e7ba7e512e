//! What the passing of time does.

use rose_layout::Moment;

use super::Scheduler;
use super::starts::has_failed_to_start;
use crate::constants::{COMFORTABLE_MEMORY, PREFETCH_TIMEOUT, RETURN_GRACE};
use crate::window::{Audience, WindowId};
use crate::{BroadcastId, Content, Ending};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Lets time pass. `free` is as for [`Self::poll_fetch`].
    pub fn tick(&mut self, now: Moment, free: &dyn Fn() -> u64) {
        self.review_loud_scenes(now);
        self.relieve_overload(now);
        self.found_no_room = false;
        self.departures
            .retain(|_, left| now <= *left + RETURN_GRACE);
        let comfortable = COMFORTABLE_MEMORY.of(self.config.memory_bytes);
        if free() < comfortable {
            self.close_enrollments(comfortable, free);
        }
        let ids: Vec<WindowId> = self.windows.keys().copied().collect();
        for id in ids {
            // It may have been merged into an earlier one.
            let Some(window) = self.windows.get(&id) else {
                continue;
            };
            match window.audience {
                Audience::Broadcast => self.tick_broadcast(now, BroadcastId::of(id)),
                Audience::Viewers | Audience::Download => self.tick_window(now, id),
            }
        }
    }

    /// The host was held up from `since` until `now`. Viewers could not even ask meanwhile, so
    /// their stalls would otherwise pass for pauses.
    pub fn note_host_delay(&mut self, since: Moment, now: Moment) {
        for reader in self.readers.values_mut() {
            let window = &self.windows[&reader.window];
            let next = reader.next_time(window.content());
            if reader.position < window.end && reader.playback.notice_delay(next, since, now) {
                self.outbox.report_stall(&window.title);
            }
        }
    }

    fn tick_window(&mut self, now: Moment, id: WindowId) {
        self.reserve_if_lacking(now, id);
        self.try_to_start(now, id);
        let Some(window) = self.windows.get_mut(&id) else {
            return;
        };
        if now > window.last_wait + PREFETCH_TIMEOUT {
            window.prefetch_bytes = 0;
        }
        if self.give_up_if_not_started(now, id) {
            return;
        }
        if self.windows[&id].clock.is_some() {
            self.count_stalls(now, id);
            self.regroup(now, id);
            self.promise_in_time(now, id);
        }
        self.trim(id);
        self.consider_fetch(now, id);
    }

    fn tick_broadcast(&mut self, now: Moment, id: BroadcastId) {
        self.try_to_start(now, id.window());
        self.run_broadcast(now, id);
        let Some(window) = self.windows.get(&id.window()) else {
            return;
        };
        if has_failed_to_start(now, window) {
            self.end_broadcast(now, id, Some(Ending::Dropped));
            return;
        }
        self.promise_in_time(now, id.window());
        self.consider_fetch(now, id.window());
        self.review_broadcast_viewers(now, id);
    }

    fn count_stalls(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        for reader in &window.readers {
            let reader = self
                .readers
                .get_mut(reader)
                .expect("a window lists live readers");
            if reader.playback.is_waiting() {
                let next = reader.next_time(window.content());
                self.outbox
                    .count_stall(&mut reader.playback, next, now, &window.title);
            }
        }
    }
}
