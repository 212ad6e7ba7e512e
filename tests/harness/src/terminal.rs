//! Runs a program in a pseudo-terminal, types at it and reads its screen.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, tcgetattr};
use nix::unistd::Pid;
use pty_process::Size;
use pty_process::blocking::Pty;
pub use vt100::{Cell, Color, Screen};

use crate::constants::{READ_BUFFER_BYTES, SCREEN_QUIET_TIME, SCREEN_TIMEOUT};

/// The program is ended when this is dropped.
pub struct Terminal {
    /// Absent once the terminal has been closed.
    pty: Option<Pty>,
    child: Child,
    emulator: vt100::Parser,
}

impl Terminal {
    /// Starts `command` as the leader of a session, on a terminal with colour and UTF-8.
    pub fn start(command: Command, columns: u16, rows: u16) -> Result<Self> {
        let (pty, other_end) = pty_process::blocking::open()?;
        pty.resize(Size::new(rows, columns))?;
        let command = pty_process::blocking::Command::from(command)
            .envs([("TERM", "xterm-256color"), ("LC_ALL", "C.UTF-8")])
            .env_remove("NO_COLOR");
        Ok(Self {
            child: command.spawn(other_end)?,
            pty: Some(pty),
            emulator: vt100::Parser::new(rows.try_into()?, columns.try_into()?, 0),
        })
    }

    pub fn screen(&self) -> &Screen {
        self.emulator.screen()
    }

    pub fn press(&mut self, keys: &str) -> Result<()> {
        Ok(self.pty()?.write_all(keys.as_bytes())?)
    }

    pub fn resize(&mut self, columns: u16, rows: u16) -> Result<()> {
        self.emulator
            .set_size(rows.try_into()?, columns.try_into()?);
        Ok(self.pty()?.resize(Size::new(rows, columns))?)
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.child.id().try_into()?), signal)?)
    }

    /// Whether job control has stopped the program.
    pub fn is_stopped(&self) -> Result<bool> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        Ok(status.contains("State:\tT"))
    }

    /// As when a window is closed or a connection drops.
    pub fn close(&mut self) {
        self.pty = None;
    }

    /// Whether a shell would find the terminal usable.
    pub fn is_restored(&self) -> Result<bool> {
        let cooked = LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG;
        let screen = self.screen();
        Ok(tcgetattr(self.pty()?)?.local_flags.contains(cooked)
            && !screen.alternate_screen()
            && !screen.hide_cursor()
            && !screen.bracketed_paste()
            && screen.mouse_protocol_mode() == vt100::MouseProtocolMode::None)
    }

    /// Follows the screen for a time.
    pub fn watch(&mut self, time: Duration) -> Result<()> {
        let start = Instant::now();
        while self.read()? || start.elapsed() < time {}
        Ok(())
    }

    /// Follows the screen until `done`, or fails showing it.
    pub fn until(&mut self, what: &str, done: impl Fn(&mut Self) -> Result<bool>) -> Result<()> {
        let start = Instant::now();
        while !done(self)? {
            let screen = self.screen().contents();
            ensure!(
                start.elapsed() < SCREEN_TIMEOUT,
                "waited in vain for {what}:\n{screen}"
            );
            self.read()?;
        }
        Ok(())
    }

    pub fn shows(&mut self, text: &str) -> Result<()> {
        self.until(text, |terminal| {
            Ok(terminal.screen().contents().contains(text))
        })
    }

    /// Waits for the program's end and its last output.
    pub fn exit(&mut self) -> Result<ExitStatus> {
        self.until("the exit", |terminal| {
            Ok(terminal.child.try_wait()?.is_some())
        })?;
        self.watch(Duration::ZERO)?;
        Ok(self.child.wait()?)
    }

    fn pty(&self) -> Result<&Pty> {
        self.pty.as_ref().context("the terminal is closed")
    }

    /// Waits a moment for output. True if there was some.
    fn read(&mut self) -> Result<bool> {
        let mut bytes = [0; READ_BUFFER_BYTES];
        let mut count = 0;
        if let Some(mut pty) = self.pty.as_ref() {
            let watched = PollFd::new(pty.as_fd(), PollFlags::POLLIN);
            if poll(&mut [watched], PollTimeout::try_from(SCREEN_QUIET_TIME)?)? == 0 {
                return Ok(false);
            }
            // An error means that the program has closed its end.
            count = pty.read(&mut bytes).unwrap_or(0);
        }
        if count == 0 {
            std::thread::sleep(SCREEN_QUIET_TIME);
        }
        self.emulator.process(&bytes[..count]);
        Ok(count > 0)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            // Hanging up first lets the program remove its files.
            self.close();
            let _ = self.signal(Signal::SIGCONT);
            if self.exit().is_err() {
                let _ = self.child.kill();
                let _ = self.child.wait();
            }
        }
    }
}
