//! Moving lanes to other disks. The rows are copied to new space, and a commit then says that the
//! volume lies there; until that, a crash loses only the copy.

use std::sync::Arc;

use rose_layout::{DiskId, Lane};

use super::conveyor::Conveyor;
use super::{POLL, Progress};
use crate::Result;
use crate::core::Core;
use crate::format::catalog::{Change, VolumeRecord};
use crate::store::Transaction;
use crate::store::catalog::Volume;
use crate::store::space::Lease;

/// Some lanes of a volume, and the space that they go to.
pub struct Move {
    pub volume: Arc<Volume>,
    /// The volume as it will lie.
    moved: VolumeRecord,
    lease: Lease,
    pub bytes: u64,
}

impl Move {
    /// Takes space for each lane to which `choose` gives a disk. That is told the lane's disk, its
    /// length and the lanes of its band. None if no lane moves.
    pub fn plan(
        core: &Core,
        volume: Arc<Volume>,
        mut choose: impl FnMut(DiskId, u64, &[Lane]) -> Option<DiskId>,
    ) -> Option<Self> {
        let (mut moved, mut lease, mut bytes) = (None, core.store.space.lease(Vec::new()), 0);
        for (number, band) in volume.placement().bands.iter().enumerate() {
            for (index, (disk, extent)) in band.extents().enumerate() {
                let lanes = moved.as_ref().map_or(&band.lanes, |moved: &VolumeRecord| {
                    &moved.placement.bands[number].lanes
                });
                let length = extent.end - extent.start;
                let Some((disk, (offset, space))) = choose(disk, length, lanes)
                    .and_then(|disk| Some((disk, core.store.space.take(disk, length)?)))
                else {
                    continue;
                };
                moved
                    .get_or_insert_with(|| (*volume.record).clone())
                    .placement
                    .bands[number]
                    .lanes[index] = Lane { disk, offset };
                lease.absorb(space);
                bytes += length;
            }
        }
        Some(Self {
            moved: moved?,
            volume,
            lease,
            bytes,
        })
    }

    /// The disks that it writes to.
    pub fn targets(&self) -> impl Iterator<Item = DiskId> {
        let lanes = self
            .moved
            .placement
            .extents()
            .zip(self.volume.placement().extents());
        lanes
            .filter(|(new, old)| new != old)
            .map(|((disk, _), _)| disk)
    }

    /// Starts copying the rows, in the order in which they will lie.
    pub fn copy(&self, conveyor: &mut Conveyor<'_>, progress: &mut Progress<'_>) -> Result<()> {
        for (group, moved) in self
            .volume
            .placement()
            .groups()
            .zip(self.moved.placement.groups())
        {
            for row in 0..group.band.width() {
                let target = moved.band.row_start(group.index, row);
                if target != group.band.row_start(group.index, row)
                    && !conveyor.unreadable.contains(&self.moved.id)
                {
                    conveyor.copy(&self.volume, group, row, target, progress)?;
                }
            }
        }
        Ok(())
    }
}

/// Commits moves whose rows are durable, and `further` changes with them.
pub fn commit(
    core: &Core,
    transaction: &mut Transaction<'_>,
    moves: Vec<Move>,
    further: Vec<Change>,
) -> Result<()> {
    let (listed, retired): (Vec<Move>, Vec<Move>) = moves
        .into_iter()
        .partition(|step| core.store.catalog().volume(step.moved.id).is_some());
    let outcome = transaction.commit(
        listed
            .iter()
            .map(|step| Change::Volume(Arc::new(step.moved.clone())))
            .chain(further)
            .collect(),
    );
    if !transaction.took_effect() {
        return outcome;
    }
    listed.into_iter().for_each(|step| step.lease.keep());
    for Move {
        volume,
        moved,
        lease,
        ..
    } in retired
    {
        lease.keep();
        transaction.move_lingering(&volume, Arc::new(moved));
    }
    outcome
}

/// Every volume that takes space, retired ones that are still read included, in the order in which
/// they lie on the disks that `of` picks. Those with no lane there are left out.
pub fn volumes_on(core: &Core, of: impl Fn(DiskId) -> bool) -> Vec<Arc<Volume>> {
    let listed: Vec<Arc<Volume>> = core.store.catalog().volumes().cloned().collect();
    let place = |volume: Arc<Volume>| {
        let start = volume
            .placement()
            .extents()
            .filter(|(disk, _)| of(*disk))
            .map(|(_, extent)| extent.start)
            .min()?;
        Some((start, volume))
    };
    let mut placed: Vec<(u64, Arc<Volume>)> = listed
        .into_iter()
        .chain(core.store.lingering())
        .filter_map(place)
        .collect();
    placed.sort_by_key(|(start, volume)| (*start, volume.record.id));
    placed.dedup_by_key(|(_, volume)| volume.record.id);
    placed.into_iter().map(|(_, volume)| volume).collect()
}

/// The bytes of a disk that hold rows, or are promised to some.
pub fn used_bytes(core: &Core, disk: DiskId) -> u64 {
    let area = core
        .store
        .catalog()
        .disks
        .get(&disk)
        .map_or(0..0, |record| core.store.rows_area(record));
    (area.end - area.start).saturating_sub(core.store.space.free_bytes(disk))
}

/// Waits until nobody reads from or writes to a disk that the catalog no longer places rows on.
/// False if the catalog has moved on from `revision` first, since a load may have put rows there.
pub fn await_vacancy(
    core: &Core,
    disk: DiskId,
    revision: u64,
    progress: &mut Progress<'_>,
) -> Result<bool> {
    while used_bytes(core, disk) > 0 {
        if core.store.revision() != revision {
            return Ok(false);
        }
        progress.describe(format!(
            "waiting for the last readers of {}",
            core.path_of(disk).display()
        ));
        progress.advance(0)?;
        std::thread::sleep(POLL);
    }
    Ok(true)
}
