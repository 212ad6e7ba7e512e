//! A crash at every write and flush of an operation.

use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use rose_layout::DiskId;

use super::faults::{Crash, Harm};
use super::machine::{Machine, Shape};
use super::model::Model;
use super::trial::{self, History};
use super::world::{Meanwhile, World};
use crate::ErrorKind;
use crate::snapshot::ArrayState;
use crate::sync::Guarded;

fn shape() -> Shape {
    Shape::even(1, 3, 1)
}

/// Three members with single parity, a spare, and a few titles.
pub fn stocked(seed: u64, history: History) -> World {
    static STOCKED: LazyLock<Arc<(Machine, Model)>> = LazyLock::new(|| {
        let machine = Machine::formatted(shape());
        let mut world = World::new(machine, Rng::with_seed(0), History::default());
        for bytes in [530_000, 100, 70_000] {
            world.add(bytes);
        }
        Arc::new((world.machine, world.model))
    });
    let mut random = Rng::with_seed(seed);
    let mut world = World::new(STOCKED.0.duplicate(&mut random), random, history);
    world.model = STOCKED.1.clone();
    world
}

/// Crashes `operation` one request later each time, until it gets to its end.
fn sweep(least_requests: u32, operation: fn(&mut World)) {
    for crash in Crash::ALL {
        let crashes_after = |requests: &u32| {
            let requests = *requests;
            trial::pass(move |history| {
                let mut world = stocked(requests.into(), history);
                world.history.note(format!("crash in {requests} requests"));
                world.machine.fuse.set(requests);
                operation(&mut world);
                let crashed = world.machine.fuse.disarm();
                world.recover(crash);
                // Whatever space counts as free must be so.
                world.add(530_000);
                // Parity would hide rows that a commit named before they were durable.
                if !world
                    .machine
                    .places()
                    .any(|disk| world.platter(disk).corrupt)
                {
                    assert_eq!(
                        world.scrub(Meanwhile::Nothing),
                        Some(0),
                        "a crash harmed rows"
                    );
                }
                world.converge();
                crashed
            })
        };
        let swept = (0..).take_while(crashes_after).count();
        assert!(swept >= least_requests as usize, "only {swept} requests");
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
        world.harm(DiskId(0), Harm::Rot(world.rows_start()));
        world.scrub(Meanwhile::Nothing);
    });
}

#[test]
fn a_power_cut_anywhere_in_create_leaves_an_empty_array_or_none() {
    let crashes_after = |requests: &u32| {
        let random = &mut Rng::with_seed((*requests).into());
        let machine = Machine::blank(Shape::even(1, 2, 0)).duplicate(random);
        machine.fuse.set(*requests);
        let created = machine.create();
        let crashed = machine.fuse.disarm();
        assert_eq!(created.is_err(), crashed, "after {requests}: {created:?}");
        for disk in &machine.disks {
            disk.platter.locked().lose_power();
        }
        machine.fuse.mend();
        match machine.open() {
            Ok(array) => {
                let state = array.core().store.condition().state;
                assert!(crashed || state == ArrayState::Healthy);
                assert_eq!(array.titles(), []);
            }
            Err(error) => assert!(crashed && error.kind() == ErrorKind::Damaged, "{error}"),
        }
        crashed
    };
    assert!((0..).take_while(crashes_after).count() >= 16);
}
