//! One disk in depth.

mod facts;
mod head_position;
mod heat_map;
mod overlap;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use rose_status::snapshot::Latencies;

use super::area::{Cut, cells};
use super::charts;
use super::paint::{muted, put, put_right, remark, strong};
use super::panel::{FRAME_HEIGHT, Panel};
use crate::app::App;
use crate::constants::{
    LEAST_DISK_CHARTS_HEIGHT, MOST_OVERLAP_DISKS, WIDTH_FOR_REQUEST_COUNT, WIDTH_FOR_TIME_SPAN,
};
use crate::history::History;
use crate::rates::Quantiles;
use crate::scale::LogScale;
use crate::text::{self, latency};
use crate::theme::{BLUE, TEAL};

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, history: &History) {
    let now = &history.now;
    let index = app.disk();
    let Some(disk) = now.disks.get(index) else {
        return remark(picture, area, "The array has no disks.");
    };
    facts::draw(picture, area.cut_top(facts::height(disk)), history, index);

    let mut groups = now.disks.chunks(MOST_OVERLAP_DISKS);
    let neighbours = groups.nth(index / MOST_OVERLAP_DISKS).unwrap_or_default();
    let overlap_height = cells(neighbours.len()) + FRAME_HEIGHT;
    if area.height >= overlap_height + LEAST_DISK_CHARTS_HEIGHT {
        let bottom = area.cut_bottom(overlap_height);
        overlap::draw(picture, bottom, neighbours, now.uptime_s);
    }

    let times = &history.times(app.period)[index];
    let period = history.describe(app.period);
    let scale = LogScale::holding([&times.service, &times.queue]);
    let half = area.width / 2;
    let mut upper = area.cut_top(area.height * 2 / 5);
    let service = Panel::draw(picture, upper.cut_left(half), "Service time");
    histogram(picture, service, &times.service, scale, TEAL);
    service.note(picture, &period);
    let queue = Panel::draw(picture, upper, "Time in the queue");
    histogram(picture, queue, &times.queue, scale, BLUE);
    queue.note(picture, &period);

    heat_map::draw(picture, area.cut_left(half), &history.disk_samples[index]);
    head_position::draw(picture, area, disk, now.uptime_s);
}

fn histogram(picture: &mut Buffer, panel: Panel, times: &Latencies, scale: LogScale, style: Style) {
    let mut body = panel.inner;
    let mut line = body.cut_top(1);
    if line.width >= WIDTH_FOR_REQUEST_COUNT {
        let requests = text::counted(times.count(), "request");
        put_right(picture, &mut line, vec![muted(requests)]);
    }
    let quantiles = Quantiles::of(times);
    let figures = vec![
        muted("p50 "),
        strong(latency(quantiles.p50_us)),
        muted("  p99 "),
        strong(latency(quantiles.p99_us)),
        muted("  max "),
        strong(latency(quantiles.max_us)),
    ];
    put(picture, line, figures);
    charts::histogram(picture, body, times, scale, style);
    charts::axis(picture, panel.edge_under(body), scale);
}

/// Says on a panel's bottom edge how far back its chart goes.
fn note_time_span(picture: &mut Buffer, panel: Panel, seconds: f64) {
    let mut edge = panel.edge_under(panel.inner);
    if edge.width < WIDTH_FOR_TIME_SPAN {
        return;
    }
    let time = if seconds < 100.0 {
        format!("{seconds:.0} s")
    } else {
        text::clock(seconds)
    };
    put_right(picture, &mut edge, vec![muted(format!(" last {time} "))]);
}
