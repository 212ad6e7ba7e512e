//! What a real array cannot be made to do, in a real terminal. Each test starts itself again there.

use std::process::Command as Process;
use std::sync::Arc;
use std::{env, thread};

use anyhow::Result;
use nix::sys::signal::Signal;
use rose_status::{Detail, Snapshot};
use rose_tui::{Command, Feed, Options};
use test_harness::Terminal;

const INSIDE: &str = "ROSE_TEST_INSIDE_TERMINAL";

/// Hangs when viewers are added and panics when they are removed.
struct BrokenFeed;

impl Feed for BrokenFeed {
    fn snapshot(&mut self, _: &Detail) -> Result<Snapshot, String> {
        Ok(Snapshot::default())
    }

    fn command(&mut self, command: Command) -> Result<String, String> {
        assert!(matches!(command, Command::AddViewers(_)), "the feed broke");
        loop {
            thread::park();
        }
    }
}

/// Runs `check` on a terminal in which this same test shows the dashboard.
fn in_terminal(check: fn(&mut Terminal) -> Result<()>) -> Result<()> {
    if env::var_os(INSIDE).is_some() {
        signal_hook::flag::register(Signal::SIGHUP as i32, Arc::default())?;
        let mut options = Options::default();
        options.viewer_keys = true;
        return Ok(rose_tui::run(BrokenFeed, &options, Arc::default())?);
    }
    let mut test = Process::new(env::current_exe()?);
    test.args(["--exact", "--nocapture"])
        .args(thread::current().name());
    test.env(INSIDE, "1").env("RUST_BACKTRACE", "0");
    let mut terminal = Terminal::start(test, 100, 40)?;
    terminal.shows("Nobody is watching")?;
    assert!(!terminal.is_restored()?);
    check(&mut terminal)
}

#[test]
fn a_panic_is_readable_on_a_restored_terminal() -> Result<()> {
    in_terminal(|terminal| {
        terminal.press("d")?;
        assert!(!terminal.exit()?.success());
        assert!(terminal.is_restored()?);
        terminal.shows("the feed broke")
    })
}

#[test]
fn keys_and_quitting_work_while_the_feed_hangs() -> Result<()> {
    in_terminal(|terminal| {
        terminal.press("a")?;
        terminal.shows("does not answer")?;
        terminal.press("?")?;
        terminal.shows("any key closes this")?;
        terminal.press("\x03")?;
        assert!(terminal.exit()?.success());
        assert!(terminal.is_restored()?);
        Ok(())
    })
}

#[test]
fn pasted_text_is_not_taken_for_keys() -> Result<()> {
    in_terminal(|terminal| {
        terminal.press(&format!("\x1b[200~{}\x1b[201~5", "dq".repeat(1500)))?;
        terminal.shows("No load, rebuild")
    })
}

#[test]
fn it_ends_with_its_terminal_though_no_signal_stops_it() -> Result<()> {
    in_terminal(|terminal| {
        terminal.close();
        assert!(terminal.exit()?.code().is_some());
        Ok(())
    })
}

#[test]
fn sigtstp_gives_the_terminal_back_and_sigcont_takes_it_again() -> Result<()> {
    in_terminal(|terminal| {
        terminal.signal(Signal::SIGTSTP)?;
        terminal.until("a restored terminal", |terminal| {
            Ok(terminal.is_stopped()? && terminal.is_restored()?)
        })?;
        terminal.signal(Signal::SIGCONT)?;
        terminal.shows("Nobody is watching")?;
        terminal.press("\x1a")?;
        terminal.shows("no shell to return to")
    })
}
