//! Broadcasts through the scheduler's interface, under virtual time.

mod disks;
mod host;
mod player;

use std::time::{Duration, Instant};

use rose_layout::matrix::{Matrix, Order, Title};
use rose_layout::{ByteRate, TitleOffset};
use rose_scheduler::{BroadcastReport, Ending, PlayerId, ReaderId, Scarce, TICK};

use crate::host::{Host, Setup};

const RATE: ByteRate = ByteRate(200_000);
const BOTH_ORDERS: [Order; 2] = [Order::Columns, Order::Rows];

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn title(length_s: u64, rate: ByteRate, copies: u32) -> Title {
    Title {
        bytes: length_s * rate.0 + 1234,
        rate,
        copies,
    }
}

/// Titles of three rates, one of them in three copies, on four drives with parity. A cycle is 20 s.
fn small(order: Order) -> Setup {
    let titles = [
        title(130, RATE, 1),
        title(45, ByteRate(1_500_000), 3),
        title(70, ByteRate(160_000), 1),
    ];
    Setup {
        matrix: Matrix::with_width(&titles, seconds(20.0)).unwrap(),
        order,
        model: "hdd-150",
        disks: 4,
        parity: 1,
        survive: 0,
        memory_bytes: 512 << 20,
    }
}

/// As many titles as channels, each of which fills its channel. A cycle is 20 s.
fn wide(order: Order, channels: usize) -> Setup {
    let title = Title {
        bytes: 20 * RATE.0,
        rate: RATE,
        copies: 1,
    };
    let matrix = Matrix::with_width(&vec![title; channels], seconds(20.0)).unwrap();
    assert_eq!(matrix.rows.len(), channels);
    Setup {
        matrix,
        memory_bytes: 8 << 30,
        ..small(order)
    }
}

fn join_every_title(host: &mut Host) -> Vec<ReaderId> {
    let titles = 0..host.cycle.matrix().titles.len();
    titles.map(|title| host.join(title).unwrap()).collect()
}

fn run_until_started(host: &mut Host, reader: ReaderId) {
    let wait = host.players[&reader].announced_start.since(host.now);
    host.run(wait + TICK);
    assert!(host.players[&reader].started.is_some());
}

#[track_caller]
fn assert_all_finished_smoothly(host: &Host) {
    assert_eq!(host.stalls(), 0);
    assert_eq!(host.scheduler.totals().stalls, 0);
    assert!(host.players.values().all(|player| player.has_finished()));
}

#[test]
fn viewers_start_when_they_were_told_and_get_their_whole_titles() {
    for order in BOTH_ORDERS {
        let setup = small(order);
        let mut host = Host::start(&setup).unwrap();
        for turn in 0..90 {
            let title = turn % 3;
            let reader = host.join(title).unwrap();
            let wait = host.players[&reader].announced_start.since(host.now);
            assert!(wait <= setup.matrix.longest_wait(title), "{wait:?}");
            host.run(seconds(0.37));
        }
        host.run(seconds(155.0));
        assert_all_finished_smoothly(&host);
        for player in host.players.values() {
            let on_time = player.announced_start..=player.announced_start + TICK;
            assert!(on_time.contains(&player.started.unwrap()));
        }
        assert_eq!(host.scheduler.totals().admitted, 90);
        assert_eq!(host.scheduler.viewer_count(), 0);
    }
}

#[test]
fn viewers_are_reported_like_any_others() {
    let mut host = Host::start(&small(Order::Columns)).unwrap();
    host.run(seconds(1.0));
    let reader = host.join(0).unwrap();
    host.run(seconds(1.0));
    let report_with = |waiting| BroadcastReport {
        viewers: 1,
        waiting,
    };
    let report = host.scheduler.broadcast_report(host.broadcast);
    assert_eq!(report, Some(report_with(1)));
    assert!(host.scheduler.viewers(host.now).next().unwrap().starting);

    run_until_started(&mut host, reader);
    host.run(seconds(5.0));
    let report = host.scheduler.broadcast_report(host.broadcast);
    assert_eq!(report, Some(report_with(0)));
    let viewer = host.scheduler.viewers(host.now).next().unwrap();
    assert_eq!(viewer.id, reader);
    assert_eq!(viewer.position, host.players[&reader].coming.start);
    assert_eq!(viewer.rate, RATE);
    assert!(!viewer.starting && !viewer.paused);
    assert!(viewer.in_hand_s.unwrap() > 1.0);
    assert_eq!(host.scheduler.viewer_count(), 1);
    assert_eq!(host.scheduler.window_count(), 1);
}

#[test]
fn a_range_may_begin_and_end_anywhere() {
    for order in BOTH_ORDERS {
        let mut host = Host::start(&small(order)).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        for player in 0..60 {
            let title = random.usize(..3);
            let title_end = host.whole(title).end.0;
            let start = random.u64(..title_end);
            let end = random.u64(start + 1..=title_end);
            let range = TitleOffset(start)..TitleOffset(end);
            host.join_as(PlayerId(player), title, range, None).unwrap();
            host.run(seconds(random.f64()));
        }
        host.run(seconds(155.0));
        assert_all_finished_smoothly(&host);
    }
}

#[test]
fn bytes_that_the_matrix_lacks_are_not_offered() {
    let mut host = Host::start(&small(Order::Columns)).unwrap();
    let end = host.whole(0).end;
    let refusal = host.join_as(PlayerId(0), 0, end..end + 1, None);
    assert_eq!(refusal.unwrap_err().scarce, Scarce::Window);
    assert_eq!(host.scheduler.totals().refused, 0);
}

#[test]
fn the_disks_do_the_same_work_however_many_watch() {
    for order in BOTH_ORDERS {
        let [alone, crowded] = [0, 300].map(|viewers| {
            let mut setup = small(order);
            setup.memory_bytes = 2 << 30;
            let mut host = Host::start(&setup).unwrap();
            for viewer in 0..viewers {
                host.join(viewer % 3).unwrap();
            }
            host.run(seconds(60.0));
            host.disks.read_bytes
        });
        assert_eq!(alone, crowded);
    }
}

#[test]
fn a_scan_jumps_between_channels_without_waiting() {
    for order in BOTH_ORDERS {
        for (speed, start_s) in [(8, 0), (-8, 120)] {
            let mut host = Host::start(&small(order)).unwrap();
            let scan = host.cycle.scan_step(0, 2 * RATE.0, speed);
            let start = TitleOffset(start_s * RATE.0 + 77);
            let excerpt = start..scan.excerpt_end(start);
            let reader = host.join_as(PlayerId(0), 0, excerpt, Some(scan)).unwrap();
            run_until_started(&mut host, reader);
            host.run(seconds(15.0));
            assert_all_finished_smoothly(&host);
            // Each jump is one channel of 20 s, from the end of an excerpt of 2 s.
            let excerpts = if speed > 0 { 6 } else { 7 };
            let received_bytes = host.players[&reader].received_bytes;
            assert_eq!(received_bytes, excerpts * 2 * RATE.0 - 77);
        }
    }
}

#[test]
fn a_short_pause_is_borne_and_a_long_one_ends_the_showing() {
    for order in BOTH_ORDERS {
        let mut host = Host::start(&small(order)).unwrap();
        let [steady, brief, long] = [0; 3].map(|title| host.join(title).unwrap());
        run_until_started(&mut host, steady);
        host.run(seconds(5.0));
        host.pause(brief);
        host.pause(long);
        host.run(seconds(2.0));
        host.resume(brief);
        assert_eq!(host.players[&long].ending, None);
        host.run(seconds(1.5));
        assert_eq!(host.players[&long].ending, Some(Ending::LeftShowing));
        host.run(seconds(130.0));
        assert!(host.players[&steady].has_finished());
        assert!(host.players[&brief].has_finished());
        assert_eq!(host.scheduler.totals().stalls, 0);
        assert_eq!(host.scheduler.totals().dropped, 0);
    }
}

#[test]
fn a_retired_broadcast_ends_with_its_last_viewer() {
    let mut host = Host::start(&small(Order::Columns)).unwrap();
    host.join(1).unwrap();
    host.scheduler.retire_broadcast(host.now, host.broadcast);
    assert_eq!(host.join(1).unwrap_err().scarce, Scarce::Window);
    host.run(seconds(40.0));
    assert_eq!(host.off_air, None);
    host.run(seconds(15.0));
    assert_all_finished_smoothly(&host);
    assert_eq!(host.off_air, Some(None));
    assert_eq!(host.scheduler.broadcast_report(host.broadcast), None);
    assert!(!host.scheduler.has_readers());
    assert_eq!(host.disks.used_bytes.get(), 0);
}

#[test]
fn when_the_disks_lag_the_stalls_are_counted_and_nobody_is_let_go() {
    for order in BOTH_ORDERS {
        let mut host = Host::start(&small(order)).unwrap();
        join_every_title(&mut host);
        host.run(seconds(22.0));
        host.disks.slowdown = 200.0;
        host.run(seconds(40.0));
        host.disks.slowdown = 1.0;
        host.run(seconds(200.0));
        assert!(host.players.values().all(|player| player.has_finished()));
        let totals = host.scheduler.totals();
        assert!(totals.stalled > seconds(5.0), "{totals:?}");
        assert_eq!(totals.stalls, host.stalls());
        assert_eq!(host.off_air, None);
    }
}

#[test]
fn a_host_that_was_held_up_goes_on_from_where_it_was() {
    for order in BOTH_ORDERS {
        let mut host = Host::start(&small(order)).unwrap();
        join_every_title(&mut host);
        host.run(seconds(22.0));
        host.freeze(seconds(10.0));
        host.run(seconds(135.0));
        assert!(host.players.values().all(|player| player.has_finished()));
    }
}

#[test]
fn a_reserved_loss_is_not_noticed() {
    for order in BOTH_ORDERS {
        let mut setup = wide(order, 500);
        setup.survive = 1;
        let mut host = Host::start(&setup).unwrap();
        join_every_title(&mut host);
        host.run(seconds(7.0));
        host.lose(1);
        join_every_title(&mut host);
        host.run(seconds(45.0));
        assert_all_finished_smoothly(&host);
    }
}

#[test]
fn a_loss_beyond_parity_ends_the_broadcast_and_sends_its_viewers_elsewhere() {
    for order in BOTH_ORDERS {
        let mut setup = small(order);
        setup.parity = 0;
        let mut host = Host::start(&setup).unwrap();
        let reader = host.join(0).unwrap();
        run_until_started(&mut host, reader);
        host.lose(1);
        host.run(seconds(60.0));
        assert!(matches!(host.off_air, Some(Some(Ending::Unreadable(_)))));
        assert_eq!(host.players[&reader].ending, Some(Ending::LeftShowing));
        assert_eq!(host.disks.used_bytes.get(), 0);
    }
}

#[test]
fn a_loss_that_leaves_too_little_disk_time_ends_the_broadcast() {
    let mut host = Host::start(&wide(Order::Columns, 2000)).unwrap();
    let reader = host.join(0).unwrap();
    host.lose(1);
    host.run(TICK);
    assert_eq!(host.off_air, None, "the disk may yet come back");
    host.run(seconds(10.0));
    assert_eq!(host.off_air, Some(Some(Ending::Dropped)));
    assert_eq!(host.players[&reader].ending, Some(Ending::LeftShowing));
}

#[test]
fn a_broadcast_that_does_not_fit_is_refused() {
    let scarce = |setup: &Setup| Host::start(setup).err().map(|refusal| refusal.scarce);
    assert_eq!(scarce(&wide(Order::Columns, 3100)), Some(Scarce::DiskTime));
    let mut setup = wide(Order::Columns, 500);
    setup.memory_bytes = 64 << 20;
    assert_eq!(scarce(&setup), Some(Scarce::Memory));
}

/// Any matrix on any array, in about the least memory that admits it.
fn barely_admitted(random: &mut fastrand::Rng) -> (Setup, Host) {
    let usual_rate = random.choice([16_000, 200_000, 1_000_000]).unwrap();
    let most_titles = (20_000_000 / usual_rate).min(200);
    let titles: Vec<Title> = (0..random.u64(1..most_titles))
        .map(|_| {
            let rate = ByteRate(random.u64(usual_rate / 2..2 * usual_rate));
            title(random.u64(5..30), rate, random.u32(1..3))
        })
        .collect();
    let parity = random.u8(0..2);
    let mut setup = Setup {
        matrix: Matrix::with_width(&titles, seconds(10.0 + 20.0 * random.f64())).unwrap(),
        order: random.choice(BOTH_ORDERS).unwrap(),
        model: random.choice(["hdd", "ssd"]).unwrap(),
        disks: random.u16(3..7),
        parity,
        survive: random.usize(0..=parity.into()),
        memory_bytes: 32 << 20,
    };
    loop {
        if let Ok(host) = Host::start(&setup) {
            return (setup, host);
        }
        setup.memory_bytes += setup.memory_bytes / 8;
    }
}

#[test]
fn all_who_are_admitted_play_smoothly_inside_the_memory() {
    let mut admitted = 0;
    for seed in 0..std::env::var("ROSE_SEEDS").map_or(100, |count| count.parse().unwrap()) {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let (setup, mut host) = barely_admitted(&mut random);
        while host.join(random.usize(..setup.matrix.titles.len())).is_ok() {
            admitted += 1;
        }
        assert_eq!(host.scheduler.totals().refused, 1);
        host.run(seconds(15.0));
        if setup.survive > 0 {
            host.lose(1);
        }
        host.run(seconds(50.0));
        assert_all_finished_smoothly(&host);
        assert!(host.peak_memory_bytes <= setup.memory_bytes);
    }
    assert!(admitted > 0);
}

#[test]
fn viewers_who_lag_leave_early_when_their_memory_is_needed() {
    let mut setup = wide(Order::Columns, 500);
    setup.memory_bytes = 360 << 20;
    let mut host = Host::start(&setup).unwrap();
    let readers: Vec<ReaderId> = (0..100).map(|turn| host.join(5 * turn).unwrap()).collect();
    run_until_started(&mut host, readers[0]);
    host.run(seconds(2.0));
    for reader in &readers[1..] {
        host.pause(*reader);
    }
    // They hold half a second, so none is yet 2 s behind.
    host.run(seconds(2.2));
    assert!(host.scheduler.viewer_count() < readers.len());
    host.run(seconds(20.0));
    assert!(host.players[&readers[0]].has_finished());
    assert_eq!(host.stalls(), 0);
    assert!(host.peak_memory_bytes <= setup.memory_bytes);
}

#[test]
fn a_viewer_can_seek_when_newcomers_are_refused() {
    for parity in [0, 1] {
        let mut setup = small(Order::Columns);
        setup.parity = parity;
        let mut host = Host::start(&setup).unwrap();
        while host.join(0).is_ok() {}
        let rest = TitleOffset(RATE.0)..host.whole(0).end;
        let stranger = host.join_as(PlayerId(u64::MAX), 0, rest.clone(), None);
        assert_eq!(stranger.unwrap_err().scarce, Scarce::Memory);
        assert!(host.join_as(PlayerId(0), 0, rest, None).is_ok());
    }
}

/// One large broadcast is timed against many small ones of the same total, so that a busy machine
/// slows both alike. A cost that grew with the square would make it 16 times slower.
#[test]
fn the_cost_grows_in_proportion_to_channels_and_viewers() {
    let time_of = |order, channels, runs| {
        let mut setup = wide(order, channels);
        setup.model = "ssd";
        setup.memory_bytes = channels as u64 * (16 << 20);
        let began = Instant::now();
        for _ in 0..runs {
            let mut host = Host::start(&setup).unwrap();
            join_every_title(&mut host);
            host.run(seconds(42.0));
            assert_all_finished_smoothly(&host);
        }
        began.elapsed()
    };
    for order in BOTH_ORDERS {
        let mut many_small = Duration::MAX;
        let mut one_large = Duration::MAX;
        for _ in 0..3 {
            many_small = many_small.min(time_of(order, 250, 16));
            one_large = one_large.min(time_of(order, 4000, 1));
        }
        println!("{order:?}: {one_large:?} against {many_small:?}");
        assert!(one_large < 4 * many_small);
    }
}
