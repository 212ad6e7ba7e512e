//! Bytes that change on a disk, and the reads and scrubs that put them right.

use rose_layout::block;

use super::*;

const BLOCK: usize = block::BYTES as usize;
const SMALL: &str = "--images 4 --size 16MiB";

#[test]
fn a_read_repairs_rot_in_place_counts_it_and_keeps_the_disk() {
    let array = TrackedArray::new(SMALL);
    let content = array.add("x", 6 * MIB);
    let server = array.serve("");
    let (disk, start) = array.locate(&content);
    let sound = array.bytes_at(disk, start, 20 * BLOCK);
    for block in 0..20 {
        array.flip_bit(disk, start + (block * BLOCK + block * 3449) as u64);
    }
    assert_same(&server.get("/titles/x", &[]).body, &content);
    eventually("the repairs are counted", || {
        server.metric("rose_disk_repaired_total") == 20.0
    });
    assert_eq!(server.metric("rose_disk_checksum_errors_total"), 20.0);
    assert_same(&array.bytes_at(disk, start, sound.len()), &sound);
    array.assert_whole();
    server.stop();
}

#[test]
fn a_block_in_the_wrong_place_is_never_served() {
    TrackedArray::served_and_not(SMALL, |array| {
        let (disk, start) = array.locate(&array.add("x", 3 * MIB));
        let (other_disk, other) = array.locate(&array.add("y", 3 * MIB));
        let neighbour = array.bytes_at(disk, start + block::BYTES, BLOCK);
        array.overwrite(other_disk, other, &array.bytes_at(disk, start, BLOCK));
        array.overwrite(disk, start, &neighbour);
        array.assert_intact("healthy");
    });
}

#[test]
fn a_scrub_restores_data_parity_labels_and_catalog() {
    TrackedArray::served_and_not(SMALL, |array| {
        let (_, rows) = array.locate(&array.add("x", 6 * MIB));
        let all_rows = || [0, 1, 2, 3].map(|disk| array.bytes_at(disk, rows, MIB));
        let sound = all_rows();
        // Every row of the group is hit, but no two at one place.
        for disk in 0..4 {
            array.flip_bit(disk, rows + disk as u64 * block::BYTES);
        }
        array.flip_bit(0, 30);
        array.overwrite(1, (MIB + BLOCK) as u64, &vec![0; 2 * MIB]);
        assert_eq!(array.scrub(), 4);
        assert!(all_rows() == sound);
        array.assert_whole();
    });
}

#[test]
fn a_label_mended_by_a_scrub_can_stand_alone() {
    let array = TrackedArray::new("--images 2 --size 16MiB");
    array.add("x", MIB);
    array.overwrite(0, 0, &[0; 4096]);
    array.scrub();
    array.overwrite(0, MIB as u64, &[0; 4096]);
    array.unplug(1);
    array.assert_intact("degraded");
}

#[test]
fn rot_past_parity_loses_one_title_and_says_so_until_it_is_removed() {
    TrackedArray::served_and_not(SMALL, |array| {
        let content = array.add("x", 6 * MIB);
        let (_, rows) = array.locate(&content);
        let spared = array.add("y", MIB);
        for disk in 0..4 {
            array.flip_bit(disk, rows + 5 * block::BYTES);
        }
        assert!(content.starts_with(&array.run("get a x").fails("\"x\"").stdout));
        let scrub = array.run("scrub a --json").fails("1 title");
        assert_eq!(strings(&scrub.json()["lost"]), ["x"]);
        array.assert_holds("y", &spared);
        let status = array.status();
        assert_ne!(status["state"], "healthy");
        assert_eq!(strings(&status["lost"]), ["x"]);
        array.remove("x");
        array.assert_whole();
    });
}

#[test]
fn double_parity_covers_rot_beside_a_lost_disk() {
    let array = TrackedArray::new("--images 5 --size 16MiB --parity 2");
    let (disk, rows) = array.locate(&array.add("x", 6 * MIB));
    for other in 1..5 {
        array.flip_bit((disk + other) % 5, rows + other as u64 * block::BYTES);
    }
    array.unplug(disk);
    array.assert_intact("degraded");
    array.scrub();
    array.plug(disk);
    array.assert_whole();
}

#[test]
fn a_served_array_scrubs_on_schedule() {
    let array = TrackedArray::new(SMALL);
    let (disk, start) = array.locate(&array.add("x", MIB));
    let server = array.serve("--scrub-every 1s");
    for round in 1..=2 {
        array.flip_bit(disk, start);
        array.until("a scrub repairs it", |snapshot| {
            snapshot.disks[disk].repaired_total == round
        });
    }
    server.stop();
    array.assert_whole();
}

#[test]
fn a_scrub_shows_its_progress_lets_titles_come_and_go_and_stops_at_ctrl_c() {
    let array = TrackedArray::new("--images 2 --size 32MiB --model slow");
    array.add("x", 12 * MIB);
    array.add("y", MIB);
    let server = array.serve("");
    let scrub = array.start("scrub a");
    array.await_job(JobKind::Scrub, 0);
    scrub.signal(Signal::SIGINT);
    scrub.finish().fails("stopped");

    let scrub = array.start("scrub a");
    array.await_job(JobKind::Scrub, 0);
    array.remove("x");
    array.add("z", 2 * MIB);
    assert!(scrub.finish().ok().text().contains("repaired 0"));
    array.assert_whole();
    server.stop();
}
