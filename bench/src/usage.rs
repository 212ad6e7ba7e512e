//! The processor time and memory that programs use.

use std::fs;
use std::time::Duration;

use anyhow::Result;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;
use test_harness::Process;

/// The unit of the times in /proc.
const CLOCK_TICK: Duration = Duration::from_millis(10);
/// The fields of /proc/PID/stat between the program's name and its user time.
const FIELDS_BEFORE_USER_TIME: usize = 11;

/// The processor time of this process and of its children that have ended.
pub fn own_cpu_time() -> Result<Duration> {
    let mut micros = 0;
    for who in [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN] {
        let usage = getrusage(who)?;
        micros += (usage.user_time() + usage.system_time()).num_microseconds();
    }
    Ok(Duration::from_micros(micros as u64))
}

/// The user and system time so far of a process and its children.
pub fn cpu_time(process: &Process) -> Duration {
    let ticks = |stat: &String| {
        let after_name = stat.rsplit(") ").next()?;
        let mut fields = after_name.split(' ').skip(FIELDS_BEFORE_USER_TIME);
        let user: u32 = fields.next()?.parse().ok()?;
        let system: u32 = fields.next()?.parse().ok()?;
        Some(user + system)
    };
    let stats = proc_files(process, "stat");
    CLOCK_TICK * stats.iter().filter_map(ticks).sum::<u32>()
}

/// The most resident memory so far of a process and its children.
pub fn peak_bytes(process: &Process) -> u64 {
    let kibibytes = |status: &String| {
        let mut lines = status.lines();
        let line = lines.find_map(|line| line.strip_prefix("VmHWM:"))?;
        line.split_whitespace().next()?.parse::<u64>().ok()
    };
    let statuses = proc_files(process, "status");
    statuses.iter().filter_map(kibibytes).sum::<u64>() << 10
}

/// The ids of a process and of its children.
pub fn with_children(process: &Process) -> Vec<Pid> {
    let id = process.id();
    let children = fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap_or_default();
    let children = children.split_whitespace().flat_map(str::parse);
    children.map(Pid::from_raw).chain([id]).collect()
}

/// A file in /proc of the process and of each of its children.
fn proc_files(process: &Process, file: &str) -> Vec<String> {
    let read = |id: Pid| fs::read_to_string(format!("/proc/{id}/{file}")).unwrap_or_default();
    with_children(process).into_iter().map(read).collect()
}
