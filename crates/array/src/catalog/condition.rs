//! How much of its redundancy the array has, worked out from the catalog and the disks' health.

use std::collections::BTreeSet;

use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::Catalog;
use super::health::Health;
use super::losses::LostBytes;
use super::records::{Duty, Layout, VolumeId};

#[derive(Clone, Debug)]
pub struct Condition {
    pub state: ArrayState,
    /// Members that do not answer and have no successor yet.
    pub out: Vec<DiskId>,
    /// Whether more of them are out than parity covers. The disks in sight may then be stale ones,
    /// and a commit to them would fork the array's history.
    pub too_many_out: bool,
    /// Whether rows wait to be moved to a successor, or to be given a disk at all.
    pub needs_rebuild: bool,
    /// Whether every member is present with all its rows, so that at worst some blocks are lost.
    pub has_every_row: bool,
    /// The titles that cannot be read whole.
    pub lost: Vec<String>,
}

impl Condition {
    /// It takes a pass over all volumes unless every member is in place.
    pub fn of(catalog: &Catalog, health: &Health) -> Self {
        let members = catalog.on_duty(Duty::Member);
        let out: Vec<DiskId> = members.filter(|disk| !health.answers(*disk)).collect();
        let uncovered = out
            .iter()
            .filter(|disk| !has_working_predecessor(catalog, health, **disk));
        let too_many_out = uncovered.count() > catalog.settings.parity.into();

        let duties = catalog.disks.values().map(|record| record.duty);
        let successors: Vec<DiskId> = duties.filter_map(Duty::successor).collect();
        let has_unplaced = !catalog.unplaced.is_empty();
        let needs_rebuild = has_unplaced || !successors.is_empty();
        let is_rebuilding =
            successors.iter().any(|disk| health.answers(*disk)) || (has_unplaced && out.is_empty());

        let mut lost_volumes = out_of_reach(catalog, health);
        let is_beyond_parity = !lost_volumes.is_empty();
        let lost_rows = take_shared_volumes(&mut lost_volumes, catalog, health);
        lost_volumes.extend(&catalog.damaged);
        let losses = [&catalog.lost_bytes, &health.unreadable, &lost_rows];
        let lost = catalog.names_of_lost(&lost_volumes, &losses);
        let has_every_row = !catalog.settings.needs_scrub && out.is_empty() && !needs_rebuild;

        let state = if is_beyond_parity || too_many_out {
            ArrayState::Failed
        } else if is_rebuilding {
            ArrayState::Rebuilding
        } else if !lost.is_empty() || !has_every_row {
            ArrayState::Degraded
        } else {
            ArrayState::Healthy
        };
        Self {
            state,
            out,
            too_many_out,
            needs_rebuild,
            has_every_row,
            lost,
        }
    }
}

/// Whether a disk that answers is leaving for this one, and so still stands in for it.
fn has_working_predecessor(catalog: &Catalog, health: &Health, successor: DiskId) -> bool {
    let mut disks = catalog.disks.iter();
    disks.any(|(disk, record)| record.duty.successor() == Some(successor) && health.answers(*disk))
}

/// The volumes of which more is on disks that do not answer than parity covers.
fn out_of_reach(catalog: &Catalog, health: &Health) -> BTreeSet<VolumeId> {
    let mut disks = catalog.disks.iter();
    let all_answer =
        disks.all(|(disk, record)| health.answers(*disk) || record.duty == Duty::Spare);
    if all_answer && catalog.unplaced.is_empty() {
        return BTreeSet::new();
    }
    let lost = catalog
        .volumes_in_use()
        .filter(|volume| health.has_lost(&volume.placement));
    lost.map(|volume| volume.id).collect()
}

/// Takes out the volumes that small titles share, and gives the rows of them that are out of reach.
/// The titles in their other rows can still be read.
fn take_shared_volumes(
    volumes: &mut BTreeSet<VolumeId>,
    catalog: &Catalog,
    health: &Health,
) -> LostBytes {
    let is_shared = |id: &VolumeId| {
        let listed = &catalog.volumes[id];
        listed.titles > 1 && listed.record.layout == Layout::Rose
    };
    let shared: Vec<VolumeId> = volumes.iter().copied().filter(is_shared).collect();
    let mut lost = LostBytes::new();
    for id in shared {
        volumes.remove(&id);
        lost.insert(
            id,
            health.lost_content(&catalog.volumes[&id].record.placement),
        );
    }
    lost
}
