//! Putting a snapshot together from the engine's figures and the catalog's.

use std::sync::atomic::Ordering;

use rose_layout::{ByteRate, DiskId};

use crate::core::{self, Core};
use crate::format::catalog::{Duty, Layout};
use crate::snapshot::{ArrayState, DiskState, MatrixRow, MatrixStatus, Role};
use crate::store::catalog::OpenTitle;
use crate::store::condition::Condition;
use crate::store::space::usable_bytes;
use crate::{AdmissionTest, BufferStrategy, Detail, Result, Snapshot};

/// The rate by which headroom is told when no title has one.
const USUAL_RATE: ByteRate = ByteRate(1_000_000);
const MOST_MATRIX_ROWS: usize = 20_000;
const MOST_LOST_NAMES: usize = 1000;

/// About how much more content fits.
pub fn free_bytes(core: &Core) -> u64 {
    let (catalog, health) = (core.store.catalog(), core.link().health());
    let free: Vec<u64> = catalog
        .on_duty(Duty::Member)
        .filter(|disk| health.answers(*disk))
        .map(|disk| core.store.space.free_bytes(disk))
        .collect();
    let parity = usize::from(catalog.settings.parity).min(free.len().saturating_sub(1));
    usable_bytes(free, parity as u8)
}

pub fn snapshot(core: &Core, detail: &Detail) -> Result<Snapshot> {
    let (matrix_of, library_rate) = {
        let catalog = core.store.catalog();
        let title = detail
            .matrix_of
            .as_ref()
            .and_then(|name| catalog.title(name));
        (
            title.map(|title| OpenTitle::new(title.clone(), catalog.volume_of(title).clone())),
            catalog.mean_rate().unwrap_or(USUAL_RATE),
        )
    };
    let mut snapshot = core
        .link()
        .snapshot(detail.clone(), matrix_of.clone(), library_rate)?;
    let condition = core.store.condition();
    snapshot.free_bytes = free_bytes(core);
    {
        let catalog = core.store.catalog();
        let area = |disk: DiskId| {
            catalog.disks.get(&disk).map_or(0, |record| {
                record
                    .bytes
                    .saturating_sub(core.store.geometry.data_start())
            })
        };
        (snapshot.parity, snapshot.titles) =
            (catalog.settings.parity, catalog.titles().len() as u64);
        snapshot.title_names = catalog
            .titles()
            .take(detail.title_names)
            .map(|title| title.name.clone())
            .collect();
        snapshot.capacity_bytes = usable_bytes(
            catalog.on_duty(Duty::Member).map(area).collect(),
            snapshot.parity,
        );
        for (status, disk) in snapshot
            .disks
            .iter_mut()
            .filter_map(|status| status.place.map(|place| (status, DiskId(place))))
        {
            status.used_bytes = area(disk).saturating_sub(core.store.space.free_bytes(disk));
        }
    }
    (snapshot.id, snapshot.state, snapshot.rehearsal) = (
        core.store.array.to_string(),
        condition.state,
        core.options.rehearsal,
    );
    snapshot.lost = condition
        .lost
        .iter()
        .take(MOST_LOST_NAMES)
        .cloned()
        .collect();
    snapshot.broadcasts = core.stations.statuses();
    // Each sweep is a viewer to the scheduler, which knows nothing of those who watch it.
    let audience: u64 = snapshot
        .broadcasts
        .iter()
        .map(|broadcast| broadcast.viewers)
        .sum();
    snapshot.admission.viewers =
        (snapshot.admission.viewers + audience).saturating_sub(snapshot.broadcasts.len() as u64);
    snapshot.admission.served_bytes_total = core.served_bytes.load(Ordering::Relaxed);
    snapshot.memory.budget_bytes = core.options.memory_bytes;
    snapshot.admission.survive = core::survive(&core.options, snapshot.parity);
    snapshot.admission.test = match core.options.admission {
        AdmissionTest::WorstCase => "worst-case".to_owned(),
        AdmissionTest::Probabilistic { risk } => format!("probabilistic, risk {risk}"),
    };
    snapshot.admission.strategy = match core.options.buffers {
        BufferStrategy::Static { partitions: 1, .. } => "s1",
        BufferStrategy::Static { .. } => "s2",
        BufferStrategy::Adaptive => "s3",
    }
    .to_owned();
    if condition.is_remnant {
        snapshot.admission.headroom = 0;
    }
    if let (Some(matrix), Some(title)) = (&mut snapshot.matrix, matrix_of) {
        draw_matrix(matrix, &title);
    }
    (snapshot.jobs, snapshot.events) = (core.link().board().jobs(), core.link().board().events());
    let troubles = warnings(core, &snapshot, &condition);
    snapshot.warnings.splice(0..0, troubles);
    Ok(snapshot)
}

fn draw_matrix(matrix: &mut MatrixStatus, title: &OpenTitle) {
    (matrix.title, matrix.title_bytes) = (title.record.name.clone(), title.as_ref().bytes());
    if title.volume.record.layout != Layout::Rose {
        // The rows are then the volume's, in which a viewer's offset in its title is no place.
        matrix.title_bytes = title.volume.placement().payload();
        (matrix.viewers, matrix.windows) = Default::default();
    }
    let rows = title
        .volume
        .placement()
        .groups()
        .zip(0..)
        .flat_map(|(group, number)| {
            let bytes = group.band.row_payload();
            (0..group.band.width()).map(move |row| {
                filled!(MatrixRow {
                    disk: group.band.row_start(group.index, row).disk.0,
                    group: number,
                    start: (row < group.band.data.into())
                        .then_some(group.start + row as u64 * bytes),
                    bytes,
                })
            })
        });
    matrix.rows = rows.take(MOST_MATRIX_ROWS).collect();
}

/// What is wrong with the disks and titles, each with the next step.
fn warnings(core: &Core, snapshot: &Snapshot, condition: &Condition) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(first) = condition.lost.first() {
        let (count, advice) = (
            condition.lost.len(),
            "bring the disks back, or remove and add the titles again",
        );
        warnings.push(format!(
            "{count} of the titles cannot be read whole, among them {first:?}; {advice}"
        ));
    }
    if core.store.catalog().settings.needs_scrub {
        warnings.push("a disk lacks rows, as an old copy of it would; `rose scrub` puts them back, and `rose serve` does so itself".to_owned());
    }
    let has_spare = snapshot
        .disks
        .iter()
        .any(|disk| disk.role == Role::Spare && disk.state == DiskState::Online);
    for disk in snapshot
        .disks
        .iter()
        .filter(|disk| disk.state != DiskState::Rebuilding)
    {
        let Some(reason) = &disk.reason else { continue };
        let awaits_rebuild = disk
            .place
            .is_some_and(|place| condition.out.contains(&DiskId(place)));
        let advice = match (awaits_rebuild, has_spare) {
            (false, _) => "",
            _ if condition.state == ArrayState::Failed => {
                "; bring it back, and run `rose assemble` if its path changed"
            }
            (true, false) => {
                "; there is no spare to rebuild onto, so bring it back or use `rose replace` or `rose spare`"
            }
            (true, true) if core.options.maintain => "",
            (true, true) => "; `rose serve` or `rose replace` rebuilds it onto the spare",
        };
        warnings.push(format!(
            "{:?} {}: {reason}{advice}",
            disk.path,
            crate::engine::predicate(disk.state)
        ));
    }
    let vanished = snapshot.disks.iter().filter(|disk| {
        disk.state == DiskState::Online && disk.path.is_absolute() && !disk.path.exists()
    });
    warnings.extend(vanished.map(|disk| format!("{:?} was deleted or renamed, and will be missing once the array is closed; `rose replace` it", disk.path)));
    if condition.has_work && !core.options.maintain && snapshot.jobs.is_empty() {
        warnings.push(
            "a rebuild is unfinished; `rose serve` or `rose scrub` goes on with it".to_owned(),
        );
    }
    warnings.extend(
        core.turns
            .obstacle()
            .filter(|_| condition.has_work || !condition.out.is_empty()),
    );
    warnings.extend(core.stations.warnings());
    warnings.extend(
        core.strays
            .iter()
            .map(|(path, why)| format!("{path:?} is left out: {why}")),
    );
    warnings
}
