//! Giving a session of their own to people who passed for one player.
//!
//! They cannot be refused once they have got bytes. So each gets a reservation if one can be
//! borrowed, and otherwise a reader without a promise, whose stalls are counted like anyone's.

use std::sync::Arc;

use rose_scheduler::{ReaderId, Standing};
use rose_units::ByteRange;

use super::matching::Attempt;
use super::request::Request;
use super::table::{Admission, History, SessionId};
use crate::base::tuning::{FASTEST_PLAY, PLAYING_AFTER, SHORTEST_NOTICED_WAIT, SLOWEST_PLAY};
use crate::engine::readable::Readable;
use crate::engine::{Engine, StreamId};

impl Engine {
    /// Begins a session for a request that must not be refused.
    pub(super) fn begin_further_session(
        &mut self,
        request: &Request,
        readable: &Arc<Readable>,
        admission: Admission,
    ) -> Option<ReaderId> {
        let reserved = self.open_reader(request, readable, Standing::Admitted);
        let reader = match reserved {
            Ok(reader) => reader,
            Err(_) => self.open_unpromised_reader(request, readable)?,
        };
        self.begin_session_for(reader, request, admission);
        Some(reader)
    }

    pub(super) fn begin_session_for(
        &mut self,
        reader: ReaderId,
        request: &Request,
        admission: Admission,
    ) {
        let session = SessionId(reader.0);
        let history = History::new(self.now, request, admission);
        self.sessions.begin(self.now, session, history);
        self.sessions.assign(reader, session, request.clone());
        match admission {
            Admission::Counted => self.sessions.totals.admitted += 1,
            _ => self.sessions.session_mut(session).may_be_a_seek = true,
        }
    }

    /// Serves somebody whose reader was taken for another request, and who has come back for more.
    /// A second place may be the same person's. A third is somebody else's.
    pub(super) fn serve_return(
        &mut self,
        session: SessionId,
        request: &Request,
        readable: &Arc<Readable>,
    ) -> Option<ReaderId> {
        let on_connection = self.sessions.place_on_connection(self.now, request);
        let own = self.sessions.session_mut(session);
        let mut places = own.left_places.iter();
        let index = places.position(|place| place.is_continued_by(self.now, request));
        let left = index.and_then(|index| own.left_places.remove(index));
        let place = on_connection.or(left)?;
        let mut reader = None;
        if own.readers.len() == 1 {
            reader = self.attempt(Attempt::Add, session, request, readable);
        }
        if reader.is_none() {
            reader = self.begin_further_session(request, readable, Admission::Counted);
        }
        let due = place.runs_out.max(self.now + SHORTEST_NOTICED_WAIT);
        self.sessions.first_bytes_due.insert(reader?, due);
        reader
    }

    /// Counts a stall if these are a new reader's first bytes, and its viewer has run out meanwhile.
    pub(in crate::engine) fn note_delivery(&mut self, reader: ReaderId, id: StreamId) {
        let Some(due) = self.sessions.first_bytes_due.remove(&reader) else {
            return;
        };
        if self.now > due {
            let session = self.sessions.readers[&reader].session;
            self.sessions.session_mut(session).history.earlier_stalls += 1;
            self.sessions.totals.stalls += 1;
            self.sessions.totals.stalled += self.now.since(due);
            let name = self.streams[&id].request.title.name.clone();
            self.log_stall(&name);
        }
    }

    /// Gives a waiting stream a session of its own if it is being played beside its session's reader,
    /// and so is neither a seek nor part of a download. `rest` is what it has yet to get.
    pub(super) fn split_off_if_played(
        &mut self,
        id: StreamId,
        rest: &Request,
        readable: &Arc<Readable>,
    ) -> Option<ReaderId> {
        let stream = &self.sessions.waiting[&id];
        let request = &stream.request;
        let session = &self.sessions.sessions[&stream.session];
        let age = self.now.since(stream.since);
        if age < PLAYING_AFTER
            || request.is_bounded()
            || request.is_one_person
            || session.history.is_split_download
            || session.readers.is_empty()
        {
            return None;
        }
        let taken_bytes = (request.range.start..rest.range.start).bytes();
        let speed = taken_bytes as f64 / request.subject.rate.bytes_in(age).max(1) as f64;
        let is_paused = speed < SLOWEST_PLAY && !self.streams[&id].is_waiting();
        if is_paused || speed > FASTEST_PLAY {
            return None;
        }
        let seeks_through_start = session.history.seeks_through_start;
        let reader = self.begin_further_session(rest, readable, Admission::Counted)?;
        let history = &mut self.sessions.session_mut(SessionId(reader.0)).history;
        history.seeks_through_start = seeks_through_start;
        Some(reader)
    }
}
