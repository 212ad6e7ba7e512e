//! The titles as files.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt};

use nix::sys::signal::Signal;

use crate::support::*;

/// A `rose mount` on `m`, which is taken off however the test ends.
pub struct RoseMount<'a> {
    dir: &'a TestDir,
    /// Absent once it has ended.
    process: Option<Running>,
}

impl<'a> RoseMount<'a> {
    pub fn start(dir: &'a TestDir, options: &str) -> Self {
        Self::start_by(dir, &format!("mount a m {options}"))
    }

    pub fn start_by(dir: &'a TestDir, command: &str) -> Self {
        let process = Some(dir.start(command));
        let mut mount = Self { dir, process };
        mount.process.as_mut().unwrap().await_text("mounted on");
        mount
    }

    pub fn finish(&mut self) -> Finished {
        self.process.take().unwrap().finish()
    }

    pub fn end(&mut self, signal: Signal) -> Finished {
        self.process.as_ref().unwrap().signal(signal);
        self.finish()
    }
}

impl Drop for RoseMount<'_> {
    fn drop(&mut self) {
        let _ = self.dir.program("fusermount3").args(["-uz", "m"]).output();
    }
}

pub fn has_fuse() -> bool {
    let device = File::options().read(true).write(true).open("/dev/fuse");
    has_programs(&["fusermount3"]) && has("/dev/fuse", device.is_ok())
}

fn admission(dir: &TestDir, figure: &str) -> u64 {
    dir.status()["admission"][figure].as_u64().unwrap()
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
    served_and_not(|dir| {
        let content = dir.new_file("in/films/é +.bin", 11 * MIB + 5);
        dir.new_file("in/empty", 0);
        for n in 0..300 {
            dir.new_file(&format!("in/many/{n:0100}"), n);
        }
        dir.run("add a in").ok();
        let mut mount = RoseMount::start(dir, "");
        dir.shell("diff -r in m").ok();
        assert!(!dir.path("m/none").exists());
        assert!(fs::write(dir.path("m/new"), "").is_err());
        assert!(fs::remove_file(dir.path("m/empty")).is_err());

        let file = File::open(dir.path("m/films/é +.bin")).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut offset = 9 * MIB;
        assert_reads(&file, &content, 0, offset);
        for _ in 0..100 {
            let step = 1 << random.u32(..24);
            offset = random.usize(offset.saturating_sub(step)..(offset + step).min(content.len()));
            let length = random.usize(..=(content.len() - offset).min(MIB / 3));
            assert_reads(&file, &content, offset, length);
        }

        dir.run("rm a empty").ok();
        let replacement = dir.add_title("empty", 9, "");
        eventually("the new title shows", || {
            fs::read(dir.path("m/empty")).is_ok_and(|bytes| bytes == replacement)
        });
        // The file is still open.
        mount.end(Signal::SIGTERM).ok();
        assert!(dir.listing("m").is_empty());
    });
}

#[test]
fn a_scanner_takes_no_reservation_and_a_viewer_does() {
    if !has_fuse() {
        return;
    }
    served_and_not(|dir| {
        let content = dir.add_title("x", 24 * MIB, "--rate 8Mbit");
        let _mount = RoseMount::start(dir, "");
        let mut file = File::open(dir.path("m/x")).unwrap();
        assert_reads(&file, &content, content.len() - MIB, MIB);
        assert_reads(&file, &content, 0, 5_000_000);
        assert_eq!(admission(dir, "admitted_total"), 0);

        assert_reads(&file, &content, 5_000_000, 5_000_000);
        assert_eq!(admission(dir, "viewers"), 1);
        assert_reads(&file, &content, 0, 1000);
        assert_eq!(admission(dir, "admitted_total"), 2);
        let leaver = File::open(dir.path("m/x")).unwrap();
        assert_reads(&leaver, &content, 0, 9 * MIB);
        assert_eq!(admission(dir, "admitted_total"), 3);
        drop(leaver);
        eventually("one has left", || admission(dir, "viewers") == 1);

        dir.run("rm a x").ok();
        eventually("it is gone", || dir.listing("m").is_empty());
        let mut whole = Vec::new();
        file.read_to_end(&mut whole).unwrap();
        assert_same(&whole, &content);
    });
}

#[test]
fn reads_that_arrive_out_of_order_are_one_viewer_and_are_read_once() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 32 * MIB, "--rate 8Mbit");
    let server = dir.serve("");
    let _mount = RoseMount::start(&dir, "");
    let mut random = fastrand::Rng::with_seed(1);
    for (length, admitted) in [(MIB, 1), (MIB / 4, 2)] {
        let served_before = server.metric("rose_served_bytes_total");
        let file = File::open(dir.path("m/x")).unwrap();
        let mut offsets: Vec<usize> = (0..content.len()).step_by(length).collect();
        for together in offsets.chunks_mut(8) {
            random.shuffle(together);
        }
        for offset in offsets {
            assert_reads(&file, &content, offset, length);
        }
        assert_eq!(admission(&dir, "admitted_total"), admitted);
        let served = server.metric("rose_served_bytes_total") - served_before;
        assert_eq!(served, content.len() as f64);
    }
}

#[test]
fn a_reader_who_cannot_be_admitted_gets_the_slack() {
    if !has_fuse() {
        return;
    }
    served_and_not(|dir| {
        let content = dir.add_title("x", 20 * MIB, "--rate 900GB/s");
        let _mount = RoseMount::start(dir, "");
        assert_same(&fs::read(dir.path("m/x")).unwrap(), &content);
        assert!(admission(dir, "refused_total") > 0);
        assert_eq!(admission(dir, "admitted_total"), 0);
    });
}

#[test]
fn an_open_file_outlasts_a_restart_of_the_server() {
    if !has_fuse() {
        return;
    }
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 24 * MIB, "--rate 8Mbit");
    let server = dir.serve("");
    let _mount = RoseMount::start(&dir, "");
    let file = File::open(dir.path("m/x")).unwrap();
    assert_reads(&file, &content, 0, 10 * MIB);
    server.stop();
    assert_eq!(dir.listing("m"), ["x"]);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| assert_reads(&file, &content, 10 * MIB, 14 * MIB));
        let _server = dir.serve("");
        reader.join().unwrap();
    });
}

#[test]
fn others_read_only_when_allowed_and_a_dead_mount_is_explained() {
    if !(has_fuse() && has_root() && has_programs(&["setpriv"])) {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.add_title("x", 10, "");
    let as_nobody = "chmod 755 . && setpriv --reuid 65534 --regid 65534 --clear-groups cat m/x";
    let mut mount = RoseMount::start(&dir, "");
    let inode = fs::metadata(dir.path("m/x")).unwrap().ino();
    dir.shell(as_nobody).fails("denied");
    dir.shell("fusermount3 -u m").ok();
    mount.finish().ok();

    let mut mount = RoseMount::start(&dir, "--allow-other");
    dir.shell(as_nobody).ok();
    assert_eq!(fs::metadata(dir.path("m/x")).unwrap().ino(), inode);
    mount.end(Signal::SIGKILL);
    dir.run("mount a m").fails("fusermount3 -u");
    dir.run("mount a a").fails("not empty");
}

#[test]
fn a_folders_time_moves_with_what_commands_do_to_it() {
    if !has_fuse() {
        return;
    }
    served_and_not(|dir| {
        for name in ["in/films/one", "in/films/two", "in/shows/one"] {
            dir.new_file(name, 10);
        }
        dir.shell("touch -d 1999-01-02 in/films/two").ok();
        dir.run("add a in").ok();
        let time = |path: &str| fs::metadata(dir.path(path)).unwrap().modified().unwrap();
        let mut mount = RoseMount::start(dir, "");
        assert_eq!(time("m/films/two"), time("in/films/two"));
        let shows = time("m/shows");
        for command in ["rm a films/one", "undelete a films", "mv a films/one top"] {
            let before = time("m/films");
            dir.run(command).ok();
            eventually(command, || time("m/films") > before);
        }
        let films = time("m/films");
        mount.end(Signal::SIGTERM).ok();

        let _mount = RoseMount::start(dir, "");
        assert_eq!((time("m/films"), time("m/shows")), (films, shows));
        dir.run("mv a shows/one one").ok();
        eventually("the folder goes", || {
            dir.listing("m") == ["films", "one", "top"]
        });
    });
}
