//! The titles as a file system.
//!
//! The mount keeps the whole tree of names in memory. It follows what commands do to the array, and
//! if it is writable it commits its own changes in the background.

mod array;
mod attributes;
mod file_names;
mod file_system;
mod listing;
mod order;
mod reader;
mod replies;
mod requests;
mod slack_reader;
mod tree;
mod workers;
mod writable;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use fuser::{Config, MountOption, SessionACL, SessionUnmounter};

pub use self::array::MountedArray;
use self::file_system::FileSystem;
use self::requests::{Audience, Requests};
use self::writable::Writable;
pub use self::writable::{WritingOptions, print_probe};
use crate::constants::mount::{ENDING_POLL_INTERVAL, ENDING_TIMEOUT, FUSE_THREADS};
use crate::explain;

#[derive(Default)]
#[non_exhaustive]
pub struct MountOptions {
    /// Whether users other than this one may use the files, as far as their modes allow.
    pub for_all: bool,
    /// Absent for a read-only mount.
    pub writing: Option<WritingOptions>,
}

pub struct Mounted {
    session: Session,
    writable: Option<Arc<Writable>>,
}

/// One connection to the kernel.
struct Session {
    unmounter: SessionUnmounter,
    thread: JoinHandle<io::Result<()>>,
}

impl Mounted {
    /// Only an array that this process has open can be writable.
    pub fn start(array: MountedArray, directory: &Path, options: MountOptions) -> io::Result<Self> {
        let file_system = FileSystem::new(array, options.writing.is_some());
        let file_system = Arc::new(file_system.map_err(explained)?);
        let mut config = configuration();
        config.mount_options.push(MountOption::DefaultPermissions);
        if options.for_all {
            config.acl = SessionACL::All;
        }
        let mut writable = None;
        match options.writing {
            Some(writing) => writable = Some(Writable::start(&file_system, writing)?),
            None => config.mount_options.push(MountOption::RO),
        }
        let requests = Requests {
            file_system,
            writable: writable.clone(),
            audience: Audience::Programs,
        };
        Ok(Self {
            session: Session::start(requests, directory, &config)?,
            writable,
        })
    }

    /// Whether the kernel has let go, as after `umount`.
    pub fn has_ended(&self) -> bool {
        self.session.thread.is_finished()
    }

    /// Frees the directory at once. Files that are open can be read until this process ends.
    pub fn unmount(&mut self) -> io::Result<()> {
        self.session.unmounter.unmount()
    }

    /// After unmounting: takes no more changes, and makes all closed files durable.
    pub fn finish(&self) -> rose_array::Result<()> {
        let Some(writable) = &self.writable else {
            return Ok(());
        };
        let began = Instant::now();
        while !self.has_ended() && began.elapsed() < ENDING_TIMEOUT {
            thread::sleep(ENDING_POLL_INTERVAL);
        }
        writable.finish()
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        // Whoever cares about the outcome has unmounted already.
        let _ = self.unmount();
    }
}

impl Session {
    fn start(requests: Requests, directory: &Path, config: &Config) -> io::Result<Self> {
        let writable = requests.writable.clone();
        let mut fuse = fuser::Session::new(requests, directory, config)?;
        if let Some(writable) = writable {
            writable.notifier.get_or_init(|| fuse.notifier());
        }
        let unmounter = fuse.unmount_callable();
        let thread = thread::Builder::new().name("rose-mount".into());
        Ok(Self {
            unmounter,
            thread: thread.spawn(move || fuse.run())?,
        })
    }
}

fn configuration() -> Config {
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName("rose".into()),
        MountOption::Subtype("rose".into()),
        MountOption::NoExec,
    ];
    config.n_threads = Some(FUSE_THREADS);
    config
}

fn explained(error: rose_array::Error) -> io::Error {
    io::Error::other(explain(&error))
}
