//! Copying a title's bytes out of an array, whole or as far as they are left.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use rose_array::TitleInfo;
use rose_server::handle::ArrayHandle;
use tempfile::NamedTempFile;

use crate::stop::Stop;

/// What a new file gets, less the umask.
const NEW_FILE_MODE: u32 = 0o666;

/// Why a command fails although it wrote all that it found.
pub const SALVAGED_CATALOG: &str =
    "the catalog is damaged, so titles may be missing or be older versions";

/// The ranges of a title that were written as zeros.
pub type Holes = Vec<Range<u64>>;

pub struct TitleCopy<'a> {
    pub title: &'a TitleInfo,
    /// Whether damage gives holes in place of an error.
    pub salvage: bool,
    pub bar: &'a ProgressBar,
    pub stop: &'a Stop,
}

impl TitleCopy<'_> {
    pub fn write(&self, handle: &mut dyn ArrayHandle, file: &mut File) -> Result<Holes> {
        if self.salvage {
            return self.write_what_is_left(handle, file);
        }
        for batch in handle.read(self.title)? {
            ensure!(!self.stop.is_set(), "interrupted");
            let batch = batch?;
            batch.write_to(file).context("cannot write the output")?;
            self.bar.inc(batch.bytes() as u64);
        }
        Ok(Holes::new())
    }

    fn write_what_is_left(&self, handle: &mut dyn ArrayHandle, file: &mut File) -> Result<Holes> {
        let mut sink = Sink {
            copy: self,
            file,
            failure: None,
        };
        let holes = handle.salvage(self.title, &mut sink);
        if let Some(failure) = sink.failure {
            return Err(failure).context("cannot write the output");
        }
        ensure!(!self.stop.is_set(), "interrupted");
        Ok(holes?)
    }
}

/// Shows progress, stops at a signal, and keeps the file's error for the command to look at.
struct Sink<'a> {
    copy: &'a TitleCopy<'a>,
    file: &'a mut File,
    failure: Option<io::Error>,
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.copy.stop.is_set() {
            return Err(io::ErrorKind::Other.into());
        }
        if let Err(failure) = self.file.write_all(bytes) {
            let kind = failure.kind();
            self.failure = Some(failure);
            return Err(kind.into());
        }
        self.copy.bar.inc(bytes.len() as u64);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A file that is removed again unless it is given its name.
pub fn partial_file(directory: &Path, mode: Option<Permissions>) -> io::Result<NamedTempFile> {
    tempfile::Builder::new()
        .prefix(".rose-partial-")
        .permissions(mode.unwrap_or(Permissions::from_mode(NEW_FILE_MODE)))
        .tempfile_in(directory)
}

pub fn describe_hole(title: &TitleInfo, hole: &Range<u64>) -> String {
    let bytes = hole.end - hole.start;
    format!("hole: {bytes} bytes at {} in {}", hole.start, title.name)
}

pub fn missing_bytes(holes: &Holes) -> u64 {
    holes.iter().map(|hole| hole.end - hole.start).sum()
}
