//! What the dashboard remembers of successive snapshots. Every list here has a bound.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;
use std::time::Duration;

use rose_status::Snapshot;
use rose_status::snapshot::{
    AdmissionStatus, DiskState, Event, EventKind, JobStatus, Latencies, Role,
};

use crate::rates::{self, Rates};
use crate::scale::LogScale;
use crate::text;

/// How far back "recent" reaches.
const RECENT_S: f64 = 10.0;
/// Enough for that at the shortest interval.
const MOST_MARKS: usize = 128;
const MOST_STEPS: usize = 240;
const MOST_EVENTS: usize = 500;
const MOST_REFUSALS: usize = 100;
const MOST_SPARES: usize = 32;
const HEAT_BINS: usize = 96;

/// A disk lags when its p99 is this many times that of the median member...
const LAG_FACTOR: u64 = 3;
/// ...and long enough to matter to a viewer...
const LAG_FLOOR_US: u64 = 50_000;
/// ...and its median is this many times theirs, so that one unlucky request does not count.
const LAG_MEDIAN_FACTOR: u64 = 2;

/// Which times the histograms hold.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Period {
    #[default]
    Recent,
    SinceStart,
}

/// One disk in one interval.
#[derive(Clone)]
pub struct DiskStep {
    pub at_s: f64,
    pub busy: f64,
    heat: [f32; HEAT_BINS],
}

impl DiskStep {
    /// How many requests took how many decades of microseconds.
    pub fn service_times(&self) -> impl Iterator<Item = (Range<f64>, f64)> {
        let used = self.heat.iter().enumerate().filter(|bin| *bin.1 > 0.0);
        used.map(|(bin, &count)| (LogScale::FULL.stretch_of(bin, HEAT_BINS), count.into()))
    }
}

/// The array in one interval.
#[derive(Clone, Copy)]
pub struct ArrayStep {
    pub viewers: f64,
    pub served_bytes_per_s: f64,
}

/// One disk over a [`Period`].
pub struct DiskTimes {
    pub service: Latencies,
    pub queue: Latencies,
}

#[derive(Clone, Default)]
pub struct Model {
    pub now: Snapshot,
    /// Over the last whole interval, with disks in the order of `now`.
    pub rates: Rates,
    /// In the order of `now`.
    pub disk_steps: Vec<VecDeque<DiskStep>>,
    /// In the order of `now`: members that the engine still trusts but are far behind the rest.
    pub lagging: Vec<bool>,
    pub steps: VecDeque<ArrayStep>,
    pub events: VecDeque<Event>,
    /// The disks that have been the first spare, in turn.
    pub spares: VecDeque<String>,
    /// The counters at the ends of recent intervals, oldest first.
    marks: VecDeque<Snapshot>,
    /// The counters at the last reset.
    baseline: Snapshot,
    /// Events up to this one were cleared by a reset.
    cleared_sequence: Option<u64>,
}

impl Model {
    pub fn record(&mut self, snapshot: Snapshot, interval: Duration) {
        if rates::restarted(&self.now, &snapshot) {
            *self = Self::default();
        }
        let earlier = mem::replace(&mut self.now, snapshot);
        self.follow_disks(&earlier);
        self.follow_spare();
        self.shorten_messages();
        self.collect_events();
        match self.marks.back() {
            None => {
                self.rates = Rates::between(&self.baseline, &self.now);
                self.mark();
            }
            // A key can bring a snapshot early, and rates over so short a time would jump about.
            Some(last) if self.now.uptime_s - last.uptime_s < interval.as_secs_f64() * 0.7 => {}
            Some(last) => {
                let times = rates::each_disk(last, &self.now, |old, new| {
                    new.service_time.since(&old.service_time)
                });
                self.rates = Rates::between(last, &self.now);
                self.add_step(&times);
                self.mark();
            }
        }
        self.lagging = self.find_lagging();
    }

    /// Starts totals, histograms, histories and the log again from now.
    pub fn reset(&mut self) {
        self.baseline = counters(&self.now);
        self.marks = [self.baseline.clone()].into();
        self.steps.clear();
        self.disk_steps.iter_mut().for_each(VecDeque::clear);
        let last = self.events.back().map(|event| event.sequence);
        self.cleared_sequence = last.or(self.cleared_sequence);
        self.events.clear();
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
        let mut seen = self.marks.iter().flat_map(|mark| &mark.jobs);
        let first = seen.find(|old| old.id == job.id && old.elapsed_s + 1.0 < job.elapsed_s);
        let (bytes, seconds) = first.map_or((0, 0.0), |old| (old.done_bytes, old.elapsed_s));
        job.done_bytes.saturating_sub(bytes) as f64 / (job.elapsed_s - seconds).max(1e-3)
    }

    pub fn seconds_left(&self, job: &JobStatus) -> Option<f64> {
        let left = job.total_bytes?.saturating_sub(job.done_bytes);
        let speed = self.bytes_per_s(job);
        (speed > 0.0).then(|| (left as f64 / speed).ceil())
    }

    /// Until a whole interval has passed there are no recent times to draw.
    fn drawable(&self, period: Period) -> Period {
        if self.marks.len() > 1 {
            period
        } else {
            Period::SinceStart
        }
    }

    fn start_of(&self, period: Period) -> &Snapshot {
        match (period, self.marks.front()) {
            (Period::Recent, Some(oldest)) => oldest,
            _ => &self.baseline,
        }
    }

    fn mark(&mut self) {
        push_bounded(&mut self.marks, counters(&self.now), MOST_MARKS);
        let horizon_s = self.now.uptime_s - RECENT_S - 0.4;
        while self.marks.len() > 2 && self.marks[0].uptime_s < horizon_s {
            self.marks.pop_front();
        }
    }

    fn add_step(&mut self, times: &[Latencies]) {
        let step = ArrayStep {
            viewers: self.now.admission.viewers as f64,
            served_bytes_per_s: self.rates.served_bytes_per_s,
        };
        push_bounded(&mut self.steps, step, MOST_STEPS);
        for ((steps, rates), times) in self.disk_steps.iter_mut().zip(&self.rates.disks).zip(times)
        {
            let bins = LogScale::FULL.histogram(times, HEAT_BINS as u16);
            let step = DiskStep {
                at_s: self.now.uptime_s,
                busy: rates.busy,
                heat: std::array::from_fn(|bin| bins[bin] as f32),
            };
            push_bounded(steps, step, MOST_STEPS);
        }
    }

    /// Puts what is kept for each disk into the order of the new snapshot.
    fn follow_disks(&mut self, earlier: &Snapshot) {
        let (mut steps, mut paces) = (
            mem::take(&mut self.disk_steps),
            mem::take(&mut self.rates.disks),
        );
        for (index, disk) in self.now.disks.iter().enumerate() {
            let former = rates::former_index(earlier, index, disk);
            self.disk_steps.push(
                former
                    .map(|at| mem::take(&mut steps[at]))
                    .unwrap_or_default(),
            );
            self.rates.disks.push(
                former
                    .map(|at| mem::take(&mut paces[at]))
                    .unwrap_or_default(),
            );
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

    fn collect_events(&mut self) {
        let fresh = mem::take(&mut self.now.events);
        // The count of an event grows after it is first seen, so newer copies replace older ones.
        if let Some(first) = fresh.first() {
            self.events.retain(|event| event.sequence < first.sequence);
        }
        for event in fresh {
            if Some(event.sequence) > self.cleared_sequence {
                push_bounded(&mut self.events, event, MOST_EVENTS);
            }
        }
        // A full array refuses someone every second, which must not push faults out of the log.
        let refusals = self
            .events
            .iter()
            .filter(|event| event.kind == EventKind::Refusal);
        let mut surplus = refusals.count().saturating_sub(MOST_REFUSALS);
        self.events.retain(|event| {
            let dropped = surplus > 0 && event.kind == EventKind::Refusal;
            surplus -= usize::from(dropped);
            !dropped
        });
    }

    fn find_lagging(&self) -> Vec<bool> {
        let start = self.start_of(Period::Recent);
        let figures = rates::each_disk(start, &self.now, |old, new| {
            let times = new.service_time.since(&old.service_time);
            let comparable = new.role == Role::Member && new.state == DiskState::Online;
            let figures = times.quantile_us(0.5).zip(times.quantile_us(0.99));
            figures.filter(|_| comparable && times.count() >= 5)
        });
        let (medians, tails) = figures.iter().flatten().copied().unzip();
        let (usual_p50, usual_p99) = (lower_median(medians), lower_median(tails));
        let lags = |(p50, p99): (u64, u64)| {
            p50 / LAG_MEDIAN_FACTOR > usual_p50
                && p99 / LAG_FACTOR > usual_p99
                && p99 > LAG_FLOOR_US
        };
        figures.iter().map(|disk| disk.is_some_and(lags)).collect()
    }
}

fn lower_median(mut values: Vec<u64>) -> u64 {
    values.sort_unstable();
    let middle = values.len().saturating_sub(1) / 2;
    values.get(middle).copied().unwrap_or(0)
}

/// The parts of a snapshot that later ones are compared with.
fn counters(snapshot: &Snapshot) -> Snapshot {
    let mut kept = Snapshot::default();
    kept.uptime_s = snapshot.uptime_s;
    kept.admission = snapshot.admission.clone();
    kept.jobs = snapshot.jobs.clone();
    kept.disks = snapshot.disks.clone();
    kept.disks
        .iter_mut()
        .for_each(|disk| disk.trace = Vec::new());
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
    use super::*;
    use crate::tests::scene::Scene;

    const SECOND: Duration = Duration::from_secs(1);

    fn watch(model: &mut Model, scene: &mut Scene, seconds: usize) {
        (0..seconds).for_each(|_| model.record(scene.advance(), SECOND));
    }

    #[test]
    fn nothing_grows_for_ever() {
        let (mut model, mut scene) = (Model::default(), Scene::new(2));
        for _ in 0..600 {
            scene.log(Default::default(), "a title was loaded");
            scene.now.disks.swap(0, 2);
            scene.now.disks[0].role = Role::Member;
            scene.now.disks[2].role = Role::Spare;
            watch(&mut model, &mut scene, 1);
        }
        assert_eq!(model.marks.len(), 11);
        assert_eq!(
            (model.steps.len(), model.disk_steps[0].len()),
            (MOST_STEPS, MOST_STEPS)
        );
        assert_eq!(
            (model.events.len(), model.spares.len()),
            (MOST_EVENTS, MOST_SPARES)
        );
    }

    #[test]
    fn rates_and_recent_times_come_from_differences() {
        let (mut model, mut scene) = (Model::default(), Scene::new(4));
        watch(&mut model, &mut scene, 30);
        assert_eq!(model.rates.disks[0].iops, Scene::READS as f64);
        assert_eq!(
            model.times(Period::Recent)[0].service.count(),
            10 * Scene::READS
        );
        assert_eq!(
            model.times(Period::SinceStart)[0].service.count(),
            30 * Scene::READS
        );
        model.reset();
        watch(&mut model, &mut scene, 2);
        assert_eq!(
            model.times(Period::SinceStart)[0].service.count(),
            2 * Scene::READS
        );
    }

    #[test]
    fn a_restart_forgets_the_old_counters_even_after_a_reset() {
        let mut model = Model::default();
        watch(&mut model, &mut Scene::new(4), 30);
        model.reset();
        watch(&mut model, &mut Scene::new(4), 1);
        assert_eq!(model.rates.disks[0].iops, Scene::READS as f64);
        assert_eq!(
            model.times(Period::SinceStart)[0].service.count(),
            Scene::READS
        );
    }

    #[test]
    fn a_history_follows_its_disk_to_another_place() {
        let (mut model, mut scene) = (Model::default(), Scene::new(4));
        watch(&mut model, &mut scene, 5);
        scene.fail(1);
        watch(&mut model, &mut scene, 1);
        assert_eq!(model.disk_steps[1][0].busy, 0.0, "the spare was idle");
        assert!(
            model.disk_steps[4][0].busy > 0.1,
            "the failed member was not"
        );
    }

    #[test]
    fn stalls_from_before_the_dashboard_opened_are_not_recent() {
        let (mut model, mut scene) = (Model::default(), Scene::new(4));
        scene.now.admission.stalls_total = 2;
        watch(&mut model, &mut scene, 1);
        let stalls = |period| model.total(period, |all| all.stalls_total);
        assert_eq!((stalls(Period::Recent), stalls(Period::SinceStart)), (0, 2));
    }

    #[test]
    fn a_fault_outlasts_a_flood_of_refusals() {
        let (mut model, mut scene) = (Model::default(), Scene::idle(2));
        scene.log(EventKind::Fault, "a disk failed");
        for _ in 0..MOST_EVENTS * 2 {
            scene.log(EventKind::Refusal, "the array is full");
            watch(&mut model, &mut scene, 1);
        }
        assert_eq!(model.events[0].kind, EventKind::Fault);
        assert_eq!(model.events.len(), 1 + MOST_REFUSALS);
    }

    #[test]
    fn an_early_snapshot_leaves_the_rates_alone() {
        let (mut model, mut scene) = (Model::default(), Scene::new(4));
        watch(&mut model, &mut scene, 5);
        let mut early = scene.now.clone();
        early.uptime_s += 0.05;
        model.record(early, SECOND);
        assert_eq!((model.rates.seconds, model.steps.len()), (1.0, 4));
    }

    #[test]
    fn only_the_disk_that_is_out_of_line_lags_and_only_while_it_is() {
        let (mut model, mut scene) = (Model::default(), Scene::new(4));
        scene.now.disks[2].slowdown = 5.0;
        watch(&mut model, &mut scene, 12);
        assert_eq!(model.lagging, [false, false, true, false, false]);
        scene.now.disks[2].slowdown = 1.0;
        watch(&mut model, &mut scene, 12);
        assert_eq!(model.lagging, [false; 5]);
    }
}
