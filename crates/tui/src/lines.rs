//! Output for when there is no terminal: a block of lines like iostat's, or a line of JSON.

use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rose_status::snapshot::DiskStatus;
use rose_status::{Detail, Snapshot};
use serde::Serialize;

use crate::constants::TICK;
use crate::poller::{FeedReply, PollSettings, Poller};
use crate::rates::{self, DiskRates, Rates};
use crate::{Feed, Options, text};

/// A pipe that has any room takes this much without blocking.
const PIPE_CHUNK: usize = 4096;
const HEADINGS: &str =
    "role   state      busy%   rMB/s   wMB/s   IOPS queue   p50ms   p99ms   maxms errors";

/// Prints the array once an interval until `stop` is set or the reader goes away.
///
/// As with iostat, the first rates are means since the array was opened. While the array cannot be
/// reached nothing is printed, and standard error says why.
pub fn print_lines(
    feed: impl Feed + 'static,
    options: &Options,
    json: bool,
    stop: Arc<AtomicBool>,
) -> io::Result<()> {
    print_to(&mut io::stdout(), feed, options, json, &stop)
}

pub(crate) fn print_to(
    output: &mut (impl Write + AsFd),
    feed: impl Feed + 'static,
    options: &Options,
    json: bool,
    stop: &AtomicBool,
) -> io::Result<()> {
    let (sender, replies) = mpsc::sync_channel(0);
    let _poller = Poller::start(
        feed,
        PollSettings::new(Detail::default(), options.interval),
        sender,
    )?;
    // Bound anew so that it drops first, which frees a poller that is waiting to report.
    let replies = replies;
    let mut earlier = Snapshot::default();
    let mut last_failure = None;
    while !stop.load(Ordering::Relaxed) {
        match replies.recv_timeout(TICK) {
            Ok(FeedReply::Snapshot(Ok(now))) => {
                if rates::restarted(&earlier, &now) {
                    earlier = Snapshot::default();
                }
                let rates = Rates::between(&earlier, &now);
                let lines = if json {
                    json_line(&now, &rates)?
                } else {
                    block(&now, &rates)
                };
                match write_unless_stopped(output, lines.as_bytes(), stop) {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                    outcome => outcome?,
                }
                earlier = *now;
                last_failure = None;
            }
            Ok(FeedReply::Snapshot(Err(failure))) if last_failure.as_ref() != Some(&failure) => {
                let _ = writeln!(io::stderr(), "{}; trying again", text::clean(&failure));
                last_failure = Some(failure);
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(io::Error::other("the feed panicked"));
            }
            _ if has_no_reader(output)? => break,
            _ => {}
        }
    }
    Ok(())
}

fn has_no_reader(output: &impl AsFd) -> io::Result<bool> {
    // A hang-up is reported even when no event is asked for.
    is_ready(output, PollFlags::empty(), PollTimeout::ZERO)
}

fn is_ready(output: &impl AsFd, events: PollFlags, timeout: PollTimeout) -> io::Result<bool> {
    match poll(&mut [PollFd::new(output.as_fd(), events)], timeout) {
        Err(Errno::EINTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

/// A reader that has stopped reading, such as a pager, must not keep a signal from ending us.
fn write_unless_stopped(
    output: &mut (impl Write + AsFd),
    bytes: &[u8],
    stop: &AtomicBool,
) -> io::Result<()> {
    let tick = PollTimeout::try_from(TICK).map_err(io::Error::other)?;
    for chunk in bytes.chunks(PIPE_CHUNK) {
        while !is_ready(output, PollFlags::POLLOUT, tick)? {
            if stop.load(Ordering::Relaxed) {
                return Ok(());
            }
        }
        output.write_all(chunk)?;
        output.flush()?;
    }
    Ok(())
}

fn json_line(snapshot: &Snapshot, interval: &Rates) -> io::Result<String> {
    #[derive(Serialize)]
    struct Line<'a> {
        #[serde(flatten)]
        snapshot: &'a Snapshot,
        interval: &'a Rates,
    }
    Ok(serde_json::to_string(&Line { snapshot, interval })? + "\n")
}

pub(crate) fn block(now: &Snapshot, rates: &Rates) -> String {
    let admission = &now.admission;
    let modelled = now.disks.iter().any(|disk| disk.model.is_some());
    let mut block = format!(
        "up {}  {}  viewers {}  headroom {}  refused {}  stalls {}  served {:.1} MB/s{}\n",
        text::clock(now.uptime_s),
        now.state,
        admission.viewers,
        admission.headroom,
        admission.refused_total,
        admission.stalls_total,
        rates.served_bytes_per_s / 1e6,
        if modelled { "  (modelled)" } else { "" },
    );
    // The name comes last, so that spaces in it shift no column.
    block += &format!("{HEADINGS} disk\n");
    for (disk, rates) in now.disks.iter().zip(&rates.disks) {
        block += &disk_line(disk, rates);
    }
    block + "\n"
}

fn disk_line(disk: &DiskStatus, rates: &DiskRates) -> String {
    let milliseconds = |time: Option<u64>| {
        time.map_or(text::ABSENT.into(), |time| {
            format!("{:.2}", time as f64 / 1e3)
        })
    };
    format!(
        "{:6} {:10} {:5.0} {:7.1} {:7.1} {:6.0} {:5} {:>7} {:>7} {:>7} {:6} {}\n",
        disk.role,
        disk.state,
        rates.busy * 100.0,
        rates.read_bytes_per_s / 1e6,
        rates.written_bytes_per_s / 1e6,
        rates.iops,
        disk.queued.saturating_add(disk.in_flight),
        milliseconds(rates.service.p50_us),
        milliseconds(rates.service.p99_us),
        milliseconds(rates.service.max_us),
        rates::errors(disk),
        text::disk_name(disk),
    )
}
