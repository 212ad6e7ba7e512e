//! Colours and symbols.
//!
//! The background is never painted and text keeps the terminal's own colour. Accents are mid-tones
//! that stand out from both black and white.

use ratatui::style::{Color, Modifier, Style};
use rose_status::snapshot::{ArrayState, DiskState, JobKind};

const fn coloured(index: u8) -> Style {
    Style::new().fg(Color::Indexed(index))
}

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
pub const CHOSEN: Style = STRONG.add_modifier(Modifier::UNDERLINED);
pub const MUTED: Style = coloured(244);
pub const FRAME: Style = coloured(243);
pub const ROSE: Style = coloured(168);
pub const GOOD: Style = coloured(35);
pub const WARNING: Style = coloured(172);
pub const BAD: Style = coloured(196);
pub const BLUE: Style = coloured(32);
pub const PURPLE: Style = coloured(134);
pub const TEAL: Style = coloured(37);

/// From few to many.
pub const HEAT: [(char, Style); 4] = [('░', BLUE), ('▒', TEAL), ('▓', WARNING), ('█', ROSE)];

/// What a disk spends its time on. Each has a shape, so that colour is not needed.
pub struct WorkKind {
    pub name: &'static str,
    pub symbol: char,
    pub style: Style,
}

pub const WORK: [WorkKind; 4] = [
    WorkKind {
        name: "viewers",
        symbol: '■',
        style: BLUE,
    },
    WorkKind {
        name: "loading",
        symbol: '▲',
        style: PURPLE,
    },
    WorkKind {
        name: "rebuild",
        symbol: '◆',
        style: WARNING,
    },
    WorkKind {
        name: "scrub",
        symbol: '○',
        style: TEAL,
    },
];

pub fn of_job(kind: JobKind) -> Style {
    match kind {
        JobKind::Rebuild => WARNING,
        JobKind::Scrub => TEAL,
        _ => PURPLE,
    }
}

pub fn of_array(state: ArrayState) -> Style {
    match state {
        ArrayState::Healthy => GOOD,
        ArrayState::Failed => BAD,
        _ => WARNING,
    }
}

pub fn of_disk(state: DiskState) -> Style {
    match state {
        DiskState::Online => GOOD,
        DiskState::Failed | DiskState::Missing => BAD,
        _ => WARNING,
    }
}

/// Tells neighbouring places apart.
pub fn of_place(place: u16) -> Style {
    const COLOURS: [u8; 10] = [32, 172, 35, 168, 98, 37, 166, 100, 133, 67];
    coloured(COLOURS[usize::from(place) % COLOURS.len()])
}

/// A label on a field of the style's colour.
pub fn badge(style: Style) -> Style {
    style.add_modifier(Modifier::REVERSED | Modifier::BOLD)
}
