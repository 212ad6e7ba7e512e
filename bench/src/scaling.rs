//! More drives: served for real up to 16, and simulated beyond.

use anyhow::{Context, Result};
use rose_array::simulation::crowd::{Addition, Film, Scenario, Script, memory_for_readers};
use rose_array::{ByteRate, DriveModel, OpenOptions};

use crate::chart::Chart;
use crate::constants::scaling::*;
use crate::constants::viewers::{EXTRA_TITLE_LENGTH, ROSE_MEMORY};
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::library::Library;
use crate::viewing::{Fetching, Outcome, Viewing};
use crate::{Bench, rose, simulate};

pub fn run(bench: &Bench) -> Result<()> {
    bench.record(simulated(bench)?)?;
    bench.record(served(bench)?)
}

fn served(bench: &Bench) -> Result<Figure> {
    let mut model = reference_model();
    model.zones = vec![ByteRate(VIEWERS_A_DRIVE * TITLE_RATE.0)];
    let case = ["Drives", "Offered viewers"];
    let mut figure = Figure::new("scaling", "more-drives", &case, &Outcome::HEADINGS);
    figure.setting = format!(
        "Slow modelled drives ({}), offered their whole sequential rate in titles of {TITLE_RATE}; \
         single parity, `--memory {ROSE_MEMORY} --survive 0`; runs of {} s.",
        model.rate_at(0.5),
        bench.run_time().as_secs()
    );
    figure.chart = Some(Chart::Columns {
        x: 0,
        ys: vec![2, 1],
    });
    for drives in SERVED_DRIVES {
        if !bench.wants(&format!("served {drives}")) {
            continue;
        }
        let offered = drives * VIEWERS_A_DRIVE;
        let count = drives as usize;
        let library = Library::new(offered, TITLE_RATE, bench.run_time());
        let mut modelled = Drives::modelled(bench, count, library.drive_bytes(count), &model)?;
        let array = library.store(&mut modelled, 0)?;
        let viewing = Viewing {
            fetching: Fetching::Whole,
            titles: (0..offered).collect(),
            library,
            run: bench.run_time(),
            trouble: None,
        };
        let server = rose::serve(&array, ROSE_MEMORY, &["--survive", "0"])?;
        let outcome = viewing.measure(server, &mut modelled)?;
        figure.row(
            [drives.into(), offered.into()]
                .into_iter()
                .chain(outcome.cells()),
        );
    }
    Ok(figure)
}

fn simulated(bench: &Bench) -> Result<Figure> {
    let model = DriveModel::named("hdd").context("no such model")?;
    let case = ["Drives", "Offered viewers"];
    let results = [
        "Admitted",
        "Stalls",
        "Peak pool GiB",
        "Admission p50, µs",
        "Admission p99, µs",
    ];
    let mut figure = Figure::new("scaling", "simulated-drives", &case, &results);
    figure.setting = format!(
        "The array under virtual time for {} s, on modelled drives (`hdd`) with single parity, \
         {} GiB of memory a drive and titles of {TITLE_RATE}. Admissions are timed for real.",
        SIMULATED_TIME.as_secs(),
        SIMULATED_BYTES_A_DRIVE >> 30
    );
    for (disks, viewers) in SIMULATED_SIZES {
        if !bench.wants(&format!("simulated {disks}")) {
            continue;
        }
        let report = simulate(SEED, &scenario(&model, disks, viewers as usize))?;
        let admission_time = |percent: usize| {
            let times = &report.admission_times;
            Cell::number(times[times.len() * percent / 100].as_secs_f64() * 1e6, 0)
        };
        figure.row([
            u64::from(disks).into(),
            viewers.into(),
            (report.admitted.len() as u64).into(),
            report.stalls.into(),
            (report.peak_memory_bytes >> 30).into(),
            admission_time(50),
            admission_time(99),
        ]);
    }
    Ok(figure)
}

/// Every viewer has a title of its own, so that none shares a read.
fn scenario(model: &DriveModel, members: u16, viewers: usize) -> Scenario {
    let mut options = OpenOptions::default();
    options.memory_bytes = memory_for_readers(u64::from(members) * SIMULATED_BYTES_A_DRIVE);
    options.survive = Some(0);

    let film = Film::constant(TITLE_RATE, SIMULATED_TIME + EXTRA_TITLE_LENGTH);
    let mut random = fastrand::Rng::with_seed(SEED);
    let player = |title| Script::plain(ARRIVAL_TIME.mul_f64(random.f64()), title);
    Scenario {
        model: model.clone(),
        members,
        spares: 0,
        parity: 1,
        fill: SIMULATED_FILL,
        options,
        library: vec![Addition::Rose(film); viewers],
        players: (0..viewers).map(player).collect(),
        incidents: Vec::new(),
        duration: SIMULATED_TIME,
    }
}
