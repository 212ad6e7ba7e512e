//! How fast an idle array rebuilds and reloads, beside the drive's own rate.

use std::ops::ControlFlow;

use anyhow::{Context, Result};
use rose_array::snapshot::{JobStatus, Role};
use rose_array::{Array, ByteRate, Detail, Fault, OpenOptions, Reload};

use crate::audience::Library;
use crate::export::Behaviour;
use crate::figure::{Cell, Figure};
use crate::fio::Pass;
use crate::shelf::{Shelf, reference_model};
use crate::{Bench, process, timed};

const MEMBERS: usize = 4;
const LIBRARY: Library = Library {
    titles: 12,
    rate: ByteRate(1_000_000),
    title_bytes: 200_000_000,
};

pub fn run(bench: &Bench) -> Result<()> {
    if !bench.wants("upkeep") {
        return Ok(());
    }
    let mut shelf = Shelf::new(bench, MEMBERS + 1, 2 << 30, &reference_model())?;
    shelf.behave(Behaviour::Timed)?;
    let pass = Pass {
        write: true,
        bytes_each: 384 << 20,
        request_bytes: 8 << 20,
        depth: 2,
    };
    let sequential = pass.run(&shelf.drives[MEMBERS..])?;

    let mut options = OpenOptions::default();
    options.rehearsal = true;
    let array = Array::open(&LIBRARY.store(&mut shelf, 1)?, &options)?;
    let reload = write_rate(&array, || Ok(array.reload(&Reload::default(), watch)?))?;
    let disks = array.snapshot(&Detail::default())?.disks;
    let find = |role| {
        disks
            .iter()
            .position(|disk| disk.role == role)
            .context("no such disk")
    };
    let (member, spare) = (find(Role::Member)?, find(Role::Spare)?);
    array.inject(member, Fault::Fail)?;
    let (old, new) = (&disks[member].path, &disks[spare].path);
    let rebuild = write_rate(&array, || Ok(array.replace(old, new, false, watch)?))?;

    let mut figure = Figure::new(
        "upkeep",
        "upkeep",
        &["Writer"],
        &["MB/s", "Share of fio, %"],
    );
    figure.setting = format!(
        "Four members and a spare, {}, with {} MB of titles. Each job is timed whole, commits included.",
        shelf.description,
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

fn watch(_: &JobStatus) -> ControlFlow<()> {
    process::carry_on().map_or(ControlFlow::Break(()), ControlFlow::Continue)
}

/// Both jobs write to one drive at a time.
fn write_rate(array: &Array, job: impl FnOnce() -> Result<()>) -> Result<ByteRate> {
    let before = array.snapshot(&Detail::default())?.disks;
    let ((), time) = timed(job)?;
    let written = array
        .snapshot(&Detail::default())?
        .disks
        .into_iter()
        .map(|disk| {
            let earlier = before.iter().find(|earlier| earlier.path == disk.path);
            disk.written_bytes_total - earlier.map_or(0, |earlier| earlier.written_bytes_total)
        });
    Ok(ByteRate::of(written.sum(), time))
}
