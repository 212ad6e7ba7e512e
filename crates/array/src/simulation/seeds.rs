//! Runs of random work and faults, each chosen by a seed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use fastrand::Rng;

use super::faults::{Crash, Harm};
use super::machine::Machine;
use super::trial::{self, History};
use super::world::{Meanwhile, World};
use crate::sync::Guarded;

const USUAL_SEEDS: u64 = 300;
const MOST_FAILURES: usize = 10;

/// How often, in 100 steps, each kind of trouble comes. Seeds differ in it, since some bugs need
/// crash upon crash and others a long quiet stretch.
struct Climate {
    harm: u8,
    crash: u8,
    /// Of crashes, how many are followed by another during the recovery.
    relapse: u8,
}

fn chance(world: &mut World, percent: u8) -> bool {
    world.random.u8(..100) < percent
}

fn work(world: &mut World) {
    use Meanwhile::{Add, Cancel, Nothing, Remove};
    let meanwhile = [Nothing, Nothing, Nothing, Cancel, Add, Remove][world.random.usize(..6)];
    let (bytes, count) = (world.any_length(), world.random.usize(..3));
    match world.random.u8(..100) {
        0..24 => world.add(bytes),
        24..32 => world.write(bytes, true),
        32..33 => world.write(bytes, false),
        33..38 => world.commit(),
        38..40 => {
            world.history.note("abandon the batch");
            world.batch = None;
        }
        40..54 => world.remove(count.max(1)),
        54..60 => world.start_reading(),
        60..66 => world.finish_reading(),
        66..72 => drop(world.scrub(meanwhile)),
        72..82 => world.rebuild(meanwhile),
        82..88 => world.reload(&[bytes, bytes / 3][..count], count, meanwhile),
        88..90 => world.replace(meanwhile),
        90..91 => world.grow(),
        _ => {
            for disk in world.machine.places() {
                world.plug_in(disk);
            }
            world.take_back();
        }
    }
}

/// A commit takes two requests a disk, a checkpoint six and a job many more.
fn set_fuse(world: &mut World) {
    let each = [2, 2, 6, 6, 16][world.random.usize(..5)];
    let requests = world.random.u32(..each * world.machine.disks.len() as u32);
    world.history.note(format!("crash in {requests} requests"));
    world.machine.fuse.set(requests);
}

fn recover(world: &mut World, climate: &Climate) {
    // Either half of such an array works alone. If the half that is back first after an outage
    // commits and is then gone, the other carries on without that commit, and the two diverge.
    let shape = &world.machine.shape;
    let can_split = shape.members <= 2 * usize::from(shape.parity);
    let mut fragile = false;
    loop {
        let crash = [Crash::PowerCut, Crash::ALL[world.random.usize(..3)]][world.random.usize(..2)];
        world.crash(crash);
        for disk in world.machine.places() {
            if chance(world, 50) {
                world.plug_in(disk);
            }
        }
        if let Some(disk) = world
            .any_victim()
            .filter(|_| !fragile && chance(world, climate.harm))
        {
            world.harm(disk, Harm::Unplug);
        }
        fragile |= can_split && world.open.is_some();
        let is_faulty = |disk| {
            let platter = world.platter(disk);
            platter.corrupt || platter.pending.is_some()
        };
        let spared = world.open.is_some() && world.machine.places().any(is_faulty);
        if chance(world, climate.relapse) && !spared {
            set_fuse(world);
        }
        world.start();
        if !world.machine.fuse.disarm() {
            world.check();
            return world.check_contents();
        }
    }
}

fn simulate(seed: u64, history: History) {
    let mut random = Rng::with_seed(seed);
    let climate = Climate {
        harm: [5, 20, 50][random.usize(..3)],
        crash: [5, 20, 60][random.usize(..3)],
        relapse: [0, 20, 60][random.usize(..3)],
    };
    let mut world = World::new(Machine::any(&mut random), random, history);
    let rows_start = world.rows_start();
    for _ in 0..world.random.u32(8..32) {
        if let Some(disk) = world
            .any_victim()
            .filter(|_| chance(&mut world, climate.harm))
        {
            let harm = world.any_harm(rows_start);
            world.harm(disk, harm);
        }
        let doomed = chance(&mut world, climate.crash);
        if doomed {
            set_fuse(&mut world);
        }
        work(&mut world);
        if world.machine.fuse.disarm() || (doomed && chance(&mut world, 30)) {
            recover(&mut world, &climate);
        }
        world.check();
        world.acquit();
    }
    world.converge();
    if chance(&mut world, 25) {
        world.wreck();
    }
}

fn setting(name: &str) -> Option<u64> {
    let value = std::env::var(name).ok()?;
    Some(value.parse().expect("a seed or a count is a number"))
}

/// `cargo xtask simulate` runs this with other seeds.
#[test]
fn nothing_acknowledged_is_lost() {
    let first = setting("ROSE_FIRST_SEED").unwrap_or(0);
    let count = setting("ROSE_SEEDS").unwrap_or(USUAL_SEEDS);
    let (begun, failures) = (AtomicU64::new(0), Mutex::new(Vec::new()));
    let run_seeds = || {
        while failures.locked().len() < MOST_FAILURES {
            let index = begun.fetch_add(1, Ordering::Relaxed);
            if index >= count {
                return;
            }
            if index > 0 && index.is_multiple_of(1000) {
                eprintln!("{index} of {count} seeds");
            }
            let seed = first.wrapping_add(index);
            if let Err(report) = trial::run(move |history| simulate(seed, history)) {
                eprintln!("seed {seed}: {report}");
                failures.locked().push(seed);
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(run_seeds);
        }
    });
    let failures = failures.locked();
    assert!(
        failures.is_empty(),
        "the seeds {failures:?} failed; run one again with `cargo xtask simulate --seeds 1 --from SEED`"
    );
    eprintln!("{count} seeds from {first}: nothing lost");
}
