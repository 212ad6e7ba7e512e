//! `reload`: exchanging titles through the spare.

use super::*;

const SMALL: &str = "--images 3 --size 16MiB --spares 1";
const EXCHANGE: &str = "reload a --add new --retire old";

/// An array on which [`EXCHANGE`] takes about a second for each of its two members.
fn slow_rig() -> Rig {
    let rig = Rig::new("--images 2 --size 16MiB --spares 1 --model slow");
    rig.add("kept", 5 * MIB);
    rig.add("old", MIB);
    rig.file("new", 2 * MIB);
    rig
}

impl Rig {
    fn exchange(&self) {
        self.run(EXCHANGE).ok();
        self.forget("old");
        self.expect("new", 2 * MIB);
        self.assert_whole();
    }
}

#[test]
fn titles_are_added_retired_and_replaced_under_their_names() {
    Rig::served_and_not(SMALL, |rig| {
        rig.run("reload a").ok();
        for name in ["kept", "old", "same"] {
            rig.add(name, 3 * MIB + 1);
        }
        rig.forget("old");
        for (name, length) in [("same", 2 * MIB), ("new", 7 * MIB), ("one", 1), ("none", 0)] {
            rig.expect(name, length);
        }
        rig.run("reload a --add same new one none --retire old same --rate 1Mbit")
            .ok();
        rig.assert_whole();
        assert_eq!(rig.titles()[1]["rate"], 125_000);
        let [spare] = rig.with_role(Role::Spare)[..] else {
            panic!("not one spare")
        };
        assert_eq!(rig.status()["disks"][spare]["used_bytes"], 0);
    });
}

#[test]
fn reloaded_titles_keep_their_parity() {
    for parity in 0..=3 {
        let rig = Rig::new(&format!(
            "--images 4 --size 16MiB --spares 1 --parity {parity}"
        ));
        rig.add("old", MIB);
        rig.add("kept", 3 * MIB);
        rig.file("new", 2 * MIB);
        rig.exchange();
        let members = rig.with_role(Role::Member);
        rig.unplug(rig.with_role(Role::Spare)[0]);
        members[..parity].iter().for_each(|disk| rig.unplug(*disk));
        rig.assert_intact(if parity == 0 { "healthy" } else { "degraded" });
    }
}

#[test]
fn what_cannot_be_done_is_refused_and_changes_nothing() {
    Rig::served_and_not("--images 2 --size 32MiB", |rig| {
        rig.add("x", 20 * MIB);
        rig.file("y", MIB);
        rig.shell("truncate -s 16M small; truncate -s 40M huge; mkfifo pipe")
            .ok();
        let refuses = |options: &str, complaint| {
            let before = rig.images(0..2);
            rig.run(&format!("reload a {options}")).fails(complaint);
            assert!(rig.images(0..2) == before, "{options}");
        };
        refuses("--add y", "needs a spare");
        rig.run("spare a small").ok();
        refuses("--add y", "too small");
        rig.run("spare a a/large.img").ok();
        refuses("--add y huge --retire x", "no space");
        refuses("--add x", "already");
        refuses("--add y absent", "absent");
        refuses("--add y --retire absent", "absent");
        refuses("--add pipe", "stream");
        refuses("--add a/disk0.img", "own disks");
        rig.assert_intact("healthy");
    });
}

#[test]
fn a_full_array_exchanges_all_that_it_holds() {
    let rig = Rig::new(SMALL);
    rig.add("old", 22 * MIB);
    rig.forget("old");
    rig.expect("new", 22 * MIB);
    rig.run(EXCHANGE).ok();
    rig.assert_whole();
}

#[test]
fn free_space_comes_out_in_one_piece() {
    let rig = Rig::new("--images 2 --size 16MiB --spares 1");
    for number in 0..8 {
        rig.add(&format!("t{number}"), MIB);
    }
    let (_, first_row) = rig.locate(&rig.held.borrow()["t0"], 0);
    ["t0", "t2", "t4"].iter().for_each(|name| rig.remove(name));
    rig.forget("t6");
    rig.run("reload a --retire t6").ok();
    // The spare keeps the rows that it had as a member.
    rig.unplug(rig.with_role(Role::Spare)[0]);
    let used = rig.status()["disks"][rig.with_role(Role::Member)[0]]["used_bytes"].as_u64();
    let (_, next_row) = rig.locate(&rig.add("next", 6 * MIB), 0);
    assert_eq!(next_row, first_row + used.unwrap());
    rig.assert_whole();
}

#[test]
fn viewers_finish_kept_and_retired_titles() {
    let rig = Rig::new("--images 3 --size 48MiB --spares 1");
    let contents = ["kept", "old"].map(|name| rig.add(name, 26 * MIB));
    rig.file("new", 2 * MIB);
    let server = rig.serve("");
    let viewers = ["kept", "old"].map(|name| {
        let mut viewer = server.connect();
        viewer.ask("GET", &format!("/titles/{name}"), &[]);
        viewer
    });
    rig.exchange();
    assert_eq!(server.get("/titles/old", &[]).status, 404);
    rig.add("filler", 28 * MIB);
    for (mut viewer, content) in viewers.into_iter().zip(contents) {
        assert_same(&viewer.read(content.len()), &content);
    }
    server.stop();
}

#[test]
fn no_row_is_written_to_a_member_and_the_titles_change_together() {
    let rig = slow_rig();
    let server = rig.serve("");
    let mut reload = rig.start(EXCHANGE);
    let (mut before, mut compared) = (rig.snapshot().unwrap(), 0);
    eventually("the reload ends", || {
        let now = rig.snapshot().unwrap();
        assert_eq!(now.state.to_string(), "healthy");
        for (was, is) in before.disks.iter().zip(&now.disks) {
            if (was.role, is.role) == (Role::Member, Role::Member) {
                let written = is.written_bytes_total - was.written_bytes_total;
                assert!(written < 64 << 10, "{written} bytes to {:?}", is.path);
                compared += usize::from(!now.jobs.is_empty());
            }
        }
        before = now;
        let titles = rig.session().unwrap().titles().unwrap();
        assert_eq!(titles.len(), 2, "{titles:?}");
        reload.has_ended()
    });
    reload.finish().ok();
    assert!(compared > 0);
    assert_eq!(rig.names(), ["kept", "new"]);
    server.stop();
}

#[test]
fn a_reload_that_is_stopped_or_killed_rolls_back() {
    let rig = slow_rig();
    for (served, signal, percent) in [
        (false, Signal::SIGKILL, 5),
        (false, Signal::SIGINT, 55),
        (true, Signal::SIGKILL, 55),
        (true, Signal::SIGINT, 5),
    ] {
        let server = served.then(|| rig.serve(""));
        let reload = rig.start(EXCHANGE);
        rig.await_job(JobKind::Reload, percent);
        reload.signal(signal);
        let stopped = reload.finish();
        if signal == Signal::SIGINT {
            stopped.fails("stopped");
        }
        if let Some(server) = server {
            rig.until("the reload stops", |it| it.jobs.is_empty());
            server.stop();
        }
        assert_eq!(rig.names(), ["kept", "old"]);
        assert_eq!(rig.with_role(Role::Spare).len(), 1);
    }
    let (server, reload) = (rig.serve(""), rig.start(EXCHANGE));
    rig.await_job(JobKind::Reload, 55);
    kill(server.process);
    reload.finish().fails("run the command again");
    rig.assert_intact("healthy");
    rig.exchange();
}

#[test]
fn a_reload_rolls_back_when_any_disk_is_lost() {
    for disk in 0..3 {
        let rig = slow_rig();
        let (server, reload) = (rig.rehearse(), rig.start(EXCHANGE));
        // By then disk 2 has taken over from disk 0, which is being filled from disk 1.
        rig.await_job(JobKind::Reload, 55);
        rig.fail(disk);
        reload.finish().fails(&format!("disk{disk}.img"));
        rig.await_state("healthy");
        rig.assert_whole();
        server.stop();
    }
}

#[test]
fn other_work_during_a_reload_is_done_or_refused_and_a_changed_source_is_caught() {
    let rig = slow_rig();
    let (server, reload) = (rig.serve(""), rig.start(EXCHANGE));
    rig.await_job(JobKind::Reload, 0);
    for line in ["reload a", "add a slow", "grow a a/disk2.img"] {
        rig.run(line).fails("a reload is under way");
    }
    rig.remove("old");
    fs::write(rig.path("new"), noise(1, 2 * MIB)).unwrap();
    reload.finish().fails("changed");
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_reload_mends_rot_and_does_not_run_degraded() {
    let rig = Rig::new(SMALL);
    let (disk, start) = rig.locate(&rig.add("kept", 3 * MIB), 0);
    rig.add("old", MIB);
    rig.file("new", 2 * MIB);
    rig.unplug(disk);
    rig.run(EXCHANGE).fails("degraded");
    rig.plug(disk);
    rig.flip(disk, start);
    rig.exchange();
}
