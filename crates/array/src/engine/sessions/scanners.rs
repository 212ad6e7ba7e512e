//! Players that look at one title after another and play none, as a library scanner does.
//!
//! Each start costs the disks seconds of reading ahead, for which real newcomers would have to
//! wait. So a scanner's requests are served in the slack, and become viewers only if they last.

use std::collections::BTreeMap;

use rose_scheduler::PlayerId;
use rose_units::Moment;

use super::request::{Request, SubjectKind};
use super::table::Admission;
use crate::base::tuning::{
    LOOKS_OF_A_SCANNER, MOST_LOOKS_AT_ONCE, MOST_SCANNERS, PLAYING_AFTER, SCANNER_LIFE,
};
use crate::engine::Engine;

struct Looks {
    count: u32,
    kept_until: Moment,
}

#[derive(Default)]
pub(super) struct Scanners {
    by_player: BTreeMap<PlayerId, Looks>,
}

impl Scanners {
    /// The player has gone on to another title without playing the last.
    pub fn note_look(&mut self, now: Moment, player: PlayerId) {
        let earlier = self.by_player.remove(&player);
        let earlier = earlier.filter(|looks| now < looks.kept_until);
        if self.by_player.len() < MOST_SCANNERS {
            let looks = Looks {
                count: earlier.map_or(1, |looks| looks.count.saturating_add(1)),
                kept_until: now + SCANNER_LIFE,
            };
            self.by_player.insert(player, looks);
        }
    }

    pub fn forget_old(&mut self, now: Moment) {
        self.by_player.retain(|_, looks| now < looks.kept_until);
    }

    fn has(&self, now: Moment, player: PlayerId) -> bool {
        let looks = self.by_player.get(&player);
        looks.is_some_and(|looks| looks.count >= LOOKS_OF_A_SCANNER && now < looks.kept_until)
    }
}

impl Engine {
    /// Whether a request that belongs to no session is a scanner's. People who pass for the same
    /// player must not get round admission that way, so it is none while any of them plays.
    pub(super) fn is_from_scanner(&self, request: &Request) -> bool {
        let sessions = &self.sessions;
        if request.subject.kind == SubjectKind::Segments
            || !sessions.scanners.has(self.now, request.player)
        {
            return false;
        }
        let mut readers = sessions.readers_of(request.player, 0..=u64::MAX);
        let is_playing = readers.any(|(_, reader)| {
            self.now >= sessions.session_of(reader).history.began + PLAYING_AFTER
        });
        let looks = sessions.waiting.values().filter(|stream| {
            let admission = sessions.sessions[&stream.session].history.admission;
            stream.request.player == request.player && admission == Admission::Scanning
        });
        !is_playing && looks.count() < MOST_LOOKS_AT_ONCE
    }
}
