//! Requests that are served in the slack until their session has a reader for them.

use std::sync::Arc;

use rose_scheduler::{ReaderId, Refusal};

use super::matching::Attempt;
use super::request::Request;
use super::table::{Admission, History, Progress, SessionId, WaitingStream};
use crate::base::tuning::{AT_ONCE, SESSION_RETRY};
use crate::engine::readable::Readable;
use crate::engine::streams::Stream;
use crate::engine::{Engine, StreamId};

impl Engine {
    /// Opens a download for a request that waits for one of its session's readers.
    pub(super) fn serve_in_slack(
        &mut self,
        id: StreamId,
        stream: &Stream,
        session: SessionId,
        request: Request,
        held_behind: Option<ReaderId>,
    ) -> Result<ReaderId, Refusal> {
        let opened = self.open_download(stream);
        if opened.is_ok() {
            self.add_waiting(id, session, request, held_behind);
        } else {
            self.end_session_if_empty(session, Progress::whole(request), true);
        }
        opened
    }

    pub(super) fn serve_scanner(
        &mut self,
        id: StreamId,
        stream: &Stream,
        request: Request,
    ) -> Result<ReaderId, Refusal> {
        let reader = self.open_download(stream)?;
        let session = SessionId(reader.0);
        let history = History::new(self.now, &request, Admission::Scanning);
        self.sessions.begin(self.now, session, history);
        self.sessions.scanners.note_look(self.now, request.player);
        self.add_waiting(id, session, request, None);
        Ok(reader)
    }

    pub(in crate::engine) fn open_download(
        &mut self,
        stream: &Stream,
    ) -> Result<ReaderId, Refusal> {
        let title = Readable::title(stream.request.title.clone(), stream.request.volume.clone());
        self.scheduler
            .open(self.now, Arc::new(title), stream.coming.clone(), None)
    }

    fn add_waiting(
        &mut self,
        id: StreamId,
        session: SessionId,
        request: Request,
        held_behind: Option<ReaderId>,
    ) {
        let mut others = self.sessions.sessions[&session].waiting.iter();
        let adjoins = others.any(|other| self.sessions.waiting[other].request.adjoins(&request));
        self.sessions.note_request(session, &request);
        let waiting = WaitingStream {
            session,
            request,
            since: self.now,
            retry_at: self.now + SESSION_RETRY,
            held_behind: held_behind.map(|reader| (reader, self.progress_of(reader).position)),
        };
        self.sessions.waiting.insert(id, waiting);
        let session = self.sessions.session_mut(session);
        session.waiting.push(id);
        session.history.is_split_download |= adjoins && self.now <= session.opened + AT_ONCE;
    }

    /// Moves a waiting stream to a reader with a reservation, if there is one for it now.
    pub(super) fn try_to_promote(&mut self, id: StreamId) {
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
        if let Some(reader) = reader.or_else(|| self.split_off_if_played(id, &rest, &readable)) {
            self.stop_waiting(id, false);
            self.change_reader(id, reader);
        }
    }
}
