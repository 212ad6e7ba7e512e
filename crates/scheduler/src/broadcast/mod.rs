//! A matrix on the air: one window reads all its rows, and each viewer takes its title's portions.
//!
//! A column is *aired* in the playing time of a portion. The window holds the columns that have not
//! been aired, and a viewer holds any aired portion that it has yet to be sent. A *showing* is one
//! pass of a title, or of the rest of it.

mod course;
mod cycle;
mod scan;
mod viewer;

use std::collections::BTreeMap;
use std::time::Duration;

use rose_layout::Moment;

pub(crate) use self::course::Course;
pub use self::cycle::Cycle;
pub use self::scan::ScanStep;
pub(crate) use self::viewer::{Delivery, Viewer};
use crate::constants::{LEAST_LAG_PORTIONS, MOST_CATCHING_UP, MOST_LAG};
use crate::playback::Clock;
use crate::window::{Window, WindowId};
use crate::{Content, PlayerId, ReaderId};

/// Names a broadcast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BroadcastId(pub u64);

impl BroadcastId {
    /// A broadcast has the number of its window.
    pub(crate) fn of(window: WindowId) -> Self {
        Self(window.0)
    }

    pub(crate) fn window(self) -> WindowId {
        WindowId(self.0)
    }
}

/// One broadcast at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BroadcastReport {
    pub viewers: u64,
    /// Those of them whose showing has not begun.
    pub waiting: u64,
}

#[derive(Debug)]
pub(crate) struct Broadcast<T, B> {
    pub cycle: Cycle,
    pub viewers: BTreeMap<ReaderId, Viewer<T, B>>,
    pub is_on_air: bool,
    /// Whether it is to end with its last viewer.
    pub is_retired: bool,
    /// The first column that has not been aired.
    next_column: u64,
    /// When that is aired, once the window has started.
    next_air_time: Moment,
}

impl<T: AsRef<Content>, B: Clone> Broadcast<T, B> {
    pub fn new(cycle: Cycle) -> Self {
        Self {
            cycle,
            viewers: BTreeMap::new(),
            is_on_air: false,
            is_retired: false,
            next_column: 0,
            next_air_time: Moment::NEVER,
        }
    }

    /// Its window has started. The first turns are read at the pace of play, like all later ones.
    pub fn start(&mut self, now: Moment) {
        self.next_air_time = now + self.cycle.matrix().time_of(self.cycle.columns_per_turn());
    }

    pub fn next_column(&self) -> u64 {
        self.next_column
    }

    /// How long it is until `column` is aired, if the disks keep up.
    pub fn time_until(&self, column: u64, now: Moment) -> Duration {
        let after_next = self.cycle.matrix().time_of(column - self.next_column);
        self.next_air_time.since(now) + after_next
    }

    /// Whether all of the next column is in memory.
    pub fn has_next_column(&self, window: &Window<T, B>) -> bool {
        self.next_column < self.cycle.columns_before(window.ready)
    }

    /// Whether a viewer who joined now would wait no longer than the matrix says.
    pub fn is_about_to_air(&self, window: &Window<T, B>, now: Moment) -> bool {
        self.has_next_column(window) && self.next_air_time <= now + self.cycle.matrix().portion
    }

    /// Airs the columns whose time has come, and moves the window on. If the next one is not in
    /// memory, it and all later ones are put off.
    pub fn air(&mut self, window: &mut Window<T, B>, now: Moment) {
        if now.since(self.next_air_time) > MOST_CATCHING_UP {
            self.next_air_time = now;
        }
        let first_column = self.next_column;
        while self.next_air_time <= now && self.has_next_column(window) {
            for viewer in self.viewers.values_mut() {
                viewer.take_aired(&self.cycle, window, self.next_column);
            }
            self.next_column += 1;
            self.next_air_time += self.cycle.matrix().portion;
        }
        self.next_air_time = self.next_air_time.max(now);
        if self.next_column > first_column {
            window.release_within(self.cycle.ranges_before(self.next_column));
        }
        let read_time = window
            .content()
            .time_at(self.cycle.read_position(self.next_column));
        window.follow(Clock::showing(read_time, self.next_air_time));
    }

    /// The viewers who have yet to be sent a portion from before the one on the air, each with the
    /// number of columns that it is behind.
    pub fn laggards(&self) -> impl Iterator<Item = (u64, ReaderId)> {
        let on_air = self.next_column.saturating_sub(1);
        self.viewers
            .iter()
            .filter_map(move |(id, viewer)| Some((on_air.saturating_sub(viewer.column()?), *id)))
            .filter(|(lag, _)| *lag > 0)
    }

    /// The viewers who are too far behind to stay.
    pub fn paused_viewers(&self) -> Vec<ReaderId> {
        let in_most_lag = MOST_LAG.div_duration_f64(self.cycle.matrix().portion) as u64;
        let most_lag = in_most_lag.max(LEAST_LAG_PORTIONS);
        self.laggards()
            .filter(|(lag, _)| *lag > most_lag)
            .map(|(_, id)| id)
            .collect()
    }

    pub fn count_connections(&self, player: PlayerId) -> usize {
        let viewers = self.viewers.values();
        viewers.filter(|viewer| viewer.player == player).count()
    }

    pub fn report(&self) -> BroadcastReport {
        let waiting = self
            .viewers
            .values()
            .filter(|viewer| viewer.waits_for_showing());
        BroadcastReport {
            viewers: self.viewers.len() as u64,
            waiting: waiting.count() as u64,
        }
    }
}
