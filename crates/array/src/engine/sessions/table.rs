//! The sessions and their readers, as values.
//!
//! Invariants: every reader here is listed by its session and under its player; a session has a
//! reader or a waiting stream.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::time::Duration;

use rose_scheduler::{PlayerId, ReaderId};
use rose_units::{Moment, TitleOffset};

use super::remembered::RememberedSessions;
use super::request::{Request, SubjectKind};
use super::scanners::Scanners;
use crate::base::tuning::{PROMPT_ANSWER, RECONNECTION_TIME};
use crate::engine::{ConnectionId, StreamId};

/// The number of the session's first reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SessionId(pub u64);

/// Where a request got to.
#[derive(Clone, Debug)]
pub(super) struct Progress {
    pub request: Request,
    pub position: TitleOffset,
}

impl Progress {
    /// For a request of which any part may have been served.
    pub fn whole(request: Request) -> Self {
        Self {
            position: request.range.end,
            request,
        }
    }

    pub fn is_continued_by(&self, next: &Request) -> bool {
        self.request.is_continued_by(self.position, next)
    }
}

/// The end of a request that was read to its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct LeftPlace {
    /// Of the subject.
    pub key: u64,
    pub position: TitleOffset,
    /// When the bytes before it will have been played.
    pub runs_out: Moment,
}

impl LeftPlace {
    /// Whether somebody has played on from here meanwhile, and now asks for more.
    pub fn is_continued_by(&self, now: Moment, next: &Request) -> bool {
        self.key == next.subject.key
            && self.position == next.range.start
            && now <= self.runs_out + RECONNECTION_TIME
    }
}

/// Whether a session has been counted as an admitted viewer. Each is once it has lasted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Counted,
    /// It may yet turn out to be the seek of another session.
    Seeking,
    /// It is a scanner's, and gets no reader.
    Scanning,
}

/// What is known of a viewer, whatever readers it has.
#[derive(Clone, Debug)]
pub(super) struct History {
    pub began: Moment,
    pub began_at_the_start: bool,
    pub admission: Admission,
    /// Whether it has shown that it is no scanner.
    pub is_playing: bool,
    /// Whether it has gone on from the end of one segment to the next.
    pub has_joined_segments: bool,
    /// Whether it began with several ranges at once, of which one ends where another begins.
    pub is_split_download: bool,
    pub has_read_tail: bool,
    /// Whether it has asked for the start again after the tail. ffmpeg and mpv do so in a stream
    /// that has no index, and then begin each seek there, beside the request that is open.
    pub seeks_through_start: bool,
    /// Those of the readers that it no longer has.
    pub earlier_stalls: u64,
}

impl History {
    pub fn new(now: Moment, first: &Request, admission: Admission) -> Self {
        Self {
            began: now,
            began_at_the_start: first.is_for_the_start(),
            admission,
            is_playing: false,
            has_joined_segments: false,
            is_split_download: false,
            has_read_tail: false,
            seeks_through_start: false,
            earlier_stalls: 0,
        }
    }

    /// Whether `next` is for the same thing as `last`, which this viewer asked for.
    pub fn is_same_subject(&self, last: &Request, next: &Request) -> bool {
        let is_sure = last.subject.kind != SubjectKind::GuessedSegments || self.has_joined_segments;
        let goes_on = last.version == next.version || last.range.end == next.range.start;
        last.subject.id == next.subject.id && (is_sure || goes_on)
    }
}

#[derive(Debug)]
pub(super) struct Session {
    pub history: History,
    /// When its first request came, or when that was answered if it was promptly.
    pub opened: Moment,
    /// The one that last got a request comes last.
    pub readers: Vec<ReaderId>,
    /// Its requests that have no reader of the session's, the oldest first.
    pub waiting: Vec<StreamId>,
    /// Where it was before its last jump. If it returns there, it plays from two places in turn.
    pub jumped_from: Option<Progress>,
    /// Where its readers were when they were taken for another place, the oldest first.
    pub left_places: VecDeque<LeftPlace>,
    /// Whether it began while its player was reading the same subject, and so may be a seek.
    pub may_be_a_seek: bool,
}

/// A reader with a reservation.
#[derive(Debug)]
pub(super) struct SessionReader {
    pub session: SessionId,
    /// The one that it serves, or served last.
    pub request: Request,
    pub parked: Option<Parking>,
}

impl SessionReader {
    /// Whether it is parked between two ranges or segments.
    pub fn will_go_on(&self) -> bool {
        let last = &self.request;
        let is_finished = self.parked.is_some_and(|parking| parking.is_finished);
        is_finished && !last.is_glance() && last.range.end < last.subject.end
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Parking {
    pub until: Moment,
    /// Whether its last request was read to its end.
    pub is_finished: bool,
}

/// A request that is served in the slack until one of its session's readers is free for it.
#[derive(Debug)]
pub(super) struct WaitingStream {
    pub session: SessionId,
    pub request: Request,
    pub since: Moment,
    pub retry_at: Moment,
    /// The reader that will soon be free for it, and how far that has got. While this is present,
    /// nothing is read for the stream.
    pub held_behind: Option<(ReaderId, TitleOffset)>,
}

/// Counts since the start of what the scheduler cannot see.
#[derive(Default)]
pub(in crate::engine) struct Totals {
    pub admitted: u64,
    pub stalls: u64,
    pub stalled: Duration,
}

#[derive(Default)]
pub(in crate::engine) struct Sessions {
    pub totals: Totals,
    /// Those that are open, each with the session that it last asked for.
    connections: BTreeMap<ConnectionId, Option<SessionId>>,
    /// Where the last finished request of each open connection ended.
    connection_places: BTreeMap<ConnectionId, LeftPlace>,
    pub(super) sessions: BTreeMap<SessionId, Session>,
    pub(super) readers: BTreeMap<ReaderId, SessionReader>,
    pub(super) waiting: BTreeMap<StreamId, WaitingStream>,
    pub(super) remembered: RememberedSessions,
    pub(super) scanners: Scanners,
    /// For new readers of viewers who were playing, and have not got bytes from them yet.
    pub(super) first_bytes_due: BTreeMap<ReaderId, Moment>,
    /// With the id of each reader's subject.
    by_player: BTreeSet<(PlayerId, u64, ReaderId)>,
}

impl Sessions {
    pub fn note_opened(&mut self, connection: ConnectionId) {
        self.connections.insert(connection, None);
    }

    /// Gives the session that it last asked for.
    pub(super) fn note_closed(&mut self, connection: ConnectionId) -> Option<SessionId> {
        self.connection_places.remove(&connection);
        self.connections.remove(&connection).flatten()
    }

    /// A request has been read to its end.
    pub(super) fn note_finished(&mut self, now: Moment, request: &Request) {
        if !self.connections.contains_key(&request.connection) {
            return;
        }
        let earlier = self.place_on_connection(now, request);
        let plays_from = earlier.map_or(now, |place| place.runs_out.max(now));
        let place = LeftPlace {
            key: request.subject.key,
            position: request.range.end,
            runs_out: plays_from + request.playing_time,
        };
        self.connection_places.insert(request.connection, place);
    }

    /// Where a request's connection left off, if the request goes on from there.
    pub(super) fn place_on_connection(&self, now: Moment, request: &Request) -> Option<LeftPlace> {
        let place = self.connection_places.get(&request.connection).copied();
        place.filter(|place| place.is_continued_by(now, request))
    }

    /// A newcomer has been told that it is admitted.
    pub fn note_answer(&mut self, now: Moment, reader: ReaderId) {
        if let Some(reader) = self.readers.get(&reader) {
            let session = self.session_mut(reader.session);
            if now <= session.opened + PROMPT_ANSWER {
                session.opened = now;
            }
        }
    }

    /// Keeps what a request shows about its session.
    pub(super) fn note_request(&mut self, session: SessionId, request: &Request) {
        if let Some(last_session) = self.connections.get_mut(&request.connection) {
            *last_session = Some(session);
        }
        let history = &mut self.session_mut(session).history;
        history.seeks_through_start |=
            history.has_read_tail && request.is_for_the_start() && !request.is_bounded();
        history.has_read_tail |= request.is_for_the_tail();
    }

    /// Whether nothing is to be read for the stream yet.
    pub fn holds_back(&self, stream: StreamId) -> bool {
        self.waiting
            .get(&stream)
            .is_some_and(|it| it.held_behind.is_some())
    }

    /// How many readers there are beyond the first of each session.
    pub fn further_readers(&self) -> usize {
        let sessions = self.sessions.values();
        sessions
            .map(|session| session.readers.len().saturating_sub(1))
            .sum()
    }

    pub(super) fn begin(&mut self, now: Moment, id: SessionId, history: History) {
        let session = Session {
            history,
            opened: now,
            readers: Vec::new(),
            waiting: Vec::new(),
            jumped_from: None,
            left_places: VecDeque::new(),
            may_be_a_seek: false,
        };
        self.sessions.insert(id, session);
    }

    pub(super) fn session_mut(&mut self, id: SessionId) -> &mut Session {
        self.sessions
            .get_mut(&id)
            .expect("only live sessions are named")
    }

    pub(super) fn session_of(&self, reader: &SessionReader) -> &Session {
        &self.sessions[&reader.session]
    }

    /// Has a reader, new or not, serve a request of this session.
    pub(super) fn assign(&mut self, id: ReaderId, session: SessionId, request: Request) {
        self.remove_reader(id);
        self.note_request(session, &request);
        self.by_player
            .insert((request.player, request.subject.id, id));
        self.session_mut(session).readers.push(id);
        let reader = SessionReader {
            session,
            request,
            parked: None,
        };
        self.readers.insert(id, reader);
    }

    /// The caller must then end its session, if that has nothing left.
    pub(super) fn remove_reader(&mut self, id: ReaderId) -> Option<SessionReader> {
        let reader = self.readers.remove(&id)?;
        self.first_bytes_due.remove(&id);
        self.by_player
            .remove(&(reader.request.player, reader.request.subject.id, id));
        self.session_mut(reader.session)
            .readers
            .retain(|other| *other != id);
        Some(reader)
    }

    pub(super) fn end_if_empty(&mut self, id: SessionId) -> Option<Session> {
        let session = self.sessions.get(&id)?;
        if !session.readers.is_empty() || !session.waiting.is_empty() {
            return None;
        }
        self.sessions.remove(&id)
    }

    /// A player's readers of the subjects with these ids.
    pub(super) fn readers_of(
        &self,
        player: PlayerId,
        subjects: RangeInclusive<u64>,
    ) -> impl Iterator<Item = (ReaderId, &SessionReader)> {
        let first = (player, *subjects.start(), ReaderId(0));
        let last = (player, *subjects.end(), ReaderId(u64::MAX));
        self.by_player
            .range(first..=last)
            .map(|(.., id)| (*id, &self.readers[id]))
    }

    /// Whether a parked reader's player has paused, and not left: its connection is still open, and
    /// it is asking for nothing else.
    pub(super) fn is_paused(&self, reader: &SessionReader) -> bool {
        let request = &reader.request;
        let session = self.session_of(reader);
        let is_parked = |id: &ReaderId| self.readers[id].parked.is_some();
        self.is_connection_of(request.connection, reader.session)
            && !request.is_glance()
            && request.range.end < request.subject.end
            && session.readers.iter().all(is_parked)
            && session.waiting.is_empty()
    }

    /// Whether a connection is open, and last asked for this session.
    pub(super) fn is_connection_of(&self, connection: ConnectionId, session: SessionId) -> bool {
        self.connections.get(&connection) == Some(&Some(session))
    }

    /// How many open connections last asked for this session.
    pub(super) fn count_connections_of(&self, session: SessionId) -> usize {
        let last_sessions = self.connections.values().flatten();
        last_sessions.filter(|last| **last == session).count()
    }

    /// Whether a reader's viewer still has its connection, and `next` comes on one that it has not
    /// used. One person who seeks mostly closes the old connection, or asks on it.
    pub(super) fn seems_somebody_elses(&self, reader: &SessionReader, next: &Request) -> bool {
        !next.is_one_person
            && self.is_connection_of(reader.request.connection, reader.session)
            && !self.is_connection_of(next.connection, reader.session)
    }

    /// Whether a reader's last request came on another connection than `next`, which is still open.
    /// Somebody else may then be behind it.
    pub(super) fn has_other_connection(&self, reader: &SessionReader, next: &Request) -> bool {
        let connection = reader.request.connection;
        connection != next.connection && self.connections.contains_key(&connection)
    }
}
