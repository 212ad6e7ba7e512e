//! The titles as files.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt};

use nix::sys::signal::Signal;

use crate::support::*;

/// A mount on `m`, which is taken off however the test ends.
struct Mount<'a>(&'a Site, Option<Running>);

impl<'a> Mount<'a> {
    fn start(site: &'a Site, options: &str) -> Self {
        let mut mount = Self(site, Some(site.start(&format!("mount a m {options}"))));
        mount.1.as_mut().unwrap().await_text("mounted on");
        mount
    }

    fn end(&mut self, signal: Signal) -> Finished {
        let process = self.1.take().unwrap();
        process.signal(signal);
        process.finish()
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        let _ = self.0.tool("fusermount3").args(["-uz", "m"]).output();
    }
}

fn has_fuse() -> bool {
    let device = File::options().read(true).write(true).open("/dev/fuse");
    has_programs(&["fusermount3"]) && (device.is_ok() || skip("/dev/fuse"))
}

fn admission(site: &Site, figure: &str) -> u64 {
    site.status()["admission"][figure].as_u64().unwrap()
}

#[track_caller]
fn assert_reads(file: &File, content: &[u8], offset: usize, length: usize) {
    let mut bytes = vec![0; length];
    file.read_exact_at(&mut bytes, offset as u64).unwrap();
    assert_same(&bytes, &content[offset..][..length]);
}

#[test]
fn titles_are_read_only_files_that_follow_the_array() {
    if !has_fuse() {
        return;
    }
    served_and_not(|site| {
        let content = site.file("in/films/é +.bin", 11 * MIB + 5);
        site.file("in/empty", 0);
        (0..300).for_each(|n| drop(site.file(&format!("in/many/{n:0100}"), n)));
        site.run("add a in").ok();
        let mut mount = Mount::start(site, "");
        site.shell("diff -r in m").ok();
        assert!(!site.path("m/none").exists());
        assert!(fs::write(site.path("m/new"), "").is_err());
        assert!(fs::remove_file(site.path("m/empty")).is_err());

        let file = File::open(site.path("m/films/é +.bin")).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut offset = 9 * MIB;
        assert_reads(&file, &content, 0, offset);
        for _ in 0..100 {
            let step = 1 << random.u32(..24);
            offset = random.usize(offset.saturating_sub(step)..(offset + step).min(content.len()));
            let length = random.usize(..=(content.len() - offset).min(MIB / 3));
            assert_reads(&file, &content, offset, length);
        }

        site.run("rm a empty").ok();
        let replacement = site.title("empty", 9, "");
        eventually("the new title shows", || {
            fs::read(site.path("m/empty")).is_ok_and(|bytes| bytes == replacement)
        });
        // The file is still open.
        mount.end(Signal::SIGTERM).ok();
        assert!(site.listing("m").is_empty());
    });
}

#[test]
fn a_scanner_takes_no_reservation_and_a_viewer_does() {
    if !has_fuse() {
        return;
    }
    served_and_not(|site| {
        let content = site.title("x", 24 * MIB, "--rate 8Mbit");
        let _mount = Mount::start(site, "");
        let mut file = File::open(site.path("m/x")).unwrap();
        assert_reads(&file, &content, content.len() - MIB, MIB);
        assert_reads(&file, &content, 0, 5_000_000);
        assert_eq!(admission(site, "admitted_total"), 0);

        assert_reads(&file, &content, 5_000_000, 5_000_000);
        assert_eq!(admission(site, "viewers"), 1);
        assert_reads(&file, &content, 0, 1000);
        assert_eq!(admission(site, "admitted_total"), 2);
        let leaver = File::open(site.path("m/x")).unwrap();
        assert_reads(&leaver, &content, 0, 9 * MIB);
        assert_eq!(admission(site, "admitted_total"), 3);
        drop(leaver);
        eventually("one has left", || admission(site, "viewers") == 1);

        site.run("rm a x").ok();
        eventually("it is gone", || site.listing("m").is_empty());
        let mut whole = Vec::new();
        file.read_to_end(&mut whole).unwrap();
        assert_same(&whole, &content);
    });
}

#[test]
fn a_reader_who_cannot_be_admitted_gets_the_slack() {
    if !has_fuse() {
        return;
    }
    served_and_not(|site| {
        let content = site.title("x", 20 * MIB, "--rate 900GB/s");
        let _mount = Mount::start(site, "");
        assert_same(&fs::read(site.path("m/x")).unwrap(), &content);
        assert!(admission(site, "refused_total") > 0);
        assert_eq!(admission(site, "admitted_total"), 0);
    });
}

#[test]
fn an_open_file_outlasts_a_restart_of_the_server() {
    if !has_fuse() {
        return;
    }
    let site = Site::new();
    let content = site.title("x", 24 * MIB, "--rate 8Mbit");
    let server = site.serve("");
    let _mount = Mount::start(&site, "");
    let file = File::open(site.path("m/x")).unwrap();
    assert_reads(&file, &content, 0, 10 * MIB);
    server.stop();
    assert_eq!(site.listing("m"), ["x"]);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| assert_reads(&file, &content, 10 * MIB, 14 * MIB));
        let _server = site.serve("");
        reader.join().unwrap();
    });
}

#[test]
fn others_read_only_when_allowed_and_a_dead_mount_is_explained() {
    if !(has_fuse() && has_root() && has_programs(&["setpriv"])) {
        return;
    }
    let site = Site::new();
    site.title("x", 10, "");
    let as_nobody = "chmod 755 . && setpriv --reuid 65534 --regid 65534 --clear-groups cat m/x";
    let mut mount = Mount::start(&site, "");
    let inode = fs::metadata(site.path("m/x")).unwrap().ino();
    site.shell(as_nobody).fails("denied");
    site.shell("fusermount3 -u m").ok();
    mount.1.take().unwrap().finish().ok();

    let mut mount = Mount::start(&site, "--allow-other");
    site.shell(as_nobody).ok();
    assert_eq!(fs::metadata(site.path("m/x")).unwrap().ino(), inode);
    mount.end(Signal::SIGKILL);
    site.run("mount a m").fails("fusermount3 -u");
    site.run("mount a a").fails("not empty");
}
