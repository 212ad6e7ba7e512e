//! Output for when there is no terminal.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};

use crate::poller::{Poller, Report, TICK, Watch};
use crate::{Feed, Options};

/// Prints a line each interval until `stop` is set or the reader goes away.
pub fn print_lines(
    feed: impl Feed + 'static,
    options: &Options,
    json: bool,
    stop: Arc<AtomicBool>,
) -> io::Result<()> {
    let (sender, reports) = mpsc::sync_channel(1);
    let watch = Watch::new(Default::default(), options.interval);
    let _poller = Poller::start(feed, watch, sender)?;
    while !stop.load(Ordering::Relaxed) {
        if let Ok(Report::Snapshot(Ok(now))) = reports.recv_timeout(TICK) {
            let line = match json {
                true => serde_json::to_string(&now)?,
                false => format!("{} {} viewers", now.state, now.admission.viewers),
            };
            if writeln!(io::stdout(), "{line}").is_err() {
                break;
            }
        }
    }
    Ok(())
}
