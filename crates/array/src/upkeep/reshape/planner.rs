//! Working out where every volume goes, on a copy of the free space.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use rose_layout::matrix::Order;
use rose_layout::{Band, DiskId, Extent, Lane, Placement, Profile, uncovered};
use rose_units::{ByteRate, DiskOffset};

use crate::base::tuning::{
    MOST_ADDED_BANDS, RESHAPE_BATCH_BYTES, RESHAPE_BATCH_PARTS, RESHAPE_BATCH_VOLUMES,
    WORTHWHILE_WIDENING,
};
use crate::catalog::free_space::FreeSpace;
use crate::catalog::placer::{Placer, RowShape};
use crate::catalog::records::{Duty, Layout, VolumeId, VolumeRecord};
use crate::store::Store;

#[derive(Default)]
pub(super) struct Plan {
    /// Each is one commit, and may use the space that the ones before it free.
    pub batches: Vec<Vec<Step>>,
    /// How much will be written.
    pub bytes: u64,
}

/// What one batch does to one volume.
pub(super) struct Step {
    pub volume: VolumeId,
    pub before: Placement,
    pub after: Placement,
    pub is_restriped: bool,
}

/// Why a member cannot be emptied.
#[derive(Debug)]
pub(super) enum Obstacle {
    NoRoom { volume: VolumeId, bytes: u64 },
    Damaged(VolumeId),
}

/// Whether a plan counts on the trash being emptied.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trash {
    Stays,
    Goes,
}

/// A volume as it lies after the steps so far.
pub(super) struct PlannedVolume {
    pub record: Arc<VolumeRecord>,
    /// That of its title, if it has just one.
    rate: Option<ByteRate>,
    /// If not, it goes with its last reader or is yet to get a title.
    is_in_catalog: bool,
    is_damaged: bool,
    is_growing: bool,
}

impl PlannedVolume {
    pub fn can_move(&self) -> bool {
        !self.is_damaged && !self.is_growing
    }

    fn row_shape(&self) -> RowShape {
        let same_rows = || RowShape::Fixed(self.record.placement.bands[0].row_bytes);
        match &self.record.layout {
            Layout::Rose | Layout::Balanced { .. } => RowShape::ForRate(self.rate),
            Layout::Matrix(layout) if layout.order == Order::Columns => {
                RowShape::ForRate(Some(layout.matrix.bandwidth()))
            }
            Layout::Matrix(_) | Layout::Merged(_) => same_rows(),
        }
    }
}

pub(super) struct Planner {
    /// The members that stay, each with the part of it that holds rows.
    pub areas: BTreeMap<DiskId, Range<DiskOffset>>,
    pub volumes: BTreeMap<VolumeId, PlannedVolume>,
    /// What the open batch can still take.
    pub free: FreeSpace,
    blank: FreeSpace,
    parity: u8,
    sector: u64,
    batch: BTreeMap<VolumeId, Step>,
    batch_bytes: u64,
    /// What the open batch frees.
    vacated: Vec<Extent>,
    plan: Plan,
}

impl Planner {
    /// `unreadable` are volumes that were found damaged, besides those on record.
    pub fn new(
        store: &Store,
        leaver: Option<DiskId>,
        unreadable: &BTreeSet<VolumeId>,
        trash: Trash,
    ) -> Self {
        let catalog = store.catalog();
        let mut space = store.space.copy();
        let mut rates: BTreeMap<VolumeId, Option<ByteRate>> = BTreeMap::new();
        for title in catalog.titles() {
            let rate = rates.entry(title.volume).and_modify(|rate| *rate = None);
            rate.or_insert(title.profile.as_ref().map(Profile::mean));
        }
        let mut volumes = BTreeMap::new();
        for record in space.volumes {
            let id = record.id;
            if trash == Trash::Goes && catalog.is_only_in_trash(id) {
                space.free.give_back_bands(&record.placement.bands);
                continue;
            }
            let has_losses = catalog.lost_bytes.contains_key(&id) || catalog.damaged.contains(&id);
            let volume = PlannedVolume {
                record,
                rate: rates.get(&id).copied().flatten(),
                is_in_catalog: catalog.volume(id).is_some(),
                is_damaged: has_losses || unreadable.contains(&id),
                is_growing: space.growing.contains(&id),
            };
            volumes.insert(id, volume);
        }
        let members = catalog.on_duty(Duty::Member);
        let staying = members.filter(|disk| Some(*disk) != leaver);
        let areas = staying.map(|disk| (disk, store.rows_area(&catalog.disks[&disk])));
        Self {
            areas: areas.collect(),
            volumes,
            free: space.free,
            blank: store.blank_space(&catalog),
            parity: catalog.settings.parity,
            sector: store.geometry.sector,
            batch: BTreeMap::new(),
            batch_bytes: 0,
            vacated: Vec::new(),
            plan: Plan::default(),
        }
    }

    /// Restriping needs room on the old members too. Where they have none, moving lanes makes it.
    pub fn rebalance(mut self) -> Plan {
        for _ in 0..2 {
            self.widen_all();
            self.even_out();
        }
        self.join_free_space();
        self.end_batch();
        self.plan
    }

    /// Leaves out the volumes that are growing, and those without a title that cannot be moved.
    pub fn shrink(mut self) -> Result<Plan, Obstacle> {
        let mut waiting: Vec<VolumeId> = Vec::new();
        for (id, volume) in &self.volumes {
            if !volume.record.has_lane_on(|disk| self.must_leave(disk)) {
                continue;
            }
            if volume.can_move() {
                waiting.push(*id);
            } else if volume.is_damaged && volume.is_in_catalog {
                return Err(Obstacle::Damaged(*id));
            }
        }
        // The room only gets less, and the longest need the most of it.
        waiting.sort_by_key(|id| Reverse(self.placement(*id).payload()));
        let mut count = usize::MAX;
        while waiting.len() < count {
            count = waiting.len();
            waiting.retain(|id| {
                !self.attempt(|it| it.move_lanes_off(*id) || it.restripe(*id, |_| true))
            });
        }
        if let Some(&volume) = waiting.iter().find(|id| self.volumes[id].is_in_catalog) {
            let bytes = self.placement(volume).payload();
            return Err(Obstacle::NoRoom { volume, bytes });
        }
        self.end_batch();
        Ok(self.plan)
    }

    pub fn placement(&self, id: VolumeId) -> &Placement {
        &self.volumes[&id].record.placement
    }

    /// Makes a step in the open batch, or else in the next, which has the space that this one frees.
    pub fn attempt(&mut self, mut step: impl FnMut(&mut Self) -> bool) -> bool {
        if step(self) {
            return true;
        }
        if self.batch.is_empty() {
            return false;
        }
        self.end_batch();
        step(self)
    }

    /// Notes that a volume's lanes move. Their new space must have been taken.
    pub fn note_move(&mut self, id: VolumeId, placement: Placement) {
        self.note_step(id, placement, false);
    }

    pub fn end_batch(&mut self) {
        for extent in self.vacated.drain(..) {
            self.free.give_back(extent);
        }
        let steps: Vec<Step> = std::mem::take(&mut self.batch).into_values().collect();
        for step in &steps {
            let written = uncovered(step.after.extents(), step.before.extents());
            self.plan.bytes += written.iter().map(Extent::bytes).sum::<u64>();
        }
        if !steps.is_empty() {
            self.plan.batches.push(steps);
        }
        self.batch_bytes = 0;
    }

    fn note_step(&mut self, id: VolumeId, placement: Placement, is_restriped: bool) {
        let volume = self.volumes.get_mut(&id).expect("only known volumes move");
        let before = &mut Arc::make_mut(&mut volume.record).placement;
        let before = std::mem::replace(before, placement.clone());
        let vacated = uncovered(before.extents(), placement.extents());
        self.batch_bytes += vacated.iter().map(Extent::bytes).sum::<u64>();
        self.vacated.extend(vacated);
        let step = self.batch.entry(id).or_insert(Step {
            volume: id,
            before,
            after: Placement::default(),
            is_restriped,
        });
        step.after = placement;
        step.is_restriped |= is_restriped;
        if self.is_batch_full() {
            self.end_batch();
        }
    }

    fn is_batch_full(&self) -> bool {
        let free_bytes: u64 = self
            .areas
            .keys()
            .map(|disk| self.free.free_bytes(*disk))
            .sum();
        let most_bytes = RESHAPE_BATCH_BYTES.min(free_bytes / RESHAPE_BATCH_PARTS);
        self.batch_bytes >= most_bytes || self.batch.len() >= RESHAPE_BATCH_VOLUMES
    }

    /// That is so of the leaving member, and of a lane that has no disk.
    fn must_leave(&self, disk: DiskId) -> bool {
        !self.areas.contains_key(&disk)
    }

    /// Gives every lane that must leave to a member that its band does not use, or else none.
    fn move_lanes_off(&mut self, id: VolumeId) -> bool {
        let mut placement = self.placement(id).clone();
        let mut taken: Vec<Extent> = Vec::new();
        for band in &mut placement.bands {
            for (lane, old) in band.clone().extents().enumerate() {
                if !self.must_leave(old.disk) {
                    continue;
                }
                let Some(new) = self.take_beside(band, old.bytes()) else {
                    for extent in taken {
                        self.free.give_back(extent);
                    }
                    return false;
                };
                band.lanes[lane] = lane_at(&new);
                taken.push(new);
            }
        }
        self.note_move(id, placement);
        true
    }

    /// Takes space on the emptiest member that has no lane of the band.
    fn take_beside(&mut self, band: &Band, bytes: u64) -> Option<Extent> {
        let unused = self.areas.keys().filter(|disk| !uses(band, **disk));
        let with_room = unused.filter(|disk| self.free.largest_hole(**disk) >= bytes);
        let disk = with_room.max_by_key(|disk| self.free.free_bytes(**disk))?;
        self.free.take(*disk, bytes)
    }

    /// Restripes the volumes that lie on fewer disks than a new one of their length would.
    fn widen_all(&mut self) {
        for id in Vec::from_iter(self.volumes.keys().copied()) {
            let volume = &self.volumes[&id];
            let placement = &volume.record.placement;
            // The elements of a composite object lie on few disks on purpose.
            let is_placed_on_purpose = matches!(volume.record.layout, Layout::Balanced { .. });
            if !volume.can_move() || is_placed_on_purpose || placement.bands.is_empty() {
                continue;
            }
            let least_width = mean_width(placement) + WORTHWHILE_WIDENING;
            let most_bands = placement.bands.len() + MOST_ADDED_BANDS;
            let is_better =
                |new: &Placement| mean_width(new) >= least_width && new.bands.len() <= most_bands;
            if is_better(&self.placement_on_empty_array(id)) {
                self.attempt(|it| it.restripe(id, is_better));
            }
        }
    }

    fn placement_on_empty_array(&mut self, id: VolumeId) -> Placement {
        let mut placement = Placement::default();
        let bytes = self.placement(id).payload();
        let _fits = self
            .placer(id)
            .extend(&mut self.blank, &mut placement, bytes);
        self.blank.give_back_bands(&placement.bands);
        placement
    }

    /// Places a volume anew, if there is room and `is_good` accepts the result.
    fn restripe(&mut self, id: VolumeId, is_good: impl Fn(&Placement) -> bool) -> bool {
        let mut placement = Placement::default();
        let bytes = self.placement(id).payload();
        let fits = self
            .placer(id)
            .extend(&mut self.free, &mut placement, bytes);
        if !fits || !is_good(&placement) {
            self.free.give_back_bands(&placement.bands);
            return false;
        }
        self.note_step(id, placement, true);
        true
    }

    fn placer(&self, id: VolumeId) -> Placer {
        let disks = self.areas.keys().copied().collect();
        let shape = self.volumes[&id].row_shape();
        // Ids are random, so volumes start on all disks alike.
        let mut placer = Placer::new(disks, id.0 as usize, self.parity, self.sector, shape);
        placer.spread_small_titles();
        placer
    }
}

pub(super) fn uses(band: &Band, disk: DiskId) -> bool {
    band.lanes.iter().any(|lane| lane.disk == disk)
}

pub(super) fn lane_at(extent: &Extent) -> Lane {
    Lane {
        disk: extent.disk,
        offset: extent.range.start,
    }
}

/// Over how many disks the band of an average byte lies.
fn mean_width(placement: &Placement) -> f64 {
    let weighted = |band: &Band| band.lanes.len() as f64 * band.payload() as f64;
    placement.bands.iter().map(weighted).sum::<f64>() / placement.payload().max(1) as f64
}
