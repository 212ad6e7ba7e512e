//! A viewer is a session: its readers outlast its requests.
//!
//! A reader whose request has ended is parked, and serves the next request if that goes on from
//! there. Any other request of the session gets a new reader, which mostly takes over a parked
//! one's reservation. If there is no reservation to be had, it is served in the slack and not refused.

mod ending;
mod matching;
mod remembered;
mod request;
mod scanners;
mod splitting;
mod table;
mod waiting;

use std::ops::Range;
use std::sync::Arc;

use rose_scheduler::{ReaderId, Refusal, Standing};
use rose_units::TitleOffset;

use self::matching::{Attempt, Match};
use self::remembered::RememberedSession;
use self::request::Request;
pub(super) use self::table::Sessions;
use self::table::{Admission, History, Progress, SessionId};
use super::readable::Readable;
use super::streams::Stream;
use super::{Engine, StreamId};

impl Engine {
    /// Finds the reader for a stream. None unless its request is part of a session.
    pub(super) fn read_in_session(
        &mut self,
        id: StreamId,
        stream: &Stream,
    ) -> Option<Result<ReaderId, Refusal>> {
        let (request, readable) = self.describe_request(stream)?;
        if stream.request.goes_on_from_the_start && !request.is_bounded() {
            return Some(self.admit_newcomer(&request, &readable, &Match::Nothing));
        }
        let mut held_behind = None;
        let session = match self.match_request(&request) {
            Match::Session(session) => session,
            Match::Behind(reader) => {
                held_behind = Some(reader);
                self.sessions.readers[&reader].session
            }
            Match::Return(session) => match self.serve_return(session, &request, &readable) {
                Some(reader) => return Some(Ok(reader)),
                None => session,
            },
            unmatched => match self.find_or_begin_session(&request, &readable, &unmatched) {
                Ok(Joined::Session(session)) => session,
                Ok(Joined::WithReader(reader)) => return Some(Ok(reader)),
                Ok(Joined::AsScanner) => return Some(self.serve_scanner(id, stream, request)),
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
        if let Some(session) = self.find_session(request, unmatched) {
            return Ok(Joined::Session(session));
        }
        if matches!(unmatched, Match::Elsewhere) && !self.are_several_people(request) {
            if let Ok(reader) = self.open_reader(request, readable, Standing::Admitted) {
                self.begin_session_for(reader, request, Admission::Seeking);
                return Ok(Joined::WithReader(reader));
            }
            // If it is a seek, it needs the reservation of its old connection.
            if let Some(session) = self.nearest_session(request) {
                return Ok(Joined::Session(session));
            }
        }
        let restarting = self.session_that_may_restart(request);
        let mut has_only_looked = false;
        for reader in self.readers_left_for(request) {
            let session = self.sessions.readers[&reader].session;
            if Some(session) != restarting {
                has_only_looked |= !self.sessions.sessions[&session].history.is_playing;
                self.release(reader);
            }
        }
        if has_only_looked {
            self.sessions.scanners.note_look(self.now, request.player);
        }
        if matches!(unmatched, Match::Nothing) && self.is_from_scanner(request) {
            return Ok(Joined::AsScanner);
        }
        match (
            self.admit_newcomer(request, readable, unmatched),
            restarting,
        ) {
            (Ok(reader), _) => Ok(Joined::WithReader(reader)),
            (Err(_), Some(session)) => {
                self.overruled_refusals += 1;
                Ok(Joined::Session(session))
            }
            (Err(refusal), None) => Err(refusal),
        }
    }

    /// A session that has no reader of the subject, and that the request goes on with.
    fn find_session(&mut self, request: &Request, unmatched: &Match) -> Option<SessionId> {
        if matches!(unmatched, Match::Overlap) {
            return None;
        }
        if let Some(session) = self.sessions.remembered.take(self.now, request) {
            return Some(self.revive(session, request));
        }
        let is_elsewhere = matches!(unmatched, Match::Elsewhere);
        let known = self.session_without_reader(request);
        if let Some(session) = known.or_else(|| self.session_of_film(request, is_elsewhere)) {
            return Some(session);
        }
        let session = self.sessions.remembered.take_of_film(self.now, request)?;
        Some(self.revive(session, request))
    }

    fn revive(&mut self, mut session: RememberedSession, request: &Request) -> SessionId {
        session.history.is_playing |= session.last.position == request.range.start;
        self.sessions.begin(self.now, session.id, session.history);
        session.id
    }

    fn admit_newcomer(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        unmatched: &Match,
    ) -> Result<ReaderId, Refusal> {
        let standing = match unmatched {
            Match::Overlap if request.range.start > request.title.start => Standing::Seeking,
            Match::Elsewhere => Standing::Newcomer,
            // The scheduler takes any offset but the first of a sequence for a seek's.
            _ if !readable.segments.is_empty() => Standing::Newcomer,
            _ => Standing::Unknown,
        };
        let admission = match standing {
            Standing::Seeking => Admission::Seeking,
            _ => Admission::Counted,
        };
        let reader = self.open_reader(request, readable, standing)?;
        let session = SessionId(reader.0);
        let history = History::new(self.now, request, admission);
        self.sessions.begin(self.now, session, history);
        self.sessions.session_mut(session).may_be_a_seek = !matches!(unmatched, Match::Nothing);
        self.sessions.assign(reader, session, request.clone());
        Ok(reader)
    }

    fn open_reader(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        standing: Standing,
    ) -> Result<ReaderId, Refusal> {
        let reader = self.scheduler.open_viewer(
            self.now,
            readable.clone(),
            range_of_window(request),
            request.player,
            standing,
        )?;
        self.scheduler
            .resume(self.now, reader, request.range.clone());
        Ok(reader)
    }

    fn open_unpromised_reader(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
    ) -> Option<ReaderId> {
        let reader = self.scheduler.open_unpromised_viewer(
            self.now,
            readable.clone(),
            range_of_window(request),
            request.player,
        )?;
        self.scheduler
            .resume(self.now, reader, request.range.clone());
        Some(reader)
    }

    /// Gives a request a reader of its session's, if that has one or can get one.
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
            Attempt::Unpromised(old) => {
                let reader = self.open_unpromised_reader(request, readable)?;
                self.sessions.assign(reader, session, request.clone());
                if let Some(old) = old {
                    self.give_up_after_jump(old);
                }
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
        self.scheduler.resume(self.now, id, request.range.clone());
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
}

/// A window reads on past the request.
fn range_of_window(request: &Request) -> Range<TitleOffset> {
    if request.is_glance() {
        request.range.clone()
    } else {
        request.range.start..request.subject.end
    }
}

/// How a request that matched none of its player's readers came by a session.
enum Joined {
    Session(SessionId),
    /// A new one, which has this reader.
    WithReader(ReaderId),
    /// It is yet to get one, in the slack.
    AsScanner,
}
