//! `serve`.

mod archive;
mod on_event;
mod service;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum, value_parser};
use rose_array::{AdmissionTest, Array, BufferStrategy, Detail, OpenOptions, Size};
use rose_server::http::{HttpServer, Limits};
use rose_server::mount::{Mounted, MountedArray};
use tracing::{info, warn};

use super::mount::{MountFlags, unmount};
use crate::access::ReadOnlyFlag;
use crate::constants::serve::{
    DEFAULT_PARTITIONS, DEFAULT_TITLE_BUFFER_BYTES, MAX_CONNECTIONS, MAX_PARTITIONS,
    PLENTY_OF_CONNECTIONS, RISKS,
};
use crate::constants::{LEAST_POOL_BYTES, REHEARSED_REBUILD_DELAY};
use crate::dashboard::{self, Backend, WatchedArray};
use crate::output::{Usage, counted, print};
use crate::stop::Stop;
use crate::{access, memory, units};

#[derive(Args)]
pub struct Serve {
    /// The array's directory
    array: PathBuf,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:8080", value_parser = address)]
    listen: SocketAddr,
    /// The size of the buffer pool [default: a quarter of memory, at most 4GiB]
    #[arg(long, value_name = "SIZE", value_parser = pool_size)]
    memory: Option<u64>,
    /// Admit only what can be carried after losing N disks [default: 1 with parity, else 0]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..=3))]
    survive: Option<u8>,
    /// Show the dashboard while serving
    #[arg(long)]
    tui: bool,
    /// Let the dashboard fail, hang and slow disks; no stored byte is changed
    #[arg(long)]
    rehearsal: bool,
    /// How often to check every block, in the slack [default: 720h]
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    scrub_every: Option<Duration>,
    /// Never scrub on schedule
    #[arg(long, conflicts_with = "scrub_every")]
    no_scrub: bool,
    /// How long a member may be out before a spare takes over [default: 60s, or 2s in a rehearsal]
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    rebuild_after: Option<Duration>,
    /// Also show the titles as files in this empty directory
    #[arg(long, value_name = "DIR")]
    mount: Option<PathBuf>,
    #[command(flatten)]
    mount_flags: MountFlags,
    #[command(flatten)]
    access: ReadOnlyFlag,
    #[command(flatten)]
    service: Box<service::ServiceOptions>,
    #[command(flatten)]
    archive: Box<archive::ArchiveOptions>,
    #[command(flatten)]
    admission: AdmissionOptions,
    #[command(flatten)]
    connections: ConnectionOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Admission and buffers")]
struct AdmissionOptions {
    /// How sure the array must be before it admits a viewer [default: probabilistic]
    #[arg(long, value_name = "TEST")]
    admission: Option<Test>,
    /// The accepted chance of a late read on a full array, 1e-6 to 0.5 [default: 0.001]
    #[arg(long, value_name = "CHANCE", value_parser = risk)]
    risk: Option<f64>,
    /// How the viewers of a title share memory
    #[arg(
        long,
        value_name = "STRATEGY",
        default_value = "s3",
        ignore_case = true
    )]
    buffers: Strategy,
    /// With s2, the windows on a title [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_PARTITIONS))]
    partitions: Option<u32>,
    /// With s1 or s2, the memory that a title's windows share [default: 64MiB]
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    title_buffer: Option<u64>,
}

#[derive(Args)]
#[command(next_help_heading = "Connections")]
struct ConnectionOptions {
    /// Answer 503 past this many connections [default: 32768]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_CONNECTIONS))]
    max_connections: Option<u32>,
    /// Close a connection that sends no whole request for this long [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    idle_timeout: Option<Duration>,
    /// Close a connection that reads nothing for this long [default: 30min]
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    pause_timeout: Option<Duration>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Test {
    /// Seeks and viewers' places are taken as random
    Probabilistic,
    /// Every seek is the longest, and all viewers may want one disk at once
    WorstCase,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Strategy {
    /// One window on each title
    S1,
    /// Evenly phased windows
    S2,
    /// Windows split and merged as viewers need
    S3,
}

impl AdmissionOptions {
    fn apply(&self, options: &mut OpenOptions) -> Result<(), Usage> {
        let misuse = |problem: &str| Err(Usage(problem.to_owned()));
        match (self.admission, self.risk) {
            (Some(Test::WorstCase), Some(_)) => {
                return misuse("the worst-case test takes no --risk; leave one of them out");
            }
            (Some(Test::WorstCase), None) => options.admission = AdmissionTest::WorstCase,
            (_, Some(risk)) => options.admission = AdmissionTest::Probabilistic { risk },
            (_, None) => {}
        }
        if self.partitions.is_some() && self.buffers != Strategy::S2 {
            return misuse("--partitions needs --buffers s2");
        }
        let partitions = match self.buffers {
            Strategy::S1 => 1,
            Strategy::S2 => self.partitions.unwrap_or(DEFAULT_PARTITIONS),
            Strategy::S3 if self.title_buffer.is_none() => return Ok(()),
            Strategy::S3 => return misuse("--title-buffer needs --buffers s1 or s2"),
        };
        options.buffers = BufferStrategy::Static {
            partitions,
            title_bytes: self.title_buffer.unwrap_or(DEFAULT_TITLE_BUFFER_BYTES),
        };
        Ok(())
    }
}

impl ConnectionOptions {
    fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.connections = self
            .max_connections
            .map_or(limits.connections, |n| n as usize);
        limits.idle = self.idle_timeout.unwrap_or(limits.idle);
        limits.pause = self.pause_timeout.unwrap_or(limits.pause);
        limits
    }
}

impl Serve {
    pub fn run(self) -> Result<()> {
        let options = self.open_options()?;
        let location = self.archive.location(&self.array)?;
        if self.access.read_only && location.is_some() {
            bail!(Usage(
                "titles from an archive are written to the array; leave out --read-only or --archive"
                    .into()
            ));
        }
        let mut server_options = self.service.server_options()?;
        let is_open = server_options.token.is_none();
        let log = self.service.start_log()?;
        self.service.wait_for_disks(&self.array)?;
        let array = access::take(&self.array, &options)?;
        let stop = Stop::catching_once()?;
        let archive =
            (location.map(|it| self.archive.open(&array, &self.array, it))).transpose()?;
        server_options.archive = archive.as_ref();
        let _socket = access::listen_as_server(&array, &self.array, self.access, |text| {
            warn!(event = "warning", "{text}");
        })?;
        let listen = self.listen;
        let limits = self.connections.limits();
        let server = HttpServer::start_with(&array, listen, limits, server_options)
            .with_context(|| format!("cannot listen on {listen} (choose another with --listen)"))?;
        let mounted = self.start_mount(&array)?;
        self.announce(&array, &server, is_open)?;
        let _alarm = self
            .service
            .start_alarm(&array, &self.array, archive.as_ref())?;
        let url = format!("http://{}/titles", server.address());
        print(&format!("{url}\n"))?;

        if !self.tui {
            self.service.serve_until(&stop, &array, &server);
            return self.end_mount(mounted);
        }
        // The dashboard has the terminal, and shows the events itself.
        drop(log);
        let mut options = rose_tui::Options::default();
        options.title = self.array.display().to_string();
        options.url = Some(url);
        options.fault_keys = self.rehearsal;
        let backend = Backend {
            watched: WatchedArray::Here(array),
            audience: None,
        };
        let shown = dashboard::show(backend, options, false, &stop);
        self.end_mount(mounted).and(shown)
    }

    fn start_mount(&self, array: &Array) -> Result<Option<Mounted>> {
        let Some(directory) = &self.mount else {
            return Ok(None);
        };
        let array = MountedArray::Here(array.clone());
        let warn = |text: &str| warn!(event = "warning", "{text}");
        let mounted = (self.mount_flags).mount(array, &self.array, directory, warn)?;
        info!(event = "mounted", "mounted on {directory:?}");
        Ok(Some(mounted))
    }

    fn end_mount(&self, mounted: Option<Mounted>) -> Result<()> {
        match (mounted, &self.mount) {
            (Some(mounted), Some(directory)) => unmount(mounted, directory),
            _ => Ok(()),
        }
    }

    fn announce(&self, array: &Array, server: &HttpServer, is_open: bool) -> Result<()> {
        let snapshot = array.snapshot(&Detail::default())?;
        for warning in &snapshot.warnings {
            warn!(event = "warning", "{warning}");
        }
        let address = server.address();
        if is_open && !address.ip().to_canonical().is_loopback() {
            warn!(
                event = "no_token",
                "anyone who can reach {address} can read every title; \
                 give --token-file, and put a proxy in front for TLS"
            );
        }
        let connections = server.limits().connections;
        let expected = self
            .connections
            .max_connections
            .unwrap_or(PLENTY_OF_CONNECTIONS);
        if connections < expected as usize {
            info!(
                event = "file_limit",
                "the limit on open files allows {connections} connections"
            );
        }
        info!(
            event = "started",
            address = address.to_string(),
            "serving {} from a {} array with {} of memory",
            counted(snapshot.titles, "title"),
            snapshot.state,
            Size(snapshot.memory.budget_bytes)
        );
        Ok(())
    }

    fn open_options(&self) -> Result<OpenOptions> {
        let mut options = access::open_options()?;
        options.memory_bytes = self.memory.unwrap_or_else(memory::default_pool_bytes);
        options.survive = self.survive;
        options.rehearsal = self.rehearsal;
        options.maintain = true;
        options.check_drives = true;
        options.read_only = self.access.read_only;
        if let Some(delay) = self.rebuild_after {
            options.rebuild_after = delay;
        } else if self.rehearsal {
            options.rebuild_after = REHEARSED_REBUILD_DELAY;
        }
        if self.no_scrub {
            options.scrub_every = None;
        } else if let Some(interval) = self.scrub_every {
            options.scrub_every = Some(interval);
        }
        self.admission.apply(&mut options)?;
        if let Some(usable) = memory::usable_bytes().filter(|&it| it < options.memory_bytes) {
            bail!(
                "a pool of {} is more than the {} that this process may use; lower --memory",
                Size(options.memory_bytes),
                Size(usable)
            );
        }
        Ok(options)
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let port = text.strip_prefix("localhost:").unwrap_or(text);
    let parsed = text.parse().ok().or(port.parse().ok().map(on_loopback));
    parsed.ok_or_else(|| "write an address and a port, such as 127.0.0.1:8080 or [::1]:8080".into())
}

pub fn pool_size(text: &str) -> Result<u64, String> {
    match units::size(text)? {
        ..LEAST_POOL_BYTES => Err(format!("the least is {}", Size(LEAST_POOL_BYTES))),
        bytes => Ok(bytes),
    }
}

fn risk(text: &str) -> Result<f64, String> {
    let risk = text.parse().ok().filter(|it| RISKS.contains(it));
    risk.ok_or_else(|| "write a chance from 1e-6 to 0.5, such as 0.001".into())
}
