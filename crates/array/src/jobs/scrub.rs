//! Checking every block on every disk, and repairing what parity can.

use serde::{Deserialize, Serialize};

use super::conveyor::Conveyor;
use super::{Progress, Watcher, moves, rebuild};
use crate::core::Core;
use crate::engine::Purpose;
use crate::format::catalog::{Change, Duty, Settings, VolumeId};
use crate::snapshot::{EventKind, JobKind};
use crate::{ErrorKind, Result};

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

pub fn run(core: &Core, watcher: Watcher<'_>) -> Result<ScrubReport> {
    let _turn = super::wait_for_turn(core, JobKind::Scrub, watcher)?;
    // Noted before any I/O: an outage on the way is an error, not a report of lost titles.
    let was_remnant = core.store.condition().is_remnant;
    if core.store.condition().has_work && !core.options.maintain {
        // What keeps it from ending shows in the report or the status.
        rebuild::run(core, watcher).or_else(|error| {
            if error.kind() == ErrorKind::Damaged {
                Ok(())
            } else {
                Err(error)
            }
        })?;
    }
    let health = core.link().health();
    // Only the names are kept, so that the scrub holds no space that a removal or reload frees.
    let (ids, sizes): (Vec<_>, Vec<u64>) = moves::volumes_on(core, |_| true)
        .iter()
        .map(|volume| {
            (
                volume.record.id,
                volume
                    .placement()
                    .extents()
                    .map(|(_, extent)| extent.end - extent.start)
                    .sum::<u64>(),
            )
        })
        .unzip();
    let mut report = ScrubReport {
        checked_bytes: sizes.iter().sum(),
        ..ScrubReport::default()
    };
    let mut progress = Progress::begin(
        core,
        JobKind::Scrub,
        "all titles".to_owned(),
        report.checked_bytes,
        watcher,
    );
    let mut conveyor = Conveyor::new(core, Purpose::Scrub)?;
    for &id in &ids {
        let mut offset = 0;
        while let Some(volume) = { core.store.catalog().volume(id).cloned() } {
            let Some(group) = volume.placement().group_at(offset) else {
                break;
            };
            conveyor.check(&volume, group, &mut progress)?;
            offset += group.band.group_payload();
        }
    }
    conveyor.drain(&mut progress)?;
    conveyor.writer.flush()?;
    let steady = |disk| core.link().health().steady_since(&health, disk);
    for (&disk, &blocks) in conveyor.repaired.iter().filter(|(disk, _)| steady(**disk)) {
        core.link().count_repairs(disk, blocks);
        report.repaired += blocks;
    }
    ids.iter()
        .filter(|id| !conveyor.unreadable.contains(id))
        .for_each(|id| core.link().absolve(*id));

    let mut transaction = core.store.begin();
    let changes = {
        let catalog = core.store.catalog();
        report.lost = catalog
            .titles()
            .filter(|title| conveyor.unreadable.contains(&title.volume))
            .map(|title| title.name.clone())
            .collect();
        let all_answered = |id: &VolumeId| {
            catalog
                .volume(*id)
                .is_some_and(|volume| volume.placement().extents().all(|(disk, _)| steady(disk)))
        };
        let rotten = ids.iter().copied().filter(|id| {
            conveyor.unreadable.contains(id) && (all_answered(id) || catalog.rotten.contains(id))
        });
        // A disk that was out may still lack rows.
        let needs_scrub =
            catalog.settings.needs_scrub && !catalog.on_duty(Duty::Member).all(steady);
        let settings = Settings {
            scrubbed_unix_s: crate::unix_seconds(),
            needs_scrub,
            ..catalog.settings
        };
        vec![Change::Settings(settings), Change::Rotten(rotten.collect())]
    };
    // Writing the labels and the catalog anew mends any rot in them.
    if !was_remnant {
        core.store.check_not_remnant()?;
        transaction.rewrite(changes)?;
    }
    let kind = if report.lost.is_empty() {
        EventKind::Info
    } else {
        EventKind::Fault
    };
    core.link().board().post(
        kind,
        format!(
            "scrub ended: {} blocks repaired, {} titles lost",
            report.repaired,
            report.lost.len()
        ),
    );
    Ok(report)
}
