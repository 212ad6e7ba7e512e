//! When viewers will reach loud scenes together.
//!
//! Admission takes viewers to be at random places in their titles, which stays true however they
//! seek and pause. But a crowd that began together reaches its loud scenes together. So the
//! viewers' profiles are also added up over time, and admission allows for the highest sum
//! that reading ahead does not cover.

use std::time::Duration;

use rose_layout::{ByteAmount, ByteFlow, Moment, Seconds, Share};

use super::Scheduler;
use crate::constants::{DEPENDABLE_LEAD_FOR_LOUD_SCENES, LOUDNESS_PRECISION, SCENE_STEP};
use crate::playback::Clock;
use crate::{Content, Test};

#[derive(Clone, Debug, Default)]
pub(super) struct LoudScenes {
    made: Moment,
    /// The sum of the bytes a second above the means, for each [`SCENE_STEP`] from then on.
    above_mean: Vec<f32>,
    /// What it would be if all were at their peaks.
    most: ByteFlow,
    /// The sum of the means.
    mean: ByteFlow,
    /// What admission was told.
    pub loudness: Share,
}

impl LoudScenes {
    fn add(&mut self, content: &Content, clock: Clock) {
        let passed_steps = clock.played(self.made).div_duration_f64(SCENE_STEP).round();
        let own = content.rates_above_mean();
        let coming = own.get(passed_steps as usize..).unwrap_or_default();
        if self.above_mean.len() < coming.len() {
            self.above_mean.resize(coming.len(), 0.0);
        }
        for (sum, rate) in self.above_mean.iter_mut().zip(coming) {
            *sum += rate;
        }
        self.most += content.rates().excess();
        self.mean += content.rates().mean.into();
    }

    /// The least share of the peaks' excess that the disks must give, if they may fall `allowance`
    /// behind. What they fall behind was read ahead of the loud scene.
    fn least_loudness(&self, allowance: Seconds) -> Share {
        if self.above_mean.is_empty() {
            return Share::ZERO;
        }
        let mut too_little = Share::ZERO;
        let mut enough = Share::WHOLE;
        while enough - too_little > LOUDNESS_PRECISION {
            let middle = (too_little + enough) / 2.0;
            let above_mean = self.most * middle;
            if self.largest_backlog(above_mean) <= (self.mean + above_mean) * allowance {
                enough = middle;
            } else {
                too_little = middle;
            }
        }
        enough
    }

    /// What piles up if the disks give this much more than the mean.
    fn largest_backlog(&self, above_mean: ByteFlow) -> ByteAmount {
        let mut backlog = ByteAmount::ZERO;
        let mut largest = ByteAmount::ZERO;
        for needed in &self.above_mean {
            let lacking = ByteFlow((*needed).into()) - above_mean;
            backlog = (backlog + lacking * Seconds::from(SCENE_STEP)).max(ByteAmount::ZERO);
            largest = largest.max(backlog);
        }
        largest
    }
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Adds the profiles up anew, once the viewers have moved on by a step.
    pub(super) fn review_loud_scenes(&mut self, now: Moment) {
        if self.config.test == Test::WorstCase || now < self.loud_scenes.made + SCENE_STEP {
            return;
        }
        let mut scenes = LoudScenes {
            made: now,
            ..LoudScenes::default()
        };
        for window in self.windows.values() {
            if window.reservation.is_some() {
                scenes.add(window.content(), self.clock_or_start(now, window));
            }
        }
        scenes.loudness = scenes.least_loudness(self.time_read_ahead());
        let before = self.set_loud_scenes(scenes);
        if before.loudness != self.loud_scenes.loudness {
            self.replan();
        }
    }

    /// Counts in a newcomer who starts `played` into `content`. Gives what to set if it is refused.
    pub(super) fn enter_in_loud_scenes(
        &mut self,
        now: Moment,
        content: &Content,
        played: Duration,
    ) -> LoudScenes {
        self.review_loud_scenes(now);
        let mut scenes = self.loud_scenes.clone();
        if self.config.test != Test::WorstCase {
            scenes.add(content, Clock::showing(played, now));
            scenes.loudness = scenes.least_loudness(self.time_read_ahead());
        }
        self.set_loud_scenes(scenes)
    }

    /// Gives the ones that were set before.
    pub(super) fn set_loud_scenes(&mut self, scenes: LoudScenes) -> LoudScenes {
        self.admission.foresee(scenes.loudness);
        std::mem::replace(&mut self.loud_scenes, scenes)
    }

    /// How far beyond all that the plan needs windows can be counted on to have read.
    fn time_read_ahead(&self) -> Seconds {
        Seconds::from(self.extra_lead().saturating_sub(self.stop_outlasted()))
            * DEPENDABLE_LEAD_FOR_LOUD_SCENES
    }
}
