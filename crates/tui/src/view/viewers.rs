//! The list of viewers.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use rose_status::Snapshot;
use rose_status::snapshot::ViewerStatus;

use super::charts;
use super::paint::{Cut, Panel, in_sight, muted, put, remark, span, strong};
use super::table::{Column, Table};
use crate::app::{App, Order};
use crate::model::Model;
use crate::text;
use crate::theme::{self, BAD, BLUE, GOOD, MUTED, PLAIN, STRONG};
use crate::verdict::at_risk;

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Sortable(Order),
    State,
    Window,
}

pub fn draw(picture: &mut Buffer, area: Rect, app: &App, model: &Model) {
    let (now, viewers) = (&model.now, app.viewers());
    let panel = Panel::draw(picture, area, "Viewers");
    if viewers.is_empty() {
        let advice = if app.options.viewer_keys {
            " Press a to add viewers."
        } else {
            ""
        };
        return remark(
            picture,
            panel.inner,
            &format!("Nobody is watching.{advice}"),
        );
    }
    let all = now.admission.viewers;
    panel.note(
        picture,
        &match viewers.len() as u64 {
            listed if listed < all => format!("the {listed} most endangered of {all}"),
            _ => format!(
                "{all} on {}",
                text::counted(now.admission.windows, "disk stream")
            ),
        },
    );

    let mut body = panel.inner;
    let table = columns(body.width);
    for (column, area) in table.cells(body.cut_top(1)) {
        let heading = match column.key == Field::Sortable(app.order) {
            true => strong(format!("{}↓", column.heading)),
            false => muted(column.heading),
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

fn columns(width: u16) -> Table<Field> {
    use Field::Sortable;
    let columns = vec![
        Column::figure(Sortable(Order::Id), "id", 5).spare(3),
        Column::text(Sortable(Order::Title), "title", 18).growing(3),
        Column::text(Sortable(Order::Position), "position", 9)
            .growing(2)
            .spare(1),
        Column::figure(Sortable(Order::Rate), "rate", 11).spare(4),
        Column::text(Sortable(Order::InHand), "in hand", 11).growing(2),
        Column::text(Field::State, "state", 8).spare(2),
        Column::figure(Sortable(Order::Stalls), "stalls", 7).spare(5),
    ];
    let window = (width >= 100).then(|| Column::figure(Field::Window, "window", 6));
    Table::fit(
        columns.into_iter().chain(window).collect(),
        width,
        if width >= 100 { 3 } else { 1 },
    )
}

fn cell(
    picture: &mut Buffer,
    area: Rect,
    column: &Column<Field>,
    viewer: &ViewerStatus,
    now: &Snapshot,
) {
    let content = match column.key {
        Field::Sortable(Order::Position) => return position(picture, area, viewer),
        Field::Sortable(Order::InHand) => return in_hand(picture, area, viewer, now),
        Field::Sortable(Order::Id) => muted(text::shorten(&viewer.id.to_string(), area.width)),
        Field::Sortable(Order::Title) => span(text::shorten(&viewer.title, area.width), PLAIN),
        Field::Sortable(Order::Rate) => span(text::bit_rate(viewer.rate), PLAIN),
        Field::Sortable(Order::Stalls) if viewer.stalls == 0 => muted("0"),
        Field::Sortable(Order::Stalls) => span(viewer.stalls.to_string(), BAD.patch(STRONG)),
        Field::State => state(viewer, now),
        Field::Window => muted(viewer.window.to_string()),
    };
    column.put(picture, area, content);
}

fn state(viewer: &ViewerStatus, now: &Snapshot) -> Span<'static> {
    match viewer.in_hand_s {
        _ if viewer.starting => span("starting", BLUE),
        _ if viewer.paused => muted("paused"),
        _ if at_risk(viewer, now) => span("at risk", theme::badge(BAD)),
        Some(_) => span("playing", PLAIN),
        None => span("all read", GOOD),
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
    let meter = if area.width >= 18 {
        let played = text::clock(viewer.rate.time_for(viewer.position).as_secs_f64());
        figure_first(picture, area, span(played, PLAIN), 7)
    } else {
        figure_first(picture, area, span(text::percent(progress), PLAIN), 4)
    };
    charts::meter(picture, meter, &[(progress, '━', BLUE)]);
}

fn in_hand(picture: &mut Buffer, area: Rect, viewer: &ViewerStatus, now: &Snapshot) {
    let Some(seconds) = viewer.in_hand_s else {
        figure_first(picture, area, muted(text::ABSENT), 6);
        return;
    };
    let (figure_style, style) = match at_risk(viewer, now) {
        true => (BAD.patch(STRONG), BAD),
        false => (PLAIN, if viewer.paused { MUTED } else { GOOD }),
    };
    let decimals = usize::from(seconds < 99.95);
    let meter = figure_first(
        picture,
        area,
        span(format!("{seconds:.decimals$} s"), figure_style),
        6,
    );
    // Against the best-off viewer, within bounds that keep a shortage visible.
    let lead_s = now.admission.lead_s.max(0.5);
    let listed = now.viewers.iter().filter_map(|viewer| viewer.in_hand_s);
    let full_s = listed.fold(lead_s * 2.0, f64::max).min(lead_s * 8.0);
    charts::meter(picture, meter, &[(seconds / full_s, '■', style)]);
}
