//! The end of a request, of a parked reader, and of a session.

use std::time::Duration;

use rose_scheduler::{Ending, ReaderId};

use super::remembered::RememberedSession;
use super::request::{Request, SubjectKind};
use super::table::{Admission, LeftPlace, Parking, Progress, SessionId, SessionReader};
use crate::base::tuning::{
    ENDED_SESSION_LIFE, FILLED_BUFFER, LONGEST_ABSENCE, LONGEST_OVERLAP, MOST_LEFT_PLACES,
    PAUSED_SESSION_LIFE, PLAYING_AFTER, RECONNECTION_TIME, SESSION_RETRY,
};
use crate::engine::{ConnectionId, Engine, StreamId};

impl Engine {
    /// Parks or closes a reader whose stream has gone. Tells whether it was a session's.
    pub(in crate::engine) fn end_request(&mut self, id: ReaderId, is_finished: bool) -> bool {
        let Some(reader) = self.sessions.readers.get(&id) else {
            return false;
        };
        let session = reader.session;
        let request = reader.request.clone();
        if is_finished {
            self.sessions.note_finished(self.now, &request);
        }
        let time_in_hand = self.scheduler.park(self.now, id);
        let now = self.now;
        let has_jumped = self.sessions.sessions[&session].jumped_from.is_some();
        let history = &mut self.sessions.session_mut(session).history;
        // A player may also fill a long buffer at once, with one request after another.
        let has_read_on = is_finished && !has_jumped && !request.is_for_the_start();
        let has_filled_buffer = has_read_on && time_in_hand > Some(FILLED_BUFFER);
        history.is_playing |= has_filled_buffer || now >= history.began + PLAYING_AFTER;
        // A player that jumps to the end before it plays, or only to the last bytes, will go back.
        let has_read_index = has_jumped && (!history.is_playing || request.is_for_the_tail());
        let has_played_all =
            is_finished && request.range.end == request.subject.end && !has_read_index;

        if !is_finished && let Some(seek) = self.seek_away_from(id) {
            self.merge_seek(seek, session);
            self.give_up_after_jump(id);
            return true;
        }
        let mut absence = Duration::ZERO;
        if is_finished && request.range.end < request.subject.end {
            absence = time_in_hand.unwrap_or_default().min(LONGEST_ABSENCE);
        }
        let parking = Parking {
            until: now + absence + RECONNECTION_TIME,
            is_finished,
        };
        self.sessions
            .readers
            .entry(id)
            .and_modify(|reader| reader.parked = Some(parking));
        if time_in_hand.is_none() {
            self.remove_and_close(id);
            self.sessions.end_if_empty(session);
            return true;
        }
        self.offer_to_waiting(session, id);
        if has_played_all
            && self
                .sessions
                .readers
                .get(&id)
                .is_some_and(|it| it.parked.is_some())
        {
            self.release(id);
        }
        true
    }

    /// A player that closes its connection just after another has asked for a new place has sought.
    pub(in crate::engine) fn close_connection(&mut self, connection: ConnectionId) {
        let Some(session) = self.sessions.note_closed(connection) else {
            return;
        };
        let Some(own) = self.sessions.sessions.get(&session) else {
            return;
        };
        for id in own.readers.clone() {
            let reader = &self.sessions.readers[&id];
            if reader.parked.is_some()
                && reader.request.connection == connection
                && let Some(seek) = self.seek_away_from(id)
            {
                self.merge_seek(seek, session);
                self.give_up_after_jump(id);
            }
        }
    }

    /// The scheduler has closed a reader. Its viewer comes back as a newcomer, unless it only met
    /// bytes that cannot be read.
    pub(in crate::engine) fn session_reader_ended(&mut self, id: ReaderId, why: Ending) {
        let Some(reader) = self.sessions.remove_reader(id) else {
            return;
        };
        if matches!(why, Ending::Unreadable(_)) {
            self.end_session_if_empty(reader.session, Progress::whole(reader.request), false);
        } else {
            self.sessions.end_if_empty(reader.session);
        }
    }

    /// The stream no longer waits for a reader of its session's, if it did. `is_finished` tells
    /// whether it was read to its end.
    pub(in crate::engine) fn stop_waiting(&mut self, id: StreamId, is_finished: bool) {
        if let Some(stream) = self.sessions.waiting.remove(&id) {
            if is_finished {
                self.sessions.note_finished(self.now, &stream.request);
            }
            self.sessions
                .session_mut(stream.session)
                .waiting
                .retain(|other| *other != id);
            self.end_session_if_empty(stream.session, Progress::whole(stream.request), is_finished);
        }
    }

    pub(in crate::engine) fn tick_sessions(&mut self) {
        let now = self.now;
        self.sessions.scanners.forget_old(now);
        self.count_lasting_sessions();
        let is_overdue = |reader: &SessionReader| match reader.parked {
            Some(parking) if parking.until > now => false,
            Some(parking) if parking.is_finished && self.sessions.is_paused(reader) => {
                parking.until + PAUSED_SESSION_LIFE <= now
            }
            Some(_) => true,
            None => false,
        };
        let overdue = self
            .sessions
            .readers
            .iter()
            .filter(|(_, reader)| is_overdue(reader));
        for id in Vec::from_iter(overdue.map(|(id, _)| *id)) {
            self.release(id);
        }
        let due = self
            .sessions
            .waiting
            .iter()
            .filter(|(_, stream)| stream.retry_at <= now);
        for id in Vec::from_iter(due.map(|(id, _)| *id)) {
            self.review_waiting(id);
        }
    }

    /// Counts as admitted the sessions that have turned out to be neither seeks nor a scanner's.
    fn count_lasting_sessions(&mut self) {
        let lasting = LONGEST_OVERLAP.max(PLAYING_AFTER);
        for session in self.sessions.sessions.values_mut() {
            let history = &mut session.history;
            if history.admission != Admission::Counted && self.now > history.began + lasting {
                history.admission = Admission::Counted;
                self.sessions.totals.admitted += 1;
            }
        }
    }

    /// Closes a parked reader whose player has not come back.
    pub(super) fn release(&mut self, id: ReaderId) {
        let progress = self.progress_of(id);
        if let Some(reader) = self.remove_reader(id) {
            // A seek that comes late is a newcomer, but the scheduler lets it borrow from the slack.
            self.scheduler.close(self.now, id);
            let is_finished = reader.parked.is_some_and(|parking| parking.is_finished);
            self.end_session_if_empty(reader.session, progress, is_finished);
        }
    }

    /// Closes a reader whose session has gone on elsewhere.
    pub(super) fn give_up_after_jump(&mut self, id: ReaderId) {
        let progress = self.progress_of(id);
        let place = LeftPlace {
            key: progress.request.subject.key,
            position: progress.position,
            runs_out: self.now + self.scheduler.time_until(self.now, id, progress.position),
        };
        let Some(reader) = self.remove_and_close(id) else {
            return;
        };
        let session = self.sessions.session_mut(reader.session);
        session.jumped_from = Some(progress);
        if reader.will_go_on() {
            if session.left_places.len() == MOST_LEFT_PLACES {
                session.left_places.pop_front();
            }
            session.left_places.push_back(place);
        }
    }

    /// A rendition that does not fit is served in the slack, and the player may fall back on this.
    pub(super) fn keep_parked(&mut self, id: ReaderId, request: &Request) {
        let reader = self.sessions.readers.get_mut(&id);
        if let Some(reader) = reader
            && reader.request.subject.id != request.subject.id
            && let Some(parking) = &mut reader.parked
        {
            parking.until = parking.until.max(self.now + LONGEST_ABSENCE);
        }
    }

    /// `is_finished` tells whether its last request was read to its end.
    pub(super) fn end_session_if_empty(
        &mut self,
        id: SessionId,
        last: Progress,
        is_finished: bool,
    ) {
        let Some(session) = self.sessions.end_if_empty(id) else {
            return;
        };
        let has_more = last.position < last.request.subject.end;
        let life = if session.history.is_playing && has_more {
            PAUSED_SESSION_LIFE
        } else {
            ENDED_SESSION_LIFE
        };
        let remembered = RememberedSession {
            id,
            history: session.history,
            last,
            is_finished,
            until: self.now + life,
        };
        self.sessions.remembered.insert(self.now, remembered);
    }

    fn remove_and_close(&mut self, id: ReaderId) -> Option<SessionReader> {
        let reader = self.remove_reader(id)?;
        self.scheduler.close_and_forget(self.now, id);
        Some(reader)
    }

    /// Its session keeps its stalls.
    fn remove_reader(&mut self, id: ReaderId) -> Option<SessionReader> {
        let reader = self.sessions.remove_reader(id)?;
        let history = &mut self.sessions.session_mut(reader.session).history;
        history.earlier_stalls += self.scheduler.stalls_of(id);
        Some(reader)
    }

    /// The session that was begun beside this reader just now, and so has turned out to be its seek.
    fn seek_away_from(&self, id: ReaderId) -> Option<SessionId> {
        let old = &self.sessions.readers[&id];
        let subject = old.request.subject.id;
        let mut others = self
            .sessions
            .readers_of(old.request.player, subject..=subject);
        let (_, seek) = others.find(|(other, reader)| {
            let session = self.sessions.session_of(reader);
            *other > id
                && reader.session != old.session
                && (reader.request.version == old.request.version
                    || old.request.subject.kind == SubjectKind::Segments)
                && session.may_be_a_seek
                && self.now <= session.history.began + LONGEST_OVERLAP
        })?;
        Some(seek.session)
    }

    fn merge_seek(&mut self, seek: SessionId, into: SessionId) {
        let Some(seek) = self.sessions.sessions.remove(&seek) else {
            return;
        };
        for id in &seek.readers {
            self.sessions
                .readers
                .entry(*id)
                .and_modify(|reader| reader.session = into);
            let request = self.sessions.readers[id].request.clone();
            self.sessions.note_request(into, &request);
        }
        for id in &seek.waiting {
            self.sessions
                .waiting
                .entry(*id)
                .and_modify(|stream| stream.session = into);
        }
        let session = self.sessions.session_mut(into);
        session.readers.extend(seek.readers);
        session.waiting.extend(seek.waiting);
        session.history.earlier_stalls += seek.history.earlier_stalls;
        if seek.history.admission == Admission::Counted {
            session.history.admission = Admission::Counted;
        }
    }

    /// Gives a reader that has come free to the stream that was held behind it, or else to the
    /// newest that waits.
    fn offer_to_waiting(&mut self, session: SessionId, reader: ReaderId) {
        let waiting = &self.sessions.sessions[&session].waiting;
        let held_behind = |id: &StreamId| self.sessions.waiting[id].held_behind.map(|(it, _)| it);
        let next = waiting.iter().find(|id| held_behind(id) == Some(reader));
        let newest = waiting.iter().rfind(|id| held_behind(id).is_none());
        if let Some(&id) = next.or(newest) {
            self.try_to_promote(id);
        }
    }

    /// A stream stays held back for as long as the reader before it moves.
    fn review_waiting(&mut self, id: StreamId) {
        let Some(stream) = self.sessions.waiting.get_mut(&id) else {
            return;
        };
        stream.retry_at = self.now + SESSION_RETRY;
        let Some((reader, position)) = stream.held_behind.take() else {
            return self.try_to_promote(id);
        };
        match self.scheduler.position_of(reader) {
            Some(further) if further != position => stream.held_behind = Some((reader, further)),
            _ => self.repeat_want(id),
        }
    }
}
