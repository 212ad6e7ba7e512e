//! The catalog's size, for snapshots.

use std::sync::Mutex;

use rose_units::Moment;

use crate::base::locks::Lock;
use crate::base::tuning::CATALOG_MEASURE_PAUSE_FACTOR;
use crate::store::Store;
use crate::upkeep::catalog_room;

/// Measuring takes a pass over all titles, so the result is kept.
#[derive(Default)]
pub struct CatalogSize(Mutex<Option<Measurement>>);

#[derive(Clone, Copy)]
struct Measurement {
    bytes: u64,
    revision: u64,
    kept_until: Moment,
}

impl CatalogSize {
    /// Takes the catalog's lock.
    pub fn bytes(&self, store: &Store) -> u64 {
        let began = store.host.now();
        let catalog = store.catalog();
        let revision = catalog.revision();
        if let Some(last) = *self.0.locked()
            && (last.revision == revision || began < last.kept_until)
        {
            return last.bytes;
        }
        let changes = catalog.to_changes();
        drop(catalog);
        let bytes = catalog_room::checkpoint_bytes(store, &changes);
        let ended = store.host.now();
        *self.0.locked() = Some(Measurement {
            bytes,
            revision,
            kept_until: ended + ended.since(began) * CATALOG_MEASURE_PAUSE_FACTOR,
        });
        bytes
    }
}
