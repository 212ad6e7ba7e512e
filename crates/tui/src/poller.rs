//! The thread that talks to the feed, so that a slow feed holds up neither keys nor quitting.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use rose_status::{Detail, Snapshot};

use crate::constants::{
    LEAST_REST_SHARE, LONGEST_INTERVAL, LONGEST_WAIT_TO_QUIT, MOST_WAITING_REQUESTS,
    SHORTEST_INTERVAL, SNAPSHOT_DELAY_AFTER_CHANGE, SNAPSHOT_DELAY_AFTER_COMMAND,
};
use crate::{Command, Feed};

/// What to ask the feed for, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct PollSettings {
    pub detail: Detail,
    pub interval: Duration,
}

impl PollSettings {
    pub fn new(detail: Detail, interval: Duration) -> Self {
        let interval = interval.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        Self { detail, interval }
    }
}

pub enum FeedRequest {
    Change(PollSettings),
    Command(Command),
}

pub enum FeedReply {
    Snapshot(Result<Box<Snapshot>, String>),
    Answer(Result<String, String>),
}

pub struct Poller {
    requests: Option<SyncSender<FeedRequest>>,
    /// Disconnects once the thread has dropped the feed.
    ended: Receiver<()>,
}

impl Poller {
    pub fn start<M: From<FeedReply> + Send + 'static>(
        feed: impl Feed + 'static,
        settings: PollSettings,
        replies: SyncSender<M>,
    ) -> io::Result<Self> {
        let (requests, inbox) = mpsc::sync_channel(MOST_WAITING_REQUESTS);
        let (alive, ended) = mpsc::channel();
        thread::Builder::new().name("feed".into()).spawn(move || {
            poll(feed, settings, &inbox, &replies);
            drop(alive);
        })?;
        let requests = Some(requests);
        Ok(Self { requests, ended })
    }

    /// Never blocks; false when the feed is too far behind to take more.
    pub fn ask(&self, request: FeedRequest) -> bool {
        let requests = self.requests.as_ref();
        requests.is_some_and(|requests| requests.try_send(request).is_ok())
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.ended.recv_timeout(LONGEST_WAIT_TO_QUIT);
    }
}

/// Runs until either channel is closed.
fn poll<M: From<FeedReply>>(
    mut feed: impl Feed,
    mut settings: PollSettings,
    inbox: &Receiver<FeedRequest>,
    replies: &SyncSender<M>,
) {
    let mut due = Instant::now();
    loop {
        let reply = match inbox.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(FeedRequest::Change(wanted)) => {
                settings = wanted;
                due = due.min(Instant::now() + SNAPSHOT_DELAY_AFTER_CHANGE);
                continue;
            }
            Ok(FeedRequest::Command(command)) => {
                due = due.min(Instant::now() + SNAPSHOT_DELAY_AFTER_COMMAND);
                FeedReply::Answer(feed.command(command))
            }
            Err(RecvTimeoutError::Timeout) => {
                let snapshot = feed.snapshot(&settings.detail).map(Box::new);
                let rest = settings.interval.mul_f64(LEAST_REST_SHARE);
                due = (due + settings.interval).max(Instant::now() + rest);
                FeedReply::Snapshot(snapshot)
            }
            Err(RecvTimeoutError::Disconnected) => return,
        };
        if replies.send(reply.into()).is_err() {
            return;
        }
    }
}
