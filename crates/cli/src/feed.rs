//! What the dashboard looks at and what its keys do.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rose_array::{Array, ByteRate, Detail, Fault, Reload, Snapshot};
use rose_server::control::Remote;
use rose_server::explain;
use rose_server::handle::{ArrayHandle, Local};
use rose_server::http::{HttpServer, Limits};
use rose_server::viewer::{Crowd, Tally, Viewer};
use rose_tui::{Command, Feed, Options};

use crate::output::{counted, error_text};
use crate::stop::Stop;

const MAX_VIEWERS: usize = 5000;
const ARRIVAL_GAP: Duration = Duration::from_millis(40);
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(5);

pub fn on_terminal() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// Shows the dashboard, or prints lines where it cannot be shown, until the user or `stop` ends it.
pub fn show(feed: ArrayFeed, mut options: Options, json: bool, stop: &Stop) -> Result<()> {
    options.viewer_keys = feed.audience.is_some();
    let shown = if on_terminal() && !json {
        rose_tui::run(feed, &options, stop.flag())
    } else {
        rose_tui::print_lines(feed, &options, json, stop.flag())
    };
    shown.context("cannot show the dashboard")
}

pub enum Source {
    Here(Array),
    /// Connects anew for each question, so a restarted server is found and none is kept waiting.
    Socket(PathBuf),
}

pub struct ArrayFeed {
    pub source: Source,
    pub audience: Option<SharedAudience>,
}

impl ArrayFeed {
    fn handle(&self) -> Result<Box<dyn ArrayHandle>> {
        match &self.source {
            Source::Here(array) => Ok(Box::new(Local::new(array.clone()))),
            Source::Socket(directory) => {
                let mut remote = Remote::connect(directory)?.with_context(|| {
                    format!("nobody serves {directory:?}; waiting for a server")
                })?;
                remote.set_patience(SNAPSHOT_PATIENCE)?;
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
                let removed = audience.lock().crowd.remove(count as usize);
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
                let Source::Here(array) = &self.source else {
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
            let _ = begun.take().map(|sender| sender.send(Ok(())));
            ControlFlow::Continue(())
        });
        let _ = sender.send(outcome);
    })?;
    news.recv()??;
    Ok("reloading every member through the spare".to_owned())
}

impl Feed for ArrayFeed {
    fn snapshot(&mut self, detail: &Detail) -> Result<Snapshot, String> {
        let mut handle = self.handle().map_err(|error| error_text(&error))?;
        handle.snapshot(detail).map_err(|error| explain(&error))
    }

    fn command(&mut self, command: Command) -> Result<String, String> {
        self.obey(command).map_err(|error| error_text(&error))
    }
}

/// Simulated viewers who loop over an array's titles, and the loopback server that they use.
#[derive(Clone)]
pub struct SharedAudience(Arc<Mutex<Audience>>);

struct Audience {
    crowd: Crowd,
    server: HttpServer,
    array: Array,
    arrivals: usize,
}

impl SharedAudience {
    pub fn new(array: &Array) -> Result<Self> {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let server = HttpServer::start(array, any_port, Limits::default())
            .context("cannot listen on loopback")?;
        Ok(Self(Arc::new(Mutex::new(Audience {
            crowd: Crowd::new(server.address())?,
            server,
            array: array.clone(),
            arrivals: 0,
        }))))
    }

    fn lock(&self) -> MutexGuard<'_, Audience> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn address(&self) -> SocketAddr {
        self.lock().server.address()
    }

    pub fn tally(&self) -> Tally {
        self.lock().crowd.tally()
    }

    /// Deals viewers round the titles that have a rate, and says how many it could add.
    pub fn add(&self, wanted: usize) -> Result<usize> {
        let audience = &mut *self.lock();
        let titles = audience.array.titles().into_iter();
        let titles: Vec<(_, ByteRate, _)> = titles
            .filter_map(|title| Some((title.name, title.rate?, title.bytes)))
            .filter(|&(_, _, bytes)| bytes > 0)
            .collect();
        ensure!(
            !titles.is_empty(),
            "no title has a rate; add video or audio"
        );
        // Each viewer holds a descriptor at both ends.
        let most = MAX_VIEWERS.min(audience.server.limits().connections / 2);
        let count = wanted.min(most.saturating_sub(audience.crowd.present()));
        ensure!(
            count > 0,
            "the limit of {most} simulated viewers is reached"
        );
        for turn in 0..count {
            let (name, rate, bytes) = &titles[audience.arrivals % titles.len()];
            let mut viewer = Viewer::new(name, *rate);
            // Steps of the golden ratio spread any number of viewers evenly over a title.
            let place = (audience.arrivals as f64 * 0.618_034).fract() * 0.9;
            viewer.offset = (*bytes as f64 * place) as u64;
            viewer.delay = ARRIVAL_GAP * turn as u32;
            viewer.repeat = true;
            audience.crowd.add(viewer);
            audience.arrivals += 1;
        }
        Ok(count)
    }
}
