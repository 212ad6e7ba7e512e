//! One player at a time, request by request, mostly on an array that others keep full.

use std::future::poll_fn;
use std::ops::Range;
use std::rc::Rc;

use rose_layout::Profile;
use rose_status::Detail;
use rose_status::snapshot::AdmissionStatus;

use super::{SEGMENTS, segmented};
use crate::api::{Array, PlayOptions, PlayerConnection, Stream};
use crate::base::error::Result;
use crate::simulation::content::Content;
use crate::simulation::crowd::hiccups::small_load;
use crate::simulation::crowd::tests::{film, seconds, titles};
use crate::simulation::crowd::{Addition, library, memory_for_readers, read_bytes};
use crate::simulation::machine::{Blocks, Machine};

const MB: u64 = 1_000_000;
/// The titles from 0 on have 100 MB each, and are more than the memory can carry.
const LONG_TITLES: usize = 60;
const PLAYER: u64 = 1000;

/// An array, and the means to ask it for things and wait for the answers.
struct Site {
    machine: Rc<Machine>,
    array: Array,
}

fn with_site(more: Vec<Addition>, test: impl FnOnce(&Site)) {
    let mut scenario = small_load();
    scenario.library = [titles(LONG_TITLES, 100.0), more].concat();
    scenario.options.memory_bytes = memory_for_readers(160 << 20);
    Machine::pass(1, |machine| {
        library::make_array(machine, &scenario).unwrap();
        let array = machine
            .open_array(Blocks::Short, &scenario.options)
            .unwrap();
        test(&Site {
            machine: machine.clone(),
            array,
        });
    });
}

fn title(number: usize) -> String {
    format!("title {number}")
}

/// Of the rendition that was added with this number.
fn segment(rendition: usize, number: usize) -> String {
    format!("film {}/{number}.ts", LONG_TITLES + rendition * SEGMENTS)
}

/// A request that has been answered.
struct Response {
    stream: Stream,
    content: Content,
}

impl Site {
    /// The range is cut to the title's length.
    fn ask(
        &self,
        player: u64,
        connection: &PlayerConnection,
        name: &str,
        range: Range<u64>,
    ) -> Result<Response> {
        let title = self.array.title(name)?;
        let options = PlayOptions {
            connection: Some(connection.id()),
            ..PlayOptions::default()
        };
        let answer = self.array.play_with(
            &title,
            range.start..range.end.min(title.bytes),
            player,
            options,
        );
        Ok(Response {
            stream: self.array.parts().runtime.block_on(answer)?,
            content: Content::of(&title),
        })
    }

    /// Reads and checks at least so many bytes, or all that are left.
    fn read(&self, response: &mut Response, bytes: u64) {
        let stream = &mut response.stream;
        let end = Stream::position(stream).saturating_add(bytes);
        while Stream::position(stream) < end {
            let ready = poll_fn(|context| stream.poll_ready(context));
            self.array.parts().runtime.block_on(ready).unwrap();
            let Some(part) = stream.take_part() else {
                return;
            };
            response.content.check(&part);
        }
    }

    /// Reads a range for the usual player on a connection of its own, and tells how many seconds that took.
    fn fetch(&self, name: &str, range: Range<u64>) -> f64 {
        let began = self.machine.now();
        let mut response = self
            .ask(PLAYER, &self.array.connect(), name, range)
            .unwrap();
        self.read(&mut response, u64::MAX);
        self.machine.now().since(began).as_secs_f64()
    }

    /// Adds paused viewers until one is refused.
    fn fill(&self) -> Vec<Response> {
        let connection = self.array.connect();
        let ask = |number| {
            self.ask(number as u64, &connection, &title(number), 0..u64::MAX)
                .ok()
        };
        let crowd: Vec<Response> = (1..LONG_TITLES).map_while(ask).collect();
        assert!(crowd.len() < LONG_TITLES - 1, "the array is not full");
        crowd
    }

    fn wait(&self, time: f64) {
        self.machine.pass_time(seconds(time));
    }

    fn admission(&self) -> AdmissionStatus {
        self.array.snapshot(&Detail::default()).unwrap().admission
    }
}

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
