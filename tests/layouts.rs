//! Broadcast matrices, merged tracks and composite objects, loaded and played.

use std::fs;
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

const ARRAY: &str = "--images 4 --size 48MiB --spares 1";

fn serve_broadcast(dir: &TestDir, options: &str) -> Server {
    let server = dir.serve(options);
    eventually("the broadcast starts", || {
        dir.status()["broadcasts"][0].is_object()
    });
    server
}

fn title(dir: &TestDir, name: &str) -> Value {
    dir.titles()
        .into_iter()
        .find(|title| title["name"] == name)
        .unwrap()
}

/// Every title survives a reload, the loss of a member and its rebuild.
fn assert_protected(dir: &TestDir, titles: &[(&str, &[u8])]) {
    let assert_all_held = || {
        for (name, content) in titles {
            dir.assert_holds(name, content);
        }
    };
    assert_all_held();
    dir.run("reload a").ok();
    fs::remove_file(dir.path("a/disk0.img")).unwrap();
    assert_eq!(dir.status()["state"], "degraded");
    assert_all_held();
    dir.run("replace a a/disk0.img a/disk3.img").ok();
    let scrub = dir.run("scrub a --json").ok().json();
    assert_eq!(scrub["repaired"], 0);
    assert_eq!(dir.status()["state"], "healthy");
    fs::remove_file(dir.path("a/disk1.img")).unwrap();
    assert_all_held();
}

#[test]
fn a_column_matrix_is_broadcast_to_any_number_for_one_disk_stream() {
    let dir = TestDir::with_array(ARRAY);
    let x = dir.new_file("x", 3_000_001);
    let y = dir.new_file("y", 2 * MIB);
    dir.run("add a x y --layout column --channels 4 --rate 1MB/s")
        .ok();
    let longest_wait = title(&dir, "x")["longest_wait_s"].as_f64().unwrap();
    assert!((1.0..2.0).contains(&longest_wait), "{longest_wait}");
    let server = serve_broadcast(&dir, "");
    let mut viewers: Vec<_> = (0..30).map(|_| server.connect()).collect();
    for viewer in &mut viewers {
        let wait: f64 = viewer.ask("GET", "/titles/x", &[]).number("rose-wait");
        assert!(wait <= longest_wait + 0.001, "{wait}");
    }
    assert_eq!(dir.status()["admission"]["windows"], 1);
    std::thread::scope(|scope| {
        for viewer in &mut viewers {
            scope.spawn(|| assert_same(&viewer.read(x.len()), &x));
        }
    });

    // A seek is served on demand, unless it asks to wait for the broadcast.
    let range = ["Range: bytes=1500000-"];
    let demanded = server.get("/titles/y", &range);
    let awaited = server.get("/titles/y?broadcast=yes", &range);
    assert!(demanded.header("rose-wait").is_none() && awaited.header("rose-wait").is_some());
    assert!(demanded.body == y[1_500_000..] && awaited.body == y[1_500_000..]);
    server.stop();
    assert_protected(&dir, &[("x", &x), ("y", &y)]);
}

/// Serves a broadcast of `x` whose next showing is so far off that its viewers all stay, waiting.
fn serve_rare_showings(dir: &TestDir, options: &str) -> Server {
    dir.add_title("x", 20 * MIB, "--layout column --channels 2 --rate 50kB/s");
    serve_broadcast(dir, options)
}

#[test]
fn a_broadcasts_viewers_are_counted_like_any_others() {
    let dir = TestDir::with_array(ARRAY);
    dir.add_title("demanded", 30 * MIB, "--rate 50kB/s");
    let server = serve_rare_showings(&dir, "");
    let mut viewers = Vec::new();
    for name in ["x", "x", "x", "demanded"] {
        let mut viewer = server.connect();
        let response = viewer.ask("GET", &format!("/titles/{name}"), &[]);
        assert_eq!(response.status, 200);
        viewers.push(viewer);
    }
    let status = dir.status();
    assert_eq!(status["broadcasts"][0]["viewers"], 3);
    assert_eq!(status["admission"]["viewers"], 4);
    assert_eq!(status["admission"]["admitted_total"], 4);
    assert_eq!(status["admission"]["windows"], 2);
    assert_eq!(server.metric("rose_viewers"), 4.0);

    viewers.clear();
    eventually("the viewers have left", || {
        dir.status()["admission"]["viewers"] == 0
    });
    assert_eq!(dir.status()["broadcasts"][0]["viewers"], 0);
}

#[test]
fn a_broadcast_takes_only_as_many_viewers_as_its_memory_holds() {
    /// Each holds at least a block of 64 KiB, and readers get under half of this memory.
    const TOO_MANY: usize = 900;

    let dir = TestDir::with_array(ARRAY);
    let server = serve_rare_showings(&dir, "--memory 128MiB");
    let memory = |field: &str| dir.status()["memory"][field].as_u64().unwrap();
    let reserved_for_nobody = memory("reserved_bytes");
    assert!(reserved_for_nobody > 0 && memory("used_bytes") > 0);

    let mut viewers = Vec::new();
    let refusal = loop {
        assert!(viewers.len() < TOO_MANY, "nobody was refused");
        let mut viewer = server.connect();
        let response = viewer.ask("GET", "/titles/x?broadcast=yes", &[]);
        if response.status != 200 {
            break response;
        }
        viewers.push(viewer);
    };
    assert_eq!(refusal.status, 503);
    let status = dir.status();
    assert_eq!(status["admission"]["refused_total"], 1);
    assert_eq!(status["admission"]["scarce"], "memory");
    assert_eq!(status["broadcasts"][0]["viewers"], viewers.len());
    let reserved_for_viewers = memory("reserved_bytes") - reserved_for_nobody;
    assert!(viewers.len() > 10 && reserved_for_viewers >= viewers.len() as u64 * (64 << 10));
    assert!(memory("reserved_bytes").max(memory("used_bytes")) <= 128 * MIB as u64);

    viewers.clear();
    eventually("their memory is free again", || {
        memory("reserved_bytes") == reserved_for_nobody
    });
}

#[test]
fn a_viewer_who_pauses_leaves_the_showing_and_resumes_where_it_was() {
    let dir = TestDir::with_array("--images 3 --size 64MiB");
    let x = dir.new_file("x", 60 * MIB);
    dir.run("add a x --layout column --channels 2 --rate 12MB/s")
        .ok();
    let server = serve_broadcast(&dir, "");
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    let mut got = viewer.read(MIB);
    std::thread::sleep(Duration::from_secs(4));
    got.extend(viewer.read(x.len() - MIB));
    assert_same(&got, &x);
}

#[test]
fn a_plan_goes_onto_a_live_array_in_either_layout() {
    let dir = TestDir::with_array(ARRAY);
    let hit = dir.new_file("hit", 3_000_000);
    let miss = dir.new_file("miss", 2_000_000);
    let other = dir.add_title("other", MIB, "--rate 1MB/s");
    fs::write(
        dir.path("list.csv"),
        "title,length,popularity\nhit,3s,20\nmiss,2s,1\n",
    )
    .unwrap();
    let server = dir.serve("");
    for layout in ["rose", "column"] {
        dir.run(&format!(
            "plan list.csv --channels 8 --capacity 12s --rate 1MB/s --layout {layout} -o plan.json"
        ))
        .ok();
        dir.run("reload a --plan plan.json").ok();
        eventually("only the new plan is on the air", || {
            let status = dir.status();
            let broadcasts = status["broadcasts"].as_array().unwrap();
            broadcasts.len() == 1 && broadcasts[0]["layout"] == layout
        });
        let plan: Value =
            serde_json::from_slice(&fs::read(dir.path("plan.json")).unwrap()).unwrap();
        assert!(plan["titles"][0]["copies"].as_u64() > Some(1));
        for (planned, content) in plan["titles"].as_array().unwrap().iter().zip([&hit, &miss]) {
            let name = planned["name"].as_str().unwrap();
            let response = server.get(&format!("/titles/{name}"), &[]);
            let wait: f64 = response.number("rose-wait");
            assert!(wait <= planned["wait_s"].as_f64().unwrap() + 0.001);
            assert_same(&response.body, content);
        }
        assert_same(&server.get("/titles/other", &[]).body, &other);
    }
}

#[test]
fn a_matrix_that_does_not_fit_is_served_on_demand_and_says_so() {
    let dir = TestDir::with_array("--images 2 --size 80MiB --parity 0 --model ssd");
    let x = dir.new_file("x", 60 * MIB);
    dir.run("add a x --layout column --channels 6 --rate 6MB/s")
        .ok();
    let server = dir.serve("--memory 128MiB");
    eventually("a warning", || {
        dir.status()["warnings"]
            .to_string()
            .contains("not being broadcast")
    });
    assert_same(&server.get("/titles/x", &[]).body, &x);
}

/// The checksum of each video frame of a file, which must decode without complaint.
fn video_frames(dir: &TestDir, file: &str) -> Vec<String> {
    let script = format!(
        "ffmpeg -v warning -i {file} -map 0:v -fps_mode passthrough -f framemd5 - \
             | grep -v '^#' | cut -d, -f6"
    );
    let decoded = dir.shell(&script).ok();
    let warnings = &decoded.stderr;
    assert!(!warnings.to_lowercase().contains("error"), "{warnings}");
    assert!(!warnings.contains("corrupt"), "{warnings}");
    decoded.text().lines().map(str::to_owned).collect()
}

#[test]
fn fast_forward_and_rewind_of_a_transport_stream_decode_cleanly() {
    if !has_programs(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let dir = TestDir::with_array(ARRAY);
    dir.shell(
        "ffmpeg -v error -f lavfi -i testsrc2=s=160x120:r=15:d=30 -f lavfi -i sine=d=30 \
             -c:v libx264 -g 15 -bf 2 -c:a aac film.ts",
    )
    .ok();
    dir.run("add a film.ts --name demand.ts").ok();
    dir.run("add a film.ts --layout column --channels 15").ok();
    let server = serve_broadcast(&dir, "");
    let all = video_frames(&dir, "film.ts");
    for (name, speed) in [
        ("demand.ts", 4),
        ("demand.ts", -4),
        ("film.ts", 4),
        ("film.ts", -4),
    ] {
        let url = format!("http://{}/titles/{name}?scan={speed}", server.address);
        dir.shell(&format!("curl -sSf --noproxy '*' '{url}' > scan.ts"))
            .ok();
        let place_in_film = |frame: &String| all.iter().position(|known| known == frame);
        let shown: Vec<usize> = video_frames(&dir, "scan.ts")
            .iter()
            .map(|frame| place_in_film(frame).expect("a frame of the film"))
            .collect();
        let first = shown[0];
        let last = shown[shown.len() - 1];
        assert!(
            shown.len() > 30 && shown.len() < all.len() / 2,
            "{name} {speed}: {shown:?}"
        );
        if speed > 0 {
            assert!(last > first + 250, "{name} {speed}: {shown:?}");
        } else {
            assert!(first > last + 150, "{name} {speed}: {shown:?}");
        }
    }
    assert_eq!(server.get("/titles/film.ts?scan=0", &[]).status, 400);
}

#[test]
fn merged_tracks_have_their_own_urls_and_one_disk_stream() {
    let dir = TestDir::with_array(ARRAY);
    let video = dir.new_file("video", 30 * MIB);
    let angle = dir.new_file("angle", 29 * MIB + 7);
    let tracks = [("film/video", &video[..]), ("film/angle", &angle[..])];
    dir.run("add a video angle --layout merged --name film --rate 500kB/s")
        .ok();
    assert_eq!(title(&dir, "film/angle")["bundle"], "film");
    let server = dir.serve("");
    let mut players = [server.connect(), server.connect()];
    for (player, (name, content)) in players.iter_mut().zip(&tracks) {
        player.ask("GET", &format!("/titles/{name}"), &[]);
        assert_same(&player.read(MIB), &content[..MIB]);
    }
    let admission = &dir.status()["admission"];
    assert_eq!(admission["viewers"], 2);
    assert_eq!(admission["windows"], 1);
    drop(players);
    let rest = server.get("/titles/film/angle", &["Range: bytes=9999999-"]);
    assert_same(&rest.body, &angle[9_999_999..]);
    server.stop();
    assert_protected(&dir, &tracks);
}

#[test]
fn later_tracks_take_the_gaps_until_none_is_left_and_a_removal_frees_them() {
    let dir = TestDir::with_array(ARRAY);
    let video = dir.new_file("video", 20_000_000);
    dir.run("add a video --layout merged --name film --gaps 30% --rate 1MB/s")
        .ok();
    let [en, de, fr] = ["en", "de", "fr"].map(|name| dir.new_file(name, 3_600_000));
    let subtitles = dir.new_file("sub", 5000);
    let server = dir.serve("");
    let free = dir.status()["free_bytes"].clone();
    dir.run("add a en --layout merged --into film --rate 180kB/s")
        .ok();
    dir.run("add a de --layout merged --into film --policy greedy --rate 180kB/s")
        .ok();
    dir.run("add a sub --layout merged --into film").ok();
    dir.run("add a fr --layout merged --into film --rate 180kB/s")
        .fails("are gaps");
    assert_same(&server.get("/titles/film/en", &[]).body, &en);
    dir.run("rm a film/en").ok();
    eventually("the last reader of the removed track has gone", || {
        dir.run("add a fr --layout merged --into film --rate 180kB/s")
            .code
            == Some(0)
    });
    assert_same(&server.get("/titles/film/fr", &[]).body, &fr);
    assert_same(&server.get("/titles/film/sub", &[]).body, &subtitles);
    assert_eq!(dir.status()["free_bytes"], free);
    server.stop();
    assert_protected(
        &dir,
        &[
            ("film/video", &video),
            ("film/de", &de),
            ("film/fr", &fr),
            ("film/sub", &subtitles),
        ],
    );
}

fn reads_of_each_disk(dir: &TestDir) -> Vec<u64> {
    let status = dir.status();
    let disks = status["disks"].as_array().unwrap().iter();
    disks
        .map(|disk| disk["reads_total"].as_u64().unwrap())
        .collect()
}

#[test]
fn a_composite_object_spreads_over_the_disks_and_shares_an_element() {
    let dir = TestDir::with_array(ARRAY);
    let video = dir.new_file("v", 20 * MIB + 1);
    let still = dir.new_file("s", 100_000);
    let table = dir.new_file("t", 1);
    let first = "
        name = 'one'
        [[element]]
        name = 'video'
        file = 'v'
        class = 3
        parallelism = 2
        [[element]]
        name = 'still'
        file = 's'
        class = 2
    ";
    let second = "
        name = 'two'
        [[element]]
        name = 'table'
        file = 't'
        class = 2
        [[element]]
        name = 'logo'
        shared = 'one/still'
    ";
    fs::write(dir.path("one.toml"), first).unwrap();
    fs::write(dir.path("two.toml"), second).unwrap();
    dir.run("add a one.toml two.toml --layout balanced").ok();
    let server = dir.serve("");
    let disks_read_for = |name: &str| -> Vec<usize> {
        let before = reads_of_each_disk(&dir);
        assert_eq!(server.get(&format!("/titles/{name}"), &[]).status, 200);
        let after = reads_of_each_disk(&dir);
        (0..after.len())
            .filter(|&disk| after[disk] > before[disk])
            .collect()
    };
    let [of_video, of_still, of_table] =
        ["one/video", "one/still", "two/table"].map(disks_read_for);
    assert_eq!(of_video.len(), 2);
    assert_eq!(of_still.len(), 1);
    assert!(!of_video.contains(&of_still[0]) && of_table != of_still);
    server.stop();
    dir.run("rm a one/still").ok();
    assert_protected(
        &dir,
        &[
            ("one/video", &video),
            ("two/logo", &still),
            ("two/table", &table),
        ],
    );
}

#[test]
fn an_element_faster_than_one_disk_plays_from_several() {
    let dir = TestDir::with_array("--images 4 --size 32MiB --model zhao");
    let video = dir.new_file("v", 24 * MIB);
    fs::write(
        dir.path("o.toml"),
        "name = 'o'\n[[element]]\nname = 'v'\nfile = 'v'\nclass = 1\nrate = '15MB/s'\n",
    )
    .unwrap();
    dir.run("add a o.toml --layout balanced").ok();
    let server = dir.serve("--survive 0");
    let response = server.get("/titles/o/v", &[]);
    assert_eq!(response.status, 200);
    assert_same(&response.body, &video);
}

#[test]
fn layouts_refuse_what_they_cannot_hold() {
    let dir = TestDir::with_small_array();
    dir.new_file("data", 1000);
    dir.run("add a data --layout column").fails("--rate");
    dir.run("add a data --layout merged").fails("--rate");
    dir.run("add a data --gaps 5").misused("--layout merged");
    dir.run("add a data --layout merged --into none")
        .fails("no title");
    dir.run("add a data --layout balanced").fails("data");
    assert!(dir.names().is_empty());
}
