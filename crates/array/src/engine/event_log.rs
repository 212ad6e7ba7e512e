//! The latest events.

use std::collections::VecDeque;

use rose_status::snapshot::{Event, EventKind};
use rose_units::Moment;

use crate::base::tuning::{EVENT_MERGE_TIME, MOST_EVENTS};

/// Events that come in floods. Those of one sort share an entry, whatever their texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flood {
    Refusals,
    Drops,
    Stalls,
}

#[derive(Debug, Default)]
pub(super) struct EventLog {
    entries: VecDeque<(Event, Option<Flood>)>,
}

impl EventLog {
    pub fn add(&mut self, now: Moment, kind: EventKind, text: String) {
        let flood = match kind {
            EventKind::Refusal => Some(Flood::Refusals),
            EventKind::Stall => Some(Flood::Stalls),
            _ => None,
        };
        self.enter(now, kind, flood, text);
    }

    /// For a viewer who was let go, which must not be lost among the refusals of the same second.
    pub fn add_drop(&mut self, now: Moment, text: String) {
        self.enter(now, EventKind::Refusal, Some(Flood::Drops), text);
    }

    fn enter(&mut self, now: Moment, kind: EventKind, flood: Option<Flood>, text: String) {
        for (event, its_flood) in self.entries.iter_mut().rev() {
            if now.as_secs_f64() - event.at_s >= EVENT_MERGE_TIME.as_secs_f64() {
                break;
            }
            let is_alike = match flood {
                Some(_) => flood == *its_flood,
                None => event.kind == kind && event.text == text,
            };
            if is_alike {
                event.count += 1;
                return;
            }
        }
        let mut event = Event::default();
        event.sequence = self.entries.back().map_or(1, |(last, _)| last.sequence + 1);
        event.at_s = now.as_secs_f64();
        event.kind = kind;
        event.text = text;
        event.count = 1;
        if self.entries.len() == MOST_EVENTS {
            self.entries.pop_front();
        }
        self.entries.push_back((event, flood));
    }

    /// Oldest first.
    pub fn to_vec(&self) -> Vec<Event> {
        let events = self.entries.iter().map(|(event, _)| event);
        events.cloned().collect()
    }
}
