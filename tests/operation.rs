//! Running as a service.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

fn deployed(name: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy");
    fs::read_to_string(path.join(name)).unwrap()
}

#[test]
fn a_token_guards_all_but_health_and_stays_out_of_the_log() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 1000, "--rate 1Mbit");
    fs::write(dir.path("token"), "s3cr+t\n").unwrap();
    let server = dir.serve("--token-file token --log-requests");
    for path in [
        "/",
        "/titles",
        "/titles/x",
        "/titles/none",
        "/metrics",
        "/playlist.m3u",
    ] {
        for wrong in [
            "X: y",
            "Authorization: Bearer s3cr",
            "Authorization: Basic s3cr+t",
        ] {
            let refused = server.get(&format!("{path}?token=s3cr+"), &[wrong]);
            assert_eq!(refused.status, 401, "{path} {wrong}");
            assert!(refused.header("www-authenticate").is_some());
        }
    }
    assert_eq!(server.get("/healthz", &[]).status, 200);
    let by_header = server.get("/titles/x", &["Authorization: bearer s3cr+t"]);
    assert_same(&by_header.body, &content);
    let playlist = server.get("/playlist.m3u?a=b&token=s3cr%2Bt", &[]).text();
    let link = playlist.lines().last().unwrap().strip_prefix("http://rose");
    assert_same(&server.get(link.unwrap(), &[]).body, &content);
    let log = server.stop().says("path=\"/titles/x\" status=401").stderr;
    assert!(!log.contains("s3cr"), "{log}");

    fs::write(dir.path("token"), "\n").unwrap();
    dir.run("serve a --token-file token").fails("one word");
}

#[test]
fn listening_beyond_loopback_without_a_token_is_warned_of() {
    if !(has_root() && has_programs(&["unshare"])) {
        return;
    }
    let mut dir = TestDir::with_small_array();
    fs::write(dir.path("token"), "secret").unwrap();
    // In a network of its own, nobody can in fact reach it.
    dir.launch_through(&["unshare", "--net"]);
    for (options, warns) in [("", true), ("--token-file token", false)] {
        let mut server = dir.start(&format!("serve a --listen 0.0.0.0:0 {options}"));
        server.await_text("serving");
        assert_eq!(server.stderr().contains("can read every title"), warns);
    }
}

#[test]
fn a_signal_lets_viewers_finish_and_sends_newcomers_elsewhere() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 12 * MIB, "--rate 1Mbit");
    let mut server = dir.serve("--drain 1h");
    let mut viewer = server.connect();
    let mut idle = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    idle.fetch("GET", "/healthz", &[]);
    server.process.signal(Signal::SIGTERM);
    server.process.await_text("waiting up to");
    assert!(idle.rest().is_empty());
    assert_eq!(server.get("/healthz", &[]).status, 503);
    assert_eq!(server.get("/titles/x", &[]).status, 503);
    let seek = server.get("/titles/x", &["Range: bytes=5-9"]);
    assert_same(&seek.body, &content[5..10]);
    assert_same(&viewer.rest(), &content);
    server.process.finish().ok().says("connections_cut=0");
}

#[test]
fn the_json_log_has_requests_and_the_arrays_events() {
    let dir = TestDir::with_small_array();
    dir.add_title("x", 8 * MIB, "");
    fs::remove_file(&dir.disks()[0]).unwrap();
    let mut server = dir.serve("--log-format json --log-requests");
    server.get("/titles/x", &["Range: bytes=1-2"]);
    dir.run("spare a spare.img").ok();
    server.process.await_text(r#""event":"info""#);
    let log = server.stop().stderr;
    let parse = |line| serde_json::from_str::<Value>(line).expect(line);
    let lines: Vec<_> = log.lines().map(parse).collect();
    assert!(
        lines
            .iter()
            .all(|line| line["time"].as_str().unwrap().ends_with('Z'))
    );
    let first = |event| {
        lines
            .iter()
            .find(|line| line["event"] == event)
            .expect(event)
    };
    assert_eq!(first("warning")["level"], "warning");
    assert_eq!(first("request")["status"], 206);
    assert_eq!(first("request")["range"], "bytes=1-2");
    assert_eq!(first("stopped"), lines.last().unwrap());
}

#[test]
fn the_playlist_links_what_plays() {
    let dir = TestDir::with_small_array();
    dir.add_title("notes", 10, "");
    dir.new_file("film", 250_000);
    dir.run_with("add a film --rate 100kB/s --name", &["#a, b?"])
        .ok();
    dir.new_file("lib/far.mkv", 10);
    let server = dir.serve("--archive lib");
    let playlist = server.get("/playlist.m3u", &["X-Forwarded-Proto: https"]);
    assert_eq!(
        playlist.text(),
        "#EXTM3U\n#EXTINF:3,#a, b?\nhttps://rose/titles/%23a%2C%20b%3F\n\
         #EXTINF:-1,far.mkv\nhttps://rose/titles/far.mkv\n"
    );
}

#[test]
fn prometheus_accepts_the_metrics_and_the_alerts_on_them() {
    if !has_programs(&["promtool"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.new_file("lib/x", 10);
    let page = dir.serve("--archive lib").get("/metrics", &[]).text();
    let alerts = deployed("alerts.yml");
    fs::write(dir.path("metrics"), &page).unwrap();
    fs::write(dir.path("alerts.yml"), &alerts).unwrap();
    dir.shell("promtool check metrics <metrics && promtool check rules alerts.yml")
        .ok();
    fs::write(
        dir.path("tests.yml"),
        include_str!("fixtures/alert-tests.yml"),
    )
    .unwrap();
    dir.shell("promtool test rules tests.yml >&2").ok();
    let words = alerts.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    for metric in words.filter(|word| word.starts_with("rose_")) {
        assert!(page.contains(&format!("# TYPE {metric} ")), "{metric}");
    }
}

#[test]
fn systemd_accepts_the_unit() {
    if !has_programs(&["systemd-analyze"]) {
        return;
    }
    let dir = TestDir::empty();
    let unit = deployed("rose.service").replace("/usr/bin/rose", ROSE);
    fs::write(dir.path("rose.service"), unit).unwrap();
    let verified = dir
        .shell("systemd-analyze verify --man=no ./rose.service")
        .ok();
    assert!(
        !verified.stderr.contains("rose.service"),
        "{}",
        verified.stderr
    );
}

#[test]
fn completions_and_manual_pages_know_the_options() {
    let dir = TestDir::empty();
    let complete = "source <(\"$ROSE\" completions bash); \
                    COMP_WORDS=(rose serve --surv) COMP_CWORD=2; _rose rose --surv serve; \
                    echo $COMPREPLY";
    assert_eq!(dir.shell(complete).ok().text(), "--survive\n");
    dir.run("completions cmd").misused("bash");
    dir.run("man pages").ok();
    let page = |name| fs::read_to_string(dir.path("pages").join(name)).unwrap();
    assert!(page("rose.1").contains("rose\\-serve(1)"));
    assert!(page("rose-serve.1").contains("\\-\\-archive"));
}

#[test]
fn an_error_names_the_command_that_helps_also_through_the_socket() {
    served_and_not(|dir| {
        dir.new_file("data", 1000);
        for (command, advice) in [
            ("get a absent", "`rose ls` lists the titles"),
            ("rm a absent", "`rose ls` lists the titles"),
            ("reload a", "add one with `rose spare`"),
            ("replace a data new.img", "`rose status` lists them"),
            ("add a data --layout column", "give --rate"),
        ] {
            let failed = dir.run(command).fails(advice);
            assert_eq!(failed.stderr.matches(advice).count(), 1, "{command}");
        }
    });
}
