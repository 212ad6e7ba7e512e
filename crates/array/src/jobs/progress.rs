//! Showing how a job stands.

use std::ops::ControlFlow;
use std::sync::Arc;

use rose_status::snapshot::{JobKind, JobStatus};

use super::Jobs;
use crate::base::error::Result;
use crate::base::locks::Lock;
use crate::base::tuning::JOB_POLL;

/// Is told how a job stands, and may stop it. It may use the array, so no lock is held meanwhile.
pub type Watcher<'a> = &'a mut dyn FnMut(&JobStatus) -> ControlFlow<()>;

/// The watcher of a job that runs to its end.
pub fn unwatched(_: &JobStatus) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// A job's entry in snapshots, until dropped.
pub struct JobEntry {
    jobs: Arc<Jobs>,
    id: u64,
}

impl JobEntry {
    pub fn new(jobs: &Arc<Jobs>, kind: JobKind) -> Self {
        let mut table = jobs.table.locked();
        table.last_id += 1;
        let id = table.last_id;
        let mut status = JobStatus::default();
        status.id = id;
        status.kind = kind;
        table.statuses.insert(id, (jobs.host.now(), status));
        Self {
            jobs: jobs.clone(),
            id,
        }
    }

    /// Starts counting anew.
    pub fn start(&self, subject: &str, total_bytes: Option<u64>) {
        self.update(|status| {
            status.subject = subject.to_owned();
            status.total_bytes = total_bytes;
            status.done_bytes = 0;
        });
    }

    /// Goes on counting, towards `bytes` more than are done.
    pub fn go_on(&self, subject: &str, bytes: u64) {
        self.update(|status| {
            status.subject = subject.to_owned();
            status.total_bytes = Some(status.done_bytes + bytes);
        });
    }

    /// Changes the entry, and gives it as it then stands.
    fn update(&self, change: impl FnOnce(&mut JobStatus)) -> JobStatus {
        let mut table = self.jobs.table.locked();
        let entry = table.statuses.get_mut(&self.id);
        let (began, status) = entry.expect("an entry stays until it is dropped");
        change(status);
        status.elapsed_s = self.jobs.host.now().since(*began).as_secs_f64();
        status.clone()
    }
}

impl Drop for JobEntry {
    fn drop(&mut self) {
        self.jobs.table.locked().statuses.remove(&self.id);
    }
}

/// A job's entry, and who watches it.
pub struct Progress<'a> {
    entry: &'a JobEntry,
    watcher: Watcher<'a>,
}

impl<'a> Progress<'a> {
    pub fn new(entry: &'a JobEntry, watcher: Watcher<'a>) -> Self {
        Self { entry, watcher }
    }

    /// Counts bytes as done. Fails if the job should stop.
    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        let status = self.entry.update(|status| {
            let total_bytes = status.total_bytes.unwrap_or(u64::MAX);
            status.done_bytes = total_bytes.min(status.done_bytes + bytes);
        });
        self.entry.jobs.consult(&status, self.watcher)
    }

    pub fn describe(&self, subject: String) {
        self.entry.update(|status| status.subject = subject);
    }

    /// Lets a moment pass while the job waits for something. Fails if it should stop.
    pub async fn wait(&mut self) -> Result<()> {
        self.advance(0)?;
        self.entry.jobs.pause(JOB_POLL).await;
        Ok(())
    }
}
