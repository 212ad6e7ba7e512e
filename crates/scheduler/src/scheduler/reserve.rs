//! Working out windows' reservations, and keeping admission and the plan in step with them.

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use crate::admission::{Claim, Limit, Plan, Reservation};
use crate::reader::Connection;
use crate::window::{Audience, Window, WindowId};
use crate::{Content, ContentKind, ReaderId, Scarce, Test};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// What a new window needs for one viewer, if it may come to hold `span_bytes` behind it.
    pub(super) fn first_reservation(&self, content: &Content, span_bytes: u64) -> Reservation {
        Reservation::new(self.config.test, content, 1, 1, span_bytes)
    }

    /// What a window needs for these connections, which are spread over `span_bytes`.
    pub(super) fn reservation_for(
        &self,
        content: &Content,
        connections: &[Connection],
        span_bytes: u64,
    ) -> Reservation {
        let viewers = match (content.style.kind, self.config.test) {
            (ContentKind::Bundle(_), Test::Probabilistic { .. }) => viewers_of_bundle(connections),
            _ => connections.len(),
        };
        Reservation::new(
            self.config.test,
            content,
            viewers,
            connections.len(),
            span_bytes,
        )
    }

    pub(super) fn connections_of(&self, readers: &[ReaderId]) -> Vec<Connection> {
        readers
            .iter()
            .map(|id| self.readers[id].connection())
            .collect()
    }

    pub(super) fn has_one_viewer(&self, window: &Window<T, B>) -> bool {
        match window.content().style.kind {
            ContentKind::Title => window.readers.len() == 1,
            ContentKind::Bundle(_) => viewers_of_bundle(&self.connections_of(&window.readers)) == 1,
            ContentKind::Broadcast => false,
        }
    }

    /// What a window needs as it stands.
    pub(super) fn needed_reservation(&self, now: Moment, window: &Window<T, B>) -> Reservation {
        let span_bytes = self.span_with(now, window, window.end);
        self.reservation_for(
            window.content(),
            &self.connections_of(&window.readers),
            span_bytes,
        )
    }

    /// The memory that a window needs behind its leader, for its readers and one more at `position`.
    pub(super) fn span_with(
        &self,
        now: Moment,
        window: &Window<T, B>,
        position: TitleOffset,
    ) -> u64 {
        let positions = self.positions(window);
        let last = positions.start.min(position);
        let mut span_bytes = window.due_position(now).bytes_past(last);
        // All that a fast reader has taken beyond the lead must stay for those behind it.
        if positions.end > last && window.clock.is_some() {
            let promised_end = self.end_of_promised_bytes(now, window);
            span_bytes += positions.end.bytes_past(promised_end.max(last));
        }
        span_bytes.max(window.partition_span())
    }

    /// Adds `change` to what is reserved for `content`, if all then fits within `limit`.
    pub(super) fn try_to_reserve(
        &mut self,
        content: &Content,
        change: Reservation,
        limit: Limit,
    ) -> Result<(), Scarce> {
        self.admission.add(Claim::new(content, change));
        match self.admission.plan(limit) {
            Ok(plan) => {
                self.adopt(plan);
                Ok(())
            }
            Err(_)
                if limit == Limit::Admitted
                    && self.fits_in_reserve(Claim::new(content, change)) =>
            {
                Ok(())
            }
            Err(scarce) => {
                self.admission
                    .add(Claim::new(content, Reservation::default() - change));
                Err(scarce)
            }
        }
    }

    /// Takes `reservation` off what is reserved for `content`.
    pub(super) fn give_back(&mut self, content: &Content, reservation: Reservation) {
        self.admission
            .add(Claim::new(content, Reservation::default() - reservation));
        self.replan();
    }

    /// Gives a window another reservation, if that fits within `limit`.
    pub(super) fn try_to_set_reservation(
        &mut self,
        id: WindowId,
        new: Reservation,
        limit: Limit,
    ) -> Result<(), Scarce> {
        let window = &self.windows[&id];
        let title = window.title.clone();
        let change = new - window.reservation.unwrap_or_default();
        self.try_to_reserve((*title).as_ref(), change, limit)?;
        self.window_mut(id).reservation = Some(new);
        Ok(())
    }

    /// Gives a window another reservation, whether or not it fits.
    pub(super) fn set_reservation(&mut self, id: WindowId, new: Reservation) {
        let window = &self.windows[&id];
        let change = new - window.reservation.unwrap_or_default();
        self.admission.add(Claim::new(window.content(), change));
        self.window_mut(id).reservation = Some(new);
        self.replan();
    }

    /// Gives a reservation to viewers who lack one, if there is room now.
    pub(super) fn reserve_if_lacking(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        if window.audience != Audience::Viewers || window.reservation.is_some() {
            return;
        }
        let needed = self.needed_reservation(now, window);
        if self
            .try_to_set_reservation(id, needed, Limit::Admitted)
            .is_ok()
        {
            self.consider_fetch(now, id);
        }
    }

    /// Changes to the best plan. If none carries everyone, the one in force stays.
    pub(super) fn replan(&mut self) {
        self.adopt(self.admission.plan(Limit::Admitted).unwrap_or(self.plan));
    }

    pub(super) fn adopt(&mut self, plan: Plan) {
        self.plan = plan;
        for queue in &mut self.queues {
            queue.rules = plan.rules;
        }
    }
}

/// How many people watch a bundle, if each has one reader for each track that it plays. Several may
/// pass for one player.
fn viewers_of_bundle(connections: &[Connection]) -> usize {
    let mut sorted = connections.to_vec();
    sorted.sort_unstable();
    let most_on_one_track = |of_player: &[Connection]| {
        let tracks = of_player.chunk_by(|a, b| a.kind == b.kind);
        tracks.map(<[Connection]>::len).max().unwrap_or(0)
    };
    let players = sorted.chunk_by(|a, b| a.player == b.player);
    players.map(most_on_one_track).sum()
}
