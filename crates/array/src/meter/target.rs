//! A device to be measured: whether it may be written, and what would flatter its figures.

use std::fs::{self, File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, PosixFadviseAdvice, posix_fadvise};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::unistd::{Whence, lseek};
use rose_status::snapshot::DriveInfo;
use rose_units::{DiskOffset, Size};

use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{
    BLANK_SAMPLES, DRIVE_CACHE_BYTES, METER_WRITTEN_BYTES, SMALLEST_MEASURED_BYTES,
};
use crate::engine::io::Device;
use crate::format::label::SMALLEST_SECTOR;
use crate::format::record::MAX_DISKS;
use crate::runtime::content::{Search, is_zero};
use crate::runtime::{System, device, signature, smartctl, sysfs};
use crate::store::host::DiskIdentity;
use crate::upkeep::new_disks;

/// Starts every sector that a benchmark writes, so that the next one knows it for nobody's data.
pub(super) const MARK: &[u8] = b"rose bench noise";
pub(super) const MARK_EVERY: usize = SMALLEST_SECTOR as usize;
const MIB: u64 = 1 << 20;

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
    pub drive: DriveInfo,
    is_shared: bool,
}

impl Target {
    /// Opens all of them or none.
    pub fn open_all(paths: &[PathBuf], access: Access) -> Result<Vec<Self>> {
        if !(1..=MAX_DISKS).contains(&paths.len()) {
            let message = format!("name 1 to {MAX_DISKS} devices, as many as an array can have");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        System::start(None).check_distinct(paths)?;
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
        let device = device::peek(path).map_err(|error| Error::io("open", path, error))?;
        if device.bytes < SMALLEST_MEASURED_BYTES {
            let size = Size(device.bytes);
            let least = Size(SMALLEST_MEASURED_BYTES);
            let message = format!("{path:?} has only {size}; measure at least {least}");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        let mut target = Self {
            is_shared: is_in_use(&device),
            drive: describe_drive(&device),
            device,
            area: 0..0,
            writable: None,
        };
        target.find_area()?;
        Ok(target)
    }

    fn for_writing(path: &Path, force: bool) -> Result<Self> {
        let runtime = System::start(None);
        let device = runtime
            .block_on(new_disks::claim(&*runtime, &[path.to_owned()], true))?
            .remove(0);
        let writable = 0..METER_WRITTEN_BYTES.min(device.bytes / MIB * MIB);
        let unreadable = |error| Error::io("read", path, error);
        let content = match signature::recognise(&device).map_err(unreadable)? {
            Some(content) if content == signature::ROSE_DISK => {
                let message = format!("{path:?} is {content}");
                return Err(Error::because(Reason::MeasuredDiskInArray, message).about_path(path));
            }
            _ if force => None,
            None => holds_data(&device, writable.end)
                .map_err(unreadable)?
                .then_some("data"),
            content => content,
        };
        if let Some(content) = content {
            let message = format!("{path:?} holds {content}");
            return Err(Error::because(Reason::MeasuredDiskHoldsData, message).about_path(path));
        }
        Ok(Self {
            drive: describe_drive(&device),
            device,
            area: 0..0,
            writable: Some(writable),
            is_shared: false,
        })
    }

    /// Sets [`Self::area`]. A target for writing has none until this is called, after the writing.
    pub fn find_area(&mut self) -> Result<()> {
        let path = &self.device.path;
        self.area = if self.device.is_file {
            longest_written(path).map_err(|error| Error::io("read", path, error))?
        } else {
            0..self.device.bytes / MIB * MIB
        };
        if self.area_bytes() >= SMALLEST_MEASURED_BYTES {
            return Ok(());
        }
        let message = format!(
            "{path:?} is mostly holes or unwritten extents, which read without touching a disk"
        );
        Err(Error::because(Reason::MeasuredFileIsSparse, message).about_path(path))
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

    /// Whether the kernel calls it a hard drive.
    pub fn is_rotational(&self) -> bool {
        self.device.kernel.is_some_and(|it| it.is_rotational)
    }

    pub fn is_direct(&self) -> bool {
        self.device.is_direct
    }

    /// Why its figures may not be a drive's, and what is wrong with the drive.
    pub fn warnings(&self) -> Vec<String> {
        let device = &self.device;
        let area = Size(self.area_bytes());
        let mut warnings: Vec<String> = Vec::new();
        if device.is_file
            && statfs(&device.path).is_ok_and(|host| host.filesystem_type() == TMPFS_MAGIC)
        {
            warnings.push("it is on tmpfs, so these are figures of memory".to_owned());
        }
        if !device.is_direct {
            warnings.push(
                "its file system has no direct I/O, so the page cache flatters it".to_owned(),
            );
        }
        if is_cached_loop(&device.path) {
            let warning =
                "the page cache of its backing file flatters it; use `losetup --direct-io=on`";
            warnings.push(warning.to_owned());
        }
        if area.0 + MIB <= device.bytes {
            warnings.push(format!(
                "it has holes or unwritten extents, so only {area} without any is read"
            ));
        }
        if area.0 < DRIVE_CACHE_BYTES {
            warnings.push(format!(
                "{area} fits in a drive's cache and makes seeks short; measure more"
            ));
        }
        if self.is_shared {
            warnings.push("it is mounted or in use, and other I/O lowers its figures".to_owned());
        }
        for warning in self.drive.warnings() {
            warnings.push(format!("it {warning}"));
        }
        warnings
    }

    /// Whether a sample of it is all zeros. An SSD answers for trimmed blocks without reading.
    pub fn seems_blank(&self) -> bool {
        (0..BLANK_SAMPLES).all(|sample| {
            let offset = self.area.start + self.area_bytes() / MIB * sample / BLANK_SAMPLES * MIB;
            let sector = device::read(&self.device, DiskOffset(offset), self.sector());
            sector.is_ok_and(|sector| is_zero(&sector))
        })
    }
}

fn describe_drive(device: &Device) -> DriveInfo {
    if device.is_file {
        return DriveInfo::default();
    }
    let mut drive = smartctl::read(&device.path).unwrap_or_default();
    if drive.serial.is_none() {
        let name = sysfs::drive_at(&device.path);
        drive.serial = name.and_then(|name| name.serial().map(str::to_owned));
    }
    drive
}

/// Searches all that would be overwritten, and the rest as for a disk that joins an array.
fn holds_data(device: &Device, overwritten: u64) -> io::Result<bool> {
    let is_blank = |bytes: &[u8]| {
        let mut sectors = bytes.chunks(MARK_EVERY);
        sectors.all(|sector| sector.starts_with(MARK) || is_zero(sector))
    };
    let search = Search { device, is_blank };
    Ok((!device.is_file && search.finds_data_in(0..overwritten)?) || search.finds_data()?)
}

fn longest_written(path: &Path) -> io::Result<Range<u64>> {
    let file = File::open(path)?;
    // Unwritten extents count as data while they are cached. Not all file systems can do these.
    let _ = file.sync_data();
    let _ = posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
    let mut longest = 0..0;
    let mut end = 0;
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
    let Ok(DiskIdentity::Device(number)) = device::identify(path) else {
        return false;
    };
    let major = nix::libc::major(number);
    let minor = nix::libc::minor(number);
    fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/loop/dio"))
        .is_ok_and(|direct| direct.trim() == "0")
}
