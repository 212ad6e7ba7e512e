//! Short stops and slowdowns, on an array that has no reserve for a lost disk.

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;
use rose_array::Fault;
use rose_array::snapshot::ArrayState;
use std::time::Duration;
use test_harness::wait;

use crate::busy_array::BusyArray;
use crate::constants::{
    HOST_PAUSE, PLAY_AFTER_FAULT, SHORT_HANG, SHORT_SLOWDOWN, SHORT_SLOWDOWN_TIME,
};
use crate::run::Run;
use crate::shape::ArrayShape;

/// Nobody may go, and no disk may be blamed.
fn ride_out(run: &mut Run<'_>, hiccup: impl FnOnce(&mut BusyArray) -> Result<()>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::NO_RESERVE)?;
    array.play(PLAY_AFTER_FAULT)?;
    hiccup(&mut array)?;
    array.play(PLAY_AFTER_FAULT)?;
    let dropped = array.node.snapshot()?.admission.dropped_total;
    ensure!(dropped == 0, "{dropped} viewers were dropped");
    array.node.expect_state(ArrayState::Healthy)
}

fn ride_out_fault(run: &mut Run<'_>, fault: Fault, lasting: Duration) -> Result<()> {
    ride_out(run, |array| {
        let disk = array.shuffled_members()?[0];
        array.run.say(&format!("disk {disk}: {fault:?}"));
        array.node.inject(disk, fault)?;
        wait::sleep(lasting)?;
        array.node.inject(disk, Fault::Restore)
    })
}

pub fn hang(run: &mut Run<'_>) -> Result<()> {
    ride_out_fault(run, Fault::Hang, SHORT_HANG)
}

pub fn slowdown(run: &mut Run<'_>) -> Result<()> {
    ride_out_fault(run, Fault::Slow(SHORT_SLOWDOWN), SHORT_SLOWDOWN_TIME)
}

pub fn host_pause(run: &mut Run<'_>) -> Result<()> {
    ride_out(run, |array| {
        array.run.say("the server is paused");
        array.node.signal(Signal::SIGSTOP)?;
        let slept = wait::sleep(HOST_PAUSE);
        array.node.signal(Signal::SIGCONT)?;
        slept?;
        array.play(PLAY_AFTER_FAULT)?;
        array.node.expect_no_disk_blamed()
    })
}
