//! `--on-event`: running the owner's program for each fault and recovery.
//!
//! One thread follows the array and another runs the program, so a program that hangs holds up
//! only the alarms behind it.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use anyhow::{Result, bail};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use rose_array::snapshot::{ArrayState, EventKind};
use rose_array::{Array, Detail, Snapshot};
use rose_server::archive::Archive;
use serde_json::{Value, json};
use tracing::warn;

use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::serve::{
    EVENT_INTERVAL, MAX_WAITING_ALARMS, ON_EVENT_CLOSING_TIME, ON_EVENT_COMPLAINT_BYTES,
    ON_EVENT_TIMEOUT, REPEATED_FAULT_TIME,
};

/// The program is run while this lives.
pub struct Alarm {
    /// Dropping it tells the follower to look once more and end.
    following: Option<Sender<()>>,
    /// Once it is set, no program runs past it.
    closes_at: Arc<OnceLock<Instant>>,
    threads: Vec<JoinHandle<()>>,
}

impl Alarm {
    pub fn start(
        command: &str,
        array: &Array,
        directory: &Path,
        archive: Option<&Archive>,
    ) -> io::Result<Self> {
        let (queue, waiting) = mpsc::sync_channel(MAX_WAITING_ALARMS);
        let (following, closed) = mpsc::channel();
        let closes_at = Arc::new(OnceLock::new());
        let follower = Follower {
            array: array.clone(),
            directory: std::path::absolute(directory)?.display().to_string(),
            queue,
            last_sequence: 0,
            state: ArrayState::Healthy,
            is_archive_down: match archive {
                Some(archive) => Box::new(archive.outage_check()),
                None => Box::new(|| false),
            },
            was_archive_down: false,
            recent_faults: HashMap::new(),
        };
        let program = Program {
            command: command.to_owned(),
            closes_at: closes_at.clone(),
        };
        let builder = || thread::Builder::new().name("rose-on-event".into());
        let threads = vec![
            builder().spawn(move || follower.run(&closed))?,
            builder().spawn(move || program.run_for_each(&waiting))?,
        ];
        Ok(Self {
            following: Some(following),
            closes_at,
            threads,
        })
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let _ = self.closes_at.set(Instant::now() + ON_EVENT_CLOSING_TIME);
        self.following = None;
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

struct Follower {
    array: Array,
    directory: String,
    queue: SyncSender<Value>,
    last_sequence: u64,
    /// As it was at the last look. An array that starts in another state is thus news too.
    state: ArrayState,
    is_archive_down: Box<dyn Fn() -> bool + Send>,
    was_archive_down: bool,
    /// The faults that were told since the last recovery, each with when.
    recent_faults: HashMap<String, Instant>,
}

/// A fault or a recovery.
struct News {
    is_recovery: bool,
    message: String,
    place: Option<u16>,
}

impl Follower {
    fn run(mut self, closed: &Receiver<()>) {
        self.look();
        while closed.recv_timeout(EVENT_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            self.look();
        }
        self.look();
    }

    fn look(&mut self) {
        let Ok(snapshot) = self.array.snapshot(&Detail::default()) else {
            return;
        };
        let mut all = self.take_news(&snapshot);
        all.extend(self.take_archive_news());
        all.retain(|news| !self.is_repeated(news));
        for news in all {
            if self
                .queue
                .try_send(self.describe(&news, &snapshot))
                .is_err()
            {
                let message = news.message;
                warn!(
                    event = "on_event_failed",
                    "the --on-event program is too far behind to be told: {message}"
                );
            }
        }
    }

    /// A rotten disk has the same fault every second, and one mail says it all.
    fn is_repeated(&mut self, news: &News) -> bool {
        let recent = &mut self.recent_faults;
        if news.is_recovery {
            recent.clear();
            return false;
        }
        recent.retain(|_, told| told.elapsed() < REPEATED_FAULT_TIME);
        if recent.contains_key(&news.message) {
            return true;
        }
        recent.insert(news.message.clone(), Instant::now());
        false
    }

    fn take_archive_news(&mut self) -> Option<News> {
        let is_down = (self.is_archive_down)();
        if is_down == std::mem::replace(&mut self.was_archive_down, is_down) {
            return None;
        }
        let message = if is_down {
            "the archive cannot be read; the log says why"
        } else {
            "the archive answers again"
        };
        Some(News {
            is_recovery: !is_down,
            message: message.to_owned(),
            place: None,
        })
    }

    fn take_news(&mut self, snapshot: &Snapshot) -> Vec<News> {
        let mut all: Vec<News> = Vec::new();
        for event in &snapshot.events {
            let is_news = event.kind == EventKind::Fault || event.recovery;
            if event.sequence > self.last_sequence && is_news {
                all.push(News {
                    is_recovery: event.recovery,
                    message: event.text.clone(),
                    place: event.place,
                });
            }
            self.last_sequence = self.last_sequence.max(event.sequence);
        }
        let before = std::mem::replace(&mut self.state, snapshot.state);
        let is_recovery = snapshot.state == ArrayState::Healthy;
        let has_turned = is_recovery != (before == ArrayState::Healthy);
        let is_told = all.iter().any(|news| news.is_recovery == is_recovery);
        if has_turned && !is_told {
            let mut message = format!("the array is {}", snapshot.state);
            if !is_recovery && let Some(gravest) = snapshot.warnings.first() {
                message += &format!(": {gravest}");
            }
            all.push(News {
                is_recovery,
                message,
                place: None,
            });
        }
        all
    }

    fn describe(&self, news: &News, snapshot: &Snapshot) -> Value {
        let mut disks = snapshot.disks.iter();
        let disk = disks.find(|disk| news.place.is_some() && disk.place == news.place);
        let disk = disk.map(|disk| {
            json!({
                "path": disk.path.display().to_string(),
                "serial": disk.drive.serial,
                "model": disk.drive.model,
                "state": disk.state,
            })
        });
        json!({
            "event": if news.is_recovery { "recovery" } else { "fault" },
            "message": news.message,
            "time_unix_s": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            "array": self.directory,
            "state": snapshot.state,
            "disk": disk,
        })
    }
}

struct Program {
    command: String,
    closes_at: Arc<OnceLock<Instant>>,
}

impl Program {
    fn run_for_each(&self, events: &Receiver<Value>) {
        for event in events {
            if let Err(error) = self.run(&event) {
                warn!(event = "on_event_failed", "the --on-event program {error}");
            }
        }
    }

    fn is_closed(&self) -> bool {
        self.closes_at.get().is_some_and(|at| Instant::now() >= *at)
    }

    /// The event's texts reach the program only as data, and never as part of the command.
    fn run(&self, event: &Value) -> Result<()> {
        if self.is_closed() {
            bail!("was not run, since the server has stopped");
        }
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &self.command]).process_group(0);
        shell.stdin(Stdio::piped()).stdout(Stdio::null());
        shell.stderr(Stdio::piped());
        for (variable, field) in [
            ("ROSE_EVENT", "event"),
            ("ROSE_MESSAGE", "message"),
            ("ROSE_STATE", "state"),
        ] {
            let text = event[field].as_str().unwrap_or_default();
            shell.env(variable, text.replace(char::is_control, " "));
        }
        shell.env_remove("ROSE_S3_ACCESS_KEY");
        shell.env_remove("ROSE_S3_SECRET_KEY");
        let mut child = match shell.spawn() {
            Ok(child) => child,
            Err(error) => bail!("cannot be started: {error}"),
        };
        let complaint = converse(&mut child, format!("{event}\n"));
        let Some(status) = self.wait_for(&mut child)? else {
            let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
            // It may be waiting for a dead disk, and then outlives even that signal.
            let _ = thread::Builder::new().spawn(move || child.wait());
            bail!("took too long, and was killed");
        };
        if !status.success() {
            let complaint = complaint.recv_timeout(STOP_POLL_INTERVAL);
            bail!("failed ({status}): {}", complaint.unwrap_or_default());
        }
        Ok(())
    }

    /// None if its time is up.
    fn wait_for(&self, child: &mut Child) -> io::Result<Option<ExitStatus>> {
        let began = Instant::now();
        while began.elapsed() < ON_EVENT_TIMEOUT && !self.is_closed() {
            if let Some(status) = child.try_wait()? {
                return Ok(Some(status));
            }
            thread::sleep(STOP_POLL_INTERVAL);
        }
        Ok(None)
    }
}

/// Writes the child's input, and then sends the end of what it says on standard error. A thread
/// does this, since the child may never read or close either.
fn converse(child: &mut Child, input: String) -> Receiver<String> {
    let (sender, complaint) = mpsc::channel();
    let mut stdin = child.stdin.take().expect("it was given a pipe");
    let mut stderr = child.stderr.take().expect("it was given a pipe");
    let _ = thread::Builder::new().spawn(move || {
        let _ = stdin.write_all(input.as_bytes());
        drop(stdin);
        let mut tail: Vec<u8> = Vec::new();
        let mut piece = [0; ON_EVENT_COMPLAINT_BYTES];
        while let Ok(count @ 1..) = stderr.read(&mut piece) {
            tail.extend(&piece[..count]);
            tail.drain(..tail.len().saturating_sub(ON_EVENT_COMPLAINT_BYTES));
        }
        let _ = sender.send(String::from_utf8_lossy(&tail).trim().to_owned());
    });
    complaint
}
