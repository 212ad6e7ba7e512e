//! Drives that mislead a measurement, and how well the headroom then tells what they carry.

use std::rc::Rc;
use std::time::Duration;

use rose_scheduler::DriveModel;
use rose_status::{Detail, Snapshot};
use rose_units::{ByteRate, Share};

use super::tests::{reference, smooth, titles};
use super::{Film, Scenario, Script, library};
use crate::api::Array;
use crate::base::options::OpenOptions;
use crate::engine::io::KernelView;
use crate::format::label::Format;
use crate::simulation::machine::{Blocks, Machine};

const GIB: u64 = 1 << 30;

/// Its rate falls evenly to half.
fn zoned() -> DriveModel {
    let mut model = DriveModel::named("hdd-150").unwrap();
    model.zones = vec![ByteRate(160_000_000), ByteRate(80_000_000)];
    model
}

#[derive(Clone, Copy, Debug, Default)]
struct Quirks {
    skips_blank_sectors: bool,
    cache_bytes: u64,
    is_called_rotational: bool,
}

const MISLEADING: Quirks = Quirks {
    skips_blank_sectors: true,
    cache_bytes: GIB / 4,
    is_called_rotational: false,
};

/// A new array of four such drives.
fn create(machine: &Machine, model: &DriveModel, quirks: Quirks) {
    for _ in 0..4 {
        machine.add_disk(model, 8 * GIB, 4096);
    }
    for disk in machine.places() {
        let mut disk = machine.disk(disk);
        disk.shortcuts.skips_blank_sectors = quirks.skips_blank_sectors;
        disk.shortcuts.cache_bytes = quirks.cache_bytes;
        disk.kernel = Some(KernelView {
            sequence: None,
            is_rotational: quirks.is_called_rotational,
        });
    }
    machine.create_array(4, 1, Format::NEWEST).unwrap();
}

fn open(machine: &Machine, maintain: bool) -> Array {
    let options = OpenOptions {
        maintain,
        memory_bytes: 64 * GIB,
        ..OpenOptions::default()
    };
    machine.open_array(Blocks::Short, &options).unwrap()
}

/// Adds about 2 GiB to each drive.
fn fill(machine: &Machine) {
    let array = open(machine, false);
    let film = Film::constant(ByteRate(1_000_000), Duration::from_secs(1000));
    let files = Vec::from_iter((0..6).map(|number| library::file(machine, number, &film)));
    let runtime = &array.parts().runtime;
    runtime.block_on(library::load(&array, &files)).unwrap();
}

fn status(machine: &Machine) -> Snapshot {
    open(machine, false).snapshot(&Detail::default()).unwrap()
}

/// The headroom of a filled array of honest drives.
fn right_headroom(model: &DriveModel) -> u64 {
    Machine::pass(0, |machine| {
        create(machine, model, Quirks::default());
        fill(machine);
        status(machine).admission.headroom
    })
}

#[track_caller]
fn assert_near(machine: &Machine, right: u64) {
    let headroom = status(machine).admission.headroom;
    let ratio = headroom as f64 / right as f64;
    assert!((0.9..1.05).contains(&ratio), "{headroom} for {right}");
}

/// Keeps a served array's disks at work for about so long.
fn serve_for(machine: &Rc<Machine>, time: Duration) {
    let array = open(machine, true);
    let end = machine.now() + time;
    for title in array.titles().iter().cycle() {
        for start in (0..title.bytes - 30_000_000).step_by(30_000_000) {
            if machine.now() > end {
                return;
            }
            array
                .read(title, start..start + 30_000_000)
                .unwrap()
                .for_each(drop);
            machine.pass_time(Duration::from_secs(1));
        }
    }
}

#[test]
fn neither_blank_sectors_nor_a_cache_mislead_a_measurement_on_rows() {
    let right = right_headroom(&zoned());
    for seed in 0..3 {
        Machine::pass(seed, |machine| {
            create(machine, &zoned(), MISLEADING);
            fill(machine);
            // The second time, the drives have in their caches what the first one read.
            for _ in 0..2 {
                open(machine, false).calibrate().unwrap();
                assert_near(machine, right);
            }
        });
    }
}

#[test]
fn a_new_drive_that_skips_blank_sectors_is_written_to_and_measured_there() {
    let right = right_headroom(&zoned());
    Machine::pass(0, |machine| {
        let quirks = Quirks {
            cache_bytes: 0,
            ..MISLEADING
        };
        create(machine, &zoned(), quirks);
        fill(machine);
        assert_near(machine, right);
    });
}

#[test]
fn what_the_kernel_calls_a_hard_drive_is_no_ssd_until_its_rows_prove_it() {
    for model in [zoned(), DriveModel::named("ssd").unwrap()] {
        let right = right_headroom(&model);
        Machine::pass(0, |machine| {
            let quirks = Quirks {
                is_called_rotational: true,
                ..MISLEADING
            };
            create(machine, &model, quirks);
            fill(machine);
            let blank = status(machine);
            assert!(blank.disks[0].speed_assumed && blank.admission.headroom <= right);
            serve_for(machine, Duration::from_secs(20));
            assert!(!status(machine).disks[0].speed_assumed);
            assert_near(machine, right);
        });
    }
}

#[test]
fn a_served_array_corrects_a_model_that_was_misled_for_good() {
    let right = right_headroom(&zoned());
    Machine::pass(0, |machine| {
        create(machine, &zoned(), MISLEADING);
        fill(machine);
        assert!(status(machine).admission.headroom > 3 * right);
        serve_for(machine, Duration::from_secs(20));
        assert_near(machine, right);
    });
}

#[test]
fn the_slowness_of_all_drives_is_stored_and_undone_and_that_of_one_is_not() {
    let right = right_headroom(&zoned());
    Machine::pass(0, |machine| {
        create(machine, &zoned(), Quirks::default());
        fill(machine);
        let serve_slowed = |slowdowns: [f64; 4], seconds: u64| {
            for (disk, slowdown) in machine.places().into_iter().zip(slowdowns) {
                machine.disk(disk).slowdown = slowdown;
            }
            serve_for(machine, Duration::from_secs(seconds));
        };
        serve_slowed([2.0, 1.0, 1.0, 1.0], 100);
        assert_eq!(status(machine).admission.headroom, right);
        serve_slowed([2.0; 4], 110);
        assert_near(machine, right / 2);
        serve_slowed([1.0; 4], 20);
        assert_near(machine, right);
    });
}

#[test]
fn on_zoned_drives_the_headroom_is_what_they_carry_or_up_to_a_twentieth_less() {
    const TITLES: usize = 233;
    let mut model = zoned();
    model.zones = vec![ByteRate(60_000_000), ByteRate(30_000_000)];
    let mut outcomes = Vec::new();
    for fill in [0.15, 0.5, 0.97] {
        // These steps go through all titles, and any run of them is spread evenly over the disks.
        let script = |viewer: usize| {
            let arrives = Duration::from_millis(150) * viewer as u32;
            Script::plain(arrives, viewer * 144 % TITLES)
        };
        let report = smooth(&Scenario {
            model: model.clone(),
            fill: Share(fill),
            library: titles(TITLES, 200.0),
            players: (0..TITLES).map(script).collect(),
            duration: Duration::from_secs(60),
            ..reference(0, 1)
        });
        assert!(report.refused > 0);
        outcomes.push((report.headroom, report.admitted.len() as u64));
    }
    let is_near = |(told, carried): &(u64, u64)| told <= carried && told * 100 >= carried * 95;
    println!("told and carried: {outcomes:?}");
    assert!(outcomes.iter().all(is_near), "{outcomes:?}");
}
