//! The lines above and below every view.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Span;
use rose_status::Size;

use super::area::Cut;
use super::paint::{muted, put, put_if_it_fits, put_right, span, strong, width_of};
use crate::app::{App, Overlay, View};
use crate::constants::WIDTH_FOR_TAB_NAMES;
use crate::history::History;
use crate::text::{self, counted};
use crate::theme::{self, BAD, BLUE, GOOD, PLAIN, PURPLE, ROSE, STRONG, WARNING, badge};
use crate::verdict::{Severity, Verdict};

pub fn header(picture: &mut Buffer, mut line: Rect, app: &App) {
    let name = span(" rose ", badge(ROSE));
    put(picture, line.cut_left(text::width(&name.content) + 1), name);
    line.cut_right(1);
    let mut facts = Vec::from_iter(app.options.url.clone());
    if let Some(now) = app.history().map(|history| &history.now) {
        let style = theme::of_array(now.state).patch(STRONG);
        put_right(
            picture,
            &mut line,
            vec![span(format!("● {}", now.state), style)],
        );
        if now.disks.iter().any(|disk| disk.model.is_some()) {
            put_right(picture, &mut line, vec![span("modelled", PURPLE)]);
        }
        facts.extend([
            counted(now.titles, "title"),
            format!(
                "{} free of {}",
                Size(now.free_bytes),
                Size(now.capacity_bytes)
            ),
            format!("parity {}", now.parity),
            now.io_mode.clone(),
        ]);
    }
    let title = text::shorten(&app.options.title, line.width);
    let width = put(picture, line, strong(title));
    line.cut_left(width);
    for (number, fact) in facts.iter().filter(|fact| !fact.is_empty()).enumerate() {
        let separator = if number == 0 { "  " } else { " · " };
        put_if_it_fits(
            picture,
            &mut line,
            vec![muted(format!("{separator}{fact}"))],
            0,
        );
    }
}

pub fn tabs(picture: &mut Buffer, mut line: Rect, app: &App) {
    line.cut_right(1);
    if app.frozen.is_some() {
        put_right(picture, &mut line, vec![span(" FROZEN ", badge(BLUE))]);
    } else if app.stale_reason().is_some() && app.live.is_some() {
        let age = format!(" {} OLD ", text::clock(app.age.as_secs_f64()));
        put_right(picture, &mut line, vec![span(age, badge(BAD))]);
    }
    let mut tabs = Vec::new();
    for (digit, view) in (1..).zip(View::ALL) {
        if view == app.view {
            tabs.push(span(format!(" {digit} {view:?} "), badge(PLAIN)));
        } else if line.width < WIDTH_FOR_TAB_NAMES {
            tabs.push(span(format!(" {digit} "), ROSE));
        } else {
            tabs.push(span(format!(" {digit}"), ROSE));
            tabs.push(span(format!(" {view:?} "), PLAIN));
        }
    }
    let width = put(picture, line, tabs);
    line.cut_left(width);
    let uptime = app
        .history()
        .map(|history| format!("up {} · ", text::clock(history.now.uptime_s)));
    let every = app.options.interval.as_secs_f64();
    let pace = vec![muted(format!(
        "{}every {every} s",
        uptime.unwrap_or_default()
    ))];
    if width_of(&pace) < line.width {
        put_right(picture, &mut line, pace);
    }
}

fn mark(severity: Severity) -> (&'static str, Style) {
    match severity {
        Severity::Good => ("✓", GOOD),
        Severity::Warning => ("!", WARNING),
        Severity::Bad => ("✗", BAD),
    }
}

pub fn verdict(picture: &mut Buffer, mut line: Rect, app: &App) {
    let verdict = match (app.stale_reason(), app.history()) {
        (Some(stale_reason), _) => Verdict {
            severity: Severity::Bad,
            headline: "Not reachable; trying again:".into(),
            reason: stale_reason.into(),
            blames_a_disk: false,
        },
        (None, Some(history)) => Verdict::of(history),
        (None, None) => return,
    };
    let (symbol, style) = mark(verdict.severity);
    let headline = span(
        format!("{symbol} {} ", verdict.headline),
        style.patch(STRONG),
    );
    let reason_style = if verdict.blames_a_disk {
        WARNING
    } else {
        PLAIN
    };
    let reason = span(verdict.reason, reason_style);
    let width = put(picture, line, vec![headline, reason]);
    line.cut_left(width + 1);
    if app.stale_reason().is_none()
        && let Some(history) = app.history()
    {
        first_job(picture, line, history);
    }
}

/// As much of the first job's progress as fits at the right of `line`.
fn first_job(picture: &mut Buffer, mut line: Rect, history: &History) {
    let Some(job) = history.now.jobs.first() else {
        return;
    };
    let mut progress = vec![span(job.kind.to_string(), theme::of_job(job.kind))];
    if let Some(total) = job.total_bytes {
        let done = text::share(job.done_bytes, total);
        progress.push(strong(format!(" {}", text::percent(done))));
    }
    if let Some(left) = history.seconds_left(job) {
        progress.push(muted(format!(" {} left", text::clock(left))));
    }
    while !progress.is_empty() && width_of(&progress) >= line.width {
        progress.pop();
    }
    put_right(picture, &mut line, progress);
}

fn hint(key: &'static str, meaning: &str) -> Vec<Span<'static>> {
    vec![span(key, ROSE.patch(STRONG)), muted(format!(" {meaning}"))]
}

/// The keys that are of use now, the most useful first.
fn hints(app: &App) -> Vec<Vec<Span<'static>>> {
    let on_disks = app.view.shows_disks();
    let faults = app.options.fault_keys && on_disks;
    let table = [
        (app.frozen.is_some(), "f", "thaw"),
        (app.view == View::Matrix, "t", "next title"),
        (app.view == View::Viewers, "s", "sort"),
        (app.view == View::Titles, "/", "search"),
        (app.options.viewer_keys, "a/d", "viewers"),
        (on_disks, "↑↓", "disk"),
        (faults, "x", "fail"),
        (faults, "z", "slow"),
        (faults, "o", "restore"),
        (app.options.reload_key, "L", "reload"),
        (!on_disks, "↑↓", "scroll"),
        (app.view == View::Overview, "Enter", "details"),
        (
            matches!(app.view, View::Viewers | View::Titles),
            "Enter",
            "matrix",
        ),
        (on_disks, "w", "recent/all"),
        (app.frozen.is_none(), "f", "freeze"),
        (true, "r", "reset"),
        (true, "+/-", "interval"),
    ];
    let mut hints = Vec::new();
    for (is_of_use, key, meaning) in table {
        if is_of_use {
            hints.push(hint(key, meaning));
        }
    }
    hints
}

pub fn footer(picture: &mut Buffer, mut line: Rect, app: &App) {
    if app.overlay == Some(Overlay::ConfirmReload) {
        let question = span(
            "Rewrite the members through the spare?  ",
            WARNING.patch(STRONG),
        );
        let answers = [hint("y", "yes  "), hint("n", "no")];
        put_right(picture, &mut line, answers.concat());
        put(picture, line, question);
    } else if app.overlay == Some(Overlay::Search) {
        put(
            picture,
            line,
            [hint("Enter", "done  "), hint("Esc", "clear")].concat(),
        );
    } else if let Some(notice) = &app.notice {
        let (severity, answer) = match &notice.answer {
            Ok(answer) => (Severity::Good, answer),
            Err(answer) => (Severity::Warning, answer),
        };
        let (symbol, style) = mark(severity);
        put(
            picture,
            line,
            vec![span(format!("{symbol} "), style), strong(answer)],
        );
    } else {
        put_right(picture, &mut line, hint("q", "quit"));
        put_right(picture, &mut line, hint("?", "help"));
        for hint in hints(app) {
            if !put_if_it_fits(picture, &mut line, hint, 2) {
                break;
            }
        }
    }
}
