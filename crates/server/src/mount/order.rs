//! Reads that arrive out of order, as Samba's do, since it has several under way at once.

use std::collections::VecDeque;
use std::ops::Range;

use crate::constants::mount::{MOST_DISORDER_BYTES, NEAR_BYTES, READS_AT_ONCE, REMEMBERED_READS};

/// Which bytes a file's reader has passed over and may still ask for.
#[derive(Default)]
pub(super) struct ReadOrder {
    /// The newest last. They outlast a seek, which may turn out to have been none.
    recent: VecDeque<Range<u64>>,
    /// In ascending order. The last reaches to infinity.
    unread: VecDeque<Range<u64>>,
    /// How far apart reads that belong together have been seen to lie.
    disorder_bytes: u64,
}

impl ReadOrder {
    pub fn restart_at(&mut self, offset: u64) {
        self.unread.clear();
        self.unread.push_back(offset..u64::MAX);
    }

    /// How far past the bytes in hand a read of `length` may begin, and be no seek.
    pub fn reach(&self, length: u64) -> u64 {
        // The kernel may cut a short end off a read.
        let longest = self
            .recent
            .iter()
            .map(|read| read.end - read.start)
            .fold(length, u64::max);
        let usual = (longest * READS_AT_ONCE).clamp(NEAR_BYTES, MOST_DISORDER_BYTES);
        usual.max(self.disorder_bytes)
    }

    /// Tells whether a read that is out of reach joins on to a recent one. Reads as far apart as the
    /// recent ones are then within reach from now on.
    pub fn learn_from(&mut self, read: &Range<u64>) -> bool {
        let joins_on = |other: &Range<u64>| other.end == read.start || other.start == read.end;
        let distances = self
            .recent
            .iter()
            .map(|other| other.start.abs_diff(read.start));
        let spread = distances
            .filter(|bytes| *bytes <= MOST_DISORDER_BYTES)
            .max();
        let is_far_from_the_last = self
            .recent
            .back()
            .is_some_and(|last| last.start.abs_diff(read.start) > MOST_DISORDER_BYTES);
        match spread {
            Some(spread) if !is_far_from_the_last && self.recent.iter().any(joins_on) => {
                self.disorder_bytes = self.disorder_bytes.max(2 * spread).min(MOST_DISORDER_BYTES);
                true
            }
            _ => false,
        }
    }

    /// The reader has gone elsewhere.
    pub fn forget_disorder(&mut self) {
        self.disorder_bytes = 0;
    }

    /// Notes a read, and gives the first offset that a later one may still want.
    pub fn note(&mut self, read: Range<u64>) -> u64 {
        let mut unread = VecDeque::new();
        for gap in &self.unread {
            let around = [
                gap.start..gap.end.min(read.start),
                gap.start.max(read.end)..gap.end,
            ];
            unread.extend(around.into_iter().filter(|part| !part.is_empty()));
        }
        let furthest = unread.back().map_or(read.end, |rest| rest.start);
        let oldest = furthest.saturating_sub(2 * self.reach(read.end - read.start));
        while unread.len() > REMEMBERED_READS || unread.front().is_some_and(|gap| gap.end <= oldest)
        {
            unread.pop_front();
        }
        self.unread = unread;
        let first_unread = self
            .unread
            .front()
            .map_or(furthest, |gap| gap.start.max(oldest));
        let wanted = first_unread.min(read.start);
        if self.recent.len() == REMEMBERED_READS {
            self.recent.pop_front();
        }
        self.recent.push_back(read);
        wanted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn what_was_passed_over_is_wanted_until_it_is_read_or_far_behind() {
        let mut order = ReadOrder::default();
        order.restart_at(0);
        let mut note = |number: u64| order.note(number * MIB..(number + 1) * MIB) / MIB;
        assert_eq!([2, 0, 3, 1, 4, 6].map(&mut note), [0, 0, 1, 1, 4, 5]);
        assert_eq!((7..30).map(note).last(), Some(29));
    }

    #[test]
    fn only_a_read_that_joins_on_widens_the_reach() {
        let mut order = ReadOrder::default();
        order.note(0..MIB);
        order.note(20 * MIB..21 * MIB);
        assert!(!order.learn_from(&(10 * MIB..11 * MIB)));
        assert_eq!(order.reach(4096), 8 * MIB);
        assert!(order.learn_from(&(MIB..2 * MIB)));
        assert_eq!(order.reach(4096), 38 * MIB);
    }
}
