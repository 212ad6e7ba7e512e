//! The list of viewers.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use rose_status::Snapshot;
use rose_status::snapshot::ViewerStatus;

use super::area::{Cut, in_sight};
use super::charts;
use super::paint::{muted, put, remark, span, strong};
use super::panel::Panel;
use super::table::{Table, TableColumn};
use crate::app::App;
use crate::constants::{
    FULL_IN_HAND_LEADS, SHORTEST_LEAD_S, WIDTH_FOR_POSITION_AS_TIME, WIDTH_FOR_SPACED_VIEWER_TABLE,
};
use crate::history::History;
use crate::text;
use crate::theme::{self, BAD, BLUE, GOOD, MUTED, PLAIN, STRONG};
use crate::verdict::at_risk;
use crate::viewer_order::ViewerOrder;

const CLOCK_WIDTH: u16 = 7;
const PERCENT_WIDTH: u16 = 4;
const IN_HAND_WIDTH: u16 = 6;

#[derive(Clone, Copy, PartialEq)]
enum ViewerField {
    Sortable(ViewerOrder),
    State,
    Window,
}

pub fn draw(picture: &mut Buffer, area: Rect, app: &App, history: &History) {
    let now = &history.now;
    let viewers = app.viewers();
    let panel = Panel::draw(picture, area, "Viewers");
    if viewers.is_empty() {
        let mut nobody = "Nobody is watching.".to_owned();
        if app.options.viewer_keys {
            nobody += " Press a to add viewers.";
        }
        return remark(picture, panel.inner, &nobody);
    }
    let listed = viewers.len() as u64;
    let all = now.admission.viewers;
    let note = if listed < all {
        format!("the {listed} most endangered of {all}")
    } else {
        let streams = text::counted(now.admission.windows, "disk stream");
        format!("{all} on {streams}")
    };
    panel.note(picture, &note);

    let mut body = panel.inner;
    let table = columns(body.width);
    for (column, area) in table.cells(body.cut_top(1)) {
        let heading = if column.key == ViewerField::Sortable(app.order) {
            strong(format!("{}↓", column.heading))
        } else {
            muted(column.heading)
        };
        column.put(picture, area, heading);
    }
    let chosen = app.viewer.within(viewers.len() - 1);
    let shown = in_sight(chosen, body.height, viewers.len());
    panel.scrollbar(picture, &shown, viewers.len());
    for (index, line) in shown.zip(body.rows()) {
        if index == chosen {
            panel.point_at(picture, line);
        }
        for (column, area) in table.cells(line) {
            cell(picture, area, column, viewers[index], now);
        }
    }
}

fn columns(width: u16) -> Table<ViewerField> {
    use ViewerField::Sortable;
    let mut columns = vec![
        TableColumn::figure(Sortable(ViewerOrder::Id), "id", 5).optional(3),
        TableColumn::text(Sortable(ViewerOrder::Title), "title", 18).growing(3),
        TableColumn::text(Sortable(ViewerOrder::Position), "position", 9)
            .growing(2)
            .optional(1),
        TableColumn::figure(Sortable(ViewerOrder::Rate), "rate", 11).optional(4),
        TableColumn::text(Sortable(ViewerOrder::InHand), "in hand", 11).growing(2),
        TableColumn::text(ViewerField::State, "state", 8).optional(2),
        TableColumn::figure(Sortable(ViewerOrder::Stalls), "stalls", 7).optional(5),
    ];
    let mut gap = 1;
    if width >= WIDTH_FOR_SPACED_VIEWER_TABLE {
        columns.push(TableColumn::figure(ViewerField::Window, "window", 6));
        gap = 3;
    }
    Table::fit(columns, width, gap)
}

fn cell(
    picture: &mut Buffer,
    area: Rect,
    column: &TableColumn<ViewerField>,
    viewer: &ViewerStatus,
    now: &Snapshot,
) {
    let content = match column.key {
        ViewerField::Sortable(ViewerOrder::Position) => return position(picture, area, viewer),
        ViewerField::Sortable(ViewerOrder::InHand) => return in_hand(picture, area, viewer, now),
        ViewerField::Sortable(ViewerOrder::Id) => {
            muted(text::shorten(&viewer.id.to_string(), area.width))
        }
        ViewerField::Sortable(ViewerOrder::Title) => {
            span(text::shorten(&viewer.title, area.width), PLAIN)
        }
        ViewerField::Sortable(ViewerOrder::Rate) => span(text::bit_rate(viewer.rate), PLAIN),
        ViewerField::Sortable(ViewerOrder::Stalls) if viewer.stalls == 0 => muted("0"),
        ViewerField::Sortable(ViewerOrder::Stalls) => {
            span(viewer.stalls.to_string(), BAD.patch(STRONG))
        }
        ViewerField::State => state(viewer, now),
        ViewerField::Window => muted(viewer.window.to_string()),
    };
    column.put(picture, area, content);
}

fn state(viewer: &ViewerStatus, now: &Snapshot) -> Span<'static> {
    if viewer.starting {
        span("starting", BLUE)
    } else if viewer.paused {
        muted("paused")
    } else if at_risk(viewer, now) {
        span("at risk", theme::badge(BAD))
    } else if viewer.in_hand_s.is_some() {
        span("playing", PLAIN)
    } else {
        span("all read", GOOD)
    }
}

/// Puts a figure before a meter, and returns the meter's area.
fn figure_first(picture: &mut Buffer, mut area: Rect, figure: Span, width: u16) -> Rect {
    put(
        picture,
        area.cut_left(width),
        Line::from(figure).right_aligned(),
    );
    area.indented(1)
}

fn position(picture: &mut Buffer, area: Rect, viewer: &ViewerStatus) {
    let progress = text::share(viewer.position, viewer.title_bytes);
    let meter = if area.width >= WIDTH_FOR_POSITION_AS_TIME {
        let played = text::clock(viewer.rate.time_for(viewer.position).as_secs_f64());
        figure_first(picture, area, span(played, PLAIN), CLOCK_WIDTH)
    } else {
        figure_first(
            picture,
            area,
            span(text::percent(progress), PLAIN),
            PERCENT_WIDTH,
        )
    };
    charts::meter(picture, meter, &[(progress, '━', BLUE)]);
}

fn in_hand(picture: &mut Buffer, area: Rect, viewer: &ViewerStatus, now: &Snapshot) {
    let Some(seconds) = viewer.in_hand_s else {
        figure_first(picture, area, muted(text::ABSENT), IN_HAND_WIDTH);
        return;
    };
    let is_at_risk = at_risk(viewer, now);
    let figure_style = if is_at_risk { BAD.patch(STRONG) } else { PLAIN };
    let decimals = if seconds < 99.95 { 1 } else { 0 };
    let figure = span(format!("{seconds:.decimals$} s"), figure_style);
    let meter = figure_first(picture, area, figure, IN_HAND_WIDTH);
    let style = if is_at_risk {
        BAD
    } else if viewer.paused {
        MUTED
    } else {
        GOOD
    };
    let share = seconds / full_in_hand_s(now);
    charts::meter(picture, meter, &[(share, '■', style)]);
}

/// The time in hand that fills a meter.
fn full_in_hand_s(now: &Snapshot) -> f64 {
    let lead_s = now.admission.lead_s.max(SHORTEST_LEAD_S);
    let least_s = lead_s * FULL_IN_HAND_LEADS.start();
    let most_s = lead_s * FULL_IN_HAND_LEADS.end();
    let listed = now.viewers.iter().filter_map(|viewer| viewer.in_hand_s);
    listed.fold(least_s, f64::max).min(most_s)
}
