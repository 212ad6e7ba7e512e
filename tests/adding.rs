//! `add`, with good and bad sources.

use std::fs;
use std::os::unix::fs::symlink;

use nix::sys::signal::Signal;

use crate::support::*;

#[test]
fn files_of_awkward_lengths_come_back_whole() {
    served_and_not(|site| {
        let lengths = [0, 1, 4095, 4096, 65_535, 65_537, MIB, 7 * MIB + 13];
        let files = lengths.map(|length| site.file(&format!("in/{length}"), length));
        site.run("add a in").ok().says("added 8 titles");
        for content in files {
            site.assert_holds(&content.len().to_string(), &content);
        }
        for title in site.titles() {
            assert_eq!(title["name"], title["bytes"].to_string());
            assert!(title["rate"].is_null());
        }
    });
}

#[test]
fn a_directorys_files_are_named_relative_to_it() {
    let site = Site::new();
    for name in ["films/z", "films/old/a", "films/.b", "elsewhere/c"] {
        site.file(name, 100);
    }
    symlink("../elsewhere", site.path("films/link")).unwrap();
    site.shell("mkfifo films/pipe").ok();
    let added = site.run("add a films/ elsewhere/c").ok().says("skipping");
    assert_eq!(added.text().lines().count(), 5);
    assert_eq!(site.names(), [".b", "c", "link/c", "old/a", "z"]);
}

#[test]
fn pipes_of_every_kind_are_read_to_their_end() {
    served_and_not(|site| {
        let content = site.file("x", 5 * MIB + 1);
        site.shell(
            "set -e
             cat x | $ROSE add a - --name dash --rate 8Mbit
             cat x | $ROSE add a /dev/stdin --name stdin
             $ROSE add a - --name redirected < x
             $ROSE add a <(cat x) --name substituted
             mkfifo fifo; (sleep 0.3; cat x > fifo) & $ROSE add a fifo --name fifo
             true | $ROSE add a - --name nothing",
        )
        .ok();
        for name in ["dash", "stdin", "redirected", "substituted", "fifo"] {
            site.assert_holds(name, &content);
        }
        site.assert_holds("nothing", b"");
        assert_eq!(site.titles()[0]["rate"], 1_000_000);
    });
}

#[test]
fn bad_sources_do_not_lose_the_good() {
    served_and_not(|site| {
        let first = site.title("taken", 1000, "");
        for name in [
            "in/taken",
            "in/good",
            "in/bell\u{7}",
            "in/é",
            "in/e\u{301}",
            "other/good",
        ] {
            site.file(name, 2000);
        }
        symlink("nowhere", site.path("in/dangling")).unwrap();
        symlink(".", site.path("in/circle")).unwrap();
        let member = site.disks().remove(0);
        let failed = site.run_with("add a absent in other/good", &[member.to_str().unwrap()]);
        let failed = failed.fails("added 2 titles").says("8 not added");
        assert!(!failed.stderr.contains('\u{7}'));
        let failed = failed.says("\"absent\"").says("is taken").says("control");
        failed
            .says("also called")
            .says("dangling")
            .says("own disks");
        assert_eq!(site.names().len(), 3);
        site.assert_holds("taken", &first);
        site.assert_holds("good", &fs::read(site.path("in/good")).unwrap());
    });
}

#[test]
fn a_source_that_vanishes_or_shrinks_is_not_stored_short() {
    let site = Site::new();
    let (kept, shrunk) = (site.file("in/kept", 1000), site.file("in/shrunk", 1000));
    site.file("in/gone", 1000);
    // Holding the array makes `add` wait between finding its sources and reading them.
    let server = site.serve("");
    server.process.signal(Signal::SIGSTOP);
    let mut add = site.start("add a in");
    add.await_text("waiting for another process");
    fs::remove_file(site.path("in/gone")).unwrap();
    fs::write(site.path("in/shrunk"), &shrunk[..10]).unwrap();
    server.process.signal(Signal::SIGCONT);
    add.finish().fails("in/gone").says("1 not added");
    site.assert_holds("kept", &kept);
    site.assert_holds("shrunk", &shrunk[..10]);
    // This file's length is given as zero, yet it has content.
    site.run("add a /proc/version").fails("1 not added");
    assert_eq!(site.names(), ["kept", "shrunk"]);
}

#[test]
fn a_full_array_refuses_and_reuses_what_rm_frees() {
    served_and_not(|site| {
        let empty = site.status()["free_bytes"].as_u64().unwrap() as usize;
        let first = site.title("first", empty * 2 / 3, "");
        let free = site.status()["free_bytes"].clone();
        let second = site.file("second", empty * 2 / 3);
        site.run("add a second").fails("free").says("1 not added");
        site.shell("$ROSE add a - --name endless < <(yes)")
            .fails("1 not added");
        eventually("the space is back", || site.status()["free_bytes"] == free);
        site.assert_holds("first", &first);

        site.run("rm a first absent").fails("absent");
        assert_eq!(site.names(), ["first"]);
        site.run("rm a first first").ok();
        site.run("add a second").ok();
        site.assert_holds("second", &second);
        site.run("get a first").fails("first");
    });
}

#[test]
fn an_interrupted_or_killed_load_adds_nothing() {
    served_and_not(|site| {
        let before = site.title("before", MIB, "");
        let free = site.status()["free_bytes"].clone();
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
            let mut add = site.start("add a - --name cut");
            add.feed(&noise(1, 8 * MIB));
            add.signal(signal);
            // The pipe closes too, as when Ctrl-C kills its writer.
            let ended = add.finish();
            if signal != Signal::SIGKILL {
                ended
                    .fails("interrupted")
                    .says("added 0 titles")
                    .says("1 not added");
            }
            eventually("the space is back", || site.status()["free_bytes"] == free);
            assert_eq!(site.names(), ["before"]);
        }
        site.assert_holds("before", &before);
        site.title("cut", 100, "");
    });
}

#[test]
fn an_interrupted_load_keeps_exactly_what_it_listed() {
    let site = Site::with("--images 2 --size 32MiB --model barracuda2");
    let files: Vec<_> = (10..34)
        .map(|n| site.file(&format!("in/{n}"), MIB))
        .collect();
    let mut add = site.start("add a in");
    add.await_text("  10\n");
    add.signal(Signal::SIGINT);
    let listed = add.finish().fails("interrupted").text();
    let listed: Vec<_> = listed
        .lines()
        .filter_map(|it| it.rsplit(' ').next())
        .collect();
    assert!(listed.len() < files.len());
    assert_eq!(site.names(), listed);
    site.assert_holds(listed[listed.len() - 1], &files[listed.len() - 1]);
}

#[test]
fn many_small_files_share_their_commits() {
    let site = Site::with("--images 4 --size 64MiB");
    let server = site.serve("");
    let files: Vec<_> = (0..2000)
        .map(|n| site.file(&format!("in/{n}"), 100))
        .collect();
    site.run("add a in").ok().says("added 2000 titles");
    // A commit writes to all four members, and a small title to two.
    assert!(server.metric("rose_disk_writes_total") < 2000.0 * 5.0);
    server.stop();
    assert_eq!(site.names().len(), 2000);
    site.assert_holds("1999", &files[1999]);
}
