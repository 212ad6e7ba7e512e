//! Where on one disk its latest requests fell, which shows the head's sweeps.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::Line;
use ratatui::widgets::Widget;
use ratatui::widgets::canvas::{self, Canvas, Context, Points};
use rose_status::snapshot::DiskStatus;

use super::note_time_span;
use crate::constants::{
    LONGEST_MOVE_IN_SWEEP, LONGEST_PAUSE_IN_SWEEP_S, LONGEST_TRACE_S, REQUESTS_PER_COLUMN,
};
use crate::text;
use crate::theme::{FRAME, PURPLE, ROSE};
use crate::view::area::Cut;
use crate::view::paint::{muted, put, remark, span};
use crate::view::panel::Panel;

/// A percentage and a space.
const LABEL_WIDTH: u16 = 5;

/// A request on the chart.
struct Point {
    /// Zero is now, so it is negative.
    time_s: f64,
    /// As a share of the disk.
    place: f64,
    write: bool,
}

pub fn draw(picture: &mut Buffer, area: Rect, disk: &DiskStatus, now_s: f64) {
    let panel = Panel::draw(picture, area, "Head position");
    let mut plot = panel.inner;
    let mut labels = plot.cut_left(LABEL_WIDTH);
    let newest_first = latest_points(disk, now_s, usize::from(plot.width) * REQUESTS_PER_COLUMN);
    let Some(oldest) = newest_first.last() else {
        return remark(picture, panel.inner, "No requests lately.");
    };
    let span_s = (-oldest.time_s).ceil().max(1.0);
    let [low, high] = bounds(&newest_first);
    let label = |share| Line::from(muted(text::percent(share) + " ")).right_aligned();
    put(picture, labels.cut_top(1), label(high));
    put(picture, labels.cut_bottom(1), label(low));
    if !plot.is_empty() {
        Canvas::default()
            .x_bounds([-span_s, 0.0])
            .y_bounds([low, high])
            .paint(|chart| draw_points(chart, &newest_first, high - low))
            .render(plot, picture);
    }
    let legend = [(span("·", ROSE), "read"), (span("+", PURPLE), "write")];
    panel.legend(picture, legend);
    note_time_span(picture, panel, span_s);
}

fn latest_points(disk: &DiskStatus, now_s: f64, most: usize) -> Vec<Point> {
    disk.trace
        .iter()
        .rev()
        .take_while(|request| now_s - request.at_s < LONGEST_TRACE_S)
        .take(most)
        .map(|request| Point {
            time_s: request.at_s - now_s,
            place: text::share(request.offset, disk.size_bytes),
            write: request.write,
        })
        .collect()
}

/// The shares of the disk that the points lie between: whole percentages, at least one apart.
fn bounds(points: &[Point]) -> [f64; 2] {
    let percentages = || points.iter().map(|point| point.place * 100.0);
    let low = percentages().fold(99.0, f64::min).floor() / 100.0;
    let high = percentages().fold(0.0, f64::max).ceil() / 100.0;
    [low, high.max(low + 0.01)]
}

/// `height` is the share of the disk that the chart covers.
fn draw_points(chart: &mut Context, newest_first: &[Point], height: f64) {
    let colour = |style: Style| style.fg.unwrap_or(Color::Reset);
    for [to, from] in newest_first.array_windows() {
        let is_same_sweep = to.time_s - from.time_s < LONGEST_PAUSE_IN_SWEEP_S
            && (to.place - from.place).abs() < height * LONGEST_MOVE_IN_SWEEP;
        if is_same_sweep {
            let line =
                canvas::Line::new(from.time_s, from.place, to.time_s, to.place, colour(FRAME));
            chart.draw(&line);
        }
    }
    for point in newest_first {
        if point.write {
            chart.print(point.time_s, point.place, span("+", PURPLE));
        } else {
            chart.draw(&Points {
                coords: &[(point.time_s, point.place)],
                color: colour(ROSE),
            });
        }
    }
}
