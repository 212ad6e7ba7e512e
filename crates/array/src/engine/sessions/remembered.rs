//! Sessions that have given up their reservations, and whose viewers may yet come back.

use std::collections::{BTreeMap, BTreeSet};

use rose_scheduler::PlayerId;
use rose_units::Moment;

use super::request::Request;
use super::table::{History, Progress, SessionId};
use crate::base::tuning::MOST_REMEMBERED_SESSIONS;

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
        if next.is_for_the_start() || !self.history.is_same_subject(last, next) {
            return false;
        }
        if next.version != last.version {
            return true;
        }
        let has_more = self.last.position < last.subject.end;
        let resumes = last.range.start < next.range.start && next.range.start <= self.last.position;
        has_more && (resumes || (self.is_finished && self.history.is_playing))
    }
}

/// When it is full, the session that would be forgotten next goes early.
#[derive(Default)]
pub(super) struct RememberedSessions {
    by_key: BTreeMap<Key, RememberedSession>,
    by_end: BTreeSet<(Moment, Key)>,
}

fn key_of(request: &Request) -> Key {
    (request.player, request.subject.id)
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

    fn remove(&mut self, key: Key) -> Option<RememberedSession> {
        let session = self.by_key.remove(&key)?;
        self.by_end.remove(&(session.until, key));
        Some(session)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rose_units::{ByteRate, TitleOffset};

    use super::*;
    use crate::engine::ConnectionId;
    use crate::engine::sessions::request::{Subject, SubjectKind};

    fn request_of(player: u64) -> Request {
        Request {
            player: PlayerId(player),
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
                    began: now,
                    began_at_the_start: true,
                    is_playing: true,
                    has_joined_segments: false,
                    earlier_stalls: 0,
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
