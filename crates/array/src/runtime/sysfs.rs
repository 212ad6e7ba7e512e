//! What the kernel tells of block devices through sysfs. None of it opens a drive or wakes one.

use std::fs::{self, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::device;
use crate::base::drive_name::DriveName;
use crate::base::tuning::USUAL_KERNEL_TIMEOUT;
use crate::engine::io::{Device, KernelView};
use crate::store::host::Presence;

/// Names a directory whose `sys` and `dev` are used in place of `/sys` and `/dev`.
const ROOT_VARIABLE: &str = "ROSE_DEVICE_ROOT";
/// The unit of `size`, whatever the drive's sectors are.
const SIZE_UNIT_BYTES: u64 = 512;
/// What comes before the serial number in a SCSI drive's page 0x80.
const PAGE_HEADER_BYTES: usize = 4;

fn root() -> PathBuf {
    std::env::var_os(ROOT_VARIABLE).map_or_else(|| "/".into(), PathBuf::from)
}

/// It has an entry for every block device, called MAJOR:MINOR.
fn all_devices() -> PathBuf {
    root().join("sys/dev/block")
}

/// The directory of one drive or partition.
struct Entry(PathBuf);

impl Entry {
    fn of(node: &Metadata) -> Option<Self> {
        let major = nix::libc::major(node.rdev());
        let minor = nix::libc::minor(node.rdev());
        let directory = all_devices().join(format!("{major}:{minor}"));
        let is_listed = node.file_type().is_block_device() && directory.is_dir();
        is_listed.then_some(Self(directory))
    }

    fn at(path: &Path) -> Option<Self> {
        Self::of(&path.metadata().ok()?)
    }

    fn text(&self, file: &str) -> Option<String> {
        let bytes = fs::read(self.0.join(file)).ok()?;
        Some(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    fn number<T: std::str::FromStr>(&self, file: &str) -> Option<T> {
        self.text(file)?.parse().ok()
    }

    /// That of the whole drive.
    fn drive(&self) -> Self {
        if self.0.join("partition").exists() {
            Self(self.0.join(".."))
        } else {
            Self(self.0.clone())
        }
    }

    /// NVMe has the first of these files, virtio the second, and SATA, SAS and USB the third.
    fn serial(&self) -> Option<String> {
        let plain = self.text("device/serial").or_else(|| self.text("serial"));
        plain.or_else(|| {
            let page = fs::read(self.0.join("device/vpd_pg80")).ok()?;
            Some(String::from_utf8_lossy(page.get(PAGE_HEADER_BYTES..)?).into_owned())
        })
    }

    fn name(&self) -> Option<DriveName> {
        let drive = self.drive();
        let wwid = drive.text("wwid").or_else(|| drive.text("device/wwid"));
        DriveName::new(
            &drive.serial().unwrap_or_default(),
            &wwid.unwrap_or_default(),
            self.number("partition"),
        )
    }

    /// Such as `sdb`.
    fn kernel_name(&self) -> Option<String> {
        let directory = self.0.canonicalize().ok()?;
        Some(directory.file_name()?.to_str()?.to_owned())
    }

    /// Its path in /dev. In a container that may be absent, or be some other device.
    fn node(&self) -> Option<PathBuf> {
        let name = self.kernel_name()?.replace('!', "/");
        let node = root().join("dev").join(name);
        (Self::at(&node)?.0 == self.0).then_some(node)
    }

    fn view(&self) -> KernelView {
        let drive = self.drive();
        KernelView {
            sequence: drive.number("diskseq"),
            is_rotational: drive.number("queue/rotational") == Some(1),
        }
    }
}

/// How long the kernel waits for a drive before it resets it.
pub struct KernelTimeout {
    /// Such as `sdb`.
    pub drive: String,
    pub time: Duration,
}

pub fn timeout_at(path: &Path) -> Option<KernelTimeout> {
    let drive = Entry::at(path)?.drive();
    let seconds = drive.number("device/timeout");
    Some(KernelTimeout {
        drive: drive.kernel_name()?,
        time: seconds.map_or(USUAL_KERNEL_TIMEOUT, Duration::from_secs),
    })
}

pub fn view_of(node: &Metadata) -> Option<KernelView> {
    Some(Entry::of(node)?.view())
}

pub fn drive_at(path: &Path) -> Option<DriveName> {
    Entry::at(path)?.name()
}

pub fn list_drives() -> Option<Vec<(DriveName, PathBuf)>> {
    let entries = fs::read_dir(all_devices()).ok()?.flatten();
    let entries = entries.map(|entry| Entry(entry.path()));
    let drives = entries.filter_map(|entry| Some((entry.name()?, entry.node()?)));
    Some(drives.collect())
}

pub fn version_at(path: &Path) -> Option<u64> {
    let node = path.metadata().ok()?;
    let mut hasher = DefaultHasher::new();
    (node.dev(), node.ino(), node.rdev(), node.len()).hash(&mut hasher);
    (node.ctime(), node.ctime_nsec()).hash(&mut hasher);
    if let Some(entry) = Entry::of(&node) {
        entry.view().sequence.hash(&mut hasher);
        entry.text("size").hash(&mut hasher);
        entry.drive().text("device/state").hash(&mut hasher);
    }
    Some(hasher.finish())
}

pub fn presence_of(device: &Device) -> Presence {
    // A file system that does not answer this will fail the next read too.
    let Ok(node) = device::file_of(&device.connection).metadata() else {
        return Presence::There;
    };
    if device.is_file {
        return presence_of_file(device, &node);
    }
    let Some(opened) = device.kernel else {
        return Presence::There;
    };
    let Some(entry) = Entry::of(&node) else {
        // Any other failure, such as a lack of memory, says nothing of the drive.
        return if all_devices().is_dir() {
            Presence::Gone("it was unplugged")
        } else {
            Presence::There
        };
    };
    let sequence = entry.view().sequence;
    let size = entry.number::<u64>("size");
    if sequence.is_some() && opened.sequence.is_some() && sequence != opened.sequence {
        Presence::Gone("it was unplugged")
    } else if size.is_some_and(|size| size.saturating_mul(SIZE_UNIT_BYTES) < device.bytes) {
        Presence::Gone("it was truncated")
    } else if entry.drive().text("device/state").as_deref() == Some("offline") {
        Presence::Gone("the kernel has taken it offline")
    } else {
        Presence::There
    }
}

fn presence_of_file(device: &Device, file: &Metadata) -> Presence {
    if file.len() < device.bytes {
        return Presence::Gone("it was truncated");
    }
    match device.path.metadata() {
        Ok(at_path) if at_path.dev() == file.dev() && at_path.ino() == file.ino() => {
            Presence::There
        }
        _ => Presence::Unlinked,
    }
}
