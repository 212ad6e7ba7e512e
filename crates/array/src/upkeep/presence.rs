//! Noticing that a disk has gone while nothing reads it, and so with no I/O.

use std::collections::BTreeSet;

use futures_lite::future::or;
use rose_layout::DiskId;

use crate::base::tuning::LOOK_INTERVAL;
use crate::engine::io::Device;
use crate::engine::{Command, News};
use crate::jobs::Jobs;
use crate::store::Store;
use crate::store::host::Presence;

/// Runs until the array closes.
pub(super) async fn run(store: &Store, jobs: &Jobs) {
    let mut unlinked: BTreeSet<DiskId> = BTreeSet::new();
    while !jobs.is_closing() {
        // The file system under an image may hang.
        or(jobs.closed(), check(store, &mut unlinked)).await;
        jobs.pause(LOOK_INTERVAL).await;
    }
}

/// `unlinked` are the images of which that has been logged.
async fn check(store: &Store, unlinked: &mut BTreeSet<DiskId>) {
    let working = store.catalog().present(&store.engine.health());
    let mut disks: Vec<(DiskId, Device)> = Vec::new();
    for disk in working {
        if let Some(device) = store.engine.device_of(disk).await {
            disks.push((disk, device));
        }
    }
    let devices = disks.iter().map(|(_, device)| device.clone());
    let presences = store.host.check_presence(devices.collect()).await;
    for ((disk, device), presence) in disks.into_iter().zip(presences) {
        match presence {
            Presence::There => {
                unlinked.remove(&disk);
            }
            Presence::Unlinked if unlinked.insert(disk) => {
                let words = "was deleted or renamed, and will be missing once the array is closed";
                store.engine.log_about(disk, News::Fault, words);
            }
            Presence::Unlinked => {}
            Presence::Gone(reason) => store.engine.send(Command::Vanished {
                disk,
                device: Box::new(device),
                reason: reason.to_owned(),
            }),
        }
    }
}
