//! Viewers who loop over the library's titles and check every byte.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_server::viewer::{Crowd, Tally, Viewer};

use crate::library::{Library, RATE};
use crate::wait;

const ARRIVAL_GAP: Duration = Duration::from_millis(100);

pub struct Audience {
    crowd: Crowd,
    library: Library,
    random: fastrand::Rng,
}

impl Audience {
    pub fn new(server: SocketAddr, library: &Library, random: fastrand::Rng) -> Result<Self> {
        Ok(Self {
            crowd: Crowd::new(server)?,
            library: library.clone(),
            random,
        })
    }

    /// Sends a viewer to each title, and waits until all have asked. They start at different
    /// places, so that they do not all start over together.
    pub fn arrive(&mut self, titles: &[String]) -> Result<()> {
        for (title, turn) in titles.iter().zip(0..) {
            let mut viewer = Viewer::new(title, RATE);
            viewer.offset = self.random.u64(..self.library.title_bytes as u64 / 2);
            viewer.delay = ARRIVAL_GAP * turn;
            viewer.repeat = true;
            viewer.check = Some(self.library.check());
            self.crowd.add(viewer);
        }
        wait::seconds(ARRIVAL_GAP.as_secs_f64() * titles.len() as f64)
    }

    /// Lets them play. A viewer who never starts cannot stall, so this also requires that they
    /// get at least half of what `admitted` viewers play in that time.
    pub fn play(&self, seconds: f64, admitted: u64) -> Result<()> {
        let before = self.tally().bytes;
        wait::seconds(seconds)?;
        let fed = (self.tally().bytes - before) as f64 / seconds / RATE.0 as f64;
        ensure!(
            fed >= admitted as f64 / 2.0,
            "only {fed:.1} of {admitted} viewers were being fed"
        );
        Ok(())
    }

    /// Sends all but the first `staying` home.
    pub fn thin_to(&mut self, staying: usize) {
        self.crowd
            .remove(self.crowd.present().saturating_sub(staying));
    }

    pub fn tally(&self) -> Tally {
        self.crowd.tally()
    }
}
