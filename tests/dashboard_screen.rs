//! The dashboard, in a pseudo-terminal.

use anyhow::Result;
use nix::sys::signal::Signal;
use test_harness::Terminal;

use crate::support::*;

const IDLE: &str = "Nobody is watching";
const DOWN: &str = "\x1b[B";
const WHEEL_DOWN: &str = "\x1b[<65;10;10M";

fn open(dir: &TestDir, line: &str, first_text: &str) -> Result<Terminal> {
    let mut terminal = Terminal::start(dir.command(line), 80, 24)?;
    terminal.shows(first_text)?;
    assert!(!terminal.is_restored()?);
    Ok(terminal)
}

fn assert_ends_well(mut terminal: Terminal) -> Result<()> {
    assert!(
        terminal.exit()?.success(),
        "{}",
        terminal.screen().contents()
    );
    assert!(terminal.is_restored()?);
    Ok(())
}

#[test]
fn the_demos_keys_reach_every_view_and_the_engine() -> Result<()> {
    let dir = TestDir::empty();
    let mut terminal = open(&dir, "demo --viewers 5", "5 viewers")?;
    terminal.shows("modelled")?;
    let steps = [
        ("a", "15 viewers"),
        ("3", "Rows by disk"),
        ("\t", "playing"),
        ("2", "member 0"),
        (DOWN, "member 1"),
        (WHEEL_DOWN, "member 2"),
        ("x5", "fault"),
        ("1D", IDLE),
    ];
    for (keys, text) in steps {
        terminal.press(keys)?;
        terminal.shows(text)?;
    }
    terminal.press("q")?;
    assert_ends_well(terminal)?;
    assert_eq!(dir.listing("."), [""; 0]);
    Ok(())
}

#[test]
fn every_way_out_restores_the_terminal() -> Result<()> {
    let dir = TestDir::with_small_array();
    for line in [
        "top a",
        "serve a --tui --listen 127.0.0.1:0 --memory 128MiB",
    ] {
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
            let terminal = open(&dir, line, IDLE)?;
            terminal.signal(signal)?;
            assert_ends_well(terminal)?;
        }
        let mut terminal = open(&dir, line, IDLE)?;
        terminal.press("\x03")?;
        assert_ends_well(terminal)?;
    }
    Ok(())
}

#[test]
fn it_ends_with_its_terminal_even_when_hangups_are_ignored() -> Result<()> {
    let dir = TestDir::with_small_array();
    for prelude in ["", "trap '' HUP;"] {
        let mut shell = dir.program("sh");
        shell.args(["-c", &format!("{prelude} exec \"$0\" top a"), ROSE]);
        let mut terminal = Terminal::start(shell, 80, 24)?;
        terminal.shows(IDLE)?;
        terminal.close();
        assert!(terminal.exit()?.success());
    }
    Ok(())
}

#[test]
fn ctrl_z_returns_to_the_shell_and_the_array_works_on_in_the_background() -> Result<()> {
    let dir = TestDir::with_small_array();
    let mut shell = dir.program("bash");
    shell
        .args(["--norc", "--noediting", "-i"])
        .env("ROSE", ROSE)
        .env("HISTFILE", "");
    let mut terminal = Terminal::start(shell, 80, 24)?;
    terminal.press("\"$ROSE\" top a\n")?;
    terminal.shows(IDLE)?;
    terminal.press("\x1a")?;
    terminal.shows("Stopped")?;
    assert!(terminal.is_restored()?);

    terminal.press("bg\n")?;
    dir.add_title("x", 10, "");
    terminal.press("echo still $((40 + 2))\n")?;
    terminal.shows("still 42")?;
    assert!(terminal.is_restored()?);

    terminal.press("fg; exit\n")?;
    terminal.shows("1 title")?;
    terminal.press("q")?;
    assert_ends_well(terminal)
}

#[test]
fn it_follows_resizing_and_a_restart_of_the_server() -> Result<()> {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    let mut terminal = open(&dir, "top a --interval 100ms", IDLE)?;
    for (columns, rows) in [(2, 2), (10, 11), (160, 48)] {
        terminal.resize(columns, rows)?;
    }
    terminal.shows("MB/s served")?;
    server.stop();
    terminal.shows("OLD")?;
    let _server = dir.serve("");
    terminal.shows(IDLE)?;
    terminal.press("q")?;
    assert_ends_well(terminal)
}
