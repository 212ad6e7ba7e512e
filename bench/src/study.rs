//! Zhao, Rotem and Chen's study of the buffer strategies (§4), rerun on Rose's scheduler.

use std::time::Duration;

use anyhow::Result;
use rose_layout::{ByteRate, Profile};
use rose_scheduler::sim::{self, Scenario, Script};
use rose_scheduler::{Config, DriveModel, Strategy, Test};

use crate::Bench;
use crate::chart::Chart;
use crate::figure::{Cell, Figure};

/// Four blocks of 50 kB a second.
const RATE: ByteRate = ByteRate(200_000);
const LENGTH: Duration = Duration::from_secs(100 * 60);
const SEEK: Duration = Duration::from_millis(15);
const SEEDS: u64 = 8;

/// The paper's Table 2, in its units.
#[derive(Clone, Copy)]
struct Point {
    buffer_mb: u64,
    interval_s: u64,
    disk_kb_per_s: u64,
}

const DEFAULTS: Point = Point {
    buffer_mb: 250,
    interval_s: 600,
    disk_kb_per_s: 1000,
};

pub fn run(bench: &Bench) -> Result<()> {
    vary(
        bench,
        "buffer",
        "Buffer, MB",
        &[100, 200, 300, 400, 500],
        |buffer_mb| Point {
            buffer_mb,
            ..DEFAULTS
        },
    )?;
    vary(
        bench,
        "interval",
        "Mean interval, s",
        &[150, 300, 600, 1200],
        |interval_s| Point {
            interval_s,
            ..DEFAULTS
        },
    )?;
    vary(
        bench,
        "disk",
        "Disk, kB/s",
        &[500, 1000, 1500, 2000],
        |disk_kb_per_s| Point {
            disk_kb_per_s,
            ..DEFAULTS
        },
    )
}

fn vary(
    bench: &Bench,
    name: &str,
    heading: &str,
    values: &[u64],
    point: fn(u64) -> Point,
) -> Result<()> {
    if !bench.wants(&format!("study {name}")) {
        return Ok(());
    }
    let mut figure = Figure::new(
        "study",
        &format!("study-{name}"),
        &[heading],
        &["S1 mean wait, min", "S2", "S3"],
    );
    figure.setting = format!(
        "Simulated: {SEEDS} runs of 200 min each, with one title of 100 min at 200 kB/s; otherwise a 250 MB buffer, a viewer every 600 s and a 1 MB/s disk. The risk is 0.5, which keeps no stream on standby, as the paper's viewers never pause or seek."
    );
    figure.chart = Some(Chart::Columns {
        x: 0,
        ys: vec![1, 2, 3],
    });
    for &value in values {
        test_harness::wait::check_signals()?;
        let point = point(value);
        // As many partitions as the disk can feed, with room left for their reads.
        let most = (point.disk_kb_per_s * 1000 * 9 / 10 / RATE.0) as u32;
        let fixed = |partitions: u32| Strategy::Static {
            partitions,
            title_bytes: point.buffer_mb * 900_000 - u64::from(partitions) * 4_000_000,
        };
        let waits = [fixed(1), fixed(most), Strategy::Adaptive]
            .map(|strategy| Cell::number(mean_wait(point, strategy).as_secs_f64() / 60.0, 1));
        figure.row([value.into()].into_iter().chain(waits));
    }
    bench.record(figure)
}

fn mean_wait(point: Point, strategy: Strategy) -> Duration {
    let waits: Vec<Duration> = (0..SEEDS)
        .flat_map(|seed| sim::run(&scenario(seed, point, strategy)).waits)
        .collect();
    waits.iter().sum::<Duration>() / waits.len().max(1) as u32
}

fn scenario(seed: u64, point: Point, strategy: Strategy) -> Scenario {
    let mut random = fastrand::Rng::with_seed(seed);
    let later = |time: &Duration| {
        Some(*time + Duration::from_secs(point.interval_s).mul_f64(-(1.0 - random.f64()).ln()))
    };
    let arrivals =
        std::iter::successors(Some(Duration::ZERO), later).take_while(|time| *time < 2 * LENGTH);
    Scenario {
        seed,
        model: DriveModel::new(
            "paper",
            vec![ByteRate(point.disk_kb_per_s * 1000)],
            SEEK,
            SEEK,
            Duration::ZERO,
        ),
        disks: 1,
        parity: 0,
        config: Config {
            memory_bytes: point.buffer_mb * 1_000_000,
            survive: 0,
            test: Test::Probabilistic { risk: 0.5 },
            strategy,
        },
        titles: vec![(RATE.bytes_in(LENGTH), Profile::Constant(RATE))],
        players: arrivals
            .map(|time| Script {
                patient: true,
                ..Script::plain(time, 0)
            })
            .collect(),
        loss: None,
        slowdown: 1.0,
        duration: 2 * LENGTH,
    }
}
