//! Disks that die, rot, lag and return, and the work that mends an array.

mod catalog;
mod copies;
mod degraded;
mod membership;
mod rebuilding;
mod reloading;
mod reshaping;
mod returning;
mod rot;
mod salvage;
mod warnings;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::ops::Deref;
use std::os::unix::fs::FileExt;

use nix::sys::signal::Signal;
use rose_array::snapshot::{JobKind, JobStatus, Role};
use rose_array::{Detail, Fault, Snapshot};
use rose_server::control::Remote;
use rose_server::handle::ArrayHandle;
use serde_json::Value;

use crate::support::*;

/// Makes a job on a few megabytes last long enough to be interrupted.
const SLOW_MODEL: &str =
    r#"{"name": "slow", "zones": [8000000], "settle_us": 100, "stroke_us": 100, "rotation_us": 0}"#;

/// A test directory that remembers what its array should hold.
///
/// Its images are `a/diskN.img`, spares last.
struct TrackedArray {
    dir: TestDir,
    expected: RefCell<BTreeMap<String, Vec<u8>>>,
}

impl Deref for TrackedArray {
    type Target = TestDir;

    fn deref(&self) -> &TestDir {
        &self.dir
    }
}

impl TrackedArray {
    /// `--model slow` is available.
    fn new(create_options: &str) -> Self {
        let dir = TestDir::empty();
        fs::write(dir.path("slow"), SLOW_MODEL).unwrap();
        dir.run(&format!("create a {create_options}")).ok();
        Self {
            dir,
            expected: RefCell::default(),
        }
    }

    /// Runs a test on a new array, and again on one that is being served.
    fn served_and_not(create_options: &str, test: impl Fn(&Self)) {
        test(&Self::new(create_options));
        let array = Self::new(create_options);
        let server = array.serve("");
        println!("now served");
        test(&array);
        server.stop();
    }

    fn serve_rehearsal(&self) -> Server {
        self.serve("--rehearsal")
    }

    /// Writes a file that the array is to hold under its name.
    fn expect_file(&self, name: &str, length: usize) -> Vec<u8> {
        let content = self.new_file(name, length);
        self.expected
            .borrow_mut()
            .insert(name.into(), content.clone());
        content
    }

    fn add(&self, name: &str, length: usize) -> Vec<u8> {
        let content = self.expect_file(name, length);
        self.run(&format!("add a {name} --rate 1Mbit")).ok();
        content
    }

    fn forget(&self, name: &str) {
        self.expected.borrow_mut().remove(name).unwrap();
    }

    fn remove(&self, name: &str) {
        self.run(&format!("rm a {name}")).ok();
        self.forget(name);
    }

    #[track_caller]
    fn assert_intact(&self, state: &str) {
        let status = self.status();
        assert_eq!(status["state"], state, "{}", status["warnings"]);
        let expected = self.expected.borrow();
        assert_eq!(self.names(), Vec::from_iter(expected.keys().cloned()));
        for (name, content) in &*expected {
            self.assert_holds(name, content);
        }
    }

    /// Healthy, with nothing for a scrub to repair.
    #[track_caller]
    fn assert_whole(&self) {
        self.assert_intact("healthy");
        assert_eq!(self.scrub(), 0);
    }

    /// How many blocks were repaired.
    #[track_caller]
    fn scrub(&self) -> u64 {
        let report = self.run("scrub a --json").ok().json();
        assert_eq!(report["lost"], serde_json::json!([]));
        report["repaired"].as_u64().unwrap()
    }

    fn unplug(&self, disk: usize) {
        fs::rename(self.path(image(disk)), self.path(format!("away{disk}"))).unwrap();
    }

    fn plug(&self, disk: usize) {
        fs::rename(self.path(format!("away{disk}")), self.path(image(disk))).unwrap();
    }

    /// A handle on whichever process has the array open, if one has.
    fn handle(&self) -> Option<Box<dyn ArrayHandle>> {
        Some(Box::new(Remote::connect(&self.path("a")).ok()??))
    }

    fn snapshot(&self) -> Option<Snapshot> {
        self.handle()?.snapshot(&Detail::default()).ok()
    }

    fn inject(&self, disk: usize, fault: Fault) {
        self.handle().unwrap().inject(disk, fault).unwrap();
    }

    fn fail(&self, disk: usize) {
        self.inject(disk, Fault::Fail);
        self.await_disk(disk, "failed");
    }

    #[track_caller]
    fn until(&self, what: &str, holds: impl Fn(&Snapshot) -> bool) -> Snapshot {
        let mut found = None;
        eventually(what, || {
            found = self.snapshot().filter(&holds);
            found.is_some()
        });
        found.unwrap()
    }

    #[track_caller]
    fn await_state(&self, state: &str) -> Snapshot {
        self.until(&format!("the array is {state}"), |snapshot| {
            snapshot.state.to_string() == state
        })
    }

    #[track_caller]
    fn await_disk(&self, disk: usize, state: &str) {
        self.until(&format!("disk {disk} is {state}"), |snapshot| {
            snapshot.disks[disk].state.to_string() == state
        });
    }

    #[track_caller]
    fn await_warning(&self, text: &str) {
        self.until(&format!("it warns of {text:?}"), |snapshot| {
            snapshot
                .warnings
                .iter()
                .any(|warning| warning.contains(text))
        });
    }

    /// Waits until a job has done more than `percent` of its work.
    #[track_caller]
    fn await_job(&self, kind: JobKind, percent: u64) -> JobStatus {
        let is_there = |job: &JobStatus| {
            job.kind == kind && job.done_bytes * 100 > percent * job.total_bytes.unwrap()
        };
        let what = format!("a {kind} is past {percent}%");
        let snapshot = self.until(&what, |snapshot| snapshot.jobs.iter().any(is_there));
        snapshot.jobs.into_iter().find(is_there).unwrap()
    }

    /// The numbers of the disks that have this role.
    fn with_role(&self, role: Role) -> Vec<usize> {
        let status = self.status();
        let disks = status["disks"].as_array().unwrap().iter().enumerate();
        let disks = disks.filter(|(_, disk)| disk["role"] == role.to_string());
        disks.map(|(index, _)| index).collect()
    }

    /// The disk and offset at which a title's first bytes are stored.
    fn locate(&self, content: &[u8]) -> (usize, u64) {
        let wanted = &content[..32];
        let find = |disk: usize| {
            let bytes = fs::read(self.path(image(disk))).ok()?;
            // Rows start on sector boundaries, so a block's first bytes do.
            let mut sectors = bytes.chunks(4096);
            let sector = sectors.position(|sector| sector.starts_with(wanted))?;
            Some((disk, sector as u64 * 4096))
        };
        (0..8).find_map(find).expect("it starts no block")
    }

    fn bytes_at(&self, disk: usize, offset: u64, length: usize) -> Vec<u8> {
        let file = fs::File::open(self.path(image(disk))).unwrap();
        let mut bytes = vec![0; length];
        file.read_exact_at(&mut bytes, offset).unwrap();
        bytes
    }

    fn overwrite(&self, disk: usize, offset: u64, bytes: &[u8]) {
        let file = fs::File::options().write(true).open(self.path(image(disk)));
        let file = file.unwrap();
        file.write_all_at(bytes, offset).unwrap();
        file.sync_data().unwrap();
    }

    fn flip_bit(&self, disk: usize, offset: u64) {
        self.overwrite(disk, offset, &[self.bytes_at(disk, offset, 1)[0] ^ 4]);
    }

    fn images(&self, disks: impl IntoIterator<Item = usize>) -> Vec<Vec<u8>> {
        let read = |disk| fs::read(self.path(image(disk))).unwrap();
        disks.into_iter().map(read).collect()
    }
}

fn image(disk: usize) -> String {
    format!("a/disk{disk}.img")
}

fn strings(list: &Value) -> Vec<String> {
    serde_json::from_value(list.clone()).unwrap()
}
