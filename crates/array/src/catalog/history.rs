//! Where the array's history stands, and which disks have all of it.
//!
//! Before a commit is acknowledged, the disks that have it also record which disks do not. That is
//! how a stale disk is later told from one that went on alone.

use std::collections::BTreeMap;
use std::time::Duration;

use rose_layout::DiskId;

use super::Catalog;
use super::records::{Change, DiskRecord};
use crate::format::record::{CommitId, DiskSet};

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
    /// The copy of the label to overwrite first, since the other may be the only whole one.
    pub first_label: usize,
    /// Whether it has every commit, and two whole labels.
    pub is_current: bool,
}

#[derive(Debug, Default)]
pub struct History {
    pub end: LogEnd,
    /// The length of the checkpoint that the log starts with.
    pub checkpoint_bytes: u64,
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
            let left_at = if present.contains(disk) {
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

    /// Names the commit that is about to be sent to `disks`. No copy is current until it is told so.
    ///
    /// A commit must outrank any that a crash left on only the disks that are now away, so the
    /// generation keeps up with the clock. Should that have been set back, a step of two when the
    /// set of disks changes still covers the usual case.
    pub fn begin_commit(&mut self, disks: &[DiskId], stamp: u64, unix_time: Duration) -> CommitId {
        let last = self.end.commit;
        let holders: DiskSet = disks.iter().copied().collect();
        let step = if holders == last.holders { 1 } else { 2 };
        let generation = last.generation.saturating_add(step);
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

/// Whether the disk of `record`, whose last commit is `own`, was written to apart from the disks of
/// `newest` after it had left them.
pub fn has_diverged(record: &DiskRecord, own: &CommitId, newest: &CommitId) -> bool {
    let went_on = record
        .left_at
        .is_some_and(|left_at| own.generation > left_at);
    went_on && own.holders.is_disjoint(&newest.holders)
}
