//! What the scheduler has to tell its host, and the running counts.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::Moment;

use crate::Output;
use crate::playback::Playback;

/// Counts since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub admitted: u64,
    pub refused: u64,
    pub dropped: u64,
    pub stalls: u64,
    /// The length of the stalls that have ended.
    pub stalled: Duration,
    /// The fetches for viewers who had started.
    pub timed_fetches: u64,
    /// Those of them that ended after their first byte was due.
    pub late_fetches: u64,
}

#[derive(Debug)]
pub(super) struct Outbox<T, B> {
    pub totals: Totals,
    outputs: VecDeque<Output<T, B>>,
}

impl<T, B> Outbox<T, B> {
    pub fn new() -> Self {
        Self {
            totals: Totals::default(),
            outputs: VecDeque::new(),
        }
    }

    pub fn push(&mut self, output: Output<T, B>) {
        self.outputs.push_back(output);
    }

    pub fn pop(&mut self) -> Option<Output<T, B>> {
        self.outputs.pop_front()
    }

    /// Reports a viewer's wait for the bytes that play at `next`, once, if they are overdue. A stall
    /// is counted while it lasts, so that one that never ends is counted too.
    pub fn count_stall(
        &mut self,
        playback: &mut Playback,
        next: Duration,
        now: Moment,
        title: &Arc<T>,
    ) {
        if playback.notice_stall(next, now) {
            self.report_stall(title);
        }
    }

    pub fn report_stall(&mut self, title: &Arc<T>) {
        self.totals.stalls += 1;
        self.push(Output::Stalled(title.clone()));
    }

    /// Adds the time by which a wait that is ending was too long.
    pub fn count_stalled_time(&mut self, playback: &Playback, next: Duration, now: Moment) {
        self.totals.stalled += playback.lateness(next, now);
    }
}
