//! An archive in an S3-compatible store.

use std::thread;
use std::time::Duration;

use super::s3_server::S3Server;
use super::{await_loads, listed};
use crate::support::*;

/// For offsets in an object.
const MIB_U64: u64 = MIB as u64;
const WAV_BYTES_PER_S: u32 = 1_000_000;

#[test]
fn play_begins_before_the_load_ends_and_moves_to_the_array() {
    let mut dir = TestDir::with_small_array();
    let Some(s3) = S3Server::start(&mut dir) else {
        return;
    };
    let content = wav(WAV_BYTES_PER_S, 20 * MIB);
    s3.put("films/a b+é.wav", &content);
    s3.proxy().withheld = 12 * MIB_U64..13 * MIB_U64;
    let server = dir.serve(&s3.options());
    let path = "/titles/a%20b+%C3%A9.wav";

    // An index at the end does not wait for all that lies before it.
    let tail = server.get(path, &["Range: bytes=-1000"]);
    assert_same(&tail.body, &content[content.len() - 1000..]);
    let mut viewers: Vec<_> = (0..3).map(|_| server.connect()).collect();
    for viewer in &mut viewers {
        assert_eq!(viewer.ask("GET", path, &[]).status, 200);
        assert_same(&viewer.read(2 * MIB), &content[..2 * MIB]);
    }
    assert!(dir.names().is_empty());
    assert_eq!(server.metric("rose_archive_unadmitted_readers"), 3.0);

    s3.proxy().withheld = 0..0;
    await_loads(&server, 1);
    for viewer in &mut viewers {
        assert_same(&viewer.read(content.len() - 2 * MIB), &content[2 * MIB..]);
    }
    assert_eq!(server.metric("rose_admitted_total"), 3.0);
    let rate = dir.titles()[0]["rate"].as_f64().unwrap();
    assert!((rate / 1e6 - 1.0).abs() < 0.05, "{rate}");
    let starts = s3.proxy().starts.clone();
    assert_eq!(starts.iter().filter(|&&start| start == 0).count(), 1);
    assert!(starts.len() <= 4, "{starts:?}");
    let again = server.get(path, &[]);
    assert_same(&again.body, &content);
    assert_eq!(again.header("etag"), tail.header("etag"));
    assert_eq!(s3.proxy().starts, starts);
    server.stop();
    assert!(
        !dir.listing("a")
            .iter()
            .any(|name| name.starts_with("spool"))
    );
}

#[test]
fn a_transfer_slower_than_play_is_refused_with_the_time_it_needs() {
    let mut dir = TestDir::with_small_array();
    let Some(s3) = S3Server::start(&mut dir) else {
        return;
    };
    s3.put("films/x.wav", &wav(WAV_BYTES_PER_S, 20 * MIB));
    s3.proxy().withheld = MIB_U64 / 2..MIB_U64;
    let server = dir.serve(&s3.options());
    let refused = thread::scope(|scope| {
        let asking = scope.spawn(|| server.get("/titles/x.wav", &[]));
        eventually("it begins", || !s3.proxy().starts.is_empty());
        // At a MiB in 3 s, the rest takes 57 s and plays for 21.
        thread::sleep(Duration::from_secs(3));
        s3.proxy().withheld = MIB_U64..2 * MIB_U64;
        asking.join().unwrap()
    });
    assert!(refused.status == 503 && refused.text().contains("more slowly"));
    assert!(refused.number::<u32>("retry-after") >= 36);
    s3.proxy().withheld = 0..0;
    await_loads(&server, 1);
}

#[test]
fn a_broken_transfer_is_resumed_but_never_with_another_version() {
    let mut dir = TestDir::with_small_array();
    let Some(s3) = S3Server::start(&mut dir) else {
        return;
    };
    let [first, old, new] = [1, 2, 3].map(|seed| noise(seed, 4 * MIB + 17));
    s3.put("films/first", &first);
    s3.put("films/second", &old);
    s3.proxy().cut_after = Some(MIB_U64 + 1000);
    let server = dir.serve(&format!("{} --recheck 1ms", s3.options()));
    assert_same(&server.get("/titles/first", &[]).body, &first);
    assert_eq!(s3.proxy().starts, [0, MIB_U64, 2 * MIB_U64, 3 * MIB_U64]);
    await_loads(&server, 1);

    s3.proxy().withheld = 2 * MIB_U64..2 * MIB_U64 + 1;
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/second", &[]);
    assert_same(&viewer.read(2 * MIB), &old[..2 * MIB]);
    s3.put("films/second", &new);
    s3.proxy().withheld = 0..0;
    let rest = viewer.rest();
    assert!(rest.len() < 2 * MIB && old[2 * MIB..].starts_with(&rest));
    assert_eq!(dir.names(), ["first"]);
    assert_same(&server.get("/titles/second", &[]).body, &new);

    s3.put("films/first", &new);
    eventually("the change is served", || {
        server.get("/titles/first", &[]).body == new
    });
}

#[test]
fn a_paged_library_is_listed_and_the_array_outlasts_an_outage() {
    let mut dir = TestDir::with_small_array();
    let Some(s3) = S3Server::start(&mut dir) else {
        return;
    };
    let names = ["a", "b c", "d/e+f", "empty", "é%41?"];
    for name in names {
        let content = if name == "empty" { "" } else { name };
        s3.put(&format!("films/{name}"), content.as_bytes());
    }
    s3.put("secret", b"outside");
    s3.put("films-private/x", b"outside");
    let server = dir.serve(&format!("{} --recheck 1ms", s3.options()));
    assert_eq!(listed(&server), names);
    let paged = |line: &String| line.contains("continuation-token");
    assert!(s3.proxy().requests.iter().any(paged));
    assert_eq!(server.get("/titles/%C3%A9%2541%3F", &[]).text(), "é%41?");
    assert_eq!(server.get("/titles/empty", &[]).status, 200);
    for path in [
        "missing",
        "../secret",
        "%2E%2E%2Fsecret",
        "%252E%252E/secret",
        "/secret",
    ] {
        assert_eq!(server.get(&format!("/titles/{path}"), &[]).status, 404);
    }
    let inside =
        |line: &String| line.contains(" /library/films/") || line.contains("prefix=films%2F");
    assert!(s3.proxy().requests.iter().all(inside));
    await_loads(&server, 1);

    s3.proxy().down = true;
    let refused = server.get("/titles/a", &[]);
    assert_eq!(refused.status, 503);
    assert_eq!(refused.header("retry-after"), Some("5"));
    assert_eq!(server.metric("rose_archive_up"), 0.0);
    assert_eq!(server.get("/titles/%C3%A9%2541%3F", &[]).text(), "é%41?");
    assert_eq!(server.get("/healthz", &[]).status, 200);
    assert_eq!(listed(&server), names);

    s3.proxy().down = false;
    assert_eq!(server.get("/titles/a", &[]).text(), "a");
    let log = server.stop().says("cannot read the archive").stderr;
    assert!(!log.contains("hush") && !log.contains("Signature"), "{log}");
}

#[test]
fn a_store_needs_an_endpoint_and_keys_of_its_own() {
    let dir = TestDir::with_small_array();
    dir.run("serve a --archive s3://library")
        .misused("no default endpoint");
    let s3 = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    dir.shell(&format!(
        "env -u ROSE_S3_ACCESS_KEY AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b \
         \"$ROSE\" serve a --archive s3://library --s3-endpoint http://{}",
        s3.local_addr().unwrap()
    ))
    .misused("set ROSE_S3_ACCESS_KEY");
}
