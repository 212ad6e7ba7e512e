//! The trash gives way to all that needs its space, oldest first, and to nothing else.

use fastrand::Rng;
use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::model::Title;
use super::sweeps::{even, stocked};
use super::world::World;
use crate::base::error::Reason;
use crate::simulation::machine::Machine;

const MIB: u64 = 1 << 20;

impl World {
    /// Gives the title's name.
    pub fn add_to_trash(&mut self, bytes: u64) -> String {
        let (new_title, title) = self.new_title(bytes);
        let mut loader = self.array().loader();
        loader.add(&new_title, &mut title.content.reader()).unwrap();
        loader.commit().unwrap();
        let names = [title.name.clone()];
        self.array().move_to_trash(&names, false).unwrap();
        title.name
    }

    fn trashed_names(&self) -> Vec<String> {
        let trash = self.array().trash();
        trash.into_iter().map(|title| title.name).collect()
    }
}

#[test]
fn it_counts_as_free_and_only_its_oldest_titles_go() {
    for is_length_known in [true, false] {
        Machine::pass(0, |machine| {
            let mut world = stocked(machine, 0);
            let free_bytes = world.store().free_bytes();
            let names = [0; 5].map(|_| world.add_to_trash(free_bytes / 6));
            assert_eq!(world.store().free_bytes(), free_bytes);
            world.write(free_bytes + MIB, true);
            assert_eq!(world.trashed_names(), names, "it went in vain");

            world.write(free_bytes / 4, is_length_known);
            world.commit();
            assert_eq!(world.array().titles().len(), 4);
            let left = world.trashed_names();
            assert!(left.len() >= 3 && names[1..].ends_with(&left), "{left:?}");

            world.add(world.store().free_bytes() * 9 / 10);
            assert_eq!(world.array().titles().len(), 5);
            world.converge();
        });
    }
}

#[test]
fn it_needs_no_room_on_a_spare() {
    Machine::pass(0, |machine| {
        let mut shape = even(3, 1);
        shape.sizes = vec![24 * MIB, 24 * MIB, 24 * MIB, 12 * MIB];
        let mut world = World::new(machine, shape, Rng::with_seed(0));
        world.add(MIB);
        world.add_to_trash(30 * MIB);
        world.harm(DiskId(1), Harm::Unplug);
        world.remove(0);
        assert_eq!(world.trashed_names().len(), 1);
        world.rebuild(Meanwhile::Nothing);
        assert_eq!(world.state(), ArrayState::Healthy);
        assert!(world.trashed_names().is_empty());
        world.converge();
    });
}

#[test]
fn it_gives_way_to_rows_that_were_loaded_while_a_disk_was_out() {
    Machine::pass(0, |machine| {
        let mut world = World::new(machine, even(2, 0), Rng::with_seed(0));
        let free_bytes = world.store().free_bytes();
        let names = [0; 4].map(|_| world.add_to_trash(free_bytes / 5));
        world.harm(DiskId(1), Harm::Unplug);
        world.remove(0);
        world.add(free_bytes / 3);
        world.plug_in(DiskId(1));
        world.take_back();
        world.rebuild(Meanwhile::Nothing);
        assert_eq!(world.state(), ArrayState::Healthy);
        let left = world.trashed_names();
        assert!(names[1..].ends_with(&left), "{left:?}");
        world.converge();
    });
}

#[test]
fn it_gives_way_in_a_full_catalog() {
    Machine::pass(0, |machine| {
        let mut world = World::new(machine, even(2, 0), Rng::with_seed(0));
        let array = world.array();
        let mut add_batch = || {
            let mut loader = array.loader();
            let mut titles: Vec<Title> = Vec::new();
            for _ in 0..50 {
                let (mut new_title, _) = world.new_title(0);
                new_title.name = format!("{:>1000}", new_title.name);
                let added = loader.add(&new_title, &mut &[][..]).unwrap();
                titles.push(Title::of(&added));
            }
            loader.commit().map(|()| titles)
        };
        let mut counts: Vec<usize> = Vec::new();
        let mut removed: Vec<String> = Vec::new();
        for _ in 0..3 {
            let mut names: Vec<String> = Vec::new();
            let refusal = loop {
                match add_batch() {
                    Ok(titles) => names.extend(titles.into_iter().map(|title| title.name)),
                    Err(error) => break error,
                }
            };
            assert_eq!(refusal.reason(), Some(Reason::CatalogFull));
            counts.push(array.move_to_trash(&names, false).unwrap());
            names.sort();
            removed.append(&mut names);
        }
        assert!(counts.iter().all(|count| *count >= 750), "{counts:?}");
        drop(array);
        let left = world.trashed_names();
        assert!(!left.is_empty() && removed.ends_with(&left));
        world.recover(Crash::PowerCut);
        assert_eq!(world.trashed_names(), left);
    });
}
