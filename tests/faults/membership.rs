//! `replace`, `spare` and `grow`.

use super::*;

const SMALL: &str = "--images 3 --size 16MiB";

#[test]
fn every_member_can_be_replaced_while_it_works() {
    for parity in 0..2 {
        TrackedArray::served_and_not(&format!("{SMALL} --parity {parity}"), |array| {
            array.add("x", 5 * MIB);
            for disk in 0..3 {
                array
                    .run(&format!("replace a {} new{disk}.img", image(disk)))
                    .ok();
                fs::write(array.path(image(disk)), "").unwrap();
            }
            assert_eq!(array.disks().len(), 3);
            array.assert_whole();
        });
    }
}

#[test]
fn a_dead_member_is_replaced_by_a_blank_disk_in_its_bay() {
    for served in [false, true] {
        let array = TrackedArray::new(SMALL);
        array.add("x", 5 * MIB);
        let server = served.then(|| array.serve_rehearsal());
        if served {
            array.fail(1);
        }
        array
            .shell("rm a/disk1.img; truncate -s 16M a/disk1.img")
            .ok();
        array.run("replace a a/disk1.img a/disk1.img").ok();
        array.assert_whole();
        if let Some(server) = server {
            server.stop();
        }
        assert_eq!(array.disks().len(), 3);
        array.unplug(0);
        array.assert_intact("degraded");
    }
}

#[test]
fn unfit_disks_are_refused_and_change_nothing() {
    let stranger = TestDir::with_small_array();
    let foreign = stranger.disks().remove(0).display().to_string();
    TrackedArray::served_and_not("--images 2 --size 32MiB", |array| {
        array.add("x", 20 * MIB);
        array
            .shell("truncate -s 16M small; truncate -s 1M tiny; ln a/disk1.img link; cp link clone")
            .ok();
        for (line, complaint) in [
            ("replace a a/disk0.img small", "too small"),
            ("replace a a/disk0.img a/disk0.img", "already"),
            ("replace a a/disk0.img link", "already"),
            ("replace a small new.img", "not a disk of the array"),
            ("spare a tiny", "at least"),
            ("spare a absent", "absent"),
            ("spare a a", "neither"),
            ("spare a link --force", "already"),
            ("spare a clone", "--force"),
            (&format!("spare a {foreign}"), "--force"),
            ("grow a small ./small", "same disk"),
            ("grow a small tiny", "at least"),
        ] {
            array.run(line).fails(complaint);
        }
        assert_eq!(array.disks().len(), 2);
        array.assert_intact("healthy");
    });
}

#[test]
fn a_refusal_leaves_no_image_behind() {
    let array = TrackedArray::new(SMALL);
    array.new_file("tiny", MIB);
    array.run("grow a new.img tiny").fails("at least");
    assert!(!array.path("new.img").exists());
}

#[test]
fn growing_makes_room_and_keeps_parity() {
    TrackedArray::served_and_not("--images 2 --size 16MiB --spares 1", |array| {
        array.add("old", 10 * MIB);
        array.new_file("new", 10 * MIB);
        array.run("add a new").fails("space");
        array.run("grow a a/disk2.img a/disk3.img").ok();
        assert_eq!(array.with_role(Role::Member), [0, 1, 2, 3]);
        array.add("new", 10 * MIB);
        array.assert_whole();
        if array.handle().is_none() {
            for disk in 0..4 {
                array.unplug(disk);
                array.assert_intact("degraded");
                array.plug(disk);
            }
        }
    });
}

#[test]
fn a_missing_spare_harms_nothing_and_can_be_replaced() {
    let array = TrackedArray::new("--images 2 --size 16MiB --spares 1");
    array.unplug(2);
    array.add("x", MIB);
    array.assert_intact("healthy");
    array.run("replace a a/disk2.img a/new.img").ok();
    assert_eq!(array.with_role(Role::Spare).len(), 1);
    let warnings = strings(&array.status()["warnings"]).concat();
    assert!(!warnings.contains("disk2"), "{warnings}");
    array.run("reload a").ok();
    array.assert_whole();
}

#[test]
fn a_replacement_stopped_or_killed_can_be_run_again() {
    let array = TrackedArray::new("--images 2 --size 32MiB --model slow");
    array.add("x", 12 * MIB);
    let line = "replace a a/disk0.img a/disk2.img";
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let replace = array.start(line);
        array.await_job(JobKind::Rebuild, 0);
        replace.signal(signal);
        assert_ne!(replace.finish().code, Some(0));
        assert_eq!(array.status()["state"], "rebuilding");
    }
    array.run(line).ok();
    assert_eq!(array.disks().len(), 2);
    array.unplug(1);
    array.assert_intact("degraded");
}

#[test]
fn a_replacement_that_dies_leaves_the_working_member_in_service() {
    let array = TrackedArray::new("--images 2 --size 32MiB --spares 1 --parity 0 --model slow");
    array.add("x", 24 * MIB);
    let server = array.serve_rehearsal();
    let replace = array.start("replace a a/disk0.img a/disk2.img");
    array.await_job(JobKind::Rebuild, 0);
    array.fail(2);
    replace.finish().fails("disk2.img");
    assert_eq!(server.get("/healthz", &[]).status, 200);
    assert_same(
        &server.get("/titles/x", &[]).body,
        &array.expected.borrow()["x"],
    );
    server.stop();
}

#[test]
fn a_full_host_under_thin_images_is_no_bad_disk() {
    let dir = TestDir::empty();
    let Some(_mount) = tmpfs(&dir.path("small"), 72 * MIB) else {
        return;
    };
    dir.shell("truncate -s 32M small/p small/q").ok();
    dir.run("create a --device small/p small/q").ok();
    dir.shell("for disk in p q; do fallocate -p -o 8M -l 24M small/$disk; done")
        .ok();
    let kept = dir.add_title("kept", MIB, "");
    dir.shell("cat /dev/zero > small/filler").fails("No space");
    let content = dir.new_file("x", 20 * MIB);
    for served in [false, true] {
        let server = served.then(|| dir.serve(""));
        dir.run("add a x").fails("host");
        dir.run("spare a small/new.img").fails("host");
        assert_eq!(dir.status()["state"], "healthy");
        dir.assert_holds("kept", &kept);
        if let Some(server) = server {
            server.stop();
        }
    }
    dir.shell("rm small/filler").ok();
    dir.run("add a x").ok();
    dir.assert_holds("x", &content);
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);
}

#[test]
fn a_working_member_of_a_failed_array_can_still_be_replaced() {
    let array = TrackedArray::new("--images 4 --size 16MiB --parity 0");
    for number in 0..8 {
        array.add(&format!("t{number}"), 5000);
    }
    array.unplug(0);
    array.run("replace a a/disk1.img a/new.img").ok();
    array.plug(0);
    array.assert_whole();
}
