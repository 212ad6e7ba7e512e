//! Dynamic loading through the spare disk.
//!
//! For each member in turn, its rows and its share of the new titles are written to the spare in
//! sequence, and one commit swaps their roles. The array is whole after every commit, and only the
//! last makes the new titles exist, so stopping at any point rolls the reload back.

use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::{EventKind, JobKind};

use super::copier::RowCopier;
use super::losses;
use super::moves::{plan_move, wait_until_unused};
use super::reload_plan::{NewVolume, Reload, ReloadPlan, Step};
use crate::base::advice::explain;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::catalog::records::{Duty, Layout, MatrixLayout, VolumeId};
use crate::engine::{HeldVolume, Purpose};
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::library::{NameEdits, trash};
use crate::store::{Draft, Edit, IfDiskFailed, StagedCommit, Store};
use crate::write::Selection;

struct Run<'a> {
    store: &'a Store,
    jobs: &'a Jobs,
    plan: ReloadPlan,
    copier: RowCopier<'a>,
}

pub async fn run(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    reload: &Reload,
    watcher: Watcher<'_>,
) -> Result<()> {
    let _turn = jobs.take_turn(JobKind::Reload)?;
    check_members(store)?;
    let staged = StagedCommit::begin(store, Purpose::Loading).await?;
    // Beginning takes I/O, in which a member may have failed.
    check_members(store)?;
    let plan = ReloadPlan::new(store, reload)?;
    trash::purge(store, |_| true).await?;
    let first_new = plan
        .new_volumes
        .first()
        .map(|volume| volume.draft.volume().id);
    let entry = JobEntry::new(jobs, JobKind::Reload);
    entry.start("", Some(plan.total_bytes));
    let mut progress = Progress::new(&entry, watcher);
    let mut run = Run {
        store,
        jobs,
        plan,
        copier: RowCopier::new(staged, jobs),
    };
    for index in 0..run.plan.steps.len() {
        if let Err(error) = run.step(index, &mut progress).await {
            store.engine.log(
                EventKind::Fault,
                format!("reload rolled back: {}", explain(&error)),
            );
            return Err(error);
        }
    }
    store.engine.log(EventKind::Info, "reload ended".to_owned());
    match first_new {
        Some(matrix) if reload.programme.is_some() => take_others_off_air(store, matrix).await,
        _ => Ok(()),
    }
}

impl Run<'_> {
    async fn step(&mut self, index: usize, progress: &mut Progress<'_>) -> Result<()> {
        let store = self.store;
        let step = self.plan.steps[index];
        loop {
            let revision = store.catalog().revision();
            if wait_until_unused(store, step.spare, revision, progress).await? {
                break;
            }
        }
        progress.describe(format!(
            "{} to {}, {} of {}",
            store.paths.of(step.member).display(),
            store.paths.of(step.spare).display(),
            index + 1,
            self.plan.steps.len()
        ));

        // What will soon be gone comes last on the disk, so that it leaves no hole.
        let (staying, going) = self.volumes_on(step.member, index);
        let mut staying = self.plan_moves(staying, step);
        self.reserve_new_lanes(step.spare)?;
        let mut going = self.plan_moves(going, step);

        self.copy(&staying, progress).await?;
        for NewVolume { plan, draft } in &self.plan.new_volumes {
            check_disks(store, &self.plan.steps, |disk| {
                self.copier.staged.is_steady(disk)
            })?;
            let memory = &self.jobs.loading_memory;
            let selection = Selection::OnDisk(step.spare);
            plan.write(&mut self.copier.staged, memory, draft, selection, progress)
                .await?;
        }
        self.copy(&going, progress).await?;
        staying.append(&mut going);
        self.swap(index, staying).await
    }

    /// The volumes on the member that stay, and those that go but are still needed.
    fn volumes_on(&self, member: DiskId, index: usize) -> (Vec<HeldVolume>, Vec<HeldVolume>) {
        let mut staying = Vec::new();
        let mut outgoing = Vec::new();
        let mut retired = Vec::new();
        for volume in self.store.space.hold_volumes_on(|disk| disk == member) {
            let id = volume.record.id;
            if self.store.catalog().volume(id).is_none() {
                retired.push(volume);
            } else if !self.plan.outgoing.contains(&id) {
                staying.push(volume);
            } else if self.plan.keeps_outgoing || index > 0 {
                outgoing.push(volume);
            }
        }
        outgoing.append(&mut retired);
        (staying, outgoing)
    }

    /// A volume that is retired and only still read may not fit. It is then left where it is.
    fn plan_moves(&self, volumes: Vec<HeldVolume>, step: Step) -> Vec<Draft> {
        let mut moves = Vec::new();
        for volume in volumes {
            let bytes = volume.record.disk_bytes(|disk| disk == step.member);
            if bytes <= self.store.space.free_bytes(step.spare) {
                moves.extend(plan_move(self.store, volume, |extent, _| {
                    (extent.disk == step.member).then_some(step.spare)
                }));
            }
        }
        moves
    }

    fn reserve_new_lanes(&mut self, spare: DiskId) -> Result<()> {
        for NewVolume { draft, .. } in &mut self.plan.new_volumes {
            for band in 0..draft.volume().placement.bands.len() {
                let lanes = &draft.volume().placement.bands[band].lanes;
                if let Some(lane) = lanes.iter().position(|lane| lane.disk == spare)
                    && !draft.reserve_lane(band, lane, spare)
                {
                    let message = "the spare has less room than was planned; run the reload again";
                    return Err(Error::new(ErrorKind::NoSpace, message));
                }
            }
        }
        Ok(())
    }

    async fn copy(&mut self, moves: &[Draft], progress: &mut Progress<'_>) -> Result<()> {
        for draft in moves {
            check_disks(self.store, &self.plan.steps, |disk| {
                self.copier.staged.is_steady(disk)
            })?;
            self.copier.copy(draft, progress).await?;
        }
        self.copier.finish_reads(progress).await
    }

    /// The one commit of a step. The last also retires the old titles and adds the new.
    async fn swap(&mut self, index: usize, mut drafts: Vec<Draft>) -> Result<()> {
        let store = self.store;
        let step = self.plan.steps[index];
        let is_last = index + 1 == self.plan.steps.len();
        let flushed = self.copier.staged.flush().await?;
        check_disks(store, &self.plan.steps, |disk| flushed.is_steady(disk))?;
        let losses = &self.copier.losses;
        let moved = || drafts.iter().map(|draft| draft.volume().id);
        if moved().any(|id| losses.involve(id, |disk| !flushed.is_steady(disk))) {
            let message = "some titles cannot be read whole while a disk is out";
            return Err(Error::because(Reason::DamagedTitles, message));
        }
        let mut edits = losses::record(store, moved().map(|id| losses.finding(id)));
        edits.push(Edit::SetDuty(step.member, Duty::Spare));
        edits.push(Edit::SetDuty(step.spare, Duty::Member));
        if is_last {
            drafts.extend(self.plan.new_volumes.drain(..).map(|volume| volume.draft));
        }
        if is_last || !self.plan.keeps_outgoing {
            edits.extend(name_edits(store, &mut self.plan, &drafts));
        }
        flushed.commit(drafts, edits, IfDiskFailed::Refuse).await?;
        let text = format!("{} is the spare now", store.paths.of(step.member).display());
        store.engine.log(EventKind::Info, text);
        Ok(())
    }
}

/// Retires the titles that are still to go, beside a commit of `drafts`.
fn name_edits(store: &Store, plan: &mut ReloadPlan, drafts: &[Draft]) -> Vec<Edit> {
    let catalog = store.catalog();
    let mut edits = NameEdits::new(store, &catalog);
    for (name, version) in std::mem::take(&mut plan.retiring) {
        if let Some(title) = catalog.title(&name)
            && title.version == version
        {
            edits.retire(title);
        }
    }
    // Some may have been removed meanwhile, and their rows do not move with the rest.
    for (id, trashed) in catalog.trash() {
        if plan.outgoing.contains(&trashed.title.volume) {
            edits.push(Edit::Purge(*id));
        }
    }
    for title in drafts.iter().flat_map(|draft| &draft.titles) {
        edits.note_given(&title.name);
    }
    edits.with_folder_times()
}

/// Blocks that are beyond repair are no obstacle, as they stay lost wherever they lie.
fn check_members(store: &Store) -> Result<()> {
    if store.condition().has_every_row {
        return Ok(());
    }
    store.check_healthy("a reload")
}

fn check_disks(store: &Store, steps: &[Step], is_steady: impl Fn(DiskId) -> bool) -> Result<()> {
    let mut disks = steps.iter().flat_map(|step| [step.member, step.spare]);
    let Some(failed) = disks.find(|disk| !is_steady(*disk)) else {
        return Ok(());
    };
    let path = store.paths.of(failed);
    let message = format!(
        "{path:?} failed during the reload, so no title was added; run it again once the array is healthy"
    );
    Err(Error::new(ErrorKind::Damaged, message).about_path(&path))
}

/// Ends the broadcasts of all matrices but `kept`. Their titles stay, to be served on demand.
async fn take_others_off_air(store: &Store, kept: VolumeId) -> Result<()> {
    let mut transaction = store.begin().await;
    let mut edits: Vec<Edit> = Vec::new();
    for volume in store.catalog().volumes_on_air() {
        if volume.id != kept
            && let Some(layout) = volume.layout.on_air()
        {
            let off_air = MatrixLayout {
                on_air: false,
                ..layout.clone()
            };
            edits.push(Edit::SetLayout(
                volume.clone(),
                Layout::Matrix(Arc::new(off_air)),
            ));
        }
    }
    if edits.is_empty() {
        return Ok(());
    }
    transaction.commit(edits).await
}
