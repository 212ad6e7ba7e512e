//! Clients that dawdle, vanish or crowd in.

use crate::support::*;

#[test]
fn idle_and_half_sent_requests_time_out() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("--idle-timeout 1s");
    let silent = server.connect();
    let mut half = server.connect();
    let mut kept = server.connect();
    half.send("GET /healthz HTTP/1.1\r\nHost: ro");
    assert_eq!(kept.fetch("GET", "/healthz", &[]).status, 200);
    for client in [silent, half, kept] {
        assert!(!client.rest().starts_with(b"HTTP/1.1 200"));
    }
}

#[test]
fn a_pause_outlasts_the_idle_timeout_and_pulls_little() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 16 * MIB, "--rate 1Mbit");
    let server = dir.serve("--idle-timeout 1s");
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    // A second idle connection is closed only after the first would have been.
    for _ in 0..2 {
        server.connect().rest();
    }
    assert!(server.metric("rose_served_bytes_total") < (2 * MIB) as f64);
    assert_same(&viewer.read(content.len()), &content);
}

#[test]
fn a_viewer_who_leaves_or_pauses_too_long_frees_the_place() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 16 * MIB, "--rate 1Mbit");
    for (options, leaves) in [("", true), ("--pause-timeout 1s", false)] {
        let server = dir.serve(options);
        let mut viewer = server.connect();
        viewer.ask("GET", "/titles/x", &[]);
        viewer.read(1);
        assert_eq!(server.metric("rose_admitted_total"), 1.0);
        let paused = if leaves {
            drop(viewer);
            None
        } else {
            Some(viewer)
        };
        eventually("only the asker is connected", || {
            server.metric("rose_http_connections") == 1.0 && server.metric("rose_viewers") == 0.0
        });
        if let Some(viewer) = paused {
            let rest = viewer.rest();
            assert!(rest.len() < content.len() - 1 && content[1..].starts_with(&rest));
        }
        server.stop();
    }
}

#[test]
fn connections_past_the_limit_are_told_to_come_back() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("--max-connections 2");
    let mut held = [server.connect(), server.connect()];
    let refused = server.get("/healthz", &[]);
    assert_eq!(refused.status, 503);
    assert_eq!(refused.header("retry-after"), Some("5"));
    assert!(refused.text().contains("limit of 2 connections"));
    assert_eq!(held[0].fetch("GET", "/healthz", &[]).status, 200);
    drop(held);
    eventually("there is room", || {
        server.get("/healthz", &[]).status == 200
    });
}

#[test]
fn a_server_stops_while_viewers_and_commands_are_connected() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 16 * MIB, "--rate 1Mbit");
    let server = dir.serve("");
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    let mut add = dir.start("add a - --name cut");
    add.write_input(&noise(1, 6 * MIB));
    server.stop();
    assert!(content.starts_with(&viewer.rest()));
    add.finish().fails("1 not added");
    assert_eq!(dir.names(), ["x"]);
}

#[test]
fn a_malformed_or_overgrown_request_is_refused() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    assert_eq!(server.get("/healthz", &["no colon"]).status, 400);
    assert_eq!(server.get("/healthz", &["X: y"; 200]).status, 431);
    assert_eq!(server.get("/healthz", &[]).status, 200);
}
