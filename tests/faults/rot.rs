//! Bytes that change on a disk, and the reads and scrubs that put them right.

use rose_layout::block;

use super::*;

const BLOCK: usize = block::BYTES as usize;
const SMALL: &str = "--images 4 --size 16MiB";

#[test]
fn a_read_repairs_rot_in_place_counts_it_and_keeps_the_disk() {
    let rig = Rig::new(SMALL);
    let content = rig.add("x", 6 * MIB);
    let (server, (disk, start)) = (rig.serve(""), rig.locate(&content, 0));
    let sound = rig.bytes_at(disk, start, 20 * BLOCK);
    for block in 0..20 {
        rig.flip(disk, start + (block * BLOCK + block * 3449) as u64);
    }
    assert_same(&server.get("/titles/x", &[]).body, &content);
    eventually("the repairs are counted", || {
        server.metric("rose_disk_repaired_total") == 20.0
    });
    assert_eq!(server.metric("rose_disk_checksum_errors_total"), 20.0);
    assert_same(&rig.bytes_at(disk, start, sound.len()), &sound);
    rig.assert_whole();
    server.stop();
}

#[test]
fn a_block_in_the_wrong_place_is_never_served() {
    Rig::served_and_not(SMALL, |rig| {
        let [(disk, start), (other_disk, other)] =
            ["x", "y"].map(|name| rig.locate(&rig.add(name, 3 * MIB), 0));
        let neighbour = rig.bytes_at(disk, start + block::BYTES, BLOCK);
        rig.overwrite(other_disk, other, &rig.bytes_at(disk, start, BLOCK));
        rig.overwrite(disk, start, &neighbour);
        rig.assert_intact("healthy");
    });
}

#[test]
fn a_scrub_restores_data_parity_labels_and_catalog() {
    Rig::served_and_not(SMALL, |rig| {
        let (_, rows) = rig.locate(&rig.add("x", 6 * MIB), 0);
        let all_rows = || [0, 1, 2, 3].map(|disk| rig.bytes_at(disk, rows, MIB));
        let sound = all_rows();
        // Every row of the group is hit, but no two at one place.
        for disk in 0..4 {
            rig.flip(disk, rows + disk as u64 * block::BYTES);
        }
        rig.flip(0, 30);
        rig.overwrite(1, (MIB + BLOCK) as u64, &vec![0; 2 * MIB]);
        assert_eq!(rig.scrub(), 4);
        assert!(all_rows() == sound);
        rig.assert_whole();
    });
}

#[test]
fn a_label_mended_by_a_scrub_can_stand_alone() {
    let rig = Rig::new("--images 2 --size 16MiB");
    rig.add("x", MIB);
    rig.overwrite(0, 0, &[0; 4096]);
    rig.scrub();
    rig.overwrite(0, MIB as u64, &[0; 4096]);
    rig.unplug(1);
    rig.assert_intact("degraded");
}

#[test]
fn rot_past_parity_loses_one_title_and_says_so_until_it_is_removed() {
    Rig::served_and_not(SMALL, |rig| {
        let content = rig.add("x", 6 * MIB);
        let (_, rows) = rig.locate(&content, 0);
        let spared = rig.add("y", MIB);
        for disk in 0..4 {
            rig.flip(disk, rows + 5 * block::BYTES);
        }
        assert!(content.starts_with(&rig.run("get a x").fails("\"x\"").stdout));
        let scrub = rig.run("scrub a --json").fails("1 title");
        assert_eq!(strings(&scrub.json()["lost"]), ["x"]);
        rig.assert_holds("y", &spared);
        let status = rig.status();
        assert_ne!(status["state"], "healthy");
        assert_eq!(strings(&status["lost"]), ["x"]);
        rig.remove("x");
        rig.assert_whole();
    });
}

#[test]
fn double_parity_covers_rot_beside_a_lost_disk() {
    let rig = Rig::new("--images 5 --size 16MiB --parity 2");
    let (disk, rows) = rig.locate(&rig.add("x", 6 * MIB), 0);
    for other in 1..5 {
        rig.flip((disk + other) % 5, rows + other as u64 * block::BYTES);
    }
    rig.unplug(disk);
    rig.assert_intact("degraded");
    rig.scrub();
    rig.plug(disk);
    rig.assert_whole();
}

#[test]
fn a_served_array_scrubs_on_schedule() {
    let rig = Rig::new(SMALL);
    let (disk, start) = rig.locate(&rig.add("x", MIB), 0);
    let server = rig.serve("--scrub-every 1s");
    for round in 1..=2 {
        rig.flip(disk, start);
        rig.until("a scrub repairs it", |it| {
            it.disks[disk].repaired_total == round
        });
    }
    server.stop();
    rig.assert_whole();
}

#[test]
fn a_scrub_shows_its_progress_lets_titles_come_and_go_and_stops_at_ctrl_c() {
    let rig = Rig::new("--images 2 --size 32MiB --model slow");
    rig.add("x", 12 * MIB);
    rig.add("y", MIB);
    let server = rig.serve("");
    let scrub = rig.start("scrub a");
    rig.await_job(JobKind::Scrub, 0);
    scrub.signal(Signal::SIGINT);
    scrub.finish().fails("stopped");

    let scrub = rig.start("scrub a");
    rig.await_job(JobKind::Scrub, 0);
    rig.remove("x");
    rig.add("z", 2 * MIB);
    scrub.finish().ok().text().find("repaired 0").unwrap();
    rig.assert_whole();
    server.stop();
}
