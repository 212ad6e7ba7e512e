//! The log of events.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use rose_status::snapshot::{Event, EventKind};

use super::area::{Cut, cells};
use super::paint::{muted, put, remark, span};
use super::panel::Panel;
use crate::cursor::ListCursor;
use crate::history::History;
use crate::text;
use crate::theme::{BAD, MUTED, PLAIN, STRONG, WARNING};

/// The longest kind of event and a space.
const KIND_WIDTH: u16 = 8;

/// The log, newest first. With a cursor it scrolls.
pub fn draw(picture: &mut Buffer, area: Rect, history: &History, cursor: Option<&ListCursor>) {
    let panel = Panel::draw(picture, area, "Events");
    let mut body = panel.inner;
    let total = history.log.events.len();
    if total == 0 {
        return remark(picture, body, "Nothing has happened yet.");
    }
    let first = cursor.map_or(0, |cursor| cursor.within(total - 1));
    let time_width = text::width(&text::clock(history.now.uptime_s));
    let mut end = first;
    for status in history.log.events.iter().rev().skip(first) {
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
