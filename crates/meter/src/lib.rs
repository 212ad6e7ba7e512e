//! Measures devices, alone and together, and tells how many streams an array of them carries.
//!
//! This crate is internal to the `rose` command.

mod confirm;
mod findings;
mod flow;
mod latency;
mod prediction;
mod procedure;
mod report;

use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use latency::Latency;
pub use report::{ArrayReport, Confirmation, DeviceReport, RandomReads, Report, Seek, Trial};
pub use rose_array::meter::Access;
use rose_array::meter::Target;
use rose_array::{ByteRate, Error, ErrorKind, Result};

/// How long stopping waits for a device that does not answer.
const LAST_WAIT: Duration = Duration::from_secs(3);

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

/// How far the work has come.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    /// From 0 to 1.
    pub done: f64,
    pub step: String,
    pub report: Report,
}

#[derive(Default)]
struct Shared {
    progress: Mutex<Progress>,
    stop: AtomicBool,
}

impl Shared {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// A benchmark under way on a thread of its own.
pub struct Benchmark {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

impl Benchmark {
    /// Fails, having written nothing, if any of the devices may not be used.
    pub fn start(plan: Plan) -> Result<Self> {
        let targets = Target::open_all(&plan.paths, plan.access)?;
        let shared = Arc::new(Shared::default());
        let own = shared.clone();
        let thread = std::thread::Builder::new()
            .name("rose-meter".into())
            .spawn(move || procedure::run(plan, targets, &own))
            .map_err(|error| {
                Error::new(ErrorKind::Io, format!("cannot start a thread: {error}"))
            })?;
        Ok(Self { shared, thread })
    }

    pub fn progress(&self) -> Progress {
        self.shared.progress().clone()
    }

    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Stops it if it still runs, and gives all that was measured.
    pub fn finish(self) -> Report {
        self.shared.stop.store(true, Ordering::Relaxed);
        let began = Instant::now();
        while !self.has_ended() && began.elapsed() < LAST_WAIT {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.progress().report
    }
}
