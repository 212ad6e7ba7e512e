//! What is wrong with an array's disks and titles, each with the owner's next step.

use rose_layout::DiskId;
use rose_status::Snapshot;
use rose_status::snapshot::{ArrayState, DiskState, DiskStatus, Role};

use super::open::OpenArray;
use crate::base::tuning::NEARLY_FULL_CATALOG;
use crate::catalog::condition::Condition;
use crate::engine::{state_in_words, with_serial};
use crate::store::DIVERGED;

/// The gravest first.
pub(super) fn warnings(
    array: &OpenArray,
    snapshot: &Snapshot,
    condition: &Condition,
) -> Vec<String> {
    let store = &array.store;
    let mut warnings: Vec<String> = Vec::new();
    if let Some(damage) = &store.catalog_damage {
        warnings.push(format!(
            "{damage}; what is left of it is used, so titles may be missing or removed ones be back"
        ));
    }
    if let Some(first) = condition.lost.first() {
        let remedy = if condition.out.is_empty() {
            "remove and add them again, or get what is left with `rose export --salvage`"
        } else {
            "bring the disks back, or get what is left with `rose export --salvage`"
        };
        warnings.push(format!(
            "{} of the titles cannot be read whole, among them {first:?}; {remedy}",
            condition.lost.len()
        ));
    }
    if store.catalog().settings.needs_scrub {
        warnings.push("a disk lacks rows, as an old copy of it would; `rose scrub` puts them back, and `rose serve` does so itself".to_owned());
    }
    for disk in &snapshot.disks {
        if disk.state != DiskState::Rebuilding
            && let Some(reason) = &disk.reason
        {
            let state = state_in_words(disk.state);
            let next_step = next_step_for(disk, array, snapshot, condition);
            warnings.push(format!("{} {state}: {reason}{next_step}", name_of(disk)));
        }
    }
    for disk in &snapshot.disks {
        let is_known_by_path = disk
            .place
            .is_none_or(|place| store.paths.drive_of(DiskId(place)).is_none());
        if disk.state == DiskState::Online
            && is_known_by_path
            && store.host.identify(&disk.path).is_none()
        {
            warnings.push(format!(
                "{:?} was deleted or renamed, and will be missing once the array is closed; `rose replace` it",
                disk.path
            ));
        }
    }
    if condition.needs_rebuild && !array.jobs.is_maintained && snapshot.jobs.is_empty() {
        warnings.push(
            "a rebuild is unfinished; `rose serve` or `rose scrub` goes on with it".to_owned(),
        );
    }
    if condition.needs_rebuild || !condition.out.is_empty() {
        warnings.extend(array.jobs.rebuild_obstacle());
    }
    for disk in &snapshot.disks {
        for warning in disk.drive.warnings() {
            warnings.push(format!("{} {warning}", name_of(disk)));
        }
    }
    for disk in &store.truncated {
        warnings.push(format!(
            "{:?} is read as far as it goes: {}",
            disk.path, disk.reason
        ));
    }
    for stray in &store.strays {
        warnings.push(format!("{:?} is left out: {}", stray.path, stray.reason));
    }
    let nearly_full_bytes = snapshot.catalog_capacity_bytes as f64 * NEARLY_FULL_CATALOG.0;
    if snapshot.catalog_bytes as f64 > nearly_full_bytes {
        warnings.push(
            "the catalog has room for few more titles; remove some, or make an array of larger disks"
                .to_owned(),
        );
    }
    warnings.extend(array.io_warning.clone());
    warnings
}

fn name_of(disk: &DiskStatus) -> String {
    with_serial(format!("{:?}", disk.path), &disk.drive)
}

/// Empty if there is nothing for the owner to do.
fn next_step_for(
    disk: &DiskStatus,
    array: &OpenArray,
    snapshot: &Snapshot,
    condition: &Condition,
) -> &'static str {
    let awaits_rebuild = disk
        .place
        .is_some_and(|place| condition.out.contains(&DiskId(place)));
    let mut disks = snapshot.disks.iter();
    let has_spare = disks.any(|disk| disk.role == Role::Spare && disk.state == DiskState::Online);
    let has_diverged = disk.reason.as_deref() == Some(DIVERGED);
    if has_diverged {
        "; to keep its side, stop the server and see what `rose ls` says, and to overwrite it use `rose replace` with --force"
    } else if !awaits_rebuild {
        ""
    } else if condition.state == ArrayState::Failed {
        "; bring it back, and run `rose assemble` if it was moved or copied"
    } else if !has_spare {
        "; there is no spare to rebuild onto, so bring it back or use `rose replace` or `rose spare`"
    } else if array.jobs.is_maintained {
        ""
    } else {
        "; `rose serve` or `rose replace` rebuilds it onto the spare"
    }
}
