//! How fast a disk has been of late, beside its measured speed.

use std::time::Duration;

use crate::base::tuning::{LASTING_SAMPLES, TOLERATED_SLOWDOWN};

/// The time that some reads took beside the time expected.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SpeedSample {
    pub taken: Duration,
    pub expected: Duration,
    pub requests: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Speed {
    /// Of the reads since the last sample was closed.
    pub sample: SpeedSample,
    /// How many times too long the last samples took, the newest first.
    slowdowns: [f64; LASTING_SAMPLES],
}

impl Default for Speed {
    fn default() -> Self {
        Self {
            sample: SpeedSample::default(),
            slowdowns: [1.0; LASTING_SAMPLES],
        }
    }
}

impl Speed {
    pub fn add_read(&mut self, taken: Duration, expected: Duration) {
        self.sample.taken += taken;
        self.sample.expected += expected;
        self.sample.requests += 1;
    }

    pub fn close_sample(&mut self) {
        let sample = std::mem::take(&mut self.sample);
        let expected = sample.expected.max(Duration::from_micros(1));
        self.slowdowns.rotate_right(1);
        self.slowdowns[0] = sample.taken.div_duration_f64(expected);
    }

    /// The slowdown that all of the last so many samples show. It is 1 unless each of them is slow,
    /// so recovery is believed at once.
    pub fn slowdown_over(&self, samples: usize) -> f64 {
        let mut slowdowns = self.slowdowns[..samples].to_vec();
        slowdowns.sort_by(f64::total_cmp);
        if slowdowns[0] < TOLERATED_SLOWDOWN {
            1.0
        } else {
            slowdowns[(samples - 1) / 2]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(slowdowns: &[u32]) -> Speed {
        let mut speed = Speed::default();
        for slowdown in slowdowns {
            speed.add_read(Duration::from_secs(1) * *slowdown, Duration::from_secs(1));
            speed.close_sample();
        }
        speed
    }

    #[test]
    fn a_slowdown_counts_once_it_has_lasted_and_no_longer_than_it_does() {
        assert_eq!(after(&[9]).slowdown_over(1), 9.0);
        assert_eq!(after(&[9]).slowdown_over(2), 1.0);
        assert_eq!(after(&[2, 5, 5]).slowdown_over(4), 1.0);
        assert_eq!(after(&[2, 5, 5, 30]).slowdown_over(4), 5.0);
        assert_eq!(after(&[5, 5, 5, 5, 1]).slowdown_over(4), 1.0);
    }
}
