//! When viewers may start, and the deadlines that their fetches get from then on.

use std::time::Duration;

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use crate::constants::{DEADLINE_MARGIN, LONGEST_OUTLASTED_STOP};
use crate::playback::Clock;
use crate::window::{Window, WindowId};
use crate::{BroadcastId, Content, FetchId, Output};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// How long the disks or the host can stop without any viewer's read being late. It is bought
    /// with spare memory. While a disk may yet fail, it is at least the time to notice that and to
    /// read from the others.
    pub fn stop_outlasted(&self) -> Duration {
        let rules = &self.plan.rules;
        let affordable = self.extra_lead().min(LONGEST_OUTLASTED_STOP);
        if rules.expects_loss {
            affordable.max(rules.detection + rules.blocking)
        } else {
            affordable
        }
    }

    /// How long before it is needed a read should end.
    pub(super) fn deadline_margin(&self) -> Duration {
        DEADLINE_MARGIN + self.stop_outlasted()
    }

    /// Lets a window's viewers start once the disks can promise all that follows their first bytes.
    /// The window may be gone afterwards, if its bytes cannot be read.
    pub(super) fn try_to_start(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        if !window.is_starting() {
            return;
        }
        let positions = self.positions(window);
        let content = window.content();
        let has_bytes = window.ready > positions.start;
        if !has_bytes || positions.end < content.header_end() {
            // Its viewers must now ask, to take the header or to learn that their bytes are lost.
            if has_bytes || window.is_blocked() {
                self.confirm(id);
            }
            return;
        }
        let clock = Clock::showing(content.time_at(positions.end), now).for_reading(content);
        let deadlines = self.deadlines_by(window, clock);
        let is_safe = self.has_read_enough(now, window, clock)
            && !self.awaits_waking(content)
            && self
                .queues
                .iter()
                .all(|queue| queue.could_promise(now, &deadlines));
        // What comes before unreadable bytes is still handed out.
        if !is_safe && !window.is_blocked() {
            return;
        }
        self.window_mut(id).clock = Some(clock);
        self.confirm(id);
        self.promise(id, &deadlines);
        if let Some(broadcast) = self.broadcasts.get_mut(&BroadcastId::of(id)) {
            broadcast.start(now);
        }
        self.serve_all(now, id);
    }

    /// Gives deadlines to what a window has prefetched, once that comes within the lead.
    pub(super) fn promise_in_time(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        if let Some(clock) = window.promised_clock() {
            let mut deadlines = self.deadlines_by(window, clock);
            deadlines.retain(|(_, deadline)| *deadline <= now + self.plan.rules.lead);
            self.promise(id, &deadlines);
        }
    }

    /// Whether a window that played by `clock` would have enough in memory, and a lead asked for.
    fn has_read_enough(&self, now: Moment, window: &Window<T, B>, clock: Clock) -> bool {
        let rules = &self.plan.rules;
        let lasts = |offset: TitleOffset, time: Duration| {
            offset >= window.end || clock.reaches(window.content().time_at(offset)) >= now + time
        };
        // A read that is already at a disk cannot be hurried, so it must have time to end.
        let in_memory = if rules.worst_case {
            rules.lead
        } else {
            // No more than a lead is asked for before the start.
            (self.deadline_margin() + rules.blocking).min(rules.lead)
        };
        lasts(window.ready, in_memory) && lasts(window.front(), rules.lead)
    }

    /// The deadlines that `clock` sets for those of a window's fetches that have none.
    fn deadlines_by(&self, window: &Window<T, B>, clock: Clock) -> Vec<(FetchId, Moment)> {
        let deadline =
            |offset| clock.reaches(window.content().time_at(offset)) - self.deadline_margin();
        window
            .fetches_without_deadline()
            .map(|(fetch, offset)| (fetch, deadline(offset)))
            .collect()
    }

    fn promise(&mut self, id: WindowId, deadlines: &[(FetchId, Moment)]) {
        for &(fetch, deadline) in deadlines {
            self.window_mut(id).note_deadline(fetch);
            for queue in &mut self.queues {
                queue.promise(fetch, deadline);
            }
            self.outbox.push(Output::Promised(fetch, deadline));
        }
    }
}
