//! Looking after an array that stays open: disks that return, spares, rebuilds and scrubs.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::future::zip;
use rose_layout::{DiskAddress, DiskId};
use rose_status::snapshot::{DiskState, JobStatus};
use rose_units::Moment;

use super::calibration::correction;
use super::{drive_health, presence, rebuild, scrub, search, succession};
use crate::base::error::{ErrorKind, Result};
use crate::base::options::OpenOptions;
use crate::base::tuning::{MAINTENANCE_ROUND, RETRY_A_JOB, SHORTEST_SCRUB_INTERVAL};
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::engine::{Command, News, Purpose};
use crate::format::label::{self, Label};
use crate::jobs::{Jobs, unwatched};
use crate::store::Store;

/// Runs until the array closes. Each duty has a loop of its own, so none holds up another.
pub async fn run(store: Arc<Store>, jobs: Arc<Jobs>, options: OpenOptions) {
    let comings_and_goings = zip(search::run(&store, &jobs), presence::run(&store, &jobs));
    let disks = zip(
        comings_and_goings,
        tend_members(&store, &jobs, options.rebuild_after),
    );
    let rows = zip(
        rebuild_when_needed(&store, &jobs),
        scrub_when_due(&store, &jobs, options.scrub_every),
    );
    let health = async {
        if options.check_drives {
            drive_health::run(&store, &jobs).await;
        }
    };
    zip(
        zip(disks, rows),
        zip(health, correction::run(&store, &jobs)),
    )
    .await;
}

/// Whatever fails here leaves the array as it was, and is tried again when next it is called for.
async fn tend_members(store: &Store, jobs: &Arc<Jobs>, rebuild_after: Duration) {
    let _ = store.record_drive_names().await;
    let mut out_since: BTreeMap<DiskId, Moment> = BTreeMap::new();
    while !jobs.is_closing() {
        for disk in store
            .engine
            .ask(Command::TakeSuspects)
            .await
            .unwrap_or_default()
        {
            let _ = mend_if_overwritten(store, disk).await;
        }
        let condition = store.condition();
        let now = store.host.now();
        // After an outage of many disks, those that come back last get the full time too.
        out_since.retain(|disk, _| condition.out.contains(disk) && !condition.too_many_out);
        let mut overdue = condition.out.clone();
        overdue.retain(|disk| now.since(*out_since.entry(*disk).or_insert(now)) > rebuild_after);
        if !overdue.is_empty() {
            let _ = succession::assign_spares(store, jobs, &overdue).await;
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
    let words = "was overwritten, and is being written anew";
    store.engine.log_about(disk, News::Fault, words);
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
        if store.condition().needs_rebuild && !succession::is_in_outage(store) {
            let circumstances = Some(Circumstances::of(store));
            if circumstances != tried_in || store.host.now() >= retry_at {
                // If this fails the rebuild goes on, which does no harm.
                let _ = succession::reinstate_returned(store, jobs).await;
                // It logs its own failure.
                tried_in = match rebuild_until_a_return(store, jobs).await {
                    Err(error) if error.kind() == ErrorKind::Cancelled => None,
                    _ => circumstances,
                };
                retry_at = store.host.now() + RETRY_A_JOB;
            }
        }
        jobs.pause(MAINTENANCE_ROUND).await;
    }
}

/// Stops when a member comes back whose rows are being moved, since that may now be needless.
async fn rebuild_until_a_return(store: &Arc<Store>, jobs: &Arc<Jobs>) -> Result<()> {
    let mut awaited: Vec<DiskId> = store.catalog().last_successors().into_keys().collect();
    awaited.retain(|member| !store.engine.health().answers(*member));
    let mut watcher = |_: &JobStatus| {
        let health = store.engine.health();
        if awaited.iter().any(|member| health.answers(*member)) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    rebuild::run(store, jobs, &mut watcher).await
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
