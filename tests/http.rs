//! What the routes answer.

use rose_server::http::title_path;

use crate::support::*;

#[test]
fn ranges_select_the_right_bytes_on_one_connection() {
    let dir = TestDir::with_small_array();
    let length = 9 * MIB + 7;
    let titles = [
        ("/titles/data", dir.add_title("data", length, "")),
        (
            "/titles/film",
            dir.add_title("film", length, "--rate 2Mbit"),
        ),
    ];
    let server = dir.serve("");
    let mut client = server.connect();
    let mut random = fastrand::Rng::with_seed(3);
    for (path, content) in titles {
        let mut cases = vec![
            ("0-1".to_owned(), 0..2),
            ("0-".to_owned(), 0..length),
            ("-500".to_owned(), length - 500..length),
            ("65535-65536".to_owned(), 65_535..65_537),
            (format!("{}-99999999999", length - 1), length - 1..length),
        ];
        for _ in 0..30 {
            let start = random.usize(..length);
            let end = (start + random.usize(1..MIB)).min(length);
            cases.push((format!("{start}-{}", end - 1), start..end));
        }
        for (asked, range) in cases {
            let part = client.fetch("GET", path, &[&format!("Range: bytes={asked}")]);
            let stated = format!("bytes {}-{}/{length}", range.start, range.end - 1);
            assert_eq!(part.status, 206);
            assert_eq!(part.header("content-range"), Some(&*stated));
            assert_same(&part.body, &content[range]);
        }
        let past = client.fetch("GET", path, &[&format!("Range: bytes={length}-")]);
        let stated = format!("bytes */{length}");
        assert_eq!(past.status, 416);
        assert_eq!(past.header("content-range"), Some(&*stated));
        let scattered = client.fetch("GET", path, &["Range: bytes=0-0,-1"]);
        assert_eq!(scattered.status, 200);
        assert_same(&scattered.body, &content);
    }
}

#[test]
fn heads_conditions_and_errors_take_no_admission() {
    let dir = TestDir::with_small_array();
    dir.add_title("x", 100_000, "--rate 1Mbit");
    dir.add_title("empty", 0, "--rate 1Mbit");
    let server = dir.serve("");
    let mut client = server.connect();
    let head = client.fetch("HEAD", "/titles/x", &[]);
    assert_eq!(head.status, 200);
    assert_eq!(head.length(), 100_000);
    assert_eq!(head.header("accept-ranges"), Some("bytes"));
    assert_eq!(
        head.header("content-type"),
        Some("application/octet-stream")
    );
    assert_eq!(head.header("x-content-type-options"), Some("nosniff"));
    let same_tag = format!("If-None-Match: {}", head.header("etag").unwrap());
    let same_date = format!(
        "If-Modified-Since: {}",
        head.header("last-modified").unwrap()
    );
    for (method, path, header, status) in [
        ("GET", "/titles/x", &*same_tag, 304),
        ("GET", "/titles/x", &*same_date, 304),
        ("GET", "/titles/x", "If-Match: \"other\"", 412),
        ("GET", "/titles/x", "Range: bytes=-0", 416),
        ("GET", "/titles/empty", "Range: bytes=0-", 200),
        ("HEAD", "/titles/absent", "Accept: */*", 404),
        ("GET", "/titles/absent", "Accept: */*", 404),
        ("GET", "/titles/%ff", "Accept: */*", 400),
        ("GET", "/other", "Accept: */*", 404),
        ("GET", "/healthz", "Accept: */*", 200),
        ("DELETE", "/titles/x", "Accept: */*", 405),
        ("PUT", "/titles/y", "Content-Length: 0", 405),
    ] {
        let answer = client.fetch(method, path, &[header]);
        assert_eq!(answer.status, status, "{method} {path} {header}");
    }
    assert_eq!(server.metric("rose_admitted_total"), 0.0);
    assert_eq!(client.fetch("GET", "/titles/x?t=1", &[]).status, 200);
    assert_eq!(server.metric("rose_admitted_total"), 1.0);
    assert_eq!(server.metric("rose_titles"), 2.0);
    assert!(server.metric("rose_disk_service_seconds_count") > 0.0);
}

#[test]
fn a_replaced_title_is_finished_by_its_viewer_and_never_spliced() {
    let dir = TestDir::with_small_array();
    let old = dir.add_title("x", 12 * MIB, "--rate 8Mbit");
    let server = dir.serve("");
    let mut viewer = server.connect();
    let head = viewer.ask("GET", "/titles/x", &[]);
    let same = format!("If-Range: {}", head.header("etag").unwrap());
    assert_eq!(
        server.get("/titles/x", &["Range: bytes=5-9", &same]).status,
        206
    );

    dir.run("rm a x").ok();
    assert_eq!(server.get("/titles/x", &[]).status, 404);
    let new = dir.new_file("y", 12 * MIB);
    dir.run("add a y --name x").ok();
    let resumed = server.get("/titles/x", &["Range: bytes=5-9", &same]);
    assert_eq!(resumed.status, 200);
    assert_same(&resumed.body, &new);
    assert_same(&viewer.read(old.len()), &old);
}

#[test]
fn any_printable_name_round_trips() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    let long = "é".repeat(512);
    let names = [
        "a+b",
        "a b",
        "100%",
        "%41",
        "what?",
        "#1",
        "a/b/c",
        "/rooted",
        "a//b/",
        "..",
        "../up",
        "-",
        "--json",
        "\"quoted\\\"",
        "映画 🎬",
        "caf\u{e9}",
        " padded ",
        "http://x/y",
        &long,
    ];
    for (index, name) in names.iter().enumerate() {
        let content = dir.new_file("source", 100 + index);
        dir.run_with("add a source --name", &[name]).ok();
        dir.assert_holds(name, &content);
        assert_same(&server.get(&title_path(name), &[]).body, &content);
    }
    for (path, index) in [
        ("a+b", 0),
        ("a%2Fb%2fc", 6),
        ("caf%C3%A9", 15),
        ("cafe%CC%81", 15),
    ] {
        assert_eq!(
            server.get(&format!("/titles/{path}"), &[]).length(),
            100 + index
        );
    }
    let mut listed = dir.names();
    listed.retain(|name| names.contains(&name.as_str()));
    assert_eq!(listed.len(), names.len());
    for refused in ["", "two\nlines", "cafe\u{301}", &format!("{long}x")] {
        dir.run_with("add a source --name", &[refused])
            .fails("1 not added");
    }
    dir.run_with("rm a --", &names).ok();
    assert_eq!(server.get("/titles", &[]).text(), "[]");
}
