//! The first view: shares out the height among the cards, the disks and whatever else fits.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;

use super::all_disks::AllDisks;
use super::area::{Cut, cells, in_sight};
use super::paint::{put, span};
use super::panel::{FRAME_HEIGHT, Panel};
use super::{cards, charts, events};
use crate::app::App;
use crate::constants::{
    FEWEST_DISK_ROWS, GOOD_TRENDS_HEIGHT, LINES_PER_WARNING, LOWEST_TRENDS, NARROWEST_HISTOGRAM,
    NARROWEST_SERVED_TREND, ROOM_FOR_CARDS, TALLEST_DISK_ROW, TREND_PEAK_SHARE,
    WIDTH_FOR_HISTOGRAMS_IN_TABLE, WIDTH_FOR_VIEWER_TREND,
};
use crate::history::History;
use crate::text;
use crate::theme::{BLUE, TEAL, WARNING};

/// A table's frame and headings.
const TABLE_TRIM: u16 = FRAME_HEIGHT + 1;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, history: &History) {
    let most_warnings = usize::from(area.height / LINES_PER_WARNING);
    for warning in history.now.warnings.iter().take(most_warnings) {
        let line = area.cut_top(1).indented(1);
        put(picture, line, span(format!("! {warning}"), WARNING));
    }
    if area.width >= ROOM_FOR_CARDS.width && area.height >= ROOM_FOR_CARDS.height {
        cards::draw(picture, area.cut_top(cards::height_in(area)), history);
    }
    let disks = AllDisks::new(app, history);
    if area.width >= WIDTH_FOR_HISTOGRAMS_IN_TABLE {
        histograms_inside(picture, &mut area, &disks);
    } else {
        histograms_below(picture, &mut area, &disks);
    }
    if area.height >= LOWEST_TRENDS {
        trends(picture, area, history);
    }
}

/// Takes `height` off the top, or all if the rest would be of no use.
fn cut_above_trends(area: &mut Rect, height: u16) -> Rect {
    let rest = area.height.saturating_sub(height);
    if rest < LOWEST_TRENDS {
        area.cut_top(area.height)
    } else {
        area.cut_top(height)
    }
}

fn histograms_inside(picture: &mut Buffer, area: &mut Rect, disks: &AllDisks) {
    let count = cells(disks.count()).max(1);
    let room = area.height.saturating_sub(TABLE_TRIM);
    let row_height = (room.saturating_sub(GOOD_TRENDS_HEIGHT) / count).clamp(1, TALLEST_DISK_ROW);
    let shown = in_sight(disks.chosen, room / row_height, disks.count());
    let table = cut_above_trends(area, cells(shown.len()) * row_height + TABLE_TRIM);
    disks.table(picture, table, shown, Some(row_height));
}

fn histograms_below(picture: &mut Buffer, area: &mut Rect, disks: &AllDisks) {
    let most_across = (area.width.saturating_sub(2) / NARROWEST_HISTOGRAM).max(1);
    let room = area.height.saturating_sub(TABLE_TRIM + FRAME_HEIGHT);
    let fits = |count: u16, across: u16| count + count.div_ceil(across) <= room;
    let all = cells(disks.count());
    let mut counts = (all.clamp(1, FEWEST_DISK_ROWS)..=all.min(room)).rev();
    let Some(count) = counts.find(|&count| fits(count, most_across)) else {
        let shown = in_sight(
            disks.chosen,
            area.height.saturating_sub(TABLE_TRIM),
            disks.count(),
        );
        return disks.table(picture, area.cut_top(area.height), shown, None);
    };
    let across = (1..most_across)
        .find(|&across| fits(count, across))
        .unwrap_or(most_across);
    let shown = in_sight(disks.chosen, count, disks.count());
    disks.table(
        picture,
        area.cut_top(count + TABLE_TRIM),
        shown.clone(),
        None,
    );
    let down = count.div_ceil(across);
    let height =
        ((room - count).saturating_sub(GOOD_TRENDS_HEIGHT) / down).clamp(1, TALLEST_DISK_ROW);
    disks.histograms(
        picture,
        cut_above_trends(area, down * height + FRAME_HEIGHT),
        shown,
        across,
    );
}

fn trends(picture: &mut Buffer, mut area: Rect, history: &History) {
    let width = area.width / 4;
    if area.width >= WIDTH_FOR_VIEWER_TREND {
        let viewers = history.samples.iter().map(|sample| sample.viewers);
        trend(
            picture,
            area.cut_left(width),
            "Viewers",
            BLUE,
            viewers.collect(),
        );
    }
    let served = history
        .samples
        .iter()
        .map(|sample| sample.served_bytes_per_s / 1e6);
    let served_area = area.cut_left(width.max(NARROWEST_SERVED_TREND));
    trend(picture, served_area, "MB/s served", TEAL, served.collect());
    events::draw(picture, area, history, None);
}

/// As many of the latest `figures` as fit, two to a column.
fn trend(picture: &mut Buffer, area: Rect, title: &str, style: Style, figures: Vec<f64>) {
    let panel = Panel::draw(picture, area, title);
    let room = usize::from(panel.inner.width) * 2;
    let figures = &figures[figures.len().saturating_sub(room)..];
    let peak = charts::peak(figures.iter().copied());
    panel.note(picture, &format!("peak {}", text::compact(peak)));
    let shares = figures
        .iter()
        .map(|figure| figure / peak * TREND_PEAK_SHARE);
    charts::over_time(picture, panel.inner, shares, style);
}
