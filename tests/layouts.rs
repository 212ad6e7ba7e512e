//! Broadcast matrices, merged tracks and composite objects, loaded and played.

use std::fs;
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

const ARRAY: &str = "--images 4 --size 48MiB --spares 1";

fn on_air(site: &Site, options: &str) -> Server {
    let server = site.serve(options);
    eventually("the broadcast starts", || {
        site.status()["broadcasts"][0].is_object()
    });
    server
}

fn title(site: &Site, name: &str) -> Value {
    site.titles()
        .into_iter()
        .find(|title| title["name"] == name)
        .unwrap()
}

/// Every title survives a reload, the loss of a member and its rebuild.
fn assert_protected(site: &Site, titles: &[(&str, &[u8])]) {
    let whole = || {
        titles
            .iter()
            .for_each(|(name, content)| site.assert_holds(name, content))
    };
    whole();
    site.run("reload a").ok();
    fs::remove_file(site.path("a/disk0.img")).unwrap();
    assert_eq!(site.status()["state"], "degraded");
    whole();
    site.run("replace a a/disk0.img a/disk3.img").ok();
    let scrub = site.run("scrub a --json").ok().json();
    assert_eq!(
        (&scrub["repaired"], &site.status()["state"]),
        (&0.into(), &"healthy".into())
    );
    fs::remove_file(site.path("a/disk1.img")).unwrap();
    whole();
}

#[test]
fn a_column_matrix_is_broadcast_to_any_number_for_one_disk_stream() {
    let site = Site::with(ARRAY);
    let (x, y) = (site.file("x", 3_000_001), site.file("y", 2 * MIB));
    site.run("add a x y --layout column --channels 4 --rate 1MB/s")
        .ok();
    let longest_wait = title(&site, "x")["longest_wait_s"].as_f64().unwrap();
    assert!((1.0..2.0).contains(&longest_wait), "{longest_wait}");
    let server = on_air(&site, "");
    let mut viewers: Vec<_> = (0..30).map(|_| server.connect()).collect();
    for viewer in &mut viewers {
        let wait: f64 = viewer
            .ask("GET", "/titles/x", &[])
            .header("rose-wait")
            .unwrap()
            .parse()
            .unwrap();
        assert!(wait <= longest_wait + 0.001, "{wait}");
    }
    assert_eq!(site.status()["admission"]["windows"], 1);
    std::thread::scope(|scope| {
        viewers
            .iter_mut()
            .for_each(|viewer| drop(scope.spawn(|| assert_same(&viewer.read(x.len()), &x))))
    });

    // A seek is served on demand, unless it asks to wait for the sweep.
    let range = ["Range: bytes=1500000-"];
    let (demanded, awaited) = (
        server.get("/titles/y", &range),
        server.get("/titles/y?broadcast=yes", &range),
    );
    assert!(demanded.header("rose-wait").is_none() && awaited.header("rose-wait").is_some());
    assert!(demanded.body == y[1_500_000..] && awaited.body == y[1_500_000..]);
    server.stop();
    assert_protected(&site, &[("x", &x), ("y", &y)]);
}

#[test]
fn a_viewer_who_pauses_leaves_the_showing_and_resumes_where_it_was() {
    let site = Site::with("--images 3 --size 64MiB");
    let x = site.file("x", 60 * MIB);
    site.run("add a x --layout column --channels 2 --rate 12MB/s")
        .ok();
    let server = on_air(&site, "");
    let mut viewer = server.connect();
    viewer.ask("GET", "/titles/x", &[]);
    let mut got = viewer.read(MIB);
    std::thread::sleep(Duration::from_secs(4));
    got.extend(viewer.read(x.len() - MIB));
    assert_same(&got, &x);
}

#[test]
fn a_plan_goes_onto_a_live_array_in_either_layout() {
    let site = Site::with(ARRAY);
    let (hit, miss) = (site.file("hit", 3_000_000), site.file("miss", 2_000_000));
    let other = site.title("other", MIB, "--rate 1MB/s");
    fs::write(
        site.path("list.csv"),
        "title,length,popularity\nhit,3s,20\nmiss,2s,1\n",
    )
    .unwrap();
    let server = site.serve("");
    for layout in ["rose", "column"] {
        site.run(&format!(
            "plan list.csv --channels 8 --capacity 12s --rate 1MB/s --layout {layout} -o plan.json"
        ))
        .ok();
        site.run("reload a --plan plan.json").ok();
        let sweeps = || {
            site.status()["broadcasts"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["layout"].clone())
                .collect::<Vec<_>>()
        };
        eventually("only the new plan is on the air", || sweeps() == [layout]);
        let plan: Value =
            serde_json::from_slice(&fs::read(site.path("plan.json")).unwrap()).unwrap();
        assert!(plan["titles"][0]["copies"].as_u64() > Some(1));
        for (planned, content) in plan["titles"].as_array().unwrap().iter().zip([&hit, &miss]) {
            let response = server.get(
                &format!("/titles/{}", planned["name"].as_str().unwrap()),
                &[],
            );
            assert!(
                response
                    .header("rose-wait")
                    .unwrap()
                    .parse::<f64>()
                    .unwrap()
                    <= planned["wait_s"].as_f64().unwrap() + 0.001
            );
            assert_same(&response.body, content);
        }
        assert_same(&server.get("/titles/other", &[]).body, &other);
    }
}

#[test]
fn a_matrix_that_does_not_fit_is_served_on_demand_and_says_so() {
    let site = Site::with("--images 2 --size 80MiB --parity 0 --model ssd");
    let x = site.file("x", 60 * MIB);
    site.run("add a x --layout column --channels 6 --rate 6MB/s")
        .ok();
    let server = site.serve("--memory 128MiB");
    eventually("a warning", || {
        site.status()["warnings"]
            .to_string()
            .contains("not being broadcast")
    });
    assert_same(&server.get("/titles/x", &[]).body, &x);
}

#[test]
fn fast_forward_and_rewind_of_a_transport_stream_decode_cleanly() {
    if !has_programs(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let site = Site::with(ARRAY);
    site.shell("ffmpeg -v error -f lavfi -i testsrc2=s=160x120:r=15:d=30 -f lavfi -i sine=d=30 -c:v libx264 -g 15 -bf 2 -c:a aac film.ts").ok();
    site.run("add a film.ts --name demand.ts").ok();
    site.run("add a film.ts --layout column --channels 15").ok();
    let server = on_air(&site, "");
    let frames = |file: &str| {
        let decoded = site.shell(&format!("ffmpeg -v warning -i {file} -map 0:v -fps_mode passthrough -f framemd5 - | grep -v '^#' | cut -d, -f6")).ok();
        assert!(
            !decoded.stderr.to_lowercase().contains("error") && !decoded.stderr.contains("corrupt"),
            "{}",
            decoded.stderr
        );
        decoded
            .text()
            .lines()
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let all = frames("film.ts");
    for (name, speed) in [
        ("demand.ts", 4),
        ("demand.ts", -4),
        ("film.ts", 4),
        ("film.ts", -4),
    ] {
        fs::write(
            site.path("scan.ts"),
            site.shell(&format!(
                "curl -sSf --noproxy '*' 'http://{}/titles/{name}?scan={speed}'",
                server.address
            ))
            .ok()
            .stdout,
        )
        .unwrap();
        let shown: Vec<usize> = frames("scan.ts")
            .iter()
            .map(|frame| {
                all.iter()
                    .position(|it| it == frame)
                    .expect("a frame of the film")
            })
            .collect();
        let (first, last) = (shown[0], shown[shown.len() - 1]);
        assert!(
            shown.len() > 30 && shown.len() < all.len() / 2,
            "{name} {speed}: {shown:?}"
        );
        assert!(
            if speed > 0 {
                last > first + 250
            } else {
                first > last + 150
            },
            "{name} {speed}: {shown:?}"
        );
    }
    assert_eq!(server.get("/titles/film.ts?scan=0", &[]).status, 400);
}

#[test]
fn merged_tracks_have_their_own_urls_and_one_disk_stream() {
    let site = Site::with(ARRAY);
    let tracks = [
        ("film/video", site.file("video", 30 * MIB)),
        ("film/angle", site.file("angle", 29 * MIB + 7)),
    ];
    site.run("add a video angle --layout merged --name film --rate 500kB/s")
        .ok();
    assert_eq!(title(&site, "film/angle")["bundle"], "film");
    let server = site.serve("");
    let mut players = [server.connect(), server.connect()];
    for (player, (name, content)) in players.iter_mut().zip(&tracks) {
        player.ask("GET", &format!("/titles/{name}"), &[]);
        assert_same(&player.read(MIB), &content[..MIB]);
    }
    let admission = &site.status()["admission"];
    assert_eq!(
        (&admission["viewers"], &admission["windows"]),
        (&2.into(), &1.into())
    );
    drop(players);
    assert_same(
        &server
            .get("/titles/film/angle", &["Range: bytes=9999999-"])
            .body,
        &tracks[1].1[9_999_999..],
    );
    server.stop();
    assert_protected(
        &site,
        &[(tracks[0].0, &tracks[0].1), (tracks[1].0, &tracks[1].1)],
    );
}

#[test]
fn later_tracks_take_the_gaps_until_none_is_left_and_a_removal_frees_them() {
    let site = Site::with(ARRAY);
    let video = site.file("video", 20_000_000);
    site.run("add a video --layout merged --name film --gaps 30% --rate 1MB/s")
        .ok();
    let [en, de, fr] = ["en", "de", "fr"].map(|name| site.file(name, 3_600_000));
    let subtitles = site.file("sub", 5000);
    let server = site.serve("");
    let free = site.status()["free_bytes"].clone();
    site.run("add a en --layout merged --into film --rate 180kB/s")
        .ok();
    site.run("add a de --layout merged --into film --policy greedy --rate 180kB/s")
        .ok();
    site.run("add a sub --layout merged --into film").ok();
    site.run("add a fr --layout merged --into film --rate 180kB/s")
        .fails("are gaps");
    assert_same(&server.get("/titles/film/en", &[]).body, &en);
    site.run("rm a film/en").ok();
    eventually("the last reader of the removed track has gone", || {
        site.run("add a fr --layout merged --into film --rate 180kB/s")
            .code
            == Some(0)
    });
    assert_same(&server.get("/titles/film/fr", &[]).body, &fr);
    assert_same(&server.get("/titles/film/sub", &[]).body, &subtitles);
    assert_eq!(site.status()["free_bytes"], free);
    server.stop();
    assert_protected(
        &site,
        &[
            ("film/video", &video),
            ("film/de", &de),
            ("film/fr", &fr),
            ("film/sub", &subtitles),
        ],
    );
}

#[test]
fn a_composite_object_spreads_over_the_disks_and_shares_an_element() {
    let site = Site::with(ARRAY);
    let (video, still, table) = (
        site.file("v", 20 * MIB + 1),
        site.file("s", 100_000),
        site.file("t", 1),
    );
    let first = "name = 'one'\n[[element]]\nname = 'video'\nfile = 'v'\nclass = 3\nparallelism = 2\n[[element]]\nname = 'still'\nfile = 's'\nclass = 2\n";
    let second = "name = 'two'\n[[element]]\nname = 'table'\nfile = 't'\nclass = 2\n[[element]]\nname = 'logo'\nshared = 'one/still'\n";
    fs::write(site.path("one.toml"), first).unwrap();
    fs::write(site.path("two.toml"), second).unwrap();
    site.run("add a one.toml two.toml --layout balanced").ok();
    let server = site.serve("");
    let disks_read_for = |name: &str| {
        let reads = || {
            Vec::from_iter(
                site.status()["disks"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|disk| disk["reads_total"].as_u64()),
            )
        };
        let before = reads();
        assert_eq!(server.get(&format!("/titles/{name}"), &[]).status, 200);
        Vec::from_iter(
            reads()
                .into_iter()
                .zip(before)
                .enumerate()
                .filter(|(_, (after, before))| after > before)
                .map(|(disk, _)| disk),
        )
    };
    let [of_video, of_still, of_table] =
        ["one/video", "one/still", "two/table"].map(disks_read_for);
    assert_eq!((of_video.len(), of_still.len()), (2, 1));
    assert!(!of_video.contains(&of_still[0]) && of_table != of_still);
    server.stop();
    site.run("rm a one/still").ok();
    assert_protected(
        &site,
        &[
            ("one/video", &video),
            ("two/logo", &still),
            ("two/table", &table),
        ],
    );
}

#[test]
fn an_element_faster_than_one_disk_plays_from_several() {
    let site = Site::with("--images 4 --size 32MiB --model zhao");
    let video = site.file("v", 24 * MIB);
    fs::write(
        site.path("o.toml"),
        "name = 'o'\n[[element]]\nname = 'v'\nfile = 'v'\nclass = 1\nrate = '15MB/s'\n",
    )
    .unwrap();
    site.run("add a o.toml --layout balanced").ok();
    let server = site.serve("--survive 0");
    let response = server.get("/titles/o/v", &[]);
    assert_eq!(response.status, 200);
    assert_same(&response.body, &video);
}

#[test]
fn layouts_refuse_what_they_cannot_hold() {
    let site = Site::new();
    site.file("data", 1000);
    site.run("add a data --layout column").fails("--rate");
    site.run("add a data --layout merged").fails("--rate");
    site.run("add a data --gaps 5").misused("--layout merged");
    site.run("add a data --layout merged --into none")
        .fails("no title");
    site.run("add a data --layout balanced").fails("data");
    assert!(site.names().is_empty());
}
