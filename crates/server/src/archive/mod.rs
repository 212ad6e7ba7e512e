//! The array as a cache of a larger library.
//!
//! A request for an absent title starts one [`fetch`], which all who ask share. [`load`] stages the
//! title in a file and then stores it, [`retirement`] frees space for it, and a [`playback`] reads
//! the staged file until the array admits its viewer. [`copies`] knows which of the array's titles
//! came from the archive.

mod bucket;
mod copies;
mod directory;
mod download;
mod fetch;
mod load;
mod origin;
mod playback;
mod retirement;
mod staging;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use rose_array::{Array, Detail, Error, ErrorKind, TitleInfo};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use unicode_normalization::UnicodeNormalization;

pub use bucket::{Bucket, Endpoint};
use copies::CopyIndex;
pub use directory::Directory;
use fetch::Fetch;
pub use origin::Location;
pub(crate) use origin::Object;
use origin::Origin;
pub(crate) use playback::ArchivePlayback;
use staging::Spool;

use crate::constants::RETRY_SOON;
use crate::constants::archive::{
    ANSWER_TIMEOUT, CLOSING_POLL_INTERVAL, CLOSING_TIMEOUT, MAX_LISTED, MAX_LOOKUPS,
    MAX_STAGED_READS, MAX_STORES, MAX_TRANSFERS, MAX_UNADMITTED, RECHECK_TIMEOUT,
    STOP_POLL_INTERVAL, UPKEEP_INTERVAL,
};
use crate::failure::Failure;
use crate::sync::{BlockingLimit, LockThroughPanic};

pub struct Options {
    /// How long what the archive said is believed.
    pub recheck: Duration,
    /// Names, and directories that end in a slash, that are never retired.
    pub pins: Vec<String>,
    /// More of them, one a line. It is read whenever room is needed.
    pub pin_file: Option<PathBuf>,
    /// Where objects wait on their way from a bucket, if not in the array's directory.
    pub spool: Option<PathBuf>,
}

/// An archive behind an array. Dropping it ends its loads.
pub struct Archive(pub(crate) Arc<Cache>);

pub(crate) struct Cache {
    array: Array,
    origin: Origin,
    options: Options,
    copies: CopyIndex,
    spool: Spool,
    pub counters: Counters,
    closing: AtomicBool,
    /// By [`name_key`].
    fetches: Mutex<HashMap<String, Arc<Fetch>>>,
    /// How many requests are using each title, by [`name_key`].
    claims: Mutex<HashMap<String, usize>>,
    /// Titles that were found to differ from the archive's of the same name and length.
    own_versions: Mutex<HashSet<String>>,
    listing: Mutex<Arc<Vec<Object>>>,
    /// When that was made. Held while it is made anew.
    listed: Arc<tokio::sync::Mutex<Option<Instant>>>,
    lookups: BlockingLimit,
    reading: BlockingLimit,
    transferring: Semaphore,
    storing: Semaphore,
    unadmitted: Arc<Semaphore>,
    retiring: Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
    pub loads: AtomicU64,
    pub failed_loads: AtomicU64,
    pub loaded_bytes: AtomicU64,
    pub retired: AtomicU64,
}

/// A request's hold on a title of the archive, which is not retired while it lasts.
pub(crate) struct ArchivedTitle {
    cache: Arc<Cache>,
    object: Object,
    /// The array's copy of that version.
    stored: Option<TitleInfo>,
}

/// The form under which the array compares names.
pub(crate) fn name_key(name: &str) -> String {
    name.nfc().collect()
}

impl Archive {
    /// `directory` is the one that `array` was opened from.
    pub fn open(
        array: &Array,
        directory: &Path,
        location: Location,
        options: Options,
    ) -> rose_array::Result<Self> {
        let id = array.snapshot(&Detail::default())?.id;
        let cache = Arc::new(Cache {
            array: array.clone(),
            origin: Origin::new(location),
            copies: CopyIndex::open(directory, &array.titles()),
            spool: Spool::new(options.spool.as_deref().unwrap_or(directory), &id),
            options,
            counters: Counters::default(),
            closing: AtomicBool::new(false),
            fetches: Mutex::default(),
            claims: Mutex::default(),
            own_versions: Mutex::default(),
            listing: Mutex::default(),
            listed: Arc::default(),
            lookups: BlockingLimit::new(MAX_LOOKUPS),
            reading: BlockingLimit::new(MAX_STAGED_READS),
            transferring: Semaphore::new(MAX_TRANSFERS),
            storing: Semaphore::new(MAX_STORES),
            unadmitted: Arc::new(Semaphore::new(MAX_UNADMITTED)),
            retiring: Mutex::default(),
        });
        let shared = cache.clone();
        thread::Builder::new()
            .name("rose-archive".into())
            .spawn(move || shared.maintain())
            .map_err(|error| Error::new(ErrorKind::Io, format!("no thread: {error}")))?;
        Ok(Self(cache))
    }

    /// Tells at any time whether the archive is down. It does not keep the archive open.
    pub fn outage_check(&self) -> impl Fn() -> bool + Send + use<> {
        let cache = Arc::downgrade(&self.0);
        move || cache.upgrade().is_some_and(|cache| !cache.answers())
    }
}

impl Drop for Archive {
    fn drop(&mut self) {
        self.0.closing.store(true, Relaxed);
        // A thread that waits for the archive is left behind; it can commit nothing partial.
        let began = Instant::now();
        while Arc::strong_count(&self.0) > 1 && began.elapsed() < CLOSING_TIMEOUT {
            thread::sleep(CLOSING_POLL_INTERVAL);
        }
        self.0.copies.save();
        self.0.spool.clear();
    }
}

impl Cache {
    /// The archive's title of that name. `None` if the array has one of its own, or neither has any.
    pub async fn find(self: &Arc<Self>, name: &str) -> Result<Option<ArchivedTitle>, Failure> {
        let under_way = self.fetches.locked().get(&name_key(name)).cloned();
        let stored = self.array.title(name).ok();
        if let Some(fetch) = under_way.filter(|it| stored.is_none() || it.outcome().is_none()) {
            return Ok(Some(self.claim(fetch.object.clone(), None)));
        }
        let cache = self.clone();
        let Some(stored) = stored else {
            let asked = name.to_owned();
            let found = self.lookups.run(move || cache.origin.find(&asked));
            let Ok(answered) = timeout(ANSWER_TIMEOUT, found).await else {
                return Err(Failure::Later("the archive does not answer", RETRY_SOON));
            };
            let found = answered??;
            return Ok(found.map(|object| self.claim(object, None)));
        };
        let Some(record) = self.copies.get(&stored) else {
            return Ok(None);
        };
        if self.copies.claim_check(&stored, self.options.recheck) {
            let known = record.object.clone();
            let checking = self.lookups.run(move || {
                let found = cache.origin.find(&known.name).ok()?;
                let newer = found.filter(|object| !object.is_same(&known))?;
                cache.fetch(&newer, None).ok().map(|_| newer)
            });
            if let Ok(Ok(Some(newer))) = timeout(RECHECK_TIMEOUT, checking).await {
                return Ok(Some(self.claim(newer, None)));
            }
        }
        Ok(Some(self.claim(record.object, Some(stored))))
    }

    fn claim(self: &Arc<Self>, object: Object, stored: Option<TitleInfo>) -> ArchivedTitle {
        let key = name_key(&object.name);
        *self.claims.locked().entry(key).or_default() += 1;
        ArchivedTitle {
            cache: self.clone(),
            object,
            stored,
        }
    }

    /// The archive's objects, or during an outage the last that were known.
    pub async fn listing(self: &Arc<Self>) -> Arc<Vec<Object>> {
        let refresh = async {
            let mut listed = self.listed.clone().lock_owned().await;
            if listed.is_none_or(|at| at.elapsed() >= self.options.recheck) {
                let cache = self.clone();
                let listing = tokio::task::spawn_blocking(move || {
                    if let Ok(objects) = cache.origin.list(MAX_LISTED) {
                        *cache.listing.locked() = Arc::new(objects);
                        *listed = Some(Instant::now());
                    }
                });
                let _ = listing.await;
            }
        };
        let _ = timeout(ANSWER_TIMEOUT, refresh).await;
        self.listing.locked().clone()
    }

    pub fn answers(&self) -> bool {
        self.origin.answers()
    }

    pub fn fetching(&self) -> usize {
        let fetches = self.fetches.locked();
        fetches.values().filter(|it| it.outcome().is_none()).count()
    }

    pub fn unadmitted(&self) -> usize {
        MAX_UNADMITTED - self.unadmitted.available_permits()
    }

    /// Saves the index of copies, fetches lost titles again, and notices when an outage ends.
    fn maintain(self: &Arc<Self>) -> Result<(), Failure> {
        // Wrong keys are logged now, and not at the first miss.
        let _ = self.origin.list(1);
        loop {
            self.sleep(UPKEEP_INTERVAL)?;
            self.copies.save();
            let is_reachable = self.origin.answers() || self.origin.list(1).is_ok();
            if !is_reachable || !self.array.can_serve() {
                continue;
            }
            let lost = self.array.snapshot(&Detail::default())?.lost;
            let lost = lost.iter().filter_map(|name| self.array.title(name).ok());
            for title in lost {
                if self.fetching() < MAX_STORES
                    && self.copies.claim_check(&title, self.options.recheck)
                    && let Ok(Some(object)) = self.origin.find(&title.name)
                {
                    let _ = self.fetch(&object, Some(&title));
                }
            }
        }
    }

    fn check_open(&self) -> Result<(), Failure> {
        if self.closing.load(Relaxed) {
            return Err(Failure::stopping());
        }
        Ok(())
    }

    /// Sleeps, unless the server stops.
    fn sleep(&self, time: Duration) -> Result<(), Failure> {
        let began = Instant::now();
        while began.elapsed() < time {
            self.check_open()?;
            thread::sleep(STOP_POLL_INTERVAL);
        }
        Ok(())
    }
}

impl ArchivedTitle {
    /// Its version and date are the archive's, so they hold across loads and between nodes.
    pub fn describe(&self) -> TitleInfo {
        let mut title = self.object.describe();
        if let Some(stored) = &self.stored {
            title.content_type.clone_from(&stored.content_type);
        }
        title
    }
}

impl Drop for ArchivedTitle {
    fn drop(&mut self) {
        let key = name_key(&self.object.name);
        let mut claims = self.cache.claims.locked();
        if let Some(count @ 2..) = claims.get_mut(&key) {
            *count -= 1;
        } else {
            claims.remove(&key);
        }
    }
}
