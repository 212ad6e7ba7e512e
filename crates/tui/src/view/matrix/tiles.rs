//! A tile for each row of a matrix: where it goes and what it looks like.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Modifier;
use rose_status::snapshot::{DiskState, DiskStatus, MatrixRow};

use crate::text;
use crate::theme::{self, BAD, STRONG};
use crate::view::area::cells;
use crate::view::paint::{put, span};

/// The tiles themselves, under the marks of viewers and memory.
pub const LOWEST_TILE_LINE: u16 = 2;
/// Between parity groups.
const GROUP_GAP: u16 = 1;
/// The most that stands before the number of a tile's disk.
const LONGEST_MARK: u16 = 2;

#[derive(Clone, Copy)]
pub struct Tile<'a> {
    pub x: u16,
    pub row: &'a MatrixRow,
}

pub struct Tiling<'a> {
    pub lines: Vec<Vec<Tile<'a>>>,
    pub tile_width: u16,
}

impl<'a> Tiling<'a> {
    /// A parity group is split between lines only if it is wider than one.
    pub fn new(rows: &'a [MatrixRow], area: Rect) -> Self {
        let groups: Vec<_> = rows.chunk_by(|a, b| a.group == b.group).collect();
        let tile_width = tile_width(&groups, area);
        let mut lines = Vec::new();
        let mut line = Vec::new();
        let mut x = 0_u16;
        for group in groups {
            for (number, row) in group.iter().enumerate() {
                let together = if number == 0 { cells(group.len()) } else { 1 };
                let end = x.saturating_add(together.saturating_mul(tile_width));
                if x > 0 && end > area.width {
                    lines.push(std::mem::take(&mut line));
                    x = 0;
                }
                line.push(Tile { x, row });
                x += tile_width;
            }
            x += GROUP_GAP;
        }
        lines.push(line);
        Self { lines, tile_width }
    }
}

/// The widest tiles that show the whole title, or else the narrowest that can be read.
fn tile_width(groups: &[&[MatrixRow]], area: Rect) -> u16 {
    let last_disk = groups.iter().copied().flatten().map(|row| row.disk).max();
    let narrowest = text::width(&last_disk.unwrap_or(0).to_string()) + LONGEST_MARK;
    let longest_group = cells(groups.iter().map(|group| group.len()).max().unwrap_or(1));
    let narrowest_group = longest_group.saturating_mul(narrowest);
    let most_across = (area.width + GROUP_GAP) / narrowest_group.saturating_add(GROUP_GAP);
    let most_lines = usize::from(area.height / LOWEST_TILE_LINE).max(1);
    let needed_across = cells(groups.len().div_ceil(most_lines));
    let across = needed_across.min(most_across).max(1);
    let group_width = ((area.width + GROUP_GAP) / across).saturating_sub(GROUP_GAP);
    (group_width / longest_group).max(narrowest)
}

pub fn draw(picture: &mut Buffer, area: Rect, row: &MatrixRow, disks: &[DiskStatus]) {
    let is_out = disks.iter().any(|disk| {
        disk.place == Some(row.disk) && !matches!(disk.state, DiskState::Online | DiskState::Slow)
    });
    let is_parity = row.start.is_none();
    let colour = theme::of_place(row.disk);
    let (filling, style) = if is_out {
        ("·", BAD.patch(STRONG))
    } else if is_parity {
        ("░", colour.patch(STRONG))
    } else {
        (" ", colour.add_modifier(Modifier::REVERSED))
    };
    let out_mark = if is_out { "✗" } else { "" };
    let parity_mark = if is_parity { "P" } else { "" };
    let name = format!("{out_mark}{parity_mark}{}", row.disk);
    let width = usize::from(area.width);
    for (number, line) in (0..).zip(area.rows()) {
        let is_middle = number == (area.height - 1) / 2;
        let label = if is_middle { name.as_str() } else { "" };
        let filled = format!("{label:^width$}").replace(' ', filling);
        put(picture, line, span(filled, style));
    }
}
