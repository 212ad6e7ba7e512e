//! A drive that exists only as the times at which its requests end.

use std::time::Duration;

use rose_layout::{DiskOffset, Moment};

use super::DriveModel;

/// A modelled drive at work: it serves one request at a time, in the order given.
#[derive(Clone, Debug)]
pub struct ModelledDrive {
    model: DriveModel,
    capacity: u64,
    head: DiskOffset,
    free_at: Moment,
}

impl ModelledDrive {
    /// A drive of `capacity` bytes with its head at the start.
    pub fn new(model: DriveModel, capacity: u64) -> Self {
        Self {
            model,
            capacity: capacity.max(1),
            head: DiskOffset::ZERO,
            free_at: Moment::START,
        }
    }

    /// When a request that arrives at `now` ends, on a drive `slowdown` times slower than its model.
    pub fn serve(&mut self, now: Moment, offset: DiskOffset, bytes: u64, slowdown: f64) -> Moment {
        let start = self.free_at.max(now);
        let rate = self.model.rate_at(offset.0 as f64 / self.capacity as f64);
        let mut cost = rate.time_for(bytes);
        if offset != self.head {
            let distance = offset.0.abs_diff(self.head.0) as f64 / self.capacity as f64;
            cost += self.model.seek(distance);
            cost += self.wait_for_sector(rate.time_for(offset.0), start + cost);
        }
        self.head = offset + bytes;
        self.free_at = start + cost.mul_f64(slowdown);
        self.free_at
    }

    /// How long after `arrival` a sector comes round that lies `along_spiral` from the first.
    fn wait_for_sector(&self, along_spiral: Duration, arrival: Moment) -> Duration {
        let turn = self.model.rotation().as_nanos().max(1);
        let sector_angle = along_spiral.as_nanos() % turn;
        let arrival_angle = arrival.since_start().as_nanos() % turn;
        Duration::from_nanos(((sector_angle + turn - arrival_angle) % turn) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequential_reads_run_at_the_zones_rate() {
        for (offset, rate) in [
            (0, 270e6),
            (1 << 39, 220e6),
            ((1 << 40) - (200 << 20), 130e6),
        ] {
            let offset = DiskOffset(offset);
            let mut drive = ModelledDrive::new(DriveModel::named("hdd").unwrap(), 1 << 40);
            let began = drive.serve(Moment::START, offset, 0, 1.0);
            let mut ended = began;
            for step in 0..100 {
                ended = drive.serve(Moment::START, offset + (step << 20), 1 << 20, 1.0);
            }
            let measured = (100 << 20) as f64 / ended.since(began).as_secs_f64();
            assert!(
                (measured / rate - 1.0).abs() < 0.01,
                "{measured} at {offset}"
            );
        }
    }

    #[test]
    fn random_reads_pay_the_mean_seek_and_half_a_turn() {
        let mut drive = ModelledDrive::new(DriveModel::named("hdd-150").unwrap(), 1 << 40);
        let mut random = fastrand::Rng::with_seed(1);
        let mut ended = Moment::START;
        for _ in 0..5000 {
            ended = drive.serve(Moment::START, DiskOffset(random.u64(..1 << 40)), 4096, 1.0);
        }
        let mean_ms = ended.as_secs_f64() / 5.0;
        assert!(
            (mean_ms - (1.0 + 15.0 * 8.0 / 15.0 + 4.17)).abs() < 0.2,
            "{mean_ms}"
        );
    }
}
