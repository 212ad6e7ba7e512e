//! A crash at every write and flush of an operation.

use std::rc::Rc;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::world::{Shape, World};
use crate::base::error::ErrorKind;
use crate::simulation::machine::Machine;

/// Equal disks with single parity.
pub fn even(members: usize, spares: usize) -> Shape {
    Shape {
        parity: 1,
        members,
        sizes: vec![12 << 20; members + spares],
        sector: 4096,
        model: "hdd",
        is_maintained: false,
    }
}

/// Three members, a spare, and a few titles.
pub fn stocked(machine: &Rc<Machine>, seed: u64) -> World {
    let mut world = World::new(machine, even(3, 1), Rng::with_seed(seed));
    for bytes in [530_000, 100, 70_000] {
        world.add(bytes);
    }
    world
}

/// Crashes `operation` one request later each time, until it gets to its end.
fn sweep(least_requests: usize, operation: impl Fn(&mut World)) {
    for crash in Crash::ALL {
        let crashes_after = |requests: &u32| {
            Machine::pass((*requests).into(), |machine| {
                let mut world = stocked(machine, (*requests).into());
                machine.note(format!("crash in {requests} requests"));
                machine.crash_timer.set(*requests);
                operation(&mut world);
                let has_crashed = machine.crash_timer.cancel();
                world.recover(crash);
                // Whatever space counts as free must be so.
                world.add(530_000);
                world.check_redundancy();
                world.converge();
                has_crashed
            })
        };
        let swept = (0..).take_while(crashes_after).count();
        assert!(swept >= least_requests, "only {swept} requests");
    }
}

#[test]
fn a_crash_anywhere_in_add() {
    sweep(14, |world| {
        world.write(530_000, true);
        world.write(5000, true);
        world.commit();
    });
}

#[test]
fn a_crash_anywhere_in_rm() {
    sweep(8, |world| world.remove(2));
}

#[test]
fn a_crash_anywhere_in_rebuild() {
    sweep(20, |world| {
        world.harm(DiskId(1), Harm::Unplug);
        world.remove(0);
        world.rebuild(Meanwhile::Nothing);
    });
}

#[test]
fn a_crash_anywhere_in_reload() {
    sweep(30, |world| {
        world.reload(&[530_000, 5000], 1, Meanwhile::Nothing)
    });
}

#[test]
fn a_crash_anywhere_in_scrub() {
    sweep(24, |world| {
        world.harm(DiskId(0), Harm::Rot(world.rows_start));
        world.scrub(Meanwhile::Nothing);
    });
}

#[test]
fn a_power_cut_anywhere_in_create_leaves_an_empty_array_or_none() {
    let crashes_after = |requests: &u32| {
        Machine::pass((*requests).into(), |machine| {
            let shape = even(2, 0);
            shape.add_disks_to(machine);
            machine.crash_timer.set(*requests);
            let created = machine.create_array(shape.members, shape.parity);
            let has_crashed = machine.crash_timer.cancel();
            assert_eq!(
                created.is_err(),
                has_crashed,
                "after {requests}: {created:?}"
            );
            for disk in machine.places() {
                machine.disk(disk).lose_power();
            }
            machine.crash_timer.reset();
            match shape.open(machine) {
                Ok(array) => {
                    let state = array.parts().store.condition().state;
                    assert!(has_crashed || state == ArrayState::Healthy);
                    assert_eq!(array.titles(), []);
                }
                Err(error) => assert!(has_crashed && error.kind() == ErrorKind::Damaged, "{error}"),
            }
            has_crashed
        })
    };
    assert!((0..).take_while(crashes_after).count() >= 16);
}
