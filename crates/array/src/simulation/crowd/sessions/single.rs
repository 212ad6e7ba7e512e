//! One player at a time, request by request, mostly on an array that others keep full.

use rose_layout::Profile;

use super::site::{LONG_TITLES, MB, PLAYER, Response, segment, title, with_site};
use super::{SEGMENTS, segmented};
use crate::api::PlayerConnection;
use crate::base::error::Result;
use crate::simulation::crowd::tests::{film, seconds};
use crate::simulation::crowd::{Addition, read_bytes};

#[test]
fn a_player_keeps_its_place_between_connections_and_gives_it_up_after_leaving() {
    with_site(Vec::new(), |site| {
        site.fetch(&title(0), 0..8 * MB);
        let crowd = site.fill();
        let viewers = crowd.len() as u64 + 1;
        for start in [8 * MB, 10 * MB, 12 * MB] {
            assert_eq!(site.admission().viewers, viewers);
            site.fetch(&title(0), start..start + 2 * MB);
            site.wait(2.0);
        }
        site.fetch(&title(0), 50 * MB..52 * MB);
        site.fetch(&title(0), 0..2 * MB);
        assert_eq!(site.admission().admitted_total, viewers);
        site.wait(6.0);
        assert_eq!(site.admission().viewers, viewers - 1);
    });
}

#[test]
fn a_player_that_pauses_between_ranges_is_not_refused_afterwards() {
    with_site(Vec::new(), |site| {
        for start in [0, 4 * MB, 8 * MB] {
            site.fetch(&title(0), start..start + 4 * MB);
            site.wait(3.0);
        }
        site.wait(600.0);
        assert_eq!(site.admission().viewers, 0);
        let _crowd = site.fill();
        site.fetch(&title(0), 12 * MB..16 * MB);
        assert_eq!(site.admission().refused_total, 1);
    });
}

#[test]
fn a_player_that_pauses_with_its_connection_open_keeps_its_place_until_that_closes() {
    with_site(Vec::new(), |site| {
        let connection = site.array.connect();
        let mut response = site.ask(PLAYER, &connection, &title(0), 0..2 * MB).unwrap();
        site.read(&mut response, u64::MAX);
        site.wait(25.0);
        assert_eq!(site.admission().viewers, 1);
        drop(connection);
        site.wait(1.0);
        assert_eq!(site.admission().viewers, 0);
    });
}

#[test]
fn a_broken_connection_is_resumed_from_memory() {
    with_site(Vec::new(), |site| {
        let mut broken = site
            .ask(PLAYER, &site.array.connect(), &title(0), 0..u64::MAX)
            .unwrap();
        site.read(&mut broken, 3 * MB);
        drop(broken);
        site.wait(1.0);
        assert!(site.fetch(&title(0), 2 * MB..4 * MB) < 0.01);
        assert_eq!(site.admission().admitted_total, 1);
    });
}

#[test]
fn sound_and_changing_renditions_are_one_viewer_who_is_never_refused() {
    let rates = [500_000, 1_000_000, 8_000_000, 16_000];
    with_site(rates.map(segmented).into(), |site| {
        site.fetch(&segment(0, 0), 0..u64::MAX);
        let crowd = site.fill();
        for (number, rendition) in [1, 1, 2, 2, 0, 1].into_iter().enumerate() {
            site.fetch(&segment(3, number), 0..u64::MAX);
            site.fetch(&segment(rendition, number + 1), 0..u64::MAX);
            site.wait(3.0);
            assert_eq!(site.admission().viewers, crowd.len() as u64 + 1);
        }
        assert_eq!(site.admission().refused_total, 1);
    });
}

/// As ffmpeg does.
#[test]
fn a_segment_that_is_asked_for_early_is_read_once() {
    with_site(vec![segmented(MB)], |site| {
        let connections = [site.array.connect(), site.array.connect()];
        let ask = |number: usize| {
            site.ask(
                PLAYER,
                &connections[number % 2],
                &segment(0, number),
                0..u64::MAX,
            )
        };
        let read_before = read_bytes(&site.machine);
        let mut present = ask(0).unwrap();
        for number in 1..SEGMENTS {
            let next = ask(number).unwrap();
            for _ in 0..8 {
                site.read(&mut present, MB / 2);
                site.wait(0.5);
            }
            present = next;
        }
        assert_eq!(site.admission().admitted_total, 1);
        assert!(read_bytes(&site.machine) - read_before < 62 * MB);
    });
}

#[test]
fn a_download_in_sixteen_ranges_is_one_viewer() {
    with_site(Vec::new(), |site| {
        let connections: Vec<PlayerConnection> = (0..16).map(|_| site.array.connect()).collect();
        let part = 100 * MB / 16;
        let ask = |(connection, number)| {
            site.ask(
                PLAYER,
                connection,
                &title(0),
                number * part..(number + 1) * part,
            )
        };
        let mut parts: Vec<Response> = connections
            .iter()
            .zip(0..)
            .map(ask)
            .collect::<Result<_>>()
            .unwrap();
        for _ in 0..7 {
            assert!(site.admission().viewers <= 1);
            for part in parts.iter_mut().rev() {
                site.read(part, MB);
            }
        }
        assert_eq!(parts[15].stream.position(), 100 * MB);
        assert_eq!(site.admission().admitted_total, 1);
    });
}

#[test]
fn a_scanner_holds_one_place_at_a_time() {
    with_site(Vec::new(), |site| {
        for number in 0..LONG_TITLES {
            site.fetch(&title(number), 0..[65_536, MB][number % 2]);
            site.fetch(&title(number), 99 * MB..100 * MB);
            assert!(site.admission().viewers <= 1);
        }
    });
}

#[test]
fn a_scanner_that_jumps_about_does_not_pass_for_a_crowd_that_seeks() {
    with_site(Vec::new(), |site| {
        for number in 0..1000 {
            site.fetch(&title(number % LONG_TITLES), 0..1000);
            site.fetch(&title(number % LONG_TITLES), 50 * MB..50 * MB + 1000);
        }
        assert_eq!(site.admission().refused_total, 0);
        assert!(site.admission().viewers <= 1);
    });
}

#[test]
fn people_who_pass_for_one_player_are_counted_one_by_one() {
    with_site(vec![Addition::Rose(film(MB, 4.0)); 4], |site| {
        let mut connections = Vec::new();
        for number in [0, 0, 1, LONG_TITLES, LONG_TITLES + 2, LONG_TITLES + 3] {
            let connection = site.array.connect();
            let mut response = site
                .ask(PLAYER, &connection, &title(number), 0..2 * MB)
                .unwrap();
            site.read(&mut response, u64::MAX);
            connections.push(connection);
            assert_eq!(site.admission().viewers, connections.len() as u64);
        }
    });
}

/// ffmpeg opens the next connection before it closes the last, and others afterwards.
#[test]
fn a_player_of_two_places_is_served_from_two_windows() {
    for closes_first in [false, true] {
        with_site(Vec::new(), |site| {
            let read_before = read_bytes(&site.machine);
            let mut open = None;
            for frame in 0..100 {
                for start in [frame * 1000, 40 * MB + frame * 40_000] {
                    open.take_if(|_| closes_first);
                    let mut response = site
                        .ask(PLAYER, &site.array.connect(), &title(0), start..u64::MAX)
                        .unwrap();
                    drop(open.take());
                    site.read(&mut response, 600_000);
                    open = Some(response);
                }
                site.wait(0.04);
            }
            let admission = site.admission();
            assert_eq!((admission.viewers, admission.windows), (1, 2));
            let read = read_bytes(&site.machine) - read_before;
            assert!(read < 80 * MB, "{read}");
        });
    }
}

#[test]
fn a_header_larger_than_the_memory_is_sent_before_the_start() {
    let mut with_fonts = film(MB, 230.0);
    with_fonts.profile = Profile::steps(seconds(1.0), &[201 * MB, MB, MB]);
    with_site(vec![Addition::Rose(with_fonts)], |site| {
        site.fetch(&title(LONG_TITLES), 0..u64::MAX);
        assert_eq!(site.admission().stalls_total, 0);
    });
}

/// As ffmpeg and mpv do in MPEG-TS. Each request is made before the last is closed.
#[test]
fn a_player_that_begins_each_seek_at_the_start_is_never_refused() {
    with_site(Vec::new(), |site| {
        let mut open = None;
        let mut go_to = |start: u64, bytes: u64| {
            let connection = site.array.connect();
            let asked = site.ask(PLAYER, &connection, &title(0), start..u64::MAX);
            let mut response = asked.unwrap();
            drop(open.take());
            site.read(&mut response, bytes);
            open = Some((response, connection));
        };
        let tail = 100 * MB - 250_000;
        go_to(0, MB);
        site.wait(0.5);
        go_to(tail, MB);
        go_to(0, 6 * MB);
        let crowd = site.fill();
        for target in [70 * MB, 20 * MB] {
            site.wait(6.0);
            for probe in [0, tail, target + MB, target - MB] {
                go_to(probe, 250_000);
            }
            go_to(target, 6 * MB);
        }
        site.wait(3.0);
        let admission = site.admission();
        let viewers = crowd.len() as u64 + 1;
        assert_eq!((admission.refused_total, admission.downloads), (1, 0));
        assert_eq!(admission.viewers, viewers);
        assert_eq!(admission.admitted_total, viewers);
    });
}

#[test]
fn a_player_that_seeks_before_it_hangs_up_is_admitted_once() {
    for length in [2 * MB, 100 * MB] {
        with_site(Vec::new(), |site| {
            let mut open = None;
            for start in [0, 50 * MB, 20 * MB, 70 * MB] {
                let connection = site.array.connect();
                let asked = site.ask(PLAYER, &connection, &title(0), start..start + length);
                let mut response = asked.unwrap();
                drop(open.take());
                site.read(&mut response, 2 * MB);
                open = Some((response, connection));
                site.wait(1.5);
                assert_eq!(site.admission().viewers, 1);
            }
            site.wait(6.0);
            assert_eq!(site.admission().admitted_total, 1);
        });
    }
}

#[test]
fn a_player_may_go_on_in_another_rendition_after_a_long_pause() {
    with_site([MB, MB / 2].map(segmented).into(), |site| {
        for number in 0..3 {
            site.fetch(&segment(0, number), 0..u64::MAX);
            site.wait(3.0);
        }
        site.wait(600.0);
        assert_eq!(site.admission().viewers, 0);
        let crowd = site.fill();
        site.fetch(&segment(1, 3), 0..u64::MAX);
        assert_eq!(site.admission().admitted_total, crowd.len() as u64 + 1);
    });
}

#[test]
fn a_download_in_sixteen_open_ended_ranges_is_one_viewer() {
    with_site(Vec::new(), |site| {
        let connections: Vec<PlayerConnection> = (0..16).map(|_| site.array.connect()).collect();
        let mut parts = Vec::new();
        for (connection, number) in connections.iter().zip(0..) {
            let range = number * 6 * MB..u64::MAX;
            parts.push(site.ask(PLAYER, connection, &title(0), range).unwrap());
        }
        assert_eq!(site.admission().viewers, 1);
        for part in &mut parts {
            site.read(part, 6 * MB);
        }
        assert_eq!(site.admission().admitted_total, 1);
    });
}

#[test]
fn a_scanner_with_many_threads_holds_no_place_unless_it_plays() {
    with_site(Vec::new(), |site| {
        let look_at = |number: usize| {
            let name = title(number % LONG_TITLES);
            site.ask(PLAYER, &site.array.connect(), &name, 0..u64::MAX)
                .unwrap()
        };
        let mut threads: Vec<Response> = (0..8).map(look_at).collect();
        for number in 8..200 {
            site.read(&mut threads.remove(0), 65_536);
            threads.push(look_at(number));
        }
        let admission = site.admission();
        assert_eq!((admission.viewers, admission.downloads), (0, 8));
        assert!(admission.admitted_total < 16);

        threads.truncate(1);
        for _ in 0..8 {
            site.read(&mut threads[0], MB);
            site.wait(1.0);
        }
        assert_eq!(site.admission().viewers, 1);
        assert_eq!(
            site.admission().admitted_total,
            admission.admitted_total + 1
        );
    });
}
