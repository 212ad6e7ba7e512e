//! Players that make many requests: crowds of them here, single ones in `single`, and people who
//! pass for one player in `shared_address`.

mod shared_address;
mod single;
mod site;

use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_units::Share;

use super::hiccups::small_load;
use super::tests::{film, report_of, seconds, smooth};
use super::{Act, Addition, Fetching, Incident, Scenario};

const SEGMENTS: usize = 15;

/// A film of a minute in segments of 4 s.
fn segmented(rate: u64) -> Addition {
    Addition::Segments(vec![film(rate, 4.0); SEGMENTS])
}

fn with_fetching(fetching: Fetching) -> Scenario {
    let mut scenario = small_load();
    for script in &mut scenario.players {
        script.fetching = fetching;
    }
    scenario
}

fn with_segments() -> Scenario {
    let mut scenario = with_fetching(Fetching::Segments(SEGMENTS));
    scenario.library = vec![segmented(1_000_000); scenario.players.len()];
    for script in &mut scenario.players {
        script.title *= SEGMENTS;
    }
    scenario
}

/// Has every player jump into the first half of its title about every 15 s.
fn add_seeks(scenario: &mut Scenario) {
    let mut random = Rng::with_seed(2);
    for script in &mut scenario.players {
        let mut time = script.arrives;
        while time < scenario.duration {
            time += seconds(15.0 * (0.5 + random.f64()));
            script
                .acts
                .push((time, Act::HangUpAndSeek(Share(random.f64() / 2.0))));
        }
    }
}

fn p99(ascending: &[Duration]) -> Duration {
    ascending[ascending.len() * 99 / 100]
}

/// Nobody may be harmed, and each viewer is admitted once.
fn assert_carries(scenario: &Scenario, least: usize) {
    let report = smooth(scenario);
    assert!(report.refused > 0);
    assert!(report.admitted.len() >= least, "{}", report.admitted.len());
    assert_eq!(
        report.snapshot.admission.admitted_total,
        report.admitted.len() as u64
    );
}

#[test]
fn players_of_ranges_are_refused_at_the_start_or_never() {
    assert_carries(&with_fetching(Fetching::Ranges(2_000_000)), 140);
}

#[test]
fn players_of_segments_are_refused_at_the_start_or_never() {
    assert_carries(&with_segments(), 145);
}

#[test]
fn players_of_segments_do_not_notice_a_loss_and_its_rebuild() {
    let mut scenario = with_segments();
    scenario.spares = 1;
    scenario.options.maintain = true;
    scenario.incidents = vec![(seconds(32.0), Incident::Loss(DiskId(1)))];
    assert_carries(&scenario, 145);
}

#[test]
fn a_crowd_on_one_film_in_segments_shares_one_reading() {
    let mut scenario = with_fetching(Fetching::Segments(SEGMENTS));
    scenario.library = vec![segmented(1_000_000)];
    for script in &mut scenario.players {
        script.title = 0;
    }
    let report = smooth(&scenario);
    assert_eq!(report.admitted.len(), scenario.players.len());
    assert!(report.read_bytes < 100_000_000, "{}", report.read_bytes);
}

#[test]
fn seeks_are_quick_in_a_crowd_that_keeps_seeking() {
    for survive in [0, 1] {
        let mut scenario = with_fetching(Fetching::Whole);
        scenario.options.survive = Some(survive);
        add_seeks(&mut scenario);
        let report = smooth(&scenario);
        assert!(report.admitted.len() >= 140, "{}", report.admitted.len());
        assert!(
            p99(&report.seek_waits) < seconds(2.0),
            "{:?}",
            p99(&report.seek_waits)
        );
    }
}

#[test]
fn players_of_segments_can_seek_on_a_full_array() {
    let mut scenario = with_segments();
    add_seeks(&mut scenario);
    assert!(smooth(&scenario).refused > 0);
}

#[test]
fn stalls_are_counted_across_ranges() {
    let mut scenario = with_fetching(Fetching::Ranges(100_000));
    scenario.players.truncate(20);
    let slow_down = |disk| (seconds(32.0), Incident::Slowdown(DiskId(disk), 100.0));
    scenario.incidents = (0..4).map(slow_down).collect();
    let report = report_of(&scenario);
    assert!(report.stalls > 0);
    assert!(report.counted_stalls > 0);
}
