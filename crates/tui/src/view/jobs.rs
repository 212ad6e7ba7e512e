//! Background work, with the disks' places, the warnings and the log below it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use rose_status::snapshot::{Age, DiskState, JobStatus, Role, Snapshot};
use rose_status::{ByteRate, Size};

use super::area::{Cut, cells};
use super::paint::{muted, put, put_lines, put_right, remark, span, strong, width_of};
use super::panel::{FRAME_HEIGHT, FRAME_WIDTH, Panel};
use super::{all_disks, charts, events};
use crate::app::App;
use crate::constants::LONGEST_NAME_IN_PLACES;
use crate::history::History;
use crate::text;
use crate::theme::{self, PLAIN, PURPLE, STRONG, WARNING};

const JOB_HEIGHT: u16 = 2;
/// The longest kind of job and a space.
const KIND_WIDTH: u16 = 8;
const BETWEEN_PLACES: &str = "   ";
const WARNING_MARK: &str = "! ";

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, history: &History) {
    // The jobs get up to a third of the height, and always room for one.
    let most_lines = (area.height / 3)
        .saturating_sub(FRAME_HEIGHT)
        .max(JOB_HEIGHT);
    let lines = cells(history.now.jobs.len()).saturating_mul(JOB_HEIGHT);
    let height = lines.clamp(1, most_lines) + FRAME_HEIGHT;
    jobs(picture, area.cut_top(height), history);
    places(picture, &mut area, history);
    warnings(picture, &mut area, &history.now.warnings);
    events::draw(picture, area, history, Some(&app.event));
}

fn jobs(picture: &mut Buffer, area: Rect, history: &History) {
    let jobs = &history.now.jobs;
    let panel = Panel::draw(picture, area, "Jobs");
    let mut body = panel.inner;
    let room = usize::from(body.height / JOB_HEIGHT);
    if jobs.is_empty() {
        remark(
            picture,
            body,
            "No load, rebuild, scrub or reload is running.",
        );
    }
    if jobs.len() > room {
        panel.note(picture, &format!("{room} of {}", jobs.len()));
    } else if history.now.catalog_capacity_bytes > 0 {
        panel.note(picture, &upkeep(&history.now));
    }
    for status in jobs.iter().take(room) {
        job(picture, body.cut_top(JOB_HEIGHT), status, history);
    }
}

fn upkeep(now: &Snapshot) -> String {
    let catalog = text::share(now.catalog_bytes, now.catalog_capacity_bytes);
    format!(
        "not scrubbed for {}, catalog {} full",
        Age(now.since_scrub_s),
        text::percent(catalog)
    )
}

fn job(picture: &mut Buffer, mut area: Rect, job: &JobStatus, history: &History) {
    let style = theme::of_job(job.kind);
    put(
        picture,
        area.cut_left(KIND_WIDTH),
        span(job.kind.to_string(), style.patch(STRONG)),
    );
    let mut upper = area.line(0);
    let mut lower = area.line(1);
    let total = job.total_bytes.map(|total| format!(" of {}", Size(total)));
    let speed = ByteRate(history.bytes_per_s(job) as u64);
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

    let time = match history.seconds_left(job) {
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
    if let Some(done) = done {
        charts::meter(picture, lower, &[(done, '■', style)]);
    } else {
        put(picture, lower, muted("the size is not known"));
    }
}

/// Which disk has which place, and which disks have been the spare.
fn places(picture: &mut Buffer, area: &mut Rect, history: &History) {
    let now = &history.now;
    let entries = now.disks.iter().enumerate().map(|(index, disk)| {
        let name = text::shorten(&text::disk_name(disk), LONGEST_NAME_IN_PLACES);
        let mut entry = vec![muted(text::place(disk) + " "), span(name, PLAIN)];
        if disk.state != DiskState::Online || disk.role == Role::Spare {
            entry.extend([muted(" "), all_disks::state(history, index)]);
        }
        entry
    });
    let width = area.width.saturating_sub(FRAME_WIDTH);
    let gap = text::width(BETWEEN_PLACES);
    let mut lines: Vec<Vec<Span>> = Vec::new();
    for entry in entries {
        match lines.last_mut() {
            Some(line) if width_of(line) + gap + width_of(&entry) <= width => {
                line.push(muted(BETWEEN_PLACES));
                line.extend(entry);
            }
            _ => lines.push(entry),
        }
    }
    lines.truncate(usize::from(area.height / 4));
    if history.spares.len() > 1 {
        lines.push(spares(history, width));
    }
    panel_of_lines(picture, area, "Places", lines);
}

/// As many of the latest spares as fit.
fn spares(history: &History, width: u16) -> Vec<Span<'static>> {
    let mut line = vec![muted("The spare's role: ")];
    for (age, name) in history.spares.iter().rev().enumerate() {
        let name = text::shorten(name, LONGEST_NAME_IN_PLACES);
        let step = if age == 0 {
            vec![span(name, PURPLE.patch(STRONG))]
        } else {
            vec![span(name, PLAIN), muted(" → ")]
        };
        if width_of(&line) + width_of(&step) > width {
            break;
        }
        line.splice(1..1, step);
    }
    line
}

fn warnings(picture: &mut Buffer, area: &mut Rect, warnings: &[String]) {
    let width = area
        .width
        .saturating_sub(FRAME_WIDTH + text::width(WARNING_MARK));
    let mut lines = Vec::new();
    for warning in warnings {
        for (number, line) in text::wrap(warning, width).into_iter().enumerate() {
            let mark = if number == 0 { WARNING_MARK } else { "  " };
            lines.push(vec![span(mark, WARNING), span(line, PLAIN)]);
        }
    }
    lines.truncate(usize::from(area.height / 2));
    panel_of_lines(picture, area, "Warnings", lines);
}

/// Takes a panel just high enough for `lines` off the top of `area`.
fn panel_of_lines(picture: &mut Buffer, area: &mut Rect, title: &str, lines: Vec<Vec<Span>>) {
    if !lines.is_empty() {
        let height = cells(lines.len()) + FRAME_HEIGHT;
        let panel = Panel::draw(picture, area.cut_top(height), title);
        put_lines(picture, panel.inner, lines);
    }
}
