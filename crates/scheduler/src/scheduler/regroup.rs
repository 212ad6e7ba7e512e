//! What time and faults do to windows: clocks slip, windows split and merge, viewers are let go.

use std::sync::Arc;
use std::time::Duration;

use rose_layout::DiskId;

use super::enroll::{RETURN_GRACE, WIDEST_GAP};
use super::{Config, Ending, Output, Scheduler, Strategy, claim};
use crate::admission::Limit;
use crate::books::Books;
use crate::reader::Clock;
use crate::window::{Window, WindowId};
use crate::{Drive, Kind, PIECE_BYTES, ReaderId, Track};

/// How long an adaptive window keeps the start of its title, unless disk time is short.
const ENROLLMENT: Duration = Duration::from_secs(20);
/// Above this load, memory is spent to save disk time.
const BUSY_LOAD: f64 = 0.5;
/// How long a seek waits for its player's old connection to close.
const HANDOVER: Duration = Duration::from_secs(5);
/// A viewer who cannot be started in this time is let go, with all that it holds.
const LONGEST_START: Duration = Duration::from_secs(60);
/// A reader who has not had to wait for this long no longer needs reading ahead for.
const SATED: Duration = Duration::from_secs(3);

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    /// Lets time pass. `free` is as for [`Self::poll_fetch`].
    pub fn tick(&mut self, now: Duration, free: &dyn Fn() -> u64) {
        self.starved = false;
        self.departures
            .retain(|_, left| now <= *left + RETURN_GRACE);
        let comfortable = 2 * self.spare_floor();
        if free() < comfortable {
            self.close_enrollments(&|| free() >= comfortable);
        }
        if self
            .queues
            .iter()
            .any(|queue| queue.backlog(now) > self.plan.rules.lead.as_secs_f64() / 2.0)
        {
            self.shed(now, false);
        }
        for id in self.windows.keys().copied().collect::<Vec<_>>() {
            if self.windows.contains_key(&id) {
                self.review(now, id);
            }
        }
    }

    /// A disk was added, measured, lost, slowed or restored. `disk` may be one past the last.
    pub fn set_drive(&mut self, now: Duration, disk: DiskId, drive: Drive) {
        let lost = drive.out
            && self
                .queues
                .get(disk.index())
                .is_some_and(|queue| !queue.drive.out);
        match self.queues.get_mut(disk.index()) {
            Some(queue) => queue.drive = drive,
            None => self.queues.push(crate::Queue::new(drive)),
        }
        self.books = self.books_for(self.config.survive, self.drives());
        self.adopt(self.books.plan(Limit::Admitted).unwrap_or(self.plan));
        // A slowdown may pass, so it costs viewers only once the queues show that it must.
        if lost {
            let out = self.queues.iter().filter(|queue| queue.drive.out).count();
            self.shed(now, out > self.config.survive);
        }
    }

    /// Replaces each title for which `moved` gives one with the same bytes in other places.
    pub fn relocate(&mut self, moved: impl Fn(&T) -> Option<Arc<T>>) {
        for window in self.windows.values_mut() {
            if let Some(title) = moved(&window.title) {
                window.title = title;
            }
        }
        self.books = self.books_for(self.config.survive, self.drives());
    }

    /// Whether the viewers could all be carried with `disk` in this state.
    pub fn could_carry(&self, disk: DiskId, drive: &Drive) -> bool {
        let mut drives = self.drives();
        drives[disk.index()] = drive.clone();
        self.books_for(0, drives).plan(Limit::Admitted).is_ok()
    }

    fn drives(&self) -> Vec<Drive> {
        self.queues
            .iter()
            .map(|queue| queue.drive.clone())
            .collect()
    }

    /// The present reservations, summed anew for these drives.
    fn books_for(&self, survive: usize, drives: Vec<Drive>) -> Books {
        let mut books = Books::new(
            &Config {
                survive,
                ..self.config
            },
            drives,
        );
        for window in self.windows.values() {
            if let Some(seat) = window.seat {
                books.add(claim((*window.title).as_ref(), seat));
            }
        }
        books
    }

    /// Lets the newest viewers go if all would otherwise stall. The reserve for lost disks is used
    /// up first. A loss that none was kept for leaves no time to change to larger reads.
    fn shed(&mut self, now: Duration, surprised: bool) {
        let limit = if surprised {
            Limit::Recovering
        } else {
            Limit::Newcomer
        };
        let fits = |books: &Books| books.plan(Limit::Admitted).is_ok();
        if !surprised && (fits(&self.books) || fits(&self.books_for(0, self.drives()))) {
            return;
        }
        while self.books.running.plan(limit).is_err() {
            // A broadcast is many viewers, so it does not go for a slowdown that may pass.
            let Some((&newest, _)) = self.readers.iter().rfind(|(_, reader)| {
                reader.player.is_some() && (surprised || reader.kind != Kind::Sweep)
            }) else {
                return;
            };
            self.end(now, newest, Ending::Dropped);
        }
    }

    fn review(&mut self, now: Duration, id: WindowId) {
        self.try_to_seat(now, id);
        self.try_to_start(now, id);
        let Some(window) = self.windows.get_mut(&id) else {
            return;
        };
        if now > window.hungry_at + SATED {
            window.appetite = 0;
        }
        let patience = if window.seat.is_some() {
            LONGEST_START
        } else {
            HANDOVER
        };
        if window.paced && window.clock.is_none() && now > window.opened + patience {
            return window
                .readers
                .clone()
                .into_iter()
                .for_each(|reader| self.end(now, reader, Ending::Dropped));
        }
        if window.clock.is_some() {
            self.count_stalls(now, id);
            self.regroup(now, id);
            self.promise_in_time(now, id);
        }
        self.trim(id);
        self.look_again(now, id);
    }

    /// Counts a stall while it lasts, so that one that never ends is counted too.
    fn count_stalls(&mut self, now: Duration, id: WindowId) {
        let window = &self.windows[&id];
        for reader in &window.readers {
            let reader = self
                .readers
                .get_mut(reader)
                .expect("a window lists live readers");
            if reader.lateness((*window.title).as_ref(), now).is_some() && reader.begin_stall() {
                self.totals.stalls += 1;
                self.outputs
                    .push_back(Output::Stalled(window.title.clone()));
            }
        }
    }

    /// The clocks of a window's viewers, the leader's first.
    pub(super) fn clocks(&self, now: Duration, id: WindowId) -> Vec<(Clock, ReaderId)> {
        let window = &self.windows[&id];
        let track = (*window.title).as_ref();
        let clock = |id: &ReaderId| {
            let reader = &self.readers[id];
            (
                reader
                    .clock_at(track, now)
                    .unwrap_or_else(|| Clock::showing(track.time_at(reader.position), now)),
                *id,
            )
        };
        let mut clocks: Vec<(Clock, ReaderId)> = window.readers.iter().map(clock).collect();
        clocks.sort_unstable();
        clocks
    }

    /// The byte that a window's leader plays now.
    pub(super) fn lead_position(&self, now: Duration, id: WindowId) -> u64 {
        let window = &self.windows[&id];
        let track = (*window.title).as_ref();
        window.clock.map_or(0, |clock| {
            track.offset_after(0, clock.played(now)).min(window.end)
        })
    }

    /// The memory that a window needs behind its leader.
    pub(super) fn span_bytes(&self, now: Duration, id: WindowId) -> u64 {
        let window = &self.windows[&id];
        let spread = self
            .lead_position(now, id)
            .saturating_sub(self.positions(id).start);
        spread.max(
            window
                .partition_bytes
                .unwrap_or(0)
                .min((*window.title).as_ref().bytes),
        )
    }

    fn set_clock(&mut self, id: WindowId, leader: Clock) {
        let window = self.window_mut(id);
        window.clock = Some(leader.for_reading((*window.title).as_ref()));
    }

    fn regroup(&mut self, now: Duration, id: WindowId) {
        let clocks = self.clocks(now, id);
        let busy = self.plan.load > BUSY_LOAD;
        self.set_clock(id, clocks[0].0);
        let lead_position = self.lead_position(now, id);
        let window = self.window_mut(id);
        window.enrolling &= match window.partition_bytes {
            Some(bytes) => lead_position < bytes,
            None => {
                now < window.opened + ENROLLMENT
                    || busy
                    || clocks
                        .last()
                        .is_some_and(|(last, _)| last.played(now) < ENROLLMENT)
            }
        };
        if let Some(seat) = window.seat {
            let (partition, kind) = (window.partition_bytes, (*window.title).as_ref().manner.kind);
            let wanted = self.seat_needed(now, id);
            let widest =
                (1..clocks.len()).max_by_key(|index| clocks[*index].0.behind(clocks[index - 1].0));
            let grown = wanted.span_bytes > seat.span_bytes + PIECE_BYTES as f64;
            match widest {
                Some(index) if grown => {
                    let apart = partition.is_some()
                        || clocks[index].0.behind(clocks[index - 1].0) > WIDEST_GAP;
                    let laggards: Vec<ReaderId> =
                        clocks[index..].iter().map(|(_, reader)| *reader).collect();
                    // Whoever falls behind may keep the window only with memory that newcomers could have.
                    if !(apart && self.split(now, id, &laggards, Some(Limit::Newcomer)))
                        && self.reseat(id, wanted, Some(Limit::Newcomer)).is_err()
                    {
                        self.split(now, id, &laggards, None);
                    }
                    return;
                }
                Some(_) if !busy && kind == Kind::Plain => self.release_the_greedy(now, id),
                _ => {}
            }
            if wanted.span_bytes + (PIECE_BYTES as f64) < seat.span_bytes {
                let _ = self.reseat(id, self.seat_needed(now, id), None);
            }
        }
        self.absorb_follower(now, id);
    }

    /// Gives a window of its own to a viewer who has read up to the front of a shared one.
    fn release_the_greedy(&mut self, now: Duration, id: WindowId) {
        let window = &self.windows[&id];
        let greedy = window.readers.iter().find(|reader| {
            let reader = &self.readers[reader];
            reader.wants > 0
                && reader.position >= window.front()
                && reader.advance((*window.title).as_ref(), now) > self.plan.rules.lead
        });
        if let Some(&reader) = greedy {
            self.split(now, id, &[reader], Some(Limit::Newcomer));
        }
    }

    /// Moves some of a window's viewers to a new one, if that fits within `limit`. With no limit
    /// they move anyway, and live on the slack if no seat is left.
    fn split(
        &mut self,
        now: Duration,
        id: WindowId,
        leavers: &[ReaderId],
        limit: Option<Limit>,
    ) -> bool {
        let old = &self.windows[&id];
        let title = old.title.clone();
        let old_seat = old.seat;
        let mut new = Window::new(title.clone(), old.ready..old.end, true, now);
        (new.pieces, new.clock, new.readers) = (old.pieces.clone(), old.clock, leavers.to_vec());
        let (all, clock) = (old.readers.clone(), old.clock);
        let new_id = self.insert_window(new);
        self.window_mut(id)
            .readers
            .retain(|reader| !leavers.contains(reader));
        let [stays, leaves] = [id, new_id].map(|part| {
            self.set_clock(part, self.clocks(now, part)[0].0);
            self.seat_needed(now, part)
        });
        let seated = self
            .rebook(
                (*title).as_ref(),
                old_seat,
                Some(stays + leaves),
                limit.or(Some(Limit::Admitted)),
            )
            .is_ok();
        if seated {
            (self.window_mut(id).seat, self.window_mut(new_id).seat) = (Some(stays), Some(leaves));
        } else if limit.is_some() {
            self.remove_window(new_id);
            (self.window_mut(id).readers, self.window_mut(id).clock) = (all, clock);
            return false;
        } else {
            let _ = self.reseat(id, stays, None);
        }
        for reader in leavers {
            self.readers
                .get_mut(reader)
                .expect("a window lists live readers")
                .window = new_id;
        }
        // The stretch between the two parts is what the split frees.
        let needed = (*title)
            .as_ref()
            .offset_after(self.lead_position(now, new_id), 2 * self.plan.rules.lead);
        self.release_from(new_id, needed.max(self.positions(new_id).end + 1));
        self.trim(new_id);
        self.window_mut(new_id).appetite = self.windows[&id].appetite;
        self.look_again(now, new_id);
        true
    }

    /// Merges into a window the one that has read up to its tail.
    fn absorb_follower(&mut self, now: Duration, id: WindowId) {
        let leader = &self.windows[&id];
        let (Strategy::Adaptive, Some(clock), Some(seat), 0) = (
            self.config.strategy,
            leader.clock,
            leader.seat,
            leader.appetite,
        ) else {
            return;
        };
        let title = leader.title.clone();
        let follows = |other: &WindowId| {
            let follower = &self.windows[other];
            *other != id
                && follower
                    .clock
                    .is_some_and(|behind| behind >= clock && behind.behind(clock) <= WIDEST_GAP / 2)
                && follower.appetite == 0
                && follower.end <= leader.end
                && follower.ready >= leader.tail()
                && self.positions(*other).end <= leader.ready
        };
        let Some(other) = self
            .windows_of((*title).as_ref().key)
            .into_iter()
            .find(follows)
        else {
            return;
        };
        let follower = &self.windows[&other];
        let span = self.span_bytes(now, id).max(
            self.lead_position(now, id)
                .saturating_sub(self.positions(other).start),
        );
        let merged = self.seat_for(
            (*title).as_ref(),
            &[&leader.readers[..], &follower.readers].concat(),
            false,
            span,
        );
        let apart = seat + follower.seat.unwrap_or_default();
        if self
            .rebook(
                (*title).as_ref(),
                Some(apart),
                Some(merged),
                Some(Limit::Newcomer),
            )
            .is_err()
        {
            return;
        }
        let follower = self.window_mut(other);
        follower.seat = None;
        let (readers, pieces, enrolling) = (
            std::mem::take(&mut follower.readers),
            std::mem::take(&mut follower.pieces),
            follower.enrolling,
        );
        self.remove_window(other);
        for reader in &readers {
            self.readers
                .get_mut(reader)
                .expect("a window lists live readers")
                .window = id;
        }
        let leader = self.window_mut(id);
        leader.prepend(pieces);
        leader.readers.extend(readers);
        leader.enrolling |= enrolling;
        leader.seat = Some(merged);
        self.serve_all(now, id);
    }
}
