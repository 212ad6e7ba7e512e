//! `scrub`, `spare`, `grow`, `replace`, `shrink` and `rebalance`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use rose_array::Size;
use rose_array::snapshot::JobStatus;
use rose_server::handle::ArrayHandle;
use rose_server::work::{Outcome, Work};

use crate::access::LongCommand;
use crate::output::{counted, note, print, printable, progress_bar};
use crate::stop::Stop;

/// Does the work with a progress bar, until a signal stops it.
pub fn with_progress(
    handle: &mut dyn ArrayHandle,
    work: Work,
    stop: &Stop,
) -> rose_array::Result<Outcome> {
    let bar = progress_bar(Some(0));
    handle.perform(work, &mut |job: &JobStatus| {
        bar.set_length(job.total_bytes.unwrap_or(0));
        bar.set_position(job.done_bytes);
        if bar.message() != printable(&job.subject) {
            bar.set_message(printable(&job.subject).into_owned());
        }
        if stop.is_set() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })
}

/// Opens the array for one piece of work, and lets `report` say how it went.
fn perform(array: &Path, work: Work, report: impl FnOnce(Outcome) -> Result<()>) -> Result<()> {
    let mut command = LongCommand::start(array)?;
    let stop = Stop::catching_once()?;
    let outcome = with_progress(&mut *command.handle, work, &stop)
        .map_err(Into::into)
        .and_then(report);
    command.finish(&stop);
    outcome
}

/// The server may run in another directory.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).with_context(|| format!("cannot find {path:?}"))
}

/// As [`perform`], for work with nothing to report but that it is `done`.
fn change(array: &Path, work: Work, done: &str) -> Result<()> {
    perform(array, work, |_| {
        note!("{done}");
        Ok(())
    })
}

#[derive(Args)]
pub struct Scrub {
    /// The array's directory
    array: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Scrub {
    pub fn run(self) -> Result<()> {
        perform(&self.array, Work::Scrub, |outcome| {
            let Outcome::Scrubbed(report) = outcome else {
                bail!("the scrub gave no report")
            };
            if self.json {
                print(&(serde_json::to_string(&report)? + "\n"))?;
            } else {
                let lost = report
                    .lost
                    .iter()
                    .map(|name| format!("lost: {}\n", printable(name)));
                let summary = format!(
                    "checked {}, repaired {}\n",
                    Size(report.checked_bytes),
                    counted(report.repaired, "block")
                );
                print(&(summary + &lost.collect::<String>()))?;
            }
            if !report.lost.is_empty() {
                let lost = counted(report.lost.len(), "title");
                bail!(
                    "{lost} cannot be read whole; bring back any disks that `rose status` names, or remove and add them again"
                );
            }
            Ok(())
        })
    }
}

#[derive(Args)]
struct Force {
    /// Overwrite a device or file that holds anything but zeros
    #[arg(long)]
    force: bool,
}

#[derive(Args)]
pub struct Spare {
    /// The array's directory
    array: PathBuf,
    /// A device or file; a NAME.img that does not exist is made
    path: PathBuf,
    #[command(flatten)]
    force: Force,
}

impl Spare {
    pub fn run(self) -> Result<()> {
        let work = Work::Spare {
            path: absolute(&self.path)?,
            force: self.force.force,
        };
        change(&self.array, work, &format!("{:?} is a spare", self.path))
    }
}

#[derive(Args)]
pub struct Grow {
    /// The array's directory
    array: PathBuf,
    /// Devices, files or spares; a NAME.img that does not exist is made
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    force: Force,
}

impl Grow {
    pub fn run(self) -> Result<()> {
        let paths = self
            .paths
            .iter()
            .map(|path| absolute(path))
            .collect::<Result<_>>()?;
        let added = counted(self.paths.len(), "member");
        change(
            &self.array,
            Work::Grow {
                paths,
                force: self.force.force,
            },
            &format!(
                "added {added}; titles loaded from now on use all members, and `rose rebalance` spreads the others"
            ),
        )
    }
}

#[derive(Args)]
pub struct Replace {
    /// The array's directory
    array: PathBuf,
    /// The disk that leaves, working or not, as `rose status` names it
    old: PathBuf,
    /// A spare, a device or a file; a NAME.img that does not exist is made
    new: PathBuf,
    #[command(flatten)]
    force: Force,
}

impl Replace {
    pub fn run(self) -> Result<()> {
        let work = Work::Replace {
            old: absolute(&self.old)?,
            new: absolute(&self.new)?,
            force: self.force.force,
        };
        change(
            &self.array,
            work,
            &format!("{:?} has taken over from {:?}", self.new, self.old),
        )
    }
}

#[derive(Args)]
pub struct Shrink {
    /// The array's directory
    array: PathBuf,
    /// The member or spare that leaves, working or not, as `rose status` names it
    disk: PathBuf,
}

impl Shrink {
    pub fn run(self) -> Result<()> {
        let work = Work::Shrink(absolute(&self.disk)?);
        let done = format!("{:?} has left the array", self.disk);
        change(&self.array, work, &done)
    }
}

#[derive(Args)]
pub struct Rebalance {
    /// The array's directory
    array: PathBuf,
}

impl Rebalance {
    pub fn run(self) -> Result<()> {
        change(&self.array, Work::Rebalance, "the array is rebalanced")
    }
}
