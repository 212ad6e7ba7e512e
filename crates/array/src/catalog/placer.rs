//! Choosing where the bands of a new volume go.

use std::cmp::Reverse;

use rose_layout::{Band, DiskId, Lane, Placement, block, rose, uncovered};
use rose_units::{ByteRate, DiskOffset};

use super::free_space::FreeSpace;
use crate::base::tuning::{
    MOST_BANDS, SHORTEST_SMALL_ROW_BYTES, SMALL_PACED_ROWS, USEFUL_HOLE_BYTES,
};

/// How long a new volume's rows are.
#[derive(Clone, Debug)]
pub enum RowShape {
    /// As suits this rate, and shorter where holes or the volume's end ask for it.
    ForRate(Option<ByteRate>),
    /// Exactly this many bytes on disk.
    Fixed(u64),
    /// One group, with a data row of this length on each of these disks.
    OnDisks { disks: Vec<DiskId>, row_bytes: u64 },
}

/// The rules for one volume's bands.
#[derive(Clone, Debug)]
pub struct Placer {
    /// The disk for the first row first.
    disks: Vec<DiskId>,
    parity: u8,
    sector: u64,
    shape: RowShape,
    spreads_small_titles: bool,
}

impl Placer {
    /// Titles start on successive disks as `number` counts up, so that their viewers do too.
    pub fn new(
        mut disks: Vec<DiskId>,
        number: usize,
        parity: u8,
        sector: u64,
        shape: RowShape,
    ) -> Self {
        let first = number % disks.len().max(1);
        disks.rotate_left(first);
        Self {
            disks,
            parity,
            sector,
            shape,
            spreads_small_titles: false,
        }
    }

    /// Without this a small title has one data row, and so takes twice its size or more.
    pub fn spread_small_titles(&mut self) {
        self.spreads_small_titles = true;
    }

    /// Adds bands until `placement` holds `bytes`, and tells whether there was room for all.
    #[must_use]
    pub fn extend(&self, free: &mut FreeSpace, placement: &mut Placement, bytes: u64) -> bool {
        let known = placement.bands.len();
        if self.extend_as_usual(free, placement, bytes) {
            return true;
        }
        if !matches!(self.shape, RowShape::ForRate(_)) {
            return false;
        }
        free.give_back_bands(&placement.bands.split_off(known));
        self.fill(free, placement, bytes) >= bytes
    }

    /// Adds bands that are as long as can be, until `placement` holds `bytes` or no room is left, and
    /// tells what it holds then. They depend on neither the length, the rate nor the first disk. So
    /// if one length fits in this way, every shorter one does.
    pub fn fill(&self, free: &mut FreeSpace, placement: &mut Placement, bytes: u64) -> u64 {
        let mut plain = self.clone();
        plain.disks.sort_unstable();
        plain.shape = RowShape::ForRate(None);
        let mut placed = placement.payload();
        while placed < bytes
            && let Some(mut band) = plain.next_band(free, placement, u64::MAX)
        {
            if band.payload() > bytes - placed {
                self.cut_down(free, &mut band, bytes - placed);
            }
            placed += band.payload();
            placement.bands.push(band);
        }
        placed
    }

    /// Gives back the end of a band that holds more than `payload`.
    fn cut_down(&self, free: &mut FreeSpace, band: &mut Band, payload: u64) {
        let whole = band.clone();
        band.truncate(payload.div_ceil(band.group_payload()));
        let rows = band.groups * u64::from(band.data);
        band.row_bytes = block::row_for(payload.div_ceil(rows), self.sector);
        for extent in uncovered(whole.extents(), band.extents()) {
            free.give_back(extent);
        }
    }

    fn extend_as_usual(&self, free: &mut FreeSpace, placement: &mut Placement, bytes: u64) -> bool {
        let mut placed = placement.payload();
        while placed < bytes {
            let Some(band) = self.next_band(free, placement, bytes - placed) else {
                return false;
            };
            placed += band.payload();
            placement.bands.push(band);
        }
        true
    }

    /// Takes the band that follows `placement`, for the start of `payload` more bytes: as many whole
    /// groups as fit in one stretch of each disk, or for a volume's end one group of shorter rows.
    pub fn next_band(
        &self,
        free: &mut FreeSpace,
        placement: &Placement,
        payload: u64,
    ) -> Option<Band> {
        if placement.bands.len() >= MOST_BANDS {
            return None;
        }
        let mut disks = self.disks_with_room(free, placement)?;
        let mut band = self.full_group(free, &mut disks)?;
        if payload < band.group_payload() {
            self.shorten(
                free,
                &mut band,
                &mut disks,
                payload,
                placement.bands.is_empty(),
            );
        }
        let room = disks.iter().map(|disk| free.largest_hole(*disk)).min()?;
        disks.extend((0..self.unplaced_parity()).map(DiskId::unplaced));
        band.row_bytes = band.row_bytes.min(room);
        let most_groups = room / band.row_bytes * disks.len() as u64 / band.width() as u64;
        band.groups = (payload / band.group_payload()).clamp(1, most_groups);
        disks.truncate((band.groups as usize).saturating_mul(band.width()));
        take_lanes(free, &mut band, &disks);
        Some(band)
    }

    /// How many parity rows get no disk yet, because too few members are online.
    fn unplaced_parity(&self) -> u8 {
        let lacking = (usize::from(self.parity) + 1).saturating_sub(self.disks.len());
        self.parity.min(lacking as u8)
    }

    fn placed_parity(&self) -> u8 {
        self.parity - self.unplaced_parity()
    }

    /// The disks that can take a row, the one for the next row first. None if they are too few.
    fn disks_with_room(&self, free: &FreeSpace, placement: &Placement) -> Option<Vec<DiskId>> {
        let mut in_turn = self.disks.clone();
        if let Some(last) = placement.bands.last() {
            let last_row = last.row_start(last.groups - 1, usize::from(last.data) - 1);
            if let Some(index) = in_turn.iter().position(|disk| *disk == last_row.disk) {
                in_turn.rotate_left(index + 1);
            }
        }
        let with_a_hole_of = |bytes: u64| {
            let mut disks = in_turn.clone();
            disks.retain(|disk| free.largest_hole(*disk) >= bytes);
            (disks.len() > self.placed_parity().into()).then_some(disks)
        };
        match self.shape {
            RowShape::ForRate(_) => {
                with_a_hole_of(USEFUL_HOLE_BYTES).or_else(|| with_a_hole_of(self.sector))
            }
            RowShape::Fixed(row_bytes) | RowShape::OnDisks { row_bytes, .. } => {
                with_a_hole_of(row_bytes)
            }
        }
    }

    /// A band of one whole group, without lanes. `disks` is left with those that it may use.
    fn full_group(&self, free: &FreeSpace, disks: &mut Vec<DiskId>) -> Option<Band> {
        let mut data = rose::group_data(disks.len(), self.placed_parity());
        let row_bytes = match &self.shape {
            RowShape::ForRate(rate) => rose::row_bytes(*rate, usize::from(data + self.parity)),
            RowShape::Fixed(row_bytes) => *row_bytes,
            RowShape::OnDisks {
                disks: for_data,
                row_bytes,
            } => {
                let width = for_data.len() + usize::from(self.placed_parity());
                if disks.len() < width || !for_data.iter().all(|disk| disks.contains(disk)) {
                    return None;
                }
                disks.retain(|disk| !for_data.contains(disk));
                sort_emptiest_first(free, disks);
                disks.splice(..0, for_data.iter().copied());
                disks.truncate(width);
                data = for_data.len() as u8;
                *row_bytes
            }
        };
        Some(Band {
            data,
            parity: self.parity,
            row_bytes,
            groups: 1,
            lanes: Vec::new(),
        })
    }

    /// Makes the group just large enough for the last `payload` bytes of a volume.
    fn shorten(
        &self,
        free: &FreeSpace,
        band: &mut Band,
        disks: &mut Vec<DiskId>,
        payload: u64,
        is_whole_volume: bool,
    ) {
        let usual_data = rose::group_data(disks.len(), self.placed_parity());
        match self.shape {
            RowShape::ForRate(rate) => {
                let (data, row_bytes) = rose::tail_shape(payload, usual_data, self.sector);
                band.data = data;
                band.row_bytes = row_bytes;
                if is_whole_volume && self.spreads_small_titles {
                    let wanted = if rate.is_some() {
                        SMALL_PACED_ROWS.min(usual_data)
                    } else {
                        usual_data
                    };
                    let possible = (payload / SHORTEST_SMALL_ROW_BYTES).min(wanted.into());
                    band.data = band.data.max(possible as u8);
                    band.row_bytes =
                        block::row_for(payload.div_ceil(band.data.into()), self.sector);
                }
            }
            _ => band.data = payload.div_ceil(band.row_payload()) as u8,
        }
        // Small titles would otherwise fill the disks unevenly.
        if band.data < usual_data {
            sort_emptiest_first(free, disks);
        }
        disks.truncate(usize::from(band.data + self.placed_parity()));
    }
}

fn sort_emptiest_first(free: &FreeSpace, disks: &mut [DiskId]) {
    disks.sort_by_key(|disk| Reverse(free.free_bytes(*disk)));
}

/// Gives the band a lane on each of `disks`, none longer than that disk's largest hole.
fn take_lanes(free: &mut FreeSpace, band: &mut Band, disks: &[DiskId]) {
    let lanes = disks.iter().map(|&disk| Lane {
        disk,
        offset: DiskOffset::ZERO,
    });
    band.lanes = lanes.collect();
    let lengths: Vec<u64> = band.extents().map(|extent| extent.bytes()).collect();
    for (lane, length) in band.lanes.iter_mut().zip(lengths) {
        if !lane.disk.is_unplaced() {
            let extent = free.take(lane.disk, length);
            lane.offset = extent.expect("the hole is long enough").range.start;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog::free_space::usable_bytes;

    const MIB: u64 = 1 << 20;

    fn area(mebibytes: u64) -> std::ops::Range<DiskOffset> {
        DiskOffset(MIB)..DiskOffset((1 + mebibytes) * MIB)
    }

    fn blank(sizes: &[u64], parity: u8) -> (FreeSpace, Placer) {
        let mut free = FreeSpace::default();
        let disks = Vec::from_iter((0..sizes.len() as u16).map(DiskId));
        for (disk, size) in disks.iter().zip(sizes) {
            assert!(free.add_disk(*disk, area(*size), Vec::new()));
        }
        (
            free,
            Placer::new(disks, 0, parity, 4096, RowShape::ForRate(None)),
        )
    }

    fn give_back(free: &mut FreeSpace, placement: &Placement) {
        for extent in placement.extents() {
            free.give_back(extent);
        }
    }

    fn place(free: &mut FreeSpace, placer: &Placer, bytes: u64) -> Option<Placement> {
        let mut placement = Placement::default();
        if placer.extend(free, &mut placement, bytes) {
            return Some(placement);
        }
        give_back(free, &placement);
        None
    }

    #[test]
    fn bands_never_overlap_and_freed_space_joins_up_again() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let sizes = Vec::from_iter((0..random.usize(4..20)).map(|_| random.u64(20..400)));
            let (mut free, placer) = blank(&sizes, random.u8(0..=3));
            let mut held = Vec::new();
            for _ in 0..200 {
                let largest = 1 << random.u32(1..29);
                if let Some(placement) = place(&mut free, &placer, random.u64(1..largest)) {
                    held.push(placement);
                    continue;
                }
                for placement in held.extract_if(.., |_| random.bool()) {
                    give_back(&mut free, &placement);
                }
            }
            let mut bands = held.iter().flat_map(|placement| &placement.bands);
            assert!(bands.all(|band| band.is_valid(4096)));
            for (disk, size) in placer.disks.iter().zip(&sizes) {
                let extents = held.iter().flat_map(Placement::extents);
                let used = extents.filter(|extent| extent.disk == *disk);
                let used = used.map(|extent| extent.range).collect();
                assert!(FreeSpace::default().add_disk(*disk, area(*size), used));
            }
            for placement in &held {
                give_back(&mut free, placement);
            }
            for (disk, size) in placer.disks.iter().zip(&sizes) {
                assert_eq!(free.largest_hole(*disk), size * MIB);
            }
        }
    }

    #[test]
    fn the_stated_free_space_of_unequal_disks_can_be_filled() {
        let (mut free, placer) = blank(&[100, 100, 300, 500], 1);
        let room = placer.disks.iter().map(|disk| free.free_bytes(*disk));
        let usable = usable_bytes(room.collect(), 1);
        assert_eq!(usable / MIB, 499);
        assert!(place(&mut free, &placer, usable + MIB).is_none());
        assert!(place(&mut free, &placer, usable).is_some());
    }

    #[test]
    fn whatever_is_no_longer_than_a_fill_fits_among_any_holes() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..30 {
            let sizes = Vec::from_iter((0..random.usize(3..13)).map(|_| random.u64(20..60)));
            let parity = random.u8(0..=2);
            let (mut free, placer) = blank(&sizes, parity);
            let largest = 1 << random.u32(18..24);
            let mut held = Vec::new();
            while let Some(placement) = place(&mut free, &placer, random.u64(1..largest)) {
                held.push(placement);
            }
            for placement in held.iter().filter(|_| random.bool()) {
                give_back(&mut free, placement);
            }
            let stated = placer.fill(&mut free.clone(), &mut Placement::default(), u64::MAX);
            for bytes in [stated, stated - stated / 50, random.u64(..=stated)] {
                let rate = RowShape::ForRate(Some(ByteRate(random.u64(1..9_000_000))));
                let other = Placer::new(placer.disks.clone(), random.usize(..), parity, 4096, rate);
                let placement = place(&mut free.clone(), &other, bytes).unwrap();
                assert!(placement.payload() >= bytes);
                assert!(placement.bands.iter().all(|band| band.is_valid(4096)));
            }
        }
    }
}
