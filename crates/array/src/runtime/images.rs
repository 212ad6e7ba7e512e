//! Making disk images on the host's file systems.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::fstatvfs;

use crate::base::error::{Error, Reason, Result};

/// Whoever can read an image can read every title.
const OWNER_ONLY: u32 = 0o600;
/// The unit in which Linux counts the space that a file takes.
const STAT_BLOCK_BYTES: u64 = 512;

pub(super) fn make(path: &Path, bytes: u64) -> Result<()> {
    let made = File::options()
        .write(true)
        .create_new(true)
        .mode(OWNER_ONLY)
        .open(path);
    let file = made.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            Error::because(Reason::ImageExists, format!("{path:?} already exists")).about_path(path)
        }
        _ => Error::io("make", path, error),
    })?;
    allocate_durably(&file, path, bytes).map_err(|error| {
        let _ = fs::remove_file(path);
        Error::io("allocate", path, error)
    })
}

pub(super) fn allocate_start(path: &Path, bytes: u64) -> Result<()> {
    let file = File::options().write(true).open(path);
    let allocated = file.and_then(|file| allocate(&file, bytes));
    allocated.map_err(|error| Error::io("allocate", path, error))
}

fn allocate_durably(file: &File, path: &Path, bytes: u64) -> io::Result<()> {
    allocate(file, bytes)?;
    file.set_len(bytes)?;
    file.sync_all()?;
    File::open(std::path::absolute(path)?.parent().unwrap_or(path))?.sync_all()
}

/// Does nothing on a file system that cannot allocate ahead.
fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    // A failed allocation can keep what it got, and so leave the host's disk full.
    let host = fstatvfs(file)?;
    let available = host.blocks_available() * host.fragment_size();
    let allocated = file.metadata()?.blocks() * STAT_BLOCK_BYTES;
    if host.blocks() > 0 && bytes.saturating_sub(allocated) > available {
        return Err(nix::Error::ENOSPC.into());
    }
    let length = i64::try_from(bytes).map_err(|_| io::ErrorKind::FileTooLarge)?;
    match fallocate(file, FallocateFlags::empty(), 0, length) {
        Err(nix::Error::EOPNOTSUPP) => Ok(()),
        other => Ok(other?),
    }
}
