//! The trash gives way, oldest first, to whatever needs its space.

use rose_layout::{DiskId, rose};

use crate::base::error::Result;
use crate::base::tuning::{HOLE_BESIDE_TRASH_BYTES, LARGEST_TRASH_MARGIN_BYTES, TRASH_MARGIN};
use crate::catalog::placer::Placer;
use crate::catalog::records::TitleRecord;
use crate::store::{Draft, Edit, Store};

/// Purges the titles that `is_chosen` picks. It is asked about each, oldest first. Tells whether it
/// picked any.
pub async fn purge(store: &Store, mut is_chosen: impl FnMut(&TitleRecord) -> bool) -> Result<bool> {
    let mut transaction = store.begin().await;
    let mut edits: Vec<Edit> = Vec::new();
    for (id, trashed) in store.catalog().trash() {
        if is_chosen(&trashed.title) {
            edits.push(Edit::Purge(*id));
        }
    }
    if edits.is_empty() {
        return Ok(false);
    }
    transaction.commit(edits).await?;
    Ok(true)
}

/// Purges the oldest titles until they add up to more than `bytes`. False if the trash was empty.
pub async fn purge_oldest(store: &Store, bytes: u64) -> Result<bool> {
    let mut purged_bytes: u64 = 0;
    purge(store, |title| {
        let is_chosen = purged_bytes <= bytes;
        purged_bytes = purged_bytes.saturating_add(title.bytes());
        is_chosen
    })
    .await
}

/// Purges until `bytes` of content can lie as evenly over the disks as if there were no trash.
pub async fn make_room(store: &Store, bytes: u64) -> Result<()> {
    while let Some(lacking_bytes) = lacking_bytes(store, bytes) {
        purge_oldest(store, lacking_bytes).await?;
    }
    Ok(())
}

/// About how much content must go to make room for `bytes`. None if purging would not help.
fn lacking_bytes(store: &Store, bytes: u64) -> Option<u64> {
    let catalog = store.catalog();
    let health = store.engine.health();
    let disks = store.disks_for_new_rows(&catalog, |disk| health.answers(disk));
    let parity = catalog.settings.parity;
    let data = f64::from(rose::group_data(disks.len(), parity));
    let data_disks = disks.len() as f64 * data / (data + f64::from(parity));
    let on_each = (bytes as f64 / data_disks) as u64;
    let lacking_on = |disk: DiskId| {
        let room = store.room_for_rows(&catalog.disks[&disk]);
        let margin = LARGEST_TRASH_MARGIN_BYTES.min((room as f64 * TRASH_MARGIN.0) as u64);
        let lacking = (on_each + margin).saturating_sub(store.space.free_bytes(disk));
        let wanted_hole = HOLE_BESIDE_TRASH_BYTES.min(on_each).min(margin);
        let has_hole = store.space.largest_hole(disk) >= wanted_hole;
        let is_short = lacking > 0 || !has_hole;
        (is_short && catalog.trash_bytes(disk) > 0).then_some(lacking + margin)
    };
    let most = disks.iter().copied().filter_map(lacking_on).max()?;
    Some((most as f64 * data_disks) as u64)
}

/// As [`Draft::extend_to`], with the trash giving way. Without room for all, the draft is left as it
/// was, and so is the trash if even its space would plainly not do.
pub async fn extend(store: &Store, draft: &mut Draft, placer: &Placer, bytes: u64) -> Result<bool> {
    let bands = draft.volume().placement.bands.len();
    let added_bytes = bytes.saturating_sub(draft.volume().placement.payload());
    if added_bytes == 0 {
        return Ok(true);
    }
    let may_purge = !store.catalog().trash().is_empty() && added_bytes <= store.free_bytes();
    if may_purge {
        make_room(store, added_bytes).await?;
    }
    let mut step_bytes = added_bytes.min(HOLE_BESIDE_TRASH_BYTES);
    while !draft.extend_to(placer, bytes) {
        draft.cut_bands(bands);
        if !may_purge || !purge_oldest(store, step_bytes).await? {
            return Ok(false);
        }
        step_bytes = step_bytes.saturating_mul(2);
    }
    Ok(true)
}

/// As [`Draft::add_band`], for content of unknown length. The trash makes room for `likely_bytes`.
pub async fn add_band(
    store: &Store,
    draft: &mut Draft,
    placer: &Placer,
    payload: u64,
    likely_bytes: u64,
) -> Result<bool> {
    make_room(store, likely_bytes).await?;
    while !draft.add_band(placer, payload) {
        if !purge_oldest(store, likely_bytes).await? {
            return Ok(false);
        }
    }
    Ok(true)
}
