//! When to look for the disks that are out.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use futures_lite::future::or;
use rose_layout::DiskId;
use rose_units::Moment;

use super::returns::{self, Finding};
use crate::base::tuning::{LOOK_INTERVAL, MAINTENANCE_ROUND, RETRY_A_JOB, UNREADABLE_DISK_TIME};
use crate::jobs::Jobs;
use crate::store::Store;
use crate::store::locate::Whereabouts;

/// Runs until the array closes. A look at a disk that hangs is left waiting, so that such a disk
/// ties up no more than one.
pub(super) async fn run(store: &Store, jobs: &Jobs) {
    let mut searches: BTreeMap<DiskId, Pin<Box<dyn Future<Output = ()> + '_>>> = BTreeMap::new();
    // Each doubles whenever its disk is taken back, so one that keeps failing causes little work.
    let mut probations: BTreeMap<DiskId, Duration> = BTreeMap::new();
    while !jobs.is_closing() {
        let disks: Vec<DiskId> = store.catalog().disks.keys().copied().collect();
        for disk in disks.into_iter().filter(|disk| is_out(store, *disk)) {
            searches.entry(disk).or_insert_with(|| {
                let probation = probations.entry(disk).or_insert(LOOK_INTERVAL);
                *probation = RETRY_A_JOB.min(2 * *probation);
                Box::pin(search(store, disk, *probation))
            });
        }
        let searching = std::future::poll_fn(|context| {
            searches.retain(|_, search| search.as_mut().poll(context).is_pending());
            Poll::Pending
        });
        or(searching, jobs.pause(MAINTENANCE_ROUND)).await;
    }
}

fn is_out(store: &Store, disk: DiskId) -> bool {
    store.catalog().duty_of(disk).is_some() && !store.engine.health().answers(disk)
}

/// What the kernel shows where a disk should be.
#[derive(PartialEq)]
struct Sighting {
    whereabouts: Whereabouts,
    version: Option<u64>,
}

impl Sighting {
    async fn of(store: &Store, disk: DiskId) -> Self {
        let whereabouts = returns::whereabouts(store, disk).await;
        let version = match &whereabouts {
            Ok(path) => store.host.version_at(path).await,
            Err(_) => None,
        };
        Self {
            whereabouts,
            version,
        }
    }
}

/// Ends a `probation` after the disk is back. Anything new at its place is read at once, and the
/// same thing ever more seldom.
async fn search(store: &Store, disk: DiskId, probation: Duration) {
    let host = &*store.host;
    let mut last_sighting: Option<Sighting> = None;
    let mut first_seen_at = Moment::START;
    let mut next_look = Moment::START;
    while is_out(store, disk) {
        let sighting = Some(Sighting::of(store, disk).await);
        if sighting != last_sighting {
            last_sighting = sighting;
            first_seen_at = host.now();
            next_look = host.now();
        }
        let mut pause = LOOK_INTERVAL;
        if host.now() >= next_look {
            let finding = returns::look_for(store, disk).await;
            let seen_for = host.now().since(first_seen_at);
            match finding {
                Ok(Finding::Back) if store.engine.health().answers(disk) => break,
                Ok(Finding::Back) => {}
                Ok(Finding::NotQuiet) => pause = MAINTENANCE_ROUND,
                Ok(Finding::Refused(_)) => next_look = host.now() + seen_for,
                Ok(Finding::Unusable(_)) | Err(_) if seen_for < UNREADABLE_DISK_TIME => {}
                Ok(Finding::Unusable(_)) | Err(_) => next_look = host.now() + UNREADABLE_DISK_TIME,
            }
        }
        host.sleep(pause).await;
    }
    host.sleep(probation).await;
}
