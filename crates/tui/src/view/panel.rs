//! The frame round each part of a view, and what is written on its edges.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Rect};
use ratatui::text::Span;
use ratatui::widgets::{Block, BorderType, Widget};

use super::area::{Cut, cells};
use super::paint::{dot, muted, put, put_if_it_fits, put_right, strong, width_of};
use crate::text;
use crate::theme::{FRAME, MUTED, ROSE, STRONG};

/// What a panel's top and bottom edges take.
pub const FRAME_HEIGHT: u16 = 2;
/// What its sides take, with a margin inside each.
pub const FRAME_WIDTH: u16 = 4;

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
        let inner = outer.inner(Margin::new(FRAME_WIDTH / 2, FRAME_HEIGHT / 2));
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
            if !put_if_it_fits(picture, &mut edge, entry, 0) {
                return;
            }
        }
    }

    /// Shows on the right edge which part of a list is in sight, unless all of it is.
    pub fn scrollbar(self, picture: &mut Buffer, shown: &Range<usize>, total: usize) {
        if shown.len() >= total {
            return;
        }
        let edge = self.outer.inner(Margin::new(0, 1)).cut_right(1);
        let height = usize::from(edge.height);
        for y in shown.start * height / total..(shown.end * height).div_ceil(total) {
            dot(picture, edge, (0, cells(y)), '█', MUTED);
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
