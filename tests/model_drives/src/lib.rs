//! Modelled hard drives as block devices, which can be made to die, hang, sleep and go bad.
//!
//! A program that uses them must begin with [`export_if_asked`], since it starts itself a second
//! time to serve them.

mod constants;
mod drive;
mod export;

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use rose_scheduler::DriveModel;
use serde::de::DeserializeOwned;
use test_harness::{Ending, Process, needs};

use self::constants::ANSWER_TIMEOUT;
pub use self::drive::{Behaviour, Change, DriveReport};
use self::export::{ExportRequest, REQUEST_VARIABLE};

/// Serves drives until its input ends, if this process was started for that. None otherwise.
pub fn export_if_asked() -> Option<Result<()>> {
    let request = std::env::var(REQUEST_VARIABLE).ok()?;
    let request = serde_json::from_str(&request).context("a malformed request for drives");
    Some(request.and_then(|request| export::run(&request)))
}

/// What this machine lacks for such drives, if anything.
pub fn unmet_need() -> Option<&'static str> {
    if !needs::is_root() {
        Some("root")
    } else if !Path::new("/dev/fuse").exists() {
        Some("FUSE")
    } else {
        None
    }
}

/// They go away when this is dropped.
pub struct ModelDrives {
    pub paths: Vec<PathBuf>,
    exporter: Process,
    lines_read: usize,
}

impl ModelDrives {
    /// New drives of `bytes` each, which take no time until they are told to. `scratch` is a
    /// directory of the caller's.
    pub fn start(scratch: &Path, count: usize, bytes: u64, model: &DriveModel) -> Result<Self> {
        ensure!(
            unmet_need().is_none(),
            "modelled drives need root, FUSE and loop devices"
        );
        let request = ExportRequest {
            mount_point: scratch.join("drives"),
            count,
            bytes,
            model: model.clone(),
        };
        let mut command = Command::new(std::env::current_exe()?);
        command
            .env(REQUEST_VARIABLE, serde_json::to_string(&request)?)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Ctrl-C must not take the drives from under their users.
            .process_group(0);
        let mut drives = Self {
            paths: Vec::new(),
            exporter: Process::start(&mut command)?.ended_by(Ending::CloseInput),
            lines_read: 0,
        };
        drives.paths = drives
            .read_answer()
            .context("the modelled drives did not start")?;
        Ok(drives)
    }

    pub fn change(&mut self, drive: usize, change: Change) -> Result<()> {
        self.ask(drive, Some(change))?;
        Ok(())
    }

    pub fn change_all(&mut self, change: Change) -> Result<()> {
        for drive in 0..self.paths.len() {
            self.change(drive, change)?;
        }
        Ok(())
    }

    pub fn report(&mut self, drive: usize) -> Result<DriveReport> {
        self.ask(drive, None)
    }

    fn ask(&mut self, drive: usize, change: Option<Change>) -> Result<DriveReport> {
        let line = serde_json::to_string(&(drive, change))?;
        writeln!(self.exporter.stdin()?, "{line}")?;
        self.read_answer().context("the drives have stopped")
    }

    fn read_answer<T: DeserializeOwned>(&mut self) -> Result<T> {
        let line = self.exporter.await_line(self.lines_read, ANSWER_TIMEOUT)?;
        self.lines_read += 1;
        Ok(serde_json::from_str(&line)?)
    }
}
