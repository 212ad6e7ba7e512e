//! Particular runs of bad luck, and proof that the model notices a loss.

use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_units::DiskOffset;

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::sweeps::{even, stocked, stocked_in};
use super::world::World;
use crate::catalog::records::Duty;
use crate::format::label::Format;
use crate::simulation::machine::{Machine, Mishap, SECTOR_BYTES};
use crate::upkeep::succession;

/// Cuts the power, and each disk keeps just the unflushed sectors that `keeps` picks by offset.
fn cut_power(world: &mut World, keeps: impl Fn(DiskId, DiskOffset) -> bool) {
    world.crash(Crash::Kill);
    world.machine.note("and the power is cut");
    for disk in world.machine.places() {
        let kept_writes = |offset, writes| if keeps(disk, offset) { writes } else { 0 };
        world.machine.disk(disk).medium.settle_cache(kept_writes);
    }
}

#[test]
fn the_model_catches_disks_that_lie_about_flushes() {
    let outcome = Machine::run(0, |machine| {
        let mut world = stocked(machine, 0);
        for disk in machine.places() {
            machine.disk(disk).ignores_flushes = true;
        }
        world.add(1000);
        cut_power(&mut world, |_, _| false);
        world.recover(Crash::Kill);
    });
    let failure = outcome.unwrap_err();
    assert!(
        failure.problem.contains("was acknowledged and is gone"),
        "{failure}"
    );
}

#[test]
fn the_model_catches_damage_past_the_parity() {
    let outcome = Machine::run(0, |machine| {
        let mut world = stocked(machine, 0);
        for disk in machine.places().repeat(10) {
            world.harm(disk, Harm::Rot(world.rows_start));
        }
        world.check_contents();
    });
    let failure = outcome.unwrap_err();
    assert!(failure.problem.contains("is not whole"), "{failure}");
}

#[test]
fn space_is_not_reused_on_the_word_of_an_unflushed_removal() {
    Machine::pass(0, |machine| {
        let mut world = stocked(machine, 0);
        let rows_start = world.rows_start;
        // The record reaches every disk's cache, and no flush does.
        machine.crash_timer.set(machine.places().len() as u32);
        world.remove(usize::MAX);
        world.recover(Crash::Kill);
        world.write(530_000, true);
        cut_power(&mut world, |_, offset| offset >= rows_start);
        world.recover(Crash::Kill);
    });
}

#[test]
fn a_disk_that_was_away_does_not_outrank_later_commits() {
    let away = DiskId(0);
    for requests in 0..24 {
        Machine::pass(0, |machine| {
            let mut world = stocked(machine, 0);
            world.harm(away, Harm::Unplug);
            world.add(1000);
            // It returns, and may be the only one to get the checkpoint that takes it back.
            world.plug_in(away);
            machine.crash_timer.set(requests);
            world.take_back();
            cut_power(&mut world, |disk, _| disk == away);
            world.harm(away, Harm::Unplug);
            world.start();
            world.add(1000);
            world.plug_in(away);
            world.recover(Crash::Kill);
        });
    }
}

#[test]
fn a_replacement_ends_though_a_load_commits_rows_on_the_old_disk() {
    Machine::pass(0, |machine| {
        let mut world = stocked(machine, 0);
        world.write(800_000, true);
        world.replace(Meanwhile::Nothing);
        world.converge();
    });
}

#[test]
fn a_damaged_checkpoint_that_only_one_disk_got_does_not_lock_the_array() {
    let faulty = DiskId(0);
    for requests in 0..24 {
        Machine::pass(0, |machine| {
            let mut world = stocked(machine, 0);
            world.harm(faulty, Harm::Mishap(Mishap::Lost, 0));
            machine.crash_timer.set(requests);
            let store = world.store();
            let rewrite = async { store.begin().await.rewrite(Vec::new()).await };
            let _ = world.array().parts().runtime.block_on(rewrite);
            cut_power(&mut world, |disk, _| disk == faulty);
            world.recover(Crash::Kill);
        });
    }
}

#[test]
fn a_disk_that_hangs_on_its_way_back_holds_up_no_commit_for_long() {
    let away = DiskId(0);
    let mut hangs_before_it_is_back = 0;
    for requests in 0..24 {
        Machine::pass(0, |machine| {
            let mut world = stocked(machine, 0);
            world.harm(away, Harm::Unplug);
            world.add(1000);
            world.shape.is_maintained = true;
            world.recover(Crash::Kill);
            world.harm(
                away,
                Harm::Mishap(Mishap::Hang(Duration::from_secs(3600)), requests),
            );
            world.plug_in(away);
            machine.pass_time(Duration::from_millis(1900));
            let is_back = world.store().engine.health().answers(away);
            hangs_before_it_is_back += u32::from(!is_back);
            let began = machine.now();
            world.add(1000);
            // Once the engine has it, a commit waits until the engine gives it up.
            let limit = Duration::from_secs(if is_back { 65 } else { 1 });
            assert!(
                machine.now().since(began) < limit,
                "after {requests} requests"
            );
        });
    }
    assert!(hangs_before_it_is_back >= 5, "{hangs_before_it_is_back}");
}

#[test]
fn new_rows_go_to_the_successor_of_an_empty_member() {
    Machine::pass(0, |machine| {
        let mut world = World::new(machine, even(2, 1), Rng::with_seed(0));
        world.harm(DiskId(0), Harm::Unplug);
        world.recover(Crash::Kill);
        let array = world.array();
        let parts = array.parts();
        let appointing = succession::assign_spares(&parts.store, &parts.jobs, &[DiskId(0)]);
        parts.runtime.block_on(appointing).unwrap();
        world.add(1000);
        let catalog = parts.store.catalog();
        assert_ne!(catalog.duty_of(DiskId(0)), Some(Duty::Spare));
        assert!(catalog.bytes_on(DiskId(2)) > 0);
    });
}

#[test]
fn a_slow_bad_sector_in_an_old_log_makes_no_other_disk_look_forked() {
    let away = DiskId(0);
    // One of the two has the old log.
    for half in [0, 1] {
        Machine::pass(0, |machine| {
            let mut world = stocked_in(Format::One, machine, 0);
            world.harm(away, Harm::Unplug);
            world.recover(Crash::Kill);
            // Each makes a checkpoint, so that no log has the last commit of the disk that is away.
            for _ in 0..3 {
                world.scrub(Meanwhile::Nothing);
            }
            let sector = world.store().geometry.half_start(half).0 / SECTOR_BYTES;
            world.crash(Crash::Kill);
            world.plug_in(away);
            machine.disk(DiskId(1)).error_time = Duration::from_secs(35);
            machine.disk(DiskId(1)).medium.make_unreadable(sector);
            world.start();
            world.check_contents();
        });
    }
}
