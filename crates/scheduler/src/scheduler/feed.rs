//! What each window fetches next, when a viewer may start, and who gives way when memory is short.

use std::time::Duration;

use rose_layout::Patch;

use super::{Fetch, Output, Scheduler};
use crate::admission::GUARD;
use crate::reader::Clock;
use crate::track::Cut;
use crate::window::{Arrival, Pending, WindowId};
use crate::{FetchId, Kind, PIECE_BYTES, Queue, Track, Urgency};

/// The playing time in a viewer's first read: enough to start on while the second is on its way.
const FIRST_READ: Duration = Duration::from_millis(2500);
/// Spare memory buys up to this much more lead than the plan needs.
const MOST_EXTRA_LEAD: f64 = 6.0;
/// More when whole groups are read, since viewers who came together all want theirs together.
const MOST_EXTRA_GROUP_LEAD: f64 = 12.0;
pub(super) const LEAST_APPETITE: u64 = 2 << 20;
pub(super) const MOST_APPETITE: u64 = 128 << 20;
/// A download's read when memory is short, and its first.
const SMALL_READ: u64 = 1 << 20;

/// A fetch that a window could make.
struct Wish {
    cut: Cut,
    urgency: Urgency,
    /// Whether others must give way for it.
    needed: bool,
}

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    /// The next fetch to make. `free` tells how much of the memory is unused at that moment; the
    /// host must take the memory for each fetch before it polls again.
    pub fn poll_fetch(&mut self, now: Duration, free: &dyn Fn() -> u64) -> Option<Fetch<T>> {
        while let Some(&(_, id)) = self.listed.first() {
            let planned = self.wish(now, id, free()).and_then(|wish| {
                let window = &self.windows[&id];
                let (patch, taken) = (*window.title)
                    .as_ref()
                    .cut(window.front()..window.end, wish.cut)?;
                Some((wish, patch, taken))
            });
            if let Some((wish, patch, taken)) = planned {
                let bytes = self.memory_for(&patch);
                if wish.needed && free() < bytes && !self.make_room(now, bytes, free) {
                    return None;
                }
                if wish.needed || free() >= bytes + self.spare_floor() {
                    self.unlist_first();
                    return Some(self.issue(now, id, patch, taken, wish.urgency));
                }
            }
            self.unlist_first();
        }
        None
    }

    fn unlist_first(&mut self) {
        if let Some(window) = self
            .listed
            .pop_first()
            .and_then(|(_, id)| self.windows.get_mut(&id))
        {
            window.listed = false;
        }
    }

    /// Lists a window for [`Self::poll_fetch`], by when its next fetch is needed.
    pub(super) fn look_again(&mut self, now: Duration, id: WindowId) {
        let Some(window) = self
            .windows
            .get_mut(&id)
            .filter(|window| !window.listed && window.front() < window.end)
        else {
            return;
        };
        let needed = (*window.title).as_ref().time_at(window.front());
        window.listed = true;
        let clock = window.clock.filter(|_| window.seat.is_some());
        self.listed.insert((
            clock.map_or(now + FIRST_READ, |clock| clock.reaches(needed)),
            id,
        ));
    }

    fn wish(&self, now: Duration, id: WindowId, free: u64) -> Option<Wish> {
        let window = self
            .windows
            .get(&id)
            .filter(|window| window.front() < window.end && !window.is_blocked())?;
        let (track, front) = ((*window.title).as_ref(), window.front());
        if window.seat.is_none() {
            let waits_for_seat = window.paced && window.clock.is_none();
            return self.greedy_wish(id, free).filter(|_| !waits_for_seat);
        }
        let cut = match self.plan.cut(track) {
            Cut::Group if self.should_read_rows(now, track, front, free) => Cut::Part(u64::MAX),
            cut => cut,
        };
        let cut = self.fitting(track, cut);
        let Some(clock) = window.clock else {
            let start = self.positions(id).start;
            let ahead = track.time_at(front) - track.time_at(start);
            let first = Cut::Part((track.offset_after(start, FIRST_READ) - start).max(PIECE_BYTES));
            let cut = if front == start {
                self.fitting(track, first)
            } else {
                cut
            };
            return (ahead < self.plan.rules.lead + track.manner.read_ahead).then_some(Wish {
                cut,
                urgency: Urgency::Soon(window.opened + ahead),
                needed: true,
            });
        };
        let needed_at = clock.reaches(track.time_at(front));
        if needed_at > now + self.plan.rules.lead + self.extra_lead() {
            return self
                .greedy_wish(id, free)
                .filter(|_| match track.manner.kind {
                    Kind::Plain => window.readers.len() == 1,
                    Kind::Bundle(_) => true,
                    Kind::Sweep => false,
                })
                .map(|wish| Wish {
                    needed: false,
                    ..wish
                });
        }
        let needed = needed_at <= now + self.plan.rules.lead;
        Some(Wish {
            cut,
            urgency: Urgency::Due(needed_at.saturating_sub(self.guard())),
            needed,
        })
    }

    /// Whether to put off the rest of a group, because memory or time is short just now or a row
    /// is half read, where that does not cost more than the disks can bear.
    fn should_read_rows(&self, now: Duration, track: &Track, offset: u64, free: u64) -> bool {
        let group_bytes = track.footprint.row_bytes as u64 * u64::from(track.footprint.data);
        let behind = |queue: &Queue| queue.backlog(now) > self.plan.rules.period.as_secs_f64();
        let pressed = free < 2 * group_bytes || self.queues.iter().any(behind);
        match self.queues.iter().any(|queue| queue.drive.out) {
            true => pressed && !self.depends_on_groups(),
            false => pressed || !track.starts_row(offset),
        }
    }

    /// The fetch for a reader who takes bytes as fast as they come.
    fn greedy_wish(&self, id: WindowId, free: u64) -> Option<Wish> {
        let window = &self.windows[&id];
        let track = (*window.title).as_ref();
        if window.appetite == 0 && window.seat.is_some() {
            return None;
        }
        // A bundle is read ahead only as fast as its slowest reader goes.
        let positions = self.positions(id);
        let ahead = window.front()
            - if window.seat.is_some() {
                positions.start
            } else {
                positions.end
            };
        let needed = ahead == 0
            && window
                .readers
                .iter()
                .any(|reader| self.readers[reader].wants > 0);
        let queues = track
            .footprint
            .disks
            .iter()
            .filter_map(|share| self.queues.get(share.disk.index()));
        let largest = queues
            .map(Queue::largest_slack_bytes)
            .min()
            .unwrap_or(SMALL_READ);
        let roomy = free
            > self.spare_floor()
                + 2 * track.footprint.row_bytes as u64 * u64::from(track.footprint.data);
        let repairs = track.footprint.parity > 0
            && track
                .footprint
                .disks
                .iter()
                .any(|share| self.is_out(share.disk));
        let cut = match roomy {
            true if repairs
                && window.appetite > 4 * LEAST_APPETITE
                && largest as f64 >= track.footprint.row_bytes =>
            {
                Cut::Group
            }
            true => Cut::Part(largest.min(window.appetite.max(SMALL_READ))),
            false => Cut::Part(largest.min(SMALL_READ.max(window.appetite.min(free / 16)))),
        };
        (needed || ahead < window.appetite).then_some(Wish {
            cut: self.fitting(track, cut),
            urgency: Urgency::Slack,
            needed,
        })
    }

    /// `cut`, or a smaller one if repairing it could take over half of the memory.
    fn fitting(&self, track: &Track, cut: Cut) -> Cut {
        let most =
            self.config.memory_bytes / 2 / u64::from(track.footprint.data + track.footprint.parity);
        match cut {
            Cut::Group if track.footprint.row_bytes <= most as f64 => Cut::Group,
            Cut::Group => Cut::Part(most),
            Cut::Part(bytes) => Cut::Part(bytes.min(most)),
        }
    }

    fn issue(
        &mut self,
        now: Duration,
        id: WindowId,
        patch: Patch,
        taken: std::ops::Range<u64>,
        urgency: Urgency,
    ) -> Fetch<T> {
        let fetch = FetchId(self.next_id());
        self.fetches.insert(fetch, id);
        let window = self.window_mut(id);
        let (offset, title) = (window.front(), window.title.clone());
        let range = offset..offset + (taken.end - taken.start);
        window.pending.push_back(Pending {
            id: fetch,
            range,
            promised: matches!(urgency, Urgency::Due(_)),
            arrival: Arrival::Awaited,
        });
        self.look_again(now, id);
        Fetch {
            id: fetch,
            title,
            patch,
            taken,
            offset,
            urgency,
        }
    }

    fn is_out(&self, disk: rose_layout::DiskId) -> bool {
        self.queues
            .get(disk.index())
            .is_none_or(|queue| queue.drive.out)
    }

    fn memory_for(&self, patch: &Patch) -> u64 {
        let repairs = patch
            .rows
            .clone()
            .any(|row| self.is_out(patch.places[row].disk));
        patch.bytes().next_multiple_of(PIECE_BYTES)
            * if repairs {
                patch.data
            } else {
                patch.rows.len()
            } as u64
    }

    /// Fetches that are not yet needed leave this much memory free.
    pub(super) fn spare_floor(&self) -> u64 {
        self.config.memory_bytes / 8
    }

    pub(super) fn extra_lead(&self) -> Duration {
        let spare = (self.config.memory_bytes - self.spare_floor()) as f64 - self.plan.memory_bytes;
        let most = if self.plan.reads_groups() {
            MOST_EXTRA_GROUP_LEAD
        } else {
            MOST_EXTRA_LEAD
        };
        Duration::from_secs_f64((spare / self.books.running.rate().max(1.0)).clamp(0.0, most))
    }

    /// How long before it is needed a read should end. While a disk may yet fail, that leaves time
    /// to notice and to read from the others.
    fn guard(&self) -> Duration {
        let rules = &self.plan.rules;
        GUARD + rules.detection * u32::from(rules.expects_loss)
    }

    /// Lets a window's viewers start once the disks can promise all that follows their first bytes.
    pub(super) fn try_to_start(&mut self, now: Duration, id: WindowId) {
        if !self.starting.contains(&id) {
            return;
        }
        let (window, start) = (&self.windows[&id], self.positions(id).start);
        let track = (*window.title).as_ref();
        let clock = Clock::showing(track.time_at(start), now).for_reading(track);
        let covers = |offset: u64, time: Duration| {
            offset >= window.end || clock.reaches(track.time_at(offset)) >= now + time
        };
        let lead = self.plan.rules.lead;
        // A read that is already at a disk cannot be hurried, so it must have time to end.
        let in_hand = if self.plan.rules.worst_case {
            lead
        } else {
            self.guard() + self.plan.rules.blocking
        };
        let deadlines = self.unpromised(id, clock, Duration::MAX);
        let safe = covers(window.ready, in_hand)
            && covers(window.front(), lead)
            && self
                .queues
                .iter()
                .all(|queue| queue.could_promise(now, &deadlines));
        if window.ready > start && (safe || window.is_blocked()) {
            self.starting.remove(&id);
            self.window_mut(id).clock = Some(clock);
            self.promise(id, &deadlines);
            self.serve_all(now, id);
        }
    }

    /// Gives deadlines to what a window fetched ahead, once that comes within the lead.
    pub(super) fn promise_in_time(&mut self, now: Duration, id: WindowId) {
        let window = &self.windows[&id];
        if let (Some(clock), Some(_)) = (window.clock, window.seat) {
            let deadlines = self.unpromised(id, clock, now + self.plan.rules.lead);
            self.promise(id, &deadlines);
        }
    }

    fn unpromised(&self, id: WindowId, clock: Clock, until: Duration) -> Vec<(FetchId, Duration)> {
        let window = &self.windows[&id];
        let open = window
            .pending
            .iter()
            .filter(|pending| !pending.promised && matches!(pending.arrival, Arrival::Awaited));
        let deadline = |offset: u64| {
            clock
                .reaches((*window.title).as_ref().time_at(offset))
                .saturating_sub(self.guard())
        };
        open.map(|pending| (pending.id, deadline(pending.range.start)))
            .filter(|(_, deadline)| *deadline <= until)
            .collect()
    }

    fn promise(&mut self, id: WindowId, deadlines: &[(FetchId, Duration)]) {
        for &(fetch, deadline) in deadlines {
            self.window_mut(id)
                .pending
                .iter_mut()
                .for_each(|pending| pending.promised |= pending.id == fetch);
            self.queues
                .iter_mut()
                .for_each(|queue| queue.promise(fetch, deadline));
            self.outputs.push_back(Output::Promised(fetch, deadline));
        }
    }

    /// Drops a window's bytes from `offset` on.
    pub(super) fn release_from(&mut self, id: WindowId, offset: u64) {
        for fetch in self.window_mut(id).release_from(offset) {
            self.fetches.remove(&fetch);
            self.outputs.push_back(Output::Cancelled(fetch));
        }
    }

    /// Closes enrollment on adaptive windows, the least shared and oldest first, until `enough`.
    pub(super) fn close_enrollments(&mut self, enough: &dyn Fn() -> bool) {
        let open = self
            .windows
            .iter()
            .filter(|(_, window)| window.enrolling && window.partition_bytes.is_none());
        let mut open: Vec<(usize, WindowId)> = open
            .map(|(id, window)| (window.readers.len(), *id))
            .collect();
        open.sort_unstable();
        for (_, id) in open.into_iter().take_while(|_| !enough()) {
            self.window_mut(id).enrolling = false;
            self.trim(id);
        }
    }

    /// Takes back memory that nobody was promised, until `bytes` are free: first what is kept for
    /// viewers yet to come, then what was read further ahead than it had to be.
    pub fn make_room(&mut self, now: Duration, bytes: u64, free: &dyn Fn() -> u64) -> bool {
        if self.starved {
            return false;
        }
        // A little more than asked, so that the next fetch need not search again.
        let target = bytes + self.config.memory_bytes / 64;
        self.close_enrollments(&|| free() >= target);
        let mut surplus: Vec<(u64, u64, WindowId)> = Vec::new();
        for (id, window) in &self.windows {
            let track = (*window.title).as_ref();
            let promised = match (window.seat, window.clock) {
                (Some(_), None) => continue,
                (Some(_), Some(_)) => {
                    let lead_end =
                        track.offset_after(self.lead_position(now, *id), self.plan.rules.lead);
                    track.cut_end(lead_end, self.plan.cut(track))
                }
                (None, _) => 0,
            };
            let keep = promised.max(self.positions(*id).end + 1);
            surplus.extend(
                window
                    .front()
                    .checked_sub(keep + PIECE_BYTES)
                    .map(|extra| (extra, keep, *id)),
            );
        }
        surplus.sort_unstable_by(|a, b| b.cmp(a));
        for (_, keep, id) in surplus.into_iter().take_while(|_| free() < target) {
            self.release_from(id, keep);
            self.window_mut(id).appetite = 0;
        }
        self.starved = free() < bytes;
        !self.starved
    }
}
