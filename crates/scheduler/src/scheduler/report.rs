//! What the scheduler tells about itself.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::ByteRate;

use super::{Scheduler, Totals};
use crate::admission::Claim;
use crate::{Kind, Outlook, ReaderId, Track};

/// A viewer counts as paused once it has fallen this far behind its clock.
const PAUSED: Duration = Duration::from_secs(1);

/// One viewer at one moment.
#[derive(Debug)]
pub struct ViewerReport<T> {
    pub id: ReaderId,
    pub title: Arc<T>,
    pub position: u64,
    pub rate: ByteRate,
    /// Seconds until it needs a byte that is not in memory; negative in a stall.
    pub in_hand_s: Option<f64>,
    pub starting: bool,
    pub paused: bool,
    pub stalls: u64,
    pub window: u64,
}

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn viewer_count(&self) -> usize {
        self.readers.len() - self.downloads
    }

    pub fn download_count(&self) -> usize {
        self.downloads
    }

    /// The windows that feed viewers.
    pub fn window_count(&self) -> usize {
        self.by_track.len()
    }

    /// The mean of the rates that are reserved for the viewers' windows.
    pub fn mean_reserved_rate(&self) -> Option<ByteRate> {
        let tracks = self
            .by_track
            .iter()
            .map(|(_, id)| (*self.windows[id].title).as_ref());
        let rates = tracks
            .filter(|track| track.manner.kind != Kind::Sweep)
            .map(|track| track.reserved_rate().0);
        let (sum, count) = rates.fold((0u64, 0), |(sum, count), rate| {
            (sum.saturating_add(rate), count + 1)
        });
        sum.checked_div(count).map(ByteRate)
    }

    /// How things stand, and how many more viewers of titles like `typical` fit.
    pub fn outlook(&self, typical: &Track) -> Outlook {
        let claim: Claim<'_> = super::claim(typical, self.seat_for(typical, &[], true, 0));
        self.books.outlook(&self.plan, claim)
    }

    pub fn viewers(&self, now: Duration) -> impl Iterator<Item = ViewerReport<T>> {
        self.readers
            .iter()
            .filter(|(_, reader)| reader.player.is_some())
            .map(move |(id, reader)| {
                let window = &self.windows[&reader.window];
                let track = (*window.title).as_ref();
                let clock = reader.clock_at(track, now);
                let runs_out = clock
                    .filter(|_| window.ready < reader.end)
                    .map(|clock| clock.reaches(track.time_at(window.ready)));
                ViewerReport {
                    id: *id,
                    title: window.title.clone(),
                    position: reader.position,
                    rate: track
                        .pace
                        .as_ref()
                        .map(|pace| pace.mean)
                        .unwrap_or_default(),
                    in_hand_s: runs_out.map(|at| at.as_secs_f64() - now.as_secs_f64()),
                    starting: clock.is_none(),
                    paused: clock
                        .zip(reader.clock)
                        .is_some_and(|(slipped, set)| slipped.behind(set) > PAUSED),
                    stalls: reader.stalls,
                    window: reader.window.0,
                }
            })
    }

    /// The stretches of a track that viewers' windows hold.
    pub fn stretches(&self, track: &Track) -> Vec<Range<u64>> {
        self.windows_of(track.key)
            .iter()
            .map(|id| self.windows[id].tail()..self.windows[id].ready)
            .collect()
    }
}
