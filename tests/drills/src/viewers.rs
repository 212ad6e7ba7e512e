//! Viewers who loop over the library's titles and check every byte.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_server::viewer::{Crowd, Seek, Tally};
use test_harness::wait;

use crate::constants::{
    ARRIVAL_GAP, LEAST_FED_SHARE, PLAY_BETWEEN_SEEKS, SEEKS_A_VIEWER, TITLE_RATE,
};
use crate::library::Library;
use crate::shape::Fetching;

pub struct Viewers {
    crowd: Crowd,
    library: Library,
    random: fastrand::Rng,
}

impl Viewers {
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
            let mut viewer = self.library.viewer_of(title);
            viewer.offset = self.place_in_first_half();
            if self.library.fetching == Fetching::Seeks {
                viewer.seeks = (0..SEEKS_A_VIEWER).map(|_| self.any_seek()).collect();
            }
            viewer.delay = ARRIVAL_GAP * turn;
            viewer.repeat = true;
            self.crowd.add(viewer);
        }
        wait::sleep(ARRIVAL_GAP * titles.len() as u32)
    }

    fn place_in_first_half(&mut self) -> u64 {
        self.random.u64(..self.library.title_bytes as u64 / 2)
    }

    fn any_seek(&mut self) -> Seek {
        Seek {
            after: PLAY_BETWEEN_SEEKS.mul_f64(0.5 + self.random.f64()),
            offset: self.place_in_first_half(),
        }
    }

    /// Lets them play. A viewer who never starts cannot stall, so this also requires that they
    /// get a fair share of what `admitted` viewers play in that time.
    pub fn play(&self, time: Duration, admitted: u64) -> Result<()> {
        let before = self.tally().bytes;
        wait::sleep(time)?;
        let fed = (self.tally().bytes - before) as f64 / TITLE_RATE.bytes_in(time) as f64;
        ensure!(
            fed >= LEAST_FED_SHARE * admitted as f64,
            "only {fed:.1} of {admitted} viewers were being fed"
        );
        Ok(())
    }

    /// Disconnects all but the first `staying`.
    pub fn reduce_to(&mut self, staying: usize) {
        self.crowd
            .remove(self.crowd.present().saturating_sub(staying));
    }

    pub fn tally(&self) -> Tally {
        self.crowd.tally()
    }
}
