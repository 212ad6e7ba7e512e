//! Looking after an array that stays open: disks that return, spares, rebuilds and scrubs.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_lite::future::{or, zip};
use rose_layout::{DiskAddress, DiskId};
use rose_status::snapshot::{DiskState, EventKind};
use rose_units::Moment;

use super::returns::{self, Finding};
use super::{rebuild, scrub, succession};
use crate::base::error::Result;
use crate::base::tuning::{
    LOOK_INTERVAL, MAINTENANCE_ROUND, RETRY_A_JOB, SHORTEST_SCRUB_INTERVAL, SPARE_DELAY,
};
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::engine::{Command, Purpose};
use crate::format::label::{self, Label};
use crate::jobs::{Jobs, unwatched};
use crate::store::Store;

/// Runs until the array closes. Each duty has a loop of its own, so none holds up another.
pub async fn run(store: Arc<Store>, jobs: Arc<Jobs>, scrub_every: Option<Duration>) {
    let disks = zip(
        look_for_absent_disks(&store, &jobs),
        tend_members(&store, &jobs),
    );
    let rows = zip(
        rebuild_when_needed(&store, &jobs),
        scrub_when_due(&store, &jobs, scrub_every),
    );
    zip(disks, rows).await;
}

/// The search for a disk that is out, or has been.
struct Search<'a> {
    look: Option<Pin<Box<dyn Future<Output = Result<Finding>> + 'a>>>,
    next_look: Moment,
    /// Doubles each time that the disk is taken back, so one that keeps failing causes little work.
    probation: Duration,
}

impl Search<'_> {
    fn poll(&mut self, store: &Store, context: &mut Context<'_>) {
        let Some(look) = &mut self.look else { return };
        let Poll::Ready(finding) = look.as_mut().poll(context) else {
            return;
        };
        self.look = None;
        let wait = match finding {
            Ok(Finding::Back) => {
                self.probation = RETRY_A_JOB.min(2 * self.probation);
                self.probation
            }
            Ok(Finding::NotQuiet) => Duration::ZERO,
            Ok(Finding::Unusable(_)) | Err(_) => LOOK_INTERVAL,
        };
        self.next_look = store.host.now() + wait;
    }
}

/// A look at a disk that hangs is left waiting, so that such a disk ties up no more than one.
async fn look_for_absent_disks(store: &Store, jobs: &Jobs) {
    let mut searches: BTreeMap<DiskId, Search<'_>> = BTreeMap::new();
    while !jobs.is_closing() {
        let health = store.engine.health();
        let disks: Vec<DiskId> = store.catalog().disks.keys().copied().collect();
        for disk in disks.into_iter().filter(|disk| !health.answers(*disk)) {
            let search = searches.entry(disk).or_insert(Search {
                look: None,
                next_look: Moment::START,
                probation: LOOK_INTERVAL,
            });
            if search.look.is_none() && store.host.now() >= search.next_look {
                search.look = Some(Box::pin(returns::look_for(store, disk)));
            }
        }
        let looks = std::future::poll_fn(|context| {
            for search in searches.values_mut() {
                search.poll(store, context);
            }
            Poll::Pending
        });
        or(looks, jobs.pause(MAINTENANCE_ROUND)).await;
    }
}

/// Whatever fails here leaves the array as it was, and is tried again when next it is called for.
async fn tend_members(store: &Store, jobs: &Arc<Jobs>) {
    let mut all_in_at = store.host.now();
    while !jobs.is_closing() {
        for disk in store
            .engine
            .ask(Command::TakeSuspects)
            .await
            .unwrap_or_default()
        {
            let _ = mend_if_overwritten(store, disk).await;
        }
        if store.condition().out.is_empty() {
            all_in_at = store.host.now();
        } else if store.host.now().since(all_in_at) > SPARE_DELAY {
            let _ = succession::assign_spares(store, jobs).await;
        }
        jobs.pause(MAINTENANCE_ROUND).await;
    }
}

/// A disk that gave nothing but wrong blocks was overwritten if its label is gone too.
async fn mend_if_overwritten(store: &Store, disk: DiskId) -> Result<()> {
    let offset = label::OFFSETS[0];
    let read = Action::Read(
        store
            .engine
            .buffer(store.geometry.sector, Account::Catalog)?,
    );
    let done = store
        .engine
        .request(DiskAddress { disk, offset }, read, Purpose::Probe)
        .await?;
    let Ok(Some(sector)) = done.result else {
        return Ok(());
    };
    if Label::decode(sector.block(0)).is_ok() || store.catalog().settings.needs_scrub {
        return Ok(());
    }
    let path = store.paths.of(disk);
    let text = format!(
        "{} was overwritten, and is being written anew",
        path.display()
    );
    store.engine.log(EventKind::Fault, text);
    store.begin().await.ask_for_scrub().await
}

/// Changes when a rebuild that could not end might do better.
#[derive(PartialEq)]
struct Circumstances {
    disks: Vec<DiskState>,
    revision: u64,
}

impl Circumstances {
    fn of(store: &Store) -> Self {
        let health = store.engine.health();
        let catalog = store.catalog();
        Self {
            disks: catalog
                .disks
                .keys()
                .map(|disk| health.of(*disk).state)
                .collect(),
            revision: catalog.revision(),
        }
    }
}

async fn rebuild_when_needed(store: &Arc<Store>, jobs: &Arc<Jobs>) {
    let mut tried_in: Option<Circumstances> = None;
    let mut retry_at = Moment::START;
    while !jobs.is_closing() {
        if store.condition().needs_rebuild {
            let circumstances = Some(Circumstances::of(store));
            if circumstances != tried_in || store.host.now() >= retry_at {
                // It logs its own failure.
                let _ = rebuild::run(store, jobs, &mut unwatched).await;
                tried_in = circumstances;
                retry_at = store.host.now() + RETRY_A_JOB;
            }
        }
        jobs.pause(MAINTENANCE_ROUND).await;
    }
}

async fn scrub_when_due(store: &Arc<Store>, jobs: &Arc<Jobs>, every: Option<Duration>) {
    let mut last_start: Option<Moment> = None;
    // One that its owner stops while the array is open stays stopped until the next is due.
    let mut resumes = store.catalog().scrub_place.is_some();
    while !jobs.is_closing() {
        resumes &= store.catalog().scrub_place.is_some();
        if is_scrub_due(store, every, last_start, resumes) {
            last_start = Some(store.host.now());
            // One that fails is due again soon.
            let _ = scrub::run(store, jobs, &mut unwatched).await;
        }
        jobs.pause(MAINTENANCE_ROUND).await;
    }
}

fn is_scrub_due(
    store: &Store,
    every: Option<Duration>,
    last_start: Option<Moment>,
    resumes: bool,
) -> bool {
    let condition = store.condition();
    if !condition.out.is_empty() || condition.needs_rebuild {
        return false;
    }
    let settings = store.catalog().settings;
    let interval = match every {
        _ if settings.needs_scrub => Duration::ZERO,
        Some(every) => every,
        None => return false,
    };
    let rest = interval.clamp(SHORTEST_SCRUB_INTERVAL, RETRY_A_JOB);
    let has_rested = last_start.is_none_or(|start| store.host.now().since(start) > rest);
    // A time in the future means that the clock was wrong, and says nothing of the last scrub.
    let age_s = store
        .host
        .unix_time()
        .as_secs()
        .abs_diff(settings.scrubbed_unix_s);
    has_rested && (resumes || age_s >= interval.as_secs())
}
