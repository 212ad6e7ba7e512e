//! Arrays whose disks are not to be written, or cannot be.

use std::fs;

use crate::support::*;

const FINGERPRINT: &str = "cat a/*.img a/array.json | cksum";

fn assert_readable(dir: &TestDir, content: &[u8], output: &str) {
    dir.assert_holds("x", content);
    assert_eq!(dir.names(), ["x"]);
    let status = dir.status();
    assert_eq!(status["state"], "healthy", "{}", status["warnings"]);
    assert_eq!(status["read_only"], true);
    dir.run(&format!("export a {output}")).ok();
    assert_same(&fs::read(dir.path(output).join("x")).unwrap(), content);
}

#[test]
fn commands_that_read_do_without_write_access() {
    let mut dir = TestDir::empty();
    if is_root() {
        if !has_programs(&["setpriv"]) {
            return;
        }
        dir.become_nobody();
    }
    dir.run("create a --images 4 --size 16MiB").ok();
    let content = dir.add_title("x", 3 * MIB, "");
    // It leaves its socket behind.
    dir.serve("").process.kill();
    let before = dir.shell(FINGERPRINT).ok().stdout;
    for (round, protected) in ["a/disk1.img", "a/disk2.img", "a/* a"].iter().enumerate() {
        dir.shell(&format!("chmod a-w {protected}")).ok();
        assert_readable(&dir, &content, &format!("out{round}"));
    }
    dir.run("rm a x").fails("");
    let server = dir.serve("--read-only");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    server.stop().says("control socket");
    assert_eq!(dir.shell(FINGERPRINT).ok().stdout, before);
    dir.shell("chmod u+w a").ok();
}

#[test]
fn read_only_devices_are_read() {
    let dir = TestDir::empty();
    if !has_root() || !has_programs(&["blockdev"]) {
        return;
    }
    let Some(device) = loop_device(&dir.path("backing"), 512) else {
        return;
    };
    let path = device.path();
    dir.run(&format!("create a --device {path} --parity 0"))
        .ok();
    let content = dir.add_title("x", MIB, "");
    dir.shell(&format!("blockdev --setro {path}")).ok();
    let got = dir.run("get a x");
    let status = dir.run("status a --json");
    let removal = dir.run("rm a x");
    // The setting would outlast the device, so it is undone before anything can fail.
    dir.shell(&format!("blockdev --setrw {path}")).ok();
    assert_same(&got.ok().stdout, &content);
    assert_eq!(status.ok().json()["read_only"], true);
    removal.fails("--read-only");
}

#[test]
fn the_flag_keeps_even_a_stale_disk_as_it_is() {
    let dir = TestDir::with_array("--images 4 --spares 1 --size 16MiB");
    dir.shell("cp a/disk1.img stale").ok();
    let content = dir.add_title("x", 3 * MIB, "");
    dir.shell("cp stale a/disk1.img").ok();
    let before = dir.shell(FINGERPRINT).ok().stdout;
    assert_same(&dir.run("get a x --read-only").ok().stdout, &content);
    dir.run("ls a --read-only").ok();
    dir.run("status a --read-only").ok();
    dir.run("export a out").ok();

    let server = dir.serve("--read-only");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    for command in [
        "add a x --name y",
        "rm a x",
        "scrub a",
        "calibrate a",
        "grow a new.img",
        "replace a a/disk0.img a/disk4.img",
        "reload a --retire x",
    ] {
        dir.run(command).fails("reading only");
    }
    server.stop();
    dir.run("serve a --read-only --archive out")
        .misused("--archive");
    assert_eq!(dir.shell(FINGERPRINT).ok().stdout, before);
}
