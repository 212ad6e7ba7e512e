//! Players that make many requests, over HTTP.

use std::sync::Arc;
use std::time::Duration;

use rose_array::ByteRate;
use rose_server::viewer::{Crowd, Seek, Viewer};

use crate::support::*;

/// More than the memory below can carry.
const NEWCOMERS: usize = 40;

/// Has newcomers ask for the title `long` at different places until one is refused.
fn fill(server: &Server) -> Vec<Client> {
    let mut crowd = Vec::new();
    for number in 0..NEWCOMERS {
        let mut client = server.connect();
        let player = format!("User-Agent: newcomer {number}");
        let range = format!("Range: bytes={}-", number * MIB / 2);
        if client.ask("GET", "/titles/long", &[&player, &range]).status == 503 {
            return crowd;
        }
        crowd.push(client);
    }
    panic!("all were admitted");
}

fn array_with_a_long_title() -> TestDir {
    let dir = TestDir::with_array("--images 4 --size 64MiB");
    dir.add_title("long", 40 * MIB, "--rate 8Mbit");
    dir
}

#[test]
fn a_named_session_keeps_its_place_from_segment_to_segment() {
    let dir = array_with_a_long_title();
    let segments: Vec<Vec<u8>> = (8..12)
        .map(|number| dir.new_file(&format!("in/v{number}.ts"), 4 * MIB))
        .collect();
    dir.run("add a in --rate 8Mbit").ok();
    let server = dir.serve("--memory 160MiB");
    let mut crowd = Vec::new();
    for (number, content) in (8..).zip(&segments) {
        let agent = format!("User-Agent: changes {number}");
        let headers = [r#"CMCD-Session: sid="one""#, &agent];
        assert_same(
            &server.get(&format!("/titles/v{number}.ts"), &headers).body,
            content,
        );
        if crowd.is_empty() {
            crowd = fill(&server);
        }
    }
    assert_eq!(
        server.metric("rose_admitted_total"),
        crowd.len() as f64 + 1.0
    );
    drop(crowd);
    eventually("all have left", || server.metric("rose_viewers") == 0.0);
}

#[test]
fn a_player_of_ranges_that_seeks_gets_every_byte_and_is_admitted_once() {
    let dir = TestDir::with_small_array();
    let content = dir.add_title("x", 12 * MIB, "--rate 8Mbit");
    let server = dir.serve("");
    let mut viewer = Viewer::new("x", ByteRate(1_000_000));
    viewer.fetch_in_ranges(content.len() as u64, 300_000);
    viewer.seeks = vec![Seek {
        after: Duration::from_millis(500),
        offset: 10 * MIB as u64,
    }];
    viewer.check = Some(Arc::new(move |_, offset, bytes| {
        content[offset as usize..].starts_with(bytes)
    }));
    let mut crowd = Crowd::new(server.address).unwrap();
    crowd.add(viewer);
    eventually("it has finished", || crowd.present() == 0);
    let tally = crowd.tally();
    assert!(
        tally.finished == 1 && tally.seek_p99_s.is_some(),
        "{tally:?}"
    );
    assert_eq!(server.metric("rose_admitted_total"), 1.0);
}

#[test]
fn ffmpeg_plays_and_seeks_in_hls_on_a_full_array_as_one_viewer() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = array_with_a_long_title();
    dir.shell(
        "mkdir hls && ffmpeg -v error -f lavfi -i testsrc2=s=160x90:d=24 -preset ultrafast -g 25 \
             -hls_time 2 -hls_segment_type fmp4 -hls_playlist_type vod hls/v.m3u8",
    )
    .ok();
    assert!(!dir.run("add a hls").ok().stderr.contains("found no rate"));
    let server = dir.serve("--memory 160MiB");
    let url = format!("http://{}/titles/v.m3u8", server.address);
    let mut ffmpeg = dir.program("ffmpeg");
    ffmpeg.env("no_proxy", "127.0.0.1");
    ffmpeg.args([
        "-v",
        "error",
        "-readrate",
        "4",
        "-ss",
        "8",
        "-i",
        &url,
        "-f",
        "null",
        "-",
    ]);
    let playing = Running::start(&mut ffmpeg);
    eventually("it has begun", || {
        server.metric("rose_admitted_total") > 0.0
    });
    let crowd = fill(&server);
    playing.finish().ok();
    assert_eq!(server.metric("rose_refused_total"), 1.0);
    assert_eq!(
        server.metric("rose_admitted_total"),
        crowd.len() as f64 + 1.0
    );
}

#[test]
fn ffmpeg_seeks_in_a_transport_stream_on_a_full_array() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = array_with_a_long_title();
    dir.shell(
        "ffmpeg -v error -f lavfi -i testsrc2=s=160x90:r=10:d=60 -preset ultrafast -g 10 -b:v 2M \
             -minrate 2M -maxrate 2M -bufsize 500k -x264-params nal-hrd=cbr film.ts",
    )
    .ok();
    dir.run("add a film.ts --rate 8Mbit").ok();
    let server = dir.serve("--memory 160MiB");
    let mut crowd = fill(&server);
    crowd.pop();
    eventually("one has left", || {
        server.metric("rose_viewers") == crowd.len() as f64
    });
    let url = format!("http://{}/titles/film.ts", server.address);
    let mut ffmpeg = dir.program("ffmpeg");
    ffmpeg.env("no_proxy", "127.0.0.1");
    ffmpeg.args(["-v", "error", "-ss", "30", "-i", &url]);
    ffmpeg.args(["-t", "1", "-f", "null", "-"]);
    Running::start(&mut ffmpeg).finish().ok();
    assert_eq!(server.metric("rose_refused_total"), 1.0);
    // Besides the one who left and ffmpeg. A request for byte 0 counts if the last is still open.
    let further = server.metric("rose_admitted_total") - crowd.len() as f64 - 2.0;
    assert!((0.0..=2.0).contains(&further), "{further}");
}

#[test]
fn the_segments_of_a_film_lie_together_and_play_as_one() {
    let dir = TestDir::with_array("--images 4 --size 64MiB");
    let mut files = Vec::new();
    for rendition in 1..=2 {
        for number in 1..=12 {
            let name = format!("seg-{number}-v{rendition}.ts");
            let content = dir.new_file(&format!("in/{name}"), 200_000 + number);
            files.push((name, content));
        }
    }
    dir.run("add a in --rate 400kbit").ok();
    let server = dir.serve("");
    for (name, content) in &files[..12] {
        assert_same(&server.get(&format!("/titles/{name}"), &[]).body, content);
    }
    assert_eq!(server.metric("rose_admitted_total"), 1.0);
    // By itself each would take two reads.
    assert!(server.metric("rose_disk_reads_total") < 24.0);
}
