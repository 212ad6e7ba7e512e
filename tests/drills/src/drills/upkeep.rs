//! Rebuilds, reloads and members that return.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rose_array::Snapshot;
use rose_array::snapshot::{ArrayState, JobKind, Role};
use test_harness::{Process, wait};

use crate::busy_array::BusyArray;
use crate::constants::{
    JOB_MEASURING_TIME, JOB_START_TIMEOUT, KILL_RELOAD_BETWEEN, LEAST_JOB_BYTES_PER_S,
    PLAY_AFTER_FAULT, STEP_TIMEOUT, VIEWERS_WHO_STAY,
};
use crate::run::Run;
use crate::shape::ArrayShape;

/// Requires that a job gets on while the array is full. At that pace it would take minutes, so
/// most viewers then leave, unless they were told to stay.
pub fn check_progress_while_full(array: &mut BusyArray<'_, '_>, kind: JobKind) -> Result<()> {
    let job_in = |snapshot: &Snapshot| snapshot.jobs.iter().find(|job| job.kind == kind).cloned();
    wait::until(&format!("the {kind} begins"), JOB_START_TIMEOUT, || {
        Ok(job_in(&array.node.snapshot()?).is_some())
    })?;
    array.play(JOB_MEASURING_TIME)?;
    if let Some(job) = job_in(&array.node.snapshot()?) {
        let pace = job.done_bytes as f64 / job.elapsed_s;
        array
            .run
            .say(&format!("the {kind} does {:.2} MB/s", pace / 1e6));
        ensure!(
            pace >= LEAST_JOB_BYTES_PER_S,
            "viewers starved the {kind}: it did {} bytes in {:.0} s",
            job.done_bytes,
            job.elapsed_s
        );
    }
    if !array.run.options.stay {
        array.run.say("most viewers leave");
        array.viewers()?.reduce_to(VIEWERS_WHO_STAY);
    }
    Ok(())
}

pub fn rebuild(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::WITH_SPARE)?;
    let members = array.shuffled_members()?;
    let began = array.fail_disk(members[0])?;
    check_progress_while_full(&mut array, JobKind::Rebuild)?;
    array.node.await_healthy()?;
    array.run.recovered("rebuilt", began);
    // From now on every title needs the rebuilt disk.
    array.fail_disk(members[1])?;
    array.stop_viewers();
    array.start_viewers()?;
    array.play(ArrayShape::WITH_SPARE.title_length)?;
    array.node.expect_state(ArrayState::Degraded)
}

/// A reload that retires a title which nobody watches, and adds two.
struct Exchange {
    line: String,
    added: Vec<String>,
    before: Vec<String>,
    after: Vec<String>,
}

impl Exchange {
    fn prepare(array: &mut BusyArray<'_, '_>) -> Result<Self> {
        let retired = array.new_names(1);
        let added = array.new_names(2);
        array.node.load(&array.library, &retired)?;
        let directory = array.node.directory().join("new");
        array.library.export(&added, &directory)?;
        Ok(Self {
            line: format!("reload array --add new --retire {}", retired[0]),
            before: [&array.titles[..], &retired].concat(),
            after: [&array.titles[..], &added].concat(),
            added,
        })
    }

    fn start(&self, array: &BusyArray<'_, '_>) -> Result<Process> {
        array.run.say("the reload begins");
        array.node.start(&self.line)
    }

    /// Whether it has happened. It must have happened wholly or not at all.
    fn is_done(&self, array: &mut BusyArray<'_, '_>) -> Result<bool> {
        array.node.expect_state(ArrayState::Healthy)?;
        let titles = array.node.titles()?;
        ensure!(
            titles == self.before || titles == self.after,
            "the reload shows in part: {titles:?}"
        );
        Ok(titles == self.after)
    }

    fn check_result(&self, array: &mut BusyArray<'_, '_>) -> Result<()> {
        ensure!(self.is_done(array)?, "the reload changed no title");
        array.node.read_back(&array.library, &self.added)?;
        let disks = array.node.snapshot()?.disks;
        let spares = disks.iter().filter(|disk| disk.role == Role::Spare);
        ensure!(
            spares.map(|spare| spare.used_bytes).eq([0]),
            "the reload did not leave one empty spare"
        );
        array.node.expect_whole()
    }
}

pub fn reload(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::WITH_SPARE)?;
    let exchange = Exchange::prepare(&mut array)?;
    let began = Instant::now();
    let mut reload = exchange.start(&array)?;
    check_progress_while_full(&mut array, JobKind::Reload)?;
    wait::until("the reload ends", STEP_TIMEOUT, || {
        exchange.is_done(&mut array)?;
        Ok(reload.has_ended())
    })?;
    reload.succeed(STEP_TIMEOUT)?;
    array.run.recovered("reloaded", began);
    array.stop_viewers();
    exchange.check_result(&mut array)
}

pub fn kill_during_reload(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::WITH_SPARE)?;
    let exchange = Exchange::prepare(&mut array)?;
    let mut reload = exchange.start(&array)?;
    let Range { start, end } = KILL_RELOAD_BETWEEN;
    let share = start + (end - start) * array.run.random.f64();
    check_progress_while_full(&mut array, JobKind::Reload)?;
    wait::until("the reload is under way", STEP_TIMEOUT, || {
        let jobs = array.node.snapshot()?.jobs;
        let job = jobs.iter().find(|job| job.kind == JobKind::Reload);
        let job = job.context("the reload ended before it could be killed")?;
        Ok(job.done_bytes as f64 > share * job.total_bytes.unwrap_or(0) as f64)
    })?;
    array.stop_viewers();
    array.node.kill();
    let killed = Instant::now();
    array.run.say(&format!("killed at {:.0}%", 100.0 * share));
    let acknowledged = reload.finish(STEP_TIMEOUT)?.status.success();

    array.restart()?;
    array.run.recovered("serving again", killed);
    let done = exchange.is_done(&mut array)?;
    ensure!(done || !acknowledged, "an acknowledged reload was undone");
    array.start_viewers()?;
    array.play(ArrayShape::WITH_SPARE.title_length)?;
    array.stop_viewers();
    if !done {
        exchange.start(&array)?.succeed(STEP_TIMEOUT)?;
    }
    exchange.check_result(&mut array)
}

pub fn stale_member(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::USUAL)?;
    let old = array.new_names(1);
    let new = array.new_names(1);
    array.node.load(&array.library, &old)?;
    let members = array.shuffled_members()?;
    array.fail_disk(members[0])?;
    // The absent member still has the old title's rows, and a catalog that lists it.
    array.node.run(&format!("rm array {}", old[0]))?;
    array.node.load(&array.library, &new)?;

    let returned = array.restore_disk(members[0])?;
    array.node.await_healthy()?;
    array.run.recovered("up to date", returned);
    array.fail_disk(members[1])?;
    array.play(PLAY_AFTER_FAULT)?;
    array.stop_viewers();

    array.node.kill();
    array.restart()?;
    ensure!(
        array.node.titles()? == [&array.titles[..], &new].concat(),
        "the stale member's catalog came back"
    );
    array.fail_disk(members[2])?;
    array.node.read_back(&array.library, &new)
}
