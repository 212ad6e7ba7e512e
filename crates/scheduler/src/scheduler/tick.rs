//! What the passing of time does.

use rose_layout::{Moment, Seconds};

use super::Scheduler;
use crate::constants::{
    ALARMING_BACKLOG, COMFORTABLE_MEMORY, LONGEST_HANDOVER, LONGEST_START, PREFETCH_TIMEOUT,
    RETURN_GRACE,
};
use crate::window::{Audience, Window, WindowId};
use crate::{BroadcastId, Content, Ending};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Lets time pass. `free` is as for [`Self::poll_fetch`].
    pub fn tick(&mut self, now: Moment, free: &dyn Fn() -> u64) {
        self.found_no_room = false;
        self.departures
            .retain(|_, left| now <= *left + RETURN_GRACE);
        let comfortable = COMFORTABLE_MEMORY.of(self.config.memory_bytes);
        if free() < comfortable {
            self.close_enrollments(comfortable, free);
        }
        let alarming = Seconds::from(self.plan.rules.lead) * ALARMING_BACKLOG;
        if self
            .queues
            .iter()
            .any(|queue| queue.backlog(now) > alarming)
        {
            self.relieve_overload(now);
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

    fn tick_window(&mut self, now: Moment, id: WindowId) {
        self.reserve_if_lacking(now, id);
        self.try_to_start(now, id);
        let Some(window) = self.windows.get_mut(&id) else {
            return;
        };
        if now > window.last_wait + PREFETCH_TIMEOUT {
            window.prefetch_bytes = 0;
        }
        if has_failed_to_start(now, window) {
            for reader in window.readers.clone() {
                self.end(now, reader, Ending::Dropped);
            }
            return;
        }
        if window.clock.is_some() {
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

fn has_failed_to_start<T: AsRef<Content>, B>(now: Moment, window: &Window<T, B>) -> bool {
    let longest_wait = if window.reservation.is_some() {
        LONGEST_START
    } else {
        LONGEST_HANDOVER
    };
    window.is_starting() && now > window.opened + longest_wait
}
