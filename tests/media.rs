//! Real video and audio, stored and then played by ffmpeg.

use std::fs;
use std::path::Path;

use rose_server::http::title_path;

use crate::support::*;

const SAMPLES: &str = "/usr/share/forensics-samples/original-files";

/// Makes ten seconds of video in `media/`, in each common container.
pub fn make_films(dir: &TestDir) {
    dir.shell(
        "set -e; mkdir media; cd media
         ffmpeg -v error -f lavfi -i testsrc2=s=160x120:r=15:d=10 -f lavfi -i sine=d=10 \
             -c:v mpeg4 -q:v 2 -g 15 -c:a aac index-last.mp4
         ffmpeg -v error -i index-last.mp4 -c copy -movflags +faststart index-first.mp4 \
             -c copy film.mkv -c copy -bsf:v dump_extra film.ts",
    )
    .ok();
}

/// The checksum of each frame that ffmpeg decodes.
fn frames(dir: &TestDir, input: &str, seek: &str) -> String {
    let mut ffmpeg = dir.program("ffmpeg");
    ffmpeg.env("no_proxy", "127.0.0.1").args(["-v", "error"]);
    // One of Debian's samples has audio packets that ffmpeg rejects from the file too.
    ffmpeg.args(["-max_error_rate", "1"]);
    ffmpeg
        .args(seek.split_whitespace())
        .args(["-i", input, "-f", "framemd5", "-"]);
    let frames = Running::start(&mut ffmpeg).finish().ok().text();
    assert!(frames.lines().any(|line| !line.starts_with('#')), "{input}");
    frames
}

/// Loads `media/` into the array, and checks each file's bytes and frames, with and without seeks.
pub fn check_playback(dir: &TestDir, seeks: &[&str]) {
    dir.run("add a media").ok();
    let server = dir.serve("");
    let titles = dir.titles();
    assert_eq!(titles.len(), dir.listing("media").len());
    for title in titles {
        let name = title["name"].as_str().unwrap();
        let file = format!("media/{name}");
        let content = fs::read(dir.path(&file)).unwrap();
        assert!(title["rate"].is_u64(), "{title}");
        dir.assert_holds(name, &content);
        let fetched = server.get(&title_path(name), &[]);
        assert_same(&fetched.body, &content);
        assert_eq!(
            fetched.header("content-type"),
            title["content_type"].as_str()
        );
        let url = format!("http://{}{}", server.address, title_path(name));
        for seek in seeks {
            assert!(
                frames(dir, &url, seek) == frames(dir, &file, seek),
                "{name} {seek}"
            );
        }
    }
    server.stop();
}

#[test]
fn each_container_decodes_over_http_as_from_its_file() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    make_films(&dir);
    check_playback(&dir, &["", "-ss 6.5"]);
    let titles = dir.titles();
    let types: Vec<_> = titles.iter().map(|title| &title["content_type"]).collect();
    assert!(types[0].as_str().unwrap().ends_with("matroska"));
    assert_eq!(types[1..], ["video/mp2t", "video/mp4", "video/mp4"]);
    for title in titles {
        assert!(
            (title["duration_s"].as_f64().unwrap() - 10.0).abs() < 1.5,
            "{title}"
        );
    }
}

#[test]
fn debians_samples_decode_over_http_as_from_their_files() {
    let installed = has("forensics-samples-files", Path::new(SAMPLES).exists());
    if !installed || !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    dir.shell(&format!(
        "mkdir media; ln -s {SAMPLES}/{{audio,movie}}?/* media"
    ))
    .ok();
    assert!(dir.listing("media").len() >= 10);
    check_playback(&dir, &["", "-ss 1 -t 0.5"]);
}

#[test]
fn a_files_own_rate_wins_unless_forced_with_or_without_ffprobe() {
    if !has_programs(&["ffmpeg"]) {
        return;
    }
    let dir = TestDir::with_small_array();
    make_films(&dir);
    let added = dir.shell(
        "set -e; film=media/index-first.mp4
         $ROSE add a $film --name forced --rate 8Mbit --force-rate
         $ROSE add a $film --name own --rate 8Mbit
         PATH=/nonexistent $ROSE add a $film --name own-without-ffprobe
         cat $film | $ROSE add a - --name piped",
    );
    assert_eq!(added.ok().stderr.matches("--rate was not used").count(), 1);
    let titles = dir.titles();
    assert_eq!(titles[0]["rate"], 1_000_000);
    for title in &titles[1..] {
        let share = title["rate"].as_f64().unwrap() * 10.0 / title["bytes"].as_f64().unwrap();
        assert!((0.85..1.15).contains(&share), "{title}");
    }
    assert!(
        titles
            .iter()
            .all(|title| title["content_type"] == "video/mp4")
    );
}
