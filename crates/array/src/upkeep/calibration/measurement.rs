//! The reads that measure one disk.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use rose_scheduler::{Drive, DriveModel, PIECE_BYTES};
use rose_units::{ByteRange, ByteRate, DiskOffset};

use super::fit::{
    TimedRead, TimedSeek, ZoneRate, assumed_model, complete_zones, fit_positioning, share_of,
    typical_rate,
};
use super::{BLANK_MODEL, ROWS_MODEL, Subject};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::tuning::{
    ASSUMED_SEEKS, CALIBRATION_DEPTH, CALIBRATION_SEEKS, INSTANT_READ,
    LEAST_MECHANICAL_IMAGE_READS, LEAST_MECHANICAL_READS, LEAST_SEEK_SPAN,
    LONGEST_CALIBRATION_READ_BYTES, MECHANICAL_READ, MOST_INSTANT_READS, READS_A_ZONE, SEEK_EDGE,
    SEEK_TIME, UNCACHEABLE_BYTES, ZONE_TIME, ZONE_TRIES,
};
use crate::catalog::records::ASSUMED_MODEL;
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::engine::{Done, EngineHandle, Reply};
use crate::store::host::Host;

/// The next request always waits at the drive, so the host's delays cost no more than in service.
pub(super) struct Measurement<'a> {
    engine: &'a EngineHandle,
    host: &'a dyn Host,
    subject: &'a Subject,
    pending: VecDeque<Reply<Done>>,
    random: Rng,
}

/// Where seeks go.
#[derive(Clone, Copy)]
enum Places {
    Anywhere,
    Rows,
}

/// A read that succeeded.
struct Ended {
    bytes: u64,
    /// How far the head moved for it, in bytes.
    distance: u64,
    service: Duration,
}

impl<'a> Measurement<'a> {
    pub fn new(engine: &'a EngineHandle, host: &'a dyn Host, subject: &'a Subject) -> Self {
        Self {
            engine,
            host,
            subject,
            pending: VecDeque::new(),
            random: Rng::with_seed(host.random()),
        }
    }

    pub async fn run(mut self) -> Result<DriveModel> {
        let subject = self.subject;
        let mut model = self.positioning().await?;
        let may_be_cached = subject.rows_bytes() < UNCACHEABLE_BYTES;
        if subject.is_rotational && !model.is_mechanical() && may_be_cached {
            return Ok(assumed_model());
        }
        let positioning = Drive::new(model.clone(), subject.area.end.0);
        let mut zones: Vec<Option<ZoneRate>> = Vec::new();
        for zone in subject.zones() {
            zones.push(self.zone_rate(zone, &positioning).await?);
        }
        model.zones = complete_zones(&zones);
        let name = if zones.iter().all(Option::is_none) {
            ASSUMED_MODEL
        } else if subject.rows.is_empty() {
            BLANK_MODEL
        } else {
            ROWS_MODEL
        };
        model.name = name.to_owned();
        if model.is_valid() {
            return Ok(model);
        }
        let path = &subject.path;
        let message =
            format!("{path:?} reads under 100 kB/s or takes over 10 s to seek; check the drive");
        Err(Error::new(ErrorKind::Io, message).about_path(path))
    }

    /// Seeks all over the disk tell most, if the drive really makes them.
    async fn positioning(&mut self) -> Result<DriveModel> {
        let subject = self.subject;
        let mut seeks = self.time_seeks(Places::Anywhere).await?;
        if subject.is_modelled {
            return Ok(fit_positioning(seeks, Duration::ZERO));
        }
        let instant = share_of(&seeks, |time| time < INSTANT_READ);
        let is_on_rows = instant > MOST_INSTANT_READS && !subject.rows.is_empty();
        if is_on_rows {
            seeks = self.time_seeks(Places::Rows).await?;
        }
        let least_mechanical = if subject.has_holes {
            LEAST_MECHANICAL_IMAGE_READS
        } else {
            LEAST_MECHANICAL_READS
        };
        let mut least_travel = Duration::ZERO;
        if share_of(&seeks, |time| time >= MECHANICAL_READ) >= least_mechanical {
            seeks.retain(|seek| seek.seconds >= INSTANT_READ.as_secs_f64());
            if is_on_rows && subject.rows_span() < LEAST_SEEK_SPAN {
                least_travel = *ASSUMED_SEEKS.end() - *ASSUMED_SEEKS.start();
            }
        }
        Ok(fit_positioning(seeks, least_travel))
    }

    /// None if all that was tried near the zone is cached or known to be blank.
    async fn zone_rate(
        &mut self,
        zone: Range<DiskOffset>,
        positioning: &Drive,
    ) -> Result<Option<ZoneRate>> {
        let subject = self.subject;
        let mut stretches: Vec<(Range<DiskOffset>, bool)> = Vec::new();
        for _ in 0..ZONE_TRIES {
            let stretch = subject.stretch_near(&zone, &subject.rows, &mut self.random);
            stretches.extend(stretch.map(|stretch| (stretch, true)));
        }
        stretches.push((zone.clone(), false));
        if !subject.has_holes {
            for _ in 1..ZONE_TRIES {
                let area = std::slice::from_ref(&subject.area);
                let stretch = subject.stretch_near(&zone, area, &mut self.random);
                stretches.extend(stretch.map(|stretch| (stretch, false)));
            }
        }
        let must_seek =
            !subject.is_modelled && positioning.model.mean_positioning() >= MECHANICAL_READ;
        for (stretch, is_on_rows) in stretches {
            if !must_seek || self.seeks_to_both_ends(&stretch).await? {
                let rate = self.transfer_rate(stretch, positioning).await?;
                return Ok(Some(ZoneRate { rate, is_on_rows }));
            }
        }
        Ok(None)
    }

    async fn seeks_to_both_ends(&mut self, stretch: &Range<DiskOffset>) -> Result<bool> {
        let sector = self.subject.sector;
        for offset in [stretch.end - sector, stretch.start] {
            self.start(offset, sector)?;
            let ended = self.finish().await?;
            // The head may have stood just there.
            if ended.is_some_and(|it| it.service < INSTANT_READ && it.distance > 0) {
                return Ok(false);
            }
        }
        Ok(true)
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
    async fn time_seeks(&mut self, places: Places) -> Result<Vec<TimedSeek>> {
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
                let offset = match places {
                    Places::Anywhere => self.subject.sector_at(place, &mut self.random),
                    Places::Rows => self.subject.row_sector_at(place),
                };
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
            // After a detour only a long read tells the rate.
            if ended.service < ZONE_TIME / READS_A_ZONE || ended.distance > 0 {
                read_bytes = LONGEST_CALIBRATION_READ_BYTES.min(2 * read_bytes);
            }
        }
    }
}
