//! The work of a fetch: stage the title, find its rate, make room, write it and commit.

use std::io::Read;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use rose_array::{Detail, ErrorKind, NewTitle, TitleInfo};
use tracing::{info, warn};

use super::fetch::{CHUNK_BYTES, Fetch, Transfer};
use super::ledger::Demand;
use super::origin::{Location, Object};
use super::room::no_room;
use super::staging::Staged;
use super::{Cache, name_key};
use crate::failure::Failure;
use crate::http::is_playable;
use crate::sync::{Guarded, block_on};

const MAX_FETCHES: usize = 256;
/// The start of a title, which may tell its rate.
const HEAD_CHUNKS: usize = 4;
/// A transfer runs for this long before it turns to where another reader waits.
const LEAST_RUN_CHUNKS: usize = 8;
/// A broken transfer is resumed until nothing has come for this long.
const TRANSFER_PATIENCE: Duration = Duration::from_secs(30);
/// How long a title that arrived whole but could not be stored is not fetched again.
const REST_AFTER_WASTE: Duration = Duration::from_secs(30);
/// Free space is an estimate, so this many more titles may go when it seems to be enough.
const MAX_EXTRA_RETIREMENTS: usize = 8;

impl Cache {
    /// Joins the fetch of that name, or starts it. `lost` is a copy that cannot be read.
    pub(super) fn fetch(
        self: &Arc<Self>,
        object: &Object,
        lost: Option<&TitleInfo>,
    ) -> Result<Arc<Fetch>, Failure> {
        let busy = || Failure::later("too many titles are being fetched", 5);
        let (key, mut fetches) = (name_key(&object.name), self.fetches.locked());
        if let Some(fetch) = fetches.get(&key) {
            let same = fetch.object.is_same(object);
            return same.then(|| fetch.clone()).ok_or(Failure::Changed);
        }
        if fetches.len() >= MAX_FETCHES {
            return Err(busy());
        }
        let fetch = Arc::new(Fetch::new(object.clone()));
        let (cache, work, lost) = (self.clone(), fetch.clone(), lost.cloned());
        thread::Builder::new()
            .name("rose-fetch".into())
            .spawn(move || cache.carry_out(&work, lost.as_ref()))
            .map_err(|_| busy())?;
        fetches.insert(key, fetch.clone());
        Ok(fetch)
    }

    fn carry_out(&self, fetch: &Fetch, lost: Option<&TitleInfo>) {
        let outcome = self.load(fetch, lost);
        let wasted = {
            let progress = fetch.progress.borrow();
            let whole = progress.staged.is_some() && progress.transfer.is_none();
            whole && !matches!(outcome, Ok(_) | Err(Failure::Changed))
        };
        if let Err(failure) = &outcome {
            self.counters.failed_loads.fetch_add(1, Relaxed);
            let title = &fetch.object.name;
            warn!(
                event = "load_failed",
                title, "cannot load a title: {failure}"
            );
        }
        if let (Err(Failure::Changed), Some(lost)) = (&outcome, lost) {
            self.ledger.doubt(lost);
        }
        let publish = || (fetch.progress).send_modify(|it| it.outcome = Some(outcome.clone()));
        if wasted {
            publish();
            let _ = self.rest(REST_AFTER_WASTE);
        }
        // Whoever hears of a failure and asks again must not find this fetch.
        self.fetches.locked().remove(&name_key(&fetch.object.name));
        publish();
    }

    fn load(&self, fetch: &Fetch, lost: Option<&TitleInfo>) -> Result<TitleInfo, Failure> {
        let (object, began) = (&fetch.object, Instant::now());
        let old = self.array.title(&object.name).ok();
        let mut demand = Demand::now();
        if let Some(old) = &old {
            // A title that the owner added meanwhile is never replaced.
            let entry = self.ledger.get(old).ok_or(Failure::Changed)?;
            if entry.object.is_same(object) && lost.is_none_or(|it| it.version != old.version) {
                return Ok(old.clone());
            }
            demand = entry.demand;
        }
        self.check_load(object, old.is_none())?;
        let staged = self.stage(fetch)?;

        let _turn = block_on(self.storing.acquire());
        self.check_open()?;
        let probe = rose_media::probe(&staged.path);
        let mut title = NewTitle::new(&object.name);
        (title.content_type, title.profile) = (probe.content_type, probe.profile);
        title.bytes = Some(object.bytes);
        if let Some(old) = &old {
            self.origin.judge(staged.check())?;
            self.retire(old)?;
        }
        let stored = self.store(object, &title, &staged, demand)?;
        self.counters.loads.fetch_add(1, Relaxed);
        self.counters.loaded_bytes.fetch_add(object.bytes, Relaxed);
        info!(
            event = "loaded",
            title = title.name,
            bytes = object.bytes,
            ms = began.elapsed().as_millis() as u64,
            "loaded a title from the archive"
        );
        Ok(stored)
    }

    /// Refuses, before anyone has begun to play, a title that could not be stored or admitted.
    fn check_load(&self, object: &Object, is_new: bool) -> Result<(), Failure> {
        if !self.array.can_serve() {
            return Err(Failure::later("the array has failed", 30));
        }
        let admission = self.array.snapshot(&Detail::default())?.admission;
        let full = admission.viewers > 0 && admission.headroom == 0;
        if full && is_new && is_playable(&object.describe()) {
            return Err(Failure::later("the array can carry no more viewers", 5));
        }
        self.check_room(object)
    }

    /// Gives readers a file as early as it can, and returns when that is whole.
    fn stage(&self, fetch: &Fetch) -> Result<Arc<Staged>, Failure> {
        let object = &fetch.object;
        if let Location::Directory(directory) = &self.origin.location {
            let opened = self.origin.judge(directory.open_version(object))?;
            let staged = Arc::new(Staged::in_place(object, opened));
            (fetch.progress).send_modify(|it| it.staged = Some(staged.clone()));
            return Ok(staged);
        }
        let _turn = block_on(self.transferring.acquire());
        let taken = self.spool.take(object);
        let staged = Arc::new(taken.map_err(|error| self.spool_failed(&error))?);
        let chunks = object.bytes.div_ceil(CHUNK_BYTES) as usize;
        fetch.progress.send_modify(|progress| {
            progress.staged = Some(staged.clone());
            progress.transfer = Some(Transfer {
                arrived: vec![false; chunks],
                arrived_bytes: 0,
                began: Instant::now(),
                rate: None,
            });
        });
        Download {
            cache: self,
            fetch,
            staged: &staged,
            missing: vec![true; chunks],
            next: 0,
            last_arrival: Instant::now(),
        }
        .run()?;
        fetch.progress.send_modify(|it| it.transfer = None);
        Ok(staged)
    }

    fn spool_failed(&self, error: &std::io::Error) -> Failure {
        warn!(
            event = "spool_failed",
            "cannot spool in {:?}: {error}; free space there, or choose another place with --spool",
            self.spool.directory
        );
        Failure::later("the server has no room to receive this title", 30)
    }

    fn store(
        &self,
        object: &Object,
        title: &NewTitle,
        staged: &Staged,
        demand: Demand,
    ) -> Result<TitleInfo, Failure> {
        let mut extra_retirements = 0;
        loop {
            let mut loader = self.array.loader();
            let mut source = self.origin.judge(staged.reader(&self.closing))?;
            let added = loader.add(title, &mut source);
            self.origin.judge(staged.check())?;
            match added {
                Ok(stored) => {
                    // Before the commit, so that no request finds the title and not its origin.
                    self.ledger.record(&stored, object, demand);
                    (loader.commit()).inspect_err(|_| self.ledger.forget(&stored))?;
                    return Ok(stored);
                }
                Err(error) if error.kind() == ErrorKind::NoSpace => drop(loader),
                Err(error) => return Err(error.into()),
            }
            extra_retirements += usize::from(self.lack(object)? == 0);
            if extra_retirements > MAX_EXTRA_RETIREMENTS {
                return Err(no_room());
            }
            self.make_room(object)?;
        }
    }
}

/// Fills a spool, each chunk once, turning first to where readers wait.
struct Download<'a> {
    cache: &'a Cache,
    fetch: &'a Fetch,
    staged: &'a Staged,
    missing: Vec<bool>,
    /// The chunk after the last that arrived.
    next: usize,
    last_arrival: Instant,
}

impl Download<'_> {
    fn run(&mut self) -> Result<(), Failure> {
        while let Some(first) = self.choose() {
            if let Some(broken) = self.run_from(first)? {
                let silence = self.last_arrival.elapsed();
                if silence > TRANSFER_PATIENCE || matches!(broken, Failure::Changed) {
                    return Err(broken);
                }
                (self.cache).rest((silence / 4).max(Duration::from_millis(50)))?;
            }
        }
        Ok(())
    }

    fn choose(&self) -> Option<usize> {
        let head = 0..HEAD_CHUNKS.min(self.missing.len());
        let mut order = head
            .chain(self.next..self.missing.len())
            .chain(0..self.next);
        (self.fetch.most_awaited()).or_else(|| order.find(|&chunk| self.missing[chunk]))
    }

    /// One request. It gives the archive's failure, if that is what ended it.
    fn run_from(&mut self, first: usize) -> Result<Option<Failure>, Failure> {
        let (origin, fetch) = (&self.cache.origin, self.fetch);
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
            if let Err(failure) = origin.judge(source.read_exact(&mut buffer)) {
                return Ok(Some(failure));
            }
            let kept = self.keep(chunk, &buffer);
            kept.map_err(|error| self.cache.spool_failed(&error))?;
        }
        Ok(None)
    }

    fn keep(&mut self, chunk: usize, bytes: &[u8]) -> std::io::Result<()> {
        (self.staged.file).write_all_at(bytes, chunk as u64 * CHUNK_BYTES)?;
        (self.missing[chunk], self.next) = (false, chunk + 1);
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
