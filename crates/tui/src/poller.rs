//! The thread that talks to the feed, so that a slow feed holds up neither keys nor quitting.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use rose_status::{Detail, Snapshot};

use crate::{Command, Feed};

/// How often a waiting loop looks at the stop flag.
pub const TICK: Duration = Duration::from_millis(100);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_INTERVAL: Duration = Duration::from_secs(86_400);
const MOST_WAITING_REQUESTS: usize = 32;
/// How long quitting waits for the feed to be dropped.
const FAREWELL: Duration = Duration::from_millis(500);

/// What to ask the feed for, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct Watch {
    pub detail: Detail,
    pub interval: Duration,
}

impl Watch {
    pub fn new(detail: Detail, interval: Duration) -> Self {
        let interval = interval.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        Self { detail, interval }
    }
}

pub enum Request {
    Watch(Watch),
    Command(Command),
}

pub enum Report {
    Snapshot(Result<Box<Snapshot>, String>),
    Answer(Result<String, String>),
}

pub struct Poller {
    requests: Option<SyncSender<Request>>,
    /// Disconnects once the thread has dropped the feed.
    ended: Receiver<()>,
}

impl Poller {
    pub fn start<M: From<Report> + Send + 'static>(
        feed: impl Feed + 'static,
        watch: Watch,
        reports: SyncSender<M>,
    ) -> io::Result<Self> {
        let (requests, inbox) = mpsc::sync_channel(MOST_WAITING_REQUESTS);
        let (alive, ended) = mpsc::channel();
        thread::Builder::new().name("feed".into()).spawn(move || {
            poll(feed, watch, &inbox, &reports);
            drop(alive);
        })?;
        let requests = Some(requests);
        Ok(Self { requests, ended })
    }

    /// Never blocks; false when the feed is too far behind to take more.
    pub fn ask(&self, request: Request) -> bool {
        let requests = self.requests.as_ref();
        requests.is_some_and(|requests| requests.try_send(request).is_ok())
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.ended.recv_timeout(FAREWELL);
    }
}

/// Runs until either channel is closed.
fn poll<M: From<Report>>(
    mut feed: impl Feed,
    mut watch: Watch,
    inbox: &Receiver<Request>,
    reports: &SyncSender<M>,
) {
    let mut due = Instant::now();
    loop {
        let report = match inbox.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(Request::Watch(wanted)) => {
                watch = wanted;
                // Soon, but a held key must not turn into a flood of snapshots.
                due = due.min(Instant::now() + SHORTEST_INTERVAL / 2);
                continue;
            }
            Ok(Request::Command(command)) => {
                due = due.min(Instant::now() + SHORTEST_INTERVAL);
                Report::Answer(feed.command(command))
            }
            Err(RecvTimeoutError::Timeout) => {
                let snapshot = feed.snapshot(&watch.detail).map(Box::new);
                due = (due + watch.interval).max(Instant::now() + watch.interval / 2);
                Report::Snapshot(snapshot)
            }
            Err(RecvTimeoutError::Disconnected) => return,
        };
        if reports.send(report.into()).is_err() {
            return;
        }
    }
}
