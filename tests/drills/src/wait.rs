//! Waiting that a signal cuts short, so that an interrupted drill still clears up.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

const GLANCE: Duration = Duration::from_millis(50);
/// Far above what any step takes; reaching it means that the step never ends.
const PATIENCE: Duration = Duration::from_secs(600);

static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

thread_local! {
    static LONGEST_PAUSE: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The longest that the machine has kept a wait from waking since the last call.
pub fn take_longest_pause() -> Duration {
    LONGEST_PAUSE.take()
}

pub fn catch_signals() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, SIGNALLED.clone())?;
    }
    Ok(())
}

pub fn check_signals() -> Result<()> {
    ensure!(!SIGNALLED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

pub fn until(what: &str, condition: impl FnMut() -> Result<bool>) -> Result<()> {
    within(PATIENCE, what, condition)
}

pub fn within(
    patience: Duration,
    what: &str,
    mut condition: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let began = Instant::now();
    while !condition()? {
        check_signals()?;
        ensure!(
            began.elapsed() < patience,
            "gave up after {} s of waiting until {what}",
            patience.as_secs()
        );
        let fell_asleep = Instant::now();
        std::thread::sleep(GLANCE);
        LONGEST_PAUSE.set(LONGEST_PAUSE.get().max(fell_asleep.elapsed() - GLANCE));
    }
    Ok(())
}

pub fn seconds(seconds: f64) -> Result<()> {
    let end = Instant::now() + Duration::from_secs_f64(seconds);
    until("time passes", || Ok(Instant::now() >= end))
}
