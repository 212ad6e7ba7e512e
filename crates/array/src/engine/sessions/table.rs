//! The sessions and their readers, as values.
//!
//! Invariants: every reader here is listed by its session and under its player; a session has a
//! reader or a waiting stream.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use rose_scheduler::{PlayerId, ReaderId};
use rose_units::{Moment, TitleOffset};

use super::remembered::RememberedSessions;
use super::request::{Request, SubjectKind};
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

/// What is known of a viewer, whatever readers it has.
#[derive(Clone, Debug)]
pub(super) struct History {
    pub began: Moment,
    pub began_at_the_start: bool,
    /// Whether it has shown that it is no scanner.
    pub is_playing: bool,
    /// Whether it has gone on from the end of one segment to the next.
    pub has_joined_segments: bool,
    /// Those of the readers that it no longer has.
    pub earlier_stalls: u64,
}

impl History {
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
    /// The one that last got a request comes last.
    pub readers: Vec<ReaderId>,
    /// Its requests that have no reader of the session's, the oldest first.
    pub waiting: Vec<StreamId>,
    /// Where it was before its last jump. If it returns there, it plays from two places in turn.
    pub jumped_from: Option<Progress>,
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
    pub retry_at: Moment,
    /// The reader that will soon be free for it, and how far that has got. While this is present,
    /// nothing is read for the stream.
    pub held_behind: Option<(ReaderId, TitleOffset)>,
}

#[derive(Default)]
pub(in crate::engine) struct Sessions {
    /// Those that are open, each with the session that it last asked for.
    connections: BTreeMap<ConnectionId, Option<SessionId>>,
    pub(super) sessions: BTreeMap<SessionId, Session>,
    pub(super) readers: BTreeMap<ReaderId, SessionReader>,
    pub(super) waiting: BTreeMap<StreamId, WaitingStream>,
    pub(super) remembered: RememberedSessions,
    /// With the id of each reader's subject.
    by_player: BTreeSet<(PlayerId, u64, ReaderId)>,
}

impl Sessions {
    pub fn note_opened(&mut self, connection: ConnectionId) {
        self.connections.insert(connection, None);
    }

    pub fn note_closed(&mut self, connection: ConnectionId) {
        self.connections.remove(&connection);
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

    pub(super) fn begin(&mut self, id: SessionId, history: History) {
        let session = Session {
            history,
            readers: Vec::new(),
            waiting: Vec::new(),
            jumped_from: None,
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
        if let Some(last_session) = self.connections.get_mut(&request.connection) {
            *last_session = Some(session);
        }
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
        self.connections.get(&request.connection) == Some(&Some(reader.session))
            && !request.is_glance()
            && request.range.end < request.subject.end
            && session.readers.iter().all(is_parked)
            && session.waiting.is_empty()
    }

    /// Whether a reader's last request came on another connection than `next`, which is still open.
    /// Somebody else may then be behind it.
    pub(super) fn has_other_connection(&self, reader: &SessionReader, next: &Request) -> bool {
        let connection = reader.request.connection;
        connection != next.connection && self.connections.contains_key(&connection)
    }
}
