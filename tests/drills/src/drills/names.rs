//! A drive that changes its letter.

use std::fs;
use std::time::Instant;

use anyhow::{Result, ensure};
use rose_array::snapshot::{ArrayState, DiskState, Role};
use test_harness::DriveRack;

use crate::busy_array::BusyArray;
use crate::constants::{PLAY_AFTER_FAULT, SHORT_PLAY};
use crate::run::Run;
use crate::shape::ArrayShape;

const SHAPE: ArrayShape = ArrayShape::WITH_SPARE;
const MEMBERS: [&str; SHAPE.members] = ["sda", "sdb", "sdc"];
const SPARE: &str = "sdd";
const NEW_LETTER: &str = "sde";

/// Meanwhile a clone of the member has its old letter, and must be left alone.
pub fn rename(run: &mut Run<'_>) -> Result<()> {
    let directory = run.scratch;
    let mut rack = DriveRack::new(directory)?;
    for name in MEMBERS.into_iter().chain([SPARE]) {
        let drive = rack.make(SHAPE.disk_bytes())?;
        rack.plug(drive, name)?;
    }
    let clone = rack.make(SHAPE.disk_bytes())?;
    let disks = format!("--device dev/{} --spare dev/{SPARE}", MEMBERS.join(" dev/"));
    let mut array = BusyArray::empty(run, SHAPE, directory, &disks)?;
    // A rehearsal would not wait as long as other servers do.
    array.serve_with("--rebuild-after 60s")?;
    array.load_titles()?;
    let disk = array.shuffled_members()?[0];
    let original = fs::read(rack.image(disk))?;
    fs::write(rack.image(clone), &original)?;
    array.start_viewers()?;

    array.run.say(&format!("{} is unplugged", MEMBERS[disk]));
    rack.unplug(disk)?;
    rack.plug(clone, MEMBERS[disk])?;
    array.node.until("the disk is missed", |snapshot| {
        snapshot.disks[disk].state == DiskState::Missing
    })?;
    array.play(PLAY_AFTER_FAULT)?;
    array.node.expect_state(ArrayState::Degraded)?;

    rack.plug(disk, NEW_LETTER)?;
    let plugged = Instant::now();
    array.node.await_healthy()?;
    array.run.recovered("found under its new letter", plugged);
    array.play(SHORT_PLAY)?;
    array.stop_viewers();
    let disks = array.node.snapshot()?.disks;
    ensure!(
        disks[disk].path == rack.node(NEW_LETTER) && disks[disk].role == Role::Member,
        "the disk is not a member under its new letter"
    );
    ensure!(disks[SHAPE.members].used_bytes == 0, "a rebuild began");
    array.node.expect_whole()?;
    ensure!(
        fs::read(rack.image(clone))? == original,
        "the clone was written to"
    );
    Ok(())
}
