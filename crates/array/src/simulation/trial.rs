//! Running one simulation so that a panic or a deadlock ends in a report.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::sync::Guarded;

/// A run takes well under a second, so this is a deadlock even on a crowded host.
const PATIENCE: Duration = Duration::from_secs(120);

/// The steps of a run so far.
#[derive(Clone, Debug, Default)]
pub struct History(Arc<Mutex<Vec<String>>>);

impl History {
    pub fn note(&self, step: impl Into<String>) {
        self.0.locked().push(step.into());
    }
}

/// The error says what went wrong, and then the steps that came before.
pub fn run<T: Send + 'static>(
    trial: impl FnOnce(History) -> T + Send + 'static,
) -> Result<T, String> {
    let (history, (sender, outcome)) = (History::default(), channel());
    let steps = history.clone();
    let thread = std::thread::spawn(move || drop(sender.send(trial(steps))));
    let problem = match outcome.recv_timeout(PATIENCE) {
        Ok(value) => return Ok(value),
        Err(RecvTimeoutError::Timeout) => format!("no end in {PATIENCE:?}"),
        Err(RecvTimeoutError::Disconnected) => {
            let panic = thread.join().expect_err("only a panic sends nothing");
            let text = panic.downcast_ref::<String>().map(String::as_str);
            text.or(panic.downcast_ref::<&str>().copied())
                .unwrap_or("a panic")
                .to_owned()
        }
    };
    Err(format!(
        "{problem}\n    {}",
        history.0.locked().join("\n    ")
    ))
}

/// As [`run`], failing the test that calls it.
pub fn pass<T: Send + 'static>(trial: impl FnOnce(History) -> T + Send + 'static) -> T {
    run(trial).unwrap_or_else(|report| panic!("{report}"))
}
