//! Crowds that are chosen by a seed, and what each of them is promised.

use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use rose_layout::matrix::Order;
use rose_layout::{DiskId, Profile};
use rose_scheduler::{DriveModel, SLACK_SHARE};
use rose_units::{ByteRate, Share};

use super::scenario::{
    Act, Addition, Fetching, Film, Incident, Scenario, Script, memory_for_readers,
};
use super::{Report, play};
use crate::base::options::{AdmissionTest, OpenOptions};
use crate::base::tuning::RISKS;
use crate::engine::EngineSettings;
use crate::simulation::machine::Machine;

/// Long enough for several rows of each viewer, and for a disk that hangs to be given up.
const DURATION: Duration = Duration::from_secs(80);
/// Real drives carry a hundred times as much, which would cost as many times more to simulate. What
/// counts is a seek's cost beside a read's, and these have that from far below to far above theirs.
const DRIVE_RATES: std::ops::Range<u64> = 1_500_000..6_000_000;
/// Calibration measures a rate to within this.
const MEASURING_ERROR: Share = Share(0.01);
/// A seed may allow no stall at all, so seeds take the lowest risk. The default risk allows a few,
/// and is left to the test in `tests.rs` that counts broken promises over many runs.
pub(super) const LOWEST_RISK: AdmissionTest = AdmissionTest::Probabilistic {
    risk: *RISKS.start(),
};

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

/// Runs a crowd and checks the promise. Gives how many were admitted.
pub fn run_any(machine: &Rc<Machine>, mut random: Rng) -> u64 {
    let is_steady = random.u8(..8) == 0;
    let scenario = if is_steady {
        steady_crowd(&mut random)
    } else {
        mixed_crowd(&mut random)
    };
    describe(machine, &scenario);
    let report = run_checked(machine, &scenario);
    if is_steady {
        check_slack(&scenario, &report);
    }
    report.admitted.len() as u64
}

/// Plays a scenario in which somebody must be admitted, and nobody harmed.
pub(super) fn run_checked(machine: &Rc<Machine>, scenario: &Scenario) -> Report {
    let report = play(machine, scenario);
    assert!(!report.admitted.is_empty(), "nobody was admitted");
    check_smooth(scenario, &report);
    report
}

fn check_smooth(scenario: &Scenario, report: &Report) {
    assert_eq!(report.stalls, 0, "admitted viewers stalled");
    assert_eq!(report.dropped, 0, "admitted viewers were cut off");
    assert_eq!(report.refused_seeks, 0, "admitted viewers could not seek");
    assert_eq!(report.counted_stalls, 0, "the array counted stalls");
    let settings =
        EngineSettings::new(&scenario.options, scenario.parity).expect("the array opened");
    let budget = settings.scheduling.memory_bytes + repair_allowance(scenario, &settings);
    let peak = report.peak_memory_bytes;
    assert!(
        peak <= budget,
        "readers took {peak} bytes of memory, and may have {budget}"
    );
}

/// One repair at a time may overdraw the readers' memory, since all of it could be held by reads
/// that each need more. It borrows from the part of the pool that is kept for upkeep.
fn repair_allowance(scenario: &Scenario, settings: &EngineSettings) -> u64 {
    let mut incidents = scenario.incidents.iter();
    if incidents.any(|(_, incident)| incident.is_disk_fault()) {
        settings.upkeep_bytes
    } else {
        0
    }
}

/// Each player of a steady crowd has a title of its own, so the disks must give the sum of the rates.
fn check_slack(scenario: &Scenario, report: &Report) {
    let rate_of = |player: &usize| scenario.library[*player].films()[0].profile.mean().0;
    let promised: u64 = report.admitted.iter().map(rate_of).sum();
    let supply = u64::from(scenario.members) * scenario.model.zones[0].0;
    let load = promised as f64 / supply as f64;
    let most = 1.0 - SLACK_SHARE.0 + MEASURING_ERROR.0;
    assert!(
        load <= most,
        "viewers were promised {load:.3} of the disks' time"
    );
    assert!(report.refused > 0, "the array was not filled");
}

fn describe(machine: &Machine, scenario: &Scenario) {
    machine.note(format!(
        "{} members and {} spares like {:?}, parity {}, {:?}",
        scenario.members, scenario.spares, scenario.model, scenario.parity, scenario.options
    ));
    for addition in &scenario.library {
        let rates: Vec<u64> = addition
            .films()
            .iter()
            .map(|film| film.profile.mean().0)
            .collect();
        let layout = match addition {
            Addition::Rose(_) => "ROSE rows".to_owned(),
            Addition::Matrix {
                channels, order, ..
            } => format!("{channels} channels in {order:?}"),
            Addition::Segments(_) => "segments".to_owned(),
            Addition::Merged(_) => "a bundle".to_owned(),
            Addition::Balanced(_) => "a composite".to_owned(),
        };
        machine.note(format!("titles of {rates:?} bytes a second in {layout}"));
    }
    for (number, script) in scenario.players.iter().enumerate() {
        machine.note(format!("player {number}: {script:?}"));
    }
}

/// More viewers than fit, on drives that hardly seek, so that admission goes to their very limit.
fn steady_crowd(random: &mut Rng) -> Scenario {
    let rate = ByteRate(random.u64(DRIVE_RATES));
    let seek = Duration::from_micros(100);
    let members = random.u16(1..=3);
    let viewers_a_disk = random.u64(12..24);
    let film = Film::constant(ByteRate(rate.0 / viewers_a_disk), DURATION + seconds(10.0));
    let offered = (viewers_a_disk * u64::from(members) * 9 / 8) as usize;
    Scenario {
        model: DriveModel::new("steady", vec![rate], seek, seek, Duration::ZERO),
        members,
        spares: 0,
        parity: 0,
        fill: Share(0.8),
        options: OpenOptions {
            memory_bytes: 1 << 30,
            admission: LOWEST_RISK,
            ..OpenOptions::default()
        },
        library: vec![Addition::Rose(film); offered],
        players: (0..offered)
            .map(|title| Script::plain(seconds(random.f64() * 40.0), title))
            .collect(),
        incidents: Vec::new(),
        duration: DURATION,
    }
}

/// More players than fit, in all layouts, who pause, seek, read greedily and leave, while the array
/// works and as many disks fail as it allows for.
fn mixed_crowd(random: &mut Rng) -> Scenario {
    let model = any_drive(random);
    let members = random.u16(1..=5);
    let parity = random.u8(0..members.min(3) as u8);
    let survive = random.u8(0..=parity).max(random.u8(0..=parity));
    let usual_rate = ByteRate(model.rate_at(0.5).0 / random.u64(12..30));
    let library = any_library(random, usual_rate);
    let titles: usize = library.iter().map(|addition| addition.films().len()).sum();
    let ramp = [1.0, 20.0, 60.0][random.usize(..3)];
    let mut players: Vec<Script> = (0..members * 20)
        .map(|_| any_player(random, titles, ramp))
        .collect();
    for (script, number) in players.iter_mut().zip(0..) {
        script.fetching = fetching_in_turn(number, &library, script.title);
    }
    players.extend(viewers_of_broadcasts(&library));
    let reading_bytes = usual_rate.0 * u64::from(members) * random.u64(40..400) + (32 << 20);
    Scenario {
        model,
        members,
        spares: random.u16(0..=1),
        parity,
        fill: Share(0.3),
        options: OpenOptions {
            memory_bytes: memory_for_readers(reading_bytes),
            survive: Some(survive),
            admission: if random.bool() {
                AdmissionTest::WorstCase
            } else {
                LOWEST_RISK
            },
            maintain: true,
            ..OpenOptions::default()
        },
        library,
        players,
        incidents: any_incidents(random, members, survive, usual_rate),
        duration: DURATION,
    }
}

/// Ranges are for titles in ROSE rows, since the other layouts take each range for a new request.
fn fetching_in_turn(number: u64, library: &[Addition], title: usize) -> Fetching {
    let mut additions = library
        .iter()
        .flat_map(|it| it.films().iter().map(move |_| it));
    match (number % 3, additions.nth(title)) {
        (0, _) => Fetching::Alone,
        (1, Some(Addition::Rose(film))) => Fetching::Ranges(film.bytes / (10 + number)),
        _ => Fetching::Whole,
    }
}

/// A patient viewer for each matrix, whose broadcast may rightly leave no room for anybody else.
fn viewers_of_broadcasts(library: &[Addition]) -> Vec<Script> {
    let mut viewers = Vec::new();
    let mut first_title = 0;
    for addition in library {
        if matches!(addition, Addition::Matrix { .. }) {
            viewers.push(Script {
                is_patient: true,
                ..Script::plain(Duration::ZERO, first_title)
            });
        }
        first_title += addition.films().len();
    }
    viewers
}

fn any_drive(random: &mut Rng) -> DriveModel {
    let outer = random.u64(DRIVE_RATES);
    let inner = if random.bool() { outer } else { outer * 2 / 3 };
    let scale = [0.1, 1.0, 1.0, 3.0][random.usize(..4)];
    let millis = |count: f64| seconds(scale * count / 1000.0);
    let zones = vec![ByteRate(outer), ByteRate(inner)];
    DriveModel::new("any", zones, millis(1.0), millis(16.0), millis(8.3))
}

fn any_library(random: &mut Rng, usual_rate: ByteRate) -> Vec<Addition> {
    let mut library: Vec<Addition> = Vec::new();
    for _ in 0..random.usize(1..12) {
        let count = random.usize(1..=3);
        let mut films = |make: fn(&mut Rng, ByteRate) -> Film| -> Vec<Film> {
            (0..count).map(|_| make(random, usual_rate)).collect()
        };
        let constant = films(constant_film);
        let any = films(any_film);
        library.push(match random.u8(..10) {
            0 => Addition::Matrix {
                films: constant,
                channels: random.u32(2..8),
                order: if random.bool() {
                    Order::Rows
                } else {
                    Order::Columns
                },
            },
            1 => Addition::Merged(constant),
            2 => composite(any, usual_rate),
            _ => Addition::Rose(any[0].clone()),
        });
    }
    library
}

/// The loader refuses elements that together play faster than the disks can. One disk gives at least
/// six times the usual rate, and a film plays at up to four times.
fn composite(mut films: Vec<Film>, usual_rate: ByteRate) -> Addition {
    let peak = |film: &Film| film.profile.peak(seconds(1.0)).0;
    while films.iter().map(peak).sum::<u64>() > 6 * usual_rate.0 {
        films.pop();
    }
    Addition::Balanced(films)
}

fn constant_film(random: &mut Rng, usual_rate: ByteRate) -> Film {
    let rate = ByteRate(random.u64(usual_rate.0 / 4..2 * usual_rate.0));
    Film::constant(rate, Duration::from_secs(random.u64(20..150)))
}

/// Half of them have scenes of ten seconds, each at a rate of its own.
pub(super) fn any_film(random: &mut Rng, usual_rate: ByteRate) -> Film {
    let film = constant_film(random, usual_rate);
    if random.bool() {
        return film;
    }
    let rate = film.profile.mean().0;
    let scenes =
        (0..(film.bytes / rate).div_ceil(10)).flat_map(|_| [random.u64(rate / 4..2 * rate); 10]);
    let steps: Vec<u64> = scenes.collect();
    Film {
        bytes: steps.iter().sum(),
        profile: Profile::steps(seconds(1.0), &steps),
    }
}

/// It arrives within `ramp` seconds.
pub(super) fn any_player(random: &mut Rng, titles: usize, ramp: f64) -> Script {
    let mut script = Script::plain(seconds(random.f64() * ramp), random.usize(..titles));
    script.buffer = seconds([2.0, 2.0, 2.0, 30.0, 1000.0][random.usize(..5)]);
    script.is_patient = random.bool();
    for _ in 0..random.usize(..4) {
        let act = match random.u8(..5) {
            0 => Act::Pause(seconds(random.f64() * 60.0)),
            1 => Act::Pause(seconds(1.0)),
            2 => Act::Seek(Share(random.f64())),
            3 => Act::Seek(Share(0.99)),
            _ => Act::Leave,
        };
        script.acts.push((DURATION.mul_f64(random.f64()), act));
    }
    script
}

fn any_incidents(
    random: &mut Rng,
    members: u16,
    survive: u8,
    rate: ByteRate,
) -> Vec<(Duration, Incident)> {
    let mut incidents: Vec<Incident> = Vec::new();
    for disk in random.choose_multiple((0..members).map(DiskId), survive.into()) {
        incidents.push(match random.u8(..6) {
            0 => Incident::Loss(disk),
            1 => Incident::Rename(disk, seconds(random.f64() * 50.0)),
            2 => Incident::Slowdown(disk, 1.0 + 9.0 * random.f64()),
            3 => Incident::Hang(disk, seconds(random.f64() * 50.0)),
            4 => Incident::SlowSector(disk, seconds(random.f64() * 40.0)),
            _ => Incident::Rot(disk, 20),
        });
    }
    match random.u8(..6) {
        0 => incidents.push(Incident::Load(constant_film(random, rate))),
        1 => incidents.push(Incident::Scrub),
        2 => incidents.push(Incident::Reload(constant_film(random, rate))),
        _ => {}
    }
    let at_any_time = |incident: Incident| (DURATION.mul_f64(0.7 * random.f64()), incident);
    incidents.into_iter().map(at_any_time).collect()
}
