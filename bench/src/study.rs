//! Zhao, Rotem and Chen's study of the buffer strategies (§4), rerun on Rose's simulator.

use std::time::Duration;

use anyhow::Result;
use rose_array::simulation::crowd::{Addition, Film, Scenario, Script, memory_for_readers};
use rose_array::{AdmissionTest, BufferStrategy, ByteRate, DriveModel, OpenOptions};

use crate::chart::Chart;
use crate::constants::study::*;
use crate::figure::{Cell, Figure};
use crate::{Bench, simulate};

/// One setting of what the paper varies, in its units.
#[derive(Clone, Copy)]
pub struct Point {
    pub buffer_mb: u64,
    pub interval_s: u64,
    pub disk_kb_per_s: u64,
}

impl Point {
    fn buffer_bytes(self) -> u64 {
        self.buffer_mb * 1_000_000
    }

    fn disk_rate(self) -> ByteRate {
        ByteRate(self.disk_kb_per_s * 1000)
    }

    /// S1, S2 with as many partitions as the disk can feed, and S3.
    fn strategies(self) -> [BufferStrategy; 3] {
        let most_partitions = self.disk_rate().0 * USABLE_PERCENT / 100 / TITLE_RATE.0;
        [
            self.partitioned(1),
            self.partitioned(most_partitions as u32),
            BufferStrategy::Adaptive,
        ]
    }

    fn partitioned(self, partitions: u32) -> BufferStrategy {
        let usable_bytes = self.buffer_bytes() * USABLE_PERCENT / 100;
        BufferStrategy::Static {
            partitions,
            title_bytes: usable_bytes - u64::from(partitions) * READ_BYTES_A_PARTITION,
        }
    }
}

pub fn run(bench: &Bench) -> Result<()> {
    vary(bench, "buffer", "Buffer, MB", &BUFFERS_MB, |buffer_mb| {
        Point {
            buffer_mb,
            ..DEFAULTS
        }
    })?;
    vary(
        bench,
        "interval",
        "Mean interval, s",
        &INTERVALS_S,
        |interval_s| Point {
            interval_s,
            ..DEFAULTS
        },
    )?;
    vary(
        bench,
        "disk",
        "Disk, kB/s",
        &DISK_RATES_KB_PER_S,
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
        "Simulated: {SEEDS} runs of 200 min each, with one title of 100 min at 200 kB/s; otherwise a 250 MB buffer, a viewer every 600 s and a 1 MB/s disk. The risk is {RISK}, which keeps no stream on standby, as the paper's viewers never pause or seek."
    );
    figure.chart = Some(Chart::Columns {
        x: 0,
        ys: vec![1, 2, 3],
    });
    for &value in values {
        let point = point(value);
        let mut row: Vec<Cell> = vec![value.into()];
        for strategy in point.strategies() {
            let minutes = mean_wait(point, strategy)?.as_secs_f64() / 60.0;
            row.push(Cell::number(minutes, 1));
        }
        figure.row(row);
    }
    bench.record(figure)
}

fn mean_wait(point: Point, strategy: BufferStrategy) -> Result<Duration> {
    let mut waits = Vec::new();
    for seed in 0..SEEDS {
        waits.extend(simulate(seed, &scenario(seed, point, strategy))?.waits);
    }
    Ok(waits.iter().sum::<Duration>() / waits.len().max(1) as u32)
}

fn scenario(seed: u64, point: Point, strategy: BufferStrategy) -> Scenario {
    let mut options = OpenOptions::default();
    options.memory_bytes = memory_for_readers(point.buffer_bytes());
    options.admission = AdmissionTest::Probabilistic { risk: RISK };
    options.buffers = strategy;
    Scenario {
        model: DriveModel::new("paper", vec![point.disk_rate()], SEEK, SEEK, Duration::ZERO),
        members: 1,
        spares: 0,
        parity: 0,
        fill: FILL,
        options,
        library: vec![Addition::Rose(Film::constant(TITLE_RATE, TITLE_LENGTH))],
        players: patient_players(seed, Duration::from_secs(point.interval_s)),
        incidents: Vec::new(),
        duration: RUN_TIME,
    }
}

/// They arrive as a Poisson process, the first at once.
fn patient_players(seed: u64, mean_interval: Duration) -> Vec<Script> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut players = Vec::new();
    let mut arrives = Duration::ZERO;
    while arrives < RUN_TIME {
        players.push(Script {
            is_patient: true,
            ..Script::plain(arrives, 0)
        });
        arrives += mean_interval.mul_f64(-(1.0 - random.f64()).ln());
    }
    players
}
