//! The long jobs that an owner runs, and what happens meanwhile.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use rose_layout::DiskId;
use rose_status::snapshot::{ArrayState, JobStatus};

use super::checks::LONGEST_HOLD;
use super::model::Title;
use super::world::{REBUILD_DELAY, World};
use crate::api::Array;
use crate::base::error::{ErrorKind, Reason, Result};
use crate::catalog::records::Duty;
use crate::jobs::Watcher;
use crate::upkeep::{Reload, rebuild, succession};

/// What happens while a job runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meanwhile {
    Nothing,
    Cancel,
    Add,
    Remove,
}

impl World {
    /// Runs a job, doing something else at one of its first reports of progress.
    pub fn watch<T>(
        &mut self,
        meanwhile: Meanwhile,
        job: impl FnOnce(&Array, Watcher<'_>) -> Result<T>,
    ) -> Result<T> {
        let chosen_report = self.random.u32(1..=8);
        let mut reports = 0;
        let mut waiting_since = None;
        job(&self.array(), &mut |status: &JobStatus| {
            if status.subject.starts_with("waiting") || status.total_bytes == Some(0) {
                self.finish_reading();
                self.commit();
                let now = self.machine.now();
                let waited = now.since(*waiting_since.get_or_insert(now));
                assert!(
                    waited < LONGEST_HOLD,
                    "a job is for ever {}",
                    status.subject
                );
                if self.machine.crash_timer.has_fired() {
                    return ControlFlow::Break(());
                }
            }
            reports += 1;
            match meanwhile {
                _ if reports != chosen_report => {}
                Meanwhile::Nothing => {}
                Meanwhile::Cancel => return ControlFlow::Break(()),
                Meanwhile::Add => self.add(70_000),
                Meanwhile::Remove => self.remove(1),
            }
            ControlFlow::Continue(())
        })
    }

    /// Scrubs from start to end, after finishing a scrub that was left unfinished. Gives the blocks
    /// repaired, if it ended.
    pub fn scrub(&mut self, meanwhile: Meanwhile) -> Option<u64> {
        let place = self.store().catalog().scrub_place;
        let mut repaired = 0;
        if let Some(place) = place {
            repaired = self
                .run_scrub(meanwhile)?
                .saturating_sub(place.repaired_blocks);
        }
        Some(repaired + self.run_scrub(meanwhile)?)
    }

    /// Starts it again if a disk drops out, as its error advises.
    fn run_scrub(&mut self, meanwhile: Meanwhile) -> Option<u64> {
        self.machine.note(format!("scrub, meanwhile {meanwhile:?}"));
        let before = self.store().engine.health();
        let mut curable = self.machine.places();
        curable.retain(|disk| self.machine.disk(*disk).coming_mishap.is_none());
        // A scrub reaches neither uncommitted titles nor removed ones that are still read.
        if self.has_work_under_way() || self.is_rebuilding_by_itself() {
            curable.clear();
        }
        // One that goes on from a place leaves out what lies before that.
        if self.store().catalog().scrub_place.is_some() {
            curable.clear();
        }
        let outcome = self.watch(meanwhile, |array, watcher| array.scrub(watcher));
        let after = self.store().engine.health();
        let has_dropped_out =
            |disk: DiskId| before.answers(disk) && !after.is_steady_since(&before, disk);
        if outcome
            .as_ref()
            .is_err_and(|error| error.reason() == Some(Reason::DiskFailed))
            && self.machine.places().into_iter().any(has_dropped_out)
            && !self.machine.crash_timer.has_fired()
        {
            return self.scrub(meanwhile);
        }
        let report = self.judge(outcome, &[ErrorKind::Cancelled])?;
        // It may have waited for its turn until after a crash, and then rightly found nothing to read.
        if self.machine.crash_timer.has_fired() && !report.lost.is_empty() {
            return None;
        }
        assert!(report.lost.is_empty(), "a scrub lost {:?}", report.lost);
        self.model.acknowledge(&self.array(), &[], &[]);
        curable.retain(|disk| after.is_steady_since(&before, *disk));
        for disk in curable {
            let mut disk = self.machine.disk(disk);
            disk.is_corrupt = false;
            // The unused part of the log is never written, so nothing else would cure it.
            disk.medium.make_readable_before(self.rows_start);
        }
        Some(report.repaired)
    }

    fn is_rebuilding_by_itself(&self) -> bool {
        self.shape.is_maintained && self.store().condition().needs_rebuild
    }

    /// Rebuilds the members that are out, or gives a maintained array time to begin with that.
    pub fn rebuild(&mut self, meanwhile: Meanwhile) {
        self.machine
            .note(format!("rebuild, meanwhile {meanwhile:?}"));
        if self.shape.is_maintained {
            let time = REBUILD_DELAY + Duration::from_secs(1).mul_f64(self.random.f64());
            return self.machine.pass_time(time);
        }
        let array = self.array();
        let parts = array.parts();
        let appointing = async {
            succession::reinstate_returned(&parts.store, &parts.jobs).await?;
            let out = parts.store.condition().out.clone();
            succession::assign_spares(&parts.store, &parts.jobs, &out).await
        };
        self.judge(parts.runtime.block_on(appointing), &[]);
        let outcome = self.watch(meanwhile, |_, watcher| {
            parts
                .runtime
                .block_on(rebuild::run(&parts.store, &parts.jobs, watcher))
        });
        // The spare may fail or fill up.
        self.judge(outcome, &[ErrorKind::Cancelled, ErrorKind::Damaged]);
    }

    fn any_working(&mut self, duty: Duty) -> Option<PathBuf> {
        let store = self.store();
        let disks = store.catalog().working(duty, &store.engine.health());
        Some(store.paths.of(self.random.choice(disks)?))
    }

    /// Replaces a working member by a spare.
    pub fn replace(&mut self, meanwhile: Meanwhile) {
        let (Some(old), Some(new)) = (
            self.any_working(Duty::Member),
            self.any_working(Duty::Spare),
        ) else {
            return;
        };
        if self.state() != ArrayState::Healthy {
            return;
        }
        self.machine.note(format!(
            "replace {old:?} by {new:?}, meanwhile {meanwhile:?}"
        ));
        let outcome = self.watch(meanwhile, |array, watcher| {
            array.replace(&old, &new, false, watcher)
        });
        self.judge(
            outcome,
            &[ErrorKind::Cancelled, ErrorKind::NoSpace, ErrorKind::Damaged],
        );
    }

    /// Makes a spare a member.
    pub fn grow(&mut self) {
        if let Some(spare) = self.any_working(Duty::Spare) {
            self.machine.note(format!("grow onto {spare:?}"));
            self.judge(self.array().grow(&[spare], false), &[]);
        }
    }

    /// Takes any member out, whether it works or not.
    pub fn shrink(&mut self, meanwhile: Meanwhile) {
        let store = self.store();
        let members = Vec::from_iter(store.catalog().on_duty(Duty::Member));
        if members.len() <= usize::from(self.shape.parity) + 1 || !store.has_format_2() {
            return;
        }
        let path = store.paths.of(members[self.random.usize(..members.len())]);
        self.machine
            .note(format!("shrink by {path:?}, meanwhile {meanwhile:?}"));
        let mut excuses = self.excuses_for_reshaping();
        excuses.push(ErrorKind::NoSpace);
        let outcome = self.watch(meanwhile, |array, watcher| array.shrink(&path, watcher));
        self.judge(outcome, &excuses);
    }

    pub fn rebalance(&mut self, meanwhile: Meanwhile) {
        if !self.store().has_format_2() {
            return;
        }
        self.machine
            .note(format!("rebalance, meanwhile {meanwhile:?}"));
        let excuses = self.excuses_for_reshaping();
        let outcome = self.watch(meanwhile, |array, watcher| array.rebalance(watcher));
        self.judge(outcome, &excuses);
    }

    fn excuses_for_reshaping(&self) -> Vec<ErrorKind> {
        let mut excuses = vec![ErrorKind::Cancelled];
        if !self.suspects.is_empty() || self.state() != ArrayState::Healthy {
            excuses.push(ErrorKind::Damaged);
        }
        excuses
    }

    /// The first new title takes the name of the first that is retired.
    pub fn reload(&mut self, lengths: &[u64], retire: usize, meanwhile: Meanwhile) {
        self.commit();
        let retired = Vec::from_iter(self.some_titles(retire).iter().map(Title::of));
        let mut reload = Reload {
            retire: retired.iter().map(|title| title.name.clone()).collect(),
            ..Reload::default()
        };
        let mut added: Vec<Title> = Vec::new();
        for bytes in lengths {
            let (mut new_title, mut title) = self.new_title(*bytes);
            if added.is_empty()
                && let Some(name) = reload.retire.first()
            {
                new_title.name = name.clone();
                title.name = name.clone();
            }
            reload
                .add
                .push(self.machine.add_file(new_title, title.content));
            added.push(title);
        }
        self.machine.note(format!(
            "reload {added:?} for {retired:?}, meanwhile {meanwhile:?}"
        ));
        let mut excuses = vec![ErrorKind::Cancelled, ErrorKind::NoSpace];
        if !self.suspects.is_empty() || self.state() != ArrayState::Healthy {
            excuses.push(ErrorKind::Damaged);
        }
        if !self.suspects.is_empty() || self.any_working(Duty::Spare).is_none() {
            excuses.push(ErrorKind::NotFound);
        }
        let outcome = self.watch(meanwhile, |array, watcher| array.reload(&reload, watcher));
        if self.judge(outcome, &excuses).is_some() {
            return self.model.acknowledge(&self.array(), &added, &retired);
        }
        self.model.doubt_removal(&retired);
        if self.machine.crash_timer.has_fired() {
            self.model.doubt_addition(&added);
        }
    }
}
