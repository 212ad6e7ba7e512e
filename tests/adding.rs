//! `add`, with good and bad sources.

use std::fs;
use std::os::unix::fs::symlink;

use nix::sys::signal::Signal;

use crate::support::*;

#[test]
fn files_of_awkward_lengths_come_back_whole() {
    served_and_not(|dir| {
        let lengths = [0, 1, 4095, 4096, 65_535, 65_537, MIB, 7 * MIB + 13];
        let files = lengths.map(|length| dir.new_file(&format!("in/{length}"), length));
        dir.run("add a in").ok().says("added 8 titles");
        for content in files {
            dir.assert_holds(&content.len().to_string(), &content);
        }
        for title in dir.titles() {
            assert_eq!(title["name"], title["bytes"].to_string());
            assert!(title["rate"].is_null());
        }
    });
}

#[test]
fn a_directorys_files_are_named_relative_to_it() {
    let dir = TestDir::with_small_array();
    for name in ["films/z", "films/old/a", "films/.b", "elsewhere/c"] {
        dir.new_file(name, 100);
    }
    symlink("../elsewhere", dir.path("films/link")).unwrap();
    dir.shell("mkfifo films/pipe").ok();
    let added = dir.run("add a films/ elsewhere/c").ok().says("skipping");
    assert_eq!(added.text().lines().count(), 5);
    assert_eq!(dir.names(), [".b", "c", "link/c", "old/a", "z"]);
}

#[test]
fn pipes_of_every_kind_are_read_to_their_end() {
    served_and_not(|dir| {
        let content = dir.new_file("x", 5 * MIB + 1);
        dir.shell(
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
            dir.assert_holds(name, &content);
        }
        dir.assert_holds("nothing", b"");
        assert_eq!(dir.titles()[0]["rate"], 1_000_000);
    });
}

#[test]
fn bad_sources_do_not_lose_the_good() {
    served_and_not(|dir| {
        let first = dir.add_title("taken", 1000, "");
        for name in [
            "in/taken",
            "in/good",
            "in/bell\u{7}",
            "in/é",
            "in/e\u{301}",
            "other/good",
        ] {
            dir.new_file(name, 2000);
        }
        symlink("nowhere", dir.path("in/dangling")).unwrap();
        symlink(".", dir.path("in/circle")).unwrap();
        let member = dir.disks().remove(0);
        let failed = dir.run_with("add a absent in other/good", &[member.to_str().unwrap()]);
        let failed = failed.fails("added 2 titles").says("8 not added");
        assert!(!failed.stderr.contains('\u{7}'));
        let failed = failed.says("\"absent\"").says("is taken").says("control");
        failed
            .says("also called")
            .says("dangling")
            .says("own disks");
        assert_eq!(dir.names().len(), 3);
        dir.assert_holds("taken", &first);
        dir.assert_holds("good", &fs::read(dir.path("in/good")).unwrap());
    });
}

#[test]
fn a_source_that_vanishes_or_shrinks_is_not_stored_short() {
    let dir = TestDir::with_small_array();
    let kept = dir.new_file("in/kept", 1000);
    let shrunk = dir.new_file("in/shrunk", 1000);
    dir.new_file("in/gone", 1000);
    // Holding the array makes `add` wait between finding its sources and reading them.
    let server = dir.serve("");
    server.process.signal(Signal::SIGSTOP);
    let mut add = dir.start("add a in");
    add.await_text("waiting for another process");
    fs::remove_file(dir.path("in/gone")).unwrap();
    fs::write(dir.path("in/shrunk"), &shrunk[..10]).unwrap();
    server.process.signal(Signal::SIGCONT);
    add.finish().fails("in/gone").says("1 not added");
    dir.assert_holds("kept", &kept);
    dir.assert_holds("shrunk", &shrunk[..10]);
    // This file's length is given as zero, yet it has content.
    dir.run("add a /proc/version").fails("1 not added");
    assert_eq!(dir.names(), ["kept", "shrunk"]);
}

#[test]
fn a_full_array_refuses_and_reuses_what_rm_frees() {
    served_and_not(|dir| {
        let empty = dir.status()["free_bytes"].as_u64().unwrap() as usize;
        let first = dir.add_title("first", empty * 2 / 3, "");
        let free = dir.status()["free_bytes"].clone();
        let second = dir.new_file("second", empty * 2 / 3);
        dir.run("add a second").fails("free").says("1 not added");
        dir.shell("$ROSE add a - --name endless < <(yes)")
            .fails("1 not added");
        eventually("the space is back", || dir.status()["free_bytes"] == free);
        dir.assert_holds("first", &first);

        dir.run("rm a first absent").fails("absent");
        assert_eq!(dir.names(), ["first"]);
        dir.run("rm a first first").ok();
        dir.run("add a second").ok();
        dir.assert_holds("second", &second);
        dir.run("get a first").fails("first");
    });
}

#[test]
fn an_interrupted_or_killed_load_adds_nothing() {
    served_and_not(|dir| {
        let before = dir.add_title("before", MIB, "");
        let free = dir.status()["free_bytes"].clone();
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
            let mut add = dir.start("add a - --name cut");
            add.write_input(&noise(1, 8 * MIB));
            add.signal(signal);
            // The pipe closes too, as when Ctrl-C kills its writer.
            let ended = add.finish();
            if signal != Signal::SIGKILL {
                ended
                    .fails("interrupted")
                    .says("added 0 titles")
                    .says("1 not added");
            }
            eventually("the space is back", || dir.status()["free_bytes"] == free);
            assert_eq!(dir.names(), ["before"]);
        }
        dir.assert_holds("before", &before);
        dir.add_title("cut", 100, "");
    });
}

#[test]
fn an_interrupted_load_keeps_exactly_what_it_listed() {
    let dir = TestDir::with_array("--images 2 --size 32MiB --model barracuda2");
    let files: Vec<_> = (10..34)
        .map(|n| dir.new_file(&format!("in/{n}"), MIB))
        .collect();
    let mut add = dir.start("add a in");
    add.await_text("  10\n");
    add.signal(Signal::SIGINT);
    let listed = add.finish().fails("interrupted").text();
    let listed: Vec<_> = listed
        .lines()
        .filter_map(|line| line.rsplit(' ').next())
        .collect();
    assert!(listed.len() < files.len());
    assert_eq!(dir.names(), listed);
    dir.assert_holds(listed[listed.len() - 1], &files[listed.len() - 1]);
}

#[test]
fn many_small_files_share_their_commits() {
    let dir = TestDir::with_array("--images 4 --size 64MiB");
    let server = dir.serve("");
    let files: Vec<_> = (0..2000)
        .map(|n| dir.new_file(&format!("in/{n}"), 100))
        .collect();
    dir.run("add a in").ok().says("added 2000 titles");
    // A commit writes to all four members, and a small title to two.
    assert!(server.metric("rose_disk_writes_total") < 2000.0 * 5.0);
    server.stop();
    assert_eq!(dir.names().len(), 2000);
    dir.assert_holds("1999", &files[1999]);
}

#[test]
fn small_titles_take_little_more_than_their_size() {
    for (bytes, count) in [(1000, 600), (30_000, 60), (100_000, 30), (400_000, 10)] {
        let dir = TestDir::with_small_array();
        let free = || dir.status()["free_bytes"].as_u64().unwrap();
        std::fs::create_dir(dir.path("small")).unwrap();
        let contents = Vec::from_iter(
            (0..count).map(|number| dir.new_file(&format!("small/{number}"), bytes)),
        );
        let before = free();
        dir.run("add a small").ok();
        // The free space is counted after parity.
        let taken = (before - free()) as usize;
        assert!(
            taken < bytes * count * 115 / 100,
            "{count} of {bytes} took {taken}"
        );
        let names = dir.names();
        std::fs::remove_file(dir.path("a/disk1.img")).unwrap();
        let last = names
            .iter()
            .find(|name| name.ends_with(&(count - 1).to_string()))
            .unwrap();
        dir.assert_holds(last, &contents[count - 1]);
    }
}
