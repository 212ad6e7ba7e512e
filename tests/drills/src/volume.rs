//! Loop devices and small file systems, made for a drill and gone after it. They need root.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::process::{is_installed, output_of};

/// `EXT4_GOING_FLAGS_NOLOGFLUSH`: write neither the journal nor any cached data.
const WITHOUT_FLUSHING: u32 = 2;

/// What this machine lacks to make volumes, if anything.
pub fn lacks() -> Option<&'static str> {
    if !nix::unistd::geteuid().is_root() {
        return Some("root");
    }
    let loops = File::open("/dev/loop-control").err();
    let mut programs = ["losetup", "mkfs.ext4", "mount"].into_iter();
    let program = programs.find(|program| !is_installed(program));
    loops.map(|_| "loop devices").or(program)
}

/// A block device whose writes stay in its file's page cache until they are flushed, as a
/// drive's stay in its own cache.
pub struct LoopDevice(pub String);

impl LoopDevice {
    /// Over a new file.
    pub fn create(file: &Path, bytes: u64) -> Result<Self> {
        File::create_new(file)?.set_len(bytes)?;
        Self::attach(file)
    }

    pub fn attach(file: &Path) -> Result<Self> {
        let mut losetup = Command::new("losetup");
        losetup.args(["--find", "--show", "--direct-io=off"]);
        Ok(Self(output_of(losetup.arg(file))?.trim().to_owned()))
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        let _ = Command::new("losetup").args(["--detach", &self.0]).status();
    }
}

/// A mounted ext4 file system in a file.
pub struct Volume {
    pub root: PathBuf,
    device: LoopDevice,
}

impl Volume {
    pub fn create(scratch: &Path, bytes: u64) -> Result<Self> {
        let device = LoopDevice::create(&scratch.join("volume.ext4"), bytes)?;
        output_of(Command::new("mkfs.ext4").args(["-q", "-m", "0", &device.0]))?;
        let root = scratch.join("volume");
        fs::create_dir(&root)?;
        let volume = Self { root, device };
        volume.mount()?;
        Ok(volume)
    }

    fn mount(&self) -> Result<()> {
        output_of(Command::new("mount").arg(&self.device.0).arg(&self.root)).map(drop)
    }

    /// Stops the file system at once. What its files have not flushed is lost.
    #[allow(unsafe_code)]
    pub fn cut_power(&self) -> Result<()> {
        nix::ioctl_read!(shut_down, b'X', 125, u32);
        let root = File::open(&self.root)?;
        ensure!(
            root.metadata()?.dev() == fs::metadata(&self.device.0)?.rdev(),
            "{:?} is not the drill's own file system",
            self.root
        );
        let mut flags = WITHOUT_FLUSHING;
        // SAFETY: EXT4_IOC_SHUTDOWN reads one u32, and `flags` outlives the call.
        unsafe { shut_down(root.as_raw_fd(), &mut flags) }.context("cannot shut ext4 down")?;
        Ok(())
    }

    /// Mounts it anew, once nothing has its files open.
    pub fn restore_power(&self) -> Result<()> {
        crate::wait::until("the file system is released", || {
            Ok(output_of(Command::new("umount").arg(&self.root)).is_ok())
        })?;
        self.mount()
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("-l").arg(&self.root).status();
    }
}
