//! Bars, meters and histograms.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use rose_status::snapshot::Latencies;

use super::paint::{Cut, dot, muted, put};
use crate::scale::LogScale;
use crate::text;
use crate::theme::FRAME;

const EIGHTHS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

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
pub fn history(
    picture: &mut Buffer,
    area: Rect,
    shares: impl DoubleEndedIterator<Item = f64>,
    style: Style,
) {
    if area.height > 1 {
        return dotted_history(picture, area, shares.rev(), style);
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
fn dotted_history(
    picture: &mut Buffer,
    area: Rect,
    mut newest_first: impl Iterator<Item = f64>,
    style: Style,
) {
    const BLANK: u32 = 0x2800;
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
        let (mut left, mut right) = (older.map_or(0, dots), dots(newer));
        for y in (0..area.height).rev() {
            let pattern = LEFT[left.min(4)] | RIGHT[right.min(4)];
            if let Some(symbol) = char::from_u32(BLANK | pattern).filter(|_| pattern > 0) {
                dot(picture, area, (x, y), symbol, style);
            }
            (left, right) = (left.saturating_sub(4), right.saturating_sub(4));
        }
    }
}

/// Shares laid end to end on a dotted track.
pub fn meter(picture: &mut Buffer, area: Rect, parts: &[(f64, char, Style)]) {
    (0..area.width).for_each(|x| dot(picture, area, (x, 0), '·', FRAME));
    let (mut start, mut sum) = (0, 0.0);
    for &(share, symbol, style) in parts {
        sum += share.max(0.0);
        let end = (sum.min(1.0) * f64::from(area.width)).round() as u16;
        let end = end.max(start + u16::from(share >= 0.005));
        (start..end).for_each(|x| dot(picture, area, (x, 0), symbol, style));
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
        (0..area.height).for_each(|y| dot(picture, area, (x, y), '┊', FRAME));
    }
    let counts = scale.histogram(times, area.width);
    let peak = counts.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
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
