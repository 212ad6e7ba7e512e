//! A player who checks every byte that it gets, and counts its own stalls.

use std::ops::Range;
use std::time::Duration;

use rose_layout::{ByteRange, ByteRate, Moment, TitleIndex, TitleOffset, VolumeOffset};
use rose_scheduler::{Ending, ScanStep};

/// How far ahead of its playing it reads.
const READ_AHEAD: Duration = Duration::from_millis(500);
/// Its clock and the scheduler's round differently.
const ROUNDING: Duration = Duration::from_micros(10);

pub struct Player {
    /// When it was told that its showing would start.
    pub announced_start: Moment,
    pub started: Option<Moment>,
    /// What is yet to come of the present excerpt, or without a scan of the whole range.
    pub coming: Range<TitleOffset>,
    pub received_bytes: u64,
    pub stalls: u64,
    pub is_paused: bool,
    pub ending: Option<Ending>,
    title: Title,
    scan: Option<ScanStep>,
    /// When it will have played all that it has.
    runs_out: Moment,
}

/// What a player knows of its title.
pub struct Title {
    pub rate: ByteRate,
    pub copies: Vec<TitleIndex>,
}

impl Player {
    pub fn new(
        title: Title,
        range: Range<TitleOffset>,
        scan: Option<ScanStep>,
        announced_start: Moment,
    ) -> Self {
        Self {
            announced_start,
            started: None,
            coming: range,
            received_bytes: 0,
            stalls: 0,
            is_paused: false,
            ending: None,
            title,
            scan,
            runs_out: Moment::START,
        }
    }

    pub fn has_finished(&self) -> bool {
        self.coming.is_empty()
    }

    pub fn next_request(&self) -> Moment {
        self.runs_out - READ_AHEAD
    }

    /// Takes these bytes of the volume, which must be its next ones in some copy of its title.
    pub fn receive(&mut self, now: Moment, bytes: Range<VolumeOffset>) {
        let is_next = self.title.copies.iter().any(|copy| {
            let next = copy.piece_at(self.coming.start).unwrap();
            next.start == bytes.start && next.end >= bytes.end
        });
        assert!(is_next, "{bytes:?} is not the start of {:?}", self.coming);
        assert!(bytes.bytes() <= self.coming.bytes());
        if self.started.is_none() {
            self.started = Some(now);
            self.runs_out = now;
        } else if now > self.runs_out + ROUNDING {
            self.stalls += 1;
            self.runs_out = now;
        }
        self.runs_out += self.title.rate.time_for(bytes.bytes());
        self.received_bytes += bytes.bytes();
        self.coming.start += bytes.bytes();
        if self.coming.is_empty()
            && let Some(scan) = self.scan
            && let Some(start) = scan.next_start(self.coming.end)
        {
            let title_end = TitleOffset(self.title.copies[0].bytes());
            self.coming = start..scan.excerpt_end(start).min(title_end);
        }
    }
}
