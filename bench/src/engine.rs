//! The engine at full speed on unmodelled images, beside fio on the same files.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_array::meter::{checksum_speed, coding_speed};
use rose_array::snapshot::DiskStatus;
use rose_array::{Array, ByteRate, CreateOptions, Detail, NewTitle, OpenOptions};
use test_harness::{process, wait};

use crate::chart::Chart;
use crate::constants::common::COPY_BUFFER_BYTES;
use crate::constants::engine::{
    CODING_SHAPES, CODING_TIME, DEPTH_SAMPLING_INTERVAL, FILL_REQUEST_BYTES, IMAGE_BYTES, IMAGES,
    REQUEST_GRAIN_BYTES, ROUNDS, SERVER_MEMORY, TITLE_BYTES,
};
use crate::figure::{Cell, Figure};
use crate::fio::Pass;
use crate::{Bench, median, rose, timed, usage};

const TITLE: &str = "noise";

pub fn run(bench: &Bench) -> Result<()> {
    if bench.wants("coding") {
        bench.record(coding())?;
    }
    if bench.wants("beside fio") {
        let images = Images::new(bench)?;
        let mut loads = Vec::new();
        let mut reads = Vec::new();
        for _ in 0..ROUNDS {
            let (load, read) = images.round()?;
            loads.push(load);
            reads.push(read);
        }
        bench.record(summary("reading", &reads, "Every block is checked."))?;
        let counted = "Parity counts as written, and the source is in the page cache.";
        bench.record(summary("loading", &loads, counted))?;
    }
    Ok(())
}

fn coding() -> Figure {
    let mut figure = Figure::new("engine", "coding", &["Work"], &["GB/s of data"]);
    figure.setting = "One core, on rows of 8 MiB in memory.".to_owned();
    let mut row = |work: String, rate: ByteRate| {
        figure.row([work.into(), Cell::number(rate.0 as f64 / 1e9, 1)]);
    };
    row("Checking (CRC-64)".to_owned(), checksum_speed(CODING_TIME));
    for (data, parity) in CODING_SHAPES {
        let speed = coding_speed(data, parity, CODING_TIME).expect("the shapes have codes");
        row(format!("Encoding {data}+{parity}"), speed.encode);
        row(
            format!("Repairing {parity} of {data}+{parity}"),
            speed.repair,
        );
    }
    figure
}

/// One way of moving the title, once.
struct Sample {
    method: &'static str,
    bytes_per_s: f64,
    cpu_s_per_gb: f64,
}

impl Sample {
    fn take<T>(method: &'static str, bytes: u64, work: impl FnOnce() -> Result<T>) -> Result<Self> {
        wait::check_signals()?;
        let before = usage::own_cpu_time()?;
        let time = timed(work)?;
        Ok(Self::of(
            method,
            bytes,
            time,
            usage::own_cpu_time()? - before,
        ))
    }

    fn of(method: &'static str, bytes: u64, time: Duration, cpu: Duration) -> Self {
        Self {
            method,
            bytes_per_s: bytes as f64 / time.as_secs_f64(),
            cpu_s_per_gb: cpu.as_secs_f64() * 1e9 / bytes as f64,
        }
    }
}

/// One direction of one round. fio's sample is the first.
struct Round {
    pass: Pass,
    samples: Vec<Sample>,
}

fn summary(name: &str, rounds: &[Round], remark: &str) -> Figure {
    let results = ["MB/s", "Share of fio, %", "CPU s per GB"];
    let mut figure = Figure::new("engine", name, &["Through"], &results);
    for (index, sample) in rounds[0].samples.iter().enumerate() {
        let middle = |decimals, value: &dyn Fn(&Sample, &Sample) -> f64| {
            let of = |round: &Round| value(&round.samples[index], &round.samples[0]);
            Cell::number(median(rounds.iter().map(of)), decimals)
        };
        figure.row([
            sample.method.into(),
            middle(0, &|own, _| own.bytes_per_s / 1e6),
            middle(0, &|own, fio| 100.0 * own.bytes_per_s / fio.bytes_per_s),
            middle(2, &|own, _| own.cpu_s_per_gb),
        ]);
    }
    let middle = |value: fn(Pass) -> f64| median(rounds.iter().map(|round| value(round.pass)));
    figure.setting = format!(
        "A title of {} MiB on {IMAGES} images with single parity; medians of {ROUNDS} rounds. \
         {remark} fio has Rose's mean request ({:.0} KiB) and greatest depth ({}) on each file.",
        TITLE_BYTES >> 20,
        middle(|pass| (pass.request_bytes >> 10) as f64),
        middle(|pass| pass.depth.into()),
    );
    figure.chart = Some(Chart::Bars { value: 1 });
    figure
}

struct Images {
    files: Vec<PathBuf>,
    source: PathBuf,
    array: PathBuf,
    _scratch: tempfile::TempDir,
}

impl Images {
    /// Written all through, so that neither side pays for allocation or gains from holes.
    fn new(bench: &Bench) -> Result<Self> {
        let scratch = bench.scratch()?;
        let path = |name: &str| scratch.path().join(name);
        let files = Vec::from_iter((0..IMAGES).map(|number| path(&format!("{number}.img"))));
        let fill = Pass {
            write: true,
            bytes_each: IMAGE_BYTES,
            request_bytes: FILL_REQUEST_BYTES,
            depth: 2,
        };
        fill.run(&files)?;
        let mut source = File::create(path(TITLE))?;
        let mut noise = vec![0; COPY_BUFFER_BYTES];
        for _ in 0..TITLE_BYTES / COPY_BUFFER_BYTES as u64 {
            fastrand::fill(&mut noise);
            source.write_all(&noise)?;
        }
        source.sync_all()?;
        Ok(Self {
            files,
            source: path(TITLE),
            array: path("array"),
            _scratch: scratch,
        })
    }

    /// Loading and reading. fio writes last, since that destroys the array.
    fn round(&self) -> Result<(Round, Round)> {
        let mut options = CreateOptions::devices(self.files.clone(), Vec::new());
        options.force = true;
        Array::create(&self.array, &options)?;
        let array = Array::open(&self.array, &OpenOptions::default())?;
        let stored_bytes = TITLE_BYTES / (IMAGES - 1) * IMAGES;
        let (load, writes) = observe(&array, true, stored_bytes, || self.load(&array))?;
        let (read, reads) = observe(&array, false, TITLE_BYTES, || read(&array))?;
        drop(array);
        let get = Sample::take("`rose get` to /dev/null", TITLE_BYTES, || {
            let mut get = rose::command("get", &self.array)?;
            process::run(get.arg(TITLE).stdout(Stdio::null()))
        })?;
        let reading = Round {
            pass: reads,
            samples: vec![self.fio(reads)?, read, get, serve(&self.array)?],
        };
        process::run(rose::command("rm", &self.array)?.arg(TITLE))?;
        let add = Sample::take("`rose add`", stored_bytes, || {
            process::run(rose::command("add", &self.array)?.arg(&self.source))
        })?;
        let loading = Round {
            pass: writes,
            samples: vec![self.fio(writes)?, load, add],
        };
        Ok((loading, reading))
    }

    fn load(&self, array: &Array) -> Result<()> {
        let mut loader = array.loader();
        let mut title = NewTitle::new(TITLE);
        title.bytes = Some(TITLE_BYTES);
        loader.add(&title, &mut File::open(&self.source)?)?;
        Ok(loader.commit()?)
    }

    /// By fio's own clock, which leaves out its start-up.
    fn fio(&self, pass: Pass) -> Result<Sample> {
        let bytes = pass.bytes_each * IMAGES;
        let before = usage::own_cpu_time()?;
        let time = pass.run(&self.files)?.time_for(bytes);
        let cpu = usage::own_cpu_time()? - before;
        Ok(Sample::of("fio", bytes, time, cpu))
    }
}

fn read(array: &Array) -> Result<()> {
    let mut length = 0;
    for bytes in array.read(&array.title(TITLE)?, 0..TITLE_BYTES)? {
        length += bytes?.len() as u64;
    }
    ensure!(length == TITLE_BYTES, "the title came back short");
    Ok(())
}

/// Times `work`, and finds the pass that asks the same of the disks.
fn observe(
    array: &Array,
    write: bool,
    bytes: u64,
    work: impl FnOnce() -> Result<()>,
) -> Result<(Sample, Pass)> {
    let disks = || anyhow::Ok(array.snapshot(&Detail::default())?.disks);
    let requests = |disks: Vec<DiskStatus>| {
        let count = |disk: &DiskStatus| {
            if write {
                disk.writes_total
            } else {
                disk.reads_total
            }
        };
        disks.iter().map(count).sum::<u64>()
    };
    let before = requests(disks()?);
    let done = AtomicBool::new(false);
    let (sample, depth) = std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let mut depth = 1;
            while !done.load(Ordering::Relaxed) {
                for disk in disks()? {
                    depth = depth.max(disk.in_flight);
                }
                std::thread::sleep(DEPTH_SAMPLING_INTERVAL);
            }
            anyhow::Ok(depth)
        });
        let sample = Sample::take("The rose-array library", bytes, work);
        done.store(true, Ordering::Relaxed);
        (sample, watcher.join().expect("watching does not panic"))
    });
    let request_bytes = bytes / (requests(disks()?) - before).max(1);
    let request_bytes = request_bytes.next_multiple_of(REQUEST_GRAIN_BYTES);
    let pass = Pass {
        write,
        bytes_each: bytes / IMAGES / request_bytes * request_bytes,
        request_bytes,
        depth: depth?,
    };
    Ok((sample?, pass))
}

/// One download over loopback. Only the server's CPU time counts.
fn serve(array: &Path) -> Result<Sample> {
    let server = rose::serve(array, SERVER_MEMORY, &[])?;
    let before = usage::cpu_time(&server.process);
    let time = timed(|| download(server.address))?;
    let cpu = usage::cpu_time(&server.process) - before;
    Ok(Sample::of(
        "`rose serve`, one download",
        TITLE_BYTES,
        time,
        cpu,
    ))
}

fn download(address: SocketAddr) -> Result<()> {
    let mut stream = TcpStream::connect(address)?;
    let request =
        format!("GET /titles/{TITLE} HTTP/1.1\r\nHost: rose\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes())?;
    let mut buffer = vec![0; COPY_BUFFER_BYTES];
    let mut length = 0;
    while let read @ 1.. = stream.read(&mut buffer)? {
        length += read as u64;
    }
    ensure!(length > TITLE_BYTES, "the download was cut short");
    Ok(())
}
