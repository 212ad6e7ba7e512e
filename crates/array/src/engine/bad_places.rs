//! The places that a disk took long to fail on. Reading one again would hang the disk again.

use std::ops::Range;

use rose_layout::block;
use rose_units::{ByteRange, DiskOffset, Moment};

use crate::base::tuning::{BAD_PLACE_MEMORY, MOST_BAD_PLACES};

/// The oldest first. They do not overlap.
#[derive(Debug, Default)]
pub(super) struct BadPlaces(Vec<BadPlace>);

#[derive(Clone, Debug)]
struct BadPlace {
    /// It has a bad sector somewhere, unless the disk's link was at fault.
    range: Range<DiskOffset>,
    /// Whether it is one block that has failed twice.
    is_certain: bool,
    failed_at: Moment,
}

fn overlap(a: &Range<DiskOffset>, b: &Range<DiskOffset>) -> bool {
    a.start < b.end && b.start < a.end
}

impl BadPlaces {
    pub fn note_slow_failure(&mut self, now: Moment, range: Range<DiskOffset>) {
        let is_certain = range.bytes() <= block::BYTES && self.may_be_in(now, &range);
        self.clear(&range);
        self.0.push(BadPlace {
            range,
            is_certain,
            failed_at: now,
        });
        let excess = self.0.len().saturating_sub(MOST_BAD_PLACES);
        self.0.drain(..excess);
    }

    /// `sound` was read or written without an error.
    pub fn clear(&mut self, sound: &Range<DiskOffset>) {
        if !self.0.iter().any(|place| overlap(&place.range, sound)) {
            return;
        }
        for place in std::mem::take(&mut self.0) {
            let before = place.range.start..place.range.end.min(sound.start);
            let after = place.range.start.max(sound.end)..place.range.end;
            for range in [before, after] {
                if !range.is_empty() {
                    self.0.push(BadPlace { range, ..place });
                }
            }
        }
    }

    pub fn may_be_in(&self, now: Moment, range: &Range<DiskOffset>) -> bool {
        self.within(now, range).next().is_some()
    }

    pub fn is_certainly_in(&self, now: Moment, range: &Range<DiskOffset>) -> bool {
        self.within(now, range).any(|place| place.is_certain)
    }

    fn within(&self, now: Moment, range: &Range<DiskOffset>) -> impl Iterator<Item = &BadPlace> {
        self.0.iter().filter(move |place| {
            overlap(&place.range, range) && now < place.failed_at + BAD_PLACE_MEMORY
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Moment = Moment::START;

    fn blocks(range: Range<u64>) -> Range<DiskOffset> {
        DiskOffset(range.start * block::BYTES)..DiskOffset(range.end * block::BYTES)
    }

    #[test]
    fn only_a_block_that_failed_twice_is_certain_and_only_until_it_is_written() {
        let mut places = BadPlaces::default();
        places.note_slow_failure(NOW, blocks(0..3));
        places.clear(&blocks(0..1));
        assert!(!places.may_be_in(NOW, &blocks(0..1)));

        places.note_slow_failure(NOW, blocks(1..2));
        assert!(places.is_certainly_in(NOW, &blocks(1..2)));
        assert!(places.may_be_in(NOW, &blocks(2..3)));
        assert!(!places.is_certainly_in(NOW, &blocks(2..3)));
        assert!(!places.may_be_in(NOW + BAD_PLACE_MEMORY, &blocks(0..3)));

        places.clear(&blocks(1..3));
        assert!(!places.may_be_in(NOW, &blocks(0..3)));
    }
}
