//! `demo`: a throw-away array under simulated viewers.

mod scratch;
mod titles;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, value_parser};
use rose_array::{Array, CreateOptions, Detail, DriveModel, Snapshot};
use rose_server::control::HostKind;
use rose_server::handle::Local;
use rose_server::http::title_path;
use rose_server::viewer::Tally;
use serde_json::json;

use super::status;
use crate::audience::SharedAudience;
use crate::constants::MAX_VIEWERS;
use crate::constants::REHEARSED_REBUILD_DELAY;
use crate::constants::demo::{
    DEFAULT_VIEWERS, MEMBERS, MODEL, MOST_MEMORY_BYTES, NARROW_WINDOWS, SPARES, SUMMARY_AFTER,
};
use crate::dashboard::{self, Backend, WatchedArray};
use crate::output::Align::{Left, Right};
use crate::output::{counted, note, print, table};
use crate::stop::Stop;
use crate::{access, memory, units};
use scratch::Scratch;
use titles::DemoTitles;

#[derive(Args, Default)]
pub struct Demo {
    /// Play these in place of generated clips
    #[arg(value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// End after this long [default: 5 without a terminal]
    #[arg(long, value_name = "N", value_parser = units::seconds)]
    seconds: Option<Duration>,
    /// Start with this many viewers [default: 100]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=MAX_VIEWERS as i64))]
    viewers: Option<u16>,
    /// Show no dashboard, and print the summary as JSON
    #[arg(long)]
    json: bool,
}

impl Demo {
    pub fn run(self) -> Result<()> {
        let titles = DemoTitles::of(&self.paths)?;
        let stop = Stop::catching()?;
        let scratch = Scratch::new()?;
        let array = build(&scratch.array(), titles, &stop)?;
        let _socket = access::listen(&array, &scratch.array(), HostKind::Server)?;
        let audience = SharedAudience::new(&array)?;
        audience.add(self.viewers.unwrap_or(DEFAULT_VIEWERS).into())?;

        let mut titles = array.titles().into_iter();
        let playable = titles
            .find(|title| title.rate.is_some())
            .unwrap_or_default();
        let url = format!(
            "http://{}{}",
            audience.address(),
            title_path(&playable.name)
        );
        note!("open {url} in a player");
        let shows_dashboard = dashboard::on_terminal() && !self.json;
        if let Some(time) = self.seconds {
            stop.set_after(time);
        } else if !shows_dashboard {
            stop.set_after(SUMMARY_AFTER);
        }
        if shows_dashboard {
            let mut options = rose_tui::Options::default();
            options.title = "demo".to_owned();
            options.url = Some(url);
            options.fault_keys = true;
            options.reload_key = true;
            let backend = Backend {
                watched: WatchedArray::Here(array.clone()),
                audience: Some(audience.clone()),
            };
            dashboard::show(backend, options, false, &stop)?;
        } else {
            stop.wait();
        }

        let snapshot = array.snapshot(&Detail::default())?;
        let tally = audience.tally();
        if self.json {
            let array = status::to_json(&snapshot)?;
            let summary = json!({ "modelled": true, "viewers": tally, "array": array });
            print(&format!("{summary:#}\n"))
        } else {
            print(&summarise(&snapshot, &tally))
        }
    }
}

fn build(directory: &Path, titles: DemoTitles, stop: &Stop) -> Result<Array> {
    note!("making {MEMBERS} modelled drives and a spare in {directory:?}");
    let mut disks = CreateOptions::images(MEMBERS, SPARES, titles.image_bytes(MEMBERS - 1));
    disks.model = DriveModel::named(MODEL);
    Array::create(directory, &disks)
        .context("cannot make the demo's array (TMPDIR chooses its place)")?;
    let mut options = access::open_options()?;
    options.memory_bytes = memory::default_pool_bytes().min(MOST_MEMORY_BYTES);
    options.rehearsal = true;
    options.rebuild_after = REHEARSED_REBUILD_DELAY;
    if matches!(titles, DemoTitles::Clips) {
        options.buffers = NARROW_WINDOWS;
    }
    options.maintain = true;
    let array = Array::open(directory, &options)?;
    titles.load(&mut Local::new(array.clone()), stop)?;
    Ok(array)
}

fn summarise(snapshot: &Snapshot, tally: &Tally) -> String {
    let admission = &snapshot.admission;
    let mut text = format!(
        "{} of {} played smoothly from {MEMBERS} modelled {MODEL} drives: {}, {}.\n",
        tally.smooth,
        counted(tally.offered, "viewer"),
        counted(tally.stalls, "stall"),
        counted(tally.refusals, "refusal"),
    );
    if let Some((median, slowest)) = tally.start_p50_s.zip(tally.start_p99_s) {
        text += &format!("They started in {median:.2} s at the median, {slowest:.2} s at p99.\n");
    }
    text += &format!(
        "{} more would fit at {}, limited by {}.\n\n",
        admission.headroom,
        units::bit_rate(admission.headroom_rate),
        admission.scarce
    );
    let columns = [
        ("MODELLED DISK", Left),
        ("STATE", Left),
        ("RESERVED", Right),
        ("READS", Right),
        ("P50", Right),
        ("P99", Right),
    ];
    let rows = snapshot.disks.iter().enumerate().map(|(index, disk)| {
        let service = |quantile| match disk.service_time.quantile_us(quantile) {
            Some(micros) => format!("{:.1} ms", micros as f64 / 1e3),
            None => "-".to_owned(),
        };
        [
            format!("{index} {}", disk.role),
            disk.state.to_string(),
            format!("{:.0}%", disk.reserved * 100.0),
            disk.reads_total.to_string(),
            service(0.5),
            service(0.99),
        ]
    });
    text + &table(columns, rows)
}
