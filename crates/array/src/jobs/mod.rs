//! Long work that runs beside the viewers, in the slack: rebuild, scrub, reload and changes of disks.

mod conveyor;
pub mod keeper;
pub mod membership;
mod moves;
pub mod rebuild;
pub mod reload;
pub mod scrub;

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::board::Job;
use crate::core::Core;
use crate::snapshot::{JobKind, JobStatus};
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result};

/// Is told how a job stands, and may stop it.
pub type Watcher<'a> = &'a mut dyn FnMut(&JobStatus) -> ControlFlow<()>;

/// How often a job that waits for something looks again.
pub const POLL: Duration = Duration::from_millis(50);

/// Which jobs are under way, since some rule out others.
#[derive(Debug, Default)]
pub struct Turns {
    running: Arc<Mutex<Vec<JobKind>>>,
    /// Why a rebuild that is needed does not go on.
    obstacle: Mutex<Option<String>>,
    /// Held while disks join, so that no two take one place.
    recruiting: Mutex<()>,
}

/// Leave to run a job, until dropped.
#[derive(Debug)]
pub struct Turn(Arc<Mutex<Vec<JobKind>>>, JobKind);

impl Turns {
    /// A reload has the array to itself, and only loads run beside their like.
    pub fn take(&self, kind: JobKind) -> Result<Turn> {
        let mut running = self.running.locked();
        let clashes = |other: &&JobKind| match (kind, **other) {
            (JobKind::Scrub, JobKind::Reload) | (JobKind::Reload, JobKind::Scrub) => false,
            (JobKind::Reload, _) | (_, JobKind::Reload) => true,
            (kind, other) => kind == other && kind != JobKind::Load,
        };
        if let Some(other) = running.iter().find(clashes) {
            return Err(Error::new(
                ErrorKind::InUse,
                format!("a {other} is under way; try again when it has ended"),
            ));
        }
        running.push(kind);
        Ok(Turn(self.running.clone(), kind))
    }

    pub fn obstacle(&self) -> Option<String> {
        self.obstacle.locked().clone()
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut running = self.0.locked();
        let index = running.iter().position(|kind| *kind == self.1);
        index.map(|index| running.swap_remove(index));
    }
}

/// Waits for a turn, showing the watcher the job that is in the way.
fn wait_for_turn(core: &Core, kind: JobKind, watcher: Watcher<'_>) -> Result<Turn> {
    loop {
        if let Ok(turn) = core.turns.take(kind) {
            return Ok(turn);
        }
        let other = core
            .link()
            .board()
            .jobs()
            .into_iter()
            .find(|job| job.kind == kind);
        consult(
            core,
            &other.unwrap_or_else(|| {
                filled!(JobStatus {
                    kind,
                    ..JobStatus::default()
                })
            }),
            watcher,
        )?;
        std::thread::sleep(POLL);
    }
}

pub fn consult(core: &Core, status: &JobStatus, watcher: Watcher<'_>) -> Result<()> {
    if core.closing.load(Ordering::Relaxed) || watcher(status).is_break() {
        return Err(Error::new(
            ErrorKind::Cancelled,
            format!("the {} was stopped", status.kind),
        ));
    }
    Ok(())
}

/// A job's entry on the board, and who watches it.
pub struct Progress<'a> {
    core: &'a Core,
    job: Job,
    watcher: Watcher<'a>,
}

impl<'a> Progress<'a> {
    pub fn begin(
        core: &'a Core,
        kind: JobKind,
        subject: String,
        total_bytes: u64,
        watcher: Watcher<'a>,
    ) -> Self {
        Self {
            core,
            job: core.link().board().begin(kind, subject, Some(total_bytes)),
            watcher,
        }
    }

    /// Fails if the job should stop.
    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        let status = self.job.update(|job| {
            job.done_bytes = (job.done_bytes + bytes).min(job.total_bytes.unwrap_or(u64::MAX))
        });
        consult(self.core, &status, self.watcher)
    }

    pub fn expect(&self, total_bytes: u64) {
        self.job.update(|job| job.total_bytes = Some(total_bytes));
    }

    fn describe(&self, subject: String) {
        self.job.update(|job| job.subject = subject);
    }
}
