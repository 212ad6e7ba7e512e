//! What each view looks like in each state. `cargo insta review` accepts a changed picture.

use std::time::Duration;

use ratatui::style::Color;
use rose_status::snapshot::{ArrayState, DiskState, EventKind, JobKind, Role};

use super::scene::Scene;
use super::{FULL, TestDashboard, as_text};
use crate::app::App;
use crate::capabilities::Capabilities;
use crate::poller::FeedReply;
use crate::text;

const VIEWS: [(&str, &str); 6] = [
    ("1", "overview"),
    ("2", "disk"),
    ("3", "matrix"),
    ("4", "viewers"),
    ("5", "jobs"),
    ("6", "titles"),
];
const PLAINEST: Capabilities = Capabilities {
    colour: false,
    unicode: false,
    braille: false,
};
const HOSTILE: &str = "七人の侍\x1b]0;x\x07\r\n\u{9b}2J\u{202e}e\u{301}👩\u{200d}🚀❤\u{fe0f}";

fn check(name: &str, dashboard: &TestDashboard, width: u16, height: u16) {
    insta::assert_snapshot!(name, dashboard.text(width, height));
}

fn rebuilding() -> TestDashboard {
    let mut dashboard = TestDashboard::of(Scene::new(6));
    dashboard
        .scene
        .log(EventKind::Refusal, "Sunrise.mkv: no disk time is left");
    dashboard.scene.now.events[0].count = 4;
    dashboard.scene.now.disks[4].slowdown = 1.6;
    dashboard.wait(5);
    dashboard.scene.fail(2);
    dashboard.scene.start(JobKind::Load, "standard input", None);
    dashboard.wait(20);
    dashboard
}

fn hostile(members: u16) -> TestDashboard {
    let mut scene = Scene::new(members);
    scene.log(EventKind::Fault, HOSTILE);
    scene.start(JobKind::Load, &HOSTILE.repeat(40), Some(0));
    scene.now.warnings = vec![HOSTILE.repeat(9)];
    scene.now.io_mode = HOSTILE.into();
    for viewer in &mut scene.now.viewers {
        viewer.title = HOSTILE.into();
    }
    let disk = &mut scene.now.disks[0];
    disk.path = HOSTILE.into();
    disk.model = Some(HOSTILE.into());
    disk.reason = Some(HOSTILE.into());
    let mut dashboard = TestDashboard::of(scene);
    dashboard.app.options.title = HOSTILE.into();
    dashboard
}

#[test]
fn every_view_while_rebuilding() {
    let mut dashboard = rebuilding();
    dashboard.press("k");
    for (key, view) in VIEWS {
        dashboard.press(key);
        check(&format!("{view}_80x24"), &dashboard, 80, 24);
        check(&format!("{view}_160x48"), &dashboard, 160, 48);
    }
}

#[test]
fn every_view_of_an_idle_array() {
    let mut dashboard = TestDashboard::of(Scene::idle(4));
    for (key, view) in VIEWS {
        dashboard.press(key);
        check(&format!("idle_{view}"), &dashboard, 80, 24);
    }
}

#[test]
fn a_disk_that_goes_from_healthy_to_lagging_to_lost() {
    let mut dashboard = TestDashboard::of(Scene::new(4));
    check("healthy", &dashboard, 80, 24);
    check("healthy_120x36", &dashboard, 120, 36);
    check("healthy_50x14", &dashboard, 50, 14);
    dashboard.scene.now.disks[2].slowdown = 6.0;
    dashboard.scene.now.viewers[0].in_hand_s = Some(0.2);
    dashboard.wait(8);
    check("lagging", &dashboard, 80, 24);
    dashboard.press("4");
    check("viewer_at_risk", &dashboard, 80, 12);
    dashboard.press("1");
    dashboard.scene.now.disks[2].state = DiskState::Slow;
    dashboard.scene.now.admission.stalls_total = 2;
    dashboard.wait(1);
    check("stalled", &dashboard, 80, 24);
    let now = &mut dashboard.scene.now;
    now.state = ArrayState::Failed;
    now.admission.headroom = 0;
    now.disks[1].state = DiskState::Missing;
    now.disks[2].state = DiskState::Failed;
    now.warnings = vec!["disk-1 was not found; reconnect it, or run `rose assemble`".into()];
    dashboard.wait(12);
    check("failed", &dashboard, 80, 24);
}

#[test]
fn the_verdict_names_a_failed_member_and_its_replacement() {
    let mut dashboard = TestDashboard::of(Scene::new(4));
    dashboard.scene.fail(1);
    dashboard.scene.now.disks[4].role = Role::Member;
    dashboard.wait(1);
    assert!(
        dashboard
            .text(80, 24)
            .contains("disk-1 has failed; disk-4 takes over.")
    );
}

#[test]
fn the_spare_passes_from_disk_to_disk() {
    let mut dashboard = TestDashboard::of(Scene::new(4));
    dashboard
        .scene
        .start(JobKind::Reload, "disk-2", Some(1 << 30));
    for place in 0..2 {
        let disks = &mut dashboard.scene.now.disks;
        disks.swap(place, 4);
        disks[place].role = Role::Member;
        disks[place].place = Some(place as u16);
        disks[4].role = Role::Spare;
        disks[4].place = None;
        dashboard.wait(5);
    }
    dashboard.press("5");
    check("reload", &dashboard, 80, 24);
}

#[test]
fn sixty_disks_scroll_to_the_one_in_trouble() {
    let mut dashboard = TestDashboard::of(Scene::new(60));
    dashboard.scene.now.disks[47].slowdown = 6.0;
    dashboard.wait(8);
    check("sixty_80x24", &dashboard, 80, 24);
    check("sixty_160x48", &dashboard, 160, 48);
}

#[test]
fn help_freezing_and_questions() {
    let mut dashboard = TestDashboard::of(Scene::new(4));
    dashboard.press("?");
    check("help", &dashboard, 80, 24);
    dashboard.press(" wfL");
    check("frozen_and_asking", &dashboard, 80, 24);
}

#[test]
fn an_array_that_cannot_be_reached() {
    let mut dashboard = TestDashboard::of(Scene::new(4));
    dashboard
        .app
        .receive(FeedReply::Snapshot(Err("connection refused".into())));
    dashboard.app.let_pass(Duration::from_secs(12));
    check("unreachable", &dashboard, 80, 24);
    dashboard.app = App::new(&dashboard.app.options);
    check("before_the_first_snapshot", &dashboard, 80, 12);
}

#[test]
fn the_plainest_terminal_gets_ascii_without_colour() {
    let mut dashboard = rebuilding();
    for (key, view) in VIEWS {
        dashboard.press(key);
        let picture = dashboard.picture(80, 24, PLAINEST);
        let mut cells = picture.content.iter();
        assert!(cells.all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset)));
        let text = as_text(&picture);
        assert!(text.is_ascii());
        assert_eq!(
            text.matches('?').count(),
            1,
            "only the help key, in\n{text}"
        );
        insta::assert_snapshot!(format!("ascii_{view}"), text);
    }
}

#[test]
fn hostile_names_stay_text_and_keep_the_frames_straight() {
    let mut dashboard = hostile(4);
    for (key, _) in VIEWS {
        dashboard.press(key);
        for width in 60..100 {
            for line in dashboard.text(width, 24).lines() {
                assert_eq!(text::clean(line), line);
                if line.starts_with(['│', '╭', '╰']) {
                    assert_eq!(text::width(line), width, "{line}");
                    assert!(line.ends_with(['│', '╮', '╯', '█']), "{line}");
                }
            }
        }
        assert!(as_text(&dashboard.picture(80, 24, PLAINEST)).is_ascii());
    }
    dashboard.press("4");
    check("hostile", &dashboard, 80, 12);
}

fn draw_every_view(dashboard: &mut TestDashboard, sizes: &[(u16, u16)]) {
    for key in ["1", "2", "3", "4", "5", "6", "?"] {
        dashboard.press(key);
        for &(width, height) in sizes {
            let picture = dashboard.picture(width, height, FULL);
            let drawn = picture.content.iter().any(|cell| cell.symbol() != " ");
            assert!(
                drawn || width < 2 || height < 1,
                "blank at {width}x{height}"
            );
        }
    }
}

#[test]
fn no_size_is_too_small_or_too_large() {
    let widths = (0..14).chain([20, 29, 40, 59, 60, 79, 100, 131, 132]);
    let heights = || (0..18).chain([23, 31]);
    let mut sizes: Vec<_> = widths
        .flat_map(|width| heights().map(move |height| (width, height)))
        .collect();
    sizes.extend([(1000, 3), (3, 400), (1000, 400)]);
    draw_every_view(&mut hostile(4), &sizes);
    let fewer: Vec<_> = sizes.into_iter().step_by(7).collect();
    draw_every_view(&mut hostile(60), &fewer);
}

#[test]
fn absurd_figures_are_drawn_all_the_same() {
    for figure in [f64::NAN, f64::INFINITY, -1.0, 1e300] {
        let mut dashboard = rebuilding();
        let now = &mut dashboard.scene.now;
        now.uptime_s = figure;
        now.admission.lead_s = figure;
        now.jobs[0].elapsed_s = figure;
        now.admission.viewers = u64::MAX;
        now.admission.headroom = u64::MAX;
        now.memory.budget_bytes = 0;
        for viewer in &mut now.viewers {
            viewer.in_hand_s = Some(figure);
            viewer.title_bytes = 0;
            viewer.rate.0 = 0;
        }
        for disk in &mut now.disks {
            disk.busy.viewers = figure;
            disk.reserved = figure;
            disk.size_bytes = 0;
            disk.queued = u32::MAX;
            disk.io_errors_total = u64::MAX;
            disk.checksum_errors_total = 9;
            disk.service_time.buckets = vec![(0, 1), (u64::MAX, 1 << 60)];
            for request in &mut disk.trace {
                request.at_s = figure;
            }
        }
        dashboard.poll();
        draw_every_view(&mut dashboard, &[(80, 24), (160, 48)]);
    }
    let mut dashboard = TestDashboard::of(Scene::idle(1));
    dashboard.scene.now = Default::default();
    dashboard.poll();
    draw_every_view(&mut dashboard, &[(80, 24), (160, 48)]);
}
