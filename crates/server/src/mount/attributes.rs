//! A node's attributes as the kernel wants them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{FileAttr, FileType, INodeNo};
use nix::unistd::{getegid, geteuid};

use super::tree::{Kind, Node};
use crate::constants::mount::BLOCK_BYTES;

const NANOSECONDS_A_SECOND: u128 = 1_000_000_000;
/// The unit of `st_blocks`.
const SECTOR_BYTES: u64 = 512;
const OWNER_MAY_WRITE: u32 = 0o200;
/// With the set-id and sticky bits.
pub(super) const PERMISSION_BITS: u32 = 0o7777;

/// What is shown for the attributes that were not stored.
#[derive(Clone, Copy)]
pub(super) struct Defaults {
    owner: u32,
    group: u32,
    is_writable: bool,
}

impl Defaults {
    pub fn new(is_writable: bool) -> Self {
        Self {
            owner: geteuid().as_raw(),
            group: getegid().as_raw(),
            is_writable,
        }
    }

    pub fn mode_of(&self, node: &Node) -> u32 {
        let mut mode = match node.kind {
            Kind::Folder(_) => 0o555,
            Kind::File(_) => 0o444,
        };
        if self.is_writable {
            mode |= OWNER_MAY_WRITE;
        }
        node.attributes.mode.unwrap_or(mode) & PERMISSION_BITS
    }

    pub fn describe(&self, inode: u64, node: &Node) -> FileAttr {
        let size = node.file().map_or(0, |file| file.bytes);
        let time = system_time(node.attributes.modified_unix_ns);
        FileAttr {
            ino: INodeNo(inode),
            size,
            blocks: size.div_ceil(SECTOR_BYTES),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: file_type(node),
            perm: self.mode_of(node) as u16,
            // For a directory, 1 tells `find` that subdirectories are not counted.
            nlink: node.parent.is_some().into(),
            uid: node.attributes.owner.unwrap_or(self.owner),
            gid: node.attributes.group.unwrap_or(self.group),
            rdev: 0,
            blksize: BLOCK_BYTES,
            flags: 0,
        }
    }
}

pub(super) fn file_type(node: &Node) -> FileType {
    match node.kind {
        Kind::Folder(_) => FileType::Directory,
        Kind::File(_) => FileType::RegularFile,
    }
}

pub(super) fn now_unix_ns() -> i128 {
    unix_ns(SystemTime::now())
}

pub(super) fn unix_ns(time: SystemTime) -> i128 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    }
}

fn system_time(unix_ns: i128) -> SystemTime {
    let nanoseconds = unix_ns.unsigned_abs();
    let distance = Duration::new(
        (nanoseconds / NANOSECONDS_A_SECOND) as u64,
        (nanoseconds % NANOSECONDS_A_SECOND) as u32,
    );
    let time = if unix_ns < 0 {
        UNIX_EPOCH.checked_sub(distance)
    } else {
        UNIX_EPOCH.checked_add(distance)
    };
    time.unwrap_or(UNIX_EPOCH)
}
