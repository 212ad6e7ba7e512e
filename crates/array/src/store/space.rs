//! Free space, and the choice of where new bands go. It is never stored: opening an array derives
//! it from the catalog, so a crash cannot leak any.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rose_layout::{Band, ByteRate, DiskId, Lane, rose};

use crate::sync::Guarded;

/// Rows are shortened to fit holes down to this size before a disk is left out of a band.
const USEFUL_HOLE: u64 = 256 << 10;

pub type Extent = (DiskId, Range<u64>);

/// The free stretches of one disk.
#[derive(Debug, Default)]
struct Holes {
    /// Start to end.
    by_start: BTreeMap<u64, u64>,
    /// Length and start.
    by_length: BTreeSet<(u64, u64)>,
    bytes: u64,
}

impl Holes {
    fn insert(&mut self, hole: Range<u64>) {
        if !hole.is_empty() {
            self.by_start.insert(hole.start, hole.end);
            self.by_length.insert((hole.end - hole.start, hole.start));
            self.bytes += hole.end - hole.start;
        }
    }

    fn remove(&mut self, start: u64) -> Option<u64> {
        let end = self.by_start.remove(&start)?;
        self.by_length.remove(&(end - start, start));
        self.bytes -= end - start;
        Some(end)
    }

    fn give(&mut self, mut extent: Range<u64>) {
        if let Some((&start, _)) = self
            .by_start
            .range(..extent.start)
            .next_back()
            .filter(|(_, end)| **end == extent.start)
        {
            self.remove(start);
            extent.start = start;
        }
        extent.end = self.remove(extent.end).unwrap_or(extent.end);
        self.insert(extent);
    }

    /// Takes the start of the smallest hole that is long enough.
    fn take(&mut self, bytes: u64) -> Option<u64> {
        let &(_, start) = self.by_length.range((bytes, 0)..).next()?;
        let end = self.remove(start)?;
        self.insert(start + bytes..end);
        Some(start)
    }

    fn largest(&self) -> u64 {
        self.by_length.last().map_or(0, |(length, _)| *length)
    }
}

/// How long a new volume's rows are.
#[derive(Clone, Debug)]
pub enum Rows {
    /// As suits this rate, and shorter where holes or the volume's end ask for it.
    Paced(Option<ByteRate>),
    /// Exactly this many bytes on disk.
    Fixed(u64),
    /// One group, with a data row of this length on each of these disks.
    Pinned { disks: Vec<DiskId>, row_bytes: u64 },
}

/// What a band is wanted for.
#[derive(Clone, Debug)]
pub struct Wish<'a> {
    /// The content still to be placed.
    pub payload: u64,
    pub rows: &'a Rows,
    /// The disks that may be used, the one for the next row first.
    pub disks: &'a [DiskId],
    pub parity: u8,
    /// How many of the parity rows have no disk yet, because too few members are online.
    pub unplaced: u8,
}

/// The free space of all disks.
#[derive(Debug)]
pub struct Space {
    sector: u64,
    disks: Mutex<BTreeMap<DiskId, Holes>>,
}

/// Space that goes back to being free when dropped, unless it is kept.
#[derive(Debug)]
pub struct Lease {
    space: Arc<Space>,
    extents: Vec<Extent>,
}

impl Space {
    pub fn new(sector: u64) -> Arc<Self> {
        Arc::new(Self {
            sector,
            disks: Mutex::default(),
        })
    }

    /// Adds a disk on which all of `whole` is free but `used`. False if those overlap or stick out.
    pub fn add_disk(&self, disk: DiskId, whole: Range<u64>, mut used: Vec<Range<u64>>) -> bool {
        used.sort_unstable_by_key(|extent| extent.start);
        let (mut holes, mut next) = (Holes::default(), whole.start);
        for extent in used
            .into_iter()
            .chain(std::iter::once(whole.end..whole.end))
        {
            if extent.start < next {
                return false;
            }
            holes.insert(next..extent.start);
            next = extent.end;
        }
        self.disks.locked().insert(disk, holes);
        true
    }

    pub fn free_bytes(&self, disk: DiskId) -> u64 {
        self.disks
            .locked()
            .get(&disk)
            .map_or(0, |holes| holes.bytes)
    }

    /// A lease on space that is in use now.
    pub fn lease(self: &Arc<Self>, extents: Vec<Extent>) -> Lease {
        Lease {
            space: self.clone(),
            extents,
        }
    }

    /// Takes `bytes` in one stretch of `disk`.
    pub fn take(self: &Arc<Self>, disk: DiskId, bytes: u64) -> Option<(u64, Lease)> {
        let start = self.disks.locked().get_mut(&disk)?.take(bytes)?;
        Some((start, self.lease(vec![(disk, start..start + bytes)])))
    }

    /// Takes a band for the start of what is wished: as many whole groups as fit in one stretch of
    /// each disk, or for a title's end one group of shorter rows.
    pub fn take_band(self: &Arc<Self>, wish: &Wish<'_>) -> Option<(Band, Lease)> {
        let mut all = self.disks.locked();
        let placed_parity = wish.parity - wish.unplaced;
        let with_holes_of = |bytes: u64| -> Option<Vec<DiskId>> {
            let roomy = |disk: &DiskId| all.get(disk).is_some_and(|holes| holes.largest() >= bytes);
            Some(wish.disks.iter().copied().filter(roomy).collect())
                .filter(|disks: &Vec<DiskId>| disks.len() > placed_parity.into())
        };
        let emptiest_first =
            |disks: &mut Vec<DiskId>| disks.sort_by_key(|disk| Reverse(all[disk].bytes));
        let mut band = Band {
            data: 0,
            parity: wish.parity,
            row_bytes: 0,
            groups: 1,
            lanes: Vec::new(),
        };
        let mut disks = match wish.rows {
            Rows::Paced(_) => with_holes_of(USEFUL_HOLE).or_else(|| with_holes_of(self.sector))?,
            Rows::Fixed(row_bytes) | Rows::Pinned { row_bytes, .. } => with_holes_of(*row_bytes)?,
        };
        let data = rose::group_data(disks.len(), placed_parity);
        (band.data, band.row_bytes) = match wish.rows {
            Rows::Paced(rate) => (
                data,
                rose::row_bytes(*rate, usize::from(data + wish.parity)),
            ),
            Rows::Fixed(row_bytes) => (data, *row_bytes),
            Rows::Pinned {
                disks: pinned,
                row_bytes,
            } => {
                emptiest_first(&mut disks);
                disks.sort_by_key(|disk| {
                    pinned
                        .iter()
                        .position(|other| other == disk)
                        .unwrap_or(usize::MAX)
                });
                disks.truncate(pinned.len() + usize::from(placed_parity));
                (disks.starts_with(pinned)
                    && disks.len() == pinned.len() + usize::from(placed_parity))
                .then_some((pinned.len() as u8, *row_bytes))?
            }
        };
        if wish.payload < band.group_payload() {
            (band.data, band.row_bytes) = match wish.rows {
                Rows::Paced(_) => rose::tail_shape(wish.payload, data, self.sector),
                _ => (
                    wish.payload.div_ceil(band.row_payload()) as u8,
                    band.row_bytes,
                ),
            };
            // Small titles would otherwise fill the disks unevenly.
            if band.data < data {
                emptiest_first(&mut disks);
            }
            disks.truncate(usize::from(band.data + placed_parity));
        }
        let room = disks.iter().map(|disk| all[disk].largest()).min()?;
        band.row_bytes = band.row_bytes.min(room);
        let lanes = (disks.len() + usize::from(wish.unplaced)) as u64;
        band.groups = (wish.payload / band.group_payload())
            .clamp(1, room / band.row_bytes * lanes / band.width() as u64);
        let unplaced = (0..wish.unplaced).map(DiskId::nowhere);
        let lanes = disks
            .into_iter()
            .chain(unplaced)
            .take((band.groups as usize).saturating_mul(band.width()));
        band.lanes = lanes.map(|disk| Lane { disk, offset: 0 }).collect();
        let lengths: Vec<u64> = band.extents().map(|(_, extent)| extent.end).collect();
        for (lane, length) in band.lanes.iter_mut().zip(lengths) {
            lane.offset = all.get_mut(&lane.disk).map_or(0, |holes| {
                holes
                    .take(length)
                    .expect("a lane is no longer than the largest hole")
            });
        }
        drop(all);
        let lease = self.lease(band.extents().collect());
        Some((band, lease))
    }
}

impl Lease {
    /// The space stays in use, as the catalog's.
    pub fn keep(mut self) {
        self.extents.clear();
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.extents.append(&mut other.extents);
    }

    /// Gives back all but `kept`. Each of those must start where one of the lease's extents does.
    pub fn shrink_to(&mut self, kept: impl Iterator<Item = Extent>) {
        let ends: BTreeMap<(DiskId, u64), u64> = kept
            .map(|(disk, extent)| ((disk, extent.start), extent.end))
            .collect();
        let cut = |(disk, extent): &mut Extent| {
            let end = ends
                .get(&(*disk, extent.start))
                .copied()
                .unwrap_or(extent.start);
            (*disk, end..std::mem::replace(&mut extent.end, end))
        };
        let surplus = self.extents.iter_mut().map(cut).collect();
        drop(self.space.lease(surplus));
        // One that stayed would grow back if a later extent took its start, and be freed twice.
        self.extents.retain(|(_, extent)| !extent.is_empty());
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut disks = self.space.disks.locked();
        for (disk, extent) in self
            .extents
            .drain(..)
            .filter(|(_, extent)| !extent.is_empty())
        {
            disks.entry(disk).and_modify(|holes| holes.give(extent));
        }
    }
}

/// About how much content fits in these amounts of room, one for each disk, after parity.
pub fn usable_bytes(mut room: Vec<u64>, parity: u8) -> u64 {
    room.sort_unstable_by_key(|bytes| Reverse(*bytes));
    let layer = |disks: usize| {
        let (depth, data) = (
            room[disks - 1] - room.get(disks).unwrap_or(&0),
            u64::from(rose::group_data(disks, parity)),
        );
        rose_layout::block::payload_in(depth * disks as u64 / (data + u64::from(parity)) * data)
    };
    (usize::from(parity) + 1..=room.len()).map(layer).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    fn space(sizes: &[u64]) -> (Arc<Space>, Vec<DiskId>) {
        let (space, disks) = (
            Space::new(4096),
            Vec::from_iter((0..sizes.len() as u16).map(DiskId)),
        );
        disks.iter().zip(sizes).for_each(|(disk, size)| {
            assert!(space.add_disk(*disk, MIB..(1 + size) * MIB, Vec::new()))
        });
        (space, disks)
    }

    fn place(
        space: &Arc<Space>,
        disks: &[DiskId],
        parity: u8,
        mut payload: u64,
    ) -> Option<Vec<(Band, Lease)>> {
        let mut bands = Vec::new();
        while payload > 0 {
            let (band, lease) = space.take_band(&Wish {
                payload,
                rows: &Rows::Paced(None),
                disks,
                parity,
                unplaced: 0,
            })?;
            payload = payload.saturating_sub(band.payload());
            bands.push((band, lease));
        }
        Some(bands)
    }

    #[test]
    fn bands_never_overlap_and_freed_space_joins_up_again() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let sizes: Vec<u64> = (0..random.usize(4..20))
                .map(|_| random.u64(20..400))
                .collect();
            let ((space, disks), parity, mut held) = (space(&sizes), random.u8(0..=3), Vec::new());
            for _ in 0..200 {
                let largest = 1 << random.u32(1..29);
                match place(&space, &disks, parity, random.u64(1..largest)) {
                    Some(bands) => held.extend(bands),
                    None => held.retain(|_| random.bool()),
                }
            }
            assert!(held.iter().all(|(band, _)| band.is_valid(4096)));
            for (disk, size) in disks.iter().zip(&sizes) {
                let used = held
                    .iter()
                    .flat_map(|(band, _)| band.extents())
                    .filter(|extent| extent.0 == *disk);
                assert!(Space::new(4096).add_disk(
                    *disk,
                    MIB..(1 + size) * MIB,
                    used.map(|extent| extent.1).collect()
                ));
            }
            drop(held);
            assert!(
                disks
                    .iter()
                    .zip(&sizes)
                    .all(|(disk, size)| space.disks.locked()[disk].largest() == size * MIB)
            );
        }
    }

    #[test]
    fn space_that_a_lease_gave_back_and_took_again_is_freed_once() {
        let (space, disks) = space(&[10]);
        let (start, mut lease) = space.take(disks[0], MIB).unwrap();
        lease.shrink_to(std::iter::empty());
        lease.absorb(space.take(disks[0], MIB).unwrap().1);
        lease.shrink_to([(disks[0], start..start + MIB)].into_iter());
        drop(lease);
        assert_eq!(space.free_bytes(disks[0]), 10 * MIB);
    }

    #[test]
    fn the_stated_free_space_of_unequal_disks_can_be_filled() {
        let (space, disks) = space(&[100, 100, 300, 500]);
        let usable = usable_bytes(
            disks.iter().map(|disk| space.free_bytes(*disk)).collect(),
            1,
        );
        assert_eq!(usable / MIB, 499);
        assert!(place(&space, &disks, 1, usable + MIB).is_none());
        assert!(place(&space, &disks, 1, usable).is_some());
    }
}
