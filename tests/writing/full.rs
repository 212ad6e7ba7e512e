//! An array or a catalog that is full.

use std::fs::{self, File};
use std::io::Write;

use nix::libc;
use nix::sys::signal::Signal;
use nix::sys::statvfs::statvfs;

use super::{close, error_number, narrow_array, open_to_change, remount, sync, title, writable};
use crate::mounting::has_fuse;
use crate::support::*;

fn free_bytes(dir: &TestDir) -> usize {
    let space = statvfs(&dir.path("m")).unwrap();
    (space.blocks_available() * space.fragment_size()) as usize
}

/// Writes a file as long as the free space, and tells that length. A process of its own does it,
/// since each program that a test starts closes its copy of all descriptors, which adds padding.
fn fill(dir: &TestDir, name: &str) -> usize {
    let length = free_bytes(dir);
    dir.shell(&format!("head -c {length} /dev/zero >m/{name}"))
        .ok();
    length
}

/// Sonarr, for one, never looks at what `close` returns, and then removes the original.
#[test]
fn it_is_write_that_finds_the_array_full_and_all_that_was_accepted_is_kept() {
    if !has_fuse() {
        return;
    }
    let dir = narrow_array(24);
    let mount = writable(&dir);
    let content = noise(4, 24 * MIB);
    let path = |name: &str| dir.path("m").join(name);
    let mut files = ["one", "two"].map(|name| File::create(path(name)).unwrap());
    let free_before = free_bytes(&dir);
    files[0].write_all(&content[..8 * MIB]).unwrap();
    assert!(free_bytes(&dir) <= free_before - 8 * MIB);
    assert_eq!(
        error_number(files[1].set_len(free_before as u64)),
        Some(libc::ENOSPC)
    );
    let refused = files[1].write_all(&content[..free_before - 7 * MIB]);
    assert_eq!(error_number(refused), Some(libc::ENOSPC));
    let accepted = files[1].metadata().unwrap().len() as usize;
    // A small file that another test's program has saved meanwhile needs its room twice.
    assert!(accepted >= MIB, "{accepted}");
    for file in files {
        close(file).unwrap();
    }

    let mut taken = 0;
    while fs::write(path(&format!("small {taken}")), &content[..20_000]).is_ok() {
        taken += 1;
    }
    let patch = open_to_change(path("one")).write_all(&content[..MIB]);
    assert_eq!(error_number(patch), Some(libc::ENOSPC));
    let _mount = remount(&dir, mount);
    dir.assert_holds("one", &content[..8 * MIB]);
    dir.assert_holds("two", &content[..accepted]);
    for number in 0..taken {
        assert_same(
            &fs::read(path(&format!("small {number}"))).unwrap(),
            &content[..20_000],
        );
    }
    fs::remove_file(path("one")).unwrap();
    fs::write(path("in its place"), &content[..3 * MIB]).unwrap();
}

#[test]
fn a_file_whose_replacement_does_not_fit_stays_as_it_was() {
    if !has_fuse() {
        return;
    }
    let dir = narrow_array(24);
    let old = dir.add_title("kept", 6 * MIB, "");
    let mut mount = writable(&dir);
    let content = noise(4, 24 * MIB);
    for is_refused_at_once in [false, true] {
        if is_refused_at_once {
            fill(&dir, "filler");
        }
        // As a shell does for `>`.
        let mut file = File::create(dir.path("m/kept")).unwrap();
        close(file.try_clone().unwrap()).unwrap();
        assert_eq!(error_number(file.write_all(&content)), Some(libc::ENOSPC));
        assert_eq!(error_number(close(file)), Some(libc::ENOSPC));
        eventually("it is as it was", || {
            fs::read(dir.path("m/kept")).is_ok_and(|it| it == old)
        });
    }
    mount.end(Signal::SIGTERM).ok().says("could not be stored");
    dir.assert_holds("kept", &old);
}

#[test]
fn a_file_as_long_as_the_free_space_fits() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_array("--images 3 --size 48MiB");
    let _mount = writable(&dir);
    let length = fill(&dir, "film");
    sync(&dir);
    assert_eq!(title(&dir, "film")["bytes"], length);
}

#[test]
fn a_full_catalog_refuses_new_files_and_still_removes() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let mut mount = writable(&dir);
    let folder = dir.path("m").join(vec!["f".repeat(250); 3].join("/"));
    fs::create_dir_all(&folder).unwrap();
    let create = |number: usize| File::create(folder.join(number.to_string())).and_then(close);
    let taken = (0..).take_while(|number| create(*number).is_ok()).count();
    assert!(taken > 350, "{taken}");
    mount.end(Signal::SIGTERM).ok();
    drop(mount);
    let mount = writable(&dir);
    assert!(dir.titles().len() >= taken);
    fs::remove_dir_all(&folder).unwrap();
    fs::create_dir(&folder).unwrap();
    create(0).unwrap();
    let _mount = remount(&dir, mount);
    assert_eq!(dir.titles().len(), 1);
}
