//! The list of keys.

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Margin};
use ratatui::widgets::{Clear, Widget};

use super::area::{Cut, cells};
use super::paint::{put, span};
use super::panel::{FRAME_HEIGHT, Panel};
use crate::Options;
use crate::theme::{PLAIN, ROSE, STRONG};

const WIDTH: u16 = 65;
const KEY_WIDTH: u16 = 18;

/// Keys or a term, and the meaning.
type Entry = (&'static str, &'static str);

const MOVING_ABOUT: [Entry; 10] = [
    (
        "1-6 Tab ← → h l",
        "change the view; Esc goes to the overview",
    ),
    ("↑ ↓ j k wheel", "choose or scroll; also PgUp PgDn Home End"),
    ("Enter", "open the chosen disk, or the chosen title"),
    ("/", "search the titles"),
    ("w", "histograms: recent, or since the start"),
    ("s S", "sort the viewers by another column"),
    ("t T", "show another title's matrix"),
    ("f", "freeze or thaw the picture"),
    ("r", "reset totals, histograms and the log"),
    ("+ -", "update less or more often"),
];
const TERMS: [Entry; 4] = [
    ("in hand", "how long a viewer could play without disks"),
    ("headroom", "how many more viewers would be admitted"),
    ("p50 p99 max", "the time a request takes at the device"),
    ("modelled", "timed by a drive model, not a real drive"),
];

fn entries(options: &Options) -> Vec<Entry> {
    let mut entries = MOVING_ABOUT.to_vec();
    if options.viewer_keys {
        entries.push(("a A", "add 10 or 100 simulated viewers"));
        entries.push(("d D", "remove 10 or 100 of them"));
    }
    if options.fault_keys {
        entries.push(("x X z o", "fail, hang, slow or restore the chosen disk"));
    }
    if options.reload_key {
        entries.push(("L", "reload through the spare, after asking"));
    }
    entries.push(("q Ctrl-C", "quit; Ctrl-Z suspends"));
    entries.push(("", ""));
    entries.extend(TERMS);
    entries
}

pub fn draw(picture: &mut Buffer, options: &Options) {
    let entries = entries(options);
    let height = cells(entries.len()) + FRAME_HEIGHT;
    let area = picture
        .area
        .centered(Constraint::Length(WIDTH), Constraint::Length(height));
    Clear.render(
        area.outer(Margin::new(1, 0)).intersection(picture.area),
        picture,
    );
    let panel = Panel::draw(picture, area, "Help");
    panel.note(picture, "any key closes this");
    for (mut line, (key, meaning)) in panel.inner.rows().zip(entries) {
        put(
            picture,
            line.cut_left(KEY_WIDTH),
            span(key, ROSE.patch(STRONG)),
        );
        put(picture, line, span(meaning, PLAIN));
    }
}
