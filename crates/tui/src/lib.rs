//! The dashboard: draws [`Snapshot`]s of an array and turns keys into [`Command`]s.
//!
//! It knows no disks or sockets. Whoever starts it supplies a [`Feed`].

mod app;
mod capabilities;
mod constants;
mod cursor;
mod history;
mod input;
mod keys;
mod lines;
mod page;
mod poller;
mod rates;
mod run;
mod scale;
mod screen;
#[cfg(test)]
mod tests;
mod text;
mod theme;
mod verdict;
mod view;
mod viewer_order;

use std::time::Duration;

use rose_status::{Detail, Fault, Snapshot};

pub use lines::print_lines;
pub use page::{has_unicode, show_page};
pub use run::run;

/// Where snapshots come from and commands go. It is called on a thread of its own, so it may
/// block, but the picture stands still meanwhile: long work should be started, not awaited.
pub trait Feed: Send {
    /// The array now. An error means that it cannot be reached at the moment; it is asked again.
    fn snapshot(&mut self, detail: &Detail) -> Result<Snapshot, String>;

    /// Carries out a command. Either answer is one line for the user.
    fn command(&mut self, command: Command) -> Result<String, String>;
}

/// What a key asks of the array.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Command {
    /// Start this many simulated viewers.
    AddViewers(u32),
    /// End this many simulated viewers.
    RemoveViewers(u32),
    /// Rehearse a fault.
    Inject {
        /// An index into [`Snapshot::disks`].
        disk: usize,
        /// What is to go wrong with it.
        fault: Fault,
    },
    /// Rewrite the members through the spare.
    Reload,
}

/// What the dashboard is called and which commands it offers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The array's name on screen.
    pub title: String,
    /// Where the array is served.
    pub url: Option<String>,
    /// The time between snapshots, at least 100 ms. The default is a second.
    pub interval: Duration,
    /// Offer [`Command::AddViewers`] and [`Command::RemoveViewers`].
    pub viewer_keys: bool,
    /// Offer [`Command::Inject`].
    pub fault_keys: bool,
    /// Offer [`Command::Reload`].
    pub reload_key: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            title: String::new(),
            url: None,
            interval: constants::DEFAULT_INTERVAL,
            viewer_keys: false,
            fault_keys: false,
            reload_key: false,
        }
    }
}
