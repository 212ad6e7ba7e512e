//! An array's directory: a lock, and a note of where the disks were. The disks are the truth, and
//! the directory can be made anew from them.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::base::drive_name::NamedDisk;
use crate::base::error::{Error, ErrorKind, Reason, Result};

const NOTE: &str = "array.json";
/// Whoever can reach the socket in the directory can control the array.
const OWNER_ONLY: u32 = 0o700;

#[derive(Debug)]
pub struct Note {
    pub array: Uuid,
    pub disks: Vec<NamedDisk>,
    /// The directory for which the owner named the disks. The first release did not note it.
    named_for: Option<PathBuf>,
}

/// Paths inside the directory are stored relative to it, so that it can be moved.
#[derive(Serialize, Deserialize)]
struct StoredNote {
    array: Uuid,
    /// Each path once, which is all that the first release reads.
    disks: BTreeSet<PathBuf>,
    /// Those of the disks whose drives are known. A drive and its successor may share a path.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    drives: Vec<NamedDisk>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    named_for: Option<PathBuf>,
}

impl Note {
    /// Reads the note of a directory, whoever has that open.
    pub fn read(directory: &Path) -> Result<Self> {
        let path = directory.join(NOTE);
        let text = fs::read(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => no_array(directory),
            _ => Error::io("read", &path, error),
        })?;
        let stored: StoredNote = serde_json::from_slice(&text).map_err(|error| {
            let message = format!("{path:?} is damaged ({error})");
            Error::because(Reason::DirectoryDamaged, message).about_path(&path)
        })?;
        let mut disks: Vec<NamedDisk> = Vec::new();
        for path in stored.disks {
            let known = stored.drives.iter().filter(|disk| disk.path == path);
            let mut drives = Vec::from_iter(known.map(|disk| disk.drive.clone()));
            if drives.is_empty() {
                drives.push(None);
            }
            for drive in drives {
                let path = directory.join(&path);
                disks.push(NamedDisk { path, drive });
            }
        }
        Ok(Self {
            array: stored.array,
            disks,
            named_for: stored.named_for,
        })
    }
}

/// A directory that no other process has open.
#[derive(Debug)]
pub struct Directory {
    pub path: PathBuf,
    handle: File,
    /// If so, it is removed again when dropped, unless something has been put into it.
    is_new: bool,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self> {
        let handle = File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => no_array(path),
            _ => Error::io("open", path, error),
        })?;
        if !handle.metadata().is_ok_and(|metadata| metadata.is_dir()) {
            let problem =
                format!("{path:?} is not a directory; an array is named by its directory");
            return Err(Error::invalid(problem).about_path(path));
        }
        // A file system without locks leaves only the locks on the disks.
        if let Err(TryLockError::WouldBlock) = handle.try_lock() {
            let message = format!("another process has {path:?} open; wait for it, or stop it");
            return Err(Error::new(ErrorKind::Locked, message).about_path(path));
        }
        Ok(Self {
            path: absolute(path)?,
            handle,
            is_new: false,
        })
    }

    /// Locks a directory, making it first if need be.
    pub fn make(path: &Path) -> Result<Self> {
        let is_new = !path.exists();
        if is_new {
            make_durably(path).map_err(|error| Error::io("make", path, error))?;
        }
        let mut directory = Self::lock(path)?;
        directory.is_new = is_new;
        Ok(directory)
    }

    pub fn has_note(&self) -> bool {
        self.path.join(NOTE).exists()
    }

    /// How much more its file system can take, if that says.
    pub fn available_bytes(&self) -> Option<u64> {
        let host = nix::sys::statvfs::statvfs(&self.path).ok()?;
        (host.blocks() > 0).then(|| host.blocks_available() * host.fragment_size())
    }

    pub fn read(&self) -> Result<Note> {
        Note::read(&self.path)
    }

    /// Reads the note in order to open its disks. A copy of a directory may not use those that lie
    /// outside it, since they are the original's.
    pub fn read_own(&self) -> Result<Note> {
        let note = self.read()?;
        if let Some(disk) = self.outside_disk(&note)
            && let Some(original) = &note.named_for
            && self.is_copy_of(original, note.array)
        {
            let message = format!(
                "{:?} is a copy of {original:?}, and still names its disk {disk:?}",
                self.path
            );
            return Err(Error::because(Reason::DirectoryCopied, message).about_path(&self.path));
        }
        Ok(note)
    }

    /// Notes where the directory is now, so that copies of it are known for what they are.
    pub fn note_own_path(&self, note: &Note) {
        if self.outside_disk(note).is_some() && note.named_for != Some(self.lasting_path()) {
            // The array works without it, as on a file system that is full or read-only.
            let _ = self.write(note.array, &note.disks);
        }
    }

    fn outside_disk<'a>(&self, note: &'a Note) -> Option<&'a Path> {
        let mut paths = note.disks.iter().map(|disk| disk.path.as_path());
        paths.find(|path| !path.starts_with(&self.path))
    }

    /// Not if it was moved from there, or is reached by two paths.
    fn is_copy_of(&self, original: &Path, array: Uuid) -> bool {
        let (Ok(own), Ok(other)) = (self.handle.metadata(), fs::metadata(original)) else {
            return false;
        };
        let is_same_directory = own.dev() == other.dev() && own.ino() == other.ino();
        !is_same_directory && Note::read(original).is_ok_and(|note| note.array == array)
    }

    /// Its path without links, which may be removed or pointed elsewhere.
    fn lasting_path(&self) -> PathBuf {
        match fs::canonicalize(&self.path) {
            Ok(path) if path.to_str().is_some() => path,
            _ => self.path.clone(),
        }
    }

    /// Replaces the note in one step. The paths must be absolute.
    pub fn write(&self, array: Uuid, disks: &[NamedDisk]) -> Result<()> {
        let mut disks = disks.to_vec();
        for disk in &mut disks {
            if let Ok(relative) = disk.path.strip_prefix(&self.path) {
                disk.path = relative.to_owned();
            }
        }
        let mut with_drives = disks.clone();
        // One without a drive is kept there too if it shares its path with one that has.
        let has_drive = |path: &Path| disks.iter().any(|it| it.path == path && it.drive.is_some());
        with_drives.retain(|disk| has_drive(&disk.path));
        let note = StoredNote {
            array,
            disks: disks.iter().map(|disk| disk.path.clone()).collect(),
            drives: with_drives,
            named_for: Some(self.lasting_path()),
        };
        let next = self.path.join(format!("{NOTE}.new"));
        self.replace_note(&note, &next).map_err(|error| {
            let _ = fs::remove_file(&next);
            Error::io("write in", &self.path, error)
        })
    }

    /// Refuses if a note could not be written, for lack of rights or of space.
    pub fn check_writable(&self) -> Result<()> {
        let trial = self.path.join(format!("{NOTE}.new"));
        let written = fs::write(&trial, "\n");
        let _ = fs::remove_file(&trial);
        written.map_err(|error| Error::io("write in", &self.path, error))
    }

    fn replace_note(&self, note: &StoredNote, next: &Path) -> io::Result<()> {
        let mut file = File::create(next)?;
        file.write_all(&serde_json::to_vec_pretty(note)?)?;
        file.sync_all()?;
        fs::rename(next, self.path.join(NOTE))?;
        self.handle.sync_all()
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        if self.is_new {
            // This fails, as it should, unless the directory is empty.
            let _ = fs::remove_dir(&self.path);
        }
    }
}

fn make_durably(path: &Path) -> io::Result<()> {
    let parent = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    fs::create_dir_all(parent)?;
    fs::DirBuilder::new().mode(OWNER_ONLY).create(path)?;
    File::open(parent)?.sync_all()
}

/// The path from the root. Links are kept, since those in /dev/disk/by-id outlast device names.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path).map_err(|error| Error::io("find", path, error))?;
    if path.to_str().is_none() {
        let problem = format!("the path {path:?} is not UTF-8; reach it through a link that is");
        return Err(Error::invalid(problem));
    }
    Ok(path)
}

fn no_array(path: &Path) -> Error {
    Error::because(Reason::NoArray, format!("there is no array at {path:?}")).about_path(path)
}
