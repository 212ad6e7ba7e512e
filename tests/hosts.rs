//! Real block devices, few privileges, and host disks that fill up.

use std::fs;
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;

use crate::media::{check_playback, make_films};
use crate::support::*;

/// Stores and plays films and a long title.
fn check_array(dir: &TestDir) {
    make_films(dir);
    check_playback(dir, &["-ss 6.5"]);
    let content = dir.add_title("long", 10 * MIB + 1, "");
    dir.assert_holds("long", &content);
    assert_eq!(dir.status()["state"], "healthy");
}

fn check_loop_devices(sector_bytes: u32) {
    if !has_root() || !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = TestDir::empty();
    let devices = (0..3).map(|n| loop_device(&dir.path(format!("disk{n}")), sector_bytes));
    let Some(devices) = devices.collect::<Option<Vec<_>>>() else {
        return;
    };
    let paths: Vec<_> = devices.iter().map(|device| device.path()).collect();
    // A mount holds its device in the same way.
    let mut exclusive = fs::File::options();
    exclusive.read(true).custom_flags(OFlag::O_EXCL.bits());
    let held = exclusive.open(paths[1]).unwrap();
    dir.run_with("create a --force --device", &paths)
        .fails(paths[1])
        .says("in use");
    drop(held);

    dir.run_with("create a --device", &paths).ok();
    check_array(&dir);
    dir.run_with("get a long -o", &paths[..1])
        .fails("own disks");
}

#[test]
fn loop_devices_with_512_byte_sectors() {
    check_loop_devices(512);
}

#[test]
fn loop_devices_with_4096_byte_sectors() {
    check_loop_devices(4096);
}

#[test]
fn a_user_without_root_or_lockable_memory() {
    if !has_programs(&["ffmpeg", "prlimit", "setpriv"]) {
        return;
    }
    let mut dir = TestDir::empty();
    if is_root() {
        dir.become_nobody();
    }
    dir.launch_through(&["prlimit", "--memlock=65536", "--nofile=256"]);
    dir.run("create a --images 4 --size 16MiB").ok();
    check_array(&dir);
}

#[test]
fn threads_in_place_of_io_uring() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let mut dir = TestDir::with_small_array();
    dir.launch_through(&["env", "ROSE_IO=threads"]);
    check_array(&dir);
    let status = dir.status();
    assert!(status["io_mode"].as_str().unwrap().contains("threads"));
}

#[test]
fn a_full_host_disk_loses_nothing() {
    let dir = TestDir::empty();
    let Some(_mount) = tmpfs(&dir.path("small"), 40 * MIB) else {
        return;
    };
    dir.run("create small/a --images 4 --size 16MiB")
        .fails("host's disk");
    assert_eq!(dir.listing("small"), [""; 0]);

    // Images are allocated in full, so the array works on however full the host becomes.
    dir.run("create small/a --images 2 --size 16MiB").ok();
    dir.shell("ln -s small/a a; cat /dev/zero > small/filler")
        .fails("No space");
    let content = dir.add_title("x", 6 * MIB, "");
    dir.run("get a x -o small/x")
        .fails("No space")
        .says("not written");
    assert_eq!(dir.listing("small"), ["a", "filler"]);
    dir.assert_holds("x", &content);
    assert_eq!(dir.status()["state"], "healthy");
}
