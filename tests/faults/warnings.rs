//! Being told that something is wrong, or will be.

use super::*;

const WARNING: &str = "warning: the array's state is degraded";

#[test]
fn every_command_warns_of_a_missing_member_beside_its_output() {
    let array = TrackedArray::new("--images 4 --size 16MiB");
    let content = array.add("x", MIB);
    assert_eq!(array.run("ls a").ok().stderr, "");
    array.unplug(1);
    let check = |round: &str| {
        for command in ["ls", "status", "scrub"] {
            let told = array.run(&format!("{command} a --json")).ok();
            told.says(WARNING).says("disk1.img").json();
        }
        assert_same(&array.run("get a x").ok().says(WARNING).stdout, &content);
        for command in [
            "add a x --name y",
            "rm a y",
            "calibrate a",
            "top a --seconds 1 --json",
            &format!("export a {round}"),
        ] {
            let stderr = array.run(command).ok().stderr;
            assert_eq!(stderr.matches(WARNING).count(), 1, "{command}: {stderr}");
        }
    };
    check("alone");
    let server = array.serve("");
    check("served");
    server.stop().says("disk1.img");
    array.run("upgrade a").ok().says(WARNING);
    array.run("spare a new.img").ok().says(WARNING);
}

#[test]
fn the_last_scrub_and_the_catalogs_size_are_shown() {
    let array = TrackedArray::new("--images 3 --spares 1 --size 16MiB");
    let figure = |name: &str| array.status()[name].as_u64().unwrap();
    let made = figure("scrubbed_unix_s");
    let empty_bytes = figure("catalog_bytes");
    for number in 0..100 {
        array.new_file(&format!("many/{number:0>200}"), 0);
    }
    array.run("add a many").ok();
    assert!(figure("catalog_bytes") > empty_bytes + 100 * 150);
    eventually("a second has passed", || figure("since_scrub_s") > 0);
    assert_eq!(figure("scrubbed_unix_s"), made);
    array.scrub();
    assert!(figure("scrubbed_unix_s") > made);
    let text = array.run("status a").ok().text();
    assert!(text.contains("\nscrub ") && text.contains("\ncatalog "));

    let server = array.serve("");
    for (metric, field) in [
        ("rose_last_scrub_timestamp_seconds", "scrubbed_unix_s"),
        ("rose_catalog_bytes", "catalog_bytes"),
        ("rose_catalog_capacity_bytes", "catalog_capacity_bytes"),
    ] {
        assert_eq!(server.metric(metric), figure(field) as f64);
    }
    assert_eq!(server.metric("rose_spares"), 1.0);
}

#[test]
fn a_catalog_is_reported_nearly_full_by_the_time_that_it_refuses() {
    let array = TrackedArray::new("--images 2 --size 16MiB");
    let folder = format!("{0}/{0}/{0}/{0}", "f".repeat(240));
    let capacity = array.status()["catalog_capacity_bytes"].as_u64().unwrap();
    let titles_a_round = capacity / 1000 / 20;
    for round in 0.. {
        for number in 0..titles_a_round {
            array.new_file(&format!("{round}/{folder}/{round}-{number}"), 0);
        }
        let added = array.run(&format!("add a {round}"));
        if added.code != Some(0) {
            added.fails("catalog is full");
            break;
        }
    }
    let warnings = strings(&array.status()["warnings"]);
    assert!(warnings.iter().any(|it| it.contains("few more titles")));
}

#[test]
fn an_idle_server_tells_of_images_that_are_deleted_or_cut_short() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    let mut server = array.serve("");
    fs::remove_file(array.path(image(0))).unwrap();
    server
        .process
        .await_text("disk0.img was deleted or renamed");
    array.shell("truncate -s 1M a/disk1.img").ok();
    server
        .process
        .await_text("disk1.img is missing: it was truncated");
    assert_eq!(array.status()["state"], "degraded");
}
