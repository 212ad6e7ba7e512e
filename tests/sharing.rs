//! Several processes that want one array.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use crate::support::*;

#[test]
fn commands_answer_alike_served_or_not() {
    let dir = TestDir::with_small_array();
    dir.add_title("x", 100_000, "--rate 1Mbit");
    let lines = [
        "ls a",
        "ls a --json",
        "get a x",
        "get a y",
        "rm a y",
        "add a x",
    ];
    let answers = || {
        let finished = lines.map(|line| dir.run(line));
        finished.map(|answer| (answer.code, answer.stderr, answer.stdout))
    };
    let unserved = answers();
    let server = dir.serve("");
    assert!(answers() == unserved);
    assert_eq!(
        server.get("/titles", &[]).text(),
        dir.run("ls a --json").text().trim()
    );
}

#[test]
fn calibration_harms_no_data() {
    served_and_not(|dir| {
        let content = dir.add_title("x", 8 * MIB, "");
        assert_eq!(dir.run("calibrate a").ok().text().lines().count(), 5);
        dir.assert_holds("x", &content);
        assert_eq!(dir.status()["disks"][0]["checksum_errors_total"], 0);
    });
}

#[test]
fn a_second_server_is_refused_and_the_first_goes_on() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    dir.run("serve a --listen 127.0.0.1:0")
        .fails("already served");
    dir.run("create b --images 2 --size 16MiB").ok();
    let clash = format!("serve b --memory 128MiB --listen {}", server.address);
    dir.run(&clash).fails("--listen");
    assert_eq!(server.get("/healthz", &[]).status, 200);
    dir.add_title("x", 10, "");
}

#[test]
fn a_killed_server_leaves_nothing_in_the_way() {
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    let content = dir.add_title("x", MIB, "");
    let mut add = dir.start("add a - --name cut");
    add.write_input(&noise(1, 8 * MIB));
    drop(server);
    add.finish().fails("stopped").says("1 not added");
    assert!(dir.path("a/control.sock").exists());
    assert_eq!(dir.names(), ["x"]);
    let server = dir.serve("");
    assert_same(&server.get("/titles/x", &[]).body, &content);
    server.process.signal(Signal::SIGINT);
    server.process.finish().ok();
    assert!(!dir.path("a/control.sock").exists());
}

#[test]
fn a_deep_directory_is_reached_through_a_private_socket() {
    let dir = TestDir::empty();
    let deep = format!("{}/a", "d".repeat(200));
    fs::create_dir(dir.path("d".repeat(200))).unwrap();
    dir.run(&format!("create {deep} --images 2 --size 16MiB"))
        .ok();
    let server = Server::start(&dir, &deep, "");
    let content = dir.new_file("x", 1000);
    dir.run(&format!("add {deep} x")).ok();
    assert_same(&server.get("/titles/x", &[]).body, &content);
    let socket = fs::metadata(dir.path(deep).join("control.sock")).unwrap();
    assert_eq!(socket.permissions().mode() & 0o777, 0o600);
}

#[test]
fn another_user_is_refused_even_when_the_modes_let_them_in() {
    if !has_root() || !has_programs(&["setpriv"]) {
        return;
    }
    let mut dir = TestDir::with_small_array();
    dir.add_title("x", 10, "");
    let server = dir.serve("");
    dir.become_nobody();
    dir.run("rm a x").fails("owner");
    dir.shell("chmod 777 a a/control.sock").ok();
    dir.run("rm a x").fails("as that user");
    assert_eq!(server.get("/titles/x", &[]).status, 200);
}

#[test]
fn commands_at_once_and_in_pipelines_all_end() {
    served_and_not(|dir| {
        let content = dir.add_title("x", 6 * MIB, "");
        let small = dir.new_file("small", 100_000);
        dir.shell(
            "set -e
             $ROSE get a x | $ROSE add a - --name early
             (sleep 0.5; $ROSE get a x) | $ROSE add a - --name late
             seq 8 | xargs -P 8 -I N $ROSE add a small --name N",
        )
        .ok();
        assert_eq!(dir.names().len(), 11);
        dir.assert_holds("early", &content);
        dir.assert_holds("late", &content);
        dir.assert_holds("8", &small);
    });
}

#[test]
fn a_server_waits_for_a_load_while_a_listing_does_not() {
    let dir = TestDir::with_small_array();
    let mut add = dir.start("add a - --name x");
    let content = noise(1, 6 * MIB);
    add.write_input(&content);
    assert_eq!(dir.names(), [""; 0]);
    let mut serve = dir.start("serve a --listen 127.0.0.1:0 --memory 128MiB");
    serve.await_text("waiting for the command");
    add.finish().ok();
    serve.await_text("serving 1 title");
    dir.assert_holds("x", &content);
}
