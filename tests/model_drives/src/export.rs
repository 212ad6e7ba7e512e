//! Modelled drives as block devices: files of a FUSE file system, each behind a loop device.
//!
//! It is a process of its own, which ends when its input does. So its CPU time is counted apart,
//! and the devices go away however their user ends.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyEntry, ReplyOpen, ReplyWrite,
    Request, WriteFlags,
};
use rose_scheduler::DriveModel;
use serde::{Deserialize, Serialize};
use test_harness::{LoopDevice, LoopOptions, unmount_lazily};

use crate::constants::SECTOR_BYTES;
use crate::drive::{Behaviour, Change, Drive};

/// Holds the [`ExportRequest`] for a process that is to export drives.
pub const REQUEST_VARIABLE: &str = "ROSE_MODEL_DRIVES";
const FIRST_INODE: u64 = 2;
/// The files never change, so the kernel may keep what it knows of them.
const ATTRIBUTE_LIFETIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Serialize, Deserialize)]
pub struct ExportRequest {
    pub mount_point: PathBuf,
    pub count: usize,
    pub bytes: u64,
    pub model: DriveModel,
}

/// Prints the devices' paths, then answers each line of a drive's number and a change with a report.
pub fn run(request: &ExportRequest) -> Result<()> {
    let drives =
        Vec::from_iter((0..request.count).map(|_| Drive::start(&request.model, request.bytes)));
    let files = Files {
        drives: drives.clone(),
        bytes: request.bytes,
    };
    std::fs::create_dir(&request.mount_point)?;
    let session = fuser::spawn_mount(files, &request.mount_point, &fuser::Config::default())?;
    let options = LoopOptions {
        sector_bytes: SECTOR_BYTES,
        direct_io: true,
    };
    let devices: Result<Vec<LoopDevice>> = (0..request.count)
        .map(|number| LoopDevice::attach(&request.mount_point.join(number.to_string()), options))
        .collect();
    // The file system now lasts until the last loop device lets go of it.
    unmount_lazily(&request.mount_point)?;
    let devices = devices?;
    let outcome = follow_input(&devices, &drives);
    for drive in &drives {
        drive.change(Change::Behave(Behaviour::Instant));
    }
    drop(devices);
    session.join()?;
    outcome
}

fn follow_input(devices: &[LoopDevice], drives: &[Drive]) -> Result<()> {
    let paths: Vec<&str> = devices.iter().map(LoopDevice::path).collect();

    writeln!(io::stdout(), "{}", serde_json::to_string(&paths)?)?;
    for line in io::stdin().lines() {
        let (number, change): (usize, Option<Change>) = serde_json::from_str(&line?)?;
        if let Some(change) = change {
            drives[number].change(change);
        }
        let report = serde_json::to_string(&drives[number].report())?;
        writeln!(io::stdout(), "{report}")?;
    }
    Ok(())
}

/// A directory of files named by the drives' numbers.
struct Files {
    drives: Vec<Drive>,
    bytes: u64,
}

impl Files {
    fn drive(&self, inode: INodeNo) -> &Drive {
        &self.drives[(inode.0 - FIRST_INODE) as usize]
    }

    fn attributes(&self, ino: INodeNo) -> FileAttr {
        let (kind, perm) = match ino {
            INodeNo::ROOT => (FileType::Directory, 0o700),
            _ => (FileType::RegularFile, 0o600),
        };
        FileAttr {
            ino,
            size: self.bytes,
            blocks: self.bytes / 512,
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind,
            perm,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            flags: 0,
            blksize: 4096,
        }
    }
}

impl Filesystem for Files {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // Without these the kernel would queue the requests, and the drives could not sort them.
        let refused = |_| io::Error::other("the kernel's FUSE has no asynchronous direct I/O");
        config
            .add_capabilities(InitFlags::FUSE_ASYNC_DIO)
            .map_err(refused)?;
        let _ = config.set_max_background(u16::MAX);
        let _ = config.set_congestion_threshold(u16::MAX);
        Ok(())
    }

    fn lookup(&self, _: &Request, _: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let number = name.to_str().and_then(|name| name.parse::<usize>().ok());
        match number.filter(|number| *number < self.drives.len()) {
            Some(number) => {
                let attributes = self.attributes(INodeNo(FIRST_INODE + number as u64));
                reply.entry(&ATTRIBUTE_LIFETIME, &attributes, Generation(0));
            }
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&ATTRIBUTE_LIFETIME, &self.attributes(inode));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        let flags = FopenFlags::FOPEN_DIRECT_IO | FopenFlags::FOPEN_PARALLEL_DIRECT_WRITES;
        reply.opened(FileHandle(0), flags);
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        bytes: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.drive(inode).read(offset, bytes, reply);
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        self.drive(inode).write(offset, data, reply);
    }
}
