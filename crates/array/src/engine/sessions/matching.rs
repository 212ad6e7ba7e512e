//! Which session a request belongs to, and which of its readers should serve it.
//!
//! Several people may pass for one player, so a request joins a session only on some sign that it
//! belongs there. Nothing here changes anything.

use rose_scheduler::ReaderId;

use super::request::{Request, SubjectKind};
use super::table::{SessionId, SessionReader};
use crate::base::tuning::{
    LARGEST_RENDITION_STEP, LEAST_RENDITION_STEP, LONGEST_SEGMENT, LONGEST_SKIP,
    MOST_READERS_A_SESSION, RENDITION_LENGTH_TOLERANCE,
};
use crate::engine::Engine;

/// How a request stands to what its player is reading of the same subject.
pub(super) enum Match {
    /// It belongs to this session.
    Session(SessionId),
    /// It goes on from this reader's present request.
    Behind(ReaderId),
    /// Others are under way, and it is either their seek or somebody else's.
    Overlap,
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
        if let Some((id, _)) = busy
            .iter()
            .find(|listed| self.comes_free_for(listed, request))
        {
            return Match::Behind(*id);
        }
        let returned_to = |(_, reader): &&Listed| {
            !request.is_for_the_start() && self.returns_to(reader.session, request)
        };
        let is_split_download = |(_, reader): &&Listed| {
            let is_unrelated_clip = request.subject.kind == SubjectKind::GuessedSegments
                && request.version != reader.request.version;
            if request.is_for_the_start() {
                request.is_bounded() && !sessions.session_of(reader).history.began_at_the_start
            } else if is_unrelated_clip {
                sessions.session_of(reader).history.has_joined_segments
            } else {
                request.is_bounded() || reader.request.is_bounded()
            }
        };
        let found = (parked.iter().chain(&busy).find(returned_to))
            .or_else(|| free.min_by_key(|listed| self.remoteness(listed, request)))
            .or_else(|| busy.iter().find(is_split_download));
        match found {
            Some((_, reader)) => Match::Session(reader.session),
            None if busy
                .iter()
                .any(|(_, reader)| reader.request.version == request.version) =>
            {
                Match::Overlap
            }
            None => Match::Nothing,
        }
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

    /// The session that plays another rendition or track of the same film.
    pub(super) fn session_of_film(&self, request: &Request) -> Option<SessionId> {
        let readers = self.sessions.readers_of(request.player, 0..=u64::MAX);
        let related = readers.filter(|(_, reader)| is_same_film(&reader.request, request));
        let (_, nearest) =
            related.min_by_key(|(_, reader)| reader.request.time.abs_diff(request.time))?;
        Some(nearest.session)
    }

    /// A session that is playing the subject and is between two requests. A request for the start
    /// that is refused as a newcomer's is taken for its seek.
    pub(super) fn session_that_may_restart(&self, request: &Request) -> Option<SessionId> {
        let (_, reader) = self.readers_of_subject(request).find(|(_, reader)| {
            reader.parked.is_some() && self.sessions.session_of(reader).history.is_playing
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
        let ids = &self.sessions.sessions[&session].readers;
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
        let last = &reader.request;
        let is_finished = reader.parked.is_some_and(|parking| parking.is_finished);
        let will_go_on = is_finished && !last.is_glance() && last.range.end < last.subject.end;
        !request.is_for_the_start() || !will_go_on || last.connection == request.connection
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

/// Renditions and tracks of one film are equally long, and are fetched in segments or ranges.
fn is_same_film(last: &Request, next: &Request) -> bool {
    let difference = last
        .subject
        .playing_time
        .abs_diff(next.subject.playing_time);
    if last.subject.id == next.subject.id || difference > RENDITION_LENGTH_TOLERANCE {
        return false;
    }
    let has_other_rate = last.rate_step_to(next) >= LEAST_RENDITION_STEP;
    match (last.subject.kind, next.subject.kind) {
        (SubjectKind::Title { folder }, SubjectKind::Title { folder: other }) => {
            folder == other && has_other_rate && last.is_bounded() && next.is_bounded()
        }
        (SubjectKind::Title { .. }, _) | (_, SubjectKind::Title { .. }) => false,
        // Two languages may have one rate, and so may two films that begin side by side.
        _ => {
            has_other_rate
                || (!next.is_for_the_start() && last.time.abs_diff(next.time) <= LONGEST_SEGMENT)
        }
    }
}
