//! What each layout is good for, on modelled images.

use std::fs::File;
use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rose_array::compose::{Composition, Programme, TitleFile};
use rose_array::snapshot::BroadcastStatus;
use rose_array::{
    Array, ByteRate, CreateOptions, Detail, DriveModel, NewTitle, OpenOptions, Profile, Snapshot,
};
use rose_layout::balanced::trial::{Policy, Workload};
use rose_layout::matrix::{self, Matrix, Order};
use rose_layout::{DiskOffset, Moment};
use rose_scheduler::ModelledDrive;
use rose_server::http::{HttpServer, Limits};
use rose_server::viewer::{Crowd, Tally, Viewer};
use tempfile::TempDir;
use test_harness::wait;

use crate::constants::common::STEP_TIMEOUT;
use crate::constants::layouts::*;
use crate::drives::reference_model;
use crate::figure::{Cell, Figure};
use crate::{Bench, stop_at_signal, timed};

pub fn run(bench: &Bench) -> Result<()> {
    broadcast(bench)?;
    loading(bench)?;
    merging(bench)?;
    balancing(bench)
}

/// An open array of modelled images without parity, and the directory of its sources.
struct ScratchArray {
    /// Before the directory, so that it closes before that is removed.
    array: Array,
    scratch: TempDir,
}

impl ScratchArray {
    fn new(
        bench: &Bench,
        disks: usize,
        image_bytes: u64,
        model: &DriveModel,
        memory_bytes: u64,
    ) -> Result<Self> {
        let scratch = bench.scratch()?;
        let directory = scratch.path().join("array");
        let mut create = CreateOptions::images(disks, 0, image_bytes);
        create.parity = 0;
        create.model = Some(model.clone());
        Array::create(&directory, &create)?;
        let mut open = OpenOptions::default();
        open.maintain = true;
        open.memory_bytes = memory_bytes;
        let array = Array::open(&directory, &open)?;
        Ok(Self { array, scratch })
    }

    /// A title of zeros that takes no room on the host.
    fn source(&self, name: &str, rate: ByteRate, length: Duration) -> Result<TitleFile> {
        let bytes = rate.bytes_in(length);
        let path = self.scratch.path().join(name);
        File::create(&path)?.set_len(bytes)?;
        let mut title = NewTitle::new(name);
        title.profile = Some(Profile::Constant(rate));
        title.bytes = Some(bytes);
        Ok((title, path))
    }

    fn compose(&self, composition: &Composition) -> Result<()> {
        Ok(self.array.compose(composition, stop_at_signal)?)
    }

    fn load_on_demand(&self, files: &[TitleFile]) -> Result<()> {
        let mut loader = self.array.loader();
        for (title, path) in files {
            loader.add(title, &mut File::open(path)?)?;
        }
        Ok(loader.commit()?)
    }

    fn snapshot(&self) -> Result<Snapshot> {
        Ok(self.array.snapshot(&Detail::default())?)
    }

    fn await_broadcast(&self) -> Result<BroadcastStatus> {
        let mut broadcast = None;
        wait::until("the broadcast starts", STEP_TIMEOUT, || {
            let snapshot = self.snapshot()?;
            let warnings = snapshot.warnings.join("; ");
            ensure!(warnings.is_empty(), "{warnings}");
            broadcast = snapshot.broadcasts.into_iter().next();
            Ok(broadcast.is_some())
        })?;
        broadcast.context("there is no broadcast")
    }

    fn watch(&self, viewers: Vec<Viewer>) -> Result<Watched> {
        let address = (Ipv4Addr::LOCALHOST, 0).into();
        let server = HttpServer::start(&self.array, address, Limits::default())?;
        let mut crowd = Crowd::new(server.address())?;
        for viewer in viewers {
            crowd.add(viewer);
        }
        wait::sleep(WARM_UP)?;
        let first = self.snapshot()?;
        let mut last = first.clone();
        let mut most_memory_bytes = 0;
        while last.uptime_s - first.uptime_s < WATCHING_TIME.as_secs_f64() {
            wait::sleep(SAMPLING_INTERVAL)?;
            last = self.snapshot()?;
            most_memory_bytes = most_memory_bytes.max(last.memory.used_bytes);
        }
        let seeks = total_seeks(&last) - total_seeks(&first);
        Ok(Watched {
            tally: crowd.tally(),
            seeks_per_s: seeks as f64 / (last.uptime_s - first.uptime_s),
            last,
            most_memory_bytes,
        })
    }
}

/// What some viewers saw and cost, after a warm-up.
struct Watched {
    tally: Tally,
    last: Snapshot,
    seeks_per_s: f64,
    most_memory_bytes: u64,
}

fn total_seeks(snapshot: &Snapshot) -> u64 {
    snapshot.disks.iter().map(|disk| disk.seeks_total).sum()
}

/// One copy of each title, in a matrix of so many channels.
fn matrix_of(
    titles: Vec<TitleFile>,
    rate: ByteRate,
    channels: u32,
    order: Order,
) -> Result<Composition> {
    let laid_out = titles.iter().map(|(title, _)| matrix::Title {
        bytes: title.bytes.unwrap_or(0),
        rate,
        copies: 1,
    });
    Ok(Composition::Matrix(Programme {
        matrix: Matrix::with_channels(&Vec::from_iter(laid_out), channels)?,
        order,
        titles,
    }))
}

struct BroadcastCase {
    order: Order,
    disks: usize,
    model: DriveModel,
    memory_gibibytes: u64,
    /// About the most that these drives carry in this order.
    channels: u32,
    rate: ByteRate,
}

impl BroadcastCase {
    fn all() -> Result<[Self; 3]> {
        let columns = Self {
            order: Order::Columns,
            disks: DISKS,
            model: reference_model(),
            memory_gibibytes: 1,
            channels: 560,
            rate: TITLE_RATE,
        };
        let rows = Self {
            order: Order::Rows,
            model: reference_model(),
            memory_gibibytes: 6,
            channels: 480,
            ..columns
        };
        let as_in_the_paper = Self {
            disks: 1,
            model: DriveModel::named("zhao").context("no such model")?,
            channels: PAPER_CHANNELS,
            rate: PAPER_RATE,
            ..columns
        };
        Ok([columns, rows, as_in_the_paper])
    }

    fn layout(&self) -> &'static str {
        if self.order == Order::Columns {
            "column"
        } else {
            "rose"
        }
    }

    /// Its row of the figure.
    fn measure(&self, bench: &Bench) -> Result<[Cell; 10]> {
        let matrix_bytes = self.rate.bytes_in(MATRIX_WIDTH) * u64::from(self.channels);
        let share_bytes = matrix_bytes / self.disks as u64;
        let image_bytes = share_bytes + share_bytes / 4 + IMAGE_OVERHEAD_BYTES;
        let memory_bytes = self.memory_gibibytes << 30;
        let array = ScratchArray::new(bench, self.disks, image_bytes, &self.model, memory_bytes)?;

        let mut titles = Vec::new();
        for number in 0..self.channels.div_ceil(CHANNELS_PER_TITLE) {
            let channels_left = self.channels - number * CHANNELS_PER_TITLE;
            let length = MATRIX_WIDTH * channels_left.min(CHANNELS_PER_TITLE);
            titles.push(array.source(&number.to_string(), self.rate, length)?);
        }
        let twice = titles.iter().chain(&titles);
        let viewers = twice.map(|(title, _)| Viewer::new(&title.name, self.rate));
        let viewers = viewers.collect();
        array.compose(&matrix_of(titles, self.rate, self.channels, self.order)?)?;
        let broadcast = array.await_broadcast()?;
        let watched = array.watch(viewers)?;

        let drives_rate = self.disks as u64 * self.model.rate_at(0.5).0;
        Ok([
            self.layout().into(),
            format!("{} × {}", self.disks, self.model.name).into(),
            self.memory_gibibytes.into(),
            broadcast.channels.into(),
            Cell::number(100.0 * broadcast.rate.0 as f64 / drives_rate as f64, 0),
            watched.tally.offered.into(),
            watched.tally.smooth.into(),
            watched.last.admission.stalls_total.into(),
            Cell::number(watched.seeks_per_s, 1),
            (watched.most_memory_bytes >> 20).into(),
        ])
    }
}

fn broadcast(bench: &Bench) -> Result<()> {
    let case = ["Layout", "Drives", "Memory, GiB"];
    let results = [
        "Channels",
        "Share of the drives, %",
        "Viewers",
        "Smooth",
        "Broadcast's stalls",
        "Seeks a second",
        "Most buffers, MiB",
    ];
    let mut figure = Figure::new("layouts", "layouts-broadcast", &case, &results);
    figure.setting = format!(
        "Modelled images without parity. Each title fills four channels of a matrix {} s wide, \
         and is watched over HTTP by two viewers for {} s.",
        MATRIX_WIDTH.as_secs(),
        (WARM_UP + WATCHING_TIME).as_secs()
    );
    for case in BroadcastCase::all()? {
        if bench.wants(&format!("broadcast {} {}", case.layout(), case.model.name)) {
            figure.row(case.measure(bench)?);
        }
    }
    bench.record(figure)
}

fn loading(bench: &Bench) -> Result<()> {
    if !bench.wants("loading") {
        return Ok(());
    }
    let model = reference_model();
    let bytes = TITLE_RATE.bytes_in(LOADED_TITLE_LENGTH);
    let drives_rate = DISKS as u64 * model.rate_at(0.5).0;
    let results = ["MB/s", "Share of the drives' sequential rate, %"];
    let mut figure = Figure::new("layouts", "layouts-loading", &["Load"], &results);
    figure.setting = format!(
        "One title of 1.5 GB onto four modelled hdd-150 images without parity, commit included; \
         a matrix has {PAPER_CHANNELS} channels. The last row is computed on the drive model."
    );
    let mut row = |name: &str, time: Duration| {
        let rate = bytes as f64 / time.as_secs_f64();
        figure.row([
            name.into(),
            Cell::number(rate / 1e6, 1),
            Cell::number(100.0 * rate / drives_rate as f64, 1),
        ]);
    };
    for (name, order) in [
        ("ROSE rows, on demand", None),
        ("ROSE rows, as a matrix", Some(Order::Rows)),
        ("Column order", Some(Order::Columns)),
    ] {
        let array = ScratchArray::new(bench, DISKS, IMAGE_BYTES, &model, LOADING_MEMORY_BYTES)?;
        let files = vec![array.source("title", TITLE_RATE, LOADED_TITLE_LENGTH)?];
        let time = match order {
            None => timed(|| array.load_on_demand(&files))?,
            Some(order) => {
                let matrix = matrix_of(files, TITLE_RATE, PAPER_CHANNELS, order)?;
                timed(|| array.compose(&matrix))?
            }
        };
        row(name, time);
    }
    let time = time_to_write_block_by_block(model, bytes / DISKS as u64);
    row("Column order, a seek for each block of 50 kbit", time);
    bench.record(figure)
}

/// The time that a drive takes for its share of a title, if it writes the blocks in the title's
/// order, each a column away from the one before.
fn time_to_write_block_by_block(model: DriveModel, bytes: u64) -> Duration {
    let mut drive = ModelledDrive::new(model, IMAGE_BYTES);
    let channels = u64::from(PAPER_CHANNELS);
    let blocks = bytes / PAPER_BLOCK_BYTES;
    let columns = blocks / channels;
    let mut end = Moment::START;
    for block in 0..blocks {
        let offset = (block % columns * channels + block / columns) * PAPER_BLOCK_BYTES;
        end = drive.serve(Moment::START, DiskOffset(offset), PAPER_BLOCK_BYTES, 1.0);
    }
    end.since_start()
}

fn merging(bench: &Bench) -> Result<()> {
    let results = [
        "Connections",
        "Smooth",
        "Disk streams",
        "Seeks a second",
        "Most buffers, MiB",
    ];
    let mut figure = Figure::new("layouts", "layouts-merged", &["Tracks"], &results);
    figure.setting = format!(
        "{FILMS} films of two camera angles and four languages, all played at once from four \
         modelled hdd-150 images, with {} MiB of memory.",
        MERGING_MEMORY_BYTES >> 20
    );
    let model = reference_model();
    for layout in ["separate", "merged"] {
        if !bench.wants(&format!("tracks {layout}")) {
            continue;
        }
        let array = ScratchArray::new(bench, DISKS, IMAGE_BYTES, &model, MERGING_MEMORY_BYTES)?;
        let mut viewers = Vec::new();
        for film in 0..FILMS {
            let mut tracks = Vec::new();
            for (number, rate) in TRACK_RATES.map(ByteRate).into_iter().enumerate() {
                let name = format!("{film}-{number}");
                tracks.push(array.source(&name, rate, FILM_LENGTH)?);
                viewers.push(Viewer::new(&name, rate));
            }
            if layout == "merged" {
                array.compose(&Composition::Merged {
                    bundle: film.to_string(),
                    tracks,
                    gap_share: 0.0,
                })?;
            } else {
                array.load_on_demand(&tracks)?;
            }
        }
        let watched = array.watch(viewers)?;
        figure.row([
            layout.into(),
            watched.tally.offered.into(),
            watched.tally.smooth.into(),
            watched.last.admission.windows.into(),
            Cell::number(watched.seeks_per_s, 1),
            (watched.most_memory_bytes >> 20).into(),
        ]);
    }
    bench.record(figure)
}

fn balancing(bench: &Bench) -> Result<()> {
    if !bench.wants("balanced") {
        return Ok(());
    }
    let results = ["Least cost", "Round robin", "Random"];
    let mut figure = Figure::new("layouts", "layouts-balanced", &["Disks"], &results);
    figure.setting = format!(
        "Computed: the busiest disk's expected traffic over the mean disk's, averaged over \
         {BALANCED_WORKLOADS} workloads drawn from the paper's ranges."
    );
    for disks in BALANCED_DISKS {
        let workloads: Vec<Workload> = (0..BALANCED_WORKLOADS)
            .map(|seed| Workload::generate(disks, seed))
            .collect();
        let imbalance = |policy: Policy| {
            let ratios = workloads
                .iter()
                .map(|workload| workload.run(policy))
                .map(|outcome| outcome.busiest / outcome.mean);
            Cell::number(ratios.sum::<f64>() / BALANCED_WORKLOADS as f64, 2)
        };
        figure.row([
            u64::from(disks).into(),
            imbalance(Policy::LeastCost),
            imbalance(Policy::RoundRobin),
            imbalance(Policy::Random(1)),
        ]);
    }
    bench.record(figure)
}
