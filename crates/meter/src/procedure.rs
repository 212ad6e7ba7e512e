//! The steps of a benchmark, in order. Each puts its result in the report as soon as it has one.

use std::time::{Duration, Instant};

use rose_array::meter::{self, Driver, Target, Transfer};
use rose_array::{ByteRate, DriveModel, Error, ErrorKind, Result, Size};

use crate::flow::{self, Flow, Request, Runner, Span, Tally};
use crate::latency::Log;
use crate::report::{DeviceReport, RandomReads, Seek};
use crate::{Plan, Shared, confirm, findings, prediction};

const SEQUENTIAL_BYTES: u64 = 1 << 20;
const SEQUENTIAL_DEPTH: usize = 4;
const ZONES: u64 = 5;
const SEEK_DISTANCES: [f64; 5] = [0.001, 0.01, 0.05, 0.2, 0.5];
/// The mean of this many seeks is good to about 3%.
const LEAST_SEEKS: u64 = 150;
/// Request sizes and depths, beside 4 KiB at depth 1.
const MIXES: [(u64, usize); 6] = [
    (4 << 10, 4),
    (4 << 10, 32),
    (128 << 10, 1),
    (1 << 20, 1),
    (1 << 20, 8),
    (8 << 20, 2),
];
/// The share of the time that the devices get alone.
const ALONE: f64 = 0.85;

// The shares of a device's time. The rest is for calibration.
const WRITING: f64 = 0.15;
const FIRST_ZONE: f64 = 0.12;
const OTHER_ZONE: f64 = 0.03;
const SMALL_READS: f64 = 0.25;
const SEEK: f64 = 0.025;
const MIX: f64 = 0.04;

pub fn run(plan: Plan, targets: Vec<Target>, shared: &Shared) {
    let describe = |(path, target): (&std::path::PathBuf, &Target)| DeviceReport {
        path: path.to_string_lossy().into_owned(),
        bytes: target.bytes(),
        direct: target.is_direct(),
        ..DeviceReport::default()
    };
    shared.progress().report.devices = plan.paths.iter().zip(&targets).map(describe).collect();
    shared.progress().report.rate = plan.rate;
    let began = Instant::now();
    let outcome = Procedure::new(plan, shared).and_then(|procedure| procedure.run(targets));
    let mut progress = shared.progress();
    progress
        .report
        .findings
        .extend(findings::short_of_cpu(began.elapsed()));
    progress.report.complete = outcome.is_ok();
    let failure = outcome.err().filter(|it| it.kind() != ErrorKind::Cancelled);
    progress.report.failure = failure.map(|error| error.to_string());
}

struct Procedure<'a> {
    plan: Plan,
    runner: Runner<'a>,
    shared: &'a Shared,
}

/// Why a device's steps ended early.
enum Halt {
    Device(Error),
    Everything(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Everything(error)
    }
}

/// A device and its place in the report.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub index: usize,
    pub target: &'a Target,
}

impl<'a> Member<'a> {
    pub fn flow(
        self,
        name: &str,
        depth: usize,
        requests: impl Iterator<Item = Request> + 'a,
    ) -> Flow<'a> {
        Flow::new(
            self.target,
            format!("d{}-{name}", self.index),
            depth,
            requests,
        )
    }

    fn sequence(self, name: &str, from: u64) -> Flow<'a> {
        let offsets = flow::in_sequence(&self.target.area, from, SEQUENTIAL_BYTES);
        self.flow(
            name,
            SEQUENTIAL_DEPTH,
            flow::reads(offsets, SEQUENTIAL_BYTES),
        )
    }
}

impl<'a> Procedure<'a> {
    fn new(mut plan: Plan, shared: &'a Shared) -> Result<Self> {
        let driver = Driver::new()
            .map_err(|error| Error::new(ErrorKind::Io, format!("cannot set up I/O: {error}")))?;
        let report = &mut shared.progress().report;
        report.io_mode = driver.describe();
        report.findings.extend(driver.fallback().map(String::from));
        let paths = report.devices.iter().map(|device| device.path.clone());
        let log = plan.log.take().map(|file| Log::begin(file, paths));
        let runner = Runner {
            driver,
            log: log.transpose().map_err(flow::log_failed)?,
            shared,
            last_tag: 0,
        };
        Ok(Self {
            plan,
            runner,
            shared,
        })
    }

    fn run(mut self, mut targets: Vec<Target>) -> Result<()> {
        for (index, target) in targets.iter_mut().enumerate() {
            self.shared.progress().done = self.share_alone() * index as f64;
            match self.alone(index, target) {
                Err(Halt::Everything(error)) => return Err(error),
                Err(Halt::Device(error)) => {
                    self.note(index, |it| it.failure = Some(error.to_string()))
                }
                Ok(()) => {}
            }
        }
        let laggards = findings::laggards(&self.shared.progress().report.devices);
        self.shared.progress().report.findings.extend(laggards);
        self.shared.progress().done = ALONE;
        if self.working(&targets).len() > 1 {
            self.together(&self.working(&targets))?;
        }
        let members = self.working(&targets);
        if members.is_empty() {
            return Ok(());
        }
        let predicted = self.predict(&members)?;
        if self.plan.confirm {
            confirm::run(&mut self.runner, &members, self.plan.rate, predicted)?;
        }
        Ok(())
    }

    fn share_alone(&self) -> f64 {
        ALONE / self.plan.paths.len() as f64
    }

    fn working<'t>(&self, targets: &'t [Target]) -> Vec<Member<'t>> {
        let devices = &self.shared.progress().report.devices;
        let members = targets
            .iter()
            .enumerate()
            .map(|(index, target)| Member { index, target });
        members
            .filter(|member| devices[member.index].failure.is_none())
            .collect()
    }

    fn note<T>(&self, index: usize, change: impl FnOnce(&mut DeviceReport) -> T) -> T {
        change(&mut self.shared.progress().report.devices[index])
    }

    /// Announces a step that takes `share` of a device's time, and gives that time.
    fn begin(&self, member: Member<'_>, step: &str, share: f64) -> Duration {
        let share = share * self.share_alone();
        let mut progress = self.shared.progress();
        progress.step = format!("{}: {step}", progress.report.devices[member.index].path);
        progress.done += share;
        self.plan.time.mul_f64(share)
    }

    fn measure(&mut self, flow: Flow<'_>, span: Span) -> Result<Tally, Halt> {
        self.runner
            .run(vec![flow], span)?
            .remove(0)
            .map_err(Halt::Device)
    }

    fn alone(&mut self, index: usize, target: &mut Target) -> Result<(), Halt> {
        if let Some(stretch) = target.writable.clone() {
            self.write(Member { index, target }, &stretch)?;
            target.find_area().map_err(Halt::Device)?;
        }
        let (member, warnings) = (Member { index, target }, target.warnings());
        self.note(index, |device| device.warnings = warnings);
        self.zone(member, 0)?;
        let small = self.random(member, (4 << 10, 1), SMALL_READS, LEAST_SEEKS)?;
        self.note(index, |device| device.random_iops = Some(small));
        self.calibrate(member)?;
        (1..ZONES).try_for_each(|zone| self.zone(member, zone))?;
        SEEK_DISTANCES
            .iter()
            .try_for_each(|it| self.seek(member, *it))?;
        for mix in MIXES
            .into_iter()
            .filter(|mix| 2 * mix.0 <= target.area_bytes())
        {
            self.random(member, mix, MIX, 4)?;
        }
        Ok(())
    }

    /// From the first write to the end of the flush, so that no cache can flatter it.
    fn write(&mut self, member: Member<'_>, stretch: &std::ops::Range<u64>) -> Result<(), Halt> {
        const LEAST_WRITES: usize = 16;
        let end = Instant::now() + self.begin(member, "writing in sequence", WRITING);
        let bytes = SEQUENTIAL_BYTES;
        let writes = flow::in_sequence(stretch, stretch.start, bytes)
            .enumerate()
            .take_while(move |(count, _)| *count < LEAST_WRITES || Instant::now() < end)
            .map(move |(_, offset)| (Transfer::Write { offset, bytes }, None));
        let written = self.measure(member.flow("write", SEQUENTIAL_DEPTH, writes), Span::WHOLE)?;
        let flush = member.flow("flush", 1, [(Transfer::Flush, None)].into_iter());
        let time = written.time + self.measure(flush, Span::WHOLE)?.time;
        let rate = ByteRate::of(written.bytes, time);
        self.note(member.index, |device| device.write_bytes_per_s = Some(rate));
        Ok(())
    }

    fn zone(&mut self, member: Member<'_>, zone: u64) -> Result<(), Halt> {
        let share = if zone == 0 { FIRST_ZONE } else { OTHER_ZONE };
        let time = self.begin(
            member,
            &format!("reading zone {} of {ZONES}", zone + 1),
            share,
        );
        // The last zone starts far enough from the end not to run into it.
        let known = self.note(member.index, |device| device.sequential_bytes_per_s);
        let reach = known.map_or(0, |rate| rate.bytes_in(time)) + 32 * SEQUENTIAL_BYTES;
        let room = member.target.area_bytes().saturating_sub(reach);
        let from = member.target.area.start + room / (ZONES - 1) * zone;
        let flow = member.sequence(&format!("zone{}", zone + 1), from);
        let least_requests = if zone == 0 { 64 } else { 16 };
        let rate = self.measure(flow, Span::of(time, least_requests))?.rate();
        self.note(member.index, |device| {
            device.sequential_bytes_per_s.get_or_insert(rate);
            device.zones_bytes_per_s.push(rate);
        });
        Ok(())
    }

    /// Gives the reads a second.
    fn random(
        &mut self,
        member: Member<'_>,
        (bytes, depth): (u64, usize),
        share: f64,
        least_requests: u64,
    ) -> Result<f64, Halt> {
        let bytes = bytes.max(member.target.sector());
        let step = format!("reading {} at random, depth {depth}", Size(bytes));
        let span = Span::of(
            self.begin(member, &step, share),
            least_requests.max(depth as u64),
        );
        let reads = flow::reads(flow::at_random(&member.target.area, bytes), bytes);
        let name = format!("random-{}k-depth{depth}", bytes >> 10);
        let tally = self.measure(member.flow(&name, depth, reads), span)?;
        let result = RandomReads {
            request_bytes: bytes,
            depth,
            depth_reached: tally.mean_depth(),
            iops: tally.iops(),
            bytes_per_s: tally.rate(),
            latency: tally.latencies.summary(),
        };
        self.note(member.index, |device| device.random.push(result));
        Ok(tally.iops())
    }

    fn seek(&mut self, member: Member<'_>, distance: f64) -> Result<(), Halt> {
        let (target, percent) = (member.target, distance * 100.0);
        let time = self.begin(member, &format!("seeking over {percent}%"), SEEK);
        let offsets = flow::apart(&target.area, target.sector(), distance);
        let reads = flow::reads(offsets, target.sector());
        let flow = member.flow(&format!("seek-{percent}%"), 1, reads);
        let mean_ms = self
            .measure(flow, Span::of(time, 12))?
            .latencies
            .summary()
            .mean_ms;
        self.note(member.index, |it| it.seeks.push(Seek { distance, mean_ms }));
        Ok(())
    }

    fn calibrate(&mut self, member: Member<'_>) -> Result<(), Halt> {
        self.begin(member, "calibrating", 0.0);
        let model = meter::calibrate(&[member.target])
            .map_err(Halt::Device)?
            .remove(0);
        let streams = prediction::share(member.target, &model, &self.plan)?;
        let is_trimmed = !model.is_mechanical() && member.target.seems_blank();
        self.note(member.index, |device| {
            let warning = "it reads as zeros, which an SSD or a host may give without reading";
            device
                .warnings
                .extend(is_trimmed.then(|| warning.to_owned()));
            (device.model, device.streams) = (Some(model), Some(streams));
        });
        Ok(())
    }

    fn together(&mut self, members: &[Member<'_>]) -> Result<()> {
        self.shared.progress().step = "reading all together".to_owned();
        let flows = members
            .iter()
            .map(|it| it.sequence("together", it.target.area.start));
        // No least count: a device that went on after the others would have the bus to itself.
        let time = self.plan.time.mul_f64((1.0 - ALONE) / 2.0);
        let span = Span::of(time.max(Duration::from_millis(500)), 0);
        for (member, outcome) in members.iter().zip(self.runner.run(flows.collect(), span)?) {
            self.note(member.index, |device| match outcome {
                Ok(tally) => device.together_bytes_per_s = Some(tally.rate()),
                Err(error) => device.failure = Some(error.to_string()),
            });
        }
        let report = &mut self.shared.progress().report;
        report
            .findings
            .extend(findings::shared_bus(&report.devices));
        Ok(())
    }

    /// Gives the streams of the whole array.
    fn predict(&self, members: &[Member<'_>]) -> Result<u64> {
        let as_member = |member: &Member<'_>| -> Option<DriveModel> {
            self.note(member.index, |device| prediction::model_in_array(device))
        };
        let models = members
            .iter()
            .filter_map(|it| Some((it.target, as_member(it)?)));
        let models = Vec::from_iter(models);
        for (member, (target, model)) in members.iter().zip(&models) {
            let streams = prediction::share(target, model, &self.plan)?;
            self.note(member.index, |device| device.streams = Some(streams));
        }
        let array = prediction::array(&models, &self.plan)?;
        Ok(self.shared.progress().report.array.insert(array).streams)
    }
}
