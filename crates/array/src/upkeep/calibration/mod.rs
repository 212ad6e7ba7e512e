//! Measuring a drive through the engine: transfer rate by zone, and positioning by distance.

mod fit;

use std::collections::VecDeque;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use rose_layout::{DiskAddress, DiskId};
use rose_scheduler::{Drive, DriveModel, PIECE_BYTES};
use rose_units::{ByteRange, ByteRate, DiskOffset};

use self::fit::{TimedRead, TimedSeek, fit_positioning, typical_rate};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::tuning::{
    CALIBRATION_DEPTH, CALIBRATION_SEEKS, CALIBRATION_ZONES, DISKS_CALIBRATED_TOGETHER,
    LONGEST_CALIBRATION_READ_BYTES, LONGEST_ZONE_BYTES, PRIMED_ZONE_BYTES, READS_A_ZONE, SEEK_EDGE,
    SEEK_TIME, ZONE_TIME,
};
use crate::catalog::records::DiskRecord;
use crate::engine::buffer::Account;
use crate::engine::io::{Action, Device};
use crate::engine::{Done, EngineHandle, Purpose, Reply};
use crate::store::host::{Host, join_all};
use crate::store::{Edit, Store};

/// A disk to measure.
#[derive(Clone, Debug)]
pub struct Subject {
    pub disk: DiskId,
    pub path: PathBuf,
    /// The part that holds rows.
    pub area: Range<DiskOffset>,
    pub sector: u64,
    /// Whether only what has been written tells its speed: true of an image without a model.
    pub has_holes: bool,
}

impl Subject {
    pub(super) fn of(store: &Store, disk: DiskId, record: &DiskRecord, device: &Device) -> Self {
        Self {
            disk,
            path: device.path.clone(),
            area: store.rows_area(record),
            sector: store.geometry.sector,
            has_holes: device.is_file && record.timing.is_none(),
        }
    }

    /// Where each zone is measured.
    fn zones(&self) -> Vec<Range<DiskOffset>> {
        let longest = if self.has_holes {
            PRIMED_ZONE_BYTES
        } else {
            LONGEST_ZONE_BYTES
        };
        let length = longest.min(self.area.bytes() / CALIBRATION_ZONES) / PIECE_BYTES * PIECE_BYTES;
        let spacing = (self.area.bytes() - length) / (CALIBRATION_ZONES - 1);
        let starts = (0..CALIBRATION_ZONES)
            .map(|zone| self.area.start + spacing * zone / self.sector * self.sector);
        starts.map(|start| start..start + length).collect()
    }

    fn request(&self, engine: &EngineHandle, offset: DiskOffset, action: Action) -> Reply<Done> {
        let disk = self.disk;
        engine.request(DiskAddress { disk, offset }, action, Purpose::Calibration)
    }

    fn failure(&self, error: std::io::Error) -> Error {
        Error::io("measure", &self.path, error)
    }
}

/// Measures the disks that answer, and commits the result.
pub async fn run(store: &Store) -> Result<()> {
    store.check_not_failed()?;
    let records = store.catalog().disks.clone();
    let mut subjects: Vec<Subject> = Vec::new();
    for (&disk, record) in &records {
        if let Some(device) = store.engine.device_of(disk).await {
            subjects.push(Subject::of(store, disk, record, &device));
        }
    }
    let models = measure_all(&store.engine, &*store.host, &subjects).await?;
    let measured = subjects.iter().zip(models);
    let edits = measured.map(|(subject, model)| Edit::SetMeasured(subject.disk, model));
    store.begin().await.commit(edits.collect()).await
}

/// Writes the zones of a new image, which must hold no rows yet.
pub(super) async fn fill_holes(
    engine: &EngineHandle,
    host: &dyn Host,
    subject: &Subject,
) -> Result<()> {
    let zones = subject.zones();
    // Not zeros, which a host may compress away.
    let mut noise = engine.buffer(zones[0].bytes(), Account::Jobs)?;
    let mut random = Rng::with_seed(host.random());
    for chunk in &mut noise.chunks {
        random.fill(chunk.as_mut());
    }
    let noise = Arc::new(noise);
    for zone in zones {
        let done = subject
            .request(engine, zone.start, Action::Write(noise.clone()))
            .await?;
        done.result.map_err(|error| subject.failure(error))?;
    }
    Ok(())
}

/// Measures the disks at the same time, so that a bus that they share shows in the result.
pub async fn measure_all(
    engine: &EngineHandle,
    host: &dyn Host,
    subjects: &[Subject],
) -> Result<Vec<DriveModel>> {
    let mut models: Vec<Result<DriveModel>> = Vec::new();
    for together in subjects.chunks(DISKS_CALIBRATED_TOGETHER) {
        let measurements = together.iter().map(|subject| {
            let measurement = Measurement {
                engine,
                host,
                subject,
                pending: VecDeque::new(),
                random: Rng::with_seed(host.random()),
            };
            measurement.run()
        });
        models.append(&mut join_all(measurements).await);
    }
    models.into_iter().collect()
}

/// The next request always waits at the drive, so the host's delays cost no more than in service.
struct Measurement<'a> {
    engine: &'a EngineHandle,
    host: &'a dyn Host,
    subject: &'a Subject,
    pending: VecDeque<Reply<Done>>,
    random: Rng,
}

/// A read that succeeded.
struct Ended {
    bytes: u64,
    /// How far the head moved for it, in bytes.
    distance: u64,
    service: Duration,
}

impl Measurement<'_> {
    async fn run(mut self) -> Result<DriveModel> {
        let mut model = fit_positioning(self.time_seeks().await?);
        let positioning = Drive::new(model.clone(), self.subject.area.end.0);
        model.zones.clear();
        for zone in self.subject.zones() {
            model
                .zones
                .push(self.transfer_rate(zone, &positioning).await?);
        }
        if model.is_valid() {
            return Ok(model);
        }
        let path = &self.subject.path;
        let message =
            format!("{path:?} reads under 100 kB/s or takes over 10 s to seek; check the drive");
        Err(Error::new(ErrorKind::Io, message).about_path(path))
    }

    fn start(&mut self, offset: DiskOffset, bytes: u64) -> Result<()> {
        let read = Action::Read(self.engine.buffer(bytes, Account::Jobs)?);
        self.pending
            .push_back(self.subject.request(self.engine, offset, read));
        Ok(())
    }

    /// Waits for the oldest read, if one is under way.
    async fn finish(&mut self) -> Result<Option<Ended>> {
        let Some(read) = self.pending.pop_front() else {
            return Ok(None);
        };
        let done = read.await?;
        let buffer = done.result.map_err(|error| self.subject.failure(error))?;
        Ok(Some(Ended {
            bytes: buffer.map_or(0, |buffer| buffer.disk_bytes()),
            distance: done.distance,
            service: done.service,
        }))
    }

    /// Reads single sectors at all distances.
    async fn time_seeks(&mut self) -> Result<Vec<TimedSeek>> {
        let enough_at = self.host.now() + SEEK_TIME;
        let mut seeks: Vec<TimedSeek> = Vec::new();
        let mut place: f64 = 0.0;
        loop {
            let wanted = if self.host.now() < enough_at {
                *CALIBRATION_SEEKS.end()
            } else {
                *CALIBRATION_SEEKS.start()
            };
            while seeks.len() < wanted && self.pending.len() < CALIBRATION_DEPTH {
                place = self.next_place(place);
                let offset = self.sector_at(place);
                self.start(offset, self.subject.sector)?;
            }
            let Some(ended) = self.finish().await? else {
                return Ok(seeks);
            };
            seeks.push(TimedSeek {
                root_of_distance: (ended.distance as f64 / self.subject.area.end.0 as f64).sqrt(),
                seconds: ended.service.as_secs_f64(),
            });
        }
    }

    /// Places go from 0 to 1. The roots of the steps are evenly spread, as the fit needs them.
    fn next_place(&mut self, place: f64) -> f64 {
        let step = self.random.f64().powi(2);
        let margin = self.random.f64() * SEEK_EDGE.0;
        if place < 0.5 {
            (place + step).min(1.0 - margin)
        } else {
            (place - step).max(margin)
        }
    }

    fn sector_at(&mut self, place: f64) -> DiskOffset {
        let Subject { area, sector, .. } = self.subject;
        let offset = if self.subject.has_holes {
            let nearest = (place * (CALIBRATION_ZONES - 1) as f64).round() as usize;
            let zone = &self.subject.zones()[nearest];
            self.random.u64(zone.start.0..zone.end.0)
        } else {
            area.start.0 + ((area.bytes() - sector) as f64 * place) as u64
        };
        DiskOffset(offset / sector * sector)
    }

    /// Reads in sequence.
    async fn transfer_rate(
        &mut self,
        zone: Range<DiskOffset>,
        positioning: &Drive,
    ) -> Result<ByteRate> {
        let mut unread = zone;
        let mut read_bytes = PIECE_BYTES;
        let mut reads: Vec<TimedRead> = Vec::new();
        let mut total_time = Duration::ZERO;
        let mut has_arrived = false;
        loop {
            while self.pending.len() < CALIBRATION_DEPTH
                && !unread.is_empty()
                && total_time < ZONE_TIME
            {
                let bytes = read_bytes.min(unread.bytes());
                self.start(unread.start, bytes)?;
                unread.start += bytes;
            }
            let Some(ended) = self.finish().await? else {
                return Ok(typical_rate(&reads));
            };
            // The first read pays for getting there, and so is not counted.
            if !has_arrived {
                has_arrived = true;
                continue;
            }
            // On a served array another request may have come between.
            let detour = positioning.expected(DiskOffset::ZERO, DiskOffset(ended.distance), 0);
            let time = ended.service - detour.min(ended.service / 2);
            total_time += time;
            reads.push(TimedRead {
                bytes: ended.bytes,
                time,
            });
            if ended.service < ZONE_TIME / READS_A_ZONE {
                read_bytes = LONGEST_CALIBRATION_READ_BYTES.min(2 * read_bytes);
            }
        }
    }
}
