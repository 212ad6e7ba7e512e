//! The order of one spindle's work: sweep order while deadlines allow, earliest deadline otherwise.
//!
//! Only a few requests are at the device, since those cannot be recalled. A request goes ahead of
//! one that is due earlier only if that one, and every one before it, still ends in time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::window::FetchId;
use crate::{Drive, PIECE_BYTES, SLACK_SHARE};

const MECHANICAL_DEPTH: usize = 2;
const SOLID_STATE_DEPTH: usize = 8;
/// No request without a deadline holds a disk for longer.
pub(crate) const LONGEST_SLACK_REQUEST: Duration = Duration::from_millis(150);
/// The room that work without a deadline leaves for errors in the estimates.
const CUSHION: f64 = 0.1;
/// Unused slack time is saved up to this many seconds.
const MOST_CREDIT: f64 = 0.25;
/// Once deadlines are being missed, those this close together count as one, so sweeping goes on.
const LATE_BATCH: Duration = Duration::from_millis(300);

/// The host's name for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RequestId(pub u64);

/// What a request's lateness would cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// A viewer stalls unless it ends by then.
    Due(Duration),
    /// Someone waits for it, but was promised nothing yet. The earliest time goes first.
    Soon(Duration),
    /// It lives on the time that is left.
    Slack,
}

/// One transfer, or with no bytes a flush.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub id: RequestId,
    /// The fetch that it is part of.
    pub fetch: Option<FetchId>,
    pub offset: u64,
    pub bytes: u64,
    pub urgency: Urgency,
}

/// What admission has settled for all queues.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    /// How long before their deadline reads are queued at the latest.
    pub lead: Duration,
    /// How long a sweep takes.
    pub period: Duration,
    /// How long the requests at a device can take.
    pub blocking: Duration,
    /// How long a disk can hang unnoticed, if a loss is reserved for.
    pub detection: Duration,
    /// The seconds of due work above which starts must wait.
    pub start_backlog: f64,
    /// The seconds of due work above which slack work must wait.
    pub slack_backlog: f64,
    /// Whether a disk may yet be lost, which would double the work that is due.
    pub expects_loss: bool,
    /// Whether every seek is taken to be the longest.
    pub worst_case: bool,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    request: Request,
    /// The deadline, or for other work the place in line.
    time: Duration,
    /// Estimated seconds.
    cost: f64,
}

/// The work that waits for one disk.
#[derive(Debug)]
pub struct Queue {
    pub(crate) drive: Drive,
    pub(crate) rules: Rules,
    /// By deadline.
    due: VecDeque<Entry>,
    soon: VecDeque<Entry>,
    slack: VecDeque<Entry>,
    /// The estimates of what is at the device, oldest first.
    in_flight: VecDeque<f64>,
    /// When the oldest of those began its service.
    serving_since: Duration,
    head: u64,
    /// Seconds that slack work may take ahead of due work.
    credit: f64,
}

impl Queue {
    pub(crate) fn new(drive: Drive) -> Self {
        Self {
            drive,
            rules: Rules::default(),
            due: VecDeque::new(),
            soon: VecDeque::new(),
            slack: VecDeque::new(),
            in_flight: VecDeque::new(),
            serving_since: Duration::ZERO,
            head: 0,
            credit: 0.0,
        }
    }

    pub fn drive(&self) -> &Drive {
        &self.drive
    }

    /// Requests not yet at the device.
    pub fn waiting(&self) -> usize {
        self.due.len() + self.soon.len() + self.slack.len()
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// How long the device should take to answer one of the requests that it has.
    pub fn time_to_answer(&self) -> Duration {
        Duration::from_secs_f64(self.in_flight.iter().copied().fold(0.0, f64::max))
    }

    /// The most that a request without a deadline should transfer, in whole pieces.
    pub fn largest_slack_bytes(&self) -> u64 {
        let bytes = self
            .drive
            .rate_at(self.drive.capacity)
            .bytes_in(LONGEST_SLACK_REQUEST.div_f64(self.drive.slowdown));
        (bytes / PIECE_BYTES).max(1) * PIECE_BYTES
    }

    pub fn push(&mut self, request: Request) {
        let cost = self.cost(&request);
        let (list, time) = match request.urgency {
            Urgency::Due(deadline) => (&mut self.due, deadline),
            Urgency::Soon(place) => (&mut self.soon, place),
            Urgency::Slack => (&mut self.slack, Duration::ZERO),
        };
        list.insert(
            list.partition_point(|entry| entry.time <= time),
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
                let take = wanted(&entry.request);
                taken.extend(take.then_some(entry.request));
                !take
            });
        }
        taken
    }

    /// The request to send to the device now, if it has room and one may go.
    pub fn next(&mut self, now: Duration) -> Option<Request> {
        let depth = if self.drive.model.is_mechanical() {
            MECHANICAL_DEPTH
        } else {
            SOLID_STATE_DEPTH
        };
        if self.in_flight.len() >= depth || self.waiting() == 0 {
            return None;
        }
        let start = self.free_at(now);
        let (room, backlog) = (laxity(start, self.due.iter()), self.backlog(now));
        let may_go = |list: &VecDeque<Entry>, limit: f64| {
            list.front().is_some_and(|entry| {
                room >= entry.cost + CUSHION && (self.due.is_empty() || backlog <= limit)
            })
        };
        let slack_turn = may_go(&self.slack, self.rules.slack_backlog) && self.credit > 0.0;
        let entry = if may_go(&self.soon, self.rules.start_backlog) && !slack_turn {
            self.soon.pop_front()?
        } else if slack_turn || self.due.is_empty() {
            let entry = self.slack.pop_front()?;
            self.credit = (self.credit - entry.cost).max(-entry.cost);
            entry
        } else {
            self.due.remove(self.sweep_choice(start))?
        };
        self.credit = (self.credit + entry.cost * SLACK_SHARE).min(MOST_CREDIT);
        if self.in_flight.is_empty() {
            self.serving_since = now;
        }
        self.in_flight.push_back(entry.cost);
        if entry.request.bytes > 0 {
            self.head = entry.request.offset + entry.request.bytes;
        }
        Some(entry.request)
    }

    /// Notes that the device has answered a request.
    pub fn finished(&mut self, now: Duration) {
        self.in_flight.pop_front();
        self.serving_since = now;
    }

    /// Whether these fetches' waiting requests could take these deadlines with nothing being late.
    pub(crate) fn could_promise(&self, now: Duration, deadlines: &[(FetchId, Duration)]) -> bool {
        let promised = |entry: &Entry| {
            let (_, deadline) = deadlines
                .iter()
                .find(|(fetch, _)| entry.request.fetch == Some(*fetch))?;
            Some(Entry {
                time: *deadline,
                ..*entry
            })
        };
        let mut all: Vec<Entry> = self.soon.iter().filter_map(promised).collect();
        if all.is_empty() {
            return true;
        }
        all.extend(&self.due);
        all.sort_by_key(|entry| entry.time);
        if self.rules.expects_loss {
            all.iter_mut().for_each(|entry| entry.cost *= 2.0);
        }
        laxity(self.free_at(now), all.iter()) >= CUSHION
    }

    /// Gives a fetch's waiting requests a deadline.
    pub(crate) fn promise(&mut self, fetch: FetchId, deadline: Duration) {
        if self.soon.is_empty() && self.slack.is_empty() {
            return;
        }
        for request in self.withdraw(|request| request.fetch == Some(fetch)) {
            self.push(Request {
                urgency: Urgency::Due(deadline),
                ..request
            });
        }
    }

    /// The seconds of waiting work that is due within the lead.
    pub(crate) fn backlog(&self, now: Duration) -> f64 {
        self.due
            .iter()
            .take_while(|entry| entry.time <= now + self.rules.lead)
            .map(|entry| entry.cost)
            .sum()
    }

    /// The seconds of work for viewers who have not started.
    pub(crate) fn start_backlog(&self) -> f64 {
        self.soon.iter().map(|entry| entry.cost).sum()
    }

    fn cost(&self, request: &Request) -> f64 {
        let transfer = self.drive.rate_at(request.offset).time_for(request.bytes);
        let positioning = if self.rules.worst_case {
            self.drive.model.worst_positioning()
        } else {
            self.drive.sweep_positioning(
                self.rules
                    .period
                    .div_duration_f64(transfer + self.drive.model.mean_positioning()),
            )
        };
        (transfer + positioning).as_secs_f64() * self.drive.slowdown
    }

    /// When the device should be through with what it has.
    fn free_at(&self, now: Duration) -> f64 {
        let mut costs = self.in_flight.iter();
        let first = costs
            .next()
            .map_or(0.0, |cost| self.serving_since.as_secs_f64() + cost);
        first.max(now.as_secs_f64()) + costs.sum::<f64>()
    }

    /// The nearest request ahead of the head among those that may go first.
    fn sweep_choice(&self, start: f64) -> usize {
        if !self.drive.model.is_mechanical() {
            return 0;
        }
        let first = self.due[0];
        let late = first.time.as_secs_f64() < start + first.cost;
        let (mut end, mut laxity, mut best) = (start, f64::INFINITY, (u64::MAX, 0));
        for (index, entry) in self.due.iter().enumerate() {
            if laxity >= entry.cost + CUSHION || (late && entry.time <= first.time + LATE_BATCH) {
                best = best.min((entry.request.offset.wrapping_sub(self.head), index));
            }
            end += entry.cost;
            laxity = laxity.min(entry.time.as_secs_f64() - end);
        }
        best.1
    }
}

/// How long the disk could idle from `start` and still meet all the deadlines.
fn laxity<'a>(start: f64, by_deadline: impl Iterator<Item = &'a Entry>) -> f64 {
    let margins = by_deadline.scan(start, |end, entry| {
        *end += entry.cost;
        Some(entry.time.as_secs_f64() - *end)
    });
    margins.fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DriveModel;

    const GIB: u64 = 1 << 30;

    /// Serves `(GiB offset, urgency)` requests of 8 MiB, about 65 ms each, and gives their order.
    fn order(requests: &[(u64, Urgency)]) -> Vec<u64> {
        let mut queue = Queue::new(Drive::new(DriveModel::named("hdd-150").unwrap(), 100 * GIB));
        queue.rules = Rules {
            lead: seconds(5.0),
            period: seconds(2.0),
            start_backlog: 2.0,
            slack_backlog: 9.0,
            ..Rules::default()
        };
        for &(at, urgency) in requests {
            queue.push(Request {
                id: RequestId(at),
                fetch: None,
                offset: at * GIB,
                bytes: 8 << 20,
                urgency,
            });
        }
        let mut now = Duration::ZERO;
        let served = std::iter::from_fn(|| {
            let request = queue.next(now)?;
            now += seconds(0.065);
            queue.finished(now);
            Some(request.id.0)
        });
        served.collect()
    }

    fn seconds(count: f64) -> Duration {
        Duration::from_secs_f64(count)
    }

    fn due(at: f64) -> Urgency {
        Urgency::Due(seconds(at))
    }

    #[test]
    fn relaxed_deadlines_are_served_in_one_sweep() {
        assert_eq!(
            order(&[
                (70, due(3.0)),
                (10, due(4.0)),
                (90, due(2.0)),
                (40, due(5.0))
            ]),
            [10, 40, 70, 90]
        );
    }

    #[test]
    fn a_tight_deadline_breaks_the_sweep() {
        assert_eq!(
            order(&[
                (70, due(3.0)),
                (10, due(4.0)),
                (50, due(0.1)),
                (40, due(5.0))
            ]),
            [50, 70, 10, 40]
        );
    }

    #[test]
    fn a_start_goes_first_only_when_nobody_would_be_late() {
        let start = (99, Urgency::Soon(Duration::ZERO));
        assert_eq!(order(&[(10, due(3.0)), start]), [99, 10]);
        assert_eq!(order(&[(10, due(0.1)), start]), [10, 99]);
    }

    #[test]
    fn slack_work_gets_its_share_of_a_busy_disk_and_no_more() {
        let mut requests: Vec<_> = (0..400).map(|n| (n % 90, due(100.0))).collect();
        requests.extend([(95, Urgency::Slack); 100]);
        let share = order(&requests)[..400]
            .iter()
            .filter(|at| **at == 95)
            .count() as f64
            / 400.0;
        assert!((share - SLACK_SHARE).abs() < 0.01, "{share}");
    }
}
