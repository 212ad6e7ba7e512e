//! Writing through the mount, beside `rose add` and beside mergerfs over ext4.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_array::{Array, ByteRate, OpenOptions};
use test_harness::{Ending, Mount, Process, process};

use crate::constants::common::{COPY_BUFFER_BYTES, STEP_TIMEOUT};
use crate::constants::mount::{
    DRIVE_BYTES, DRIVES, FILES_A_FOLDER, LARGE_FILE_BYTES, MERGERFS_OPTIONS, SMALL_FILE_BYTES,
    SMALL_FILES,
};
use crate::content::Content;
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::{Bench, rose, timed, usage};
use model_drives::Behaviour;

pub fn run(bench: &Bench) -> Result<()> {
    if bench.wants("large file") {
        bench.record(large_file(bench)?)?;
    }
    if bench.wants("small files") {
        bench.record(small_files(bench)?)?;
    }
    if bench.wants("folder rename") {
        bench.record(folder_rename(bench)?)?;
    }
    Ok(())
}

/// A `rose mount --writable`, which ends when this is dropped.
struct RoseMount {
    process: Process,
    directory: PathBuf,
}

impl RoseMount {
    fn start(array: &Path) -> Result<Self> {
        let directory = array.with_file_name("mounted");
        let outer_device = fs::metadata(array)?.dev();
        let mut mount = rose::command("mount", array)?;
        let process = Process::start(mount.arg(&directory).arg("--writable"))?;
        let mut process = process.ended_by(Ending::Terminate);
        process.until("the array is mounted", STEP_TIMEOUT, |_| {
            fs::metadata(&directory).is_ok_and(|it| it.dev() != outer_device)
        })?;
        Ok(Self { process, directory })
    }

    /// Makes all finished changes durable.
    fn sync(&self) -> Result<()> {
        Ok(File::open(&self.directory)?.sync_all()?)
    }

    fn finish(mut self) -> Result<()> {
        ensure!(
            self.process.end()?.success(),
            "the mount failed: {}",
            self.process.stderr()
        );
        Ok(())
    }
}

/// An empty array, on drives that take their time from now on.
fn new_array(bench: &Bench) -> Result<(Drives, PathBuf)> {
    let mut drives = Drives::new(bench, DRIVES, DRIVE_BYTES, &reference_model())?;
    drives.set_behaviour(Behaviour::Timed)?;
    let array = drives.create_array(0)?;
    Ok((drives, array))
}

fn large_file(bench: &Bench) -> Result<Figure> {
    let (drives, array) = new_array(bench)?;
    let source = drives.scratch().join("film");
    write_file(&source, 0, LARGE_FILE_BYTES)?;
    let mut add = rose::command("add", &array)?;
    let adding = timed(|| process::run(add.arg(&source).args(["--name", "added"])))?;

    let mount = RoseMount::start(&array)?;
    let copying = timed(|| {
        copy(&source, &mount.directory)?;
        mount.sync()
    })?;
    let peak_bytes = usage::peak_bytes(&mount.process);
    mount.finish()?;
    check_stored(&array, 2 * LARGE_FILE_BYTES)?;

    let results = ["MB/s", "Share of `rose add`, %", "Peak resident MiB"];
    let mut figure = Figure::new("mount", "mount-large-file", &["Writer"], &results);
    figure.setting = format!(
        "A file of {} MB from the page cache until it is durable, with single parity on four {}.",
        LARGE_FILE_BYTES / 1_000_000,
        drives.description
    );
    for (name, time, memory) in [
        ("`rose add`", adding, Cell::from("")),
        ("`cp` to the mount", copying, Cell::from(peak_bytes >> 20)),
    ] {
        let rate = Cell::number(ByteRate::of(LARGE_FILE_BYTES, time).0 as f64 / 1e6, 0);
        let share = Cell::number(100.0 * adding.div_duration_f64(time), 0);
        figure.row([name.into(), rate, share, memory]);
    }
    Ok(figure)
}

fn small_files(bench: &Bench) -> Result<Figure> {
    let scratch = bench.scratch()?;
    let source = write_small_files(scratch.path())?;
    let on_mergerfs = copy_to_mergerfs(bench, &source)?;

    let (drives, array) = new_array(bench)?;
    let mount = RoseMount::start(&array)?;
    let on_rose = timed(|| {
        copy(&source, &mount.directory)?;
        mount.sync()
    })?;
    mount.finish()?;
    check_stored(&array, SMALL_FILES * SMALL_FILE_BYTES)?;

    let results = ["Seconds", "Times mergerfs"];
    let mut figure = Figure::new("mount", "mount-small-files", &["File system"], &results);
    figure.setting = format!(
        "`cp -r` of {SMALL_FILES} files of {} kB until they are durable, on four {}. \
         mergerfs has `{MERGERFS_OPTIONS}`.",
        SMALL_FILE_BYTES / 1000,
        drives.description
    );
    for (name, time) in [
        ("mergerfs over ext4, no parity", on_mergerfs),
        ("Rose, single parity", on_rose),
    ] {
        let ratio = Cell::number(time.div_duration_f64(on_mergerfs), 2);
        figure.row([name.into(), Cell::number(time.as_secs_f64(), 1), ratio]);
    }
    Ok(figure)
}

fn copy_to_mergerfs(bench: &Bench, source: &Path) -> Result<Duration> {
    let mut drives = Drives::new(bench, DRIVES, DRIVE_BYTES, &reference_model())?;
    let mut branches: Vec<Mount> = Vec::new();
    for (number, drive) in drives.paths.iter().enumerate() {
        // Else ext4 would still be clearing its tables while it is measured.
        let eager = "lazy_itable_init=0,lazy_journal_init=0,nodiscard";
        process::run(
            process::captured("mkfs.ext4")
                .args(["-qF", "-E", eager])
                .arg(drive),
        )?;
        let directory = drives.scratch().join(format!("branch{number}"));
        branches.push(Mount::new(drive, &directory, &["-o", "noatime"])?);
    }
    let directories = branches
        .iter()
        .map(|it| it.directory().display().to_string());
    let pool = Mount::new(
        Vec::from_iter(directories).join(":"),
        &drives.scratch().join("pool"),
        &["-t", "fuse.mergerfs", "-o", MERGERFS_OPTIONS],
    )?;
    drives.set_behaviour(Behaviour::Timed)?;
    timed(|| {
        copy(source, pool.directory())?;
        let mut syncs: Vec<Process> = Vec::new();
        for branch in &branches {
            let mut sync = process::captured("sync");
            syncs.push(Process::start(
                sync.arg("--file-system").arg(branch.directory()),
            )?);
        }
        for sync in &mut syncs {
            sync.succeed(STEP_TIMEOUT)?;
        }
        Ok(())
    })
}

fn folder_rename(bench: &Bench) -> Result<Figure> {
    let (drives, array) = new_array(bench)?;
    let source = write_small_files(drives.scratch())?;
    process::run(
        rose::command("add", &array)?
            .arg(source)
            .args(["--prefix", "first/"]),
    )?;
    let mount = RoseMount::start(&array)?;
    let on_mount = timed(|| {
        fs::rename(
            mount.directory.join("first"),
            mount.directory.join("second"),
        )?;
        mount.sync()
    })?;
    let by_command =
        timed(|| process::run(rose::command("mv", &array)?.args(["second", "third"])))?;
    mount.finish()?;
    let titles = Array::open(&array, &OpenOptions::default())?.titles();
    let renamed = titles
        .iter()
        .filter(|title| title.name.starts_with("third/"));
    ensure!(
        renamed.count() as u64 == SMALL_FILES,
        "not all were renamed"
    );

    let mut figure = Figure::new("mount", "folder-rename", &["Renamed by"], &["ms"]);
    figure.setting = format!(
        "A folder of {SMALL_FILES} titles until its new name is durable, on four {}.",
        drives.description
    );
    for (name, time) in [("The mount", on_mount), ("`rose mv`", by_command)] {
        figure.row([name.into(), Cell::number(time.as_secs_f64() * 1e3, 0)]);
    }
    Ok(figure)
}

/// Gives the new folder that holds them.
fn write_small_files(parent: &Path) -> Result<PathBuf> {
    let top = parent.join("pictures");
    for number in 0..SMALL_FILES {
        let folder = top.join(format!("Season {}", number / FILES_A_FOLDER));
        fs::create_dir_all(&folder)?;
        write_file(
            &folder.join(format!("{number}.jpg")),
            number,
            SMALL_FILE_BYTES,
        )?;
    }
    // So that the host does not write them out during a measurement.
    process::run(process::captured("sync").arg("--file-system").arg(&top))?;
    Ok(top)
}

fn write_file(path: &Path, number: u64, bytes: u64) -> Result<()> {
    let buffer_bytes = COPY_BUFFER_BYTES.min(bytes as usize);
    let mut content = BufReader::with_capacity(buffer_bytes, Content::new(number, bytes));
    let mut file = File::create(path)?;
    io::copy(&mut content, &mut file)?;
    if bytes > SMALL_FILE_BYTES {
        file.sync_all()?;
    }
    Ok(())
}

/// The files are nearly all zeros, which `cp` must not skip.
fn copy(source: &Path, directory: &Path) -> Result<()> {
    let mut copy = process::captured("cp");
    process::run(
        copy.args(["-r", "--sparse=never"])
            .arg(source)
            .arg(directory),
    )?;
    Ok(())
}

fn check_stored(array: &Path, expected_bytes: u64) -> Result<()> {
    let titles = Array::open(array, &OpenOptions::default())?.titles();
    let bytes: u64 = titles.iter().map(|title| title.bytes).sum();
    ensure!(
        bytes == expected_bytes,
        "{bytes} of {expected_bytes} bytes were stored"
    );
    Ok(())
}
