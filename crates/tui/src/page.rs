//! A page of text that changes while some work goes on.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::{env, thread};

use crossterm::event::{Event, KeyCode, KeyEventKind, KeyModifiers};
use ratatui::buffer::Buffer;

use crate::poller::TICK;
use crate::run::{Message, read_input};
use crate::screen::{self, Screen};
use crate::theme::{self, Look};

const KEYS: &str = "↑ ↓ PgUp PgDn scroll   q quit";

/// Whether the terminal can show more than ASCII.
pub fn has_unicode() -> bool {
    Look::from_environment(|name| env::var(name).ok()).unicode
}

/// Shows what `text` gives, until the user quits or `stop` is set. Its first line stays on top.
pub fn show_page(mut text: impl FnMut() -> String, stop: &AtomicBool) -> io::Result<()> {
    if !io::stdout().is_terminal() {
        return Err(io::Error::other(
            "--tui needs a terminal on standard output",
        ));
    }
    let look = Look::from_environment(|name| env::var(name).ok());
    let (mut screen, mut top, mut height) = (Screen::open()?, 0_usize, 1);
    let (wanted, (sender, messages)) = (Arc::new(()), mpsc::sync_channel(1));
    let still_wanted = Arc::downgrade(&wanted);
    thread::Builder::new().spawn(move || read_input(&sender, &still_wanted))?;
    while !stop.load(Ordering::Relaxed) && !screen::is_gone() {
        screen.attend()?;
        let text = text();
        screen.show(|picture| {
            height = usize::from(picture.area.height.saturating_sub(2));
            top = top.min(text.lines().count().saturating_sub(height + 1));
            draw(&text, top, picture);
            look.apply(picture);
        })?;
        let Ok(Message::Input(input)) = messages.recv_timeout(TICK) else {
            continue;
        };
        match input? {
            Event::Key(key) if key.kind != KeyEventKind::Release => {
                match (key.code, key.modifiers == KeyModifiers::CONTROL) {
                    (KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), true) => break,
                    (KeyCode::Char('z'), true) => _ = screen.suspend()?,
                    (KeyCode::Up | KeyCode::Char('k'), _) => top = top.saturating_sub(1),
                    (KeyCode::Down | KeyCode::Char('j'), _) => top += 1,
                    (KeyCode::PageUp, _) => top = top.saturating_sub(height),
                    (KeyCode::PageDown | KeyCode::Char(' '), _) => top += height,
                    _ => {}
                }
            }
            Event::Resize(..) => screen.forget(),
            _ => {}
        }
    }
    Ok(())
}

fn draw(text: &str, top: usize, picture: &mut Buffer) {
    let (area, mut lines) = (picture.area, text.lines());
    if area.is_empty() {
        return;
    }
    picture.set_string(0, area.height - 1, KEYS, theme::MUTED);
    picture.set_string(0, 0, lines.next().unwrap_or_default(), theme::STRONG);
    for (row, line) in (1..area.height - 1).zip(lines.skip(top)) {
        picture.set_string(0, row, line, theme::PLAIN);
    }
    for cell in &mut picture.content {
        if cell
            .symbol()
            .starts_with(|symbol| ('▁'..='█').contains(&symbol))
        {
            cell.set_style(theme::ROSE);
        }
    }
}
