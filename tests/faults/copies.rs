//! Copies of an array's disks, and disks that are restored from them.

use super::*;

const FOUR: &str = "--images 4 --size 16MiB";

#[test]
fn a_member_from_a_backup_that_went_its_own_way_is_refused_and_nothing_is_written() {
    // A scrub in the second in which the array was made changes nothing.
    for work_on_backup in [
        "sleep 1 && $ROSE scrub b",
        "$ROSE add b extra",
        "$ROSE rm b old",
    ] {
        for is_lost_before_the_array_goes_on in [false, true] {
            let array = TrackedArray::new(FOUR);
            array.add("old", MIB);
            array.new_file("extra", 1000);
            array.shell("cp -a a b").ok();
            if is_lost_before_the_array_goes_on {
                array.unplug(3);
            }
            array.add("new", MIB);
            array
                .shell(&format!("{work_on_backup} && cp b/disk3.img a/"))
                .ok();
            let before = array.images(0..4);
            let refusal = array.run("ls a").fails("diverged");
            refusal
                .says("disk3.img")
                .says("\"new\"")
                .says("rose assemble");
            assert!(array.images(0..4) == before, "{work_on_backup}");

            array
                .run("assemble a a/disk0.img a/disk1.img a/disk2.img")
                .ok();
            array.run("replace a a/disk3.img a/disk3.img --force").ok();
            array.assert_whole();
        }
    }
}

#[test]
fn a_backup_that_was_never_changed_is_brought_up_to_date_however_often_the_array_was() {
    let array = TrackedArray::new("--images 2 --size 16MiB");
    array.add("old", MIB);
    array.shell("cp -a a b && $ROSE ls b").ok();
    for round in 0..3 {
        array.add(&format!("new{round}"), MIB);
        array.scrub();
    }
    array.shell("cp b/disk1.img a/").ok();
    array.assert_intact("degraded");
    assert!(array.scrub() > 0);
    array.assert_whole();
}

#[test]
fn a_copy_of_some_disks_never_uses_the_originals_of_the_others() {
    let array = TrackedArray::new(FOUR);
    array.add("x", MIB);
    array
        .shell("mkdir c && cp a/disk[012].img c && $ROSE assemble b c/*.img")
        .ok();
    let before = array.images(0..4);
    let server = Server::start(&array, "b", "");
    // By the end of this the server has looked for its missing disk many times.
    array.run("spare b c/spare.img").ok();
    eventually("the copy is rebuilt", || {
        array.run("status b --json").json()["state"] == "healthy"
    });
    array.run("rm b x").ok();
    server.stop();
    array.run("scrub b").ok();
    assert!(array.images(0..4) == before);
    array.assert_whole();
}

#[test]
fn a_copy_of_the_directory_alone_does_not_reach_the_originals_disks() {
    let dir = TestDir::empty();
    dir.shell("truncate -s 16M one two && $ROSE create a --device one two")
        .ok();
    let content = dir.add_title("x", 1000, "");
    dir.shell("mv a moved && $ROSE ls moved && cp -a moved copy && ln -s moved a")
        .ok();
    dir.run("rm copy x")
        .fails("is a copy of")
        .says("rose assemble");
    dir.shell("cp one three && cp two four && $ROSE assemble copy three four && $ROSE rm copy x")
        .ok();
    dir.assert_holds("x", &content);
}

#[test]
fn a_side_of_a_fork_is_kept_even_if_its_receipt_is_gone() {
    for titles in [1, 3] {
        let array = TrackedArray::new("--images 2 --size 16MiB");
        array.new_file("extra", 1000);
        array.shell("cp -a a b").ok();
        for number in 0..titles {
            array.add(&format!("new{number}"), 1000);
        }
        array.shell("$ROSE add b extra && cp b/disk1.img a/").ok();
        assert!(array.bytes_at(0, 65536, 8) == b"ROSEDONE");
        array.flip_bit(0, 65536 + 30);
        let before = array.images(0..2);
        array.run("ls a").fails("diverged");
        assert!(array.images(0..2) == before);
    }
}
