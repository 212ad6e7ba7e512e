//! Disks, and places on them.

use std::fmt;
use std::ops::{Add, Range};

use serde::{Deserialize, Serialize};

use crate::{ByteRange, DiskOffset};

/// A disk's place in the array's list of members and spares.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct DiskId(pub u16);

impl DiskId {
    /// Stands in for the disk of a lane that is yet to be written. A band numbers these from 0.
    pub fn unplaced(number: u8) -> Self {
        Self(u16::MAX - u16::from(number))
    }

    /// Whether it names no disk.
    pub fn is_unplaced(self) -> bool {
        self >= Self::unplaced(u8::MAX)
    }

    /// The position in a list of all places.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for DiskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One byte of one disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DiskAddress {
    pub disk: DiskId,
    pub offset: DiskOffset,
}

impl Add<u64> for DiskAddress {
    type Output = Self;

    fn add(self, bytes: u64) -> Self {
        Self {
            disk: self.disk,
            offset: self.offset + bytes,
        }
    }
}

/// Consecutive bytes of one disk.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    pub disk: DiskId,
    pub range: Range<DiskOffset>,
}

impl Extent {
    /// Its length.
    pub fn bytes(&self) -> u64 {
        self.range.bytes()
    }
}

/// The bytes of `extents` that no extent of `cover` has, each once, in ascending order.
pub fn uncovered(
    extents: impl IntoIterator<Item = Extent>,
    cover: impl IntoIterator<Item = Extent>,
) -> Vec<Extent> {
    let cover = joined(cover);
    let mut parts = Vec::new();
    for Extent { disk, mut range } in joined(extents) {
        let first = cover.partition_point(|it| (it.disk, it.range.end) <= (disk, range.start));
        for covering in &cover[first..] {
            if covering.disk != disk || covering.range.start >= range.end {
                break;
            }
            parts.push(Extent {
                disk,
                range: range.start..covering.range.start,
            });
            range.start = covering.range.end;
        }
        parts.push(Extent { disk, range });
    }
    parts.retain(|part| !part.range.is_empty());
    parts
}

/// In ascending order, with those that touch or overlap made one.
fn joined(extents: impl IntoIterator<Item = Extent>) -> Vec<Extent> {
    let mut extents = Vec::from_iter(extents);
    extents.sort_unstable_by_key(|extent| (extent.disk, extent.range.start));
    extents.dedup_by(|later, earlier| {
        let touches = later.disk == earlier.disk && later.range.start <= earlier.range.end;
        if touches {
            earlier.range.end = earlier.range.end.max(later.range.end);
        }
        touches
    });
    extents
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extents(list: &[(u16, u64, u64)]) -> Vec<Extent> {
        let extent = |&(disk, start, end)| Extent {
            disk: DiskId(disk),
            range: DiskOffset(start)..DiskOffset(end),
        };
        list.iter().map(extent).collect()
    }

    #[test]
    fn what_is_uncovered_comes_once() {
        let all = extents(&[(1, 0, 5), (0, 10, 30), (0, 10, 30), (0, 25, 40), (2, 3, 4)]);
        let cover = extents(&[(0, 5, 12), (0, 20, 22), (0, 38, 50), (1, 5, 9), (2, 0, 9)]);
        let expected = extents(&[(0, 12, 20), (0, 22, 38), (1, 0, 5)]);
        assert_eq!(uncovered(all, cover), expected);
    }
}
