//! Checking a reload and placing its new titles, before anything is changed.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use rose_layout::{DiskId, Placement};
use rose_units::{ByteRange, Size};
use serde::{Deserialize, Serialize};

use super::catalog_room;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::title::{NewTitle, name_key};
use crate::catalog::Catalog;
use crate::catalog::free_space::FreeSpace;
use crate::catalog::placer::Placer;
use crate::catalog::records::{Change, Duty, VolumeId, VolumeRecord};
use crate::store::{Draft, Store};
use crate::write::{Programme, SourceFile, VolumePlan, plan_matrix};

/// What a reload changes. With nothing to add or retire it only compacts the free space.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Reload {
    /// Each new title with the regular file that holds it, which is read once for each member.
    pub add: Vec<(NewTitle, PathBuf)>,
    /// Titles to remove. A new title may take one of these names.
    pub retire: Vec<String>,
    /// A matrix that goes on the air in place of any other.
    #[doc(hidden)]
    pub programme: Option<Programme>,
}

/// One member, and the disk that is the spare when its turn comes.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub member: DiskId,
    pub spare: DiskId,
}

/// A volume that the reload adds. Its space is taken disk by disk, as each becomes the spare.
pub(super) struct NewVolume {
    pub plan: VolumePlan,
    pub draft: Draft,
}

pub(super) struct ReloadPlan {
    pub steps: Vec<Step>,
    pub new_volumes: Vec<NewVolume>,
    /// The version of each title that is still to be retired, by its name.
    pub retiring: BTreeMap<String, u64>,
    /// The volumes that no other title uses.
    pub outgoing: BTreeSet<VolumeId>,
    /// Whether there is room to keep those until the end.
    pub keeps_outgoing: bool,
    /// How much will be written.
    pub total_bytes: u64,
}

impl ReloadPlan {
    /// It counts on the trash being emptied.
    pub fn new(store: &Store, reload: &Reload) -> Result<Self> {
        let mut catalog = store.catalog().clone();
        catalog.empty_trash();
        let mut retiring: BTreeMap<String, u64> = BTreeMap::new();
        let steps = steps(store, &catalog)?;
        for name in &reload.retire {
            let title = catalog.existing_title(name)?;
            retiring.insert(title.name.clone(), title.version);
        }
        let mut outgoing: BTreeSet<VolumeId> = catalog.volumes().map(|volume| volume.id).collect();
        let mut names: HashSet<String> = HashSet::new();
        for title in catalog
            .titles()
            .filter(|title| !retiring.contains_key(&title.name))
        {
            outgoing.remove(&title.volume);
            names.insert(name_key(&title.name));
        }
        let mut plan = Self {
            steps,
            new_volumes: Vec::new(),
            retiring,
            outgoing,
            keeps_outgoing: false,
            total_bytes: 0,
        };
        let mut free = plan.space_beside_staying_rows(store, &catalog)?;
        for volume in volume_plans(store, reload)? {
            if let Some(name) = volume.names().find(|name| !names.insert(name_key(name))) {
                return Err(Error::name_taken(name));
            }
            plan.place(store, &catalog, &mut free, volume, names.len())?;
        }
        plan.check_catalog_room(store, &catalog)?;
        plan.keeps_outgoing = plan
            .steps
            .iter()
            .all(|step| plan.outgoing_bytes(&catalog, step.member) <= free.free_bytes(step.spare));
        for step in plan.steps.clone() {
            let room = store.room_for_rows(&catalog.disks[&step.spare]);
            plan.total_bytes += room - free.free_bytes(step.spare);
            if plan.keeps_outgoing {
                plan.total_bytes += plan.outgoing_bytes(&catalog, step.member);
            }
        }
        Ok(plan)
    }

    /// The new titles are recorded last, when the retired ones may be gone for good.
    fn check_catalog_room(&self, store: &Store, catalog: &Catalog) -> Result<()> {
        if self.new_volumes.is_empty() {
            return Ok(());
        }
        let mut changes = catalog.to_changes();
        changes.retain(|change| match change {
            Change::Title(title) => !self.retiring.contains_key(&title.name),
            Change::Volume(volume) => !self.outgoing.contains(&volume.id),
            _ => true,
        });
        for NewVolume { draft, .. } in &self.new_volumes {
            changes.push(Change::Volume(Arc::new(draft.volume().clone())));
            changes.extend(draft.titles.iter().cloned().map(Change::Title));
        }
        let needed = catalog_room::checkpoint_bytes(store, &changes);
        let capacity = catalog_room::capacity_bytes(store);
        if needed <= capacity {
            return Ok(());
        }
        let message = format!(
            "the catalog is full: it would take {} of its {} after the reload; add fewer titles, or retire more",
            Size(needed),
            Size(capacity)
        );
        Err(Error::because(Reason::CatalogFull, message))
    }

    fn outgoing_bytes(&self, catalog: &Catalog, member: DiskId) -> u64 {
        let volumes = self.outgoing.iter().filter_map(|id| catalog.volume(*id));
        volumes
            .map(|volume| volume.disk_bytes(|disk| disk == member))
            .sum()
    }

    /// The free space as it will be when only the titles that stay have been moved.
    fn space_beside_staying_rows(&self, store: &Store, catalog: &Catalog) -> Result<FreeSpace> {
        let mut free = FreeSpace::default();
        for step in &self.steps {
            let staying = catalog
                .volumes()
                .filter(|volume| !self.outgoing.contains(&volume.id));
            let bytes: u64 = staying
                .map(|volume| volume.disk_bytes(|disk| disk == step.member))
                .sum();
            let area = store.rows_area(&catalog.disks[&step.spare]);
            let taken = area.start..area.start + bytes;
            if !free.add_disk(step.spare, area.clone(), Vec::from([taken])) {
                let path = store.paths.of(step.spare);
                let message = format!(
                    "the spare {path:?} is too small: it has room for {} of the {} to move; add a larger one",
                    Size(area.bytes()),
                    Size(bytes)
                );
                return Err(Error::new(ErrorKind::NoSpace, message).about_path(&path));
            }
        }
        Ok(free)
    }

    /// `number` is as for [`Placer::new`].
    fn place(
        &mut self,
        store: &Store,
        catalog: &Catalog,
        free: &mut FreeSpace,
        plan: VolumePlan,
        number: usize,
    ) -> Result<()> {
        let disks = self.steps.iter().map(|step| step.spare).collect();
        let parity = catalog.settings.parity;
        let placer = Placer::new(
            disks,
            number,
            parity,
            store.geometry.sector,
            plan.rows.clone(),
        );
        let mut placement = Placement::default();
        if !placer.extend(free, &mut placement, plan.bytes) {
            let name = plan.first_name();
            let message = format!(
                "there is no space for {name:?}, even after the reload; retire more titles, or use a larger spare"
            );
            return Err(Error::because(Reason::ArrayFull, message).about_title(name));
        }
        let volume = VolumeRecord {
            id: VolumeId(store.host.random_id()),
            salt: 0,
            layout: plan.layout.clone(),
            placement,
        };
        let titles = plan.records(store, volume.id);
        let mut draft = Draft::planned(&store.space, volume);
        draft.titles = titles;
        self.new_volumes.push(NewVolume { plan, draft });
        Ok(())
    }
}

/// The largest member goes first, so that each later one moves to a disk that is no smaller.
fn steps(store: &Store, catalog: &Catalog) -> Result<Vec<Step>> {
    let largest_first = |duty: Duty| {
        let mut disks = catalog.working(duty, &store.engine.health());
        disks.sort_by_key(|disk| Reverse(catalog.disks[disk].bytes));
        disks
    };
    let Some(mut spare) = largest_first(Duty::Spare).first().copied() else {
        let message = "a reload needs a spare disk and the array has none";
        return Err(Error::because(Reason::NoSpare, message));
    };
    let mut steps = Vec::new();
    for member in largest_first(Duty::Member) {
        steps.push(Step { member, spare });
        spare = member;
    }
    Ok(steps)
}

/// The programme comes first, if there is one.
fn volume_plans(store: &Store, reload: &Reload) -> Result<Vec<VolumePlan>> {
    let mut plans = Vec::new();
    if let Some(programme) = &reload.programme {
        plans.push(plan_matrix(&*store.host, programme)?);
    }
    for file in &reload.add {
        plans.push(VolumePlan::single(SourceFile::new(&*store.host, file)?));
    }
    Ok(plans)
}
