//! Loop devices that pass for SATA drives, in a `sys` and a `dev` of their own. They need root.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::sys::stat::{major, minor};

use crate::{LoopDevice, LoopOptions};

/// Rose looks for `sys` and `dev` in the directory that this variable names.
pub const ROOT_VARIABLE: &str = "ROSE_DEVICE_ROOT";

/// Drives are numbered from 0 in the order in which they are made.
pub struct DriveRack {
    root: PathBuf,
    drives: Vec<Drive>,
    times_plugged: u64,
}

struct Drive {
    device: LoopDevice,
    bytes: u64,
    /// Such as `sdb`, while it is plugged in.
    name: Option<String>,
}

impl DriveRack {
    pub fn new(root: &Path) -> Result<Self> {
        for directory in ["dev", "sys/block", "sys/dev/block"] {
            fs::create_dir_all(root.join(directory))?;
        }
        Ok(Self {
            root: root.to_owned(),
            drives: Vec::new(),
            times_plugged: 0,
        })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Makes a blank drive that is not plugged in, and gives its number.
    pub fn make(&mut self, bytes: u64) -> Result<usize> {
        let number = self.drives.len();
        let device = LoopDevice::create(&self.image(number), bytes, LoopOptions::default())?;
        self.drives.push(Drive {
            device,
            bytes,
            name: None,
        });
        Ok(number)
    }

    pub fn serial(drive: usize) -> String {
        format!("ZL2A000{drive}")
    }

    /// The file that holds a drive's bytes.
    pub fn image(&self, drive: usize) -> PathBuf {
        self.root.join(format!("drive{drive}"))
    }

    /// The loop device itself, which stays the same.
    pub fn device(&self, drive: usize) -> &str {
        self.drives[drive].device.path()
    }

    /// The path of whichever drive is plugged in as `name`.
    pub fn node(&self, name: &str) -> PathBuf {
        self.root.join("dev").join(name)
    }

    /// What the kernel would tell of that drive.
    pub fn attributes(&self, name: &str) -> PathBuf {
        self.root.join("sys/block").join(name)
    }

    /// Plugs a drive in as `name`, such as `sdb`.
    pub fn plug(&mut self, drive: usize, name: &str) -> Result<()> {
        self.times_plugged += 1;
        let serial = Self::serial(drive);
        let mut serial_page = vec![0, 0x80, 0, 20];
        serial_page.extend(format!("{serial:>20}").bytes());
        let attributes = self.attributes(name);
        for directory in ["device", "queue"] {
            fs::create_dir_all(attributes.join(directory))?;
        }
        fs::write(attributes.join("device/vpd_pg80"), serial_page)?;
        for (file, text) in [
            ("size", (self.drives[drive].bytes / 512).to_string()),
            ("diskseq", self.times_plugged.to_string()),
            ("queue/rotational", "1".to_owned()),
            ("device/state", "running".to_owned()),
            ("device/timeout", "30".to_owned()),
            ("device/wwid", format!("naa.5000c500{drive:08x}")),
        ] {
            fs::write(attributes.join(file), text + "\n")?;
        }
        symlink(&attributes, self.entry_by_number(drive)?)?;
        symlink(self.device(drive), self.node(name))?;
        self.drives[drive].name = Some(name.to_owned());
        Ok(())
    }

    /// Unlike a real drive, it still answers whoever has it open.
    pub fn unplug(&mut self, drive: usize) -> Result<()> {
        let name = self.drives[drive].name.take();
        let name = name.context("the drive is not plugged in")?;
        fs::remove_file(self.node(&name))?;
        fs::remove_file(self.entry_by_number(drive)?)?;
        Ok(fs::remove_dir_all(self.attributes(&name))?)
    }

    fn entry_by_number(&self, drive: usize) -> Result<PathBuf> {
        let number = fs::metadata(self.device(drive))?.rdev();
        let name = format!("sys/dev/block/{}:{}", major(number), minor(number));
        Ok(self.root.join(name))
    }
}
