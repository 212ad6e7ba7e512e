//! Feeds that fail, restart or hang, and readers that go away.

use std::io::{self, BufRead, BufReader, PipeReader};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rose_status::{Detail, Snapshot};

use super::scene::Scene;
use crate::poller::{FeedReply, FeedRequest, PollSettings, Poller};
use crate::rates::Rates;
use crate::{Command, Feed, Options, lines};

struct Script<F>(F);

impl<F: FnMut() -> Result<Snapshot, String> + Send> Feed for Script<F> {
    fn snapshot(&mut self, _: &Detail) -> Result<Snapshot, String> {
        self.0()
    }

    fn command(&mut self, command: Command) -> Result<String, String> {
        Ok(format!("{command:?}"))
    }
}

fn print_json(
    feed: impl Feed + 'static,
    stop: Arc<AtomicBool>,
) -> (PipeReader, JoinHandle<io::Result<()>>) {
    let (reader, mut writer) = io::pipe().unwrap();
    let options = Options {
        interval: Duration::ZERO,
        ..Options::default()
    };
    (
        reader,
        thread::spawn(move || lines::print_to(&mut writer, feed, &options, true, &stop)),
    )
}

#[test]
fn plain_lines() {
    let mut scene = Scene::new(3);
    scene.now.disks[0].path = "/dev/a b\x1b[2J".into();
    let earlier = scene.advance();
    let now = scene.advance();
    insta::assert_snapshot!(lines::block(&now, &Rates::between(&earlier, &now)));
}

#[test]
fn json_lines_outlast_a_restart_and_end_with_their_reader() {
    let mut first = Scene::new(2);
    let mut second = Scene::new(2);
    let mut script = [
        Ok(first.advance()),
        Ok(first.advance()),
        Err("refused".into()),
        Ok(second.advance()),
    ]
    .into_iter();
    let feed = Script(move || script.next().unwrap_or(Err("refused".into())));
    let (reader, printer) = print_json(feed, Arc::default());
    for (line, uptime_s) in BufReader::new(reader).lines().take(3).zip([1.0, 2.0, 1.0]) {
        let line: serde_json::Value = serde_json::from_str(&line.unwrap()).unwrap();
        assert_eq!(line["uptime_s"], uptime_s);
        assert_eq!(line["interval"]["disks"][0]["iops"], Scene::READS as f64);
    }
    printer.join().unwrap().unwrap();
}

#[test]
fn a_reader_that_does_not_read_cannot_hold_off_the_stop() {
    let mut snapshot = Snapshot::default();
    snapshot.warnings = vec!["x".repeat(1 << 20)];
    let stop = Arc::new(AtomicBool::new(false));
    let (reader, printer) = print_json(Script(move || Ok(snapshot.clone())), stop.clone());
    let mut reader = BufReader::new(reader);
    reader.fill_buf().unwrap();
    stop.store(true, Ordering::Relaxed);
    printer.join().unwrap().unwrap();
}

#[test]
fn a_hung_feed_blocks_neither_commands_nor_quitting() {
    let (entered, has_entered) = mpsc::channel();
    let (_release, released) = mpsc::channel::<()>();
    let feed = Script(move || {
        let _ = entered.send(());
        Err(format!("{:?}", released.recv()))
    });
    let (sender, _replies) = mpsc::sync_channel::<FeedReply>(1);
    let poller = Poller::start(
        feed,
        PollSettings::new(Detail::default(), Duration::ZERO),
        sender,
    )
    .unwrap();
    has_entered.recv().unwrap();
    let mut taken = 0;
    for _ in 0..1000 {
        if poller.ask(FeedRequest::Command(Command::Reload)) {
            taken += 1;
        }
    }
    assert_eq!(taken, 32);
    drop(poller);
}
