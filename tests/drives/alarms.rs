//! `--on-event`, and the examples for it.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::thread::{self, JoinHandle};

use super::*;

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy");

fn serve_with_program(dir: &TestDir, script: &str) -> Server {
    serve_with_options(dir, script, "")
}

fn serve_with_options(dir: &TestDir, script: &str, options: &str) -> Server {
    fs::write(dir.path("script"), format!("#!/bin/sh\n{script}\n")).unwrap();
    dir.shell("install script alarm").ok();
    dir.serve(&format!("--on-event ./alarm {options}"))
}

fn await_event(dir: &TestDir, saying: &str) -> Value {
    let find = || {
        let text = fs::read_to_string(dir.path("events")).ok()?;
        serde_json::from_str(text.lines().find(|line| line.contains(saying))?).ok()
    };
    eventually(saying, || find().is_some());
    find().unwrap()
}

#[test]
fn the_program_hears_of_a_fault_and_of_its_end() {
    let Some((mut rack, dir)) = with_drives(3) else {
        return;
    };
    dir.run("create a --device dev/sda dev/sdb dev/sdc").ok();
    let server = serve_with_program(&dir, "cat >>events");
    rack.unplug(1).unwrap();
    let fault = await_event(&dir, "(serial ZL2A0001) is missing");
    assert_eq!(fault["event"], "fault");
    assert_eq!(fault["state"], "degraded");
    assert_eq!(fault["disk"]["serial"], "ZL2A0001");
    rack.plug(1, "sdd").unwrap();
    let recovery = await_event(&dir, "is back");
    assert_eq!(recovery["event"], "recovery");
    assert_eq!(recovery["disk"]["path"], rack.node("sdd").to_str().unwrap());
    server.stop();
}

#[test]
fn a_start_without_a_disk_is_a_fault_whose_text_stays_text() {
    let dir = TestDir::empty();
    let name = "$(touch hit);'x";
    dir.shell("truncate -s 16M one two").ok();
    fs::rename(dir.path("two"), dir.path(name)).unwrap();
    dir.run_with("create a --device one", &[name]).ok();
    fs::remove_file(dir.path(name)).unwrap();
    let script = "printf %s \"$ROSE_MESSAGE\" >message; cat >>events; echo sorry >&2; exit 3";
    let mut server = serve_with_program(&dir, script);
    assert_eq!(await_event(&dir, "the array is degraded")["event"], "fault");
    server.process.await_text("program failed (exit status: 3)");
    assert!(
        fs::read_to_string(dir.path("message"))
            .unwrap()
            .contains("$(touch hit)")
    );
    assert!(!dir.path("hit").exists());
}

#[test]
fn an_outage_of_the_archive_is_told_and_a_fault_that_repeats_is_told_once() {
    let dir = TestDir::with_array("--images 1 --parity 0 --size 16MiB");
    let content = dir.add_title("x", MIB, "");
    let image = dir.path("a/disk0.img");
    let mut bytes = fs::read(&image).unwrap();
    let start = bytes
        .chunks(4096)
        .position(|it| it.starts_with(&content[..32]));
    bytes[start.unwrap() * 4096] ^= 1;
    fs::write(&image, bytes).unwrap();
    dir.new_file("library/y", 10);
    let server = serve_with_options(&dir, "cat >>events", "--archive library");
    eventually("the fault has been logged twice", || {
        dir.run("get a x").fails("");
        server.process.stderr().matches("their checksum").count() >= 2
    });

    fs::rename(dir.path("library"), dir.path("away")).unwrap();
    assert_eq!(server.get("/titles/y", &[]).status, 503);
    assert_eq!(
        await_event(&dir, "archive cannot be read")["event"],
        "fault"
    );
    let events = fs::read_to_string(dir.path("events")).unwrap();
    assert_eq!(events.matches("their checksum").count(), 1, "{events}");
    fs::rename(dir.path("away"), dir.path("library")).unwrap();
    assert_eq!(
        await_event(&dir, "archive answers again")["event"],
        "recovery"
    );
}

#[test]
fn a_program_that_hangs_harms_nothing() {
    let dir = TestDir::with_array("--images 3 --spares 1 --size 16MiB");
    let content = dir.add_title("x", 3 * MIB, "--rate 1Mbit");
    fs::remove_file(dir.path("a/disk0.img")).unwrap();
    let server = serve_with_program(&dir, "cat >>events; sleep 600");
    await_event(&dir, "degraded");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    await_state(&dir, "healthy");
    server.stop().says("took too long, and was killed");
}

/// A server on loopback that takes one HTTP request. The thread gives all of it.
pub fn mock_ntfy() -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/films", listener.local_addr().unwrap());
    let server = thread::spawn(move || {
        let mut client = BufReader::new(listener.accept().unwrap().0);
        let mut request = String::new();
        while !request.ends_with("\r\n\r\n") && client.read_line(&mut request).unwrap() > 0 {}
        let length = request
            .lines()
            .find_map(|it| it.strip_prefix("Content-Length: "));
        let length: u64 = length.unwrap().parse().unwrap();
        client
            .by_ref()
            .take(length)
            .read_to_string(&mut request)
            .unwrap();
        let answer = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
        client.get_mut().write_all(answer).unwrap();
        request
    });
    (url, server)
}

/// A server on loopback that takes one mail. The thread gives all that the client said.
fn mock_smtp() -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("smtp://{}", listener.local_addr().unwrap());
    let server = thread::spawn(move || {
        let mut client = listener.accept().unwrap().0;
        let mut heard = String::new();
        let mut is_in_mail = false;
        write!(client, "220 mock\r\n").unwrap();
        for line in BufReader::new(client.try_clone().unwrap()).lines() {
            let line = line.unwrap();
            heard += &format!("{line}\n");
            let answer = match line.as_str() {
                "." => "250 taken",
                _ if is_in_mail => continue,
                "DATA" => "354 go on",
                "QUIT" => "221 bye",
                _ => "250 ok",
            };
            is_in_mail = line == "DATA";
            write!(client, "{answer}\r\n").unwrap();
        }
        heard
    });
    (url, server)
}

#[test]
fn the_examples_send_the_message() {
    if !has_programs(&["curl"]) {
        return;
    }
    let dir = TestDir::empty();
    let message = "@disk (serial Z1) has failed: $(true) `x`";
    for (example, variable, (url, server)) in [
        ("on-event-ntfy", "ROSE_NTFY_URL", mock_ntfy()),
        ("on-event-mail", "ROSE_SMTP_URL", mock_smtp()),
    ] {
        let mut script = dir.program(&format!("{DEPLOY}/{example}"));
        script.env(variable, url).envs([
            ("HOME", dir.path("").to_str().unwrap()),
            ("no_proxy", "127.0.0.1"),
            ("ROSE_MAIL_TO", "owner@example.org"),
            ("ROSE_EVENT", "fault"),
            ("ROSE_STATE", "degraded"),
            ("ROSE_MESSAGE", message),
        ]);
        Running::start(&mut script).finish().ok();
        let heard = server.join().unwrap();
        assert!(heard.contains(message), "{heard}");
        assert!(heard.contains("fault, the array is degraded"), "{heard}");
    }
}
