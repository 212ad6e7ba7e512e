//! Draws a terminal's screen as SVG.

use std::collections::BTreeMap;

use test_harness::terminal::{Cell, Color, Screen};

// In pixels. The paths in `shape` are drawn for a cell of this size.
const CELL_WIDTH: u32 = 9;
const CELL_HEIGHT: u32 = 18;
const BASELINE: u32 = 14;
const MARGIN: u32 = 12;
const BACKGROUND: &str = "#14161b";
const FOREGROUND: &str = "#dde1e6";
const FONTS: &str = "DejaVu Sans Mono,Menlo,Consolas,monospace";

/// How a path is painted, from the bottom layer up.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Pen {
    Fill,
    Line,
    Dots,
}

pub fn draw(screen: &Screen) -> String {
    let (rows, columns) = screen.size();
    let mut paths: BTreeMap<(Pen, String), String> = BTreeMap::new();
    let mut texts = String::new();
    for row in 0..rows.get() {
        for column in 0..columns.get() {
            let Some(cell) = screen.cell(row, column) else {
                continue;
            };
            let x = u32::from(column) * CELL_WIDTH;
            let y = u32::from(row) * CELL_HEIGHT;
            let symbol = cell.contents().chars().next().unwrap_or(' ');
            let figure = shape(if cell.inverse() { '█' } else { symbol });
            if symbol != ' ' && (figure.is_none() || cell.inverse()) {
                texts += &text(cell, x, y);
            }
            if let Some((pen, steps)) = figure {
                let path = paths.entry((pen, colour(cell.fgcolor()))).or_default();
                *path += &format!("M{x} {y}{steps}");
            }
        }
        texts.push('\n');
    }
    let paths = paths.iter().map(|((pen, colour), steps)| {
        let paint = match pen {
            Pen::Fill => format!(r#"fill="{colour}""#),
            Pen::Line => format!(r#"fill="none" stroke="{colour}""#),
            Pen::Dots => format!(r#"stroke="{colour}" stroke-width="2.4" stroke-linecap="round""#),
        };
        format!("<path {paint} d=\"{steps}\"/>\n")
    });
    let paths: String = paths.collect();
    let width = u32::from(columns.get()) * CELL_WIDTH + 2 * MARGIN;
    let height = u32::from(rows.get()) * CELL_HEIGHT + 2 * MARGIN;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<title>The dashboard of rose demo, on modelled drives</title>
<rect width="100%" height="100%" rx="10" fill="{BACKGROUND}"/>
<g transform="translate({MARGIN} {MARGIN})" font-family="{FONTS}" font-size="15" fill="{FOREGROUND}">
{paths}{texts}</g>
</svg>
"#
    )
}

/// Each letter is placed by itself, so the grid holds in whatever font the reader has.
fn text(cell: &Cell, x: u32, y: u32) -> String {
    let fill = match cell.fgcolor() {
        _ if cell.inverse() => format!(r#" fill="{BACKGROUND}""#),
        Color::Default => String::new(),
        other => format!(r#" fill="{}""#, colour(other)),
    };
    let weight = if cell.bold() {
        r#" font-weight="700""#
    } else {
        ""
    };
    let letter = cell.contents().replace('&', "&amp;").replace('<', "&lt;");
    format!(
        r#"<text x="{x}" y="{}"{fill}{weight}>{letter}</text>"#,
        y + BASELINE
    )
}

/// The steps, from a cell's corner, that draw a symbol which fonts would leave gaps round.
fn shape(symbol: char) -> Option<(Pen, String)> {
    let line = |steps: &str| Some((Pen::Line, steps.to_owned()));
    match symbol {
        '─' => line("m0 9.5h9"),
        '│' => line("m4.5 0v18"),
        '┊' => line("m4.5 1v2m0 4v2m0 4v2"),
        '╭' => line("m9 9.5q-4.5 0-4.5 4.5v4"),
        '╮' => line("m0 9.5q4.5 0 4.5 4.5v4"),
        '╰' => line("m9 9.5q-4.5 0-4.5-4.5v-5"),
        '╯' => line("m0 9.5q4.5 0 4.5-4.5v-5"),
        '■' => Some((Pen::Fill, "m1 6h7v7h-7z".into())),
        '▁'..='█' => {
            let height = f64::from((u32::from(symbol) - u32::from('▁') + 1) * CELL_HEIGHT) / 8.0;
            Some((Pen::Fill, format!("m0 18h9v-{height}h-9z")))
        }
        '\u{2801}'..='\u{28ff}' => Some((Pen::Dots, braille(symbol))),
        _ => None,
    }
}

fn braille(symbol: char) -> String {
    /// The column and row of each bit's dot.
    const DOTS: [(i8, i8); 8] = [
        (0, 0),
        (0, 1),
        (0, 2),
        (1, 0),
        (1, 1),
        (1, 2),
        (0, 3),
        (1, 3),
    ];
    const PITCH: f32 = 4.5;
    let mut steps = "m2 2".to_owned();
    let mut last = (0, 0);
    for (bit, dot) in DOTS.into_iter().enumerate() {
        if u32::from(symbol) & 1 << bit != 0 {
            let [x, y] = [dot.0 - last.0, dot.1 - last.1].map(|step| f32::from(step) * PITCH);
            steps += &format!("m{x} {y}h.1");
            last = dot;
        }
    }
    steps
}

/// The dashboard uses only the colour cube and the greys of the 256.
fn colour(colour: Color) -> String {
    let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
    let [red, green, blue] = match colour {
        Color::Idx(grey @ 232..) => [8 + 10 * (grey - 232); 3],
        Color::Idx(index @ 16..) => [36, 6, 1].map(|weight| level((index - 16) / weight % 6)),
        _ => return FOREGROUND.into(),
    };
    format!("#{red:02x}{green:02x}{blue:02x}")
}
