//! A player that reads as fast as it plays, checks every byte, and counts its own stalls.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::time::Duration;

use futures_lite::future::{or, poll_once};
use rose_layout::Timeline;
use rose_units::{Moment, Share, TitleOffset};

use super::scenario::{Act, Fetching, Script};
use crate::api::{Array, PlayOptions, PlayerConnection, Stream};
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
    /// From each seek to its first picture.
    pub seek_waits: Vec<Duration>,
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
    /// One, or the segments of one film. Offsets count through all of them.
    pub titles: Vec<TitleInfo>,
    pub timeline: Rc<Timeline>,
    /// The moment from which the script's times count.
    pub began: Moment,
    pub experience: Rc<RefCell<Experience>>,
}

/// One request of a player.
struct Request {
    stream: Stream,
    content: Content,
    /// Where its title begins.
    title_start: TitleOffset,
    end: TitleOffset,
}

/// A player's requests from one place on, and the playing of what they bring.
struct Connection {
    request: Request,
    /// Absent without a session.
    line: Option<PlayerConnection>,
    /// When the seek that led here was made.
    sought_at: Option<Moment>,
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
                        connection.request.stream.wait().is_some();
                }
                Act::Seek(share) => {
                    if !self.is_still_connected(&mut connection).await {
                        return;
                    }
                    if let Some(new) = self.connect_for_seek(share).await {
                        connection = new;
                    }
                }
                Act::HangUpAndSeek(share) => {
                    drop(connection);
                    let Some(new) = self.connect_for_seek(share).await else {
                        return;
                    };
                    connection = new;
                }
                Act::Leave => return,
            }
        }
        self.play_until(Moment::NEVER, &mut connection, paused_until)
            .await;
    }

    async fn ask_to_start(&self) -> Option<Connection> {
        let start = TitleOffset(self.script.resumes_at.of(self.bytes()));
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

    fn bytes(&self) -> u64 {
        self.titles.iter().map(|title| title.bytes).sum()
    }

    /// The title that has this offset, and where it begins.
    fn title_at(&self, offset: TitleOffset) -> (&TitleInfo, TitleOffset) {
        let mut start = TitleOffset::ZERO;
        for title in &self.titles {
            if offset < start + title.bytes {
                return (title, start);
            }
            start += title.bytes;
        }
        panic!("player {} is past its end", self.number);
    }

    async fn request(
        &self,
        start: TitleOffset,
        line: Option<&PlayerConnection>,
    ) -> Result<Request, Error> {
        let (title, title_start) = self.title_at(start);
        let first = start - title_start;
        let end = match self.script.fetching {
            Fetching::Ranges(bytes) => title.bytes.min(first + bytes),
            Fetching::Alone | Fetching::Whole | Fetching::Segments(_) => title.bytes,
        };
        let options = PlayOptions {
            connection: line.map(PlayerConnection::id),
            ..PlayOptions::default()
        };
        let answer = self
            .array
            .play_with(title, first..end, self.number, options)
            .await;
        self.machine.record((self.number, start, answer.is_ok()));
        Ok(Request {
            stream: answer?,
            content: Content::of(title),
            title_start,
            end: title_start + end,
        })
    }

    /// The error says when to ask again.
    async fn connect(&self, mut start: TitleOffset) -> Result<Connection, Duration> {
        if matches!(self.script.fetching, Fetching::Segments(_)) {
            (_, start) = self.title_at(start);
        }
        let line = (self.script.fetching != Fetching::Alone).then(|| self.array.connect());
        let request = self.request(start, line.as_ref()).await;
        Ok(Connection {
            request: request.map_err(|error| self.retry_after(&error))?,
            line,
            sought_at: None,
            start,
            position: start,
            playing_since: None,
            has_asked: false,
        })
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
        match poll_once(poll_fn(|context| {
            connection.request.stream.poll_ready(context)
        }))
        .await
        {
            Some(Ok(())) => self.take_parts(connection),
            Some(Err(error)) => {
                self.note_drop(&error);
                return false;
            }
            None => {}
        }
        connection.position.0 < self.bytes()
    }

    fn note_drop(&self, error: &Error) {
        self.retry_after(error);
        self.machine
            .note(format!("player {}: {error}", self.number));
        self.experience.borrow_mut().was_dropped = true;
    }

    async fn connect_for_seek(&self, share: Share) -> Option<Connection> {
        let offset = ((self.bytes() as f64 * share.0) as u64).clamp(1, self.bytes() - 1);
        let sought_at = Some(self.machine.now());
        let Ok(connection) = self.connect(TitleOffset(offset)).await else {
            self.machine
                .note(format!("player {} may not seek", self.number));
            self.experience.borrow_mut().refused_seeks += 1;
            return None;
        };
        Some(Connection {
            sought_at,
            ..connection
        })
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
        while connection.position.0 < self.bytes() {
            let runs_out_at = connection
                .playing_since
                .map(|since| since + self.received(connection));
            let has_room_at = runs_out_at.map_or(Moment::START, |at| at - self.script.buffer);
            self.machine
                .sleep_until(has_room_at.max(paused_until))
                .await;

            let runs_out_at = runs_out_at.map(|at| at.max(paused_until));
            self.experience.borrow_mut().runs_out_at = runs_out_at;
            if connection.position == connection.request.end {
                match self
                    .request(connection.position, connection.line.as_ref())
                    .await
                {
                    Ok(request) => connection.request = request,
                    Err(error) => {
                        self.note_drop(&error);
                        return false;
                    }
                }
            }
            connection.has_asked = true;
            if let Err(error) =
                poll_fn(|context| connection.request.stream.poll_ready(context)).await
            {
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
        let before = connection.position;
        connection.has_asked = false;
        while let Some(part) = connection.request.stream.take_part() {
            let title_start = connection.request.title_start;
            assert_eq!(
                title_start + part.range.start.0,
                connection.position,
                "bytes come in order"
            );
            connection.request.content.check(&part);
            connection.position = title_start + part.range.end.0;
        }
        assert!(connection.position > before, "a stream ended early");
        self.machine.record((self.number, connection.position));
    }

    fn start_if_ready(&self, connection: &mut Connection) {
        let has_all = connection.position.0 == self.bytes();
        if connection.playing_since.is_none()
            && (has_all || self.received(connection) >= START_BUFFER)
        {
            let now = self.machine.now();
            connection.playing_since = Some(now);
            let wait = now.since(self.began + self.script.arrives);
            let mut experience = self.experience.borrow_mut();
            experience.wait.get_or_insert(wait);
            experience
                .seek_waits
                .extend(connection.sought_at.map(|at| now.since(at)));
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
