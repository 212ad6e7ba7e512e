//! Who sees which version of a file that changes.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;

use nix::libc;

use super::{close, error_number, narrow_array, open_to_change, remount, sync, title, writable};
use crate::mounting::has_fuse;
use crate::support::*;

#[test]
fn a_reader_who_came_during_one_change_does_not_see_the_next() {
    if !has_fuse() {
        return;
    }
    let dir = narrow_array(64);
    let _mount = writable(&dir);
    let path = dir.path("m/film");
    for (length, is_committed) in [(1000, false), (5 * MIB, false), (2000, true)] {
        let content = noise(1, length);
        // The kernel tells of a writer's end some time after `close`. If the next is there before
        // that, the two make one change, and it takes another try.
        eventually("the reader keeps its version", || {
            let mut writer = File::create(&path).unwrap();
            let mut reader = File::open(&path).unwrap();
            writer.write_all(&content).unwrap();
            close(writer).unwrap();
            if is_committed {
                sync(&dir);
            }
            fs::write(&path, "next").unwrap();
            let mut seen = Vec::new();
            reader.read_to_end(&mut seen).unwrap();
            seen == content
        });
    }
}

#[test]
fn a_reader_of_the_old_version_leaves_none_of_it_in_the_page_cache() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.add_title("film", MIB, "");
    let _mount = writable(&dir);
    let old_reader = File::open(dir.path("m/film")).unwrap();
    let new = vec![1; MIB];
    fs::write(dir.path("m/film"), &new).unwrap();
    let new_reader = File::open(dir.path("m/film")).unwrap();
    for mut reader in [old_reader, new_reader] {
        // Between two file systems, this uses `sendfile`.
        io::copy(&mut reader, &mut File::create(dir.path("copy")).unwrap()).unwrap();
    }
    assert_same(&fs::read(dir.path("copy")).unwrap(), &new);
}

#[test]
fn a_closed_version_reaches_the_trash_though_the_file_was_opened_again_at_once() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let _mount = writable(&dir);
    // It takes another try if the tagger is there before the kernel tells of the first writer's end.
    eventually("the trash has it", || {
        fs::write(dir.path("m/song"), "first").unwrap();
        let mut tagger = open_to_change(dir.path("m/song"));
        sync(&dir);
        tagger.write_all(b"tagged").unwrap();
        close(tagger).unwrap();
        sync(&dir);
        let trash = dir.run("ls a --trash --json").ok().json();
        trash.as_array().unwrap().iter().any(|it| it["bytes"] == 5)
    });
}

#[test]
fn no_write_vanishes_into_a_file_that_has_lost_its_name_unseen() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let old = dir.add_title("old", 10, "");
    let mount = writable(&dir);
    let mut writer = open_to_change(dir.path("m/old"));
    dir.run("mv a old new").ok();
    eventually("the mount follows", || dir.listing("m") == ["new"]);
    assert_eq!(error_number(writer.write_all(b"x")), Some(libc::ESTALE));
    drop(writer);

    // The kernel takes the two spellings for two names, and learns of the removal of only one.
    let [composed, decomposed] = ["m/é", "m/e\u{301}"].map(|name| dir.path(name));
    fs::write(&composed, "first").unwrap();
    let reader = File::open(&decomposed).unwrap();
    fs::remove_file(&composed).unwrap();
    fs::write(&decomposed, "second").unwrap();
    drop(reader);
    let _mount = remount(&dir, mount);
    dir.assert_holds("new", &old);
    dir.assert_holds("é", b"second");
}

#[test]
fn a_new_extension_keeps_a_chosen_rate_and_emptying_moves_the_time() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    fs::write(dir.path("song.part"), wav(176_400, MIB)).unwrap();
    dir.run("add a song.part --rate 3MB/s --force-rate").ok();
    let mount = writable(&dir);
    dir.shell("mv m/song.part m/song.wav && touch -d 2001-01-01 m/stamp && : >m/stamp")
        .ok();
    let _mount = remount(&dir, mount);
    assert_eq!(title(&dir, "song.wav")["rate"], 3_000_000);
    let time = |name: &str| fs::metadata(dir.path(name)).unwrap().mtime();
    assert!(time("m/stamp") >= time("song.part"));
}
