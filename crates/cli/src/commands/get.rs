//! `get`.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::ProgressBar;
use rose_array::TitleInfo;
use rose_server::handle::ArrayHandle;

use crate::access::LongCommand;
use crate::output::{Usage, progress_bar};
use crate::own_disks::OwnDisks;
use crate::stop::Stop;

#[derive(Args)]
pub struct Get {
    /// The array's directory
    array: PathBuf,
    /// The title
    name: String,
    /// Write to this file, which appears only once it is whole
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Get {
    pub fn run(self) -> Result<()> {
        let mut command = LongCommand::start(&self.array)?;
        let mut stop = Stop::default();
        let outcome = self.write(&mut *command.handle, &mut stop);
        command.finish(&stop);
        outcome
    }

    fn write(&self, handle: &mut dyn ArrayHandle, stop: &mut Stop) -> Result<()> {
        let title = handle.title(&self.name)?;
        let own_disks = OwnDisks::of(handle)?;
        let guard = |target: &Metadata| {
            ensure!(
                !own_disks.include(target),
                "the output is one of the array's own disks; write somewhere else"
            );
            Ok(())
        };
        let mut stream = match self.output.as_deref() {
            Some(path) if !is_stdout(path) => match fs::metadata(path) {
                Err(_) => return save(handle, &title, path, None, stop),
                Ok(found) => {
                    guard(&found)?;
                    let path = fs::canonicalize(path).unwrap_or(path.to_owned());
                    ensure!(
                        path.parent() != Some(&fs::canonicalize(&self.array)?),
                        "{path:?} is in the array's directory; write somewhere else"
                    );
                    if found.is_file() {
                        return save(handle, &title, &path, Some(found.permissions()), stop);
                    }
                    let device = File::options().write(true).open(&path);
                    device.with_context(|| format!("cannot write to {path:?}"))?
                }
            },
            None if io::stdout().is_terminal() && !title.content_type.starts_with("text/") => {
                bail!(Usage(
                    "a title's bytes could garble the terminal; give -o FILE or a pipe, \
                     or -o - to insist"
                        .into()
                ))
            }
            // Rust's own handle would search every byte for line ends.
            _ => File::from(io::stdout().as_fd().try_clone_to_owned()?),
        };
        guard(&stream.metadata()?)?;
        match copy(handle, &title, &mut stream, &ProgressBar::hidden(), stop) {
            Err(error) if is_closed_pipe(&error) => Ok(()),
            copied => copied,
        }
    }
}

fn is_stdout(path: &Path) -> bool {
    matches!(path.to_str(), Some("-" | "/dev/stdout" | "/dev/fd/1"))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref().map(io::Error::kind);
    kind == Some(io::ErrorKind::BrokenPipe)
}

/// Writes beside `path` and renames, so that a failure leaves what was there.
fn save(
    handle: &mut dyn ArrayHandle,
    title: &TitleInfo,
    path: &Path,
    replaced: Option<Permissions>,
    stop: &mut Stop,
) -> Result<()> {
    *stop = Stop::catching_once()?;
    let directory = path.parent().unwrap_or(Path::new("."));
    let mut partial = tempfile::Builder::new()
        .prefix(".rose-partial-")
        .permissions(replaced.unwrap_or(Permissions::from_mode(0o666)))
        .tempfile_in(directory)
        .with_context(|| format!("cannot write to {path:?}"))?;
    let bar = progress_bar(Some(title.bytes));
    let write = || {
        copy(handle, title, partial.as_file_mut(), &bar, stop)?;
        partial.as_file().sync_data()?;
        partial.persist(path).map_err(|failed| failed.error)?;
        anyhow::Ok(())
    };
    write().with_context(|| format!("{path:?} was not written"))
}

fn copy(
    handle: &mut dyn ArrayHandle,
    title: &TitleInfo,
    sink: &mut File,
    bar: &ProgressBar,
    stop: &Stop,
) -> Result<()> {
    for batch in handle.read(title)? {
        ensure!(!stop.is_set(), "interrupted");
        let batch = batch?;
        batch.write_to(sink).context("cannot write the output")?;
        bar.inc(batch.bytes() as u64);
    }
    Ok(())
}
