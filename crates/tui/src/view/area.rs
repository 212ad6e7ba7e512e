//! Dividing up the screen, in ways that no size can make panic.

use std::ops::Range;

use ratatui::layout::Rect;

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
        self.y = part.bottom();
        self.height -= part.height;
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
        self.x = part.right();
        self.width -= part.width;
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

/// The `room` items of `total` that keep `chosen` near the middle.
pub fn in_sight(chosen: usize, room: u16, total: usize) -> Range<usize> {
    let room = usize::from(room).min(total);
    let first = chosen.saturating_sub(room / 2).min(total - room);
    first..first + room
}
