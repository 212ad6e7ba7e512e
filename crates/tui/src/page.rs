//! A page of text that changes while some work goes on.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;

use crossterm::event::{Event, KeyCode, KeyEventKind, KeyModifiers};
use ratatui::buffer::Buffer;

use crate::capabilities::Capabilities;
use crate::constants::TICK;
use crate::input::{Input, InputReader};
use crate::screen::{self, Screen};
use crate::theme;

const KEYS: &str = "↑ ↓ PgUp PgDn scroll   q quit";

/// Whether the terminal can show more than ASCII.
pub fn has_unicode() -> bool {
    Capabilities::from_environment().unicode
}

/// Shows what `text` gives, until the user quits or `stop` is set. Its first line stays on top.
pub fn show_page(mut text: impl FnMut() -> String, stop: &AtomicBool) -> io::Result<()> {
    if !io::stdout().is_terminal() {
        return Err(io::Error::other(
            "--tui needs a terminal on standard output",
        ));
    }
    let capabilities = Capabilities::from_environment();
    let mut screen = Screen::open()?;
    let (sender, inputs) = mpsc::sync_channel::<Input>(1);
    let _input = InputReader::start(sender)?;
    // How many lines are scrolled out of sight, and how many fit between the first and the keys.
    let mut top = 0_usize;
    let mut height = 1;
    while !stop.load(Ordering::Relaxed) && !screen::is_gone() {
        screen.follow_terminal()?;
        let text = text();
        screen.show(|picture| {
            height = usize::from(picture.area.height.saturating_sub(2));
            top = top.min(text.lines().count().saturating_sub(height + 1));
            draw(&text, top, picture);
            capabilities.apply(picture);
        })?;
        let Ok(input) = inputs.recv_timeout(TICK) else {
            continue;
        };
        match input? {
            Event::Key(key) if key.kind != KeyEventKind::Release => {
                let with_control = key.modifiers == KeyModifiers::CONTROL;
                match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => break,
                    KeyCode::Char('c') if with_control => break,
                    KeyCode::Char('z') if with_control => {
                        screen.suspend()?;
                    }
                    KeyCode::Up | KeyCode::Char('k') => top = top.saturating_sub(1),
                    KeyCode::Down | KeyCode::Char('j') => top += 1,
                    KeyCode::PageUp => top = top.saturating_sub(height),
                    KeyCode::PageDown | KeyCode::Char(' ') => top += height,
                    _ => {}
                }
            }
            Event::Resize(..) => screen.invalidate(),
            _ => {}
        }
    }
    Ok(())
}

fn draw(text: &str, top: usize, picture: &mut Buffer) {
    let area = picture.area;
    let mut lines = text.lines();
    if area.is_empty() {
        return;
    }
    picture.set_string(0, area.height - 1, KEYS, theme::MUTED);
    picture.set_string(0, 0, lines.next().unwrap_or_default(), theme::STRONG);
    for (row, line) in (1..area.height - 1).zip(lines.skip(top)) {
        picture.set_string(0, row, line, theme::PLAIN);
    }
    let is_bar = |symbol| ('▁'..='█').contains(&symbol);
    for cell in &mut picture.content {
        if cell.symbol().starts_with(is_bar) {
            cell.set_style(theme::ROSE);
        }
    }
}
