//! `shrink` and `rebalance`.

use super::*;

impl TrackedArray {
    fn free_bytes(&self) -> usize {
        self.status()["free_bytes"].as_u64().unwrap() as usize
    }
}

#[test]
fn members_and_spares_leave_until_the_parity_needs_the_rest() {
    TrackedArray::served_and_not("--images 4 --spares 1 --size 16MiB", |array| {
        array.add("x", 3 * MIB);
        array.add("small", 5000);
        for disk in [4, 0, 2] {
            array.run(&format!("shrink a {}", image(disk))).ok();
            fs::write(array.path(image(disk)), "").unwrap();
        }
        assert_eq!(array.disks().len(), 2);
        array.assert_whole();
        array
            .run("shrink a a/disk1.img")
            .fails("at least 2 members");
        array.run("shrink a x").fails("not a disk of the array");
    });
}

#[test]
fn a_missing_member_leaves_without_a_spare() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    array.add("x", 3 * MIB);
    array.unplug(2);
    array.run("rebalance a").fails("degraded");
    array.run("shrink a a/disk0.img").fails("degraded");
    array.run("shrink a a/disk2.img").ok();
    array.assert_whole();
    array.unplug(0);
    array.assert_intact("degraded");
}

#[test]
fn a_shrink_without_room_changes_nothing() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    array.add("x", 15 * MIB);
    let before = array.images(0..3);
    array.run("shrink a a/disk0.img").fails("no room for");
    assert!(array.images(0..3) == before);
}

#[test]
fn a_viewer_plays_on_through_a_shrink_and_a_rebalance() {
    for parity in 0..2 {
        let array = TrackedArray::new(&format!("--images 3 --size 32MiB --parity {parity}"));
        let content = array.add("x", 12 * MIB);
        let server = array.serve("");
        let mut viewer = server.connect();
        viewer.ask("GET", "/titles/x", &[]);
        let mut played = viewer.read(1000);
        array.run("shrink a a/disk0.img").ok();
        array.run("grow a one.img two.img").ok();
        array.run("rebalance a").ok();
        assert_eq!(array.status()["admission"]["viewers"], 1);
        played.extend(viewer.read(content.len() - played.len()));
        drop(viewer);
        assert_same(&played, &content);
        array.assert_whole();
        server.stop();
    }
}

#[test]
fn a_full_array_that_grows_takes_a_file_of_all_its_stated_free_space() {
    TrackedArray::served_and_not("--images 2 --size 16MiB", |array| {
        let capacity = array.free_bytes();
        for number in 0..4 {
            array.add(&format!("x{number}"), array.free_bytes() / (4 - number));
        }
        array.run("grow a new.img").ok();
        assert_eq!(array.free_bytes(), 0);
        array.run("rebalance a").ok();
        let gained = array.free_bytes();
        assert!(gained > capacity * 9 / 10, "{gained} of {capacity}");
        array.add("y", gained);
        array.assert_whole();
    });
}
