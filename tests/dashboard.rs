//! `demo` and `top`.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

/// The smallest file that has a rate: a WAV of four seconds.
fn write_tone(dir: &TestDir, name: &str) -> Vec<u8> {
    let tone = wav(48_000, 4 * 48_000);
    fs::write(dir.path(name), &tone).unwrap();
    tone
}

#[test]
fn the_demo_plays_its_own_clips_and_cleans_up() {
    let dir = TestDir::empty();
    let demo = dir.run("demo --seconds 3 --viewers 5 --json").ok();
    let summary = demo.says("http://127.0.0.1:").json();
    assert_eq!(summary["modelled"], true);
    assert_eq!(summary["array"]["disks"].as_array().unwrap().len(), 5);
    let viewers = &summary["viewers"];
    assert_eq!(viewers["offered"], 5);
    assert_eq!(viewers["broken"], 0);
    assert!(viewers["bytes"].as_u64().unwrap() > 0);
    assert_eq!(dir.listing("."), [""; 0]);
}

#[test]
fn the_demo_serves_the_users_file_and_cleans_up_after_any_signal() {
    let dir = TestDir::empty();
    let tone = write_tone(&dir, "my tone.wav");
    for signal in [
        Signal::SIGKILL,
        Signal::SIGINT,
        Signal::SIGTERM,
        Signal::SIGHUP,
    ] {
        let mut demo = Running::start(dir.command("demo --seconds 600").arg("my tone.wav"));
        demo.await_text("in a player");
        let messages = demo.stderr();
        let mut words = messages.split_whitespace();
        let url = words.find_map(|word| word.strip_prefix("http://")).unwrap();
        let (address, path) = url.split_at(url.find('/').unwrap());
        let mut player = Client::connect(address.parse().unwrap());
        assert_same(&player.fetch("GET", path, &[]).body, &tone);
        demo.signal(signal);
        let ended = demo.finish();
        // What a killed demo leaves, the next one removes.
        if signal != Signal::SIGKILL {
            assert!(ended.ok().text().contains("modelled"));
            assert_eq!(dir.listing("."), ["my tone.wav"]);
        }
    }
}

#[test]
fn the_demo_says_when_it_has_nothing_to_play() {
    let dir = TestDir::empty();
    dir.new_file("notes/todo", 100);
    dir.run("demo absent").fails("absent");
    dir.run("demo notes").fails("no video or audio");
    dir.run("demo notes/todo").fails("no title has a rate");
    assert_eq!(dir.listing("."), ["notes"]);
}

fn latest_reading(top: &Running) -> Value {
    let lines = top.stdout();
    let mut readings = lines.lines().rev().flat_map(serde_json::from_str);
    readings.next().unwrap_or_default()
}

#[test]
fn top_follows_a_server_through_a_restart() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    let top = dir.start("top a --json --interval 100ms");
    eventually("top reports", || latest_reading(&top)["titles"] == 0);
    server.stop();
    dir.add_title("x", 10, "");
    let _server = dir.serve("--rehearsal");
    eventually("top is back", || latest_reading(&top)["rehearsal"] == true);
    assert_eq!(latest_reading(&top)["titles"], 1);
    top.signal(Signal::SIGINT);
    top.finish().ok();
}

#[test]
fn top_opens_an_idle_array_and_lets_other_commands_in() {
    let dir = TestDir::with_small_array();
    let top = dir.start("top a --json --interval 100ms");
    eventually("top reports", || latest_reading(&top)["titles"] == 0);
    dir.add_title("x", 10, "");
    eventually("top sees it", || latest_reading(&top)["titles"] == 1);
    dir.run("serve a --listen 127.0.0.1:0").fails("rose top");
    assert!(!dir.run("top a --seconds 1.5").ok().stdout.is_empty());
}

/// A tmux server of the test's own, closed when it is dropped.
struct Tmux<'a>(&'a TestDir);

impl<'a> Tmux<'a> {
    fn running(dir: &'a TestDir, line: &str) -> Self {
        let tmux = Self(dir);
        let script = format!("$ROSE {line}; echo \"exit $?\"; read end");
        tmux.run(&format!("new-session -d -x 120 -y 40 '{script}'"));
        tmux
    }

    fn run(&self, words: &str) -> String {
        let line = format!("SHELL=/bin/sh tmux -f /dev/null -S tmux.sock {words}");
        self.0.shell(&line).text()
    }

    fn await_text(&self, text: &str) {
        let shown = || self.run("capture-pane -p").contains(text);
        eventually(&format!("the screen shows {text:?}"), shown);
    }
}

impl Drop for Tmux<'_> {
    fn drop(&mut self) {
        self.run("kill-server");
    }
}

#[test]
fn keys_in_top_start_viewers_on_an_idle_array() {
    if !has_programs(&["tmux"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.add_title("x", 8 * MIB, "--rate 1Mbit");
    let tmux = Tmux::running(&dir, "top a");
    tmux.await_text("Overview");
    let viewers = || dir.status()["admission"]["viewers"].clone();
    tmux.run("send-keys a");
    eventually("ten viewers play", || viewers() == 10);
    tmux.run("send-keys d");
    eventually("they have left", || viewers() == 0);
    tmux.run("send-keys q");
    tmux.await_text("exit 0");
}

#[test]
fn the_demo_rehearses_a_fault_and_cleans_up_when_its_terminal_closes() {
    if !has_programs(&["tmux"]) {
        return;
    }
    let dir = TestDir::empty();
    write_tone(&dir, "tone.wav");
    let tmux = Tmux::running(&dir, "demo tone.wav --viewers 3");
    tmux.await_text("Overview");
    tmux.await_text("modelled");
    tmux.run("send-keys x");
    tmux.await_text("now fails every request");
    drop(tmux);
    let is_gone = || !dir.listing(".").concat().contains("rose-demo");
    eventually("the array is gone", is_gone);
}
