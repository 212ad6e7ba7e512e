//! Colours and symbols, and what becomes of them on a plainer terminal.
//!
//! The background is never painted and text keeps the terminal's own colour. Accents are mid-tones
//! that stand out from both black and white.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};
use rose_status::snapshot::{ArrayState, DiskState, JobKind};

const fn ink(index: u8) -> Style {
    Style::new().fg(Color::Indexed(index))
}

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
pub const CHOSEN: Style = STRONG.add_modifier(Modifier::UNDERLINED);
pub const MUTED: Style = ink(244);
pub const FRAME: Style = ink(243);
pub const ROSE: Style = ink(168);
pub const GOOD: Style = ink(35);
pub const WARNING: Style = ink(172);
pub const BAD: Style = ink(196);
pub const BLUE: Style = ink(32);
pub const PURPLE: Style = ink(134);
pub const TEAL: Style = ink(37);

/// From few to many.
pub const HEAT: [(char, Style); 4] = [('░', BLUE), ('▒', TEAL), ('▓', WARNING), ('█', ROSE)];

/// What a disk spends its time on. Each has a shape, so that colour is not needed.
pub struct Work {
    pub name: &'static str,
    pub symbol: char,
    pub style: Style,
}

pub const WORK: [Work; 4] = [
    Work {
        name: "viewers",
        symbol: '■',
        style: BLUE,
    },
    Work {
        name: "loading",
        symbol: '▲',
        style: PURPLE,
    },
    Work {
        name: "rebuild",
        symbol: '◆',
        style: WARNING,
    },
    Work {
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
    ink(COLOURS[usize::from(place) % COLOURS.len()])
}

/// A label on a field of the style's colour.
pub fn badge(style: Style) -> Style {
    style.add_modifier(Modifier::REVERSED | Modifier::BOLD)
}

/// What the terminal can show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Look {
    pub colour: bool,
    pub unicode: bool,
}

impl Look {
    pub fn from_environment(variable: impl Fn(&str) -> Option<String>) -> Self {
        let set = |name: &str| variable(name).filter(|value| !value.is_empty());
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(set);
        let locale = locale.unwrap_or_default().to_lowercase().replace('-', "");
        let terminal = set("TERM").unwrap_or_default();
        let monochrome = terminal == "dumb" || terminal.starts_with("vt");
        Self {
            colour: set("NO_COLOR").is_none() && !monochrome,
            // The kernel's console has a font of only a few hundred symbols.
            unicode: locale.contains("utf8") && terminal != "linux",
        }
    }

    /// Takes out of a finished picture what the terminal cannot show.
    pub fn apply(self, picture: &mut Buffer) {
        for cell in &mut picture.content {
            if !self.colour {
                cell.set_fg(Color::Reset);
            }
            if !self.unicode && !cell.symbol().is_ascii() {
                let symbol = cell.symbol().chars().next().map_or('?', in_ascii);
                cell.set_char(symbol);
            }
        }
    }
}

fn in_ascii(symbol: char) -> char {
    match symbol {
        '╭' | '╮' | '╰' | '╯' | '┤' | '┴' | '▲' | '✓' => '+',
        '─' => '-',
        '│' | '┊' => '|',
        '━' | '▅' => '=',
        '■' | '█' | '▇' => '#',
        '◆' | '▓' => '%',
        '●' | '▆' => '*',
        '○' => 'o',
        '·' | '░' | '▂' => '.',
        '▁' => '_',
        '▃' | '▄' | '▒' | '\u{2801}'..='\u{28ff}' => ':',
        '▸' | '→' => '>',
        '←' => '<',
        '↑' => '^',
        '↓' | '▼' => 'v',
        '…' => '~',
        '×' | '✗' => 'x',
        'µ' => 'u',
        _ if symbol.is_ascii() => symbol,
        _ => '?',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn look(variables: &[(&str, &str)]) -> (bool, bool) {
        let look = Look::from_environment(|name| {
            let found = variables.iter().find(|variable| variable.0 == name);
            found.map(|variable| variable.1.into())
        });
        (look.colour, look.unicode)
    }

    #[test]
    fn the_environment_chooses_colour_and_symbols() {
        assert_eq!(look(&[]), (true, false));
        assert_eq!(
            look(&[("LANG", "de_DE.utf8"), ("LC_ALL", "")]),
            (true, true)
        );
        assert_eq!(look(&[("LANG", "C.UTF-8"), ("LC_ALL", "C")]), (true, false));
        assert_eq!(
            look(&[("LANG", "C.UTF-8"), ("NO_COLOR", "1")]),
            (false, true)
        );
        assert_eq!(look(&[("NO_COLOR", "")]), (true, false));
        assert_eq!(
            look(&[("LANG", "C.UTF-8"), ("TERM", "linux")]),
            (true, false)
        );
    }
}
