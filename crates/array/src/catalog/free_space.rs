//! Free space. It is never stored: opening an array derives it from the catalog, so a crash cannot
//! leak any.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rose_layout::{Band, DiskId, Extent, block, rose};
use rose_units::{ByteRange, DiskOffset};

/// The free space of all disks.
#[derive(Clone, Debug, Default)]
pub struct FreeSpace {
    disks: BTreeMap<DiskId, Holes>,
}

impl FreeSpace {
    /// Adds a disk on which all of `area` is free but `used`. False if those overlap or stick out.
    #[must_use]
    pub fn add_disk(
        &mut self,
        disk: DiskId,
        area: Range<DiskOffset>,
        mut used: Vec<Range<DiskOffset>>,
    ) -> bool {
        used.sort_unstable_by_key(|range| range.start);
        used.push(area.end..area.end);
        let mut holes = Holes::default();
        let mut next = area.start;
        for range in used {
            if range.start < next {
                return false;
            }
            holes.insert(next..range.start);
            next = range.end;
        }
        self.disks.insert(disk, holes);
        true
    }

    pub fn free_bytes(&self, disk: DiskId) -> u64 {
        self.disks.get(&disk).map_or(0, |holes| holes.bytes)
    }

    /// Nothing can be taken from a closed disk.
    pub fn set_closed(&mut self, disk: DiskId, is_closed: bool) {
        if let Some(holes) = self.disks.get_mut(&disk) {
            holes.is_closed = is_closed;
        }
    }

    pub fn is_closed(&self, disk: DiskId) -> bool {
        self.disks.get(&disk).is_some_and(|holes| holes.is_closed)
    }

    /// The most that can be taken at once.
    pub fn largest_hole(&self, disk: DiskId) -> u64 {
        let holes = self.disks.get(&disk).filter(|holes| !holes.is_closed);
        let largest = holes.and_then(|holes| holes.by_length.last());
        largest.map_or(0, |(length, _)| *length)
    }

    /// The sum of the holes that are shorter than `bytes`.
    pub fn bytes_in_holes_under(&self, disk: DiskId, bytes: u64) -> u64 {
        let holes = self.disks.get(&disk).into_iter();
        let short = holes.flat_map(|holes| holes.by_length.range(..(bytes, DiskOffset::ZERO)));
        short.map(|(length, _)| length).sum()
    }

    fn open_holes(&mut self, disk: DiskId) -> Option<&mut Holes> {
        self.disks.get_mut(&disk).filter(|holes| !holes.is_closed)
    }

    /// Those of `count` even steps that are not free, from the start of `area` to the last byte
    /// that is not.
    pub fn sample_used(
        &self,
        disk: DiskId,
        area: Range<DiskOffset>,
        count: u64,
    ) -> Vec<DiskOffset> {
        let Some(holes) = self.disks.get(&disk) else {
            return Vec::new();
        };
        let end = match holes.by_start.last_key_value() {
            Some((start, end)) if *end == area.end => *start,
            _ => area.end,
        };
        let is_used = |place: &DiskOffset| {
            let before = holes.by_start.range(..=*place).next_back();
            before.is_none_or(|(_, end)| end <= place)
        };
        let step = end.bytes_past(area.start) / count;
        let places = (0..count).map(|index| area.start + (index * step + step / 2));
        places.filter(is_used).collect()
    }

    /// Takes the start of the disk's smallest hole that is long enough.
    pub fn take(&mut self, disk: DiskId, bytes: u64) -> Option<Extent> {
        let holes = self.open_holes(disk)?;
        let &(_, start) = holes.by_length.range((bytes, DiskOffset::ZERO)..).next()?;
        let end = holes.remove(start)?;
        holes.insert(start + bytes..end);
        let range = start..start + bytes;
        Some(Extent { disk, range })
    }

    /// Takes an extent, and tells whether all of it was free.
    #[must_use]
    pub fn take_exactly(&mut self, extent: &Extent) -> bool {
        let Some(holes) = self.open_holes(extent.disk) else {
            return false;
        };
        let hole = holes.by_start.range(..=extent.range.start).next_back();
        let Some((&start, &end)) = hole.filter(|(_, end)| **end >= extent.range.end) else {
            return false;
        };
        holes.remove(start);
        holes.insert(start..extent.range.start);
        holes.insert(extent.range.end..end);
        true
    }

    /// Makes an extent free again. That of an unplaced lane never was anywhere.
    pub fn give_back(&mut self, extent: Extent) {
        if let Some(holes) = self.disks.get_mut(&extent.disk)
            && !extent.range.is_empty()
        {
            holes.join(extent.range);
        }
    }

    pub fn give_back_bands(&mut self, bands: &[Band]) {
        for extent in bands.iter().flat_map(Band::extents) {
            self.give_back(extent);
        }
    }
}

/// The free stretches of one disk.
#[derive(Clone, Debug, Default)]
struct Holes {
    /// Start to end.
    by_start: BTreeMap<DiskOffset, DiskOffset>,
    /// Length and start.
    by_length: BTreeSet<(u64, DiskOffset)>,
    bytes: u64,
    is_closed: bool,
}

impl Holes {
    fn insert(&mut self, hole: Range<DiskOffset>) {
        if !hole.is_empty() {
            self.by_start.insert(hole.start, hole.end);
            self.by_length.insert((hole.bytes(), hole.start));
            self.bytes += hole.bytes();
        }
    }

    /// Gives the end of the hole that started there.
    fn remove(&mut self, start: DiskOffset) -> Option<DiskOffset> {
        let end = self.by_start.remove(&start)?;
        self.by_length.remove(&(end - start, start));
        self.bytes -= end - start;
        Some(end)
    }

    /// Inserts a hole, as one with those that it touches.
    fn join(&mut self, mut hole: Range<DiskOffset>) {
        if let Some((&start, &end)) = self.by_start.range(..hole.start).next_back()
            && end == hole.start
        {
            self.remove(start);
            hole.start = start;
        }
        if let Some(end) = self.remove(hole.end) {
            hole.end = end;
        }
        self.insert(hole);
    }
}

/// About how much content fits in these amounts of room, one for each disk, after parity.
///
/// Titles use all disks until the smallest is full, and then the rest.
pub fn usable_bytes(mut room: Vec<u64>, parity: u8) -> u64 {
    room.sort_unstable_by_key(|bytes| Reverse(*bytes));
    let mut usable = 0;
    for disks in usize::from(parity) + 1..=room.len() {
        let on_each = room[disks - 1] - room.get(disks).unwrap_or(&0);
        let data = u64::from(rose::group_data(disks, parity));
        usable += block::payload_in(on_each * disks as u64 / (data + u64::from(parity)) * data);
    }
    usable
}
