//! The array as a cache of a larger library.

mod bucket;
mod store;

use std::os::unix::fs::{FileExt, symlink};
use std::{fs, thread};

use serde_json::Value;

use crate::support::*;

#[track_caller]
fn await_loads(server: &Server, count: u32) {
    eventually("the loads have ended", || {
        server.metric("rose_archive_loads_total") >= count.into()
            && server.metric("rose_archive_loading") == 0.0
    });
    assert_eq!(server.metric("rose_archive_loads_total"), f64::from(count));
}

fn listed(server: &Server) -> Vec<String> {
    let titles: Vec<Value> = serde_json::from_slice(&server.get("/titles", &[]).body).unwrap();
    let name = |title: &Value| title["name"].as_str().unwrap().to_owned();
    titles.iter().map(name).collect()
}

/// Reads a title whole, and waits for any load that this began.
#[track_caller]
fn watch(site: &Site, server: &Server, name: &str) {
    let answer = server.get(&format!("/titles/{name}"), &[]);
    assert_eq!(answer.status, 200, "{}", answer.text());
    assert_same(
        &answer.body,
        &fs::read(site.path("lib").join(name)).unwrap(),
    );
    eventually("it is loaded", || {
        server.metric("rose_archive_loading") == 0.0
    });
}

/// A library of titles of which the array holds three.
fn crowded_site(names: &[&str]) -> (Site, usize) {
    let site = Site::new();
    let bytes = site.status()["free_bytes"].as_u64().unwrap() as usize * 28 / 100;
    for name in names {
        site.file(&format!("lib/{name}"), bytes);
    }
    (site, bytes)
}

#[test]
fn an_absent_title_is_loaded_once_however_many_ask() {
    let site = Site::new();
    let content = site.file("lib/films/é.bin", 5 * MIB + 3);
    site.file("lib/own", 10);
    let own = site.title("own", 1000, "");
    let server = site.serve("--archive lib");
    let path = "/titles/films/%C3%A9.bin";
    let head = server.connect().fetch("HEAD", path, &[]);
    assert_eq!((head.status, head.length()), (200, content.len()));
    assert_eq!(listed(&server), ["films/é.bin", "own"]);
    assert_eq!(site.names(), ["own"]);

    thread::scope(|scope| {
        for path in [path, "/titles/films/e%CC%81.bin"].repeat(6) {
            scope.spawn(|| assert_same(&server.get(path, &[]).body, &content));
        }
    });
    await_loads(&server, 1);
    site.assert_holds("films/é.bin", &content);
    let unchanged = format!("If-Range: {}", head.header("etag").unwrap());
    let part = server.get(path, &[&unchanged, "Range: bytes=7-99"]);
    assert_same(&part.body, &content[7..100]);
    assert_same(&server.get("/titles/own", &[]).body, &own);
}

#[test]
fn no_path_leads_out_of_the_archive() {
    let site = Site::new();
    site.file("secret", 10);
    site.file("lib/.hidden", 10);
    let content = site.file("lib/d/film", 10);
    symlink("../secret", site.path("lib/out")).unwrap();
    symlink("..", site.path("lib/up")).unwrap();
    symlink("loop", site.path("lib/loop")).unwrap();
    symlink("d/film", site.path("lib/alias")).unwrap();
    site.shell("mkfifo lib/pipe").ok();
    let server = site.serve("--archive lib");
    let (absolute, long) = (site.path("secret"), "x".repeat(300));
    let names = "../secret %2E%2E%2Fsecret d/../../secret out up/secret loop pipe d d/ .hidden \
                 d/film%00 d/film/x";
    for name in names.split(' ').chain([absolute.to_str().unwrap(), &long]) {
        let status = server.get(&format!("/titles/{name}"), &[]).status;
        assert_eq!(status, 404, "{name}");
    }
    assert_eq!(listed(&server), ["alias", "d/film"]);
    assert_same(&server.get("/titles/alias", &[]).body, &content);
    server.stop();
    site.run("serve a --archive .").fails("lies inside it");
    site.run("serve a --archive nowhere").fails("nowhere");
}

#[test]
fn the_least_wanted_title_goes_first_also_after_a_restart() {
    let (site, _) = crowded_site(&["1", "2", "3", "4", "5"]);
    let server = site.serve("--archive lib");
    for name in ["1", "1", "1", "2", "3", "3", "4"] {
        watch(&site, &server, name);
    }
    assert_eq!(site.names(), ["1", "3", "4"]);
    server.stop();
    let server = site.serve("--archive lib");
    watch(&site, &server, "5");
    assert_eq!(site.names(), ["1", "3", "5"]);
}

#[test]
fn what_is_playing_pinned_or_gone_from_the_archive_stays() {
    let (site, bytes) = crowded_site(&["playing", "kept/pinned", "gone", "new"]);
    site.file("lib/huge", 4 * bytes);
    fs::write(site.path("pins"), "kept/\n").unwrap();
    let server = site.serve("--archive lib --pin-file pins");
    for name in ["playing", "kept/pinned", "gone"] {
        watch(&site, &server, name);
    }
    fs::remove_file(site.path("lib/gone")).unwrap();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/playing", &[]);
    for (name, reason) in [("new", "no room"), ("huge", "larger than the array")] {
        let refused = server.get(&format!("/titles/{name}"), &[]);
        assert!(refused.status == 503 && refused.text().contains(reason));
    }
    assert_eq!(site.names(), ["gone", "kept/pinned", "playing"]);

    fs::write(site.path("pins"), "").unwrap();
    watch(&site, &server, "new");
    assert_eq!(site.names(), ["gone", "new", "playing"]);
}

#[test]
fn without_its_ledger_the_cache_retires_only_true_copies() {
    let (site, bytes) = crowded_site(&["1", "2", "3", "4"]);
    let own = site.title("1", bytes, "");
    let server = site.serve("--archive lib");
    for name in ["2", "3"] {
        watch(&site, &server, name);
    }
    server.stop();
    fs::remove_file(site.path("a/archive.jsonl")).unwrap();
    let server = site.serve("--archive lib --pin 2");
    watch(&site, &server, "4");
    assert_eq!(site.names(), ["1", "2", "4"]);
    site.assert_holds("1", &own);
}

#[test]
fn a_changed_file_replaces_its_copy() {
    let site = Site::new();
    site.file("lib/x", MIB);
    let server = site.serve("--archive lib --recheck 1ms");
    let old = server.get("/titles/x", &[]);
    await_loads(&server, 1);
    let content = site.file("lib/x", MIB + 1);
    eventually("the change is served", || {
        server.get("/titles/x", &[]).body == content
    });
    await_loads(&server, 2);
    site.assert_holds("x", &content);
    assert_ne!(
        server.get("/titles/x", &[]).header("etag"),
        old.header("etag")
    );
}

#[test]
fn a_title_lost_past_parity_is_fetched_again_without_a_break() {
    let site = Site::new();
    let content = site.file("lib/x", 12 * MIB);
    let server = site.serve("--archive lib");
    watch(&site, &server, "x");
    server.stop();
    // The same stretch of every disk, so parity is gone with the data.
    let mark = &content[10 * MIB..][..16];
    let offset = site.disks().iter().find_map(|disk| {
        let image = fs::read(disk).unwrap();
        (0..image.len()).find(|&at| image[at] == mark[0] && image[at..].starts_with(mark))
    });
    for disk in site.disks() {
        let disk = fs::File::options().write(true).open(disk).unwrap();
        (disk.write_all_at(&[0; 1000], offset.unwrap() as u64)).unwrap();
    }
    site.run("get a x").fails("parity");

    let server = site.serve("--archive lib");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    await_loads(&server, 1);
    site.assert_holds("x", &content);
}
