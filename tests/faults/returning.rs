//! Members that come back with an old or a different history.

use super::*;

const MIRROR: &str = "--images 2 --size 16MiB";

#[test]
fn a_stale_half_of_a_mirror_is_brought_up_to_date_and_never_believed() {
    for stale in 0..2 {
        let rig = Rig::new(MIRROR);
        rig.add("x", 3 * MIB);
        rig.unplug(stale);
        rig.remove("x");
        rig.add("x", 2 * MIB);
        rig.plug(stale);
        rig.assert_intact("rebuilding");
        rig.scrub();
        rig.assert_whole();
        rig.unplug(1 - stale);
        rig.assert_intact("degraded");
    }
}

#[test]
fn a_member_plugged_in_under_the_server_is_taken_back() {
    let rig = Rig::new("--images 4 --size 16MiB");
    rig.add("old", 3 * MIB);
    rig.add("kept", 3 * MIB);
    rig.unplug(2);
    let server = rig.rehearse();
    rig.remove("old");
    rig.add("new", 4 * MIB);
    rig.plug(2);
    rig.await_state("healthy");
    rig.assert_whole();
    rig.fail(0);
    rig.assert_intact("degraded");
    server.stop();
}

#[test]
fn an_old_copy_of_a_member_is_not_called_healthy_while_it_lacks_rows() {
    let rig = Rig::new("--images 3 --size 16MiB");
    rig.add("old", 3 * MIB);
    let backup = rig.images([1]).remove(0);
    rig.remove("old");
    rig.add("new", 4 * MIB);
    fs::write(rig.path(image(1)), backup).unwrap();
    if rig.status()["state"] == "healthy" {
        assert_eq!(rig.scrub(), 0, "healthy, yet a scrub was not clean");
    }
    rig.assert_holds("new", &rig.held.borrow()["new"]);
}

#[test]
fn diverged_halves_are_refused_unchanged_until_one_is_chosen() {
    let rig = Rig::new(MIRROR);
    rig.add("shared", MIB);
    rig.unplug(0);
    rig.title("dropped", MIB, "");
    rig.title("dropped-too", MIB, "");
    rig.unplug(1);
    rig.plug(0);
    rig.add("chosen", MIB);
    rig.plug(1);
    let before = rig.images(0..2);
    for line in ["ls a", "scrub a", "serve a --listen 0"] {
        let refusal = rig.run(line).fails("diverged");
        refusal.says("disk0.img").says("disk1.img");
    }
    assert!(rig.images(0..2) == before);

    rig.run("assemble a a/disk0.img").ok();
    rig.assert_intact("degraded");
    rig.run("replace a a/disk1.img a/disk1.img --force").ok();
    rig.assert_whole();
}

#[test]
fn a_server_does_not_take_back_a_diverged_half() {
    let rig = Rig::new(MIRROR);
    rig.unplug(0);
    rig.title("elsewhere", MIB, "");
    rig.unplug(1);
    rig.plug(0);
    rig.add("here", MIB);
    let server = rig.serve("");
    rig.plug(1);
    let before = rig.images([1]);
    rig.await_warning("diverged");
    rig.add("later", MIB);
    rig.assert_intact("degraded");
    server.stop();
    assert!(rig.images([1]) == before);
}

#[test]
fn a_member_that_was_replaced_while_away_stays_out() {
    let rig = Rig::new("--images 3 --size 16MiB");
    rig.add("old", 3 * MIB);
    rig.unplug(0);
    rig.run("replace a a/disk0.img a/new.img").ok();
    rig.remove("old");
    rig.add("new", 3 * MIB);
    rig.plug(0);
    let before = rig.images([0]);
    rig.shell("$ROSE assemble a a/*.img").ok();
    rig.assert_whole();
    assert_eq!(rig.disks().len(), 3);
    assert!(rig.images([0]) == before);
}

#[test]
fn a_dead_array_given_blank_disks_stays_failed() {
    let rig = Rig::new("--images 3 --size 16MiB --spares 2");
    let content = rig.add("x", 3 * MIB);
    rig.unplug(0);
    rig.unplug(1);
    for disk in 0..2 {
        rig.run(&format!("replace a {} new{disk}.img", image(disk)))
            .fails("");
    }
    let server = rig.serve("");
    rig.run("scrub a").fails("1 title");
    assert_eq!(rig.status()["state"], "failed");
    assert_eq!(server.get("/titles/x", &[]).status, 500);
    assert!(content.starts_with(&rig.run("get a x").fails("\"x\"").stdout));
    rig.plug(0);
    rig.plug(1);
    rig.await_state("healthy");
    rig.assert_whole();
    server.stop();
}

#[test]
fn looking_over_a_stale_member_alone_forks_no_history() {
    let rig = Rig::new("--images 4 --size 16MiB");
    rig.add("x", 3 * MIB);
    rig.unplug(0);
    rig.add("y", MIB);
    (1..4).for_each(|disk| rig.unplug(disk));
    rig.plug(0);
    rig.run("scrub a").fails("");
    rig.run("calibrate a");
    rig.serve("").stop();
    (1..4).for_each(|disk| rig.plug(disk));
    rig.assert_whole();
}

#[test]
fn members_that_return_under_each_others_names_are_taken_back() {
    let rig = Rig::new("--images 3 --size 16MiB --parity 2");
    rig.add("x", MIB);
    (0..2).for_each(|disk| rig.unplug(disk));
    let server = rig.serve("");
    rig.shell("mv away0 a/disk1.img; mv away1 a/disk0.img").ok();
    rig.await_state("healthy");
    server.stop();
    rig.assert_whole();
}
