//! The parts of a benchmark, in order: each device alone, all together, the prediction and its
//! confirmation. Each puts its result in the report as soon as it has one.

use std::time::Instant;

use rose_array::meter::{Driver, Target};
use rose_array::{Error, ErrorKind, Result, explain};

use crate::constants::{ALONE_SHARE, SHORTEST_TIME_TOGETHER, TOGETHER_SHARE};
use crate::device::Device;
use crate::device_steps::{DeviceSteps, Halt};
use crate::flow::Timing;
use crate::interval_log::IntervalLog;
use crate::progress::SharedProgress;
use crate::report::DeviceReport;
use crate::runner::Runner;
use crate::{Plan, confirm, findings, prediction};

pub fn run(plan: Plan, targets: Vec<Target>, progress: &SharedProgress) {
    begin_report(&plan, &targets, progress);
    let began = Instant::now();
    let outcome = Procedure::new(plan, progress).and_then(|procedure| procedure.run(targets));
    let report = &mut progress.lock().report;
    report
        .findings
        .extend(findings::short_of_cpu(began.elapsed()));
    report.complete = outcome.is_ok();
    if let Err(error) = outcome
        && error.kind() != ErrorKind::Cancelled
    {
        report.failure = Some(explain(&error));
    }
}

fn begin_report(plan: &Plan, targets: &[Target], progress: &SharedProgress) {
    let report = &mut progress.lock().report;
    report.rate = plan.rate;
    for (path, target) in plan.paths.iter().zip(targets) {
        report.devices.push(DeviceReport {
            path: path.to_string_lossy().into_owned(),
            bytes: target.bytes(),
            drive: target.drive.clone(),
            direct: target.is_direct(),
            ..DeviceReport::default()
        });
    }
}

struct Procedure<'a> {
    plan: Plan,
    runner: Runner<'a>,
    progress: &'a SharedProgress,
}

impl<'a> Procedure<'a> {
    fn new(mut plan: Plan, progress: &'a SharedProgress) -> Result<Self> {
        let driver = Driver::new()
            .map_err(|error| Error::new(ErrorKind::Io, format!("cannot set up I/O: {error}")))?;
        let report = &mut progress.lock().report;
        report.io_mode = driver.describe();
        report.findings.extend(driver.fallback().map(String::from));
        let paths = report.devices.iter().map(|device| device.path.as_str());
        let log = plan.log.take().map(|file| IntervalLog::begin(file, paths));
        let runner = Runner::new(driver, log.transpose()?, progress);
        Ok(Self {
            plan,
            runner,
            progress,
        })
    }

    fn run(mut self, mut targets: Vec<Target>) -> Result<()> {
        self.measure_each_alone(&mut targets)?;
        let devices = self.working(&targets);
        if devices.len() > 1 {
            self.measure_together(&devices)?;
        }
        // Some may have failed meanwhile.
        let devices = self.working(&targets);
        if devices.is_empty() {
            return Ok(());
        }
        let predicted = self.predict(&devices)?;
        if self.plan.confirm {
            confirm::run(
                &mut self.runner,
                self.progress,
                &devices,
                self.plan.rate,
                predicted,
            )?;
        }
        Ok(())
    }

    /// The devices that have not failed.
    fn working<'t>(&self, targets: &'t [Target]) -> Vec<Device<'t>> {
        let reports = &self.progress.lock().report.devices;
        targets
            .iter()
            .enumerate()
            .map(|(index, target)| Device { index, target })
            .filter(|device| reports[device.index].failure.is_none())
            .collect()
    }

    fn measure_each_alone(&mut self, targets: &mut [Target]) -> Result<()> {
        let device_share = ALONE_SHARE / self.plan.paths.len() as f64;
        let mut steps = DeviceSteps {
            plan: &self.plan,
            runner: &mut self.runner,
            progress: self.progress,
            device_share,
        };
        for (index, target) in targets.iter_mut().enumerate() {
            self.progress.lock().done = device_share * index as f64;
            match steps.run(index, target) {
                Ok(()) => {}
                Err(Halt::Everything(error)) => return Err(error),
                Err(Halt::Device(error)) => self.progress.fail_device(index, &error),
            }
        }
        let mut progress = self.progress.lock();
        let laggards = findings::laggards(&progress.report.devices);
        progress.report.findings.extend(laggards);
        progress.done = ALONE_SHARE;
        Ok(())
    }

    fn measure_together(&mut self, devices: &[Device<'_>]) -> Result<()> {
        self.progress.lock().step = "reading all together".to_owned();
        let flows = devices
            .iter()
            .map(|device| device.sequential_reads("together", device.target.area.start));
        let time = self.plan.time.mul_f64(TOGETHER_SHARE);
        // No least count: a device that went on after the others would have the bus to itself.
        let timing = Timing::of(time.max(SHORTEST_TIME_TOGETHER), 0);
        let outcomes = self.runner.run(flows.collect(), timing)?;
        let report = &mut self.progress.lock().report;
        for (device, outcome) in devices.iter().zip(outcomes) {
            let device = &mut report.devices[device.index];
            match outcome {
                Ok(measured) => device.together_bytes_per_s = Some(measured.rate()),
                Err(error) => device.failure = Some(explain(&error)),
            }
        }
        report
            .findings
            .extend(findings::shared_bus(&report.devices));
        Ok(())
    }

    /// Gives the streams of the whole array.
    fn predict(&self, devices: &[Device<'_>]) -> Result<u64> {
        let mut members = Vec::new();
        for &Device { index, target } in devices {
            let model = self
                .progress
                .with_device(index, |report| prediction::model_in_array(report));
            let Some(model) = model else { continue };
            let streams = prediction::streams_of_one(target, &model, &self.plan)?;
            self.progress
                .with_device(index, |report| report.streams = Some(streams));
            members.push((target, model));
        }
        let array = prediction::array(&members, &self.plan)?;
        let streams = array.streams;
        self.progress.lock().report.array = Some(array);
        Ok(streams)
    }
}
