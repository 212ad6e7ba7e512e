//! More drives: served for real up to 16, and simulated beyond.

use std::time::Duration;

use anyhow::{Context, Result};
use rose_array::{ByteRate, DriveModel, Profile};
use rose_scheduler::sim::{self, Scenario, Script};
use rose_scheduler::{Config, Strategy, Test};

use crate::chart::Chart;
use crate::constants::viewers::ROSE_MEMORY;
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::viewing::{Library, Outcome, Viewing};
use crate::{Bench, rose};

const TITLE_RATE: ByteRate = ByteRate(1_000_000);
const SERVED_DRIVES: [u64; 4] = [2, 4, 8, 16];
/// Slow enough that two cores can model sixteen drives, serve from them and watch.
const VIEWERS_A_DRIVE: u64 = 30;
const SIMULATED: [(u16, u64); 2] = [(15, 2_500), (60, 10_000)];
const SIMULATED_TIME: Duration = Duration::from_secs(90);
const SIMULATED_MEMORY_A_DRIVE: u64 = 4 << 30;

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
            titles: (0..offered).collect(),
            rate: TITLE_RATE,
            run: bench.run_time(),
            loses_drive: false,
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
        "The scheduler under virtual time for {} s, on modelled drives (`hdd`) with single parity, \
         {} GiB of memory a drive and titles of {TITLE_RATE}. Admissions are timed for real.",
        SIMULATED_TIME.as_secs(),
        SIMULATED_MEMORY_A_DRIVE >> 30
    );
    for (disks, viewers) in SIMULATED {
        if !bench.wants(&format!("simulated {disks}")) {
            continue;
        }
        let report = sim::run(&scenario(&model, disks, viewers as usize));
        let decision = |percent: usize| {
            let times = &report.decision_times;
            Cell::number(times[times.len() * percent / 100].as_secs_f64() * 1e6, 0)
        };
        figure.row([
            u64::from(disks).into(),
            viewers.into(),
            report.admitted.into(),
            report.stalls.into(),
            (report.peak_memory_bytes >> 30).into(),
            decision(50),
            decision(99),
        ]);
    }
    Ok(figure)
}

fn scenario(model: &DriveModel, disks: u16, viewers: usize) -> Scenario {
    let mut random = fastrand::Rng::with_seed(1);
    let title = (
        TITLE_RATE.bytes_in(Duration::from_secs(3600)),
        Profile::Constant(TITLE_RATE),
    );
    let arrival = |title| Script::plain(SIMULATED_TIME.mul_f64(random.f64() * 2.0 / 3.0), title);
    Scenario {
        seed: 1,
        model: model.clone(),
        disks,
        parity: 1,
        config: Config {
            memory_bytes: u64::from(disks) * SIMULATED_MEMORY_A_DRIVE,
            survive: 0,
            test: Test::Probabilistic { risk: 0.001 },
            strategy: Strategy::Adaptive,
        },
        titles: vec![title; viewers],
        players: (0..viewers).map(arrival).collect(),
        loss: None,
        slowdown: 1.0,
        duration: SIMULATED_TIME,
    }
}
