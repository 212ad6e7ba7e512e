//! Viewers who watch a library, and what that costs a server.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use model_drives::Behaviour;
use rose_server::viewer::{Crowd, Part, Seek, Tally, Viewer};
use test_harness::{Server, wait};

use crate::constants::viewers::{RANGE_TIME, SEEK_INTERVAL};
use crate::content;
use crate::drives::Drives;
use crate::figure::Cell;
use crate::library::{Library, LibraryFile};
use crate::trouble::Trouble;
use crate::usage;

/// How the viewers of a run ask for their titles.
#[derive(Clone, Copy, PartialEq)]
pub enum Fetching {
    Whole,
    Ranges,
    /// The library must be segmented.
    Segments,
    /// They keep jumping into the first half.
    Seeks,
}

/// A run of viewers. They arrive at random in the first half of the run, and stay to its end.
pub struct Viewing {
    pub library: Library,
    /// The title of each viewer.
    pub titles: Vec<u64>,
    pub run: Duration,
    pub fetching: Fetching,
    /// It comes soon after the last viewer has.
    pub trouble: Option<Trouble>,
}

pub struct Outcome {
    pub tally: Tally,
    /// In the second half of the run.
    cores: f64,
    peak_bytes: u64,
    read_bytes: u64,
}

impl Viewing {
    fn viewer_of(&self, title: u64, random: &mut fastrand::Rng) -> Viewer {
        let Library {
            rate, title_bytes, ..
        } = self.library;
        let files = self.library.files_of(title);
        let mut viewer = Viewer::new(title.to_string(), rate);
        viewer.delay = (self.run / 2).mul_f64(random.f64());
        match self.fetching {
            Fetching::Whole => {}
            Fetching::Ranges => viewer.fetch_in_ranges(title_bytes, rate.bytes_in(RANGE_TIME)),
            Fetching::Segments => {
                let whole = |file: &LibraryFile| Part {
                    title: file.name.clone(),
                    range: 0..file.bytes,
                };
                viewer.parts = files.iter().map(whole).collect();
            }
            Fetching::Seeks => {
                let most = self.run.div_duration_f64(SEEK_INTERVAL / 2) as usize;
                let seek = |_| Seek {
                    after: SEEK_INTERVAL.mul_f64(0.5 + random.f64()),
                    offset: random.u64(1..title_bytes / 2),
                };
                viewer.seeks = (0..most).map(seek).collect();
            }
        }
        let numbers: HashMap<String, u64> = files
            .into_iter()
            .map(|file| (file.name, file.number))
            .collect();
        viewer.check = Some(Arc::new(move |name, offset, bytes| {
            content::is_stamped(numbers[name], offset, bytes)
        }));
        viewer
    }

    pub fn measure(&self, server: Server, drives: &mut Drives) -> Result<Outcome> {
        let mut crowd = Crowd::new(server.address)?;
        let mut random = fastrand::Rng::with_seed(1);
        let read_before = drives.read_bytes()?;
        let half = self.run / 2;
        for title in &self.titles {
            crowd.add(self.viewer_of(*title, &mut random));
        }
        wait::sleep(half)?;
        let second_half = Instant::now();
        let cpu_before = usage::cpu_time(&server.process);
        wait::sleep(self.run / 10)?;
        if let Some(trouble) = self.trouble {
            trouble.cause(&server.process, drives)?;
        }
        wait::sleep(half.saturating_sub(second_half.elapsed()))?;
        let cpu_time = usage::cpu_time(&server.process).saturating_sub(cpu_before);
        let outcome = Outcome {
            tally: crowd.tally(),
            cores: cpu_time.div_duration_f64(half),
            peak_bytes: usage::peak_bytes(&server.process),
            read_bytes: drives.read_bytes()? - read_before,
        };
        // So that the server need not wait for its backlog to stop.
        drives.set_behaviour(Behaviour::Instant)?;
        drop(crowd);
        drop(server);
        drives.set_behaviour(Behaviour::Timed)?;
        ensure!(outcome.tally.wrong == 0, "viewers were sent wrong bytes");
        Ok(outcome)
    }
}

impl Outcome {
    pub const HEADINGS: [&str; 7] = [
        "Smooth viewers",
        "Refused",
        "Stalled or cut off",
        "Start p99, s",
        "Cores",
        "Peak resident MiB",
        "Read from drives, MB",
    ];

    pub fn cells(&self) -> [Cell; 7] {
        let tally = &self.tally;
        [
            tally.smooth.into(),
            tally.refusals.into(),
            (tally.offered - tally.smooth - tally.refusals).into(),
            Cell::number(tally.start_p99_s.unwrap_or(f64::NAN), 2),
            Cell::number(self.cores, 2),
            (self.peak_bytes >> 20).into(),
            (self.read_bytes / 1_000_000).into(),
        ]
    }
}
