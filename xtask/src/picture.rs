//! Takes the README's picture from a real run of the demo.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use test_harness::terminal::{Cell, Color, Screen, Terminal};

const COLUMNS: u16 = 140;
const ROWS: u16 = 36;
const CELL_WIDTH: u32 = 9;
const CELL_HEIGHT: u32 = 18;
const MARGIN: u32 = 12;
const BACKGROUND: &str = "#14161b";
const FOREGROUND: &str = "#dde1e6";
const FONTS: &str = "DejaVu Sans Mono,Menlo,Consolas,monospace";

/// Keys that bring the viewers, and the seconds to watch after each.
const ARRIVALS: [(&str, u64); 3] = [("", 20), ("aa", 20), ("a", 20)];
const REBUILDING: &str = "● rebuilding";
const FAIL_A_DISK: &str = "jx";

#[derive(Args)]
pub struct Picture {
    /// Where to write it [default: docs/dashboard.svg]
    #[arg(long, short)]
    output: Option<PathBuf>,
}

impl Picture {
    pub fn run(self) -> Result<()> {
        let release = ["--release", "--package", "rose-cli"];
        let built = crate::cargo().arg("build").args(release).status()?;
        ensure!(built.success(), "the build failed");
        let mut demo = crate::cargo();
        demo.args(["run", "--quiet"]).args(release).arg("demo");

        let mut terminal = Terminal::start(demo, COLUMNS, ROWS)?;
        terminal.shows("on time")?;
        for (keys, seconds) in ARRIVALS {
            terminal.press(keys)?;
            terminal.watch(Duration::from_secs(seconds))?;
        }
        terminal.press(FAIL_A_DISK)?;
        terminal.shows(REBUILDING)?;
        // Any key takes the answer off the bottom line.
        terminal.press(" ")?;
        let mut picture = String::new();
        // The last frame of the rebuild, or one some seconds into a long one.
        for _ in 0..30 {
            if terminal.screen().contents().contains(REBUILDING) {
                picture = svg(terminal.screen());
            }
            terminal.watch(Duration::from_millis(200))?;
        }
        terminal.press("q")?;
        ensure!(terminal.exit()?.success(), "the demo failed");

        let usual = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("docs/dashboard.svg");
        let output = self.output.unwrap_or(usual);
        fs::write(&output, picture).with_context(|| format!("cannot write {output:?}"))?;
        println!("{}", output.display());
        Ok(())
    }
}

/// How a path is painted, from the bottom layer up.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Pen {
    Fill,
    Line,
    Dots,
}

fn svg(screen: &Screen) -> String {
    let mut paths: BTreeMap<(Pen, String), String> = BTreeMap::new();
    let mut texts = String::new();
    for row in 0..ROWS {
        for column in 0..COLUMNS {
            let Some(cell) = screen.cell(row, column) else {
                continue;
            };
            let (x, y) = (u32::from(column) * CELL_WIDTH, u32::from(row) * CELL_HEIGHT);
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
    let width = u32::from(COLUMNS) * CELL_WIDTH + 2 * MARGIN;
    let height = u32::from(ROWS) * CELL_HEIGHT + 2 * MARGIN;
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
        y + 14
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
    let (mut steps, mut last) = ("m2 2".to_owned(), (0, 0));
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
