//! What seeks cost the disks.
//!
//! A seek throws away all that its viewer's window had read ahead. A few vanish in the slack. When
//! many come, windows read less far ahead, and newcomers must leave time for them.

use std::time::Duration;

use rose_layout::{ByteAmount, ByteFlow, Moment, Seconds, Share};

use super::{Scheduler, Standing};
use crate::constants::{
    BUSY_LOAD, FEWEST_COSTLY_SEEKS, FIRST_READ, FULL_TRANSFER, LEAST_READ_AMID_SEEKS,
    MOST_ROOM_FOR_MORE_SEEKS, PIECE_BYTES, READ_SHARE_OF_STAY, ROOM_FOR_MORE_SEEKS,
    SEEK_MEMORY_TIME, SHORTEST_STAY,
};
use crate::content::Cut;
use crate::window::Window;
use crate::{Content, PlayerId};

/// The seeks of the last seconds, each fading with its age.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RecentSeeks {
    count: f64,
    /// The sum of the rates of those who sought.
    rates: ByteFlow,
    as_of: Moment,
}

impl RecentSeeks {
    fn at(self, now: Moment) -> Self {
        let age = Seconds::from(now.since(self.as_of));
        let weight = (-(age / SEEK_MEMORY_TIME)).exp();
        Self {
            count: self.count * weight,
            rates: self.rates * weight,
            as_of: now,
        }
    }
}

/// Shares of the disks' transfer rate.
struct Transfer {
    played: Share,
    thrown_away: Share,
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Counts a new window of an admitted viewer, if it leaves one that had time to read ahead.
    pub(super) fn note_seek(
        &mut self,
        now: Moment,
        content: &Content,
        player: PlayerId,
        standing: Standing,
    ) {
        let has_stayed = |window: &Window<T, B>| now >= window.opened + SHORTEST_STAY;
        let is_costly = match standing {
            Standing::Replacing(old) => self
                .readers
                .get(&old)
                .is_some_and(|old| has_stayed(&self.windows[&old.window])),
            Standing::Unknown | Standing::Seeking => self.windows_of(content).all(|(_, window)| {
                has_stayed(window) || self.readers_of(window).all(|it| it.player != Some(player))
            }),
            Standing::Newcomer | Standing::Admitted => false,
        };
        if is_costly {
            self.recent_seeks = self.recent_seeks.at(now);
            self.recent_seeks.count += 1.0;
            self.recent_seeks.rates += ByteFlow::from(content.mean_rate());
        }
    }

    /// Whether seeks leave the disks no time for a newcomer.
    pub(super) fn is_full_with_seeks(&self, now: Moment) -> bool {
        self.transfer_amid_seeks(now).is_some_and(|transfer| {
            let room = (transfer.thrown_away * ROOM_FOR_MORE_SEEKS).min(MOST_ROOM_FOR_MORE_SEEKS);
            transfer.played + transfer.thrown_away + room > FULL_TRANSFER
        })
    }

    /// How much earlier than the plan needs windows should fetch just now.
    pub(super) fn welcome_lead(&self, now: Moment) -> Duration {
        if self.has_many_seeks(now) {
            self.extra_lead().min(self.stop_outlasted())
        } else {
            self.extra_lead()
        }
    }

    /// A smaller cut than the plan's, if there are many seeks. It grows with the time for which the
    /// window's viewer has stayed, up to a row.
    pub(super) fn cut_amid_seeks(&self, now: Moment, window: &Window<T, B>) -> Option<Cut> {
        // With a disk out, or at the worst of everything, smaller reads cost more than they save.
        if !self.has_many_seeks(now) || self.disks_out() > 0 || self.plan.rules.worst_case {
            return None;
        }
        let content = window.content();
        let time = now
            .since(window.opened)
            .mul_f64(READ_SHARE_OF_STAY.0)
            .max(LEAST_READ_AMID_SEEKS);
        let bytes = content
            .reserved_rate()
            .bytes_in(time)
            .clamp(PIECE_BYTES, self.plan.longest_part_bytes.max(PIECE_BYTES));
        match self.plan.cut(content) {
            cut if ByteAmount::from(bytes) < cut.read_size(content.footprint.usual_row) => {
                Some(Cut::Part(bytes))
            }
            Cut::Group => Some(Cut::Part(self.plan.longest_part_bytes)),
            Cut::Part(_) => None,
        }
    }

    fn has_many_seeks(&self, now: Moment) -> bool {
        self.transfer_amid_seeks(now)
            .is_some_and(|transfer| transfer.played + transfer.thrown_away > BUSY_LOAD)
    }

    /// None while there are few seeks.
    fn transfer_amid_seeks(&self, now: Moment) -> Option<Transfer> {
        let seeks = self.recent_seeks.at(now);
        if seeks.count < FEWEST_COSTLY_SEEKS {
            return None;
        }
        let mut supply = ByteFlow::ZERO;
        for queue in self.queues.iter().filter(|queue| !queue.drive.out) {
            supply += ByteFlow::from(queue.drive.model.rate_at(0.5)) / queue.drive.slowdown;
        }
        let read_ahead = Seconds::from(self.plan.rules.lead + FIRST_READ);
        Some(Transfer {
            played: Share(self.admission.running.rate() / supply),
            thrown_away: Share(seeks.rates * (read_ahead / SEEK_MEMORY_TIME) / supply),
        })
    }
}
