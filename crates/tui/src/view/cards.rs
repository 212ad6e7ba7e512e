//! The four figures at the top of the overview.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use rose_status::Size;

use super::area::Cut;
use super::charts;
use super::paint::{muted, put_lines, span, strong};
use super::panel::{FRAME_HEIGHT, Panel};
use crate::constants::{ROOM_FOR_LARGE_CARDS, SMALL_CARD_WIDTHS};
use crate::history::{History, Period};
use crate::text::{self, compact};
use crate::theme::{BAD, BLUE, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::verdict;

/// The height that the cards take of `area`.
pub fn height_in(area: Rect) -> u16 {
    let is_large =
        area.width >= ROOM_FOR_LARGE_CARDS.width && area.height >= ROOM_FOR_LARGE_CARDS.height;
    let lines = if is_large { 3 } else { 2 };
    lines + FRAME_HEIGHT
}

pub fn draw(picture: &mut Buffer, mut area: Rect, history: &History) {
    let roomy = area.width >= ROOM_FOR_LARGE_CARDS.width;
    let widths = if roomy {
        [1, 1, 1, 1]
    } else {
        SMALL_CARD_WIDTHS
    };
    let cards = [viewers, headroom, stalls, memory];
    let mut left: u16 = widths.iter().sum();
    for (card, width) in cards.into_iter().zip(widths) {
        let part = area.cut_left(area.width * width / left);
        card(picture, part, history, roomy);
        left -= width;
    }
}

/// A total that stands out once it is above zero.
fn warning_count(count: u64, meaning: &str) -> Span<'static> {
    let style = if count > 0 { WARNING } else { MUTED };
    span(format!("{} {meaning}", compact(count as f64)), style)
}

fn viewers(picture: &mut Buffer, area: Rect, history: &History, roomy: bool) {
    let admission = &history.now.admission;
    let total = |counter| history.total(Period::SinceStart, counter);
    let admitted = compact(total(|all| all.admitted_total) as f64);
    let served = text::megabytes(history.rates.served_bytes_per_s);
    let panel = Panel::draw(picture, area, "Viewers");
    let watching = if roomy {
        format!(" watching, {served} MB/s")
    } else {
        format!(" at {served} MB/s")
    };
    let admitted = if roomy {
        format!("{admitted} admitted, ")
    } else {
        format!("{admitted} in, ")
    };
    let refused = warning_count(total(|all| all.refused_total), "refused");
    let viewers = span(admission.viewers.to_string(), BLUE.patch(STRONG));
    let streams = text::counted(admission.windows, "disk stream");
    let downloads = text::counted(admission.downloads, "download");
    let lines = [
        vec![viewers, span(watching, PLAIN)],
        vec![muted(admitted), refused],
        vec![muted(format!("{streams}, {downloads}"))],
    ];
    put_lines(picture, panel.inner, lines);
}

fn headroom(picture: &mut Buffer, area: Rect, history: &History, roomy: bool) {
    let admission = &history.now.admission;
    let rate = text::bit_rate(admission.headroom_rate);
    let panel = Panel::draw(picture, area, "Headroom");
    let mut first = match admission.headroom {
        0 => vec![span("full", WARNING.patch(STRONG))],
        more => vec![
            span(compact(more as f64), GOOD.patch(STRONG)),
            span(" more fit", PLAIN),
        ],
    };
    let second = if roomy {
        first.push(span(format!(" at {rate}"), PLAIN));
        format!("limit: {}", admission.scarce)
    } else if admission.headroom == 0 {
        format!("needs {}", admission.scarce)
    } else {
        format!("at {rate}")
    };
    put_lines(picture, panel.inner, [first, vec![muted(second)]]);
    let taken = text::share(
        admission.viewers,
        admission.viewers.saturating_add(admission.headroom),
    );
    charts::meter(picture, panel.inner.line(2), &[(taken, '■', BLUE)]);
}

fn stalls(picture: &mut Buffer, area: Rect, history: &History, roomy: bool) {
    let total = |counter| history.total(Period::SinceStart, counter);
    let stalls = total(|all| all.stalls_total);
    let dropped = total(|all| all.dropped_total);
    let panel = Panel::draw(picture, area, "Stalls");
    let style = if stalls > 0 { BAD } else { GOOD };
    let mut first = vec![span(compact(stalls as f64), style.patch(STRONG))];
    if dropped == 0 {
        let period = history.describe(Period::SinceStart);
        first.push(span(format!(" {period}"), PLAIN));
    } else {
        first.push(muted(", "));
        first.push(warning_count(dropped, "dropped"));
    }
    let in_hand = match verdict::least_in_hand_s(&history.now) {
        Some(least) if roomy => format!("worst viewer has {least:.1} s in hand"),
        Some(least) => format!("{least:.1} s in hand"),
        None => "nobody at risk".into(),
    };
    let survives = text::counted(history.now.admission.survive.into(), "lost disk");
    put_lines(
        picture,
        panel.inner,
        [
            first,
            vec![muted(in_hand)],
            vec![muted(format!("reserved for {survives}"))],
        ],
    );
}

fn memory(picture: &mut Buffer, area: Rect, history: &History, roomy: bool) {
    let memory = &history.now.memory;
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
    put_lines(picture, panel.inner, [first, vec![muted(second)]]);
    let used = text::share(memory.used_bytes, memory.budget_bytes);
    let promised = text::share(memory.reserved_bytes, memory.budget_bytes) - used;
    charts::meter(
        picture,
        panel.inner.line(2),
        &[(used, '■', BLUE), (promised, '○', BLUE)],
    );
}
