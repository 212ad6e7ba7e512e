//! Clients that dawdle, vanish or crowd in.

use crate::support::*;

#[test]
fn idle_and_half_sent_requests_time_out() {
    let site = Site::new();
    let server = site.serve("--idle-timeout 1s");
    let (silent, mut half, mut kept) = (server.connect(), server.connect(), server.connect());
    half.send("GET /healthz HTTP/1.1\r\nHost: ro");
    assert_eq!(kept.fetch("GET", "/healthz", &[]).status, 200);
    for client in [silent, half, kept] {
        assert!(!client.rest().starts_with(b"HTTP/1.1 200"));
    }
}

#[test]
fn a_pause_outlasts_the_idle_timeout_and_pulls_little() {
    let site = Site::new();
    let content = site.title("x", 16 * MIB, "--rate 1Mbit");
    let server = site.serve("--idle-timeout 1s");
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
    let site = Site::new();
    let content = site.title("x", 16 * MIB, "--rate 1Mbit");
    for (options, leaves) in [("", true), ("--pause-timeout 1s", false)] {
        let server = site.serve(options);
        let mut viewer = server.connect();
        viewer.ask("GET", "/titles/x", &[]);
        viewer.read(1);
        assert_eq!(server.metric("rose_admitted_total"), 1.0);
        let viewer = (!leaves).then_some(viewer);
        eventually("only the asker is connected", || {
            server.metric("rose_http_connections") == 1.0 && server.metric("rose_viewers") == 0.0
        });
        if let Some(rest) = viewer.map(Client::rest) {
            assert!(rest.len() < content.len() - 1 && content[1..].starts_with(&rest));
        }
        server.stop();
    }
}

#[test]
fn connections_past_the_limit_are_told_to_come_back() {
    let site = Site::new();
    let server = site.serve("--max-connections 2");
    let mut held = [server.connect(), server.connect()];
    let refused = server.get("/healthz", &[]);
    assert_eq!(
        (refused.status, refused.header("retry-after")),
        (503, Some("5"))
    );
    assert!(refused.text().contains("limit of 2 connections"));
    assert_eq!(held[0].fetch("GET", "/healthz", &[]).status, 200);
    drop(held);
    eventually("there is room", || {
        server.get("/healthz", &[]).status == 200
    });
}

#[test]
fn a_server_stops_while_viewers_and_commands_are_connected() {
    let site = Site::new();
    let content = site.title("x", 16 * MIB, "--rate 1Mbit");
    let server = site.serve("");
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    let mut add = site.start("add a - --name cut");
    add.feed(&noise(1, 6 * MIB));
    server.stop();
    assert!(content.starts_with(&viewer.rest()));
    add.finish().fails("1 not added");
    assert_eq!(site.names(), ["x"]);
}

#[test]
fn a_malformed_or_overgrown_request_is_refused() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(server.get("/healthz", &["no colon"]).status, 400);
    assert_eq!(server.get("/healthz", &["X: y"; 200]).status, 431);
    assert_eq!(server.get("/healthz", &[]).status, 200);
}
