//! Wrong usage, and what `create` makes of right usage.

use std::fs;

use crate::support::*;

#[test]
fn wrong_usage_exits_2_and_makes_nothing() {
    let dir = TestDir::empty();
    for (line, hint) in [
        ("creat a", "create"),
        ("create a", "--images"),
        ("create a --images 4", "--size"),
        ("create a --images 0 --size 16MiB", "--images"),
        ("create a --images 4 --size 16Mb", "16MiB"),
        ("create a --images 4 --size 16MiB --parity 4", "--parity"),
        ("create a --images 1 --size 16MiB", "--parity 0"),
        ("create a --images 4 --size 16MiB --device x", "--device"),
        ("create a --images 4 --size 16MiB --model floppy", "hdd-150"),
        ("add a x --rate 8Mb", "8Mbit"),
        ("add a x --force-rate", "--rate"),
        ("add a x --layout spiral", "rose"),
        ("add a x y --name z", "one file"),
        ("add a . --name z", "one file"),
        ("add a -", "--name"),
        ("rm a", "NAME"),
        ("serve a --listen nowhere", "127.0.0.1:8080"),
        ("serve a --memory 1MiB", "128.0 MiB"),
        ("serve a --risk NaN", "0.001"),
        ("serve a --admission worst-case --risk 0.1", "--risk"),
        ("serve a --partitions 2", "--buffers s2"),
        ("serve a --title-buffer 8MiB", "--buffers"),
        ("top a --interval 1ms", "100ms"),
        ("demo --seconds 0", "--seconds"),
    ] {
        let refused = dir.run(line).misused(hint);
        assert!(refused.stdout.is_empty(), "{line}");
    }
    dir.shell("ROSE_IO=fast $ROSE ls a").misused("ROSE_IO");
    assert_eq!(dir.listing("."), [""; 0]);
}

#[test]
fn a_directory_that_is_no_array_is_left_alone() {
    let dir = TestDir::empty();
    dir.new_file("notes/todo", 10);
    for array in ["notes", "notes/todo", "absent"] {
        for line in [
            "ls @",
            "status @",
            "get @ x",
            "rm @ x",
            "add @ notes/todo",
            "serve @",
            "top @",
            "calibrate @",
        ] {
            dir.run(&line.replace('@', array)).fails(array);
        }
    }
    assert_eq!(dir.listing("."), ["notes"]);
    assert_eq!(dir.listing("notes"), ["todo"]);
}

#[test]
fn status_shows_members_and_spares() {
    let dir = TestDir::with_array("--images 3 --size 16MiB --spares 1 --parity 2");
    let status = dir.status();
    assert_eq!(status["state"], "healthy");
    assert_eq!(status["parity"], 2);
    let disks = status["disks"].as_array().unwrap();
    let roles: Vec<_> = disks.iter().map(|disk| &disk["role"]).collect();
    assert_eq!(roles, ["member", "member", "member", "spare"]);
    assert!(disks.iter().all(|disk| disk["state"] == "online"));
    assert!(disks[0].get("service_time").is_none());
    let text = dir.run("status a").ok().text();
    assert!(
        text.contains("healthy") && text.contains("limited by"),
        "{text}"
    );
    for image in dir.disks() {
        assert_eq!(image.extension().unwrap(), "img");
        assert_eq!(fs::metadata(&image).unwrap().len(), 16 << 20);
        assert!(text.contains(image.to_str().unwrap()));
    }
}

#[test]
fn a_model_from_a_file_times_the_disks_and_is_named_on_screen() {
    let dir = TestDir::empty();
    let model = |zone| {
        let times = r#""settle_us": 500, "stroke_us": 2000, "rotation_us": 1000"#;
        let json = format!(r#"{{"name": "mine", "zones": [{zone}], {times}}}"#);
        fs::write(dir.path("mine.json"), json).unwrap();
        dir.run("create a --images 2 --size 16MiB --model mine.json")
    };
    model(1).misused("zones");
    model(40_000_000).ok();
    assert!(dir.run("status a").ok().text().contains("(modelled mine)"));
    let measured = dir.status()["disks"][0]["transfer_rate"].as_u64().unwrap();
    assert!((1..=44_000_000).contains(&measured), "{measured}");
}
