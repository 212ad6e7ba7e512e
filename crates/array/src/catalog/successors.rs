//! The disks that take over from leaving members, and keeping their space for that.

use std::collections::BTreeMap;

use rose_layout::DiskId;

use super::Catalog;
use super::records::Duty;

/// Each leaving member with the disk that its rows go to.
pub type Successors = BTreeMap<DiskId, DiskId>;

impl Catalog {
    /// The rows of a leaving member may end up on its successor's successor.
    pub fn last_successors(&self) -> Successors {
        let successor_of = |disk: &DiskId| self.duty_of(*disk)?.successor();
        let mut last_successors = BTreeMap::new();
        for disk in self.disks.keys() {
            let chain = std::iter::successors(successor_of(disk), successor_of);
            // A damaged catalog could make the chain a circle.
            if let Some(last) = chain.take(self.disks.len()).last() {
                last_successors.insert(*disk, last);
            }
        }
        last_successors
    }

    /// The disks that new titles may use, among those that `works` picks.
    ///
    /// A successor is not one of them, since its space is promised to the rebuild. If that leaves
    /// too few for the parity, the member that it replaces stands in for it. Neither holds once that
    /// member `is_empty`, for then it is about to be dismissed.
    pub fn disks_for_new_rows(
        &self,
        works: impl Fn(DiskId) -> bool,
        is_empty: impl Fn(DiskId) -> bool,
    ) -> Vec<DiskId> {
        let mut successors = self.last_successors();
        successors.retain(|member, _| !is_empty(*member));
        let mut disks: Vec<DiskId> = self.on_duty(Duty::Member).collect();
        disks.retain(|disk| works(*disk) && !successors.values().any(|other| other == disk));
        let mut stood_in_for: Vec<DiskId> = Vec::new();
        for (member, successor) in successors {
            let are_too_few = disks.len() <= self.settings.parity.into();
            if are_too_few && works(member) && !stood_in_for.contains(&successor) {
                disks.push(member);
                stood_in_for.push(successor);
            }
        }
        disks
    }
}
