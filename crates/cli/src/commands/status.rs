//! `status` and `calibrate`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use rose_array::snapshot::{Age, DiskState, DiskStatus, JobStatus, Role};
use rose_array::{Detail, Size, Snapshot};
use serde_json::Value;

use crate::access::{self, LongCommand, ReadOnlyFlag};
use crate::memory;
use crate::output::Align::{Left, Right};
use crate::output::{counted, error_text, note, print, printable, table};
use crate::stop::Stop;
use crate::units::{bit_rate, clock};

#[derive(Args)]
pub struct Status {
    /// The array's directory
    array: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

impl Status {
    pub fn run(self) -> Result<()> {
        let snapshot = snapshot_of(&self.array, self.access.read_only)?;
        if self.json {
            print(&format!("{:#}\n", to_json(&snapshot)?))
        } else {
            print(&describe(&snapshot))
        }
    }
}

#[derive(Args)]
pub struct Calibrate {
    /// The array's directory
    array: PathBuf,
}

impl Calibrate {
    pub fn run(self) -> Result<()> {
        let mut command = LongCommand::start(&self.array)?;
        let mut calibrate = || {
            command.handle.calibrate()?;
            print(&disk_table(
                &command.handle.snapshot(&Detail::default())?.disks,
            ))
        };
        let outcome = calibrate();
        command.finish(&Stop::default());
        outcome
    }
}

/// An array that nobody serves is described as a plain `rose serve` would find it.
fn snapshot_of(directory: &Path, read_only: bool) -> Result<Snapshot> {
    let mut options = access::reading_options(read_only)?;
    options.memory_bytes = memory::default_pool_bytes();
    options.check_drives = true;
    Ok(access::briefly(directory, &options)?.snapshot(&Detail::default())?)
}

/// Prints the status of an array that was just set up. That stands even if it cannot be opened.
pub fn report(directory: &Path) -> Result<()> {
    match snapshot_of(directory, false) {
        Ok(snapshot) => print(&describe(&snapshot)),
        Err(error) => {
            note!(
                "warning: {directory:?} is made, but has no status: {}",
                error_text(&error)
            );
            Ok(())
        }
    }
}

/// The snapshot without what only the dashboard draws.
pub fn to_json(snapshot: &Snapshot) -> Result<Value> {
    let without = |value: &mut Value, keys: &[&str]| {
        if let Some(object) = value.as_object_mut() {
            object.retain(|key, _| !keys.contains(&key.as_str()));
        }
    };
    let mut json = serde_json::to_value(snapshot)?;
    without(&mut json, &["viewers", "matrix"]);
    for disk in json["disks"].as_array_mut().into_iter().flatten() {
        without(disk, &["queue_time", "service_time", "trace"]);
    }
    Ok(json)
}

fn describe_outlasting(snapshot: &Snapshot) -> String {
    let admission = &snapshot.admission;
    let stop = format!("a stop of {:.1} s", admission.outlasts_stop_s);
    let members = snapshot
        .disks
        .iter()
        .filter(|disk| disk.role == Role::Member);
    let out = members.filter(|disk| disk.state != DiskState::Online);
    if out.count() < admission.survive.into() {
        format!("any stop of one drive; {stop} of all drives or of the host")
    } else {
        format!("{stop} of any drive or of the host")
    }
}

fn describe(snapshot: &Snapshot) -> String {
    let Snapshot {
        admission, memory, ..
    } = snapshot;
    let modelled = snapshot.disks.iter().any(|disk| disk.model.is_some());
    let mut state = format!("{}, parity {}", snapshot.state, snapshot.parity);
    if snapshot.read_only {
        state += "; open read-only";
    }
    let catalog = format!(
        "{} used of {}",
        Size(snapshot.catalog_bytes),
        Size(snapshot.catalog_capacity_bytes)
    );
    let scrub = format!(
        "{} since the last one ended, or the array was made",
        Age(snapshot.since_scrub_s)
    );
    let space = format!(
        "{}; {} free of {}",
        counted(snapshot.titles, "title"),
        Size(snapshot.free_bytes),
        Size(snapshot.capacity_bytes)
    );
    let viewers = format!(
        "{} now; {} admitted, {} refused, {} dropped, {}",
        admission.viewers,
        admission.admitted_total,
        admission.refused_total,
        admission.dropped_total,
        counted(admission.stalls_total, "stall")
    );
    let headroom = format!(
        "{} more at {}, limited by {}{}",
        admission.headroom,
        bit_rate(admission.headroom_rate),
        admission.scarce,
        if modelled { " (modelled)" } else { "" }
    );
    let test = format!(
        "{}; allows for {}",
        admission.test,
        counted(admission.survive, "lost disk")
    );
    let pool = format!(
        "{} reserved of {}",
        Size(memory.reserved_bytes),
        Size(memory.budget_bytes)
    );
    let mut facts = vec![
        ("state", state),
        ("space", space),
        ("catalog", catalog),
        ("format", snapshot.format.to_string()),
        ("scrub", scrub),
        ("viewers", viewers),
        ("headroom", headroom),
        ("admission", test),
        ("outlasts", describe_outlasting(snapshot)),
        ("memory", pool),
        ("i/o", snapshot.io_mode.clone()),
    ];
    for disk in &snapshot.disks {
        let drive = disk.drive.summary();
        if !drive.is_empty() {
            facts.push(("drive", format!("{}: {drive}", disk.path.display())));
        }
    }
    facts.extend(snapshot.jobs.iter().map(|job| ("job", describe_job(job))));
    facts.extend(snapshot.warnings.iter().map(|it| ("warning", it.clone())));
    let lines = facts.iter();
    let lines = lines.map(|(label, fact)| format!("{label:<10} {}\n", printable(fact)));
    format!(
        "{}\n{}",
        lines.collect::<String>(),
        disk_table(&snapshot.disks)
    )
}

fn describe_job(job: &JobStatus) -> String {
    let total = job.total_bytes.map(|bytes| format!(" of {}", Size(bytes)));
    format!(
        "{} {}: {}{} after {}",
        job.kind,
        job.subject,
        Size(job.done_bytes),
        total.unwrap_or_default(),
        clock(job.elapsed_s)
    )
}

fn disk_table(disks: &[DiskStatus]) -> String {
    let columns = [
        ("ROLE", Left),
        ("STATE", Left),
        ("SIZE", Right),
        ("USED", Right),
        ("TRANSFER", Right),
        ("SEEK", Right),
        ("ERRORS", Right),
        ("PATH", Left),
    ];
    let rows = disks.iter().map(|disk| {
        let mut path = disk.path.display().to_string();
        if let Some(model) = &disk.model {
            path += &format!(" (modelled {model})");
        }
        if disk.speed_assumed {
            path += " (speed assumed)";
        }
        if let Some(reason) = &disk.reason {
            path += &format!(": {reason}");
        }
        [
            disk.role.to_string(),
            disk.state.to_string(),
            Size(disk.size_bytes).to_string(),
            Size(disk.used_bytes).to_string(),
            disk.transfer_rate.to_string(),
            format!("{:.1} ms", disk.positioning_ms),
            (disk.io_errors_total + disk.checksum_errors_total).to_string(),
            path,
        ]
    });
    table(columns, rows)
}
