//! Asking the drives how they are, and telling of what has got worse.

use std::collections::BTreeMap;

use futures_lite::future::or;
use rose_layout::DiskId;
use rose_units::Moment;

use crate::base::tuning::{HEALTH_INTERVAL, LOOK_INTERVAL, RECENT_WORK};
use crate::engine::{Command, News};
use crate::jobs::Jobs;
use crate::store::Store;
use crate::store::host::join_all;

/// For an array that has just been opened, whose drives are therefore awake.
pub async fn check_all(store: &Store) {
    let working = store.catalog().present(&store.engine.health());
    join_all(working.into_iter().map(|disk| check(store, disk))).await;
}

/// Runs until the array closes. After the first time only a drive that is at work is asked, since
/// a question restarts the timer by which some drives go to sleep.
pub(super) async fn run(store: &Store, jobs: &Jobs) {
    let mut asked_at: BTreeMap<DiskId, Moment> = BTreeMap::new();
    while !jobs.is_closing() {
        let working = store.catalog().present(&store.engine.health());
        // One at a time, since parity can cover the pause of one drive and not that of all.
        for disk in working {
            let is_due = match asked_at.get(&disk) {
                Some(at) if store.host.now().since(*at) < HEALTH_INTERVAL => false,
                Some(_) => is_at_work(store, disk).await,
                None => true,
            };
            if is_due {
                or(jobs.closed(), check(store, disk)).await;
                asked_at.insert(disk, store.host.now());
            }
        }
        jobs.pause(LOOK_INTERVAL).await;
    }
}

async fn is_at_work(store: &Store, disk: DiskId) -> bool {
    let state = store.engine.inspect(disk).await;
    state.is_some_and(|state| state.idle_for < RECENT_WORK)
}

async fn check(store: &Store, disk: DiskId) {
    let Some(state) = store.engine.inspect(disk).await else {
        return;
    };
    // Only the path is kept, so that a slow answer does not keep the drive open.
    let Some(path) = state.device.filter(|it| !it.is_file).map(|it| it.path) else {
        return;
    };
    let Some(answer) = store.host.read_health(&path).await else {
        return;
    };
    let known = state.drive;
    let mut drive = Box::new(known.clone());
    if answer.problem.is_some() {
        drive.problem = answer.problem;
    } else {
        *drive = answer;
        drive.serial = drive.serial.take().or_else(|| known.serial.clone());
    }
    let mut warnings = drive.warnings();
    warnings.retain(|warning| !known.warnings().contains(warning));
    store.engine.send(Command::DescribeDrive { disk, drive });
    for warning in warnings {
        store.engine.log_about(disk, News::Fault, warning);
    }
}
