//! Looking for a disk that is out, and taking it back.

use rose_layout::DiskId;
use rose_status::snapshot::{DiskState, EventKind};
use rose_units::DiskOffset;

use crate::base::error::Result;
use crate::catalog::records::Duty;
use crate::engine::Command;
use crate::engine::io::Device;
use crate::store::{Access, FoundDisk, Store, place_in};

/// What came of looking for a disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Finding {
    /// It is in use again.
    Back,
    /// It still has requests or an injected fault, so it was left alone.
    NotQuiet,
    /// With the reason.
    Unusable(String),
}

/// Takes the disk back if it is at its path again. A disk that hangs makes this wait for ever, but
/// it holds no lock meanwhile.
pub async fn look_for(store: &Store, disk: DiskId) -> Result<Finding> {
    let state = store
        .engine
        .ask(|reply| Command::Inspect { disk, reply })
        .await?;
    let device = match state {
        Some(state) if state.is_quiet => Some(state.device),
        _ if store.engine.health().of(disk).state == DiskState::Missing => None,
        _ => return Ok(Finding::NotQuiet),
    };
    let Some(path) = store.paths.named(disk) else {
        return Ok(Finding::Unusable(
            "it was not among the disks given".to_owned(),
        ));
    };
    let host = &*store.host;
    let found = match device {
        Some(device) if is_alive(store, disk, &device).await => {
            FoundDisk::examine(host, device).await
        }
        // A disk that was plugged in again is a new device under the old path.
        _ => FoundDisk::open(host, &path, Access::ReadWrite).await,
    };
    let finding = match found {
        Ok(found) => take_back(store, place_of(store, disk, &found), found).await?,
        Err(rejection) => Finding::Unusable(rejection.reason()),
    };
    if let Finding::Unusable(reason) = finding.clone() {
        store.engine.send(Command::ExplainAbsence { disk, reason });
    }
    Ok(finding)
}

/// Whether its last sector can be read, which also shows that it was not truncated.
async fn is_alive(store: &Store, disk: DiskId, device: &Device) -> bool {
    let Some(bytes) = store.catalog().disks.get(&disk).map(|record| record.bytes) else {
        return false;
    };
    let last_sector = DiskOffset(bytes - device.sector);
    store
        .host
        .read(device, last_sector, device.sector)
        .await
        .is_ok()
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
    place
}

/// Uses a disk again and brings its catalog up to date. Its rows do not go stale: titles do not
/// change, and none was placed on it while it was out.
async fn take_back(store: &Store, disk: DiskId, found: FoundDisk) -> Result<Finding> {
    if let Some(objection) = store.begin().await.objection_to(disk, &found) {
        return Ok(Finding::Unusable(objection));
    }
    // Before the transaction, as these reads do not go through the engine.
    let lacks_rows = match store.lacks_rows(disk, &found).await {
        Ok(lacks_rows) => lacks_rows,
        Err(silence) => return Ok(Finding::Unusable(silence.to_string())),
    };
    let mut transaction = store.begin().await;
    if let Some(objection) = transaction.objection_to(disk, &found) {
        return Ok(Finding::Unusable(objection));
    }
    // A look for another disk may have found this one first.
    if store.engine.health().answers(disk) {
        return Ok(Finding::Back);
    }
    transaction.take_back(disk, found).await?;
    if lacks_rows {
        transaction.owe_scrub();
    }
    // The next commit catches it up. One made now could be lost with the few disks that have it.
    if !has_most_members(store) {
        return Ok(Finding::Back);
    }
    transaction.record_absences().await?;
    let text = format!("{} is back and up to date", store.paths.of(disk).display());
    store.engine.log(EventKind::Info, text);
    Ok(Finding::Back)
}

fn has_most_members(store: &Store) -> bool {
    let condition = store.condition();
    let members = store.catalog().on_duty(Duty::Member).count();
    !condition.too_many_out && 2 * condition.out.len() < members
}
