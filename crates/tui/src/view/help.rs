//! The list of keys.

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Margin};
use ratatui::widgets::{Clear, Widget};

use super::paint::{Cut, Panel, cells, put, span};
use crate::Options;
use crate::theme::{PLAIN, ROSE, STRONG};

pub fn draw(picture: &mut Buffer, options: &Options) {
    let keys = [
        (
            true,
            "1-5 Tab ← → h l",
            "change the view; Esc goes to the overview",
        ),
        (
            true,
            "↑ ↓ j k wheel",
            "choose or scroll; also PgUp PgDn Home End",
        ),
        (true, "Enter", "open the chosen disk, or a viewer's title"),
        (true, "w", "histograms: recent, or since the start"),
        (true, "s S", "sort the viewers by another column"),
        (true, "t T", "show another title's matrix"),
        (true, "f", "freeze or thaw the picture"),
        (true, "r", "reset totals, histograms and the log"),
        (true, "+ -", "update less or more often"),
        (
            options.viewer_keys,
            "a A",
            "add 10 or 100 simulated viewers",
        ),
        (options.viewer_keys, "d D", "remove 10 or 100 of them"),
        (
            options.fault_keys,
            "x z o",
            "fail, slow or restore the chosen disk",
        ),
        (
            options.reload_key,
            "L",
            "reload through the spare, after asking",
        ),
        (true, "q Ctrl-C", "quit; Ctrl-Z suspends"),
        (true, "", ""),
        (
            true,
            "in hand",
            "how long a viewer could play without disks",
        ),
        (true, "headroom", "how many more viewers would be admitted"),
        (
            true,
            "p50 p99 max",
            "the time a request takes at the device",
        ),
        (true, "modelled", "timed by a drive model, not a real drive"),
    ];
    let keys: Vec<_> = keys.iter().filter(|key| key.0).collect();
    let size = [65, cells(keys.len()) + 2].map(Constraint::Length);
    let area = picture.area.centered(size[0], size[1]);
    Clear.render(
        area.outer(Margin::new(1, 0)).intersection(picture.area),
        picture,
    );
    let panel = Panel::draw(picture, area, "Help");
    panel.note(picture, "any key closes this");
    for (mut line, (_, key, meaning)) in panel.inner.rows().zip(keys) {
        put(picture, line.cut_left(18), span(*key, ROSE.patch(STRONG)));
        put(picture, line, span(*meaning, PLAIN));
    }
}
