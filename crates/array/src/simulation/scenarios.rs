//! Particular runs of bad luck, and proof that the model notices a loss.

use rose_layout::DiskId;

use super::disk::Mishap;
use super::faults::{Crash, Harm};
use super::sweeps::stocked;
use super::trial;
use super::world::{Meanwhile, World};

/// Cuts the power, and each disk keeps just the unflushed sectors that `keeps` picks by offset.
fn cut_power(world: &mut World, keeps: impl Fn(DiskId, u64) -> bool) {
    world.crash(Crash::Kill);
    world.history.note("and the power is cut");
    for disk in world.machine.places() {
        world
            .platter(disk)
            .settle_cache(|offset, writes| if keeps(disk, offset) { writes } else { 0 });
    }
}

#[test]
fn the_model_catches_disks_that_lie_about_flushes() {
    let outcome = trial::run(|history| {
        let mut world = stocked(0, history);
        for disk in world.machine.places() {
            world.platter(disk).ignores_flushes = true;
        }
        world.add(1000);
        cut_power(&mut world, |_, _| false);
        world.recover(Crash::Kill);
    });
    let report = outcome.unwrap_err();
    assert!(report.contains("was acknowledged and is gone"), "{report}");
}

#[test]
fn the_model_catches_damage_past_the_parity() {
    let outcome = trial::run(|history| {
        let mut world = stocked(0, history);
        for disk in world.machine.places().flat_map(|disk| [disk; 10]) {
            world.harm(disk, Harm::Rot(world.rows_start()));
        }
        world.check_contents();
    });
    let report = outcome.unwrap_err();
    assert!(report.contains("is not whole"), "{report}");
}

#[test]
fn space_is_not_reused_on_the_word_of_an_unflushed_removal() {
    trial::pass(|history| {
        let mut world = stocked(0, history);
        let rows_start = world.rows_start();
        // The record reaches every disk's cache, and no flush does.
        world.machine.fuse.set(world.machine.disks.len() as u32);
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
        trial::pass(move |history| {
            let mut world = stocked(0, history);
            world.harm(away, Harm::Unplug);
            world.add(1000);
            // It returns, and may be the only one to get the checkpoint that takes it back.
            world.plug_in(away);
            world.machine.fuse.set(requests);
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
    trial::pass(|history| {
        let mut world = stocked(0, history);
        world.write(800_000, true);
        world.replace(Meanwhile::Nothing);
        world.converge();
    });
}

#[test]
fn a_damaged_checkpoint_that_only_one_disk_got_does_not_lock_the_array() {
    let faulty = DiskId(0);
    for requests in 0..24 {
        trial::pass(move |history| {
            let mut world = stocked(0, history);
            world.harm(faulty, Harm::Mishap(Mishap::Lost, 0));
            world.machine.fuse.set(requests);
            let _ = world.array().core().store.begin().rewrite(Vec::new());
            cut_power(&mut world, |disk, _| disk == faulty);
            world.recover(Crash::Kill);
        });
    }
}
