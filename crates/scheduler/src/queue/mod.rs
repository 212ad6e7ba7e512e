//! The order of one disk's work: sweep order while deadlines allow, earliest deadline otherwise.
//!
//! Only a few requests are at the device, since those cannot be recalled. A request goes ahead of
//! one that is due earlier only if that one, and every one before it, still ends in time.

mod request;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use rose_layout::{DiskOffset, Moment, Seconds};

pub use self::request::{Request, RequestId, Urgency};
use crate::constants::{
    LATE_BATCH, LONGEST_SLACK_REQUEST, MECHANICAL_DEPTH, MOST_SLACK_CREDIT, MOST_WORK_AT_DEVICE,
    OVERTAKING_MARGIN, PIECE_BYTES, SLACK_SHARE, SOLID_STATE_DEPTH,
};
use crate::{Drive, FetchId};

/// What admission has settled for all queues.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    /// How long before their deadline reads are queued at the latest.
    pub lead: Duration,
    pub sweep_period: Duration,
    /// How long the requests at a device can take.
    pub blocking: Duration,
    /// How long a disk can hang unnoticed, if a loss is reserved for.
    pub detection: Duration,
    /// With more due work than this, starts must wait.
    pub most_backlog_for_starts: Seconds,
    /// With more due work than this, slack work must wait.
    pub most_backlog_for_slack: Seconds,
    /// Whether a disk may yet be lost, which would double the work that is due.
    pub expects_loss: bool,
    /// Whether every seek is taken to be the longest.
    pub worst_case: bool,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    request: Request,
    /// The deadline, or for other work the place in line.
    time: Moment,
    /// How long it should take.
    cost: Seconds,
}

/// The work that waits for one disk.
#[derive(Debug)]
pub struct Queue {
    pub(crate) drive: Drive,
    pub(crate) rules: Rules,
    /// Whether the disk may be spinning up.
    pub(crate) is_waking: bool,
    /// One list for each urgency, in order of time.
    due: VecDeque<Entry>,
    soon: VecDeque<Entry>,
    slack: VecDeque<Entry>,
    /// What is at the device, oldest first.
    in_flight: VecDeque<Entry>,
    /// When the oldest of those began its service.
    serving_since: Moment,
    head: DiskOffset,
    /// The time that slack work may take ahead of due work.
    slack_credit: Seconds,
}

impl Queue {
    pub(crate) fn new(drive: Drive) -> Self {
        Self {
            drive,
            rules: Rules::default(),
            is_waking: false,
            due: VecDeque::new(),
            soon: VecDeque::new(),
            slack: VecDeque::new(),
            in_flight: VecDeque::new(),
            serving_since: Moment::START,
            head: DiskOffset::ZERO,
            slack_credit: Seconds::ZERO,
        }
    }

    /// The disk, as the scheduler was last told of it.
    pub fn drive(&self) -> &Drive {
        &self.drive
    }

    /// Requests not yet at the device.
    pub fn waiting(&self) -> usize {
        self.due.len() + self.soon.len() + self.slack.len()
    }

    /// Requests at the device.
    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// How long the device should take to answer one of the requests that it has.
    pub fn time_to_answer(&self) -> Duration {
        let costs = self.in_flight.iter().map(|entry| entry.cost);
        costs.fold(Seconds::ZERO, Seconds::max).to_duration()
    }

    /// How long the disk could stop and still meet every deadline. It is negative if one will be missed.
    pub fn time_to_spare(&self, now: Moment) -> Seconds {
        let free_at = self.free_at(now);
        let mut spare = time_to_spare(free_at, &self.due);
        for entry in &self.in_flight {
            if let Urgency::Due(deadline) = entry.request.urgency {
                spare = spare.min(Seconds::since_start(deadline) - free_at);
            }
        }
        spare
    }

    /// The most that a request without a deadline should transfer, in whole pieces.
    pub fn largest_slack_bytes(&self) -> u64 {
        let innermost_rate = self.drive.rate_at(DiskOffset(self.drive.capacity));
        let bytes = innermost_rate.bytes_in(LONGEST_SLACK_REQUEST.div_f64(self.drive.slowdown));
        (bytes / PIECE_BYTES).max(1) * PIECE_BYTES
    }

    /// Adds a request to those that wait.
    pub fn push(&mut self, request: Request) {
        let cost = self.cost(&request);
        let (list, time) = match request.urgency {
            Urgency::Due(deadline) => (&mut self.due, deadline),
            Urgency::Soon(place) => (&mut self.soon, place),
            Urgency::Slack => (&mut self.slack, Moment::START),
        };
        let place = list.partition_point(|entry| entry.time <= time);
        list.insert(
            place,
            Entry {
                request,
                time,
                cost,
            },
        );
    }

    /// Takes out the waiting requests that `wanted` picks.
    pub fn withdraw(&mut self, mut wanted: impl FnMut(&Request) -> bool) -> Vec<Request> {
        let mut taken = Vec::new();
        for list in [&mut self.due, &mut self.soon, &mut self.slack] {
            list.retain(|entry| {
                let is_wanted = wanted(&entry.request);
                if is_wanted {
                    taken.push(entry.request);
                }
                !is_wanted
            });
        }
        taken
    }

    /// The request to send to the device now, if it has room and one may go.
    pub fn next(&mut self, now: Moment) -> Option<Request> {
        if self.waiting() == 0 || !self.has_room(now) {
            return None;
        }
        let entry = self.take_next(now)?;
        let Entry { request, cost, .. } = entry;
        self.slack_credit = (self.slack_credit + cost * SLACK_SHARE).min(MOST_SLACK_CREDIT);
        if self.in_flight.is_empty() {
            self.serving_since = now;
        }
        self.in_flight.push_back(entry);
        if request.bytes > 0 {
            self.head = request.offset + request.bytes;
        }
        Some(request)
    }

    /// Notes that the device has answered a request.
    pub fn finished(&mut self, now: Moment) {
        self.in_flight.pop_front();
        self.serving_since = now;
    }

    /// Whether these fetches' requests could take these deadlines with nothing being late, and with
    /// time left for a burst of others.
    pub(crate) fn could_promise(&self, now: Moment, deadlines: &[(FetchId, Moment)]) -> bool {
        let with_deadline = |entry: &Entry| {
            let &(_, time) = deadlines
                .iter()
                .find(|(fetch, _)| entry.request.fetch == Some(*fetch))?;
            Some(Entry { time, ..*entry })
        };
        let free_at = self.free_at(now);
        let mut at_device = self.in_flight.iter().filter_map(with_deadline);
        if at_device.any(|entry| Seconds::since_start(entry.time) < free_at) {
            return false;
        }
        let mut all: Vec<Entry> = self.soon.iter().filter_map(with_deadline).collect();
        if all.is_empty() {
            return true;
        }
        let added: Seconds = all.iter().map(|entry| entry.cost).sum();
        if self.backlog(now) + added > self.rules.most_backlog_for_starts {
            return false;
        }
        all.extend(&self.due);
        all.sort_by_key(|entry| entry.time);
        if self.rules.expects_loss {
            for entry in &mut all {
                entry.cost = entry.cost * 2.0;
            }
        }
        time_to_spare(free_at, &all) >= OVERTAKING_MARGIN
    }

    /// Gives a fetch's waiting requests a deadline.
    pub(crate) fn promise(&mut self, fetch: FetchId, deadline: Moment) {
        for mut request in self.withdraw(|request| request.fetch == Some(fetch)) {
            request.urgency = Urgency::Due(deadline);
            self.push(request);
        }
    }

    /// The waiting work that is due within the lead.
    pub(crate) fn backlog(&self, now: Moment) -> Seconds {
        let horizon = now + self.rules.lead;
        self.due
            .iter()
            .take_while(|entry| entry.time <= horizon)
            .map(|entry| entry.cost)
            .sum()
    }

    /// The work for viewers who have not started.
    pub(crate) fn start_backlog(&self) -> Seconds {
        self.soon.iter().map(|entry| entry.cost).sum()
    }

    /// How long the first of those has waited.
    pub(crate) fn longest_start_wait(&self, now: Moment) -> Duration {
        let first = self.soon.front();
        first.map_or(Duration::ZERO, |entry| now.since(entry.time))
    }

    fn has_room(&self, now: Moment) -> bool {
        let has_viewers = !self.rules.blocking.is_zero();
        let has_enough_work = self.free_at(now) > Seconds::since_start(now + MOST_WORK_AT_DEVICE);
        self.in_flight.len() < self.depth() && !(has_viewers && has_enough_work)
    }

    fn depth(&self) -> usize {
        if self.drive.model.is_mechanical() {
            MECHANICAL_DEPTH
        } else {
            SOLID_STATE_DEPTH
        }
    }

    /// Slack work that has credit goes first, then starts, but neither if it would endanger due work.
    fn take_next(&mut self, now: Moment) -> Option<Entry> {
        let start = self.free_at(now);
        let spare = time_to_spare(start, &self.due);
        let backlog = self.backlog(now);
        let may_overtake = |list: &VecDeque<Entry>, most_backlog: Seconds| {
            let fits = list
                .front()
                .is_some_and(|entry| spare >= entry.cost + OVERTAKING_MARGIN);
            fits && (self.due.is_empty() || backlog <= most_backlog)
        };
        if self.slack_credit > Seconds::ZERO
            && may_overtake(&self.slack, self.rules.most_backlog_for_slack)
        {
            self.take_slack()
        } else if may_overtake(&self.soon, self.rules.most_backlog_for_starts) {
            self.soon.pop_front()
        } else if self.due.is_empty() {
            self.take_slack()
        } else {
            self.due.remove(self.next_in_sweep(start))
        }
    }

    fn take_slack(&mut self) -> Option<Entry> {
        let entry = self.slack.pop_front()?;
        // Work on an idle disk runs up no debt beyond its last request.
        self.slack_credit = (self.slack_credit - entry.cost).max(-entry.cost);
        Some(entry)
    }

    fn cost(&self, request: &Request) -> Seconds {
        let transfer = self.drive.rate_at(request.offset).time_for(request.bytes);
        let positioning = if self.rules.worst_case {
            self.drive.model.worst_positioning()
        } else {
            let one_stop = transfer + self.drive.model.mean_positioning();
            self.drive
                .sweep_positioning(self.rules.sweep_period.div_duration_f64(one_stop))
        };
        Seconds::from(transfer + positioning) * self.drive.slowdown
    }

    /// When the device should be through with what it has, counted from the clock's start.
    fn free_at(&self, now: Moment) -> Seconds {
        let mut costs = self.in_flight.iter().map(|entry| entry.cost);
        let first_ends = match costs.next() {
            Some(cost) => Seconds::since_start(self.serving_since) + cost,
            None => Seconds::ZERO,
        };
        first_ends.max(Seconds::since_start(now)) + costs.sum()
    }

    /// The index of the due request nearest ahead of the head, among those that may go first.
    fn next_in_sweep(&self, start: Seconds) -> usize {
        if !self.drive.model.is_mechanical() {
            return 0;
        }
        let first = self.due[0];
        let is_late = Seconds::since_start(first.time) < start + first.cost;
        let mut end = start;
        // What the entries before the present one can spare.
        let mut spare = Seconds::INFINITE;
        let mut nearest = 0;
        let mut least_distance = u64::MAX;
        for (index, entry) in self.due.iter().enumerate() {
            let harms_nobody = spare >= entry.cost + OVERTAKING_MARGIN;
            let is_in_late_batch = is_late && entry.time <= first.time + LATE_BATCH;
            // What lies behind the head wraps round to the next sweep.
            let distance = entry.request.offset.0.wrapping_sub(self.head.0);
            if (harms_nobody || is_in_late_batch) && distance < least_distance {
                nearest = index;
                least_distance = distance;
            }
            end += entry.cost;
            spare = spare.min(Seconds::since_start(entry.time) - end);
        }
        nearest
    }
}

/// How long the disk could idle from `start` and still meet all the deadlines.
fn time_to_spare<'a>(start: Seconds, by_deadline: impl IntoIterator<Item = &'a Entry>) -> Seconds {
    let mut end = start;
    let mut spare = Seconds::INFINITE;
    for entry in by_deadline {
        end += entry.cost;
        spare = spare.min(Seconds::since_start(entry.time) - end);
    }
    spare
}
