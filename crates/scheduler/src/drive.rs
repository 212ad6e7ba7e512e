//! What a drive's work costs: the same model times an image and describes a measured drive.

use std::time::Duration;

use rose_layout::ByteRate;
use serde::{Deserialize, Serialize};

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

/// Name, zones in kB/s, settle, stroke and rotation.
const BUILT_IN: [(&str, &[u64], u32, u32, u32); 6] = [
    (
        "hdd",
        &[270_000, 250_000, 220_000, 180_000, 130_000],
        700,
        15_000,
        8_333,
    ),
    ("hdd-150", &[150_000], 1_000, 16_000, 8_333),
    ("ssd", &[540_000], 90, 90, 0),
    // Zhao, Rotem and Chen: 10 MB/s, and 15 ms to reach any block.
    ("zhao", &[10_000], 15_000, 15_000, 0),
    // Özden, Rastogi and Silberschatz: the Seagate Barracuda 2.
    ("barracuda2", &[8_500], 600, 17_000, 8_340),
    // The probabilistic paper's workstation disk: 2.46 MB/s with head switches, 36 ms on average.
    ("workstation", &[2_460], 2_000, 50_000, 16_700),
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
        BUILT_IN
            .iter()
            .map(|&(name, zones, settle_us, stroke_us, rotation_us)| Self {
                name: name.to_owned(),
                zones: zones.iter().map(|kb| ByteRate(kb * 1000)).collect(),
                settle_us,
                stroke_us,
                rotation_us,
            })
    }

    /// What is assumed of a drive until it has been measured.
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
        (1..=64).contains(&self.zones.len())
            && self.zones.iter().all(|rate| rate.0 >= 100_000)
            && self.settle_us <= self.stroke_us
            && self.stroke_us.max(self.rotation_us) <= 10_000_000
            && self.name.len() <= 64
    }

    /// The transfer rate at `place`, from 0 (the first byte) to 1 (the last).
    pub fn rate_at(&self, place: f64) -> ByteRate {
        let Some(last) = self.zones.len().checked_sub(1) else {
            return ByteRate(1);
        };
        let at = place.clamp(0.0, 1.0) * last as f64;
        let (near, far) = (
            self.zones[at as usize].0 as f64,
            self.zones[(at as usize + 1).min(last)].0 as f64,
        );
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
        self.stroke_us + self.rotation_us >= 3_000
    }
}

/// A disk as the scheduler knows it.
#[derive(Clone, Debug)]
pub struct Drive {
    /// What calibration found.
    pub model: DriveModel,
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

    /// The transfer rate at `offset`.
    pub fn rate_at(&self, offset: u64) -> ByteRate {
        self.model.rate_at(offset as f64 / self.capacity as f64)
    }

    /// The mean time to reach a sector during a sweep that makes `stops` stops and then returns.
    pub fn sweep_positioning(&self, stops: f64) -> Duration {
        let sweep =
            self.model.seek(1.0 / stops.max(1.0)) + self.model.seek(1.0).div_f64(stops.max(1.0));
        (sweep + self.model.rotation() / 2).min(self.model.mean_positioning())
    }

    /// The time that the model gives a request when the head stands at `head`.
    pub fn expected(&self, head: u64, offset: u64, bytes: u64) -> Duration {
        let distance = offset.abs_diff(head) as f64 / self.capacity as f64;
        let positioning = if offset == head {
            Duration::ZERO
        } else {
            self.model.seek(distance) + self.model.rotation() / 2
        };
        positioning + self.rate_at(offset).time_for(bytes)
    }
}

/// A modelled drive at work: it serves one request at a time, in the order given.
#[derive(Clone, Debug)]
pub struct Mechanism {
    model: DriveModel,
    capacity: u64,
    head: u64,
    free_at: Duration,
}

impl Mechanism {
    /// A drive of `capacity` bytes with its head at the start.
    pub fn new(model: DriveModel, capacity: u64) -> Self {
        Self {
            model,
            capacity: capacity.max(1),
            head: 0,
            free_at: Duration::ZERO,
        }
    }

    /// When a request that arrives at `now` ends, on a drive `slowdown` times slower than its model.
    pub fn serve(&mut self, now: Duration, offset: u64, bytes: u64, slowdown: f64) -> Duration {
        let start = self.free_at.max(now);
        let rate = self.model.rate_at(offset as f64 / self.capacity as f64);
        let mut cost = rate.time_for(bytes);
        if offset != self.head {
            cost += self
                .model
                .seek(offset.abs_diff(self.head) as f64 / self.capacity as f64);
            let turn = self.model.rotation().as_nanos().max(1);
            let (sector_angle, arrival_angle) = (
                rate.time_for(offset).as_nanos() % turn,
                (start + cost).as_nanos() % turn,
            );
            cost += Duration::from_nanos(((sector_angle + turn - arrival_angle) % turn) as u64);
        }
        self.head = offset + bytes;
        self.free_at = start + cost.mul_f64(slowdown);
        self.free_at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequential_reads_run_at_the_zones_rate() {
        for (offset, rate) in [
            (0, 270e6),
            (1 << 39, 220e6),
            ((1 << 40) - (200 << 20), 130e6),
        ] {
            let mut drive = Mechanism::new(DriveModel::named("hdd").unwrap(), 1 << 40);
            let began = drive.serve(Duration::ZERO, offset, 0, 1.0);
            let ended = (0..100)
                .map(|step| drive.serve(Duration::ZERO, offset + (step << 20), 1 << 20, 1.0))
                .last()
                .unwrap();
            let measured = (100 << 20) as f64 / (ended - began).as_secs_f64();
            assert!(
                (measured / rate - 1.0).abs() < 0.01,
                "{measured} at {offset}"
            );
        }
    }

    #[test]
    fn random_reads_pay_the_mean_seek_and_half_a_turn() {
        let mut drive = Mechanism::new(DriveModel::named("hdd-150").unwrap(), 1 << 40);
        let mut random = fastrand::Rng::with_seed(1);
        let ended = (0..5000)
            .map(|_| drive.serve(Duration::ZERO, random.u64(..1 << 40), 4096, 1.0))
            .last()
            .unwrap();
        let mean_ms = ended.as_secs_f64() / 5.0;
        assert!(
            (mean_ms - (1.0 + 15.0 * 8.0 / 15.0 + 4.17)).abs() < 0.2,
            "{mean_ms}"
        );
    }

    #[test]
    fn every_built_in_model_is_valid() {
        assert!(DriveModel::built_in().all(|model| model.is_valid()));
    }
}
