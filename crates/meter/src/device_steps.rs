//! The steps that measure one device while the others rest.

use std::ops::Range;
use std::time::{Duration, Instant};

use rose_array::meter::{self, Target, Transfer};
use rose_array::{ByteRate, Error, Result, Size};

use crate::constants::{
    Budget, FIRST_ZONE, OTHER_READ_SHAPES, OTHER_READS, OTHER_ZONE, ReadShape, SEEK_DISTANCES,
    SEEKING, SEQUENTIAL_BYTES, SEQUENTIAL_DEPTH, SMALL_READ_SHAPE, SMALL_READS, WRITING,
    ZONE_MARGIN_BYTES, ZONES,
};
use crate::device::Device;
use crate::flow::{self, Flow, Measurement, Request, Timing};
use crate::progress::SharedProgress;
use crate::report::{RandomReads, Seek};
use crate::runner::Runner;
use crate::{Plan, offsets, prediction};

/// Why a device's steps ended early.
pub enum Halt {
    /// The device failed. The others can still be measured.
    Device(Error),
    Everything(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Everything(error)
    }
}

pub struct DeviceSteps<'a, 'r> {
    pub plan: &'a Plan,
    pub runner: &'a mut Runner<'r>,
    pub progress: &'a SharedProgress,
    /// The share of the benchmark's time that one device gets.
    pub device_share: f64,
}

impl DeviceSteps<'_, '_> {
    pub fn run(&mut self, index: usize, target: &mut Target) -> Result<(), Halt> {
        if let Some(stretch) = target.writable.clone() {
            self.write(Device { index, target }, &stretch)?;
            target.find_area().map_err(Halt::Device)?;
        }
        let device = Device { index, target };
        let warnings = target.warnings();
        self.progress
            .with_device(index, |report| report.warnings = warnings);
        self.read_zone(device, 0, FIRST_ZONE)?;
        let iops = self.read_at_random(device, SMALL_READ_SHAPE, SMALL_READS)?;
        self.progress
            .with_device(index, |report| report.random_iops = Some(iops));
        self.calibrate(device)?;
        for zone in 1..ZONES {
            self.read_zone(device, zone, OTHER_ZONE)?;
        }
        for distance in SEEK_DISTANCES {
            self.seek(device, distance)?;
        }
        for shape in OTHER_READ_SHAPES {
            let has_two_places = 2 * shape.bytes <= target.area_bytes();
            if has_two_places {
                self.read_at_random(device, shape, OTHER_READS)?;
            }
        }
        Ok(())
    }

    /// Announces a step that takes `share` of a device's time, and gives that time.
    fn begin(&self, device: Device<'_>, step: &str, share: f64) -> Duration {
        let share = share * self.device_share;
        let mut progress = self.progress.lock();
        progress.step = format!("{}: {step}", progress.report.devices[device.index].path);
        progress.done += share;
        self.plan.time.mul_f64(share)
    }

    fn measure(&mut self, flow: Flow<'_>, timing: Timing) -> Result<Measurement, Halt> {
        let mut outcomes = self.runner.run(vec![flow], timing)?;
        outcomes.remove(0).map_err(Halt::Device)
    }

    /// From the first write to the end of the flush, so that no cache can flatter it.
    fn write(&mut self, device: Device<'_>, stretch: &Range<u64>) -> Result<(), Halt> {
        let end = Instant::now() + self.begin(device, "writing in sequence", WRITING.share);
        let bytes = SEQUENTIAL_BYTES;
        let writes = offsets::in_sequence(stretch, stretch.start, bytes)
            .zip(0..)
            .take_while(move |&(_, count)| count < WRITING.least_requests || Instant::now() < end)
            .map(move |(offset, _)| Request::at_once(Transfer::Write { offset, bytes }));
        let written = self.measure(
            device.flow("write", SEQUENTIAL_DEPTH, writes),
            Timing::WHOLE,
        )?;
        let flush = std::iter::once(Request::at_once(Transfer::Flush));
        let flushed = self.measure(device.flow("flush", 1, flush), Timing::WHOLE)?;
        let rate = ByteRate::of(written.bytes, written.time + flushed.time);
        self.progress
            .with_device(device.index, |report| report.write_bytes_per_s = Some(rate));
        Ok(())
    }

    fn read_zone(&mut self, device: Device<'_>, zone: u64, budget: Budget) -> Result<(), Halt> {
        let step = format!("reading zone {} of {ZONES}", zone + 1);
        let time = self.begin(device, &step, budget.share);
        // The last zone starts far enough from the end not to run into it.
        let known_rate = self
            .progress
            .with_device(device.index, |report| report.sequential_bytes_per_s);
        let zone_bytes = known_rate.map_or(0, |rate| rate.bytes_in(time)) + ZONE_MARGIN_BYTES;
        let room = device.target.area_bytes().saturating_sub(zone_bytes);
        let from = device.target.area.start + room / (ZONES - 1) * zone;
        let flow = device.sequential_reads(&format!("zone{}", zone + 1), from);
        let rate = self
            .measure(flow, Timing::of(time, budget.least_requests))?
            .rate();
        self.progress.with_device(device.index, |report| {
            report.sequential_bytes_per_s.get_or_insert(rate);
            report.zones_bytes_per_s.push(rate);
        });
        Ok(())
    }

    /// Gives the reads a second.
    fn read_at_random(
        &mut self,
        device: Device<'_>,
        shape: ReadShape,
        budget: Budget,
    ) -> Result<f64, Halt> {
        let bytes = shape.bytes.max(device.target.sector());
        let depth = shape.depth;
        let step = format!("reading {} at random, depth {depth}", Size(bytes));
        let time = self.begin(device, &step, budget.share);
        let timing = Timing::of(time, budget.least_requests.max(depth as u64));
        let reads = flow::reads(offsets::at_random(&device.target.area, bytes), bytes);
        let name = format!("random-{}k-depth{depth}", bytes >> 10);
        let measured = self.measure(device.flow(&name, depth, reads), timing)?;
        let result = RandomReads {
            request_bytes: bytes,
            depth,
            depth_reached: measured.mean_depth(),
            iops: measured.iops(),
            bytes_per_s: measured.rate(),
            latency: measured.latencies.summary(),
        };
        self.progress
            .with_device(device.index, |report| report.random.push(result));
        Ok(measured.iops())
    }

    fn seek(&mut self, device: Device<'_>, distance: f64) -> Result<(), Halt> {
        let percent = distance * 100.0;
        let time = self.begin(device, &format!("seeking over {percent}%"), SEEKING.share);
        let sector = device.target.sector();
        let reads = flow::reads(
            offsets::apart(&device.target.area, sector, distance),
            sector,
        );
        let flow = device.flow(&format!("seek-{percent}%"), 1, reads);
        let measured = self.measure(flow, Timing::of(time, SEEKING.least_requests))?;
        let mean_ms = measured.latencies.summary().mean_ms;
        self.progress.with_device(device.index, |report| {
            report.seeks.push(Seek { distance, mean_ms })
        });
        Ok(())
    }

    fn calibrate(&mut self, device: Device<'_>) -> Result<(), Halt> {
        self.begin(device, "calibrating", 0.0);
        let mut models = meter::calibrate(&[device.target]).map_err(Halt::Device)?;
        let model = models.remove(0);
        let streams = prediction::streams_of_one(device.target, &model, self.plan)?;
        let is_trimmed = !model.is_mechanical() && device.target.seems_blank();
        self.progress.with_device(device.index, |report| {
            if is_trimmed {
                let warning = "it reads as zeros, which an SSD or a host may give without reading";
                report.warnings.push(warning.to_owned());
            }
            if !model.is_mechanical() && device.target.is_rotational() {
                let warning = "the kernel calls it a hard drive, and it answers faster than one can; if it is one, it carries far fewer streams than this";
                report.warnings.push(warning.to_owned());
            }
            report.model = Some(model);
            report.streams = Some(streams);
        });
        Ok(())
    }
}
