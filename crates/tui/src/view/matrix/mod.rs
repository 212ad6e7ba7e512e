//! A title's rows as tiles, and who is where in them.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Modifier;
use rose_status::Size;
use rose_status::snapshot::{DiskState, MatrixRow, MatrixStatus};

use super::paint::{Cut, Panel, cells, dot, muted, put, remark, span};
use crate::app::App;
use crate::model::Model;
use crate::text::{self, counted};
use crate::theme::{self, BAD, FRAME, GOOD, STRONG};

/// A line of viewers and windows above a line of tiles.
const BAND_HEIGHT: u16 = 2;
const TALLEST_BAND: u16 = 7;
const GROUP_GAP: u16 = 1;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, model: &Model) {
    let Some(matrix) = &model.now.matrix else {
        let panel = Panel::draw(picture, area, "Matrix");
        let why = match model.now.titles {
            0 => "The matrix shows a title, and the array has none.",
            _ if app.frozen.is_some() => "The picture was frozen without a matrix; f thaws it.",
            _ => "Fetching the matrix…",
        };
        return remark(picture, panel.inner, why);
    };
    let mut viewers = matrix.viewers.clone();
    viewers.sort_unstable();
    let audience = Audience {
        viewers,
        windows: &matrix.windows,
    };
    if area.height >= 10 {
        whole_title(picture, area.cut_top(4), matrix, &audience);
    }

    let panel = Panel::draw(picture, area, "Rows by disk");
    let groups: Vec<_> = matrix.rows.chunk_by(|a, b| a.group == b.group).collect();
    let parity = matrix.rows.iter().filter(|row| row.start.is_none()).count();
    let rows = counted((matrix.rows.len() - parity) as u64, "row");
    let row_bytes = Size(matrix.rows.first().map_or(0, |row| row.bytes));
    panel.note(
        picture,
        &format!("{rows} of {row_bytes}, {parity} of parity"),
    );
    panel.legend(
        picture,
        [
            (span("▼", STRONG), "viewer"),
            (span("━", GOOD), "in memory"),
            (
                span(" 2 ", theme::of_place(2).add_modifier(Modifier::REVERSED)),
                "on disk 2",
            ),
            (span("P2░", theme::of_place(2)), "parity"),
            (span("✗2", BAD), "disk out"),
        ],
    );

    let mut body = panel.inner;
    let mut labels = body.cut_left(5);
    let (bands, tile_width) = arrange(&groups, body);
    let room = usize::from(body.height / BAND_HEIGHT).min(bands.len());
    let watched = |band: &Vec<Tile>| {
        let mut stretches = band.iter().filter_map(|tile| stretch(tile.row));
        stretches.any(|stretch| audience.viewers_in(&stretch) > 0)
    };
    app.matrix_line
        .start_at(bands.iter().position(watched).unwrap_or(0));
    let first = app.matrix_line.within(bands.len() - room);
    panel.scrollbar(picture, &(first..first + room), bands.len());
    let height = (body.height / cells(bands.len())).clamp(BAND_HEIGHT, TALLEST_BAND);
    for band in &bands[first..first + room] {
        let (mut area, label) = (body.cut_top(height), labels.cut_top(height).line(1));
        area.cut_bottom(u16::from(height > BAND_HEIGHT));
        if let Some(start) = band.iter().find_map(|tile| tile.row.start) {
            let progress = text::percent(text::share(start, matrix.title_bytes));
            put(picture, label, muted(format!("{progress:>4}")));
        }
        for &Tile { x, row } in band {
            let mut area = area.indented(x).cut_left(tile_width);
            let above = area.cut_top(1);
            tile(picture, area, row, model);
            if let Some(stretch) = stretch(row) {
                audience.draw(picture, above, &stretch);
            }
        }
    }
}

fn stretch(row: &MatrixRow) -> Option<Range<u64>> {
    row.start
        .map(|start| start..start.saturating_add(row.bytes))
}

fn whole_title(picture: &mut Buffer, area: Rect, matrix: &MatrixStatus, audience: &Audience) {
    let panel = Panel::draw(picture, area, &text::shorten(&matrix.title, area.width / 2));
    let viewers = counted(matrix.viewers.len() as u64, "viewer");
    let windows = counted(matrix.windows.len() as u64, "window");
    panel.note(
        picture,
        &format!("{} · {viewers} in {windows}", Size(matrix.title_bytes)),
    );
    let (above, track) = (panel.inner.line(0), panel.inner.line(1));
    for (x, part) in parts(&(0..matrix.title_bytes), track.width) {
        let (symbol, style) = if audience.holds(&part) {
            ('━', GOOD)
        } else {
            ('─', FRAME)
        };
        dot(picture, track, (x, 0), symbol, style);
        if let Some(symbol) = audience.marker(&part) {
            dot(picture, above, (x, 0), symbol, STRONG);
        }
    }
}

/// The bytes that each of `width` columns stands for.
fn parts(bytes: &Range<u64>, width: u16) -> impl Iterator<Item = (u16, Range<u64>)> {
    let length = u128::from(bytes.end - bytes.start);
    let edge = move |x: u16| bytes.start + (length * u128::from(x) / u128::from(width)) as u64;
    (0..width).map(move |x| (x, edge(x)..edge(x + 1)))
}

struct Audience<'a> {
    /// Ascending.
    viewers: Vec<u64>,
    windows: &'a [(u64, u64)],
}

impl Audience<'_> {
    fn viewers_in(&self, bytes: &Range<u64>) -> usize {
        let before = |offset: u64| self.viewers.partition_point(|&position| position < offset);
        before(bytes.end) - before(bytes.start)
    }

    fn holds(&self, bytes: &Range<u64>) -> bool {
        self.windows
            .iter()
            .any(|&(start, end)| start < bytes.end && bytes.start < end)
    }

    /// One viewer, or how many share the spot.
    fn marker(&self, bytes: &Range<u64>) -> Option<char> {
        match self.viewers_in(bytes) {
            0 => None,
            1 => Some('▼'),
            count @ 2..=9 => char::from_digit(count as u32, 10),
            _ => Some('+'),
        }
    }

    fn draw(&self, picture: &mut Buffer, line: Rect, bytes: &Range<u64>) {
        for (x, part) in parts(bytes, line.width) {
            if let Some(symbol) = self.marker(&part) {
                dot(picture, line, (x, 0), symbol, STRONG);
            } else if self.holds(&part) {
                dot(picture, line, (x, 0), '━', GOOD);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Tile<'a> {
    x: u16,
    row: &'a MatrixRow,
}

/// The bands, with the widest tiles that show the whole title, or else the narrowest that can be
/// read. A parity group is split between bands only if it is wider than one.
fn arrange<'a>(groups: &[&'a [MatrixRow]], area: Rect) -> (Vec<Vec<Tile<'a>>>, u16) {
    let last_disk = groups.iter().copied().flatten().map(|row| row.disk).max();
    let narrowest = text::width(&last_disk.unwrap_or(0).to_string()) + 2;
    let longest = cells(groups.iter().map(|group| group.len()).max().unwrap_or(1));
    let room = usize::from(area.height / BAND_HEIGHT).max(1);
    let most_across =
        (area.width + GROUP_GAP) / longest.saturating_mul(narrowest).saturating_add(GROUP_GAP);
    let across = cells(groups.len().div_ceil(room)).min(most_across).max(1);
    let group_width = ((area.width + GROUP_GAP) / across).saturating_sub(GROUP_GAP);
    let tile_width = (group_width / longest).max(narrowest);

    let (mut bands, mut band, mut x) = (Vec::new(), Vec::new(), 0u16);
    for group in groups {
        for (number, row) in group.iter().enumerate() {
            let together = if number == 0 { cells(group.len()) } else { 1 };
            if x > 0 && x.saturating_add(together.saturating_mul(tile_width)) > area.width {
                bands.push(std::mem::take(&mut band));
                x = 0;
            }
            band.push(Tile { x, row });
            x += tile_width;
        }
        x += GROUP_GAP;
    }
    bands.push(band);
    (bands, tile_width)
}

fn tile(picture: &mut Buffer, area: Rect, row: &MatrixRow, model: &Model) {
    let mut disks = model.now.disks.iter();
    let out = disks.any(|disk| {
        disk.place == Some(row.disk) && !matches!(disk.state, DiskState::Online | DiskState::Slow)
    });
    let colour = theme::of_place(row.disk);
    let (mark, style) = match (out, row.start) {
        (true, Some(_)) => ("✗", BAD.patch(STRONG)),
        (true, None) => ("✗P", BAD.patch(STRONG)),
        (false, Some(_)) => ("", colour.add_modifier(Modifier::REVERSED)),
        (false, None) => ("P", colour.patch(STRONG)),
    };
    let width = usize::from(area.width);
    for (number, line) in (0..).zip(area.rows()) {
        let in_the_middle = number == (area.height - 1) / 2;
        let label = if in_the_middle {
            format!("{mark}{}", row.disk)
        } else {
            String::new()
        };
        let filled = match (out, row.start) {
            (true, _) => format!("{label:·^width$}"),
            (false, None) => format!("{label:░^width$}"),
            (false, Some(_)) => format!("{label:^width$}"),
        };
        put(picture, line, span(filled, style));
    }
}
