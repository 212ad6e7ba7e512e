//! Looking for a disk that is out, and taking it back.

use rose_layout::DiskId;

use crate::base::error::Result;
use crate::catalog::records::Duty;
use crate::engine::{Command, News};
use crate::store::locate::{self, Whereabouts};
use crate::store::{Access, FoundDisk, Rejection, Store, place_in};

/// What came of looking for a disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Finding {
    /// It is in use again.
    Back,
    /// It still has requests or an injected fault, so it was left alone.
    NotQuiet,
    /// It is not there, or cannot be read or written now. With the reason.
    Unusable(String),
    /// What is there was read, and is not this disk or has gone its own way. With the reason.
    Refused(String),
}

/// Where the disk would be if it were back. It is not opened.
pub(super) async fn whereabouts(store: &Store, disk: DiskId) -> Whereabouts {
    match store.paths.named(disk) {
        Some(named) => locate::locate(&*store.host, &named).await,
        None => Err("it was not among the disks given".to_owned()),
    }
}

/// Takes the disk back if it is there again. A disk that hangs makes this wait for ever, but it
/// holds no lock meanwhile.
pub async fn look_for(store: &Store, disk: DiskId) -> Result<Finding> {
    let state = store
        .engine
        .ask(|reply| Command::Inspect { disk, reply })
        .await?;
    if !state.is_some_and(|state| state.is_quiet) {
        return Ok(Finding::NotQuiet);
    }
    let finding = match open_if_ours(store, disk).await {
        Ok((place, found)) => take_back(store, place, found).await?,
        Err(finding) => finding,
    };
    if let Finding::Unusable(reason) | Finding::Refused(reason) = finding.clone() {
        store.engine.send(Command::ExplainAbsence { disk, reason });
    }
    Ok(finding)
}

/// Opens a disk for writing only once it has been read and found to be one that may come back.
async fn open_if_ours(store: &Store, disk: DiskId) -> Result<(DiskId, FoundDisk), Finding> {
    let path = whereabouts(store, disk).await.map_err(Finding::Unusable)?;
    let open = async |access: Access| match FoundDisk::open(&*store.host, &path, access).await {
        Ok(found) => Ok(found),
        Err(rejection @ (Rejection::Unlabelled(..) | Rejection::Newer(_))) => {
            Err(Finding::Refused(rejection.reason()))
        }
        Err(rejection) => Err(Finding::Unusable(rejection.reason())),
    };
    let seen = open(Access::ReadOnly).await?;
    let place = place_of(store, disk, &seen);
    if let Some(objection) = store.begin().await.objection_to(place, &seen) {
        return Err(Finding::Refused(objection));
    }
    drop(seen);
    // A look for another disk may have found this one first.
    if store.engine.health().answers(place) {
        return Err(Finding::Back);
    }
    Ok((place, open(Access::ReadWrite).await?))
}

/// The disk that `found` is, though it was looked for as `expected`. Two that came back under each
/// other's names trade paths.
fn place_of(store: &Store, expected: DiskId, found: &FoundDisk) -> DiskId {
    let place = place_in(&store.catalog(), found);
    let place = match place {
        Some(place) if place != expected && !store.engine.health().answers(place) => place,
        _ => return expected,
    };
    // The set of paths stays the same, so the directory need not be told.
    store.paths.swap(place, expected);
    store.tell_serial(place);
    store.tell_serial(expected);
    place
}

/// Uses a disk again and brings its catalog up to date. Its rows do not go stale: titles do not
/// change, and none was placed on it while it was out.
async fn take_back(store: &Store, disk: DiskId, found: FoundDisk) -> Result<Finding> {
    let (inventory, mut transaction) = loop {
        let lost_before = store.catalog().lost_bytes.clone();
        // Before the transaction, as these reads do not go through the engine.
        let inventory = match store.take_inventory(disk, &found).await {
            Ok(inventory) => inventory,
            Err(silence) => return Ok(Finding::Unusable(silence.to_string())),
        };
        let transaction = store.begin().await;
        // A rebuild may have lost more meanwhile.
        if store.catalog().lost_bytes == lost_before {
            break (inventory, transaction);
        }
    };
    if let Some(objection) = transaction.objection_to(disk, &found) {
        return Ok(Finding::Refused(objection));
    }
    // A look for another disk may have found this one first.
    if store.engine.health().answers(disk) {
        return Ok(Finding::Back);
    }
    if let Some(named) = store.paths.named(disk) {
        store.note_arrival(disk, &found.device.path, named);
    }
    transaction.take_back(disk, found).await?;
    if inventory.needs_scrub {
        transaction.owe_scrub();
    }
    store.put_back(inventory.rescued).await?;
    // The next commit catches it up. One made now could be lost with the few disks that have it.
    if !has_most_members(store) {
        store.engine.log_about(disk, News::Recovery, "is back");
        return Ok(Finding::Back);
    }
    transaction.record_absences().await?;
    store
        .engine
        .log_about(disk, News::Recovery, "is back and up to date");
    Ok(Finding::Back)
}

fn has_most_members(store: &Store) -> bool {
    let condition = store.condition();
    let members = store.catalog().on_duty(Duty::Member).count();
    !condition.too_many_out && 2 * condition.out.len() < members
}
