//! Newcomers who wait to start. Their admission is provisional until they do.

use rose_layout::{DiskId, Moment};

use super::Scheduler;
use crate::constants::{
    LONGEST_HANDOVER, LONGEST_START, MOST_START_BACKLOG, NEWCOMER_WAIT, OVERDUE_START,
};
use crate::window::{Window, WindowId};
use crate::{Content, Ending, Output, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Whether the reader may yet be refused. If so, [`Output::Admitted`] or [`Output::Ended`]
    /// follows.
    pub fn is_provisional(&self, id: ReaderId) -> bool {
        let reader = self.readers.get(&id);
        reader.is_some_and(|reader| self.windows[&reader.window].provisional_until.is_some())
    }

    /// A disk that may have been asleep is being woken, or has answered. Viewers wait for it, since
    /// no buffer would outlast its spinning up.
    pub fn set_waking(&mut self, now: Moment, disk: DiskId, is_waking: bool) {
        let was_waking = std::mem::replace(&mut self.queues[disk.index()].is_waking, is_waking);
        if is_waking || !was_waking {
            return;
        }
        let ids: Vec<WindowId> = self.windows.keys().copied().collect();
        for id in ids {
            if self.windows.contains_key(&id) {
                self.try_to_start(now, id);
            }
        }
    }

    pub(super) fn awaits_waking(&self, content: &Content) -> bool {
        self.queues_of(content)
            .any(|queue| queue.is_waking && !queue.drive.out)
    }

    /// Whether a newcomer to `content` would wait too long behind others.
    pub(super) fn has_too_many_starts(&self, now: Moment, content: &Content) -> bool {
        let may_be_overdue = !self.awaits_waking(content);
        self.queues_of(content).any(|queue| {
            queue.start_backlog() > MOST_START_BACKLOG
                || (may_be_overdue && queue.longest_start_wait(now) > OVERDUE_START)
        })
    }

    /// Makes the admission of a window's viewers final.
    pub(super) fn confirm(&mut self, id: WindowId) {
        let window = self.window_mut(id);
        if window.provisional_until.take().is_some() {
            for reader in window.readers.clone() {
                self.outbox.push(Output::Admitted(reader));
            }
        }
    }

    /// Ends the viewers of a window that has taken too long to start, and tells whether it did.
    pub(super) fn give_up_if_not_started(&mut self, now: Moment, id: WindowId) -> bool {
        let window = &self.windows[&id];
        if !window.is_starting() {
            return false;
        }
        if self.awaits_waking(window.content()) || self.could_never_start_sooner(id) {
            if let Some(until) = &mut self.window_mut(id).provisional_until {
                *until = now + NEWCOMER_WAIT;
            }
            return false;
        }
        let why = match window.provisional_until {
            Some(until) if now > until => Ending::Refused,
            None if has_failed_to_start(now, window) => Ending::NotStarted,
            _ => return false,
        };
        for reader in window.readers.clone() {
            self.end(now, reader, why);
            if why == Ending::Refused {
                self.outbox.totals.admitted -= 1;
                self.outbox.totals.refused += 1;
            } else {
                self.outbox.totals.dropped += 1;
            }
        }
        true
    }

    /// The worst-case test reads a whole lead before a start. On slow drives that can take the
    /// first viewer too long, who would then be refused at every try.
    fn could_never_start_sooner(&self, id: WindowId) -> bool {
        let mut earlier = self.windows.range(..id);
        self.plan.rules.worst_case && earlier.all(|(_, window)| window.reservation.is_none())
    }

    pub(super) fn provisional_viewers(&self) -> u64 {
        let windows = self.windows.values();
        let provisional = windows.filter(|window| window.provisional_until.is_some());
        provisional.map(|window| window.readers.len() as u64).sum()
    }
}

pub(super) fn has_failed_to_start<T: AsRef<Content>, B>(
    now: Moment,
    window: &Window<T, B>,
) -> bool {
    let longest_wait = if window.reservation.is_some() {
        LONGEST_START
    } else {
        LONGEST_HANDOVER
    };
    window.is_starting() && now > window.opened + longest_wait
}
