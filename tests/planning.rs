//! `plan`, from title lists to reports and saved plans.

use std::fs;

use rose_layout::matrix::Order;
use rose_manifest::PlanFile;
use serde_json::Value;

use crate::support::*;

const EXAMPLE: &str = "title,length,popularity\nA,105,10.75\nB,88,2.75\nC,119,1\n";
const PLAN: &str = "plan c.csv --channels 53 --capacity 888min";

fn with_title_list(title_list: &str) -> TestDir {
    let dir = TestDir::empty();
    fs::write(dir.path("c.csv"), title_list).unwrap();
    dir
}

fn of_titles(plan: &Value, field: &str) -> Vec<f64> {
    let titles = plan["titles"].as_array().unwrap().iter();
    titles.map(|title| title[field].as_f64().unwrap()).collect()
}

#[test]
fn the_papers_example_gets_its_optimum_and_a_matrix_that_keeps_the_waits() {
    let dir = with_title_list(EXAMPLE);
    let done = dir.run(&format!("{PLAN} --json -o p.json")).ok();
    let plan = done.says("no file yet for 3 titles").json();
    let figure = |field: &str| format!("{:.2}", plan[field].as_f64().unwrap());
    assert_eq!(figure("weighted_wait_min"), "68.30");
    assert_eq!(figure("width_min"), "13.49");
    assert_eq!(of_titles(&plan, "copies"), [4.0, 2.0, 1.0]);
    assert_eq!(plan["optimal"], true);
    assert_eq!(plan["matrix"]["channels"], 53);

    let saved = PlanFile::load(&dir.path("p.json")).unwrap();
    assert_eq!(saved.layout, Order::Rows);
    for (title, wait_min) in of_titles(&plan, "wait_min").into_iter().enumerate() {
        let matrix = &saved.matrix;
        let waits = (0..matrix.columns).map(|now| matrix.next_showing(title, 0, now).unwrap().1);
        let longest = matrix.time_of(waits.max().unwrap() + 1);
        assert!((longest.as_secs_f64() - wait_min * 60.0).abs() < 1e-6);
    }
}

#[test]
fn the_report_draws_every_channel_and_every_start() {
    let dir = with_title_list(&EXAMPLE.replace("C,", "\u{1b}[2J,"));
    let text = dir.run(PLAN).ok().text();
    let picture: Vec<&str> = text
        .lines()
        .skip(1)
        .take_while(|line| !line.is_empty())
        .collect();
    assert!(picture[1].starts_with("  2-7 aaa"), "{text}");
    assert!(picture.last().unwrap().contains("53 "), "{text}");
    let starts = ['A', 'B', 'C'].map(|key| picture.concat().matches(key).count());
    assert_eq!(starts, [4, 2, 1]);
    assert!(
        text.contains("weighted 68.30 min") && text.contains("\\u{1b}[2J"),
        "{text}"
    );
}

#[test]
fn a_european_spreadsheet_gives_the_same_plan() {
    let plan = |title_list| {
        with_title_list(title_list)
            .run(&format!("{PLAN} --json"))
            .ok()
            .json()
    };
    let saved = "\u{feff}Spring films;;\r\n\r\nTitle;LENGTH;Popularity\r\nA;1:45:00;10,75\r\n;;\r\n\
                 B;1h 28min;2,75\r\nC;119;1\r\n";
    assert_eq!(plan(saved), plan(EXAMPLE));
}

#[test]
fn refusals_name_the_cause() {
    let dir = with_title_list(EXAMPLE);
    dir.run("plan c.csv --channels 53 --capacity 5h")
        .fails("do not fit: one copy of each takes 312.0 min, and the capacity is 300.0 min");
    dir.run("plan c.csv --channels 53").misused("--capacity");
    dir.run("plan c.csv --channels 0 --capacity 9h")
        .misused("--channels");
    dir.run("plan d.csv --channels 5 --capacity 9h")
        .fails("\"d.csv\": cannot read it");
    dir.run(&format!("{PLAN} --from nowhere"))
        .fails("cannot look for files");
    dir.run(&format!("{PLAN} -o c.csv")).fails("is not a plan");
    assert_eq!(fs::read_to_string(dir.path("c.csv")).unwrap(), EXAMPLE);
    with_title_list(&EXAMPLE.replace("88", "long"))
        .run(PLAN)
        .fails("line 3: the length \"long\"");
    with_title_list("title,length,popularity,rate\nA,1,1,80Mbit")
        .run("plan c.csv --channels 2 --capacity 9h --rate 8Mbit")
        .fails("the fastest title plays at 80.0 Mbit/s");
}

#[test]
fn an_array_gives_its_limits_and_files_give_their_rates() {
    served_and_not(|dir| {
        dir.new_file("films/one.ts", 3_000_000);
        dir.new_file("films/x/2.ts", 1_000_000);
        let title_list = "title,length,popularity,file\none.ts,30s,9,\ntwo,20s,1,x/2.ts\n";
        fs::write(dir.path("c.csv"), title_list).unwrap();
        for (layout, order) in [("rose", Order::Rows), ("column", Order::Columns)] {
            let line = format!("plan c.csv --array a --from films --layout {layout} --channels 12");
            let plan = dir.run(&format!("{line} --json -o p")).ok().json();
            assert_eq!(of_titles(&plan, "rate"), [100_000.0, 50_000.0]);
            let saved = PlanFile::load(&dir.path("p")).unwrap();
            assert_eq!(saved.layout, order);
            assert_eq!(
                fs::metadata(&saved.titles[1].file).unwrap().len(),
                1_000_000
            );
            assert!(saved.matrix.bandwidth().0 <= 1_201_000);
            let free = dir.status()["free_bytes"].as_u64().unwrap();
            assert!(saved.matrix.volume_bytes(order) <= free);
        }
        fs::write(dir.path("c.csv"), EXAMPLE).unwrap();
        dir.run("plan c.csv --array a")
            .fails("the titles do not fit");
    });
}
