//! `reload`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use clap::Args;
use rose_array::{ByteRate, NewTitle, Profile};
use rose_server::work::Work;

use super::add::sources::{self, Source};
use super::upkeep::{absolute, with_progress};
use crate::access::Job;
use crate::members::Members;
use crate::output::{counted, note};
use crate::stop::Stop;
use crate::units;

#[derive(Args)]
pub struct Reload {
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
}

impl Reload {
    pub fn run(self) -> Result<()> {
        let mut reload = rose_array::Reload::default();
        reload.add = describe_files(&self.add, self.rate)?;
        reload.retire = self.retire;
        let done = format!(
            "added {}, retired {}",
            counted(reload.add.len(), "title"),
            reload.retire.len()
        );
        let mut job = Job::start(&self.array)?;
        let stop = Stop::catching_once()?;
        let members = Members::of(&mut *job.session)?;
        if let Some((_, path)) = reload
            .add
            .iter()
            .find(|(_, path)| path.metadata().is_ok_and(|file| members.include(&file)))
        {
            bail!("{path:?} is one of the array's own disks; leave it out");
        }
        let outcome = with_progress(&mut *job.session, Work::Reload(reload), &stop);
        job.finish(&stop);
        outcome?;
        note!("reloaded: {done}");
        Ok(())
    }
}

/// Names and probes all files under `paths`. One that cannot be used fails them all.
pub fn describe_files(
    paths: &[PathBuf],
    rate: Option<ByteRate>,
) -> Result<Vec<(NewTitle, PathBuf)>> {
    if paths.is_empty() {
        return Ok(Vec::new());
    }
    if let Some(stream) = paths.iter().find(|path| {
        path.as_os_str() == "-" || (path.exists() && !path.is_file() && !path.is_dir())
    }) {
        bail!("{stream:?} is a stream, and here each source is read more than once; give a file");
    }
    let found = sources::find(paths, None)?;
    ensure!(
        found.rejected == 0,
        "{} cannot be used, so nothing was changed",
        counted(found.rejected, "source")
    );
    let describe = |source: Source| {
        let (probe, mut title) = (rose_media::probe(&source.path), NewTitle::new(&source.name));
        (title.content_type, title.profile, title.bytes) = (
            probe.content_type,
            probe.profile.or(rate.map(Profile::Constant)),
            source.bytes(),
        );
        Ok((title, absolute(&source.path)?))
    };
    found.sources.into_iter().map(describe).collect()
}
