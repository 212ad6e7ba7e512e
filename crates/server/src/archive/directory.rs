//! An archive that is a directory.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, open, openat};
use nix::libc;
use nix::sys::stat::Mode;
use walkdir::{DirEntry, WalkDir};

use super::origin::Object;

pub struct Directory {
    /// Resolved at each use, since it may be mounted anew.
    path: PathBuf,
}

impl Directory {
    /// Refuses a directory that holds `array`, whose disks would be served as titles.
    pub fn new(path: &Path, array: &Path) -> io::Result<Self> {
        fs::read_dir(path)?;
        let root = path.canonicalize()?;
        if array.canonicalize().is_ok_and(|it| it.starts_with(root)) {
            return Err(io::Error::other(
                "the array lies inside it; keep the two apart",
            ));
        }
        Ok(Self {
            path: std::path::absolute(path)?,
        })
    }

    fn root(&self) -> io::Result<PathBuf> {
        let root = self.path.canonicalize();
        root.map_err(|error| io::Error::other(format!("{:?}: {error}", self.path)))
    }

    /// The file that `name` leads to, if that is a regular one inside the archive.
    fn open(&self, name: &str) -> io::Result<Option<(PathBuf, File)>> {
        let root = self.root()?;
        let opened = || {
            let path = root.join(name).canonicalize()?;
            let inside = match path.strip_prefix(&root) {
                Ok(inside) if fs::metadata(&path)?.is_file() => inside,
                _ => return Ok(None),
            };
            // The path has no links now. Following none keeps out one that is put there meanwhile.
            let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let mut at = open(&root, flags, Mode::empty())?;
            for segment in inside {
                at = openat(&at, segment, flags, Mode::empty())?;
            }
            io::Result::Ok(Some((path, File::from(at))))
        };
        opened().or_else(|error| match error.raw_os_error() {
            Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP | libc::ENAMETOOLONG) => Ok(None),
            _ => Err(io::Error::other(format!("{name:?}: {error}"))),
        })
    }

    pub(super) fn find(&self, name: &str) -> io::Result<Option<Object>> {
        let found = self.open(name)?.map(|(_, file)| file.metadata());
        Ok(found.transpose()?.map(|found| describe(name, &found)))
    }

    pub(super) fn open_version(&self, object: &Object) -> io::Result<(PathBuf, File)> {
        let (path, file) = self.open(&object.name)?.ok_or(io::ErrorKind::NotFound)?;
        check_version(&file, object)?;
        Ok((path, file))
    }

    pub(super) fn read(&self, object: &Object, range: Range<u64>) -> io::Result<Box<dyn Read>> {
        let (_, mut file) = self.open_version(object)?;
        file.seek(SeekFrom::Start(range.start))?;
        Ok(Box::new(file.take(range.end - range.start)))
    }

    /// Leaves out what cannot be read, and does not follow links to directories.
    pub(super) fn list(&self, most: usize) -> io::Result<Vec<Object>> {
        let root = self.root()?;
        let shown = |entry: &DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
        let entries = WalkDir::new(&root).min_depth(1).into_iter();
        let objects = entries.filter_entry(shown).flatten().filter_map(|entry| {
            let name = entry.path().strip_prefix(&root).ok()?.to_str()?;
            if entry.path_is_symlink() {
                return self.find(name).ok()?;
            }
            let found = fs::symlink_metadata(entry.path())
                .ok()
                .filter(Metadata::is_file)?;
            Some(describe(name, &found))
        });
        Ok(objects.take(most).collect())
    }
}

/// Fails with `NotFound` if the file has been written to.
pub(super) fn check_version(file: &File, object: &Object) -> io::Result<()> {
    if !describe("", &file.metadata()?).is_same(object) {
        return Err(io::ErrorKind::NotFound.into());
    }
    Ok(())
}

fn describe(name: &str, file: &Metadata) -> Object {
    Object {
        name: name.to_owned(),
        bytes: file.len(),
        tag: format!("{}.{:09}", file.mtime(), file.mtime_nsec()),
        modified_unix_s: file.mtime().try_into().unwrap_or(0),
    }
}
