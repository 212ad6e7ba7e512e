//! When whole parity groups will fall due.
//!
//! Read group by group, a viewer asks for much at once and then nothing for a long time. Viewers
//! who arrive together stay in step, which the ledger's averages do not see. So while the array
//! reads that way, a newcomer must also fit into this timetable.

use std::time::Duration;

use super::Scheduler;
use crate::Track;
use crate::admission::{GUARD, Limit};
use crate::reader::Clock;
use crate::track::Cut;

const HORIZON_SECONDS: usize = 300;
/// Under this load, reading row by row soon works off what a change of method piles up.
const EASY_LOAD: f64 = 0.8;
const REFRESH: Duration = Duration::from_secs(1);

/// The bytes that fall due in each coming second.
#[derive(Clone, Debug, Default)]
pub(super) struct Forecast {
    made: Duration,
    bytes: Vec<f64>,
}

impl Forecast {
    fn add(&mut self, track: &Track, clock: Clock, range: std::ops::Range<u64>, cut: Cut) {
        let mut offset = range.start;
        while let Some((patch, taken)) = track
            .cut(offset..range.end, cut)
            .filter(|_| offset < range.end)
        {
            let second = clock
                .reaches(track.time_at(offset))
                .saturating_sub(self.made)
                .as_secs();
            let Some(bytes) = self.bytes.get_mut(second as usize) else {
                return;
            };
            // Part of a group costs as much as all of it when a row must be rebuilt.
            *bytes += (patch.bytes()
                * if cut == Cut::Group {
                    patch.data as u64
                } else {
                    1
                }) as f64;
            offset += taken.end - taken.start;
        }
    }

    /// The most seconds of work that pile up, when a byte takes `cost` seconds.
    fn longest_backlog(&self, cost: f64) -> f64 {
        let backlogs = self.bytes.iter().scan(0.0, |backlog: &mut f64, bytes| {
            *backlog = (*backlog + bytes * cost - 1.0).max(0.0);
            Some(*backlog)
        });
        backlogs.fold(0.0, f64::max)
    }
}

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    /// Whether the viewers could be carried through a loss only by reading whole groups.
    pub(super) fn depends_on_groups(&self) -> bool {
        let by_rows = || self.books.running.plan(Limit::Recovering);
        self.plan.reads_groups() && !by_rows().is_ok_and(|plan| plan.load < EASY_LOAD)
    }

    /// Whether a newcomer, already in the books, leaves every group time to be read. If so it is
    /// entered into the timetable.
    pub(super) fn fits_timetable(
        &mut self,
        now: Duration,
        track: &Track,
        range: std::ops::Range<u64>,
    ) -> bool {
        if !self.plan.reads_groups() {
            self.forecast.bytes.clear();
            return true;
        }
        if self.forecast.bytes.is_empty() || now > self.forecast.made + REFRESH {
            self.forecast = self.forecast_at(now);
        }
        let mut with_newcomer = self.forecast.clone();
        with_newcomer.add(
            track,
            Clock::showing(track.time_at(range.start), now),
            range,
            self.plan.cut(track),
        );
        let allowed = (self.plan.rules.lead + self.extra_lead() / 2)
            .saturating_sub(GUARD + self.plan.rules.blocking);
        let fits = with_newcomer.longest_backlog(self.plan.load / self.books.running.rate())
            <= allowed.as_secs_f64();
        if fits {
            self.forecast = with_newcomer;
        }
        fits
    }

    fn forecast_at(&self, now: Duration) -> Forecast {
        let mut forecast = Forecast {
            made: now,
            bytes: vec![0.0; HORIZON_SECONDS],
        };
        for (id, window) in self
            .windows
            .iter()
            .filter(|(_, window)| window.seat.is_some())
        {
            let track = (*window.title).as_ref();
            let clock = window
                .clock
                .unwrap_or_else(|| Clock::showing(track.time_at(self.positions(*id).start), now));
            forecast.add(
                track,
                clock,
                window.front()..window.end,
                self.plan.cut(track),
            );
        }
        forecast
    }
}
