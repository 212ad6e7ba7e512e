//! Carrying out a plan, with one staged commit for each batch.

use std::collections::BTreeSet;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::JobKind;

use super::planner::{Plan, Step};
use super::{check_members, restripe};
use crate::base::error::{Error, Reason, Result};
use crate::catalog::records::{Duty, VolumeId};
use crate::engine::{Command, Purpose};
use crate::jobs::{Jobs, Progress};
use crate::store::{Draft, GrowthClaim, IfDiskFailed, StagedCommit, Store};
use crate::upkeep::copier::RowCopier;

pub(super) struct Mover<'a> {
    store: &'a Arc<Store>,
    jobs: &'a Arc<Jobs>,
    kind: JobKind,
    leaver: Option<DiskId>,
    /// The volumes in which it met blocks that are beyond repair. They were left as they are.
    pub unreadable: BTreeSet<VolumeId>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Done,
    /// A load took space that the plan counted on, or a volume could not be moved after all.
    NeedsNewPlan,
}

/// The steps of a batch, with their space taken.
#[derive(Default)]
struct Batch {
    drafts: Vec<Draft>,
    /// So that no file adds bands to a volume whose groups are changing.
    claims: Vec<GrowthClaim>,
}

impl<'a> Mover<'a> {
    pub fn new(
        store: &'a Arc<Store>,
        jobs: &'a Arc<Jobs>,
        kind: JobKind,
        leaver: Option<DiskId>,
    ) -> Self {
        Self {
            store,
            jobs,
            kind,
            leaver,
            unreadable: BTreeSet::new(),
        }
    }

    pub async fn carry_out(&mut self, plan: Plan, progress: &mut Progress<'_>) -> Result<Outcome> {
        for steps in plan.batches {
            let volumes: Vec<VolumeId> = steps.iter().map(|step| step.volume).collect();
            self.wait_for_fewer_viewers(&volumes, progress).await?;
            let outcome = self.carry_out_batch(steps, progress).await?;
            // Their old space is free once the reads that were under way have ended.
            while volumes
                .iter()
                .any(|id| self.store.space.has_older_version(*id))
            {
                progress.wait().await?;
            }
            if outcome == Outcome::NeedsNewPlan {
                progress.wait().await?;
                return Ok(outcome);
            }
        }
        Ok(Outcome::Done)
    }

    /// The members that stay take over the leaver's reads. They have the time for that, unless
    /// admission was told to reserve nothing for the loss of a disk.
    async fn wait_for_fewer_viewers(
        &self,
        volumes: &[VolumeId],
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let store = self.store;
        let Some(disk) = self.leaver else {
            return Ok(());
        };
        let is_read = |id: &VolumeId| !store.space.parts_being_read(*id).is_empty();
        let viewers_fit = || {
            store
                .engine
                .ask(|reply| Command::ViewersFitWithout { disk, reply })
        };
        while volumes.iter().any(is_read) && !viewers_fit().await? {
            check_members(store, self.kind, self.leaver)?;
            progress.describe("waiting until the other members can carry the viewers".to_owned());
            progress.wait().await?;
        }
        progress.describe(format!("emptying {}", store.paths.of(disk).display()));
        Ok(())
    }

    async fn carry_out_batch(
        &mut self,
        steps: Vec<Step>,
        progress: &mut Progress<'_>,
    ) -> Result<Outcome> {
        let staged = StagedCommit::begin(self.store, Purpose::Loading).await?;
        let Some(Batch { mut drafts, claims }) = self.take_space(steps) else {
            return Ok(Outcome::NeedsNewPlan);
        };
        let mut copier = RowCopier::new(staged, self.jobs);
        for draft in &drafts {
            let is_restriped = draft
                .before()
                .is_some_and(|it| it.record.salt != draft.volume().salt);
            if is_restriped {
                // It takes memory of its own, which the copier's reads must not keep from it.
                copier.finish_reads(progress).await?;
            }
            for group in draft.volume().placement.groups() {
                self.check_disks(|disk| copier.staged.is_steady(disk))?;
                if copier.losses.bytes.contains_key(&draft.volume().id) {
                    break;
                } else if is_restriped {
                    restripe::write_group(&mut copier, self.jobs, draft, group, progress).await?;
                } else {
                    copier.copy_group(draft, group, progress).await?;
                }
            }
        }
        copier.finish_reads(progress).await?;

        let flushed = copier.staged.flush().await?;
        self.check_disks(|disk| flushed.is_steady(disk))?;
        let lost = &copier.losses.bytes;
        self.unreadable.extend(lost.keys());
        drafts.retain(|draft| !lost.contains_key(&draft.volume().id));
        flushed
            .commit(drafts, Vec::new(), IfDiskFailed::Refuse)
            .await?;
        drop(claims);
        Ok(if lost.is_empty() {
            Outcome::Done
        } else {
            Outcome::NeedsNewPlan
        })
    }

    /// None if the array has changed, so that a step cannot be made as it was planned.
    fn take_space(&self, steps: Vec<Step>) -> Option<Batch> {
        let space = &self.store.space;
        let mut batch = Batch::default();
        for step in steps {
            batch
                .claims
                .push(space.keep_volume(step.volume).claim_growth()?);
            // One that has been removed needs no move.
            let Some(volume) = space.hold(step.volume) else {
                continue;
            };
            if volume.record.placement != step.before {
                return None;
            }
            let mut draft = Draft::moving_to(space, volume, step.after)?;
            if step.is_restriped {
                draft.set_salt(self.store.host.random_id());
            }
            batch.drafts.push(draft);
        }
        Some(batch)
    }

    /// It stops for any trouble, so that a rebuild can have its turn.
    fn check_disks(&self, is_steady: impl Fn(DiskId) -> bool) -> Result<()> {
        let members: Vec<DiskId> = self.store.catalog().on_duty(Duty::Member).collect();
        let mut staying = members
            .into_iter()
            .filter(|disk| Some(*disk) != self.leaver);
        if let Some(failed) = staying.find(|disk| !is_steady(*disk)) {
            let path = self.store.paths.of(failed);
            let message = format!(
                "{path:?} failed during the {}, which has stopped",
                self.kind
            );
            return Err(Error::because(Reason::DiskFailed, message).about_path(&path));
        }
        check_members(self.store, self.kind, self.leaver)
    }
}
