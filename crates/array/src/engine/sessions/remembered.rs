//! Sessions that have given up their reservations, and whose viewers may yet come back.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rose_scheduler::PlayerId;
use rose_units::Moment;

use super::request::Request;
use super::table::{History, Progress, SessionId};
use crate::base::tuning::{MOST_REMEMBERED_SESSIONS, RENDITION_LENGTH_TOLERANCE};

/// A player, and the id of a subject.
type Key = (PlayerId, u64);

#[derive(Debug)]
pub(super) struct RememberedSession {
    pub id: SessionId,
    pub history: History,
    pub last: Progress,
    /// Whether that request was read to its end.
    pub is_finished: bool,
    pub until: Moment,
}

impl RememberedSession {
    /// A player that hung up and later asks for another place may as well be somebody new.
    fn goes_on_with(&self, next: &Request) -> bool {
        let last = &self.last.request;
        if !self.history.is_same_subject(last, next) {
            return false;
        }
        let has_played_on = self.is_finished && self.history.is_playing;
        if next.is_for_the_start() {
            return has_played_on && self.history.seeks_through_start;
        }
        if next.version != last.version {
            return true;
        }
        let has_more = self.last.position < last.subject.end;
        let resumes = last.range.start < next.range.start && next.range.start <= self.last.position;
        has_played_on || (has_more && resumes)
    }
}

/// When it is full, the session that would be forgotten next goes early.
#[derive(Default)]
pub(super) struct RememberedSessions {
    by_key: BTreeMap<Key, RememberedSession>,
    by_end: BTreeSet<(Moment, Key)>,
    /// Those that were playing, with their subject's playing time and id.
    by_length: BTreeSet<(PlayerId, Duration, u64)>,
}

fn key_of(request: &Request) -> Key {
    (request.player, request.subject.id)
}

fn length_key_of(request: &Request) -> (PlayerId, Duration, u64) {
    let subject = &request.subject;
    (request.player, subject.playing_time, subject.id)
}

impl RememberedSessions {
    pub fn insert(&mut self, now: Moment, session: RememberedSession) {
        let key = key_of(&session.last.request);
        self.remove(key);
        while let Some(&(until, first)) = self.by_end.first()
            && (until < now || self.by_key.len() >= MOST_REMEMBERED_SESSIONS)
        {
            self.remove(first);
        }
        self.by_end.insert((session.until, key));
        if session.history.is_playing {
            self.by_length.insert(length_key_of(&session.last.request));
        }
        self.by_key.insert(key, session);
    }

    /// The session that `request` goes on with.
    pub fn take(&mut self, now: Moment, request: &Request) -> Option<RememberedSession> {
        let key = key_of(request);
        let session = self.by_key.get(&key)?;
        if now > session.until || !session.goes_on_with(request) {
            return None;
        }
        self.remove(key)
    }

    /// A session that was playing another rendition or track of the film that `request` goes on with.
    pub fn take_of_film(&mut self, now: Moment, request: &Request) -> Option<RememberedSession> {
        if request.is_for_the_start() {
            return None;
        }
        let player = request.player;
        let length = request.subject.playing_time;
        let first = (player, length.saturating_sub(RENDITION_LENGTH_TOLERANCE), 0);
        let last = (player, length + RENDITION_LENGTH_TOLERANCE, u64::MAX);
        let mut keys = self
            .by_length
            .range(first..=last)
            .map(|(.., id)| (player, *id));
        let key = keys.find(|key| {
            let session = &self.by_key[key];
            now <= session.until && request.is_for_same_film(&session.last.request)
        })?;
        self.remove(key)
    }

    fn remove(&mut self, key: Key) -> Option<RememberedSession> {
        let session = self.by_key.remove(&key)?;
        self.by_end.remove(&(session.until, key));
        self.by_length.remove(&length_key_of(&session.last.request));
        Some(session)
    }
}

#[cfg(test)]
mod tests {
    use rose_units::{ByteRate, TitleOffset};

    use super::*;
    use crate::engine::ConnectionId;
    use crate::engine::sessions::request::{Subject, SubjectKind};
    use crate::engine::sessions::table::Admission;

    fn request_of(player: u64) -> Request {
        Request {
            player: PlayerId(player),
            is_one_person: false,
            connection: ConnectionId(player),
            subject: Subject {
                id: 1,
                key: 1,
                end: TitleOffset(9),
                rate: ByteRate(1),
                playing_time: Duration::from_secs(9),
                kind: SubjectKind::Title { folder: 0 },
            },
            version: 1,
            title: TitleOffset(0)..TitleOffset(9),
            range: TitleOffset(3)..TitleOffset(4),
            time: Duration::from_secs(3),
            playing_time: Duration::from_secs(1),
        }
    }

    #[test]
    fn the_table_is_bounded_and_forgets_the_soonest_to_end() {
        let mut table = RememberedSessions::default();
        let now = Moment::START;
        for player in 0..MOST_REMEMBERED_SESSIONS as u64 + 1 {
            let session = RememberedSession {
                id: SessionId(player),
                history: History {
                    is_playing: true,
                    ..History::new(now, &request_of(player), Admission::Counted)
                },
                last: Progress::whole(request_of(player)),
                is_finished: true,
                until: now + Duration::from_secs(player),
            };
            table.insert(now, session);
        }
        assert_eq!(table.by_key.len(), MOST_REMEMBERED_SESSIONS);
        assert!(table.take(now, &request_of(0)).is_none());
        assert!(table.take(now, &request_of(1)).is_some());
        assert!(
            table
                .take(now + Duration::from_secs(3), &request_of(2))
                .is_none()
        );
    }
}
