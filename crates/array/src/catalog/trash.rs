//! Titles that have lost their names and can still be brought back, and the space that they take.

use std::collections::BTreeMap;
use std::sync::Arc;

use rose_layout::DiskId;

use super::records::{Change, TitleRecord, TrashId, TrashedTitle, VolumeId, VolumeRecord};
use super::{Catalog, ListedVolume, Nonsense, VolumeChange, codec};

impl ListedVolume {
    fn is_only_in_trash(&self) -> bool {
        self.titles == 0 && self.trashed_titles > 0
    }
}

impl TrashedTitle {
    /// How a checkpoint holds it.
    fn to_changes(&self, id: TrashId) -> [Change; 2] {
        let removal = Change::Trash {
            name: self.title.name.clone(),
            id,
            removed_unix_s: self.removed_unix_s,
        };
        [Change::Title(self.title.clone()), removal]
    }
}

impl Catalog {
    /// Oldest first.
    pub fn trash(&self) -> &BTreeMap<TrashId, TrashedTitle> {
        &self.trash
    }

    /// What emptying the trash would free on a disk.
    pub fn trash_bytes(&self, disk: DiskId) -> u64 {
        self.trash_bytes.get(&disk).copied().unwrap_or(0)
    }

    pub fn is_only_in_trash(&self, id: VolumeId) -> bool {
        let volume = self.volumes.get(&id);
        volume.is_some_and(ListedVolume::is_only_in_trash)
    }

    /// The volumes that emptying the trash would leave.
    pub fn volumes_in_use(&self) -> impl Iterator<Item = &Arc<VolumeRecord>> {
        let volumes = self.volumes.values();
        let in_use = volumes.filter(|volume| !volume.is_only_in_trash());
        in_use.map(|volume| &volume.record)
    }

    /// The oldest titles of the trash, as many as take `bytes` of a checkpoint.
    pub fn oldest_trash_taking(&self, bytes: u64) -> Vec<TrashId> {
        let mut oldest = Vec::new();
        let mut taken_bytes = 0;
        for (id, trashed) in &self.trash {
            if taken_bytes >= bytes {
                break;
            }
            taken_bytes += codec::encode(&trashed.to_changes(*id)).len() as u64;
            oldest.push(*id);
        }
        oldest
    }

    /// For a copy of the catalog, in which something is planned.
    pub fn empty_trash(&mut self) {
        while let Some(id) = self.trash.keys().next().copied() {
            self.purge(id).expect("a title of the trash has a volume");
        }
    }

    pub(super) fn trash_changes(&self) -> Vec<Change> {
        let trash = self.trash.iter();
        trash
            .flat_map(|(id, trashed)| trashed.to_changes(*id))
            .collect()
    }

    pub(super) fn move_to_trash(
        &mut self,
        name: &str,
        id: TrashId,
        removed_unix_s: u64,
    ) -> Result<(), Nonsense> {
        if self.trash.contains_key(&id) {
            return Err("two titles of one number in the trash");
        }
        let title = self.unlist(name)?;
        self.change_volume(title.volume, |volume| volume.trashed_titles += 1);
        let trashed = TrashedTitle {
            title,
            removed_unix_s,
        };
        self.trash.insert(id, trashed);
        Ok(())
    }

    pub(super) fn restore(&mut self, id: TrashId, name: String) -> Result<(), Nonsense> {
        let title = self.take_from_trash(id)?;
        self.list_as(title, name)
    }

    pub(super) fn purge(&mut self, id: TrashId) -> Result<Option<VolumeChange>, Nonsense> {
        let title = self.take_from_trash(id)?;
        self.remove_volume_if_unused(title.volume)
    }

    fn take_from_trash(&mut self, id: TrashId) -> Result<Arc<TitleRecord>, Nonsense> {
        let trashed = self
            .trash
            .remove(&id)
            .ok_or("a title that is not in the trash")?;
        self.change_volume(trashed.title.volume, |volume| volume.trashed_titles -= 1);
        Ok(trashed.title)
    }

    /// Every change to a volume goes through this, which keeps the count of the trash's space right.
    pub(super) fn change_volume(&mut self, id: VolumeId, change: impl FnOnce(&mut ListedVolume)) {
        let Some(volume) = self.volumes.get_mut(&id) else {
            return;
        };
        // The sums of a damaged catalog may overflow, and it is refused later for its overlaps.
        if volume.is_only_in_trash() {
            for extent in volume.record.placement.extents() {
                let sum = self.trash_bytes.entry(extent.disk).or_default();
                *sum = sum.wrapping_sub(extent.bytes());
            }
        }
        change(volume);
        if volume.is_only_in_trash() {
            for extent in volume.record.placement.extents() {
                let sum = self.trash_bytes.entry(extent.disk).or_default();
                *sum = sum.wrapping_add(extent.bytes());
            }
        }
    }
}
