//! A disk to measure, and the places on it that tell its speed.

use std::ops::Range;
use std::path::PathBuf;

use fastrand::Rng;
use rose_layout::{DiskAddress, DiskId};
use rose_scheduler::PIECE_BYTES;
use rose_units::{ByteRange, DiskOffset, Share};

use crate::base::error::Error;
use crate::base::tuning::{
    CALIBRATION_ZONES, LEAST_CALIBRATION_ROWS_BYTES, LONGEST_ZONE_BYTES, PRIMED_ZONE_BYTES,
    SHORTEST_ZONE_BYTES, ZONE_REACH,
};
use crate::catalog::records::DiskRecord;
use crate::engine::io::{Action, Device};
use crate::engine::{Done, EngineHandle, Purpose, Reply};
use crate::store::Store;

#[derive(Clone, Debug)]
pub struct Subject {
    pub disk: DiskId,
    pub path: PathBuf,
    /// The part that is for rows.
    pub area: Range<DiskOffset>,
    pub sector: u64,
    /// The stretches that hold rows, in order. None if they are too few to measure on.
    pub rows: Vec<Range<DiskOffset>>,
    /// Whether only its rows and its zones have been written, and the rest reads at no cost.
    pub has_holes: bool,
    /// A timing model has no cache, and treats blank sectors like any other.
    pub is_modelled: bool,
    /// Whether the kernel calls it a hard drive.
    pub is_rotational: bool,
}

impl Subject {
    pub fn of(store: &Store, disk: DiskId, record: &DiskRecord, device: &Device) -> Self {
        let is_modelled = record.timing.is_some();
        Self {
            disk,
            path: device.path.clone(),
            area: store.rows_area(record),
            sector: store.geometry.sector,
            rows: rows_on(store, disk),
            has_holes: device.is_file && !is_modelled,
            is_modelled,
            is_rotational: !is_modelled && device.kernel.is_some_and(|it| it.is_rotational),
        }
    }

    pub(super) fn rows_bytes(&self) -> u64 {
        self.rows.iter().map(ByteRange::bytes).sum()
    }

    /// How much of the disk lies from its first row to its last.
    pub(super) fn rows_span(&self) -> Share {
        match (self.rows.first(), self.rows.last()) {
            (Some(first), Some(last)) => {
                Share(last.end.bytes_past(first.start) as f64 / self.area.bytes() as f64)
            }
            _ => Share(0.0),
        }
    }

    /// Evenly spread stretches, from the first byte of the area to the last.
    pub(super) fn zones(&self) -> Vec<Range<DiskOffset>> {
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

    /// A random stretch of `among` that is near enough to `zone` to tell its rate, if there is one.
    pub(super) fn stretch_near(
        &self,
        zone: &Range<DiskOffset>,
        among: &[Range<DiskOffset>],
        random: &mut Rng,
    ) -> Option<Range<DiskOffset>> {
        let reach = (self.area.bytes() as f64 * ZONE_REACH.0) as u64 / self.sector * self.sector;
        let from = DiskOffset(zone.start.0.saturating_sub(reach));
        let near = among
            .iter()
            .map(|it| it.start.max(from)..it.end.min(zone.end + reach));
        let near = near.filter(|it| it.end >= it.start + SHORTEST_ZONE_BYTES);
        let chosen = random.choice(Vec::from_iter(near))?;
        let length = zone.bytes().min(chosen.bytes() / PIECE_BYTES * PIECE_BYTES);
        let start =
            chosen.start + random.u64(..=chosen.bytes() - length) / self.sector * self.sector;
        Some(start..start + length)
    }

    /// A sector at `place`, which goes from 0 to 1 over the area.
    pub(super) fn sector_at(&self, place: f64, random: &mut Rng) -> DiskOffset {
        let offset = if self.has_holes {
            let nearest = (place * (CALIBRATION_ZONES - 1) as f64).round() as usize;
            let zone = &self.zones()[nearest];
            random.u64(zone.start.0..zone.end.0)
        } else {
            self.area.start.0 + ((self.area.bytes() - self.sector) as f64 * place) as u64
        };
        DiskOffset(offset / self.sector * self.sector)
    }

    /// The same, where `place` goes over the rows alone.
    pub(super) fn row_sector_at(&self, place: f64) -> DiskOffset {
        let mut to_pass = ((self.rows_bytes() - 1) as f64 * place) as u64;
        for stretch in &self.rows {
            if to_pass < stretch.bytes() {
                return stretch.start + to_pass / self.sector * self.sector;
            }
            to_pass -= stretch.bytes();
        }
        self.rows[0].start
    }

    pub(super) fn request(
        &self,
        engine: &EngineHandle,
        offset: DiskOffset,
        action: Action,
    ) -> Reply<Done> {
        let disk = self.disk;
        engine.request(DiskAddress { disk, offset }, action, Purpose::Calibration)
    }

    pub(super) fn failure(&self, error: std::io::Error) -> Error {
        Error::io("measure", &self.path, error)
    }
}

fn rows_on(store: &Store, disk: DiskId) -> Vec<Range<DiskOffset>> {
    let mut extents: Vec<Range<DiskOffset>> = Vec::new();
    for volume in store.catalog().volumes() {
        let on_disk = volume.placement.extents().filter(|it| it.disk == disk);
        extents.extend(on_disk.map(|extent| extent.range));
    }
    if extents.iter().map(ByteRange::bytes).sum::<u64>() < LEAST_CALIBRATION_ROWS_BYTES {
        return Vec::new();
    }
    extents.sort_unstable_by_key(|extent| extent.start);
    let mut rows: Vec<Range<DiskOffset>> = Vec::new();
    for extent in extents {
        match rows.last_mut() {
            Some(last) if last.end == extent.start => last.end = extent.end,
            _ => rows.push(extent),
        }
    }
    rows
}
