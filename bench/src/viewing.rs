//! A library of titles, viewers who watch them, and what that costs a server.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_array::{Array, ByteRate, NewTitle, OpenOptions, Profile};
use rose_server::viewer::{Crowd, Seek, Tally, Viewer};
use test_harness::{Server, wait};

use crate::constants::common::SECTOR_BYTES;
use crate::constants::viewers::{DRIVE_GRAIN_BYTES, EXTRA_TITLE_LENGTH, RANGE_TIME, SEEK_INTERVAL};
use crate::content::{self, Content};
use crate::drives::Drives;
use crate::export::Behaviour;
use crate::figure::Cell;
use crate::usage;

/// Titles of one length and rate, named by their numbers.
#[derive(Clone, Copy)]
pub struct Library {
    pub titles: u64,
    pub rate: ByteRate,
    pub title_bytes: u64,
}

impl Library {
    /// For runs that last `run`.
    pub fn new(titles: u64, rate: ByteRate, run: Duration) -> Self {
        // In whole sectors, since the files for nginx are written with direct I/O.
        let sectors = rate.bytes_in(run + EXTRA_TITLE_LENGTH) / u64::from(SECTOR_BYTES);
        Self {
            titles,
            rate,
            title_bytes: sectors * u64::from(SECTOR_BYTES),
        }
    }

    /// The size of drives that it fills to about three quarters, with parity.
    pub fn drive_bytes(&self, drives: usize) -> u64 {
        let share = self.titles * self.title_bytes / (drives as u64 - 1);
        (share / 3 * 4).next_multiple_of(DRIVE_GRAIN_BYTES)
    }

    /// Stores it in a new array. The drives are timed when that is measured, and afterwards.
    pub fn store(&self, drives: &mut Drives, spares: usize) -> Result<PathBuf> {
        drives.set_behaviour(Behaviour::Timed)?;
        let directory = drives.create_array(spares)?;
        drives.set_behaviour(Behaviour::Instant)?;
        let mut loader = Array::open(&directory, &OpenOptions::default())?.loader();
        for number in 0..self.titles {
            let mut title = NewTitle::new(number.to_string());
            title.bytes = Some(self.title_bytes);
            title.profile = Some(Profile::Constant(self.rate));
            loader.add(&title, &mut Content::new(number, self.title_bytes))?;
        }
        loader.commit()?;
        drives.set_behaviour(Behaviour::Timed)?;
        Ok(directory)
    }
}

/// How the viewers of a run ask for titles of `title_bytes`.
#[derive(Clone, Copy)]
pub enum Fetching {
    Whole,
    Ranges {
        title_bytes: u64,
    },
    /// They keep jumping into the first half.
    Seeks {
        title_bytes: u64,
    },
}

/// A run of viewers. They arrive at random in the first half of the run, and stay to its end.
pub struct Viewing {
    /// The title of each viewer.
    pub titles: Vec<u64>,
    pub rate: ByteRate,
    pub run: Duration,
    pub fetching: Fetching,
    /// Whether a drive dies soon after the last has come.
    pub loses_drive: bool,
}

pub struct Outcome {
    pub tally: Tally,
    /// In the second half of the run.
    cores: f64,
    peak_bytes: u64,
    read_bytes: u64,
}

impl Viewing {
    fn choose_requests(&self, viewer: &mut Viewer, random: &mut fastrand::Rng) {
        match self.fetching {
            Fetching::Whole => {}
            Fetching::Ranges { title_bytes } => {
                viewer.fetch_in_ranges(title_bytes, self.rate.bytes_in(RANGE_TIME));
            }
            Fetching::Seeks { title_bytes } => {
                let most = self.run.div_duration_f64(SEEK_INTERVAL / 2) as usize;
                let seek = |_| Seek {
                    after: SEEK_INTERVAL.mul_f64(0.5 + random.f64()),
                    offset: random.u64(1..title_bytes / 2),
                };
                viewer.seeks = (0..most).map(seek).collect();
            }
        }
    }

    pub fn measure(&self, server: Server, drives: &mut Drives) -> Result<Outcome> {
        let mut crowd = Crowd::new(server.address)?;
        let mut random = fastrand::Rng::with_seed(1);
        let read_before = drives.read_bytes()?;
        let half = self.run / 2;
        let tenth = self.run / 10;
        for title in &self.titles {
            let mut viewer = Viewer::new(title.to_string(), self.rate);
            viewer.delay = half.mul_f64(random.f64());
            self.choose_requests(&mut viewer, &mut random);
            let number = *title;
            let check =
                move |_: &str, offset, bytes: &[u8]| content::is_stamped(number, offset, bytes);
            viewer.check = Some(Arc::new(check));
            crowd.add(viewer);
        }
        wait::sleep(half)?;
        let cpu_before = usage::cpu_time(&server.process);
        wait::sleep(tenth)?;
        if self.loses_drive {
            drives.set_behaviour_of(1, Behaviour::Dead)?;
        }
        wait::sleep(half - tenth)?;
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
