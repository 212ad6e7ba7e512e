//! Opening a block device or an image for exclusive, direct use, and blocking I/O on it.

use std::fs::{self, File, TryLockError};
use std::io::{self, IoSlice, IoSliceMut, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use memmap2::{Advice, MmapMut};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::uio::{preadv, pwritev};
use rose_units::DiskOffset;
use rustix::fs::{AtFlags, StatxFlags};

use super::content::{self, Search};
use super::{descriptors, signature, sysfs};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{DEVICE_LOCK_POLL, DEVICE_LOCK_TIME, SMALLEST_DISK_BYTES};
use crate::engine::io::{Connection, Device};
use crate::format::label::{LARGEST_SECTOR, SMALLEST_SECTOR};
use crate::store::host::DiskIdentity;
use crate::upkeep::new_disks::check_size;

pub fn identify(path: &Path) -> io::Result<DiskIdentity> {
    let metadata = path.metadata()?;
    if metadata.file_type().is_block_device() {
        Ok(DiskIdentity::Device(metadata.rdev()))
    } else if metadata.is_file() {
        Ok(DiskIdentity::File {
            device: metadata.dev(),
            inode: metadata.ino(),
        })
    } else {
        let problem = "it is neither a block device nor a regular file";
        Err(io::Error::new(io::ErrorKind::InvalidInput, problem))
    }
}

/// At boot, udev gives a device its owner a moment after the kernel has made it.
pub fn may_read(path: &Path) -> bool {
    nix::unistd::access(path, nix::unistd::AccessFlags::R_OK).is_ok()
}

/// Fails with [`io::ErrorKind::ResourceBusy`] if it is mounted or another Rose has it.
pub fn open(path: &Path) -> io::Result<Device> {
    let began = Instant::now();
    loop {
        let opened = open_at_once(path);
        let is_busy = opened
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::ResourceBusy);
        if !is_busy || began.elapsed() >= DEVICE_LOCK_TIME {
            return opened;
        }
        std::thread::sleep(DEVICE_LOCK_POLL);
    }
}

/// Opens it for reading only, whoever else has it.
pub fn peek(path: &Path) -> io::Result<Device> {
    // Opening a pipe or a terminal could wait for ever.
    identify(path)?;
    describe(path, File::open(path)?)
}

/// Opens a device that is to be overwritten, refusing one that someone would miss.
pub fn claim(path: &Path, force: bool) -> Result<Device> {
    descriptors::check_room_for(1)?;
    let in_use = |by: &str| {
        let message = format!("{path:?} is in use: {by}; release it first");
        Error::new(ErrorKind::InUse, message).about_path(path)
    };
    let device = open(path).map_err(|error| match error.kind() {
        io::ErrorKind::ResourceBusy => {
            in_use("it is mounted, or held by an array or another program")
        }
        _ => Error::io("open", path, error),
    })?;
    if device.is_file
        && let Some(user) = loop_device_on(path)
    {
        return Err(in_use(&format!("it backs {user}")));
    }
    // Before the search, so that nobody is told to force a disk that is of no use.
    check_size(&device, SMALLEST_DISK_BYTES)?;
    let unreadable = |error| Error::io("read", path, error);
    let known = signature::recognise(&device).map_err(unreadable)?;
    let search = Search {
        device: &device,
        is_blank: content::is_zero,
    };
    if !force && (known.is_some() || search.finds_data().map_err(unreadable)?) {
        let message = format!("{path:?} holds {}", known.unwrap_or("data"));
        return Err(Error::because(Reason::DiskHoldsData, message).about_path(path));
    }
    Ok(device)
}

pub fn file_of(connection: &Connection) -> &File {
    connection
        .downcast_ref()
        .expect("this runtime opened the device")
}

/// Reads whole sectors into memory of their own.
pub fn read(device: &Device, offset: DiskOffset, bytes: u64) -> io::Result<MmapMut> {
    read_aligned(file_of(&device.connection), offset, bytes)
}

pub fn read_exact(
    file: &File,
    mut parts: &mut [IoSliceMut<'_>],
    mut offset: DiskOffset,
) -> io::Result<()> {
    while !parts.is_empty() {
        let moved = progress(preadv(file, parts, offset.0 as i64))?;
        IoSliceMut::advance_slices(&mut parts, moved);
        offset += moved as u64;
    }
    Ok(())
}

pub fn write_all(
    file: &File,
    mut parts: &mut [IoSlice<'_>],
    mut offset: DiskOffset,
) -> io::Result<()> {
    while !parts.is_empty() {
        let moved = progress(pwritev(file, parts, offset.0 as i64))?;
        IoSlice::advance_slices(&mut parts, moved);
        offset += moved as u64;
    }
    Ok(())
}

/// The bytes moved by a transfer that may be tried again.
fn progress(result: nix::Result<usize>) -> io::Result<usize> {
    match result {
        Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Err(nix::Error::EINTR) => Ok(0),
        other => Ok(other?),
    }
}

fn read_aligned(file: &File, offset: DiskOffset, bytes: u64) -> io::Result<MmapMut> {
    let mut memory = MmapMut::map_anon(bytes as usize)?;
    memory.advise(Advice::DontFork)?;
    read_exact(file, &mut [IoSliceMut::new(&mut memory)], offset)?;
    Ok(memory)
}

fn open_at_once(path: &Path) -> io::Result<Device> {
    let identity = identify(path)?;
    // Linux lets such a device be opened for writing, and then fails each write.
    if is_read_only_device(identity) {
        return Err(nix::Error::EROFS.into());
    }
    let is_file = matches!(identity, DiskIdentity::File { .. });
    let exclusive = if is_file { 0 } else { OFlag::O_EXCL.bits() };
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(exclusive)
        .open(path)?;
    // A file system without locks leaves only the lock on the array's directory.
    if is_file && matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        return Err(io::ErrorKind::ResourceBusy.into());
    }
    describe(path, file)
}

fn is_read_only_device(identity: DiskIdentity) -> bool {
    let DiskIdentity::Device(number) = identity else {
        return false;
    };
    let major = nix::libc::major(number);
    let minor = nix::libc::minor(number);
    fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/ro"))
        .is_ok_and(|it| it.trim() == "1")
}

fn describe(path: &Path, mut file: File) -> io::Result<Device> {
    let metadata = file.metadata()?;
    let is_file = metadata.is_file();
    let bytes = file.seek(SeekFrom::End(0))?;
    let alignment = if is_file {
        direct_alignment(&file).unwrap_or(0)
    } else {
        rustix::fs::ioctl_blksszget(&file)?
    };
    let sector = u64::from(alignment)
        .next_power_of_two()
        .max(SMALLEST_SECTOR);
    let is_direct = sector <= LARGEST_SECTOR && try_direct_io(&file, bytes, sector)?;
    Ok(Device {
        path: path.to_owned(),
        connection: Arc::new(file),
        bytes,
        sector: if is_direct { sector } else { SMALLEST_SECTOR },
        is_direct,
        is_file,
        kernel: sysfs::view_of(&metadata),
    })
}

/// What direct I/O on a file needs, if its file system says.
fn direct_alignment(file: &File) -> Option<u32> {
    let status = rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
    let is_told = status.stx_mask & StatxFlags::DIOALIGN.bits() != 0;
    is_told.then_some(status.stx_dio_offset_align)
}

/// Switches direct I/O on if it works, and tells whether it does.
fn try_direct_io(file: &File, bytes: u64, sector: u64) -> io::Result<bool> {
    if fcntl(file, FcntlArg::F_SETFL(OFlag::O_DIRECT)).is_err() {
        return Ok(false);
    }
    // Some file systems take the flag and then refuse the I/O.
    if bytes >= sector
        && let Err(error) = read_aligned(file, DiskOffset::ZERO, sector)
        && error.kind() == io::ErrorKind::InvalidInput
    {
        fcntl(file, FcntlArg::F_SETFL(OFlag::empty()))?;
        return Ok(false);
    }
    Ok(true)
}

/// The loop device that this file is the backing of, if any.
fn loop_device_on(path: &Path) -> Option<String> {
    let identity = identify(path).ok()?;
    let path = path.canonicalize().ok()?;
    for device in fs::read_dir("/sys/block").ok()?.flatten() {
        let Ok(backing) = fs::read_to_string(device.path().join("loop/backing_file")) else {
            continue;
        };
        let backing = Path::new(backing.trim_end_matches('\n'));
        // Names are compared first, so that no unrelated file system is touched.
        if backing == path && identify(backing).is_ok_and(|other| other == identity) {
            return Some(format!("/dev/{}", device.file_name().to_string_lossy()));
        }
    }
    None
}
