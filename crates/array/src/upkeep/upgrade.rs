//! Taking an array to the newest format. Rows stay as they are, and one checkpoint does the rest.

use crate::base::error::Result;
use crate::format::label::{self, Format, Geometry};
use crate::store::Store;

/// What an upgrade did.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Upgrade {
    /// The format that the array had.
    pub from: u32,
    /// The format that it has now.
    pub to: u32,
    /// Whether its disks have a label at their end too. They get none while a title lies there, and
    /// a later upgrade adds them once it has gone.
    pub has_end_labels: bool,
}

/// It has the store to itself, so that nothing takes the space for the labels meanwhile.
pub async fn run(store: &mut Store) -> Result<Upgrade> {
    store.check_not_failed()?;
    let before = store.geometry;
    let geometry = Geometry {
        format: Format::NEWEST,
        has_end_labels: are_ends_free(store),
        ..before
    };
    if geometry != before {
        store.change_geometry(geometry).await?;
    }
    Ok(Upgrade {
        from: before.format.number(),
        to: geometry.format.number(),
        has_end_labels: geometry.has_end_labels,
    })
}

fn are_ends_free(store: &Store) -> bool {
    let catalog = store.catalog();
    let placements = catalog.volumes().map(|volume| &volume.placement);
    let planned = catalog.rebuild_place.iter().map(|place| &place.placement);
    let mut extents = placements
        .chain(planned)
        .flat_map(|placement| placement.extents());
    let is_in_the_way = extents.any(|extent| {
        let record = catalog.disks.get(&extent.disk);
        record.is_some_and(|record| extent.range.end > label::end_offset(record.bytes))
    });
    !is_in_the_way
}
