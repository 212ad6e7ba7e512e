//! Copying an object from a bucket into a spool file.

use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::Instant;

use super::Cache;
use super::fetch::Fetch;
use super::staging::Staged;
use crate::constants::archive::{
    BACKOFF_DIVISOR, CHUNK_BYTES, HEAD_CHUNKS, LEAST_RUN_CHUNKS, SHORTEST_RESUME_PAUSE,
    TRANSFER_TIMEOUT,
};
use crate::failure::Failure;

/// Fills a spool, each chunk once, turning first to where readers wait.
pub(super) struct Download<'a> {
    cache: &'a Cache,
    fetch: &'a Fetch,
    staged: &'a Staged,
    missing: Vec<bool>,
    /// The chunk after the last that arrived.
    next: usize,
    last_arrival: Instant,
}

impl<'a> Download<'a> {
    pub fn new(cache: &'a Cache, fetch: &'a Fetch, staged: &'a Staged, chunks: usize) -> Self {
        Self {
            cache,
            fetch,
            staged,
            missing: vec![true; chunks],
            next: 0,
            last_arrival: Instant::now(),
        }
    }

    pub fn run(&mut self) -> Result<(), Failure> {
        while let Some(first) = self.choose() {
            if let Some(broken) = self.run_from(first)? {
                let silence = self.last_arrival.elapsed();
                if silence > TRANSFER_TIMEOUT || matches!(broken, Failure::Changed | Failure::Cold)
                {
                    return Err(broken);
                }
                let pause = (silence / BACKOFF_DIVISOR).max(SHORTEST_RESUME_PAUSE);
                self.cache.sleep(pause)?;
            }
        }
        Ok(())
    }

    /// Where the next request starts.
    fn choose(&self) -> Option<usize> {
        let head = 0..HEAD_CHUNKS.min(self.missing.len());
        let mut order = head
            .chain(self.next..self.missing.len())
            .chain(0..self.next);
        (self.fetch.most_awaited()).or_else(|| order.find(|&chunk| self.missing[chunk]))
    }

    /// One request. It gives the archive's failure, if that is what ended it.
    fn run_from(&mut self, first: usize) -> Result<Option<Failure>, Failure> {
        let origin = &self.cache.origin;
        let fetch = self.fetch;
        let gap = self.missing[first..].iter().take_while(|&&it| it).count();
        let mut source = match origin.open(&fetch.object, fetch.span_of(first..first + gap)) {
            Ok(source) => source,
            Err(failure) => return Ok(Some(failure)),
        };
        let mut buffer = Vec::new();
        for chunk in first..first + gap {
            self.cache.check_open()?;
            let near = chunk..chunk + LEAST_RUN_CHUNKS;
            let elsewhere = fetch.most_awaited().is_some_and(|it| !near.contains(&it));
            if elsewhere && chunk - first >= LEAST_RUN_CHUNKS {
                break;
            }
            let span = fetch.span_of(chunk..chunk + 1);
            buffer.resize((span.end - span.start) as usize, 0);
            if let Err(failure) = origin.track_outage(source.read_exact(&mut buffer)) {
                return Ok(Some(failure));
            }
            let kept = self.keep(chunk, &buffer);
            kept.map_err(|error| self.cache.spool_failed(&error))?;
        }
        Ok(None)
    }

    fn keep(&mut self, chunk: usize, bytes: &[u8]) -> std::io::Result<()> {
        (self.staged.file).write_all_at(bytes, chunk as u64 * CHUNK_BYTES)?;
        self.missing[chunk] = false;
        self.next = chunk + 1;
        self.last_arrival = Instant::now();
        let mut rate = None;
        if chunk < HEAD_CHUNKS && !self.missing.iter().take(HEAD_CHUNKS).any(|&it| it) {
            let head = (self.staged).read(0, self.fetch.span_of(0..HEAD_CHUNKS).end as usize)?;
            let profile = rose_media::probe_head(&self.fetch.object.name, &head).profile;
            rate = Some(profile.map(|profile| profile.mean()));
        }
        self.fetch.progress.send_modify(|progress| {
            if let Some(transfer) = &mut progress.transfer {
                transfer.arrived[chunk] = true;
                transfer.arrived_bytes += bytes.len() as u64;
                transfer.rate = transfer.rate.or(rate);
            }
        });
        Ok(())
    }
}
