//! What a job could not read, and putting that on record.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rose_layout::{DiskId, GroupSlice};
use rose_status::snapshot::EventKind;
use rose_units::VolumeOffset;

use crate::catalog::losses::{LostBytes, add_range, remove_range};
use crate::catalog::records::VolumeId;
use crate::format::label::Format;
use crate::store::{Edit, Store};

/// The content that a job could neither read nor rebuild.
#[derive(Default)]
pub(super) struct Losses {
    pub bytes: LostBytes,
    /// The disks of the groups that it lies in.
    disks: BTreeMap<VolumeId, BTreeSet<DiskId>>,
}

/// What a job has learnt about one volume.
pub(super) struct Finding {
    pub volume: VolumeId,
    /// Beyond repair.
    pub lost: Vec<Range<VolumeOffset>>,
    /// A stretch in which nothing else is lost.
    pub checked: Range<VolumeOffset>,
}

impl Losses {
    pub fn add(&mut self, volume: VolumeId, slice: &GroupSlice, lost: Vec<Range<VolumeOffset>>) {
        if lost.is_empty() {
            return;
        }
        let disks = slice.starts.iter().map(|start| start.disk);
        self.disks.entry(volume).or_default().extend(disks);
        for range in lost {
            add_range(self.bytes.entry(volume).or_default(), range);
        }
    }

    /// Whether a disk that `is_wanted` picks is in one of the volume's groups with a loss. If that
    /// disk did not answer, the loss may end when it is back.
    pub fn involve(&self, volume: VolumeId, is_wanted: impl Fn(DiskId) -> bool) -> bool {
        let mut disks = self.disks.get(&volume).into_iter().flatten();
        disks.any(|disk| !disk.is_unplaced() && is_wanted(*disk))
    }

    /// The finding of a job that has seen nothing of the volume but its losses.
    pub fn finding(&self, volume: VolumeId) -> Finding {
        Finding {
            volume,
            lost: self.bytes.get(&volume).cloned().unwrap_or_default(),
            checked: Range::default(),
        }
    }
}

/// Logs a fault for each title that a rebuild could not read whole.
pub(super) fn announce(store: &Store, lost: &LostBytes) {
    for name in store.catalog().names_of_lost(&BTreeSet::new(), &[lost]) {
        let text = format!(
            "part of {name} is beyond repair; bring back the disk that was lost, or add it again"
        );
        store.engine.log(EventKind::Fault, text);
    }
}

/// The edits that put findings on record, for whoever has the right to commit. Format 1 can only
/// list a volume as damaged, which counts against all its titles.
pub(super) fn record(store: &Store, findings: impl IntoIterator<Item = Finding>) -> Vec<Edit> {
    let catalog = store.catalog();
    let mut edits = Vec::new();
    let mut damaged = catalog.damaged.clone();
    damaged.retain(|id| catalog.volume(*id).is_some());
    for finding in findings {
        let id = finding.volume;
        let Some(volume) = catalog.volume(id) else {
            continue;
        };
        if finding.checked.end.0 >= volume.placement.payload() {
            damaged.retain(|other| *other != id);
        }
        if store.geometry.format >= Format::Two {
            let known = catalog.lost_bytes.get(&id).cloned().unwrap_or_default();
            let mut lost = known.clone();
            remove_range(&mut lost, &finding.checked);
            for range in finding.lost {
                add_range(&mut lost, range);
            }
            if lost != known {
                edits.push(Edit::SetLostBytes(id, lost));
            }
        } else if !finding.lost.is_empty() && !damaged.contains(&id) {
            let mut titles = catalog.titles();
            if titles.any(|title| title.volume == id && title.overlaps(&finding.lost)) {
                damaged.push(id);
            }
        }
    }
    if damaged != catalog.damaged {
        edits.push(Edit::SetDamaged(damaged));
    }
    edits
}
