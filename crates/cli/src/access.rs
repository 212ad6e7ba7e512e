//! Reaching an array: through the process that has it open, or else by opening it.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail};
use clap::Args;
use rose_array::{Array, ErrorKind, OpenOptions};
use rose_server::control::{ControlSocket, HostKind, Remote};
use rose_server::handle::{ArrayHandle, Local};

use crate::constants::{
    BACKOFF_DIVISOR, QUIET_WAIT, SHORTEST_BACKOFF, SILENT_HOLDER_LIMIT, STOP_POLL_INTERVAL,
};
use crate::health::HealthWarning;
use crate::output::{Usage, error_text, note};
use crate::stop::Stop;

pub enum Reached<T = Array> {
    Opened(T),
    Through(Remote),
}

/// The default options, as the environment changes them.
pub fn open_options() -> Result<OpenOptions> {
    let mut options = OpenOptions::default();
    options.threads = match env::var_os("ROSE_IO").unwrap_or_default().to_str() {
        Some("" | "auto") => false,
        Some("threads") => true,
        _ => bail!(Usage("ROSE_IO must be `threads` or `auto`".into())),
    };
    Ok(options)
}

#[derive(Args, Clone, Copy)]
pub struct ReadOnlyFlag {
    /// Open the disks without write access, so that nothing on them is changed or repaired
    #[arg(long)]
    pub read_only: bool,
}

/// The options of a command that only reads, and so does without write access if it must.
pub fn reading_options(read_only: bool) -> Result<OpenOptions> {
    let mut options = open_options()?;
    options.read_only = read_only;
    options.read_only_if_protected = true;
    Ok(options)
}

/// Waits while a process that does not answer has the array: a short command, or a server that is
/// starting.
pub fn reach(directory: &Path, options: &OpenOptions) -> Result<Reached> {
    reach_by(directory, || Array::open(directory, options))
}

fn reach_by<T>(directory: &Path, open: impl Fn() -> rose_array::Result<T>) -> Result<Reached<T>> {
    let began = Instant::now();
    let mut told = false;
    loop {
        match Remote::connect(directory) {
            Ok(Some(remote)) => return Ok(Reached::Through(remote)),
            Ok(None) => {}
            // A socket that may not be used can be a dead one, as in a snapshot of a served array.
            Err(refusal) if refusal.kind() == ErrorKind::Io => {
                return Ok(Reached::Opened(open().map_err(|_| refusal)?));
            }
            Err(error) => return Err(error.into()),
        }
        match open() {
            Err(error) if error.kind() == ErrorKind::Locked => {}
            opened => return Ok(Reached::Opened(opened?)),
        }
        if began.elapsed() > SILENT_HOLDER_LIMIT {
            bail!(
                "another process has had {directory:?} open for a minute and does not answer; \
                 wait for it or end it, and try again"
            );
        }
        if began.elapsed() > QUIET_WAIT && !told {
            told = true;
            note!("waiting for another process that has {directory:?} open");
        }
        let pause = began.elapsed() / BACKOFF_DIVISOR;
        thread::sleep(pause.clamp(SHORTEST_BACKOFF, STOP_POLL_INTERVAL));
    }
}

/// Opens the array in this process, after any command that is using it. Refuses a second server.
pub fn take(directory: &Path, options: &OpenOptions) -> Result<Array> {
    alone(directory, || Array::open(directory, options))
}

/// Does `open` once no other command has the array. Refuses if it is served.
pub fn alone<T>(directory: &Path, open: impl Fn() -> rose_array::Result<T>) -> Result<T> {
    let mut told = false;
    loop {
        let host = match reach_by(directory, &open)? {
            Reached::Opened(opened) => return Ok(opened),
            Reached::Through(remote) => remote.host(),
        };
        let process = host.process;
        match host.kind {
            HostKind::Server => {
                bail!("{directory:?} is already served by process {process}; stop that one first")
            }
            HostKind::Dashboard => {
                bail!("`rose top` (process {process}) has {directory:?} open; quit it first")
            }
            HostKind::Command if !told => {
                told = true;
                note!("waiting for the command that has {directory:?} open (process {process})");
            }
            HostKind::Command => thread::sleep(STOP_POLL_INTERVAL),
        }
    }
}

pub fn listen(array: &Array, directory: &Path, kind: HostKind) -> Result<ControlSocket> {
    ControlSocket::start(array, directory, kind)
        .with_context(|| format!("cannot make the control socket in {directory:?}"))
}

/// The socket of a process that serves. One that only reads does without it if it must.
pub fn listen_as_server(
    array: &Array,
    directory: &Path,
    flag: ReadOnlyFlag,
    warn: impl FnOnce(&str),
) -> Result<Option<ControlSocket>> {
    match listen(array, directory, HostKind::Server) {
        Err(error) if flag.read_only => {
            let problem = error_text(&error);
            warn(&format!(
                "{problem}; other commands cannot use the array meanwhile"
            ));
            Ok(None)
        }
        socket => socket.map(Some),
    }
}

/// A handle for a command that is over in a moment. Drop it before printing, since whoever reads
/// the output may want the array too.
pub fn briefly(directory: &Path, options: &OpenOptions) -> Result<Box<dyn ArrayHandle>> {
    let mut handle: Box<dyn ArrayHandle> = match reach(directory, options)? {
        Reached::Opened(array) => Box::new(Local::new(array)),
        Reached::Through(remote) => Box::new(remote),
    };
    HealthWarning::default().check(&mut *handle);
    Ok(handle)
}

/// A handle for a command that may take long. If it opened the array it lets other commands in,
/// so that `rose get A x | rose add A -` ends and `rose ls` does not wait for a load.
pub struct LongCommand {
    pub handle: Box<dyn ArrayHandle>,
    socket: Option<ControlSocket>,
    warning: HealthWarning,
}

impl LongCommand {
    pub fn start(directory: &Path) -> Result<Self> {
        Self::start_with(directory, &open_options()?)
    }

    pub fn start_with(directory: &Path, options: &OpenOptions) -> Result<Self> {
        let mut command = match reach(directory, options)? {
            Reached::Through(remote) => Self {
                handle: Box::new(remote),
                socket: None,
                warning: HealthWarning::default(),
            },
            // Where no socket can be made, the others wait their turn.
            Reached::Opened(array) => Self {
                socket: listen(&array, directory, HostKind::Command).ok(),
                handle: Box::new(Local::new(array)),
                warning: HealthWarning::default(),
            },
        };
        command.warning.check(&mut *command.handle);
        Ok(command)
    }

    /// Keeps the array open until the commands that came in have ended. It may close standard
    /// input and output, so results are printed first.
    pub fn finish(mut self, stop: &Stop) {
        self.warning.check(&mut *self.handle);
        drop(self.handle);
        let Some(mut socket) = self.socket else {
            return;
        };
        if socket.drain(Duration::ZERO) {
            return;
        }
        // One of them may be at the other end of a pipe, waiting for this end to close.
        if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
            let _ = nix::unistd::dup2_stdin(&null);
            let _ = nix::unistd::dup2_stdout(&null);
        }
        if !socket.drain(QUIET_WAIT) && !stop.is_set() {
            note!("done; keeping the array open until the other commands that use it end");
            while !socket.drain(STOP_POLL_INTERVAL) && !stop.is_set() {}
        }
    }
}
