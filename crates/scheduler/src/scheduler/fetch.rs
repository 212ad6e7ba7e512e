//! Which window fetches next, how much and how urgently.

use rose_layout::{ByteAmount, ByteRange, DiskId, GroupSlice, Moment, Seconds};

use super::Scheduler;
use crate::constants::{
    FIRST_READ, GROUP_PREFETCH_BYTES, LEAST_PREFETCH_BYTES, MOST_MEMORY_FOR_ONE, PIECE_BYTES,
    ROOMY_GROUPS, SHORT_MEMORY_READ, SMALL_READ_BYTES,
};
use crate::content::{Cut, Read};
use crate::playback::Clock;
use crate::window::{Window, WindowId};
use crate::{Content, Fetch, FetchId, Queue, Urgency};

/// A fetch that a window could make.
struct Proposal {
    cut: Cut,
    urgency: Urgency,
    /// Whether others must give up memory for it.
    is_needed: bool,
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// The next fetch to make. `free` tells how much of the memory is unused at that moment; the
    /// host must take the memory for each fetch before it polls again.
    pub fn poll_fetch(&mut self, now: Moment, free: &dyn Fn() -> u64) -> Option<Fetch<T>> {
        while let Some(&(_, id)) = self.fetch_candidates.first() {
            let Some((proposal, read)) = self.next_read(now, id, free()) else {
                self.drop_first_candidate();
                continue;
            };
            let bytes = self.memory_for(&read.slice);
            if proposal.is_needed && free() < bytes && !self.make_room(now, bytes, free) {
                // It stays first in line, so that no other takes the memory that comes free.
                return None;
            }
            self.drop_first_candidate();
            if proposal.is_needed || free() >= bytes + self.spare_bytes() {
                return Some(self.issue(now, id, read, proposal.urgency));
            }
        }
        None
    }

    /// Lists a window for [`Self::poll_fetch`], by when its next fetch is needed.
    pub(super) fn consider_fetch(&mut self, now: Moment, id: WindowId) {
        let Some(window) = self.windows.get_mut(&id) else {
            return;
        };
        if window.is_fetch_candidate || window.front() >= window.end {
            return;
        }
        let needed_at = match window.promised_clock() {
            Some(clock) => clock.reaches(window.content().time_at(window.front())),
            None => now + FIRST_READ,
        };
        window.is_fetch_candidate = true;
        self.fetch_candidates.insert((needed_at, id));
    }

    fn drop_first_candidate(&mut self) {
        if let Some((_, id)) = self.fetch_candidates.pop_first()
            && let Some(window) = self.windows.get_mut(&id)
        {
            window.is_fetch_candidate = false;
        }
    }

    fn next_read(&self, now: Moment, id: WindowId, free_bytes: u64) -> Option<(Proposal, Read)> {
        let window = self.windows.get(&id)?;
        if window.front() >= window.end || window.is_blocked() {
            return None;
        }
        let proposal = match window.promised_clock() {
            Some(clock) => self.propose_for_play(now, window, clock, free_bytes),
            None if window.is_starting() => self.propose_for_start(now, window, free_bytes),
            None => self.propose_prefetch(window, free_bytes),
        }?;
        let content = window.content();
        let cut = self.within_memory(content, proposal.cut);
        let read = content.first_read(window.front()..window.end, cut)?;
        Some((proposal, read))
    }

    /// Viewers who have not started get a small read, and then the rest of a lead.
    fn propose_for_start(
        &self,
        now: Moment,
        window: &Window<T, B>,
        free_bytes: u64,
    ) -> Option<Proposal> {
        let content = window.content();
        let start = self.positions(window).end;
        let ahead = content
            .time_at(window.front())
            .saturating_sub(content.time_at(start));
        if window.reservation.is_none() || ahead >= self.plan.rules.lead + content.style.read_ahead
        {
            return None;
        }
        let is_in_header = start < content.header_end();
        if is_in_header && window.front().bytes_past(start) >= LEAST_PREFETCH_BYTES {
            return None;
        }
        let cut = if is_in_header {
            Cut::Part(SMALL_READ_BYTES)
        } else if window.front() <= start {
            let first_bytes = content.offset_after(start, FIRST_READ) - window.front();
            Cut::Part(
                first_bytes
                    .min(self.plan.longest_part_bytes)
                    .max(PIECE_BYTES),
            )
        } else {
            self.planned_cut(now, window, free_bytes)
        };
        // Where a start takes a whole lead, viewers who took turns would all run out of time.
        let place_in_line = if self.plan.rules.worst_case {
            window.opened
        } else {
            window.opened + ahead
        };
        Some(Proposal {
            cut,
            urgency: Urgency::Soon(place_in_line),
            is_needed: true,
        })
    }

    /// Within the lead a fetch is needed, within the extra lead it is welcome, and beyond that it
    /// is made only for a reader who asks for more.
    fn propose_for_play(
        &self,
        now: Moment,
        window: &Window<T, B>,
        clock: Clock,
        free_bytes: u64,
    ) -> Option<Proposal> {
        let content = window.content();
        let needed_at = clock.reaches(content.time_at(window.front()));
        let lead_end = now + self.plan.rules.lead;
        if needed_at <= lead_end + self.welcome_lead(now) {
            return Some(Proposal {
                cut: self.planned_cut(now, window, free_bytes),
                urgency: Urgency::Due(needed_at - self.deadline_margin()),
                is_needed: needed_at <= lead_end,
            });
        }
        // What one viewer took early would have to stay in memory for the others.
        if window.prefetch_bytes == 0 || !self.has_one_viewer(window) {
            return None;
        }
        let prefetch = self.propose_prefetch(window, free_bytes)?;
        Some(Proposal {
            is_needed: false,
            ..prefetch
        })
    }

    /// The fetch for a reader who takes bytes as fast as they come.
    fn propose_prefetch(&self, window: &Window<T, B>, free_bytes: u64) -> Option<Proposal> {
        let positions = self.positions(window);
        // A bundle is read ahead only as fast as its slowest reader goes.
        let pace_setter = if window.reservation.is_some() {
            positions.start
        } else {
            positions.end
        };
        let ahead = window.front().bytes_past(pace_setter);
        let is_needed = ahead == 0
            && self
                .readers_of(window)
                .any(|reader| reader.playback.is_waiting());
        if !is_needed && ahead >= window.prefetch_bytes {
            return None;
        }
        Some(Proposal {
            cut: self.prefetch_cut(window, free_bytes),
            urgency: Urgency::Slack,
            is_needed,
        })
    }

    fn prefetch_cut(&self, window: &Window<T, B>, free_bytes: u64) -> Cut {
        let content = window.content();
        let footprint = &content.footprint;
        let largest = self
            .queues_of(content)
            .map(Queue::largest_slack_bytes)
            .min()
            .unwrap_or(SMALL_READ_BYTES);
        let part_of = |bytes: u64| Cut::Part(bytes.max(SMALL_READ_BYTES).min(largest));
        if free_bytes <= self.spare_bytes() + roomy_bytes(content) {
            return part_of(window.prefetch_bytes.min(SHORT_MEMORY_READ.of(free_bytes)));
        }
        let needs_repairs =
            footprint.parity_rows > 0 && footprint.disks.iter().any(|part| self.is_out(part.disk));
        let rows_are_short = footprint.row <= ByteAmount::from(largest);
        if needs_repairs && rows_are_short && window.prefetch_bytes > GROUP_PREFETCH_BYTES {
            Cut::Group
        } else {
            part_of(window.prefetch_bytes)
        }
    }

    fn planned_cut(&self, now: Moment, window: &Window<T, B>, free_bytes: u64) -> Cut {
        if let Some(cut) = self.cut_amid_seeks(now, window) {
            return cut;
        }
        match self.plan.cut(window.content()) {
            Cut::Group if self.should_read_one_row(now, window, free_bytes) => {
                Cut::Part(self.plan.longest_part_bytes)
            }
            cut => cut,
        }
    }

    /// Whether to put off the rest of a group, because memory or time is short just now or a row
    /// is half read, where that does not cost more than the disks can bear.
    fn should_read_one_row(&self, now: Moment, window: &Window<T, B>, free_bytes: u64) -> bool {
        let content = window.content();
        let sweep = Seconds::from(self.plan.rules.sweep_period);
        let is_pressed = free_bytes < roomy_bytes(content)
            || self.queues.iter().any(|queue| queue.backlog(now) > sweep);
        if self.is_recovering {
            true
        } else if self.disks_out() > 0 {
            is_pressed && !self.depends_on_groups()
        } else {
            is_pressed || !content.starts_row(window.front())
        }
    }

    /// `cut`, or a smaller one if repairing it could take too much of the memory.
    fn within_memory(&self, content: &Content, cut: Cut) -> Cut {
        let footprint = &content.footprint;
        let rows = u64::from(footprint.data_rows + footprint.parity_rows);
        let most = MOST_MEMORY_FOR_ONE.of(self.config.memory_bytes) / rows;
        match cut {
            Cut::Group if footprint.usual_row <= ByteAmount::from(most) => Cut::Group,
            Cut::Group => Cut::Part(most),
            Cut::Part(bytes) => Cut::Part(bytes.min(most)),
        }
    }

    fn issue(&mut self, now: Moment, id: WindowId, read: Read, urgency: Urgency) -> Fetch<T> {
        let fetch = FetchId(self.next_id());
        self.fetches.insert(fetch, id);
        let window = self.window_mut(id);
        let offset = window.front();
        let title = window.title.clone();
        window.await_fetch(
            fetch,
            read.taken.bytes(),
            matches!(urgency, Urgency::Due(_)),
        );
        self.consider_fetch(now, id);
        Fetch {
            id: fetch,
            title,
            slice: read.slice,
            taken: read.taken,
            offset,
            urgency,
        }
    }

    fn is_out(&self, disk: DiskId) -> bool {
        self.queues
            .get(disk.index())
            .is_none_or(|queue| queue.drive.out)
    }

    fn memory_for(&self, slice: &GroupSlice) -> u64 {
        let wanted = &slice.starts[slice.wanted_rows.clone()];
        let needs_repair = wanted.iter().any(|start| self.is_out(start.disk));
        let rows = if needs_repair {
            // The rebuilt row needs memory beside those that it is made from.
            slice.data_rows + 1
        } else {
            wanted.len()
        };
        slice.bytes().next_multiple_of(PIECE_BYTES) * rows as u64
    }
}

/// With less free memory than this, large reads of `content` are put off.
fn roomy_bytes(content: &Content) -> u64 {
    ROOMY_GROUPS * content.footprint.group().whole()
}
