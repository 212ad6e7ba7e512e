//! Measuring a drive through its own spindle: transfer rate by zone, and positioning by distance.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rose_layout::{ByteRate, DiskId};
use rose_scheduler::{Drive, DriveModel, PIECE_BYTES};

use crate::engine::{Batch, Done, Link, Purpose};
use crate::io::Action;
use crate::{Error, ErrorKind, Result};

const ZONES: u64 = 5;
const ZONE_TIME: Duration = Duration::from_millis(120);
const LONGEST_ZONE_READ: u64 = 24 << 20;
/// How much of each zone of an image is written when it joins, since holes read at no cost.
const WRITTEN_BYTES: u64 = 8 << 20;
/// As the scheduler keeps it at a hard drive.
const DEPTH: usize = 2;
const SEEKS: usize = 72;
const SEEK_TIME: Duration = Duration::from_millis(1200);

/// A disk to measure.
#[derive(Clone, Debug)]
pub struct Subject {
    pub disk: DiskId,
    pub path: String,
    /// The part that holds rows.
    pub area: Range<u64>,
    pub sector: u64,
    /// Whether only what has been written tells its speed: true of an image without a model.
    pub has_holes: bool,
}

impl Subject {
    /// Where each zone is measured.
    fn stretches(&self) -> Vec<Range<u64>> {
        let (start, bytes) = (self.area.start, self.area.end - self.area.start);
        let length = (bytes / ZONES).min(if self.has_holes {
            WRITTEN_BYTES
        } else {
            LONGEST_ZONE_READ
        }) / PIECE_BYTES
            * PIECE_BYTES;
        let at =
            |zone: u64| start + (bytes - length) / (ZONES - 1) * zone / self.sector * self.sector;
        (0..ZONES).map(|zone| at(zone)..at(zone) + length).collect()
    }

    fn failure(&self, error: &std::io::Error) -> Error {
        Error::io("measure", self.path.as_ref(), error)
    }
}

/// Writes the stretches of a new image that calibration reads. It must hold no rows yet.
pub fn prime(link: &Link, subject: &Subject) -> Result<()> {
    let mut batch = link.batch(Purpose::Calibration);
    let mut noise = link.buffer(subject.stretches()[0].end - subject.stretches()[0].start)?;
    // Not zeros, which a host may compress away.
    noise.chunks_mut().for_each(fastrand::fill);
    let noise = Arc::new(noise);
    for stretch in subject.stretches() {
        batch
            .run(subject.disk, stretch.start, Action::Write(noise.clone()))?
            .result
            .map_err(|error| subject.failure(&error))?;
    }
    Ok(())
}

/// Measures the disks at the same time, so that a bus that they share shows in the result.
pub fn measure_all(link: &Link, subjects: &[Subject]) -> Result<Vec<DriveModel>> {
    /// Bounds the memory that the reads take.
    const TOGETHER: usize = 16;
    let mut models = Vec::new();
    for subjects in subjects.chunks(TOGETHER) {
        std::thread::scope(|scope| {
            let threads: Vec<_> = subjects
                .iter()
                .map(|subject| scope.spawn(|| Meter::new(link, subject).measure()))
                .collect();
            models.extend(threads.into_iter().map(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }));
        });
    }
    models.into_iter().collect()
}

struct Meter<'a> {
    link: &'a Link,
    subject: &'a Subject,
    batch: Batch,
    random: fastrand::Rng,
}

impl<'a> Meter<'a> {
    fn new(link: &'a Link, subject: &'a Subject) -> Self {
        Self {
            link,
            subject,
            batch: link.batch(Purpose::Calibration),
            random: fastrand::Rng::new(),
        }
    }

    fn measure(mut self) -> Result<DriveModel> {
        let mut model = fit_positioning(self.seeks()?);
        let positioning = Drive::new(model.clone(), self.subject.area.end);
        model.zones = self
            .subject
            .stretches()
            .into_iter()
            .map(|stretch| self.transfer_rate(stretch, &positioning))
            .collect::<Result<_>>()?;
        if model.is_valid() {
            return Ok(model);
        }
        Err(Error::new(
            ErrorKind::Io,
            format!(
                "{:?} reads under 100 kB/s or takes over 10 s to seek; check the drive",
                self.subject.path
            ),
        ))
    }

    fn start(&mut self, offset: u64, bytes: u64) -> Result<()> {
        self.batch.start(
            self.subject.disk,
            offset,
            Action::Read(self.link.buffer(bytes)?),
        );
        Ok(())
    }

    fn finish(&mut self) -> Result<Done> {
        let done = self.batch.next()?;
        done.result
            .as_ref()
            .map_err(|error| self.subject.failure(error))?;
        Ok(done)
    }

    /// The root of the distance and the seconds taken, for single sectors at all distances. The
    /// next request always waits at the drive, so the host's delays cost no more than in service.
    fn seeks(&mut self) -> Result<Vec<(f64, f64)>> {
        let Subject {
            area,
            sector,
            has_holes,
            ..
        } = self.subject.clone();
        let (began, stretches, mut place, mut samples) = (
            Instant::now(),
            self.subject.stretches(),
            0.0_f64,
            Vec::new(),
        );
        loop {
            let wants_more =
                samples.len() < SEEKS && (began.elapsed() < SEEK_TIME || samples.len() < SEEKS / 3);
            if !wants_more && self.batch.pending() == 0 {
                return Ok(samples);
            }
            if !wants_more || self.batch.pending() == DEPTH {
                let done = self.finish()?;
                let root = (done.distance as f64 / area.end as f64).sqrt();
                samples.push((root, done.service.as_secs_f64()));
                continue;
            }
            let step = self.random.f64().powi(2);
            place = if place < 0.5 {
                (place + step).min(1.0 - self.random.f64() / 50.0)
            } else {
                (place - step).max(self.random.f64() / 50.0)
            };
            let offset = match has_holes {
                true => self
                    .random
                    .u64(stretches[(place * (ZONES - 1) as f64).round() as usize].clone()),
                false => area.start + ((area.end - area.start - sector) as f64 * place) as u64,
            };
            self.start(offset / sector * sector, sector)?;
        }
    }

    /// Reads in sequence with the next request always waiting, as the scheduler does.
    fn transfer_rate(&mut self, stretch: Range<u64>, positioning: &Drive) -> Result<ByteRate> {
        let (mut next, mut size) = (stretch.start, PIECE_BYTES);
        let (mut reads, mut time) = (Vec::new(), Duration::ZERO);
        // The first read pays for getting there, and so is not counted.
        let mut arrived = false;
        loop {
            while self.batch.pending() < DEPTH && next < stretch.end && time < ZONE_TIME {
                let length = size.min(stretch.end - next);
                self.start(next, length)?;
                next += length;
            }
            if self.batch.pending() == 0 {
                return Ok(typical_rate(&reads));
            }
            let done = self.finish()?;
            if std::mem::replace(&mut arrived, true) {
                // On a served array another request may have come between.
                let detour = positioning
                    .expected(0, done.distance, 0)
                    .min(done.service / 2);
                time += done.service - detour;
                let bytes = done.result.map_or(0, |action| action.bytes());
                reads.push((bytes, done.service - detour));
                size = if done.service < ZONE_TIME / 8 {
                    (2 * size).min(2 << 20)
                } else {
                    size
                };
            }
        }
    }
}

/// The median rate of successive reads, by their bytes, so that a hiccup of the host does not count.
/// They are taken in pairs: a completion that is seen late makes the next read seem short.
fn typical_rate(reads: &[(u64, Duration)]) -> ByteRate {
    let pairs = reads.windows(DEPTH.min(reads.len()).max(1)).map(|pair| {
        let bytes = pair.iter().map(|read| read.0).sum();
        (
            ByteRate::of(bytes, pair.iter().map(|read| read.1).sum()),
            bytes,
        )
    });
    let mut pairs: Vec<(ByteRate, u64)> = pairs.collect();
    pairs.sort_unstable();
    let (total, mut seen) = (pairs.iter().map(|pair| pair.1).sum::<u64>(), 0);
    let middle = pairs.iter().find(|(_, bytes)| {
        seen += bytes;
        2 * seen >= total
    });
    middle.map_or(ByteRate(1), |pair| pair.0)
}

/// Fits `time = base + slope × √distance` by least squares. The spread about the line is the
/// rotation's: a wait that is uniform over one turn deviates by a turn over √12.
fn fit_positioning(mut samples: Vec<(f64, f64)>) -> DriveModel {
    samples.sort_by(|a, b| a.1.total_cmp(&b.1));
    // A hiccup of the host is not the drive's doing.
    let longest = samples[samples.len() / 2].1 * 3.0;
    samples.retain(|(_, time)| *time <= longest);
    let mean = |value: &dyn Fn(&(f64, f64)) -> f64| {
        samples.iter().map(value).sum::<f64>() / samples.len() as f64
    };
    let (root, time) = (mean(&|sample| sample.0), mean(&|sample| sample.1));
    let slope = (mean(&|sample| (sample.0 - root) * (sample.1 - time))
        / mean(&|sample| (sample.0 - root).powi(2)).max(1e-9))
    .clamp(0.0, time / root.max(1e-9));
    let base = (time - slope * root).max(0.0);
    let rotation = (mean(&|sample| (sample.1 - base - slope * sample.0).powi(2)) * 12.0)
        .sqrt()
        .min(2.0 * base);
    let (settle, seconds) = (base - rotation / 2.0, Duration::from_secs_f64);
    DriveModel::new(
        "measured",
        DriveModel::unmeasured().zones,
        seconds(settle),
        seconds(settle + slope),
        seconds(rotation),
    )
}

#[cfg(test)]
mod tests {
    use rose_scheduler::Mechanism;

    use super::*;

    #[test]
    fn the_rate_is_proof_against_hiccups_and_bunched_completions() {
        let rate = |millis: &[u64]| {
            let read = |millis: &u64| (1_000_000, Duration::from_millis(*millis));
            typical_rate(&Vec::from_iter(millis.iter().map(read))).0 / 1_000_000
        };
        assert_eq!(rate(&[10, 10, 10, 90, 0, 10, 10, 10]), 100);
        assert_eq!(rate(&[20, 0, 20, 0, 20, 0]), 100);
        assert_eq!(rate(&[10]), 100);
    }

    #[test]
    fn the_fit_finds_a_models_positioning() {
        for name in ["hdd", "barracuda2", "zhao", "ssd"] {
            let model = DriveModel::named(name).unwrap();
            let (mut drive, mut random) = (
                Mechanism::new(model.clone(), 1 << 40),
                fastrand::Rng::with_seed(1),
            );
            let (mut now, mut head) = (Duration::ZERO, 0);
            let mut seek = |_| {
                let offset = random.u64(..1 << 40);
                let began = now;
                now = drive.serve(now, offset, 0, 1.0);
                (
                    (offset.abs_diff(std::mem::replace(&mut head, offset)) as f64
                        / (1u64 << 40) as f64)
                        .sqrt(),
                    (now - began).as_secs_f64(),
                )
            };
            let found = fit_positioning((0..2000).map(&mut seek).collect());
            assert!(
                found.mean_positioning().abs_diff(model.mean_positioning())
                    < model.mean_positioning() / 30,
                "{found:?}"
            );
            assert!(
                found.rotation_us.abs_diff(model.rotation_us) <= model.rotation_us / 20 + 1,
                "{found:?}"
            );
        }
    }
}
