//! The catalog's size without its trash, which gives way.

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
    committed_bytes: u64,
    kept_until: Moment,
}

impl CatalogSize {
    /// A size that it does not exceed, with no new measurement unless there is none yet.
    pub fn most_bytes(&self, store: &Store) -> u64 {
        let last = *self.0.locked();
        let Some(last) = last else {
            return self.bytes(store);
        };
        // A checkpoint has a title's name twice, and the record that renames it only once.
        last.bytes + 2 * (store.committed_bytes() - last.committed_bytes)
    }

    /// It may be a little out of date. Takes the catalog's lock.
    pub fn bytes(&self, store: &Store) -> u64 {
        if let Some(last) = *self.0.locked()
            && store.host.now() < last.kept_until
        {
            return last.bytes;
        }
        self.measure(store)
    }

    /// The size now.
    pub fn measure(&self, store: &Store) -> u64 {
        let began = store.host.now();
        let committed_bytes = store.committed_bytes();
        let catalog = store.catalog();
        let revision = catalog.revision();
        if let Some(last) = *self.0.locked()
            && last.revision == revision
        {
            return last.bytes;
        }
        let changes = catalog.to_changes_without_trash();
        drop(catalog);
        let bytes = catalog_room::checkpoint_bytes(store, &changes);
        let ended = store.host.now();
        *self.0.locked() = Some(Measurement {
            bytes,
            revision,
            committed_bytes,
            kept_until: ended + ended.since(began) * CATALOG_MEASURE_PAUSE_FACTOR,
        });
        bytes
    }
}
