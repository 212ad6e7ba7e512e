//! Reading and loading while members are out.

use super::*;

#[test]
fn each_parity_covers_as_many_lost_disks_and_no_more() {
    for parity in 1..=3 {
        let array = TrackedArray::new(&format!("--images 5 --size 16MiB --parity {parity}"));
        let long = array.add("long", 3 * MIB + 17);
        array.add("short", 1);
        for first in 0..5 {
            let lost = || (0..parity).map(|step| (first + 2 * step) % 5);
            for disk in lost() {
                array.unplug(disk);
            }
            array.assert_intact("degraded");
            for disk in lost() {
                array.plug(disk);
            }
        }
        for disk in 0..=parity {
            array.unplug(disk);
        }
        assert_eq!(array.status()["state"], "failed");
        assert!(long.starts_with(&array.run("get a long").fails("\"long\"").stdout));
    }
}

#[test]
fn a_viewer_plays_on_while_disks_die_one_after_another() {
    let array = TrackedArray::new("--images 5 --size 16MiB --parity 3");
    let content = array.add("x", 20 * MIB);
    let server = array.serve_rehearsal();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    for (disk, part) in [4, 0, 2].into_iter().zip(content.chunks(5 * MIB)) {
        assert_same(&viewer.read(part.len()), part);
        array.fail(disk);
    }
    assert_same(&viewer.read(5 * MIB), &content[15 * MIB..]);
    assert_eq!(server.get("/healthz", &[]).status, 200);
    server.stop();
}

#[test]
fn an_image_truncated_under_the_server_is_read_round() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    let content = array.add("x", 9 * MIB);
    let server = array.serve("");
    let (disk, _) = array.locate(&content);
    array.shell(&format!("truncate -s 0 {}", image(disk))).ok();
    assert_same(&server.get("/titles/x", &[]).body, &content);
    array.await_disk(disk, "failed");
    array.add("later", MIB);
    array.assert_intact("degraded");
    server.stop();
}

#[test]
fn past_parity_the_lost_titles_are_named_and_the_rest_play() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    let wide = array.add("wide", 4 * MIB);
    for number in 0..8 {
        array.add(&format!("narrow{number}"), 1000);
    }
    let server = array.serve_rehearsal();
    array.fail(0);
    array.fail(1);
    let lost = strings(&array.status()["lost"]);
    assert!(lost.contains(&"wide".into()) && lost.len() < 9, "{lost:?}");
    for (name, content) in &*array.expected.borrow() {
        let response = server.get(&format!("/titles/{name}"), &[]);
        if lost.contains(name) {
            assert_eq!(response.status, 500, "{name}");
        } else {
            assert_same(&response.body, content);
        }
    }
    assert!(wide.starts_with(&array.run("get a wide").fails("\"wide\"").stdout));
    let scrub = array.run("scrub a --json").fails("cannot be read whole");
    assert_eq!(strings(&scrub.json()["lost"]), lost);

    array.inject(0, Fault::Restore);
    array.inject(1, Fault::Restore);
    array.await_state("healthy");
    array.assert_whole();
    server.stop();
}

#[test]
fn a_response_under_way_ends_short_when_parity_runs_out() {
    let array = TrackedArray::new("--images 3 --size 32MiB");
    let content = array.add("x", 40 * MIB);
    let server = array.serve_rehearsal();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    array.fail(0);
    array.fail(2);
    let got = viewer.rest();
    assert!(got.len() < content.len() && content.starts_with(&got));
    server.stop();
}

#[test]
fn titles_loaded_while_degraded_survive_a_loss_once_the_member_is_back() {
    for (members, parity) in [(2, 1), (4, 1), (3, 2)] {
        let options = format!("--images {members} --size 16MiB --parity {parity}");
        let array = TrackedArray::new(&options);
        array.add("before", MIB);
        for disk in 0..parity {
            array.unplug(disk);
        }
        array.add("meanwhile", 2 * MIB + 1);
        array.assert_intact("degraded");
        for disk in 0..parity {
            array.plug(disk);
        }
        let server = array.serve("");
        array.await_state("healthy");
        array.assert_whole();
        server.stop();
        for disk in members - parity..members {
            array.unplug(disk);
        }
        array.assert_intact("degraded");
    }
}

#[test]
fn a_disk_that_dies_under_a_load_costs_at_most_that_load() {
    let array = TrackedArray::new("--images 4 --size 32MiB");
    array.add("before", MIB);
    let server = array.serve_rehearsal();
    let content = array.expect_file("x", 40 * MIB);
    let mut load = array.start("add a - --name x");
    load.write_input(&content[..30 * MIB]);
    array.fail(1);
    load.write_input(&content[30 * MIB..]);
    if load.finish().code != Some(0) {
        array.run("add a x").ok();
    }
    array.assert_intact("degraded");
    array.inject(1, Fault::Restore);
    array.await_state("healthy");
    array.assert_whole();
    server.stop();
}

#[test]
fn a_hung_or_slow_disk_is_read_round_and_taken_back() {
    let array = TrackedArray::new("--images 3 --size 16MiB --model slow");
    let content = array.add("x", 3 * MIB);
    let server = array.serve_rehearsal();
    let (disk, _) = array.locate(&content);
    for fault in [Fault::Hang, Fault::Slow(10.0)] {
        array.inject(disk, fault);
        eventually("the disk is read round", || {
            assert_same(&server.get("/titles/x", &[]).body, &content);
            array.status()["disks"][disk]["state"] == "slow"
        });
        array.inject(disk, Fault::Restore);
        array.await_disk(disk, "online");
    }
    array.assert_whole();
    server.stop();
}

#[test]
fn a_server_stops_though_a_disk_hangs() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    let content = array.add("x", 3 * MIB);
    let server = array.serve_rehearsal();
    let (disk, _) = array.locate(&content);
    array.inject(disk, Fault::Hang);
    assert_same(&server.get("/titles/x", &[]).body, &content);
    server.stop();
    array.assert_whole();
}

#[test]
fn reserving_for_a_lost_disk_admits_fewer() {
    let array = TrackedArray::new("--images 4 --size 16MiB --parity 2 --model slow");
    let headroom = |survive: u8| {
        let server = array.serve(&format!("--survive {survive} --memory 1GiB"));
        let headroom = server.metric("rose_headroom_viewers");
        server.stop();
        headroom
    };
    let headrooms = [0, 1, 2].map(headroom);
    assert!(headrooms.is_sorted_by(|a, b| a > b), "{headrooms:?}");
    array.run("serve a --listen 0 --survive 3").fails("parity");
}

#[test]
fn faults_are_injected_only_in_a_rehearsal() {
    let array = TrackedArray::new("--images 2 --size 16MiB");
    let server = array.serve("");
    let refusal = array.handle().unwrap().inject(0, Fault::Fail).unwrap_err();
    assert!(refusal.to_string().contains("rehears"), "{refusal}");
    array.assert_intact("healthy");
    server.stop();
}
