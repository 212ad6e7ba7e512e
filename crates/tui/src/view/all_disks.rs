//! All disks side by side: a row and a histogram each.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use rose_status::snapshot::{DiskState, Role};

use super::charts;
use super::paint::{Cut, Panel, cells, muted, put, span};
use super::table::{Column, Table};
use crate::app::App;
use crate::model::{DiskTimes, Model};
use crate::rates::{self, DiskRates, Quantiles};
use crate::scale::LogScale;
use crate::text::{self, compact};
use crate::theme::{self, BAD, BLUE, CHOSEN, MUTED, PLAIN, STRONG, TEAL, WARNING, WORK};

#[derive(Clone, Copy, PartialEq)]
enum Field {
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
    History,
    Histogram,
}

/// A disk's state in at most seven columns.
pub fn state(model: &Model, index: usize) -> Span<'static> {
    let disk = &model.now.disks[index];
    let style = theme::of_disk(disk.state);
    match disk.state {
        _ if model.lagging[index] => span("lagging", theme::badge(WARNING)),
        DiskState::Online if disk.role == Role::Spare => muted("spare"),
        DiskState::Online => span("online", style),
        DiskState::Rebuilding => span("rebuild", style.patch(STRONG)),
        state => span(state.to_string(), theme::badge(style)),
    }
}

/// What a disk was busy with, and how busy in all.
pub fn load(picture: &mut Buffer, mut area: Rect, rates: &DiskRates) {
    let figure = span(
        text::percent(rates.busy),
        if rates.busy > 0.0 { PLAIN } else { MUTED },
    );
    put(
        picture,
        area.cut_right(5),
        Line::from(figure).right_aligned(),
    );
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

pub struct Disks<'a> {
    model: &'a Model,
    times: Vec<DiskTimes>,
    /// Of all disks, so that it does not change with scrolling.
    scale: LogScale,
    period: String,
    pub chosen: usize,
}

impl<'a> Disks<'a> {
    pub fn new(app: &App, model: &'a Model) -> Self {
        let times = model.times(app.period);
        Self {
            scale: LogScale::holding(times.iter().map(|times| &times.service)),
            period: model.describe(app.period),
            chosen: app.disk(),
            model,
            times,
        }
    }

    pub fn count(&self) -> usize {
        self.times.len()
    }

    /// With a `tall` row height the table holds the histograms too.
    pub fn table(&self, picture: &mut Buffer, area: Rect, shown: Range<usize>, tall: Option<u16>) {
        let panel = Panel::draw(picture, area, "Disks");
        let mut body = panel.inner;
        let table = self.columns(body.width, tall.is_some());
        load_legend(picture, panel);
        panel.scrollbar(picture, &shown, self.count());
        let mut notes = Vec::new();
        if shown.len() < self.count() {
            notes.push(format!("{} of {} shown", shown.len(), self.count()));
        }
        notes.extend(tall.map(|_| format!("service time, {}", self.period)));
        if !notes.is_empty() {
            panel.note(picture, &notes.join(" · "));
        }
        for (column, area) in table.cells(body.cut_top(1)) {
            match column.key {
                Field::Histogram => charts::axis(picture, area, self.scale),
                _ => column.put(picture, area, muted(column.heading)),
            }
        }
        for index in shown {
            let row = body.cut_top(tall.unwrap_or(1));
            // Figures stand on the same line as the charts beside them.
            let line = row.line(row.height.saturating_sub(1));
            if index == self.chosen {
                panel.point_at(picture, line);
            }
            for ((column, area), (_, chart)) in table.cells(line).zip(table.cells(row)) {
                match column.key {
                    Field::Load => load(picture, area, &self.model.rates.disks[index]),
                    Field::History => self.history(picture, chart, index),
                    Field::Histogram => self.histogram(picture, chart, index),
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
        let width = (panel.inner.width + 2) / across;
        let (label, label_width) = match across {
            1 | 2 => (Field::Name, self.name_width(width / 4)),
            _ => (Field::Place, self.place_width()),
        };
        let (mut rest, mut indexes) = (panel.inner, shown);
        while !indexes.is_empty() {
            let mut strip = rest.cut_left(width.saturating_sub(2));
            rest.cut_left(2);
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
        let names = self.model.now.disks.iter().map(text::disk_name);
        names
            .map(|name| text::width(&name))
            .fold(4, u16::max)
            .min(most)
    }

    fn place_width(&self) -> u16 {
        let places = self.model.now.disks.iter().map(text::place);
        places.map(|place| text::width(&place)).fold(1, u16::max)
    }

    fn columns(&self, width: u16, wide: bool) -> Table<Field> {
        let name_width = self.name_width(8.max(width.saturating_sub(60) / 4));
        let mut columns = vec![
            Column::figure(Field::Place, "#", self.place_width()).spare(3),
            Column::text(Field::Name, "disk", name_width),
            Column::text(Field::State, "state", 7),
            Column::text(Field::Load, "load", 12).growing(2),
            Column::figure(Field::Megabytes, "MB/s", 4).spare(2),
            Column::figure(Field::Iops, "IOPS", 4).spare(6),
            Column::figure(Field::Queue, "queue", 5).spare(5),
            Column::figure(Field::P50, "p50", 5).spare(7),
            Column::figure(Field::P99, "p99", 5).spare(1),
            Column::figure(Field::Max, "max", 5).spare(8),
            Column::figure(Field::Errors, "err", 3).spare(4),
        ];
        let heading = if width >= 90 { "load history" } else { "past" };
        columns.push(Column::text(Field::History, heading, 5).growing(2).spare(9));
        columns.extend(wide.then(|| Column::text(Field::Histogram, "", 20).growing(4)));
        Table::fit(columns, width, if width >= 110 { 2 } else { 1 })
    }

    /// The colour of a disk that is out of line.
    fn alarm(&self, index: usize) -> Option<Style> {
        match self.model.now.disks[index].state {
            DiskState::Failed | DiskState::Missing => Some(BAD),
            DiskState::Slow => Some(WARNING),
            _ => self.model.lagging[index].then_some(WARNING),
        }
    }

    fn history(&self, picture: &mut Buffer, area: Rect, index: usize) {
        let shares = self.model.disk_steps[index].iter().map(|step| step.busy);
        charts::history(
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

    fn figure(&self, field: Field, index: usize, width: u16) -> Span<'static> {
        let (disk, rates) = (&self.model.now.disks[index], &self.model.rates.disks[index]);
        let quantiles = || Quantiles::of(&self.times[index].service);
        let usual = self.alarm(index).map_or(PLAIN, |alarm| alarm.patch(STRONG));
        let name = if index == self.chosen {
            usual.patch(CHOSEN)
        } else {
            usual
        };
        let errors = rates::errors(disk);
        let (figure, style) = match field {
            Field::State => return state(self.model, index),
            Field::Place => return span(text::place(disk), self.alarm(index).unwrap_or(MUTED)),
            Field::Name => return span(text::shorten(&text::disk_name(disk), width), name),
            Field::Megabytes => (text::megabytes(rates.bytes_per_s()), PLAIN),
            Field::Iops => (compact(rates.iops), PLAIN),
            Field::Queue => (
                compact(f64::from(disk.queued) + f64::from(disk.in_flight)),
                PLAIN,
            ),
            Field::P50 => (text::latency(quantiles().p50_us), usual),
            Field::P99 => (text::latency(quantiles().p99_us), usual),
            Field::Max => (text::latency(quantiles().max_us), usual),
            Field::Errors if errors > 999 => (">1k".into(), BAD.patch(STRONG)),
            Field::Errors => (errors.to_string(), BAD.patch(STRONG)),
            Field::Load | Field::History | Field::Histogram => return Span::default(),
        };
        let nothing = figure == "0" || figure == text::ABSENT;
        span(figure, if nothing { MUTED } else { style })
    }
}

/// A tall row leaves its top line empty, to stand apart from the row above.
fn below_gap(mut row: Rect) -> Rect {
    row.cut_top(u16::from(row.height > 2));
    row
}
