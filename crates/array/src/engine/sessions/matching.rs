//! Which session a request belongs to, and which of its readers should serve it.
//!
//! Several people may pass for one player, so a request joins a session only on some sign that it
//! belongs there. Nothing here changes anything.

use std::collections::BTreeSet;

use rose_scheduler::ReaderId;

use super::request::{Request, SubjectKind};
use super::table::{Admission, SessionId, SessionReader};
use crate::base::tuning::{
    AT_ONCE, LARGEST_RENDITION_STEP, LONGEST_SEGMENT, LONGEST_SKIP, MOST_READERS_A_SESSION,
    SESSIONS_OF_SEVERAL_PEOPLE,
};
use crate::engine::Engine;

/// How a request stands to what its player is reading of the same subject.
pub(super) enum Match {
    /// It belongs to this session.
    Session(SessionId),
    /// It goes on from this reader's present request.
    Behind(ReaderId),
    /// It goes on from a place that this session has left.
    Return(SessionId),
    /// Open-ended requests are under way, and it is either their seek or somebody else's.
    Overlap,
    /// Ranges or segments are being fetched on other connections, and it is most likely somebody else's.
    Elsewhere,
    Nothing,
}

/// A way for a session to serve a request.
#[derive(Clone, Copy)]
pub(super) enum Attempt {
    /// With this parked reader, from its window.
    Resume(ReaderId),
    /// With a new reader, which takes over this parked one's reservation.
    Replace(ReaderId),
    /// With a new reader beside the others.
    Add,
    /// With a new reader that has no reservation, in place of this parked one if there is one.
    Unpromised(Option<ReaderId>),
}

type Listed<'a> = (ReaderId, &'a SessionReader);

impl Engine {
    pub(super) fn match_request(&self, request: &Request) -> Match {
        let sessions = &self.sessions;
        let (parked, busy): (Vec<Listed>, Vec<Listed>) = self
            .readers_of_subject(request)
            .partition(|(_, reader)| reader.parked.is_some());
        let free = parked
            .iter()
            .filter(|(_, reader)| self.may_take(reader, request));
        let resumable = free.clone().filter(|(id, _)| self.can_resume(*id, request));
        if let Some((_, reader)) = resumable.min_by_key(|listed| self.remoteness(listed, request)) {
            return Match::Session(reader.session);
        }
        let all = || parked.iter().chain(&busy);
        if let Some((_, reader)) = all().find(|(_, it)| self.is_return(it.session, request)) {
            return Match::Return(reader.session);
        }
        if let Some((id, _)) = busy
            .iter()
            .find(|listed| self.comes_free_for(listed, request))
        {
            return Match::Behind(*id);
        }
        let returned_to = |(_, reader): &&Listed| {
            !request.is_for_the_start() && self.returns_to(reader.session, request)
        };
        let is_expected_back = |(_, reader): &&Listed| {
            reader.will_go_on() && sessions.seems_somebody_elses(reader, request)
        };
        let takeable = free.clone().filter(|listed| !is_expected_back(listed));
        let is_one_of_many = self.are_several_people(request);
        let is_joined = |(_, reader): &&Listed| self.joins_busy(reader, request, is_one_of_many);
        let found = (all().find(returned_to))
            .or_else(|| takeable.min_by_key(|listed| self.remoteness(listed, request)))
            .or_else(|| busy.iter().find(is_joined));
        if let Some((_, reader)) = found {
            return Match::Session(reader.session);
        }
        let mut requests = busy.iter().map(|(_, reader)| &reader.request);
        let is_in_parts = |last: &Request| last.is_bounded() || request.is_bounded();
        let has_parts_elsewhere = free.count() > 0 || requests.clone().any(is_in_parts);
        if has_parts_elsewhere && !request.is_for_the_start() {
            Match::Elsewhere
        } else if requests.any(|last| last.version == request.version) {
            Match::Overlap
        } else {
            Match::Nothing
        }
    }

    /// Of its player's sessions on the subject, the one that a request is most likely a seek of.
    /// None if that has more connections open than one person's seeks would leave.
    pub(super) fn nearest_session(&self, request: &Request) -> Option<SessionId> {
        let readers = self.readers_of_subject(request);
        let (_, reader) = readers.min_by_key(|listed| self.remoteness(listed, request))?;
        let connections = self.sessions.count_connections_of(reader.session);
        (connections < SESSIONS_OF_SEVERAL_PEOPLE).then_some(reader.session)
    }

    /// Whether the player has more sessions on the subject than one person's seeks would leave.
    pub(super) fn are_several_people(&self, request: &Request) -> bool {
        let mut found = BTreeSet::new();
        self.readers_of_subject(request).any(|(_, reader)| {
            found.insert(reader.session);
            found.len() >= SESSIONS_OF_SEVERAL_PEOPLE
        })
    }

    /// Whether a request belongs to the session of a busy reader, as a further range of a download
    /// or as a seek that will take the reader's place.
    fn joins_busy(&self, reader: &SessionReader, request: &Request, is_one_of_many: bool) -> bool {
        let last = &reader.request;
        let session = self.sessions.session_of(reader);
        let history = &session.history;
        if history.seeks_through_start && !request.is_bounded() {
            return session.waiting.len() < MOST_READERS_A_SESSION;
        }
        let comes_at_once = self.now <= session.opened + AT_ONCE && !is_one_of_many;
        if request.is_for_the_start() {
            return !history.began_at_the_start
                && (comes_at_once || (request.is_bounded() && history.is_split_download));
        }
        let is_same_person =
            history.is_split_download || !self.sessions.seems_somebody_elses(reader, request);
        if request.subject.kind == SubjectKind::GuessedSegments && request.version != last.version {
            return history.has_joined_segments && is_same_person;
        }
        comes_at_once || (is_same_person && (request.is_bounded() || last.is_bounded()))
    }

    /// Whether a request goes on from where somebody in the session left off, and its readers have
    /// been serving somebody else since.
    fn is_return(&self, id: SessionId, request: &Request) -> bool {
        let sessions = &self.sessions;
        let session = &sessions.sessions[&id];
        let mut readers = session.readers.iter().map(|id| &sessions.readers[id]);
        if request.is_one_person
            || session.history.is_split_download
            || readers.any(|reader| reader.request.connection == request.connection)
        {
            return false;
        }
        let goes_on_by_itself = sessions.is_connection_of(request.connection, id)
            && sessions.place_on_connection(self.now, request).is_some();
        let mut places = session.left_places.iter();
        goes_on_by_itself || places.any(|place| place.is_continued_by(self.now, request))
    }

    /// A session that is being served in the slack, and of which `request` is a seek.
    pub(super) fn session_without_reader(&self, request: &Request) -> Option<SessionId> {
        if request.is_for_the_start() {
            return None;
        }
        let stream = self.sessions.waiting.values().find(|stream| {
            let history = &self.sessions.sessions[&stream.session].history;
            stream.request.player == request.player
                && history.is_same_subject(&stream.request, request)
        })?;
        Some(stream.session)
    }

    /// The session that plays another rendition or track of the same film. A sound track may well
    /// come on a new connection, so that counts against a session only with `needs_own_connection`.
    pub(super) fn session_of_film(
        &self,
        request: &Request,
        needs_own_connection: bool,
    ) -> Option<SessionId> {
        let is_elsewhere = |reader| self.sessions.seems_somebody_elses(reader, request);
        let readers = self.sessions.readers_of(request.player, 0..=u64::MAX);
        let nearest = readers
            .map(|(_, reader)| reader)
            .filter(|reader| request.is_for_same_film(&reader.request))
            .min_by_key(|reader| {
                (
                    is_elsewhere(reader),
                    reader.request.time.abs_diff(request.time),
                )
            })?;
        let is_ruled_out = needs_own_connection && is_elsewhere(nearest);
        (!is_ruled_out).then_some(nearest.session)
    }

    /// A session that is playing the subject and is between two requests. A request for the start
    /// that is refused as a newcomer's is taken for its seek.
    pub(super) fn session_that_may_restart(&self, request: &Request) -> Option<SessionId> {
        let (_, reader) = self.readers_of_subject(request).find(|(_, reader)| {
            reader.parked.is_some()
                && self.sessions.session_of(reader).history.is_playing
                && !self.sessions.seems_somebody_elses(reader, request)
        })?;
        Some(reader.session)
    }

    /// The parked readers that a player has left for good, now that it asks for something else.
    pub(super) fn readers_left_for(&self, request: &Request) -> Vec<ReaderId> {
        let sessions = &self.sessions;
        let has_left = |reader: &SessionReader| {
            let Some(parking) = reader.parked else {
                return false;
            };
            let history = &sessions.session_of(reader).history;
            let will_go_on = parking.is_finished && history.is_playing;
            !will_go_on
                && reader.request.version != request.version
                && !sessions.has_other_connection(reader, request)
        };
        let readers = sessions.readers_of(request.player, 0..=u64::MAX);
        readers
            .filter(|(_, reader)| has_left(reader))
            .map(|(id, _)| id)
            .collect()
    }

    /// The ways in which a session could serve a request with a reservation, the best first.
    pub(super) fn attempts(&self, session: SessionId, request: &Request) -> Vec<Attempt> {
        let own = &self.sessions.sessions[&session];
        if own.history.admission == Admission::Scanning {
            return Vec::new();
        }
        let ids = &own.readers;
        let readers = || ids.iter().map(|id| (*id, &self.sessions.readers[id]));
        let parked = || readers().filter(|(_, reader)| reader.parked.is_some());
        let resumable = parked().filter(|(id, _)| self.can_resume(*id, request));
        if let Some((id, _)) = resumable.min_by_key(|listed| self.remoteness(listed, request)) {
            return vec![Attempt::Resume(id)];
        }
        let is_own = |(_, reader): Listed| reader.request.subject.id == request.subject.id;
        let returns = self.returns_to(session, request);
        if readers().any(is_own) && !parked().any(is_own) && !returns {
            return Vec::new();
        }
        let step = |(_, reader): &Listed| reader.request.rate_step_to(request);
        let nearest = parked().min_by(|a, b| step(a).total_cmp(&step(b)));
        let is_alike = nearest.is_some_and(|listed| step(&listed) <= LARGEST_RENDITION_STEP);
        let has_room = ids.len() < MOST_READERS_A_SESSION;
        let mut attempts = Vec::new();
        if has_room && (returns || !is_alike) {
            attempts.push(Attempt::Add);
        }
        // Sound must not take the picture's reservation, but a better picture may build on a worse.
        if let Some((id, reader)) = nearest
            && (is_alike || !has_room || reader.request.subject.rate < request.subject.rate)
        {
            attempts.push(Attempt::Replace(id));
        }
        if !ids.iter().any(|id| self.scheduler.has_reservation(*id)) {
            let replaced = nearest.filter(|_| (is_alike && !returns) || !has_room);
            if has_room || replaced.is_some() {
                attempts.push(Attempt::Unpromised(replaced.map(|(id, _)| id)));
            }
        }
        attempts
    }

    fn readers_of_subject(&self, request: &Request) -> impl Iterator<Item = Listed<'_>> {
        let subject = request.subject.id;
        let readers = self.sessions.readers_of(request.player, subject..=subject);
        readers.filter(|(_, reader)| {
            let history = &self.sessions.session_of(reader).history;
            history.is_same_subject(&reader.request, request)
        })
    }

    /// A request for the start is most likely a newcomer's, so it leaves alone the reader of a
    /// player that is about to ask for more.
    fn may_take(&self, reader: &SessionReader, request: &Request) -> bool {
        !request.is_for_the_start()
            || !reader.will_go_on()
            || reader.request.connection == request.connection
    }

    fn can_resume(&self, id: ReaderId, request: &Request) -> bool {
        self.is_continued_by(id, request) && self.scheduler.can_resume(id, &request.range)
    }

    pub(super) fn is_continued_by(&self, id: ReaderId, request: &Request) -> bool {
        let last = &self.sessions.readers[&id].request;
        let Some(position) = self.scheduler.position_of(id) else {
            return false;
        };
        let start = request.range.start;
        // A seek may land near the end of a long buffer, and then needs a clock of its own.
        let may_be_a_seek = last.is_bounded()
            && start != position
            && self.scheduler.time_until(self.now, id, start) > LONGEST_SKIP;
        !may_be_a_seek && last.is_continued_by(position, request)
    }

    /// Orders readers by how likely a request is to be theirs.
    fn remoteness(&self, (_, reader): &Listed, request: &Request) -> (bool, bool, u64) {
        let last = &reader.request;
        (
            last.connection != request.connection,
            last.range.end != request.range.start
                && self.sessions.has_other_connection(reader, request),
            last.range.end.0.abs_diff(request.range.start.0),
        )
    }

    /// Whether a busy reader is about to end its request just where this one begins. ffmpeg asks for
    /// the next segment early, and a player of two places may ask before its hanging up is noticed.
    fn comes_free_for(&self, &(id, reader): &Listed, request: &Request) -> bool {
        let last = &reader.request;
        let session = self.sessions.session_of(reader);
        let is_sure = request.subject.kind != SubjectKind::GuessedSegments
            || session.history.has_joined_segments;
        let is_next = last.subject.key == request.subject.key
            && last.range.end == request.range.start
            && request.time.saturating_sub(last.time) <= LONGEST_SEGMENT;
        let plays_two_places = session.readers.len() > 1;
        (is_sure && is_next)
            || (plays_two_places && !request.is_for_the_start() && self.can_resume(id, request))
    }

    fn returns_to(&self, session: SessionId, request: &Request) -> bool {
        let jumped_from = self.sessions.sessions[&session].jumped_from.as_ref();
        jumped_from.is_some_and(|progress| progress.is_continued_by(request))
    }
}
