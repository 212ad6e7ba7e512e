//! A pipeline that reads rows, checked and repaired, and writes them where they should be.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use rose_layout::{DiskId, Group, Lane, Patch};
use rose_scheduler::PIECE_BYTES;

use super::Progress;
use crate::core::Core;
use crate::engine::{Purpose, Rows, copy_runs};
use crate::format::catalog::VolumeId;
use crate::load::writer::RowWriter;
use crate::store::catalog::Volume;
use crate::sync::Permit;
use crate::{Error, Result};

/// One read takes at most this part of the upkeep memory, and those under way twice that. Two jobs
/// can then never each hold what the other waits for.
const SHARES: u64 = 6;
const MOST_READS: usize = 32;

struct Read {
    answer: Receiver<Option<Rows>>,
    /// Keeps the places of the patch from being reused.
    volume: Arc<Volume>,
    patch: Patch,
    /// Where its one row goes. Without one, rows with wrong blocks are written back in place.
    target: Option<Lane>,
    permit: Arc<Permit>,
    bytes: u64,
}

pub struct Conveyor<'a> {
    core: &'a Core,
    purpose: Purpose,
    largest_request: u64,
    pub writer: RowWriter,
    reads: VecDeque<Read>,
    /// Volumes of which something could not be read.
    pub unreadable: HashSet<VolumeId>,
    /// Blocks written back in place.
    pub repaired: BTreeMap<DiskId, u64>,
}

impl<'a> Conveyor<'a> {
    pub fn new(core: &'a Core, purpose: Purpose) -> Result<Self> {
        let health = core.link().health();
        let disks: Vec<DiskId> = core
            .store
            .catalog()
            .disks
            .keys()
            .copied()
            .filter(|disk| health.answers(*disk))
            .collect();
        Ok(Self {
            core,
            purpose,
            largest_request: core.link().largest_request(disks.clone())?,
            writer: RowWriter::new(core.link(), purpose, disks)?,
            reads: VecDeque::new(),
            unreadable: HashSet::new(),
            repaired: BTreeMap::new(),
        })
    }

    /// Copies one row of a group to `target`, rebuilding it if its disk does not give it.
    pub fn copy(
        &mut self,
        volume: &Arc<Volume>,
        group: Group<'_>,
        row: usize,
        target: Lane,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let direct = self
            .core
            .link()
            .health()
            .answers(group.band.row_start(group.index, row).disk);
        let rows_held = if direct {
            1
        } else {
            usize::from(group.band.data) + 1
        };
        for span in self.spans(group, rows_held) {
            let target = Lane {
                offset: target.offset + span.start,
                ..target
            };
            self.read(
                volume,
                group.patch(row..row + 1, span),
                Some(target),
                rows_held,
                progress,
            )?;
        }
        Ok(())
    }

    /// Checks every row of a group, and repairs them in place.
    pub fn check(
        &mut self,
        volume: &Arc<Volume>,
        group: Group<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let width = group.band.width();
        self.spans(group, width).try_for_each(|span| {
            self.read(volume, group.patch(0..width, span), None, width, progress)
        })
    }

    /// Waits until all that was started has been read and written.
    pub fn drain(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        while !self.reads.is_empty() {
            self.forward(progress)?;
        }
        self.writer.drain()
    }

    fn spans(
        &self,
        group: Group<'_>,
        rows_held: usize,
    ) -> impl Iterator<Item = std::ops::Range<u64>> + use<> {
        let share = self.core.upkeep_memory.total_bytes / SHARES / rows_held as u64;
        let (length, end) = (
            (share.min(self.largest_request) / PIECE_BYTES).max(1) * PIECE_BYTES,
            group.band.row_bytes,
        );
        (0..end)
            .step_by(length as usize)
            .map(move |start| start..end.min(start + length))
    }

    fn read(
        &mut self,
        volume: &Arc<Volume>,
        patch: Patch,
        target: Option<Lane>,
        rows_held: usize,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let (quota, bytes) = (
            &self.core.upkeep_memory,
            patch.bytes().next_multiple_of(PIECE_BYTES) * rows_held as u64,
        );
        let held = |reads: &VecDeque<Read>| reads.iter().map(|read| read.bytes).sum::<u64>();
        while self.reads.len() >= MOST_READS || held(&self.reads) > 2 * quota.total_bytes / SHARES {
            self.forward(progress)?;
        }
        let permit = self.writer.permit(quota, bytes)?;
        let answer = self
            .core
            .link()
            .read_patch(volume.clone(), patch.clone(), self.purpose);
        self.reads.push_back(Read {
            answer,
            volume: volume.clone(),
            patch,
            target,
            permit,
            bytes,
        });
        Ok(())
    }

    /// Waits for the oldest read and starts its writes.
    fn forward(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        let Some(Read {
            answer,
            volume,
            patch,
            target,
            permit,
            ..
        }) = self.reads.pop_front()
        else {
            return Ok(());
        };
        let rows = answer.recv().map_err(|_| Error::closed())?;
        self.unreadable
            .extend(rows.is_none().then_some(volume.record.id));
        for ((buffer, wrong), row) in rows.into_iter().flatten().zip(patch.rows.clone()) {
            if let Some(target) = target {
                self.writer.write(target, buffer, &permit);
            } else if !wrong.is_empty() {
                *self.repaired.entry(patch.places[row].disk).or_default() += wrong.len() as u64;
                for run in copy_runs(&buffer, &wrong, |bytes| self.core.link().buffer(bytes)) {
                    let ((offset, copy), place) = (run?, patch.places[row]);
                    self.writer.write(
                        Lane {
                            offset: place.offset + offset,
                            ..place
                        },
                        copy,
                        &permit,
                    );
                }
                // The volume must outlast a write into its space.
                self.writer.drain()?;
            }
        }
        progress.advance(patch.bytes() * patch.rows.len() as u64)
    }
}
