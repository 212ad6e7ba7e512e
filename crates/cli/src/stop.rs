//! Signals, turned into a flag that long commands look at.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::constants::{REPEATED_SIGNAL_TIME, STOP_POLL_INTERVAL};

/// Set by SIGINT, SIGTERM and SIGHUP.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// From now on a signal only sets the flag.
    pub fn catching() -> io::Result<Self> {
        let stop = Self::default();
        for signal in stopping_signals() {
            signal_hook::flag::register(signal, stop.flag())?;
        }
        Ok(stop)
    }

    /// As [`Self::catching`], but a later signal ends the process, for when a disk hangs.
    pub fn catching_once() -> io::Result<Self> {
        let stop = Self::catching()?;
        let mut signals = Signals::new(stopping_signals())?;
        thread::Builder::new().spawn(move || {
            let mut first = None;
            for signal in &mut signals {
                if first.get_or_insert_with(Instant::now).elapsed() > REPEATED_SIGNAL_TIME {
                    let _ = signal_hook::low_level::emulate_default_handler(signal);
                }
            }
        })?;
        Ok(stop)
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }

    pub fn flag(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }

    /// Sets the flag after `time`.
    pub fn set_after(&self, time: Duration) {
        let flag = self.flag();
        thread::spawn(move || {
            thread::sleep(time);
            flag.store(true, Ordering::SeqCst);
        });
    }

    pub fn wait(&self) {
        while !self.is_set() {
            thread::sleep(STOP_POLL_INTERVAL);
        }
    }
}

/// Leaves out SIGHUP under `nohup`.
fn stopping_signals() -> Vec<i32> {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    let mut signals = vec![SIGINT, SIGTERM];
    if ignored.unwrap_or(0) & 1 << (SIGHUP - 1) == 0 {
        signals.push(SIGHUP);
    }
    signals
}
