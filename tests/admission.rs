//! More viewers than the array can carry.

use std::sync::Arc;

use rose_array::ByteRate;
use rose_server::viewer::{Crowd, Viewer};

use crate::support::*;

/// Two modelled drives of 8.5 MB/s cannot feed this many viewers of 1 MB/s.
const TITLES: usize = 20;

fn slow_array() -> (TestDir, Vec<Vec<u8>>) {
    let dir = TestDir::with_array("--images 2 --size 64MiB --parity 0 --model barracuda2");
    let files = (0..TITLES).map(|n| dir.new_file(&format!("in/{n}"), 4 * MIB));
    let files = files.collect();
    dir.run("add a in --rate 8Mbit").ok();
    (dir, files)
}

#[test]
fn overload_is_refused_at_once_and_the_admitted_get_every_byte() {
    let (dir, files) = slow_array();
    let server = dir.serve("");

    let mut watching = Vec::new();
    let mut refusal = None;
    for n in 0..TITLES {
        let mut client = server.connect();
        let player = format!("User-Agent: {n}");
        let answer = client.ask("GET", &format!("/titles/{n}"), &[&player]);
        if answer.status != 200 {
            assert!(client.read(answer.length()).len() > 10);
            refusal = Some((n, answer));
            break;
        }
        watching.push(client);
    }
    let (refused_title, refusal) = refusal.expect("all were admitted");
    assert!(!watching.is_empty());
    assert_eq!(refusal.status, 503);
    assert!(refusal.number::<u32>("retry-after") >= 1);
    assert_eq!(dir.status()["admission"]["refused_total"], 1);
    let path = format!("/titles/{refused_title}");
    assert_eq!(server.connect().fetch("HEAD", &path, &[]).status, 200);
    drop(watching);
    eventually("there is room", || server.get(&path, &[]).status == 200);

    let mut crowd = Crowd::new(server.address).unwrap();
    let files = Arc::new(files);
    for n in 0..TITLES {
        let mut viewer = Viewer::new(n.to_string(), ByteRate(1_000_000));
        let files = files.clone();
        viewer.check = Some(Arc::new(move |_, offset, bytes| {
            files[n][offset as usize..].starts_with(bytes)
        }));
        crowd.add(viewer);
    }
    eventually("all have left", || crowd.present() == 0);
    let tally = crowd.tally();
    assert!(tally.finished > 0 && tally.refusals > 0, "{tally:?}");
    assert_eq!(tally.finished + tally.refusals, TITLES as u64, "{tally:?}");
}

#[test]
fn each_policy_reaches_the_array_and_plays() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 3 * MIB, "--rate 8Mbit");
    for (options, strategy, test, survive) in [
        ("", "s3", "probabilistic", 1),
        ("--survive 0 --admission worst-case", "s3", "worst", 0),
        ("--buffers s1 --risk 0.02", "s1", "probabilistic", 1),
        (
            "--buffers s2 --partitions 3 --title-buffer 12MiB",
            "s2",
            "probabilistic",
            1,
        ),
    ] {
        let server = dir.serve(options);
        let status = dir.status();
        let admission = &status["admission"];
        assert_eq!(admission["strategy"], strategy);
        assert_eq!(admission["survive"], survive);
        assert!(
            admission["test"].as_str().unwrap().contains(test),
            "{admission}"
        );
        assert_same(&server.get("/titles/x", &[]).body, &content);
        server.stop();
    }
    dir.run("serve a --survive 2 --listen 127.0.0.1:0")
        .fails("parity");
}
