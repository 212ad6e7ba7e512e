//! The figures that describe a drive.

use std::time::Duration;

use rose_layout::ByteRate;
use serde::{Deserialize, Serialize};

use crate::constants::LEAST_MECHANICAL_POSITIONING;

// What a stored model may say.
const MOST_ZONES: usize = 64;
const SLOWEST_ZONE: ByteRate = ByteRate(100_000);
const LONGEST_STEP_US: u32 = 10_000_000;
const LONGEST_NAME_BYTES: usize = 64;

/// A drive's seek curve, rotation and transfer rate by zone.
///
/// Reaching a sector a fraction `d` of the disk away takes `settle + (stroke - settle) * sqrt(d)`,
/// and then up to one rotation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveModel {
    /// What the model is called on screens.
    pub name: String,
    /// Transfer rates at evenly spaced places, from the first byte to the last.
    pub zones: Vec<ByteRate>,
    /// The shortest seek, in microseconds.
    pub settle_us: u32,
    /// The longest seek, in microseconds.
    pub stroke_us: u32,
    /// One turn of the platters, in microseconds.
    pub rotation_us: u32,
}

struct BuiltIn {
    name: &'static str,
    zones_kb_per_s: &'static [u64],
    settle_us: u32,
    stroke_us: u32,
    rotation_us: u32,
}

const BUILT_IN: [BuiltIn; 6] = [
    BuiltIn {
        name: "hdd",
        zones_kb_per_s: &[270_000, 250_000, 220_000, 180_000, 130_000],
        settle_us: 700,
        stroke_us: 15_000,
        rotation_us: 8_333,
    },
    BuiltIn {
        name: "hdd-150",
        zones_kb_per_s: &[150_000],
        settle_us: 1_000,
        stroke_us: 16_000,
        rotation_us: 8_333,
    },
    BuiltIn {
        name: "ssd",
        zones_kb_per_s: &[540_000],
        settle_us: 90,
        stroke_us: 90,
        rotation_us: 0,
    },
    // Zhao, Rotem and Chen: 10 MB/s, and 15 ms to reach any block.
    BuiltIn {
        name: "zhao",
        zones_kb_per_s: &[10_000],
        settle_us: 15_000,
        stroke_us: 15_000,
        rotation_us: 0,
    },
    // Özden, Rastogi and Silberschatz: the Seagate Barracuda 2.
    BuiltIn {
        name: "barracuda2",
        zones_kb_per_s: &[8_500],
        settle_us: 600,
        stroke_us: 17_000,
        rotation_us: 8_340,
    },
    // The probabilistic paper's workstation disk: 2.46 MB/s with head switches, 36 ms on average.
    BuiltIn {
        name: "workstation",
        zones_kb_per_s: &[2_460],
        settle_us: 2_000,
        stroke_us: 50_000,
        rotation_us: 16_700,
    },
];

impl DriveModel {
    /// A model from its figures.
    pub fn new(
        name: &str,
        zones: Vec<ByteRate>,
        settle: Duration,
        stroke: Duration,
        rotation: Duration,
    ) -> Self {
        let micros = |time: Duration| u32::try_from(time.as_micros()).unwrap_or(u32::MAX);
        Self {
            name: name.to_owned(),
            zones,
            settle_us: micros(settle),
            stroke_us: micros(stroke.max(settle)),
            rotation_us: micros(rotation),
        }
    }

    /// The models that come with Rose.
    pub fn built_in() -> impl Iterator<Item = Self> {
        BUILT_IN.iter().map(|model| Self {
            name: model.name.to_owned(),
            zones: model
                .zones_kb_per_s
                .iter()
                .map(|kb| ByteRate(kb * 1000))
                .collect(),
            settle_us: model.settle_us,
            stroke_us: model.stroke_us,
            rotation_us: model.rotation_us,
        })
    }

    /// What is assumed of a drive until it has been measured: slower than any that is likely.
    #[doc(hidden)]
    pub fn unmeasured() -> Self {
        let millis = Duration::from_millis;
        Self::new(
            "unmeasured",
            vec![ByteRate(20_000_000)],
            millis(2),
            millis(30),
            millis(12),
        )
    }

    /// The built-in model of that name.
    pub fn named(name: &str) -> Option<Self> {
        Self::built_in().find(|model| model.name.eq_ignore_ascii_case(name))
    }

    /// Whether the figures could be a drive's: 1 to 64 zones of 100 kB/s or more, no step over 10 s.
    pub fn is_valid(&self) -> bool {
        (1..=MOST_ZONES).contains(&self.zones.len())
            && self.zones.iter().all(|rate| *rate >= SLOWEST_ZONE)
            && self.settle_us <= self.stroke_us
            && self.stroke_us.max(self.rotation_us) <= LONGEST_STEP_US
            && self.name.len() <= LONGEST_NAME_BYTES
    }

    /// The transfer rate at `place`, from 0 (the first byte) to 1 (the last).
    pub fn rate_at(&self, place: f64) -> ByteRate {
        let Some(last) = self.zones.len().checked_sub(1) else {
            return ByteRate(1);
        };
        let at = place.clamp(0.0, 1.0) * last as f64;
        let near = self.zones[at as usize].0 as f64;
        let far = self.zones[(at as usize + 1).min(last)].0 as f64;
        ByteRate((near + (far - near) * at.fract()) as u64)
    }

    /// The time to move the arm over `distance`, as a fraction of the disk.
    pub fn seek(&self, distance: f64) -> Duration {
        let travel = f64::from(self.stroke_us.saturating_sub(self.settle_us))
            * distance.clamp(0.0, 1.0).sqrt();
        Duration::from_secs_f64((f64::from(self.settle_us) + travel) / 1e6)
    }

    /// One turn of the platters.
    pub fn rotation(&self) -> Duration {
        Duration::from_micros(self.rotation_us.into())
    }

    /// The mean time from one random sector to another. The mean root of their distance is 8/15.
    pub fn mean_positioning(&self) -> Duration {
        self.seek((8.0_f64 / 15.0).powi(2)) + self.rotation() / 2
    }

    /// The longest time from one sector to another.
    pub fn worst_positioning(&self) -> Duration {
        self.seek(1.0) + self.rotation()
    }

    /// Whether moving the head is dear enough that the order of requests matters.
    pub fn is_mechanical(&self) -> bool {
        Duration::from_micros(self.stroke_us.into()) + self.rotation()
            >= LEAST_MECHANICAL_POSITIONING
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_model_is_valid() {
        assert!(DriveModel::built_in().all(|model| model.is_valid()));
    }
}
