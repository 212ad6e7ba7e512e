//! How much of their loudest scenes many streams need at one time, if they are at random places.

use rose_layout::Share;

use super::Test;
use crate::constants::DEVIATIONS_IN_SLACK_AND_LEAD;
use crate::content::Rates;

/// What rounding leaves of a sum after all its claims were taken away again.
const ROUNDING: f64 = 1e-6;

/// Sums over streams of varying rate, in megabytes a second so that [`ROUNDING`] suits them all.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Swing {
    /// Of each one's peak above its mean.
    excess: f64,
    variance: f64,
    /// Of each one's variance times its excess, which bounds its third moment.
    skew: f64,
}

impl Swing {
    /// Adds `streams`, of each of which `share` counts.
    pub fn add(&mut self, rates: Rates, streams: f64, share: Share) {
        let excess = (rates.excess() * share).0 / 1e6;
        let variance = ((rates.deviation * share).0 / 1e6).powi(2);
        self.excess += streams * excess;
        self.variance += streams * variance;
        self.skew += streams * variance * excess;
    }

    /// The share of their excess that they seldom need more than: a normal quantile, with Cornish
    /// and Fisher's correction for skew. For a few streams it is all of it.
    pub fn likely_share(&self, test: Test) -> Share {
        let Test::Probabilistic { risk } = test else {
            return Share::WHOLE;
        };
        if self.excess < ROUNDING || self.variance < ROUNDING * ROUNDING {
            return Share::WHOLE;
        }
        let deviations = ((-2.0 * risk.ln()).sqrt() - DEVIATIONS_IN_SLACK_AND_LEAD).max(1.0);
        let correction = (deviations * deviations - 1.0) / 6.0 * self.skew / self.variance;
        let likely = deviations * self.variance.sqrt() + correction.max(0.0);
        Share(likely / self.excess).min(Share::WHOLE)
    }
}
