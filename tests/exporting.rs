//! `export`, and the paths that it writes.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::*;

#[test]
fn titles_become_a_tree_with_their_times() {
    served_and_not(|dir| {
        for (name, length) in [("films/a", 3 * MIB), ("films/b/c", 0), ("note", 10)] {
            dir.new_file(&format!("in/{name}"), length);
        }
        dir.run("add a in").ok();
        let exported = dir.run("export a out/all").ok().says("3 titles");
        assert_eq!(exported.text(), "");
        dir.shell("diff -r in out/all").ok();
        let file = |path: &str| fs::metadata(dir.path(path)).unwrap();
        let time = |path: &str| file(path).modified().unwrap();
        assert_eq!(time("out/all/note"), time("in/note"));

        dir.shell("echo | $ROSE add a - --name piped").ok();
        dir.run("export a stream piped").ok();
        let piped = file("stream/piped");
        assert_eq!(dir.titles()[3]["added_unix_s"], piped.mtime());
        assert_eq!(piped.mtime_nsec(), 0);

        dir.run("export a some films/b/ no").ok();
        assert_eq!(dir.listing("some"), ["films", "note"]);
        assert_eq!(dir.listing("some/films"), ["b"]);
        dir.run("export a none films absent").fails("absent");
        assert!(!dir.path("none").exists());
    });
}

#[test]
fn every_name_gets_a_file_of_its_own_inside_the_directory() {
    let dir = TestDir::with_small_array();
    let absolute = dir.path("absolute").display().to_string();
    let long = "é".repeat(200);
    let longer = format!("{long}x");
    let names = [
        "../up", "__/up", &absolute, "a", "a/b", "a~1", "a//b", "a/_/b", "a/", ".", "..", &long,
        &longer,
    ];
    for name in names {
        fs::write(dir.path("source"), name).unwrap();
        dir.run_with("add a source --name", &[name]).ok();
    }
    dir.run("export a out").ok().says("cannot be a path");
    assert_eq!(dir.listing("."), ["a", "out", "source"]);
    let contents = dir.shell("find out -type f -exec cat {} \\; -exec echo \\;");
    let contents = contents.ok().text();
    assert_eq!(BTreeSet::from_iter(contents.lines()), BTreeSet::from(names));
    for name in ["__/up", "a/b", "a~1", "a/_/b"] {
        assert_eq!(
            fs::read(dir.path("out").join(name)).unwrap(),
            name.as_bytes()
        );
    }
}

#[test]
fn nothing_is_overwritten_and_no_link_is_followed() {
    let dir = TestDir::with_small_array();
    for name in ["a/array.json.new", "dangling", "kept", "linked/x", "new"] {
        dir.new_file(&format!("in/{name}"), 100);
    }
    dir.run("add a in").ok();
    let kept = dir.new_file("out/kept", 50);
    fs::create_dir(dir.path("elsewhere")).unwrap();
    symlink("../elsewhere", dir.path("out/linked")).unwrap();
    symlink("../elsewhere/y", dir.path("out/dangling")).unwrap();
    let refused = dir.run("export a out").fails("3 titles not exported");
    refused.says("already exists");
    assert_same(&fs::read(dir.path("out/kept")).unwrap(), &kept);
    assert!(dir.listing("elsewhere").is_empty());
    dir.shell("cmp in/new out/new").ok();

    dir.run("export a a").fails("array's directory");
    dir.run("export a . a/").fails("array's directory");
}
