//! Members that are missing, damaged, foreign or doubled.

use std::fs;
use std::path::Path;

use crate::support::*;

fn loaded() -> (Site, Vec<u8>) {
    let site = Site::new();
    let content = site.title("x", 9 * MIB, "--rate 1Mbit");
    (site, content)
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn a_bad_member_is_named_and_parity_covers_it() {
    let stranger = Site::new();
    stranger.title("x", 8 * MIB, "--rate 1Mbit");
    let foreign = stranger.disks().remove(1);
    for damage in [
        "rm $DISK",
        "truncate -s 5M $DISK",
        "truncate -s 0 $DISK; truncate -s 16M $DISK",
        "cp $FOREIGN $DISK",
    ] {
        let (site, content) = loaded();
        let disk = site.disks().remove(1);
        site.shell(&format!("DISK={disk:?} FOREIGN={foreign:?}; {damage}"))
            .ok();
        let before = fs::read(&disk).ok();
        let status = site.status();
        assert_eq!(status["state"], "degraded", "{damage}");
        assert_ne!(status["disks"][1]["state"], "online", "{damage}");
        site.assert_holds("x", &content);
        let later = site.title("later", MIB, "");
        let server = site.serve("");
        assert_same(&server.get("/titles/x", &[]).body, &content);
        assert_same(&server.get("/titles/later", &[]).body, &later);
        server.stop().says(text(&disk));
        assert!(fs::read(&disk).ok() == before, "written to after {damage}");
    }
}

#[test]
fn past_parity_nothing_wrong_is_served_and_the_disks_can_come_back() {
    let (site, content) = loaded();
    let disks = site.disks();
    let away = |index: usize| site.path(format!("away-{index}"));
    for index in [0, 2] {
        fs::rename(&disks[index], away(index)).unwrap();
        fs::write(&disks[index], vec![0; 16 * MIB]).unwrap();
    }
    assert_eq!(site.status()["state"], "failed");
    let partial = site.run("get a x").fails("\"x\"");
    assert!(content.starts_with(&partial.stdout));
    site.run("get a x -o out").fails("not written");
    assert!(
        site.listing(".")
            .iter()
            .all(|it| it != "out" && !it.contains("partial"))
    );
    let server = site.serve("");
    assert_eq!(server.get("/healthz", &[]).status, 503);
    assert_eq!(server.get("/titles/x", &[]).status, 500);
    server.stop();

    for index in [0, 2] {
        fs::rename(away(index), &disks[index]).unwrap();
    }
    assert_eq!(site.status()["state"], "healthy");
    site.assert_holds("x", &content);
}

#[test]
fn members_assemble_in_any_order_under_any_name() {
    let (site, content) = loaded();
    for (disk, name) in site.disks().iter().zip(["w", "x.img", "y", "z"]) {
        fs::rename(disk, site.path(name)).unwrap();
    }
    fs::remove_dir_all(site.path("a")).unwrap();
    site.run("assemble a z w y x.img").ok();
    assert_eq!(site.status()["state"], "healthy");
    site.assert_holds("x", &content);
    let elsewhere = Running::start(site.command("get . x").current_dir(site.path("a")));
    assert_same(&elsewhere.finish().ok().stdout, &content);
}

#[test]
fn clones_duplicates_and_strangers_do_not_assemble() {
    let (site, content) = loaded();
    let disks = site.disks();
    let paths: Vec<_> = disks.iter().map(|disk| text(disk)).collect();
    let before: Vec<_> = disks.iter().map(|disk| fs::read(disk).unwrap()).collect();
    fs::copy(&disks[1], site.path("clone")).unwrap();
    site.run_with("assemble b clone", &paths)
        .fails("clone")
        .says(paths[1]);
    site.run_with("assemble b", &[&paths[..], &paths[..1]].concat())
        .fails(paths[0]);
    let stranger = Site::new();
    let foreign = stranger.disks().remove(3);
    site.run_with("assemble b", &[&paths[..3], &[text(&foreign)]].concat())
        .fails(text(&foreign));
    site.run("assemble b x").fails("x\"");
    assert!(!site.path("b").exists());
    assert!(disks.iter().map(|disk| fs::read(disk).unwrap()).eq(before));
    site.assert_holds("x", &content);
}

#[test]
fn create_overwrites_no_array_unless_forced_and_none_in_use() {
    let (site, content) = loaded();
    let disks = site.disks();
    let paths: Vec<_> = disks.iter().map(|disk| text(disk)).collect();
    site.run("create a --images 4 --size 16MiB")
        .fails("already");
    site.run_with("create b --device", &paths).fails("--force");
    let server = site.serve("");
    site.run_with("create b --force --device", &paths)
        .fails("in use");
    server.stop();
    site.file("blank", 16 * MIB);
    site.run("create b --force --device blank ./blank")
        .fails("blank");
    site.run("create b --force --device blank absent")
        .fails("absent");
    site.run("create b --images 2 --size 1KiB").fails("MiB");
    assert!(!site.path("b").exists());
    site.assert_holds("x", &content);

    site.run_with("create b --force --device", &paths).ok();
    assert_eq!(site.run("ls b --json").ok().text(), "[]\n");
}

#[test]
fn create_overwrites_no_file_system_or_partition_table_unless_forced() {
    if !has_programs(&["mkfs.ext4", "sfdisk"]) {
        return;
    }
    let site = Site::empty();
    site.shell(
        "set -e; truncate -s 16M blank ext4 dos gpt; mkfs.ext4 -q ext4
         echo , | sfdisk -q --label dos dos; echo , | sfdisk -q --label gpt gpt",
    )
    .ok();
    for used in ["ext4", "dos", "gpt"] {
        let before = fs::read(site.path(used)).unwrap();
        site.run(&format!("create a --device blank {used}"))
            .fails(used)
            .says("--force");
        site.run(&format!(
            "create a --parity 0 --device blank --spare {used}"
        ))
        .fails(used);
        assert_same(&fs::read(site.path(used)).unwrap(), &before);
    }
    assert_same(&fs::read(site.path("blank")).unwrap(), &vec![0; 16 * MIB]);
    site.run("create a --device blank ext4 --device dos --spare gpt --force")
        .ok();
    assert_eq!(site.disks().len(), 4);
}
