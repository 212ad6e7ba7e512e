//! What a simulated disk holds: sparse sectors, and a volatile write cache in front of them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bytes::Bytes;
use fastrand::Rng;
use rose_units::DiskOffset;

/// The unit that is written whole or not at all.
pub const SECTOR_BYTES: u64 = 4096;
/// Labels and short records use only this much of their sector.
const USED_START_BYTES: usize = 100;

#[derive(Debug, Default)]
pub struct Medium {
    /// What a read gives, by sector number. Zeros follow a short entry, and stand for a missing one.
    sectors: BTreeMap<u64, Bytes>,
    /// Each write of a sector since the last flush, with what the sector held before it.
    unflushed: Vec<(u64, Option<Bytes>)>,
    /// Sectors that fail to read until they are written.
    unreadable: BTreeSet<u64>,
}

impl Medium {
    /// What reading all of it would give. A sector that cannot be read stays so.
    pub fn copy(&self) -> Self {
        Self {
            sectors: self.sectors.clone(),
            unflushed: Vec::new(),
            unreadable: self.unreadable.clone(),
        }
    }

    /// Overwrites it with zeros, for good.
    pub fn wipe(&mut self, stretch: Range<DiskOffset>) {
        let sectors = stretch.start.0 / SECTOR_BYTES..stretch.end.0.div_ceil(SECTOR_BYTES);
        self.sectors.retain(|number, _| !sectors.contains(number));
        self.unflushed
            .retain(|(number, _)| !sectors.contains(number));
    }

    pub fn is_readable(&self, sectors: Range<u64>) -> bool {
        self.unreadable.range(sectors).next().is_none()
    }

    /// Fills each target from the start of its sector. They must be within `sectors`, in order.
    pub fn read<'a>(
        &self,
        sectors: Range<u64>,
        targets: impl Iterator<Item = (u64, &'a mut [u8])>,
    ) {
        let mut written = self.sectors.range(sectors).peekable();
        for (number, target) in targets {
            while written.next_if(|(at, _)| **at < number).is_some() {}
            let found = written.next_if(|(at, _)| **at == number);
            let bytes = found.map_or(&[][..], |(_, bytes)| bytes);
            let length = bytes.len().min(target.len());
            target[..length].copy_from_slice(&bytes[..length]);
            target[length..].fill(0);
        }
    }

    pub fn write(&mut self, number: u64, bytes: Bytes) {
        self.unreadable.remove(&number);
        // Zeros are not kept, so that faults which pick a written sector mostly hit one in use.
        let is_blank = bytes[..] == [0; SECTOR_BYTES as usize];
        let before = if is_blank {
            self.sectors.remove(&number)
        } else {
            self.sectors.insert(number, bytes)
        };
        if !is_blank || before.is_some() {
            self.unflushed.push((number, before));
        }
    }

    pub fn flush(&mut self) {
        self.unflushed.clear();
    }

    /// Leaves each unflushed sector as it was after as many writes as `choose` says. That is told
    /// the sector's offset, and how many writes it has had.
    pub fn settle_cache(&mut self, mut choose: impl FnMut(DiskOffset, usize) -> usize) {
        let mut earlier_contents: BTreeMap<u64, Vec<Option<Bytes>>> = BTreeMap::new();
        for (number, before) in self.unflushed.drain(..) {
            earlier_contents.entry(number).or_default().push(before);
        }
        for (number, earlier) in earlier_contents {
            match earlier.get(choose(DiskOffset(number * SECTOR_BYTES), earlier.len())) {
                Some(Some(bytes)) => drop(self.sectors.insert(number, bytes.clone())),
                Some(None) => drop(self.sectors.remove(&number)),
                None => {}
            }
        }
    }

    pub fn lose_some_of_cache(&mut self, random: &mut Rng) {
        // Sector by sector, a long write would never be kept or dropped whole.
        let stretch_bytes = [SECTOR_BYTES, 1 << 20, u64::MAX][random.usize(..3)];
        let salt = random.u64(..);
        self.settle_cache(|offset, writes| {
            Rng::with_seed(salt ^ (offset.0 / stretch_bytes)).usize(..=writes)
        });
    }

    /// A sector at or after `from` that has been written.
    pub fn any_written(&self, from: DiskOffset, random: &mut Rng) -> Option<u64> {
        let written = self.sectors.range(from.0 / SECTOR_BYTES..);
        random.choice(Vec::from_iter(written.map(|(number, _)| *number)))
    }

    pub fn flip_a_bit(&mut self, number: u64, random: &mut Rng) {
        let mut bytes = self.sectors[&number].to_vec();
        let reach = if random.bool() {
            bytes.len().min(USED_START_BYTES)
        } else {
            bytes.len()
        };
        bytes[random.usize(..reach)] ^= 1 << random.u8(..8);
        self.sectors.insert(number, bytes.into());
    }

    #[cfg(test)]
    pub fn unreadable_sectors(&self) -> usize {
        self.unreadable.len()
    }

    pub fn make_unreadable(&mut self, number: u64) {
        self.unreadable.insert(number);
    }

    pub fn make_readable_before(&mut self, end: DiskOffset) {
        self.unreadable = self.unreadable.split_off(&(end.0 / SECTOR_BYTES));
    }
}
