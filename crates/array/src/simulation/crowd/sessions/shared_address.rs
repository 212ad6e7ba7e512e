//! Several people who pass for one player, as those behind one proxy do.

use rose_layout::DiskId;

use super::segmented;
use super::site::{MB, PLAYER, Response, Site, segment, title, with_site};
use crate::api::PlayerConnection;
use crate::base::error::Result;

const RANGE_BYTES: u64 = 2 * MB;

/// Somebody who plays the first title in ranges.
struct Person {
    /// Absent if each range comes on a new one.
    connection: Option<PlayerConnection>,
    position: u64,
}

impl Person {
    /// So far apart that no two share a window.
    fn new(number: u64, connection: Option<PlayerConnection>) -> Self {
        Self {
            connection,
            position: 1 + number * 17 * MB,
        }
    }

    fn fetch(&mut self, site: &Site) -> Result<()> {
        let new_connection = site.array.connect();
        let connection = self.connection.as_ref().unwrap_or(&new_connection);
        let range = self.position..self.position + RANGE_BYTES;
        let mut response = site.ask(PLAYER, connection, &title(0), range)?;
        site.read(&mut response, u64::MAX);
        self.position += RANGE_BYTES;
        Ok(())
    }
}

fn fetch_in_turn(site: &Site, people: &mut [Person], rounds: usize) {
    for _ in 0..rounds {
        for person in &mut *people {
            person.fetch(site).unwrap();
            site.wait(0.3);
        }
    }
}

#[test]
fn people_who_fetch_ranges_of_one_title_get_a_window_each() {
    for keeps_connection in [true, false] {
        with_site(Vec::new(), |site| {
            let connect = || keeps_connection.then(|| site.array.connect());
            let mut people: Vec<Person> = (0..5).map(|it| Person::new(it, connect())).collect();
            fetch_in_turn(site, &mut people, 6);
            let admission = site.admission();
            assert_eq!(admission.windows, 5);
            // Without connections to go by, two places may be one person's.
            let people = if keeps_connection { 5 } else { 4 };
            assert_eq!(admission.viewers, people);
            assert_eq!(admission.admitted_total, people);
        });
    }
}

#[test]
fn on_a_full_array_few_get_round_admission_and_their_stalls_are_counted() {
    with_site(Vec::new(), |site| {
        let person = |number| Person::new(number, Some(site.array.connect()));
        let mut people = vec![person(0)];
        fetch_in_turn(site, &mut people, 1);
        let _crowd = site.fill();
        people.extend((1..5).map(person));
        people.retain_mut(|person| person.fetch(site).is_ok());
        assert_eq!(people.len(), 3);
        fetch_in_turn(site, &mut people, 2);

        let before = site.admission().stalls_total;
        for disk in 0..4 {
            site.machine.disk(DiskId(disk)).slowdown = 100.0;
        }
        fetch_in_turn(site, &mut people[2..], 5);
        assert!(site.admission().stalls_total > before);
    });
}

#[test]
fn a_newcomer_does_not_take_the_place_of_somebody_between_two_segments() {
    with_site(vec![segmented(MB)], |site| {
        let connection = site.array.connect();
        for number in 0..8 {
            let asked = site.ask(PLAYER, &connection, &segment(0, number), 0..u64::MAX);
            site.read(&mut asked.unwrap(), u64::MAX);
            site.wait(4.0);
        }
        let _crowd = site.fill();
        let newcomer = site.ask(PLAYER, &site.array.connect(), &segment(0, 0), 0..u64::MAX);
        assert!(newcomer.is_err());
    });
}

#[test]
fn people_who_begin_at_once_become_viewers_when_they_play() {
    with_site(Vec::new(), |site| {
        let connections: Vec<PlayerConnection> = (0..3).map(|_| site.array.connect()).collect();
        let mut responses: Vec<Response> = Vec::new();
        for (connection, number) in connections.iter().zip(0..) {
            let range = number * 40 * MB..u64::MAX;
            responses.push(site.ask(PLAYER, connection, &title(0), range).unwrap());
        }
        for _ in 0..8 {
            for response in &mut responses {
                site.read(response, MB);
            }
            site.wait(1.0);
        }
        let admission = site.admission();
        assert_eq!((admission.viewers, admission.admitted_total), (3, 3));
    });
}

/// Each passes at first for the next request of the one before.
#[test]
fn people_whose_ranges_adjoin_get_a_reader_each() {
    with_site(Vec::new(), |site| {
        let person = |number: u64| Person {
            connection: Some(site.array.connect()),
            position: number * RANGE_BYTES,
        };
        let mut people: Vec<Person> = (0..6).map(person).collect();
        fetch_in_turn(site, &mut people, 6);
        // Two of them may pass for one who plays from two places.
        assert!(site.admission().viewers >= 3);
        let began = site.machine.now();
        for person in &mut people {
            person.fetch(site).unwrap();
        }
        assert!(site.machine.now().since(began).as_secs_f64() < 0.1);
    });
}
