//! What is refused before it does harm.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::support::*;

fn commands_that_take(disk: &str) -> [String; 6] {
    [
        format!("create b --device {disk} --parity 0"),
        format!("create b --device blank --spare {disk} --parity 0"),
        format!("spare a {disk}"),
        format!("grow a blank {disk}"),
        format!("replace a a/disk0.img {disk}"),
        format!("bench {disk} --write"),
    ]
}

fn sparse_file(dir: &TestDir, name: &str, bytes: usize) -> File {
    let file = File::create(dir.path(name)).unwrap();
    file.set_len(bytes as u64).unwrap();
    file
}

#[test]
fn one_byte_anywhere_in_a_file_needs_force() {
    served_and_not(|dir| {
        let bytes = 2000 * MIB + 100;
        sparse_file(dir, "blank", 16 * MIB);
        for offset in [0, 1234 * MIB + 777, bytes - 1] {
            let file = sparse_file(dir, "film", bytes);
            file.write_all_at(&[1], offset as u64).unwrap();
            let modified = file.metadata().unwrap().modified().unwrap();
            for command in commands_that_take("film") {
                dir.run(&command).fails("holds data").says("--force");
            }
            assert_eq!(file.metadata().unwrap().modified().unwrap(), modified);
        }
        fs::write(dir.path("zeros"), vec![0; 16 * MIB + 100]).unwrap();
        dir.run("grow a blank zeros").ok();
        dir.new_file("noise", 16 * MIB);
        dir.run("spare a noise --force").ok();
    });
}

#[test]
fn data_in_the_middle_of_a_device_needs_force() {
    let dir = TestDir::with_small_array();
    if !has_root() {
        return;
    }
    sparse_file(&dir, "blank", 16 * MIB);
    let backing = sparse_file(&dir, "backing", 4096 * MIB);
    backing.write_all_at(&noise(1, MIB), 3072 << 20).unwrap();
    let Ok(device) = test_harness::LoopDevice::attach(&dir.path("backing"), Default::default())
    else {
        return skip("loop devices");
    };
    for command in commands_that_take(device.path()) {
        dir.run(&command).fails("holds data");
    }
}

#[test]
fn other_tools_see_that_a_disk_is_in_use() {
    if !has_programs(&["blkid", "mkfs.ext4", "script"]) {
        return;
    }
    let dir = TestDir::with_array("--images 2 --spares 1 --size 16MiB");
    let content = dir.add_title("x", MIB, "");
    for disk in ["a/disk0.img", "a/disk2.img"] {
        assert_ne!(dir.shell(&format!("blkid -p {disk}")).ok().text(), "");
        // It asks only on a terminal.
        let asked = dir.shell(&format!(
            "echo n | script -qec 'mkfs.ext4 {disk}' /dev/null"
        ));
        assert!(asked.text().contains("Proceed anyway?"), "{}", asked.text());
    }
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);
    dir.assert_holds("x", &content);
}

#[test]
fn too_few_open_files_change_nothing() {
    let dir = TestDir::with_array("--images 6 --size 16MiB --parity 2");
    dir.new_file("x", MIB);
    let fingerprint = || dir.shell("ls; stat -c '%n %y' a/*").ok().text();
    for command in [
        "add a x",
        "grow a g.img h.img",
        "create b --images 6 --size 16MiB",
    ] {
        let before = fingerprint();
        for limit in 6.. {
            let outcome = dir.shell(&format!("ulimit -n {limit}; $ROSE {command}"));
            if outcome.code == Some(0) {
                assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
                break;
            }
            outcome.fails("open files");
            assert_eq!(fingerprint(), before, "{command} under {limit}");
        }
        assert_eq!(dir.status()["state"], "healthy");
    }
    assert_eq!(dir.listing("."), ["a", "b", "g.img", "h.img", "x"]);
}

#[test]
fn a_host_without_room_for_a_new_disk_is_found_out_first() {
    let dir = TestDir::with_array("--images 2 --size 32MiB");
    let Some(_mount) = tmpfs(&dir.path("small"), 16 * MIB) else {
        return;
    };
    dir.add_title("x", 20 * MIB, "");
    sparse_file(&dir, "small/sparse", 32 * MIB);
    let fingerprint = || {
        dir.shell("ls -s small; cat a/* small/* | cksum")
            .ok()
            .text()
    };
    let before = fingerprint();
    for command in [
        "spare a small/new.img",
        "grow a small/new.img",
        "replace a a/disk0.img small/new.img",
        "replace a a/disk0.img small/sparse",
    ] {
        dir.run(command).fails("host's disk");
        assert_eq!(fingerprint(), before, "{command}");
    }

    let old = dir.new_file("old", 16 * MIB);
    dir.shell("cat /dev/zero > small/filler").fails("No space");
    for command in [
        "create small/b --device old --parity 0 --force",
        "create b --device old small/sparse --force",
        "grow a old small/sparse --force",
    ] {
        dir.run(command).fails("host's disk");
        assert_same(&fs::read(dir.path("old")).unwrap(), &old);
    }
}

#[test]
fn a_reload_that_would_overfill_the_catalog_retires_nothing() {
    let dir = TestDir::with_array("--images 2 --spares 1 --size 16MiB");
    let old = dir.add_title("old", 9 * MIB, "");
    dir.new_file("new/large", 9 * MIB);
    let folder = format!("{0}/{0}/{0}/{0}", "f".repeat(240));
    let capacity = dir.status()["catalog_capacity_bytes"].as_u64().unwrap();
    for number in 0..capacity * 3 / 2 / 1000 {
        dir.new_file(&format!("new/{folder}/{number}"), 0);
    }
    let fingerprint = || dir.shell("cat a/* | cksum").ok().text();
    let before = fingerprint();
    dir.run("reload a --add new --retire old")
        .fails("catalog is full");
    assert_eq!(fingerprint(), before);
    dir.assert_holds("old", &old);
}

#[test]
fn too_little_memory_changes_nothing() {
    let dir = TestDir::with_small_array();
    dir.new_file("x", MIB);
    let fingerprint = || dir.shell("ls; cat a/* | cksum").ok().text();
    let before = fingerprint();
    for command in [
        "add a x",
        "grow a g.img",
        "create b --images 2 --size 16MiB",
    ] {
        dir.shell(&format!("ulimit -v 300000; $ROSE {command}"))
            .fails("memory");
        assert_eq!(fingerprint(), before, "{command}");
    }
}
