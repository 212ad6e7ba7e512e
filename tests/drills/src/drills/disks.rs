//! Disks that die, crawl, hang and rot.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rose_array::Fault;
use rose_array::snapshot::{ArrayState, DiskState};

use crate::busy_array::BusyArray;
use crate::constants::{HANG_TIME, PLAY_AFTER_FAULT, ROTTEN_BLOCKS, SHORT_PLAY, SLOWDOWN};
use crate::run::Run;
use crate::shape::ArrayShape;

fn lose_as_many_as_parity_covers(run: &mut Run<'_>, shape: ArrayShape) -> Result<()> {
    let mut array = BusyArray::start(run, shape)?;
    for disk in array
        .shuffled_members()?
        .into_iter()
        .take(shape.parity.into())
    {
        let began = array.fail_disk(disk)?;
        array.run.recovered("taken out of use", began);
        array.play(PLAY_AFTER_FAULT)?;
    }
    array.node.expect_state(ArrayState::Degraded)
}

pub fn loss(run: &mut Run<'_>) -> Result<()> {
    lose_as_many_as_parity_covers(run, ArrayShape::USUAL)
}

pub fn double_loss(run: &mut Run<'_>) -> Result<()> {
    lose_as_many_as_parity_covers(run, ArrayShape::DOUBLE_PARITY)
}

/// Reads must avoid the disk while the fault lasts, and serve again after it.
fn passing_fault(run: &mut Run<'_>, fault: Fault, lasting: Duration) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::USUAL)?;
    let disk = array.shuffled_members()?[0];
    let began = array.inject(disk, fault, DiskState::Slow)?;
    array.play(lasting.saturating_sub(began.elapsed()).max(SHORT_PLAY))?;
    let restored = array.restore_disk(disk)?;
    array.run.recovered("taken back", restored);
    let before = array.node.snapshot()?.disks[disk].busy.viewers;
    array.play(SHORT_PLAY)?;
    ensure!(
        array.node.snapshot()?.disks[disk].busy.viewers > before,
        "the disk is online again, but serves nobody"
    );
    array.node.expect_state(ArrayState::Healthy)
}

pub fn slow(run: &mut Run<'_>) -> Result<()> {
    passing_fault(run, Fault::Slow(SLOWDOWN), PLAY_AFTER_FAULT)
}

pub fn hung(run: &mut Run<'_>) -> Result<()> {
    passing_fault(run, Fault::Hang, HANG_TIME)
}

pub fn rot(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::USUAL)?;
    let disk = array.shuffled_members()?[0];
    let status = array.node.snapshot()?.disks.swap_remove(disk);
    let image = File::options().read(true).write(true).open(&status.path)?;
    let byte_at = |offset| {
        let mut byte = [0];
        image.read_exact_at(&mut byte, offset).map(|()| byte[0])
    };
    // The catalog ends within the first eighth, and a new array's rows follow it without a gap.
    let rows = status.size_bytes / 8..status.used_bytes;
    ensure!(
        !rows.is_empty(),
        "too few titles to rot; offer more viewers"
    );
    let stride = (rows.end - rows.start).div_ceil(ROTTEN_BLOCKS);
    let mut originals = Vec::new();
    for start in rows.clone().step_by(stride as usize) {
        let offset = array.run.random.u64(start..rows.end.min(start + stride));
        let byte = byte_at(offset)?;
        image.write_all_at(&[byte ^ (1 << array.run.random.u8(..8))], offset)?;
        originals.push((offset, byte));
    }
    image.sync_data()?;
    let began = Instant::now();
    let count = originals.len();
    array.run.say(&format!("disk {disk}: {count} bits flip"));

    array.play(PLAY_AFTER_FAULT)?;
    let status = array.node.snapshot()?.disks.swap_remove(disk);
    ensure!(
        status.repaired_total > 0 && status.checksum_errors_total > 0,
        "viewers' reads repaired nothing"
    );
    ensure!(status.state == DiskState::Online, "rot ejected the disk");
    // No viewer reads parity rows.
    array.stop_viewers();
    array.node.scrub()?;
    array.run.recovered("all repaired", began);
    for (offset, byte) in originals {
        ensure!(byte_at(offset)? == byte, "byte {offset} is still rotten");
    }
    array.node.expect_state(ArrayState::Healthy)
}
