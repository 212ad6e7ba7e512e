//! The four figures at the top of the overview.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use rose_status::Size;

use super::charts;
use super::paint::{Cut, Panel, muted, put, span, strong};
use crate::model::{Model, Period};
use crate::text::{self, compact};
use crate::theme::{BAD, BLUE, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::verdict;

/// From this width the cards have whole phrases and a third line.
pub const ROOMY: u16 = 136;

pub fn draw(picture: &mut Buffer, mut area: Rect, model: &Model) {
    let roomy = area.width >= ROOMY;
    let widths = if roomy {
        [1, 1, 1, 1]
    } else {
        [22, 20, 19, 19]
    };
    let cards = [viewers, headroom, stalls, memory];
    let mut left: u16 = widths.iter().sum();
    for (card, width) in cards.into_iter().zip(widths) {
        let part = area.cut_left(area.width * width / left);
        card(picture, part, model, roomy);
        left -= width;
    }
}

fn lines<const N: usize>(picture: &mut Buffer, panel: Panel, lines: [Vec<Span>; N]) {
    for (area, line) in panel.inner.rows().zip(lines) {
        put(picture, area, line);
    }
}

/// A total that stands out once it is above zero.
fn tally(count: u64, meaning: &str) -> Span<'static> {
    let style = if count > 0 { WARNING } else { MUTED };
    span(format!("{} {meaning}", compact(count as f64)), style)
}

fn viewers(picture: &mut Buffer, area: Rect, model: &Model, roomy: bool) {
    let admission = &model.now.admission;
    let total = |counter| model.total(Period::SinceStart, counter);
    let admitted = compact(total(|all| all.admitted_total) as f64);
    let served = text::megabytes(model.rates.served_bytes_per_s);
    let panel = Panel::draw(picture, area, "Viewers");
    let (watching, admitted) = match roomy {
        true => (
            format!(" watching, {served} MB/s"),
            format!("{admitted} admitted, "),
        ),
        false => (format!(" at {served} MB/s"), format!("{admitted} in, ")),
    };
    let streams = text::counted(admission.windows, "disk stream");
    lines(
        picture,
        panel,
        [
            vec![
                span(admission.viewers.to_string(), BLUE.patch(STRONG)),
                span(watching, PLAIN),
            ],
            vec![
                muted(admitted),
                tally(total(|all| all.refused_total), "refused"),
            ],
            vec![muted(format!(
                "{streams}, {}",
                text::counted(admission.downloads, "download")
            ))],
        ],
    );
}

fn headroom(picture: &mut Buffer, area: Rect, model: &Model, roomy: bool) {
    let admission = &model.now.admission;
    let rate = text::bit_rate(admission.headroom_rate);
    let panel = Panel::draw(picture, area, "Headroom");
    let mut first = match admission.headroom {
        0 => vec![span("full", WARNING.patch(STRONG))],
        more => vec![
            span(compact(more as f64), GOOD.patch(STRONG)),
            span(" more fit", PLAIN),
        ],
    };
    let limit = format!("limit: {}", admission.scarce);
    let second = match admission.headroom {
        0 if !roomy => format!("needs {}", admission.scarce),
        _ if !roomy => format!("at {rate}"),
        _ => {
            first.push(span(format!(" at {rate}"), PLAIN));
            limit
        }
    };
    lines(picture, panel, [first, vec![muted(second)]]);
    let taken = text::share(
        admission.viewers,
        admission.viewers.saturating_add(admission.headroom),
    );
    charts::meter(picture, panel.inner.line(2), &[(taken, '■', BLUE)]);
}

fn stalls(picture: &mut Buffer, area: Rect, model: &Model, roomy: bool) {
    let total = |counter| model.total(Period::SinceStart, counter);
    let (stalls, dropped) = (
        total(|all| all.stalls_total),
        total(|all| all.dropped_total),
    );
    let panel = Panel::draw(picture, area, "Stalls");
    let mut first = vec![span(
        compact(stalls as f64),
        if stalls > 0 { BAD } else { GOOD }.patch(STRONG),
    )];
    first.extend(match dropped {
        0 => vec![span(
            format!(" {}", model.describe(Period::SinceStart)),
            PLAIN,
        )],
        _ => vec![muted(", "), tally(dropped, "dropped")],
    });
    let in_hand = match verdict::least_in_hand_s(&model.now) {
        Some(least) if roomy => format!("worst viewer has {least:.1} s in hand"),
        Some(least) => format!("{least:.1} s in hand"),
        None => "nobody at risk".into(),
    };
    let survives = text::counted(model.now.admission.survive.into(), "lost disk");
    lines(
        picture,
        panel,
        [
            first,
            vec![muted(in_hand)],
            vec![muted(format!("reserved for {survives}"))],
        ],
    );
}

fn memory(picture: &mut Buffer, area: Rect, model: &Model, roomy: bool) {
    let memory = &model.now.memory;
    let panel = Panel::draw(picture, area, "Memory");
    let mut first = vec![
        strong(Size(memory.used_bytes).to_string()),
        span(" used", PLAIN),
    ];
    let budget = format!("of {}", Size(memory.budget_bytes));
    let second = if roomy {
        first.push(span(format!(" {budget}"), PLAIN));
        format!("{} promised to viewers", Size(memory.reserved_bytes))
    } else {
        budget
    };
    lines(picture, panel, [first, vec![muted(second)]]);
    let used = text::share(memory.used_bytes, memory.budget_bytes);
    let promised = text::share(memory.reserved_bytes, memory.budget_bytes) - used;
    charts::meter(
        picture,
        panel.inner.line(2),
        &[(used, '■', BLUE), (promised, '○', BLUE)],
    );
}
