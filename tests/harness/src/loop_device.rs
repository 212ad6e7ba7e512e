//! Block devices over files. They need root.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::process;

#[derive(Clone, Copy)]
pub struct LoopOptions {
    pub sector_bytes: u32,
    /// Without it, writes stay in the file's page cache until they are flushed, as a drive's stay
    /// in its own cache.
    pub direct_io: bool,
}

impl Default for LoopOptions {
    fn default() -> Self {
        Self {
            sector_bytes: 512,
            direct_io: false,
        }
    }
}

/// It is detached when dropped.
pub struct LoopDevice {
    path: String,
}

impl LoopDevice {
    /// Over a new sparse file.
    pub fn create(file: &Path, bytes: u64, options: LoopOptions) -> Result<Self> {
        File::create_new(file)
            .and_then(|created| created.set_len(bytes))
            .with_context(|| format!("cannot create {file:?}"))?;
        Self::attach(file, options)
    }

    /// Over a file that exists.
    pub fn attach(file: &Path, options: LoopOptions) -> Result<Self> {
        let direct_io = if options.direct_io { "on" } else { "off" };
        let mut losetup = Command::new("losetup");
        losetup
            .args(["--find", "--show"])
            .arg(format!("--direct-io={direct_io}"))
            .arg(format!("--sector-size={}", options.sector_bytes))
            .arg(file);
        let path = process::run(&mut losetup)?;
        Ok(Self { path })
    }

    pub fn path(&self) -> &str {
        &self.path
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        if let Err(error) = process::run(Command::new("losetup").args(["--detach", &self.path])) {
            eprintln!("{error:#}");
        }
    }
}
