//! The HTML index, the playlist and pages of other origins.

use std::fs;

use rose_array::Detail;
use rose_server::control::Remote;
use rose_server::handle::ArrayHandle;

use crate::support::*;

/// The targets of a page's links.
fn links(server: &Server, path: &str) -> Vec<String> {
    let page = server.get(path, &[]);
    assert_eq!(
        page.header("content-type"),
        Some("text/html; charset=utf-8")
    );
    let text = page.text();
    let links = text.split("<a href=\"").skip(1);
    links
        .map(|rest| rest.split('"').next().unwrap().to_owned())
        .collect()
}

fn played(server: &Server) -> Vec<String> {
    let playlist = server.get("/playlist.m3u", &[]).text();
    let names = playlist
        .lines()
        .filter_map(|line| line.strip_prefix("http://rose/titles/"));
    names.map(str::to_owned).collect()
}

#[test]
fn the_index_leads_to_every_title_and_keeps_names_as_text() {
    let dir = TestDir::with_small_array();
    for name in [
        "Films/<b>&\"é\": 1.mkv",
        "Films/old/a",
        "Films/old/b",
        "Films.nfo",
        "Films0",
    ] {
        dir.new_file(&format!("in/{name}"), 7);
    }
    dir.shell("touch -d '2001-02-03 04:05 UTC' in/Films.nfo")
        .ok();
    dir.run("add a in").ok();
    dir.run("add a in/Films0 --name Films/../up").ok();
    dir.new_file("lib/Films/far.mkv", 10);
    let server = dir.serve("--archive lib");

    assert_eq!(
        links(&server, "/titles/"),
        ["Films/", "Films.nfo", "Films0"]
    );
    let odd = "%3Cb%3E%26%22%C3%A9%22%3A%201.mkv";
    let films = links(&server, "/titles/Films/");
    assert_eq!(films, ["../", "old/", "..%2Fup", odd, "far.mkv"]);
    for link in &films[1..] {
        assert_eq!(
            server.get(&format!("/titles/Films/{link}"), &[]).status,
            200
        );
    }
    let page = server.get("/titles/Films/", &[]).text();
    assert!(
        page.contains(">&lt;b&gt;&amp;&quot;é&quot;: 1.mkv</a>"),
        "{page}"
    );
    let top = server.get("/titles/", &[]).text();
    let words: Vec<&str> = top.split_whitespace().collect();
    assert!(
        words
            .windows(3)
            .any(|it| it == ["03-Feb-2001", "04:05", "7"]),
        "{top}"
    );

    let moved = server.get("/titles/Films/old", &[]);
    assert_eq!(
        (moved.status, moved.header("location")),
        (302, Some("./old/"))
    );
    assert_eq!(server.get("/titles/Film/", &[]).status, 404);
    assert!(server.get("/titles", &[]).text().starts_with('['));
}

#[test]
fn rclone_copies_the_library_through_the_index() {
    if !has_programs(&["rclone"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    for name in [
        "Amélie (2001)/a+b #1?.mkv",
        "Amélie (2001)/x: 50%/&amp;",
        "Alien: Romulus/film.mkv",
        "Alien: Romulus/Extras & more/é: 1.mkv",
        "2001: A Space Odyssey.mkv",
        ".hidden",
    ] {
        dir.new_file(&format!("in/{name}"), 70_000);
    }
    dir.run("add a in").ok();
    let server = dir.serve("");
    let url = format!("http://{}/titles/", server.address);
    let copy = format!("rclone --config /dev/null copy --http-url {url} :http: out");
    dir.shell(&format!("{copy} && diff -r in out")).ok();
}

#[test]
fn the_playlist_has_a_presentation_once_and_no_helper_files() {
    let dir = TestDir::with_small_array();
    for name in [
        "...And more.mkv",
        "._film.mkv",
        "@eaDir/preview.mkv",
        "dash/chunk-1.m4s",
        "dash/init-0.mp4",
        "show/extra.ts",
        "show/low/0.ts",
        "show/low/start.mp4",
        "song.mp3",
    ] {
        dir.new_file(&format!("in/{name}"), 1000);
    }
    for (name, text) in [
        (
            "show/all.m3u8",
            "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/v.m3u8\n",
        ),
        (
            "show/low/v.m3u8",
            "#EXTM3U\n#EXT-X-MAP:URI=\"start.mp4\"\n#EXTINF:4,\n0.ts\n",
        ),
        ("dash/film.mpd", "<MPD></MPD>"),
        ("songs.m3u8", "#EXTM3U\nsong.mp3\n"),
    ] {
        fs::write(dir.path(format!("in/{name}")), text).unwrap();
    }
    dir.run("add a in").ok();
    let server = dir.serve("");
    let mut expected = [
        "...And%20more.mkv",
        "dash/film.mpd",
        "show/all.m3u8",
        "show/extra.ts",
        "song.mp3",
    ];
    assert_eq!(played(&server), expected);
    dir.run("rm a show/all.m3u8").ok();
    expected[2..4].copy_from_slice(&["show/extra.ts", "show/low/v.m3u8"]);
    assert_eq!(played(&server), expected);
}

#[test]
fn only_the_named_origins_may_fetch_titles() {
    let dir = TestDir::with_small_array();
    dir.add_title("x", 10, "");
    fs::write(dir.path("token"), "secret").unwrap();
    dir.run("serve a --cors example.org")
        .misused("a scheme and a host");
    let server = dir.serve("--token-file token --cors http://one --cors https://two:8443/");
    let allowed = |path: &str, origin: &str| {
        let response = server.get(path, &[&format!("Origin: {origin}")]);
        assert_eq!(response.header("vary"), Some("Origin"));
        response.header("access-control-allow-origin") == Some(origin)
    };
    assert!(allowed("/titles/x?token=secret", "https://two:8443"));
    assert!(
        allowed("/titles/x", "http://one"),
        "a page cannot see its refusal"
    );
    assert!(!allowed("/titles/x?token=secret", "http://one.evil"));
    assert!(!allowed("/metrics?token=secret", "http://one"));

    let preflight = |origin: &str| {
        let headers = [
            origin,
            "Access-Control-Request-Headers: authorization,range",
        ];
        server.connect().fetch("OPTIONS", "/titles/x", &headers)
    };
    let leave = preflight("Origin: http://one");
    assert_eq!(leave.status, 204);
    assert_eq!(
        leave.header("access-control-allow-headers"),
        Some("authorization,range")
    );
    assert_eq!(preflight("Origin: http://three").status, 405);
    assert_eq!(links(&server, "/titles/?token=secret"), ["x?token=secret"]);
}

#[test]
fn a_search_finds_words_in_any_order_case_and_accents() {
    let dir = TestDir::with_small_array();
    for name in [
        "Films/Amélie (2001).mkv",
        "Films/Amelia.mkv",
        "Music/AMELIE 2001.flac",
    ] {
        dir.new_file(&format!("in/{name}"), 10);
    }
    dir.run("add a in").ok();
    let _server = dir.serve("");
    let mut handle: Box<dyn ArrayHandle> =
        Box::new(Remote::connect(&dir.path("a")).unwrap().unwrap());
    let mut detail = Detail::default();
    detail.titles = 1;
    detail.title_search = "2001 amelie".to_owned();
    let found = handle.snapshot(&detail).unwrap().found_titles.unwrap();
    assert_eq!((found.count, found.listed.len()), (2, 1));
    assert_eq!(found.listed[0].name, "Films/Amélie (2001).mkv");
}

#[test]
fn a_drive_model_reads_alike_in_any_form_of_unicode_and_spelling_of_numbers() {
    let dir = TestDir::empty();
    let model = r#"{"name": "é", "zones": [250e6], "settle_us": 80.0, "stroke_us": 1.6E2, "rotation_us": 0}"#;
    let utf16: Vec<u8> = model.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (array, bytes) in [
        ("a", format!("\u{feff}{model}\r\n").into_bytes()),
        ("b", utf16),
    ] {
        fs::write(dir.path("model"), bytes).unwrap();
        dir.run(&format!(
            "create {array} --images 2 --size 16MiB --model model"
        ))
        .ok();
        let status = dir.run(&format!("status {array} --json")).ok().json();
        assert_eq!(status["disks"][0]["model"], "é");
    }
    fs::write(dir.path("model"), b"{\"name\": \"\xe9\"}").unwrap();
    dir.run("create c --images 2 --size 16MiB --model model")
        .misused("save it as UTF-8");
}
