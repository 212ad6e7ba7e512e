//! All disks side by side: a row and a histogram each.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use rose_status::snapshot::{DiskState, Role};

use super::area::{Cut, cells};
use super::charts;
use super::paint::{muted, put, span};
use super::panel::Panel;
use super::table::{Table, TableColumn};
use crate::app::App;
use crate::constants::{
    DISK_FIGURES_WIDTH, MOST_NAMED_HISTOGRAMS_ACROSS, SHORT_DISK_NAME, WIDTH_FOR_LONG_HEADING,
    WIDTH_FOR_SPACED_DISK_TABLE,
};
use crate::history::{DiskTimes, History};
use crate::rates::{self, DiskRates, Quantiles};
use crate::scale::LogScale;
use crate::text::{self, compact};
use crate::theme::{self, BAD, BLUE, CHOSEN, MUTED, PLAIN, STRONG, TEAL, WARNING, WORK};

pub const STATE_WIDTH: u16 = 7;
/// A space and a percentage.
const BUSY_WIDTH: u16 = 5;
const NAME_HEADING: &str = "disk";
/// Between histograms that stand side by side.
const HISTOGRAM_GAP: u16 = 2;

#[derive(Clone, Copy, PartialEq)]
enum DiskField {
    Place,
    Name,
    State,
    Load,
    Megabytes,
    Iops,
    Queue,
    P50,
    P99,
    Max,
    Errors,
    PastLoad,
    Histogram,
}

/// A disk's state in at most [`STATE_WIDTH`] columns.
pub fn state(history: &History, index: usize) -> Span<'static> {
    let disk = &history.now.disks[index];
    let style = theme::of_disk(disk.state);
    if history.lagging[index] {
        return span("lagging", theme::badge(WARNING));
    }
    match disk.state {
        DiskState::Online if disk.role == Role::Spare => muted("spare"),
        DiskState::Online => span("online", style),
        DiskState::Rebuilding => span("rebuild", style.patch(STRONG)),
        state => span(state.to_string(), theme::badge(style)),
    }
}

/// What a disk was busy with, and how busy in all.
pub fn load(picture: &mut Buffer, mut area: Rect, rates: &DiskRates) {
    let style = if rates.busy > 0.0 { PLAIN } else { MUTED };
    let figure = Line::from(span(text::percent(rates.busy), style));
    put(picture, area.cut_right(BUSY_WIDTH), figure.right_aligned());
    let parts = WORK.iter().zip(rates.work);
    let parts: Vec<_> = parts
        .map(|(work, share)| (share, work.symbol, work.style))
        .collect();
    charts::meter(picture, area, &parts);
}

pub fn load_legend(picture: &mut Buffer, panel: Panel) {
    let entries = WORK
        .iter()
        .map(|work| (span(work.symbol.to_string(), work.style), work.name));
    panel.legend(picture, entries);
}

pub struct AllDisks<'a> {
    history: &'a History,
    times: Vec<DiskTimes>,
    /// Of all disks, so that it does not change with scrolling.
    scale: LogScale,
    period: String,
    pub chosen: usize,
}

impl<'a> AllDisks<'a> {
    pub fn new(app: &App, history: &'a History) -> Self {
        let times = history.times(app.period);
        Self {
            scale: LogScale::holding(times.iter().map(|times| &times.service)),
            period: history.describe(app.period),
            chosen: app.disk(),
            history,
            times,
        }
    }

    pub fn count(&self) -> usize {
        self.times.len()
    }

    /// With a `chart_height`, rows are that tall and hold the histograms too.
    pub fn table(
        &self,
        picture: &mut Buffer,
        area: Rect,
        shown: Range<usize>,
        chart_height: Option<u16>,
    ) {
        let panel = Panel::draw(picture, area, "Disks");
        let mut body = panel.inner;
        let table = self.columns(body.width, chart_height.is_some());
        load_legend(picture, panel);
        panel.scrollbar(picture, &shown, self.count());
        let mut notes = Vec::new();
        if shown.len() < self.count() {
            notes.push(format!("{} of {} shown", shown.len(), self.count()));
        }
        if chart_height.is_some() {
            notes.push(format!("service time, {}", self.period));
        }
        if !notes.is_empty() {
            panel.note(picture, &notes.join(" · "));
        }
        for (column, area) in table.cells(body.cut_top(1)) {
            match column.key {
                DiskField::Histogram => charts::axis(picture, area, self.scale),
                _ => column.put(picture, area, muted(column.heading)),
            }
        }
        for index in shown {
            let row = body.cut_top(chart_height.unwrap_or(1));
            // Figures stand on the same line as the charts beside them.
            let line = row.line(row.height.saturating_sub(1));
            if index == self.chosen {
                panel.point_at(picture, line);
            }
            for ((column, area), (_, chart)) in table.cells(line).zip(table.cells(row)) {
                match column.key {
                    DiskField::Load => load(picture, area, &self.history.rates.disks[index]),
                    DiskField::PastLoad => self.past_load(picture, chart, index),
                    DiskField::Histogram => self.histogram(picture, chart, index),
                    field => column.put(picture, area, self.figure(field, index, area.width)),
                }
            }
        }
    }

    /// A histogram for each shown disk, in `across` columns over one scale.
    pub fn histograms(&self, picture: &mut Buffer, area: Rect, shown: Range<usize>, across: u16) {
        let panel = Panel::draw(picture, area, "Service time");
        panel.note(picture, &self.period);
        let down = cells(shown.len()).div_ceil(across).max(1);
        let width = (panel.inner.width + HISTOGRAM_GAP) / across;
        let (label, label_width) = if across <= MOST_NAMED_HISTOGRAMS_ACROSS {
            (DiskField::Name, self.name_width(width / 4))
        } else {
            (DiskField::Place, self.place_width())
        };
        let mut rest = panel.inner;
        let mut indexes = shown;
        while !indexes.is_empty() {
            let mut strip = rest.cut_left(width.saturating_sub(HISTOGRAM_GAP));
            rest.cut_left(HISTOGRAM_GAP);
            let mut labels = strip.cut_left(label_width + 1);
            charts::axis(picture, panel.edge_under(strip), self.scale);
            for index in indexes.by_ref().take(down.into()) {
                let height = panel.inner.height / down;
                let line = labels.cut_top(height).cut_bottom(1);
                put(picture, line, self.figure(label, index, label_width));
                self.histogram(picture, strip.cut_top(height), index);
            }
        }
    }

    fn name_width(&self, most: u16) -> u16 {
        let names = self.history.now.disks.iter().map(text::disk_name);
        names
            .map(|name| text::width(&name))
            .fold(text::width(NAME_HEADING), u16::max)
            .min(most)
    }

    fn place_width(&self) -> u16 {
        let places = self.history.now.disks.iter().map(text::place);
        places.map(|place| text::width(&place)).fold(1, u16::max)
    }

    fn columns(&self, width: u16, with_histograms: bool) -> Table<DiskField> {
        let left_over = width.saturating_sub(DISK_FIGURES_WIDTH);
        let name_width = self.name_width(SHORT_DISK_NAME.max(left_over / 4));
        let mut columns = vec![
            TableColumn::figure(DiskField::Place, "#", self.place_width()).optional(3),
            TableColumn::text(DiskField::Name, NAME_HEADING, name_width),
            TableColumn::text(DiskField::State, "state", STATE_WIDTH),
            TableColumn::text(DiskField::Load, "load", 12).growing(2),
            TableColumn::figure(DiskField::Megabytes, "MB/s", 4).optional(2),
            TableColumn::figure(DiskField::Iops, "IOPS", 4).optional(6),
            TableColumn::figure(DiskField::Queue, "queue", 5).optional(5),
            TableColumn::figure(DiskField::P50, "p50", 5).optional(7),
            TableColumn::figure(DiskField::P99, "p99", 5).optional(1),
            TableColumn::figure(DiskField::Max, "max", 5).optional(8),
            TableColumn::figure(DiskField::Errors, "err", 3).optional(4),
        ];
        let heading = if width >= WIDTH_FOR_LONG_HEADING {
            "load history"
        } else {
            "past"
        };
        columns.push(
            TableColumn::text(DiskField::PastLoad, heading, 5)
                .growing(2)
                .optional(9),
        );
        if with_histograms {
            columns.push(TableColumn::text(DiskField::Histogram, "", 20).growing(4));
        }
        let gap = if width >= WIDTH_FOR_SPACED_DISK_TABLE {
            2
        } else {
            1
        };
        Table::fit(columns, width, gap)
    }

    /// The colour of a disk that is out of line.
    fn alarm(&self, index: usize) -> Option<Style> {
        match self.history.now.disks[index].state {
            DiskState::Failed | DiskState::Missing => Some(BAD),
            DiskState::Slow => Some(WARNING),
            _ if self.history.lagging[index] => Some(WARNING),
            _ => None,
        }
    }

    fn past_load(&self, picture: &mut Buffer, area: Rect, index: usize) {
        let shares = self.history.disk_samples[index]
            .iter()
            .map(|sample| sample.busy);
        charts::over_time(
            picture,
            below_gap(area),
            shares,
            self.alarm(index).unwrap_or(BLUE),
        );
    }

    fn histogram(&self, picture: &mut Buffer, area: Rect, index: usize) {
        let style = self.alarm(index).unwrap_or(TEAL);
        charts::histogram(
            picture,
            below_gap(area),
            &self.times[index].service,
            self.scale,
            style,
        );
    }

    fn figure(&self, field: DiskField, index: usize, width: u16) -> Span<'static> {
        let disk = &self.history.now.disks[index];
        let rates = &self.history.rates.disks[index];
        let quantiles = || Quantiles::of(&self.times[index].service);
        let usual = self.alarm(index).map_or(PLAIN, |alarm| alarm.patch(STRONG));
        let name = if index == self.chosen {
            usual.patch(CHOSEN)
        } else {
            usual
        };
        let errors = rates::errors(disk);
        let (figure, style) = match field {
            DiskField::State => return state(self.history, index),
            DiskField::Place => return span(text::place(disk), self.alarm(index).unwrap_or(MUTED)),
            DiskField::Name => return span(text::shorten(&text::disk_name(disk), width), name),
            DiskField::Megabytes => (text::megabytes(rates.bytes_per_s()), PLAIN),
            DiskField::Iops => (compact(rates.iops), PLAIN),
            DiskField::Queue => (
                compact(f64::from(disk.queued) + f64::from(disk.in_flight)),
                PLAIN,
            ),
            DiskField::P50 => (text::latency(quantiles().p50_us), usual),
            DiskField::P99 => (text::latency(quantiles().p99_us), usual),
            DiskField::Max => (text::latency(quantiles().max_us), usual),
            DiskField::Errors if errors > 999 => (">1k".into(), BAD.patch(STRONG)),
            DiskField::Errors => (errors.to_string(), BAD.patch(STRONG)),
            DiskField::Load | DiskField::PastLoad | DiskField::Histogram => return Span::default(),
        };
        let nothing = figure == "0" || figure == text::ABSENT;
        span(figure, if nothing { MUTED } else { style })
    }
}

/// A tall row leaves its top line empty, to stand apart from the row above.
fn below_gap(mut row: Rect) -> Rect {
    if row.height > 2 {
        row.cut_top(1);
    }
    row
}
