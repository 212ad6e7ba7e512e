//! Rebuilds that start by themselves, are interrupted, or cannot start.

use rose_layout::block;

use super::*;

/// With titles that give each member two seconds of rows.
fn slow_array(options: &str) -> TrackedArray {
    let array = TrackedArray::new(&format!("--size 32MiB --model slow {options}"));
    let parity = array.status()["parity"].as_u64().unwrap() as usize;
    let data_disks = array.with_role(Role::Member).len() - parity;
    for name in ["w", "x", "y", "z"] {
        array.add(name, 3 * MIB * data_disks);
    }
    array
}

#[test]
fn a_spare_takes_over_by_itself_and_gets_live_rows_only() {
    let array = TrackedArray::new("--images 3 --size 32MiB --spares 1");
    array.add("gone", 20 * MIB);
    array.add("x", 4 * MIB);
    array.add("empty", 0);
    array.remove("gone");
    let server = array.serve_rehearsal();
    array.fail(1);
    array.await_state("healthy");
    // A snapshot's counts can be older than its state.
    let written = array.await_state("healthy").disks[3].written_bytes_total as usize;
    assert!((2 * MIB..3 * MIB).contains(&written), "{written}");
    array.assert_whole();

    // The old member, working again, is the next spare.
    array.inject(1, Fault::Restore);
    array.await_disk(1, "online");
    assert_eq!(array.with_role(Role::Spare), [1]);
    server.stop();
    array.unplug(0);
    array.assert_intact("degraded");
}

#[test]
fn a_rebuild_goes_on_after_a_kill_from_where_it_was() {
    let array = TrackedArray::new("--images 2 --size 48MiB --spares 1 --model slow");
    for number in 0..10 {
        array.expect_file(&format!("t{number}"), 4 * MIB);
    }
    array.shell("$ROSE add a t?").ok();
    array.unplug(0);
    let server = array.serve("");
    let whole = array.await_job(JobKind::Rebuild, 75).total_bytes.unwrap();
    server.process.kill();
    let status = array.status();
    assert_eq!(status["state"], "rebuilding");
    assert!(status["warnings"].to_string().contains("unfinished"));

    let server = array.serve("");
    let written = array.await_state("healthy").disks[2].written_bytes_total;
    assert!(written < whole * 3 / 4, "{written} of {whole} again");
    server.stop();
    array.unplug(1);
    array.assert_holds("t0", &array.expected.borrow()["t0"]);
    array.assert_holds("t9", &array.expected.borrow()["t9"]);
}

#[test]
fn a_second_loss_within_parity_is_rebuilt_too() {
    let array = slow_array("--images 3 --parity 2 --spares 2");
    let server = array.serve_rehearsal();
    array.fail(0);
    array.await_job(JobKind::Rebuild, 10);
    array.fail(1);
    array.await_state("healthy");
    array.fail(2);
    array.assert_intact("degraded");
    server.stop();
}

#[test]
fn a_second_loss_past_parity_never_passes_for_healthy() {
    let array = slow_array("--images 3 --spares 1");
    let server = array.serve_rehearsal();
    array.fail(0);
    array.await_job(JobKind::Rebuild, 10);
    array.fail(1);
    array.await_warning("cannot end");
    assert_eq!(array.status()["state"], "failed");
    array.inject(1, Fault::Restore);
    array.await_state("healthy");
    array.assert_whole();
    server.stop();
}

#[test]
fn a_spare_that_dies_while_it_is_filled_gives_way_to_the_next() {
    let array = slow_array("--images 2 --spares 2");
    let server = array.serve_rehearsal();
    array.fail(0);
    array.await_job(JobKind::Rebuild, 10);
    array.fail(array.with_role(Role::Member).pop().unwrap());
    array.await_state("healthy");
    array.fail(1);
    array.assert_intact("degraded");
    server.stop();
}

#[test]
fn titles_come_and_go_and_the_member_returns_during_its_rebuild() {
    let array = slow_array("--images 3 --spares 1");
    let server = array.serve_rehearsal();
    array.fail(0);
    array.await_job(JobKind::Rebuild, 10);
    array.remove("y");
    array.inject(0, Fault::Restore);
    array.add("new", 5 * MIB);
    array.await_state("healthy");
    array.assert_whole();
    assert_eq!(array.with_role(Role::Member).len(), 3);
    server.stop();
}

#[test]
fn rot_met_by_a_rebuild_costs_two_blocks_and_the_rebuild_ends() {
    let array = TrackedArray::new("--images 3 --size 16MiB --spares 1");
    let content = array.add("x", 3 * MIB);
    let (disk, start) = array.locate(&content);
    let spared = array.add("y", 3 * MIB);
    array.flip_bit(disk, start + 2 * block::BYTES);
    array.unplug((disk + 1) % 3);
    let server = array.serve("");
    array.until("the rebuild has ended", |snapshot| {
        snapshot.disks[3].role == Role::Member && snapshot.state.to_string() == "degraded"
    });
    assert_eq!(strings(&array.status()["lost"]), ["x"]);
    let tail = server.get("/titles/x", &["Range: bytes=2097152-"]);
    assert_same(&tail.body, &content[2 * MIB..]);
    server.stop();

    assert_eq!(strings(&array.status()["lost"]), ["x"]);
    let head = array.run("get a x").fails("\"x\"").stdout;
    assert_same(&head, &content[..2 * block::PAYLOAD as usize]);
    let scrub = array.run("scrub a --json").fails("1 title");
    assert_eq!(strings(&scrub.json()["lost"]), ["x"]);
    array.assert_holds("y", &spared);
    array.remove("x");
    array.assert_whole();
}

#[test]
fn with_no_spare_or_a_small_one_it_says_so_and_starts_when_it_can() {
    let array = TrackedArray::new("--images 2 --size 32MiB");
    array.add("x", 20 * MIB);
    array.unplug(0);
    let server = array.serve("");
    array.await_warning("no spare to rebuild onto");
    array.shell("truncate -s 16M small").ok();
    array.run("spare a small").ok();
    array.await_warning("no spare has room");
    array.run("spare a a/large.img").ok();
    let warnings = array.await_state("healthy").warnings;
    assert!(!warnings.join("").contains("no spare"), "{warnings:?}");
    array.assert_whole();
    server.stop();
}

#[test]
fn a_paused_viewer_holds_up_neither_a_rebuild_nor_a_replacement() {
    let array = TrackedArray::new("--images 3 --size 32MiB --spares 1");
    let content = array.add("x", 36 * MIB);
    let server = array.serve_rehearsal();
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    array.fail(0);
    array.await_state("healthy");
    array.run("replace a a/disk1.img a/new.img").ok();
    assert_same(&viewer.read(content.len()), &content);
    server.stop();
}
