//! Crowds on drives and hosts that falter: stops, retries, sleep and losses.

use fastrand::Rng;
use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_status::snapshot::{DiskState, EventKind};
use rose_units::{ByteRate, Share};

use super::mixes::run_checked;
use super::tests::{film, reference, report_of, seconds, smooth, titles};
use super::{Addition, Incident, Report, Scenario, Script};
use crate::simulation::machine::Machine;

const DISK: DiskId = DiskId(1);

fn all_disks() -> impl Iterator<Item = DiskId> {
    (0..4).map(DiskId)
}

fn drives_of(rate: u64) -> DriveModel {
    let millis = |count: f64| seconds(count / 1000.0);
    let zones = vec![ByteRate(rate)];
    DriveModel::new("even", zones, millis(1.0), millis(16.0), millis(8.3))
}

/// More viewers than fit on four drives of 60 MB/s, with the options that `rose serve` has by default.
pub(super) fn small_load() -> Scenario {
    let mut scenario = reference(240, 240);
    scenario.model = drives_of(60_000_000);
    scenario.options.memory_bytes = 4 << 30;
    scenario.options.survive = None;
    scenario.duration = seconds(55.0);
    scenario
}

fn texts_of(report: &Report, kind: EventKind) -> Vec<&str> {
    let events = report.snapshot.events.iter();
    let events = events.filter(|event| event.kind == kind);
    events.map(|event| event.text.as_str()).collect()
}

fn assert_nobody_is_blamed(report: &Report) {
    assert_eq!(texts_of(report, EventKind::Fault), [""; 0]);
}

fn assert_all_online(report: &Report) {
    for disk in &report.snapshot.disks {
        assert_eq!(disk.state, DiskState::Online, "{:?}", disk.reason);
    }
}

/// While viewers still arrive, and once the array is full.
#[test]
fn a_short_hang_or_slowdown_harms_nobody_even_without_a_reserve() {
    let mut scenario = reference(600, 600);
    scenario.duration = seconds(55.0);
    for (hangs, slows) in [(22.0, 40.0), (40.0, 22.0)] {
        scenario.incidents = vec![
            (seconds(hangs), Incident::Hang(DISK, seconds(1.5))),
            (seconds(slows), Incident::Slowdown(DiskId(2), 4.0)),
            (seconds(slows + 2.0), Incident::Slowdown(DiskId(2), 1.0)),
        ];
        let report = smooth(&scenario);
        assert!(report.admitted.len() >= 400, "{}", report.admitted.len());
        assert_nobody_is_blamed(&report);
    }
}

#[test]
fn the_stated_stop_of_the_host_or_of_all_drives_harms_nobody() {
    let stop = seconds(1.5);
    let mut scenario = small_load();
    scenario.incidents = vec![(seconds(20.0), Incident::HostStop(seconds(0.7)))];
    let hangs = all_disks().map(|disk| (seconds(35.0), Incident::Hang(disk, stop)));
    scenario.incidents.extend(hangs);
    let report = smooth(&scenario);
    assert!(report.snapshot.admission.outlasts_stop_s >= stop.as_secs_f64());
    assert_nobody_is_blamed(&report);
}

#[test]
fn a_long_stop_of_the_host_is_counted_and_cuts_nobody_off() {
    let mut scenario = small_load();
    scenario.incidents = vec![(seconds(35.0), Incident::HostStop(seconds(5.0)))];
    let report = report_of(&scenario);
    assert!(report.stalls > 0);
    assert!(report.counted_stalls >= report.stalls);
    assert_eq!(report.dropped, 0);
    assert_nobody_is_blamed(&report);
}

#[test]
fn a_hang_of_several_seconds_is_met_from_the_buffers() {
    let mut scenario = reference(400, 400);
    scenario.incidents = vec![(seconds(40.0), Incident::Hang(DISK, seconds(5.0)))];
    assert_all_online(&smooth(&scenario));
}

#[test]
fn a_loss_beyond_the_reserve_costs_the_newest_viewers_and_spares_the_rest() {
    let mut scenario = reference(600, 600);
    scenario.library = titles(600, 130.0);
    scenario.incidents = vec![(seconds(35.0), Incident::Loss(DISK))];
    // Long enough for the reads to grow again.
    scenario.duration = seconds(110.0);
    let report = report_of(&scenario);
    assert!((100..300).contains(&report.dropped), "{}", report.dropped);
    assert_eq!(report.stalls, 0);
    assert_eq!(report.snapshot.admission.dropped_total, report.dropped);

    let events = report.snapshot.events.iter();
    let logged = events.filter(|event| event.text.ends_with("disk1 has failed"));
    assert_eq!(logged.map(|event| event.count).sum::<u64>(), report.dropped);
}

#[test]
fn a_slowdown_that_lasts_costs_only_those_who_no_longer_fit() {
    let mut scenario = reference(600, 600);
    scenario.incidents = vec![(seconds(35.0), Incident::Slowdown(DISK, 1.5))];
    scenario.duration = seconds(85.0);
    let report = report_of(&scenario);
    assert!((100..200).contains(&report.dropped), "{}", report.dropped);
    assert_eq!(report.stalls, 0);
}

#[test]
fn a_disk_can_die_just_after_a_rush_of_starts() {
    for dies in [0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0] {
        let mut scenario = reference(300, 300);
        for script in &mut scenario.players {
            script.arrives /= 30;
        }
        scenario.library = titles(300, 50.0);
        scenario.options.survive = Some(1);
        scenario.duration = seconds(40.0);
        scenario.incidents = vec![(seconds(dies), Incident::Loss(DISK))];
        smooth(&scenario);
    }
}

#[test]
fn on_the_slowest_drives_a_viewer_starts_within_ten_seconds_or_is_refused() {
    for seed in 0..4 {
        let mut random = Rng::with_seed(seed);
        let mut scenario = reference(170, 170);
        scenario.model = drives_of(5_800_000);
        scenario.library = vec![Addition::Rose(film(145_000, 400.0)); 170];
        for script in &mut scenario.players {
            script.resumes_at = Share(0.7 * random.f64());
        }
        let report = smooth(&scenario);
        assert!(report.admitted.len() >= 100, "{}", report.admitted.len());
        assert!(report.waits.last() < Some(&seconds(10.0)));
        assert_eq!(report.snapshot.admission.refused_total, report.refused);
    }
}

#[test]
fn a_sector_that_fails_slowly_is_read_once_and_rewritten() {
    for error_time in [7.0, 35.0, 120.0] {
        let mut scenario = reference(12, 3);
        scenario.options.survive = None;
        scenario.library = titles(3, 40.0);
        scenario.incidents = vec![(
            seconds(5.0),
            Incident::SlowSector(DISK, seconds(error_time)),
        )];
        let again = |title| Script::plain(seconds(error_time + 20.0), title);
        scenario.players.extend((0..3).map(again));
        scenario.duration = seconds(error_time + 70.0);
        Machine::pass(1, |machine| {
            assert_all_online(&run_checked(machine, &scenario));
            assert_eq!(machine.disk(DISK).failed_reads, 1);
            assert_eq!(machine.disk(DISK).medium.unreadable_sectors(), 0);
        });
    }
}

#[test]
fn sleeping_drives_wake_together_for_the_first_viewer() {
    for parity in [0, 1] {
        let mut scenario = reference(0, 1);
        scenario.parity = parity;
        scenario.options.survive = None;
        for (disk, spin_up) in all_disks().zip([20.0, 25.0, 22.0, 28.0]) {
            let standby = Incident::Standby(disk, seconds(spin_up));
            scenario.incidents.push((seconds(5.0), standby));
        }
        scenario.players = vec![
            Script::plain(seconds(10.0), 0),
            Script::plain(seconds(20.0), 0),
        ];
        scenario.duration = seconds(90.0);
        let report = smooth(&scenario);
        assert_eq!(report.admitted.len(), 2);
        assert!(report.waits[1] < seconds(29.0), "{:?}", report.waits);
        assert_nobody_is_blamed(&report);
    }
}

#[test]
fn a_disk_that_hangs_on_an_idle_array_keeps_nobody_waiting() {
    let mut scenario = reference(0, 1);
    scenario.options.survive = None;
    scenario.incidents = vec![(seconds(5.0), Incident::Hang(DISK, seconds(1000.0)))];
    scenario.players = vec![Script::plain(seconds(10.0), 0)];
    scenario.duration = seconds(90.0);
    let report = smooth(&scenario);
    assert!(report.waits[0] < seconds(2.0), "{:?}", report.waits);
    assert_eq!(report.snapshot.disks[DISK.index()].state, DiskState::Slow);
}

#[test]
fn an_idle_array_leaves_its_disks_alone_even_if_one_was_slow() {
    for slowdown in [1.3, 10.0] {
        let mut scenario = reference(200, 200);
        scenario.options.maintain = true;
        scenario.library = titles(200, 20.0);
        scenario.incidents = vec![(seconds(5.0), Incident::Slowdown(DISK, slowdown))];
        let requests = [60.0, 600.0].map(|duration| {
            scenario.duration = seconds(duration);
            Machine::pass(1, |machine| {
                let report = run_checked(machine, &scenario);
                assert!(report.snapshot.disks[DISK.index()].slowdown > 1.0);
                machine.disk(DISK).requests
            })
        });
        assert_eq!(requests[0], requests[1]);
    }
}
