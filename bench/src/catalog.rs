//! What a very long title and very many titles cost.

use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use rose_array::{Array, ByteRate, CreateOptions, NewTitle, OpenOptions, Profile};

use crate::content::Content;
use crate::figure::{Cell, Figure};
use crate::process::{self, Running};
use crate::shelf::{Shelf, reference_model};
use crate::{Bench, median, timed};

const LONG_TITLE_BYTES: u64 = 20_000_000_000;
const TITLE_COUNTS: [u64; 2] = [1_000, 100_000];
const TITLES_A_COMMIT: u64 = 1_000;
const OPENINGS: usize = 3;
const ADDITIONS: u64 = 21;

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
    let mut shelf = Shelf::new(bench, 4, 8 << 30, &reference_model())?;
    shelf.behave(crate::export::Behaviour::Instant)?;
    let array = shelf.create_array(0)?;
    let mut add = process::rose("add", &array);
    add.args(["-", "--name", "long", "--rate", "25Mbit"]);
    let mut add = Running::start(add.stdin(Stdio::piped()).stdout(Stdio::null()))?;
    let mut pipe = add.0.stdin.take().context("no pipe")?;
    let source = std::thread::spawn(move || {
        let content = Content::new(0, LONG_TITLE_BYTES);
        std::io::copy(
            &mut std::io::BufReader::with_capacity(1 << 20, content),
            &mut pipe,
        )
    });
    let peak_bytes = add.finish()?;
    source.join().expect("copying does not panic")?;
    let stored = Array::open(&array, &OpenOptions::default())?.title("long")?;
    ensure!(stored.bytes == LONG_TITLE_BYTES, "the title was cut short");

    let results = ["Peak resident MiB"];
    let mut figure = Figure::new("catalog", "long-title", &["Title, GB"], &results);
    figure.setting = format!(
        "`rose add` from a pipe, with single parity on four {}.",
        shelf.description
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
    Array::create(&directory, &CreateOptions::images(4, 0, 2 << 30))?;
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
    let (mut stored, source) = (0, scratch.path().join("source"));
    std::fs::write(&source, [1; 1000])?;
    for count in TITLE_COUNTS {
        let array = open(&directory)?;
        while stored < count {
            let more = TITLES_A_COMMIT.min(count - stored);
            add(&array, stored..stored + more)?;
            stored += more;
        }
        let adding = median_ms(ADDITIONS as usize, || {
            stored += 1;
            add(&array, stored - 1..stored)
        })?;
        drop(array);
        let opening = median_ms(OPENINGS, || open(&directory))?;
        let command = median_ms(OPENINGS, || {
            stored += 1;
            let mut add = process::rose("add", &directory);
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
        (title.bytes, title.profile) = (Some(1000), Some(Profile::Constant(ByteRate(100_000))));
        loader.add(&title, &mut Content::new(number, 1000))?;
    }
    Ok(loader.commit()?)
}

fn median_ms<T>(times: usize, mut work: impl FnMut() -> Result<T>) -> Result<Cell> {
    let once = |_| Ok(timed(&mut work)?.1.as_secs_f64() * 1e3);
    let times = (0..times).map(once).collect::<Result<Vec<_>>>()?;
    Ok(Cell::number(median(times), 1))
}
