//! The one description of where a volume lies: bands of rows dealt over lanes, with parity.
//!
//! Invariants of a valid [`Band`]: its lanes are on distinct disks, a group is no wider than the
//! lanes, and all its rows have the same length. So a disk holds at most one row of any group.

use crate::{DiskAddress, DiskId, DiskOffset, Extent, Group, VolumeOffset, block};

/// The start of a band's rows on one disk, where they follow each other without a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane {
    pub disk: DiskId,
    pub offset: DiskOffset,
}

/// Parity groups of one shape, whose rows are dealt in turn to a set of lanes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Band {
    /// Rows of content in a group.
    pub data: u8,
    /// Rows of parity in a group.
    pub parity: u8,
    /// A row's length on disk, checksums included.
    pub row_bytes: u64,
    pub groups: u64,
    pub lanes: Vec<Lane>,
}

impl Band {
    /// The most rows of content in a group.
    pub const MAX_DATA: u8 = 32;
    /// The most rows of parity in a group.
    pub const MAX_PARITY: u8 = 3;

    /// Rows in a group.
    pub fn width(&self) -> usize {
        usize::from(self.data) + usize::from(self.parity)
    }

    /// The content of a row.
    pub fn row_payload(&self) -> u64 {
        block::payload_in(self.row_bytes)
    }

    /// The content of a group.
    pub fn group_payload(&self) -> u64 {
        self.row_payload() * u64::from(self.data)
    }

    /// The content of the band.
    pub fn payload(&self) -> u64 {
        self.group_payload() * self.groups
    }

    /// The disk bytes that each lane takes.
    pub fn extents(&self) -> impl Iterator<Item = Extent> + '_ {
        let cells = self.groups * self.width() as u64;
        let lanes = self.lanes.len() as u64;
        self.lanes.iter().zip(0u64..).map(move |(lane, index)| {
            let rows = cells.saturating_sub(index).div_ceil(lanes);
            Extent {
                disk: lane.disk,
                range: lane.offset..lane.offset + rows * self.row_bytes,
            }
        })
    }

    /// Where row `row` of group `group` starts. Data rows come first, then parity.
    ///
    /// Cells are dealt to the lanes in turn. Whenever a group starts on the first lane again, the
    /// rows turn by `data` cells, so data and parity visit all lanes equally often. With a group as
    /// wide as the lanes, that puts successive data rows on successive disks.
    pub fn row_start(&self, group: u64, row: usize) -> DiskAddress {
        let width = self.width() as u64;
        let lanes = self.lanes.len() as u64;
        let turns = group / (lanes / common_divisor(width, lanes));
        let cell = group * width + (turns * u64::from(self.data) + row as u64) % width;
        let lane = self.lanes[(cell % lanes) as usize];
        DiskAddress {
            disk: lane.disk,
            offset: lane.offset + cell / lanes * self.row_bytes,
        }
    }

    /// Keeps only the first `groups`, and the lanes that they reach.
    pub fn truncate(&mut self, groups: u64) {
        self.groups = groups;
        self.lanes
            .truncate((groups as usize).saturating_mul(self.width()));
    }

    /// Two bands that have every row where this one has it, of which the first has at most `groups`
    /// groups. None if either would be empty.
    pub fn split(&self, groups: u64) -> Option<[Self; 2]> {
        let width = self.width() as u64;
        let lanes = self.lanes.len() as u64;
        // With more lanes than a group is wide, the pattern of rows must have come full circle.
        let step = if lanes == width {
            1
        } else {
            lanes / common_divisor(width, lanes) * width / common_divisor(width, self.data.into())
        };
        let groups = groups / step * step;
        if groups == 0 || groups >= self.groups {
            return None;
        }
        let mut first = self.clone();
        first.truncate(groups);
        let mut second = self.clone();
        for lane in &mut second.lanes {
            lane.offset += groups * width / lanes * self.row_bytes;
        }
        let turn = groups * u64::from(self.data) % width;
        second.lanes.rotate_left(turn as usize);
        second.truncate(self.groups - groups);
        Some([first, second])
    }

    /// The most rows that any one group has on the disks that `is_out` picks.
    pub fn most_lost(&self, is_out: impl Fn(DiskId) -> bool) -> usize {
        let out: Vec<bool> = self.lanes.iter().map(|lane| is_out(lane.disk)).collect();
        let lost = |group: usize| {
            (0..self.width())
                .filter(|cell| out[(group * self.width() + cell) % out.len()])
                .count()
        };
        (0..out.len().min(self.groups as usize))
            .map(lost)
            .max()
            .unwrap_or(0)
    }

    /// Whether the invariants hold, with every offset aligned to `sector` and far from overflow.
    pub fn is_valid(&self, sector: u64) -> bool {
        const LIMIT: u64 = 1 << 52;
        let distinct = |(index, lane): (usize, &Lane)| {
            self.lanes[..index]
                .iter()
                .all(|other| other.disk != lane.disk)
        };
        (1..=Self::MAX_DATA).contains(&self.data)
            && self.parity <= Self::MAX_PARITY
            && self.width() <= self.lanes.len()
            && self.row_bytes.is_multiple_of(sector)
            && self
                .row_bytes
                .checked_mul(self.groups)
                .is_some_and(|bytes| (1..LIMIT).contains(&bytes))
            && self
                .lanes
                .iter()
                .all(|lane| lane.offset.0 < LIMIT && lane.offset.0.is_multiple_of(sector))
            && self.lanes.iter().enumerate().all(distinct)
    }
}

fn common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

/// A volume: the content of its bands, one after another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    pub bands: Vec<Band>,
}

impl Placement {
    /// How many bytes the volume holds, padding included.
    pub fn payload(&self) -> u64 {
        self.bands
            .iter()
            .fold(0, |sum, band| sum.saturating_add(band.payload()))
    }

    /// All the disk space that the volume takes.
    pub fn extents(&self) -> impl Iterator<Item = Extent> + '_ {
        self.bands
            .iter()
            .flat_map(Band::extents)
            .filter(|extent| extent.bytes() > 0)
    }

    /// Every parity group, in order.
    pub fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        self.bands_with_starts().flat_map(|(band, start)| {
            (0..band.groups).map(move |index| Group::new(band, start, index))
        })
    }

    /// The parity group that holds the byte at `offset`.
    pub fn group_at(&self, offset: VolumeOffset) -> Option<Group<'_>> {
        let (band, start) = self
            .bands_with_starts()
            .find(|(band, start)| offset < *start + band.payload())?;
        Some(Group::new(
            band,
            start,
            (offset - start) / band.group_payload(),
        ))
    }

    fn bands_with_starts(&self) -> impl Iterator<Item = (&Band, VolumeOffset)> {
        self.bands.iter().scan(VolumeOffset::ZERO, |next, band| {
            let start = *next;
            *next += band.payload();
            Some((band, start))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn band(data: u8, parity: u8, lanes: u16, groups: u64) -> Band {
        let lanes = (0..lanes)
            .map(|disk| Lane {
                disk: DiskId(disk),
                offset: DiskOffset(u64::from(disk) * 4096),
            })
            .collect();
        Band {
            data,
            parity,
            row_bytes: 2 * block::BYTES + 4096,
            groups,
            lanes,
        }
    }

    #[test]
    fn successive_rows_go_to_successive_disks() {
        for (data, parity) in [(4, 0), (3, 1), (2, 2), (1, 3)] {
            let band = band(data, parity, 4, 9);
            for row in 0..9 * u64::from(data) {
                let place = band.row_start(row / u64::from(data), (row % u64::from(data)) as usize);
                assert_eq!(u64::from(place.disk.0), row % 4);
            }
        }
    }

    #[test]
    fn rows_fill_their_lanes_exactly_and_a_group_never_shares_a_disk() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let data = random.u8(1..=10);
            let parity = random.u8(0..=3);
            let band = band(
                data,
                parity,
                u16::from(data + parity) + random.u16(0..20),
                random.u64(1..40),
            );
            assert!(band.is_valid(4096));
            let mut unused: HashSet<(DiskId, u64)> = band
                .extents()
                .flat_map(|Extent { disk, range }| {
                    (range.start.0..range.end.0)
                        .step_by(band.row_bytes as usize)
                        .map(move |at| (disk, at))
                })
                .collect();
            for group in 0..band.groups {
                let places: Vec<DiskAddress> = (0..band.width())
                    .map(|row| band.row_start(group, row))
                    .collect();
                assert_eq!(
                    places
                        .iter()
                        .map(|place| place.disk)
                        .collect::<HashSet<_>>()
                        .len(),
                    band.width()
                );
                assert!(
                    places
                        .iter()
                        .all(|place| unused.remove(&(place.disk, place.offset.0))),
                    "{band:?}"
                );
            }
            assert!(unused.is_empty(), "{band:?}");
        }
    }

    #[test]
    fn a_band_that_is_split_keeps_every_row_in_its_place() {
        let places = |placement: &Placement| {
            let slices = placement
                .groups()
                .map(|group| group.slice(0..1, 0..block::BYTES));
            Vec::from_iter(slices)
        };
        let mut random = fastrand::Rng::with_seed(3);
        let mut splits = 0;
        for _ in 0..500 {
            let data = random.u8(1..=8);
            let parity = random.u8(0..=3);
            let lanes = u16::from(data + parity) + random.u16(0..4);
            let whole = band(data, parity, lanes, random.u64(1..200));
            if let Some(halves) = whole.split(random.u64(..200)) {
                let bands = halves.into();
                let before = Placement { bands: vec![whole] };
                assert_eq!(places(&Placement { bands }), places(&before));
                splits += 1;
            }
        }
        assert!(splits > 100, "{splits}");
    }

    #[test]
    fn wide_arrays_spread_data_rows_evenly() {
        for lanes in 10..=64 {
            for parity in 1..=3 {
                let band = band(
                    crate::rose::group_data(lanes, parity),
                    parity,
                    lanes as u16,
                    20_000,
                );
                let mut rows = vec![0u32; lanes];
                for (group, row) in
                    (0..band.groups).flat_map(|group| (0..band.data).map(move |row| (group, row)))
                {
                    rows[band.row_start(group, row.into()).disk.index()] += 1;
                }
                let least = *rows.iter().min().unwrap();
                let most = *rows.iter().max().unwrap();
                assert!(
                    f64::from(most) < f64::from(least) * 1.02,
                    "{lanes} lanes, parity {parity}: {rows:?}"
                );
            }
        }
    }

    #[test]
    fn slices_cover_a_volume_without_gaps() {
        let placement = Placement {
            bands: vec![band(3, 1, 4, 3), band(2, 1, 3, 1)],
        };
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let start = VolumeOffset(if random.bool() {
                random.u64(..placement.payload())
            } else {
                random.u64(..11) * placement.bands[0].row_payload()
            });
            let slice = placement
                .group_at(start)
                .unwrap()
                .slice_for(start..start + random.u64(1..500_000));
            assert!(slice.content(slice.wanted_rows.start).contains(&start));
            assert!(start - slice.content(slice.wanted_rows.start).start < block::PAYLOAD);
            for row in slice.wanted_rows.clone().skip(1) {
                assert_eq!(slice.content(row - 1).end, slice.content(row).start);
            }
        }
        assert!(
            placement
                .group_at(VolumeOffset(placement.payload()))
                .is_none()
        );
    }
}
