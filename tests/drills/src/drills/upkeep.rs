//! Rebuilds, reloads and members that return.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rose_array::snapshot::{ArrayState, DiskState, JobKind, Role};
use rose_array::{Fault, Snapshot};

use super::disks::{AFTERMATH_S, afflict};
use crate::process::Process;
use crate::stage::{Scene, Shape, Stage};
use crate::{node, wait};

/// Short titles, since all of them pass through the slack of a full array.
const WITH_SPARE: Shape = Shape {
    members: 3,
    spares: 1,
    parity: 1,
    title_seconds: 7,
};
const AT_FULL_ADMISSION_S: f64 = 10.0;
/// Half of the share of a drive that is kept for background work.
const LEAST_JOB_BYTES_PER_S: f64 = 0.025 * node::DRIVE_BYTES_PER_S as f64;
const VIEWERS_WHO_STAY: usize = 3;

/// Requires that a job gets on while the array is full. At that pace it would take minutes, so
/// most viewers then leave, unless they were told to stay.
fn crowd_out(scene: &mut Scene<'_, '_>, kind: JobKind) -> Result<()> {
    let job_in = |snapshot: &Snapshot| snapshot.jobs.iter().find(|job| job.kind == kind).cloned();
    wait::within(
        Duration::from_secs(60),
        &format!("the {kind} begins"),
        || Ok(job_in(&scene.node.snapshot()?).is_some()),
    )?;
    scene.play(AT_FULL_ADMISSION_S)?;
    if let Some(job) = job_in(&scene.node.snapshot()?) {
        let pace = job.done_bytes as f64 / job.elapsed_s;
        scene
            .stage
            .say(&format!("the {kind} does {:.2} MB/s", pace / 1e6));
        ensure!(
            pace >= LEAST_JOB_BYTES_PER_S,
            "viewers starved the {kind}: it did {} bytes in {:.0} s",
            job.done_bytes,
            job.elapsed_s
        );
    }
    if !scene.stage.options.stay {
        scene.stage.say("most viewers leave");
        scene.audience()?.thin_to(VIEWERS_WHO_STAY);
    }
    Ok(())
}

pub fn rebuild(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, WITH_SPARE)?;
    let victims = scene.victims()?;
    let began = afflict(&mut scene, victims[0], Fault::Fail, DiskState::Failed)?;
    crowd_out(&mut scene, JobKind::Rebuild)?;
    scene.node.until("the array is healthy", |snapshot| {
        snapshot.state == ArrayState::Healthy
    })?;
    scene.stage.recovered("rebuilt", began);
    // From now on every title needs the rebuilt disk.
    afflict(&mut scene, victims[1], Fault::Fail, DiskState::Failed)?;
    scene.dismiss();
    scene.seat()?;
    scene.play(WITH_SPARE.title_seconds as f64)?;
    scene.node.expect_state(ArrayState::Degraded)
}

/// A reload that retires a title which nobody watches, and adds two.
struct Exchange {
    line: String,
    added: Vec<String>,
    before: Vec<String>,
    after: Vec<String>,
}

impl Exchange {
    fn prepare(scene: &mut Scene<'_, '_>) -> Result<Self> {
        let (retired, added) = (scene.new_names(1), scene.new_names(2));
        scene.node.load(&scene.library, &retired)?;
        let directory = scene.node.directory().join("new");
        scene.library.export(&added, &directory)?;
        Ok(Self {
            line: format!("reload array --add new --retire {}", retired[0]),
            before: [&scene.titles[..], &retired].concat(),
            after: [&scene.titles[..], &added].concat(),
            added,
        })
    }

    fn start(&self, scene: &Scene<'_, '_>) -> Result<Process> {
        scene.stage.say("the reload begins");
        scene.node.start(&self.line)
    }

    /// Whether it has happened. It must have happened wholly or not at all.
    fn is_done(&self, scene: &mut Scene<'_, '_>) -> Result<bool> {
        scene.node.expect_state(ArrayState::Healthy)?;
        let titles = scene.node.titles()?;
        ensure!(
            titles == self.before || titles == self.after,
            "the reload shows in part: {titles:?}"
        );
        Ok(titles == self.after)
    }

    fn check_result(&self, scene: &mut Scene<'_, '_>) -> Result<()> {
        ensure!(self.is_done(scene)?, "the reload changed no title");
        scene.node.read_back(&scene.library, &self.added)?;
        let disks = scene.node.snapshot()?.disks;
        let spares = disks.iter().filter(|disk| disk.role == Role::Spare);
        ensure!(
            spares.map(|spare| spare.used_bytes).eq([0]),
            "the reload did not leave one empty spare"
        );
        scene.node.expect_whole()
    }
}

pub fn reload(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, WITH_SPARE)?;
    let exchange = Exchange::prepare(&mut scene)?;
    let (began, mut reload) = (Instant::now(), exchange.start(&scene)?);
    crowd_out(&mut scene, JobKind::Reload)?;
    wait::until("the reload ends", || {
        exchange.is_done(&mut scene)?;
        reload.has_ended()
    })?;
    reload.succeed()?;
    scene.stage.recovered("reloaded", began);
    scene.dismiss();
    exchange.check_result(&mut scene)
}

pub fn kill_during_reload(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, WITH_SPARE)?;
    let exchange = Exchange::prepare(&mut scene)?;
    let mut reload = exchange.start(&scene)?;
    let share = 0.3 + 0.6 * scene.stage.random.f64();
    crowd_out(&mut scene, JobKind::Reload)?;
    wait::until("the reload is under way", || {
        let jobs = scene.node.snapshot()?.jobs;
        let job = jobs.iter().find(|job| job.kind == JobKind::Reload);
        let job = job.context("the reload ended before it could be killed")?;
        Ok(job.done_bytes as f64 > share * job.total_bytes.unwrap_or(0) as f64)
    })?;
    scene.dismiss();
    scene.node.kill();
    let killed = Instant::now();
    scene.stage.say(&format!("killed at {:.0}%", 100.0 * share));
    let acknowledged = reload.finish()?.success();

    scene.restart()?;
    scene.stage.recovered("serving again", killed);
    let done = exchange.is_done(&mut scene)?;
    ensure!(done || !acknowledged, "an acknowledged reload was undone");
    scene.seat()?;
    scene.play(WITH_SPARE.title_seconds as f64)?;
    scene.dismiss();
    if !done {
        exchange.start(&scene)?.succeed()?;
    }
    exchange.check_result(&mut scene)
}

pub fn stale_member(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, Shape::USUAL)?;
    let (old, new) = (scene.new_names(1), scene.new_names(1));
    scene.node.load(&scene.library, &old)?;
    let victims = scene.victims()?;
    afflict(&mut scene, victims[0], Fault::Fail, DiskState::Failed)?;
    // The new title takes the old one's space, where the absent member still has the old rows.
    scene.node.run(&format!("rm array {}", old[0]))?;
    scene.node.load(&scene.library, &new)?;

    let returned = afflict(&mut scene, victims[0], Fault::Restore, DiskState::Online)?;
    scene.node.until("the array is healthy", |snapshot| {
        snapshot.state == ArrayState::Healthy
    })?;
    scene.stage.recovered("up to date", returned);
    afflict(&mut scene, victims[1], Fault::Fail, DiskState::Failed)?;
    scene.play(AFTERMATH_S)?;
    scene.dismiss();

    scene.node.kill();
    scene.restart()?;
    ensure!(
        scene.node.titles()? == [&scene.titles[..], &new].concat(),
        "the stale member's catalog came back"
    );
    afflict(&mut scene, victims[2], Fault::Fail, DiskState::Failed)?;
    scene.node.read_back(&scene.library, &new)
}
