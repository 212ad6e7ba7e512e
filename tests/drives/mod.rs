//! Drives with serial numbers, on loop devices under a made-up sysfs.

mod alarms;
mod guide;
mod health;
mod names;

use serde_json::Value;
use test_harness::DriveRack;
use test_harness::drive_rack::ROOT_VARIABLE;

use crate::support::*;

const DRIVE_BYTES: u64 = 24 * MIB as u64;
const LETTERS: [&str; 6] = ["sda", "sdb", "sdc", "sdd", "sde", "sdf"];

/// A directory whose commands see only these blank drives, as `dev/sda` and on. None after a skip.
fn with_drives(count: usize) -> Option<(DriveRack, TestDir)> {
    if !has_root() {
        return None;
    }
    let mut dir = TestDir::empty();
    let mut rack = DriveRack::new(&dir.path("")).unwrap();
    for name in &LETTERS[..count] {
        let drive = or_skip(rack.make(DRIVE_BYTES), "loop devices")?;
        rack.plug(drive, name).unwrap();
    }
    dir.launch_through(&["env", &format!("{ROOT_VARIABLE}={}", rack.root().display())]);
    Some((rack, dir))
}

/// The part of the array's status that is about this drive.
fn status_of(dir: &TestDir, drive: usize) -> Value {
    let status = dir.status();
    let mut disks = status["disks"].as_array().unwrap().iter();
    let found = disks.find(|disk| disk["drive"]["serial"] == DriveRack::serial(drive));
    found.unwrap_or_else(|| panic!("{status:#}")).clone()
}

#[track_caller]
fn await_state(dir: &TestDir, state: &str) {
    eventually(state, || dir.status()["state"] == state);
}
