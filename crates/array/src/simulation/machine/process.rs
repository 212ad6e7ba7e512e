//! The runtime that an array has on a simulated machine.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use rose_layout::DiskId;
use rose_units::{DiskOffset, Moment};
use tokio::sync::oneshot;
use uuid::Uuid;

use super::disk::io_error;
use super::{Blocks, Machine};
use crate::api::{Array, create, open};
use crate::base::drive_name::NamedDisk;
use crate::base::error::{Error, Result};
use crate::base::options::{CreateOptions, OpenOptions};
use crate::engine::io::{Action, Completion, Connection, Device, Operation};
use crate::engine::{Engine, EngineSettings};
use crate::format::label::Format;
use crate::runtime::{RunningEngine, Runtime, Task};
use crate::store::host::{Clock, DiskIdentity, Disks, FileState, Files, Host, Pending, ReadAt};
use crate::upkeep::Upgrade;

/// When every machine is switched on: the start of 2026.
const START_UNIX_TIME: Duration = Duration::from_secs(1_767_225_600);

pub(super) struct Process {
    blocks: Blocks,
}

/// What a [`Connection`] is here.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub disk: DiskId,
    pub number: u64,
}

impl Link {
    pub fn of(connection: &Connection) -> Self {
        *connection
            .downcast_ref()
            .expect("this runtime opened the device")
    }
}

impl Machine {
    /// Makes an array of all the disks, of which the first `members` hold rows.
    pub fn create_array(&self, members: usize, parity: u8, format: Format) -> Result<()> {
        let mut options = CreateOptions::devices(Vec::new(), Vec::new());
        options.parity = parity;
        let devices = self
            .places()
            .into_iter()
            .filter_map(|disk| self.connect(disk).ok());
        // Nothing looks at what calibration reads.
        let blocks = Blocks::Short;
        let runtime: Arc<dyn Runtime> = Arc::new(Process { blocks });
        let names = self.named_disks.borrow().clone();
        create::format_disks(
            &runtime,
            devices.collect(),
            &names,
            members,
            &options,
            format,
        )
        .map(drop)
    }

    pub fn open_array(&self, blocks: Blocks, options: &OpenOptions) -> Result<Array> {
        let disks = self.named_disks.borrow().clone();
        Array::open_on(Arc::new(Process { blocks }), &disks, None, options)
    }

    pub fn upgrade_array(&self) -> Result<Upgrade> {
        let runtime: Arc<dyn Runtime> = Arc::new(Process {
            blocks: Blocks::Whole,
        });
        let disks = self.named_disks.borrow().clone();
        open::upgrade(&runtime, &disks, None)
    }

    fn connect(&self, id: DiskId) -> io::Result<Device> {
        let mut disk = self.disk(id);
        let number = disk.connect()?;
        Ok(Device {
            path: self.path_of(id),
            connection: Arc::new(Link { disk: id, number }),
            bytes: disk.bytes,
            sector: disk.sector,
            is_direct: true,
            is_file: false,
            kernel: disk.kernel,
        })
    }

    /// Calls `end` when the disk is done with a request.
    fn start_request(
        &self,
        link: Link,
        offset: DiskOffset,
        bytes: u64,
        is_read: bool,
        end: impl FnOnce(&Self) + 'static,
    ) {
        let mut disk = self.disk(link.disk);
        let ends_at = if disk.answers_on(link.number) {
            if is_read {
                disk.retry_if_unreadable(self.now(), offset, bytes);
            }
            disk.schedule(self.now(), offset, bytes)
        } else {
            self.now()
        };
        self.call_at(ends_at, move |machine| {
            // It may have begun to hang since.
            let hangs_until = machine.disk(link.disk).hangs_until;
            if hangs_until > machine.now() && machine.disk(link.disk).answers_on(link.number) {
                machine.call_at(hangs_until, end);
            } else {
                end(machine);
            }
        });
    }

    fn check_link(&self, link: Link) -> io::Result<()> {
        if self.disk(link.disk).answers_on(link.number) && !self.crash_timer.has_fired() {
            Ok(())
        } else {
            Err(io_error())
        }
    }

    pub(super) fn start_operation(
        &self,
        mut operation: Operation,
        complete: impl FnOnce(&Self, Completion) + 'static,
    ) {
        let link = Link::of(&operation.connection);
        let offset = operation.offset;
        let bytes = operation.action.bytes();
        let is_read = matches!(operation.action, Action::Read(_));
        let shortcut = self
            .disk(link.disk)
            .shortcuts
            .take(self.now(), offset, &operation.action);
        let end = move |machine: &Self| {
            let result = machine.perform(link, offset, &mut operation.action);
            machine.record((link.disk, offset, bytes, result.is_ok()));
            complete(machine, operation.complete(result));
        };
        match shortcut {
            Some(ends_at) => self.call_at(ends_at, end),
            None => self.start_request(link, offset, bytes, is_read, end),
        }
    }

    fn perform(&self, link: Link, offset: DiskOffset, action: &mut Action) -> io::Result<()> {
        self.check_link(link)?;
        if !matches!(action, Action::Read(_)) {
            self.crash_timer.count_request();
            self.check_link(link)?;
        }
        match action {
            Action::Read(buffer) => self.disk(link.disk).read(offset, buffer),
            Action::Write(buffer) => {
                let mut checksum = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32Iscsi);
                for chunk in &buffer.chunks {
                    checksum.update(chunk.as_ref());
                }
                self.record(checksum.finalize());
                self.writes.set(self.writes.get() + 1);
                self.disk(link.disk).write(offset, buffer)
            }
            Action::Flush => self.disk(link.disk).flush(),
        }
    }
}

impl Runtime for Process {
    fn start_engine(&self, settings: EngineSettings) -> Result<RunningEngine> {
        let (engine, handle, inbox) = Engine::new(settings, Arc::new(self.blocks), self.random());
        Machine::current().host_engine(engine, inbox, handle.buffers.clone());
        Ok(RunningEngine {
            handle,
            io_mode: "simulated".to_owned(),
            warning: None,
            _task: Task::joined_by(|| Machine::current().join_engine()),
        })
    }

    fn spawn(&self, start: Box<dyn FnOnce() -> Pending<()> + Send>) -> Result<Task> {
        let task = Machine::current().spawn(start());
        Ok(Task::joined_by(move || Machine::current().join(task)))
    }

    fn wait_for(&self, work: Pin<&mut dyn Future<Output = ()>>) {
        Machine::current().wait_for(work);
    }
}

impl Host for Process {}

impl Clock for Process {
    fn now(&self) -> Moment {
        Machine::current().now()
    }

    fn unix_time(&self) -> Duration {
        START_UNIX_TIME + self.now().since_start()
    }

    fn sleep(&self, time: Duration) -> Pending<()> {
        Box::pin(Machine::current().sleep_until(self.now() + time))
    }

    fn random(&self) -> u64 {
        Machine::current().random.borrow_mut().u64(..)
    }
}

impl Disks for Process {
    fn open_disk(&self, path: &Path) -> Pending<io::Result<Device>> {
        let machine = Machine::current();
        if let Some(disk) = machine.disk_at(path) {
            machine.disk(disk).write_opens += 1;
        }
        self.peek_at_disk(path)
    }

    fn peek_at_disk(&self, path: &Path) -> Pending<io::Result<Device>> {
        let machine = Machine::current();
        let disk = machine.disk_at(path).ok_or(io::ErrorKind::NotFound.into());
        Box::pin(std::future::ready(
            disk.and_then(|disk| machine.connect(disk)),
        ))
    }

    fn claim_disk(&self, path: &Path, _: bool) -> Pending<Result<Device>> {
        let opening = self.open_disk(path);
        let path = path.to_owned();
        Box::pin(async move {
            opening
                .await
                .map_err(|error| Error::io("open", &path, error))
        })
    }

    fn read(&self, device: &Device, offset: DiskOffset, bytes: u64) -> Pending<io::Result<Bytes>> {
        let link = Link::of(&device.connection);
        let (sender, outcome) = oneshot::channel();
        Machine::current().start_request(link, offset, bytes, true, move |machine| {
            let result = machine.check_link(link);
            let result = result.and_then(|()| machine.disk(link.disk).read_bytes(offset, bytes));
            machine.record((link.disk, offset, bytes, result.is_ok()));
            let _ = sender.send(result);
        });
        Box::pin(async { outcome.await.map_err(io::Error::other)? })
    }

    fn foreign_content(&self, _: &Device) -> Pending<Option<&'static str>> {
        Box::pin(std::future::ready(None))
    }

    fn identify(&self, path: &Path) -> Option<DiskIdentity> {
        let disk = Machine::current().disk_at(path)?;
        Some(DiskIdentity::Device(disk.0.into()))
    }

    /// An array here is always opened on the disks that were added for it.
    fn save_paths(&self, _: Uuid, _: Vec<NamedDisk>) -> Pending<Result<()>> {
        Box::pin(std::future::ready(Ok(())))
    }
}

/// The machine has files of titles, and no images.
impl Files for Process {
    fn absolute(&self, path: &Path) -> Result<PathBuf> {
        Ok(path.to_owned())
    }

    fn exists(&self, path: &Path) -> bool {
        self.identify(path).is_some() || self.open_file(path).is_ok()
    }

    fn make_image(&self, path: &Path, _: u64) -> Result<()> {
        Err(Error::io("make", path, io::ErrorKind::Unsupported.into()))
    }

    fn remove_image(&self, _: &Path) {}

    fn allocate(&self, path: &Path, _: u64) -> Result<()> {
        Err(Error::io(
            "allocate",
            path,
            io::ErrorKind::Unsupported.into(),
        ))
    }

    fn inspect_file(&self, path: &Path) -> Result<FileState> {
        match Machine::current().files.borrow().get(path) {
            Some(content) => Ok(FileState {
                bytes: content.bytes,
                inode: content.number,
                changed_unix_ns: 0,
            }),
            None => Err(Error::io("read", path, io::ErrorKind::NotFound.into())),
        }
    }

    fn open_file(&self, path: &Path) -> io::Result<Box<dyn ReadAt>> {
        let content = Machine::current().files.borrow().get(path).copied();
        Ok(Box::new(content.ok_or(io::ErrorKind::NotFound)?))
    }
}
