//! What the floors from here up need of the machine. Each runtime supplies it.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use rose_status::snapshot::DriveInfo;
use rose_units::{DiskOffset, Moment};
use uuid::{Builder, Uuid};

use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::error::{Error, Result};
use crate::engine::io::Device;

/// Work that may never end, since it touches a disk that may hang. It can be dropped at any time.
pub type Pending<T> = Pin<Box<dyn Future<Output = T>>>;

pub trait Host: Clock + Disks + Drives + Files + Send + Sync {
    /// A random number that is never 0.
    fn random_id(&self) -> u64 {
        self.random().max(1)
    }

    fn random_uuid(&self) -> Uuid {
        let bits = u128::from(self.random()) << 64 | u128::from(self.random());
        Builder::from_random_bytes(bits.to_le_bytes()).into_uuid()
    }

    /// Refuses two paths to one disk.
    fn check_distinct(&self, paths: &[PathBuf]) -> Result<()> {
        let mut seen: Vec<(DiskIdentity, &PathBuf)> = Vec::new();
        for path in paths {
            let Some(identity) = self.identify(path) else {
                continue;
            };
            if let Some((_, first)) = seen.iter().find(|(other, _)| *other == identity) {
                let problem = format!("{first:?} and {path:?} are the same disk; name each once");
                return Err(Error::invalid(problem).about_path(path));
            }
            seen.push((identity, path));
        }
        Ok(())
    }
}

/// Time and chance.
pub trait Clock {
    /// The engine's time, which starts when the array is opened.
    fn now(&self) -> Moment;
    /// The time since 1970, which may be set back.
    fn unix_time(&self) -> Duration;
    fn sleep(&self, time: Duration) -> Pending<()>;
    fn random(&self) -> u64;
}

/// Disks, outside the engine.
pub trait Disks {
    /// Opens a disk for the array alone. Fails with [`io::ErrorKind::ResourceBusy`] if it is mounted
    /// or another Rose has it.
    fn open_disk(&self, path: &Path) -> Pending<io::Result<Device>>;
    /// Opens a disk for reading only, whoever else has it.
    fn peek_at_disk(&self, path: &Path) -> Pending<io::Result<Device>>;
    /// Opens a disk that is to be overwritten, refusing one that someone would miss.
    fn claim_disk(&self, path: &Path, force: bool) -> Pending<Result<Device>>;
    /// Reads whole sectors.
    fn read(&self, device: &Device, offset: DiskOffset, bytes: u64) -> Pending<io::Result<Bytes>>;
    /// What is on the disk, if it is anything known but a disk of an array.
    fn foreign_content(&self, device: &Device) -> Pending<Option<&'static str>>;
    /// None if no disk is there.
    fn identify(&self, path: &Path) -> Option<DiskIdentity>;
    /// Notes in the array's directory where its disks are.
    fn save_paths(&self, array: Uuid, disks: Vec<NamedDisk>) -> Pending<Result<()>>;
}

/// What can be learnt of drives without reading them, or waking them.
pub trait Drives {
    /// None if no drive with a name is there.
    fn drive_at(&self, path: &Path) -> Pending<Option<DriveName>>;
    /// All that have a name, each with a path. None if the kernel's list cannot be read.
    fn list_drives(&self) -> Pending<Option<Vec<(DriveName, PathBuf)>>>;
    /// A number that changes when another disk comes to the path, or the one there is written to
    /// or gets other permissions. None if nothing is there.
    fn version_at(&self, path: &Path) -> Pending<Option<u64>>;
    /// What the drive at the path says of its health. None if it cannot be asked, or is asleep.
    fn read_health(&self, path: &Path) -> Pending<Option<DriveInfo>>;
    /// One answer for each device.
    fn check_presence(&self, devices: Vec<Device>) -> Pending<Vec<Presence>>;
}

/// What has become of a device since it was opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    There,
    /// It is a file that still works, and that its path no longer leads to.
    Unlinked,
    /// With the reason.
    Gone(&'static str),
}

/// Files on the host's own file systems.
pub trait Files {
    /// The path from the root.
    fn absolute(&self, path: &Path) -> Result<PathBuf>;
    /// Whether anything has that name, be it a link that leads nowhere.
    fn exists(&self, path: &Path) -> bool;
    /// Makes a new image, allocated whole so that a full host disk can never fail a write to it.
    fn make_image(&self, path: &Path, bytes: u64) -> Result<()>;
    fn remove_image(&self, path: &Path);
    /// Allocates the start of an image that may be sparse.
    fn allocate(&self, path: &Path, bytes: u64) -> Result<()>;
    /// Fails unless it is a regular file that can be read.
    fn inspect_file(&self, path: &Path) -> Result<FileState>;
    fn open_file(&self, path: &Path) -> io::Result<Box<dyn ReadAt>>;
}

/// Equal for all paths to one device or file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskIdentity {
    Device(u64),
    File { device: u64, inode: u64 },
}

/// Differs once a file has been changed or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileState {
    pub bytes: u64,
    pub inode: u64,
    pub changed_unix_ns: i128,
}

pub trait ReadAt {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

impl dyn Host + '_ {
    /// Gives up on `work` if it has not ended in `time`.
    pub async fn within<T>(&self, time: Duration, work: impl Future<Output = T>) -> io::Result<T> {
        let give_up = async {
            self.sleep(time).await;
            let silence = format!("it gave no answer in {} s", time.as_secs());
            Err(io::Error::new(io::ErrorKind::TimedOut, silence))
        };
        futures_lite::future::or(async { Ok(work.await) }, give_up).await
    }
}

/// Runs the futures side by side, and gives their outputs in order.
pub async fn join_all<F: Future>(futures: impl IntoIterator<Item = F>) -> Vec<F::Output> {
    let mut running: Vec<Pin<Box<F>>> = futures.into_iter().map(Box::pin).collect();
    let mut outputs: Vec<Option<F::Output>> = running.iter().map(|_| None).collect();
    std::future::poll_fn(|context| {
        for (future, output) in running.iter_mut().zip(&mut outputs) {
            if output.is_none()
                && let Poll::Ready(value) = future.as_mut().poll(context)
            {
                *output = Some(value);
            }
        }
        if outputs.iter().all(Option::is_some) {
            Poll::Ready(outputs.drain(..).flatten().collect())
        } else {
            Poll::Pending
        }
    })
    .await
}
