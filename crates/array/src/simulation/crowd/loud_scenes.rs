//! Films whose rate varies.

use std::time::Duration;

use fastrand::Rng;
use rose_layout::Profile;
use rose_scheduler::DriveModel;
use rose_units::{ByteRate, Share};

use super::tests::{reference, seconds, smooth};
use super::{Addition, Film, Scenario};
use crate::base::options::AdmissionTest;

const MEAN: u64 = 100_000;
const LENGTH_S: u64 = 300;
/// More than the drives could carry if they never had to seek.
const OFFERED: usize = 250;

/// Every 100 s it plays for 15 s at three times its mean, the first time after 50 s.
fn loud_film() -> Film {
    let rate_at = |second: u64| match second % 100 {
        50..65 => 3 * MEAN,
        _ => MEAN * 55 / 85,
    };
    let steps: Vec<u64> = (0..LENGTH_S).map(rate_at).collect();
    Film {
        bytes: steps.iter().sum(),
        profile: Profile::steps(seconds(1.0), &steps),
    }
}

/// Each viewer has a copy of `film` to itself, and begins somewhere in the first `spread` of it.
fn crowd(film: Film, spread: f64) -> Scenario {
    let mut scenario = reference(OFFERED, OFFERED);
    let seek = Duration::from_millis(10);
    scenario.model = DriveModel::new("slow", vec![ByteRate(6_000_000)], seek, seek, seek);
    scenario.library = vec![Addition::Rose(film); OFFERED];
    scenario.duration = seconds(150.0);
    let mut random = Rng::with_seed(2);
    for script in &mut scenario.players {
        script.arrives *= 2;
        script.is_patient = true;
        script.resumes_at = Share(random.f64() * spread);
    }
    scenario
}

#[test]
fn viewers_at_random_places_need_little_more_than_their_means() {
    let report = smooth(&crowd(loud_film(), 2.0 / 3.0));
    // The headroom of an idle array is for titles of a constant rate.
    let share = report.snapshot.admission.viewers as f64 / report.headroom as f64;
    assert!((0.8..1.0).contains(&share), "{share}");
}

#[test]
fn a_crowd_that_reaches_a_loud_scene_together_does_not_stall() {
    let mut scenario = crowd(loud_film(), 0.0);
    for script in &mut scenario.players {
        script.arrives /= 3;
        script.is_patient = false;
    }
    assert!(smooth(&scenario).refused > 0);
}

#[test]
fn the_worst_case_test_reserves_every_peak() {
    let mut scenario = crowd(loud_film(), 2.0 / 3.0);
    scenario.options.admission = AdmissionTest::WorstCase;
    scenario.duration = seconds(70.0);
    let peaks = smooth(&scenario).admitted.len() as u64 * 3 * MEAN;
    assert!(peaks < 4 * 6_000_000, "{peaks}");
}
