//! A small file system of the drill's own, whose power can be cut. It needs root.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use test_harness::{LoopDevice, LoopOptions, Mount, needs, process};

/// `EXT4_GOING_FLAGS_NOLOGFLUSH`: write neither the journal nor any cached data.
const WITHOUT_FLUSHING: u32 = 2;

/// What this machine lacks to make one, if anything.
pub fn unmet_need() -> Option<&'static str> {
    if !needs::is_root() {
        return Some("root");
    }
    if File::open("/dev/loop-control").is_err() {
        return Some("loop devices");
    }
    let mut programs = ["losetup", "mkfs.ext4", "mount"].into_iter();
    programs.find(|program| !needs::is_installed(program))
}

/// A mounted ext4 file system in a file.
pub struct Ext4 {
    /// Before the device, so that it is unmounted first.
    mount: Mount,
    device: LoopDevice,
}

impl Ext4 {
    pub fn create(scratch: &Path, bytes: u64) -> Result<Self> {
        let device = LoopDevice::create(&scratch.join("host.ext4"), bytes, LoopOptions::default())?;
        process::run(Command::new("mkfs.ext4").args(["-q", "-m", "0", device.path()]))?;
        let mount = Mount::new(device.path(), &scratch.join("mounted"), &[])?;
        Ok(Self { mount, device })
    }

    pub fn root(&self) -> &Path {
        self.mount.directory()
    }

    /// Stops the file system at once. What its files have not flushed is lost.
    #[allow(unsafe_code)]
    pub fn cut_power(&self) -> Result<()> {
        nix::ioctl_read!(shut_down, b'X', 125, u32);
        let root = File::open(self.root())?;
        ensure!(
            root.metadata()?.dev() == fs::metadata(self.device.path())?.rdev(),
            "{:?} is not the drill's own file system",
            self.root()
        );
        let mut flags = WITHOUT_FLUSHING;
        // SAFETY: EXT4_IOC_SHUTDOWN reads one u32, and `flags` outlives the call.
        unsafe { shut_down(root.as_raw_fd(), &mut flags) }.context("cannot shut ext4 down")?;
        Ok(())
    }

    /// Mounts it anew, once nothing has its files open.
    pub fn restore_power(&self) -> Result<()> {
        self.mount.remount()
    }
}
