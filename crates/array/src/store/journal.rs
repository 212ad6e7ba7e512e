//! Making commits durable on every disk.
//!
//! A commit appends a record to each disk's log. When the log has grown long, or a disk has fallen
//! behind, it is a checkpoint instead: the whole catalog goes to each disk's other half, and only
//! when that is durable do the labels point there.
//!
//! Before a commit is acknowledged, the disks that have it also record which disks do not. That is
//! how a stale disk is later told from one that went on alone.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use rose_layout::{DiskId, Size};
use uuid::Uuid;

use super::catalog::Catalog;
use super::survey::Labelled;
use crate::engine::{Batch, Link, Purpose};
use crate::format::catalog::{self, Change, DiskRecord};
use crate::format::label::{self, Geometry, Label};
use crate::format::record::{self, Position, Record};
use crate::io::Action;
use crate::{Error, ErrorKind, Result};

/// The log may grow by this much, or by the size of its checkpoint, before the next checkpoint.
const SHORT_LOG_BYTES: u64 = 4 << 20;
const WRITE_BYTES: usize = 1 << 20;

/// The state of one disk's copy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Copy {
    /// The half that its label points to.
    half: u8,
    /// The copy of the label to overwrite first.
    weak_label: usize,
    /// Whether it has every commit, and two whole labels.
    current: bool,
}

impl Copy {
    pub fn of(found: &Labelled, newest: Option<&Labelled>) -> Self {
        let same = |newest: &Labelled| {
            (found.position, found.log_bytes) == (newest.position, newest.log_bytes)
        };
        Self {
            half: found.label.half,
            weak_label: found.weak_copy.unwrap_or(0),
            current: found.weak_copy.is_none() && newest.is_some_and(same),
        }
    }
}

pub struct Journal {
    array: Uuid,
    geometry: Geometry,
    position: Position,
    log_bytes: u64,
    checkpoint_bytes: u64,
    copies: BTreeMap<DiskId, Copy>,
    /// The last generation that was sent to each disk, in commits that failed too.
    sent: BTreeMap<DiskId, u64>,
}

impl Journal {
    /// Goes on from the history of `newest`, or starts one.
    pub fn new(array: Uuid, geometry: Geometry, newest: Option<&Labelled>) -> Self {
        let (position, log_bytes, checkpoint_bytes) = newest
            .map(|disk| (disk.position, disk.log_bytes, disk.label.checkpoint_bytes))
            .unwrap_or_default();
        Self {
            array,
            geometry,
            position,
            log_bytes,
            checkpoint_bytes,
            copies: BTreeMap::new(),
            sent: BTreeMap::new(),
        }
    }

    pub fn position(&self) -> Position {
        self.position
    }

    pub fn set_copy(&mut self, disk: DiskId, copy: Copy) {
        self.copies.insert(disk, copy);
    }

    /// Whether any of these disks lacks a commit.
    pub fn is_behind(&self, disks: &[DiskId]) -> bool {
        disks
            .iter()
            .any(|disk| !self.copies.get(disk).is_some_and(|copy| copy.current))
    }

    /// The changes that make the catalog say who takes part in commits, given the `present` disks.
    pub fn attendance(&self, catalog: &Catalog, present: &[DiskId]) -> Vec<Change> {
        let correction = |(disk, record): (&DiskId, &DiskRecord)| {
            let left_at = record
                .left_at
                .or(Some(self.position.generation))
                .max(self.sent.get(disk).copied())
                .filter(|_| !present.contains(disk));
            (left_at != record.left_at)
                .then(|| catalog.amend(*disk, |record| record.left_at = left_at))
        };
        catalog.disks.iter().filter_map(correction).collect()
    }

    /// Whether a record of `body` should be appended, rather than a checkpoint written. Growth
    /// leaves some of the half free, so that there is always room to remove titles.
    pub fn can_append(&self, body: &[u8], grows: bool) -> bool {
        let end = self.log_bytes + record::disk_bytes(body.len() as u64, self.geometry.sector);
        let room = self.geometry.half_bytes
            - if grows {
                self.geometry.half_bytes / 8
            } else {
                0
            };
        end <= room.min(self.checkpoint_bytes + self.checkpoint_bytes.max(SHORT_LOG_BYTES))
    }

    /// Appends a record on `disks`, and tells on which it is durable.
    pub fn append(
        &mut self,
        link: &Link,
        disks: &[DiskId],
        body: &[u8],
        stamp: u64,
    ) -> Result<Vec<DiskId>> {
        let follows = self.position.stamp;
        let bytes = Record {
            position: self.advance(disks, stamp),
            follows,
            body,
        }
        .encode(self.geometry.sector);
        let targets = disks.iter().map(|disk| {
            (
                *disk,
                self.geometry.half_start(self.copies[disk].half) + self.log_bytes,
            )
        });
        let mut round = Round::new(link, disks);
        round.write(&bytes, &targets.collect())?;
        round.flush()?;
        self.log_bytes += bytes.len() as u64;
        self.conclude(round)
    }

    /// Writes all of `catalog` on `disks`, and tells on which it is durable.
    pub fn checkpoint(
        &mut self,
        link: &Link,
        disks: &[DiskId],
        catalog: &Catalog,
        grows: bool,
        stamp: u64,
    ) -> Result<Vec<DiskId>> {
        let body = catalog::encode(&catalog.to_changes());
        let room = self.geometry.half_bytes
            - if grows {
                self.geometry.half_bytes / 4
            } else {
                0
            };
        if record::disk_bytes(body.len() as u64, self.geometry.sector) > room {
            let message = format!(
                "the catalog is full: {} titles do not fit in its {}; remove titles, or make an array of larger disks",
                catalog.titles().len(),
                Size(room)
            );
            return Err(Error::new(ErrorKind::NoSpace, message));
        }
        let checkpoint = self.advance(disks, stamp);
        let bytes = Record {
            position: checkpoint,
            follows: 0,
            body: &body,
        }
        .encode(self.geometry.sector);
        let other_half =
            |disk: &DiskId| 1 - self.copies.get(disk).copied().unwrap_or_default().half;
        let halves: BTreeMap<DiskId, u8> =
            disks.iter().map(|disk| (*disk, other_half(disk))).collect();
        let mut round = Round::new(link, disks);
        round.write(
            &bytes,
            &halves
                .iter()
                .map(|(disk, half)| (*disk, self.geometry.half_start(*half)))
                .collect(),
        )?;
        round.flush()?;
        for step in 0..label::OFFSETS.len() {
            for disk in round.working.clone() {
                let (array, member, geometry) =
                    (self.array, catalog.disks[&disk].member, self.geometry);
                let mut sector = Label {
                    array,
                    member,
                    geometry,
                    half: halves[&disk],
                    checkpoint,
                    checkpoint_bytes: bytes.len() as u64,
                }
                .encode();
                sector.resize(geometry.sector as usize, 0);
                let offset =
                    label::OFFSETS[(self.copies.entry(disk).or_default().weak_label + step) % 2];
                round.start_write(&sector, &BTreeMap::from([(disk, offset)]))?;
            }
            round.flush()?;
            for disk in round.working.iter().filter(|_| step == 0) {
                self.copies.entry(*disk).or_default().half = halves[disk];
            }
        }
        (self.log_bytes, self.checkpoint_bytes) = (bytes.len() as u64, bytes.len() as u64);
        self.conclude(round)
    }

    /// A commit must outrank any that a crash left on only the disks that are now away, so the
    /// generation keeps up with the clock. Should that have been set back, a step of two when the
    /// set of disks changes still covers the usual case.
    fn advance(&mut self, disks: &[DiskId], stamp: u64) -> Position {
        let holders = disks.iter().copied().collect();
        let step = 1 + u64::from(holders != self.position.holders);
        let now_us = std::time::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_micros() as u64;
        let generation = self.position.generation.saturating_add(step).max(now_us);
        self.copies
            .values_mut()
            .for_each(|copy| copy.current = false);
        self.sent
            .extend(disks.iter().map(|disk| (*disk, generation)));
        self.position = Position {
            generation,
            stamp,
            holders,
        };
        self.position
    }

    fn conclude(&mut self, round: Round<'_>) -> Result<Vec<DiskId>> {
        round
            .working
            .iter()
            .for_each(|disk| self.copies.entry(*disk).or_default().current = true);
        match round.failure {
            _ if !round.working.is_empty() => Ok(round.working),
            Some(error) if error.kind() == io::ErrorKind::StorageFull => Err(Error::host_full()),
            failure => {
                let cause = failure.map_or("none is online".to_owned(), |error| error.to_string());
                Err(Error::new(
                    ErrorKind::Damaged,
                    format!("no disk took the commit ({cause}); see `rose status`"),
                ))
            }
        }
    }
}

/// Steps that go to several disks together. A disk that fails one takes no further part.
struct Round<'a> {
    link: &'a Link,
    batch: Batch,
    working: Vec<DiskId>,
    failure: Option<io::Error>,
}

impl<'a> Round<'a> {
    fn new(link: &'a Link, disks: &[DiskId]) -> Self {
        Self {
            link,
            batch: link.batch(Purpose::Commit),
            working: disks.to_vec(),
            failure: None,
        }
    }

    fn start_write(&mut self, bytes: &[u8], offsets: &BTreeMap<DiskId, u64>) -> Result<()> {
        let mut buffer = self.link.buffer(bytes.len() as u64)?;
        buffer.fill_from(bytes);
        let buffer = Arc::new(buffer);
        for (disk, offset) in offsets
            .iter()
            .filter(|(disk, _)| self.working.contains(disk))
        {
            self.batch
                .start(*disk, *offset, Action::Write(buffer.clone()));
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], offsets: &BTreeMap<DiskId, u64>) -> Result<()> {
        for (index, part) in bytes.chunks(WRITE_BYTES).enumerate() {
            self.start_write(
                part,
                &offsets
                    .iter()
                    .map(|(disk, offset)| (*disk, offset + (index * WRITE_BYTES) as u64))
                    .collect(),
            )?;
            self.settle(offsets.len() * 3)?;
        }
        Ok(())
    }

    /// A flush covers only writes that have ended, so those are waited for first.
    fn flush(&mut self) -> Result<()> {
        self.settle(0)?;
        for disk in &self.working {
            self.batch.start(*disk, 0, Action::Flush);
        }
        self.settle(0)
    }

    /// Waits until at most `pending` requests are under way.
    fn settle(&mut self, pending: usize) -> Result<()> {
        while self.batch.pending() > pending {
            let done = self.batch.next()?;
            if let Err(error) = done.result {
                self.working.retain(|disk| *disk != done.disk);
                self.failure = Some(error);
            }
        }
        Ok(())
    }
}
