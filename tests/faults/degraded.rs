//! Reading and loading while members are out.

use super::*;

#[test]
fn each_parity_covers_as_many_lost_disks_and_no_more() {
    for parity in 1..=3 {
        let rig = Rig::new(&format!("--images 5 --size 16MiB --parity {parity}"));
        let long = rig.add("long", 3 * MIB + 17);
        rig.add("short", 1);
        for first in 0..5 {
            let lost = || (0..parity).map(|step| (first + 2 * step) % 5);
            lost().for_each(|disk| rig.unplug(disk));
            rig.assert_intact("degraded");
            lost().for_each(|disk| rig.plug(disk));
        }
        (0..=parity).for_each(|disk| rig.unplug(disk));
        assert_eq!(rig.status()["state"], "failed");
        assert!(long.starts_with(&rig.run("get a long").fails("\"long\"").stdout));
    }
}

#[test]
fn a_viewer_plays_on_while_disks_die_one_after_another() {
    let rig = Rig::new("--images 5 --size 16MiB --parity 3");
    let content = rig.add("x", 20 * MIB);
    let server = rig.rehearse();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    for (disk, part) in [4, 0, 2].into_iter().zip(content.chunks(5 * MIB)) {
        assert_same(&viewer.read(part.len()), part);
        rig.fail(disk);
    }
    assert_same(&viewer.read(5 * MIB), &content[15 * MIB..]);
    assert_eq!(server.get("/healthz", &[]).status, 200);
    server.stop();
}

#[test]
fn an_image_truncated_under_the_server_is_read_round() {
    let rig = Rig::new("--images 4 --size 16MiB");
    let content = rig.add("x", 9 * MIB);
    let server = rig.serve("");
    let (disk, _) = rig.locate(&content, 0);
    rig.shell(&format!("truncate -s 0 {}", image(disk))).ok();
    assert_same(&server.get("/titles/x", &[]).body, &content);
    rig.await_disk(disk, "failed");
    rig.add("later", MIB);
    rig.assert_intact("degraded");
    server.stop();
}

#[test]
fn past_parity_the_lost_titles_are_named_and_the_rest_play() {
    let rig = Rig::new("--images 4 --size 16MiB");
    let wide = rig.add("wide", 4 * MIB);
    for number in 0..8 {
        rig.add(&format!("narrow{number}"), 1000);
    }
    let server = rig.rehearse();
    rig.fail(0);
    rig.fail(1);
    let lost = strings(&rig.status()["lost"]);
    assert!(lost.contains(&"wide".into()) && lost.len() < 9, "{lost:?}");
    for (name, content) in &*rig.held.borrow() {
        let response = server.get(&format!("/titles/{name}"), &[]);
        if lost.contains(name) {
            assert_eq!(response.status, 500, "{name}");
        } else {
            assert_same(&response.body, content);
        }
    }
    assert!(wide.starts_with(&rig.run("get a wide").fails("\"wide\"").stdout));
    let scrub = rig.run("scrub a --json").fails("cannot be read whole");
    assert_eq!(strings(&scrub.json()["lost"]), lost);

    rig.inject(0, Fault::Restore);
    rig.inject(1, Fault::Restore);
    rig.await_state("healthy");
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_response_under_way_ends_short_when_parity_runs_out() {
    let rig = Rig::new("--images 3 --size 32MiB");
    let content = rig.add("x", 40 * MIB);
    let server = rig.rehearse();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    rig.fail(0);
    rig.fail(2);
    let got = viewer.rest();
    assert!(got.len() < content.len() && content.starts_with(&got));
    server.stop();
}

#[test]
fn titles_loaded_while_degraded_survive_a_loss_once_the_member_is_back() {
    for (members, parity) in [(2, 1), (4, 1), (3, 2)] {
        let options = format!("--images {members} --size 16MiB --parity {parity}");
        let rig = Rig::new(&options);
        rig.add("before", MIB);
        (0..parity).for_each(|disk| rig.unplug(disk));
        rig.add("meanwhile", 2 * MIB + 1);
        rig.assert_intact("degraded");
        (0..parity).for_each(|disk| rig.plug(disk));
        let server = rig.serve("");
        rig.await_state("healthy");
        rig.assert_whole();
        server.stop();
        (members - parity..members).for_each(|disk| rig.unplug(disk));
        rig.assert_intact("degraded");
    }
}

#[test]
fn a_disk_that_dies_under_a_load_costs_at_most_that_load() {
    let rig = Rig::new("--images 4 --size 32MiB");
    rig.add("before", MIB);
    let (server, content) = (rig.rehearse(), rig.expect("x", 40 * MIB));
    let mut load = rig.start("add a - --name x");
    load.feed(&content[..30 * MIB]);
    rig.fail(1);
    load.feed(&content[30 * MIB..]);
    if load.finish().code != Some(0) {
        rig.run("add a x").ok();
    }
    rig.assert_intact("degraded");
    rig.inject(1, Fault::Restore);
    rig.await_state("healthy");
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_hung_or_slow_disk_is_read_round_and_taken_back() {
    let rig = Rig::new("--images 3 --size 16MiB --model slow");
    let content = rig.add("x", 3 * MIB);
    let (server, (disk, _)) = (rig.rehearse(), rig.locate(&content, 0));
    for fault in [Fault::Hang, Fault::Slow(10.0)] {
        rig.inject(disk, fault);
        eventually("the disk is read round", || {
            assert_same(&server.get("/titles/x", &[]).body, &content);
            rig.status()["disks"][disk]["state"] == "slow"
        });
        rig.inject(disk, Fault::Restore);
        rig.await_disk(disk, "online");
    }
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_server_stops_though_a_disk_hangs() {
    let rig = Rig::new("--images 3 --size 16MiB");
    let content = rig.add("x", 3 * MIB);
    let server = rig.rehearse();
    rig.inject(rig.locate(&content, 0).0, Fault::Hang);
    assert_same(&server.get("/titles/x", &[]).body, &content);
    server.stop();
    rig.assert_whole();
}

#[test]
fn reserving_for_a_lost_disk_admits_fewer() {
    let rig = Rig::new("--images 4 --size 16MiB --parity 2 --model slow");
    let headroom = |survive: u8| {
        let server = rig.serve(&format!("--survive {survive} --memory 1GiB"));
        let headroom = server.metric("rose_headroom_viewers");
        server.stop();
        headroom
    };
    let headrooms = [0, 1, 2].map(headroom);
    assert!(headrooms.is_sorted_by(|a, b| a > b), "{headrooms:?}");
    rig.run("serve a --listen 0 --survive 3").fails("parity");
}

#[test]
fn faults_are_injected_only_in_a_rehearsal() {
    let rig = Rig::new("--images 2 --size 16MiB");
    let server = rig.serve("");
    let refusal = rig.session().unwrap().inject(0, Fault::Fail).unwrap_err();
    assert!(refusal.to_string().contains("rehears"), "{refusal}");
    rig.assert_intact("healthy");
    server.stop();
}
