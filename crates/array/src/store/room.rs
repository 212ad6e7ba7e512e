//! How much content fits.
//!
//! The disks' free bytes give an estimate at no cost. It is too high where they lie in many short
//! holes, so what the owner is told comes from a trial of placing one title in them all.

use std::collections::BTreeSet;

use rose_layout::{DiskId, Placement};
use rose_units::Moment;

use super::Store;
use crate::base::locks::Lock;
use crate::base::tuning::{QUICK_TRIAL, TRIAL_PAUSE_FACTOR};
use crate::catalog::Catalog;
use crate::catalog::free_space::{FreeSpace, usable_bytes};
use crate::catalog::placer::{Placer, RowShape};
use crate::catalog::records::{Duty, VolumeId};

/// Amounts of content, after parity.
#[derive(Clone, Copy, PartialEq)]
pub struct StatedSpace {
    /// The longest title that the empty array would take.
    pub capacity_bytes: u64,
    /// The longest that it takes now, if the trash gives way.
    pub free_bytes: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Trial {
    catalog_revision: u64,
    estimate: StatedSpace,
    found: StatedSpace,
    kept_until: Moment,
}

impl Store {
    /// As [`Catalog::disks_for_new_rows`], without a member that a shrink is emptying.
    pub fn disks_for_new_rows(
        &self,
        catalog: &Catalog,
        works: impl Fn(DiskId) -> bool,
    ) -> Vec<DiskId> {
        catalog.disks_for_new_rows(
            |disk| works(disk) && !self.space.lock().free.is_closed(disk),
            |disk| self.space.free_bytes(disk) == self.room_for_rows(&catalog.disks[&disk]),
        )
    }

    /// About how much content fits in all. Takes the catalog's lock.
    pub fn capacity_bytes(&self) -> u64 {
        let catalog = self.catalog();
        let members = catalog.on_duty(Duty::Member);
        let room = members.map(|disk| self.room_for_rows(&catalog.disks[&disk]));
        usable_bytes(room.collect(), catalog.settings.parity)
    }

    /// About how much more content fits, if the trash gives way. Takes the catalog's lock.
    pub fn free_bytes(&self) -> u64 {
        let catalog = self.catalog();
        let health = self.engine.health();
        let members = self.disks_for_new_rows(&catalog, |disk| health.answers(disk));
        let free: Vec<u64> = members
            .iter()
            .map(|disk| self.space.free_bytes(*disk) + catalog.trash_bytes(*disk))
            .collect();
        let parity = usize::from(catalog.settings.parity).min(free.len().saturating_sub(1));
        usable_bytes(free, parity as u8)
    }

    /// Takes the catalog's lock.
    pub fn stated_space(&self) -> StatedSpace {
        let catalog_revision = self.catalog().revision();
        let estimate = StatedSpace {
            capacity_bytes: self.capacity_bytes(),
            free_bytes: self.free_bytes(),
        };
        let began = self.host.now();
        if let Some(last) = *self.last_trial.locked() {
            let is_current = last.catalog_revision == catalog_revision && last.estimate == estimate;
            let has_same_disks = last.estimate.capacity_bytes == estimate.capacity_bytes;
            if is_current || (has_same_disks && began < last.kept_until) {
                let shortfall = last.estimate.free_bytes - last.found.free_bytes;
                return StatedSpace {
                    capacity_bytes: last.found.capacity_bytes,
                    free_bytes: estimate.free_bytes.saturating_sub(shortfall),
                };
            }
        }
        let found = self.try_filling(estimate);
        let mut kept_until = self.host.now();
        let time_taken = kept_until.since(began);
        if time_taken > QUICK_TRIAL {
            kept_until += time_taken * TRIAL_PAUSE_FACTOR;
        }
        *self.last_trial.locked() = Some(Trial {
            catalog_revision,
            estimate,
            found,
            kept_until,
        });
        found
    }

    /// The space that the members would have if they were empty.
    pub fn blank_space(&self, catalog: &Catalog) -> FreeSpace {
        let mut blank = FreeSpace::default();
        for disk in catalog.on_duty(Duty::Member) {
            let fits = blank.add_disk(disk, self.rows_area(&catalog.disks[&disk]), Vec::new());
            debug_assert!(fits, "a member is large enough for its catalog");
        }
        blank
    }

    /// How much of `estimate` can be placed.
    fn try_filling(&self, estimate: StatedSpace) -> StatedSpace {
        let catalog = self.catalog();
        let mut blank = self.blank_space(&catalog);
        let members: Vec<DiskId> = catalog.on_duty(Duty::Member).collect();
        let health = self.engine.health();
        let working = self.disks_for_new_rows(&catalog, |disk| health.answers(disk));
        let parity = catalog.settings.parity;
        let mut free = self.space.lock().free.clone();
        let trashed = catalog.trash().values();
        let in_trash: BTreeSet<VolumeId> = trashed.map(|it| it.title.volume).collect();
        for id in in_trash {
            if catalog.is_only_in_trash(id)
                && let Some(volume) = catalog.volume(id)
            {
                free.give_back_bands(&volume.placement.bands);
            }
        }
        drop(catalog);

        let fill = |disks: Vec<DiskId>, free: &mut FreeSpace, bytes: u64| {
            let shape = RowShape::ForRate(None);
            let placer = Placer::new(disks, 0, parity, self.geometry.sector, shape);
            bytes.min(placer.fill(free, &mut Placement::default(), bytes))
        };
        let capacity_bytes = fill(members, &mut blank, estimate.capacity_bytes);
        let free_bytes = fill(working, &mut free, estimate.free_bytes);
        StatedSpace {
            capacity_bytes,
            free_bytes,
        }
    }
}
