//! `bench`.

mod text;

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, value_parser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rose_array::ByteRate;
use rose_meter::{Access, Benchmark, Plan, Report};

use super::serve::pool_size;
use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::bench::{
    BAR_STEPS, FASTEST_STREAM, MAX_BENCH_SECONDS, MOST_SECONDS_BY_DEFAULT, SECONDS_A_DEVICE,
};
use crate::output::{Usage, note, print, printable};
use crate::stop::Stop;
use crate::{memory, units};

#[derive(Args)]
pub struct Bench {
    /// Block devices or files
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// About how long to take in all; a hard drive needs 6 or more [default: 15 a device, at most 45]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=MAX_BENCH_SECONDS))]
    seconds: Option<u64>,
    /// The rate of a stream
    #[arg(long, default_value = "8Mbit", value_parser = stream_rate)]
    rate: ByteRate,
    /// The server's buffer pool that the prediction assumes [default: as for serve]
    #[arg(long, value_name = "SIZE", value_parser = pool_size)]
    memory: Option<u64>,
    /// Then find with paced reads how many streams the devices keep up with
    #[arg(long)]
    confirm: bool,
    /// Measure writing too, which overwrites up to the first 512 MiB
    #[arg(long)]
    write: bool,
    /// With --write, overwrite a file system, a partition table or other data
    #[arg(long, requires = "write")]
    force: bool,
    /// Save the measured model of one device in a new file, for `create --model`
    #[arg(long, value_name = "FILE")]
    save_model: Option<PathBuf>,
    /// Write an HdrHistogram interval log to a new file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Watch the report grow on the whole screen
    #[arg(long, conflicts_with = "json")]
    tui: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Bench {
    pub fn run(self) -> Result<()> {
        if self.save_model.is_some() && self.paths.len() > 1 {
            bail!(Usage(
                "--save-model takes one device; --json has the model of each".into()
            ));
        }
        if self.tui && !io::stdout().is_terminal() {
            bail!(Usage("--tui needs a terminal on standard output".into()));
        }
        let model_file = self.save_model.as_deref().map(NewFile::make).transpose()?;
        let log = self.log.as_deref().map(NewFile::make).transpose()?;
        let plan = self.plan(log.as_ref().map(|log| log.file.try_clone()).transpose()?);
        let stop = Stop::catching_once()?;
        let benchmark = Benchmark::start(plan)?;
        let watched = if self.tui {
            rose_tui::show_page(|| text::page(&benchmark), &stop.flag())
        } else {
            show_progress(&benchmark, &stop);
            Ok(())
        };
        let report = benchmark.finish();
        if self.json {
            warn(&report);
            print(&format!("{}\n", serde_json::to_string_pretty(&report)?))?;
        } else {
            print(&text::report(&report, rose_tui::has_unicode()))?;
        }
        let model = report.devices.first().and_then(|it| it.model.as_ref());
        if let Some((mut saved, model)) = model_file.zip(model) {
            writeln!(saved.file, "{}", serde_json::to_string_pretty(model)?)
                .with_context(|| format!("cannot write {:?}", saved.path))?;
        }
        watched?;
        verdict(&report)
    }

    fn plan(&self, log: Option<File>) -> Plan {
        let usual = (SECONDS_A_DEVICE * self.paths.len() as u64).min(MOST_SECONDS_BY_DEFAULT);
        Plan {
            paths: self.paths.clone(),
            access: if self.write {
                Access::Write { force: self.force }
            } else {
                Access::Read
            },
            time: Duration::from_secs(self.seconds.unwrap_or(usual)),
            rate: self.rate,
            memory_bytes: self.memory.unwrap_or_else(memory::default_pool_bytes),
            confirm: self.confirm,
            log,
        }
    }
}

fn show_progress(benchmark: &Benchmark, stop: &Stop) {
    let bar = ProgressBar::new(BAR_STEPS).with_finish(ProgressFinish::AndClear);
    let style = ProgressStyle::with_template("[{bar:20}] {elapsed} {wide_msg}");
    bar.set_style(style.unwrap_or_else(|_| bar.style()).progress_chars("=> "));
    while !benchmark.has_ended() && !stop.is_set() {
        if !bar.is_hidden() {
            let progress = benchmark.progress();
            bar.set_position((progress.done * BAR_STEPS as f64) as u64);
            bar.set_message(printable(&progress.step).into_owned());
        }
        std::thread::sleep(STOP_POLL_INTERVAL);
    }
}

fn warn(report: &Report) {
    for device in &report.devices {
        for warning in &device.warnings {
            note!("warning: {}: {warning}", device.path);
        }
    }
}

fn verdict(report: &Report) -> Result<()> {
    let failures = report.devices.iter().map(|device| &device.failure);
    let failures = Vec::from_iter(failures.chain([&report.failure]).flatten().cloned());
    ensure!(failures.is_empty(), "{}", failures.join("; "));
    ensure!(
        report.complete,
        "interrupted; the report has what was measured so far"
    );
    Ok(())
}

/// An output file. It is new, so that it is never a device or an image, and it goes if left empty.
struct NewFile<'a> {
    path: &'a Path,
    file: File,
}

impl<'a> NewFile<'a> {
    fn make(path: &'a Path) -> Result<Self> {
        match File::create_new(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                bail!("{path:?} already exists; remove it or choose another name")
            }
            made => Ok(Self {
                path,
                file: made.with_context(|| format!("cannot make {path:?}"))?,
            }),
        }
    }
}

impl Drop for NewFile<'_> {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|made| made.len() == 0) {
            let _ = fs::remove_file(self.path);
        }
    }
}

fn stream_rate(text: &str) -> Result<ByteRate, String> {
    let rate = units::rate(text)?;
    if rate > FASTEST_STREAM {
        return Err(format!("a stream has at most {FASTEST_STREAM}"));
    }
    Ok(rate)
}
