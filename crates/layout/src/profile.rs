//! How fast a title is consumed as it plays.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ByteRate;
use crate::constants::{HEADER_FACTOR, LEAST_HEADER_BYTES};

/// The rate of a title over its playing time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Profile {
    /// The same rate throughout.
    Constant(ByteRate),
    /// A rate that varies.
    Steps {
        /// The playing time of each step.
        step_ms: u32,
        /// How many further bytes of the title each step needs.
        bytes: Vec<u64>,
    },
}

impl Profile {
    /// The most steps that a stored profile has.
    pub const MAX_STEPS: usize = 2048;

    /// A varying profile. Neighbouring steps are joined until at most [`Self::MAX_STEPS`] remain.
    pub fn steps(step: Duration, bytes: &[u64]) -> Self {
        let join = bytes.len().div_ceil(Self::MAX_STEPS).max(1);
        Self::Steps {
            step_ms: u32::try_from(step.as_millis() * join as u128)
                .unwrap_or(u32::MAX)
                .max(1),
            bytes: bytes.chunks(join).map(saturating_sum).collect(),
        }
    }

    /// Whether the profile describes any playing at all, within the limit on steps.
    pub fn is_valid(&self) -> bool {
        match self {
            Self::Constant(rate) => rate.0 > 0,
            Self::Steps { step_ms, bytes } => {
                *step_ms > 0 && bytes.len() <= Self::MAX_STEPS && saturating_sum(bytes) > 0
            }
        }
    }

    /// How many of the title's first bytes are read before it plays, such as cover art and fonts.
    /// They are what a first step that dwarfs all others has beyond the largest of those, and they
    /// count toward no rate.
    pub fn header_bytes(&self) -> u64 {
        let Self::Steps { bytes, .. } = self else {
            return 0;
        };
        let Some((&first, later)) = bytes.split_first() else {
            return 0;
        };
        let largest = later.iter().copied().max().unwrap_or(0);
        let excess = first.saturating_sub(largest);
        let dwarfs_them = later.len() > 1 && largest > 0 && first / HEADER_FACTOR > largest;
        if dwarfs_them && excess >= LEAST_HEADER_BYTES {
            excess
        } else {
            0
        }
    }

    /// The rate over the whole title.
    pub fn mean(&self) -> ByteRate {
        match self {
            Self::Constant(rate) => *rate,
            Self::Steps { step_ms, bytes } => {
                let played = saturating_sum(bytes) - self.header_bytes();
                ByteRate::of(played, millis(*step_ms) * bytes.len() as u32)
            }
        }
    }

    /// The highest rate that is kept up for `span`.
    pub fn peak(&self, span: Duration) -> ByteRate {
        let Self::Steps { step_ms, bytes } = self else {
            return self.mean();
        };
        let steps = ((span.as_millis() / u128::from(*step_ms).max(1)) as usize)
            .min(bytes.len())
            .max(1);
        let mut sums = bytes.windows(steps).map(saturating_sum);
        let opening = sums.next().unwrap_or(0) - self.header_bytes();
        let most = sums.fold(opening, u64::max);
        ByteRate::of(most, millis(*step_ms) * steps as u32).max(self.mean())
    }
}

fn saturating_sum(bytes: &[u64]) -> u64 {
    bytes.iter().fold(0, |sum, step| sum.saturating_add(*step))
}

fn millis(count: u32) -> Duration {
    Duration::from_millis(count.into())
}

/// A profile prepared for converting between byte offsets and playing time.
#[derive(Clone, Debug)]
pub struct Timeline {
    step: Duration,
    /// These take no time.
    header_bytes: u64,
    /// The offset reached at the end of each step. Past the last, the mean rate applies.
    reached: Vec<u64>,
    mean: ByteRate,
}

impl Timeline {
    pub fn new(profile: &Profile) -> Self {
        let mut timeline = Self {
            step: Duration::ZERO,
            header_bytes: profile.header_bytes(),
            reached: Vec::new(),
            mean: profile.mean(),
        };
        if let Profile::Steps { step_ms, bytes } = profile {
            timeline.step = millis(*step_ms);
            timeline.reached.reserve_exact(bytes.len());
            let mut reached = 0u64;
            for step_bytes in bytes {
                reached = reached.saturating_add(*step_bytes);
                timeline.reached.push(reached);
            }
        }
        timeline
    }

    /// The playing time at which the byte at `offset` is needed.
    pub fn time_at(&self, offset: u64) -> Duration {
        let offset = offset.max(self.header_bytes);
        let index = self.reached.partition_point(|&end| end <= offset);
        let start = self.start_of(index);
        let within = match self.reached.get(index) {
            Some(end) => self
                .step
                .mul_f64((offset - start) as f64 / (end - start) as f64),
            None => self.mean.time_for(offset - start),
        };
        self.step * index as u32 + within
    }

    /// How many bytes have been needed by playing time `time`.
    pub fn offset_at(&self, time: Duration) -> u64 {
        let whole = time
            .as_nanos()
            .checked_div(self.step.as_nanos())
            .unwrap_or(0);
        let index = whole.min(self.reached.len() as u128) as usize;
        let start = self.start_of(index);
        let within = time - self.step * index as u32;
        start.saturating_add(match self.reached.get(index) {
            Some(end) => ((end - start) as f64 * within.div_duration_f64(self.step)) as u64,
            None => self.mean.bytes_in(within),
        })
    }

    fn start_of(&self, step: usize) -> u64 {
        step.checked_sub(1)
            .map_or(self.header_bytes, |before| self.reached[before])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_action_scene_sets_the_peak_but_not_the_mean() {
        let profile = Profile::steps(SECOND, &[100, 100, 900, 700, 100, 100, 0, 0]);
        assert_eq!(profile.mean(), ByteRate(250));
        assert_eq!(profile.peak(SECOND * 2), ByteRate(800));
        assert_eq!(profile.peak(SECOND * 60), ByteRate(250));
    }

    #[test]
    fn a_header_takes_no_time_and_counts_toward_no_rate() {
        let profile = Profile::steps(SECOND, &[5_000_100, 100, 100, 100]);
        assert_eq!(profile.header_bytes(), 5_000_000);
        assert_eq!(profile.mean(), ByteRate(100));
        assert_eq!(profile.peak(SECOND * 2), ByteRate(100));
        let timeline = Timeline::new(&profile);
        assert_eq!(timeline.time_at(4_000_000), Duration::ZERO);
        assert_eq!(timeline.time_at(5_000_400), SECOND * 4);
        assert_eq!(timeline.offset_at(SECOND / 2), 5_000_050);

        let busy_opening = Profile::steps(SECOND, &[900_000, 500_000, 100, 100]);
        assert_eq!(busy_opening.peak(SECOND), ByteRate(900_000));
    }

    #[test]
    fn offsets_and_times_convert_both_ways() {
        let timeline = Timeline::new(&Profile::steps(SECOND, &[100, 0, 400, 300]));
        for (offset, ms) in [
            (0, 0),
            (50, 500),
            (100, 2000),
            (300, 2500),
            (800, 4000),
            (1000, 5000),
        ] {
            assert_eq!(timeline.time_at(offset), Duration::from_millis(ms));
            assert_eq!(timeline.offset_at(Duration::from_millis(ms)), offset);
        }
        let constant = Timeline::new(&Profile::Constant(ByteRate(200)));
        assert_eq!(
            (constant.time_at(600), constant.offset_at(SECOND * 3)),
            (SECOND * 3, 600)
        );
    }

    #[test]
    fn a_long_profile_is_thinned_without_losing_bytes() {
        let Profile::Steps { step_ms, bytes } = Profile::steps(SECOND, &[7; 7200]) else {
            panic!("a varying profile was asked for");
        };
        assert_eq!(
            (step_ms, bytes.len(), bytes.iter().sum::<u64>()),
            (4000, 1800, 50_400)
        );
    }
}
