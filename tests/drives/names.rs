//! Drives that change their letters, go and come.

use std::fs;

use super::*;

fn make_array(dir: &TestDir, options: &str) -> Vec<u8> {
    dir.run(&format!(
        "create a --device dev/sda dev/sdb dev/sdc {options}"
    ))
    .ok();
    dir.add_title("x", 3 * MIB, "")
}

fn has_open(server: &Server, device: &str) -> bool {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", server.process.id())).unwrap();
    let mut targets = descriptors
        .flatten()
        .flat_map(|it| fs::read_link(it.path()));
    targets.any(|target| target.to_str() == Some(device))
}

/// The kernel's count of the reads and writes that the device has had.
fn traffic(device: &str) -> String {
    fs::read_to_string(device.replace("/dev/", "/sys/block/") + "/stat").unwrap()
}

/// Moves the first `count` drives one letter on.
fn shift_letters(rack: &mut DriveRack, count: usize) {
    for drive in (0..count).rev() {
        rack.unplug(drive).unwrap();
        rack.plug(drive, LETTERS[drive + 1]).unwrap();
    }
}

#[test]
fn shifted_letters_change_nothing_and_a_clone_at_an_old_one_is_not_touched() {
    let Some((mut rack, dir)) = with_drives(3) else {
        return;
    };
    let content = make_array(&dir, "");
    let clone = rack.make(DRIVE_BYTES).unwrap();
    let (from, to) = (rack.device(0), rack.device(clone));
    dir.shell(&format!("dd if={from} of={to} bs=1M conv=fsync"))
        .ok();
    shift_letters(&mut rack, 3);
    rack.plug(clone, "sda").unwrap();
    let before = traffic(rack.device(clone));
    assert_eq!(dir.status()["state"], "healthy");
    assert_eq!(
        status_of(&dir, 0)["path"],
        rack.node("sdb").to_str().unwrap()
    );

    rack.unplug(0).unwrap();
    dir.run("ls a").ok().says("(serial ZL2A0000) is missing");
    dir.assert_holds("x", &content);
    assert_eq!(traffic(rack.device(clone)), before);

    dir.run("assemble a dev/sda dev/sdc dev/sdd").ok();
    assert_eq!(status_of(&dir, clone)["state"], "online");
    dir.assert_holds("x", &content);
}

#[test]
fn a_drive_that_is_plugged_in_again_under_another_letter_costs_no_rebuild() {
    let Some((mut rack, dir)) = with_drives(4) else {
        return;
    };
    let content = make_array(&dir, "--spare dev/sdd");
    let stranger = rack.make(DRIVE_BYTES).unwrap();
    let server = dir.serve("--rebuild-after 10min");
    assert!(has_open(&server, rack.device(1)));
    let before = traffic(rack.device(stranger));

    rack.unplug(1).unwrap();
    rack.plug(stranger, "sdb").unwrap();
    await_state(&dir, "degraded");
    eventually("it is closed", || !has_open(&server, rack.device(1)));
    let later = dir.add_title("later", MIB, "");
    rack.plug(1, "sde").unwrap();
    await_state(&dir, "healthy");
    assert_eq!(
        status_of(&dir, 1)["path"],
        rack.node("sde").to_str().unwrap()
    );
    assert_eq!(status_of(&dir, 3)["role"], "spare");
    assert_eq!(traffic(rack.device(stranger)), before);

    fs::write(rack.attributes("sda").join("device/state"), "offline\n").unwrap();
    dir.assert_holds("x", &content);
    dir.assert_holds("later", &later);
    let mut server = server;
    server.process.await_text("the kernel has taken it offline");
    server
        .stop()
        .says("(serial ZL2A0001) is missing: it was unplugged")
        .says("(serial ZL2A0001) is back");
}

#[test]
fn a_drive_that_was_not_named_for_the_directory_is_not_looked_for() {
    let Some((rack, dir)) = with_drives(3) else {
        return;
    };
    make_array(&dir, "");
    dir.run("assemble a dev/sda dev/sdb").ok();
    let before = traffic(rack.device(2));
    let server = dir.serve("");
    dir.run("scrub a").ok();
    assert_eq!(status_of(&dir, 2)["state"], "missing");
    server.stop();
    assert_eq!(traffic(rack.device(2)), before);
}

#[test]
fn a_directory_that_has_only_paths_learns_its_drives() {
    let Some((mut rack, dir)) = with_drives(3) else {
        return;
    };
    let content = make_array(&dir, "");
    let path = dir.path("a/array.json");
    let mut note: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    note.as_object_mut().unwrap().remove("drives").unwrap();
    fs::write(&path, note.to_string()).unwrap();
    dir.run("ls a").ok();
    shift_letters(&mut rack, 3);
    assert_eq!(dir.status()["state"], "healthy");
    dir.assert_holds("x", &content);
}

#[test]
fn drives_that_share_a_serial_number_are_known_by_their_paths() {
    let Some((mut rack, dir)) = with_drives(3) else {
        return;
    };
    for name in &LETTERS[..3] {
        let device = rack.attributes(name).join("device");
        fs::remove_file(device.join("vpd_pg80")).unwrap();
        fs::write(device.join("wwid"), "naa.5000000000000001\n").unwrap();
    }
    let content = make_array(&dir, "");
    assert_eq!(dir.status()["state"], "healthy");
    rack.unplug(0).unwrap();
    assert_eq!(dir.status()["state"], "degraded");
    dir.assert_holds("x", &content);
}

#[test]
fn a_new_drive_that_got_a_dead_ones_letter_can_join() {
    for command in ["replace a dev/sdb dev/sdb", "spare a dev/sdb"] {
        let Some((mut rack, dir)) = with_drives(3) else {
            return;
        };
        let content = make_array(&dir, "");
        let server = dir.serve("");
        rack.unplug(1).unwrap();
        await_state(&dir, "degraded");
        let new = rack.make(DRIVE_BYTES).unwrap();
        rack.plug(new, "sdb").unwrap();
        dir.run(command).ok();
        await_state(&dir, "healthy");
        server.stop();
        assert_eq!(status_of(&dir, new)["role"], "member");
        rack.unplug(0).unwrap();
        dir.assert_holds("x", &content);
    }
}

#[test]
fn a_server_waits_for_late_drives_but_not_for_ever() {
    let Some((mut rack, dir)) = with_drives(3) else {
        return;
    };
    make_array(&dir, "");
    for drive in 0..3 {
        rack.unplug(drive).unwrap();
    }
    let mut server = dir.start("serve a --listen 0 --memory 256MiB --wait-for-disks 10min");
    server.await_text("for 3 disks");
    for (drive, name) in [(2, "sda"), (0, "sdb"), (1, "sdc")] {
        rack.plug(drive, name).unwrap();
    }
    server.await_text("from a healthy array");
    drop(server);

    rack.unplug(2).unwrap();
    let server = dir.serve("--wait-for-disks 1s");
    server.stop().says("from a degraded array");
}
