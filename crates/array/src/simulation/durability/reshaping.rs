//! Shrinking and rebalancing: what they achieve, when they refuse, and what they leave alone.

use std::ops::ControlFlow;
use std::rc::Rc;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::sweeps::even;
use super::world::World;
use crate::base::error::{Reason, Result};
use crate::catalog::records::{Duty, VolumeRecord};
use crate::jobs::unwatched;
use crate::simulation::machine::Machine;

const MIB: u64 = 1 << 20;
const LEAVER: DiskId = DiskId(1);

fn empty(machine: &Rc<Machine>, members: usize, spares: usize) -> World {
    World::new(machine, even(members, spares), Rng::with_seed(0))
}

impl World {
    fn try_shrink(&self) -> Result<()> {
        let path = self.store().paths.of(LEAVER);
        self.array().shrink(&path, unwatched)
    }

    fn members(&self) -> Vec<DiskId> {
        self.store().catalog().on_duty(Duty::Member).collect()
    }

    fn volumes(&self) -> Vec<VolumeRecord> {
        let store = self.store();
        let catalog = store.catalog();
        catalog.volumes().map(|it| (**it).clone()).collect()
    }

    fn stated_free_bytes(&self) -> u64 {
        self.store().stated_space().free_bytes
    }

    /// One title takes all the stated free space.
    fn fill(&mut self) {
        let titles = self.array().titles().len();
        self.add(self.stated_free_bytes());
        assert_eq!(self.array().titles().len(), titles + 1);
    }
}

#[test]
fn every_layout_is_restriped_under_its_readers() {
    for seed in 0..6 {
        Machine::pass(seed, |machine| {
            let mut shape = even(4, 0);
            shape.is_maintained = seed % 2 == 0;
            let mut world = World::new(machine, shape, Rng::with_seed(seed));
            world.add(2 * MIB);
            for _ in 0..3 {
                world.compose(Meanwhile::Nothing);
                world.start_reading();
            }
            let readers = world.readers.len();
            world.try_shrink().unwrap();
            assert_eq!((world.members().len(), world.readers.len()), (3, readers));
            world.finish_reading();
            world.write_to_file(70_000);
            world.commit();
            world.check_redundancy();
            world.harm(DiskId(0), Harm::Unplug);
            world.check_contents();
            world.converge();
        });
    }
}

#[test]
fn lanes_go_unchanged_to_a_member_that_their_band_does_not_use() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 3, 1);
        world.add(2 * MIB);
        world.grow();
        world.try_shrink().unwrap();
        assert_eq!(world.volumes()[0].salt, 0);
        world.converge();
    });
}

#[test]
fn a_dead_member_can_leave_and_the_array_is_healthy_again() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        world.add(2 * MIB);
        world.write(MIB, true);
        world.harm(LEAVER, Harm::Unplug);
        world.commit();
        world.add(MIB);
        assert_eq!(world.state(), ArrayState::Degraded);
        world.try_shrink().unwrap();
        assert_eq!(world.state(), ArrayState::Healthy);
        world.harm(DiskId(0), Harm::Unplug);
        world.recover(Crash::PowerCut);
    });
}

#[test]
fn a_shrink_that_cannot_end_writes_nothing() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        world.add_to_trash(MIB);
        for _ in 0..10 {
            world.add(2 * MIB);
        }
        let free_bytes = world.stated_free_bytes();
        let writes = machine.writes.get();
        let refusal = world.try_shrink().unwrap_err();
        assert_eq!(refusal.reason(), Some(Reason::ArrayFull), "{refusal}");
        assert_eq!(machine.writes.get(), writes);
        assert_eq!(world.stated_free_bytes(), free_bytes);
    });
}

#[test]
fn the_trash_is_moved_along_and_gives_way_only_if_it_must() {
    for (trashed, are_all_kept) in [(2, true), (9, false)] {
        Machine::pass(0, |machine| {
            let mut world = empty(machine, 4, 0);
            world.add(4 * MIB);
            for _ in 0..trashed {
                world.add_to_trash(2 * MIB);
            }
            world.try_shrink().unwrap();
            let kept = world.array().trash().len();
            assert!(kept > 0 && (kept == trashed) == are_all_kept, "{kept}");
            world.undelete();
            world.check_contents();
        });
    }
}

#[test]
fn a_title_that_is_beyond_repair_is_not_sealed_anew() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        world.add(2 * MIB);
        let before = world.volumes();
        for extent in before[0].placement.extents().take(2) {
            machine.disk(extent.disk).wipe(extent.range);
        }
        let refusal = world.try_shrink().unwrap_err();
        assert_eq!(refusal.reason(), Some(Reason::DamagedTitles), "{refusal}");
        assert_eq!(world.volumes(), before);
    });
}

#[test]
fn a_shrink_waits_for_a_load_that_began_before_it() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        world.add(MIB);
        world.write_to_file(200_000);
        world.write(800_000, true);
        world.shrink(Meanwhile::Add);
        assert_eq!(world.members().len(), 3);
        world.converge();
    });
}

#[test]
fn a_shrink_leaves_room_for_loads_meanwhile() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        for _ in 0..12 {
            world.add(MIB);
        }
        let store = world.store();
        let mut least_free_bytes = u64::MAX;
        let shrinking = world.array().shrink(&store.paths.of(LEAVER), |_| {
            least_free_bytes = least_free_bytes.min(store.stated_space().free_bytes);
            ControlFlow::Continue(())
        });
        shrinking.unwrap();
        assert!(least_free_bytes > world.stated_free_bytes() / 2);
    });
}

#[test]
fn a_stopped_shrink_gives_the_member_back() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 4, 0);
        world.add(2 * MIB);
        let free_bytes = world.stated_free_bytes();
        let path = world.store().paths.of(LEAVER);
        let stopped = world.array().shrink(&path, |_| ControlFlow::Break(()));
        assert!(stopped.is_err());
        world.check();
        assert_eq!(world.stated_free_bytes(), free_bytes);
    });
}

#[test]
fn a_member_that_joins_a_full_array_gives_its_room() {
    // Several short titles, and one that has to be split.
    for (disk_bytes, titles) in [(12 * MIB, 12), (32 * MIB, 1)] {
        Machine::pass(0, |machine| {
            let mut shape = even(2, 1);
            shape.sizes = vec![disk_bytes; 3];
            let mut world = World::new(machine, shape, Rng::with_seed(0));
            let capacity = world.stated_free_bytes();
            for _ in 1..titles {
                world.add(capacity / titles);
            }
            world.fill();
            world.grow();
            assert_eq!(world.stated_free_bytes(), 0);
            world.start_reading();
            world.array().rebalance(unwatched).unwrap();
            let gained = world.stated_free_bytes();
            let least = if titles == 1 { 40 } else { 90 };
            assert!(gained * 100 >= capacity * least, "{gained} of {capacity}");

            let writes = machine.writes.get();
            world.array().rebalance(unwatched).unwrap();
            assert_eq!(machine.writes.get(), writes, "a second one has work");
            world.finish_reading();
            world.fill();
            world.check_redundancy();
            world.check_contents();
        });
    }
}

#[test]
fn short_holes_are_joined() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 3, 0);
        while world.stated_free_bytes() > 400_000 {
            let bytes = world.random.u64(100_000..400_000);
            world.write(bytes, true);
        }
        world.commit();
        let titles = world.some_titles(30);
        let names = Vec::from_iter(titles.into_iter().map(|title| title.name));
        world.array().remove(&names).unwrap();
        world.array().rebalance(unwatched).unwrap();
        let space = &world.store().space;
        for disk in world.members() {
            assert!(space.largest_hole(disk) >= space.free_bytes(disk) * 9 / 10);
        }
        world.check_redundancy();
        world.check_contents();
    });
}

#[test]
fn a_shrink_waits_for_a_load_that_has_rows_on_a_former_member() {
    Machine::pass(0, |machine| {
        let mut world = empty(machine, 3, 1);
        world.write(2 * MIB, true);
        world.harm(DiskId(0), Harm::Unplug);
        let _ = world.array().scrub(unwatched);
        world.rebuild(Meanwhile::Nothing);
        let successor = world.store().paths.of(DiskId(3));
        let shrink = world.watch(Meanwhile::Nothing, |array, watcher| {
            array.shrink(&successor, watcher)
        });
        shrink.unwrap();
        world.commit();
        assert_eq!(world.members(), [DiskId(1), DiskId(2)]);
        assert_eq!(world.state(), ArrayState::Healthy);
        world.check_contents();
    });
}
