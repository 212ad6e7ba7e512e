//! Dynamic loading through the spare disk.
//!
//! For each member in turn, its surviving rows and its share of the new titles are written to the
//! spare in sequence, and one commit swaps their roles. The array is whole after every commit, and
//! only the last makes the new titles exist, so stopping at any point rolls the reload back.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use rose_layout::{DiskId, Size};
use serde::{Deserialize, Serialize};

use super::conveyor::Conveyor;
use super::moves::{self, Move};
use super::{Progress, Watcher};
use crate::compose::Programme;
use crate::core::Core;
use crate::engine::{Health, Purpose};
use crate::format::catalog::{Broadcast, Change, Duty, Layout, VolumeId, VolumeRecord};
use crate::load::blueprint::{Blueprint, Source};
use crate::load::name_taken;
use crate::load::placer::Draft;
use crate::snapshot::{ArrayState, EventKind, JobKind};
use crate::store::catalog::Volume;
use crate::store::space::Space;
use crate::title::name_key;
use crate::{Error, ErrorKind, NewTitle, Result};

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

/// A new volume on its way.
struct Arrival {
    blueprint: Blueprint,
    draft: Draft,
}

/// One member and the disk that takes over from it.
#[derive(Clone, Copy)]
struct Step {
    member: DiskId,
    spare: DiskId,
}

struct Run<'a> {
    core: &'a Core,
    health: Arc<Health>,
    steps: Vec<Step>,
    arrivals: Vec<Arrival>,
    /// The titles still to be retired, by name and version.
    retiring: Vec<(String, u64)>,
    /// The volumes that no other title uses.
    doomed: HashSet<VolumeId>,
    /// Whether there is room to keep those until the end.
    keeps_doomed: bool,
}

pub fn run(core: &Core, reload: &Reload, watcher: Watcher<'_>) -> Result<()> {
    let _turn = core.turns.take(JobKind::Reload)?;
    let (mut run, total_bytes) = Run::plan(core, reload)?;
    core.store.begin().note_absences()?;
    let mut progress = Progress::begin(core, JobKind::Reload, String::new(), total_bytes, watcher);
    let matrix = run
        .arrivals
        .first()
        .filter(|_| reload.programme.is_some())
        .map(|arrival| arrival.draft.volume.id);
    let outcome = (0..run.steps.len()).try_for_each(|index| run.step(index, &mut progress));
    let text = outcome.as_ref().map_or_else(
        |error| format!("reload rolled back: {error}"),
        |()| "reload ended".to_owned(),
    );
    core.link().board().post(
        if outcome.is_ok() {
            EventKind::Info
        } else {
            EventKind::Fault
        },
        text,
    );
    outcome.and_then(|()| matrix.map_or(Ok(()), |kept| take_off_air(core, kept)))
}

fn bytes_on(volume: &Volume, disk: DiskId) -> u64 {
    volume
        .placement()
        .extents()
        .filter(|extent| extent.0 == disk)
        .map(|(_, extent)| extent.end - extent.start)
        .sum()
}

impl<'a> Run<'a> {
    /// Checks everything and places the new titles, changing nothing. Gives the bytes to write too.
    fn plan(core: &'a Core, reload: &Reload) -> Result<(Self, u64)> {
        let (health, state) = (core.link().health(), core.store.condition().state);
        if state != ArrayState::Healthy {
            return Err(Error::new(
                ErrorKind::Damaged,
                format!("the array is {state}, and a reload needs every member; see `rose status`"),
            ));
        }
        let catalog = core.store.catalog().clone();
        let by_size = |duty: Duty| {
            let mut disks: Vec<DiskId> = catalog
                .on_duty(duty)
                .filter(|disk| health.answers(*disk))
                .collect();
            disks.sort_by_key(|disk| std::cmp::Reverse(catalog.disks[disk].bytes));
            disks
        };
        let no_spare = || {
            Error::new(
                ErrorKind::NotFound,
                "a reload needs a spare disk and the array has none; add one with `rose spare`",
            )
        };
        let (members, spare) = (
            by_size(Duty::Member),
            *by_size(Duty::Spare).first().ok_or_else(no_spare)?,
        );
        // Largest first, so that each member after the first moves to a disk that is no smaller.
        let steps: Vec<Step> = members
            .iter()
            .zip(std::iter::once(&spare).chain(&members))
            .map(|(&member, &spare)| Step { member, spare })
            .collect();

        let retired = reload.retire.iter().map(|name| {
            catalog
                .title(name)
                .map(|title| (title.name.clone(), title.version))
                .ok_or_else(|| Error::no_title(name))
        });
        let retiring: BTreeMap<String, u64> = retired.collect::<Result<_>>()?;
        let (going, staying): (Vec<_>, Vec<_>) = catalog
            .titles()
            .partition(|title| retiring.contains_key(&title.name));
        let kept: HashSet<VolumeId> = staying.iter().map(|title| title.volume).collect();
        let doomed: HashSet<VolumeId> = going
            .iter()
            .map(|title| title.volume)
            .filter(|volume| !kept.contains(volume))
            .collect();
        let load_of = |disk: DiskId, of_doomed: bool| -> u64 {
            catalog
                .volumes()
                .filter(|volume| doomed.contains(&volume.record.id) == of_doomed)
                .map(|volume| bytes_on(volume, disk))
                .sum()
        };

        // The disks as they will be, to place the new titles on.
        let (future, mut total_bytes) = (Space::new(core.store.geometry.sector), 0);
        for step in &steps {
            let (area, surviving) = (
                core.store.rows_area(&catalog.disks[&step.spare]),
                load_of(step.member, false),
            );
            let taken = area.start..area.start + surviving;
            if !future.add_disk(step.spare, area.clone(), Vec::from([taken])) {
                let (path, room) = (core.path_of(step.spare), Size(area.end - area.start));
                return Err(Error::new(
                    ErrorKind::NoSpace,
                    format!(
                        "the spare {path:?} is too small: it has room for {room} of the {} to move; add a larger one",
                        Size(surviving)
                    ),
                ));
            }
            total_bytes += area.end - area.start;
        }
        let mut names: HashSet<String> =
            staying.iter().map(|title| name_key(&title.name)).collect();
        let mut arrivals = Vec::new();
        let singles = reload
            .add
            .iter()
            .map(|file| Source::new(file).map(Blueprint::single));
        for blueprint in reload
            .programme
            .iter()
            .map(Programme::blueprint)
            .chain(singles)
        {
            let blueprint = blueprint?;
            if let Some(name) = blueprint.names().find(|name| !names.insert(name_key(name))) {
                return Err(name_taken(name));
            }
            let full = || {
                let name = &blueprint.parts[0].source.title.name;
                Error::new(
                    ErrorKind::NoSpace,
                    format!(
                        "there is no space for {name:?}, even after the reload; retire more titles, or use a larger spare"
                    ),
                )
            };
            let disks = steps.iter().map(|step| step.spare).collect();
            let mut draft = blueprint
                .place(&future, catalog.settings.parity, disks, names.len())
                .ok_or_else(full)?;
            // The real space is taken disk by disk, as each becomes free.
            std::mem::replace(&mut draft.lease, core.store.space.lease(Vec::new())).keep();
            arrivals.push(Arrival { blueprint, draft });
        }
        let keeps_doomed = steps
            .iter()
            .all(|step| load_of(step.member, true) <= future.free_bytes(step.spare));
        for step in &steps {
            total_bytes -= future.free_bytes(step.spare)
                - if keeps_doomed {
                    load_of(step.member, true)
                } else {
                    0
                };
        }
        Ok((
            Self {
                core,
                health,
                steps,
                arrivals,
                retiring: retiring.into_iter().collect(),
                doomed,
                keeps_doomed,
            },
            total_bytes,
        ))
    }

    fn step(&mut self, index: usize, progress: &mut Progress<'_>) -> Result<()> {
        let (core, Step { member, spare }) = (self.core, self.steps[index]);
        while !moves::await_vacancy(core, spare, core.store.revision(), progress)? {}
        progress.describe(format!(
            "{} to {}, {} of {}",
            core.path_of(member).display(),
            core.path_of(spare).display(),
            index + 1,
            self.steps.len()
        ));

        // What will soon be gone comes last on the disk, so that it leaves no hole.
        let is_passing = |volume: &Arc<Volume>| {
            self.doomed.contains(&volume.record.id)
                || core.store.catalog().volume(volume.record.id).is_none()
        };
        let (passing, surviving): (Vec<_>, Vec<_>) = moves::volumes_on(core, |disk| disk == member)
            .into_iter()
            .partition(is_passing);
        let plan = |volume: Arc<Volume>| {
            let fits = bytes_on(&volume, member) <= core.store.space.free_bytes(spare);
            Move::plan(core, volume, |disk, _, _| {
                (fits && disk == member).then_some(spare)
            })
        };
        let surviving: Vec<Move> = surviving.into_iter().filter_map(plan).collect();
        self.take_space_for_arrivals(spare)?;
        let wanted = |volume: &Arc<Volume>| {
            self.keeps_doomed || !self.doomed.contains(&volume.record.id) || index > 0
        };
        let (mut passing, others): (Vec<_>, Vec<_>) = passing
            .into_iter()
            .filter(wanted)
            .partition(|volume| core.store.catalog().volume(volume.record.id).is_some());
        passing.extend(others);
        let passing: Vec<Move> = passing.into_iter().filter_map(plan).collect();

        let mut conveyor = Conveyor::new(core, Purpose::Loading)?;
        for step in &surviving {
            self.check_disks()?;
            step.copy(&mut conveyor, progress)?;
        }
        conveyor.drain(progress)?;
        for Arrival { blueprint, draft } in &self.arrivals {
            self.check_disks()?;
            blueprint.write(
                core,
                draft,
                Some(spare),
                &mut conveyor.writer,
                &mut |bytes| progress.advance(bytes),
            )?;
        }
        passing
            .iter()
            .try_for_each(|step| step.copy(&mut conveyor, progress))?;
        conveyor.drain(progress)?;
        conveyor.writer.flush()?;
        if !conveyor.unreadable.is_empty() {
            return Err(Error::new(
                ErrorKind::Damaged,
                "some titles cannot be read whole; `rose scrub` names them, and they must be removed first",
            ));
        }
        self.swap(index, surviving.into_iter().chain(passing).collect())
    }

    fn take_space_for_arrivals(&mut self, spare: DiskId) -> Result<()> {
        for Arrival { draft, .. } in &mut self.arrivals {
            for band in &mut draft.volume.placement.bands {
                let Some((index, (_, extent))) = band
                    .extents()
                    .enumerate()
                    .find(|(_, extent)| extent.0 == spare)
                else {
                    continue;
                };
                let taken = self.core.store.space.take(spare, extent.end - extent.start);
                let (offset, lease) = taken.ok_or_else(|| {
                    Error::new(
                        ErrorKind::NoSpace,
                        "the spare has less room than was planned; run the reload again",
                    )
                })?;
                band.lanes[index].offset = offset;
                draft.lease.absorb(lease);
            }
        }
        Ok(())
    }

    fn check_disks(&self) -> Result<()> {
        let health = self.core.link().health();
        match self
            .steps
            .iter()
            .flat_map(|step| [step.member, step.spare])
            .find(|disk| !health.steady_since(&self.health, *disk))
        {
            Some(disk) => {
                let path = self.core.path_of(disk);
                Err(Error::new(
                    ErrorKind::Damaged,
                    format!(
                        "{path:?} failed during the reload, so no title was added; run it again once the array is healthy"
                    ),
                ))
            }
            None => Ok(()),
        }
    }

    /// The one commit of a step. The last also retires the old titles and adds the new.
    fn swap(&mut self, index: usize, moved: Vec<Move>) -> Result<()> {
        let (core, Step { member, spare }, last) =
            (self.core, self.steps[index], index + 1 == self.steps.len());
        let mut transaction = core.store.begin();
        self.check_disks()?;
        let catalog = core.store.catalog();
        let mut changes = vec![
            catalog.amend(member, |record| record.duty = Duty::Spare),
            catalog.amend(spare, |record| record.duty = Duty::Member),
        ];
        if last || !self.keeps_doomed {
            let still_there = |(name, version): &(String, u64)| {
                catalog
                    .title(name)
                    .is_some_and(|title| title.version == *version)
            };
            changes.extend(
                self.retiring
                    .drain(..)
                    .filter(still_there)
                    .map(|(name, _)| Change::Retire(name)),
            );
        }
        drop(catalog);
        changes.extend(
            self.arrivals
                .iter()
                .filter(|_| last)
                .flat_map(|arrival| arrival.draft.changes()),
        );
        let outcome = moves::commit(core, &mut transaction, moved, changes);
        if last && transaction.took_effect() {
            self.arrivals
                .drain(..)
                .for_each(|arrival| arrival.draft.lease.keep());
        }
        outcome?;
        core.link().board().post(
            EventKind::Info,
            format!("{} is the spare now", core.path_of(member).display()),
        );
        Ok(())
    }
}

/// Stops the sweeps of all matrices but `kept`. Their titles stay, to be served on demand.
fn take_off_air(core: &Core, kept: VolumeId) -> Result<()> {
    let mut transaction = core.store.begin();
    let silence = |volume: &Arc<Volume>| match &volume.record.layout {
        Layout::Matrix(broadcast) if broadcast.on_air && volume.record.id != kept => {
            let layout = Layout::Matrix(Arc::new(Broadcast {
                on_air: false,
                ..(**broadcast).clone()
            }));
            Some(Change::Volume(Arc::new(VolumeRecord {
                layout,
                ..(*volume.record).clone()
            })))
        }
        _ => None,
    };
    let changes: Vec<Change> = core.store.catalog().volumes().filter_map(silence).collect();
    if changes.is_empty() {
        Ok(())
    } else {
        transaction.commit(changes)
    }
}
