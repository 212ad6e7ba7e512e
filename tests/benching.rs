//! `rose bench`. No test here depends on how fast the machine is.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};

use nix::sys::signal::Signal;
use test_harness::Terminal;

use crate::support::*;

fn blank(dir: &TestDir, name: &str) -> File {
    let file = File::create(dir.path(name)).unwrap();
    file.set_len(32 << 20).unwrap();
    file
}

fn log_has(dir: &TestDir, tag: &str) -> bool {
    fs::read_to_string(dir.path("log")).is_ok_and(|log| log.contains(tag))
}

#[test]
fn devices_are_measured_and_left_as_they_were() {
    let dir = TestDir::empty();
    let contents = [dir.new_file("one", 16 * MIB), dir.new_file("two", 16 * MIB)];
    let report = dir
        .run("bench one two --seconds 1 --memory 1GiB --json --log log")
        .ok()
        .json();
    for (index, name) in ["one", "two"].into_iter().enumerate() {
        let device = &report["devices"][index];
        assert_eq!(device["path"], name);
        for figure in [
            "sequential_bytes_per_s",
            "together_bytes_per_s",
            "random_iops",
        ] {
            assert!(device[figure].as_f64().unwrap() > 0.0, "{figure}");
        }
        assert!(device["streams"].is_u64() && device["write_bytes_per_s"].is_null());
        for (list, length) in [("zones_bytes_per_s", 5), ("seeks", 5), ("random", 7)] {
            assert_eq!(device[list].as_array().unwrap().len(), length);
        }
        for reads in device["random"].as_array().unwrap() {
            let figure = |name: &str| reads[name].as_f64().unwrap();
            assert!(
                figure("depth_reached") <= figure("depth") * 1.001,
                "{reads}"
            );
        }
        assert!(log_has(&dir, &format!("Tag=d{index}-random-4k-depth1,")));
        assert_same(&fs::read(dir.path(name)).unwrap(), &contents[index]);
    }
    let array = &report["array"];
    assert_eq!(array["members"], 2);
    assert_eq!(array["parity"], 1);
    assert!(array["streams_surviving_one"].as_u64() <= array["streams"].as_u64());
    // A viewer needs more than a second of its title in memory.
    assert!(array["streams"].as_u64().unwrap() < 1074);
}

#[test]
fn a_saved_model_times_new_images() {
    let dir = TestDir::empty();
    dir.new_file("disk\u{1b}[2J", 16 * MIB);
    let line = "bench --seconds 1 --save-model model";
    let text = dir.run_with(line, &["disk\u{1b}[2J"]).ok().text();
    assert!(text.contains("An array of 1 device carries") && text.contains("by zone"));
    assert!(!text.contains('\u{1b}'));
    dir.run("create a --images 2 --size 16MiB --model model")
        .ok();
    assert_eq!(dir.status()["disks"][0]["model"], "measured");
    dir.run_with(line, &["a/disk0.img"]).fails("already exists");
}

#[test]
fn paced_streams_find_a_number_that_was_on_time() {
    let dir = TestDir::empty();
    dir.new_file("disk", 16 * MIB);
    let mut bench = dir.start("bench disk --seconds 1 --confirm --json --log log");
    // Later trials would only load the machine.
    eventually("a second trial begins", || {
        let log = fs::read_to_string(dir.path("log")).unwrap_or_default();
        let tags = log.lines().filter_map(|line| line.split(',').next());
        let paced = BTreeSet::from_iter(tags.filter(|tag| tag.contains("-paced-")));
        paced.len() > 1 || bench.has_ended()
    });
    if !bench.has_ended() {
        bench.signal(Signal::SIGINT);
    }
    let report = bench.finish().json();
    let trials = report["confirmation"]["trials"].as_array().unwrap();
    assert_eq!(
        trials[0]["streams"],
        report["array"]["streams"].as_u64().unwrap().max(1)
    );
    let on_time = trials.iter().filter(|trial| trial["on_time"] == true);
    let most = on_time.filter_map(|trial| trial["streams"].as_u64()).max();
    assert_eq!(report["confirmation"]["streams"], most.unwrap_or(0));
}

#[test]
fn what_cannot_be_measured_is_refused_with_its_reason() {
    let dir = TestDir::empty();
    dir.new_file("folder/tiny", 100);
    blank(&dir, "sparse");
    let reserved = blank(&dir, "reserved");
    nix::fcntl::posix_fallocate(&reserved, 0, 32 << 20).unwrap();
    // Cached, its unwritten extents look like data.
    fs::read(dir.path("reserved")).unwrap();
    for (paths, reason) in [
        ("absent", "check the path"),
        ("folder", "neither a block device nor a regular file"),
        ("folder/tiny", "has only 100 B"),
        ("sparse", "holes"),
        ("sparse", "let --write do so"),
        ("reserved", "unwritten"),
        ("sparse ./sparse", "the same disk"),
    ] {
        dir.run(&format!("bench {paths} --log log")).fails(reason);
        assert!(!dir.path("log").exists());
    }
    dir.run("bench sparse --seconds 0").misused("--seconds");
    dir.run("bench sparse --force").misused("--write");
    dir.run("bench sparse --tui").misused("terminal");
    dir.run("bench sparse reserved --save-model m")
        .misused("one device");
}

#[test]
fn holes_are_left_out_with_a_warning() {
    let dir = TestDir::empty();
    let patchy = blank(&dir, "patchy");
    patchy.write_all_at(&noise(1, 6 * MIB), 10 << 20).unwrap();
    dir.run("bench patchy --seconds 1 --json")
        .ok()
        .says("only 6.0 MiB without any");
}

#[test]
fn writing_spares_all_that_someone_would_miss() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("film", MIB, "");
    blank(&dir, "empty");
    blank(&dir, "data").write_all_at(b"x", 11_000_000).unwrap();
    blank(&dir, "ext4").write_all_at(b"\x53\xef", 1080).unwrap();
    dir.run("bench empty data --write")
        .fails("holds data; leave out --write, or use --force");
    assert_same(&fs::read(dir.path("empty")).unwrap(), &vec![0; 32 * MIB]);
    dir.run("bench ext4 --write").fails("file system");
    dir.run("bench a/disk0.img --write --force")
        .fails("Rose array; measure it without --write");
    let server = dir.serve("");
    dir.run("bench a/disk0.img --write --force").fails("in use");
    server.stop();
    dir.assert_holds("film", &content);

    // What a benchmark wrote is nobody's data.
    for line in ["data --force", "data"] {
        let report = dir
            .run(&format!("bench {line} --write --seconds 1 --json"))
            .ok()
            .json();
        assert!(report["devices"][0]["write_bytes_per_s"].as_u64().unwrap() > 0);
    }
    assert_eq!(dir.path("data").metadata().unwrap().len(), 32 << 20);
}

#[test]
fn an_interruption_keeps_what_was_measured() {
    let dir = TestDir::empty();
    dir.new_file("disk", 16 * MIB);
    let bench = dir.start("bench disk --seconds 30 --json --log log");
    eventually("random reads begin", || log_has(&dir, "d0-random"));
    bench.signal(Signal::SIGINT);
    let report = bench.finish().fails("interrupted").json();
    assert!(report["devices"][0]["sequential_bytes_per_s"].is_u64());
    assert_eq!(report["complete"], false);
}

#[test]
fn a_device_that_fails_half_way_costs_the_others_nothing() {
    let dir = TestDir::empty();
    dir.new_file("bad", 16 * MIB);
    dir.new_file("good", 16 * MIB);
    let bench = dir.start("bench bad good --seconds 14 --json --log log");
    eventually("random reads begin", || log_has(&dir, "d0-random"));
    File::create(dir.path("bad")).unwrap();
    let report = bench.finish().fails("bad\"").json();
    let [bad, good] = [0, 1].map(|index| &report["devices"][index]);
    assert!(bad["sequential_bytes_per_s"].is_u64() && bad["failure"].is_string());
    assert!(good["streams"].is_u64() && good["failure"].is_null());
    assert_eq!(report["array"]["members"], 1);
}

#[test]
fn memory_and_cached_loop_devices_are_warned_of() {
    let dir = TestDir::empty();
    if !has_root() {
        return;
    }
    if let Some(_mounted) = tmpfs(&dir.path("memory"), 16 * MIB) {
        dir.new_file("memory/disk", 8 * MIB);
        dir.run("bench memory/disk --seconds 1 --json")
            .ok()
            .says("tmpfs");
    }
    if let Some(device) = loop_device(&dir.path("backing"), 4096) {
        let line = format!("bench {} --seconds 1 --write --json", device.path());
        dir.run(&line).ok().says("page cache");
        dir.run("bench backing --write --force").fails("in use");
    }
}

#[test]
fn a_user_needs_only_the_right_to_read() {
    let mut dir = TestDir::empty();
    if !has_root() || !has_programs(&["setpriv"]) {
        return;
    }
    for (name, mode) in [("open", 0o644), ("closed", 0o600)] {
        dir.new_file(name, 16 * MIB);
        fs::set_permissions(dir.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }
    dir.become_nobody();
    dir.run("bench open --seconds 1").ok();
    dir.run("bench closed").fails("Permission denied");
    dir.run("bench open --write --force")
        .fails("Permission denied");
}

#[test]
fn the_screen_shows_the_report_and_is_given_back() -> anyhow::Result<()> {
    let dir = TestDir::empty();
    dir.new_file("disk", 16 * MIB);
    let mut terminal = Terminal::start(dir.command("bench disk --seconds 1 --tui"), 80, 24)?;
    terminal.shows("rose bench  done")?;
    terminal.shows("An array of 1 device")?;
    terminal.press("     ")?;
    terminal.shows("REACHED")?;
    terminal.press("q")?;
    assert!(terminal.exit()?.success() && terminal.is_restored()?);
    Ok(())
}
