//! Content that cannot be read, and the titles that it belongs to.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rose_layout::TitleIndex;
use rose_units::VolumeOffset;

use super::Catalog;
use super::records::{TitleRecord, VolumeId};
use crate::base::tuning::MOST_LOST_RANGES;

/// For each volume, ascending ranges that do not touch.
pub type LostBytes = BTreeMap<VolumeId, Vec<Range<VolumeOffset>>>;

/// Adds a range to such a list. If that makes them too many, the two closest become one.
pub fn add_range(ranges: &mut Vec<Range<VolumeOffset>>, mut new: Range<VolumeOffset>) {
    let first = ranges.partition_point(|range| range.end < new.start);
    let end = ranges.partition_point(|range| range.start <= new.end);
    for touched in ranges.drain(first..end) {
        new = new.start.min(touched.start)..new.end.max(touched.end);
    }
    ranges.insert(first, new);
    let gap_before = |index: &usize| ranges[*index].start - ranges[*index - 1].end;
    if ranges.len() > MOST_LOST_RANGES
        && let Some(index) = (1..ranges.len()).min_by_key(gap_before)
    {
        ranges[index - 1].end = ranges.remove(index).end;
    }
}

/// Takes all of `removed` out of such a list.
pub fn remove_range(ranges: &mut Vec<Range<VolumeOffset>>, removed: &Range<VolumeOffset>) {
    if removed.is_empty() {
        return;
    }
    for range in std::mem::take(ranges) {
        ranges.push(range.start..range.end.min(removed.start));
        ranges.push(range.start.max(removed.end)..range.end);
    }
    ranges.retain(|range| !range.is_empty());
}

impl TitleRecord {
    /// Whether any of these bytes of its volume are its own.
    pub fn overlaps(&self, ranges: &[Range<VolumeOffset>]) -> bool {
        let mut overlaps = false;
        for copy in &self.copies {
            let index = TitleIndex::new(copy);
            for range in ranges {
                index.visit(range, |_, _| overlaps = true);
            }
        }
        overlaps
    }
}

impl Catalog {
    /// The names of the titles that lie in one of `whole_volumes`, or overlap one of the `losses`.
    pub fn names_of_lost(
        &self,
        whole_volumes: &BTreeSet<VolumeId>,
        losses: &[&LostBytes],
    ) -> Vec<String> {
        if whole_volumes.is_empty() && losses.iter().all(|lost| lost.is_empty()) {
            return Vec::new();
        }
        let mut names = Vec::new();
        for title in self.titles() {
            let mut lists = losses.iter().filter_map(|lost| lost.get(&title.volume));
            if whole_volumes.contains(&title.volume) || lists.any(|ranges| title.overlaps(ranges)) {
                names.push(title.name.clone());
            }
        }
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(start: u64, end: u64) -> Range<VolumeOffset> {
        VolumeOffset(start)..VolumeOffset(end)
    }

    #[test]
    fn ranges_join_where_they_touch_and_part_where_one_is_removed() {
        let mut ranges = Vec::new();
        for new in [range(50, 60), range(10, 20), range(30, 40), range(20, 35)] {
            add_range(&mut ranges, new);
        }
        assert_eq!(ranges, [range(10, 40), range(50, 60)]);
        remove_range(&mut ranges, &range(15, 25));
        remove_range(&mut ranges, &range(45, 70));
        assert_eq!(ranges, [range(10, 15), range(25, 40)]);
    }

    #[test]
    fn a_list_stays_short_and_still_covers_all() {
        let all =
            Vec::from_iter((1..1000).map(|number| range(number * number, number * number + 1)));
        let mut ranges = Vec::new();
        for new in &all {
            add_range(&mut ranges, new.clone());
        }
        assert_eq!(ranges.len(), MOST_LOST_RANGES);
        let is_covered = |new: &Range<_>| ranges.iter().any(|range| range.contains(&new.start));
        assert!(all.iter().all(is_covered));
    }
}
