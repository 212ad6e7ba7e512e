//! What all tests use. It is the harness, with panics in place of errors.

mod client;
mod directory;
mod holes;
mod running;
mod server;

use std::path::Path;
use std::time::Duration;

pub use test_harness::content::{noise, wav};
pub use test_harness::needs::{has, has_programs, has_root, is_root, skip};
use test_harness::{LoopDevice, LoopOptions, Mount, wait};

pub use client::{Client, Response};
pub use directory::{TestDir, served_and_not};
pub use holes::{holes_in, with_holes};
pub use running::{Finished, Running};
pub use server::Server;

pub const ROSE: &str = env!("CARGO_BIN_EXE_rose");
pub const MIB: usize = 1 << 20;
/// Far above what anything takes on a busy machine. Reaching it means a hang.
pub const TIMEOUT: Duration = Duration::from_secs(90);

#[track_caller]
pub fn assert_same(got: &[u8], expected: &[u8]) {
    if got != expected {
        let first_wrong = got.iter().zip(expected).position(|(a, b)| a != b);
        panic!(
            "got {} bytes for {}; the first wrong one is at {first_wrong:?}",
            got.len(),
            expected.len()
        );
    }
}

#[track_caller]
pub fn eventually(what: &str, mut is_done: impl FnMut() -> bool) {
    wait::until(what, TIMEOUT, || Ok(is_done())).unwrap();
}

/// A device over a new file, or `None` after a skip.
pub fn loop_device(file: &Path, sector_bytes: u32) -> Option<LoopDevice> {
    let options = LoopOptions {
        sector_bytes,
        direct_io: false,
    };
    let device = LoopDevice::create(file, 24 * MIB as u64, options);
    or_skip(device, "loop devices")
}

/// A small file system on a new directory, or `None` after a skip.
pub fn tmpfs(directory: &Path, bytes: usize) -> Option<Mount> {
    if !has_root() {
        return None;
    }
    or_skip(Mount::tmpfs(directory, bytes as u64), "the right to mount")
}

pub fn or_skip<T>(set_up: anyhow::Result<T>, need: &str) -> Option<T> {
    if let Err(error) = &set_up {
        println!("{error:#}");
        skip(need);
    }
    set_up.ok()
}
