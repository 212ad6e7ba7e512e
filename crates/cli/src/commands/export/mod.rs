//! `export`.

mod paths;
mod tree;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use clap::Args;
use rose_array::{Detail, ErrorKind, Size, TitleInfo};
use rose_server::handle::ArrayHandle;
use unicode_normalization::UnicodeNormalization;

use self::tree::Tree;
use crate::access::{self, LongCommand};
use crate::output::{counted, error_text, note, print, printable, progress_bar};
use crate::stop::Stop;
use crate::title_copy::{
    Holes, SALVAGED_CATALOG, TitleCopy, describe_hole, missing_bytes, partial_file,
};

#[derive(Args)]
pub struct Export {
    /// The array's directory
    array: PathBuf,
    /// Where to write; it is made if need be, and no file in it is overwritten
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Only the titles whose names start with one of these
    #[arg(value_name = "PREFIX")]
    prefixes: Vec<String>,
    /// Write damaged titles too, with zeros for what is gone, and list the holes
    #[arg(long)]
    salvage: bool,
}

#[derive(Default)]
struct Summary {
    written: usize,
    written_bytes: u64,
    with_holes: usize,
    missing_bytes: u64,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let read_only = true;
        let options = access::reading_options(read_only)?;
        let mut command = LongCommand::start_with(&self.array, &options)?;
        let stop = Stop::catching_once()?;
        let outcome = self.export(&mut *command.handle, &stop);
        command.finish(&stop);
        outcome
    }

    fn export(&self, handle: &mut dyn ArrayHandle, stop: &Stop) -> Result<()> {
        let is_in_doubt = handle.snapshot(&Detail::default())?.catalog_salvaged;
        let titles = self.select(handle.titles()?)?;
        let tree = Tree::open(&self.directory, &self.array)?;
        let summary = self.write_all(handle, &titles, &tree, stop)?;
        tree.flush()?;
        note!(
            "exported {}, {}",
            counted(summary.written, "title"),
            Size(summary.written_bytes)
        );
        let mut problems: Vec<String> = Vec::new();
        if summary.written < titles.len() {
            let left_out = counted(titles.len() - summary.written, "title");
            problems.push(format!("{left_out} not exported"));
        }
        if summary.with_holes > 0 {
            problems.push(format!(
                "{} bytes of {} are gone, and were written as zeros",
                summary.missing_bytes,
                counted(summary.with_holes, "title")
            ));
        }
        if is_in_doubt {
            problems.push(SALVAGED_CATALOG.to_owned());
        }
        ensure!(problems.is_empty(), problems.join("; "));
        Ok(())
    }

    fn select(&self, mut titles: Vec<TitleInfo>) -> Result<Vec<TitleInfo>> {
        if self.prefixes.is_empty() {
            return Ok(titles);
        }
        titles.retain(|title| self.prefixes.iter().any(|it| has_prefix(title, it)));
        for prefix in &self.prefixes {
            ensure!(
                titles.iter().any(|title| has_prefix(title, prefix)),
                "no title's name starts with {prefix:?}; `rose ls` lists the titles"
            );
        }
        Ok(titles)
    }

    /// A title that fails is reported, and the others are still written.
    fn write_all(
        &self,
        handle: &mut dyn ArrayHandle,
        titles: &[TitleInfo],
        tree: &Tree,
        stop: &Stop,
    ) -> Result<Summary> {
        let names: Vec<&str> = titles.iter().map(|title| title.name.as_str()).collect();
        let bar = progress_bar(Some(titles.iter().map(|title| title.bytes).sum()));
        let mut summary = Summary::default();
        for (title, path) in titles.iter().zip(paths::paths_for(&names)) {
            if stop.is_set() {
                break;
            }
            bar.set_message(printable(&title.name).into_owned());
            let copy = TitleCopy {
                title,
                salvage: self.salvage,
                bar: &bar,
                stop,
            };
            let holes = match tree.prepare(&path).and_then(|it| save(handle, &copy, &it)) {
                Ok(holes) => holes,
                Err(error) => {
                    bar.suspend(|| {
                        note!("{:?} was not exported: {}", title.name, error_text(&error))
                    });
                    if ends_the_export(&error) {
                        break;
                    }
                    continue;
                }
            };
            if path != title.name {
                bar.suspend(|| note!("{:?} cannot be a path here, so it is {path:?}", title.name));
            }
            for hole in &holes {
                bar.suspend(|| print(&format!("{}\n", printable(&describe_hole(title, hole)))))?;
            }
            summary.written += 1;
            summary.written_bytes += title.bytes;
            summary.with_holes += usize::from(!holes.is_empty());
            summary.missing_bytes += missing_bytes(&holes);
        }
        Ok(summary)
    }
}

/// Spellings that Unicode holds equal are one name.
fn has_prefix(title: &TitleInfo, prefix: &str) -> bool {
    let mut name = title.name.nfc();
    prefix.nfc().all(|wanted| name.next() == Some(wanted))
}

/// The file gets its name once it is complete.
fn save(handle: &mut dyn ArrayHandle, copy: &TitleCopy<'_>, path: &Path) -> Result<Holes> {
    let mut partial = partial_file(path.parent().unwrap_or(path), None)?;
    let holes = copy.write(handle, partial.as_file_mut())?;
    // The bytes matter more than a time that the file system cannot hold.
    if let Some(time) = time_of(copy.title)
        && let Err(error) = partial.as_file().set_modified(time)
    {
        copy.bar
            .suspend(|| note!("cannot set the time of {path:?}: {error}"));
    }
    partial
        .persist_noclobber(path)
        .map_err(|failed| failed.error)?;
    Ok(holes)
}

fn time_of(title: &TitleInfo) -> Option<SystemTime> {
    let Some(unix_ns) = title.modified_unix_ns else {
        return SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(title.added_unix_s));
    };
    let distance = Duration::from_nanos(unix_ns.unsigned_abs().try_into().ok()?);
    if unix_ns < 0 {
        SystemTime::UNIX_EPOCH.checked_sub(distance)
    } else {
        SystemTime::UNIX_EPOCH.checked_add(distance)
    }
}

/// Whether the titles that follow would fail in the same way.
fn ends_the_export(error: &anyhow::Error) -> bool {
    let of_array = error.downcast_ref().map(rose_array::Error::kind);
    let of_output = error.downcast_ref().map(io::Error::kind);
    of_array == Some(ErrorKind::Closed)
        || matches!(
            of_output,
            Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
        )
}
