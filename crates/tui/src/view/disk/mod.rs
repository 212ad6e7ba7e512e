//! One disk in depth.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use ratatui::widgets::canvas::{self, Canvas, Points};
use rose_status::Size;
use rose_status::snapshot::{DiskStatus, HeadMove, Latencies, Role};

use super::paint::{Cut, Panel, dot, muted, put, put_right, remark, span, strong, width_of};
use super::{charts, disks, overlap};
use crate::app::App;
use crate::model::{DiskStep, Model};
use crate::rates::Quantiles;
use crate::scale::LogScale;
use crate::text::{self, compact, latency};
use crate::theme::{self, BLUE, FRAME, HEAT, PURPLE, ROSE, TEAL};

/// More requests to a column than this, and the sweeps blur.
const REQUESTS_PER_COLUMN: usize = 2;
/// Requests further apart than this belong to different sweeps.
const PAUSE_S: f64 = 0.4;
/// The other charts keep at least this many lines.
const LEAST_CHARTS_HEIGHT: u16 = 16;
const LONGEST_TRACE_S: f64 = 30.0;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, model: &Model) {
    let index = app.disk();
    let Some(disk) = model.now.disks.get(index) else {
        return remark(picture, area, "The array has no disks.");
    };
    let height = 5 + u16::from(disk.reason.is_some());
    facts(picture, area.cut_top(height), model, index);

    let neighbours = model
        .now
        .disks
        .chunks(overlap::MOST_DISKS)
        .nth(index / overlap::MOST_DISKS)
        .unwrap_or_default();
    let strip_height = neighbours.len() as u16 + 2;
    if area.height >= strip_height + LEAST_CHARTS_HEIGHT {
        overlap::draw(
            picture,
            area.cut_bottom(strip_height),
            neighbours,
            model.now.uptime_s,
        );
    }

    let times = &model.times(app.period)[index];
    let period = model.describe(app.period);
    let scale = LogScale::holding([&times.service, &times.queue]);
    let mut upper = area.cut_top(area.height * 2 / 5);
    let half = area.width / 2;
    let (service, queue) = (upper.cut_left(half), upper);
    histogram(
        picture,
        service,
        ("Service time", TEAL),
        &times.service,
        scale,
    )
    .note(picture, &period);
    histogram(
        picture,
        queue,
        ("Time in the queue", BLUE),
        &times.queue,
        scale,
    )
    .note(picture, &period);
    let steps: Vec<_> = model.disk_steps[index].iter().collect();
    heat_map(picture, area.cut_left(half), &steps);
    head_position(picture, area, disk, model.now.uptime_s);
}

fn facts(picture: &mut Buffer, area: Rect, model: &Model, index: usize) {
    let (disk, rates) = (&model.now.disks[index], &model.rates.disks[index]);
    let role = match disk.role {
        Role::Member => format!("member {}", text::place(disk)),
        role => role.to_string(),
    };
    let title = format!("{}, {role}", text::disk_name(disk));
    let panel = Panel::draw(picture, area, &title);
    let modelled = disk
        .model
        .as_ref()
        .map(|model| format!("modelled as {model}"));
    panel.note(
        picture,
        &modelled.unwrap_or_else(|| disk.path.display().to_string()),
    );
    disks::load_legend(picture, panel);

    let mut body = panel.inner;
    let mut first = body.cut_top(1);
    put(picture, first.cut_left(8), disks::state(model, index));
    disks::load(picture, first.cut_left(first.width / 3), rates);
    let fact = |figure: String, meaning: &str| [strong(figure), muted(format!(" {meaning}"))];
    put_facts(
        picture,
        first.indented(3),
        &[
            fact(text::percent(disk.reserved), "reserved"),
            fact(format!("{:.1}×", disk.slowdown), "its measured time"),
            fact(disk.transfer_rate.to_string(), "measured"),
            fact(format!("{:.1} ms", disk.positioning_ms), "to position"),
        ],
    );
    if let Some(reason) = &disk.reason {
        put(
            picture,
            body.cut_top(1),
            span(reason, theme::of_disk(disk.state)),
        );
    }
    put_facts(
        picture,
        body.cut_top(1),
        &[
            fact(text::megabytes(rates.read_bytes_per_s), "MB/s read"),
            fact(text::megabytes(rates.written_bytes_per_s), "written"),
            fact(compact(rates.iops), "IOPS"),
            fact(compact(rates.seeks_per_s), "seeks/s"),
            fact(disk.queued.to_string(), "queued"),
            fact(disk.in_flight.to_string(), "at the device"),
        ],
    );
    put_facts(
        picture,
        body,
        &[
            fact(disk.io_errors_total.to_string(), "I/O errors"),
            fact(disk.checksum_errors_total.to_string(), "bad checksums"),
            fact(disk.repaired_total.to_string(), "repaired"),
            fact(
                text::percent(text::share(disk.used_bytes, disk.size_bytes)),
                &format!("of {} used", Size(disk.size_bytes)),
            ),
        ],
    );
}

/// As many as fit whole.
fn put_facts(picture: &mut Buffer, mut line: Rect, facts: &[[Span; 2]]) {
    for fact in facts {
        if width_of(fact) > line.width {
            return;
        }
        let width = put(picture, line, fact.to_vec());
        line.cut_left(width + 3);
    }
}

fn histogram(
    picture: &mut Buffer,
    area: Rect,
    (title, style): (&str, Style),
    times: &Latencies,
    scale: LogScale,
) -> Panel {
    let panel = Panel::draw(picture, area, title);
    let mut body = panel.inner;
    let quantiles = Quantiles::of(times);
    let figures = [
        ("p50 ", latency(quantiles.p50_us)),
        ("  p99 ", latency(quantiles.p99_us)),
        ("  max ", latency(quantiles.max_us)),
    ];
    let figures = figures
        .into_iter()
        .flat_map(|(name, time)| [muted(name), strong(time)]);
    let mut line = body.cut_top(1);
    if line.width >= 50 {
        put_right(
            picture,
            &mut line,
            vec![muted(text::counted(times.count(), "request"))],
        );
    }
    put(picture, line, figures.collect::<Vec<_>>());
    charts::histogram(picture, body, times, scale, style);
    charts::axis(picture, panel.edge_under(body), scale);
    panel
}

/// Marks how far back a chart reaches.
fn time_axis(picture: &mut Buffer, panel: Panel, seconds: f64) {
    let mut edge = panel.edge_under(panel.inner);
    let reach = if seconds < 100.0 {
        format!("{seconds:.0} s")
    } else {
        text::clock(seconds)
    };
    let note = vec![muted(format!(" last {reach} "))];
    if edge.width >= 32 {
        put_right(picture, &mut edge, note);
    }
}

fn heat_map(picture: &mut Buffer, area: Rect, steps: &[&DiskStep]) {
    let panel = Panel::draw(picture, area, "Service time, over time");
    let mut map = panel.inner;
    let labels = map.cut_left(6);
    let steps = &steps[steps.len().saturating_sub(map.width.into())..];
    if steps
        .iter()
        .all(|step| step.service_times().next().is_none())
    {
        return remark(picture, panel.inner, "No requests lately.");
    }
    let scale = LogScale::around(steps.iter().flat_map(|step| step.service_times()));
    let columns: Vec<_> = steps
        .iter()
        .map(|step| scale.spread(step.service_times(), map.height))
        .collect();
    let peak = columns
        .iter()
        .flatten()
        .copied()
        .fold(f64::MIN_POSITIVE, f64::max);
    for (x, counts) in (0..map.width).rev().zip(columns.iter().rev()) {
        for (y, count) in (0..map.height)
            .rev()
            .zip(counts)
            .filter(|cell| *cell.1 > 0.05)
        {
            let level = (count / peak * HEAT.len() as f64) as usize;
            let (symbol, style) = HEAT[level.min(HEAT.len() - 1)];
            dot(picture, map, (x, y), symbol, style);
        }
    }
    for (cell, line) in (0..)
        .zip(labels.rows().rev())
        .step_by(1 + usize::from(map.height > 10))
    {
        let time = latency(Some(scale.time_at(cell, map.height)));
        put(picture, line, muted(format!("{time:>5}")));
    }
    let [few, .., many] = HEAT.map(|(symbol, style)| span(symbol.to_string(), style));
    panel.legend(picture, [(few, "few"), (many, "many")]);
    if let [first, second, ..] = steps {
        let last_s = steps[steps.len() - 1].at_s;
        time_axis(
            picture,
            panel,
            last_s - first.at_s + (second.at_s - first.at_s),
        );
    }
}

fn head_position(picture: &mut Buffer, area: Rect, disk: &DiskStatus, now_s: f64) {
    let panel = Panel::draw(picture, area, "Head position");
    let mut plot = panel.inner;
    let mut labels = plot.cut_left(5);
    let lately = disk
        .trace
        .iter()
        .rev()
        .take_while(|request| now_s - request.at_s < LONGEST_TRACE_S);
    let trace: Vec<&HeadMove> = lately
        .take(usize::from(plot.width) * REQUESTS_PER_COLUMN)
        .collect();
    let Some(oldest) = trace.last() else {
        return remark(picture, panel.inner, "No requests lately.");
    };
    let reach_s = (now_s - oldest.at_s).ceil().max(1.0);
    let place = |request: &HeadMove| {
        (
            request.at_s - now_s,
            text::share(request.offset, disk.size_bytes),
        )
    };
    let places = trace.iter().map(|request| place(request).1 * 100.0);
    let low = places.clone().fold(100.0, f64::min).floor().min(99.0) / 100.0;
    let high = (places.fold(0.0, f64::max).ceil() / 100.0).max(low + 0.01);
    for (line, share) in [(labels.cut_top(1), high), (labels.cut_bottom(1), low)] {
        put(
            picture,
            line,
            Line::from(muted(text::percent(share) + " ")).right_aligned(),
        );
    }
    let colour = |style: Style| style.fg.unwrap_or(Color::Reset);
    let chart = Canvas::default()
        .x_bounds([-reach_s, 0.0])
        .y_bounds([low, high]);
    let chart = chart.paint(|chart| {
        for pair in trace.windows(2) {
            let (from, to) = (place(pair[1]), place(pair[0]));
            // The long way back is left out, so that each sweep stands by itself.
            if to.0 - from.0 < PAUSE_S && (to.1 - from.1).abs() < (high - low) / 3.0 {
                chart.draw(&canvas::Line::new(
                    from.0,
                    from.1,
                    to.0,
                    to.1,
                    colour(FRAME),
                ));
            }
        }
        for request in &trace {
            let (x, y) = place(request);
            match request.write {
                true => chart.print(x, y, span("+", PURPLE)),
                false => chart.draw(&Points {
                    coords: &[(x, y)],
                    color: colour(ROSE),
                }),
            }
        }
    });
    if !plot.is_empty() {
        chart.render(plot, picture);
    }
    panel.legend(
        picture,
        [(span("·", ROSE), "read"), (span("+", PURPLE), "write")],
    );
    time_axis(picture, panel, reach_s);
}
