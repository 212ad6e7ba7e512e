//! Rebuilds that start by themselves, are interrupted, or cannot start.

use super::*;

/// With titles that give each member two seconds of rows.
fn slow_rig(options: &str) -> Rig {
    let rig = Rig::new(&format!("--size 32MiB --model slow {options}"));
    let data =
        rig.with_role(Role::Member).len() - rig.status()["parity"].as_u64().unwrap() as usize;
    for name in ["w", "x", "y", "z"] {
        rig.add(name, 3 * MIB * data);
    }
    rig
}

#[test]
fn a_spare_takes_over_by_itself_and_gets_live_rows_only() {
    let rig = Rig::new("--images 3 --size 32MiB --spares 1");
    rig.add("gone", 20 * MIB);
    rig.add("x", 4 * MIB);
    rig.add("empty", 0);
    rig.remove("gone");
    let server = rig.rehearse();
    rig.fail(1);
    let written = rig.await_state("healthy").disks[3].written_bytes_total as usize;
    assert!((2 * MIB..3 * MIB).contains(&written), "{written}");
    rig.assert_whole();

    // The old member, working again, is the next spare.
    rig.inject(1, Fault::Restore);
    rig.await_disk(1, "online");
    assert_eq!(rig.with_role(Role::Spare), [1]);
    server.stop();
    rig.unplug(0);
    rig.assert_intact("degraded");
}

#[test]
fn a_rebuild_goes_on_after_a_kill_from_where_it_was() {
    let rig = Rig::new("--images 2 --size 48MiB --spares 1 --model slow");
    for number in 0..10 {
        rig.expect(&format!("t{number}"), 4 * MIB);
    }
    rig.shell("$ROSE add a t?").ok();
    rig.unplug(0);
    let server = rig.serve("");
    let whole = rig.await_job(JobKind::Rebuild, 75).total_bytes.unwrap();
    kill(server.process);
    let status = rig.status();
    assert_eq!(status["state"], "rebuilding");
    assert!(status["warnings"].to_string().contains("unfinished"));

    let server = rig.serve("");
    let written = rig.await_state("healthy").disks[2].written_bytes_total;
    assert!(written < whole * 3 / 4, "{written} of {whole} again");
    server.stop();
    rig.unplug(1);
    rig.assert_holds("t0", &rig.held.borrow()["t0"]);
    rig.assert_holds("t9", &rig.held.borrow()["t9"]);
}

#[test]
fn a_second_loss_within_parity_is_rebuilt_too() {
    let rig = slow_rig("--images 3 --parity 2 --spares 2");
    let server = rig.rehearse();
    rig.fail(0);
    rig.await_job(JobKind::Rebuild, 10);
    rig.fail(1);
    rig.await_state("healthy");
    rig.fail(2);
    rig.assert_intact("degraded");
    server.stop();
}

#[test]
fn a_second_loss_past_parity_never_passes_for_healthy() {
    let rig = slow_rig("--images 3 --spares 1");
    let server = rig.rehearse();
    rig.fail(0);
    rig.await_job(JobKind::Rebuild, 10);
    rig.fail(1);
    rig.await_warning("cannot end");
    assert_eq!(rig.status()["state"], "failed");
    rig.inject(1, Fault::Restore);
    rig.await_state("healthy");
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_spare_that_dies_while_it_is_filled_gives_way_to_the_next() {
    let rig = slow_rig("--images 2 --spares 2");
    let server = rig.rehearse();
    rig.fail(0);
    rig.await_job(JobKind::Rebuild, 10);
    rig.fail(rig.with_role(Role::Member).pop().unwrap());
    rig.await_state("healthy");
    rig.fail(1);
    rig.assert_intact("degraded");
    server.stop();
}

#[test]
fn titles_come_and_go_and_the_member_returns_during_its_rebuild() {
    let rig = slow_rig("--images 3 --spares 1");
    let server = rig.rehearse();
    rig.fail(0);
    rig.await_job(JobKind::Rebuild, 10);
    rig.remove("y");
    rig.inject(0, Fault::Restore);
    rig.add("new", 5 * MIB);
    rig.await_state("healthy");
    rig.assert_whole();
    assert_eq!(rig.with_role(Role::Member).len(), 3);
    server.stop();
}

#[test]
fn rot_met_by_a_rebuild_costs_one_title_and_the_rebuild_ends_without_it() {
    let rig = Rig::new("--images 3 --size 16MiB --spares 1");
    let (disk, start) = rig.locate(&rig.add("x", 3 * MIB), 0);
    rig.add("y", 3 * MIB);
    rig.flip(disk, start);
    rig.unplug((disk + 1) % 3);
    let server = rig.serve("");
    rig.await_warning("cannot end");
    assert_eq!(strings(&rig.status()["lost"]), ["x"]);
    rig.remove("x");
    rig.await_state("healthy");
    rig.assert_whole();
    server.stop();
}

#[test]
fn with_no_spare_or_a_small_one_it_says_so_and_starts_when_it_can() {
    let rig = Rig::new("--images 2 --size 32MiB");
    rig.add("x", 20 * MIB);
    rig.unplug(0);
    let server = rig.serve("");
    rig.await_warning("no spare to rebuild onto");
    rig.shell("truncate -s 16M small").ok();
    rig.run("spare a small").ok();
    rig.await_warning("no spare has room");
    rig.run("spare a a/large.img").ok();
    let warnings = rig.await_state("healthy").warnings;
    assert!(!warnings.join("").contains("no spare"), "{warnings:?}");
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_paused_viewer_holds_up_neither_a_rebuild_nor_a_replacement() {
    let rig = Rig::new("--images 3 --size 32MiB --spares 1");
    let content = rig.add("x", 36 * MIB);
    let server = rig.rehearse();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    rig.fail(0);
    rig.await_state("healthy");
    rig.run("replace a a/disk1.img a/new.img").ok();
    assert_same(&viewer.read(content.len()), &content);
    server.stop();
}
