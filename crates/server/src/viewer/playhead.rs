//! A player's buffer. Time is an argument.

use std::time::Duration;

use rose_array::ByteRate;

use crate::constants::viewer::{HOLD_AT_MOST_S, START_ON_S};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Change {
    /// It began or resumed playing.
    Playing,
    Stalled,
}

pub(super) struct Playhead {
    bytes_per_s: f64,
    length: u64,
    received: u64,
    played: f64,
    playing: bool,
}

impl Playhead {
    pub fn new(rate: ByteRate, length: u64) -> Self {
        Self {
            bytes_per_s: rate.0.max(1) as f64,
            length,
            received: 0,
            played: 0.0,
            playing: false,
        }
    }

    pub fn has_all(&self) -> bool {
        self.received == self.length
    }

    /// How long what it has received still plays.
    pub fn buffered(&self) -> Duration {
        Duration::from_secs_f64((self.received as f64 - self.played).max(0.0) / self.bytes_per_s)
    }

    /// How many more bytes the buffer takes now.
    pub fn free_bytes(&self) -> u64 {
        let reach = (self.played + HOLD_AT_MOST_S * self.bytes_per_s) as u64;
        reach.min(self.length).saturating_sub(self.received)
    }

    pub fn pass(&mut self, time: Duration) {
        if self.playing {
            self.played += time.as_secs_f64() * self.bytes_per_s;
        }
    }

    pub fn receive(&mut self, bytes: u64) {
        self.received += bytes;
    }

    /// Call this after taking what has arrived, so that the player's own lateness is no stall.
    pub fn update_state(&mut self) -> Option<Change> {
        let buffered = self.received as f64 - self.played;
        if self.playing && buffered < 0.0 && !self.has_all() {
            self.playing = false;
            self.played = self.received as f64;
            Some(Change::Stalled)
        } else if !self.playing && (buffered >= START_ON_S * self.bytes_per_s || self.has_all()) {
            self.playing = true;
            Some(Change::Playing)
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_starts_on_one_second_holds_two_and_stalls_once_when_dry() {
        let mut playhead = Playhead::new(ByteRate(100), 1000);
        playhead.pass(Duration::from_secs(9));
        playhead.receive(99);
        assert_eq!(
            (playhead.update_state(), playhead.free_bytes()),
            (None, 101)
        );
        playhead.receive(101);
        assert_eq!(
            (playhead.update_state(), playhead.free_bytes()),
            (Some(Change::Playing), 0)
        );
        playhead.pass(Duration::from_secs(2));
        assert_eq!(
            (playhead.update_state(), playhead.free_bytes()),
            (None, 200)
        );
        playhead.pass(Duration::from_millis(10));
        assert_eq!(playhead.update_state(), Some(Change::Stalled));
        playhead.pass(Duration::from_secs(9));
        assert_eq!(playhead.update_state(), None);
        playhead.receive(100);
        assert_eq!(playhead.update_state(), Some(Change::Playing));
    }
}
