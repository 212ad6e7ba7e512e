//! Columns that give way one by one as a table gets narrower.

use ratatui::buffer::Buffer;
use ratatui::layout::{Alignment, Rect};
use ratatui::text::{Line, Span};

use super::area::{Cut, cells};
use super::paint::put;

#[derive(Clone, Copy)]
pub struct TableColumn<Key> {
    pub key: Key,
    pub heading: &'static str,
    width: u16,
    alignment: Alignment,
    /// Its share of the width that is left over.
    growth: u16,
    /// The column with the highest number is the first to go.
    drop_rank: u8,
}

impl<Key> TableColumn<Key> {
    pub fn text(key: Key, heading: &'static str, width: u16) -> Self {
        Self {
            key,
            heading,
            width,
            alignment: Alignment::Left,
            growth: 0,
            drop_rank: 0,
        }
    }

    pub fn figure(key: Key, heading: &'static str, width: u16) -> Self {
        Self {
            alignment: Alignment::Right,
            ..Self::text(key, heading, width)
        }
    }

    pub fn growing(self, growth: u16) -> Self {
        Self { growth, ..self }
    }

    /// Lets it go before the columns with a lower rank.
    pub fn optional(self, drop_rank: u8) -> Self {
        Self { drop_rank, ..self }
    }

    pub fn put(&self, picture: &mut Buffer, area: Rect, content: Span) {
        put(picture, area, Line::from(content).alignment(self.alignment));
    }
}

pub struct Table<Key> {
    columns: Vec<TableColumn<Key>>,
    gap: u16,
}

impl<Key> Table<Key> {
    pub fn fit(mut columns: Vec<TableColumn<Key>>, width: u16, gap: u16) -> Self {
        let needed = |columns: &[TableColumn<Key>]| {
            let gaps = cells(columns.len().saturating_sub(1)) * gap;
            columns.iter().map(|column| column.width).sum::<u16>() + gaps
        };
        while needed(&columns) > width
            && let Some(last) = (0..columns.len()).max_by_key(|&index| columns[index].drop_rank)
        {
            columns.remove(last);
        }
        let mut left = width - needed(&columns);
        let mut shares: u16 = columns.iter().map(|column| column.growth).sum();
        for column in columns.iter_mut().filter(|column| column.growth > 0) {
            let extra = left * column.growth / shares;
            column.width += extra;
            left -= extra;
            shares -= column.growth;
        }
        Self { columns, gap }
    }

    /// Each column with its part of `row`.
    pub fn cells(&self, mut row: Rect) -> impl Iterator<Item = (&TableColumn<Key>, Rect)> {
        self.columns.iter().map(move |column| {
            let area = row.cut_left(column.width);
            row.cut_left(self.gap);
            (column, area)
        })
    }
}
