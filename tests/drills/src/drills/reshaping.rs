//! An array that is written to and changes its shape.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use rose_array::snapshot::JobKind;
use test_harness::{Process, needs, process};

use super::upkeep::check_progress_while_full;
use crate::busy_array::BusyArray;
use crate::constants::{COPIED_TITLES, STEP_TIMEOUT};
use crate::run::Run;
use crate::shape::ArrayShape;

const SHAPE: ArrayShape = ArrayShape::SHORT_TITLES;
const MOUNT: &str = "mounted";

/// A server that is killed leaves its mount behind, and this takes it away.
struct MountPoint(PathBuf);

impl Drop for MountPoint {
    fn drop(&mut self) {
        let mut unmount = process::captured("fusermount3");
        if let Err(error) = process::run(unmount.arg("-uz").arg(&self.0)) {
            eprintln!("{error:#}");
        }
    }
}

pub fn unmet_need() -> Option<&'static str> {
    if !Path::new("/dev/fuse").exists() || !needs::is_installed("fusermount3") {
        return Some("FUSE");
    }
    (!needs::is_installed("rsync")).then_some("rsync")
}

pub fn reshape(run: &mut Run<'_>) -> Result<()> {
    let directory = run.scratch;
    let mut array = BusyArray::empty(run, SHAPE, directory, &SHAPE.image_options())?;
    array.serve_with(&format!("--mount {MOUNT} --writable"))?;
    let mount = MountPoint(directory.join(MOUNT));
    array.load_titles()?;
    let copied = array.new_names(COPIED_TITLES);
    array.library.export(&copied, &directory.join("new"))?;
    array.start_viewers()?;

    let began = Instant::now();
    array.run.say("rsync and a shrink begin");
    let mut rsync = process::captured("rsync");
    let mut rsync = Process::start(
        rsync
            .current_dir(directory)
            .args(["-a", "new/"])
            .arg(&mount.0),
    )?;
    let leaver = array.shuffled_members()?[0];
    carry_out(
        &mut array,
        JobKind::Shrink,
        &format!("array/disk{leaver}.img"),
    )?;
    rsync.succeed(STEP_TIMEOUT)?;
    ensure!(
        array.node.members()?.len() == SHAPE.members - 1,
        "the member has not left"
    );

    array.stop_viewers();
    array.node.run("grow array array/new.img")?;
    array.start_viewers()?;
    array.run.say("a rebalance begins");
    carry_out(&mut array, JobKind::Rebalance, "")?;
    array.run.recovered("shrunk, grown and rebalanced", began);
    array.stop_viewers();

    let disks = array.node.snapshot()?.disks;
    let used = || disks.iter().map(|disk| disk.used_bytes);
    let mean = used().sum::<u64>() / disks.len() as u64;
    ensure!(
        used().all(|bytes| bytes.abs_diff(mean) <= array.library.title_bytes as u64),
        "the members are filled unevenly: {:?}",
        Vec::from_iter(used())
    );
    array.node.read_back(&array.library, &copied)?;
    array.node.expect_whole()
}

/// Runs the command that has the job's name.
fn carry_out(array: &mut BusyArray<'_, '_>, kind: JobKind, arguments: &str) -> Result<()> {
    let mut command = array.node.start(&format!("{kind} array {arguments}"))?;
    check_progress_while_full(array, kind)?;
    command.succeed(STEP_TIMEOUT)?;
    Ok(())
}
