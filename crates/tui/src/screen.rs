//! Taking the terminal over, and giving it back whatever happens.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;
use std::{panic, thread};

use crossterm::terminal;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{self, Signal};
use nix::unistd::{getpgrp, getsid, tcgetpgrp};
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use signal_hook::consts::{SIGCONT, SIGTSTP};
use signal_hook::flag;

use crate::constants::{
    ASSUMED_SCREEN, KEYBOARD_CHECK_INTERVAL, LARGEST_SCREEN, LONGEST_KEYBOARD_READ,
};

/// The other screen, no cursor, no wrapping, marked pastes, and mouse buttons without motion.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h\x1b[?1000h\x1b[?1006h";
const LEAVE: &str = "\x1b[?1006l\x1b[?1000l\x1b[?2004l\x1b[?7h\x1b[0m\x1b[?25h\x1b[?1049l";
const CLEAR: &str = "\x1b[2J";

/// Whether the terminal is in the dashboard's modes.
static TAKEN: AtomicBool = AtomicBool::new(false);
/// Whether a read of the keyboard is under way.
static READING: AtomicBool = AtomicBool::new(false);
static PANICKED: AtomicBool = AtomicBool::new(false);
/// Signal handlers and the panic hook outlive a dashboard, so a process has one set.
static HOOKS: Mutex<Option<Hooks>> = Mutex::new(None);

#[derive(Clone, Default)]
struct Hooks {
    suspend_wanted: Arc<AtomicBool>,
    continued: Arc<AtomicBool>,
    /// While set, SIGTSTP has its usual effect.
    no_dashboard: Arc<AtomicBool>,
}

impl Hooks {
    fn installed() -> io::Result<Self> {
        let mut installed = HOOKS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(hooks) = &*installed {
            return Ok(hooks.clone());
        }
        let hooks = Self::default();
        flag::register(SIGTSTP, hooks.suspend_wanted.clone())?;
        flag::register_conditional_default(SIGTSTP, hooks.no_dashboard.clone())?;
        flag::register(SIGCONT, hooks.continued.clone())?;
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            PANICKED.store(true, SeqCst);
            give_back();
            report(panic);
        }));
        Ok(installed.insert(hooks).clone())
    }
}

/// The terminal on standard output.
pub struct Screen {
    hooks: Hooks,
    shown: Buffer,
}

impl Screen {
    pub fn open() -> io::Result<Self> {
        let hooks = Hooks::installed()?;
        hooks.no_dashboard.store(false, SeqCst);
        hooks.suspend_wanted.store(false, SeqCst);
        PANICKED.store(false, SeqCst);
        Ok(Self {
            hooks,
            shown: Buffer::default(),
        })
    }

    /// Acts on job control and resizing. True if the picture must be drawn anew.
    ///
    /// In the background it leaves the terminal alone, so a server goes on serving after `bg`.
    pub fn follow_terminal(&mut self) -> io::Result<bool> {
        if PANICKED.load(SeqCst) {
            return Err(io::Error::other("the dashboard closed to show a panic"));
        }
        if self.hooks.suspend_wanted.load(SeqCst) {
            give_back();
            self.stop_until_continued()?;
        }
        if self.hooks.continued.swap(false, SeqCst) {
            // After a SIGSTOP the shell may have changed the modes behind our back.
            give_back();
        }
        if !TAKEN.load(SeqCst) && in_foreground() {
            terminal::enable_raw_mode()?;
            TAKEN.store(true, SeqCst);
            send(ENTER.as_bytes())?;
            self.invalidate();
        }
        Ok(is_ours() && self.shown.area != area())
    }

    /// Stops the whole job, as Ctrl-Z does outside raw mode. False if no shell could continue it.
    pub fn suspend(&mut self) -> io::Result<bool> {
        if getsid(None)? == getpgrp() {
            return Ok(false);
        }
        give_back();
        signal::killpg(getpgrp(), Signal::SIGTSTP)?;
        self.stop_until_continued()?;
        Ok(true)
    }

    fn stop_until_continued(&self) -> io::Result<()> {
        // A read left under way would go on after `bg`, and SIGTTIN would stop the job again.
        let start = Instant::now();
        while READING.load(SeqCst) && start.elapsed() < LONGEST_KEYBOARD_READ {
            thread::sleep(KEYBOARD_CHECK_INTERVAL);
        }
        signal::raise(Signal::SIGSTOP)?;
        self.hooks.suspend_wanted.store(false, SeqCst);
        Ok(())
    }

    /// Makes the next picture be sent whole.
    pub fn invalidate(&mut self) {
        self.shown = Buffer::default();
    }

    /// Sends, in one write, the cells that `paint` makes differ from the last picture.
    pub fn show(&mut self, paint: impl FnOnce(&mut Buffer)) -> io::Result<()> {
        if !is_ours() {
            return Ok(());
        }
        let mut picture = Buffer::empty(area());
        paint(&mut picture);
        let mut bytes = Vec::new();
        if self.shown.area != picture.area {
            bytes.extend(CLEAR.as_bytes());
            self.shown = Buffer::empty(picture.area);
        }
        CrosstermBackend::new(&mut bytes).draw(self.shown.diff(&picture).into_iter())?;
        self.shown = picture;
        send(&bytes)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
        self.hooks.no_dashboard.store(true, SeqCst);
    }
}

/// Calls `read` unless the terminal is the shell's at the moment.
pub fn read_if_ours<T>(read: impl FnOnce() -> T) -> Option<T> {
    READING.store(true, SeqCst);
    let input = is_ours().then(read);
    READING.store(false, SeqCst);
    input
}

/// Whether the dashboard may read and write the terminal now.
fn is_ours() -> bool {
    TAKEN.load(SeqCst) && in_foreground()
}

/// Whether the other end of the terminal has been closed.
pub fn is_gone() -> bool {
    let output = io::stdout();
    let mut watched = [PollFd::new(output.as_fd(), PollFlags::empty())];
    poll(&mut watched, PollTimeout::ZERO).is_ok_and(|troubled| troubled > 0)
}

fn give_back() {
    // From the background, changing the modes would stop the process.
    if in_foreground() && TAKEN.swap(false, SeqCst) {
        // Both fail only when there is no terminal left to restore.
        let _ = send(LEAVE.as_bytes());
        let _ = terminal::disable_raw_mode();
    }
}

fn in_foreground() -> bool {
    !tcgetpgrp(io::stdout()).is_ok_and(|group| group.as_raw() > 0 && group != getpgrp())
}

fn area() -> Rect {
    match terminal::window_size() {
        Ok(size) if size.columns > 0 || size.rows > 0 => Rect::new(
            0,
            0,
            size.columns.min(LARGEST_SCREEN.width),
            size.rows.min(LARGEST_SCREEN.height),
        ),
        _ => Rect::new(0, 0, ASSUMED_SCREEN.width, ASSUMED_SCREEN.height),
    }
}

fn send(bytes: &[u8]) -> io::Result<()> {
    let mut output = io::stdout().lock();
    output.write_all(bytes)?;
    output.flush()
}
