//! `get`.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::ProgressBar;
use rose_array::{Array, Detail, TitleInfo};
use rose_server::handle::ArrayHandle;

use crate::access::{self, LongCommand, ReadOnlyFlag};
use crate::output::{Usage, note, progress_bar};
use crate::own_disks::OwnDisks;
use crate::stop::Stop;
use crate::title_copy::{
    Holes, SALVAGED_CATALOG, TitleCopy, describe_hole, missing_bytes, partial_file,
};

#[derive(Args)]
pub struct Get {
    /// The array's directory
    array: PathBuf,
    /// The title
    name: String,
    /// Write to this file, which appears only once it is whole
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write a damaged title too, with zeros for what is gone, and list the holes
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

impl Get {
    pub fn run(self) -> Result<()> {
        let options = access::reading_options(self.access.read_only || self.salvage)?;
        let mut command = LongCommand::start_with(&self.array, &options)?;
        let mut stop = Stop::default();
        let outcome = self.get(&mut *command.handle, &mut stop);
        command.finish(&stop);
        outcome
    }

    fn get(&self, handle: &mut dyn ArrayHandle, stop: &mut Stop) -> Result<()> {
        let title = handle.title(&self.name)?;
        let is_in_doubt = self.salvage && handle.snapshot(&Detail::default())?.catalog_salvaged;
        let holes = self.write(handle, &title, stop)?;
        for hole in &holes {
            note!("{}", describe_hole(&title, hole));
        }
        ensure!(
            holes.is_empty(),
            "{} of the {} bytes of {:?} are gone, and were written as zeros",
            missing_bytes(&holes),
            title.bytes,
            title.name
        );
        ensure!(!is_in_doubt, SALVAGED_CATALOG);
        Ok(())
    }

    fn write(
        &self,
        handle: &mut dyn ArrayHandle,
        title: &TitleInfo,
        stop: &mut Stop,
    ) -> Result<Holes> {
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
                Err(_) => return self.save(handle, title, path, None, stop),
                Ok(found) => {
                    guard(&found)?;
                    let path = fs::canonicalize(path).unwrap_or(path.to_owned());
                    ensure!(
                        path.parent() != Some(&fs::canonicalize(&self.array)?),
                        "{path:?} is in the array's directory; write somewhere else"
                    );
                    let may_be_a_disk = found.is_file() || found.file_type().is_block_device();
                    ensure!(
                        !(may_be_a_disk && Array::has_label(&path)),
                        "{path:?} is a disk of another array; write somewhere else"
                    );
                    if found.is_file() {
                        return self.save(handle, title, &path, Some(found.permissions()), stop);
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
        let copy = TitleCopy {
            title,
            salvage: self.salvage,
            bar: &ProgressBar::hidden(),
            stop,
        };
        match copy.write(handle, &mut stream) {
            Err(error) if is_closed_pipe(&error) => Ok(Holes::new()),
            copied => copied,
        }
    }

    /// Writes beside `path` and renames, so that a failure leaves what was there.
    fn save(
        &self,
        handle: &mut dyn ArrayHandle,
        title: &TitleInfo,
        path: &Path,
        replaced: Option<Permissions>,
        stop: &mut Stop,
    ) -> Result<Holes> {
        *stop = Stop::catching_once()?;
        let directory = path.parent().unwrap_or(Path::new("."));
        let mut partial = partial_file(directory, replaced)
            .with_context(|| format!("cannot write to {path:?}"))?;
        let copy = TitleCopy {
            title,
            salvage: self.salvage,
            bar: &progress_bar(Some(title.bytes)),
            stop,
        };
        let write = || {
            let holes = copy.write(handle, partial.as_file_mut())?;
            partial.as_file().sync_data()?;
            partial.persist(path).map_err(|failed| failed.error)?;
            anyhow::Ok(holes)
        };
        write().with_context(|| format!("{path:?} was not written"))
    }
}

fn is_stdout(path: &Path) -> bool {
    matches!(path.to_str(), Some("-" | "/dev/stdout" | "/dev/fd/1"))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref().map(io::Error::kind);
    kind == Some(io::ErrorKind::BrokenPipe)
}
