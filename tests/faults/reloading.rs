//! `reload`: exchanging titles through the spare.

use super::*;

const SMALL: &str = "--images 3 --size 16MiB --spares 1";
const EXCHANGE: &str = "reload a --add new --retire old";

/// An array on which [`EXCHANGE`] takes about a second for each of its two members.
fn slow_array() -> TrackedArray {
    let array = TrackedArray::new("--images 2 --size 16MiB --spares 1 --model slow");
    array.add("kept", 5 * MIB);
    array.add("old", MIB);
    array.new_file("new", 2 * MIB);
    array
}

impl TrackedArray {
    fn exchange(&self) {
        self.run(EXCHANGE).ok();
        self.forget("old");
        self.expect_file("new", 2 * MIB);
        self.assert_whole();
    }
}

#[test]
fn titles_are_added_retired_and_replaced_under_their_names() {
    TrackedArray::served_and_not(SMALL, |array| {
        array.run("reload a").ok();
        for name in ["kept", "old", "same"] {
            array.add(name, 3 * MIB + 1);
        }
        array.forget("old");
        for (name, length) in [("same", 2 * MIB), ("new", 7 * MIB), ("one", 1), ("none", 0)] {
            array.expect_file(name, length);
        }
        array
            .run("reload a --add same new one none --retire old same --rate 1Mbit")
            .ok();
        array.assert_whole();
        assert_eq!(array.titles()[1]["rate"], 125_000);
        let [spare] = array.with_role(Role::Spare)[..] else {
            panic!("not one spare")
        };
        assert_eq!(array.status()["disks"][spare]["used_bytes"], 0);
    });
}

#[test]
fn reloaded_titles_keep_their_parity() {
    for parity in 0..=3 {
        let array = TrackedArray::new(&format!(
            "--images 4 --size 16MiB --spares 1 --parity {parity}"
        ));
        array.add("old", MIB);
        array.add("kept", 3 * MIB);
        array.new_file("new", 2 * MIB);
        array.exchange();
        let members = array.with_role(Role::Member);
        array.unplug(array.with_role(Role::Spare)[0]);
        for &disk in &members[..parity] {
            array.unplug(disk);
        }
        array.assert_intact(if parity == 0 { "healthy" } else { "degraded" });
    }
}

#[test]
fn what_cannot_be_done_is_refused_and_changes_nothing() {
    TrackedArray::served_and_not("--images 2 --size 32MiB", |array| {
        array.add("x", 20 * MIB);
        array.new_file("y", MIB);
        array
            .shell("truncate -s 16M small; truncate -s 40M huge; mkfifo pipe")
            .ok();
        let refuses = |options: &str, complaint| {
            let before = array.images(0..2);
            array.run(&format!("reload a {options}")).fails(complaint);
            assert!(array.images(0..2) == before, "{options}");
        };
        refuses("--add y", "needs a spare");
        array.run("spare a small").ok();
        refuses("--add y", "too small");
        array.run("spare a a/large.img").ok();
        refuses("--add y huge --retire x", "no space");
        refuses("--add x", "already");
        refuses("--add y absent", "absent");
        refuses("--add y --retire absent", "absent");
        refuses("--add pipe", "stream");
        refuses("--add a/disk0.img", "own disks");
        array.assert_intact("healthy");
    });
}

#[test]
fn a_full_array_exchanges_all_that_it_holds() {
    let array = TrackedArray::new(SMALL);
    array.add("old", 22 * MIB);
    array.forget("old");
    array.expect_file("new", 22 * MIB);
    array.run(EXCHANGE).ok();
    array.assert_whole();
}

#[test]
fn free_space_comes_out_in_one_piece() {
    let array = TrackedArray::new("--images 2 --size 16MiB --spares 1");
    for number in 0..8 {
        array.add(&format!("t{number}"), MIB);
    }
    let (_, first_row) = array.locate(&array.expected.borrow()["t0"]);
    for name in ["t0", "t2", "t4"] {
        array.remove(name);
    }
    array.forget("t6");
    array.run("reload a --retire t6").ok();
    // The spare keeps the rows that it had as a member.
    array.unplug(array.with_role(Role::Spare)[0]);
    let used = array.status()["disks"][array.with_role(Role::Member)[0]]["used_bytes"].as_u64();
    let (_, next_row) = array.locate(&array.add("next", 6 * MIB));
    assert_eq!(next_row, first_row + used.unwrap());
    array.assert_whole();
}

#[test]
fn viewers_finish_kept_and_retired_titles() {
    let array = TrackedArray::new("--images 3 --size 48MiB --spares 1");
    let contents = ["kept", "old"].map(|name| array.add(name, 26 * MIB));
    array.new_file("new", 2 * MIB);
    let server = array.serve("");
    let viewers = ["kept", "old"].map(|name| {
        let mut viewer = server.connect();
        viewer.ask("GET", &format!("/titles/{name}"), &[]);
        viewer
    });
    array.exchange();
    assert_eq!(server.get("/titles/old", &[]).status, 404);
    array.add("filler", 28 * MIB);
    for (mut viewer, content) in viewers.into_iter().zip(contents) {
        assert_same(&viewer.read(content.len()), &content);
    }
    server.stop();
}

#[test]
fn no_row_is_written_to_a_member_and_the_titles_change_together() {
    let array = slow_array();
    let server = array.serve("");
    let mut reload = array.start(EXCHANGE);
    let mut before = array.snapshot().unwrap();
    let mut compared = 0;
    eventually("the reload ends", || {
        let now = array.snapshot().unwrap();
        assert_eq!(now.state.to_string(), "healthy");
        for (was, is) in before.disks.iter().zip(&now.disks) {
            if was.role == Role::Member && is.role == Role::Member {
                let written = is.written_bytes_total - was.written_bytes_total;
                assert!(written < 64 << 10, "{written} bytes to {:?}", is.path);
                if !now.jobs.is_empty() {
                    compared += 1;
                }
            }
        }
        before = now;
        let titles = array.handle().unwrap().titles().unwrap();
        assert_eq!(titles.len(), 2, "{titles:?}");
        reload.has_ended()
    });
    reload.finish().ok();
    assert!(compared > 0);
    assert_eq!(array.names(), ["kept", "new"]);
    server.stop();
}

#[test]
fn a_reload_that_is_stopped_or_killed_rolls_back() {
    let array = slow_array();
    for (served, signal, percent) in [
        (false, Signal::SIGKILL, 5),
        (false, Signal::SIGINT, 55),
        (true, Signal::SIGKILL, 55),
        (true, Signal::SIGINT, 5),
    ] {
        let server = served.then(|| array.serve(""));
        let reload = array.start(EXCHANGE);
        array.await_job(JobKind::Reload, percent);
        reload.signal(signal);
        let stopped = reload.finish();
        if signal == Signal::SIGINT {
            stopped.fails("stopped");
        }
        if let Some(server) = server {
            array.until("the reload stops", |snapshot| snapshot.jobs.is_empty());
            server.stop();
        }
        assert_eq!(array.names(), ["kept", "old"]);
        assert_eq!(array.with_role(Role::Spare).len(), 1);
    }
    let server = array.serve("");
    let reload = array.start(EXCHANGE);
    array.await_job(JobKind::Reload, 55);
    server.process.kill();
    reload.finish().fails("run the command again");
    array.assert_intact("healthy");
    array.exchange();
}

#[test]
fn a_reload_rolls_back_when_any_disk_is_lost() {
    for disk in 0..3 {
        let array = slow_array();
        let server = array.serve_rehearsal();
        let reload = array.start(EXCHANGE);
        // By then disk 2 has taken over from disk 0, which is being filled from disk 1.
        array.await_job(JobKind::Reload, 55);
        array.fail(disk);
        reload.finish().fails(&format!("disk{disk}.img"));
        array.await_state("healthy");
        array.assert_whole();
        server.stop();
    }
}

#[test]
fn other_work_during_a_reload_is_done_or_refused_and_a_changed_source_is_caught() {
    let array = slow_array();
    let server = array.serve("");
    let reload = array.start(EXCHANGE);
    array.await_job(JobKind::Reload, 0);
    for line in ["reload a", "add a slow", "grow a a/disk2.img"] {
        array.run(line).fails("a reload is under way");
    }
    array.remove("old");
    fs::write(array.path("new"), noise(1, 2 * MIB)).unwrap();
    reload.finish().fails("changed");
    array.assert_whole();
    server.stop();
}

#[test]
fn a_reload_mends_rot_and_does_not_run_degraded() {
    let array = TrackedArray::new(SMALL);
    let (disk, start) = array.locate(&array.add("kept", 3 * MIB));
    array.add("old", MIB);
    array.new_file("new", 2 * MIB);
    array.unplug(disk);
    array.run(EXCHANGE).fails("degraded");
    array.plug(disk);
    array.flip_bit(disk, start);
    array.exchange();
}
