//! Where the array's history stands, and which disks have all of it.
//!
//! Before a commit is acknowledged, the disks that have it also record which disks do not. That is
//! how a stale disk is later told from one that went on alone.

use std::collections::BTreeMap;
use std::time::Duration;

use rose_layout::DiskId;

use super::Catalog;
use super::records::Change;
use crate::format::record::{CommitId, DiskSet, Edition};

/// The end of a log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogEnd {
    pub commit: CommitId,
    /// The log's length, checkpoint included.
    pub bytes: u64,
}

/// The state of one disk's copy of the catalog.
#[derive(Clone, Copy, Debug, Default)]
pub struct DiskCopy {
    /// The half that its label points to.
    pub half: u8,
    /// The copy of the label to overwrite last, since it may be the only whole one.
    pub last_label: usize,
    /// Whether it has every commit, and whole labels.
    pub is_current: bool,
}

#[derive(Debug, Default)]
pub struct History {
    pub end: LogEnd,
    /// The length of the checkpoint that the log starts with.
    pub checkpoint_bytes: u64,
    /// The highest generation that any disk was seen to have, be it of a commit that was cut short.
    pub highest_seen: u64,
    /// For format 1, each disk whose catalog is about to be overwritten, with the generation of that.
    /// It stays on record as away until then, or after a crash it could pass for a fork.
    pub superseded: BTreeMap<DiskId, u64>,
    /// Whether a disk was found to lack rows, and no commit says so yet.
    pub owes_scrub: bool,
    /// The last one that this process has made, if any.
    last_edition: Option<Edition>,
    copies: BTreeMap<DiskId, DiskCopy>,
    /// The last generation that was sent to each disk, in commits that failed too.
    sent: BTreeMap<DiskId, u64>,
}

impl History {
    pub fn copy(&self, disk: DiskId) -> DiskCopy {
        self.copies.get(&disk).copied().unwrap_or_default()
    }

    pub fn copy_mut(&mut self, disk: DiskId) -> &mut DiskCopy {
        self.copies.entry(disk).or_default()
    }

    /// Whether any of these disks lacks a commit.
    pub fn is_any_behind(&self, disks: &[DiskId]) -> bool {
        disks.iter().any(|disk| !self.copy(*disk).is_current)
    }

    /// The changes that put on record that just the `present` disks take part in commits.
    pub fn absences(&self, catalog: &Catalog, present: &[DiskId]) -> Vec<Change> {
        let mut changes = Vec::new();
        for (disk, record) in &catalog.disks {
            let left_at = if let Some(generation) = self.superseded.get(disk) {
                Some(*generation)
            } else if present.contains(disk) {
                None
            } else {
                let recorded = record.left_at.unwrap_or(self.end.commit.generation);
                let sent = self.sent.get(disk).copied().unwrap_or(0);
                Some(recorded.max(sent))
            };
            if left_at != record.left_at {
                changes.push(catalog.amend(*disk, |record| record.left_at = left_at));
            }
        }
        changes
    }

    /// Notes that the last commit is durable on `holders`.
    pub fn settle(&mut self, holders: &[DiskId]) {
        self.superseded.retain(|disk, _| !holders.contains(disk));
    }

    /// `random` becomes the epoch of this process. A number is never used again, even if its commit fails.
    pub fn next_edition(&mut self, random: u64) -> Edition {
        let edition = self.last_edition.get_or_insert(Edition {
            epoch: random,
            number: 0,
        });
        edition.number += 1;
        *edition
    }

    /// Whether this process made the edition, be it in a commit that failed.
    pub fn has_made(&self, edition: Edition) -> bool {
        self.last_edition
            .is_some_and(|last| last.epoch == edition.epoch)
    }

    /// Names the commit that is about to be sent to `disks`. No copy is current until it is told so.
    ///
    /// A commit must outrank any that a crash left on only the disks that are now away, so the
    /// generation keeps up with the clock. Should that have been set back, a step of two when the
    /// set of disks changes still covers the usual case.
    pub fn begin_commit(&mut self, disks: &[DiskId], stamp: u64, unix_time: Duration) -> CommitId {
        let last = self.end.commit;
        // One without holders would make every disk that returns look as if it had gone its own way.
        if disks.is_empty() {
            return last;
        }
        let holders: DiskSet = disks.iter().copied().collect();
        let step = if holders == last.holders { 1 } else { 2 };
        let generation = last.generation.max(self.highest_seen).saturating_add(step);
        let generation = generation.max(unix_time.as_micros() as u64);
        for copy in self.copies.values_mut() {
            copy.is_current = false;
        }
        for disk in disks {
            self.sent.insert(*disk, generation);
        }
        self.end.commit = CommitId {
            generation,
            stamp,
            holders,
        };
        self.end.commit
    }
}
