//! A crash at every write and flush of an operation.

use std::rc::Rc;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::model::listed;
use super::world::{Shape, World};
use crate::base::error::ErrorKind;
use crate::format::label::Format;
use crate::simulation::machine::Machine;

/// Equal disks with single parity.
pub fn even(members: usize, spares: usize) -> Shape {
    Shape {
        format: Format::NEWEST,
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
    stocked_in(Format::NEWEST, machine, seed)
}

pub fn stocked_in(format: Format, machine: &Rc<Machine>, seed: u64) -> World {
    let shape = Shape {
        format,
        ..even(3, 1)
    };
    let mut world = World::new(machine, shape, Rng::with_seed(seed));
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

/// As [`sweep`], for an operation that must leave the titles as they were before it or after it.
fn sweep_one_change(prepare: impl Fn(&mut World), operation: impl Fn(&mut World)) {
    let prepared = |machine: &Rc<Machine>| {
        let mut world = stocked(machine, 0);
        prepare(&mut world);
        world
    };
    let states = Machine::pass(0, |machine| {
        let mut world = prepared(machine);
        let before = listed(&world.array());
        operation(&mut world);
        [before, listed(&world.array())]
    });
    assert_ne!(states[0], states[1]);
    for crash in Crash::ALL {
        let crashes_after = |requests: &u32| {
            Machine::pass((*requests).into(), |machine| {
                let mut world = prepared(machine);
                machine.crash_timer.set(*requests);
                operation(&mut world);
                let has_crashed = machine.crash_timer.cancel();
                world.recover(crash);
                assert!(states.contains(&listed(&world.array())));
                world.undelete();
                world.add(530_000);
                world.check_redundancy();
                world.converge();
                has_crashed
            })
        };
        assert!((0..).take_while(crashes_after).count() >= 8);
    }
}

#[test]
fn a_crash_anywhere_in_mv() {
    sweep_one_change(|_| {}, World::rename);
}

#[test]
fn a_crash_anywhere_in_an_update() {
    sweep_one_change(|_| {}, |world| world.update(200_000));
}

#[test]
fn a_crash_anywhere_in_undelete() {
    sweep_one_change(|world| world.update(5000), World::undelete);
}

#[test]
fn a_crash_anywhere_in_a_mounts_commit() {
    sweep_one_change(|_| {}, |world| world.exchange_files(5000));
}

#[test]
fn a_crash_anywhere_in_patching_a_file() {
    let bands = |world: &World| -> usize {
        let catalog = world.store().catalog().clone();
        let volumes = catalog.volumes();
        volumes.map(|it| it.placement.bands.len()).max().unwrap()
    };
    sweep_one_change(
        |_| {},
        |world| {
            let volumes = world.store().catalog().volumes().count();
            world.open_file(world.array().titles().into_iter().next());
            world.write_to_file(200_000);
            world.close_file();
            if !world.machine.crash_timer.has_fired() {
                assert_eq!(world.store().catalog().volumes().count(), volumes);
                assert!(bands(world) > 1);
            }
        },
    );
}

#[test]
fn a_crash_anywhere_in_an_add_for_which_the_trash_gives_way() {
    let fill_trash = |world: &mut World| {
        let bytes = world.store().free_bytes() * 9 / 10;
        world.add_to_trash(bytes);
    };
    sweep_one_change(fill_trash, |world| {
        world.add(2 << 20);
        assert!(world.machine.crash_timer.has_fired() || world.array().trash().is_empty());
    });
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
fn a_crash_anywhere_in_shrink() {
    sweep(24, |world| world.shrink(Meanwhile::Nothing));
}

#[test]
fn a_crash_anywhere_in_rebalance() {
    sweep(30, |world| {
        world.grow();
        world.rebalance(Meanwhile::Nothing);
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
fn a_crash_anywhere_in_upgrade() {
    type Preparation = fn(&mut World);
    let whole: Preparation = |_| {};
    let degraded: Preparation = |world| world.harm(DiskId(1), Harm::Unplug);
    let full: Preparation = |world| {
        for shift in (12..24).rev().flat_map(|shift| [shift; 3]) {
            world.add(1 << shift);
        }
        assert!(world.store().free_bytes() < 100_000);
    };
    for (prepare, has_end_labels) in [(whole, true), (degraded, true), (full, false)] {
        for crash in [Crash::PowerCut, Crash::Kill] {
            let crashes_after = |requests: &u32| {
                Machine::pass((*requests).into(), |machine| {
                    let mut world = stocked_in(Format::One, machine, 0);
                    prepare(&mut world);
                    machine.crash_timer.set(*requests);
                    world.upgrade();
                    let has_crashed = machine.crash_timer.cancel();
                    world.recover(crash);
                    world.upgrade();
                    let geometry = world.store().geometry;
                    assert_eq!(
                        (geometry.format, geometry.has_end_labels),
                        (Format::Two, has_end_labels)
                    );
                    assert!(!world.store().catalog().settings.needs_scrub);
                    world.converge();
                    has_crashed
                })
            };
            assert!((0..).take_while(crashes_after).count() >= 20);
        }
    }
}

#[test]
fn a_power_cut_anywhere_in_create_leaves_an_empty_array_or_none() {
    let crashes_after = |requests: &u32| {
        Machine::pass((*requests).into(), |machine| {
            let shape = even(2, 0);
            shape.add_disks_to(machine);
            machine.crash_timer.set(*requests);
            let created = machine.create_array(shape.members, shape.parity, shape.format);
            let has_crashed = machine.crash_timer.cancel();
            assert!(
                created.is_ok() || has_crashed,
                "after {requests}: {created:?}"
            );
            for disk in machine.places() {
                machine.disk(disk).lose_power();
            }
            machine.crash_timer.reset();
            match shape.open(machine) {
                Ok(array) => {
                    let state = array.parts().store.condition().state;
                    assert!(created.is_err() || state == ArrayState::Healthy);
                    assert_eq!(array.titles(), []);
                }
                Err(error) => assert!(
                    created.is_err() && error.kind() == ErrorKind::Damaged,
                    "{error}"
                ),
            }
            has_crashed
        })
    };
    assert!((0..).take_while(crashes_after).count() >= 16);
}
