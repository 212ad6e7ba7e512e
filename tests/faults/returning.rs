//! Members that come back with an old or a different history.

use super::*;

const MIRROR: &str = "--images 2 --size 16MiB";

#[test]
fn a_stale_half_of_a_mirror_is_brought_up_to_date_and_never_believed() {
    for stale in 0..2 {
        let array = TrackedArray::new(MIRROR);
        array.add("x", 3 * MIB);
        array.unplug(stale);
        array.remove("x");
        array.add("x", 2 * MIB);
        array.plug(stale);
        array.assert_intact("rebuilding");
        array.scrub();
        array.assert_whole();
        array.unplug(1 - stale);
        array.assert_intact("degraded");
    }
}

#[test]
fn a_member_plugged_in_under_the_server_is_taken_back() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    array.add("old", 3 * MIB);
    array.add("kept", 3 * MIB);
    array.unplug(2);
    let server = array.serve_rehearsal();
    array.remove("old");
    array.add("new", 4 * MIB);
    array.plug(2);
    array.await_state("healthy");
    array.assert_whole();
    array.fail(0);
    array.assert_intact("degraded");
    server.stop();
}

#[test]
fn an_old_copy_of_a_member_is_not_called_healthy_while_it_lacks_rows() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    array.add("old", 3 * MIB);
    let backup = array.images([1]).remove(0);
    array.remove("old");
    array.add("new", 4 * MIB);
    fs::write(array.path(image(1)), backup).unwrap();
    if array.status()["state"] == "healthy" {
        assert_eq!(array.scrub(), 0, "healthy, yet a scrub was not clean");
    }
    array.assert_holds("new", &array.expected.borrow()["new"]);
}

#[test]
fn diverged_halves_are_refused_unchanged_until_one_is_chosen() {
    let array = TrackedArray::new(MIRROR);
    array.add("shared", MIB);
    array.unplug(0);
    array.add_title("dropped", MIB, "");
    array.add_title("dropped-too", MIB, "");
    array.unplug(1);
    array.plug(0);
    array.add("chosen", MIB);
    array.plug(1);
    let before = array.images(0..2);
    for line in ["ls a", "scrub a", "serve a --listen 0"] {
        let refusal = array.run(line).fails("diverged");
        refusal.says("disk0.img").says("disk1.img");
    }
    assert!(array.images(0..2) == before);

    array.run("assemble a a/disk0.img").ok();
    array.assert_intact("degraded");
    array.run("replace a a/disk1.img a/disk1.img --force").ok();
    array.assert_whole();
}

#[test]
fn a_server_does_not_take_back_a_diverged_half() {
    let array = TrackedArray::new(MIRROR);
    array.unplug(0);
    array.add_title("elsewhere", MIB, "");
    array.unplug(1);
    array.plug(0);
    array.add("here", MIB);
    let server = array.serve("");
    array.plug(1);
    let before = array.images([1]);
    array.await_warning("diverged");
    array.add("later", MIB);
    array.assert_intact("degraded");
    server.stop();
    assert!(array.images([1]) == before);
}

#[test]
fn a_member_that_was_replaced_while_away_stays_out() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    array.add("old", 3 * MIB);
    array.unplug(0);
    array.run("replace a a/disk0.img a/new.img").ok();
    array.remove("old");
    array.add("new", 3 * MIB);
    array.plug(0);
    let before = array.images([0]);
    array.shell("$ROSE assemble a a/*.img").ok();
    array.assert_whole();
    assert_eq!(array.disks().len(), 3);
    assert!(array.images([0]) == before);
}

#[test]
fn a_dead_array_given_blank_disks_stays_failed() {
    let array = TrackedArray::new("--images 3 --size 16MiB --spares 2");
    let content = array.add("x", 3 * MIB);
    array.unplug(0);
    array.unplug(1);
    for disk in 0..2 {
        array
            .run(&format!("replace a {} new{disk}.img", image(disk)))
            .fails("");
    }
    let server = array.serve("");
    array.run("scrub a").fails("1 title");
    assert_eq!(array.status()["state"], "failed");
    assert_eq!(server.get("/titles/x", &[]).status, 500);
    assert!(content.starts_with(&array.run("get a x").fails("\"x\"").stdout));
    array.plug(0);
    array.plug(1);
    array.await_state("healthy");
    array.assert_whole();
    server.stop();
}

#[test]
fn looking_over_a_stale_member_alone_forks_no_history() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    array.add("x", 3 * MIB);
    array.unplug(0);
    array.add("y", MIB);
    for disk in 1..4 {
        array.unplug(disk);
    }
    array.plug(0);
    array.run("scrub a").fails("");
    array.run("calibrate a");
    array.serve("").stop();
    for disk in 1..4 {
        array.plug(disk);
    }
    array.assert_whole();
}

#[test]
fn members_that_return_under_each_others_names_are_taken_back() {
    let array = TrackedArray::new("--images 3 --size 16MiB --parity 2");
    array.add("x", MIB);
    for disk in 0..2 {
        array.unplug(disk);
    }
    let server = array.serve("");
    array
        .shell("mv away0 a/disk1.img; mv away1 a/disk0.img")
        .ok();
    array.await_state("healthy");
    server.stop();
    array.assert_whole();
}
