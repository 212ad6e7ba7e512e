//! The first view: shares out the height among the cards, the disks and whatever else fits.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;

use super::disks::Disks;
use super::paint::{Cut, Panel, cells, in_sight, put, span};
use super::{cards, charts, jobs};
use crate::app::App;
use crate::model::{ArrayStep, Model};
use crate::text;
use crate::theme::{BLUE, TEAL, WARNING};

/// From this width the histograms fit in the table of disks.
const WIDE: u16 = 132;
/// A table's frame and headings.
const TABLE_TRIM: u16 = 3;
const FRAME_HEIGHT: u16 = 2;
const NARROWEST_HISTOGRAM: u16 = 25;
/// The histograms are left out before the table gets shorter than this.
const FEWEST_ROWS: u16 = 5;
const TALLEST_ROW: u16 = 4;
const LOWEST_TRENDS: u16 = 5;
/// Rows of disks grow only once the trends have this much.
const GOOD_TRENDS: u16 = 9;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, model: &Model) {
    let warnings = &model.now.warnings;
    for warning in warnings.iter().take(usize::from(area.height / 16)) {
        let line = area.cut_top(1).indented(1);
        put(picture, line, span(format!("! {warning}"), WARNING));
    }
    if area.height >= 12 && area.width >= 60 {
        let height = if area.width >= cards::ROOMY && area.height >= 26 {
            5
        } else {
            4
        };
        cards::draw(picture, area.cut_top(height), model);
    }
    let disks = Disks::new(app, model);
    if area.width >= WIDE {
        histograms_inside(picture, &mut area, &disks);
    } else {
        histograms_below(picture, &mut area, &disks);
    }
    if area.height >= LOWEST_TRENDS {
        trends(picture, area, model);
    }
}

/// Takes `height` off the top, or all if the rest would be of no use.
fn take(area: &mut Rect, height: u16) -> Rect {
    let rest = area.height.saturating_sub(height);
    area.cut_top(if rest < LOWEST_TRENDS {
        area.height
    } else {
        height
    })
}

fn histograms_inside(picture: &mut Buffer, area: &mut Rect, disks: &Disks) {
    let count = cells(disks.count()).max(1);
    let room = area.height.saturating_sub(TABLE_TRIM);
    let row_height = (room.saturating_sub(GOOD_TRENDS) / count).clamp(1, TALLEST_ROW);
    let shown = in_sight(disks.chosen, room / row_height, disks.count());
    let table = take(area, cells(shown.len()) * row_height + TABLE_TRIM);
    disks.table(picture, table, shown, Some(row_height));
}

fn histograms_below(picture: &mut Buffer, area: &mut Rect, disks: &Disks) {
    let most_across = (area.width.saturating_sub(2) / NARROWEST_HISTOGRAM).max(1);
    let room = area.height.saturating_sub(TABLE_TRIM + FRAME_HEIGHT);
    let fits = |count: u16, across: u16| count + count.div_ceil(across) <= room;
    let all = cells(disks.count());
    let mut counts = (all.clamp(1, FEWEST_ROWS)..=all.min(room)).rev();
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
    let height = ((room - count).saturating_sub(GOOD_TRENDS) / down).clamp(1, TALLEST_ROW);
    disks.histograms(
        picture,
        take(area, down * height + FRAME_HEIGHT),
        shown,
        across,
    );
}

fn trends(picture: &mut Buffer, mut area: Rect, model: &Model) {
    let width = area.width / 4;
    if area.width >= 100 {
        trend(
            picture,
            area.cut_left(width),
            model,
            ("Viewers", BLUE),
            |step| step.viewers,
        );
    }
    let served = |step: &ArrayStep| step.served_bytes_per_s / 1e6;
    trend(
        picture,
        area.cut_left(width.max(28)),
        model,
        ("MB/s served", TEAL),
        served,
    );
    jobs::events(picture, area, model, None);
}

fn trend(
    picture: &mut Buffer,
    area: Rect,
    model: &Model,
    (title, style): (&str, Style),
    figure: fn(&ArrayStep) -> f64,
) {
    let panel = Panel::draw(picture, area, title);
    let first = model
        .steps
        .len()
        .saturating_sub(usize::from(panel.inner.width) * 2);
    let figures = model.steps.range(first..).map(figure);
    let peak = figures.clone().fold(f64::MIN_POSITIVE, f64::max);
    panel.note(picture, &format!("peak {}", text::compact(peak)));
    charts::history(
        picture,
        panel.inner,
        figures.map(|figure| figure / peak * 0.9),
        style,
    );
}
