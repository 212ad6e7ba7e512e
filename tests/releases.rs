//! An array of each released format, which every later release must open whole.
//!
//! `fixtures/format-1.tar.gz` has four members, a spare, double parity and a title in every layout.
//! `format-2.tar.gz` also has small titles that share a volume, times, a renamed title and a trash.
//! `format-2-patched.tar.gz` was written through the mount, and has a volume that gained a band.
//! They are never made anew: a new format gets a fixture of its own beside them.

use std::fs;

use nix::sys::signal::Signal;

use crate::mounting::{RoseMount, has_fuse};
use crate::support::*;

/// Name, layout and length. Byte `i` of the title on line `n` is `(i + n) % 251`.
const FORMAT_1: [(&str, &str, usize); 9] = [
    ("column", "column", 700_001),
    ("empty", "rose", 0),
    ("film/later", "merged", 50_000),
    ("film/sound", "merged", 100_000),
    ("film/video", "merged", 900_000),
    ("object/shared", "rose", 800_003),
    ("object/wide", "balanced", 600_000),
    ("planned", "rose", 500_000),
    ("rows", "rose", 800_003),
];

/// As [`FORMAT_1`]. The last is in the trash.
const FORMAT_2: [(&str, &str, usize); 11] = [
    ("column", "column", 700_001),
    ("empty", "rose", 0),
    ("film/later", "merged", 50_000),
    ("film/sound", "merged", 100_000),
    ("film/video", "merged", 900_000),
    ("object/wide", "balanced", 600_000),
    ("renamed", "rose", 300_000),
    ("rows", "rose", 800_003),
    ("small/a", "rose", 1000),
    ("small/b", "rose", 20_000),
    ("trashed", "rose", 200_000),
];

fn pattern(line: usize, length: usize) -> Vec<u8> {
    (0..length).map(|at| ((at + line) % 251) as u8).collect()
}

fn content(name: &str) -> Vec<u8> {
    let name = if name == "object/shared" {
        "rows"
    } else {
        name
    };
    let line = FORMAT_1.iter().position(|title| title.0 == name).unwrap();
    pattern(line, FORMAT_1[line].2)
}

fn unpack(fixture: &[u8]) -> TestDir {
    let dir = TestDir::empty();
    fs::write(dir.path("fixture.tar.gz"), fixture).unwrap();
    dir.shell("tar -xzf fixture.tar.gz").ok();
    dir
}

fn format_1_array() -> TestDir {
    unpack(include_bytes!("fixtures/format-1.tar.gz"))
}

fn assert_lists(dir: &TestDir, titles: &[(&str, &str, usize)]) {
    let listed = dir.titles();
    let listed = listed.iter().map(|title| {
        (
            title["name"].as_str().unwrap(),
            title["layout"].as_str().unwrap(),
            title["bytes"].as_u64().unwrap() as usize,
        )
    });
    assert_eq!(listed.collect::<Vec<_>>(), titles);
}

#[test]
fn an_array_of_format_2_opens_whole() {
    let dir = unpack(include_bytes!("fixtures/format-2.tar.gz"));
    assert_lists(&dir, &FORMAT_2[..10]);
    let status = dir.status();
    assert_eq!(status["format"], 2);
    assert_eq!(status["state"], "healthy");
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);

    dir.run("undelete a trashed").ok();
    dir.shell("rm a/disk0.img a/disk1.img").ok();
    dir.run("export a out").ok();
    for (line, (name, _, length)) in FORMAT_2.into_iter().enumerate() {
        let exported = fs::read(dir.path("out").join(name)).unwrap();
        assert_same(&exported, &pattern(line, length));
    }
    let modified = dir.shell("stat -c %Y out/renamed").ok().text();
    assert_eq!(modified.trim(), "1700000000");
}

#[test]
fn what_a_mount_wrote_in_format_2_is_all_there() {
    let dir = unpack(include_bytes!("fixtures/format-2-patched.tar.gz"));
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);
    if has_fuse() && has_programs(&["getfattr"]) {
        let mut mount = RoseMount::start(&dir, "");
        let script = "stat -c %a m/empty && stat -c '%a %Y' m/patched \
            && getfattr --only-values -n user.note m/patched";
        assert_eq!(dir.shell(script).ok().text(), "750\n654 1000000000\nkept");
        mount.end(Signal::SIGTERM).ok();
    }
    let original = vec![0; 5_000_000];
    let mut patched = original.clone();
    patched[1000..1005].copy_from_slice(b"patch");
    dir.assert_holds("patched", &patched);
    dir.run("undelete a patched").ok();
    dir.assert_holds("patched", &original);
}

#[test]
fn an_array_of_format_1_opens_whole() {
    let dir = format_1_array();
    assert_lists(&dir, &FORMAT_1);
    assert_eq!(dir.status()["state"], "healthy");
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);

    let server = dir.serve("");
    eventually("both matrices are on the air", || {
        dir.status()["broadcasts"][1].is_object()
    });
    for (name, ..) in FORMAT_1 {
        assert_same(
            &server.get(&format!("/titles/{name}"), &[]).body,
            &content(name),
        );
    }
    server.stop();

    let added = dir.add_title("new", 300_000, "");
    dir.shell("rm a/disk0.img a/disk1.img").ok();
    dir.assert_holds("new", &added);
    for (name, ..) in FORMAT_1 {
        dir.assert_holds(name, &content(name));
    }
}

#[test]
fn only_an_upgrade_changes_the_format() {
    let dir = format_1_array();
    let added = dir.add_title("new", 300_000, "");
    for command in ["rm a rows", "scrub a", "grow a more.img", "calibrate a"] {
        dir.run(command).ok();
    }
    dir.serve("").stop();
    assert_eq!(dir.status()["format"], 1);
    dir.assert_holds("new", &added);
}

#[test]
fn an_upgrade_keeps_every_title() {
    let dir = format_1_array();
    let server = dir.serve("");
    dir.run("upgrade a").fails("served");
    server.stop();
    assert_eq!(dir.status()["format"], 1);

    let upgrade = dir.run("upgrade a --json").ok().json();
    assert_eq!([&upgrade["from"], &upgrade["to"]], [1, 2]);
    assert!(dir.run("upgrade a").ok().text().contains("already"));
    let status = dir.status();
    assert_eq!(status["format"], 2);
    assert_eq!(status["state"], "healthy");
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);

    let added = dir.add_title("new", 300_000, "");
    dir.shell("rm a/disk0.img a/disk1.img").ok();
    dir.assert_holds("new", &added);
    for (name, ..) in FORMAT_1 {
        dir.assert_holds(name, &content(name));
    }
}

#[test]
fn titles_of_every_layout_are_salvaged_from_the_last_disk() {
    let dir = format_1_array();
    dir.shell("rm a/disk[0-2].img").ok();
    let holes = dir.run("export a out --salvage").fails("gone").text();
    let mut saved_bytes = 0;
    for (name, ..) in FORMAT_1 {
        let got = fs::read(dir.path("out").join(name)).unwrap();
        let holes = holes_in(&holes, name);
        assert_same(&got, &with_holes(&content(name), &holes));
        saved_bytes += got.len() - holes.iter().map(|hole| hole.len()).sum::<usize>();
    }
    assert!(saved_bytes > 500_000, "{saved_bytes}");
}

#[test]
fn format_1_updates_and_removes_but_has_no_trash() {
    let dir = format_1_array();
    dir.run("mv a rows other").fails("rose upgrade");
    dir.run("mount a m --writable").fails("rose upgrade");
    let content = dir.add_title("rows", 10, "--update");
    dir.assert_holds("rows", &content);
    dir.run("rm a -r film").ok().says("3 titles");
    dir.run("ls a --trash").ok().says("empty");
    dir.run("undelete a film").fails("rose upgrade");
    assert_eq!(dir.status()["format"], 1);
}

#[test]
fn in_format_1_most_disks_do_not_outvote_a_title_that_they_lack() {
    let dir = format_1_array();
    dir.shell("cp -a a b").ok();
    dir.add_title("new", 1000, "");
    dir.shell("$ROSE scrub b && $ROSE scrub b && cp b/disk[0-2].img a/")
        .ok();
    let sums = dir.shell("cksum a/*.img").ok().text();
    dir.run("ls a").fails("diverged").says("\"new\"");
    assert_eq!(dir.shell("cksum a/*.img").ok().text(), sums);
}
