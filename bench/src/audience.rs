//! A library of titles, a crowd that watches them, and what that costs a server.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_array::{Array, ByteRate, NewTitle, OpenOptions, Profile};
use rose_server::viewer::{Crowd, Tally, Viewer};

use crate::content::{self, Content};
use crate::export::Behaviour;
use crate::figure::Cell;
use crate::process::{self, Running};
use crate::shelf::Shelf;

/// Titles outlast the run by this much, so that reading ahead does not reach their ends.
const SPARE_PLAY: Duration = Duration::from_secs(15);
pub const ROSE_MEMORY: &str = "6GiB";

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
        Self {
            titles,
            rate,
            title_bytes: rate.bytes_in(run + SPARE_PLAY) / 4096 * 4096,
        }
    }

    /// The size of drives that it fills to about three quarters, with parity.
    pub fn drive_bytes(&self, drives: usize) -> u64 {
        let share = self.titles * self.title_bytes / (drives as u64 - 1);
        (share / 3 * 4).next_multiple_of(256 << 20)
    }

    /// Stores it in a new array. The drives are timed when that is measured, and afterwards.
    pub fn store(&self, shelf: &mut Shelf, spares: usize) -> Result<std::path::PathBuf> {
        shelf.behave(Behaviour::Timed)?;
        let directory = shelf.create_array(spares)?;
        shelf.behave(Behaviour::Instant)?;
        let mut loader = Array::open(&directory, &OpenOptions::default())?.loader();
        for number in 0..self.titles {
            let mut title = NewTitle::new(number.to_string());
            title.bytes = Some(self.title_bytes);
            title.profile = Some(Profile::Constant(self.rate));
            loader.add(&title, &mut Content::new(number, self.title_bytes))?;
        }
        loader.commit()?;
        shelf.behave(Behaviour::Timed)?;
        Ok(directory)
    }
}

/// A server that is running.
pub struct Server {
    pub process: Running,
    pub address: SocketAddr,
}

impl Server {
    pub fn rose(array: &Path, options: &[&str]) -> Result<Self> {
        let options = [&["--memory", ROSE_MEMORY], options].concat();
        let (process, address) = Running::server(array, &options)?;
        Ok(Self { process, address })
    }
}

/// Who comes. They arrive at random in the first half of the run, and stay to its end.
pub struct Audience {
    /// The title of each viewer.
    pub titles: Vec<u64>,
    pub rate: ByteRate,
    pub run: Duration,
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

impl Audience {
    pub fn watch(&self, server: Server, shelf: &mut Shelf) -> Result<Outcome> {
        let (mut crowd, mut random) = (Crowd::new(server.address)?, fastrand::Rng::with_seed(1));
        let (read_before, tenth) = (shelf.read_bytes()?, self.run / 10);
        for title in &self.titles {
            let mut viewer = Viewer::new(title.to_string(), self.rate);
            viewer.delay = (5 * tenth).mul_f64(random.f64());
            let number = *title;
            let check =
                move |_: &str, offset, bytes: &[u8]| content::is_stamped(number, offset, bytes);
            viewer.check = Some(Arc::new(check));
            crowd.add(viewer);
        }
        process::wait(5 * tenth)?;
        let cpu_before = server.process.cpu();
        process::wait(tenth)?;
        if self.loses_drive {
            shelf.tell(1, Behaviour::Dead)?;
        }
        process::wait(4 * tenth)?;
        let outcome = Outcome {
            tally: crowd.tally(),
            cores: (server.process.cpu().saturating_sub(cpu_before)).div_duration_f64(5 * tenth),
            peak_bytes: server.process.peak_bytes(),
            read_bytes: shelf.read_bytes()? - read_before,
        };
        // So that the server need not wait for its backlog to stop.
        shelf.behave(Behaviour::Instant)?;
        drop((crowd, server));
        shelf.behave(Behaviour::Timed)?;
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
