//! The lines above and below every view.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Span;
use rose_status::Size;

use super::paint::{Cut, muted, put, put_right, span, strong, width_of};
use crate::app::{App, Overlay, View};
use crate::text::{self, counted};
use crate::theme::{self, BAD, BLUE, GOOD, PLAIN, PURPLE, ROSE, STRONG, WARNING, badge};
use crate::verdict::{Severity, Verdict};

pub fn header(picture: &mut Buffer, mut line: Rect, app: &App) {
    put(picture, line.cut_left(7), span(" rose ", badge(ROSE)));
    line.cut_right(1);
    let mut facts = Vec::from_iter(app.options.url.clone());
    if let Some(now) = app.model().map(|model| &model.now) {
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
        let fact = format!("{}{fact}", if number == 0 { "  " } else { " · " });
        if text::width(&fact) <= line.width {
            let width = put(picture, line, muted(fact));
            line.cut_left(width);
        }
    }
}

pub fn tabs(picture: &mut Buffer, mut line: Rect, app: &App) {
    line.cut_right(1);
    if app.frozen.is_some() {
        put_right(picture, &mut line, vec![span(" FROZEN ", badge(BLUE))]);
    } else if app.outage().is_some() && app.live.is_some() {
        let age = format!(" {} OLD ", text::clock(app.age.as_secs_f64()));
        put_right(picture, &mut line, vec![span(age, badge(BAD))]);
    }
    let narrow = line.width < 56;
    let tabs = View::ALL
        .iter()
        .zip(1..)
        .flat_map(|(&view, digit)| match view == app.view {
            true => vec![span(format!(" {digit} {view:?} "), badge(PLAIN))],
            false if narrow => vec![span(format!(" {digit} "), ROSE)],
            false => vec![
                span(format!(" {digit}"), ROSE),
                span(format!(" {view:?} "), PLAIN),
            ],
        });
    let width = put(picture, line, tabs.collect::<Vec<_>>());
    line.cut_left(width);
    let uptime = app
        .model()
        .map(|model| format!("up {} · ", text::clock(model.now.uptime_s)));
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
    let verdict = match (app.outage(), app.model()) {
        (Some(outage), _) => Verdict {
            severity: Severity::Bad,
            headline: "Not reachable; trying again:".into(),
            reason: outage.into(),
            blames_a_disk: false,
        },
        (None, Some(model)) => Verdict::of(model),
        (None, None) => return,
    };
    let (symbol, style) = mark(verdict.severity);
    let headline = span(
        format!("{symbol} {} ", verdict.headline),
        style.patch(STRONG),
    );
    let reason = span(
        verdict.reason,
        if verdict.blames_a_disk {
            WARNING
        } else {
            PLAIN
        },
    );
    let width = put(picture, line, vec![headline, reason]);
    line.cut_left(width + 1);
    if let Some(model) = app.model().filter(|_| app.outage().is_none())
        && let Some(job) = model.now.jobs.first()
    {
        let mut progress = vec![span(job.kind.to_string(), theme::of_job(job.kind))];
        let done = job
            .total_bytes
            .map(|total| text::share(job.done_bytes, total));
        progress.extend(done.map(|done| strong(format!(" {}", text::percent(done)))));
        let left = model.seconds_left(job).map(text::clock);
        progress.extend(left.map(|left| muted(format!(" {left} left"))));
        while !progress.is_empty() && width_of(&progress) >= line.width {
            progress.pop();
        }
        put_right(picture, &mut line, progress);
    }
}

fn hint((key, meaning): (&'static str, &'static str)) -> Vec<Span<'static>> {
    vec![span(key, ROSE.patch(STRONG)), muted(format!(" {meaning}"))]
}

/// The keys that are of use now, the most useful first.
fn hints(app: &App) -> Vec<(&'static str, &'static str)> {
    let (options, on_disks) = (
        &app.options,
        matches!(app.view, View::Overview | View::Disk),
    );
    let faults = options.fault_keys && on_disks;
    let hints = [
        (app.frozen.is_some(), "f", "thaw"),
        (app.view == View::Matrix, "t", "next title"),
        (app.view == View::Viewers, "s", "sort"),
        (options.viewer_keys, "a/d", "viewers"),
        (on_disks, "↑↓", "disk"),
        (faults, "x", "fail"),
        (faults, "z", "slow"),
        (faults, "o", "restore"),
        (options.reload_key, "L", "reload"),
        (!on_disks, "↑↓", "scroll"),
        (app.view == View::Overview, "Enter", "details"),
        (app.view == View::Viewers, "Enter", "matrix"),
        (on_disks, "w", "recent/all"),
        (app.frozen.is_none(), "f", "freeze"),
        (true, "r", "reset"),
        (true, "+/-", "interval"),
    ];
    let offered = hints.into_iter().filter(|hint| hint.0);
    offered.map(|(_, key, meaning)| (key, meaning)).collect()
}

pub fn footer(picture: &mut Buffer, mut line: Rect, app: &App) {
    if app.overlay == Some(Overlay::ConfirmReload) {
        let question = span(
            "Rewrite the members through the spare?  ",
            WARNING.patch(STRONG),
        );
        let answers = [hint(("y", "yes  ")), hint(("n", "no"))];
        put_right(picture, &mut line, answers.concat());
        put(picture, line, question);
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
        put_right(picture, &mut line, hint(("q", "quit")));
        put_right(picture, &mut line, hint(("?", "help")));
        for hint in hints(app).into_iter().map(hint) {
            if width_of(&hint) > line.width {
                break;
            }
            let width = put(picture, line, hint);
            line.cut_left(width + 2);
        }
    }
}
