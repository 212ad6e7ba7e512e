//! The first promise: an owner's random work, through faults and crashes, loses nothing.

mod checks;
mod copies;
#[cfg(test)]
mod damage;
mod faults;
mod files;
#[cfg(test)]
mod hot_plug;
mod jobs;
mod model;
mod names;
mod reader;
#[cfg(test)]
mod reshaping;
#[cfg(test)]
mod scenarios;
#[cfg(test)]
mod sweeps;
mod titles;
#[cfg(test)]
mod trash;
mod world;

use std::rc::Rc;

use fastrand::Rng;

use self::faults::{Crash, Harm};
use self::jobs::Meanwhile;
use self::world::{Shape, World};
use super::machine::Machine;

/// How often, in 100 steps, each kind of trouble comes. Seeds differ in it, since some bugs need
/// crash upon crash and others a long quiet stretch.
struct Odds {
    harm: u8,
    crash: u8,
    /// Of crashes, how many are followed by another during the recovery.
    second_crash: u8,
}

pub(super) fn run(machine: &Rc<Machine>, mut random: Rng) {
    let odds = Odds {
        harm: [5, 20, 50][random.usize(..3)],
        crash: [5, 20, 60][random.usize(..3)],
        second_crash: [0, 20, 60][random.usize(..3)],
    };
    machine.has_serial_numbers.set(random.u8(..3) > 0);
    let mut world = World::new(machine, Shape::any(&mut random), random);
    for _ in 0..world.random.u32(8..32) {
        if world.chance(odds.harm)
            && let Some(disk) = world.any_victim()
        {
            let harm = world.any_harm();
            world.harm(disk, harm);
        }
        let will_crash = world.chance(odds.crash);
        if will_crash {
            set_crash_timer(&mut world);
        }
        work(&mut world);
        if machine.crash_timer.cancel() || (will_crash && world.chance(30)) {
            recover(&mut world, &odds);
        }
        world.check();
        world.clear_suspects();
    }
    world.converge();
    if world.chance(25) {
        world.harm_past_parity();
    }
}

fn work(world: &mut World) {
    use Meanwhile::{Add, Cancel, Nothing, Remove};
    let meanwhile = [Nothing, Nothing, Nothing, Cancel, Add, Remove][world.random.usize(..6)];
    let bytes = world.any_length();
    let count = world.random.usize(..3);
    match world.random.u8(..152) {
        0..16 => world.add(bytes),
        16..25 => world.compose(meanwhile),
        25..32 => world.write(bytes, true),
        32..33 => world.write(bytes, false),
        33..38 => world.commit(),
        38..40 => world.abandon_batch(),
        40..52 => world.remove(count.max(1)),
        52..61 => world.start_reading(),
        61..66 => world.finish_reading(),
        66..72 => drop(world.scrub(meanwhile)),
        72..82 => world.rebuild(meanwhile),
        82..88 => world.reload(&[bytes, bytes / 3][..count], count, meanwhile),
        88..90 => world.replace(meanwhile),
        90..91 => world.grow(),
        91..95 => world.back_up(),
        95..99 => world.restore_a_disk(),
        99..100 => world.shuffle_paths(),
        100..103 => world.upgrade(),
        103..107 => world.rename(),
        107..113 => world.undelete(),
        113..117 => world.update(bytes),
        117..127 => world.write_to_file(bytes),
        127..131 => world.exchange_files(bytes),
        131..136 => world.shrink(meanwhile),
        136..139 => world.rebalance(meanwhile),
        139..143 => {
            world.grow();
            world.rebalance(meanwhile);
        }
        _ => {
            for disk in world.machine.places() {
                world.plug_in(disk);
            }
            world.take_back();
        }
    }
}

/// A commit takes two requests a disk, a checkpoint six and a job many more.
fn set_crash_timer(world: &mut World) {
    let each = [2, 2, 6, 6, 16][world.random.usize(..5)];
    let requests = world
        .random
        .u32(..each * world.machine.places().len() as u32);
    world.machine.note(format!("crash in {requests} requests"));
    world.machine.crash_timer.set(requests);
}

fn recover(world: &mut World, odds: &Odds) {
    loop {
        let crash = if world.chance(50) {
            Crash::PowerCut
        } else {
            Crash::ALL[world.random.usize(..3)]
        };
        world.crash(crash);
        for disk in world.machine.places() {
            if world.chance(50) {
                world.plug_in(disk);
            }
        }
        if world.chance(odds.harm)
            && let Some(disk) = world.any_victim()
        {
            world.harm(disk, Harm::Unplug);
        }
        if world.chance(odds.second_crash) {
            set_crash_timer(world);
        }
        world.start();
        if !world.machine.crash_timer.cancel() {
            world.check();
            world.check_contents();
            if world.chance(30) {
                world.check_redundancy();
            }
            return;
        }
    }
}
