//! A player that reads as fast as it plays, checks every byte, and counts its own stalls.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::time::Duration;

use futures_lite::future::{or, poll_once};
use rose_layout::Timeline;
use rose_units::{Moment, Share, TitleOffset};

use super::scenario::{Act, Script};
use crate::api::{Array, Stream};
use crate::base::error::{Error, ErrorKind};
use crate::base::title::TitleInfo;
use crate::simulation::content::Content;
use crate::simulation::machine::Machine;

/// A player starts once it holds this much, as the quickest real ones do.
const START_BUFFER: Duration = Duration::from_secs(1);

/// What a player has been through so far.
#[derive(Clone, Debug, Default)]
pub(super) struct Experience {
    pub was_admitted: bool,
    pub was_refused: bool,
    pub was_dropped: bool,
    pub refused_seeks: u64,
    pub stalls: u64,
    /// From its arrival to its first picture.
    pub wait: Option<Duration>,
    /// While it waits for bytes, when it runs out of them.
    pub runs_out_at: Option<Moment>,
    /// Whether it has paused during a broadcast, after which it may have to wait for a showing.
    pub has_left_showing: bool,
}

pub(super) struct Player {
    pub machine: Rc<Machine>,
    pub array: Array,
    pub number: u64,
    pub script: Script,
    pub title: TitleInfo,
    pub timeline: Rc<Timeline>,
    /// The moment from which the script's times count.
    pub began: Moment,
    pub experience: Rc<RefCell<Experience>>,
}

/// One request of a player, and the playing of what it brings.
struct Connection {
    stream: Stream,
    start: TitleOffset,
    position: TitleOffset,
    /// When `start` played, put back by pauses and stalls.
    playing_since: Option<Moment>,
    /// Whether it has asked for bytes and not taken them, as when a pause came between.
    has_asked: bool,
}

impl Player {
    pub async fn run(mut self) {
        self.script.acts.sort_by_key(|(time, _)| *time);
        self.machine
            .sleep_until(self.began + self.script.arrives)
            .await;
        let Some(mut connection) = self.ask_to_start().await else {
            return;
        };
        let admitted_at = self.machine.now();
        let mut paused_until = Moment::START;
        for (time, act) in self.script.acts.clone() {
            let at = self.began + time;
            if at < admitted_at {
                continue;
            }
            if !self.play_until(at, &mut connection, paused_until).await {
                return;
            }
            match act {
                Act::Pause(length) => {
                    paused_until = paused_until.max(at) + length;
                    connection.playing_since = connection.playing_since.map(|since| since + length);
                    self.experience.borrow_mut().has_left_showing |=
                        connection.stream.wait().is_some();
                }
                Act::Seek(share) => {
                    if !self.is_still_connected(&mut connection).await {
                        return;
                    }
                    self.seek(share, &mut connection).await;
                }
                Act::Leave => return,
            }
        }
        self.play_until(Moment::NEVER, &mut connection, paused_until)
            .await;
    }

    async fn ask_to_start(&self) -> Option<Connection> {
        let start = TitleOffset(self.script.resumes_at.of(self.title.bytes));
        loop {
            match self.connect(start).await {
                Ok(connection) => {
                    self.experience.borrow_mut().was_admitted = true;
                    return Some(connection);
                }
                Err(wait) if self.script.is_patient => {
                    self.machine.sleep_until(self.machine.now() + wait).await;
                }
                Err(_) => {
                    self.experience.borrow_mut().was_refused = true;
                    return None;
                }
            }
        }
    }

    /// The error says when to ask again.
    async fn connect(&self, start: TitleOffset) -> Result<Connection, Duration> {
        let answer = self
            .array
            .play(&self.title, start.0..self.title.bytes, self.number)
            .await;
        self.machine.record((self.number, start, answer.is_ok()));
        match answer {
            Ok(stream) => Ok(Connection {
                stream,
                start,
                position: start,
                playing_since: None,
                has_asked: false,
            }),
            Err(error) => Err(self.retry_after(&error)),
        }
    }

    fn retry_after(&self, error: &Error) -> Duration {
        assert_eq!(
            error.kind(),
            ErrorKind::Refused,
            "player {}: {error}",
            self.number
        );
        error
            .retry_after()
            .expect("a refusal says when to try again")
    }

    /// Takes what has come during a pause. If that was the title's end, the connection is over.
    async fn is_still_connected(&self, connection: &mut Connection) -> bool {
        if !connection.has_asked {
            return true;
        }
        match poll_once(poll_fn(|context| connection.stream.poll_ready(context))).await {
            Some(Ok(())) => self.take_parts(connection),
            Some(Err(error)) => {
                self.note_drop(&error);
                return false;
            }
            None => {}
        }
        connection.position.0 < self.title.bytes
    }

    fn note_drop(&self, error: &Error) {
        self.retry_after(error);
        self.machine
            .note(format!("player {}: {error}", self.number));
        self.experience.borrow_mut().was_dropped = true;
    }

    async fn seek(&self, share: Share, connection: &mut Connection) {
        let offset = ((self.title.bytes as f64 * share.0) as u64).clamp(1, self.title.bytes - 1);
        match self.connect(TitleOffset(offset)).await {
            Ok(new) => *connection = new,
            Err(_) => {
                self.machine
                    .note(format!("player {} may not seek", self.number));
                self.experience.borrow_mut().refused_seeks += 1;
            }
        }
    }

    /// Tells whether there is more to play.
    async fn play_until(
        &self,
        end: Moment,
        connection: &mut Connection,
        paused_until: Moment,
    ) -> bool {
        let interruption = async {
            self.machine.sleep_until(end).await;
            true
        };
        let has_more = or(interruption, self.play(connection, paused_until)).await;
        let runs_out_at = self.experience.borrow_mut().runs_out_at.take();
        if has_more && let Some(runs_out_at) = runs_out_at {
            self.count_any_stall(runs_out_at, connection);
        }
        has_more
    }

    /// Plays until the title ends or the array lets the player go.
    async fn play(&self, connection: &mut Connection, paused_until: Moment) -> bool {
        while connection.position.0 < self.title.bytes {
            let runs_out_at = connection
                .playing_since
                .map(|since| since + self.received(connection));
            let has_room_at = runs_out_at.map_or(Moment::START, |at| at - self.script.buffer);
            self.machine
                .sleep_until(has_room_at.max(paused_until))
                .await;

            let runs_out_at = runs_out_at.map(|at| at.max(paused_until));
            self.experience.borrow_mut().runs_out_at = runs_out_at;
            connection.has_asked = true;
            if let Err(error) = poll_fn(|context| connection.stream.poll_ready(context)).await {
                self.note_drop(&error);
                return false;
            }
            self.experience.borrow_mut().runs_out_at = None;
            if let Some(runs_out_at) = runs_out_at {
                self.count_any_stall(runs_out_at, connection);
            }
            self.take_parts(connection);
            self.start_if_ready(connection);
        }
        false
    }

    fn take_parts(&self, connection: &mut Connection) {
        let content = Content::of(&self.title);
        let before = connection.position;
        connection.has_asked = false;
        while let Some(part) = connection.stream.take_part() {
            assert_eq!(part.range.start, connection.position, "bytes come in order");
            content.check(&part);
            connection.position = part.range.end;
        }
        assert!(connection.position > before, "a stream ended early");
        self.machine.record((self.number, connection.position));
    }

    fn start_if_ready(&self, connection: &mut Connection) {
        let has_all = connection.position.0 == self.title.bytes;
        if connection.playing_since.is_none()
            && (has_all || self.received(connection) >= START_BUFFER)
        {
            let now = self.machine.now();
            connection.playing_since = Some(now);
            let wait = now.since(self.began + self.script.arrives);
            self.experience.borrow_mut().wait.get_or_insert(wait);
        }
    }

    /// After a stall it fills its buffer again, and so does not count the same delay twice.
    fn count_any_stall(&self, runs_out_at: Moment, connection: &mut Connection) {
        let late = self.machine.now().since(runs_out_at);
        if late.is_zero() {
            return;
        }
        connection.playing_since = connection
            .playing_since
            .map(|since| since + late + START_BUFFER);
        let mut experience = self.experience.borrow_mut();
        if !experience.has_left_showing {
            experience.stalls += 1;
            let place = connection.position;
            self.machine.note(format!(
                "player {} stalled for {late:?} at byte {place}",
                self.number
            ));
        }
    }

    /// The playing time that the connection has brought.
    fn received(&self, connection: &Connection) -> Duration {
        self.timeline.time_at(connection.position.0) - self.timeline.time_at(connection.start.0)
    }
}
