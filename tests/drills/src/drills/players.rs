//! Players that make many requests, on an array that newcomers keep full.

use anyhow::{Context, Result, ensure};

use crate::busy_array::BusyArray;
use crate::constants::PLAY_AFTER_FAULT;
use crate::run::Run;
use crate::shape::{ArrayShape, Fetching};

fn play_through_a_loss(run: &mut Run<'_>, fetching: Fetching) -> Result<()> {
    let shape = ArrayShape {
        fetching,
        ..ArrayShape::USUAL
    };
    let mut array = BusyArray::start(run, shape)?;
    array.play(PLAY_AFTER_FAULT)?;
    let disk = array.shuffled_members()?[0];
    let began = array.fail_disk(disk)?;
    array.run.recovered("taken out of use", began);
    array.play(PLAY_AFTER_FAULT)?;
    let admitted = array.node.snapshot()?.admission.admitted_total;
    let tally = array.viewers()?.tally();
    ensure!(
        admitted <= tally.finished + tally.offered,
        "{admitted} viewers were admitted, which is more than there were plays"
    );
    Ok(())
}

pub fn ranges(run: &mut Run<'_>) -> Result<()> {
    play_through_a_loss(run, Fetching::Ranges)
}

pub fn seeks(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::SEEKING)?;
    array.play(PLAY_AFTER_FAULT * 2)?;
    let tally = array.viewers()?.tally();
    let wait = tally.seek_p99_s.context("no viewer got to seek")?;
    array
        .run
        .say(&format!("the slowest seeks took {wait:.1} s"));
    Ok(())
}

pub fn segments(run: &mut Run<'_>) -> Result<()> {
    play_through_a_loss(run, Fetching::Segments)
}
