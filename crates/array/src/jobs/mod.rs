//! What all long work shares: which jobs may run together, their memory, and their progress.

mod progress;
mod quota;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rose_status::snapshot::{JobKind, JobStatus};
use rose_units::Moment;
use tokio::sync::Notify;

pub use self::progress::{JobEntry, Progress, Watcher, unwatched};
pub use self::quota::MemoryQuota;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::locks::Lock;
use crate::base::tuning::JOB_POLL;
use crate::engine::EngineSettings;
use crate::store::host::Host;

pub struct Jobs {
    pub loading_memory: MemoryQuota,
    pub upkeep_memory: MemoryQuota,
    /// Held while disks join, so that no two take one place. It comes before the store's locks.
    pub joining: tokio::sync::Mutex<()>,
    /// Whether rebuilds and scrubs start by themselves.
    pub is_maintained: bool,
    host: Arc<dyn Host>,
    /// No other lock is taken under it.
    table: Mutex<Table>,
    is_closing: AtomicBool,
    closing: Notify,
}

#[derive(Default)]
struct Table {
    turns: Vec<JobKind>,
    /// By id, each with when it began.
    statuses: BTreeMap<u64, (Moment, JobStatus)>,
    last_id: u64,
    /// Why a rebuild that is needed does not go on.
    rebuild_obstacle: Option<String>,
}

/// Leave to run a job, until dropped.
pub struct Turn {
    jobs: Arc<Jobs>,
    kind: JobKind,
}

/// A reload has the array to itself but for a scrub. No two jobs move rows at once, and only loads
/// run beside their like.
fn can_run_together(one: JobKind, other: JobKind) -> bool {
    let moves_rows = |kind| {
        matches!(
            kind,
            JobKind::Rebuild | JobKind::Shrink | JobKind::Rebalance
        )
    };
    match (one, other) {
        (JobKind::Scrub, JobKind::Reload) | (JobKind::Reload, JobKind::Scrub) => true,
        (JobKind::Reload, _) | (_, JobKind::Reload) => false,
        _ if moves_rows(one) && moves_rows(other) => false,
        _ => one != other || one == JobKind::Load,
    }
}

impl Jobs {
    pub fn new(host: Arc<dyn Host>, settings: &EngineSettings, is_maintained: bool) -> Arc<Self> {
        Arc::new(Self {
            loading_memory: MemoryQuota::new(settings.loading_bytes),
            upkeep_memory: MemoryQuota::new(settings.upkeep_bytes),
            joining: tokio::sync::Mutex::default(),
            is_maintained,
            host,
            table: Mutex::default(),
            is_closing: AtomicBool::new(false),
            closing: Notify::new(),
        })
    }

    pub fn take_turn(self: &Arc<Self>, kind: JobKind) -> Result<Turn> {
        let mut table = self.table.locked();
        if let Some(other) = table
            .turns
            .iter()
            .find(|other| !can_run_together(kind, **other))
        {
            let message = format!("a {other} is under way; try again when it has ended");
            return Err(Error::new(ErrorKind::InUse, message));
        }
        table.turns.push(kind);
        Ok(Turn {
            jobs: self.clone(),
            kind,
        })
    }

    /// Waits for a turn, showing the watcher the job that is in the way.
    pub async fn wait_for_turn(
        self: &Arc<Self>,
        kind: JobKind,
        watcher: Watcher<'_>,
    ) -> Result<Turn> {
        loop {
            if let Ok(turn) = self.take_turn(kind) {
                return Ok(turn);
            }
            let in_the_way = self.statuses().into_iter().find(|job| job.kind == kind);
            let mut status = in_the_way.unwrap_or_default();
            status.kind = kind;
            self.consult(&status, watcher)?;
            self.pause(JOB_POLL).await;
        }
    }

    pub fn statuses(&self) -> Vec<JobStatus> {
        let mut statuses = Vec::new();
        for (began, status) in self.table.locked().statuses.values() {
            let mut status = status.clone();
            status.elapsed_s = self.host.now().since(*began).as_secs_f64();
            statuses.push(status);
        }
        statuses
    }

    pub fn rebuild_obstacle(&self) -> Option<String> {
        self.table.locked().rebuild_obstacle.clone()
    }

    pub fn set_rebuild_obstacle(&self, obstacle: Option<String>) {
        self.table.locked().rebuild_obstacle = obstacle;
    }

    /// Tells all jobs to stop at their next step.
    pub fn close(&self) {
        self.is_closing.store(true, Ordering::SeqCst);
        self.closing.notify_waiters();
    }

    pub fn is_closing(&self) -> bool {
        self.is_closing.load(Ordering::SeqCst)
    }

    pub async fn closed(&self) {
        // Made first, so that it hears of a closing just after the check.
        let closing = self.closing.notified();
        if !self.is_closing() {
            closing.await;
        }
    }

    /// Waits for `time`, or until the array closes.
    pub async fn pause(&self, time: Duration) {
        futures_lite::future::or(self.closed(), self.host.sleep(time)).await;
    }

    /// Fails if the job should stop.
    fn consult(&self, status: &JobStatus, watcher: Watcher<'_>) -> Result<()> {
        if self.is_closing() || watcher(status).is_break() {
            let message = format!("the {} was stopped", status.kind);
            return Err(Error::new(ErrorKind::Cancelled, message));
        }
        Ok(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let turns = &mut self.jobs.table.locked().turns;
        if let Some(index) = turns.iter().position(|kind| *kind == self.kind) {
            turns.swap_remove(index);
        }
    }
}
