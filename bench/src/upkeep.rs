//! How fast an idle array rebuilds and reloads, beside the drive's own rate.

use anyhow::{Context, Result};
use model_drives::Behaviour;
use rose_array::snapshot::Role;
use rose_array::{Array, ByteRate, Detail, Fault, OpenOptions, Reload};

use crate::constants::upkeep::{DRIVE_BYTES, LIBRARY, MEMBERS, SEQUENTIAL_WRITE};
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::{Bench, stop_at_signal, timed};

pub fn run(bench: &Bench) -> Result<()> {
    if !bench.wants("upkeep") {
        return Ok(());
    }
    let mut drives = Drives::new(bench, MEMBERS + 1, DRIVE_BYTES, &reference_model())?;
    drives.set_behaviour(Behaviour::Timed)?;
    let sequential = SEQUENTIAL_WRITE.run(&drives.paths[MEMBERS..])?;

    let mut options = OpenOptions::default();
    options.rehearsal = true;
    let array = Array::open(&LIBRARY.store(&mut drives, 1)?, &options)?;
    let reload = write_rate(&array, || {
        Ok(array.reload(&Reload::default(), stop_at_signal)?)
    })?;
    let disks = array.snapshot(&Detail::default())?.disks;
    let first_with = |role| {
        let disk = disks.iter().position(|disk| disk.role == role);
        disk.context("no such disk")
    };
    let member = first_with(Role::Member)?;
    let spare = first_with(Role::Spare)?;
    array.inject(member, Fault::Fail)?;
    let old = &disks[member].path;
    let new = &disks[spare].path;
    let rebuild = write_rate(&array, || {
        Ok(array.replace(old, new, false, stop_at_signal)?)
    })?;

    let mut figure = Figure::new(
        "upkeep",
        "upkeep",
        &["Writer"],
        &["MB/s", "Share of fio, %"],
    );
    figure.setting = format!(
        "Four members and a spare, {}, with {} MB of titles. \
         Each job is timed whole, commits included.",
        drives.description,
        LIBRARY.titles * LIBRARY.title_bytes / 1_000_000
    );
    for (name, rate) in [
        ("fio, in sequence", sequential),
        ("Rebuild of a failed member", rebuild),
        ("Reload", reload),
    ] {
        let share = Cell::number(100.0 * rate.0 as f64 / sequential.0 as f64, 0);
        figure.row([name.into(), Cell::number(rate.0 as f64 / 1e6, 0), share]);
    }
    bench.record(figure)
}

/// Both jobs write to one drive at a time.
fn write_rate(array: &Array, job: impl FnOnce() -> Result<()>) -> Result<ByteRate> {
    let before = array.snapshot(&Detail::default())?.disks;
    let time = timed(job)?;
    let mut written = 0;
    for disk in array.snapshot(&Detail::default())?.disks {
        let earlier = before.iter().find(|earlier| earlier.path == disk.path);
        written += disk.written_bytes_total - earlier.map_or(0, |disk| disk.written_bytes_total);
    }
    Ok(ByteRate::of(written, time))
}
