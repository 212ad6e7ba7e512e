//! The file from which a title is read until it is in the array: the archive's own, or a spool.

use std::fs::{self, File};
use std::io::{self, IoSliceMut, Read};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::statvfs;

use super::directory::check_version;
use super::origin::Object;
use crate::constants::archive::{KEPT_FREE_BYTES, KEPT_FREE_DIVISOR, MAX_EXTENSION_BYTES};
use crate::sync::LockThroughPanic;

pub(super) struct Staged {
    pub path: PathBuf,
    pub file: File,
    /// Present if the file is the archive's, which others may write to.
    in_place: Option<Object>,
}

impl Staged {
    pub fn in_place(object: &Object, (path, file): (PathBuf, File)) -> Self {
        Self {
            path,
            file,
            in_place: Some(object.clone()),
        }
    }

    /// Fails with `NotFound` if what was read so far may be of another version.
    pub fn check(&self) -> io::Result<()> {
        (self.in_place.as_ref()).map_or(Ok(()), |object| check_version(&self.file, object))
    }

    pub fn read(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let read = self.file.read_exact_at(&mut bytes, offset);
        // A change of version explains a failed read, so it is reported first.
        self.check()?;
        read?;
        Ok(bytes)
    }

    /// Reads from the start, until `stop` is set.
    pub fn reader<'a>(&'a self, stop: &'a AtomicBool) -> io::Result<impl Read + 'a> {
        io::Seek::rewind(&mut &self.file)?;
        Ok(Stoppable {
            file: &self.file,
            stop,
        })
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if self.in_place.is_none() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

struct Stoppable<'a> {
    file: &'a File,
    stop: &'a AtomicBool,
}

impl Read for Stoppable<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_vectored(&mut [IoSliceMut::new(buffer)])
    }

    fn read_vectored(&mut self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(io::Error::other("the server is stopping"));
        }
        self.file.read_vectored(buffers)
    }
}

/// A directory that only one array's server uses.
pub(super) struct Spool {
    pub directory: PathBuf,
    /// Files made so far. Held while space is measured and taken.
    made: Mutex<u64>,
}

impl Spool {
    /// Clears away what a crash left.
    pub fn new(parent: &Path, array_id: &str) -> Self {
        let spool = Self {
            directory: parent.join(format!("spool-{array_id}")),
            made: Mutex::new(0),
        };
        spool.clear();
        spool
    }

    pub fn clear(&self) {
        let _ = fs::remove_dir_all(&self.directory);
    }

    /// An empty file with room for `object`. It has the same extension, which probing looks at.
    pub fn take(&self, object: &Object) -> io::Result<Staged> {
        let mut made = self.made.locked();
        (fs::DirBuilder::new().recursive(true).mode(0o700)).create(&self.directory)?;
        let host = statvfs(&self.directory)?;
        let bytes_in = |blocks: u64| blocks.saturating_mul(host.fragment_size());
        let kept = KEPT_FREE_BYTES.min(bytes_in(host.blocks()) / KEPT_FREE_DIVISOR);
        if bytes_in(host.blocks_available()).saturating_sub(kept) < object.bytes {
            return Err(io::ErrorKind::StorageFull.into());
        }
        *made += 1;
        let extension = Path::new(&object.name).extension();
        let extension = extension
            .filter(|it| it.len() <= MAX_EXTENSION_BYTES)
            .unwrap_or_default();
        let path = (self.directory.join(made.to_string())).with_extension(extension);
        let staged = Staged {
            file: File::create_new(&path)?,
            path,
            in_place: None,
        };
        let length = object.bytes.try_into().map_err(io::Error::other)?;
        match fallocate(&staged.file, FallocateFlags::empty(), 0, length) {
            // An empty range is invalid, and some file systems reserve nothing.
            Ok(()) | Err(Errno::EINVAL | Errno::EOPNOTSUPP) => Ok(staged),
            Err(error) => Err(error.into()),
        }
    }
}
