//! A viewer is a session: its readers outlast its requests.
//!
//! A reader whose request has ended is parked, and serves the next request if that goes on from
//! there. Any other request of the session gets a new reader, which mostly takes over a parked
//! one's reservation. If there is no reservation to be had, it is served in the slack and not refused.

mod ending;
mod matching;
mod remembered;
mod request;
mod table;

use std::sync::Arc;

use rose_scheduler::{ReaderId, Refusal, Standing};

use self::matching::{Attempt, Match};
use self::request::Request;
pub(super) use self::table::Sessions;
use self::table::{History, Progress, SessionId, WaitingStream};
use super::readable::Readable;
use super::streams::Stream;
use super::{Engine, StreamId};
use crate::base::tuning::SESSION_RETRY;

impl Engine {
    /// Finds the reader for a stream. None unless its request is part of a session.
    pub(super) fn read_in_session(
        &mut self,
        id: StreamId,
        stream: &Stream,
    ) -> Option<Result<ReaderId, Refusal>> {
        let (request, readable) = self.describe_request(stream)?;
        let mut held_behind = None;
        let session = match self.match_request(&request) {
            Match::Session(session) => session,
            Match::Behind(reader) => {
                held_behind = Some(reader);
                self.sessions.readers[&reader].session
            }
            unmatched => match self.find_or_begin_session(&request, &readable, &unmatched) {
                Ok(Joined::Session(session)) => session,
                Ok(Joined::AsNewcomer(reader)) => return Some(Ok(reader)),
                Err(refusal) => return Some(Err(refusal)),
            },
        };
        if held_behind.is_none()
            && let Some(reader) = self.serve_in(session, &request, &readable)
        {
            return Some(Ok(reader));
        }
        Some(self.serve_in_slack(id, stream, session, request, held_behind))
    }

    /// The id of a reader's session, and the stalls of all that session's readers, past and present.
    pub(super) fn viewer_of(&self, reader: ReaderId) -> Option<(u64, u64)> {
        let own = self.sessions.readers.get(&reader)?;
        let session = self.sessions.session_of(own);
        let present: u64 = session
            .readers
            .iter()
            .map(|id| self.scheduler.stalls_of(*id))
            .sum();
        Some((own.session.0, session.history.earlier_stalls + present))
    }

    /// Whether another reader of its session got a request later, and so stands for the viewer.
    pub(super) fn is_further_reader(&self, reader: ReaderId) -> bool {
        let own = self.sessions.readers.get(&reader);
        own.is_some_and(|own| self.sessions.session_of(own).readers.last() != Some(&reader))
    }

    fn find_or_begin_session(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        unmatched: &Match,
    ) -> Result<Joined, Refusal> {
        let overlaps = matches!(unmatched, Match::Overlap);
        if !overlaps {
            if let Some(mut session) = self.sessions.remembered.take(self.now, request) {
                session.history.is_playing |= session.last.position == request.range.start;
                self.sessions.begin(session.id, session.history);
                return Ok(Joined::Session(session.id));
            }
            let known = self.session_without_reader(request);
            if let Some(session) = known.or_else(|| self.session_of_film(request)) {
                return Ok(Joined::Session(session));
            }
        }
        let restarting = self.session_that_may_restart(request);
        for reader in self.readers_left_for(request) {
            if Some(self.sessions.readers[&reader].session) != restarting {
                self.release(reader);
            }
        }
        match (self.admit_newcomer(request, readable, overlaps), restarting) {
            (Ok(reader), _) => Ok(Joined::AsNewcomer(reader)),
            (Err(_), Some(session)) => {
                self.overruled_refusals += 1;
                Ok(Joined::Session(session))
            }
            (Err(refusal), None) => Err(refusal),
        }
    }

    fn admit_newcomer(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        overlaps: bool,
    ) -> Result<ReaderId, Refusal> {
        // The scheduler takes any offset but the first of a sequence for a seek's.
        let may_be_a_seek = overlaps && request.range.start > request.title.start;
        let standing = if may_be_a_seek || readable.segments.is_empty() {
            Standing::Unknown
        } else {
            Standing::Newcomer
        };
        let reader = self.open_reader(request, readable, standing)?;
        let session = SessionId(reader.0);
        let history = History {
            began: self.now,
            began_at_the_start: request.is_for_the_start(),
            is_playing: false,
            has_joined_segments: false,
            earlier_stalls: 0,
        };
        self.sessions.begin(session, history);
        self.sessions.session_mut(session).may_be_a_seek = overlaps;
        self.sessions.assign(reader, session, request.clone());
        Ok(reader)
    }

    /// Opens a reader whose window reads on past the request.
    fn open_reader(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        standing: Standing,
    ) -> Result<ReaderId, Refusal> {
        let end = if request.is_glance() {
            request.range.end
        } else {
            request.subject.end
        };
        let ahead = request.range.start..end;
        let reader = self.scheduler.open_viewer(
            self.now,
            readable.clone(),
            ahead,
            request.player,
            standing,
        )?;
        self.scheduler.resume(reader, request.range.clone());
        Ok(reader)
    }

    /// Gives a request a reader with a reservation, if its session has one or can get one.
    fn serve_in(
        &mut self,
        session: SessionId,
        request: &Request,
        readable: &Arc<Readable>,
    ) -> Option<ReaderId> {
        let attempts = self.attempts(session, request);
        attempts
            .into_iter()
            .find_map(|attempt| self.attempt(attempt, session, request, readable))
    }

    fn attempt(
        &mut self,
        attempt: Attempt,
        session: SessionId,
        request: &Request,
        readable: &Arc<Readable>,
    ) -> Option<ReaderId> {
        match attempt {
            Attempt::Resume(reader) => {
                self.resume(reader, request);
                Some(reader)
            }
            Attempt::Add => {
                let reader = self
                    .open_reader(request, readable, Standing::Admitted)
                    .ok()?;
                self.sessions.session_mut(session).jumped_from = None;
                self.sessions.assign(reader, session, request.clone());
                Some(reader)
            }
            Attempt::Replace(old) => {
                let Ok(reader) = self.open_reader(request, readable, Standing::Replacing(old))
                else {
                    self.keep_parked(old, request);
                    return None;
                };
                self.sessions.assign(reader, session, request.clone());
                self.give_up_after_jump(old);
                Some(reader)
            }
        }
    }

    fn resume(&mut self, id: ReaderId, request: &Request) {
        let reader = &self.sessions.readers[&id];
        let session = reader.session;
        let joins_segments = reader.request.version != request.version;
        self.sessions
            .session_mut(session)
            .history
            .has_joined_segments |= joins_segments;
        self.scheduler.resume(id, request.range.clone());
        self.sessions.assign(id, session, request.clone());
    }

    fn progress_of(&self, id: ReaderId) -> Progress {
        let request = self.sessions.readers[&id].request.clone();
        let position = self
            .scheduler
            .position_of(id)
            .unwrap_or(request.range.start);
        Progress { request, position }
    }

    /// Opens a download for a request that waits for one of its session's readers.
    fn serve_in_slack(
        &mut self,
        id: StreamId,
        stream: &Stream,
        session: SessionId,
        request: Request,
        held_behind: Option<ReaderId>,
    ) -> Result<ReaderId, Refusal> {
        let title = Readable::title(stream.request.title.clone(), stream.request.volume.clone());
        let opened = self
            .scheduler
            .open(self.now, Arc::new(title), stream.coming.clone(), None);
        if opened.is_err() {
            self.end_session_if_empty(session, Progress::whole(request), true);
            return opened;
        }
        let waiting = WaitingStream {
            session,
            request,
            retry_at: self.now + SESSION_RETRY,
            held_behind: held_behind.map(|reader| (reader, self.progress_of(reader).position)),
        };
        self.sessions.waiting.insert(id, waiting);
        self.sessions.session_mut(session).waiting.push(id);
        opened
    }

    /// Moves a waiting stream to a reader with a reservation, if there is one for it now.
    fn try_to_promote(&mut self, id: StreamId) {
        let Some(stream) = self.streams.remove(&id) else {
            return;
        };
        let described = self.describe_request(&stream);
        self.streams.insert(id, stream);
        let Some((rest, readable)) = described else {
            return;
        };
        let WaitingStream {
            session, request, ..
        } = &self.sessions.waiting[&id];
        let session = *session;
        // What the slack has served meanwhile is no jump.
        let mut readers = self.sessions.sessions[&session].readers.iter().copied();
        let continued = readers.find(|reader| {
            self.sessions.readers[reader].parked.is_some()
                && rest.subject.key == request.subject.key
                && self.is_continued_by(*reader, request)
                && self.scheduler.can_resume(*reader, &rest.range)
        });
        let reader = match continued {
            Some(reader) => self.attempt(Attempt::Resume(reader), session, &rest, &readable),
            None => self.serve_in(session, &rest, &readable),
        };
        if let Some(reader) = reader {
            self.stop_waiting(id, false);
            self.change_reader(id, reader);
        }
    }
}

/// How a request that matched none of its player's readers came by a session.
enum Joined {
    Session(SessionId),
    /// With this reader.
    AsNewcomer(ReaderId),
}
