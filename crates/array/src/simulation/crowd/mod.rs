//! The second promise: paced players on timed disks never stall, once they are admitted.
//!
//! Blocks are short here, so that a run can carry thousands of viewers.

#[cfg(test)]
mod calibration;
#[cfg(test)]
mod hiccups;
mod library;
#[cfg(test)]
mod loud_scenes;
mod mixes;
mod player;
#[cfg(test)]
mod returns;
mod scenario;
#[cfg(test)]
mod sessions;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use rose_layout::{DiskId, Timeline};
use rose_status::{Detail, Snapshot};
use rose_units::Moment;

pub(super) use self::mixes::run_any;
use self::player::{Experience, Player};
pub use self::scenario::{
    Act, Addition, Fetching, Film, Incident, Scenario, Script, memory_for_readers,
};
use super::machine::{Blocks, Failure, Machine, Mishap, TaskId};
use crate::api::Array;
use crate::jobs::unwatched;
use crate::upkeep::{Reload, reload, scrub};
use crate::write::TitleFile;

/// How a scenario went.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The numbers of the players who were admitted.
    pub admitted: Vec<usize>,
    pub refused: u64,
    pub refused_seeks: u64,
    pub dropped: u64,
    /// How many more viewers the array said would fit, before any came.
    pub headroom: u64,
    /// As the players saw them.
    pub stalls: u64,
    /// As the array counted them.
    pub counted_stalls: u64,
    /// From each player's arrival to its start, ascending. One who never started counts to the end.
    pub waits: Vec<Duration>,
    /// From each seek to its first picture, ascending.
    pub seek_waits: Vec<Duration>,
    /// Of the memory for readers.
    pub peak_memory_bytes: u64,
    /// At the end.
    pub windows: u64,
    pub read_bytes: u64,
    /// At the end.
    pub snapshot: Snapshot,
    /// The real time that each admission took, ascending.
    pub admission_times: Vec<Duration>,
}

/// Plays a scenario through. A wrong byte or a lost title is a failure, and the rest is reported.
pub fn run(seed: u64, scenario: &Scenario) -> Result<Report, Failure> {
    Machine::run(seed, |machine| play(machine, scenario))
}

fn play(machine: &Rc<Machine>, scenario: &Scenario) -> Report {
    let files = library::make_array(machine, scenario).expect("the library cannot be loaded");
    for disk in machine.places() {
        machine.disk(disk).lose_power();
    }
    let array = machine
        .open_array(Blocks::Short, &scenario.options)
        .expect("the array does not open");
    let before = array.snapshot(&Detail::default());
    let read_before = read_bytes(machine);
    machine.peak_reading_bytes.set(0);
    machine.admission_times.take();
    machine.note("the audience comes");

    let began = machine.now();
    let (mut tasks, experiences) = start_players(machine, &array, scenario, &files);
    for ((time, incident), number) in scenario.incidents.iter().zip(files.len()..) {
        let wait = machine.sleep_until(began + *time);
        let incident = befall(machine.clone(), array.clone(), incident.clone(), number);
        tasks.push(machine.spawn(async {
            wait.await;
            incident.await;
        }));
    }
    machine.pass_time(scenario.duration);

    let snapshot = array
        .snapshot(&Detail::default())
        .expect("the engine has stopped");
    let admission = &snapshot.admission;
    let mut report = Report {
        headroom: before.expect("the engine has stopped").admission.headroom,
        counted_stalls: admission.stalls_total,
        windows: admission.windows,
        peak_memory_bytes: machine.peak_reading_bytes.get(),
        read_bytes: read_bytes(machine) - read_before,
        admission_times: machine.admission_times.take(),
        snapshot,
        ..Report::default()
    };
    for (number, (script, experience)) in scenario.players.iter().zip(experiences).enumerate() {
        report.add(
            number,
            began + script.arrives,
            machine.now(),
            &experience.borrow(),
        );
    }
    report.waits.sort_unstable();
    report.seek_waits.sort_unstable();
    report.admission_times.sort_unstable();
    for task in tasks {
        machine.cancel(task);
    }
    report
}

fn read_bytes(machine: &Machine) -> u64 {
    let disks = machine.places().into_iter();
    disks.map(|disk| machine.disk(disk).read_bytes).sum()
}

fn start_players(
    machine: &Rc<Machine>,
    array: &Array,
    scenario: &Scenario,
    files: &[TitleFile],
) -> (Vec<TaskId>, Vec<Rc<RefCell<Experience>>>) {
    let films = scenario.library.iter().flat_map(Addition::films);
    let timelines: Vec<Rc<Timeline>> = films
        .map(|film| Rc::new(Timeline::new(&film.profile)))
        .collect();
    let mut tasks = Vec::new();
    let mut experiences = Vec::new();
    for (script, number) in scenario.players.iter().zip(0..) {
        let count = match script.fetching {
            Fetching::Segments(count) => count,
            Fetching::Alone | Fetching::Whole | Fetching::Ranges(_) => 1,
        };
        let titles = files[script.title..][..count].iter().map(|(title, _)| {
            array
                .title(&title.name)
                .expect("a title was acknowledged and is gone")
        });
        let player = Player {
            machine: machine.clone(),
            array: array.clone(),
            number,
            script: script.clone(),
            titles: titles.collect(),
            timeline: timelines[script.title].clone(),
            began: machine.now(),
            experience: Rc::default(),
        };
        experiences.push(player.experience.clone());
        tasks.push(machine.spawn(player.run()));
    }
    (tasks, experiences)
}

/// A title that it adds gets this `number`.
async fn befall(machine: Rc<Machine>, array: Array, incident: Incident, number: usize) {
    machine.note(format!("{incident:?}"));
    let parts = array.parts();
    let disk = |disk: DiskId| machine.disk(disk);
    // A job may be refused, or fail with a disk. What counts here is how the viewers fare meanwhile.
    let outcome = match incident {
        Incident::Loss(id) => return disk(id).is_dead = true,
        Incident::Rename(id, time) => {
            disk(id).is_unplugged = true;
            disk(id).lose_power();
            machine.rename(id);
            machine.sleep_until(machine.now() + time).await;
            return disk(id).is_unplugged = false;
        }
        Incident::Slowdown(id, factor) => return disk(id).slowdown = factor,
        Incident::Hang(id, time) => return disk(id).hangs_until = machine.now() + time,
        Incident::Rot(id, sectors) => {
            for _ in 0..sectors {
                disk(id).rot(parts.store.geometry.rows_start());
            }
            return;
        }
        Incident::SlowSector(id, time) => {
            disk(id).error_time = time;
            return disk(id).spoils_next_read = true;
        }
        Incident::Standby(id, time) => {
            return disk(id).coming_mishap = Some((Mishap::Hang(time), 0));
        }
        Incident::HostStop(time) => return machine.stopped_until.set(machine.now() + time),
        Incident::Load(film) => {
            library::load(&array, &[library::file(&machine, number, &film)]).await
        }
        Incident::Scrub => {
            let outcome = scrub::run(&parts.store, &parts.jobs, &mut unwatched).await;
            outcome.map(|report| assert!(report.lost.is_empty(), "a scrub lost {:?}", report.lost))
        }
        Incident::Reload(film) => {
            let reload = Reload {
                add: vec![library::file(&machine, number, &film)],
                ..Reload::default()
            };
            reload::run(&parts.store, &parts.jobs, &reload, &mut unwatched).await
        }
    };
    machine.note(format!("the job ended: {outcome:?}"));
}

impl Report {
    fn add(&mut self, number: usize, arrived: Moment, now: Moment, experience: &Experience) {
        if experience.was_admitted {
            self.admitted.push(number);
        }
        self.refused += u64::from(experience.was_refused);
        self.refused_seeks += experience.refused_seeks;
        self.dropped += u64::from(experience.was_dropped);
        self.stalls += experience.stalls;
        self.seek_waits.extend(&experience.seek_waits);
        if !experience.has_left_showing && experience.runs_out_at.is_some_and(|at| at < now) {
            self.stalls += 1;
        }
        match experience.wait {
            Some(wait) => self.waits.push(wait),
            None if experience.was_refused || experience.was_dropped || arrived >= now => {}
            None => self.waits.push(now.since(arrived)),
        }
    }
}
