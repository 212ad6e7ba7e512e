//! An array's directory: a lock, and a note of where the disks were. The disks are the truth, and
//! `assemble` makes the directory anew from them.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Error, ErrorKind, Result};

const NOTE: &str = "array.json";

#[derive(Debug, Serialize, Deserialize)]
pub struct Note {
    pub array: Uuid,
    /// Paths inside the directory are stored relative to it, so that it can be moved.
    pub disks: Vec<PathBuf>,
}

/// A directory that no other process has open.
#[derive(Debug)]
pub struct Directory {
    pub path: PathBuf,
    handle: File,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self> {
        let handle = File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => not_an_array(path),
            _ => Error::io("open", path, &error),
        })?;
        if !handle.metadata().is_ok_and(|metadata| metadata.is_dir()) {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("{path:?} is not a directory; an array is named by its directory"),
            ));
        }
        // A file system without locks leaves only the locks on the disks.
        if let Err(TryLockError::WouldBlock) = handle.try_lock() {
            return Err(Error::new(
                ErrorKind::Locked,
                format!("another process has {path:?} open; wait for it, or stop it"),
            ));
        }
        Ok(Self {
            path: absolute(path)?,
            handle,
        })
    }

    /// Locks a directory, making it first if need be. Tells whether it did.
    pub fn make(path: &Path) -> Result<(Self, bool)> {
        let fresh = !path.exists();
        if fresh {
            let parent = path
                .parent()
                .filter(|parent| !parent.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            let made = fs::create_dir_all(parent)
                .and_then(|()| fs::DirBuilder::new().mode(0o700).create(path));
            made.and_then(|()| File::open(parent)?.sync_all())
                .map_err(|error| Error::io("make", path, &error))?;
        }
        Ok((Self::lock(path)?, fresh))
    }

    pub fn has_note(&self) -> bool {
        self.path.join(NOTE).exists()
    }

    pub fn read(&self) -> Result<Note> {
        let path = self.path.join(NOTE);
        let text = fs::read(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => not_an_array(&self.path),
            _ => Error::io("read", &path, &error),
        })?;
        let mut note: Note = serde_json::from_slice(&text).map_err(|error| {
            Error::new(
                ErrorKind::Damaged,
                format!(
                    "{path:?} is damaged ({error}); `rose assemble` makes it anew from the disks"
                ),
            )
        })?;
        note.disks
            .iter_mut()
            .for_each(|disk| *disk = self.path.join(&disk));
        Ok(note)
    }

    /// Replaces the note in one step. The paths must be absolute.
    pub fn write(&self, array: Uuid, disks: &[PathBuf]) -> Result<()> {
        let disks = disks
            .iter()
            .map(|disk| disk.strip_prefix(&self.path).unwrap_or(disk).to_owned())
            .collect();
        let draft = self.path.join(format!("{NOTE}.new"));
        let write = || -> io::Result<()> {
            let mut file = File::create(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(&Note { array, disks })?)?;
            file.sync_all()?;
            fs::rename(&draft, self.path.join(NOTE))?;
            self.handle.sync_all()
        };
        write().map_err(|error| {
            let _ = fs::remove_file(&draft);
            Error::io("write in", &self.path, &error)
        })
    }
}

/// The path from the root. Links are kept, since those in /dev/disk/by-id outlast device names.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path).map_err(|error| Error::io("find", path, &error))?;
    match path.to_str() {
        Some(_) => Ok(path),
        None => Err(Error::new(
            ErrorKind::Invalid,
            format!("the path {path:?} is not UTF-8; reach it through a link that is"),
        )),
    }
}

fn not_an_array(path: &Path) -> Error {
    Error::new(
        ErrorKind::NotFound,
        format!(
            "there is no array at {path:?}; make one with `rose create`, or from its disks with `rose assemble`"
        ),
    )
}
