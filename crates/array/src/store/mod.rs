//! What the array holds and where: the catalog, its durability and the free space.

pub mod catalog;
pub mod condition;
mod journal;
pub mod space;
pub mod survey;

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, Weak};

use rose_layout::DiskId;
use uuid::Uuid;

use self::catalog::{Catalog, Displaced, Volume};
use self::journal::{Copy, Journal};
use self::space::{Extent, Space};
use self::survey::{Labelled, Survey};
use crate::engine::Link;
use crate::format::catalog::{Change, DiskRecord, Settings, VolumeId, VolumeRecord, encode};
use crate::format::label::Geometry;
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result};

pub struct Store {
    pub array: Uuid,
    pub geometry: Geometry,
    pub space: Arc<Space>,
    pub link: Link,
    /// Held throughout a commit. Readers of the catalog never wait for it.
    journal: Mutex<Journal>,
    catalog: RwLock<Catalog>,
    /// Volumes whose titles are gone, while readers may still have them.
    lingering: Mutex<Vec<Weak<Volume>>>,
    condition: condition::Cache,
}

/// The right to commit. The catalog does not change while it is held, but through it.
pub struct Transaction<'a> {
    store: &'a Store,
    journal: MutexGuard<'a, Journal>,
    took_effect: bool,
}

impl Store {
    /// The store of an array that has no catalog yet.
    pub fn blank(link: Link, array: Uuid, geometry: Geometry) -> Self {
        Self {
            array,
            geometry,
            space: Space::new(geometry.sector),
            link,
            journal: Mutex::new(Journal::new(array, geometry, None)),
            catalog: RwLock::default(),
            lingering: Mutex::default(),
            condition: condition::Cache::default(),
        }
    }

    /// The store of an array that was found. The engine must have its disks.
    pub fn resume(link: Link, survey: Survey) -> Result<Self> {
        let Survey {
            array,
            catalog,
            newest,
            disks,
            needs_checkpoint,
            ..
        } = survey;
        let mut store = Self::blank(link, array, newest.label.geometry);
        let mut used: BTreeMap<DiskId, Vec<Range<u64>>> = BTreeMap::new();
        for (disk, extent) in catalog
            .volumes()
            .flat_map(|volume| volume.placement().extents())
            .filter(|(disk, _)| !disk.is_nowhere())
        {
            used.entry(disk).or_default().push(extent);
        }
        let mut disks_fit = catalog.disks.iter().map(|(disk, record)| {
            store.space.add_disk(
                *disk,
                store.rows_area(record),
                used.remove(disk).unwrap_or_default(),
            )
        });
        if !disks_fit.all(|fits| fits) || !used.is_empty() {
            return Err(Error::new(
                ErrorKind::Damaged,
                "the catalog places rows on top of each other or off the disks; nothing was changed, please report this",
            ));
        }
        let mut journal = Journal::new(array, store.geometry, Some(&newest));
        for (disk, found) in disks
            .iter()
            .filter_map(|(disk, found)| Some((*disk, found.as_ref().ok()?)))
        {
            journal.set_copy(
                disk,
                Copy::of(found, Some(&newest).filter(|_| !needs_checkpoint)),
            );
        }
        (store.journal, store.catalog) = (Mutex::new(journal), RwLock::new(catalog));
        Ok(store)
    }

    /// The part of a disk that holds rows.
    pub fn rows_area(&self, record: &DiskRecord) -> Range<u64> {
        self.geometry.data_start()..record.bytes
    }

    /// Hold it briefly: a commit waits for it.
    pub fn catalog(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Grows with every commit.
    pub fn revision(&self) -> u64 {
        self.journal.locked().position().generation
    }

    pub fn begin(&self) -> Transaction<'_> {
        Transaction {
            store: self,
            journal: self.journal.locked(),
            took_effect: false,
        }
    }

    /// The retired volumes that somebody still reads.
    pub fn lingering(&self) -> Vec<Arc<Volume>> {
        let alive = Vec::from_iter(self.lingering.locked().iter().filter_map(Weak::upgrade));
        alive
            .into_iter()
            .filter(|volume| Arc::ptr_eq(volume, &volume.latest()))
            .collect()
    }

    /// A volume as it lies now, in the catalog or lingering.
    pub fn find_volume(&self, id: VolumeId) -> Option<Arc<Volume>> {
        let listed = self.catalog().volume(id).cloned();
        listed.or_else(|| {
            self.lingering()
                .into_iter()
                .find(|volume| volume.record.id == id)
        })
    }

    fn tell_engine(&self) {
        let catalog = self.catalog();
        self.link
            .follow_catalog(catalog.disks.clone(), catalog.settings.parity);
    }

    /// Frees what a displaced placement does not hand on, once its readers are gone.
    fn vacate(&self, (old, successor): Displaced) {
        let handed_on: HashSet<Extent> = successor
            .iter()
            .flat_map(|volume| volume.placement().extents())
            .collect();
        let vacated = old
            .placement()
            .extents()
            .filter(|extent| !handed_on.contains(extent))
            .collect();
        if successor.is_none() && Arc::strong_count(&old) > 1 {
            let mut lingering = self.lingering.locked();
            lingering.retain(|volume| volume.strong_count() > 0);
            lingering.push(Arc::downgrade(&old));
        }
        old.supersede(successor, self.space.lease(vacated));
    }
}

impl Transaction<'_> {
    /// Makes `changes` durable and then visible, all or none.
    pub fn commit(&mut self, changes: Vec<Change>) -> Result<()> {
        self.write(changes, false)
    }

    /// Whether the last commit is in the catalog, so that the space which it names must be kept.
    /// That can be so although it failed: the disks that took it may all fail just afterwards.
    pub fn took_effect(&self) -> bool {
        self.took_effect
    }

    /// As [`Self::commit`], writing every disk's labels and catalog anew.
    pub fn rewrite(&mut self, changes: Vec<Change>) -> Result<()> {
        self.write(changes, true)
    }

    /// Brings up to date the disks that have fallen behind.
    pub fn catch_up(&mut self) -> Result<()> {
        let present = self.present(&self.store.catalog());
        if self.journal.is_behind(&present) {
            self.rewrite(Vec::new())
        } else {
            Ok(())
        }
    }

    /// Records that a disk lacks rows, and writes its labels and catalog anew.
    pub fn ask_for_scrub(&mut self) -> Result<()> {
        let settings = Settings {
            needs_scrub: true,
            ..self.store.catalog().settings
        };
        self.rewrite(vec![Change::Settings(settings)])
    }

    /// Must come before rows are written: a disk that is away may hold a commit that was never
    /// acknowledged, and must not bring it back once the space that it names has been reused.
    pub fn note_absences(&mut self) -> Result<()> {
        let catalog = self.store.catalog();
        let present = self.present(&catalog);
        let settled = self.journal.attendance(&catalog, &present).is_empty()
            && !self.journal.is_behind(&present);
        drop(catalog);
        if settled {
            Ok(())
        } else {
            self.commit(Vec::new())
        }
    }

    /// Notes the state of the copy on a disk that has come back, unless it went on alone meanwhile.
    pub fn welcome(&mut self, disk: DiskId, found: &Labelled) -> bool {
        let trusted = self.store.catalog().disks.get(&disk).is_some_and(|record| {
            let position = self.journal.position();
            let ahead = found.position.generation > position.generation;
            record.member == found.label.member
                && found.objection(record).is_none()
                && !ahead
                && !found.has_diverged(record, &position)
        });
        if trusted {
            self.journal.set_copy(disk, Copy::of(found, None));
        }
        trusted
    }

    /// Moves a retired volume that somebody still reads. No catalog knows it, so nothing is written.
    pub fn move_lingering(&mut self, old: &Arc<Volume>, record: Arc<VolumeRecord>) {
        let moved = Volume::new(record);
        self.store.vacate((moved.clone(), None));
        self.store.vacate((old.clone(), Some(moved)));
        self.store.tell_engine();
    }

    fn present(&self, catalog: &Catalog) -> Vec<DiskId> {
        let health = self.store.link.health();
        catalog
            .disks
            .keys()
            .copied()
            .filter(|disk| health.answers(*disk))
            .collect()
    }

    fn write(&mut self, changes: Vec<Change>, whole: bool) -> Result<()> {
        self.took_effect = false;
        let mut holders = self.attempt(changes, whole, None)?;
        self.took_effect = true;
        // Until the disks that failed are on record, one of them could later pass for the latest.
        while !self
            .journal
            .attendance(&self.store.catalog(), &holders)
            .is_empty()
        {
            holders = self.attempt(Vec::new(), false, Some(holders))?;
        }
        Ok(())
    }

    /// One commit, on the disks that answer or on `only` those. Tells which of them have it.
    fn attempt(
        &mut self,
        mut changes: Vec<Change>,
        whole: bool,
        only: Option<Vec<DiskId>>,
    ) -> Result<Vec<DiskId>> {
        let (store, sector) = (self.store, self.store.geometry.sector);
        let apply = |catalog: &mut Catalog, change: Change| {
            catalog.apply(change, sector).map_err(|why| {
                Error::new(
                    ErrorKind::Invalid,
                    format!("refused to commit {why}; please report this"),
                )
            })
        };
        // A record that could not be replayed would lock everybody out, so it is tried out first.
        let mut roster = Catalog::default();
        roster.disks = store.catalog().disks.clone();
        for change in &changes {
            let needs_the_rest = match change {
                Change::Title(title) => roster.volume(title.volume).is_none(),
                other => matches!(other, Change::Retire(_)),
            };
            if !needs_the_rest {
                apply(&mut roster, change.clone())?;
            }
        }
        let disks = only.unwrap_or_else(|| self.present(&roster));
        changes.extend(self.journal.attendance(&roster, &disks));

        let (body, grows) = (
            encode(&changes),
            changes
                .iter()
                .any(|change| matches!(change, Change::Title(_))),
        );
        let stamp = crate::random_id();
        let holders =
            if !whole && !self.journal.is_behind(&disks) && self.journal.can_append(&body, grows) {
                self.journal.append(&store.link, &disks, &body, stamp)?
            } else {
                let mut next = store.catalog().clone();
                changes
                    .iter()
                    .try_for_each(|change| apply(&mut next, change.clone()).map(drop))?;
                self.journal
                    .checkpoint(&store.link, &disks, &next, grows, stamp)?
            };

        let disks_change = changes
            .iter()
            .any(|change| matches!(change, Change::Disk(..)));
        let mut catalog = store
            .catalog
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        let displaced: Vec<Option<Displaced>> = changes
            .into_iter()
            .map(|change| apply(&mut catalog, change))
            .collect::<Result<_>>()?;
        store.condition.invalidate();
        drop(catalog);
        let rows_move = displaced
            .iter()
            .flatten()
            .any(|(_, successor)| successor.is_some());
        displaced
            .into_iter()
            .flatten()
            .for_each(|displaced| store.vacate(displaced));
        if disks_change || rows_move {
            store.tell_engine();
        }
        Ok(holders)
    }
}
