//! What a drive's work costs: the same model times an image and describes a measured drive.

mod model;
mod modelled;

use std::f64::consts::FRAC_PI_4;
use std::time::Duration;

use rose_layout::{ByteRate, DiskOffset};

pub use self::model::DriveModel;
pub use self::modelled::ModelledDrive;

/// A disk as the scheduler knows it.
#[derive(Clone, Debug)]
pub struct Drive {
    /// What calibration found.
    pub model: DriveModel,
    /// Its size in bytes.
    pub capacity: u64,
    /// How many times longer than the model its work takes now.
    pub slowdown: f64,
    /// Whether reads go round it.
    pub out: bool,
}

impl Drive {
    /// A drive that works as it was measured to.
    pub fn new(model: DriveModel, capacity: u64) -> Self {
        Self {
            model,
            capacity: capacity.max(1),
            slowdown: 1.0,
            out: false,
        }
    }

    /// Whether it is read from, and takes longer than it was measured to.
    pub(crate) fn is_slowed(&self) -> bool {
        !self.out && self.slowdown > 1.0
    }

    /// The transfer rate at `offset`.
    pub fn rate_at(&self, offset: DiskOffset) -> ByteRate {
        self.model.rate_at(offset.0 as f64 / self.capacity as f64)
    }

    /// The mean time to reach a sector during a sweep that makes `stops` stops and then returns.
    pub fn sweep_positioning(&self, stops: f64) -> Duration {
        let stops = stops.max(1.0);
        // Between stops at random places, the mean root of a gap is that of π/4 of the mean gap.
        let to_next_stop = self.model.seek(FRAC_PI_4 / stops);
        let share_of_return = self.model.seek(1.0).div_f64(stops);
        (to_next_stop + share_of_return + self.model.rotation() / 2)
            .min(self.model.mean_positioning())
    }

    /// The time that the model gives a request when the head stands at `head`.
    pub fn expected(&self, head: DiskOffset, offset: DiskOffset, bytes: u64) -> Duration {
        let distance = offset.0.abs_diff(head.0) as f64 / self.capacity as f64;
        let positioning = if offset == head {
            Duration::ZERO
        } else {
            self.model.seek(distance) + self.model.rotation() / 2
        };
        positioning + self.rate_at(offset).time_for(bytes)
    }
}
