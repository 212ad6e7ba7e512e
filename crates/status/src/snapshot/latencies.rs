//! Histograms of the times that requests take.

use serde::{Deserialize, Serialize};

/// A histogram of times.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Latencies {
    /// Each bucket's upper bound in microseconds and its count, ascending. Empty buckets are left
    /// out, bounds are the same in every snapshot, and a bucket is at most 7% wide.
    pub buckets: Vec<(u64, u64)>,
}

impl Latencies {
    /// How many times were recorded.
    pub fn count(&self) -> u64 {
        self.buckets.iter().map(|(_, count)| count).sum()
    }

    /// The microseconds that a share `quantile` of the times did not exceed. The share is from 0
    /// to 1. Absent if no time was recorded.
    pub fn quantile_us(&self, quantile: f64) -> Option<u64> {
        let rank = (self.count() as f64 * quantile).ceil() as u64;
        let mut seen = 0;
        for &(bound, count) in &self.buckets {
            seen += count;
            if seen >= rank {
                return Some(bound);
            }
        }
        None
    }

    /// What was recorded after `earlier` was taken.
    pub fn since(&self, earlier: &Self) -> Self {
        let before = |bound: u64| {
            let found = earlier
                .buckets
                .binary_search_by_key(&bound, |bucket| bucket.0);
            found.map_or(0, |index| earlier.buckets[index].1)
        };
        let buckets = self
            .buckets
            .iter()
            .map(|&(bound, count)| (bound, count.saturating_sub(before(bound))));
        Self {
            buckets: buckets.filter(|bucket| bucket.1 > 0).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recent_window_is_the_difference_of_two_histograms() {
        let earlier = Latencies {
            buckets: vec![(100, 90), (200, 10)],
        };
        let later = Latencies {
            buckets: vec![(100, 90), (200, 11), (900, 3)],
        };
        assert_eq!(later.quantile_us(0.5), Some(100));
        assert_eq!(later.since(&earlier).buckets, [(200, 1), (900, 3)]);
        assert_eq!(later.since(&earlier).quantile_us(0.5), Some(900));
        assert_eq!(later.since(&later).quantile_us(0.5), None);
    }
}
