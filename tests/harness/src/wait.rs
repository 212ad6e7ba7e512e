//! Waiting that a timeout or a signal cuts short, so that whatever was set up is still undone.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::constants::{LONGEST_POLL_INTERVAL, POLL_BACKOFF_DIVISOR, SHORTEST_POLL_INTERVAL};

static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

thread_local! {
    static LONGEST_OVERSLEEP: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// From now on a signal to stop makes every wait fail, and no longer ends the program.
pub fn catch_signals() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, SIGNALLED.clone())?;
    }
    Ok(())
}

/// Fails once a signal has been caught.
pub fn check_signals() -> Result<()> {
    ensure!(!SIGNALLED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// Polls until `is_done`. `what` completes the words "waiting until".
pub fn until(
    what: &str,
    timeout: Duration,
    mut is_done: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let began = Instant::now();
    while !is_done()? {
        let waited = began.elapsed();
        ensure!(
            waited < timeout,
            "gave up after {} s of waiting until {what}",
            timeout.as_secs()
        );
        let interval = waited / POLL_BACKOFF_DIVISOR;
        sleep(interval.clamp(SHORTEST_POLL_INTERVAL, LONGEST_POLL_INTERVAL))?;
    }
    Ok(())
}

pub fn sleep(time: Duration) -> Result<()> {
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        check_signals()?;
        let step = left.min(LONGEST_POLL_INTERVAL);
        let due = Instant::now() + step;
        thread::sleep(step);
        LONGEST_OVERSLEEP.set(LONGEST_OVERSLEEP.get().max(due.elapsed()));
    }
    Ok(())
}

/// The longest that the machine has kept this thread from waking, since the last call.
pub fn take_longest_oversleep() -> Duration {
    LONGEST_OVERSLEEP.take()
}
