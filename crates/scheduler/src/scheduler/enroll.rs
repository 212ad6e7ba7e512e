//! Which window a new viewer gets, and who is turned away.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{Moment, TitleOffset};

use super::{Scheduler, Standing, Strategy};
use crate::admission::{Limit, Reservation};
use crate::constants::{NEWCOMER_WAIT, WIDEST_GAP};
use crate::playback::Clock;
use crate::reader::Connection;
use crate::window::{Audience, Window, WindowId};
use crate::{Content, ContentKind, PlayerId, Refusal, Scarce};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// In order of preference: a window nearby, a new one, one far ahead, or for a seek a new one
    /// that waits for the reservation of its player's old connection.
    pub(super) fn window_for_viewer(
        &mut self,
        now: Moment,
        title: &Arc<T>,
        range: Range<TitleOffset>,
        player: PlayerId,
        standing: Standing,
    ) -> Result<WindowId, Refusal> {
        let content = (**title).as_ref();
        let start = range.start;
        let is_unknown = standing == Standing::Unknown;
        let is_seeking = standing == Standing::Seeking
            || (is_unknown && start > TitleOffset::ZERO && self.is_watching(player, content));
        let was_admitted = match standing {
            Standing::Unknown => {
                self.redeem_departure(now, player, content.key, start) || is_seeking
            }
            Standing::Newcomer => false,
            Standing::Seeking | Standing::Admitted | Standing::Replacing(_) => true,
        };
        let limit = if was_admitted {
            Limit::Admitted
        } else {
            Limit::Newcomer
        };

        let connection = Connection {
            player: Some(player),
            kind: content.style.kind,
        };

        let mut far_ahead = None;
        // A window of newcomers may yet be refused as a whole.
        let may_join =
            |id: WindowId| !was_admitted || self.windows[&id].provisional_until.is_none();
        if let Some((gap, id)) = self.nearest_window(now, content, &range)
            && may_join(id)
        {
            if self.config.strategy == Strategy::Adaptive && gap > WIDEST_GAP {
                far_ahead = Some(id);
            } else if self.make_place_in(now, id, connection, start, limit) {
                return Ok(id);
            }
        }

        let mut window = self.new_window(now, title, range, limit)?;
        if was_admitted {
            window.follows_seek = true;
            self.note_seek(now, content, player, standing);
        }
        if let Standing::Replacing(old) = standing
            && self.take_over(&mut window, old)
        {
            return Ok(self.insert_window(window));
        }
        let Err(scarce) = self.admit(now, &mut window, limit) else {
            return Ok(self.insert_window(window));
        };
        if let Some(id) = far_ahead
            && self.make_place_in(now, id, connection, start, limit)
        {
            return Ok(id);
        }
        if is_seeking && self.may_wait_for_handover(player, content) {
            return Ok(self.insert_window(window));
        }
        Err(scarce.into())
    }

    /// Gives a new window its reservation, if that fits within `limit`.
    pub(super) fn admit(
        &mut self,
        now: Moment,
        window: &mut Window<T, B>,
        limit: Limit,
    ) -> Result<(), Scarce> {
        let content = window.content();
        let is_newcomer = limit == Limit::Newcomer;
        if is_newcomer
            && self.is_recovering
            && self.admission.running.plan(Limit::Recovering).is_err()
        {
            return Err(Scarce::DiskTime);
        }
        if is_newcomer && self.has_too_many_starts(now, content) {
            return Err(Scarce::Starts);
        }
        if is_newcomer && self.is_full_with_seeks(now) {
            return Err(Scarce::DiskTime);
        }
        let reservation = self.first_reservation(content, window.partition_span());
        if is_newcomer {
            self.reserve_for_newcomer(now, content, reservation, window.ready..window.end)?;
        } else {
            self.try_to_reserve(content, reservation, limit)?;
        }
        window.reservation = Some(reservation);
        if is_newcomer && window.audience == Audience::Viewers {
            window.provisional_until = Some(now + NEWCOMER_WAIT);
        }
        Ok(())
    }

    /// A newcomer must also fit into what is foreseen of loud scenes and of whole groups.
    fn reserve_for_newcomer(
        &mut self,
        now: Moment,
        content: &Content,
        reservation: Reservation,
        range: Range<TitleOffset>,
    ) -> Result<(), Scarce> {
        let scenes_before = self.enter_in_loud_scenes(now, content, content.time_at(range.start));
        if let Err(scarce) = self.try_to_reserve(content, reservation, Limit::Newcomer) {
            self.set_loud_scenes(scenes_before);
            return Err(scarce);
        }
        if !self.enter_in_forecast(now, content, range) {
            self.set_loud_scenes(scenes_before);
            self.give_back(content, reservation);
            return Err(Scarce::Starts);
        }
        Ok(())
    }

    /// A window for one viewer, as the strategy wants it.
    fn new_window(
        &self,
        now: Moment,
        title: &Arc<T>,
        range: Range<TitleOffset>,
        limit: Limit,
    ) -> Result<Window<T, B>, Refusal> {
        let content = (**title).as_ref();
        let is_at_start = range.start == TitleOffset::ZERO;
        let range = content.window_start(range.start)..range.end;
        let mut window = Window::new(title.clone(), range, Audience::Viewers, now);
        match self.config.strategy {
            // A bundle's other tracks are about to be asked for, wherever it begins.
            Strategy::Adaptive => {
                window.enrolling =
                    is_at_start || matches!(content.style.kind, ContentKind::Bundle(_));
            }
            Strategy::Static {
                partitions,
                title_bytes,
            } if is_at_start && limit == Limit::Newcomer => {
                let partitions = partitions.max(1);
                self.check_phase(now, content, partitions)?;
                window.enrolling = true;
                window.partition_bytes = Some(title_bytes / u64::from(partitions));
            }
            Strategy::Static { .. } => {}
        }
        Ok(window)
    }

    /// Static partitions open at least an even share of the title apart.
    fn check_phase(&self, now: Moment, content: &Content, partitions: u32) -> Result<(), Refusal> {
        let spacing = content.time_at(content.end()) / partitions;
        let next_opening = self
            .windows_of(content)
            .filter(|(_, window)| window.partition_bytes.is_some())
            .map(|(_, window)| window.opened + spacing)
            .max();
        match next_opening {
            Some(next) if next > now => Err(Refusal {
                scarce: Scarce::Window,
                retry_after: next.since(now),
            }),
            _ => Ok(()),
        }
    }

    fn is_watching(&self, player: PlayerId, content: &Content) -> bool {
        self.windows_of(content)
            .filter(|(_, window)| window.reservation.is_some())
            .flat_map(|(_, window)| self.readers_of(window))
            .any(|reader| reader.player == Some(player))
    }

    /// The window that a viewer of `range` would be least far behind, and by how much playing time.
    fn nearest_window(
        &self,
        now: Moment,
        content: &Content,
        range: &Range<TitleOffset>,
    ) -> Option<(Duration, WindowId)> {
        let newcomer = Clock::showing(content.time_at(range.start), now);
        self.windows_of(content)
            .filter(|(_, window)| self.is_open_to(window, range))
            .filter_map(|(id, window)| {
                Some((self.gap_behind(now, window, range.start, newcomer)?, id))
            })
            .min()
    }

    fn is_open_to(&self, window: &Window<T, B>, range: &Range<TitleOffset>) -> bool {
        let takes_viewers = self.config.strategy == Strategy::Adaptive || window.enrolling;
        takes_viewers
            && window.reservation.is_some()
            && window.end >= range.end
            && !window.is_blocked()
    }

    /// How far a viewer who began at `start` would be behind the window's last viewer. None if the
    /// window lacks its bytes, or it would be ahead of the first.
    fn gap_behind(
        &self,
        now: Moment,
        window: &Window<T, B>,
        start: TitleOffset,
        newcomer: Clock,
    ) -> Option<Duration> {
        let Some(leader) = window.clock else {
            let content = window.content();
            let is_level = window.tail() <= start
                && start >= content.header_end()
                && content.window_start(self.positions(window).start)
                    == content.window_start(start);
            return if is_level { Some(Duration::ZERO) } else { None };
        };
        let is_in_memory = (window.tail()..window.ready).contains(&start);
        if !is_in_memory || newcomer < leader {
            return None;
        }
        let &(last, _) = self.clocks(now, window).last()?;
        Some(newcomer.behind(last))
    }

    /// Enlarges a window's reservation for one more viewer at `position`, if that fits.
    fn make_place_in(
        &mut self,
        now: Moment,
        id: WindowId,
        connection: Connection,
        position: TitleOffset,
        limit: Limit,
    ) -> bool {
        let window = &self.windows[&id];
        let mut connections = self.connections_of(&window.readers);
        connections.push(connection);
        let needed = self.reservation_for(
            window.content(),
            &connections,
            self.span_with(now, window, position),
        );
        self.try_to_set_reservation(id, needed, limit).is_ok()
    }
}
