//! The writable mount.

mod full;
mod programs;
mod random;
mod versions;

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use nix::libc;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::mounting::{RoseMount, has_fuse};
use crate::support::*;

/// A group of rows holds 8 MiB here, so a file goes to the disks from 24 MiB on.
fn narrow_array(mebibytes: usize) -> TestDir {
    TestDir::with_array(&format!("--images 2 --size {mebibytes}MiB"))
}

fn writable(dir: &TestDir) -> RoseMount<'_> {
    RoseMount::start(dir, "--writable")
}

fn remount<'a>(dir: &'a TestDir, mut mount: RoseMount<'a>) -> RoseMount<'a> {
    // A program that another test is starting has a copy of every descriptor for a moment.
    eventually("nobody has a file open", || {
        dir.shell("fusermount3 -u m").code == Some(0)
    });
    let finished = mount.finish().ok();
    assert!(!finished.stderr.contains("warning"), "{}", finished.stderr);
    drop(mount);
    writable(dir)
}

fn open_to_change(path: impl AsRef<Path>) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

/// Unlike dropping it, this reports an error.
fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Makes all finished changes durable.
fn sync(dir: &TestDir) {
    File::open(dir.path("m")).unwrap().sync_all().unwrap();
}

fn error_number<T>(outcome: io::Result<T>) -> Option<i32> {
    outcome.err()?.raw_os_error()
}

fn title(dir: &TestDir, name: &str) -> Value {
    let found = dir.titles().into_iter().find(|it| it["name"] == name);
    found.unwrap_or_default()
}

fn used_bytes(dir: &TestDir) -> usize {
    dir.status()["disks"][0]["used_bytes"].as_u64().unwrap() as usize
}

/// Compares names, content and modes, and whatever else `also` picks.
#[track_caller]
fn assert_same_trees(got: &Path, expected: &Path, also: fn(&Metadata) -> Vec<i64>) {
    let facts = |path: &Path| {
        let metadata = fs::metadata(path).unwrap();
        (metadata.mode(), also(&metadata))
    };
    assert_eq!(facts(got), facts(expected), "{got:?}");
    if expected.is_file() {
        let content = fs::read(expected).unwrap();
        assert_eq!(fs::metadata(got).unwrap().len(), content.len() as u64);
        return assert_same(&fs::read(got).unwrap(), &content);
    }
    let names = |folder: &Path| {
        let entries = fs::read_dir(folder).unwrap();
        let mut names: Vec<_> = entries.map(|it| it.unwrap().file_name()).collect();
        names.sort();
        names
    };
    assert_eq!(names(got), names(expected), "{got:?}");
    for name in names(expected) {
        assert_same_trees(&got.join(&name), &expected.join(&name), also);
    }
}

#[test]
fn a_film_goes_straight_to_the_disks_and_a_patch_does_not_copy_it() {
    if !has_fuse() {
        return;
    }
    // There is no room for two copies.
    let dir = narrow_array(100);
    let mount = writable(&dir);
    let mut content = noise(1, 60 * MIB);
    let mut film = File::create_new(dir.path("m/film")).unwrap();
    film.write_all(&content).unwrap();
    assert!(used_bytes(&dir) >= 32 * MIB);
    assert_eq!(film.metadata().unwrap().len(), content.len() as u64);
    film.write_all_at(b"header", 4).unwrap();
    content[4..10].copy_from_slice(b"header");
    assert_same(&fs::read(dir.path("m/film")).unwrap(), &content);
    assert!(dir.names().is_empty());
    close(film).unwrap();
    let mount = remount(&dir, mount);

    let original = content.clone();
    let mut viewer = File::open(dir.path("m/film")).unwrap();
    let film = open_to_change(dir.path("m/film"));
    film.write_all_at(b"tag", 100).unwrap();
    film.write_all_at(b"index", content.len() as u64).unwrap();
    content[100..103].copy_from_slice(b"tag");
    content.extend(b"index");
    film.sync_all().unwrap();
    close(film).unwrap();
    assert!(used_bytes(&dir) < 61 * MIB);
    let mut seen = Vec::new();
    viewer.read_to_end(&mut seen).unwrap();
    assert_same(&seen, &original);
    drop(viewer);

    let _mount = remount(&dir, mount);
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);
    dir.assert_holds("film", &content);
    dir.run("undelete a film").ok();
    dir.assert_holds("film", &original);
}

#[test]
fn a_file_in_any_order_is_stored_in_order() {
    if !has_fuse() {
        return;
    }
    let dir = narrow_array(128);
    let mount = writable(&dir);
    let content = noise(2, 40 * MIB);
    let mut blocks: Vec<_> = content.chunks(16 << 10).enumerate().collect();
    fastrand::Rng::with_seed(2).shuffle(&mut blocks);
    let file = File::create(dir.path("m/download")).unwrap();
    file.set_len(content.len() as u64).unwrap();
    for (number, block) in blocks {
        file.write_all_at(block, number as u64 * (16 << 10))
            .unwrap();
    }
    close(file).unwrap();
    let _mount = remount(&dir, mount);
    dir.assert_holds("download", &content);
    assert!(used_bytes(&dir) < 41 * MIB);
    assert!(dir.status()["catalog_bytes"].as_u64().unwrap() <= 4096);
}

#[test]
fn more_writers_than_memory_holds_are_all_stored() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_array("--images 2 --size 180MiB --parity 0");
    let _mount = writable(&dir);
    let content = noise(3, 36 * MIB);
    let path = |number: usize| dir.path(format!("m/{number}"));
    let mut files: Vec<File> = Vec::new();
    for number in 0..8 {
        files.push(File::create(path(number)).unwrap());
    }
    for start in (0..35 * MIB).step_by(MIB) {
        for (number, file) in files.iter_mut().enumerate() {
            file.write_all(&content[number + start..][..MIB]).unwrap();
        }
    }
    for (number, file) in files.into_iter().enumerate().rev() {
        close(file).unwrap();
        assert_same(
            &fs::read(path(number)).unwrap(),
            &content[number..][..35 * MIB],
        );
    }
}

#[test]
fn a_disk_is_replaced_under_files_that_are_being_written() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_array("--images 2 --spares 1 --size 96MiB");
    let mut old = dir.add_title("old", 6 * MIB, "");
    let mount = writable(&dir);
    let new = noise(5, 40 * MIB);
    let mut new_file = File::create(dir.path("m/new")).unwrap();
    new_file.write_all(&new[..33 * MIB]).unwrap();
    let old_file = open_to_change(dir.path("m/old"));
    old_file.write_all_at(b"patch", 0).unwrap();
    old[..5].copy_from_slice(b"patch");

    // Each program that starts closes its copy of the descriptors, which saves the files.
    let replacing = dir.start("replace a a/disk0.img a/disk2.img");
    eventually("the saved rows have moved", || {
        !dir.disks().iter().any(|disk| disk.ends_with("disk0.img"))
    });
    new_file.write_all(&new[33 * MIB..]).unwrap();
    close(new_file).unwrap();
    close(old_file).unwrap();
    replacing.finish().ok();
    let mut mount = remount(&dir, mount);
    mount.end(Signal::SIGTERM).ok();

    assert_eq!(dir.status()["state"], "healthy");
    fs::remove_file(dir.path("a/disk1.img")).unwrap();
    dir.assert_holds("new", &new);
    dir.assert_holds("old", &old);
}

#[test]
fn a_crash_keeps_what_was_synced_or_closed_and_no_half_of_a_file() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let old = dir.add_title("redirected", 1000, "");
    dir.add_title("renamed-over", 1000, "");
    let mut mount = writable(&dir);
    // As a shell does for `>`.
    let mut redirected = File::create(dir.path("m/redirected")).unwrap();
    close(redirected.try_clone().unwrap()).unwrap();
    redirected.write_all(b"half").unwrap();
    let mut temporary = File::create(dir.path("m/temporary")).unwrap();
    temporary.write_all(b"new").unwrap();
    fs::rename(dir.path("m/temporary"), dir.path("m/renamed-over")).unwrap();
    fs::write(dir.path("m/closed"), "closed").unwrap();
    eventually("it is committed", || title(&dir, "closed")["bytes"] == 6);
    let mut synced = File::create(dir.path("m/synced")).unwrap();
    synced.write_all(b"synced").unwrap();
    synced.sync_all().unwrap();
    synced.write_all(b" and more").unwrap();
    mount.end(Signal::SIGKILL);

    assert_eq!(
        dir.names(),
        ["closed", "redirected", "renamed-over", "synced"]
    );
    dir.assert_holds("redirected", &old);
    dir.assert_holds("renamed-over", b"new");
    dir.assert_holds("synced", b"synced");
}

#[test]
fn what_is_not_offered_fails_as_programs_expect() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.add_title("x", 10, "");
    let _mount = writable(&dir);
    let path = |name: &str| dir.path("m").join(name);
    let long_folder = vec!["f".repeat(250); 4].join("/");
    fs::create_dir_all(path(&long_folder)).unwrap();
    let long_path = path(&long_folder).join("n".repeat(21));
    let outcomes = [
        (fs::hard_link(path("x"), path("y")), libc::EPERM),
        (std::os::unix::fs::symlink("x", path("y")), libc::EPERM),
        (fs::write(path("a\nb"), ""), libc::EINVAL),
        (fs::write(path(&"n".repeat(256)), ""), libc::ENAMETOOLONG),
        (fs::rename(path("x"), long_path), libc::ENAMETOOLONG),
        (open_to_change(path("x")).set_len(1 << 50), libc::EFBIG),
    ];
    for (outcome, expected) in outcomes {
        assert_eq!(error_number(outcome), Some(expected));
    }
    dir.shell("mkfifo m/y").fails("not permitted");
    let space = nix::sys::statvfs::statvfs(&dir.path("m")).unwrap();
    let free_bytes = dir.status()["free_bytes"].as_u64().unwrap();
    assert_eq!(space.blocks_available(), free_bytes / space.fragment_size());
}

#[test]
fn permissions_are_enforced_and_kept() {
    if !(has_fuse() && has_root() && has_programs(&["setpriv"])) {
        return;
    }
    let dir = TestDir::with_small_array();
    let as_nobody = |script: &str| {
        let nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups";
        dir.shell(&format!("{nobody} sh -c '{script} || exit 1'"))
    };
    let mut mount = RoseMount::start(&dir, "--writable --allow-other");
    dir.shell("chmod 755 . && cd m && (umask 77 && echo s >secret) && mkdir shared")
        .ok();
    dir.shell("chgrp 50 m/shared && chmod 2777 m/shared").ok();
    as_nobody("cat m/secret").fails("denied");
    as_nobody("touch m/new").fails("denied");
    as_nobody("rm -f m/secret").fails("denied");
    as_nobody("chmod 644 m/secret").fails("not permitted");
    as_nobody("echo mine >m/shared/mine").ok();
    for change in ["echo x >>m/shared/tool", ": >m/shared/tool"] {
        dir.shell("echo x >m/shared/tool && chmod 6777 m/shared/tool")
            .ok();
        as_nobody(change).ok();
        assert_eq!(dir.shell("stat -c %a m/shared/tool").ok().text(), "777\n");
    }
    mount.end(Signal::SIGTERM).ok();

    let _mount = RoseMount::start(&dir, "--allow-other");
    as_nobody("cat m/secret").fails("denied");
    let mine = fs::metadata(dir.path("m/shared/mine")).unwrap();
    assert_eq!((mine.uid(), mine.gid()), (65534, 50));
    assert_eq!(
        error_number(File::create(dir.path("m/new"))),
        Some(libc::EROFS)
    );
}

#[test]
fn one_process_serves_and_mounts_and_commands_work_beside_it() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.run("serve a --writable").misused("--mount");
    dir.run("mount a m --writable --read-only")
        .misused("--read-only");
    let command = "serve a --listen 127.0.0.1:0 --mount m --writable";
    let mut mount = RoseMount::start_by(&dir, command);
    dir.run("mount a other --writable").fails("serve --mount");
    let sound = wav(176_400, MIB);
    fs::create_dir(dir.path("m/music")).unwrap();
    fs::write(dir.path("m/music/.part"), &sound).unwrap();
    fs::rename(dir.path("m/music/.part"), dir.path("m/music/song.wav")).unwrap();
    eventually("it has a rate", || {
        title(&dir, "music/song.wav")["rate"].is_u64()
    });
    fs::write(dir.path("song.wav"), &sound).unwrap();
    dir.run("add a song.wav").ok();
    for field in ["rate", "peak_rate", "content_type"] {
        assert_eq!(
            title(&dir, "music/song.wav")[field],
            title(&dir, "song.wav")[field]
        );
    }

    let mut listener = File::open(dir.path("m/music/song.wav")).unwrap();
    dir.run("mv a music songs").ok();
    dir.run("rm a songs/song.wav").ok();
    eventually("the mount follows", || {
        dir.listing("m") == ["song.wav", "songs"]
    });
    let mut heard = Vec::new();
    listener.read_to_end(&mut heard).unwrap();
    assert_same(&heard, &sound);
    fs::write(dir.path("m/last"), "last").unwrap();
    mount.end(Signal::SIGTERM).ok();
    assert!(dir.listing("m").is_empty());
    dir.assert_holds("last", b"last");
}
