//! How fast a content plays, and how much that varies.

use std::sync::Arc;
use std::time::Duration;

use rose_layout::{ByteFlow, ByteRate, Profile, Timeline};

use crate::Test;
use crate::constants::{LONGEST_VARYING_TITLE, PEAK_SPAN, SCENE_STEP};

/// The peak and the deviation are those of the rate over [`PEAK_SPAN`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rates {
    pub mean: ByteRate,
    pub peak: ByteRate,
    pub deviation: ByteFlow,
}

impl Rates {
    pub fn constant(rate: ByteRate) -> Self {
        Self {
            mean: rate,
            peak: rate,
            deviation: ByteFlow::ZERO,
        }
    }

    /// The worst-case test takes a content to play at its peak throughout.
    pub fn under(self, test: Test) -> Self {
        match test {
            Test::WorstCase => Self::constant(self.peak),
            Test::Probabilistic { .. } => self,
        }
    }

    /// Of the peak above the mean.
    pub fn excess(self) -> ByteFlow {
        ByteFlow::from(self.peak) - ByteFlow::from(self.mean)
    }
}

/// A content's rates, and where its loud scenes are.
#[derive(Clone, Debug)]
pub(crate) struct Scenes {
    pub rates: Rates,
    /// The bytes a second above the mean, from each [`SCENE_STEP`] of playing time on. It is empty
    /// if the content counts as constant.
    pub above_mean: Arc<[f32]>,
}

impl Scenes {
    /// Of a content that plays for `length`.
    pub fn new(profile: &Profile, timeline: &Timeline, length: Duration) -> Self {
        let mean = profile.mean();
        let peak = profile.peak(PEAK_SPAN);
        if peak <= mean || length <= PEAK_SPAN || length > LONGEST_VARYING_TITLE {
            return Self {
                rates: Rates::constant(peak),
                above_mean: Arc::default(),
            };
        }
        let mut above_mean: Vec<f32> = Vec::new();
        let mut squares = 0.0;
        let mut start = Duration::ZERO;
        while start < length {
            let end = (start + PEAK_SPAN).min(length);
            let bytes = timeline.offset_at(end) - timeline.offset_at(end - PEAK_SPAN);
            let above = ByteFlow::from(ByteRate::of(bytes, PEAK_SPAN)) - ByteFlow::from(mean);
            above_mean.push(above.0 as f32);
            squares += above.0 * above.0;
            start += SCENE_STEP;
        }
        Self {
            rates: Rates {
                mean,
                peak,
                deviation: ByteFlow((squares / above_mean.len() as f64).sqrt()),
            },
            above_mean: above_mean.into(),
        }
    }
}
