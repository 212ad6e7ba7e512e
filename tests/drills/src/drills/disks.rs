//! Disks that die, crawl, hang and rot.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rose_array::Fault;
use rose_array::snapshot::{ArrayState, DiskState};

use crate::stage::{Scene, Shape, Stage};
use crate::wait;

/// Longer than viewers have in hand, so that every one of them depends on the remedy.
pub const AFTERMATH_S: f64 = 12.0;
const HANG_S: f64 = 15.0;
const NOTICE_WITHIN: Duration = Duration::from_secs(30);
const ROTTEN_BLOCKS: usize = 40;

/// Injects a fault, and waits until the array gives the disk that state.
pub fn afflict(
    scene: &mut Scene<'_, '_>,
    disk: usize,
    fault: Fault,
    state: DiskState,
) -> Result<Instant> {
    scene.stage.say(&format!("disk {disk}: {fault:?}"));
    let began = Instant::now();
    scene.node.inject(disk, fault)?;
    wait::within(NOTICE_WITHIN, &format!("disk {disk} is {state}"), || {
        Ok(scene.node.snapshot()?.disks[disk].state == state)
    })?;
    Ok(began)
}

fn lose(stage: &mut Stage<'_>, shape: Shape) -> Result<()> {
    let mut scene = Scene::full(stage, shape)?;
    for disk in scene.victims()?.into_iter().take(shape.parity.into()) {
        let began = afflict(&mut scene, disk, Fault::Fail, DiskState::Failed)?;
        scene.stage.recovered("taken out of use", began);
        scene.play(AFTERMATH_S)?;
    }
    scene.node.expect_state(ArrayState::Degraded)
}

pub fn loss(stage: &mut Stage<'_>) -> Result<()> {
    lose(stage, Shape::USUAL)
}

pub fn double_loss(stage: &mut Stage<'_>) -> Result<()> {
    let shape = Shape {
        members: 5,
        parity: 2,
        ..Shape::USUAL
    };
    lose(stage, shape)
}

/// The disk must be read round while the fault lasts, and serve again after it.
fn sideline(stage: &mut Stage<'_>, fault: Fault, seconds: f64) -> Result<()> {
    let mut scene = Scene::full(stage, Shape::USUAL)?;
    let disk = scene.victims()?[0];
    let began = afflict(&mut scene, disk, fault, DiskState::Slow)?;
    scene.play((seconds - began.elapsed().as_secs_f64()).max(5.0))?;
    let restored = afflict(&mut scene, disk, Fault::Restore, DiskState::Online)?;
    scene.stage.recovered("taken back", restored);
    let before = scene.node.snapshot()?.disks[disk].busy.viewers;
    scene.play(5.0)?;
    ensure!(
        scene.node.snapshot()?.disks[disk].busy.viewers > before,
        "the disk is online again, but serves nobody"
    );
    scene.node.expect_state(ArrayState::Healthy)
}

pub fn slow(stage: &mut Stage<'_>) -> Result<()> {
    sideline(stage, Fault::Slow(10.0), AFTERMATH_S)
}

pub fn hung(stage: &mut Stage<'_>) -> Result<()> {
    sideline(stage, Fault::Hang, HANG_S)
}

pub fn rot(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, Shape::USUAL)?;
    let disk = scene.victims()?[0];
    let status = scene.node.snapshot()?.disks.swap_remove(disk);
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
    let stride = (rows.end - rows.start).div_ceil(ROTTEN_BLOCKS as u64);
    let mut originals = Vec::new();
    for start in rows.clone().step_by(stride as usize) {
        let offset = scene.stage.random.u64(start..rows.end.min(start + stride));
        let byte = byte_at(offset)?;
        image.write_all_at(&[byte ^ (1 << scene.stage.random.u8(..8))], offset)?;
        originals.push((offset, byte));
    }
    image.sync_data()?;
    let (began, count) = (Instant::now(), originals.len());
    scene.stage.say(&format!("disk {disk}: {count} bits flip"));

    scene.play(AFTERMATH_S)?;
    let status = scene.node.snapshot()?.disks.swap_remove(disk);
    ensure!(
        status.repaired_total > 0 && status.checksum_errors_total > 0,
        "viewers' reads repaired nothing"
    );
    ensure!(status.state == DiskState::Online, "rot ejected the disk");
    // No viewer reads parity rows.
    scene.dismiss();
    scene.node.scrub()?;
    scene.stage.recovered("all repaired", began);
    for (offset, byte) in originals {
        ensure!(byte_at(offset)? == byte, "byte {offset} is still rotten");
    }
    scene.node.expect_state(ArrayState::Healthy)
}
