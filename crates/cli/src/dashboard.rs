//! What the dashboard looks at and what its keys do.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result, bail};
use rose_array::{Array, Detail, Fault, Reload, Snapshot};
use rose_server::control::Remote;
use rose_server::explain;
use rose_server::handle::{ArrayHandle, Local};
use rose_tui::{Command, Feed, Options};

use crate::audience::SharedAudience;
use crate::constants::SNAPSHOT_TIMEOUT;
use crate::output::{counted, error_text};
use crate::stop::Stop;

pub fn on_terminal() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// Shows the dashboard, or prints lines where it cannot be shown, until the user or `stop` ends it.
pub fn show(backend: Backend, mut options: Options, json: bool, stop: &Stop) -> Result<()> {
    options.viewer_keys = backend.audience.is_some();
    let shown = if on_terminal() && !json {
        rose_tui::run(backend, &options, stop.flag())
    } else {
        rose_tui::print_lines(backend, &options, json, stop.flag())
    };
    shown.context("cannot show the dashboard")
}

pub enum WatchedArray {
    Here(Array),
    /// Connects anew for each question, so a restarted server is found and none is kept waiting.
    Served(PathBuf),
}

pub struct Backend {
    pub watched: WatchedArray,
    pub audience: Option<SharedAudience>,
}

impl Backend {
    fn handle(&self) -> Result<Box<dyn ArrayHandle>> {
        match &self.watched {
            WatchedArray::Here(array) => Ok(Box::new(Local::new(array.clone()))),
            WatchedArray::Served(directory) => {
                let mut remote = Remote::connect(directory)?.with_context(|| {
                    format!("nobody serves {directory:?}; waiting for a server")
                })?;
                remote.set_timeout(SNAPSHOT_TIMEOUT)?;
                Ok(Box::new(remote))
            }
        }
    }

    fn obey(&self, command: Command) -> Result<String> {
        match (command, &self.audience) {
            (Command::AddViewers(count), Some(audience)) => {
                let added = audience.add(count as usize)?;
                Ok(format!("{} arriving", counted(added, "viewer")))
            }
            (Command::RemoveViewers(count), Some(audience)) => {
                let removed = audience.remove(count as usize);
                Ok(format!("{} left", counted(removed, "viewer")))
            }
            (Command::Inject { disk, fault }, _) => {
                self.handle()?.inject(disk, fault)?;
                Ok(match fault {
                    Fault::Fail => format!("disk {disk} now fails every request"),
                    Fault::Hang => format!("disk {disk} now answers nothing"),
                    Fault::Slow(factor) => format!("disk {disk} is now {factor} times slower"),
                    Fault::Restore => format!("disk {disk} works again"),
                    other => format!("disk {disk}: {other:?}"),
                })
            }
            (Command::Reload, _) => {
                let WatchedArray::Here(array) = &self.watched else {
                    bail!("run `rose reload` for that")
                };
                start_reload(array.clone())
            }
            _ => bail!("that cannot be done on this array"),
        }
    }
}

/// Starts a reload that changes no title, and waits only until it is under way.
fn start_reload(array: Array) -> Result<String> {
    let (sender, news) = mpsc::channel();
    thread::Builder::new().spawn(move || {
        let mut begun = Some(sender.clone());
        let outcome = array.reload(&Reload::default(), |_| {
            if let Some(sender) = begun.take() {
                let _ = sender.send(Ok(()));
            }
            ControlFlow::Continue(())
        });
        let _ = sender.send(outcome);
    })?;
    news.recv()??;
    Ok("reloading every member through the spare".to_owned())
}

impl Feed for Backend {
    fn snapshot(&mut self, detail: &Detail) -> Result<Snapshot, String> {
        let mut handle = self.handle().map_err(|error| error_text(&error))?;
        handle.snapshot(detail).map_err(|error| explain(&error))
    }

    fn command(&mut self, command: Command) -> Result<String, String> {
        self.obey(command).map_err(|error| error_text(&error))
    }
}
