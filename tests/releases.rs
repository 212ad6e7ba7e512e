//! An array of each released format, which every later release must open whole.
//!
//! `fixtures/format-1.tar.gz` has four members, a spare, double parity and a title in every layout.
//! It is never made anew: a new format gets a fixture of its own beside it.

use std::fs;

use crate::support::*;

/// Name, layout and length. Byte `i` of the title on line `n` is `(i + n) % 251`.
const FORMAT_1: [(&str, &str, usize); 9] = [
    ("column", "column", 700_001),
    ("empty", "rose", 0),
    ("film/later", "merged", 50_000),
    ("film/sound", "merged", 100_000),
    ("film/video", "merged", 900_000),
    ("object/shared", "rose", 800_003),
    ("object/wide", "balanced", 600_000),
    ("planned", "rose", 500_000),
    ("rows", "rose", 800_003),
];

fn content(name: &str) -> Vec<u8> {
    let name = if name == "object/shared" {
        "rows"
    } else {
        name
    };
    let line = FORMAT_1.iter().position(|title| title.0 == name).unwrap();
    (0..FORMAT_1[line].2)
        .map(|at| ((at + line) % 251) as u8)
        .collect()
}

#[test]
fn an_array_of_format_1_opens_whole() {
    let dir = TestDir::empty();
    fs::write(
        dir.path("fixture.tar.gz"),
        include_bytes!("fixtures/format-1.tar.gz"),
    )
    .unwrap();
    dir.shell("tar -xzf fixture.tar.gz").ok();
    let listed = dir.titles();
    let listed = listed.iter().map(|title| {
        (
            title["name"].as_str().unwrap(),
            title["layout"].as_str().unwrap(),
            title["bytes"].as_u64().unwrap() as usize,
        )
    });
    assert_eq!(listed.collect::<Vec<_>>(), FORMAT_1);
    assert_eq!(dir.status()["state"], "healthy");
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);

    let server = dir.serve("");
    eventually("both matrices are on the air", || {
        dir.status()["broadcasts"][1].is_object()
    });
    for (name, ..) in FORMAT_1 {
        assert_same(
            &server.get(&format!("/titles/{name}"), &[]).body,
            &content(name),
        );
    }
    server.stop();

    let added = dir.add_title("new", 300_000, "");
    dir.shell("rm a/disk0.img a/disk1.img").ok();
    dir.assert_holds("new", &added);
    for (name, ..) in FORMAT_1 {
        dir.assert_holds(name, &content(name));
    }
}
