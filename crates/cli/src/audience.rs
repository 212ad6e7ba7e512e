//! The simulated viewers of the demo and the dashboard.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use rose_array::{Array, ByteRate};
use rose_server::http::{HttpServer, Limits};
use rose_server::viewer::{Crowd, Tally, Viewer};

use crate::constants::{ARRIVAL_GAP, LATEST_START, MAX_VIEWERS, START_STEP};

/// Simulated viewers who loop over an array's titles, and the loopback server that they use.
#[derive(Clone)]
pub struct SharedAudience(Arc<Mutex<Audience>>);

struct Audience {
    crowd: Crowd,
    server: HttpServer,
    array: Array,
    arrivals: usize,
}

impl SharedAudience {
    pub fn new(array: &Array) -> Result<Self> {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let server = HttpServer::start(array, any_port, Limits::default())
            .context("cannot listen on loopback")?;
        Ok(Self(Arc::new(Mutex::new(Audience {
            crowd: Crowd::new(server.address())?,
            server,
            array: array.clone(),
            arrivals: 0,
        }))))
    }

    fn lock(&self) -> MutexGuard<'_, Audience> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn address(&self) -> SocketAddr {
        self.lock().server.address()
    }

    pub fn tally(&self) -> Tally {
        self.lock().crowd.tally()
    }

    /// Says how many left.
    pub fn remove(&self, count: usize) -> usize {
        self.lock().crowd.remove(count)
    }

    /// Deals viewers round the titles that have a rate, and says how many it could add.
    pub fn add(&self, wanted: usize) -> Result<usize> {
        let audience = &mut *self.lock();
        let titles = audience.array.titles().into_iter();
        let titles: Vec<(_, ByteRate, _)> = titles
            .filter_map(|title| Some((title.name, title.rate?, title.bytes)))
            .filter(|&(_, _, bytes)| bytes > 0)
            .collect();
        ensure!(
            !titles.is_empty(),
            "no title has a rate; add video or audio"
        );
        // Each viewer holds a descriptor at both ends.
        let most = MAX_VIEWERS.min(audience.server.limits().connections / 2);
        let count = wanted.min(most.saturating_sub(audience.crowd.present()));
        ensure!(
            count > 0,
            "the limit of {most} simulated viewers is reached"
        );
        for turn in 0..count {
            let (name, rate, bytes) = &titles[audience.arrivals % titles.len()];
            let mut viewer = Viewer::new(name, *rate);
            let place = (audience.arrivals as f64 * START_STEP).fract() * LATEST_START;
            viewer.offset = (*bytes as f64 * place) as u64;
            viewer.delay = ARRIVAL_GAP * turn as u32;
            viewer.repeat = true;
            audience.crowd.add(viewer);
            audience.arrivals += 1;
        }
        Ok(count)
    }
}
