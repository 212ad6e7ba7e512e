//! Deciding whether a disk that was out may be used again, and giving it back to the engine.

use rose_layout::DiskId;

use super::Transaction;
use super::descent::{is_superseded_by_edition, is_superseded_by_generation};
use super::found_disk::FoundDisk;
use crate::base::error::Result;
use crate::engine::{Attachment, Purpose};
use crate::format::label::Format;

pub const DIVERGED: &str =
    "it has diverged: it holds changes that the other disks lack, so nothing is written to it";

impl Transaction<'_> {
    /// Why `found` cannot be used again as `disk`, if it cannot.
    pub fn objection_to(&self, disk: DiskId, found: &FoundDisk) -> Option<String> {
        if found.label().array != self.store.array {
            return Some("it belongs to another array".to_owned());
        }
        let catalog = self.store.catalog();
        let record = match catalog.disks.get(&disk) {
            Some(record) if record.member == found.label().member => record,
            _ => return Some("another disk of the array is at its path".to_owned()),
        };
        if let Some(truncation) = found.truncation(record) {
            return Some(truncation);
        }
        let last = &self.history.end.commit;
        let is_superseded = if self.store.geometry.format >= Format::Two
            && found.format() >= Format::Two
        {
            self.history.has_made(found.edition) || is_superseded_by_edition(found, &catalog, last)
        } else {
            is_superseded_by_generation(found, &catalog, last)
        };
        if is_superseded {
            return None;
        }
        Some(DIVERGED.to_owned())
    }

    /// Gives the engine a disk to which there is no objection. The next commit catches it up.
    pub async fn take_back(&mut self, disk: DiskId, found: FoundDisk) -> Result<()> {
        *self.history.copy_mut(disk) = found.copy(None);
        self.history.highest_seen = self.history.highest_seen.max(found.latest_generation());
        if self.store.geometry.format == Format::One {
            let generation = found.latest_generation();
            self.history.superseded.insert(disk, generation);
        }
        let attachment = Attachment {
            record: self.store.catalog().disks[&disk].clone(),
            device: Ok(found.device),
        };
        self.store.engine.attach(disk, attachment).await?;
        // The label that was read decides which half is overwritten, so it must be the durable one.
        self.store.engine.flush(disk, Purpose::Commit).await?;
        Ok(())
    }
}
