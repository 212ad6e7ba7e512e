//! `mount`.

use std::path::{Path, PathBuf};
use std::{fs, io, thread};

use anyhow::{Context, Result, bail};
use clap::Args;
use nix::libc;
use rose_array::Detail;
use rose_server::control::{ControlSocket, HostKind};
use rose_server::mount::{Mounted, MountedArray};

use crate::access::{self, Reached, ReadOnlyFlag};
use crate::constants::STOP_POLL_INTERVAL;
use crate::health::{HealthWarning, warn_if_unhealthy};
use crate::memory;
use crate::output::note;
use crate::stop::Stop;

#[derive(Args)]
pub struct Mount {
    /// The array's directory
    array: PathBuf,
    /// An empty directory, which is made if need be
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Let every user read the files, as Jellyfin, Plex and Samba need
    #[arg(long)]
    allow_other: bool,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

impl Mount {
    pub fn run(self) -> Result<()> {
        let directory = &self.directory;
        let (mounted_array, _socket) = self.mounted_array()?;
        prepare(directory)?;
        let stop = Stop::catching_once()?;
        let mut mounted =
            Mounted::start(mounted_array, directory, self.allow_other).with_context(|| {
                format!(
                    "cannot mount on {directory:?} (that takes /dev/fuse and, unless you are root, \
                 fusermount3 from the fuse3 package)"
                )
            })?;
        note!("mounted on {directory:?}; a signal unmounts it");
        while !stop.is_set() && !mounted.has_ended() {
            thread::sleep(STOP_POLL_INTERVAL);
        }
        mounted.unmount().with_context(|| unmount_advice(directory))
    }

    /// Goes through the array's server. If there is none, this process takes its place.
    fn mounted_array(&self) -> Result<(MountedArray, Option<ControlSocket>)> {
        let mut options = access::open_options()?;
        options.memory_bytes = memory::default_pool_bytes();
        options.maintain = true;
        options.read_only = self.access.read_only;
        let array = match access::reach(&self.array, &options)? {
            Reached::Opened(array) => array,
            Reached::Through(mut remote) if remote.host().kind == HostKind::Server => {
                HealthWarning::default().check(&mut remote);
                return Ok((
                    MountedArray::Served(std::path::absolute(&self.array)?),
                    None,
                ));
            }
            Reached::Through(remote) => {
                drop(remote);
                access::take(&self.array, &options)?
            }
        };
        warn_if_unhealthy(&array.snapshot(&Detail::default())?);
        let socket = access::listen_as_server(&array, &self.array, self.access, |text| {
            note!("warning: {text}");
        })?;
        Ok((MountedArray::Here(array), socket))
    }
}

/// A mount would hide what is there, and that may be the array itself.
fn prepare(directory: &Path) -> Result<()> {
    let is_empty = fs::read_dir(directory).map(|mut entries| entries.next().is_none());
    match is_empty {
        Ok(true) => Ok(()),
        Ok(false) => bail!("{directory:?} is not empty; choose a directory that is"),
        Err(error) if error.raw_os_error() == Some(libc::ENOTCONN) => {
            bail!(unmount_advice(directory))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => fs::create_dir(directory),
        Err(error) => Err(error),
    }
    .with_context(|| format!("cannot use {directory:?} as a directory"))
}

fn unmount_advice(directory: &Path) -> String {
    format!("a dead mount is left on {directory:?}; remove it with `fusermount3 -u`")
}
