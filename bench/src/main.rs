//! Makes the figures in the performance page.

mod catalog;
mod chart;
mod constants;
mod content;
mod drives;
mod engine;
mod figure;
mod fio;
mod layouts;
mod library;
mod mount;
mod nginx;
mod render;
mod rose;
mod scaling;
mod study;
mod trouble;
mod upkeep;
mod usage;
mod viewers;
mod viewing;

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::{Parser, ValueEnum};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rose_array::simulation::crowd::{self, Report, Scenario};
use rose_array::snapshot::JobStatus;
use tempfile::TempDir;
use test_harness::wait;

use crate::figure::Figure;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Reading and loading beside fio; checksum and parity speed; CPU per GB
    Engine,
    /// The memory that a long load takes, and the cost of a large catalog
    Catalog,
    /// Smooth viewers beside nginx: even and skewed load, overload, one title, players, hiccups, disk loss
    Viewers,
    /// Rebuild and reload beside the drive's sequential rate
    Upkeep,
    /// Writing through the mount, beside `rose add` and mergerfs; renaming a folder
    Mount,
    /// 2 to 16 drives, and 60 in simulation
    Scaling,
    /// The buffer strategies' waiting times, in simulation
    Study,
    /// The layouts beside each other
    Layouts,
    /// Put the saved figures into docs/performance.md and docs/charts
    Render,
}

/// Measures, prints each figure and saves it under target/bench.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
pub struct Bench {
    /// What to run [default: all of it, in this order]
    parts: Vec<Part>,
    /// Run only the cases whose name, as printed, has all of these words; may repeat
    #[arg(long, value_name = "WORDS")]
    only: Vec<String>,
    /// How long each run of viewers lasts
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u64).range(5..=600))]
    seconds: u64,
    /// Use these drives in place of modelled ones. ALL DATA ON THEM IS DESTROYED
    #[arg(long = "device", value_name = "PATH", num_args = 1..)]
    devices: Vec<PathBuf>,
    /// Use drives even if they hold a file system, a partition table or an array
    #[arg(long, requires = "devices")]
    force: bool,
    /// Where to keep images and arrays meanwhile [default: target/bench]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    /// The user's drives that have passed the check for data.
    #[arg(skip)]
    checked_devices: RefCell<Vec<PathBuf>>,
}

impl Bench {
    /// Whether the case is to be run. If so it is announced.
    pub fn wants(&self, case: &str) -> bool {
        let has = |word| case.split(' ').any(|own| own.eq_ignore_ascii_case(word));
        let wanted =
            self.only.is_empty() || self.only.iter().any(|words| words.split(' ').all(has));
        if wanted {
            eprintln!("- {case}");
        }
        wanted
    }

    pub fn run_time(&self) -> Duration {
        Duration::from_secs(self.seconds)
    }

    /// A directory that is removed when it is dropped.
    pub fn scratch(&self) -> Result<TempDir> {
        let parent = match &self.scratch {
            Some(parent) => parent.clone(),
            None => figures_directory()?,
        };
        TempDir::with_prefix_in("scratch-", std::path::absolute(&parent)?)
            .with_context(|| format!("cannot make a directory in {parent:?}"))
    }

    /// Prints and saves a figure. Under `--only`, the saved rows that were not rerun are kept.
    pub fn record(&self, figure: Figure) -> Result<()> {
        if figure.is_empty() {
            return Ok(());
        }
        println!("{}", figure.markdown());
        figure.save(&figures_directory()?, !self.only.is_empty())
    }

    fn run(&self, part: Part) -> Result<()> {
        match part {
            Part::Engine => engine::run(self),
            Part::Catalog => catalog::run(self),
            Part::Viewers => viewers::run(self),
            Part::Upkeep => upkeep::run(self),
            Part::Mount => mount::run(self),
            Part::Scaling => scaling::run(self),
            Part::Study => study::run(self),
            Part::Layouts => layouts::run(self),
            Part::Render => {
                let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
                render::run(&figures_directory()?, &docs)
            }
        }
    }
}

/// `target/bench`.
fn figures_directory() -> Result<PathBuf> {
    let program = std::env::current_exe()?;
    let target = program.ancestors().nth(2).context("no target directory")?;
    std::fs::create_dir_all(target.join("bench"))?;
    Ok(target.join("bench"))
}

/// The middle one of some measurements.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// How long `work` takes. Dropping what it gives does not count.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<Duration> {
    let began = Instant::now();
    let _result = work()?;
    Ok(began.elapsed())
}

/// Watches a job of the array, and stops it when a signal has come.
pub fn stop_at_signal(_: &JobStatus) -> ControlFlow<()> {
    match wait::check_signals() {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    }
}

/// Plays a scenario through on the simulator, unless a signal has come.
pub fn simulate(seed: u64, scenario: &Scenario) -> Result<Report> {
    wait::check_signals()?;
    crowd::run(seed, scenario)
        .map_err(|failure| anyhow!("the simulation of seed {seed} failed: {failure}"))
}

/// Every viewer takes a socket.
fn raise_open_file_limit() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

fn main() -> Result<()> {
    if let Some(outcome) = model_drives::export_if_asked() {
        return outcome;
    }
    let bench = Bench::parse();
    wait::catch_signals()?;
    raise_open_file_limit()?;
    let parts = match &bench.parts[..] {
        [] => Part::value_variants(),
        parts => parts,
    };
    for part in parts {
        bench.run(*part)?;
    }
    Ok(())
}
