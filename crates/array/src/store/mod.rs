//! Finding an array on its disks, and committing changes to it. It does not know what a job is for.
//!
//! Locks are taken in the order history, catalog, then any one of space, paths, condition and the
//! last trial. Only the first is held across an `await`, and so across I/O.

mod descent;
mod draft;
mod editions;
mod election;
mod found_disk;
pub mod host;
mod inventory;
mod journal;
mod kept;
mod labels;
pub mod locate;
mod log;
mod open;
mod paths;
mod rejoin;
mod replay;
mod rescue;
mod room;
mod samples;
mod space;
mod staged;
mod survey;
mod transaction;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};

use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;
use rose_units::{ByteRange, DiskOffset};
use uuid::Uuid;

pub use self::draft::{Draft, WriteAccess};
pub use self::found_disk::{Access, FoundDisk, Rejection};
use self::host::Host;
pub use self::kept::{GrowthClaim, KeptTitle};
use self::paths::DiskPaths;
pub use self::rejoin::DIVERGED;
pub use self::space::ClosedDisk;
use self::space::Space;
pub use self::staged::{Flushed, IfDiskFailed, StagedCommit};
pub use self::survey::{Survey, place_in};
pub use self::transaction::{Edit, Transaction};
use crate::base::error::{Error, Reason, Result};
use crate::base::locks::Lock;
use crate::base::tuning::LIBRARY_SAMPLES;
use crate::catalog::condition::Condition;
use crate::catalog::history::History;
use crate::catalog::records::{Change, DiskRecord, Duty, VolumeId, VolumeRecord};
use crate::catalog::{Catalog, Nonsense, VolumeChange};
use crate::engine::{Absence, CatalogUpdate, Command, EngineHandle};
use crate::format::label::{Format, Geometry};

pub struct Store {
    pub array: Uuid,
    pub geometry: Geometry,
    pub access: Access,
    /// If the catalog is only what could be salvaged, what is wrong with it.
    pub catalog_damage: Option<String>,
    pub engine: EngineHandle,
    pub host: Arc<dyn Host>,
    pub space: Space,
    pub paths: DiskPaths,
    /// Paths in the array's directory that are not part of the array.
    pub strays: Vec<Absence>,
    /// The disks that are read as far as they go.
    pub truncated: Vec<Absence>,
    /// Held throughout a commit. Readers of the catalog never wait for it.
    history: tokio::sync::Mutex<History>,
    catalog: RwLock<Catalog>,
    condition: Mutex<Option<KnownCondition>>,
    last_trial: Mutex<Option<room::Trial>>,
    committed_bytes: AtomicU64,
}

/// The condition may take a pass over all volumes, so it is kept until something changes.
struct KnownCondition {
    catalog_revision: u64,
    health_version: u64,
    condition: Arc<Condition>,
}

impl Store {
    /// The store of an array that has no catalog yet.
    pub fn blank(
        engine: EngineHandle,
        host: Arc<dyn Host>,
        array: Uuid,
        geometry: Geometry,
    ) -> Self {
        Self {
            array,
            geometry,
            access: Access::ReadWrite,
            catalog_damage: None,
            engine,
            host,
            space: Space::default(),
            paths: DiskPaths::default(),
            strays: Vec::new(),
            truncated: Vec::new(),
            history: tokio::sync::Mutex::default(),
            catalog: RwLock::default(),
            condition: Mutex::default(),
            last_trial: Mutex::default(),
            committed_bytes: AtomicU64::new(0),
        }
    }

    /// Hold it briefly, as a commit waits for it, and never twice.
    pub fn catalog(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the catalog's lock.
    pub fn condition(&self) -> Arc<Condition> {
        let health = self.engine.health();
        let catalog = self.catalog();
        let mut known = self.condition.locked();
        if let Some(known) = &*known
            && known.catalog_revision == catalog.revision()
            && known.health_version == health.version
        {
            return known.condition.clone();
        }
        let condition = Arc::new(Condition::of(&catalog, &health));
        *known = Some(KnownCondition {
            catalog_revision: catalog.revision(),
            health_version: health.version,
            condition: condition.clone(),
        });
        condition
    }

    pub fn check_not_read_only(&self) -> Result<()> {
        if self.access == Access::ReadOnly {
            return Err(Error::because(
                Reason::ReadOnly,
                "the array is open for reading only",
            ));
        }
        Ok(())
    }

    /// Refuses to change an array that is read-only, or of which too little is in sight.
    pub fn check_not_failed(&self) -> Result<()> {
        self.check_not_read_only()?;
        if self.condition().too_many_out {
            let message = "the array has failed, so it is left as it is";
            return Err(Error::because(Reason::ArrayFailed, message));
        }
        Ok(())
    }

    /// Whether it has a trash, and keeps attributes and folders.
    pub fn has_format_2(&self) -> bool {
        self.geometry.format >= Format::Two
    }

    pub fn check_format_2(&self, feature: &str) -> Result<()> {
        if !self.has_format_2() {
            let message = format!("the array has format 1, and {feature} needs format 2");
            return Err(Error::because(Reason::NeedsUpgrade, message));
        }
        Ok(())
    }

    /// The length of all changes that were committed since the array was opened.
    pub fn committed_bytes(&self) -> u64 {
        self.committed_bytes.load(Ordering::Relaxed)
    }

    /// Refuses a `job` that needs every member.
    pub fn check_healthy(&self, job: &str) -> Result<()> {
        let state = self.condition().state;
        if state != ArrayState::Healthy {
            let message = format!("the array is {state}, and {job} needs every member");
            return Err(Error::because(Reason::NotHealthy, message));
        }
        Ok(())
    }

    /// The part of a disk that holds rows.
    pub fn rows_area(&self, record: &DiskRecord) -> Range<DiskOffset> {
        self.geometry.rows_start()..self.geometry.rows_end(record.bytes)
    }

    /// The length of that part.
    pub fn room_for_rows(&self, record: &DiskRecord) -> u64 {
        self.rows_area(record).bytes()
    }

    /// Lets rows be placed on a disk that is about to join.
    pub fn add_space(&self, disk: DiskId, record: &DiskRecord) {
        let fits = self
            .space
            .lock()
            .free
            .add_disk(disk, self.rows_area(record), Vec::new());
        debug_assert!(fits, "a new disk is checked to be large enough");
    }

    /// The bytes of a disk that hold rows, or are promised to some. Takes the catalog's lock.
    pub fn used_bytes(&self, disk: DiskId) -> u64 {
        let catalog = self.catalog();
        let room = catalog
            .disks
            .get(&disk)
            .map_or(0, |record| self.room_for_rows(record));
        room.saturating_sub(self.space.free_bytes(disk))
    }

    /// Even samples of where the rows lie on the fullest member. Takes the catalog's lock.
    pub fn library_places(&self) -> Vec<DiskOffset> {
        let members: Vec<DiskId> = self.catalog().on_duty(Duty::Member).collect();
        let fullest = members
            .into_iter()
            .max_by_key(|disk| self.used_bytes(*disk));
        let catalog = self.catalog();
        let Some((disk, record)) = fullest.and_then(|disk| catalog.disks.get_key_value(&disk))
        else {
            return Vec::new();
        };
        let space = self.space.lock();
        space
            .free
            .sample_used(*disk, self.rows_area(record), LIBRARY_SAMPLES)
    }

    /// As [`Self::used_bytes`], less the trash.
    pub fn needed_bytes(&self, disk: DiskId) -> u64 {
        let trash_bytes = self.catalog().trash_bytes(disk);
        self.used_bytes(disk).saturating_sub(trash_bytes)
    }

    /// Makes durable changes visible.
    fn apply(&self, changes: Vec<Change>) -> Result<(), Nonsense> {
        let mut catalog = self.catalog.write().unwrap_or_else(PoisonError::into_inner);
        let mut replaced: Vec<VolumeId> = Vec::new();
        let mut concerns_engine = false;
        let broadcasts = |catalog: &Catalog| -> Vec<VolumeId> {
            catalog.volumes_on_air().map(|volume| volume.id).collect()
        };
        let broadcasts_before = broadcasts(&catalog);
        for change in changes {
            concerns_engine |= matches!(change, Change::Disk(..) | Change::LostBytes(..));
            let volume = match catalog.apply(change, self.geometry.sector)? {
                None => continue,
                Some(VolumeChange::Added(volume)) => {
                    self.space.lock().add(volume.clone());
                    volume
                }
                Some(VolumeChange::Replaced(volume)) => {
                    self.space.lock().place(volume.clone());
                    replaced.push(volume.id);
                    volume
                }
                Some(VolumeChange::Removed(volume)) => {
                    self.space.lock().retire(volume.id);
                    volume
                }
            };
            concerns_engine |= volume.layout.on_air().is_some();
        }
        concerns_engine |= broadcasts(&catalog) != broadcasts_before;
        if concerns_engine || !replaced.is_empty() {
            // Under the lock, so that the engine gets no stream of an old placement after this.
            self.tell_engine(&catalog, &replaced);
        }
        Ok(())
    }

    /// Moves volumes that are retired and still read. No catalog has them, so nothing is written.
    fn move_retired(&self, volumes: Vec<Arc<VolumeRecord>>) {
        if volumes.is_empty() {
            return;
        }
        let moved: Vec<VolumeId> = volumes.iter().map(|volume| volume.id).collect();
        for volume in volumes {
            self.space.lock().place(volume);
        }
        self.tell_engine(&self.catalog(), &moved);
    }

    fn tell_engine(&self, catalog: &Catalog, replaced: &[VolumeId]) {
        let on_air = catalog.volumes_on_air();
        self.engine
            .send(Command::FollowCatalog(Box::new(CatalogUpdate {
                disks: catalog.disks.clone(),
                parity: catalog.settings.parity,
                lost_bytes: catalog.lost_bytes.clone(),
                replaced: replaced
                    .iter()
                    .filter_map(|id| self.space.hold(*id))
                    .collect(),
                on_air: on_air
                    .filter_map(|volume| self.space.hold(volume.id))
                    .collect(),
            })));
    }
}
