//! `replace`, `spare` and `grow`.

use super::*;

const SMALL: &str = "--images 3 --size 16MiB";

#[test]
fn every_member_can_be_replaced_while_it_works() {
    for parity in 0..2 {
        Rig::served_and_not(&format!("{SMALL} --parity {parity}"), |rig| {
            rig.add("x", 5 * MIB);
            for disk in 0..3 {
                rig.run(&format!("replace a {} new{disk}.img", image(disk)))
                    .ok();
                fs::write(rig.path(image(disk)), "").unwrap();
            }
            assert_eq!(rig.disks().len(), 3);
            rig.assert_whole();
        });
    }
}

#[test]
fn a_dead_member_is_replaced_by_a_blank_disk_in_its_bay() {
    for served in [false, true] {
        let rig = Rig::new(SMALL);
        rig.add("x", 5 * MIB);
        let server = served.then(|| rig.rehearse());
        server.iter().for_each(|_| rig.fail(1));
        rig.shell("rm a/disk1.img; truncate -s 16M a/disk1.img")
            .ok();
        rig.run("replace a a/disk1.img a/disk1.img").ok();
        rig.assert_whole();
        server.map(Server::stop);
        assert_eq!(rig.disks().len(), 3);
        rig.unplug(0);
        rig.assert_intact("degraded");
    }
}

#[test]
fn unfit_disks_are_refused_and_change_nothing() {
    let stranger = Site::new();
    let foreign = stranger.disks().remove(0).display().to_string();
    Rig::served_and_not("--images 2 --size 32MiB", |rig| {
        rig.add("x", 20 * MIB);
        rig.shell("truncate -s 16M small; truncate -s 1M tiny; ln a/disk1.img link; cp link clone")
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
            rig.run(line).fails(complaint);
        }
        assert_eq!(rig.disks().len(), 2);
        rig.assert_intact("healthy");
    });
}

#[test]
fn a_refusal_leaves_no_image_behind() {
    let rig = Rig::new(SMALL);
    rig.file("tiny", MIB);
    rig.run("grow a new.img tiny").fails("at least");
    assert!(!rig.path("new.img").exists());
}

#[test]
fn growing_makes_room_and_keeps_parity() {
    Rig::served_and_not("--images 2 --size 16MiB --spares 1", |rig| {
        rig.add("old", 10 * MIB);
        rig.file("new", 10 * MIB);
        rig.run("add a new").fails("space");
        rig.run("grow a a/disk2.img a/disk3.img").ok();
        assert_eq!(rig.with_role(Role::Member), [0, 1, 2, 3]);
        rig.add("new", 10 * MIB);
        rig.assert_whole();
        if rig.session().is_none() {
            for disk in 0..4 {
                rig.unplug(disk);
                rig.assert_intact("degraded");
                rig.plug(disk);
            }
        }
    });
}

#[test]
fn a_missing_spare_harms_nothing_and_can_be_replaced() {
    let rig = Rig::new("--images 2 --size 16MiB --spares 1");
    rig.unplug(2);
    rig.add("x", MIB);
    rig.assert_intact("healthy");
    rig.run("replace a a/disk2.img a/new.img").ok();
    assert_eq!(rig.with_role(Role::Spare).len(), 1);
    assert_eq!(
        strings(&rig.status()["warnings"]).concat().find("disk2"),
        None
    );
    rig.run("reload a").ok();
    rig.assert_whole();
}

#[test]
fn a_replacement_stopped_or_killed_can_be_run_again() {
    let rig = Rig::new("--images 2 --size 32MiB --model slow");
    rig.add("x", 12 * MIB);
    let line = "replace a a/disk0.img a/disk2.img";
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let replace = rig.start(line);
        rig.await_job(JobKind::Rebuild, 0);
        replace.signal(signal);
        assert_ne!(replace.finish().code, Some(0));
        assert_eq!(rig.status()["state"], "rebuilding");
    }
    rig.run(line).ok();
    assert_eq!(rig.disks().len(), 2);
    rig.unplug(1);
    rig.assert_intact("degraded");
}

#[test]
fn a_replacement_that_dies_leaves_the_working_member_in_service() {
    let rig = Rig::new("--images 2 --size 32MiB --spares 1 --parity 0 --model slow");
    rig.add("x", 24 * MIB);
    let server = rig.rehearse();
    let replace = rig.start("replace a a/disk0.img a/disk2.img");
    rig.await_job(JobKind::Rebuild, 0);
    rig.fail(2);
    replace.finish().fails("disk2.img");
    assert_eq!(server.get("/healthz", &[]).status, 200);
    assert_same(&server.get("/titles/x", &[]).body, &rig.held.borrow()["x"]);
    server.stop();
}

#[test]
fn a_full_host_under_thin_images_is_no_bad_disk() {
    let site = Site::empty();
    let mount = || Tmpfs::mount(&site.path("small"), 72);
    let Some(_mount) = has_root().then(mount).flatten() else {
        return;
    };
    site.shell("truncate -s 32M small/p small/q").ok();
    site.run("create a --device small/p small/q").ok();
    site.shell("for disk in p q; do fallocate -p -o 8M -l 24M small/$disk; done")
        .ok();
    let kept = site.title("kept", MIB, "");
    site.shell("cat /dev/zero > small/filler").fails("No space");
    let content = site.file("x", 20 * MIB);
    for served in [false, true] {
        let server = served.then(|| site.serve(""));
        site.run("add a x").fails("host");
        site.run("spare a small/new.img").fails("host");
        assert_eq!(site.status()["state"], "healthy");
        site.assert_holds("kept", &kept);
        server.map(Server::stop);
    }
    site.shell("rm small/filler").ok();
    site.run("add a x").ok();
    site.assert_holds("x", &content);
    assert_eq!(site.run("scrub a --json").ok().json()["repaired"], 0);
}
