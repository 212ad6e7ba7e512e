//! The runtime of a real machine.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use rose_status::snapshot::DriveInfo;
use rose_units::{DiskOffset, Moment};
use tokio::sync::oneshot;
use uuid::Uuid;

use super::directory::{self, Directory};
use super::{
    RunningEngine, Runtime, Task, device, engine_thread, images, signature, smartctl, sysfs,
};
use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::locks::Lock;
use crate::engine::EngineSettings;
use crate::engine::io::Device;
use crate::store::host::{
    Clock, DiskIdentity, Disks, Drives, FileState, Files, Host, Pending, Presence, ReadAt,
};

pub struct System {
    began: Instant,
    /// An open array's directory, which stays locked for as long as this lives.
    directory: Option<Arc<Directory>>,
    /// Saves of the directory's paths are numbered, so that a late one cannot undo its successor.
    saves_begun: AtomicU64,
    last_saved: Arc<Mutex<u64>>,
}

impl System {
    pub fn start(directory: Option<Directory>) -> Arc<dyn Runtime> {
        Arc::new(Self {
            began: Instant::now(),
            directory: directory.map(Arc::new),
            saves_begun: AtomicU64::new(0),
            last_saved: Arc::default(),
        })
    }
}

/// A disk that hangs then ties up that thread alone, and the caller can stop waiting for it.
fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Pending<io::Result<T>> {
    let (sender, outcome) = oneshot::channel();
    let thread = std::thread::Builder::new().name("rose-look".to_owned());
    let started = thread.spawn(move || drop(sender.send(work())));
    Box::pin(async move {
        started?;
        outcome.await.map_err(io::Error::other)?
    })
}

/// As [`on_own_thread`], for a question that may go unanswered if there is no thread to be had.
fn ask_aside<T: Default + Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Pending<T> {
    let asking = on_own_thread(|| Ok(work()));
    Box::pin(async { asking.await.unwrap_or_default() })
}

fn no_thread(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot start a thread: {error}")).caused_by(error)
}

impl Runtime for System {
    fn start_engine(&self, settings: EngineSettings) -> Result<RunningEngine> {
        engine_thread::start(settings, self.began).map_err(|error| {
            let message = format!("cannot start the engine: {error}");
            Error::because(Reason::EngineCannotStart, message).caused_by(error)
        })
    }

    fn spawn(&self, start: Box<dyn FnOnce() -> Pending<()> + Send>) -> Result<Task> {
        let thread = std::thread::Builder::new().name("rose-upkeep".to_owned());
        let thread = thread
            .spawn(|| futures_lite::future::block_on(start()))
            .map_err(no_thread)?;
        Ok(Task::joined_by(move || drop(thread.join())))
    }

    fn wait_for(&self, work: Pin<&mut dyn Future<Output = ()>>) {
        // Inside a caller's tokio task, the channels would else stop until that task yields.
        futures_lite::future::block_on(tokio::task::coop::unconstrained(work));
    }
}

impl Host for System {}

impl Clock for System {
    fn now(&self) -> Moment {
        Moment::after_start(self.began.elapsed())
    }

    fn unix_time(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn sleep(&self, time: Duration) -> Pending<()> {
        Box::pin(futures_timer::Delay::new(time))
    }

    fn random(&self) -> u64 {
        // From the kernel, since ids must differ between processes that start alike.
        let (high, low) = Uuid::new_v4().as_u64_pair();
        high ^ low
    }
}

impl Disks for System {
    fn open_disk(&self, path: &Path) -> Pending<io::Result<Device>> {
        let path = path.to_owned();
        on_own_thread(move || device::open(&path))
    }

    fn peek_at_disk(&self, path: &Path) -> Pending<io::Result<Device>> {
        let path = path.to_owned();
        on_own_thread(move || device::peek(&path))
    }

    fn claim_disk(&self, path: &Path, force: bool) -> Pending<Result<Device>> {
        let path = path.to_owned();
        let claiming = on_own_thread(move || Ok(device::claim(&path, force)));
        Box::pin(async { claiming.await.map_err(no_thread)? })
    }

    fn read(&self, device: &Device, offset: DiskOffset, bytes: u64) -> Pending<io::Result<Bytes>> {
        let device = device.clone();
        on_own_thread(move || device::read(&device, offset, bytes).map(Bytes::from_owner))
    }

    fn foreign_content(&self, device: &Device) -> Pending<Option<&'static str>> {
        let device = device.clone();
        let looking = on_own_thread(move || signature::recognise(&device));
        Box::pin(async {
            looking
                .await
                .ok()?
                .filter(|content| *content != signature::ROSE_DISK)
        })
    }

    fn identify(&self, path: &Path) -> Option<DiskIdentity> {
        device::identify(path).ok()
    }

    fn save_paths(&self, array: Uuid, disks: Vec<NamedDisk>) -> Pending<Result<()>> {
        let Some(directory) = self.directory.clone() else {
            return Box::pin(async { Ok(()) });
        };
        let number = self.saves_begun.fetch_add(1, Ordering::SeqCst) + 1;
        let last_saved = self.last_saved.clone();
        let saving = on_own_thread(move || {
            let mut last_saved = last_saved.locked();
            if *last_saved > number {
                return Ok(Ok(()));
            }
            Ok(directory
                .write(array, &disks)
                .inspect(|()| *last_saved = number))
        });
        Box::pin(async { saving.await.map_err(no_thread)? })
    }
}

impl Drives for System {
    fn drive_at(&self, path: &Path) -> Pending<Option<DriveName>> {
        let path = path.to_owned();
        ask_aside(move || sysfs::drive_at(&path))
    }

    fn list_drives(&self) -> Pending<Option<Vec<(DriveName, PathBuf)>>> {
        ask_aside(sysfs::list_drives)
    }

    fn version_at(&self, path: &Path) -> Pending<Option<u64>> {
        let path = path.to_owned();
        ask_aside(move || sysfs::version_at(&path))
    }

    fn read_health(&self, path: &Path) -> Pending<Option<DriveInfo>> {
        let path = path.to_owned();
        ask_aside(move || smartctl::read(&path))
    }

    fn check_presence(&self, devices: Vec<Device>) -> Pending<Vec<Presence>> {
        ask_aside(move || devices.iter().map(sysfs::presence_of).collect())
    }
}

impl Files for System {
    fn absolute(&self, path: &Path) -> Result<PathBuf> {
        directory::absolute(path)
    }

    fn exists(&self, path: &Path) -> bool {
        path.symlink_metadata().is_ok()
    }

    fn make_image(&self, path: &Path, bytes: u64) -> Result<()> {
        images::make(path, bytes)
    }

    fn remove_image(&self, path: &Path) {
        // It is only tidying up after another failure, which is the one to report.
        let _ = fs::remove_file(path);
    }

    fn allocate(&self, path: &Path, bytes: u64) -> Result<()> {
        images::allocate_start(path, bytes)
    }

    fn inspect_file(&self, path: &Path) -> Result<FileState> {
        // Looked at before it is opened, since opening a pipe would wait for a writer.
        let metadata = path
            .metadata()
            .map_err(|error| Error::io("read", path, error))?;
        if !metadata.is_file() {
            let message =
                format!("{path:?} is not a regular file, and must be read more than once");
            return Err(Error::because(Reason::SourceNotAFile, message).about_path(path));
        }
        File::open(path).map_err(|error| Error::io("read", path, error))?;
        let second = Duration::from_secs(1).as_nanos() as i128;
        Ok(FileState {
            bytes: metadata.len(),
            inode: metadata.ino(),
            changed_unix_ns: i128::from(metadata.ctime()) * second
                + i128::from(metadata.ctime_nsec()),
        })
    }

    fn open_file(&self, path: &Path) -> io::Result<Box<dyn ReadAt>> {
        Ok(Box::new(File::open(path)?))
    }
}

impl ReadAt for File {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset)
    }
}
