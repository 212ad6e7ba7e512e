//! How much of its redundancy the array has, worked out from the catalog and the disks' health.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use rose_layout::{DiskId, Placement};

use super::Store;
use crate::engine::Health;
use crate::format::catalog::{Duty, VolumeId};
use crate::snapshot::ArrayState;
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Condition {
    pub state: ArrayState,
    /// Members that do not answer and have no successor yet.
    pub out: Vec<DiskId>,
    /// Whether more of them are out than parity covers. The disks in sight may then be stale ones,
    /// and a commit to them would fork the array's history.
    pub is_remnant: bool,
    /// Whether rows wait to be moved to a successor, or to be given a disk at all.
    pub has_work: bool,
    /// The titles that cannot be read whole.
    pub lost: Vec<String>,
}

/// The condition may take a pass over all volumes, so it is kept until something changes.
#[derive(Debug, Default)]
pub struct Cache(Mutex<Option<(u64, Arc<Condition>)>>);

impl Cache {
    pub fn invalidate(&self) {
        *self.0.locked() = None;
    }
}

/// Whether more rows of some group are out of reach than its parity covers.
pub fn is_lost(placement: &Placement, health: &Health) -> bool {
    let is_out = |disk| !health.answers(disk);
    placement.bands.iter().any(|band| {
        band.lanes.iter().any(|lane| is_out(lane.disk))
            && band.most_lost(is_out) > band.parity.into()
    })
}

impl Store {
    /// Refuses to change an array of which too little is in sight.
    pub fn check_not_remnant(&self) -> Result<()> {
        if !self.condition().is_remnant {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Damaged,
            "the array has failed, so it is left as it is; bring back or replace the disks that `rose status` names",
        ))
    }

    pub fn condition(&self) -> Arc<Condition> {
        let (health, catalog) = (self.link.health(), self.catalog());
        let mut cache = self.condition.0.locked();
        if let Some((_, condition)) = cache
            .as_ref()
            .filter(|(version, _)| *version == health.version)
        {
            return condition.clone();
        }
        let (unplaced, mut rotten) = (!catalog.unplaced.is_empty(), false);
        // With every disk in place nothing can be out of reach, so commits stay cheap.
        let all_in = !unplaced
            && catalog
                .disks
                .iter()
                .all(|(disk, record)| health.answers(*disk) || record.duty == Duty::Spare);
        let exposed = catalog.volumes().take(if all_in { 0 } else { usize::MAX });
        let mut lost: HashSet<VolumeId> = exposed
            .filter(|volume| is_lost(volume.placement(), &health))
            .map(|volume| volume.record.id)
            .collect();
        let beyond_parity = !lost.is_empty();
        for id in health
            .unreadable
            .iter()
            .chain(&catalog.rotten)
            .filter(|id| catalog.volume(**id).is_some())
        {
            rotten = true;
            lost.insert(*id);
        }
        let out: Vec<DiskId> = catalog
            .on_duty(Duty::Member)
            .filter(|disk| !health.answers(*disk))
            .collect();
        let successors = Vec::from_iter(catalog.disks.values().filter_map(
            |record| match record.duty {
                Duty::Leaving { successor, .. } => Some(successor),
                _ => None,
            },
        ));
        let is_stood_in_for = |heir: &&DiskId| {
            let mut working = catalog
                .disks
                .iter()
                .filter(|(disk, _)| health.answers(**disk));
            working.any(|(_, record)| matches!(record.duty, Duty::Leaving { successor, .. } if successor == **heir))
        };
        let is_remnant = out.iter().filter(|disk| !is_stood_in_for(disk)).count()
            > catalog.settings.parity.into();
        let state = if beyond_parity || is_remnant {
            ArrayState::Failed
        } else if successors.iter().any(|disk| health.answers(*disk))
            || (unplaced && out.is_empty())
        {
            ArrayState::Rebuilding
        } else if rotten
            || catalog.settings.needs_scrub
            || !out.is_empty()
            || !successors.is_empty()
        {
            ArrayState::Degraded
        } else {
            ArrayState::Healthy
        };
        let names = catalog
            .titles()
            .take(if lost.is_empty() { 0 } else { usize::MAX })
            .filter(|title| lost.contains(&title.volume));
        let condition = Arc::new(Condition {
            state,
            is_remnant,
            out,
            has_work: unplaced || !successors.is_empty(),
            lost: names.map(|title| title.name.clone()).collect(),
        });
        *cache = Some((health.version, condition.clone()));
        condition
    }
}
