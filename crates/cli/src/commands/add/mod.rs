//! `add`.

pub mod inputs;
mod layouts;
pub mod load;
mod reader;
pub mod taken_names;

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use rose_array::compose::Composition;
use rose_array::{ByteRate, Size, TitleInfo};
use rose_server::handle::ArrayHandle;
use rose_server::work::Work;

use super::upkeep::with_progress;
use crate::access::LongCommand;
use crate::output::{Usage, counted, note, print, printable};
use crate::stop::Stop;
use crate::units::{self, bit_rate};
use load::{LoadSummary, RateChoice};
use taken_names::IfTaken;

#[derive(Args)]
pub struct Add {
    /// The array's directory
    array: PathBuf,
    /// Files, directories, or - for standard input
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// The title's name, for a single file or a pipe; with --layout merged, the bundle's
    #[arg(long, allow_hyphen_values = true)]
    name: Option<String>,
    /// Put this before each title's name, such as "Shows/Firefly/"
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    prefix: Option<String>,
    /// Pass over files that have not changed, and replace the titles of those that have
    #[arg(long)]
    update: bool,
    /// The rate of files whose own cannot be found, such as 8Mbit or 1MB/s
    #[arg(long, value_parser = units::rate)]
    rate: Option<ByteRate>,
    /// Use --rate even for files that have a rate of their own
    #[arg(long, requires = "rate")]
    force_rate: bool,
    #[command(flatten)]
    layout_options: layouts::LayoutOptions,
}

impl Add {
    pub fn run(self) -> Result<()> {
        self.layout_options.check()?;
        let rate = match self.rate {
            Some(rate) if self.force_rate => RateChoice::Forced(rate),
            fallback => RateChoice::Probed { fallback },
        };
        if self.layout_options.layout != layouts::Layout::Rose {
            return self.compose(rate);
        }
        let prefix = self.prefix.as_deref().unwrap_or_default();
        let found = inputs::find_with_prefix(&self.paths, self.name.as_deref(), prefix)?;
        let if_taken = if self.update {
            IfTaken::Update
        } else {
            IfTaken::Refuse
        };
        let mut command = LongCommand::start(&self.array)?;
        let stop = Stop::catching_once()?;
        let handle = &mut *command.handle;
        let loaded = load::load(handle, found, rate, if_taken, &stop, &mut acknowledge);
        let outcome = loaded.and_then(|summary| self.conclude(&summary));
        command.finish(&stop);
        outcome
    }

    /// Each composition is added whole or not at all.
    fn compose(&self, rate: RateChoice) -> Result<()> {
        if self.prefix.is_some() || self.update {
            let problem = "--prefix and --update work only with the default layout";
            bail!(Usage(problem.into()));
        }
        let mut command = LongCommand::start(&self.array)?;
        let compositions = self.layout_options.compose(
            &mut *command.handle,
            &self.paths,
            self.name.as_deref(),
            rate,
        )?;
        let stop = Stop::catching_once()?;
        let outcome = add_compositions(&mut *command.handle, compositions, &stop);
        command.finish(&stop);
        outcome
    }

    fn conclude(&self, summary: &LoadSummary) -> Result<()> {
        if self.rate.is_some() && summary.self_rated > 0 {
            note!(
                "--rate was not used for {} with a rate of their own; --force-rate overrides that",
                counted(summary.self_rated, "file")
            );
        }
        if summary.unrated_media > 0 {
            note!(
                "found no rate for {}; without one, play is not guaranteed: give --rate",
                counted(summary.unrated_media, "media file")
            );
        }
        let mut added = format!(
            "added {} ({})",
            counted(summary.added, "title"),
            Size(summary.bytes)
        );
        if self.update {
            added += &format!(", {} unchanged", summary.unchanged);
        }
        let not_added = summary.wanted - summary.added;
        match &summary.ended_by {
            Some(cause) => bail!("{cause}; {added}, {not_added} not added"),
            None if not_added > 0 => bail!("{added}, {not_added} not added"),
            None => note!("{added}"),
        }
        Ok(())
    }
}

fn add_compositions(
    handle: &mut dyn ArrayHandle,
    compositions: Vec<Composition>,
    stop: &Stop,
) -> Result<()> {
    for composition in compositions {
        let names = layouts::names(&composition);
        with_progress(handle, Work::Compose(composition), stop)?;
        let titles = names.iter().map(|name| handle.title(name));
        let titles: Vec<TitleInfo> = titles.collect::<Result<_, _>>()?;
        acknowledge(&titles);
        let added = counted(titles.len(), "title");
        let waits = titles.iter().filter_map(|title| title.longest_wait_s);
        match waits.reduce(f64::max) {
            Some(wait) => note!("added {added}, starting every {wait:.1} s when served"),
            None => note!("added {added}"),
        }
    }
    Ok(())
}

/// Prints a line for each title that is now durable.
fn acknowledge(titles: &[TitleInfo]) {
    let lines = titles.iter().map(|title| {
        let rate = title.rate.map_or_else(|| "no rate".to_owned(), bit_rate);
        let size = Size(title.bytes);
        let name = printable(&title.name);
        format!("{size:>10}  {rate:>12}  {name}\n")
    });
    // The load matters more than its log.
    let _ = print(&lines.collect::<String>());
}
