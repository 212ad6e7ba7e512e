//! The list of titles, and the search that narrows it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use rose_status::snapshot::TitleStatus;
use rose_status::{Size, Snapshot};

use super::area::{Cut, in_sight};
use super::paint::{muted, put, remark, span, strong};
use super::panel::Panel;
use super::table::{Table, TableColumn};
use crate::app::{App, Overlay};
use crate::history::History;
use crate::text;
use crate::theme::{GOOD, PLAIN, ROSE};

const SEARCH_LABEL: &str = "search: ";

#[derive(Clone, Copy)]
enum TitleField {
    Name,
    Size,
    Length,
    Rate,
    Layout,
    Viewers,
}

pub fn draw(picture: &mut Buffer, area: Rect, app: &App, history: &History) {
    let now = &history.now;
    let panel = Panel::draw(picture, area, "Titles");
    let mut body = panel.inner;
    let is_typing = app.overlay == Some(Overlay::Search);
    if is_typing || !app.search.is_empty() {
        search_line(picture, body.cut_top(1), &app.search, is_typing);
    }
    let Some(found) = &now.found_titles else {
        return remark(picture, body, "Waiting for the list…");
    };
    if now.titles == 0 {
        return remark(picture, body, "There are no titles. `rose add` loads some.");
    }
    let titles = &found.listed;
    if titles.is_empty() {
        return remark(picture, body, "No title has all these words in its name.");
    }
    let note = if (titles.len() as u64) < found.count {
        format!("the first {} of {}", titles.len(), found.count)
    } else {
        format!("{} of {}", found.count, now.titles)
    };
    panel.note(picture, &note);

    let table = columns(body.width);
    for (column, area) in table.cells(body.cut_top(1)) {
        column.put(picture, area, muted(column.heading));
    }
    let chosen = app.listed_title.within(titles.len() - 1);
    let shown = in_sight(chosen, body.height, titles.len());
    panel.scrollbar(picture, &shown, titles.len());
    for (index, line) in shown.zip(body.rows()) {
        if index == chosen {
            panel.point_at(picture, line);
        }
        for (column, area) in table.cells(line) {
            column.put(
                picture,
                area,
                cell(column.key, area.width, &titles[index], now),
            );
        }
    }
}

fn search_line(picture: &mut Buffer, line: Rect, search: &str, is_typing: bool) {
    let room = line.width.saturating_sub(text::width(SEARCH_LABEL) + 1);
    let mut parts = vec![muted(SEARCH_LABEL), strong(text::shorten(search, room))];
    if is_typing {
        parts.push(span("_", ROSE));
    }
    put(picture, line, parts);
}

fn columns(width: u16) -> Table<TitleField> {
    let columns = vec![
        TableColumn::text(TitleField::Name, "title", 28).growing(1),
        TableColumn::figure(TitleField::Size, "size", 10).optional(1),
        TableColumn::figure(TitleField::Length, "length", 8).optional(2),
        TableColumn::figure(TitleField::Rate, "rate", 11).optional(4),
        TableColumn::figure(TitleField::Viewers, "viewers", 7).optional(3),
        TableColumn::text(TitleField::Layout, "layout", 8).optional(5),
    ];
    Table::fit(columns, width, 2)
}

fn cell(field: TitleField, width: u16, title: &TitleStatus, now: &Snapshot) -> Span<'static> {
    let known = |figure: Option<String>| match figure {
        Some(figure) => span(figure, PLAIN),
        None => muted(text::ABSENT),
    };
    match field {
        TitleField::Name => span(text::shorten(&title.name, width), PLAIN),
        TitleField::Size => span(Size(title.bytes).to_string(), PLAIN),
        TitleField::Length => known(title.duration_s.map(text::clock)),
        TitleField::Rate => known(title.rate.map(text::bit_rate)),
        TitleField::Layout => muted(text::clean(&title.layout)),
        TitleField::Viewers => match now
            .viewers
            .iter()
            .filter(|it| it.title == title.name)
            .count()
        {
            0 => muted("0"),
            viewers => span(viewers.to_string(), GOOD),
        },
    }
}
