//! What befalls the drives or the server in the middle of a run.

use anyhow::Result;
use model_drives::{Behaviour, Change};
use nix::sys::signal::{Signal, kill};
use test_harness::{Process, wait};

use crate::constants::viewers::{HANG_TIME, PAUSE_TIME, SLOWDOWN, SLOWDOWN_TIME};
use crate::drives::Drives;
use crate::usage;

const TROUBLED_DRIVE: usize = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Trouble {
    Hang,
    Slowdown,
    ServerPause,
    Death,
}

impl Trouble {
    pub fn name(self) -> String {
        match self {
            Self::Hang => format!("a drive hangs for {} s", HANG_TIME.as_secs_f64()),
            Self::Slowdown => format!(
                "a drive is {SLOWDOWN} times slower for {} s",
                SLOWDOWN_TIME.as_secs_f64()
            ),
            Self::ServerPause => format!("the server stops for {} s", PAUSE_TIME.as_secs_f64()),
            Self::Death => "a drive dies".to_owned(),
        }
    }

    pub fn cause(self, server: &Process, drives: &mut Drives) -> Result<()> {
        match self {
            Self::Hang => drives.change(TROUBLED_DRIVE, Change::Pause(HANG_TIME)),
            Self::Slowdown => {
                drives.change(TROUBLED_DRIVE, Change::Slowdown(SLOWDOWN))?;
                wait::sleep(SLOWDOWN_TIME)?;
                drives.change(TROUBLED_DRIVE, Change::Slowdown(1.0))
            }
            Self::ServerPause => {
                signal_all(server, Signal::SIGSTOP)?;
                let slept = wait::sleep(PAUSE_TIME);
                signal_all(server, Signal::SIGCONT)?;
                slept
            }
            Self::Death => drives.change(TROUBLED_DRIVE, Change::Behave(Behaviour::Dead)),
        }
    }
}

/// nginx does its work in child processes.
fn signal_all(server: &Process, signal: Signal) -> Result<()> {
    for id in usage::with_children(server) {
        kill(id, signal)?;
    }
    Ok(())
}
