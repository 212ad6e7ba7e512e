//! Checking every block on every disk, and repairing what parity can.

use std::collections::BTreeSet;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::{EventKind, JobKind};
use rose_units::VolumeOffset;
use serde::{Deserialize, Serialize};

use super::copier::RowCopier;
use super::rebuild;
use crate::base::error::{ErrorKind, Result};
use crate::catalog::records::{Duty, Settings, VolumeId};
use crate::engine::{Command, Purpose};
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::store::{Edit, Flushed, StagedCommit, Store};

/// What a scrub found.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ScrubReport {
    /// Blocks that were wrong or unreadable and have been written anew.
    pub repaired: u64,
    /// The titles that cannot be read whole.
    pub lost: Vec<String>,
    /// Rows and parity, in bytes on disk.
    pub checked_bytes: u64,
}

pub async fn run(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    watcher: Watcher<'_>,
) -> Result<ScrubReport> {
    let _turn = jobs.wait_for_turn(JobKind::Scrub, watcher).await?;
    // Noted before any I/O: an outage on the way is an error, not a report of lost titles.
    let had_failed = store.condition().too_many_out;
    if store.condition().needs_rebuild
        && !jobs.is_maintained
        && let Err(error) = rebuild::run(store, jobs, watcher).await
        // What keeps a rebuild from ending shows in the report or the status.
        && error.kind() != ErrorKind::Damaged
    {
        return Err(error);
    }
    let staged = StagedCommit::begin_repairs(store, Purpose::Scrub).await?;
    let mut copier = RowCopier::new(staged, &jobs.upkeep_memory);
    let mut report = ScrubReport::default();
    // Only ids are kept, so that the scrub holds no space that a removal or a reload frees.
    let mut ids: Vec<VolumeId> = Vec::new();
    for volume in store.space.volumes_on(|_| true) {
        ids.push(volume.id);
        report.checked_bytes += volume.disk_bytes(|_| true);
    }
    let entry = JobEntry::new(jobs, JobKind::Scrub);
    entry.start("all titles", Some(report.checked_bytes));
    let mut progress = Progress::new(&entry, watcher);
    for id in &ids {
        check_volume(store, *id, &mut copier, &mut progress).await?;
    }
    copier.finish_reads(&mut progress).await?;

    let flushed = copier.staged.flush().await?;
    for (&disk, &blocks) in &copier.repaired {
        if flushed.is_steady(disk) {
            store.engine.send(Command::CountRepairs { disk, blocks });
            report.repaired += blocks;
        }
    }
    ids.retain(|id| !copier.unreadable.contains(id));
    let volumes: BTreeSet<VolumeId> = ids.into_iter().collect();
    store
        .engine
        .ask(|reply| Command::MarkReadable { volumes, reply })
        .await?;
    report.lost = store.catalog().names_in(&copier.unreadable);
    if !had_failed {
        store.check_not_failed()?;
        let edits = findings(store, &flushed, &copier.unreadable);
        // Writing the labels and the catalog anew mends any rot in them.
        flushed.rewrite(edits).await?;
    }
    log(store, &report);
    Ok(report)
}

/// Looks the volume up for each group, since it may be moved or removed meanwhile.
async fn check_volume(
    store: &Store,
    id: VolumeId,
    copier: &mut RowCopier<'_>,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let mut offset = VolumeOffset::ZERO;
    loop {
        let is_listed = store.catalog().volume(id).is_some();
        let Some(volume) = store.space.hold(id).filter(|_| is_listed) else {
            return Ok(());
        };
        let Some(group) = volume.record.placement.group_at(offset) else {
            return Ok(());
        };
        copier.check(&volume, group, progress).await?;
        offset += group.band.group_payload();
    }
}

/// What the scrub puts on record.
fn findings(store: &Store, flushed: &Flushed<'_>, unreadable: &BTreeSet<VolumeId>) -> Vec<Edit> {
    let catalog = store.catalog();
    let was_out = |disk: DiskId| !flushed.is_steady(disk);
    let mut damaged: Vec<VolumeId> = Vec::new();
    for id in unreadable {
        let all_answered = catalog
            .volume(*id)
            .is_some_and(|volume| !volume.has_lane_on(was_out));
        if all_answered || catalog.damaged.contains(id) {
            damaged.push(*id);
        }
    }
    let settings = Settings {
        scrubbed_unix_s: store.host.unix_time().as_secs(),
        // A disk that was out may still lack rows.
        needs_scrub: catalog.settings.needs_scrub && catalog.on_duty(Duty::Member).any(was_out),
        ..catalog.settings
    };
    vec![Edit::Settings(settings), Edit::SetDamaged(damaged)]
}

fn log(store: &Store, report: &ScrubReport) {
    let kind = if report.lost.is_empty() {
        EventKind::Info
    } else {
        EventKind::Fault
    };
    let text = format!(
        "scrub ended: {} blocks repaired, {} titles lost",
        report.repaired,
        report.lost.len()
    );
    store.engine.log(kind, text);
}
