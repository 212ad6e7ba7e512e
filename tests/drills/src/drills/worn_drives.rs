//! Drives that retry a sector or sleep. They are block devices, so the kernel is part of the drill.

use std::time::Instant;

use anyhow::{Result, ensure};
use model_drives::{Change, ModelDrives};
use rose_array::DriveModel;
use rose_array::snapshot::ArrayState;
use test_harness::wait;

use crate::busy_array::BusyArray;
use crate::constants::{
    FIRST_VIEWERS, LATEST_START_AFTER_SLEEP, NOTICE_TIMEOUT, PLAY_AFTER_FAULT, SECTOR_RETRY_TIMES,
    SHORT_PLAY, SPIN_UP_TIME,
};
use crate::run::Run;
use crate::shape::ArrayShape;
use crate::viewers::Viewers;

const SHAPE: ArrayShape = ArrayShape::USUAL;

/// The drives add only their faults, since the array has a timing model of its own.
fn new_drives(run: &Run<'_>) -> Result<ModelDrives> {
    let model = DriveModel::unmeasured();
    ModelDrives::start(run.scratch, SHAPE.members, SHAPE.disk_bytes(), &model)
}

fn loaded_array<'a, 'b>(run: &'a mut Run<'b>, drives: &ModelDrives) -> Result<BusyArray<'a, 'b>> {
    let directory = run.scratch;
    let paths = Vec::from_iter(drives.paths.iter().map(|path| path.to_string_lossy()));
    let disks = format!("--device {}", paths.join(" "));
    let mut array = BusyArray::empty(run, SHAPE, directory, &disks)?;
    array.load_titles()?;
    Ok(array)
}

pub fn slow_sector(run: &mut Run<'_>) -> Result<()> {
    let mut drives = new_drives(run)?;
    let mut array = loaded_array(run, &drives)?;
    array.start_viewers()?;
    for (disk, retry_time) in array
        .shuffled_members()?
        .into_iter()
        .zip(SECTOR_RETRY_TIMES)
    {
        let text = format!("disk {disk}: a sector takes {retry_time:?} to fail");
        array.run.say(&text);
        let began = Instant::now();
        drives.change(disk, Change::BadSector(retry_time))?;
        wait::until("it is rewritten", retry_time + NOTICE_TIMEOUT, || {
            let report = drives.report(disk)?;
            Ok(report.failed_reads > 0 && !report.has_bad_sector)
        })?;
        array.run.recovered("rewritten", began);
        array.play(PLAY_AFTER_FAULT)?;
        let failed_reads = drives.report(disk)?.failed_reads;
        ensure!(failed_reads == 1, "it was read {failed_reads} times");
        array.node.await_all_online()?;
    }
    array.stop_viewers();
    array.node.expect_whole()
}

pub fn sleep(run: &mut Run<'_>) -> Result<()> {
    let mut drives = new_drives(run)?;
    let mut array = loaded_array(run, &drives)?;
    wait::sleep(SHORT_PLAY)?;
    array.run.say("all drives sleep");
    drives.change_all(Change::Pause(SPIN_UP_TIME))?;
    let requests_before = requests_to(&mut drives)?;
    for command in ["ls array", "status array"] {
        array.node.run(command)?;
    }
    wait::sleep(SHORT_PLAY)?;
    ensure!(
        requests_to(&mut drives)? == requests_before,
        "the idle array woke a drive"
    );

    let began = Instant::now();
    let random = array.run.random.fork();
    let mut first = Viewers::new(array.node.address()?, &array.library, random)?;
    first.arrive(&array.titles[..FIRST_VIEWERS.min(array.titles.len())])?;
    wait::until("the first viewer plays", LATEST_START_AFTER_SLEEP, || {
        Ok(first.tally().start_p50_s.is_some())
    })?;
    array.run.recovered("woken", began);
    first.play(PLAY_AFTER_FAULT, first.tally().offered)?;
    ensure!(first.tally().refusals == 0, "a first viewer was refused");
    array.run.verdict.count(&first.tally());
    drop(first);

    array.start_viewers()?;
    array.play(SHORT_PLAY)?;
    array.node.expect_no_disk_blamed()?;
    array.node.expect_state(ArrayState::Healthy)
}

fn requests_to(drives: &mut ModelDrives) -> Result<u64> {
    let mut requests = 0;
    for drive in 0..drives.paths.len() {
        requests += drives.report(drive)?.requests;
    }
    Ok(requests)
}
