//! What each layout is good for, on modelled images.

use std::net::Ipv4Addr;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rose_array::compose::{Composition, Programme, TitleFile};
use rose_array::{
    Array, ByteRate, CreateOptions, Detail, DriveModel, NewTitle, OpenOptions, Profile, Snapshot,
};
use rose_layout::balanced::trial::{Policy, Workload};
use rose_layout::matrix::{self, Matrix, Order};
use rose_scheduler::Mechanism;
use rose_server::http::{HttpServer, Limits};
use rose_server::viewer::{Crowd, Tally, Viewer};

use crate::figure::{Cell, Figure};
use crate::shelf::reference_model;
use crate::{Bench, process, timed};

const MEGABYTE_A_SECOND: ByteRate = ByteRate(1_000_000);
const WARM_UP: Duration = Duration::from_secs(8);
const WATCHED: Duration = Duration::from_secs(12);

pub fn run(bench: &Bench) -> Result<()> {
    broadcast(bench)?;
    loading(bench)?;
    merging(bench)?;
    balancing(bench)
}

/// An array without parity, whose images have `bytes` each.
fn array(
    scratch: &Path,
    disks: usize,
    bytes: u64,
    model: &DriveModel,
    memory_bytes: u64,
) -> Result<Array> {
    let (mut made, mut opened) = (
        CreateOptions::images(disks, 0, bytes),
        OpenOptions::default(),
    );
    (
        made.parity,
        made.model,
        opened.maintain,
        opened.memory_bytes,
    ) = (0, Some(model.clone()), true, memory_bytes);
    Array::create(&scratch.join("array"), &made)?;
    Ok(Array::open(&scratch.join("array"), &opened)?)
}

/// A title of zeros that takes no room on the host.
fn title(scratch: &Path, name: &str, rate: ByteRate, length: Duration) -> Result<TitleFile> {
    let (path, mut title) = (scratch.join(name), NewTitle::new(name));
    (title.profile, title.bytes) = (Some(Profile::Constant(rate)), Some(rate.bytes_in(length)));
    std::fs::File::create(&path)?.set_len(rate.bytes_in(length))?;
    Ok((title, path))
}

fn compose(array: &Array, composition: &Composition) -> Result<()> {
    Ok(array.compose(composition, |_| {
        process::carry_on().map_or(ControlFlow::Break(()), ControlFlow::Continue)
    })?)
}

fn load_plainly(array: &Array, files: &[TitleFile]) -> Result<()> {
    let mut loader = array.loader();
    for (title, path) in files {
        loader.add(title, &mut std::fs::File::open(path)?)?;
    }
    Ok(loader.commit()?)
}

fn programme(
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

/// What some viewers saw and cost, after a warm-up.
struct Watched {
    tally: Tally,
    last: Snapshot,
    seeks_a_second: f64,
    most_memory_bytes: u64,
}

fn watch(array: &Array, viewers: impl Iterator<Item = Viewer>) -> Result<Watched> {
    let server = HttpServer::start(array, (Ipv4Addr::LOCALHOST, 0).into(), Limits::default())?;
    let mut crowd = Crowd::new(server.address())?;
    viewers.for_each(|viewer| crowd.add(viewer));
    std::thread::sleep(WARM_UP);
    let first = array.snapshot(&Detail::default())?;
    let (mut last, mut most_memory_bytes) = (first.clone(), 0);
    while last.uptime_s - first.uptime_s < WATCHED.as_secs_f64() {
        process::carry_on()?;
        std::thread::sleep(Duration::from_millis(37));
        last = array.snapshot(&Detail::default())?;
        most_memory_bytes = most_memory_bytes.max(last.memory.used_bytes);
    }
    let seeks = |snapshot: &Snapshot| {
        snapshot
            .disks
            .iter()
            .map(|disk| disk.seeks_total)
            .sum::<u64>() as f64
    };
    Ok(Watched {
        tally: crowd.tally(),
        seeks_a_second: (seeks(&last) - seeks(&first)) / (last.uptime_s - first.uptime_s),
        last,
        most_memory_bytes,
    })
}

fn broadcast(bench: &Bench) -> Result<()> {
    let results = [
        "Channels",
        "Share of the drives, %",
        "Viewers",
        "Smooth",
        "Sweep's stalls",
        "Seeks a second",
        "Most buffers, MiB",
    ];
    let mut figure = Figure::new(
        "layouts",
        "layouts-broadcast",
        &["Layout", "Drives", "Memory, GiB"],
        &results,
    );
    figure.setting = "Modelled images without parity. Each title fills four channels of a matrix 5 s wide, and is watched over HTTP by two viewers for 20 s.".to_owned();
    let paper = DriveModel::named("zhao").context("no such model")?;
    for (order, disks, model, gibibytes, channels, rate) in [
        (
            Order::Columns,
            4,
            reference_model(),
            1,
            560,
            MEGABYTE_A_SECOND,
        ),
        (Order::Rows, 4, reference_model(), 6, 480, MEGABYTE_A_SECOND),
        (Order::Columns, 1, paper, 1, 53, ByteRate(187_500)),
    ] {
        let layout = if order == Order::Columns {
            "column"
        } else {
            "rose"
        };
        if !bench.wants(&format!("broadcast {layout} {}", model.name)) {
            continue;
        }
        let (scratch, width) = (bench.scratch()?, Duration::from_secs(5));
        let array = array(
            scratch.path(),
            disks,
            rate.bytes_in(width) * u64::from(channels) / disks as u64 * 5 / 4 + (16 << 20),
            &model,
            gibibytes << 30,
        )?;
        let rows_of = |number: u32| (channels - 4 * number).min(4);
        let titles: Vec<TitleFile> = (0..channels.div_ceil(4))
            .map(|number| {
                title(
                    scratch.path(),
                    &number.to_string(),
                    rate,
                    width * rows_of(number),
                )
            })
            .collect::<Result<_>>()?;
        let names: Vec<String> = titles.iter().map(|(title, _)| title.name.clone()).collect();
        compose(&array, &programme(titles, rate, channels, order)?)?;
        let on_air = loop {
            let snapshot = array.snapshot(&Detail::default())?;
            ensure!(
                snapshot.warnings.is_empty(),
                "{}",
                snapshot.warnings.join("; ")
            );
            match snapshot.broadcasts.into_iter().next() {
                Some(status) => break status,
                None => std::thread::sleep(Duration::from_millis(100)),
            }
        };
        let watched = watch(
            &array,
            names
                .iter()
                .chain(&names)
                .map(|name| Viewer::new(name, rate)),
        )?;
        figure.row([
            layout.into(),
            format!("{disks} × {}", model.name).into(),
            gibibytes.into(),
            on_air.channels.into(),
            Cell::number(
                100.0 * on_air.rate.0 as f64 / (disks as u64 * model.rate_at(0.5).0) as f64,
                0,
            ),
            watched.tally.offered.into(),
            watched.tally.smooth.into(),
            watched.last.admission.stalls_total.into(),
            Cell::number(watched.seeks_a_second, 1),
            (watched.most_memory_bytes >> 20).into(),
        ]);
    }
    bench.record(figure)
}

fn loading(bench: &Bench) -> Result<()> {
    const DISKS: usize = 4;
    const CHANNELS: u32 = 53;
    /// The paper's block of 50 kbit.
    const BLOCK_BYTES: u64 = 6250;
    if !bench.wants("loading") {
        return Ok(());
    }
    let (model, length) = (reference_model(), Duration::from_secs(1500));
    let (bytes, sequential) = (
        MEGABYTE_A_SECOND.bytes_in(length),
        (DISKS as u64 * model.rate_at(0.5).0) as f64,
    );
    let mut figure = Figure::new(
        "layouts",
        "layouts-loading",
        &["Load"],
        &["MB/s", "Share of the drives' sequential rate, %"],
    );
    figure.setting = format!(
        "One title of 1.5 GB onto four modelled hdd-150 images without parity, commit included; a matrix has {CHANNELS} channels. The last row is computed on the drive model."
    );
    let mut row = |name: &str, time: Duration| {
        let rate = bytes as f64 / time.as_secs_f64();
        figure.row([
            name.into(),
            Cell::number(rate / 1e6, 1),
            Cell::number(100.0 * rate / sequential, 1),
        ]);
    };
    for (name, order) in [
        ("ROSE rows, on demand", None),
        ("ROSE rows, as a matrix", Some(Order::Rows)),
        ("Column order", Some(Order::Columns)),
    ] {
        let scratch = bench.scratch()?;
        let array = array(scratch.path(), DISKS, 512 << 20, &model, 1 << 30)?;
        let files = vec![title(scratch.path(), "title", MEGABYTE_A_SECOND, length)?];
        let matrix = order
            .map(|order| programme(files.clone(), MEGABYTE_A_SECOND, CHANNELS, order))
            .transpose()?;
        row(
            name,
            timed(|| {
                matrix.as_ref().map_or_else(
                    || load_plainly(&array, &files),
                    |matrix| compose(&array, matrix),
                )
            })?
            .1,
        );
    }
    // Each drive takes its share of the blocks in the title's order, a column apart.
    let (mut drive, blocks) = (
        Mechanism::new(model, 512 << 20),
        bytes / DISKS as u64 / BLOCK_BYTES,
    );
    let columns = blocks / u64::from(CHANNELS);
    let place =
        |block: u64| (block % columns * u64::from(CHANNELS) + block / columns) * BLOCK_BYTES;
    let end = (0..blocks)
        .map(|block| drive.serve(Duration::ZERO, place(block), BLOCK_BYTES, 1.0))
        .last();
    row(
        "Column order, a seek for each block of 50 kbit",
        end.unwrap_or_default(),
    );
    bench.record(figure)
}

fn merging(bench: &Bench) -> Result<()> {
    const FILMS: usize = 12;
    /// Two camera angles and four languages.
    const RATES: [u64; 6] = [1_000_000, 1_000_000, 48_000, 48_000, 24_000, 24_000];
    let mut figure = Figure::new(
        "layouts",
        "layouts-merged",
        &["Tracks"],
        &[
            "Connections",
            "Smooth",
            "Disk streams",
            "Seeks a second",
            "Most buffers, MiB",
        ],
    );
    figure.setting = format!(
        "{FILMS} films of two camera angles and four languages, all played at once from four modelled hdd-150 images, with 512 MiB of memory."
    );
    for layout in ["separate", "merged"]
        .into_iter()
        .filter(|layout| bench.wants(&format!("tracks {layout}")))
    {
        let scratch = bench.scratch()?;
        let (array, mut viewers) = (
            array(scratch.path(), 4, 512 << 20, &reference_model(), 512 << 20)?,
            Vec::new(),
        );
        for film in 0..FILMS {
            let track = |(number, rate): (usize, &u64)| {
                title(
                    scratch.path(),
                    &format!("{film}-{number}"),
                    ByteRate(*rate),
                    Duration::from_secs(50),
                )
            };
            let tracks: Vec<TitleFile> =
                RATES.iter().enumerate().map(track).collect::<Result<_>>()?;
            viewers.extend(
                tracks
                    .iter()
                    .zip(RATES)
                    .map(|((title, _), rate)| Viewer::new(&title.name, ByteRate(rate))),
            );
            match layout {
                "merged" => compose(
                    &array,
                    &Composition::Merged {
                        bundle: film.to_string(),
                        tracks,
                        gap_share: 0.0,
                    },
                )?,
                _ => load_plainly(&array, &tracks)?,
            }
        }
        let Watched {
            tally,
            last,
            seeks_a_second,
            most_memory_bytes,
        } = watch(&array, viewers.into_iter())?;
        figure.row([
            layout.into(),
            tally.offered.into(),
            tally.smooth.into(),
            last.admission.windows.into(),
            Cell::number(seeks_a_second, 1),
            (most_memory_bytes >> 20).into(),
        ]);
    }
    bench.record(figure)
}

fn balancing(bench: &Bench) -> Result<()> {
    const SEEDS: u64 = 50;
    if !bench.wants("balanced") {
        return Ok(());
    }
    let mut figure = Figure::new(
        "layouts",
        "layouts-balanced",
        &["Disks"],
        &["Least cost", "Round robin", "Random"],
    );
    figure.setting = format!(
        "Computed: the busiest disk's expected traffic over the mean disk's, averaged over {SEEDS} workloads drawn from the paper's ranges."
    );
    for disks in [10u16, 20, 40] {
        let workloads: Vec<Workload> = (0..SEEDS)
            .map(|seed| Workload::generate(disks, seed))
            .collect();
        let imbalance = |policy: Policy| {
            let ratios = workloads
                .iter()
                .map(|workload| workload.run(policy))
                .map(|outcome| outcome.busiest / outcome.mean);
            Cell::number(ratios.sum::<f64>() / SEEDS as f64, 2)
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
