//! The scheduler's promises, checked by simulated players who count their own stalls.

use std::time::Duration;

use rose_layout::{ByteRate, DiskId, Profile};
use rose_scheduler::sim::{self, Act, Report, Scenario, Script};
use rose_scheduler::{Config, DriveModel, Strategy, Test};

const LIKELY: Test = Test::Probabilistic { risk: 0.001 };
const MEGABYTE_A_SECOND: Profile = Profile::Constant(ByteRate(1_000_000));

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

/// Four drives of 150 MB/s with parity, and `viewers` who arrive within 30 s to `titles` titles.
fn reference(viewers: usize, titles: usize) -> Scenario {
    let mut random = fastrand::Rng::with_seed(1);
    Scenario {
        seed: 1,
        model: DriveModel::named("hdd-150").unwrap(),
        disks: 4,
        parity: 1,
        config: Config {
            memory_bytes: 5856 << 20,
            survive: 0,
            test: LIKELY,
            strategy: Strategy::Adaptive,
        },
        titles: vec![(300_000_000, MEGABYTE_A_SECOND); titles],
        players: (0..viewers)
            .map(|viewer| Script::plain(seconds(random.f64() * 30.0), viewer % titles))
            .collect(),
        loss: None,
        slowdown: 1.0,
        duration: seconds(70.0),
    }
}

fn smooth(scenario: &Scenario) -> Report {
    let report = sim::run(scenario);
    let summary = (
        report.stalls,
        report.counted_stalls,
        report.dropped,
        report.refused_seeks,
    );
    assert_eq!(
        summary,
        (0, 0, 0, 0),
        "stalls, counted stalls, drops and refused seeks, seed {}",
        scenario.seed
    );
    assert!(
        report.peak_memory_bytes <= scenario.config.memory_bytes,
        "seed {}: {} bytes",
        scenario.seed,
        report.peak_memory_bytes
    );
    report
}

/// More players than fit, at mixed and varying rates, who pause, seek, read greedily and leave.
fn any_mix(seed: u64, test: Test) -> Scenario {
    let mut random = fastrand::Rng::with_seed(seed);
    let model = DriveModel::named(
        random
            .choice(["hdd", "hdd-150", "barracuda2", "zhao"])
            .unwrap(),
    )
    .unwrap();
    let (disks, duration) = (random.u16(1..=6), 120.0);
    let usual_rate = model.rate_at(0.5).0 / random.u64(8..24);
    let titles = (0..random.usize(1..40)).map(|_| {
        let (rate, length) = (
            random.u64(usual_rate / 4..2 * usual_rate),
            random.usize(20..400),
        );
        let scenes: Vec<u64> = (0..length.div_ceil(10))
            .flat_map(|_| [random.u64(rate / 4..2 * rate); 10])
            .collect();
        match random.bool() {
            true => (rate * length as u64, Profile::Constant(ByteRate(rate))),
            false => (scenes.iter().sum(), Profile::steps(seconds(1.0), &scenes)),
        }
    });
    let titles: Vec<(u64, Profile)> = titles.collect();
    let ramp = random.choice([1.0, 20.0, 100.0]).unwrap();
    let players = (0..usize::from(disks) * 30).map(|_| {
        let mut script = Script::plain(seconds(random.f64() * ramp), random.usize(..titles.len()));
        script.holds = seconds(random.choice([2.0, 2.0, 2.0, 30.0, 1000.0]).unwrap());
        script.patient = random.bool();
        for _ in 0..random.usize(..4) {
            let acts = [
                Act::Pause(seconds(random.f64() * 60.0)),
                Act::Pause(seconds(1.0)),
                Act::Seek(random.f64()),
                Act::Seek(0.99),
                Act::Leave,
            ];
            script.acts.push((
                seconds(random.f64() * duration),
                random.choice(acts).unwrap(),
            ));
        }
        script
    });
    Scenario {
        seed,
        players: players.collect(),
        parity: random.u8(0..disks.min(3) as u8),
        config: Config {
            memory_bytes: usual_rate * u64::from(disks) * random.u64(40..400) + (32 << 20),
            survive: 0,
            test,
            strategy: Strategy::Adaptive,
        },
        model,
        disks,
        titles,
        loss: None,
        slowdown: 1.0,
        duration: seconds(duration),
    }
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("ROSE_SEEDS").map_or(30, |count| count.parse().unwrap())
}

#[test]
fn nobody_admitted_by_the_worst_case_test_is_ever_late() {
    let reports: Vec<Report> = seeds()
        .map(|seed| smooth(&any_mix(seed, Test::WorstCase)))
        .collect();
    assert!(reports.iter().all(|report| report.admitted > 0));
    assert!(
        reports.iter().filter(|report| report.refused > 0).count() > reports.len() / 2,
        "most runs fill the array"
    );
}

#[test]
fn the_probabilistic_test_keeps_well_within_its_risk() {
    let reports: Vec<Report> = seeds()
        .map(|seed| sim::run(&any_mix(seed, LIKELY)))
        .collect();
    let total = |count: fn(&Report) -> u64| reports.iter().map(count).sum::<u64>();
    let broken = total(|report| report.stalls + report.dropped + report.refused_seeks);
    assert!(
        broken * 1000 <= total(|report| report.admitted),
        "{broken} promises broken"
    );
}

#[test]
fn overload_is_refused_and_the_admitted_start_promptly() {
    let report = smooth(&reference(600, 600));
    assert!(report.admitted >= 490, "{}", report.admitted);
    assert!(report.waits[report.waits.len() * 99 / 100] < seconds(1.0));
}

#[test]
fn a_crowd_on_one_title_shares_one_reading() {
    let report = smooth(&reference(700, 1));
    assert_eq!((report.admitted, report.peak_windows), (700, 1));
    assert!(report.read_bytes < 100_000_000);
}

#[test]
fn a_viewer_who_stops_reading_leaves_the_window_and_rejoins_a_later_one() {
    let mut scenario = reference(0, 1);
    scenario.config.memory_bytes = 128 << 20;
    scenario.duration = seconds(250.0);
    scenario.players = [0.0, 1.0, 2.0, 122.0]
        .map(|at| Script::plain(seconds(at), 0))
        .into();
    scenario.players[1].acts = vec![(seconds(10.0), Act::Pause(seconds(120.0)))];
    let report = smooth(&scenario);
    assert_eq!((report.admitted, report.final_windows), (4, 2));
}

#[test]
fn players_on_a_full_array_can_seek() {
    let mut scenario = reference(600, 600);
    for (script, turn) in scenario.players.iter_mut().zip(0..) {
        script.acts = vec![(seconds(35.0 + f64::from(turn) * 0.2), Act::Seek(0.4))];
    }
    assert!(smooth(&scenario).refused > 0);
}

#[test]
fn a_reserved_loss_is_not_noticed() {
    // However closely the viewers arrive, and whenever the disk dies.
    let cases = [
        (300, 1, 27.0, 300),
        (360, 1, 20.0, 335),
        (600, 1, 40.0, 260),
        (600, 30, 12.0, 150),
    ];
    for (viewers, closeness, dies, least) in cases {
        let mut scenario = reference(viewers, viewers);
        scenario
            .players
            .iter_mut()
            .for_each(|script| script.arrives /= closeness);
        (scenario.config.survive, scenario.duration) = (1, seconds(100.0));
        scenario.loss = Some((seconds(dies), DiskId(1)));
        let report = sim::run(&scenario);
        assert_eq!((report.stalls, report.dropped), (0, 0), "{viewers} viewers");
        assert!(report.admitted >= least, "{} of {viewers}", report.admitted);
    }
}

#[test]
fn a_loss_beyond_the_reserve_costs_the_newest_viewers_and_spares_the_rest() {
    let mut scenario = reference(600, 600);
    scenario.loss = Some((seconds(40.0), DiskId(1)));
    let report = sim::run(&scenario);
    assert!((200..300).contains(&report.dropped), "{}", report.dropped);
    assert_eq!(report.stalls, 0);
}

#[test]
fn stalls_are_counted_when_the_promise_cannot_be_kept() {
    let mut scenario = reference(40, 40);
    scenario.slowdown = 14.0;
    let report = sim::run(&scenario);
    assert!(
        report.stalls > 0 && report.counted_stalls > 0,
        "{} and {}",
        report.stalls,
        report.counted_stalls
    );
}

/// Zhao et al. §3.2: 100 minutes of video and 20 of buffer give a mean wait of 32 minutes as one
/// partition, and of 6.4 as five.
#[test]
fn static_partitions_give_the_papers_waits() {
    for (partitions, minutes) in [(1, 32.0), (5, 6.4)] {
        let mut scenario = reference(0, 1);
        scenario.titles = vec![(6000 * 20_000, Profile::Constant(ByteRate(20_000)))];
        scenario.config.strategy = Strategy::Static {
            partitions,
            title_bytes: 1200 * 20_000,
        };
        scenario.players = (0..100)
            .map(|minute| Script {
                patient: true,
                holds: seconds(30.0),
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
    for (viewers, closeness, least) in [(200, 2, 200), (200, 6, 150), (450, 1, 450), (600, 2, 280)]
    {
        let mut scenario = reference(viewers, 4 * viewers);
        for (script, number) in scenario.players.iter_mut().zip(0..) {
            script.arrives /= closeness;
            script.title = 4 * number + if number % 10 < 7 { 0 } else { 1 + number % 3 };
        }
        assert!(smooth(&scenario).admitted >= least, "{viewers} viewers");
    }
}
