//! `demo` and `top`.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

/// The smallest file that has a rate: a WAV of four seconds.
fn write_tone(site: &Site, name: &str) -> Vec<u8> {
    let samples = 4 * 48_000u32;
    let fields = [16, 1 | 1 << 16, 48_000, 48_000, 1 | 8 << 16].map(u32::to_le_bytes);
    let mut wav = [b"RIFF", &(samples + 36).to_le_bytes(), b"WAVE", b"fmt "]
        .map(|it| *it)
        .concat();
    wav.extend(
        [
            fields.concat(),
            b"data".into(),
            samples.to_le_bytes().into(),
        ]
        .concat(),
    );
    wav.extend(noise(1, samples as usize));
    fs::write(site.path(name), &wav).unwrap();
    wav
}

#[test]
fn the_demo_plays_its_own_clips_and_cleans_up() {
    let site = Site::empty();
    let demo = site.run("demo --seconds 3 --viewers 5 --json").ok();
    let summary = demo.says("http://127.0.0.1:").json();
    assert_eq!(summary["modelled"], true);
    assert_eq!(summary["array"]["disks"].as_array().unwrap().len(), 5);
    let viewers = &summary["viewers"];
    assert_eq!(viewers["offered"], 5);
    assert_eq!(viewers["broken"], 0);
    assert!(viewers["bytes"].as_u64().unwrap() > 0);
    assert_eq!(site.listing("."), [""; 0]);
}

#[test]
fn the_demo_serves_the_users_file_and_cleans_up_after_any_signal() {
    let site = Site::empty();
    let tone = write_tone(&site, "my tone.wav");
    for signal in [
        Signal::SIGKILL,
        Signal::SIGINT,
        Signal::SIGTERM,
        Signal::SIGHUP,
    ] {
        let mut demo = Running::start(site.command("demo --seconds 600").arg("my tone.wav"));
        demo.await_text("in a player");
        let messages = demo.stderr();
        let url = messages
            .split_whitespace()
            .find_map(|it| it.strip_prefix("http://"));
        let (address, path) = url.unwrap().split_at(url.unwrap().find('/').unwrap());
        assert_same(
            &Client::to(address.parse().unwrap())
                .fetch("GET", path, &[])
                .body,
            &tone,
        );
        demo.signal(signal);
        let ended = demo.finish();
        // What a killed demo leaves, the next one removes.
        if signal != Signal::SIGKILL {
            assert!(ended.ok().text().contains("modelled"));
            assert_eq!(site.listing("."), ["my tone.wav"]);
        }
    }
}

#[test]
fn the_demo_says_when_it_has_nothing_to_play() {
    let site = Site::empty();
    site.file("notes/todo", 100);
    site.run("demo absent").fails("absent");
    site.run("demo notes").fails("no video or audio");
    site.run("demo notes/todo").fails("no title has a rate");
    assert_eq!(site.listing("."), ["notes"]);
}

fn latest_reading(top: &Running) -> Value {
    let lines = top.stdout();
    let mut readings = lines.lines().rev().flat_map(serde_json::from_str);
    readings.next().unwrap_or_default()
}

#[test]
fn top_follows_a_server_through_a_restart() {
    let site = Site::new();
    let server = site.serve("");
    let top = site.start("top a --json --interval 100ms");
    eventually("top reports", || latest_reading(&top)["titles"] == 0);
    server.stop();
    site.title("x", 10, "");
    let _server = site.serve("--rehearsal");
    eventually("top is back", || latest_reading(&top)["rehearsal"] == true);
    assert_eq!(latest_reading(&top)["titles"], 1);
    top.signal(Signal::SIGINT);
    top.finish().ok();
}

#[test]
fn top_opens_an_idle_array_and_lets_other_commands_in() {
    let site = Site::new();
    let top = site.start("top a --json --interval 100ms");
    eventually("top reports", || latest_reading(&top)["titles"] == 0);
    site.title("x", 10, "");
    eventually("top sees it", || latest_reading(&top)["titles"] == 1);
    site.run("serve a --listen 127.0.0.1:0").fails("rose top");
    assert!(!site.run("top a --seconds 1.5").ok().stdout.is_empty());
}

/// A terminal of the site's own, closed when it is dropped.
struct Terminal<'a>(&'a Site);

impl<'a> Terminal<'a> {
    fn running(site: &'a Site, line: &str) -> Self {
        let terminal = Self(site);
        let script = format!("$ROSE {line}; echo \"exit $?\"; read end");
        terminal.tmux(&format!("new-session -d -x 120 -y 40 '{script}'"));
        terminal
    }

    fn tmux(&self, words: &str) -> String {
        let line = format!("SHELL=/bin/sh tmux -f /dev/null -S tmux.sock {words}");
        self.0.shell(&line).text()
    }

    fn await_text(&self, text: &str) {
        let shown = || self.tmux("capture-pane -p").contains(text);
        eventually(&format!("the screen shows {text:?}"), shown);
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux("kill-server");
    }
}

#[test]
fn keys_in_top_start_viewers_on_an_idle_array() {
    if !has_programs(&["tmux"]) {
        return;
    }
    let site = Site::new();
    site.title("x", 8 * MIB, "--rate 1Mbit");
    let terminal = Terminal::running(&site, "top a");
    terminal.await_text("Overview");
    let viewers = || site.status()["admission"]["viewers"].clone();
    terminal.tmux("send-keys a");
    eventually("ten viewers play", || viewers() == 10);
    terminal.tmux("send-keys d");
    eventually("they have left", || viewers() == 0);
    terminal.tmux("send-keys q");
    terminal.await_text("exit 0");
}

#[test]
fn the_demo_rehearses_a_fault_and_cleans_up_when_its_terminal_closes() {
    if !has_programs(&["tmux"]) {
        return;
    }
    let site = Site::empty();
    write_tone(&site, "tone.wav");
    let terminal = Terminal::running(&site, "demo tone.wav --viewers 3");
    terminal.await_text("Overview");
    terminal.await_text("modelled");
    terminal.tmux("send-keys x");
    terminal.await_text("now fails every request");
    drop(terminal);
    let is_gone = || !site.listing(".").concat().contains("rose-demo");
    eventually("the array is gone", is_gone);
}
