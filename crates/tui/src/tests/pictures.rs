//! What each view looks like in each state. `cargo insta review` accepts a changed picture.

use std::time::Duration;

use ratatui::style::Color;
use rose_status::snapshot::{ArrayState, DiskState, EventKind, JobKind, Role};

use super::scene::Scene;
use super::{FULL, Session, as_text};
use crate::app::App;
use crate::poller::Report;
use crate::text;
use crate::theme::Look;

const VIEWS: [(&str, &str); 5] = [
    ("1", "overview"),
    ("2", "disk"),
    ("3", "matrix"),
    ("4", "viewers"),
    ("5", "jobs"),
];
const PLAINEST: Look = Look {
    colour: false,
    unicode: false,
};
const HOSTILE: &str = "七人の侍\x1b]0;x\x07\r\n\u{9b}2J\u{202e}e\u{301}👩\u{200d}🚀❤\u{fe0f}";

fn check(name: &str, session: &Session, width: u16, height: u16) {
    insta::assert_snapshot!(name, session.text(width, height));
}

fn rebuilding() -> Session {
    let mut session = Session::of(Scene::new(6));
    session
        .scene
        .log(EventKind::Refusal, "Sunrise.mkv: no disk time is left");
    session.scene.now.events[0].count = 4;
    session.scene.now.disks[4].slowdown = 1.6;
    session.wait(5);
    session.scene.fail(2);
    session.scene.start(JobKind::Load, "standard input", None);
    session.wait(20);
    session
}

fn hostile(members: u16) -> Session {
    let mut scene = Scene::new(members);
    scene.log(EventKind::Fault, HOSTILE);
    scene.start(JobKind::Load, &HOSTILE.repeat(40), Some(0));
    scene.now.warnings = vec![HOSTILE.repeat(9)];
    scene.now.io_mode = HOSTILE.into();
    scene
        .now
        .viewers
        .iter_mut()
        .for_each(|viewer| viewer.title = HOSTILE.into());
    let disk = &mut scene.now.disks[0];
    (disk.path, disk.model, disk.reason) =
        (HOSTILE.into(), Some(HOSTILE.into()), Some(HOSTILE.into()));
    let mut session = Session::of(scene);
    session.app.options.title = HOSTILE.into();
    session
}

#[test]
fn every_view_while_rebuilding() {
    let mut session = rebuilding();
    session.press("k");
    for (key, view) in VIEWS {
        session.press(key);
        check(&format!("{view}_80x24"), &session, 80, 24);
        check(&format!("{view}_160x48"), &session, 160, 48);
    }
}

#[test]
fn every_view_of_an_idle_array() {
    let mut session = Session::of(Scene::idle(4));
    for (key, view) in VIEWS {
        session.press(key);
        check(&format!("idle_{view}"), &session, 80, 24);
    }
}

#[test]
fn a_disk_that_goes_from_healthy_to_lagging_to_lost() {
    let mut session = Session::of(Scene::new(4));
    check("healthy", &session, 80, 24);
    check("healthy_120x36", &session, 120, 36);
    check("healthy_50x14", &session, 50, 14);
    session.scene.now.disks[2].slowdown = 6.0;
    session.scene.now.viewers[0].in_hand_s = Some(0.2);
    session.wait(8);
    check("lagging", &session, 80, 24);
    session.press("4");
    check("viewer_at_risk", &session, 80, 12);
    session.press("1");
    session.scene.now.disks[2].state = DiskState::Slow;
    session.scene.now.admission.stalls_total = 2;
    session.wait(1);
    check("stalled", &session, 80, 24);
    let now = &mut session.scene.now;
    (now.state, now.admission.headroom) = (ArrayState::Failed, 0);
    (now.disks[1].state, now.disks[2].state) = (DiskState::Missing, DiskState::Failed);
    now.warnings = vec!["disk-1 was not found; reconnect it, or run `rose assemble`".into()];
    session.wait(12);
    check("failed", &session, 80, 24);
}

#[test]
fn the_verdict_names_a_failed_member_and_its_heir() {
    let mut session = Session::of(Scene::new(4));
    session.scene.fail(1);
    session.scene.now.disks[4].role = Role::Member;
    session.wait(1);
    assert!(
        session
            .text(80, 24)
            .contains("disk-1 has failed; disk-4 takes over.")
    );
}

#[test]
fn the_spare_passes_from_disk_to_disk() {
    let mut session = Session::of(Scene::new(4));
    session
        .scene
        .start(JobKind::Reload, "disk-2", Some(1 << 30));
    for place in 0..2 {
        let disks = &mut session.scene.now.disks;
        disks.swap(place, 4);
        (disks[place].role, disks[place].place) = (Role::Member, Some(place as u16));
        (disks[4].role, disks[4].place) = (Role::Spare, None);
        session.wait(5);
    }
    session.press("5");
    check("reload", &session, 80, 24);
}

#[test]
fn sixty_disks_scroll_to_the_one_in_trouble() {
    let mut session = Session::of(Scene::new(60));
    session.scene.now.disks[47].slowdown = 6.0;
    session.wait(8);
    check("sixty_80x24", &session, 80, 24);
    check("sixty_160x48", &session, 160, 48);
}

#[test]
fn help_freezing_and_questions() {
    let mut session = Session::of(Scene::new(4));
    session.press("?");
    check("help", &session, 80, 24);
    session.press(" wfL");
    check("frozen_and_asking", &session, 80, 24);
}

#[test]
fn an_array_that_cannot_be_reached() {
    let mut session = Session::of(Scene::new(4));
    session
        .app
        .receive(Report::Snapshot(Err("connection refused".into())));
    session.app.pass(Duration::from_secs(12));
    check("unreachable", &session, 80, 24);
    session.app = App::new(&session.app.options);
    check("before_the_first_snapshot", &session, 80, 12);
}

#[test]
fn the_plainest_terminal_gets_ascii_without_colour() {
    let mut session = rebuilding();
    for (key, view) in VIEWS {
        session.press(key);
        let picture = session.picture(80, 24, PLAINEST);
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
    let mut session = hostile(4);
    for (key, _) in VIEWS {
        session.press(key);
        for width in 60..100 {
            for line in session.text(width, 24).lines() {
                assert_eq!(text::clean(line), line);
                if line.starts_with(['│', '╭', '╰']) {
                    assert_eq!(text::width(line), width, "{line}");
                    assert!(line.ends_with(['│', '╮', '╯', '█']), "{line}");
                }
            }
        }
        assert!(as_text(&session.picture(80, 24, PLAINEST)).is_ascii());
    }
    session.press("4");
    check("hostile", &session, 80, 12);
}

fn draw_every_view(session: &mut Session, sizes: &[(u16, u16)]) {
    for key in ["1", "2", "3", "4", "5", "?"] {
        session.press(key);
        for &(width, height) in sizes {
            let picture = session.picture(width, height, FULL);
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
        let mut session = rebuilding();
        let now = &mut session.scene.now;
        (now.uptime_s, now.admission.lead_s, now.jobs[0].elapsed_s) = (figure, figure, figure);
        (now.admission.viewers, now.admission.headroom) = (u64::MAX, u64::MAX);
        now.memory.budget_bytes = 0;
        for viewer in &mut now.viewers {
            (viewer.in_hand_s, viewer.title_bytes, viewer.rate.0) = (Some(figure), 0, 0);
        }
        for disk in &mut now.disks {
            (disk.busy.viewers, disk.reserved, disk.size_bytes) = (figure, figure, 0);
            (
                disk.queued,
                disk.io_errors_total,
                disk.checksum_errors_total,
            ) = (u32::MAX, u64::MAX, 9);
            disk.service_time.buckets = vec![(0, 1), (u64::MAX, 1 << 60)];
            disk.trace
                .iter_mut()
                .for_each(|request| request.at_s = figure);
        }
        session.poll();
        draw_every_view(&mut session, &[(80, 24), (160, 48)]);
    }
    let mut session = Session::of(Scene::idle(1));
    session.scene.now = Default::default();
    session.poll();
    draw_every_view(&mut session, &[(80, 24), (160, 48)]);
}
