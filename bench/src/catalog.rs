//! What a very long title and very many titles cost.

use std::io::{self, BufReader};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Result, ensure};
use model_drives::Behaviour;
use rose_array::{Array, ByteRate, CreateOptions, NewTitle, OpenOptions, Profile};
use test_harness::{Process, process, wait};

use crate::constants::catalog::{
    ADDITIONS, IMAGE_BYTES, LONG_TITLE_BYTES, LONG_TITLE_DRIVE_BYTES, OPENINGS, SMALL_TITLE_BYTES,
    TITLE_COUNTS, TITLES_PER_COMMIT,
};
use crate::constants::common::{COPY_BUFFER_BYTES, STEP_TIMEOUT};
use crate::content::Content;
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::{Bench, median, rose, timed, usage};

pub fn run(bench: &Bench) -> Result<()> {
    if bench.wants("many titles") {
        bench.record(many_titles(bench)?)?;
    }
    if bench.wants("long title") {
        bench.record(long_title(bench)?)?;
    }
    Ok(())
}

fn long_title(bench: &Bench) -> Result<Figure> {
    let mut drives = Drives::new(bench, 4, LONG_TITLE_DRIVE_BYTES, &reference_model())?;
    drives.set_behaviour(Behaviour::Instant)?;
    let array = drives.create_array(0)?;
    let mut add = rose::command("add", &array)?;
    add.args(["-", "--name", "long", "--rate", "25Mbit"]);
    let mut add = Process::start(add.stdin(Stdio::piped()))?;
    let mut pipe = add.take_stdin()?;
    let source = std::thread::spawn(move || {
        let content = Content::new(0, LONG_TITLE_BYTES);
        let mut content = BufReader::with_capacity(COPY_BUFFER_BYTES, content);
        io::copy(&mut content, &mut pipe)
    });
    // The figure is gone once the process has ended, so it is read until then.
    let mut peak_bytes = 0;
    wait::until("the load ends", STEP_TIMEOUT, || {
        peak_bytes = usage::peak_bytes(&add).max(peak_bytes);
        Ok(add.has_ended())
    })?;
    add.succeed(STEP_TIMEOUT)?;
    source.join().expect("copying does not panic")?;
    let stored = Array::open(&array, &OpenOptions::default())?.title("long")?;
    ensure!(stored.bytes == LONG_TITLE_BYTES, "the title was cut short");

    let results = ["Peak resident MiB"];
    let mut figure = Figure::new("catalog", "long-title", &["Title, GB"], &results);
    figure.setting = format!(
        "`rose add` from a pipe, with single parity on four {}.",
        drives.description
    );
    figure.row([
        (stored.bytes / 1_000_000_000).into(),
        (peak_bytes >> 20).into(),
    ]);
    Ok(figure)
}

fn many_titles(bench: &Bench) -> Result<Figure> {
    let scratch = bench.scratch()?;
    let directory = scratch.path().join("array");
    Array::create(&directory, &CreateOptions::images(4, 0, IMAGE_BYTES))?;
    let results = [
        "Opening, ms",
        "Adding one to the open array, ms",
        "A whole `rose add`, ms",
    ];
    let mut figure = Figure::new("catalog", "many-titles", &["Titles"], &results);
    figure.setting = format!(
        "Titles of 1,000 bytes on four images. Medians of {OPENINGS} openings and commands, \
         and of {ADDITIONS} durable additions."
    );
    let source = scratch.path().join("source");
    std::fs::write(&source, [1; SMALL_TITLE_BYTES as usize])?;
    let mut stored = 0;
    for count in TITLE_COUNTS {
        let array = open(&directory)?;
        while stored < count {
            let more = TITLES_PER_COMMIT.min(count - stored);
            add(&array, stored..stored + more)?;
            stored += more;
        }
        let adding = median_ms(ADDITIONS, || {
            stored += 1;
            add(&array, stored - 1..stored)
        })?;
        drop(array);
        let opening = median_ms(OPENINGS, || open(&directory))?;
        let command = median_ms(OPENINGS, || {
            stored += 1;
            let mut add = rose::command("add", &directory)?;
            process::run(add.arg(&source).args(["--name", &stored.to_string()]))
        })?;
        figure.row([count.into(), opening, adding, command]);
    }
    Ok(figure)
}

fn open(directory: &Path) -> Result<Array> {
    Ok(Array::open(directory, &OpenOptions::default())?)
}

fn add(array: &Array, numbers: std::ops::Range<u64>) -> Result<()> {
    let mut loader = array.loader();
    for number in numbers {
        let mut title = NewTitle::new(format!("Artist {}/Track {number}.flac", number / 100));
        title.bytes = Some(SMALL_TITLE_BYTES);
        title.profile = Some(Profile::Constant(ByteRate(100_000)));
        loader.add(&title, &mut Content::new(number, SMALL_TITLE_BYTES))?;
    }
    Ok(loader.commit()?)
}

fn median_ms<T>(times: usize, mut work: impl FnMut() -> Result<T>) -> Result<Cell> {
    let once = |_| Ok(timed(&mut work)?.as_secs_f64() * 1e3);
    let times = (0..times).map(once).collect::<Result<Vec<_>>>()?;
    Ok(Cell::number(median(times), 1))
}
