//! Drawing that is clipped to its area, so that no size can cause a panic. All text reaches the
//! picture through [`put`], which makes it safe.

use std::borrow::Cow;

use ratatui::buffer::Buffer;
use ratatui::layout::{Alignment, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::area::{Cut, cells};
use crate::text;
use crate::theme::{MUTED, STRONG};

pub fn span<'a>(content: impl Into<Cow<'a, str>>, style: Style) -> Span<'a> {
    Span::styled(content, style)
}

pub fn muted<'a>(content: impl Into<Cow<'a, str>>) -> Span<'a> {
    span(content, MUTED)
}

pub fn strong<'a>(content: impl Into<Cow<'a, str>>) -> Span<'a> {
    span(content, STRONG)
}

pub fn width_of(spans: &[Span]) -> u16 {
    let widths = spans.iter().map(|span| text::width(&span.content));
    widths.fold(0, u16::saturating_add)
}

/// Writes on the first line of `area`, ending in an ellipsis if it does not fit. Returns the width.
pub fn put<'a>(picture: &mut Buffer, area: Rect, line: impl Into<Line<'a>>) -> u16 {
    let line = line.into();
    let area = area.intersection(picture.area);
    if area.is_empty() {
        return 0;
    }
    let width = width_of(&line.spans);
    let room = area.width.saturating_sub(width);
    let mut x = match line.alignment {
        Some(Alignment::Right) => area.x + room,
        Some(Alignment::Center) => area.x + room / 2,
        _ => area.x,
    };
    let end = area.right() - u16::from(width > area.width);
    for span in &line.spans {
        let content = text::clean(&span.content);
        // Text on a frame must not take on its colour.
        let style = Style::reset().patch(span.style);
        (x, _) = picture.set_stringn(x, area.y, content, usize::from(end - x), style);
    }
    if width > area.width {
        dot(picture, area, (x - area.x, 0), '…', MUTED);
    }
    width.min(area.width)
}

/// Writes at the left end of `line` and takes that part and `gap` off it, unless it would have to
/// be cut short. Tells whether it wrote.
pub fn put_if_it_fits(picture: &mut Buffer, line: &mut Rect, spans: Vec<Span>, gap: u16) -> bool {
    if width_of(&spans) > line.width {
        return false;
    }
    let width = put(picture, *line, spans);
    line.cut_left(width + gap);
    true
}

/// Writes on each line of `area`, as far as there is room.
pub fn put_lines<'a>(
    picture: &mut Buffer,
    area: Rect,
    lines: impl IntoIterator<Item = Vec<Span<'a>>>,
) {
    for (area, line) in area.rows().zip(lines) {
        put(picture, area, line);
    }
}

/// Writes at the right end of `area` and takes that part, and a gap, off it.
pub fn put_right(picture: &mut Buffer, area: &mut Rect, spans: Vec<Span>) {
    if !spans.is_empty() {
        put(picture, area.cut_right(width_of(&spans)), spans);
        area.cut_right(2);
    }
}

/// A remark in the middle of an otherwise empty area.
pub fn remark(picture: &mut Buffer, area: Rect, remark: &str) {
    let lines = text::wrap(remark, area.width);
    let top = area.height.saturating_sub(cells(lines.len())) / 2;
    for (number, line) in (top..area.height).zip(lines) {
        put(
            picture,
            area.line(number),
            Line::from(muted(line)).centered(),
        );
    }
}

/// One symbol at a place counted from the corner of `area`.
pub fn dot(picture: &mut Buffer, area: Rect, (x, y): (u16, u16), symbol: char, style: Style) {
    if x < area.width
        && y < area.height
        && let Some(cell) = picture.cell_mut((area.x + x, area.y + y))
    {
        cell.reset();
        cell.set_char(symbol).set_style(style);
    }
}
