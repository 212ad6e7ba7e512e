//! `mount`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io, thread};

use anyhow::{Context, Result, bail};
use clap::Args;
use nix::libc;
use rose_array::Detail;
use rose_server::control::{ControlSocket, HostKind};
use rose_server::mount::{MountOptions, Mounted, MountedArray, WritingOptions, print_probe};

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
    #[arg(id = "mount", value_name = "DIR")]
    directory: PathBuf,
    #[command(flatten)]
    flags: MountFlags,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

/// What `mount` and `serve --mount` share. Each calls its directory `mount`.
#[derive(Args)]
pub struct MountFlags {
    /// Let programs make, change, rename and remove the mounted files
    #[arg(long, requires = "mount", conflicts_with = "read_only")]
    writable: bool,
    /// Let every user at the mounted files, as far as their modes allow; Jellyfin, Plex and Samba
    /// need it
    #[arg(long, requires = "mount")]
    allow_other: bool,
}

/// The child process through which a writable mount finds a file's rate.
#[derive(Args)]
pub struct ProbeMounted {
    name: String,
}

impl ProbeMounted {
    pub fn run(self) -> Result<()> {
        Ok(print_probe(&self.name)?)
    }
}

impl MountFlags {
    /// `array_directory` is the one that the array was opened from.
    pub fn mount(
        &self,
        array: MountedArray,
        array_directory: &Path,
        directory: &Path,
        warn: fn(&str),
    ) -> Result<Mounted> {
        let mut options = MountOptions::default();
        options.for_all = self.allow_other;
        if self.writable {
            if let MountedArray::Here(array) = &array {
                array.files().check_writable()?;
            }
            options.writing = Some(WritingOptions {
                spill_directory: std::path::absolute(array_directory)?,
                prober,
                warn,
            });
        }
        prepare(directory)?;
        Mounted::start(array, directory, options).with_context(|| {
            format!(
                "cannot mount on {directory:?} (that takes /dev/fuse and, unless you are root, \
                 fusermount3 from the fuse3 package)"
            )
        })
    }
}

fn prober() -> Command {
    // This path still leads to the running program after the package has been upgraded.
    let mut command = Command::new("/proc/self/exe");
    command.args(["probe-mounted", "--"]);
    command
}

/// When this returns without an error, every file that was closed is durable.
pub fn unmount(mut mounted: Mounted, directory: &Path) -> Result<()> {
    let unmounted = mounted.unmount();
    let finished = mounted.finish();
    finished.context("the last changes to the mounted files are lost")?;
    unmounted.with_context(|| unmount_advice(directory))
}

impl Mount {
    pub fn run(self) -> Result<()> {
        let directory = &self.directory;
        let (array, _socket) = self.mounted_array()?;
        let stop = Stop::catching_once()?;
        let warn = |text: &str| note!("warning: {text}");
        let mounted = self.flags.mount(array, &self.array, directory, warn)?;
        note!("mounted on {directory:?}; a signal unmounts it");
        while !stop.is_set() && !mounted.has_ended() {
            thread::sleep(STOP_POLL_INTERVAL);
        }
        unmount(mounted, directory)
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
                if self.flags.writable {
                    bail!(
                        "process {} serves the array, and only it can take writes; \
                         start it with `rose serve --mount DIR --writable`",
                        remote.host().process
                    );
                }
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
