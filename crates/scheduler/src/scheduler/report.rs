//! What the scheduler tells about itself.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::{ByteRate, Moment, TitleOffset};

use super::{Scheduler, Totals};
use crate::admission::Claim;
use crate::broadcast::Broadcast;
use crate::playback::Clock;
use crate::reader::Reader;
use crate::{BroadcastId, BroadcastReport, Content, Outlook, ReaderId};

/// One viewer at one moment.
#[derive(Debug)]
pub struct ViewerReport<T> {
    pub id: ReaderId,
    pub title: Arc<T>,
    pub position: TitleOffset,
    /// The title's mean rate.
    pub rate: ByteRate,
    /// Seconds until it needs a byte that is not in memory; negative in a stall.
    pub in_hand_s: Option<f64>,
    /// Whether it has yet to get its first bytes.
    pub starting: bool,
    pub paused: bool,
    pub stalls: u64,
    /// The same number for all who share a disk stream.
    pub window: u64,
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Counts since the start.
    pub fn totals(&self) -> Totals {
        Totals {
            admitted: self.outbox.totals.admitted - self.provisional_viewers(),
            ..self.outbox.totals
        }
    }

    /// Those on demand and those of broadcasts.
    pub fn viewer_count(&self) -> usize {
        let of_broadcasts: usize = self
            .broadcasts
            .values()
            .map(|broadcast| broadcast.viewers.len())
            .sum();
        self.readers.len() - self.downloads + of_broadcasts
    }

    /// The readers who were promised nothing.
    pub fn download_count(&self) -> usize {
        self.downloads
    }

    /// The windows that feed viewers on demand or broadcasts.
    pub fn window_count(&self) -> usize {
        self.by_content.len() + self.broadcasts.len()
    }

    /// The mean of the rates that are reserved for the windows of viewers on demand.
    pub fn mean_reserved_rate(&self) -> Option<ByteRate> {
        let rates = self
            .by_content
            .iter()
            .map(|(_, id)| self.windows[id].content().reserved_rate().0);
        let sum = rates.fold(0, u64::saturating_add);
        sum.checked_div(self.by_content.len() as u64).map(ByteRate)
    }

    /// How things stand, and how many more viewers of titles like `typical` fit.
    pub fn outlook(&self, typical: &Content) -> Outlook {
        let claim = Claim::new(typical, self.first_reservation(typical, 0));
        self.admission.outlook(&self.plan, claim)
    }

    /// Every viewer, the oldest first.
    pub fn viewers(&self, now: Moment) -> impl Iterator<Item = ViewerReport<T>> {
        let mut reports = Vec::with_capacity(self.viewer_count());
        for (id, reader) in &self.readers {
            if reader.player.is_some() {
                reports.push(self.report_on_demand(now, *id, reader));
            }
        }
        for (id, broadcast) in &self.broadcasts {
            reports.extend(self.reports_of_broadcast(now, *id, broadcast));
        }
        reports.sort_by_key(|report| report.id);
        reports.into_iter()
    }

    /// None once the broadcast has ended.
    pub fn broadcast_report(&self, id: BroadcastId) -> Option<BroadcastReport> {
        self.broadcasts.get(&id).map(Broadcast::report)
    }

    /// The stretches of a content that the windows of viewers on demand hold.
    pub fn stretches(&self, content: &Content) -> Vec<Range<TitleOffset>> {
        self.windows_of(content)
            .map(|(_, window)| window.tail()..window.ready)
            .collect()
    }

    fn report_on_demand(&self, now: Moment, id: ReaderId, reader: &Reader) -> ViewerReport<T> {
        let window = &self.windows[&reader.window];
        let content = window.content();
        let next = reader.next_time(content);
        let clock = reader.playback.clock_at(next, now);
        let in_hand_s = match clock {
            Some(clock) if window.ready < window.end => {
                Some(seconds_until(clock, content.time_at(window.ready), now))
            }
            _ => None,
        };
        ViewerReport {
            id,
            title: window.title.clone(),
            position: reader.position,
            rate: content.mean_rate(),
            in_hand_s,
            starting: clock.is_none(),
            paused: reader.playback.is_paused(next, now),
            stalls: reader.playback.stalls,
            window: reader.window.0,
        }
    }

    fn reports_of_broadcast(
        &self,
        now: Moment,
        id: BroadcastId,
        broadcast: &Broadcast<T, B>,
    ) -> impl Iterator<Item = ViewerReport<T>> {
        let cycle = &broadcast.cycle;
        let columns_in_memory = cycle.columns_before(self.windows[&id.window()].ready);
        let memory_lasts = cycle.matrix().time_of(columns_in_memory);
        broadcast.viewers.iter().map(move |(reader, viewer)| {
            let playback = &viewer.playback;
            let next = viewer.next_time(cycle);
            let in_hand_s = next.and_then(|next| {
                let clock = playback.clock_at(next, now)?;
                Some(seconds_until(clock, memory_lasts.max(next), now))
            });
            ViewerReport {
                id: *reader,
                title: viewer.title.clone(),
                position: viewer.position,
                rate: (*viewer.title).as_ref().mean_rate(),
                in_hand_s,
                starting: playback.clock.is_none(),
                paused: next.is_some_and(|next| playback.is_paused(next, now)),
                stalls: playback.stalls,
                window: id.window().0,
            }
        })
    }
}

/// The seconds until `clock` shows `played`; negative if it has already.
fn seconds_until(clock: Clock, played: Duration, now: Moment) -> f64 {
    clock.reaches(played).as_secs_f64() - now.as_secs_f64()
}
