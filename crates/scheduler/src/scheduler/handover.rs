//! A seek that finds no room takes over the reservation of its player's old connection.

use rose_layout::Moment;

use super::Scheduler;
use crate::admission::{Claim, Limit, Reservation};
use crate::window::{Window, WindowId};
use crate::{Content, PlayerId, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Gives a new window the stream of a reader that is about to close, and tells whether it could.
    /// Only what it needs beyond that stream has to fit.
    pub(super) fn take_over(&mut self, window: &mut Window<T, B>, old: ReaderId) -> bool {
        let Some(reader) = self.readers.get(&old) else {
            return false;
        };
        let old_window = &self.windows[&reader.window];
        if !reader
            .player
            .is_some_and(|player| self.has_stream_for(player, old_window))
        {
            return false;
        }
        let old_title = old_window.title.clone();
        let old_content = (*old_title).as_ref();
        let content = window.content();
        let reservation = self.first_reservation(content, 0);
        if content.reserved_rate() <= old_content.reserved_rate() {
            self.admission.add(Claim::new(content, reservation));
        } else {
            let freed = self.first_reservation(old_content, 0);
            self.admission
                .add(Claim::new(old_content, Reservation::default() - freed));
            let outcome = self.try_to_reserve(content, reservation, Limit::Admitted);
            self.admission.add(Claim::new(old_content, freed));
            if outcome.is_err() {
                return false;
            }
        }
        window.reservation = Some(reservation);
        true
    }

    /// A seek may wait without a reservation if the old connection will give up a stream, or the
    /// array is otherwise within its limits. Only one seek of a player waits at a time.
    pub(super) fn may_wait_for_handover(&self, player: PlayerId, content: &Content) -> bool {
        if self.waiting_seek(player, content).is_some() {
            return false;
        }
        let mut windows = self.windows_of(content);
        windows.any(|(_, window)| self.has_stream_for(player, window))
            || self.admission.plan(Limit::Newcomer).is_ok()
    }

    /// Gives the stream of a connection that has closed to its player's seek, if one waits. That
    /// promises nothing new, so it is done even on an array that has become too slow.
    pub(super) fn hand_over(&mut self, now: Moment, player: PlayerId, content: &Content) {
        if let Some(id) = self.waiting_seek(player, content) {
            self.set_reservation(id, self.needed_reservation(now, &self.windows[&id]));
            self.consider_fetch(now, id);
        }
    }

    /// Whether a whole stream, running or on standby, comes free if one of this player's
    /// connections leaves the window.
    pub(super) fn has_stream_for(&self, player: PlayerId, window: &Window<T, B>) -> bool {
        let Some(reserved) = window.reservation else {
            return false;
        };
        let mut connections = self.connections_of(&window.readers);
        let Some(own) = connections.iter().position(|it| it.player == Some(player)) else {
            return false;
        };
        connections.swap_remove(own);
        if connections.is_empty() {
            return true;
        }
        let content = window.content();
        let apart =
            self.reservation_for(content, &connections, 0) + self.first_reservation(content, 0);
        !(apart - reserved).adds_streams()
    }

    fn waiting_seek(&self, player: PlayerId, content: &Content) -> Option<WindowId> {
        let (id, _) = self.windows_of(content).find(|(_, window)| {
            window.reservation.is_none()
                && window.is_starting()
                && self
                    .readers_of(window)
                    .any(|reader| reader.player == Some(player))
        })?;
        Some(id)
    }
}
