//! Real block devices, few privileges, and host disks that fill up.

use std::fs;
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;

use crate::media::{check_playback, make_films};
use crate::support::*;

/// Stores and plays films and a long title.
fn check_array(site: &Site) {
    make_films(site);
    check_playback(site, &["-ss 6.5"]);
    let content = site.title("long", 10 * MIB + 1, "");
    site.assert_holds("long", &content);
    assert_eq!(site.status()["state"], "healthy");
}

fn check_loop_devices(sector_bytes: u32) {
    if !has_root() || !has_programs(&["ffmpeg"]) {
        return;
    }
    let site = Site::empty();
    let devices = (0..3).map(|n| LoopDevice::attach(&site, &format!("disk{n}"), sector_bytes));
    let Some(devices) = devices.collect::<Option<Vec<_>>>() else {
        return;
    };
    let paths: Vec<_> = devices.iter().map(|device| &*device.0).collect();
    // A mount holds its device in the same way.
    let mut exclusive = fs::File::options();
    exclusive.read(true).custom_flags(OFlag::O_EXCL.bits());
    let held = exclusive.open(paths[1]).unwrap();
    site.run_with("create a --force --device", &paths)
        .fails(paths[1])
        .says("in use");
    drop(held);

    site.run_with("create a --device", &paths).ok();
    check_array(&site);
    site.run_with("get a long -o", &paths[..1])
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
    let mut site = Site::empty();
    if nix::unistd::geteuid().is_root() {
        site.become_nobody();
    }
    let limits = ["prlimit", "--memlock=65536", "--nofile=256"];
    site.launcher.splice(..0, limits.map(String::from));
    site.run("create a --images 4 --size 16MiB").ok();
    check_array(&site);
}

#[test]
fn threads_in_place_of_io_uring() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let mut site = Site::new();
    site.launcher
        .splice(..0, ["env", "ROSE_IO=threads"].map(String::from));
    check_array(&site);
    assert!(
        site.status()["io_mode"]
            .as_str()
            .unwrap()
            .contains("threads")
    );
}

#[test]
fn a_full_host_disk_loses_nothing() {
    let site = Site::empty();
    let Some(_mount) = has_root()
        .then(|| Tmpfs::mount(&site.path("small"), 40))
        .flatten()
    else {
        return;
    };
    site.run("create small/a --images 4 --size 16MiB")
        .fails("host's disk");
    assert_eq!(site.listing("small"), [""; 0]);

    // Images are allocated in full, so the array works on however full the host becomes.
    site.run("create small/a --images 2 --size 16MiB").ok();
    site.shell("ln -s small/a a; cat /dev/zero > small/filler")
        .fails("No space");
    let content = site.title("x", 6 * MIB, "");
    site.run("get a x -o small/x")
        .fails("No space")
        .says("not written");
    assert_eq!(site.listing("small"), ["a", "filler"]);
    site.assert_holds("x", &content);
    assert_eq!(site.status()["state"], "healthy");
}
