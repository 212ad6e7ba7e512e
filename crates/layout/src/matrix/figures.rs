//! What a matrix asks of drives and memory.

use std::time::Duration;

use super::{Matrix, Order};
use crate::ByteRate;

/// What these figures need to know of the drives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Drive {
    /// The sequential rate; of several drives, their sum.
    pub rate: ByteRate,
    /// The time of a seek and the rotation after it.
    pub positioning: Duration,
}

impl Drive {
    /// How many channels of `rate` it feeds if it never seeks.
    pub fn channels(&self, rate: ByteRate) -> u64 {
        self.rate.0 / rate.0.max(1)
    }

    /// The buffer that each of `streams` needs with no matrix, when the drive seeks from one to the
    /// next: `positioning × rate × R / (R / streams − rate)`. None if no buffer is enough.
    pub fn round_robin_buffer_bytes(&self, rate: ByteRate, streams: u64) -> Option<u64> {
        let drive = self.rate.0 as f64;
        let rate = rate.0 as f64;
        let spare = drive / streams as f64 - rate;
        if spare <= 0.0 {
            return None;
        }
        let bytes = self.positioning.as_secs_f64() * rate * drive / spare;
        Some(bytes.ceil() as u64)
    }

    /// The shortest read that hides each seek behind the transfers of the other disks, when `disks`
    /// such drives take turns on one bus. None for a lone disk.
    ///
    /// That is the bus of Zhao et al., as fast as one disk. Today's disks all transfer at once, so
    /// the scheduler admits disk by disk and does not use this figure.
    pub fn rose_block_bytes(&self, disks: u64) -> Option<u64> {
        let others = disks.checked_sub(1)?;
        self.rate.bytes_in(self.positioning).checked_div(others)
    }
}

impl Matrix {
    /// The rate at which a broadcast reads.
    pub fn bandwidth(&self) -> ByteRate {
        ByteRate::of(self.column_bytes(), self.portion)
    }

    /// Two portions a row: one being read and one being played.
    pub fn buffer_bytes(&self) -> u64 {
        2 * self.column_bytes()
    }

    /// The end of a column-order volume that stays in memory, to be played while the heads return:
    /// the whole portions that all rows together play in that time.
    ///
    /// Özden et al. keep only what one row plays, but every row goes on playing during the seek.
    pub fn tail_bytes(&self, drive: &Drive) -> u64 {
        let played = self.bandwidth().bytes_in(drive.positioning);
        let last_cells = self.rows.iter().rev().cycle();
        let mut tail = 0;
        for height in last_cells.take(self.rows.len().saturating_mul(self.columns as usize)) {
            if tail >= played {
                break;
            }
            tail += height;
        }
        tail
    }

    /// The time to write the volume from start to end.
    pub fn load_time(&self, order: Order, drive: &Drive) -> Duration {
        drive.rate.time_for(self.volume_bytes(order))
    }

    /// The time to write column order as the titles arrive, with a seek for every portion.
    pub fn scattered_load_time(&self, drive: &Drive) -> Duration {
        let seconds = self.titles.iter().map(|entry| {
            let seeking = drive.positioning.as_secs_f64() * entry.portions() as f64;
            entry.copies() as f64 * (seeking + drive.rate.time_for(entry.bytes).as_secs_f64())
        });
        Duration::try_from_secs_f64(seconds.sum()).unwrap_or(Duration::MAX)
    }
}
