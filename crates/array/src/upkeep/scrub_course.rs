//! The volumes that one run of a scrub goes through, and what it may conclude about them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rose_layout::DiskId;
use rose_units::{DiskOffset, VolumeOffset};

use super::copier::Position;
use super::losses::{Finding, Losses};
use crate::base::error::{Error, Reason, Result};
use crate::catalog::records::{Duty, ScrubPlace, VolumeId, VolumeRecord};
use crate::engine::Command;
use crate::store::{Flushed, StagedCommit, Store};

/// What a scrub goes through, and what it knew when it began.
pub(super) struct Course<'a> {
    pub store: &'a Store,
    /// In the order in which they are checked. None is held, so that the scrub keeps no space that
    /// a removal or a reload frees.
    pub volumes: Vec<Arc<VolumeRecord>>,
    /// Where it begins in the first of them.
    start: VolumeOffset,
    /// The disk bytes of all volumes, with those that earlier runs have checked.
    pub all_bytes: u64,
    /// The disks with rows that answered.
    disks: Vec<DiskId>,
    pub had_failed: bool,
    /// Whether a disk was known to lack rows.
    was_needed: bool,
    /// With those of the runs that it goes on from.
    pub repaired_blocks: u64,
}

impl<'a> Course<'a> {
    /// From the place that the catalog has, or else from the start.
    pub fn new(store: &'a Store, staged: &StagedCommit, had_failed: bool) -> Self {
        let catalog = store.catalog();
        let mut volumes = store.space.volumes_on(|_| true);
        let all_bytes = disk_bytes(&volumes);
        // On an array that has failed it saves nothing, and is there to name all that is lost.
        let place = catalog.scrub_place.filter(|_| !had_failed);
        let mut start = VolumeOffset::ZERO;
        if let Some(place) = place {
            volumes.retain(|volume| {
                (lowest_offset(volume), volume.id) >= (place.disk_offset, place.volume)
            });
            if volumes
                .first()
                .is_some_and(|first| first.id == place.volume)
            {
                start = place.done;
            }
        }
        let mut disks: Vec<DiskId> = catalog.disks.keys().copied().collect();
        disks.retain(|disk| {
            staged.was_present(*disk) && catalog.duty_of(*disk) != Some(Duty::Spare)
        });
        Self {
            store,
            volumes,
            start,
            all_bytes,
            disks,
            had_failed,
            was_needed: catalog.settings.needs_scrub,
            repaired_blocks: place.map_or(0, |place| place.repaired_blocks),
        }
    }

    /// Where it begins in the volume with this index.
    pub fn start_in(&self, index: usize) -> VolumeOffset {
        if index == 0 {
            self.start
        } else {
            VolumeOffset::ZERO
        }
    }

    /// The disk bytes that this run checks.
    pub fn bytes_left(&self) -> u64 {
        let groups = self
            .volumes
            .first()
            .into_iter()
            .flat_map(|first| first.placement.groups());
        let skipped = groups.take_while(|group| group.start < self.start);
        let skipped_bytes: u64 = skipped
            .map(|group| group.band.row_bytes * group.band.width() as u64)
            .sum();
        disk_bytes(&self.volumes) - skipped_bytes
    }

    pub fn place_at(&self, position: Position) -> Option<ScrubPlace> {
        let mut volumes = self.volumes.iter();
        let volume = volumes.find(|volume| volume.id == position.volume)?;
        Some(ScrubPlace {
            disk_offset: lowest_offset(volume),
            volume: volume.id,
            done: position.group_start,
            repaired_blocks: self.repaired_blocks,
        })
    }

    /// Fails if a disk has dropped out since the run began, unless it no longer has rows.
    pub fn check_disks(&self, is_steady: impl Fn(DiskId) -> bool) -> Result<()> {
        let has_rows = |disk: DiskId| {
            let duty = self.store.catalog().duty_of(disk);
            duty.is_some_and(|duty| duty != Duty::Spare)
        };
        let mut disks = self.disks.iter().copied();
        let Some(disk) = disks.find(|disk| !is_steady(*disk) && has_rows(*disk)) else {
            return Ok(());
        };
        let path = self.store.paths.of(disk);
        let message =
            format!("{path:?} dropped out during the scrub, so not all of it was checked");
        Err(Error::because(Reason::DiskFailed, message).about_path(&path))
    }

    /// Whether a disk lacks rows that this run does not put back: it is out, or was found to lack
    /// them only after the run began.
    pub fn misses_rows(&self, flushed: &Flushed<'_>) -> bool {
        let catalog = self.store.catalog();
        let mut members = catalog.on_duty(Duty::Member);
        catalog.settings.needs_scrub
            && (!self.was_needed || members.any(|disk| !flushed.is_steady(disk)))
    }

    /// Takes over the counts of the repairs that are durable now.
    pub fn count_repairs(&mut self, flushed: &Flushed<'_>, repaired: &mut BTreeMap<DiskId, u64>) {
        for (disk, blocks) in std::mem::take(repaired) {
            if flushed.is_steady(disk) {
                self.store
                    .engine
                    .send(Command::CountRepairs { disk, blocks });
                self.repaired_blocks = self.repaired_blocks.saturating_add(blocks);
            }
        }
    }

    /// What is certain of the volumes that it has been through, up to `position` or else to the end.
    pub fn findings(
        &self,
        flushed: &Flushed<'_>,
        losses: &Losses,
        position: Option<Position>,
    ) -> Vec<Finding> {
        let catalog = self.store.catalog();
        let mut findings = Vec::new();
        for (index, volume) in self.volumes.iter().enumerate() {
            let id = volume.id;
            let within = position.filter(|position| position.volume == id);
            let matters = losses.bytes.contains_key(&id)
                || catalog.lost_bytes.contains_key(&id)
                || catalog.damaged.contains(&id);
            let may_do_better = |disk| flushed.has_returned(disk) || !flushed.is_steady(disk);
            if matters && !losses.involve(id, may_do_better) {
                let mut finding = losses.finding(id);
                // A rebuild that has moved it meanwhile may know of a later loss.
                if catalog.volume(id) == Some(volume) {
                    let whole = VolumeOffset(volume.placement.payload());
                    let end = within.map_or(whole, |position| position.group_start);
                    finding.checked = self.start_in(index)..end;
                }
                findings.push(finding);
            }
            if within.is_some() {
                break;
            }
        }
        findings
    }

    /// The volumes that it has read from start to end, once it has ended.
    pub fn found_whole(&self, losses: &Losses) -> BTreeSet<VolumeId> {
        let begun_earlier = usize::from(self.start > VolumeOffset::ZERO);
        let ids = self
            .volumes
            .iter()
            .skip(begun_earlier)
            .map(|volume| volume.id);
        ids.filter(|id| !losses.bytes.contains_key(id)).collect()
    }
}

fn disk_bytes(volumes: &[Arc<VolumeRecord>]) -> u64 {
    let each = volumes.iter().map(|volume| volume.disk_bytes(|_| true));
    each.sum()
}

/// The volumes are checked in the order of this, and then of their ids.
fn lowest_offset(volume: &VolumeRecord) -> DiskOffset {
    let starts = volume.placement.extents().map(|extent| extent.range.start);
    starts.min().unwrap_or(DiskOffset::ZERO)
}
