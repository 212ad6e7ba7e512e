//! What smartctl tells. A script stands in for it, so no real drive is asked.

use std::{env, fs};

use serde_json::json;

use super::*;

/// Answers from `smart/NAME`, and would wake a drive unless it is told not to.
const STAND_IN: &str = r#"#!/bin/sh
case " $* " in *" -n standby "*) ;; *) exit 1 ;; esac
for device; do :; done
[ ! -e smart/hang ] || exec sleep 60
cat "smart/${device##*/}"
"#;

/// Three drives: a sound one, one with bad sectors and endless retries, and one that is asleep.
fn with_smartctl() -> Option<(DriveRack, TestDir)> {
    let (rack, mut dir) = with_drives(3)?;
    fs::create_dir(dir.path("smart")).unwrap();
    fs::write(dir.path("stand-in"), STAND_IN).unwrap();
    dir.shell("install -D stand-in bin/smartctl").ok();
    let path = format!(
        "{}:{}",
        dir.path("bin").display(),
        env::var("PATH").unwrap()
    );
    dir.launch_through(&["env", &format!("PATH={path}")]);
    let report = |drive: usize, bad_sectors: u32, limit: Value| {
        json!({
            "device": {"protocol": "ATA"}, "model_name": "Model \"X\"", "rotation_rate": 7200,
            "serial_number": DriveRack::serial(drive), "temperature": {"current": 38 + drive},
            "smart_status": {"passed": true}, "ata_sct_erc": {"read": limit},
            "ata_smart_attributes": {"table": [
                {"id": 5, "name": "Reallocated_Sector_Ct", "raw": {"value": bad_sectors}},
            ]},
        })
    };
    let asleep = json!({"smartctl": {"messages": [{"string": "Device is in STANDBY mode"}]}});
    for (name, report) in [
        (
            "sda",
            report(0, 0, json!({"enabled": true, "deciseconds": 70})),
        ),
        ("sdb", report(1, 8, json!({"enabled": false}))),
        ("sdc", asleep),
    ] {
        fs::write(dir.path("smart").join(name), report.to_string()).unwrap();
    }
    Some((rack, dir))
}

#[test]
fn a_drives_health_is_shown_wherever_the_drive_is() {
    let Some((_rack, dir)) = with_smartctl() else {
        return;
    };
    let sound = "Model \"X\", serial ZL2A0000, 38 C, SMART passed";
    let worn = "Reallocated_Sector_Ct 8";
    let bench = dir.run("bench dev/sda dev/sdb --seconds 1").ok().text();
    assert!(bench.contains(sound) && bench.contains(worn), "{bench}");

    let status = dir
        .run("create a --device dev/sda dev/sdb dev/sdc")
        .ok()
        .text();
    for text in [
        sound,
        worn,
        "`smartctl -l scterc,70,70 /dev/sdb`",
        "sdc: serial ZL2A0002\n",
    ] {
        assert!(status.contains(text), "{text} is not in {status}");
    }
    assert_eq!(dir.status()["warnings"].as_array().unwrap().len(), 2);

    let mut server = dir.serve("");
    server
        .process
        .await_text("(serial ZL2A0001) reports trouble");
    assert_eq!(status_of(&dir, 1)["drive"]["failing"][0]["value"], 8);
    assert_eq!(server.metric("rose_disk_temperature_celsius"), 38.0 + 39.0);
    assert_eq!(server.metric("rose_disk_smart_failing"), 8.0);
    assert_eq!(server.metric("rose_disk_smart_passed"), 2.0);
    let page = server.get("/metrics", &[]).text();
    assert!(
        page.contains(r#"serial="ZL2A0000",model="Model \"X\""} 1"#),
        "{page}"
    );
}

#[test]
fn a_smartctl_that_hangs_holds_up_neither_viewers_nor_the_end() {
    let Some((_rack, dir)) = with_smartctl() else {
        return;
    };
    dir.run("create a --device dev/sda dev/sdb").ok();
    let content = dir.add_title("x", MIB, "");
    fs::write(dir.path("smart/hang"), "").unwrap();
    let server = dir.serve("");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    eventually("it is given up", || {
        status_of(&dir, 1)["drive"]["problem"] == "no answer in 5 s"
    });
    assert_eq!(dir.status()["state"], "healthy");
    server.stop();
}
