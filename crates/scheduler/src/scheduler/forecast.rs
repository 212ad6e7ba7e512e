//! When whole parity groups will fall due.
//!
//! Read group by group, a viewer asks for much at once and then nothing for a long time. Viewers
//! who arrive together stay in step, which admission's averages do not see. So while the array
//! reads that way, a newcomer must also fit into this forecast.

use std::ops::Range;

use rose_layout::{ByteAmount, ByteFlow, ByteRange, Moment, Seconds, TitleOffset};

use super::Scheduler;
use crate::Content;
use crate::admission::Limit;
use crate::constants::{
    DEADLINE_MARGIN, DEPENDABLE_EXTRA_LEAD, EASY_LOAD, FORECAST_LIFETIME, FORECAST_SECONDS,
};
use crate::content::Cut;
use crate::playback::Clock;

#[derive(Clone, Debug, Default)]
pub(super) struct Forecast {
    made: Moment,
    /// What falls due in each second from then on. It is empty while no forecast is kept.
    due: Vec<ByteAmount>,
}

impl Forecast {
    fn add(&mut self, content: &Content, clock: Clock, mut range: Range<TitleOffset>, cut: Cut) {
        while !range.is_empty()
            && let Some(read) = content.first_read(range.clone(), cut)
        {
            let needed_at = clock.reaches(content.time_at(range.start));
            let Some(due) = self
                .due
                .get_mut(needed_at.since(self.made).as_secs() as usize)
            else {
                return;
            };
            let rows = match cut {
                // Part of a group costs as much as all of it when a row must be rebuilt.
                Cut::Group => read.slice.data_rows as u64,
                Cut::Part(_) => 1,
            };
            *due += ByteAmount::from(read.slice.bytes() * rows);
            range.start += read.taken.bytes();
        }
    }

    /// The most work that piles up `within` this time on disks that together read at `rate`.
    fn longest_backlog(&self, rate: ByteFlow, within: Seconds) -> Seconds {
        let mut backlog = Seconds::ZERO;
        let mut longest = Seconds::ZERO;
        for due in self.due.iter().take(within.0.ceil() as usize) {
            backlog = (backlog + *due / rate - Seconds(1.0)).max(Seconds::ZERO);
            longest = longest.max(backlog);
        }
        longest
    }
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Whether the viewers could be carried through a loss only by reading whole groups.
    pub(super) fn depends_on_groups(&self) -> bool {
        if !self.plan.reads_groups() {
            return false;
        }
        let row_by_row = self.admission.running.plan(Limit::Recovering);
        !row_by_row.is_ok_and(|plan| plan.load < EASY_LOAD)
    }

    /// Enters a newcomer, who has its reservation already, if that leaves every group time to be
    /// read. Tells whether it does.
    pub(super) fn enter_in_forecast(
        &mut self,
        now: Moment,
        content: &Content,
        range: Range<TitleOffset>,
    ) -> bool {
        if !self.plan.reads_groups() {
            self.forecast = Forecast::default();
            return true;
        }
        if self.forecast.due.is_empty() || now > self.forecast.made + FORECAST_LIFETIME {
            self.forecast = self.forecast_at(now);
        }
        let clock = Clock::showing(content.time_at(range.start), now);
        let mut with_newcomer = self.forecast.clone();
        with_newcomer.add(content, clock, range, self.plan.cut(content));

        let rules = &self.plan.rules;
        let lead = rules.lead + self.extra_lead().mul_f64(DEPENDABLE_EXTRA_LEAD.0);
        let most_backlog = lead.saturating_sub(DEADLINE_MARGIN + rules.blocking);
        let rate_at_full_load = self.admission.running.rate() / self.plan.load.0;
        let backlog_within = |time: Seconds| with_newcomer.longest_backlog(rate_at_full_load, time);
        // A newcomer starts on one row, and has only that long for the rest of its group.
        let row_time = content.footprint.usual_row / ByteFlow::from(content.reserved_rate());
        let first_row_time = row_time.max(rules.lead.into());
        let fits = backlog_within(Seconds::INFINITE) <= most_backlog.into()
            && backlog_within(first_row_time)
                <= first_row_time - Seconds::from(self.deadline_margin());
        if fits {
            self.forecast = with_newcomer;
        }
        fits
    }

    fn forecast_at(&self, now: Moment) -> Forecast {
        let mut forecast = Forecast {
            made: now,
            due: vec![ByteAmount::ZERO; FORECAST_SECONDS],
        };
        for window in self
            .windows
            .values()
            .filter(|window| window.reservation.is_some())
        {
            let content = window.content();
            let clock = self.clock_or_start(now, window);
            forecast.add(
                content,
                clock,
                window.front()..window.end,
                self.plan.cut(content),
            );
        }
        forecast
    }
}
