//! Starting programs, watching what they use, and stopping in good order.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{Resource, UsageWho, getrlimit, getrusage, setrlimit};
use nix::sys::signal::{Signal, kill};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

const GLANCE: Duration = Duration::from_millis(10);
/// The unit of the times in /proc.
const CLOCK_TICK: Duration = Duration::from_millis(10);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Makes a signal an error, so that mounts and drives are cleared away, and allows many sockets.
pub fn prepare() -> Result<()> {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        signal_hook::flag::register(signal as i32, INTERRUPTED.clone())?;
    }
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

/// Fails once a signal has come.
pub fn carry_on() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

pub fn wait(time: Duration) -> Result<()> {
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        carry_on()?;
        std::thread::sleep(left.min(GLANCE));
    }
    Ok(())
}

/// `rose VERB ARRAY`, from the build that this program is of.
pub fn rose(verb: &str, array: &Path) -> Command {
    let own = std::env::current_exe().unwrap_or_default();
    let mut command = Command::new(own.with_file_name("rose"));
    command.arg(verb).arg(array);
    command
}

fn not_started(command: &Command) -> String {
    format!("cannot start {:?}; is it installed?", command.get_program())
}

/// Runs it to its end and gives its output.
pub fn run(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| not_started(command))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {complaint}");
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The CPU time of this process and of its children that have ended.
pub fn cpu_so_far() -> Result<Duration> {
    let mut micros = 0;
    for who in [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN] {
        let usage = getrusage(who)?;
        micros += (usage.user_time() + usage.system_time()).num_microseconds();
    }
    Ok(Duration::from_micros(micros as u64))
}

/// A program that runs beside this one, until it is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(command.spawn().with_context(|| not_started(command))?))
    }

    /// Starts `rose serve` on a free port.
    pub fn server(array: &Path, options: &[&str]) -> Result<(Self, SocketAddr)> {
        let mut command = rose("serve", array);
        command.args(["--listen", "127.0.0.1:0"]).args(options);
        let log = array.with_extension("log");
        command
            .stdout(Stdio::piped())
            .stderr(fs::File::create(&log)?);
        let mut server = Self::start(&mut command)?;
        let url = server.read_line()?;
        let address = url.split('/').nth(2).and_then(|host| host.parse().ok());
        let complaint = || {
            format!(
                "no server: {}",
                fs::read_to_string(&log).unwrap_or_default()
            )
        };
        Ok((server, address.with_context(complaint)?))
    }

    /// The answer of a program that writes one line at a time; empty if it has ended.
    pub fn read_line(&mut self) -> Result<String> {
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        Ok(line.trim_end().to_owned())
    }

    /// A file in /proc of the program and of each of its children.
    fn family(&self, file: &str) -> Vec<String> {
        let read = |path: String| fs::read_to_string(path).unwrap_or_default();
        let id = self.0.id().to_string();
        let children = read(format!("/proc/{id}/task/{id}/children"));
        let ids = children.split_whitespace().chain([id.as_str()]);
        ids.map(|id| read(format!("/proc/{id}/{file}"))).collect()
    }

    /// User and system time so far.
    pub fn cpu(&self) -> Duration {
        let ticks = |stat: &String| {
            let fields = stat.rsplit(") ").next()?.split(' ').skip(11).take(2);
            fields
                .map(|field| field.parse::<u32>().ok())
                .sum::<Option<u32>>()
        };
        CLOCK_TICK * self.family("stat").iter().filter_map(ticks).sum::<u32>()
    }

    /// The most resident memory so far.
    pub fn peak_bytes(&self) -> u64 {
        let kib = |status: &String| {
            let line = status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:"))?;
            line.split_whitespace().next()?.parse::<u64>().ok()
        };
        self.family("status").iter().filter_map(kib).sum::<u64>() << 10
    }

    /// Waits for it to succeed, and gives the most resident memory that it had.
    pub fn finish(mut self) -> Result<u64> {
        let mut peak = 0;
        loop {
            peak = self.peak_bytes().max(peak);
            if let Some(status) = self.0.try_wait()? {
                ensure!(status.success(), "a program ended with {status}");
                return Ok(peak);
            }
            wait(GLANCE)?;
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // One that takes orders ends with its input.
        if self.0.stdin.take().is_none() && matches!(self.0.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
        }
        let _ = self.0.wait();
    }
}
