//! Opening a block device or an image for exclusive, direct use.

use std::fs::{File, Metadata, OpenOptions, TryLockError};
use std::io::{self, IoSlice, IoSliceMut, Seek, SeekFrom};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use memmap2::MmapMut;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::uio::{preadv, pwritev};
use rustix::fs::{AtFlags, StatxFlags};

use crate::format::label::LARGEST_SECTOR;
use crate::{Error, ErrorKind};

/// A killed process's ring keeps its devices for a moment.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// Where a disk's bytes are kept. Transfers are whole or fail.
pub trait Medium: Send + Sync {
    fn read_at(&self, parts: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()>;
    fn write_at(&self, parts: &mut [IoSlice<'_>], offset: u64) -> io::Result<()>;
    fn flush(&self) -> io::Result<()>;
    fn raw_fd(&self) -> RawFd;
}

impl Medium for File {
    fn read_at(&self, mut parts: &mut [IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
        while !parts.is_empty() {
            let moved = progress(preadv(self, parts, offset as i64))?;
            IoSliceMut::advance_slices(&mut parts, moved);
            offset += moved as u64;
        }
        Ok(())
    }

    fn write_at(&self, mut parts: &mut [IoSlice<'_>], mut offset: u64) -> io::Result<()> {
        while !parts.is_empty() {
            let moved = progress(pwritev(self, parts, offset as i64))?;
            IoSlice::advance_slices(&mut parts, moved);
            offset += moved as u64;
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn raw_fd(&self) -> RawFd {
        self.as_raw_fd()
    }
}

/// The bytes moved by a transfer that may be tried again.
fn progress(result: nix::Result<usize>) -> io::Result<usize> {
    match result {
        Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Err(nix::Error::EINTR) => Ok(0),
        other => Ok(other?),
    }
}

/// Equal for all paths to one device or file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Identity {
    Block(u64),
    File(u64, u64),
}

impl Identity {
    pub fn of(path: &Path) -> io::Result<Self> {
        Self::from_metadata(&path.metadata()?)
    }

    /// Refuses two paths to one disk.
    pub fn check_distinct(paths: &[PathBuf]) -> crate::Result<()> {
        let known: Vec<(Self, &PathBuf)> = paths
            .iter()
            .filter_map(|path| Some((Self::of(path).ok()?, path)))
            .collect();
        for (index, (identity, path)) in known.iter().enumerate() {
            if let Some((_, first)) = known[..index].iter().find(|(other, _)| other == identity) {
                return Err(Error::new(
                    ErrorKind::Invalid,
                    format!("{first:?} and {path:?} are the same disk; name each once"),
                ));
            }
        }
        Ok(())
    }

    fn from_metadata(metadata: &Metadata) -> io::Result<Self> {
        match metadata.file_type() {
            kind if kind.is_block_device() => Ok(Self::Block(metadata.rdev())),
            kind if kind.is_file() => Ok(Self::File(metadata.dev(), metadata.ino())),
            _ => Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "it is neither a block device nor a regular file",
            )),
        }
    }
}

/// An open disk.
#[derive(Clone)]
pub struct Device {
    pub path: PathBuf,
    pub medium: Arc<dyn Medium>,
    pub bytes: u64,
    /// The alignment that it needs, at least 4096.
    pub sector: u64,
    /// Whether I/O passes the page cache by.
    pub direct: bool,
    /// Whether it is a file, in which unwritten places read at no cost.
    pub is_file: bool,
}

impl Device {
    /// Fails with [`io::ErrorKind::ResourceBusy`] if it is mounted or another Rose has it.
    pub fn open(path: &Path) -> io::Result<Self> {
        let began = Instant::now();
        loop {
            match Self::open_now(path) {
                Err(error)
                    if error.kind() == io::ErrorKind::ResourceBusy
                        && began.elapsed() < LOCK_PATIENCE =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                opened => return opened,
            }
        }
    }

    fn open_now(path: &Path) -> io::Result<Self> {
        let is_file = matches!(Identity::of(path)?, Identity::File(..));
        let exclusive = if is_file { 0 } else { OFlag::O_EXCL.bits() };
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(exclusive)
            .open(path)?;
        // A file system without locks leaves only the lock on the array's directory.
        if is_file && matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Err(io::ErrorKind::ResourceBusy.into());
        }
        Self::from_file(path, file)
    }

    /// Opens it for reading only, whoever else has it.
    pub fn peek(path: &Path) -> io::Result<Self> {
        Identity::of(path)?;
        Self::from_file(path, File::open(path)?)
    }

    fn from_file(path: &Path, mut file: File) -> io::Result<Self> {
        let is_file = file.metadata()?.is_file();
        let bytes = file.seek(SeekFrom::End(0))?;
        let needed = if is_file {
            let status =
                rustix::fs::statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok();
            status
                .filter(|status| status.stx_mask & StatxFlags::DIOALIGN.bits() != 0)
                .map_or(0, |status| status.stx_dio_offset_align)
        } else {
            rustix::fs::ioctl_blksszget(&file)?
        };
        let sector = u64::from(needed).next_power_of_two().max(4096);
        let mut direct =
            sector <= LARGEST_SECTOR && fcntl(&file, FcntlArg::F_SETFL(OFlag::O_DIRECT)).is_ok();
        // Some file systems take the flag and then refuse the I/O.
        if direct
            && bytes >= sector
            && read(&file, 0, sector)
                .is_err_and(|error| error.kind() == io::ErrorKind::InvalidInput)
        {
            fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
            direct = false;
        }
        Ok(Self {
            path: path.to_owned(),
            medium: Arc::new(file),
            bytes,
            sector: if direct { sector } else { 4096 },
            direct,
            is_file,
        })
    }

    /// Reads on this thread, for use before the engine has the disk.
    pub fn read(&self, offset: u64, bytes: u64) -> io::Result<MmapMut> {
        read(&*self.medium, offset, bytes)
    }

    /// The loop device that this file is the backing of, if any.
    pub fn loop_user(&self) -> Option<String> {
        let identity = Identity::of(&self.path).ok()?;
        let mut devices = std::fs::read_dir("/sys/block").ok()?.flatten();
        let user = devices.find(|device| {
            let backing = std::fs::read_to_string(device.path().join("loop/backing_file"));
            // Names are compared first, so that no unrelated file system is touched.
            backing.is_ok_and(|backing| {
                let backing = Path::new(backing.trim_end_matches('\n'));
                self.path.canonicalize().is_ok_and(|path| path == backing)
                    && Identity::of(backing).is_ok_and(|other| other == identity)
            })
        })?;
        Some(format!("/dev/{}", user.file_name().to_string_lossy()))
    }
}

fn read(medium: &dyn Medium, offset: u64, bytes: u64) -> io::Result<MmapMut> {
    let mut memory = MmapMut::map_anon(bytes as usize)?;
    memory.advise(memmap2::Advice::DontFork)?;
    medium.read_at(&mut [IoSliceMut::new(&mut memory)], offset)?;
    Ok(memory)
}
