//! Mounted file systems. They need root.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::constants::UNMOUNT_TIMEOUT;
use crate::{process, wait};

/// It is unmounted when dropped.
pub struct Mount {
    directory: PathBuf,
    /// What `mount` is given before the directory.
    arguments: Vec<OsString>,
}

impl Mount {
    /// Mounts `source` on a new directory. `options` are those of `mount`.
    pub fn new(source: impl AsRef<OsStr>, directory: &Path, options: &[&str]) -> Result<Self> {
        fs::create_dir(directory).with_context(|| format!("cannot create {directory:?}"))?;
        let mut arguments: Vec<OsString> = options.iter().map(OsString::from).collect();
        arguments.push(source.as_ref().to_owned());
        mount(&arguments, directory)?;
        Ok(Self {
            directory: directory.to_owned(),
            arguments,
        })
    }

    /// A file system in memory that is full at `bytes`.
    pub fn tmpfs(directory: &Path, bytes: u64) -> Result<Self> {
        let size = format!("size={bytes}");
        Self::new("rose-test", directory, &["-t", "tmpfs", "-o", &size])
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Unmounts it as soon as nothing has its files open, and mounts it anew.
    pub fn remount(&self) -> Result<()> {
        wait::until("the file system is released", UNMOUNT_TIMEOUT, || {
            Ok(self.unmount().is_ok())
        })?;
        mount(&self.arguments, &self.directory)
    }

    fn unmount(&self) -> Result<()> {
        process::run(Command::new("umount").arg(&self.directory))?;
        Ok(())
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if self.unmount().is_err()
            && let Err(error) = unmount_lazily(&self.directory)
        {
            eprintln!("{error:#}");
        }
    }
}

fn mount(arguments: &[OsString], directory: &Path) -> Result<()> {
    process::run(Command::new("mount").args(arguments).arg(directory))?;
    Ok(())
}

/// Frees the directory at once. The file system lasts until its last file is closed.
pub fn unmount_lazily(directory: &Path) -> Result<()> {
    process::run(Command::new("umount").arg("--lazy").arg(directory))?;
    Ok(())
}
