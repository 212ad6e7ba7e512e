//! The latest events.

use std::collections::VecDeque;

use rose_status::snapshot::{Event, EventKind};
use rose_units::Moment;

use crate::base::tuning::{EVENT_MERGE_TIME, MOST_EVENTS};

#[derive(Debug, Default)]
pub(super) struct EventLog {
    events: VecDeque<Event>,
}

impl EventLog {
    pub fn add(&mut self, now: Moment, kind: EventKind, text: String) {
        let comes_in_floods = matches!(kind, EventKind::Refusal | EventKind::Stall);
        for event in self.events.iter_mut().rev() {
            if now.as_secs_f64() - event.at_s >= EVENT_MERGE_TIME.as_secs_f64() {
                break;
            }
            if event.kind == kind && (comes_in_floods || event.text == text) {
                event.count += 1;
                return;
            }
        }
        let mut event = Event::default();
        event.sequence = self.events.back().map_or(1, |last| last.sequence + 1);
        event.at_s = now.as_secs_f64();
        event.kind = kind;
        event.text = text;
        event.count = 1;
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    /// Oldest first.
    pub fn to_vec(&self) -> Vec<Event> {
        self.events.iter().cloned().collect()
    }
}
