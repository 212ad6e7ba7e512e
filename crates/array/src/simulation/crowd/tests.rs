//! Named crowds: what the array carries, and cases in which a promise is hard to keep.

use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_layout::matrix::Order;
use rose_scheduler::DriveModel;
use rose_units::{ByteRate, Share};

use super::mixes::{LOWEST_RISK, any_film, any_player, run_checked};
use super::{Act, Addition, Film, Incident, Report, Scenario, Script, memory_for_readers, run};
use crate::base::options::{AdmissionTest, BufferStrategy, OpenOptions};
use crate::simulation::machine::Machine;

const MEGABYTE_A_SECOND: ByteRate = ByteRate(1_000_000);

pub(super) fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

/// So many titles of 1 MB/s.
pub(super) fn titles(count: usize, length: f64) -> Vec<Addition> {
    vec![Addition::Rose(Film::constant(MEGABYTE_A_SECOND, seconds(length))); count]
}

/// Four drives of 150 MB/s with parity, and `viewers` who arrive within 30 s to `title_count` titles.
pub(super) fn reference(viewers: usize, title_count: usize) -> Scenario {
    let mut random = Rng::with_seed(1);
    Scenario {
        model: DriveModel::named("hdd-150").unwrap(),
        members: 4,
        spares: 0,
        parity: 1,
        fill: Share(0.8),
        options: OpenOptions {
            memory_bytes: 6 << 30,
            survive: Some(0),
            ..OpenOptions::default()
        },
        library: titles(title_count, 100.0),
        players: (0..viewers)
            .map(|viewer| Script::plain(seconds(random.f64() * 30.0), viewer % title_count))
            .collect(),
        incidents: Vec::new(),
        duration: seconds(70.0),
    }
}

pub(super) fn report_of(scenario: &Scenario) -> Report {
    run(1, scenario).unwrap_or_else(|failure| panic!("{failure}"))
}

pub(super) fn smooth(scenario: &Scenario) -> Report {
    Machine::pass(1, |machine| run_checked(machine, scenario))
}

/// More players than fit on a built-in drive, at mixed and varying rates, who pause, seek, read
/// greedily and leave.
fn mix_on_built_in_drives(seed: u64, admission: AdmissionTest) -> Scenario {
    let mut random = Rng::with_seed(seed);
    // A run costs as much as its drives can carry, so only a few have fast ones.
    let name = match seed {
        0 => "hdd",
        1 | 2 => "hdd-150",
        _ => ["barracuda2", "zhao"][random.usize(..2)],
    };
    let model = DriveModel::named(name).unwrap();
    let members = random.u16(1..=6);
    let usual_rate = ByteRate(model.rate_at(0.5).0 / random.u64(8..24));
    let library: Vec<Addition> = (0..random.usize(1..40))
        .map(|_| Addition::Rose(any_film(&mut random, usual_rate)))
        .collect();
    let ramp = [1.0, 20.0, 60.0][random.usize(..3)];
    let reading_bytes = usual_rate.0 * u64::from(members) * random.u64(40..400) + (32 << 20);
    Scenario {
        model,
        members,
        parity: random.u8(0..members.min(3) as u8),
        options: OpenOptions {
            memory_bytes: memory_for_readers(reading_bytes),
            survive: Some(0),
            admission,
            ..OpenOptions::default()
        },
        players: (0..members * 30)
            .map(|_| any_player(&mut random, library.len(), ramp))
            .collect(),
        library,
        duration: seconds(80.0),
        ..reference(0, 1)
    }
}

#[test]
fn a_run_in_which_nobody_is_admitted_fails() {
    let mut scenario = reference(3, 1);
    let faster_than_the_disks = Film::constant(ByteRate(700_000_000), seconds(1.0));
    scenario.library = vec![Addition::Rose(faster_than_the_disks)];
    let failure = Machine::run(1, |machine| run_checked(machine, &scenario)).unwrap_err();
    assert_eq!(failure.problem, "nobody was admitted");
}

#[test]
fn nobody_admitted_by_the_worst_case_test_is_ever_late() {
    let reports: Vec<Report> = (0..30)
        .map(|seed| smooth(&mix_on_built_in_drives(seed, AdmissionTest::WorstCase)))
        .collect();
    let full = reports.iter().filter(|report| report.refused > 0).count();
    assert!(full > reports.len() / 2, "most runs fill the array");
}

#[test]
fn the_probabilistic_test_keeps_well_within_its_risk() {
    let mut broken = 0;
    let mut admitted = 0;
    let mut reads = 0;
    let mut late_reads = 0;
    for seed in 0..30 {
        let report = report_of(&mix_on_built_in_drives(seed, AdmissionTest::default()));
        broken += report.stalls + report.dropped + report.refused_seeks;
        admitted += report.admitted.len() as u64;
        reads += report.snapshot.admission.reads_total;
        late_reads += report.snapshot.admission.late_reads_total;
    }
    assert!(admitted > 0);
    assert!(broken * 1000 <= admitted, "{broken} of {admitted}");
    println!("{late_reads} of {reads} reads were late");
    assert!(late_reads * 1000 < reads);
}

#[test]
fn the_reference_load_is_admitted_in_full() {
    assert_eq!(smooth(&reference(450, 450)).admitted.len(), 450);
}

#[test]
fn overload_is_refused_and_the_admitted_start_promptly_and_can_seek() {
    let mut scenario = reference(600, 600);
    for (script, turn) in scenario.players.iter_mut().zip(0..) {
        let time = seconds(35.0 + f64::from(turn) * 0.2);
        script.acts = vec![(time, Act::Seek(Share(0.4)))];
    }
    let report = smooth(&scenario);
    assert!(report.refused > 0);
    assert!(report.admitted.len() >= 496, "{}", report.admitted.len());
    let wait = report.waits[report.waits.len() * 99 / 100];
    assert!(wait < seconds(1.0), "{wait:?}");
}

#[test]
fn a_crowd_on_one_title_shares_one_reading() {
    let report = smooth(&reference(700, 1));
    assert_eq!(report.admitted.len(), 700);
    assert_eq!(report.windows, 1);
    assert!(report.read_bytes < 100_000_000, "{}", report.read_bytes);
}

#[test]
fn a_viewer_who_stops_reading_leaves_the_window_and_rejoins_a_later_one() {
    let mut scenario = reference(0, 1);
    scenario.library = titles(1, 300.0);
    scenario.options.memory_bytes = memory_for_readers(128 << 20);
    scenario.duration = seconds(250.0);
    scenario.players = [0.0, 1.0, 2.0, 122.0]
        .map(|at| Script::plain(seconds(at), 0))
        .into();
    scenario.players[1].acts = vec![(seconds(10.0), Act::Pause(seconds(120.0)))];
    let report = smooth(&scenario);
    assert_eq!(report.admitted.len(), 4);
    assert_eq!(report.windows, 2);
}

/// However closely the viewers arrive, and whenever the disk dies.
#[test]
fn a_reserved_loss_is_not_noticed() {
    let cases = [
        (300, 1, 27.0, 300),
        (360, 1, 20.0, 335),
        (600, 1, 40.0, 260),
        (600, 30, 12.0, 120),
    ];
    for (viewers, closeness, dies, least) in cases {
        let mut scenario = reference(viewers, viewers);
        for script in &mut scenario.players {
            script.arrives /= closeness;
        }
        scenario.library = titles(viewers, 120.0);
        scenario.options.survive = Some(1);
        // A parity group plays for 25 s, so everybody reads one after the loss and plays from it.
        scenario.duration = seconds(dies + 40.0);
        scenario.incidents = vec![(seconds(dies), Incident::Loss(DiskId(1)))];
        let admitted = smooth(&scenario).admitted.len();
        assert!(admitted >= least, "{admitted} of {viewers}");
    }
}

#[test]
fn stalls_are_counted_when_the_promise_cannot_be_kept() {
    let mut scenario = reference(40, 40);
    let slow_down = |disk| (seconds(35.0), Incident::Slowdown(DiskId(disk), 100.0));
    scenario.incidents = (0..4).map(slow_down).collect();
    let report = report_of(&scenario);
    assert!(report.stalls > 0);
    assert!(report.counted_stalls > 0);
}

/// Zhao et al. §3.2: 100 minutes of video and 20 of buffer give a mean wait of 32 minutes as one
/// partition, and of 6.4 as five.
#[test]
fn static_partitions_give_the_papers_waits() {
    for (partitions, minutes) in [(1, 32.0), (5, 6.4)] {
        let mut scenario = reference(0, 1);
        let film = Film::constant(ByteRate(20_000), seconds(6000.0));
        scenario.library = vec![Addition::Rose(film)];
        scenario.options.buffers = BufferStrategy::Static {
            partitions,
            title_bytes: 1200 * 20_000,
        };
        scenario.players = (0..100)
            .map(|minute| Script {
                is_patient: true,
                buffer: seconds(30.0),
                ..Script::plain(seconds(f64::from(minute) * 60.0 + 30.0), 0)
            })
            .collect();
        scenario.players.push(Script::plain(Duration::ZERO, 0));
        scenario.duration = seconds(6100.0);
        let waits = smooth(&scenario).waits;
        let mean = waits.iter().sum::<Duration>().as_secs_f64() / 60.0 / 100.0;
        assert!(
            (mean / minutes - 1.0).abs() < 0.03,
            "{mean} minutes with {partitions}"
        );
    }
}

#[test]
fn viewers_whose_titles_all_begin_on_one_disk_do_not_stall() {
    let cases = [(200, 2, 200), (200, 6, 150), (450, 1, 450), (600, 2, 280)];
    for (viewers, closeness, least) in cases {
        let mut scenario = reference(viewers, 4 * viewers);
        // Long enough for the last to arrive and for all to come back to that disk.
        scenario.duration = seconds(30.0 / f64::from(closeness) + 35.0);
        // Titles begin on the disks in turn. Those that nobody watches can be short.
        let watched = std::mem::replace(&mut scenario.library, titles(4 * viewers, 0.1));
        for (script, number) in scenario.players.iter_mut().zip(0..) {
            script.arrives /= closeness;
            script.title = 4 * number + if number % 10 < 7 { 0 } else { 1 + number % 3 };
            scenario.library[script.title] = watched[script.title].clone();
        }
        let admitted = smooth(&scenario).admitted.len();
        assert!(admitted >= least, "{admitted} of {viewers}");
    }
}

/// A drive of 3 MB/s, whose seeks take `scale` times as long as a modern one's.
fn slow_drive(scale: f64) -> DriveModel {
    let millis = |count: f64| seconds(scale * count / 1000.0);
    let zones = vec![ByteRate(3_000_000)];
    DriveModel::new("slow", zones, millis(1.0), millis(16.0), millis(8.3))
}

pub(super) fn film(rate: u64, length: f64) -> Film {
    Film::constant(ByteRate(rate), seconds(length))
}

/// One slow drive with these titles, and nobody to watch yet.
fn on_a_slow_drive(library: Vec<Addition>) -> Scenario {
    Scenario {
        model: slow_drive(1.0),
        members: 1,
        parity: 0,
        library,
        duration: seconds(90.0),
        ..reference(0, 1)
    }
}

/// Adds so many patient viewers within 10 s from `from`, each of a title of its own.
fn add_crowd(scenario: &mut Scenario, from: f64, viewers: u32, film: &Film) {
    for number in 0..viewers {
        let title = scenario.library.iter().flat_map(Addition::films).count();
        let arrives = seconds(from + 10.0 * f64::from(number) / f64::from(viewers));
        scenario.library.push(Addition::Rose(film.clone()));
        scenario.players.push(Script {
            is_patient: true,
            ..Script::plain(arrives, title)
        });
    }
}

fn seeker(arrives: f64, title: usize, seeks: f64, to: f64) -> Script {
    Script {
        acts: vec![(seconds(seeks), Act::Seek(Share(to)))],
        ..Script::plain(seconds(arrives), title)
    }
}

/// As [`smooth`], on an array that must have turned somebody away.
fn smooth_and_full(scenario: &Scenario) {
    assert!(smooth(scenario).admitted.len() < scenario.players.len());
}

#[test]
fn slow_drives_without_seeks_are_not_given_more_work_than_can_wait() {
    for members in 1..=3 {
        let mut scenario = on_a_slow_drive(Vec::new());
        scenario.model = slow_drive(0.01);
        scenario.members = members;
        add_crowd(
            &mut scenario,
            0.0,
            22 * u32::from(members),
            &film(158_000, 100.0),
        );
        smooth_and_full(&scenario);
    }
}

#[test]
fn a_viewer_does_not_start_while_a_long_read_could_keep_it_waiting() {
    let elements = vec![film(300_000, 140.0), film(200_000, 140.0)];
    let mut scenario = on_a_slow_drive(vec![Addition::Balanced(elements)]);
    scenario.model = slow_drive(3.0);
    scenario.players = vec![Script::plain(Duration::ZERO, 0), seeker(0.1, 1, 20.0, 0.3)];
    assert_eq!(smooth(&scenario).admitted.len(), 2);
}

#[test]
fn a_seek_to_any_place_in_a_bundles_period_plays_smoothly() {
    for step in 1..10 {
        let tracks = vec![film(250_000, 140.0), film(50_000, 140.0)];
        let mut scenario = on_a_slow_drive(vec![Addition::Merged(tracks)]);
        scenario.players = vec![seeker(0.0, 0, 40.0, 0.3 + 0.02 * f64::from(step))];
        add_crowd(&mut scenario, 1.0, 20, &film(150_000, 100.0));
        smooth_and_full(&scenario);
    }
}

#[test]
fn a_seek_into_a_bundles_first_period_is_not_taken_for_a_newcomer() {
    let tracks = vec![film(250_000, 140.0), film(50_000, 140.0)];
    let mut scenario = on_a_slow_drive(vec![Addition::Merged(tracks)]);
    scenario.players = vec![seeker(0.0, 0, 60.0, 0.05)];
    add_crowd(&mut scenario, 1.0, 20, &film(150_000, 100.0));
    smooth_and_full(&scenario);
}

#[test]
fn players_of_different_tracks_can_each_seek_on_a_full_array() {
    let mut scenario = on_a_slow_drive(vec![Addition::Merged(vec![film(150_000, 140.0); 3])]);
    scenario.players = (0..3)
        .map(|track| seeker(0.0, track, 50.0 + track as f64, 0.1 + 0.3 * track as f64))
        .collect();
    add_crowd(&mut scenario, 1.0, 20, &film(150_000, 100.0));
    smooth_and_full(&scenario);
}

#[test]
fn a_track_that_is_shorter_than_its_bundles_period_is_read_in_time() {
    let tracks = vec![film(25_000, 140.0), film(50_000, 20.0)];
    let mut scenario = on_a_slow_drive(vec![Addition::Merged(tracks)]);
    scenario.players = vec![
        Script::plain(Duration::ZERO, 0),
        Script::plain(Duration::ZERO, 1),
    ];
    assert_eq!(smooth(&scenario).admitted.len(), 2);
}

#[test]
fn viewers_can_seek_when_a_slow_disk_has_used_up_the_reserve() {
    let matrix = Addition::Matrix {
        films: vec![film(100_000, 100.0)],
        channels: 4,
        order: Order::Columns,
    };
    let mut scenario = on_a_slow_drive(vec![matrix, Addition::Rose(film(150_000, 140.0))]);
    scenario.members = 3;
    scenario.parity = 1;
    scenario.options.survive = Some(1);
    scenario.options.maintain = true;
    scenario.players = vec![
        seeker(5.0, 0, 70.0, 0.9),
        seeker(0.0, 1, 71.0, 0.8),
        seeker(0.0, 1, 72.0, 0.1),
    ];
    add_crowd(&mut scenario, 6.0, 50, &film(150_000, 100.0));
    scenario.incidents = vec![(seconds(40.0), Incident::Slowdown(DiskId(0), 1.4))];
    smooth_and_full(&scenario);
}

#[test]
fn a_slow_disk_and_a_lost_one_cost_nobody_if_two_losses_are_reserved_for() {
    let mut scenario = on_a_slow_drive(Vec::new());
    scenario.members = 3;
    scenario.parity = 2;
    scenario.options.survive = Some(2);
    scenario.options.admission = AdmissionTest::WorstCase;
    add_crowd(&mut scenario, 0.0, 30, &film(150_000, 200.0));
    scenario.incidents = vec![
        (seconds(40.0), Incident::Slowdown(DiskId(0), 2.8)),
        (seconds(70.0), Incident::Loss(DiskId(1))),
    ];
    scenario.duration = seconds(150.0);
    smooth_and_full(&scenario);
}

#[test]
fn a_broadcast_has_room_for_a_viewer_in_however_little_memory() {
    for mebibytes in 32..48 {
        let matrix = Addition::Matrix {
            films: vec![film(200_000, 100.0); 2],
            channels: 7,
            order: Order::Rows,
        };
        let mut scenario = on_a_slow_drive(vec![matrix]);
        scenario.options.maintain = true;
        scenario.options.memory_bytes = memory_for_readers(mebibytes << 20);
        scenario.players = vec![Script::plain(seconds(40.0), 0)];
        assert_eq!(smooth(&scenario).admitted, [0]);
    }
}

#[test]
fn a_matrix_of_a_few_milliseconds_is_not_broadcast() {
    let matrix = Addition::Matrix {
        films: vec![film(20_000, 0.024)],
        channels: 1,
        order: Order::Rows,
    };
    let mut scenario = on_a_slow_drive(vec![matrix]);
    scenario.options.maintain = true;
    scenario.duration = seconds(5.0);
    assert_eq!(report_of(&scenario).windows, 0);
}

/// The slow title begins in the fast one's channel, where each portion takes a piece of memory.
#[test]
fn a_title_that_lies_partly_in_short_pieces_is_given_the_memory_that_they_take() {
    let matrix = Addition::Matrix {
        films: vec![film(160_000, 30.0), film(25_000, 150.0)],
        channels: 2,
        order: Order::Rows,
    };
    let mut scenario = on_a_slow_drive(vec![matrix; 12]);
    scenario.fill = Share(0.1);
    scenario.options.admission = AdmissionTest::WorstCase;
    scenario.options.memory_bytes = memory_for_readers(32 << 20);
    scenario.players = (0..12)
        .map(|number| Script::plain(seconds(2.0 * number as f64), 2 * number + 1))
        .collect();
    smooth_and_full(&scenario);
}

#[test]
fn viewers_who_fill_the_memory_of_a_broadcast_can_all_seek_at_once() {
    let matrix = Addition::Matrix {
        films: vec![film(100_000, 100.0)],
        channels: 10,
        order: Order::Columns,
    };
    let mut scenario = on_a_slow_drive(vec![matrix]);
    scenario.options.maintain = true;
    scenario.options.memory_bytes = memory_for_readers(32 << 20);
    scenario.players = vec![seeker(15.0, 0, 40.0, 0.5); 100];
    scenario.incidents = vec![(seconds(20.0), Incident::Slowdown(DiskId(0), 1.5))];
    scenario.duration = seconds(60.0);
    smooth_and_full(&scenario);
}

#[test]
fn greedy_viewers_of_a_bundle_leave_the_memory_that_others_need_to_seek() {
    let mut scenario = on_a_slow_drive(vec![Addition::Merged(vec![film(73_000, 140.0)])]);
    scenario.model = slow_drive(0.1);
    scenario.members = 5;
    scenario.options.admission = LOWEST_RISK;
    scenario.options.memory_bytes = memory_for_readers(54 << 20);
    for number in 0..100 {
        let turn = f64::from(number);
        let mut script = seeker(0.01 * turn, 0, 5.0 + turn, 0.1 + 0.008 * turn);
        if number % 5 == 0 {
            script.buffer = seconds(1000.0);
        }
        scenario.players.push(script);
    }
    scenario.duration = seconds(40.0);
    smooth_and_full(&scenario);
}

/// A broadcast's newcomers fill the memory, so the array may overflow between two looks at a disk.
#[test]
fn nobody_is_let_go_while_a_slow_disk_could_still_be_read_round() {
    for slowdown in [2.0, 2.5, 3.0] {
        let matrix = Addition::Matrix {
            films: vec![film(200_000, 40.0), film(50_000, 150.0)],
            channels: 3,
            order: Order::Rows,
        };
        let mut scenario = on_a_slow_drive(vec![matrix]);
        scenario.members = 4;
        scenario.parity = 2;
        scenario.options.survive = Some(2);
        scenario.options.maintain = true;
        scenario.options.memory_bytes = memory_for_readers(128 << 20);
        scenario.players = (0..200)
            .map(|number| Script::plain(seconds(0.25 * f64::from(number)), 1))
            .collect();
        add_crowd(&mut scenario, 0.0, 20, &film(200_000, 100.0));
        scenario.incidents = vec![
            (seconds(1.0), Incident::Loss(DiskId(3))),
            (seconds(12.0), Incident::Slowdown(DiskId(0), slowdown)),
        ];
        smooth_and_full(&scenario);
    }
}
