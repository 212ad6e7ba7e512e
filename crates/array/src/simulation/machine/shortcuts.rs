//! The ways in which a drive answers a read without moving its head.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rose_units::{ByteRange, ByteRate, DiskOffset, Moment};

use crate::engine::io::Action;

/// That of SATA.
const LINK_RATE: ByteRate = ByteRate(550_000_000);
const COMMAND_TIME: Duration = Duration::from_micros(60);

/// By default a drive takes none.
#[derive(Default)]
pub struct Shortcuts {
    /// Whether it knows which sectors were never written, as a shingled drive does.
    pub skips_blank_sectors: bool,
    /// It remembers this much of what it last read or wrote.
    pub cache_bytes: u64,
    link_free_at: Moment,
    written: Vec<Range<DiskOffset>>,
    cached: VecDeque<Range<DiskOffset>>,
}

impl Shortcuts {
    /// When a request that comes `now` ends, if it can take a shortcut.
    pub(super) fn take(
        &mut self,
        now: Moment,
        offset: DiskOffset,
        action: &Action,
    ) -> Option<Moment> {
        if !self.skips_blank_sectors && self.cache_bytes == 0 {
            return None;
        }
        let stretch = offset..offset + action.bytes();
        let overlaps = |it: &Range<DiskOffset>| it.start < stretch.end && stretch.start < it.end;
        let has_start = |it: &Range<DiskOffset>| it.contains(&stretch.start);
        let has_end = |it: &Range<DiskOffset>| it.start < stretch.end && stretch.end <= it.end;
        match action {
            Action::Flush => return None,
            Action::Write(_) => self.written.push(stretch.clone()),
            Action::Read(_) => {
                let is_blank = self.skips_blank_sectors && !self.written.iter().any(overlaps);
                if is_blank
                    || (self.cached.iter().any(has_start) && self.cached.iter().any(has_end))
                {
                    let time = COMMAND_TIME + LINK_RATE.time_for(stretch.bytes());
                    self.link_free_at = self.link_free_at.max(now) + time;
                    return Some(self.link_free_at);
                }
            }
        }
        self.cached.push_back(stretch);
        while self.cached.iter().map(ByteRange::bytes).sum::<u64>() > self.cache_bytes {
            self.cached.pop_front();
        }
        None
    }
}
