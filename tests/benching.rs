//! `rose bench`. No test here depends on how fast the machine is.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};

use nix::sys::signal::Signal;
use test_terminal::Terminal;

use crate::support::*;

fn blank(site: &Site, name: &str) -> File {
    let file = File::create(site.path(name)).unwrap();
    file.set_len(32 << 20).unwrap();
    file
}

fn log_has(site: &Site, tag: &str) -> bool {
    fs::read_to_string(site.path("log")).is_ok_and(|log| log.contains(tag))
}

#[test]
fn devices_are_measured_and_left_as_they_were() {
    let site = Site::empty();
    let contents = [site.file("one", 16 * MIB), site.file("two", 16 * MIB)];
    let report = site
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
        assert!(log_has(&site, &format!("Tag=d{index}-random-4k-depth1,")));
        assert_same(&fs::read(site.path(name)).unwrap(), &contents[index]);
    }
    let array = &report["array"];
    assert_eq!(
        (&array["members"], &array["parity"]),
        (&2.into(), &1.into())
    );
    assert!(array["streams_surviving_one"].as_u64() <= array["streams"].as_u64());
    // A viewer needs more than a second of its title in memory.
    assert!(array["streams"].as_u64().unwrap() < 1074);
}

#[test]
fn a_saved_model_times_new_images() {
    let site = Site::empty();
    site.file("disk\u{1b}[2J", 16 * MIB);
    let line = "bench --seconds 1 --save-model model";
    let text = site.run_with(line, &["disk\u{1b}[2J"]).ok().text();
    assert!(text.contains("An array of 1 device carries") && text.contains("by zone"));
    assert!(!text.contains('\u{1b}'));
    site.run("create a --images 2 --size 16MiB --model model")
        .ok();
    assert_eq!(site.status()["disks"][0]["model"], "measured");
    site.run_with(line, &["a/disk0.img"])
        .fails("already exists");
}

#[test]
fn paced_streams_find_a_number_that_was_on_time() {
    let site = Site::empty();
    site.file("disk", 16 * MIB);
    let mut bench = site.start("bench disk --seconds 1 --confirm --json --log log");
    // Later trials would only load the machine.
    eventually("a second trial begins", || {
        let log = fs::read_to_string(site.path("log")).unwrap_or_default();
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
    let site = Site::empty();
    site.file("folder/tiny", 100);
    blank(&site, "sparse");
    let reserved = blank(&site, "reserved");
    nix::fcntl::posix_fallocate(&reserved, 0, 32 << 20).unwrap();
    // Cached, its unwritten extents look like data.
    fs::read(site.path("reserved")).unwrap();
    for (paths, reason) in [
        ("absent", "check the path"),
        ("folder", "neither a block device nor a regular file"),
        ("folder/tiny", "has only 100 B"),
        ("sparse", "holes"),
        ("reserved", "unwritten"),
        ("sparse ./sparse", "the same disk"),
    ] {
        site.run(&format!("bench {paths} --log log")).fails(reason);
        assert!(!site.path("log").exists());
    }
    site.run("bench sparse --seconds 0").misused("--seconds");
    site.run("bench sparse --force").misused("--write");
    site.run("bench sparse --tui").misused("terminal");
    site.run("bench sparse reserved --save-model m")
        .misused("one device");
}

#[test]
fn holes_are_left_out_with_a_warning() {
    let site = Site::empty();
    let patchy = blank(&site, "patchy");
    patchy.write_all_at(&noise(1, 6 * MIB), 10 << 20).unwrap();
    site.run("bench patchy --seconds 1 --json")
        .ok()
        .says("only 6.0 MiB without any");
}

#[test]
fn writing_spares_all_that_someone_would_miss() {
    let site = Site::new();
    let content = site.title("film", MIB, "");
    blank(&site, "empty");
    blank(&site, "data").write_all_at(b"x", 11_000_000).unwrap();
    blank(&site, "ext4")
        .write_all_at(b"\x53\xef", 1080)
        .unwrap();
    site.run("bench empty data --write").fails("holds data");
    assert_same(&fs::read(site.path("empty")).unwrap(), &vec![0; 32 * MIB]);
    site.run("bench ext4 --write").fails("file system");
    site.run("bench a/disk0.img --write --force")
        .fails("Rose array");
    let server = site.serve("");
    site.run("bench a/disk0.img --write --force")
        .fails("in use");
    server.stop();
    site.assert_holds("film", &content);

    // What a benchmark wrote is nobody's data.
    for line in ["data --force", "data"] {
        let report = site
            .run(&format!("bench {line} --write --seconds 1 --json"))
            .ok()
            .json();
        assert!(report["devices"][0]["write_bytes_per_s"].as_u64().unwrap() > 0);
    }
    assert_eq!(site.path("data").metadata().unwrap().len(), 32 << 20);
}

#[test]
fn an_interruption_keeps_what_was_measured() {
    let site = Site::empty();
    site.file("disk", 16 * MIB);
    let bench = site.start("bench disk --seconds 30 --json --log log");
    eventually("random reads begin", || log_has(&site, "d0-random"));
    bench.signal(Signal::SIGINT);
    let report = bench.finish().fails("interrupted").json();
    assert!(report["devices"][0]["sequential_bytes_per_s"].is_u64());
    assert_eq!(report["complete"], false);
}

#[test]
fn a_device_that_fails_half_way_costs_the_others_nothing() {
    let site = Site::empty();
    site.file("bad", 16 * MIB);
    site.file("good", 16 * MIB);
    let bench = site.start("bench bad good --seconds 14 --json --log log");
    eventually("random reads begin", || log_has(&site, "d0-random"));
    File::create(site.path("bad")).unwrap();
    let report = bench.finish().fails("bad\"").json();
    let [bad, good] = [0, 1].map(|index| &report["devices"][index]);
    assert!(bad["sequential_bytes_per_s"].is_u64() && bad["failure"].is_string());
    assert!(good["streams"].is_u64() && good["failure"].is_null());
    assert_eq!(report["array"]["members"], 1);
}

#[test]
fn memory_and_cached_loop_devices_are_warned_of() {
    let site = Site::empty();
    if !has_root() {
        return;
    }
    if let Some(_mounted) = Tmpfs::mount(&site.path("memory"), 16) {
        site.file("memory/disk", 8 * MIB);
        site.run("bench memory/disk --seconds 1 --json")
            .ok()
            .says("tmpfs");
    }
    if let Some(device) = LoopDevice::attach(&site, "backing", 4096) {
        let line = format!("bench {} --seconds 1 --write --json", device.0);
        site.run(&line).ok().says("page cache");
        site.run("bench backing --write --force").fails("in use");
    }
}

#[test]
fn a_user_needs_only_the_right_to_read() {
    let mut site = Site::empty();
    if !has_root() || !has_programs(&["setpriv"]) {
        return;
    }
    for (name, mode) in [("open", 0o644), ("closed", 0o600)] {
        site.file(name, 16 * MIB);
        fs::set_permissions(site.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }
    site.become_nobody();
    site.run("bench open --seconds 1").ok();
    site.run("bench closed").fails("Permission denied");
    site.run("bench open --write --force")
        .fails("Permission denied");
}

#[test]
fn the_screen_shows_the_report_and_is_given_back() -> anyhow::Result<()> {
    let site = Site::empty();
    site.file("disk", 16 * MIB);
    let mut terminal = Terminal::start(site.command("bench disk --seconds 1 --tui"), 80, 24)?;
    terminal.shows("rose bench  done")?;
    terminal.shows("An array of 1 device")?;
    terminal.press("     ")?;
    terminal.shows("REACHED")?;
    terminal.press("q")?;
    assert!(terminal.exit()?.success() && terminal.is_restored()?);
    Ok(())
}
