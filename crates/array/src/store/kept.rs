//! Volumes and titles that stay while a file is open or being written, with or without a name.
//!
//! To the rest of the array, a kept volume that the catalog lacks is a retired one that is still
//! read: it takes space, a rebuild moves it, and a crash frees it.

use std::sync::Arc;

use rose_layout::Placement;

use super::Store;
use super::space::Space;
use crate::base::title::TitleInfo;
use crate::catalog::Catalog;
use crate::catalog::records::{Layout, TitleRecord, VolumeId, VolumeRecord};
use crate::engine::{HeldVolume, Hold};

pub struct KeptVolume {
    space: Space,
    id: VolumeId,
}

/// It can be read by its version.
pub struct KeptTitle {
    pub record: Arc<TitleRecord>,
    _track: Hold,
    pub volume: KeptVolume,
}

/// The sole right to add bands to a volume.
pub struct GrowthClaim {
    pub volume: KeptVolume,
}

impl Space {
    /// A volume of ROSE rows that has no bands yet, and that the catalog does not have.
    pub fn new_volume(&self, id: VolumeId) -> KeptVolume {
        let kept = self.keep_volume(id);
        let mut occupancy = self.lock();
        occupancy.place(Arc::new(VolumeRecord {
            id,
            salt: 0,
            layout: Layout::Rose,
            placement: Placement::default(),
        }));
        occupancy.retire(id);
        kept
    }

    /// Its volume must be held, kept, or in a catalog that the caller has locked.
    pub fn keep_title(&self, record: Arc<TitleRecord>) -> KeptTitle {
        self.lock().keep_title(record.clone());
        KeptTitle {
            _track: self.hold_track(&record),
            volume: self.keep_volume(record.volume),
            record,
        }
    }

    pub fn keep_volume(&self, id: VolumeId) -> KeptVolume {
        self.lock().keep_volume(id);
        KeptVolume {
            space: self.clone(),
            id,
        }
    }
}

impl Store {
    /// The title that the catalog has under that name and version, or else a kept one of that version.
    pub fn find_version(&self, catalog: &Catalog, wanted: &TitleInfo) -> Option<Arc<TitleRecord>> {
        let version = u64::from_str_radix(&wanted.version, 16).ok()?;
        match catalog.title(&wanted.name) {
            Some(title) if title.version == version => Some(title.clone()),
            _ => self.space.lock().kept_title(version),
        }
    }
}

impl KeptVolume {
    pub fn id(&self) -> VolumeId {
        self.id
    }

    /// Where it lies now.
    pub fn hold(&self) -> HeldVolume {
        self.space.hold(self.id).expect("a kept volume stays")
    }

    /// None while somebody else has the claim.
    pub fn claim_growth(&self) -> Option<GrowthClaim> {
        let is_first = self.space.lock().growing.insert(self.id);
        is_first.then(|| GrowthClaim {
            volume: self.space.keep_volume(self.id),
        })
    }
}

impl Drop for KeptVolume {
    fn drop(&mut self) {
        self.space.lock().release_volume(self.id);
    }
}

impl Drop for KeptTitle {
    fn drop(&mut self) {
        self.volume.space.lock().release_title(self.record.version);
    }
}

impl Drop for GrowthClaim {
    fn drop(&mut self) {
        self.volume.space.lock().growing.remove(&self.volume.id);
    }
}
