//! Background work, the spare's travels and the log.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use rose_status::snapshot::{DiskState, Event, EventKind, JobStatus, Role};
use rose_status::{ByteRate, Size};

use super::paint::{Cut, Panel, cells, muted, put, put_right, remark, span, strong, width_of};
use super::{charts, disks};
use crate::app::{App, Cursor};
use crate::model::Model;
use crate::text;
use crate::theme::{self, BAD, MUTED, PLAIN, PURPLE, STRONG, WARNING};

const JOB_HEIGHT: u16 = 2;
const KIND_WIDTH: u16 = 8;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, model: &Model) {
    let third = (area.height / 3).max(4);
    let height = cells(model.now.jobs.len())
        .saturating_mul(JOB_HEIGHT)
        .clamp(1, third - 2);
    jobs(picture, area.cut_top(height + 2), model);
    roles(picture, &mut area, model);
    warnings(picture, &mut area, &model.now.warnings);
    events(picture, area, model, Some(&app.event));
}

fn jobs(picture: &mut Buffer, area: Rect, model: &Model) {
    let (panel, jobs) = (Panel::draw(picture, area, "Jobs"), &model.now.jobs);
    let mut body = panel.inner;
    let room = usize::from(body.height / JOB_HEIGHT);
    if jobs.is_empty() {
        remark(
            picture,
            body,
            "No load, rebuild, scrub or reload is running.",
        );
    } else if jobs.len() > room {
        panel.note(picture, &format!("{room} of {}", jobs.len()));
    }
    for status in jobs.iter().take(room) {
        job(picture, body.cut_top(JOB_HEIGHT), status, model);
    }
}

fn job(picture: &mut Buffer, mut area: Rect, job: &JobStatus, model: &Model) {
    let style = theme::of_job(job.kind);
    put(
        picture,
        area.cut_left(KIND_WIDTH),
        span(job.kind.to_string(), style.patch(STRONG)),
    );
    let (mut upper, mut lower) = (area.line(0), area.line(1));
    let total = job.total_bytes.map(|total| format!(" of {}", Size(total)));
    let speed = ByteRate(model.bytes_per_s(job) as u64);
    let amount = format!(
        "{}{} at {speed}",
        Size(job.done_bytes),
        total.unwrap_or_default()
    );
    put_right(picture, &mut upper, vec![muted(amount)]);
    put(
        picture,
        upper,
        span(text::shorten(&job.subject, upper.width), PLAIN),
    );

    let time = match model.seconds_left(job) {
        Some(left) => format!("{:>8} left", text::clock(left)),
        None => format!("{:>6} so far", text::clock(job.elapsed_s)),
    };
    let done = job
        .total_bytes
        .map(|total| text::share(job.done_bytes, total));
    let figure = strong(format!(
        "{:>4}",
        done.map(text::percent).unwrap_or_default()
    ));
    put_right(picture, &mut lower, vec![figure, span(time, PLAIN)]);
    match done {
        Some(done) => charts::meter(picture, lower, &[(done, '■', style)]),
        None => drop(put(picture, lower, muted("the size is not known"))),
    }
}

/// Which disk has which place, and which disks have been the spare.
fn roles(picture: &mut Buffer, area: &mut Rect, model: &Model) {
    let now = &model.now;
    let entries = now.disks.iter().enumerate().map(|(index, disk)| {
        let name = text::shorten(&text::disk_name(disk), 16);
        let mut entry = vec![muted(text::place(disk) + " "), span(name, PLAIN)];
        if disk.state != DiskState::Online || disk.role == Role::Spare {
            entry.extend([muted(" "), disks::state(model, index)]);
        }
        entry
    });
    let mut lines: Vec<Vec<Span>> = Vec::new();
    for entry in entries {
        match lines.last_mut() {
            Some(line) if width_of(line) + width_of(&entry) + 7 <= area.width => {
                line.push(muted("   "));
                line.extend(entry);
            }
            _ => lines.push(entry),
        }
    }
    lines.truncate(usize::from(area.height / 4));
    if model.spares.len() > 1 {
        lines.push(spares(model, area.width.saturating_sub(4)));
    }
    listing(picture, area, "Places", lines);
}

/// As many of the latest spares as fit.
fn spares(model: &Model, width: u16) -> Vec<Span<'static>> {
    let mut line = vec![muted("The spare's role: ")];
    for name in model.spares.iter().rev() {
        let step = match line.len() {
            1 => vec![span(text::shorten(name, 16), PURPLE.patch(STRONG))],
            _ => vec![span(text::shorten(name, 16), PLAIN), muted(" → ")],
        };
        if width_of(&line) + width_of(&step) > width {
            break;
        }
        line.splice(1..1, step);
    }
    line
}

fn warnings(picture: &mut Buffer, area: &mut Rect, warnings: &[String]) {
    let width = area.width.saturating_sub(6);
    let lines = warnings.iter().flat_map(|warning| {
        let lines = text::wrap(warning, width).into_iter().enumerate();
        lines.map(|(number, line)| {
            vec![
                span(if number == 0 { "! " } else { "  " }, WARNING),
                span(line, PLAIN),
            ]
        })
    });
    let lines = lines.take(usize::from(area.height / 2)).collect();
    listing(picture, area, "Warnings", lines);
}

/// Takes a panel just high enough for `lines` off the top of `area`.
fn listing(picture: &mut Buffer, area: &mut Rect, title: &str, lines: Vec<Vec<Span>>) {
    if !lines.is_empty() {
        let panel = Panel::draw(picture, area.cut_top(cells(lines.len()) + 2), title);
        for (area, line) in panel.inner.rows().zip(lines) {
            put(picture, area, line);
        }
    }
}

/// The log, newest first. With a cursor it scrolls.
pub fn events(picture: &mut Buffer, area: Rect, model: &Model, cursor: Option<&Cursor>) {
    let panel = Panel::draw(picture, area, "Events");
    let (mut body, total) = (panel.inner, model.events.len());
    if total == 0 {
        return remark(picture, body, "Nothing has happened yet.");
    }
    let first = cursor.map_or(0, |cursor| cursor.within(total - 1));
    let time_width = text::width(&text::clock(model.now.uptime_s));
    let mut end = first;
    for status in model.events.iter().rev().skip(first) {
        if body.is_empty() {
            break;
        }
        event(picture, &mut body, status, time_width);
        end += 1;
    }
    if cursor.is_some() {
        panel.note(picture, "newest first, by time since the start");
        panel.scrollbar(picture, &(first..end), total);
    }
}

fn event(picture: &mut Buffer, body: &mut Rect, event: &Event, time_width: u16) {
    let (kind_style, style) = match event.kind {
        EventKind::Info => (MUTED, PLAIN),
        EventKind::Refusal => (WARNING, PLAIN),
        _ => (BAD.patch(STRONG), STRONG),
    };
    let mut message = event.text.clone();
    if event.count > 1 {
        message += &format!(" (×{})", event.count);
    }
    let indent = time_width + 2 + KIND_WIDTH;
    let lines = text::wrap(&message, body.width.saturating_sub(indent));
    let area = body.cut_top(cells(lines.len()).max(1));
    let time = format!("{:>1$}  ", text::clock(event.at_s), usize::from(time_width));
    put(
        picture,
        area,
        vec![muted(time), span(event.kind.to_string(), kind_style)],
    );
    for (area, line) in area.indented(indent).rows().zip(lines) {
        put(picture, area, span(line, style));
    }
}
