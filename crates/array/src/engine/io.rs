//! What the engine asks of the runtime's devices, and what it hears back.

use std::any::Any;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use rose_scheduler::RequestId;
use rose_units::DiskOffset;

use super::buffer::Buffer;

/// Known only to the runtime that opened the device, which closes it with the last clone.
pub type Connection = Arc<dyn Any + Send + Sync>;

/// An open disk.
#[derive(Clone)]
pub struct Device {
    pub path: PathBuf,
    pub connection: Connection,
    pub bytes: u64,
    /// The alignment that it needs, at least 4096.
    pub sector: u64,
    /// Whether I/O passes the page cache by.
    pub is_direct: bool,
    /// Whether it is a file, in which unwritten places read at no cost.
    pub is_file: bool,
    /// Absent for a file, and where the kernel's list of devices cannot be read.
    pub kernel: Option<KernelView>,
}

/// What the kernel said of a block device when it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KernelView {
    /// It counts up with every disk that is attached, in kernels from 5.15.
    pub sequence: Option<u64>,
    /// Every hard drive has this, and so have many virtual disks and USB enclosures that are none.
    pub is_rotational: bool,
}

/// What to do at a device. It owns the buffer until the device is done with it.
#[derive(Debug)]
pub enum Action {
    Read(Buffer),
    /// Shared, since a commit writes the same bytes to every disk.
    Write(Arc<Buffer>),
    /// Makes all writes that have ended durable.
    Flush,
}

impl Action {
    pub fn buffer(&self) -> Option<&Buffer> {
        match self {
            Self::Read(buffer) => Some(buffer),
            Self::Write(buffer) => Some(buffer),
            Self::Flush => None,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.buffer().map_or(0, Buffer::disk_bytes)
    }
}

/// One request to a device. Its transfer is whole or fails.
pub struct Operation {
    pub id: RequestId,
    pub connection: Connection,
    pub offset: DiskOffset,
    pub action: Action,
}

impl Operation {
    pub fn complete(self, result: io::Result<()>) -> Completion {
        Completion {
            id: self.id,
            action: self.action,
            result,
        }
    }
}

pub struct Completion {
    pub id: RequestId,
    pub action: Action,
    pub result: io::Result<()>,
}
