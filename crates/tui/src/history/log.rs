//! The events of many snapshots, each of which brings only the latest.

use std::collections::VecDeque;

use rose_status::snapshot::{Event, EventKind};

use super::push_bounded;
use crate::constants::{MOST_EVENTS, MOST_REFUSALS};

#[derive(Clone, Default)]
pub struct EventLog {
    /// Oldest first.
    pub events: VecDeque<Event>,
    /// Events up to this one were cleared, and are not taken again.
    cleared_sequence: Option<u64>,
}

impl EventLog {
    pub fn add(&mut self, latest: Vec<Event>) {
        // The count of an event grows after it is first seen, so newer copies replace older ones.
        if let Some(first) = latest.first() {
            self.events.retain(|event| event.sequence < first.sequence);
        }
        for event in latest {
            if self
                .cleared_sequence
                .is_none_or(|cleared| event.sequence > cleared)
            {
                push_bounded(&mut self.events, event, MOST_EVENTS);
            }
        }
        self.drop_oldest_refusals();
    }

    pub fn clear(&mut self) {
        if let Some(last) = self.events.back() {
            self.cleared_sequence = Some(last.sequence);
        }
        self.events.clear();
    }

    fn drop_oldest_refusals(&mut self) {
        let is_refusal = |event: &Event| event.kind == EventKind::Refusal;
        let refusals = self.events.iter().filter(|event| is_refusal(event)).count();
        for _ in MOST_REFUSALS..refusals {
            if let Some(oldest) = self.events.iter().position(is_refusal) {
                self.events.remove(oldest);
            }
        }
    }
}
