//! Drawing that is clipped to its area, so that no size can cause a panic. All text reaches the
//! picture through [`put`], which makes it safe.

use std::borrow::Cow;
use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::{Alignment, Margin, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Widget};

use crate::text;
use crate::theme::{FRAME, MUTED, ROSE, STRONG};

pub fn span<'a>(content: impl Into<Cow<'a, str>>, style: Style) -> Span<'a> {
    Span::styled(content, style)
}

pub fn muted<'a>(content: impl Into<Cow<'a, str>>) -> Span<'a> {
    span(content, MUTED)
}

pub fn strong<'a>(content: impl Into<Cow<'a, str>>) -> Span<'a> {
    span(content, STRONG)
}

/// A count as a length on screen.
pub fn cells(count: usize) -> u16 {
    count.try_into().unwrap_or(u16::MAX)
}

/// Ways to divide an area. A part that does not fit comes out smaller or empty.
pub trait Cut {
    fn cut_top(&mut self, height: u16) -> Rect;
    fn cut_bottom(&mut self, height: u16) -> Rect;
    fn cut_left(&mut self, width: u16) -> Rect;
    fn cut_right(&mut self, width: u16) -> Rect;
    /// What is left without the first `columns`.
    fn indented(self, columns: u16) -> Rect;
    fn line(self, number: u16) -> Rect;
}

impl Cut for Rect {
    fn cut_top(&mut self, height: u16) -> Rect {
        let part = Rect {
            height: height.min(self.height),
            ..*self
        };
        (self.y, self.height) = (part.bottom(), self.height - part.height);
        part
    }

    fn cut_bottom(&mut self, height: u16) -> Rect {
        let rest = self.cut_top(self.height.saturating_sub(height));
        std::mem::replace(self, rest)
    }

    fn cut_left(&mut self, width: u16) -> Rect {
        let part = Rect {
            width: width.min(self.width),
            ..*self
        };
        (self.x, self.width) = (part.right(), self.width - part.width);
        part
    }

    fn cut_right(&mut self, width: u16) -> Rect {
        let rest = self.cut_left(self.width.saturating_sub(width));
        std::mem::replace(self, rest)
    }

    fn indented(mut self, columns: u16) -> Rect {
        self.cut_left(columns);
        self
    }

    fn line(mut self, number: u16) -> Rect {
        self.cut_top(number);
        self.cut_top(1)
    }
}

pub fn width_of(spans: &[Span]) -> u16 {
    let widths = spans.iter().map(|span| text::width(&span.content));
    widths.fold(0, u16::saturating_add)
}

/// Writes on the first line of `area`, ending in an ellipsis if it does not fit. Returns the width.
pub fn put<'a>(picture: &mut Buffer, area: Rect, line: impl Into<Line<'a>>) -> u16 {
    let (line, area) = (line.into(), area.intersection(picture.area));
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

/// A frame with a title.
#[derive(Clone, Copy)]
pub struct Panel {
    outer: Rect,
    title_width: u16,
    pub inner: Rect,
}

impl Panel {
    pub fn draw(picture: &mut Buffer, outer: Rect, title: &str) -> Self {
        let frame = Block::bordered().border_type(BorderType::Rounded);
        frame.border_style(FRAME).render(outer, picture);
        let edge = outer.inner(Margin::new(1, 0));
        let title = text::shorten(title, edge.width.saturating_sub(2));
        let title_width = put(picture, edge, strong(format!(" {title} ")));
        let inner = outer.inner(Margin::new(2, 1));
        Self {
            outer,
            title_width,
            inner,
        }
    }

    /// Writes at the right of the top edge, if there is room.
    pub fn note(self, picture: &mut Buffer, note: &str) {
        let mut edge = self
            .outer
            .inner(Margin::new(1, 0))
            .indented(self.title_width);
        let note = vec![muted(format!(" {note} "))];
        if width_of(&note) <= edge.width {
            put_right(picture, &mut edge, note);
        }
    }

    /// The part of the bottom edge that lies under `area`.
    pub fn edge_under(self, area: Rect) -> Rect {
        Rect {
            x: area.x,
            width: area.width,
            ..self.outer
        }
        .cut_bottom(1)
    }

    /// Explains symbols on the bottom edge, as many as fit.
    pub fn legend(
        self,
        picture: &mut Buffer,
        entries: impl IntoIterator<Item = (Span<'static>, &'static str)>,
    ) {
        let mut edge = self.edge_under(self.outer.inner(Margin::new(1, 0)));
        for (symbol, meaning) in entries {
            let entry = vec![muted(" "), symbol, muted(format!(" {meaning} "))];
            if width_of(&entry) > edge.width {
                return;
            }
            let width = put(picture, edge, entry);
            edge.cut_left(width);
        }
    }

    /// Shows on the right edge which part of a list is in sight, unless all of it is.
    pub fn scrollbar(self, picture: &mut Buffer, shown: &Range<usize>, total: usize) {
        if shown.len() >= total {
            return;
        }
        let track = self.outer.inner(Margin::new(0, 1)).cut_right(1);
        let height = usize::from(track.height);
        for y in shown.start * height / total..(shown.end * height).div_ceil(total) {
            dot(picture, track, (0, cells(y)), '█', MUTED);
        }
    }

    /// Points at a line of the inner area from the margin.
    pub fn point_at(self, picture: &mut Buffer, line: Rect) {
        let margin = Rect {
            y: line.y,
            height: line.height,
            ..self.outer
        };
        dot(picture, margin, (1, 0), '▸', ROSE.patch(STRONG));
    }
}

/// The `room` items of `total` that keep `chosen` near the middle.
pub fn in_sight(chosen: usize, room: u16, total: usize) -> Range<usize> {
    let room = usize::from(room).min(total);
    let first = chosen.saturating_sub(room / 2).min(total - room);
    first..first + room
}
