//! From paths on the command line to named inputs.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use nix::unistd::{Whence, lseek};
use rose_array::NewTitle;
use rose_server::explain;
use unicode_normalization::UnicodeNormalization;
use walkdir::WalkDir;

use crate::output::{Usage, note};

pub struct Input {
    pub name: String,
    pub path: PathBuf,
    pub kind: InputKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum InputKind {
    /// A regular file, and its length when it was found.
    File(u64),
    /// A pipe or a device, which can be read only once.
    Stream,
    StandardInput,
}

impl Input {
    pub fn bytes(&self) -> Option<u64> {
        match self.kind {
            InputKind::File(bytes) => Some(bytes),
            InputKind::Stream | InputKind::StandardInput => None,
        }
    }
}

/// When a file was last changed, in nanoseconds since 1970.
pub fn modified_unix_ns(file: &Metadata) -> i128 {
    let second = Duration::from_secs(1).as_nanos() as i128;
    i128::from(file.mtime()) * second + i128::from(file.mtime_nsec())
}

/// The inputs that can be tried, and how many could not. Each of those has been reported.
#[derive(Default)]
pub struct Found {
    pub inputs: Vec<Input>,
    pub rejected: usize,
}

/// Finds every file under `paths`, with a valid name that no other of them has.
pub fn find(paths: &[PathBuf], name: Option<&str>) -> Result<Found> {
    find_with_prefix(paths, name, "")
}

/// As [`find`], with `prefix` before each name.
pub fn find_with_prefix(paths: &[PathBuf], name: Option<&str>, prefix: &str) -> Result<Found> {
    if name.is_some() && (paths.len() > 1 || paths.iter().any(|path| path.is_dir())) {
        bail!(Usage("--name names one title; give it one file".into()));
    }
    let mut finder = Finder {
        prefix: prefix.to_owned(),
        ..Finder::default()
    };
    for path in paths {
        let (path, kind) = if matches!(path.to_str(), Some("-" | "/dev/stdin" | "/dev/fd/0")) {
            require_name(path, name)?;
            standard_input()
        } else {
            match fs::metadata(path) {
                Err(error) => {
                    finder.reject(path, &error.to_string());
                    continue;
                }
                Ok(found) if found.is_dir() => {
                    finder.walk(path);
                    continue;
                }
                Ok(found) if found.is_file() => (path.clone(), InputKind::File(found.len())),
                Ok(_) => {
                    require_name(path, name)?;
                    (path.clone(), InputKind::Stream)
                }
            }
        };
        let own_name = path.file_name().unwrap_or_default();
        finder.accept(Path::new(name.map_or(own_name, AsRef::as_ref)), &path, kind);
    }
    if finder.found.inputs.is_empty() && finder.found.rejected == 0 {
        bail!("found no files to add");
    }
    Ok(finder.found)
}

fn require_name(path: &Path, name: Option<&str>) -> Result<(), Usage> {
    if name.is_none() {
        return Err(Usage(format!(
            "{path:?} is a stream; give its title with --name"
        )));
    }
    Ok(())
}

/// A whole file behind standard input is read as that file, so that its rate can be found.
fn standard_input() -> (PathBuf, InputKind) {
    let at_start = lseek(io::stdin().as_fd(), 0, Whence::SeekCur) == Ok(0);
    let file = fs::canonicalize("/dev/stdin").ok().and_then(|path| {
        let metadata = fs::metadata(&path).ok().filter(Metadata::is_file)?;
        fs::File::open(&path).ok()?;
        at_start.then_some((path, InputKind::File(metadata.len())))
    });
    file.unwrap_or(("-".into(), InputKind::StandardInput))
}

#[derive(Default)]
struct Finder {
    prefix: String,
    found: Found,
    /// In the form under which the array compares them.
    names: HashSet<String>,
}

impl Finder {
    fn walk(&mut self, root: &Path) {
        for entry in WalkDir::new(root).follow_links(true).sort_by_file_name() {
            match entry.and_then(|entry| Ok((entry.metadata()?, entry.into_path()))) {
                Ok((found, _)) if found.is_dir() => {}
                Ok((found, path)) if found.is_file() => {
                    let name = path.strip_prefix(root).unwrap_or(&path);
                    self.accept(name, &path, InputKind::File(found.len()));
                }
                Ok((_, path)) => note!("skipping {path:?}, which is not a regular file"),
                Err(error) => {
                    let cause = error.io_error().map(ToString::to_string);
                    let cause = cause.unwrap_or_else(|| "it links to a directory above it".into());
                    self.reject(error.path().unwrap_or(root), &cause);
                }
            }
        }
    }

    fn accept(&mut self, name: &Path, path: &Path, kind: InputKind) {
        let Some(name) = name.to_str() else {
            return self.reject(path, "its name is not UTF-8; add it alone with --name");
        };
        let name = format!("{}{name}", self.prefix);
        if let Err(error) = NewTitle::new(&name).check() {
            return self.reject(path, &explain(&error));
        }
        if !self.names.insert(name.nfc().collect()) {
            let problem = format!("another source is also called {name:?}; add it with --name");
            return self.reject(path, &problem);
        }
        self.found.inputs.push(Input {
            name,
            path: path.to_owned(),
            kind,
        });
    }

    fn reject(&mut self, path: &Path, problem: &str) {
        note!("cannot add {path:?}: {problem}");
        self.found.rejected += 1;
    }
}
