//! A device to be measured: whether it may be written, and what would flatter its figures.

use std::fs::{self, File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, PosixFadviseAdvice, posix_fadvise};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::unistd::{Whence, lseek};
use rose_layout::Size;

use crate::format::record::MAX_DISKS;
use crate::io::device::{Device, Identity};
use crate::io::signature;
use crate::{Error, ErrorKind, Result, enlist};

/// Starts every sector that a benchmark writes, so that the next one knows it for nobody's data.
pub(super) const MARK: &[u8] = b"rose bench noise";
pub(super) const MARK_EVERY: usize = 4096;
const MIB: u64 = 1 << 20;
const SMALLEST_AREA: u64 = 4 * MIB;
/// A drive's own cache can hold this much.
const CACHED_AREA: u64 = 256 * MIB;
/// Only this much of the start is ever written.
const WRITTEN_BYTES: u64 = 512 * MIB;
/// How many places beyond that are searched for data.
const SAMPLES: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    /// With `force`, also over data that is not an array's.
    Write {
        force: bool,
    },
}

#[derive(Clone)]
pub struct Target {
    pub(super) device: Device,
    /// The stretch that tells its speed, in whole MiB: of a file, the longest without holes.
    pub area: Range<u64>,
    /// The stretch that may be written.
    pub writable: Option<Range<u64>>,
    is_shared: bool,
}

impl Target {
    /// Opens all of them or none.
    pub fn open_all(paths: &[PathBuf], access: Access) -> Result<Vec<Self>> {
        if !(1..=MAX_DISKS).contains(&paths.len()) {
            let message = format!("name 1 to {MAX_DISKS} devices, as many as an array can have");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        Identity::check_distinct(paths)?;
        let open = |path| match access {
            Access::Read => Self::for_reading(path),
            Access::Write { force } => Self::for_writing(path, force),
        };
        // At once, since searching a drive for data takes seconds.
        std::thread::scope(|scope| {
            let threads = Vec::from_iter(paths.iter().map(|path| scope.spawn(move || open(path))));
            let ended = threads.into_iter().map(|thread| thread.join());
            ended
                .map(|ended| ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        })
    }

    fn for_reading(path: &Path) -> Result<Self> {
        let device = Device::peek(path).map_err(|error| Error::io("open", path, &error))?;
        if device.bytes < SMALLEST_AREA {
            let (size, least) = (Size(device.bytes), Size(SMALLEST_AREA));
            let message = format!("{path:?} has only {size}; measure at least {least}");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        let mut target = Self {
            is_shared: is_in_use(&device),
            device,
            area: 0..0,
            writable: None,
        };
        target.find_area()?;
        Ok(target)
    }

    fn for_writing(path: &Path, force: bool) -> Result<Self> {
        let device = enlist::claim(&[path.to_owned()], true)?.remove(0);
        let writable = 0..WRITTEN_BYTES.min(device.bytes / MIB * MIB);
        let unreadable = |error| Error::io("read", path, &error);
        let content = match signature::recognise(&device).map_err(unreadable)? {
            Some(content) if content.contains("Rose") => {
                let message = format!("{path:?} is {content}; measure it without --write");
                return Err(Error::new(ErrorKind::InUse, message));
            }
            _ if force => None,
            None => holds_data(&device, writable.end)
                .map_err(unreadable)?
                .then_some("data"),
            content => content,
        };
        if let Some(content) = content {
            let message = format!(
                "{path:?} holds {content}; leave out --write, or use --force to overwrite it"
            );
            return Err(Error::new(ErrorKind::Exists, message));
        }
        Ok(Self {
            device,
            area: 0..0,
            writable: Some(writable),
            is_shared: false,
        })
    }

    /// Sets [`Self::area`]. A target for writing has none until this is called, after the writing.
    pub fn find_area(&mut self) -> Result<()> {
        let (path, bytes) = (&self.device.path, self.device.bytes);
        self.area = match self.device.is_file {
            true => longest_written(path).map_err(|error| Error::io("read", path, &error))?,
            false => 0..bytes / MIB * MIB,
        };
        if self.area_bytes() >= SMALLEST_AREA {
            return Ok(());
        }
        let message = format!(
            "{path:?} is mostly holes or unwritten extents, which read without touching a disk; \
             fill it with data first, or let --write do so"
        );
        Err(Error::new(ErrorKind::Invalid, message))
    }

    pub fn path(&self) -> &Path {
        &self.device.path
    }

    pub fn bytes(&self) -> u64 {
        self.device.bytes
    }

    pub fn area_bytes(&self) -> u64 {
        self.area.end.saturating_sub(self.area.start)
    }

    /// The smallest request that it takes.
    pub fn sector(&self) -> u64 {
        self.device.sector
    }

    pub fn is_direct(&self) -> bool {
        self.device.direct
    }

    /// Why its figures may not be a drive's.
    pub fn warnings(&self) -> Vec<String> {
        let (device, area) = (&self.device, Size(self.area_bytes()));
        let in_memory = device.is_file
            && statfs(&device.path).is_ok_and(|host| host.filesystem_type() == TMPFS_MAGIC);
        let conditions = [
            (
                in_memory,
                "it is on tmpfs, so these are figures of memory".to_owned(),
            ),
            (
                !device.direct,
                "its file system has no direct I/O, so the page cache flatters it".to_owned(),
            ),
            (
                is_cached_loop(&device.path),
                "the page cache of its backing file flatters it; use `losetup --direct-io=on`"
                    .to_owned(),
            ),
            (
                area.0 + MIB <= device.bytes,
                format!("it has holes or unwritten extents, so only {area} without any is read"),
            ),
            (
                area.0 < CACHED_AREA,
                format!("{area} fits in a drive's cache and makes seeks short; measure more"),
            ),
            (
                self.is_shared,
                "it is mounted or in use, and other I/O lowers its figures".to_owned(),
            ),
        ];
        let met = conditions.into_iter().filter(|(met, _)| *met);
        met.map(|(_, warning)| warning).collect()
    }

    /// Whether a sample of it is all zeros. An SSD answers for trimmed blocks without reading.
    pub fn seems_blank(&self) -> bool {
        let places = (0..8).map(|at| self.area.start + self.area_bytes() / MIB * at / 8 * MIB);
        let mut sectors = places.map(|offset| self.device.read(offset, self.sector()));
        sectors.all(|sector| sector.is_ok_and(|sector| is_zero(&sector)))
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes
        .chunks(MARK_EVERY)
        .all(|part| *part == [0; MARK_EVERY][..part.len()])
}

/// Searches all that would be overwritten, and samples of the rest up to its last sector.
fn holds_data(device: &Device, overwritten: u64) -> io::Result<bool> {
    let last = (device.bytes / device.sector - 1) * device.sector;
    let start = (0..overwritten / MIB).map(|at| (at * MIB, MIB));
    let rest = (0..SAMPLES).map(|at| (last - last / SAMPLES * at) / device.sector * device.sector);
    for (offset, bytes) in start.chain(rest.map(|offset| (offset, device.sector))) {
        let read = device.read(offset, bytes)?;
        if !read
            .chunks(MARK_EVERY)
            .all(|it| it.starts_with(MARK) || is_zero(it))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

fn longest_written(path: &Path) -> io::Result<Range<u64>> {
    let file = File::open(path)?;
    // Unwritten extents count as data while they are cached. Not all file systems can do these.
    let _ = file.sync_data();
    let _ = posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
    let (mut longest, mut end) = (0..0, 0);
    loop {
        let start = match lseek(&file, end, Whence::SeekData) {
            Err(nix::Error::ENXIO) => return Ok(longest),
            start => start?,
        };
        end = lseek(&file, start, Whence::SeekHole)?;
        let whole = (start as u64).next_multiple_of(MIB)..end as u64 / MIB * MIB;
        if whole.end.saturating_sub(whole.start) > longest.end - longest.start {
            longest = whole;
        }
    }
}

fn is_in_use(device: &Device) -> bool {
    let exclusive = if device.is_file {
        0
    } else {
        OFlag::O_EXCL.bits()
    };
    match File::options()
        .read(true)
        .custom_flags(exclusive)
        .open(&device.path)
    {
        Ok(file) => matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)),
        Err(error) => error.kind() == io::ErrorKind::ResourceBusy,
    }
}

fn is_cached_loop(path: &Path) -> bool {
    let Ok(Identity::Block(number)) = Identity::of(path) else {
        return false;
    };
    let (major, minor) = (nix::libc::major(number), nix::libc::minor(number));
    fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/loop/dio"))
        .is_ok_and(|direct| direct.trim() == "0")
}
