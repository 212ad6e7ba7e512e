//! What the dashboard remembers of successive snapshots. Every list here has a bound.

mod lag;
mod log;

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;
use std::time::Duration;

use rose_status::Snapshot;
use rose_status::snapshot::{AdmissionStatus, DiskState, JobStatus, Latencies, Role};

use self::log::EventLog;
use crate::constants::{
    HEAT_BINS, MOST_INTERVAL_ENDS, MOST_SAMPLES, MOST_SPARES, RECENT_S, RECENT_SLACK_S,
    SHORTEST_INTERVAL_SHARE, SHORTEST_JOB_SPEED_TIME_S, SHORTEST_RATE_TIME_S,
};
use crate::rates::{self, DiskRates, Rates};
use crate::scale::LogScale;
use crate::text;

/// Which times the histograms hold.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Period {
    #[default]
    Recent,
    SinceStart,
}

/// One disk in one interval.
#[derive(Clone)]
pub struct DiskSample {
    pub at_s: f64,
    /// The share of the interval that it worked.
    pub busy: f64,
    /// Its requests by service time, over [`LogScale::FULL`].
    heat: [f32; HEAT_BINS],
}

impl DiskSample {
    /// How many requests took how many decades of microseconds.
    pub fn service_times(&self) -> impl Iterator<Item = (Range<f64>, f64)> {
        let used = self
            .heat
            .iter()
            .enumerate()
            .filter(|(_, count)| **count > 0.0);
        used.map(|(bin, &count)| (LogScale::FULL.stretch_of(bin, HEAT_BINS), count.into()))
    }
}

/// The array in one interval.
#[derive(Clone, Copy)]
pub struct ArraySample {
    pub viewers: f64,
    pub served_bytes_per_s: f64,
}

/// One disk over a [`Period`].
pub struct DiskTimes {
    pub service: Latencies,
    pub queue: Latencies,
}

#[derive(Clone, Default)]
pub struct History {
    pub now: Snapshot,
    /// Over the last whole interval, with disks in the order of `now`.
    pub rates: Rates,
    /// In the order of `now`.
    pub disk_samples: Vec<VecDeque<DiskSample>>,
    /// In the order of `now`: members that the engine still trusts but are far behind the rest.
    pub lagging: Vec<bool>,
    pub samples: VecDeque<ArraySample>,
    pub log: EventLog,
    /// The disks that have been the first spare, in turn.
    pub spares: VecDeque<String>,
    /// The counters at the ends of recent intervals, oldest first.
    interval_ends: VecDeque<Snapshot>,
    /// The counters at the last reset.
    baseline: Snapshot,
}

impl History {
    pub fn record(&mut self, snapshot: Snapshot, interval: Duration) {
        if rates::restarted(&self.now, &snapshot) {
            *self = Self::default();
        }
        let earlier = mem::replace(&mut self.now, snapshot);
        self.follow_disks(&earlier);
        self.follow_spare();
        self.shorten_messages();
        self.log.add(mem::take(&mut self.now.events));
        let shortest_s = interval.as_secs_f64() * SHORTEST_INTERVAL_SHARE;
        match self.interval_ends.back() {
            None => {
                self.rates = Rates::between(&self.baseline, &self.now);
                self.end_interval();
            }
            Some(last) if self.now.uptime_s - last.uptime_s < shortest_s => {}
            Some(last) => {
                let times = rates::each_disk(last, &self.now, |old, new| {
                    new.service_time.since(&old.service_time)
                });
                self.rates = Rates::between(last, &self.now);
                self.add_samples(&times);
                self.end_interval();
            }
        }
        self.lagging = lag::find_lagging(self.start_of(Period::Recent), &self.now);
    }

    /// Starts totals, histograms, histories and the log again from now.
    pub fn reset(&mut self) {
        self.baseline = counters(&self.now);
        self.interval_ends = [self.baseline.clone()].into();
        self.samples.clear();
        for samples in &mut self.disk_samples {
            samples.clear();
        }
        self.log.clear();
    }

    pub fn times(&self, period: Period) -> Vec<DiskTimes> {
        let start = self.start_of(self.drawable(period));
        rates::each_disk(start, &self.now, |old, new| DiskTimes {
            service: new.service_time.since(&old.service_time),
            queue: new.queue_time.since(&old.queue_time),
        })
    }

    /// How much one of the admission counters rose.
    pub fn total(&self, period: Period, counter: fn(&AdmissionStatus) -> u64) -> u64 {
        counter(&self.now.admission).saturating_sub(counter(&self.start_of(period).admission))
    }

    pub fn describe(&self, period: Period) -> String {
        let period = self.drawable(period);
        let start_s = self.start_of(period).uptime_s;
        match period {
            Period::Recent if start_s > 0.0 => format!("last {:.0} s", self.now.uptime_s - start_s),
            _ if start_s > 0.0 => "since reset".into(),
            _ => "since start".into(),
        }
    }

    /// A job's recent speed, or its mean speed while it is new.
    pub fn bytes_per_s(&self, job: &JobStatus) -> f64 {
        let mut seen = self
            .interval_ends
            .iter()
            .flat_map(|counters| &counters.jobs);
        let first = seen.find(|old| {
            old.id == job.id && old.elapsed_s + SHORTEST_JOB_SPEED_TIME_S < job.elapsed_s
        });
        let bytes = job
            .done_bytes
            .saturating_sub(first.map_or(0, |old| old.done_bytes));
        let seconds = job.elapsed_s - first.map_or(0.0, |old| old.elapsed_s);
        bytes as f64 / seconds.max(SHORTEST_RATE_TIME_S)
    }

    pub fn seconds_left(&self, job: &JobStatus) -> Option<f64> {
        let left = job.total_bytes?.saturating_sub(job.done_bytes);
        let speed = self.bytes_per_s(job);
        (speed > 0.0).then(|| (left as f64 / speed).ceil())
    }

    /// Until a whole interval has passed there are no recent times to draw.
    fn drawable(&self, period: Period) -> Period {
        if self.interval_ends.len() > 1 {
            period
        } else {
            Period::SinceStart
        }
    }

    fn start_of(&self, period: Period) -> &Snapshot {
        match (period, self.interval_ends.front()) {
            (Period::Recent, Some(oldest)) => oldest,
            _ => &self.baseline,
        }
    }

    fn end_interval(&mut self) {
        push_bounded(
            &mut self.interval_ends,
            counters(&self.now),
            MOST_INTERVAL_ENDS,
        );
        let horizon_s = self.now.uptime_s - RECENT_S - RECENT_SLACK_S;
        while self.interval_ends.len() > 2 && self.interval_ends[0].uptime_s < horizon_s {
            self.interval_ends.pop_front();
        }
    }

    fn add_samples(&mut self, times: &[Latencies]) {
        let sample = ArraySample {
            viewers: self.now.admission.viewers as f64,
            served_bytes_per_s: self.rates.served_bytes_per_s,
        };
        push_bounded(&mut self.samples, sample, MOST_SAMPLES);
        for ((samples, rates), times) in self
            .disk_samples
            .iter_mut()
            .zip(&self.rates.disks)
            .zip(times)
        {
            let bins = LogScale::FULL.histogram(times, HEAT_BINS as u16);
            let sample = DiskSample {
                at_s: self.now.uptime_s,
                busy: rates.busy,
                heat: std::array::from_fn(|bin| bins[bin] as f32),
            };
            push_bounded(samples, sample, MOST_SAMPLES);
        }
    }

    /// Puts what is kept for each disk into the order of the new snapshot.
    fn follow_disks(&mut self, earlier: &Snapshot) {
        let mut old_samples = mem::take(&mut self.disk_samples);
        let mut old_rates = mem::take(&mut self.rates.disks);
        for (index, disk) in self.now.disks.iter().enumerate() {
            if let Some(former) = rates::former_index(earlier, index, disk) {
                self.disk_samples.push(mem::take(&mut old_samples[former]));
                self.rates.disks.push(mem::take(&mut old_rates[former]));
            } else {
                self.disk_samples.push(VecDeque::new());
                self.rates.disks.push(DiskRates::default());
            }
        }
    }

    fn follow_spare(&mut self) {
        let mut disks = self.now.disks.iter();
        let spare = disks.find(|disk| disk.role == Role::Spare && disk.state != DiskState::Failed);
        if let Some(name) = spare.map(text::disk_name)
            && self.spares.back() != Some(&name)
        {
            push_bounded(&mut self.spares, name, MOST_SPARES);
        }
    }

    fn shorten_messages(&mut self) {
        let now = &mut self.now;
        let events = now.events.iter_mut().map(|event| &mut event.text);
        for message in events.chain(&mut now.warnings) {
            *message = text::with_disk_names(message, &now.disks);
        }
    }
}

/// The parts of a snapshot that later ones are compared with.
fn counters(snapshot: &Snapshot) -> Snapshot {
    let mut kept = Snapshot::default();
    kept.uptime_s = snapshot.uptime_s;
    kept.admission = snapshot.admission.clone();
    kept.jobs = snapshot.jobs.clone();
    kept.disks = snapshot.disks.clone();
    for disk in &mut kept.disks {
        disk.trace = Vec::new();
    }
    kept
}

fn push_bounded<T>(list: &mut VecDeque<T>, item: T, most: usize) {
    if list.len() >= most {
        list.pop_front();
    }
    list.push_back(item);
}

#[cfg(test)]
mod tests {
    use rose_status::snapshot::EventKind;

    use super::*;
    use crate::constants::{MOST_EVENTS, MOST_REFUSALS};
    use crate::tests::scene::Scene;

    const SECOND: Duration = Duration::from_secs(1);

    fn record_for(history: &mut History, scene: &mut Scene, seconds: usize) {
        for _ in 0..seconds {
            history.record(scene.advance(), SECOND);
        }
    }

    #[test]
    fn nothing_grows_for_ever() {
        let mut history = History::default();
        let mut scene = Scene::new(2);
        for _ in 0..600 {
            scene.log(Default::default(), "a title was loaded");
            scene.now.disks.swap(0, 2);
            scene.now.disks[0].role = Role::Member;
            scene.now.disks[2].role = Role::Spare;
            record_for(&mut history, &mut scene, 1);
        }
        assert_eq!(history.interval_ends.len(), 11);
        assert_eq!(
            (history.samples.len(), history.disk_samples[0].len()),
            (MOST_SAMPLES, MOST_SAMPLES)
        );
        assert_eq!(
            (history.log.events.len(), history.spares.len()),
            (MOST_EVENTS, MOST_SPARES)
        );
    }

    #[test]
    fn rates_and_recent_times_come_from_differences() {
        let mut history = History::default();
        let mut scene = Scene::new(4);
        record_for(&mut history, &mut scene, 30);
        assert_eq!(history.rates.disks[0].iops, Scene::READS as f64);
        assert_eq!(
            history.times(Period::Recent)[0].service.count(),
            10 * Scene::READS
        );
        assert_eq!(
            history.times(Period::SinceStart)[0].service.count(),
            30 * Scene::READS
        );
        history.reset();
        record_for(&mut history, &mut scene, 2);
        assert_eq!(
            history.times(Period::SinceStart)[0].service.count(),
            2 * Scene::READS
        );
    }

    #[test]
    fn a_restart_forgets_the_old_counters_even_after_a_reset() {
        let mut history = History::default();
        record_for(&mut history, &mut Scene::new(4), 30);
        history.reset();
        record_for(&mut history, &mut Scene::new(4), 1);
        assert_eq!(history.rates.disks[0].iops, Scene::READS as f64);
        assert_eq!(
            history.times(Period::SinceStart)[0].service.count(),
            Scene::READS
        );
    }

    #[test]
    fn a_history_follows_its_disk_to_another_place() {
        let mut history = History::default();
        let mut scene = Scene::new(4);
        record_for(&mut history, &mut scene, 5);
        scene.fail(1);
        record_for(&mut history, &mut scene, 1);
        assert_eq!(history.disk_samples[1][0].busy, 0.0, "the spare was idle");
        assert!(
            history.disk_samples[4][0].busy > 0.1,
            "the failed member was not"
        );
    }

    #[test]
    fn stalls_from_before_the_dashboard_opened_are_not_recent() {
        let mut history = History::default();
        let mut scene = Scene::new(4);
        scene.now.admission.stalls_total = 2;
        record_for(&mut history, &mut scene, 1);
        let stalls = |period| history.total(period, |all| all.stalls_total);
        assert_eq!((stalls(Period::Recent), stalls(Period::SinceStart)), (0, 2));
    }

    #[test]
    fn a_fault_outlasts_a_flood_of_refusals() {
        let mut history = History::default();
        let mut scene = Scene::idle(2);
        scene.log(EventKind::Fault, "a disk failed");
        for _ in 0..MOST_EVENTS * 2 {
            scene.log(EventKind::Refusal, "the array is full");
            record_for(&mut history, &mut scene, 1);
        }
        assert_eq!(history.log.events[0].kind, EventKind::Fault);
        assert_eq!(history.log.events.len(), 1 + MOST_REFUSALS);
    }

    #[test]
    fn an_early_snapshot_leaves_the_rates_alone() {
        let mut history = History::default();
        let mut scene = Scene::new(4);
        record_for(&mut history, &mut scene, 5);
        let mut early = scene.now.clone();
        early.uptime_s += 0.05;
        history.record(early, SECOND);
        assert_eq!((history.rates.seconds, history.samples.len()), (1.0, 4));
    }

    #[test]
    fn only_the_disk_that_is_out_of_line_lags_and_only_while_it_is() {
        let mut history = History::default();
        let mut scene = Scene::new(4);
        scene.now.disks[2].slowdown = 5.0;
        record_for(&mut history, &mut scene, 12);
        assert_eq!(history.lagging, [false, false, true, false, false]);
        scene.now.disks[2].slowdown = 1.0;
        record_for(&mut history, &mut scene, 12);
        assert_eq!(history.lagging, [false; 5]);
    }
}
