//! Bars, meters and histograms.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use rose_status::snapshot::Latencies;

use super::area::Cut;
use super::paint::{dot, muted, put};
use crate::constants::LEAST_METERED_SHARE;
use crate::scale::LogScale;
use crate::text;
use crate::theme::FRAME;

const EIGHTHS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The largest of some figures, and never zero, so that it can be divided by.
pub fn peak(figures: impl Iterator<Item = f64>) -> f64 {
    figures.fold(f64::MIN_POSITIVE, f64::max)
}

/// One upright bar. Anything above zero shows, and the tallest stops short of the line above.
fn bar(picture: &mut Buffer, area: Rect, x: u16, share: f64, style: Style) {
    let tallest = (area.height * 8).saturating_sub(1);
    let mut eighths = (share.clamp(0.0, 1.0) * f64::from(tallest)).ceil() as usize;
    for y in (0..area.height).rev() {
        let part = eighths.min(8);
        if part > 0 {
            dot(picture, area, (x, y), EIGHTHS[part - 1], style);
        }
        eighths -= part;
    }
}

/// Shares from 0 to 1 over time, the newest at the right.
pub fn over_time(
    picture: &mut Buffer,
    area: Rect,
    shares: impl DoubleEndedIterator<Item = f64>,
    style: Style,
) {
    if area.height > 1 {
        return dotted_over_time(picture, area, shares.rev(), style);
    }
    for (x, share) in (0..area.width).rev().zip(shares.rev()) {
        if share > 0.0 {
            bar(picture, area, x, share, style);
        } else {
            bar(picture, area, x, f64::MIN_POSITIVE, FRAME);
        }
    }
}

/// Two shares to a column, in Braille dots, which are lighter on the eye than a slab of blocks.
fn dotted_over_time(
    picture: &mut Buffer,
    area: Rect,
    mut newest_first: impl Iterator<Item = f64>,
    style: Style,
) {
    const BLANK: u32 = 0x2800;
    // The bits that fill each half of a symbol from below, with none to four dots.
    const LEFT: [u32; 5] = [0, 0x40, 0x44, 0x46, 0x47];
    const RIGHT: [u32; 5] = [0, 0x80, 0xa0, 0xb0, 0xb8];
    let dots = |share: f64| ((share * f64::from(area.height) * 4.0).ceil() as usize).max(1);
    for x in (0..area.width).rev() {
        let Some(newer) = newest_first.next() else {
            return;
        };
        let older = newest_first.next();
        let style = if newer + older.unwrap_or(0.0) > 0.0 {
            style
        } else {
            FRAME
        };
        let mut left = older.map_or(0, dots);
        let mut right = dots(newer);
        for y in (0..area.height).rev() {
            let pattern = LEFT[left.min(4)] | RIGHT[right.min(4)];
            if pattern > 0
                && let Some(symbol) = char::from_u32(BLANK | pattern)
            {
                dot(picture, area, (x, y), symbol, style);
            }
            left = left.saturating_sub(4);
            right = right.saturating_sub(4);
        }
    }
}

/// Shares laid end to end on a dotted line.
pub fn meter(picture: &mut Buffer, area: Rect, parts: &[(f64, char, Style)]) {
    for x in 0..area.width {
        dot(picture, area, (x, 0), '·', FRAME);
    }
    let mut start = 0;
    let mut sum = 0.0;
    for &(share, symbol, style) in parts {
        sum += share.max(0.0);
        let mut end = (sum.min(1.0) * f64::from(area.width)).round() as u16;
        let least_cells = u16::from(share >= LEAST_METERED_SHARE);
        end = end.max(start + least_cells);
        for x in start..end {
            dot(picture, area, (x, 0), symbol, style);
        }
        start = end;
    }
}

/// Heights go by the square root of the count, so that a thin tail shows beside the peak.
pub fn histogram(
    picture: &mut Buffer,
    area: Rect,
    times: &Latencies,
    scale: LogScale,
    style: Style,
) {
    for (x, _) in scale.ticks(area.width) {
        for y in 0..area.height {
            dot(picture, area, (x, y), '┊', FRAME);
        }
    }
    let counts = scale.histogram(times, area.width);
    let peak = peak(counts.iter().copied());
    for (x, count) in (0..).zip(counts) {
        bar(picture, area, x, (count / peak).sqrt(), style);
    }
}

/// Names the decades of a histogram as wide as `line`, leaving out names that would collide.
pub fn axis(picture: &mut Buffer, line: Rect, scale: LogScale) {
    let mut free = 0;
    for (x, name) in scale.ticks(line.width) {
        let width = text::width(&name);
        let x = x
            .saturating_sub(width / 2)
            .min(line.width.saturating_sub(width));
        if x >= free {
            free = x + put(picture, line.indented(x), muted(name)) + 1;
        }
    }
}
