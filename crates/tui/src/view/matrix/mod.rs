//! A title's rows as tiles, and who is where in them.

mod occupancy;
mod tiles;

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Modifier;
use rose_status::Size;
use rose_status::snapshot::{DiskStatus, MatrixRow, MatrixStatus};

use self::occupancy::Occupancy;
use self::tiles::{LOWEST_TILE_LINE, Tile, Tiling};
use super::area::{Cut, cells};
use super::paint::{muted, put, remark, span};
use super::panel::{FRAME_HEIGHT, Panel};
use crate::app::App;
use crate::constants::{HEIGHT_FOR_WHOLE_TITLE, TALLEST_TILE_LINE};
use crate::cursor::ListCursor;
use crate::history::History;
use crate::text::{self, counted};
use crate::theme::{self, BAD, GOOD, STRONG};

/// A percentage and a space.
const LABEL_WIDTH: u16 = 5;

pub fn draw(picture: &mut Buffer, mut area: Rect, app: &App, history: &History) {
    let Some(matrix) = &history.now.matrix else {
        let panel = Panel::draw(picture, area, "Matrix");
        let why = if history.now.titles == 0 {
            "The matrix shows a title, and the array has none."
        } else if app.frozen.is_some() {
            "The picture was frozen without a matrix; f thaws it."
        } else {
            "Fetching the matrix…"
        };
        return remark(picture, panel.inner, why);
    };
    let view = MatrixView {
        matrix,
        occupancy: Occupancy::of(matrix),
        disks: &history.now.disks,
    };
    if area.height >= HEIGHT_FOR_WHOLE_TITLE {
        view.whole_title(picture, area.cut_top(2 + FRAME_HEIGHT));
    }
    let panel = view.rows_panel(picture, area);
    view.rows(picture, panel, &app.matrix_line);
}

struct MatrixView<'a> {
    matrix: &'a MatrixStatus,
    occupancy: Occupancy<'a>,
    disks: &'a [DiskStatus],
}

impl MatrixView<'_> {
    fn whole_title(&self, picture: &mut Buffer, area: Rect) {
        let matrix = self.matrix;
        let panel = Panel::draw(picture, area, &text::shorten(&matrix.title, area.width / 2));
        let size = Size(matrix.title_bytes);
        let viewers = counted(matrix.viewers.len() as u64, "viewer");
        let windows = counted(matrix.windows.len() as u64, "window");
        panel.note(picture, &format!("{size} · {viewers} in {windows}"));
        self.occupancy
            .draw_on_two_lines(picture, panel.inner, &(0..matrix.title_bytes));
    }

    /// The frame for the tiles, with its note and legend.
    fn rows_panel(&self, picture: &mut Buffer, area: Rect) -> Panel {
        let rows = &self.matrix.rows;
        let panel = Panel::draw(picture, area, "Rows by disk");
        let parity = rows.iter().filter(|row| row.start.is_none()).count();
        let data = counted((rows.len() - parity) as u64, "row");
        let size = Size(rows.first().map_or(0, |row| row.bytes));
        panel.note(picture, &format!("{data} of {size}, {parity} of parity"));
        let example = theme::of_place(2);
        let legend = [
            (span("▼", STRONG), "viewer"),
            (span("━", GOOD), "in memory"),
            (
                span(" 2 ", example.add_modifier(Modifier::REVERSED)),
                "on disk 2",
            ),
            (span("P2░", example), "parity"),
            (span("✗2", BAD), "disk out"),
        ];
        panel.legend(picture, legend);
        panel
    }

    /// The lines of tiles from `cursor` on. It starts at the first line that has a viewer.
    fn rows(&self, picture: &mut Buffer, panel: Panel, cursor: &ListCursor) {
        let mut body = panel.inner;
        let mut labels = body.cut_left(LABEL_WIDTH);
        let Tiling { lines, tile_width } = Tiling::new(&self.matrix.rows, body);
        let first_watched = lines.iter().position(|line| self.has_viewer(line));
        cursor.start_at(first_watched.unwrap_or(0));
        let room = usize::from(body.height / LOWEST_TILE_LINE).min(lines.len());
        let first = cursor.within(lines.len() - room);
        let shown = first..first + room;
        panel.scrollbar(picture, &shown, lines.len());

        let height = (body.height / cells(lines.len())).clamp(LOWEST_TILE_LINE, TALLEST_TILE_LINE);
        for line in &lines[shown] {
            let label = labels.cut_top(height).line(1);
            if let Some(start) = line.iter().find_map(|tile| tile.row.start) {
                let progress = text::percent(text::share(start, self.matrix.title_bytes));
                put(picture, label, muted(format!("{progress:>4}")));
            }
            let mut area = body.cut_top(height);
            if height > LOWEST_TILE_LINE {
                area.cut_bottom(1);
            }
            for tile in line {
                self.row(
                    picture,
                    area.indented(tile.x).cut_left(tile_width),
                    tile.row,
                );
            }
        }
    }

    fn row(&self, picture: &mut Buffer, mut area: Rect, row: &MatrixRow) {
        let above = area.cut_top(1);
        tiles::draw(picture, area, row, self.disks);
        if let Some(bytes) = title_bytes_in(row) {
            self.occupancy.draw_on_one_line(picture, above, &bytes);
        }
    }

    fn has_viewer(&self, line: &[Tile]) -> bool {
        let mut stretches = line.iter().filter_map(|tile| title_bytes_in(tile.row));
        stretches.any(|bytes| self.occupancy.viewers_in(&bytes) > 0)
    }
}

/// None for parity.
fn title_bytes_in(row: &MatrixRow) -> Option<Range<u64>> {
    let start = row.start?;
    Some(start..start.saturating_add(row.bytes))
}
