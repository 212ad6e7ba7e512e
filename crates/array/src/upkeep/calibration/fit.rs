//! From the times of single requests to a drive's model.

use std::time::Duration;

use rose_scheduler::DriveModel;
use rose_units::{ByteRate, Share};

use crate::base::tuning::{
    ASSUMED_RATE, ASSUMED_ROTATION, ASSUMED_SEEKS, CALIBRATION_DEPTH, CALIBRATION_ZONES,
    HICCUP_FACTOR, INNER_RATE, SUSPECT_BLANK_FACTOR,
};
use crate::catalog::records::ASSUMED_MODEL;

pub(super) struct TimedRead {
    pub bytes: u64,
    pub time: Duration,
}

pub(super) struct TimedSeek {
    /// The distance is a share of the whole disk.
    pub root_of_distance: f64,
    pub seconds: f64,
}

#[derive(Clone, Copy)]
pub(super) struct ZoneRate {
    pub rate: ByteRate,
    pub is_on_rows: bool,
}

/// The share of the seeks whose times `is_wanted` picks.
pub(super) fn share_of(seeks: &[TimedSeek], is_wanted: impl Fn(Duration) -> bool) -> Share {
    let times = seeks.iter().map(|it| Duration::from_secs_f64(it.seconds));
    Share(times.filter(|time| is_wanted(*time)).count() as f64 / seeks.len() as f64)
}

/// A modest hard drive.
pub(super) fn assumed_model() -> DriveModel {
    DriveModel::new(
        ASSUMED_MODEL,
        complete_zones(&[None; CALIBRATION_ZONES as usize]),
        *ASSUMED_SEEKS.start(),
        *ASSUMED_SEEKS.end(),
        ASSUMED_ROTATION,
    )
}

/// A rate for every zone. One that could not be measured falls off from the zone before it as a
/// hard drive's rates do, and no blank one is much faster than all rows.
pub(super) fn complete_zones(zones: &[Option<ZoneRate>]) -> Vec<ByteRate> {
    let usual = |zone: usize| 1.0 - (1.0 - INNER_RATE.0) * zone as f64 / (zones.len() - 1) as f64;
    let on_rows = zones.iter().flatten().filter(|zone| zone.is_on_rows);
    let fastest_rows = on_rows.map(|zone| zone.rate).max();
    let believed = |zone: &ZoneRate| match fastest_rows {
        Some(rate) if zone.rate.0 as f64 > rate.0 as f64 * SUSPECT_BLANK_FACTOR => rate,
        _ => zone.rate,
    };
    let mut rates: Vec<ByteRate> = Vec::new();
    for (index, zone) in zones.iter().enumerate() {
        rates.push(match (zone, rates.last()) {
            (Some(zone), _) => believed(zone),
            (None, Some(before)) => {
                ByteRate((before.0 as f64 * usual(index) / usual(index - 1)) as u64)
            }
            (None, None) => zones.iter().flatten().next().map_or(ASSUMED_RATE, believed),
        });
    }
    rates
}

/// The median rate of successive reads, by their bytes, so that a hiccup of the host does not count.
/// They are taken in pairs: a completion that is seen late makes the next read seem short.
pub(super) fn typical_rate(reads: &[TimedRead]) -> ByteRate {
    let mut pairs: Vec<(ByteRate, u64)> = Vec::new();
    for pair in reads.windows(reads.len().clamp(1, CALIBRATION_DEPTH)) {
        let bytes: u64 = pair.iter().map(|read| read.bytes).sum();
        let time: Duration = pair.iter().map(|read| read.time).sum();
        pairs.push((ByteRate::of(bytes, time), bytes));
    }
    pairs.sort_unstable();
    let total_bytes: u64 = pairs.iter().map(|(_, bytes)| bytes).sum();
    let mut passed_bytes = 0;
    for (rate, bytes) in pairs {
        passed_bytes += bytes;
        if 2 * passed_bytes >= total_bytes {
            return rate;
        }
    }
    ByteRate(1)
}

/// Fits `time = base + slope × √distance` by least squares. The spread about the line is the
/// rotation's: a wait that is uniform over one turn deviates by a turn over √12. The longest seek
/// takes at least `least_travel` more than the shortest.
pub(super) fn fit_positioning(mut seeks: Vec<TimedSeek>, least_travel: Duration) -> DriveModel {
    seeks.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let longest = seeks[seeks.len() / 2].seconds * HICCUP_FACTOR;
    seeks.retain(|seek| seek.seconds <= longest);
    let mean = |value: &dyn Fn(&TimedSeek) -> f64| {
        seeks.iter().map(value).sum::<f64>() / seeks.len() as f64
    };

    let root = mean(&|seek| seek.root_of_distance);
    let seconds = mean(&|seek| seek.seconds);
    let covariance = mean(&|seek| (seek.root_of_distance - root) * (seek.seconds - seconds));
    let variance = mean(&|seek| (seek.root_of_distance - root).powi(2));
    let steepest = seconds / root.max(f64::EPSILON);
    let fitted = covariance / variance.max(f64::EPSILON);
    let slope = fitted.max(least_travel.as_secs_f64()).min(steepest);
    let base = (seconds - slope * root).max(0.0);

    let scatter = mean(&|seek| (seek.seconds - base - slope * seek.root_of_distance).powi(2));
    let rotation = (12.0 * scatter).sqrt().min(2.0 * base);
    let settle = base - rotation / 2.0;
    DriveModel::new(
        "measured",
        DriveModel::unmeasured().zones,
        Duration::from_secs_f64(settle),
        Duration::from_secs_f64(settle + slope),
        Duration::from_secs_f64(rotation),
    )
}

#[cfg(test)]
mod tests {
    use rose_scheduler::ModelledDrive;
    use rose_units::{DiskOffset, Moment};

    use super::*;

    #[test]
    fn the_rate_is_proof_against_hiccups_and_bunched_completions() {
        let rate = |millis: &[u64]| {
            let read = |millis: &u64| TimedRead {
                bytes: 1_000_000,
                time: Duration::from_millis(*millis),
            };
            typical_rate(&Vec::from_iter(millis.iter().map(read))).0 / 1_000_000
        };
        assert_eq!(rate(&[10, 10, 10, 90, 0, 10, 10, 10]), 100);
        assert_eq!(rate(&[20, 0, 20, 0, 20, 0]), 100);
        assert_eq!(rate(&[10]), 100);
    }

    #[test]
    fn the_fit_finds_a_models_positioning() {
        const CAPACITY: u64 = 1 << 40;
        for name in ["hdd", "barracuda2", "zhao", "ssd"] {
            let model = DriveModel::named(name).unwrap();
            let mut drive = ModelledDrive::new(model.clone(), CAPACITY);
            let mut random = fastrand::Rng::with_seed(1);
            let mut now = Moment::START;
            let mut head = 0;
            let mut seeks = Vec::new();
            for _ in 0..2000 {
                let offset = random.u64(..CAPACITY);
                let ended = drive.serve(now, DiskOffset(offset), 0, 1.0);
                seeks.push(TimedSeek {
                    root_of_distance: (offset.abs_diff(head) as f64 / CAPACITY as f64).sqrt(),
                    seconds: ended.since(now).as_secs_f64(),
                });
                now = ended;
                head = offset;
            }
            let found = fit_positioning(seeks, Duration::ZERO);
            let error = found.mean_positioning().abs_diff(model.mean_positioning());
            assert!(error < model.mean_positioning() / 30, "{found:?}");
            let error_us = found.rotation_us.abs_diff(model.rotation_us);
            assert!(error_us <= model.rotation_us / 20 + 1, "{found:?}");
        }
    }
}
