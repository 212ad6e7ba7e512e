//! The latest events.

use std::collections::VecDeque;

use rose_layout::DiskId;
use rose_status::snapshot::{DriveInfo, Event, EventKind};
use rose_units::Moment;

use super::{Engine, News};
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
        self.enter(now, new_event(kind, text), flood);
    }

    /// For a viewer who was let go, which must not be lost among the refusals of the same second.
    pub fn add_drop(&mut self, now: Moment, text: String) {
        self.enter(now, new_event(EventKind::Refusal, text), Some(Flood::Drops));
    }

    fn enter(&mut self, now: Moment, mut new: Event, flood: Option<Flood>) {
        for (event, its_flood) in self.entries.iter_mut().rev() {
            if now.as_secs_f64() - event.at_s >= EVENT_MERGE_TIME.as_secs_f64() {
                break;
            }
            let is_alike = match flood {
                Some(_) => flood == *its_flood,
                None => event.kind == new.kind && event.text == new.text,
            };
            if is_alike {
                event.count += 1;
                return;
            }
        }
        new.sequence = self.entries.back().map_or(1, |(last, _)| last.sequence + 1);
        new.at_s = now.as_secs_f64();
        new.count = 1;
        if self.entries.len() == MOST_EVENTS {
            self.entries.pop_front();
        }
        self.entries.push_back((new, flood));
    }

    /// Oldest first.
    pub fn to_vec(&self) -> Vec<Event> {
        let events = self.entries.iter().map(|(event, _)| event);
        events.cloned().collect()
    }
}

fn new_event(kind: EventKind, text: String) -> Event {
    let mut event = Event::default();
    event.kind = kind;
    event.text = text;
    event
}

/// A disk's name in a message. The serial number is how its owner finds the bay.
pub fn with_serial(name: String, drive: &DriveInfo) -> String {
    match &drive.serial {
        Some(serial) => format!("{name} (serial {serial})"),
        None => name,
    }
}

impl Engine {
    /// `words` follow the disk's name.
    pub(super) fn log_about(&mut self, disk: DiskId, news: News, words: &str) {
        let path = self.disks[disk.index()].path.display().to_string();
        let name = with_serial(path, &self.drive_info(disk));
        let kind = match news {
            News::Fault => EventKind::Fault,
            News::Recovery => EventKind::Info,
        };
        let mut event = new_event(kind, format!("{name} {words}"));
        event.recovery = news == News::Recovery;
        event.place = Some(disk.0);
        self.events.enter(self.now, event, None);
    }
}
