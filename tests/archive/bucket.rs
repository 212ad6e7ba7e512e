//! An archive in an S3-compatible store.

use std::thread;
use std::time::Duration;

use super::store::Store;
use super::{await_loads, listed};
use crate::support::*;

const M: u64 = MIB as u64;

/// Sound that plays at 1 MB/s.
fn wave(data_bytes: usize) -> Vec<u8> {
    let word = |value: usize| (value as u32).to_le_bytes();
    let format = [16, 0x2_0001, 250_000, 1_000_000, 0x10_0004].map(word);
    let parts: [&[u8]; 7] = [
        b"RIFF",
        &word(36 + data_bytes),
        b"WAVEfmt ",
        format.as_flattened(),
        b"data",
        &word(data_bytes),
        &noise(7, data_bytes),
    ];
    parts.concat()
}

#[test]
fn play_begins_before_the_load_ends_and_moves_to_the_array() {
    let mut site = Site::new();
    let Some(store) = Store::start(&mut site) else {
        return;
    };
    let content = wave(20 * MIB);
    store.call("PUT", "films/a b+é.wav", &content);
    store.faults().withheld = 12 * M..13 * M;
    let server = site.serve(&store.options());
    let path = "/titles/a%20b+%C3%A9.wav";

    // An index at the end does not wait for all that lies before it.
    let tail = server.get(path, &["Range: bytes=-1000"]);
    assert_same(&tail.body, &content[content.len() - 1000..]);
    let mut viewers: Vec<_> = (0..3).map(|_| server.connect()).collect();
    for viewer in &mut viewers {
        assert_eq!(viewer.ask("GET", path, &[]).status, 200);
        assert_same(&viewer.read(2 * MIB), &content[..2 * MIB]);
    }
    assert!(site.names().is_empty());
    assert_eq!(server.metric("rose_archive_unadmitted_readers"), 3.0);

    store.faults().withheld = 0..0;
    await_loads(&server, 1);
    for viewer in &mut viewers {
        assert_same(&viewer.read(content.len() - 2 * MIB), &content[2 * MIB..]);
    }
    assert_eq!(server.metric("rose_admitted_total"), 3.0);
    let rate = site.titles()[0]["rate"].as_f64().unwrap();
    assert!((rate / 1e6 - 1.0).abs() < 0.05, "{rate}");
    let starts = store.faults().starts.clone();
    assert_eq!(starts.iter().filter(|&&start| start == 0).count(), 1);
    assert!(starts.len() <= 4, "{starts:?}");
    let again = server.get(path, &[]);
    assert_same(&again.body, &content);
    assert_eq!(again.header("etag"), tail.header("etag"));
    assert_eq!(store.faults().starts, starts);
    server.stop();
    assert!(!site.listing("a").iter().any(|it| it.starts_with("spool")));
}

#[test]
fn a_transfer_slower_than_play_is_refused_with_the_time_it_needs() {
    let mut site = Site::new();
    let Some(store) = Store::start(&mut site) else {
        return;
    };
    store.call("PUT", "films/x.wav", &wave(20 * MIB));
    store.faults().withheld = M / 2..M;
    let server = site.serve(&store.options());
    let refused = thread::scope(|scope| {
        let asking = scope.spawn(|| server.get("/titles/x.wav", &[]));
        eventually("it begins", || !store.faults().starts.is_empty());
        // At a MiB in 3 s, the rest takes 57 s and plays for 21.
        thread::sleep(Duration::from_secs(3));
        store.faults().withheld = M..2 * M;
        asking.join().unwrap()
    });
    assert!(refused.status == 503 && refused.text().contains("more slowly"));
    assert!(
        refused
            .header("retry-after")
            .unwrap()
            .parse::<u32>()
            .unwrap()
            >= 36
    );
    store.faults().withheld = 0..0;
    await_loads(&server, 1);
}

#[test]
fn a_broken_transfer_is_resumed_but_never_with_another_version() {
    let mut site = Site::new();
    let Some(store) = Store::start(&mut site) else {
        return;
    };
    let [first, old, new] = [1, 2, 3].map(|seed| noise(seed, 4 * MIB + 17));
    store.call("PUT", "films/first", &first);
    store.call("PUT", "films/second", &old);
    store.faults().cut_after = Some(M + 1000);
    let server = site.serve(&format!("{} --recheck 1ms", store.options()));
    assert_same(&server.get("/titles/first", &[]).body, &first);
    assert_eq!(store.faults().starts, [0, M, 2 * M, 3 * M]);
    await_loads(&server, 1);

    store.faults().withheld = 2 * M..2 * M + 1;
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/second", &[]);
    assert_same(&viewer.read(2 * MIB), &old[..2 * MIB]);
    store.call("PUT", "films/second", &new);
    store.faults().withheld = 0..0;
    let rest = viewer.rest();
    assert!(rest.len() < 2 * MIB && old[2 * MIB..].starts_with(&rest));
    assert_eq!(site.names(), ["first"]);
    assert_same(&server.get("/titles/second", &[]).body, &new);

    store.call("PUT", "films/first", &new);
    eventually("the change is served", || {
        server.get("/titles/first", &[]).body == new
    });
}

#[test]
fn a_paged_library_is_listed_and_the_array_outlasts_an_outage() {
    let mut site = Site::new();
    let Some(store) = Store::start(&mut site) else {
        return;
    };
    let names = ["a", "b c", "d/e+f", "empty", "é%41?"];
    for name in names {
        let content = if name == "empty" { "" } else { name };
        store.call("PUT", &format!("films/{name}"), content.as_bytes());
    }
    store.call("PUT", "secret", b"outside");
    store.call("PUT", "films-private/x", b"outside");
    let server = site.serve(&format!("{} --recheck 1ms", store.options()));
    assert_eq!(listed(&server), names);
    let paged = |line: &String| line.contains("continuation-token");
    assert!(store.faults().requests.iter().any(paged));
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
    let inside = |it: &String| it.contains(" /library/films/") || it.contains("prefix=films%2F");
    assert!(store.faults().requests.iter().all(inside));
    await_loads(&server, 1);

    store.faults().down = true;
    let refused = server.get("/titles/a", &[]);
    assert_eq!(
        (refused.status, refused.header("retry-after")),
        (503, Some("5"))
    );
    assert_eq!(server.metric("rose_archive_up"), 0.0);
    assert_eq!(server.get("/titles/%C3%A9%2541%3F", &[]).text(), "é%41?");
    assert_eq!(server.get("/healthz", &[]).status, 200);
    assert_eq!(listed(&server), names);

    store.faults().down = false;
    assert_eq!(server.get("/titles/a", &[]).text(), "a");
    let log = server.stop().says("cannot read the archive").stderr;
    assert!(!log.contains("hush") && !log.contains("Signature"), "{log}");
}

#[test]
fn a_store_needs_an_endpoint_and_keys_of_its_own() {
    let site = Site::new();
    site.run("serve a --archive s3://library")
        .misused("no default endpoint");
    let store = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.shell(&format!(
        "env -u ROSE_S3_ACCESS_KEY AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b \
         \"$ROSE\" serve a --archive s3://library --s3-endpoint http://{}",
        store.local_addr().unwrap()
    ))
    .misused("set ROSE_S3_ACCESS_KEY");
}
