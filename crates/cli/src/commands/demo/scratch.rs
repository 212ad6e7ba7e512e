//! The demo's directory, which does not outlive it.

use std::env;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::unistd::{AccessFlags, access, geteuid};
use tempfile::TempDir;

const PREFIX: &str = "rose-demo-";
/// Locked while its demo runs.
const MARKER: &str = "running-demo.lock";

/// Removed when it is dropped, or by the next demo if this one is killed outright.
pub struct Scratch {
    directory: TempDir,
    _marker: File,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        let parent = place();
        remove_abandoned(&parent);
        let make = || {
            let directory = tempfile::Builder::new()
                .prefix(PREFIX)
                .permissions(Permissions::from_mode(0o700))
                .tempdir_in(&parent)?;
            // The marker gets its name only once it is locked.
            let marker = tempfile::NamedTempFile::new_in(&directory)?;
            marker.as_file().lock()?;
            let _marker = marker.persist(directory.path().join(MARKER))?;
            std::io::Result::Ok(Self { directory, _marker })
        };
        make().with_context(|| format!("cannot write in {parent:?} (TMPDIR chooses the place)"))
    }

    pub fn array(&self) -> PathBuf {
        self.directory.path().join("array")
    }
}

/// `TMPDIR` if it is set, or else somewhere that is not memory.
fn place() -> PathBuf {
    if let Some(chosen) = env::var_os("TMPDIR").filter(|it| !it.is_empty()) {
        return chosen.into();
    }
    let on_disk = |path: &&str| {
        access(*path, AccessFlags::W_OK).is_ok()
            && statfs(*path).is_ok_and(|found| found.filesystem_type() != TMPFS_MAGIC)
    };
    let found = ["/tmp", "/var/tmp"].into_iter().find(on_disk);
    found.unwrap_or("/tmp").into()
}

fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = |found: fs::Metadata| found.is_dir() && found.uid() == geteuid().as_raw();
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(is_ours)
            && File::open(entry.path().join(MARKER)).is_ok_and(|it| it.try_lock().is_ok())
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}
