//! Splitting windows whose viewers drift apart, and merging those that meet.

use std::mem;

use rose_layout::{ByteAmount, Moment, TitleOffset};

use super::{Scheduler, Strategy};
use crate::admission::{Claim, Limit, Reservation};
use crate::constants::{
    BUSY_LOAD, ENROLLMENT, LEADS_KEPT_AT_SPLIT, MERGING_GAP, PIECE_BYTES, WIDEST_GAP,
};
use crate::playback::Clock;
use crate::window::{Audience, Window, WindowId};
use crate::{Content, ContentKind, ReaderId};

/// What becomes of a split if the array has no room for one more stream.
#[derive(Clone, Copy, PartialEq)]
enum Split {
    /// It does not happen. Only room that a newcomer could have counts.
    IfThereIsRoom,
    /// It happens, and those who leave live on the slack.
    Regardless,
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Fits a started window to where its viewers have got to.
    pub(super) fn regroup(&mut self, now: Moment, id: WindowId) {
        let clocks = self.clocks(now, &self.windows[&id]);
        let (leader, _) = clocks[0];
        let (last, _) = clocks[clocks.len() - 1];
        self.window_mut(id).follow(leader);
        if !self.may_go_on_enrolling(now, &self.windows[&id], last) {
            self.window_mut(id).enrolling = false;
        }

        let window = &self.windows[&id];
        let Some(reserved) = window.reservation else {
            return;
        };
        let needed = self.needed_reservation(now, window);
        // Less than a piece either way is not worth a new plan.
        let piece = ByteAmount::from(PIECE_BYTES);
        let is_shared = clocks.len() > 1;
        if is_shared && needed.memory > reserved.memory + piece {
            self.make_way_for_laggards(now, id, &clocks, needed);
            return;
        }
        if is_shared && !self.is_busy() && window.content().style.kind == ContentKind::Title {
            self.split_off_fast_reader(now, id);
        }
        if needed.memory + piece < reserved.memory {
            self.set_reservation(id, self.needed_reservation(now, &self.windows[&id]));
        }
        self.absorb_follower(now, id);
    }

    fn is_busy(&self) -> bool {
        self.plan.load > BUSY_LOAD
    }

    fn may_go_on_enrolling(&self, now: Moment, window: &Window<T, B>, last_viewer: Clock) -> bool {
        if let Some(bytes) = window.partition_bytes {
            return window.due_position(now) < TitleOffset(bytes);
        }
        let is_new = now < window.opened + ENROLLMENT;
        let has_viewer_near_start = last_viewer.played(now) < ENROLLMENT;
        is_new || has_viewer_near_start || self.is_busy()
    }

    /// The viewers have spread out, so that the window needs more than it has reserved. Either it
    /// grows, with memory that a newcomer could have, or it is split at its widest gap.
    fn make_way_for_laggards(
        &mut self,
        now: Moment,
        id: WindowId,
        clocks: &[(Clock, ReaderId)],
        needed: Reservation,
    ) {
        let gaps = clocks.windows(2).map(|pair| pair[1].0.behind(pair[0].0));
        let Some((widest_gap, first_laggard)) = gaps.zip(1usize..).max() else {
            return;
        };
        let laggards: Vec<ReaderId> = clocks[first_laggard..].iter().map(|(_, id)| *id).collect();
        let prefers_split = self.windows[&id].partition_bytes.is_some() || widest_gap > WIDEST_GAP;
        if prefers_split && self.split(now, id, &laggards, Split::IfThereIsRoom) {
            return;
        }
        if self
            .try_to_set_reservation(id, needed, Limit::Newcomer)
            .is_err()
        {
            self.split(now, id, &laggards, Split::Regardless);
        }
    }

    /// Gives a window of its own to a viewer who has read up to the front of a shared one.
    fn split_off_fast_reader(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        // Without prefetching the new window would read no sooner, and be merged again.
        if window.prefetch_bytes == 0 {
            return;
        }
        let is_held_back = |id: &ReaderId| {
            let reader = &self.readers[id];
            let is_at_front = reader.playback.is_waiting() && reader.position >= window.front();
            is_at_front
                && reader
                    .playback
                    .time_ahead(reader.next_time(window.content()), now)
                    > self.plan.rules.lead
        };
        if let Some(reader) = window.readers.iter().copied().find(is_held_back) {
            self.split(now, id, &[reader], Split::IfThereIsRoom);
        }
    }

    /// Moves some of a window's viewers to a new one, and tells whether it did.
    fn split(&mut self, now: Moment, id: WindowId, leavers: &[ReaderId], split: Split) -> bool {
        let old = &self.windows[&id];
        let title = old.title.clone();
        let reserved = old.reservation.unwrap_or_default();
        let mut new = Window::new(title.clone(), old.ready..old.end, Audience::Viewers, now);
        new.readers = leavers.to_vec();
        new.prefetch_bytes = old.prefetch_bytes;
        new.follow(self.leading_clock(now, &new));
        let for_leavers = self.needed_reservation(now, &new);

        let readers_before = old.readers.clone();
        let clock_before = old.clock;
        self.window_mut(id)
            .readers
            .retain(|reader| !leavers.contains(reader));
        let leader = self.leading_clock(now, &self.windows[&id]);
        self.window_mut(id).follow(leader);
        let for_the_rest = self.needed_reservation(now, &self.windows[&id]);

        let limit = match split {
            Split::IfThereIsRoom => Limit::Newcomer,
            Split::Regardless => Limit::Admitted,
        };
        let change = for_the_rest + for_leavers - reserved;
        if self
            .try_to_reserve((*title).as_ref(), change, limit)
            .is_ok()
        {
            self.window_mut(id).reservation = Some(for_the_rest);
            new.reservation = Some(for_leavers);
        } else if split == Split::Regardless && !change.adds_streams() {
            // The stream was theirs all along, though a disk may have become slower since.
            self.admission
                .add(Claim::new((*title).as_ref(), for_leavers));
            new.reservation = Some(for_leavers);
            self.set_reservation(id, for_the_rest);
        } else if split == Split::Regardless {
            self.set_reservation(id, for_the_rest);
        } else {
            let old = self.window_mut(id);
            old.readers = readers_before;
            old.clock = clock_before;
            return false;
        }
        new.pieces = self.windows[&id].pieces.clone();
        self.open_split_window(now, new);
        true
    }

    /// The new window keeps only what its own viewers need, so that the stretch between the two
    /// windows comes free.
    fn open_split_window(&mut self, now: Moment, window: Window<T, B>) {
        let kept_time = self.plan.rules.lead * LEADS_KEPT_AT_SPLIT;
        let kept_end = window
            .content()
            .offset_after(window.due_position(now), kept_time);
        let past_first_reader = self.positions(&window).end + 1;
        let readers = window.readers.clone();
        let id = self.insert_window(window);
        self.assign(&readers, id);
        self.release_from(id, kept_end.max(past_first_reader));
        self.trim(id);
        self.consider_fetch(now, id);
    }

    /// Merges into a window the one that has read up to its tail, if that fits.
    fn absorb_follower(&mut self, now: Moment, id: WindowId) {
        let leader = &self.windows[&id];
        if self.config.strategy != Strategy::Adaptive || leader.prefetch_bytes > 0 {
            return;
        }
        let found = self
            .windows_of(leader.content())
            .find(|(other, follower)| *other != id && self.follows_closely(follower, leader));
        let Some((follower_id, follower)) = found else {
            return;
        };
        let connections = [
            self.connections_of(&leader.readers),
            self.connections_of(&follower.readers),
        ]
        .concat();
        let span_bytes = self.span_with(now, leader, self.positions(follower).start);
        let merged = self.reservation_for(leader.content(), &connections, span_bytes);
        let apart =
            leader.reservation.unwrap_or_default() + follower.reservation.unwrap_or_default();
        let title = leader.title.clone();
        if self
            .try_to_reserve((*title).as_ref(), merged - apart, Limit::Newcomer)
            .is_ok()
        {
            self.window_mut(id).reservation = Some(merged);
            self.window_mut(follower_id).reservation = None;
            self.merge(now, follower_id, id);
        }
    }

    fn follows_closely(&self, follower: &Window<T, B>, leader: &Window<T, B>) -> bool {
        let (Some(behind), Some(ahead)) = (follower.clock, leader.clock) else {
            return false;
        };
        let is_just_behind = behind >= ahead && behind.behind(ahead) <= MERGING_GAP;
        let leaves_no_gap = follower.ready >= leader.tail();
        is_just_behind
            && leaves_no_gap
            && follower.prefetch_bytes == 0
            && follower.end <= leader.end
            && self.positions(follower).end <= leader.ready
    }

    fn merge(&mut self, now: Moment, follower_id: WindowId, leader_id: WindowId) {
        let follower = self.window_mut(follower_id);
        let readers = mem::take(&mut follower.readers);
        let pieces = mem::take(&mut follower.pieces);
        let enrolling = follower.enrolling;
        self.remove_window(follower_id);
        self.assign(&readers, leader_id);
        let leader = self.window_mut(leader_id);
        leader.prepend(pieces);
        leader.readers.extend(readers);
        leader.enrolling |= enrolling;
        self.serve_all(now, leader_id);
    }

    fn leading_clock(&self, now: Moment, window: &Window<T, B>) -> Clock {
        let (leader, _) = self.clocks(now, window)[0];
        leader
    }

    fn assign(&mut self, readers: &[ReaderId], window: WindowId) {
        for id in readers {
            self.readers
                .get_mut(id)
                .expect("a window lists live readers")
                .window = window;
        }
    }
}
