//! Putting a snapshot together from the engine's figures and the catalog's.

use rose_layout::DiskId;
use rose_status::snapshot::{MatrixRow, MatrixStatus};
use rose_status::{Detail, Snapshot};

use super::open::OpenArray;
use super::search::find_titles;
use super::warnings::warnings;
use crate::base::error::Result;
use crate::base::tuning::{MOST_LOST_NAMES, MOST_MATRIX_ROWS, USUAL_RATE};
use crate::catalog::records::{Layout, TitleRecord, VolumeRecord};
use crate::engine::{Command, ReportRequest};
use crate::store::{Access, Store};
use crate::upkeep::catalog_room;

pub(super) async fn snapshot(array: &OpenArray, detail: &Detail) -> Result<Snapshot> {
    let store = &array.store;
    let matrix_of = detail.matrix_of.as_ref().and_then(|name| {
        let catalog = store.catalog();
        let title = catalog.title(name)?;
        Some((title.clone(), catalog.volume_of(title).clone()))
    });
    let library_places = store.library_places();
    let request = Box::new(ReportRequest {
        detail: detail.clone(),
        matrix_of: matrix_of.as_ref().map(|(title, _)| title.clone()),
        library_rate: store.catalog().mean_rate().unwrap_or(USUAL_RATE),
        library_places,
    });
    let mut snapshot = store
        .engine
        .ask(|reply| Command::Report { request, reply })
        .await?;

    let condition = store.condition();
    snapshot.id = store.array.to_string();
    snapshot.state = condition.state;
    snapshot.format = store.geometry.format.number();
    snapshot.read_only = store.access == Access::ReadOnly;
    snapshot.catalog_bytes = array.catalog_size.bytes(store);
    snapshot.catalog_capacity_bytes = catalog_room::capacity_bytes(store);
    snapshot.catalog_salvaged = store.catalog_damage.is_some();
    snapshot.scrubbed_unix_s = store.catalog().settings.scrubbed_unix_s;
    let now_unix_s = store.host.unix_time().as_secs();
    snapshot.since_scrub_s = now_unix_s.saturating_sub(snapshot.scrubbed_unix_s);
    snapshot.rehearsal = array.is_rehearsal;
    snapshot.io_mode = format!("{}, {}", array.io_mode, snapshot.io_mode);
    snapshot.lost = condition
        .lost
        .iter()
        .take(MOST_LOST_NAMES)
        .cloned()
        .collect();
    snapshot.jobs = array.jobs.statuses();
    if condition.too_many_out {
        snapshot.admission.headroom = 0;
    }
    add_titles_and_space(store, detail, &mut snapshot);
    if let (Some(matrix), Some((title, volume))) = (&mut snapshot.matrix, matrix_of) {
        add_rows(matrix, &title, &volume);
    }
    let mut all_warnings = warnings(array, &snapshot, &condition);
    all_warnings.append(&mut snapshot.warnings);
    snapshot.warnings = all_warnings;
    Ok(snapshot)
}

fn add_titles_and_space(store: &Store, detail: &Detail, snapshot: &mut Snapshot) {
    let space = store.stated_space();
    snapshot.capacity_bytes = space.capacity_bytes;
    snapshot.free_bytes = space.free_bytes;
    let mut paths = store.paths.all();
    for status in &mut snapshot.disks {
        if let Some(place) = status.place {
            // A disk that is out may have lost its path to another since the engine was told it.
            if let Some(path) = paths.remove(&DiskId(place)) {
                status.path = path;
            }
            status.used_bytes = store.needed_bytes(DiskId(place));
        }
    }
    let catalog = store.catalog();
    snapshot.parity = catalog.settings.parity;
    snapshot.titles = catalog.titles().len() as u64;
    let named = catalog.titles().take(detail.title_names);
    snapshot.title_names = named.map(|title| title.name.clone()).collect();
    if detail.titles > 0 {
        snapshot.found_titles = Some(find_titles(&catalog, &detail.title_search, detail.titles));
    }
}

fn add_rows(matrix: &mut MatrixStatus, title: &TitleRecord, volume: &VolumeRecord) {
    matrix.title = title.name.clone();
    matrix.title_bytes = title.bytes();
    if volume.layout != Layout::Rose {
        // The rows are then the volume's, in which a viewer's offset in its title is no place.
        matrix.title_bytes = volume.placement.payload();
        matrix.viewers.clear();
        matrix.windows.clear();
    }
    for (group, number) in volume.placement.groups().zip(0..) {
        let band = group.band;
        for row in 0..band.width() {
            if matrix.rows.len() == MOST_MATRIX_ROWS {
                return;
            }
            let mut status = MatrixRow::default();
            status.disk = band.row_start(group.index, row).disk.0;
            status.group = number;
            status.bytes = band.row_payload();
            if row < band.data.into() {
                status.start = Some(group.start.0 + row as u64 * band.row_payload());
            }
            matrix.rows.push(status);
        }
    }
}
