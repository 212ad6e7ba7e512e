//! Broadcasts beginning and ending, and their viewers coming and going.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use super::outbox::Outbox;
use crate::admission::{Limit, Reservation};
use crate::broadcast::{Broadcast, Course, Delivery, Viewer};
use crate::constants::CONNECTION_MEMORY;
use crate::window::{Audience, Window};
use crate::{
    BroadcastId, Content, Cycle, Ending, Output, PlayerId, ReaderId, Refusal, ScanStep, Scarce,
};

/// What each viewer but the first adds to the reservation of a broadcast. There is always room for
/// one, since a broadcast that nobody can watch would only keep others out.
const ONE_CONNECTION: Reservation = Reservation {
    streams: 0.0,
    standby_streams: 0.0,
    memory: CONNECTION_MEMORY,
};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Admits a broadcast, whose `title` has the [`Cycle::content`] of `cycle`. Viewers can join it
    /// after [`Output::OnAir`].
    pub fn start_broadcast(
        &mut self,
        now: Moment,
        title: Arc<T>,
        cycle: Cycle,
    ) -> Result<BroadcastId, Refusal> {
        let content = (*title).as_ref();
        let limit = if may_fill_disks(content) {
            Limit::NewcomerOnFullDisks
        } else {
            Limit::Newcomer
        };
        let range = TitleOffset::ZERO..content.end();
        let mut window = Window::new(title, range, Audience::Broadcast, now);
        self.admit(now, &mut window, limit)?;
        let id = BroadcastId::of(self.insert_window(window));
        self.broadcasts.insert(id, Broadcast::new(cycle));
        self.consider_fetch(now, id.window());
        Ok(id)
    }

    /// Lets a broadcast take no new viewers, and end when its last one has gone.
    pub fn retire_broadcast(&mut self, now: Moment, id: BroadcastId) {
        if let Some(broadcast) = self.broadcasts.get_mut(&id) {
            broadcast.is_retired = true;
            self.end_if_done(now, id);
        }
    }

    /// Opens a viewer of `range` of `title`, which has this `number` in the broadcast's matrix, and
    /// tells how long it must wait for its showing. With a scan, `range` is the first excerpt.
    ///
    /// The refusal is for [`Scarce::Window`] if the broadcast is not on the air, is retired or does
    /// not have those bytes. That is not counted, since the title can still be served on demand.
    #[expect(clippy::too_many_arguments)]
    pub fn join_broadcast(
        &mut self,
        now: Moment,
        id: BroadcastId,
        title: Arc<T>,
        number: usize,
        range: Range<TitleOffset>,
        scan: Option<ScanStep>,
        player: PlayerId,
    ) -> Result<(ReaderId, Duration), Refusal> {
        // The wait is counted from the column that is next now, not at the last tick.
        self.air(now, id);
        let broadcast = self.broadcasts.get(&id).ok_or(Scarce::Window)?;
        if !broadcast.is_on_air || broadcast.is_retired {
            return Err(Scarce::Window.into());
        }
        let start = range.start;
        let course = Course::new(
            &broadcast.cycle,
            number,
            range,
            scan,
            broadcast.next_column(),
        )
        .ok_or(Scarce::Window)?;
        let viewer = Viewer::new(title, player, start, course);
        let wait = viewer
            .column()
            .map_or(Duration::ZERO, |column| broadcast.time_until(column, now));
        if !self.reserve_connection(now, id, player, start) {
            self.outbox.totals.refused += 1;
            return Err(Scarce::Memory.into());
        }
        self.outbox.totals.admitted += 1;
        let reader = ReaderId(self.next_id());
        self.broadcast_mut(id).viewers.insert(reader, viewer);
        Ok((reader, wait))
    }

    /// [`Self::want`] for a broadcast's viewer.
    pub(super) fn want_from_broadcast(
        &mut self,
        now: Moment,
        reader: ReaderId,
        pieces: usize,
        asked: Moment,
    ) {
        for (id, Broadcast { cycle, viewers, .. }) in &mut self.broadcasts {
            if let Some(viewer) = viewers.get_mut(&reader)
                && let Some(next) = viewer.next_time(cycle)
            {
                viewer.playback.begin_wait(next, now, pieces, asked);
                let window = &self.windows[&id.window()];
                serve(now, reader, viewer, cycle, window, &mut self.outbox);
            }
        }
    }

    /// [`Self::close`] for a broadcast's viewer.
    pub(super) fn close_broadcast_viewer(&mut self, now: Moment, reader: ReaderId) {
        let found = self
            .broadcasts
            .iter()
            .find(|(_, broadcast)| broadcast.viewers.contains_key(&reader));
        if let Some((&id, _)) = found {
            self.remove_viewer(now, id, reader);
            self.end_if_done(now, id);
        }
    }

    /// Airs what is due and serves those who wait, or ends the broadcast if it cannot go on.
    pub(super) fn run_broadcast(&mut self, now: Moment, id: BroadcastId) {
        self.air(now, id);
        let Some(broadcast) = self.broadcasts.get_mut(&id) else {
            return;
        };
        let window = &self.windows[&id.window()];
        for (reader, viewer) in &mut broadcast.viewers {
            serve(
                now,
                *reader,
                viewer,
                &broadcast.cycle,
                window,
                &mut self.outbox,
            );
        }
        if window.is_blocked() && !broadcast.has_next_column(window) {
            self.end_broadcast(now, id, Some(Ending::Unreadable(window.ready)));
        }
    }

    /// A fetch for a broadcast has ended. Most of a wide matrix's fetches complete no column, and
    /// those leave the viewers to the next tick, since each look at them takes a while.
    pub(super) fn fetched_for_broadcast(
        &mut self,
        now: Moment,
        id: BroadcastId,
        ready_before: TitleOffset,
    ) {
        let Some(Broadcast { cycle, .. }) = self.broadcasts.get(&id) else {
            return;
        };
        let ready = self.windows[&id.window()].ready;
        if cycle.columns_before(ready) > cycle.columns_before(ready_before) {
            self.run_broadcast(now, id);
        }
    }

    /// Counts the stalls of those who wait, and lets those go who have paused.
    pub(super) fn review_broadcast_viewers(&mut self, now: Moment, id: BroadcastId) {
        let broadcast = self
            .broadcasts
            .get_mut(&id)
            .expect("only live broadcasts are named");
        for viewer in broadcast.viewers.values_mut() {
            if viewer.playback.is_waiting()
                && let Some(next) = viewer.next_time(&broadcast.cycle)
            {
                self.outbox
                    .count_stall(&mut viewer.playback, next, now, &viewer.title);
            }
        }
        for reader in broadcast.paused_viewers() {
            self.send_away(now, id, reader);
        }
        self.end_if_done(now, id);
    }

    /// Lets viewers who lag behind their broadcast go until `bytes` are free, the furthest first.
    pub(super) fn release_laggards(&mut self, now: Moment, bytes: u64, free: &dyn Fn() -> u64) {
        let mut laggards = Vec::new();
        for (id, broadcast) in &self.broadcasts {
            let matrix = broadcast.cycle.matrix();
            laggards.extend(
                broadcast
                    .laggards()
                    .map(|(columns, reader)| (Reverse(matrix.time_of(columns)), reader, *id)),
            );
        }
        laggards.sort_unstable();
        for (_, reader, id) in laggards {
            if free() >= bytes {
                break;
            }
            self.send_away(now, id, reader);
        }
    }

    pub(super) fn end_broadcast(&mut self, now: Moment, id: BroadcastId, why: Option<Ending>) {
        let Some(broadcast) = self.broadcasts.remove(&id) else {
            return;
        };
        self.remove_window(id.window());
        self.outbox.push(Output::OffAir(id, why));
        for (reader, viewer) in broadcast.viewers {
            if let Some(next) = viewer.next_time(&broadcast.cycle) {
                self.outbox.count_stalled_time(&viewer.playback, next, now);
            }
            self.outbox.push(left_showing(reader, viewer.title));
        }
    }

    fn air(&mut self, now: Moment, id: BroadcastId) {
        let Some(broadcast) = self.broadcasts.get_mut(&id) else {
            return;
        };
        let window = self
            .windows
            .get_mut(&id.window())
            .expect("every broadcast has a window");
        if window.is_starting() {
            return;
        }
        if !broadcast.is_on_air && broadcast.is_about_to_air(window, now) {
            broadcast.is_on_air = true;
            self.outbox.push(Output::OnAir(id));
        }
        broadcast.air(window, now);
    }

    fn end_if_done(&mut self, now: Moment, id: BroadcastId) {
        let broadcast = &self.broadcasts[&id];
        if broadcast.is_retired && broadcast.viewers.is_empty() {
            self.end_broadcast(now, id, None);
        }
    }

    /// Reserves the memory for one more viewer, if there is any. It costs no disk time, so it is
    /// admitted even when the disks are full.
    fn reserve_connection(
        &mut self,
        now: Moment,
        id: BroadcastId,
        player: PlayerId,
        start: TitleOffset,
    ) -> bool {
        let window = &self.windows[&id.window()];
        let key = window.content().key;
        let may_fill_disks = may_fill_disks(window.content());
        let enlarged = window.reservation.unwrap_or_default() + ONE_CONNECTION;
        let is_returning = self.redeem_departure(now, player, key, start);
        let old_connections = if start > TitleOffset::ZERO {
            self.broadcasts[&id].count_connections(player)
        } else {
            0
        };
        let is_seeking = old_connections > 0;
        let limit = if is_returning || is_seeking {
            Limit::Admitted
        } else if may_fill_disks {
            Limit::NewcomerOnFullDisks
        } else {
            Limit::Newcomer
        };
        if self.broadcasts[&id].viewers.is_empty() {
            return true;
        }
        // A seek's old connection is about to close. Only one of a player's may count on that.
        let replaces_connection = old_connections == 1;
        if replaces_connection || self.admission.memory_left(&self.plan, limit) >= CONNECTION_MEMORY
        {
            self.set_reservation(id.window(), enlarged);
            return true;
        }
        // A plan with smaller reads may have room.
        self.try_to_set_reservation(id.window(), enlarged, limit)
            .is_ok()
    }

    /// Takes a viewer out of its broadcast, and gives its title.
    fn remove_viewer(&mut self, now: Moment, id: BroadcastId, reader: ReaderId) -> Option<Arc<T>> {
        let broadcast = self.broadcasts.get_mut(&id)?;
        let viewer = broadcast.viewers.remove(&reader)?;
        if let Some(next) = viewer.next_time(&broadcast.cycle) {
            self.outbox.count_stalled_time(&viewer.playback, next, now);
        }
        let window = &self.windows[&id.window()];
        let reduced = window.reservation.unwrap_or_default() - ONE_CONNECTION;
        self.note_departure(now, viewer.player, window.content().key);
        if !self.broadcasts[&id].viewers.is_empty() {
            self.set_reservation(id.window(), reduced);
        }
        Some(viewer.title)
    }

    fn send_away(&mut self, now: Moment, id: BroadcastId, reader: ReaderId) {
        if let Some(title) = self.remove_viewer(now, id, reader) {
            self.outbox.push(left_showing(reader, title));
        }
    }

    fn broadcast_mut(&mut self, id: BroadcastId) -> &mut Broadcast<T, B> {
        self.broadcasts
            .get_mut(&id)
            .expect("only live broadcasts are named")
    }
}

/// Without parity there is no rebuild to keep time for, so a broadcast may fill the disks.
fn may_fill_disks(broadcast: &Content) -> bool {
    broadcast.footprint.parity_rows == 0
}

fn left_showing<T, B>(reader: ReaderId, title: Arc<T>) -> Output<T, B> {
    Output::Ended {
        reader,
        title,
        why: Ending::LeftShowing,
    }
}

/// Hands a waiting viewer what is there for it.
fn serve<T: AsRef<Content>, B: Clone>(
    now: Moment,
    reader: ReaderId,
    viewer: &mut Viewer<T, B>,
    cycle: &Cycle,
    window: &Window<T, B>,
    outbox: &mut Outbox<T, B>,
) {
    if !viewer.playback.is_waiting() || !viewer.find_bytes(cycle, window) {
        return;
    }
    if let Some(next) = viewer.next_time(cycle) {
        outbox.count_stall(&mut viewer.playback, next, now, &viewer.title);
        outbox.count_stalled_time(&viewer.playback, next, now);
    }
    if let Some(Delivery { range, pieces }) = viewer.deliver(cycle, now) {
        outbox.push(Output::Deliver {
            reader,
            range,
            pieces,
        });
    }
}
