//! The titles as a read-only file system.

mod array;
mod files;
mod reader;
mod tree;

use std::io;
use std::path::Path;
use std::thread::{self, JoinHandle};

use fuser::{Config, MountOption, SessionACL, SessionUnmounter};

use crate::constants::mount::FUSE_THREADS;
use crate::explain;
pub use array::MountedArray;
use files::Files;

pub struct Mounted {
    unmounter: SessionUnmounter,
    thread: JoinHandle<io::Result<()>>,
}

impl Mounted {
    /// With `for_all`, users other than this one may read the files too.
    pub fn start(array: MountedArray, directory: &Path, for_all: bool) -> io::Result<Self> {
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName("rose".into()),
            MountOption::Subtype("rose".into()),
            MountOption::RO,
            MountOption::NoExec,
        ];
        config.n_threads = Some(FUSE_THREADS);
        if for_all {
            config.acl = SessionACL::All;
        }
        let files = Files::new(array).map_err(|error| io::Error::other(explain(&error)))?;
        let mut fuse = fuser::Session::new(files, directory, &config)?;
        let unmounter = fuse.unmount_callable();
        let thread = thread::Builder::new().name("rose-mount".into());
        Ok(Self {
            unmounter,
            thread: thread.spawn(move || fuse.run())?,
        })
    }

    /// Whether the kernel has let go, as after `umount`.
    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Frees the directory at once. Files that are open can be read until this process ends.
    pub fn unmount(&mut self) -> io::Result<()> {
        self.unmounter.unmount()
    }
}
