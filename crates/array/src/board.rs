//! The notice board: recent events and the jobs under way.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::snapshot::{Event, EventKind, JobKind, JobStatus};
use crate::sync::Guarded;

const MOST_EVENTS: usize = 100;

#[derive(Debug)]
pub struct Board {
    opened: Instant,
    notices: Mutex<Notices>,
}

#[derive(Debug, Default)]
struct Notices {
    last_id: u64,
    events: VecDeque<Event>,
    jobs: BTreeMap<u64, (Instant, JobStatus)>,
}

/// A job's entry on the board, taken down when dropped.
#[derive(Debug)]
pub struct Job {
    board: Arc<Board>,
    id: u64,
}

impl Board {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            opened: Instant::now(),
            notices: Mutex::default(),
        })
    }

    /// The time since the array was opened: the clock of the whole engine.
    pub fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    /// Refusals and stalls come in floods, so those of one second share an entry.
    pub fn post(&self, kind: EventKind, text: String) {
        let (at_s, mut notices) = (self.now().as_secs_f64(), self.notices.locked());
        let floods = matches!(kind, EventKind::Refusal | EventKind::Stall);
        let mut recent = notices
            .events
            .iter_mut()
            .rev()
            .take_while(|event| at_s - event.at_s < 1.0);
        if let Some(event) =
            recent.find(|event| event.kind == kind && (floods || event.text == text))
        {
            event.count += 1;
            return;
        }
        let sequence = notices.events.back().map_or(1, |last| last.sequence + 1);
        if notices.events.len() == MOST_EVENTS {
            notices.events.pop_front();
        }
        notices.events.push_back(filled!(Event {
            sequence,
            at_s,
            kind,
            text,
            count: 1,
        }));
    }

    pub fn begin(
        self: &Arc<Self>,
        kind: JobKind,
        subject: String,
        total_bytes: Option<u64>,
    ) -> Job {
        let mut notices = self.notices.locked();
        notices.last_id += 1;
        let id = notices.last_id;
        notices.jobs.insert(
            id,
            (
                Instant::now(),
                filled!(JobStatus {
                    id,
                    kind,
                    subject,
                    total_bytes,
                    ..JobStatus::default()
                }),
            ),
        );
        Job {
            board: self.clone(),
            id,
        }
    }

    pub fn events(&self) -> Vec<Event> {
        self.notices.locked().events.iter().cloned().collect()
    }

    pub fn jobs(&self) -> Vec<JobStatus> {
        self.notices
            .locked()
            .jobs
            .values()
            .map(|(began, job)| {
                filled!(JobStatus {
                    elapsed_s: began.elapsed().as_secs_f64(),
                    ..job.clone()
                })
            })
            .collect()
    }
}

impl Job {
    /// Changes the entry, and gives it as it then stands.
    pub fn update(&self, change: impl FnOnce(&mut JobStatus)) -> JobStatus {
        let mut notices = self.board.notices.locked();
        let (began, status) = notices
            .jobs
            .get_mut(&self.id)
            .expect("an entry stays until its job is dropped");
        change(status);
        status.elapsed_s = began.elapsed().as_secs_f64();
        status.clone()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.board.notices.locked().jobs.remove(&self.id);
    }
}
