//! What keys do.

use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use rose_status::Fault;

use super::TestDashboard;
use super::scene::Scene;
use crate::app::View;
use crate::keys::Effect::{self, Send};
use crate::poller::FeedReply;
use crate::{Command, Options};

fn dashboard() -> TestDashboard {
    TestDashboard::of(Scene::new(4))
}

fn inject(disk: usize, fault: Fault) -> Effect {
    Send(Command::Inject { disk, fault })
}

#[test]
fn keys_become_commands_only_where_they_are_offered() {
    let mut dashboard = dashboard();
    let expected = [
        Send(Command::AddViewers(10)),
        Send(Command::RemoveViewers(100)),
        inject(2, Fault::Fail),
        inject(1, Fault::Slow(8.0)),
        inject(1, Fault::Hang),
        Send(Command::Reload),
    ];
    assert_eq!(dashboard.press("aDjjxkzXLy"), expected);
    dashboard.app.options = Options::default();
    assert_eq!(dashboard.press("aDjjxkzXoLy"), []);
}

#[test]
fn nothing_is_done_unconfirmed_unseen_or_to_an_old_picture() {
    let mut dashboard = dashboard();
    assert_eq!(dashboard.press("LLyLny?x4x1"), []);
    dashboard
        .app
        .receive(FeedReply::Snapshot(Err("connection refused".into())));
    assert_eq!(dashboard.press("axLy"), []);
    assert_eq!(dashboard.press("?q"), [Effect::Quit]);
}

#[test]
fn control_keys_are_not_their_letters() {
    let mut dashboard = dashboard();
    let mut press = |letter| {
        dashboard
            .app
            .press(KeyEvent::new(KeyCode::Char(letter), KeyModifiers::CONTROL))
    };
    assert_eq!(
        ['c', 'z', 'x'].map(&mut press),
        [Some(Effect::Quit), Some(Effect::Suspend), None]
    );
}

#[test]
fn restoring_reaches_the_failed_disk_after_the_spare_took_its_place() {
    let mut dashboard = dashboard();
    assert_eq!(dashboard.press("jx"), [inject(1, Fault::Fail)]);
    dashboard.press("f");
    dashboard.scene.fail(1);
    dashboard.wait(1);
    assert_eq!(dashboard.press("o"), [inject(4, Fault::Restore)]);
}

#[test]
fn a_frozen_picture_stands_while_the_history_goes_on() {
    let mut dashboard = dashboard();
    dashboard.press("f");
    let frozen = dashboard.text(80, 24);
    dashboard.wait(5);
    assert_eq!(dashboard.text(80, 24), frozen);
    dashboard.press("f");
    assert_eq!(dashboard.app.history().unwrap().samples.len(), 64);
}

#[test]
fn only_the_view_in_sight_asks_for_costly_detail() {
    let mut dashboard = dashboard();
    let mut detail = |keys| {
        dashboard.press(keys);
        let detail = dashboard.app.poll_settings().detail;
        (detail.viewers, detail.trace_of, detail.matrix_of)
    };
    assert_eq!(detail("G\n"), (8, Some(4), None));
    assert_eq!(detail("\t"), (1000, None, Some("Metropolis.mkv".into())));
    assert_eq!(detail("t"), (1000, None, Some("Nosferatu.mp4".into())));
    assert_eq!(detail("llll"), (8, None, None));
}

#[test]
fn viewers_sort_and_lead_to_their_title() {
    let mut dashboard = dashboard();
    dashboard.scene.now.viewers[3].stalls = 2;
    dashboard.scene.now.viewers[8].in_hand_s = Some(0.5);
    dashboard.scene.now.viewers[9].in_hand_s = Some(0.1);
    dashboard.press("4");
    assert_eq!(
        dashboard.app.viewers()[0].id,
        9,
        "the one with less is paused"
    );
    dashboard.press("SS\n");
    assert_eq!(
        (dashboard.app.view, dashboard.app.title.as_deref()),
        (View::Matrix, Some("Sunrise.mkv"))
    );
}

#[test]
fn the_interval_moves_in_steps_between_its_limits() {
    let mut dashboard = dashboard();
    for (keys, milliseconds) in [
        ("+", 2_000),
        ("+++++", 10_000),
        ("----", 500),
        ("-----", 100),
    ] {
        dashboard.press(keys);
        assert_eq!(
            dashboard.app.poll_settings().interval,
            Duration::from_millis(milliseconds)
        );
    }
}

#[test]
fn a_silent_feed_marks_the_picture_old_until_it_answers() {
    let mut dashboard = dashboard();
    assert!(!dashboard.app.let_pass(Duration::from_secs(2)));
    assert!(dashboard.app.let_pass(Duration::from_secs(2)));
    assert!(dashboard.text(80, 24).contains("0:04 OLD"));
    dashboard.wait(1);
    assert!(!dashboard.text(80, 24).contains("OLD"));
}

#[test]
fn a_search_takes_every_letter_and_leads_to_a_title() {
    let mut dashboard = dashboard();
    assert_eq!(dashboard.press("/qxaLy"), []);
    assert!(dashboard.text(80, 24).contains("No title has all"));
    dashboard.app.press(KeyEvent::from(KeyCode::Esc));
    dashboard.press("/Nosf\n");
    let text = dashboard.text(80, 24);
    assert!(
        text.contains("Nosferatu.mp4") && !text.contains("Sunrise"),
        "{text}"
    );
    dashboard.press("\n");
    assert_eq!(dashboard.app.view, View::Matrix);
    assert_eq!(dashboard.app.title.as_deref(), Some("Nosferatu.mp4"));
}
