//! The work of a fetch: stage the title, find its rate, make room, write it and commit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use rose_array::{Detail, ErrorKind, NewTitle, TitleInfo};
use tracing::{info, warn};

use super::copies::Demand;
use super::download::Download;
use super::fetch::{Fetch, Transfer};
use super::origin::{Location, Object};
use super::retirement::no_space;
use super::staging::Staged;
use super::{Cache, name_key};
use crate::constants::archive::{CHUNK_BYTES, MAX_EXTRA_RETIREMENTS, MAX_FETCHES, REFETCH_DELAY};
use crate::constants::{RETRY_LATER, RETRY_SOON};
use crate::failure::Failure;
use crate::http::is_playable;
use crate::sync::{LockThroughPanic, block_on};

impl Cache {
    /// Joins the fetch of that name, or starts it. `lost` is a copy that cannot be read.
    pub(super) fn fetch(
        self: &Arc<Self>,
        object: &Object,
        lost: Option<&TitleInfo>,
    ) -> Result<Arc<Fetch>, Failure> {
        let busy = || Failure::Later("too many titles are being fetched", RETRY_SOON);
        let key = name_key(&object.name);
        let mut fetches = self.fetches.locked();
        if let Some(fetch) = fetches.get(&key) {
            if !fetch.object.is_same(object) {
                return Err(Failure::Changed);
            }
            return Ok(fetch.clone());
        }
        if fetches.len() >= MAX_FETCHES {
            return Err(busy());
        }
        let fetch = Arc::new(Fetch::new(object.clone()));
        let cache = self.clone();
        let started = fetch.clone();
        let lost = lost.cloned();
        thread::Builder::new()
            .name("rose-fetch".into())
            .spawn(move || cache.run_fetch(&started, lost.as_ref()))
            .map_err(|_| busy())?;
        fetches.insert(key, fetch.clone());
        Ok(fetch)
    }

    fn run_fetch(&self, fetch: &Fetch, lost: Option<&TitleInfo>) {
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
            self.copies.expire_check(lost);
        }
        let publish = || (fetch.progress).send_modify(|it| it.outcome = Some(outcome.clone()));
        if wasted {
            publish();
            let _ = self.sleep(REFETCH_DELAY);
        }
        // Whoever hears of a failure and asks again must not find this fetch.
        self.fetches.locked().remove(&name_key(&fetch.object.name));
        publish();
    }

    fn load(&self, fetch: &Fetch, lost: Option<&TitleInfo>) -> Result<TitleInfo, Failure> {
        let object = &fetch.object;
        let began = Instant::now();
        let old = self.array.title(&object.name).ok();
        let mut demand = Demand::now();
        if let Some(old) = &old {
            // A title that the owner added meanwhile is never replaced.
            let record = self.copies.get(old).ok_or(Failure::Changed)?;
            if record.object.is_same(object) && lost.is_none_or(|it| it.version != old.version) {
                return Ok(old.clone());
            }
            demand = record.demand;
        }
        self.check_load(object, old.is_none())?;
        let staged = self.stage(fetch)?;

        let _turn = block_on(self.storing.acquire());
        self.check_open()?;
        let probe = rose_media::probe(&staged.path);
        let mut title = NewTitle::new(&object.name);
        title.content_type = probe.content_type;
        title.profile = probe.profile;
        title.bytes = Some(object.bytes);
        if let Some(old) = &old {
            self.origin.track_outage(staged.check())?;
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
            return Err(Failure::Later("the array has failed", RETRY_LATER));
        }
        let admission = self.array.snapshot(&Detail::default())?.admission;
        let full = admission.viewers > 0 && admission.headroom == 0;
        if full && is_new && is_playable(&object.describe()) {
            return Err(Failure::Later(
                "the array can carry no more viewers",
                RETRY_SOON,
            ));
        }
        self.check_space(object)
    }

    /// Gives readers a file as early as it can, and returns when that is whole.
    fn stage(&self, fetch: &Fetch) -> Result<Arc<Staged>, Failure> {
        let object = &fetch.object;
        if let Location::Directory(directory) = &self.origin.location {
            let opened = self.origin.track_outage(directory.open_version(object))?;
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
        Download::new(self, fetch, &staged, chunks).run()?;
        fetch.progress.send_modify(|it| it.transfer = None);
        Ok(staged)
    }

    pub(super) fn spool_failed(&self, error: &std::io::Error) -> Failure {
        warn!(
            event = "spool_failed",
            "cannot spool in {:?}: {error}; free space there, or choose another place with --spool",
            self.spool.directory
        );
        Failure::Later("the server has no room to receive this title", RETRY_LATER)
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
            let mut source = self.origin.track_outage(staged.reader(&self.closing))?;
            let added = loader.add(title, &mut source);
            self.origin.track_outage(staged.check())?;
            match added {
                Ok(stored) => {
                    // Before the commit, so that no request finds the title and not its origin.
                    self.copies.record(&stored, object, demand);
                    if let Err(error) = loader.commit() {
                        self.copies.forget(&stored);
                        return Err(error.into());
                    }
                    return Ok(stored);
                }
                Err(error) if error.kind() == ErrorKind::NoSpace => drop(loader),
                Err(error) => return Err(error.into()),
            }
            if self.missing_bytes(object)? == 0 {
                extra_retirements += 1;
            }
            if extra_retirements > MAX_EXTRA_RETIREMENTS {
                return Err(no_space());
            }
            self.free_space(object)?;
        }
    }
}
