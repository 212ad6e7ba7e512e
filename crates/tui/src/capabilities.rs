//! What the terminal can show, and what becomes of a picture on a plainer one.

use std::env;

use ratatui::buffer::Buffer;
use ratatui::style::Color;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Capabilities {
    pub colour: bool,
    pub unicode: bool,
    /// Whether the font has the Braille patterns, which no terminal can tell.
    pub braille: bool,
}

impl Capabilities {
    pub fn from_environment() -> Self {
        Self::from_variables(|name| env::var(name).ok())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let set = |name: &str| variable(name).filter(|value| !value.is_empty());
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(set);
        let locale = locale.unwrap_or_default().to_lowercase().replace('-', "");
        let terminal = set("TERM").unwrap_or_default();
        let monochrome = terminal == "dumb" || terminal.starts_with("vt");
        Self {
            colour: set("NO_COLOR").is_none() && !monochrome,
            // The kernel's console has a font of only a few hundred symbols.
            unicode: locale.contains("utf8") && terminal != "linux",
            braille: set("ROSE_NO_BRAILLE").is_none(),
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
            if !self.braille
                && let Some(block) = cell.symbol().chars().next().and_then(block_for_braille)
            {
                cell.set_char(block);
            }
        }
    }
}

/// The block that is as high as the pattern's highest dot.
fn block_for_braille(symbol: char) -> Option<char> {
    let dots = u8::try_from(u32::from(symbol).checked_sub(0x2800)?).ok()?;
    let rows = [(0x09, '█'), (0x12, '▆'), (0x24, '▄'), (0xc0, '▂')];
    let highest = rows.into_iter().find(|(row, _)| dots & row != 0);
    Some(highest.map_or(' ', |(_, block)| block))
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

    fn capabilities(variables: &[(&str, &str)]) -> (bool, bool) {
        let capabilities = Capabilities::from_variables(|name| {
            let found = variables.iter().find(|variable| variable.0 == name);
            found.map(|variable| variable.1.into())
        });
        (capabilities.colour, capabilities.unicode)
    }

    #[test]
    fn without_braille_a_chart_is_drawn_in_blocks() {
        let capabilities = Capabilities::from_variables(|name| match name {
            "LANG" => Some("C.UTF-8".into()),
            "ROSE_NO_BRAILLE" => Some("1".into()),
            _ => None,
        });
        let mut picture = Buffer::with_lines(["│⣀⣠⣶⣾ é"]);
        capabilities.apply(&mut picture);
        assert_eq!(picture, Buffer::with_lines(["│▂▄▆█ é"]));
    }

    #[test]
    fn the_environment_chooses_colour_and_symbols() {
        assert_eq!(capabilities(&[]), (true, false));
        assert_eq!(
            capabilities(&[("LANG", "de_DE.utf8"), ("LC_ALL", "")]),
            (true, true)
        );
        assert_eq!(
            capabilities(&[("LANG", "C.UTF-8"), ("LC_ALL", "C")]),
            (true, false)
        );
        assert_eq!(
            capabilities(&[("LANG", "C.UTF-8"), ("NO_COLOR", "1")]),
            (false, true)
        );
        assert_eq!(capabilities(&[("NO_COLOR", "")]), (true, false));
        assert_eq!(
            capabilities(&[("LANG", "C.UTF-8"), ("TERM", "linux")]),
            (true, false)
        );
    }
}
