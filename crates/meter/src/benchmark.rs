//! Starting a benchmark, following it and stopping it.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rose_array::meter::{Access, Target};
use rose_array::{ByteRate, Error, ErrorKind, Result};

use crate::constants::{END_CHECK_INTERVAL, LONGEST_WAIT_TO_STOP};
use crate::procedure;
use crate::progress::{Progress, SharedProgress};
use crate::report::Report;

/// What to measure.
#[derive(Debug)]
pub struct Plan {
    pub paths: Vec<PathBuf>,
    pub access: Access,
    /// About how long it all takes, without the confirmation.
    pub time: Duration,
    /// The rate of a stream.
    pub rate: ByteRate,
    /// The server's buffer pool.
    pub memory_bytes: u64,
    /// Whether to try the streams out.
    pub confirm: bool,
    /// Takes an HdrHistogram interval log.
    pub log: Option<File>,
}

/// A benchmark under way on a thread of its for_thread.
pub struct Benchmark {
    progress: Arc<SharedProgress>,
    thread: JoinHandle<()>,
}

impl Benchmark {
    /// Fails, having written nothing, if any of the devices may not be used.
    pub fn start(plan: Plan) -> Result<Self> {
        let targets = Target::open_all(&plan.paths, plan.access)?;
        let progress = Arc::new(SharedProgress::default());
        let for_thread = progress.clone();
        let thread = std::thread::Builder::new()
            .name("rose-meter".into())
            .spawn(move || procedure::run(plan, targets, &for_thread))
            .map_err(|error| {
                Error::new(ErrorKind::Io, format!("cannot start a thread: {error}"))
            })?;
        Ok(Self { progress, thread })
    }

    pub fn progress(&self) -> Progress {
        self.progress.lock().clone()
    }

    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Stops it if it still runs, and gives all that was measured.
    pub fn finish(self) -> Report {
        self.progress.stop();
        let began = Instant::now();
        while !self.has_ended() && began.elapsed() < LONGEST_WAIT_TO_STOP {
            std::thread::sleep(END_CHECK_INTERVAL);
        }
        self.progress().report
    }
}
