//! Probing whole files: those that ffmpeg makes, damaged ones, and ones that are no media.

use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use rose_layout::{ByteRate, Profile};
use tempfile::tempdir;

use crate::ffprobe::Ffprobe;
use crate::transport::PACKET_BYTES;
use crate::{Clip, Probe, Prober, RateSource, probe, probe_head};

const SECONDS: u64 = 8;

pub(crate) fn has_ffmpeg() -> bool {
    let runs = |program| Command::new(program).arg("-version").output().is_ok();
    let present = runs("ffmpeg") && runs("ffprobe");
    if !present {
        assert!(
            std::env::var("CI").as_deref() != Ok("true"),
            "CI needs ffmpeg"
        );
        let test = std::thread::current();
        // Unlike `eprintln!`, this is not captured.
        writeln!(
            io::stderr(),
            "SKIPPED {}: needs ffmpeg",
            test.name().unwrap()
        )
        .unwrap();
    }
    present
}

/// The output of an ffmpeg that must report no error.
pub(crate) fn ffmpeg(dir: &Path, arguments: &str) -> Vec<u8> {
    let output = Command::new("ffmpeg")
        .current_dir(dir)
        .args(["-v", "error", "-nostdin", "-y"])
        .args(arguments.split_whitespace())
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && errors.is_empty(),
        "{arguments}: {errors}"
    );
    output.stdout
}

pub(crate) fn read_all(mut clip: Clip) -> Vec<u8> {
    let mut bytes = Vec::new();
    clip.read_to_end(&mut bytes).unwrap();
    bytes
}

fn clip_bytes() -> Vec<u8> {
    read_all(Clip::new(1, Duration::from_secs(4), ByteRate(250_000)))
}

fn write(dir: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    let path = dir.join(name);
    fs::write(&path, bytes).unwrap();
    path
}

fn probe_with(ffprobe: &Ffprobe, path: &Path) -> Probe {
    let mut prober = Prober {
        ffprobe: ffprobe.clone(),
        ..Prober::default()
    };
    prober.probe(path)
}

fn without_ffprobe(path: &Path) -> Probe {
    let program = path.join("absent");
    probe_with(
        &Ffprobe {
            program,
            ..Ffprobe::default()
        },
        path,
    )
}

fn fake_ffprobe(dir: &Path, script: &str) -> Ffprobe {
    let program = write(dir, "ffprobe", format!("#!/bin/sh\n{script}\n").as_bytes());
    fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    // A child that another test is starting may hold the script open for writing a moment longer.
    while let Err(error) = Command::new(&program)
        .stdout(Stdio::null())
        .spawn()
        .map(|mut child| (child.kill(), child.wait()))
    {
        assert_eq!(error.kind(), io::ErrorKind::ExecutableFileBusy);
    }
    Ffprobe {
        program,
        longest_silence: Duration::from_millis(200),
    }
}

fn assert_rate(what: &str, found: &Probe, source: RateSource, expected: u64) {
    assert_eq!(found.source, source, "{what}");
    let mean = found.profile.as_ref().unwrap().mean().0;
    assert!(
        mean.abs_diff(expected) < expected * 15 / 100,
        "{what} by {source}: {mean}, not {expected}"
    );
}

/// Checks the ffprobe and the container route, and returns the file's true rate.
fn check_file(path: &Path, content_type: &str, seconds: f64) -> u64 {
    let name = path.display().to_string();
    let length = path.metadata().unwrap().len();
    let rate = (length as f64 / seconds) as u64;
    let found = probe(path);
    assert_eq!(found.content_type, content_type, "{name}");
    assert_rate(&name, &found, RateSource::Ffprobe, rate);
    let Some(Profile::Steps { bytes, .. }) = found.profile else {
        panic!("{name} has no steps");
    };
    assert_eq!(bytes.iter().sum::<u64>(), length, "{name}");
    assert_rate(&name, &without_ffprobe(path), RateSource::Container, rate);
    rate
}

/// Name, ffmpeg's options, content type, and whether the first half tells the rate.
#[rustfmt::skip]
const MADE: &[(&str, &str, &str, bool)] = &[
    ("last.mp4", "-c copy", "video/mp4", false),
    ("first.mp4", "-c copy -movflags faststart", "video/mp4", true),
    ("fragments.mp4", "-c copy -movflags frag_keyframe+empty_moov", "video/mp4", true),
    ("late.mp4", "-c copy -output_ts_offset 1000", "video/mp4", false),
    ("a.mov", "-c copy", "video/quicktime", false),
    ("a.mkv", "-c copy", "video/x-matroska", true),
    ("late.mkv", "-c copy -output_ts_offset 1000", "video/x-matroska", true),
    ("live.mkv", "-c copy -live 1", "video/x-matroska", true),
    ("a.webm", "-deadline realtime -c:v libvpx", "video/webm", true),
    ("a.ts", "-c copy", "video/mp2t", true),
    ("wrap.ts", "-c copy -output_ts_offset 95438", "video/mp2t", true),
    ("a.m2ts", "-c copy", "video/mp2t", true),
    ("a.mpg", "-q:v 5", "video/mpeg", true),
    ("a.vob", "-q:v 5", "video/mpeg", true),
    ("a.avi", "", "video/x-msvideo", true),
    ("a.opus", "-vn", "audio/ogg", true),
    ("a.mp3", "-vn", "audio/mpeg", true),
    ("bare.mp3", "-vn -ar 22050 -id3v2_version 0 -write_xing 0", "audio/mpeg", true),
    ("a.mp2", "-vn -ac 2", "audio/mpeg", true),
    ("a.aac", "-vn -c copy", "audio/aac", true),
    ("a.m4a", "-vn -c copy", "audio/mp4", false),
    ("a.flac", "-vn", "audio/flac", true),
    ("a.wav", "-vn", "audio/wav", true),
    ("a.aiff", "-vn", "audio/aiff", true),
    ("a.caf", "-vn", "audio/x-caf", false),
];

#[test]
fn every_container_gives_its_type_and_rate_and_survives_damage() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    let sources =
        format!("-f lavfi -i testsrc2=s=160x120:d={SECONDS} -f lavfi -i sine=d={SECONDS}");
    ffmpeg(
        dir,
        &format!("{sources} -preset ultrafast -bf 2 -g 25 source.mp4"),
    );
    let mut random = fastrand::Rng::with_seed(1);
    for &(name, options, content_type, head_tells) in MADE {
        ffmpeg(dir, &format!("-i source.mp4 {options} {name}"));
        let rate = check_file(&dir.join(name), content_type, SECONDS as f64);

        let bytes = fs::read(dir.join(name)).unwrap();
        let head = probe_head("no extension", &bytes[..bytes.len() / 2]);
        assert_eq!(head.content_type, content_type, "{name}");
        if head_tells {
            assert_rate(
                &format!("head of {name}"),
                &head,
                RateSource::Container,
                rate,
            );
        } else {
            assert_eq!(head.profile, None, "{name}");
        }

        for _ in 0..20 {
            let mut damaged = bytes[..random.usize(1..bytes.len().min(80_000))].to_vec();
            for _ in 0..8 {
                let at = random.usize(..damaged.len().min(1000));
                damaged[at] = random.u8(..);
            }
            let file = without_ffprobe(&write(dir, "damaged", &damaged));
            for found in [file, probe_head(name, &damaged)] {
                assert!(found.profile.iter().all(Profile::is_valid), "{name}");
            }
        }
    }
    let parts = ["a.ts", "wrap.ts", "a.ts"].map(|name| fs::read(dir.join(name)).unwrap());
    check_file(
        &write(dir, "spliced", &parts.concat()),
        "video/mp2t",
        3.0 * SECONDS as f64,
    );

    ffmpeg(dir, "-i source.mp4 -frames:v 1 cover.png");
    ffmpeg(
        dir,
        "-i a.m4a -i cover.png -map 0 -map 1 -c copy -disposition:v attached_pic cover.m4a",
    );
    let profile = probe(&dir.join("cover.m4a")).profile.unwrap();
    assert!(profile.peak(Duration::from_secs(1)).0 < 2 * profile.mean().0);

    ffmpeg(dir, "-i source.mp4 -q:v 5 theora.ogg");
    check_file(&dir.join("theora.ogg"), "video/ogg", SECONDS as f64);

    ffmpeg(
        dir,
        "-stream_loop 1 -i source.mp4 -vn -b:a 640k unsigned.ac3",
    );
    assert_rate(
        "AC-3",
        &probe(&dir.join("unsigned.ac3")),
        RateSource::Ffprobe,
        80_000,
    );
}

/// Twenty seconds of a steady film with sound, as `source.mkv`.
fn make_source(dir: &Path) {
    let sources = "-f lavfi -i testsrc2=s=160x90:d=20 -f lavfi -i anoisesrc=d=20";
    let steady = "-b:v 800k -minrate 800k -maxrate 800k -bufsize 200k -x264-params nal-hrd=cbr";
    ffmpeg(
        dir,
        &format!("{sources} -preset ultrafast -g 25 {steady} -c:a aac source.mkv"),
    );
}

fn rate_of_source(path: &Path) -> u64 {
    path.metadata().unwrap().len() / 20
}

#[test]
fn cover_art_and_fonts_set_no_rate() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    make_source(dir);
    ffmpeg(
        dir,
        "-f lavfi -i color=s=700x700,noise=alls=100 -frames:v 1 cover.png",
    );
    write(dir, "font.ttf", &vec![7; 5_000_000]);
    let cover = "-i cover.png -map 0 -map 1 -c copy -disposition:v attached_pic";
    for (name, options, attachment) in [
        ("a.mp3", "-vn", cover),
        ("a.flac", "-vn", cover),
        ("a.m4a", "-vn -c copy", cover),
        (
            "first.m4a",
            "-vn -c copy",
            &format!("{cover} -movflags faststart"),
        ),
        (
            "a.mkv",
            "-c copy",
            "-c copy -attach font.ttf -metadata:s:t mimetype=font/ttf",
        ),
    ] {
        ffmpeg(dir, &format!("-i source.mkv {options} plain-{name}"));
        ffmpeg(dir, &format!("-i plain-{name} {attachment} {name}"));
        let rate = rate_of_source(&dir.join(format!("plain-{name}")));
        let path = dir.join(name);
        for (found, source) in [
            (probe(&path), RateSource::Ffprobe),
            (without_ffprobe(&path), RateSource::Container),
        ] {
            assert_rate(name, &found, source, rate);
            assert!(!found.is_incomplete, "{name}");
            let peak = found.profile.unwrap().peak(Duration::from_secs(8));
            assert!(peak.0 < rate * 5 / 4, "{name} by {source}: {peak:?}");
        }
    }
}

#[test]
fn an_incomplete_file_gets_the_right_rate_or_is_reported() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    make_source(dir);
    for (name, options) in [
        ("a.mkv", "-c copy"),
        ("last.mp4", "-c copy"),
        ("first.mp4", "-c copy -movflags faststart"),
        (
            "fragments.mp4",
            "-c copy -movflags frag_keyframe+empty_moov",
        ),
        ("a.ts", "-c copy"),
        ("a.avi", "-c:v copy -bsf:v h264_mp4toannexb"),
        ("a.mp3", "-vn -b:a 320k"),
        ("small.mp3", "-vn -b:a 32k"),
        ("small.ogg", "-vn -c:a libopus -vbr off -b:a 32k"),
        ("a.flac", "-vn"),
        ("a.wav", "-vn"),
        ("a.aiff", "-vn"),
    ] {
        ffmpeg(dir, &format!("-i source.mkv {options} {name}"));
        let rate = rate_of_source(&dir.join(name));
        let whole = fs::read(dir.join(name)).unwrap();
        let third = whole.len() / 3;
        let mut with_hole = whole.clone();
        with_hole[third..2 * third].fill(0);
        let mut with_blank_end = whole.clone();
        with_blank_end[third..].fill(0);
        assert!(!probe(&dir.join(name)).is_incomplete, "{name}");
        for (flaw, bytes) in [
            ("cut", &whole[..third]),
            ("hole", &with_hole),
            ("blank", &with_blank_end),
        ] {
            let path = write(dir, flaw, bytes);
            for found in [probe(&path), without_ffprobe(&path)] {
                let is_reported =
                    found.is_incomplete || (found.is_media && found.profile.is_none());
                if !is_reported {
                    assert_rate(&format!("{flaw} {name}"), &found, found.source, rate);
                }
            }
        }
    }
}

#[test]
fn a_whole_segment_may_be_shorter_than_the_nominal_length_in_its_manifest() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    make_source(dir);
    let options = "-an -seg_duration 4 -use_timeline 0 -media_seg_name s$Number$.m4s";
    ffmpeg(dir, &format!("-i source.mkv -c copy {options} a.mpd"));
    let manifest =
        r#"<Representation><SegmentTemplate media="s$Number$.m4s" duration="6"/></Representation>"#;
    fs::write(dir.join("a.mpd"), manifest).unwrap();
    let path = dir.join("s2.m4s");
    let probe = crate::probe(&path);
    assert!(!probe.is_incomplete);
    let seconds = path.metadata().unwrap().len() as f64 / probe.profile.unwrap().mean().0 as f64;
    assert!((3.9..4.1).contains(&seconds), "{seconds}");
}

#[test]
fn segments_get_their_rates_from_a_playlist_or_their_own_index() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    make_source(dir);
    fs::create_dir(dir.join("below")).unwrap();
    let hls = "-hls_time 4 -hls_playlist_type vod";
    let dash = "-an -seg_duration 4 -media_seg_name";
    for (options, playlist, segment) in [
        (format!("{hls} -hls_segment_type fmp4"), "v.m3u8", "v1.m4s"),
        (hls.to_owned(), "t.m3u8", "t1.ts"),
        (format!("-vn {hls}"), "sound.m3u8", "sound1.ts"),
        (
            format!("{dash} below/$Number%03d$.m4s"),
            "a.mpd",
            "below/002.m4s",
        ),
        (
            format!("{dash} b$Number$.m4s -use_timeline 0"),
            "b.mpd",
            "b2.m4s",
        ),
        (
            format!("{dash} c$Number$.m4s -use_template 0"),
            "c.mpd",
            "c2.m4s",
        ),
    ] {
        ffmpeg(dir, &format!("-i source.mkv -c copy {options} {playlist}"));
        let path = dir.join(segment);
        let rate = path.metadata().unwrap().len() / 4;
        assert_rate(segment, &probe(&path), RateSource::Playlist, rate);
        let whole = fs::read(&path).unwrap();
        let packets = whole.len() / PACKET_BYTES;
        for bytes in [1000, packets / 2 * PACKET_BYTES, whole.len()] {
            fs::write(&path, &whole[..bytes]).unwrap();
            let is_cut = bytes < whole.len();
            assert_eq!(probe(&path).is_incomplete, is_cut, "{bytes} of {segment}");
        }
        fs::remove_file(dir.join(playlist)).unwrap();
        assert_rate(
            segment,
            &without_ffprobe(&path),
            RateSource::Container,
            rate,
        );
    }
    let header = probe(&dir.join("init.mp4"));
    assert_eq!((header.is_media, header.profile), (false, None));
}

#[test]
fn rare_formats_and_disc_images_get_a_rate_from_ffprobe() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let dir = dir.path();
    make_source(dir);
    for (name, options) in [
        ("a.wv", "-vn"),
        ("a.tta", "-vn"),
        ("a.au", "-vn"),
        ("a.voc", "-vn"),
        ("a.ac3", "-vn"),
        ("a.nut", "-c copy"),
        ("a.h264", "-an -c copy"),
        ("a.vob", "-q:v 2 -f dvd"),
    ] {
        ffmpeg(dir, &format!("-i source.mkv {options} {name}"));
        let path = dir.join(name);
        assert_rate(
            name,
            &probe(&path),
            RateSource::Ffprobe,
            rate_of_source(&path),
        );
        assert!(without_ffprobe(&path).is_media || name == "a.voc", "{name}");
    }
    let mut image = vec![0; 600 << 10];
    image[0x8001..][..13].copy_from_slice(b"CD001VIDEO_TS");
    image.extend(fs::read(dir.join("a.vob")).unwrap());
    let image = write(dir, "disc", &image);
    assert_rate(
        "disc",
        &probe(&image),
        RateSource::Ffprobe,
        rate_of_source(&dir.join("a.vob")),
    );
    assert!(without_ffprobe(&image).is_media);
}

#[test]
fn a_busy_scene_shows_in_the_profile() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    let noise = "noise=alls=80:allf=t:enable='between(t,3,3.9)'";
    ffmpeg(
        dir.path(),
        &format!("-f lavfi -i color=s=160x120:d=8 -vf {noise} -c:v mjpeg -q:v 5 a.mkv"),
    );
    let Some(Profile::Steps { bytes, .. }) = probe(&dir.path().join("a.mkv")).profile else {
        panic!("no steps");
    };
    let busy: Vec<_> = (0..bytes.len())
        .filter(|&second| bytes[second] > 3 * bytes[1])
        .collect();
    assert_eq!((bytes.len(), busy), (8, vec![3]));
}

#[test]
fn ffprobe_reads_any_name_and_follows_no_playlist() {
    if !has_ffmpeg() {
        return;
    }
    let dir = tempdir().unwrap();
    for name in ["clip.mp4", "-i", "concat:a|b", "frame%d.png", "line\nbreak"] {
        check_file(
            &write(dir.path(), name, &clip_bytes()),
            Clip::CONTENT_TYPE,
            4.0,
        );
    }
    // Large, binary and named as video, so that ffprobe does get to see them.
    let clip = dir.path().join("clip.mp4").display().to_string();
    for list in [
        format!("ffconcat version 1.0\nfile '{clip}'\n"),
        format!("#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{clip}\n#EXT-X-ENDLIST\n"),
    ] {
        let bytes = [list.as_bytes(), &[0; 1 << 20]].concat();
        let path = write(dir.path(), "list.mp4", &bytes);
        let file = fs::File::open(path).unwrap();
        assert_eq!(
            Ffprobe::default().profile(&file, bytes.len() as u64, None),
            None
        );
    }
}

#[test]
fn a_failing_ffprobe_leaves_the_container_to_answer() {
    let dir = tempdir().unwrap();
    let clip = write(dir.path(), "clip", &clip_bytes());
    let listing = "echo 'packet|stream_index=0|dts_time=0|size=9|pos=0
packet|stream_index=0|dts_time=3|duration_time=1|size=9|pos=999000
stream|index=0|codec_type=video'";
    let sound = Ffprobe {
        longest_silence: Duration::from_secs(20),
        ..fake_ffprobe(dir.path(), listing)
    };
    assert_rate(
        "sound",
        &probe_with(&sound, &clip),
        RateSource::Ffprobe,
        250_000,
    );
    for ending in [
        "exit 1",
        "kill -KILL $$",
        "exec sleep 60",
        "exec sleep 60 >&-",
        "exec yes",
    ] {
        let ffprobe = fake_ffprobe(dir.path(), &format!("{listing}\n{ending}"));
        assert_rate(
            ending,
            &probe_with(&ffprobe, &clip),
            RateSource::Container,
            250_000,
        );
    }
}

#[test]
fn ordinary_data_gets_a_type_and_starts_no_ffprobe() {
    let dir = tempdir().unwrap();
    let ffprobe = fake_ffprobe(dir.path(), r#"[ $# = 0 ] || : > "$0.ran""#);
    let ffprobe = Ffprobe {
        longest_silence: Duration::from_secs(20),
        ..ffprobe
    };
    let mut noise = vec![0; 20_000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let cases: [(&str, &[u8], &str); 14] = [
        ("empty", b"", "application/octet-stream"),
        ("one.MKV", b"\xff", "video/x-matroska"),
        ("noise", &noise, "application/octet-stream"),
        ("noise.mp4", &noise, "video/mp4"),
        ("picture.mp4", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "image/png"),
        ("photo", b"\0\0\0\x18ftypavif\0\0\0\0mif1avif", "image/avif"),
        ("paper", b"%PDF-1.4\n", "application/pdf"),
        ("captions", b"WEBVTT\n\n", "text/vtt"),
        ("code.ts", b"let x = 1;\n", "text/plain"),
        ("cars.txt", b"BMW and others\n", "text/plain"),
        ("letters", &[b'G'; 2000], "application/octet-stream"),
        (
            "list",
            b"#EXTM3U\n#EXT-X-ENDLIST\n",
            "application/vnd.apple.mpegurl",
        ),
        ("archive", b"PK\x03\x04\0\0", "application/zip"),
        ("book.epub", b"PK\x03\x04\0\0", "application/epub+zip"),
    ];
    for (name, bytes, content_type) in cases {
        let found = probe_with(&ffprobe, &write(dir.path(), name, bytes));
        assert_eq!(
            (&*found.content_type, &found.profile),
            (content_type, &None),
            "{name}"
        );
        assert_eq!(probe_head(name, bytes), found, "{name}");
    }
    let mark = dir.path().join("ffprobe.ran");
    assert!(!mark.exists());
    probe_with(&ffprobe, &write(dir.path(), "clip", &clip_bytes()));
    assert!(mark.exists());
}

#[test]
fn pipes_directories_and_missing_files_are_not_opened() {
    let dir = tempdir().unwrap();
    let pipe = dir.path().join("pipe");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    for path in [&pipe, dir.path(), &dir.path().join("missing")] {
        assert_eq!(probe(path).source, RateSource::None);
    }
}

#[test]
fn absurd_durations_give_no_rate() {
    let dir = tempdir().unwrap();
    let rate_of_avi = |frames: u32, per_second: u32| {
        let header = [0, 0, 0, 0, 0, 0, 1, per_second, 0, frames].map(u32::to_le_bytes);
        let bytes = [
            b"RIFF\x08\x27\0\0AVI strh",
            header.as_flattened(),
            &[0; 9944],
        ]
        .concat();
        without_ffprobe(&write(dir.path(), "a.avi", &bytes)).profile
    };
    assert_eq!(rate_of_avi(50, 25), Some(Profile::Constant(ByteRate(5000))));
    for (frames, per_second) in [
        (0, 25),
        (1, 25),
        (50, 0),
        (0, 0),
        (50_000, 25),
        (u32::MAX, 1),
    ] {
        assert_eq!(
            rate_of_avi(frames, per_second),
            None,
            "{frames} at {per_second}"
        );
    }
}
