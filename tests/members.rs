//! Members that are missing, damaged, foreign or doubled.

use std::fs;
use std::path::Path;

use crate::support::*;

fn loaded() -> (TestDir, Vec<u8>) {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 9 * MIB, "--rate 1Mbit");
    (dir, content)
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn a_bad_member_is_named_and_parity_covers_it() {
    let stranger = TestDir::with_small_array();
    stranger.add_title("x", 8 * MIB, "--rate 1Mbit");
    let foreign = stranger.disks().remove(1);
    for damage in [
        "rm $DISK",
        "truncate -s 5M $DISK",
        "truncate -s 0 $DISK; truncate -s 16M $DISK",
        "cp $FOREIGN $DISK",
    ] {
        let (dir, content) = loaded();
        let disk = dir.disks().remove(1);
        dir.shell(&format!("DISK={disk:?} FOREIGN={foreign:?}; {damage}"))
            .ok();
        let before = fs::read(&disk).ok();
        let status = dir.status();
        assert_eq!(status["state"], "degraded", "{damage}");
        assert_ne!(status["disks"][1]["state"], "online", "{damage}");
        dir.assert_holds("x", &content);
        let later = dir.add_title("later", MIB, "");
        let server = dir.serve("");
        assert_same(&server.get("/titles/x", &[]).body, &content);
        assert_same(&server.get("/titles/later", &[]).body, &later);
        server.stop().says(text(&disk));
        assert!(fs::read(&disk).ok() == before, "written to after {damage}");
    }
}

#[test]
fn past_parity_nothing_wrong_is_served_and_the_disks_can_come_back() {
    let (dir, content) = loaded();
    let disks = dir.disks();
    let away = |index: usize| dir.path(format!("away-{index}"));
    for index in [0, 2] {
        fs::rename(&disks[index], away(index)).unwrap();
        fs::write(&disks[index], vec![0; 16 * MIB]).unwrap();
    }
    assert_eq!(dir.status()["state"], "failed");
    let partial = dir.run("get a x").fails("\"x\"");
    assert!(content.starts_with(&partial.stdout));
    dir.run("get a x -o out").fails("not written");
    assert!(
        dir.listing(".")
            .iter()
            .all(|name| name != "out" && !name.contains("partial"))
    );
    let server = dir.serve("");
    assert_eq!(server.get("/healthz", &[]).status, 503);
    assert_eq!(server.get("/titles/x", &[]).status, 500);
    server.stop();

    for index in [0, 2] {
        fs::rename(away(index), &disks[index]).unwrap();
    }
    assert_eq!(dir.status()["state"], "healthy");
    dir.assert_holds("x", &content);
}

#[test]
fn members_assemble_in_any_order_under_any_name() {
    let (dir, content) = loaded();
    for (disk, name) in dir.disks().iter().zip(["w", "x.img", "y", "z"]) {
        fs::rename(disk, dir.path(name)).unwrap();
    }
    fs::remove_dir_all(dir.path("a")).unwrap();
    dir.run("assemble a z w y x.img").ok();
    assert_eq!(dir.status()["state"], "healthy");
    dir.assert_holds("x", &content);
    let elsewhere = Running::start(dir.command("get . x").current_dir(dir.path("a")));
    assert_same(&elsewhere.finish().ok().stdout, &content);
}

#[test]
fn clones_duplicates_and_strangers_do_not_assemble() {
    let (dir, content) = loaded();
    let disks = dir.disks();
    let paths: Vec<_> = disks.iter().map(|disk| text(disk)).collect();
    let before: Vec<_> = disks.iter().map(|disk| fs::read(disk).unwrap()).collect();
    fs::copy(&disks[1], dir.path("clone")).unwrap();
    dir.run_with("assemble b clone", &paths)
        .fails("clone")
        .says(paths[1]);
    dir.run_with("assemble b", &[&paths[..], &paths[..1]].concat())
        .fails(paths[0]);
    let stranger = TestDir::with_small_array();
    let foreign = stranger.disks().remove(3);
    dir.run_with("assemble b", &[&paths[..3], &[text(&foreign)]].concat())
        .fails(text(&foreign));
    dir.run("assemble b x").fails("x\"");
    assert!(!dir.path("b").exists());
    assert!(disks.iter().map(|disk| fs::read(disk).unwrap()).eq(before));
    dir.assert_holds("x", &content);
}

#[test]
fn create_overwrites_no_array_unless_forced_and_none_in_use() {
    let (dir, content) = loaded();
    let disks = dir.disks();
    let paths: Vec<_> = disks.iter().map(|disk| text(disk)).collect();
    dir.run("create a --images 4 --size 16MiB").fails("already");
    dir.run_with("create b --device", &paths).fails("--force");
    let server = dir.serve("");
    dir.run_with("create b --force --device", &paths)
        .fails("in use");
    server.stop();
    dir.new_file("blank", 16 * MIB);
    dir.run("create b --force --device blank ./blank")
        .fails("blank");
    dir.run("create b --force --device blank absent")
        .fails("absent");
    dir.run("create b --images 2 --size 1KiB").fails("MiB");
    assert!(!dir.path("b").exists());
    dir.assert_holds("x", &content);

    dir.run_with("create b --force --device", &paths).ok();
    assert_eq!(dir.run("ls b --json").ok().text(), "[]\n");
}

#[test]
fn create_overwrites_no_file_system_or_partition_table_unless_forced() {
    if !has_programs(&["mkfs.ext4", "sfdisk"]) {
        return;
    }
    let dir = TestDir::empty();
    dir.shell(
        "set -e; truncate -s 16M blank ext4 dos gpt; mkfs.ext4 -q ext4
         echo , | sfdisk -q --label dos dos; echo , | sfdisk -q --label gpt gpt",
    )
    .ok();
    for used in ["ext4", "dos", "gpt"] {
        let before = fs::read(dir.path(used)).unwrap();
        dir.run(&format!("create a --device blank {used}"))
            .fails(used)
            .says("--force");
        dir.run(&format!(
            "create a --parity 0 --device blank --spare {used}"
        ))
        .fails(used);
        assert_same(&fs::read(dir.path(used)).unwrap(), &before);
    }
    assert_same(&fs::read(dir.path("blank")).unwrap(), &vec![0; 16 * MIB]);
    dir.run("create a --device blank ext4 --device dos --spare gpt --force")
        .ok();
    assert_eq!(dir.disks().len(), 4);
}
