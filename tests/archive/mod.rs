//! The array as a cache of a larger library.

mod bucket;
mod s3_server;
mod stores;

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
fn watch(dir: &TestDir, server: &Server, name: &str) {
    let answer = server.get(&format!("/titles/{name}"), &[]);
    assert_eq!(answer.status, 200, "{}", answer.text());
    assert_same(&answer.body, &fs::read(dir.path("lib").join(name)).unwrap());
    eventually("it is loaded", || {
        server.metric("rose_archive_loading") == 0.0
    });
}

/// A library of titles of which the array holds three, and the length of each.
fn library_too_large_to_cache(names: &[&str]) -> (TestDir, usize) {
    let dir = TestDir::with_small_array();
    let bytes = dir.status()["free_bytes"].as_u64().unwrap() as usize * 28 / 100;
    for name in names {
        dir.new_file(&format!("lib/{name}"), bytes);
    }
    (dir, bytes)
}

#[test]
fn an_absent_title_is_loaded_once_however_many_ask() {
    let dir = TestDir::with_small_array();
    let content = dir.new_file("lib/films/é.bin", 5 * MIB + 3);
    dir.new_file("lib/own", 10);
    let own = dir.add_title("own", 1000, "");
    let server = dir.serve("--archive lib");
    let path = "/titles/films/%C3%A9.bin";
    let head = server.connect().fetch("HEAD", path, &[]);
    assert_eq!(head.status, 200);
    assert_eq!(head.length(), content.len());
    assert_eq!(listed(&server), ["films/é.bin", "own"]);
    assert_eq!(dir.names(), ["own"]);

    thread::scope(|scope| {
        for path in [path, "/titles/films/e%CC%81.bin"].repeat(6) {
            scope.spawn(|| assert_same(&server.get(path, &[]).body, &content));
        }
    });
    await_loads(&server, 1);
    dir.assert_holds("films/é.bin", &content);
    let unchanged = format!("If-Range: {}", head.header("etag").unwrap());
    let part = server.get(path, &[&unchanged, "Range: bytes=7-99"]);
    assert_same(&part.body, &content[7..100]);
    assert_same(&server.get("/titles/own", &[]).body, &own);
}

#[test]
fn an_archived_title_is_scanned_as_an_added_one_is() {
    let dir = TestDir::with_small_array();
    let content = wav(16_000, 20 * 16_000);
    dir.new_file("lib/data", 1000);
    fs::write(dir.path("lib/song.wav"), &content).unwrap();
    dir.run("add a lib/song.wav --name own.wav").ok();
    let server = dir.serve("--archive lib");
    let scan = |name: &str, speed: i16| {
        let url = format!("http://{}/titles/{name}?scan={speed}", server.address);
        dir.shell(&format!("curl -sSf --noproxy '*' '{url}' > scan"))
            .ok();
        fs::read(dir.path("scan")).unwrap()
    };
    let head = || (server.connect()).fetch("HEAD", "/titles/song.wav?scan=4", &[]);
    assert_eq!(head().status, 503);
    assert_eq!(dir.names(), ["own.wav"]);

    // The first scan loads the title, and the second finds it in the array.
    for speed in [4, -4] {
        let excerpts = scan("song.wav", speed);
        assert!(!excerpts.is_empty() && excerpts.len() < content.len());
        assert_same(&excerpts, &scan("own.wav", speed));
    }
    await_loads(&server, 1);
    assert_eq!(server.metric("rose_archive_hits_total"), 1.0);
    assert_eq!(head().status, 200);
    assert_eq!(server.get("/titles/data?scan=4", &[]).status, 400);
}

#[test]
fn no_path_leads_out_of_the_archive() {
    let dir = TestDir::with_small_array();
    dir.new_file("secret", 10);
    dir.new_file("lib/.hidden", 10);
    let content = dir.new_file("lib/d/film", 10);
    symlink("../secret", dir.path("lib/out")).unwrap();
    symlink("..", dir.path("lib/up")).unwrap();
    symlink("loop", dir.path("lib/loop")).unwrap();
    symlink("d/film", dir.path("lib/alias")).unwrap();
    dir.shell("mkfifo lib/pipe").ok();
    let server = dir.serve("--archive lib");
    let absolute = dir.path("secret");
    let long = "x".repeat(300);
    let names = "../secret %2E%2E%2Fsecret d/../../secret out up/secret loop pipe d ../ up/ .hidden \
                 d/film%00 d/film/x";
    for name in names.split(' ').chain([absolute.to_str().unwrap(), &long]) {
        let status = server.get(&format!("/titles/{name}"), &[]).status;
        assert_eq!(status, 404, "{name}");
    }
    assert_eq!(server.get("/titles/d/", &[]).status, 200);
    assert_eq!(listed(&server), ["alias", "d/film"]);
    assert_same(&server.get("/titles/alias", &[]).body, &content);
    server.stop();
    dir.run("serve a --archive .").fails("lies inside it");
    dir.run("serve a --archive nowhere").fails("nowhere");
}

#[test]
fn the_least_wanted_title_goes_first_also_after_a_restart() {
    let (dir, _) = library_too_large_to_cache(&["1", "2", "3", "4", "5"]);
    let server = dir.serve("--archive lib");
    for name in ["1", "1", "1", "2", "3", "3", "4"] {
        watch(&dir, &server, name);
    }
    assert_eq!(dir.names(), ["1", "3", "4"]);
    server.stop();
    let server = dir.serve("--archive lib");
    watch(&dir, &server, "5");
    assert_eq!(dir.names(), ["1", "3", "5"]);
}

#[test]
fn what_is_playing_pinned_or_gone_from_the_archive_stays() {
    let (dir, bytes) = library_too_large_to_cache(&["playing", "kept/pinned", "gone", "new"]);
    dir.new_file("lib/huge", 4 * bytes);
    fs::write(dir.path("pins"), "kept/\n").unwrap();
    let server = dir.serve("--archive lib --pin-file pins");
    for name in ["playing", "kept/pinned", "gone"] {
        watch(&dir, &server, name);
    }
    fs::remove_file(dir.path("lib/gone")).unwrap();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/playing", &[]);
    for (name, reason) in [("new", "no room"), ("huge", "larger than the array")] {
        let refused = server.get(&format!("/titles/{name}"), &[]);
        assert!(refused.status == 503 && refused.text().contains(reason));
    }
    assert_eq!(dir.names(), ["gone", "kept/pinned", "playing"]);

    fs::write(dir.path("pins"), "").unwrap();
    watch(&dir, &server, "new");
    assert_eq!(dir.names(), ["gone", "new", "playing"]);
}

#[test]
fn without_its_index_the_cache_retires_only_true_copies() {
    let (dir, bytes) = library_too_large_to_cache(&["1", "2", "3", "4"]);
    let own = dir.add_title("1", bytes, "");
    let server = dir.serve("--archive lib");
    for name in ["2", "3"] {
        watch(&dir, &server, name);
    }
    server.stop();
    fs::remove_file(dir.path("a/archive.jsonl")).unwrap();
    let server = dir.serve("--archive lib --pin 2");
    watch(&dir, &server, "4");
    assert_eq!(dir.names(), ["1", "2", "4"]);
    dir.assert_holds("1", &own);
}

#[test]
fn a_changed_file_replaces_its_copy() {
    let dir = TestDir::with_small_array();
    dir.new_file("lib/x", MIB);
    let server = dir.serve("--archive lib --recheck 1ms");
    let old = server.get("/titles/x", &[]);
    await_loads(&server, 1);
    let content = dir.new_file("lib/x", MIB + 1);
    eventually("the change is served", || {
        server.get("/titles/x", &[]).body == content
    });
    await_loads(&server, 2);
    dir.assert_holds("x", &content);
    assert_ne!(
        server.get("/titles/x", &[]).header("etag"),
        old.header("etag")
    );
}

#[test]
fn a_title_lost_past_parity_is_fetched_again_without_a_break() {
    let dir = TestDir::with_small_array();
    let content = dir.new_file("lib/x", 12 * MIB);
    let server = dir.serve("--archive lib");
    watch(&dir, &server, "x");
    server.stop();
    // The same stretch of every disk, so parity is gone with the data.
    let mark = &content[10 * MIB..][..16];
    let offset = dir.disks().iter().find_map(|disk| {
        let image = fs::read(disk).unwrap();
        (0..image.len()).find(|&at| image[at] == mark[0] && image[at..].starts_with(mark))
    });
    for disk in dir.disks() {
        let disk = fs::File::options().write(true).open(disk).unwrap();
        disk.write_all_at(&[0; 1000], offset.unwrap() as u64)
            .unwrap();
    }
    dir.run("get a x").fails("parity");

    let server = dir.serve("--archive lib");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    await_loads(&server, 1);
    dir.assert_holds("x", &content);
}
