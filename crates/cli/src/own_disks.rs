//! Recognises an array's own disks under any name.

use std::fs::{self, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use rose_array::Detail;
use rose_server::handle::ArrayHandle;

#[derive(Clone, Copy, PartialEq)]
enum Identity {
    Device(u64),
    File { device: u64, inode: u64 },
}

impl Identity {
    fn of(metadata: &Metadata) -> Self {
        if metadata.file_type().is_block_device() {
            return Self::Device(metadata.rdev());
        }
        Self::File {
            device: metadata.dev(),
            inode: metadata.ino(),
        }
    }
}

/// The members and spares of an array.
#[derive(Clone)]
pub struct OwnDisks(Vec<Identity>);

impl OwnDisks {
    pub fn of(handle: &mut dyn ArrayHandle) -> rose_array::Result<Self> {
        let disks = handle.snapshot(&Detail::default())?.disks;
        let found = disks.iter().flat_map(|disk| fs::metadata(&disk.path));
        Ok(Self(found.map(|found| Identity::of(&found)).collect()))
    }

    pub fn include(&self, file: &Metadata) -> bool {
        self.0.contains(&Identity::of(file))
    }
}
