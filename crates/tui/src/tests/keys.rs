//! What keys do.

use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use rose_status::Fault;

use super::Session;
use super::scene::Scene;
use crate::app::View;
use crate::keys::Effect::{self, Send};
use crate::poller::Report;
use crate::{Command, Options};

fn session() -> Session {
    Session::of(Scene::new(4))
}

fn inject(disk: usize, fault: Fault) -> Effect {
    Send(Command::Inject { disk, fault })
}

#[test]
fn keys_become_commands_only_where_they_are_offered() {
    let mut session = session();
    let expected = [
        Send(Command::AddViewers(10)),
        Send(Command::RemoveViewers(100)),
        inject(2, Fault::Fail),
        inject(1, Fault::Slow(8.0)),
        Send(Command::Reload),
    ];
    assert_eq!(session.press("aDjjxkzLy"), expected);
    session.app.options = Options::default();
    assert_eq!(session.press("aDjjxkzoLy"), []);
}

#[test]
fn nothing_is_done_unconfirmed_unseen_or_to_an_old_picture() {
    let mut session = session();
    assert_eq!(session.press("LLyLny?x4x1"), []);
    session
        .app
        .receive(Report::Snapshot(Err("connection refused".into())));
    assert_eq!(session.press("axLy"), []);
    assert_eq!(session.press("?q"), [Effect::Quit]);
}

#[test]
fn control_keys_are_not_their_letters() {
    let mut session = session();
    let mut press = |letter| {
        session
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
    let mut session = session();
    assert_eq!(session.press("jx"), [inject(1, Fault::Fail)]);
    session.press("f");
    session.scene.fail(1);
    session.wait(1);
    assert_eq!(session.press("o"), [inject(4, Fault::Restore)]);
}

#[test]
fn a_frozen_picture_stands_while_the_history_goes_on() {
    let mut session = session();
    session.press("f");
    let frozen = session.text(80, 24);
    session.wait(5);
    assert_eq!(session.text(80, 24), frozen);
    session.press("f");
    assert_eq!(session.app.model().unwrap().steps.len(), 64);
}

#[test]
fn only_the_view_in_sight_asks_for_costly_detail() {
    let mut session = session();
    let mut detail = |keys| {
        session.press(keys);
        let detail = session.app.watch().detail;
        (detail.viewers, detail.trace_of, detail.matrix_of)
    };
    assert_eq!(detail("G\n"), (8, Some(4), None));
    assert_eq!(detail("\t"), (1000, None, Some("Metropolis.mkv".into())));
    assert_eq!(detail("t"), (1000, None, Some("Nosferatu.mp4".into())));
    assert_eq!(detail("lll"), (8, None, None));
}

#[test]
fn viewers_sort_and_lead_to_their_title() {
    let mut session = session();
    session.scene.now.viewers[3].stalls = 2;
    session.scene.now.viewers[8].in_hand_s = Some(0.5);
    session.scene.now.viewers[9].in_hand_s = Some(0.1);
    session.press("4");
    assert_eq!(
        session.app.viewers()[0].id,
        9,
        "the one with less is paused"
    );
    session.press("SS\n");
    assert_eq!(
        (session.app.view, session.app.title.as_deref()),
        (View::Matrix, Some("Sunrise.mkv"))
    );
}

#[test]
fn the_interval_moves_in_steps_between_its_limits() {
    let mut session = session();
    for (keys, milliseconds) in [
        ("+", 2_000),
        ("+++++", 10_000),
        ("----", 500),
        ("-----", 100),
    ] {
        session.press(keys);
        assert_eq!(
            session.app.watch().interval,
            Duration::from_millis(milliseconds)
        );
    }
}

#[test]
fn a_silent_feed_marks_the_picture_old_until_it_answers() {
    let mut session = session();
    assert!(!session.app.pass(Duration::from_secs(2)));
    assert!(session.app.pass(Duration::from_secs(2)));
    assert!(session.text(80, 24).contains("0:04 OLD"));
    session.wait(1);
    assert!(!session.text(80, 24).contains("OLD"));
}
