//! `reload`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use rose_array::compose::{Programme, TitleFile};
use rose_array::{ByteRate, NewTitle};
use rose_manifest::{PlanFile, PlannedTitle};
use rose_media::Prober;
use rose_server::work::Work;

use super::add::inputs;
use super::add::load::{RateChoice, warn_of_incomplete};
use super::upkeep::{absolute, with_progress};
use crate::access::LongCommand;
use crate::output::{counted, note};
use crate::own_disks::OwnDisks;
use crate::stop::Stop;
use crate::units;

#[derive(Args)]
pub struct Reload {
    /// The array's directory
    array: PathBuf,
    /// Files or directories to load
    #[arg(long, value_name = "FILE", num_args = 1..)]
    add: Vec<PathBuf>,
    /// Titles to remove
    #[arg(long, value_name = "NAME", num_args = 1..)]
    retire: Vec<String>,
    /// The rate of files whose own cannot be found, such as 8Mbit or 1MB/s
    #[arg(long, value_parser = units::rate)]
    rate: Option<ByteRate>,
    /// Broadcast this plan from `rose plan -o`; its titles replace any of the same names
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
}

impl Reload {
    pub fn run(self) -> Result<()> {
        let mut reload = rose_array::Reload::default();
        reload.add = describe_files(
            &self.add,
            None,
            RateChoice::Probed {
                fallback: self.rate,
            },
        )?;
        reload.programme = self.plan.as_deref().map(programme).transpose()?;
        reload.retire = self.retire;
        let mut command = LongCommand::start(&self.array)?;
        let stop = Stop::catching_once()?;
        let planned = reload
            .programme
            .iter()
            .flat_map(|programme| &programme.titles);
        let names: Vec<String> = planned.map(|(title, _)| title.name.clone()).collect();
        let done = format!(
            "added {}, retired {}",
            counted(reload.add.len() + names.len(), "title"),
            reload.retire.len()
        );
        let taken = command.handle.taken(&names)?;
        for (name, is_taken) in names.into_iter().zip(taken) {
            if is_taken {
                reload.retire.push(name);
            }
        }
        let own_disks = OwnDisks::of(&mut *command.handle)?;
        for (_, path) in &reload.add {
            if path.metadata().is_ok_and(|file| own_disks.include(&file)) {
                bail!("{path:?} is one of the array's own disks; leave it out");
            }
        }
        let outcome = with_progress(&mut *command.handle, Work::Reload(reload), &stop);
        command.finish(&stop);
        outcome?;
        note!("reloaded: {done}");
        Ok(())
    }
}

/// Names and probes all files under `paths`. One that cannot be used fails them all.
pub fn describe_files(
    paths: &[PathBuf],
    name: Option<&str>,
    rate: RateChoice,
) -> Result<Vec<TitleFile>> {
    if paths.is_empty() {
        return Ok(Vec::new());
    }
    if let Some(stream) = paths.iter().find(|path| {
        path.as_os_str() == "-" || (path.exists() && !path.is_file() && !path.is_dir())
    }) {
        bail!("{stream:?} is a stream, and here each source is read more than once; give a file");
    }
    let found = inputs::find(paths, name)?;
    ensure!(
        found.rejected == 0,
        "{} cannot be used, so nothing was changed",
        counted(found.rejected, "source")
    );
    let mut prober = Prober::default();
    found
        .inputs
        .iter()
        .map(|input| describe_with(&mut prober, &input.name, &input.path, rate))
        .collect()
}

/// Probes one file.
pub fn describe_file(name: &str, path: &Path, rate: RateChoice) -> Result<TitleFile> {
    describe_with(&mut Prober::default(), name, path, rate)
}

fn describe_with(
    prober: &mut Prober,
    name: &str,
    path: &Path,
    rate: RateChoice,
) -> Result<TitleFile> {
    let metadata = path
        .metadata()
        .with_context(|| format!("cannot read {path:?}, the file of {name:?}"))?;
    let probe = prober.probe(path);
    if probe.is_incomplete {
        warn_of_incomplete(path);
    }
    let mut title = NewTitle::new(name);
    title.content_type = probe.content_type;
    title.profile = rate.settle(probe.profile);
    title.bytes = Some(metadata.len());
    title.modified_unix_ns = Some(inputs::modified_unix_ns(&metadata));
    Ok((title, absolute(path)?))
}

/// A saved plan's matrix and files.
fn programme(path: &Path) -> Result<Programme> {
    let plan = PlanFile::load(path)?;
    let describe = |title: &PlannedTitle| {
        describe_file(
            &title.name,
            &title.file,
            RateChoice::Probed {
                fallback: Some(title.rate),
            },
        )
    };
    Ok(Programme {
        titles: plan.titles.iter().map(describe).collect::<Result<_>>()?,
        order: plan.layout,
        matrix: plan.matrix,
    })
}
