//! How far into a file playing has reached over time, in bounded memory.

use std::time::Duration;

use rose_layout::Profile;

use crate::constants::{LARGEST_INDEX, MOST_STEPS, SHORTEST_LAST_STEP};

/// The furthest byte that the packets of each step touch; zero for a step without packets.
#[derive(Default)]
pub(super) struct FurthestBytes {
    /// A step lasts `1 << doublings` seconds.
    doublings: u32,
    furthest: Vec<u64>,
}

impl FurthestBytes {
    pub(super) fn note(&mut self, second: u64, offset: u64) {
        while second >> self.doublings >= MOST_STEPS as u64 {
            self.double_step();
        }
        let step = (second >> self.doublings) as usize;
        if self.furthest.len() <= step {
            self.furthest.resize(step + 1, 0);
        }
        self.furthest[step] = self.furthest[step].max(offset);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        while self.doublings < other.doublings {
            self.double_step();
        }
        for (step, &offset) in other.furthest.iter().enumerate() {
            self.note((step as u64) << other.doublings, offset);
        }
    }

    fn double_step(&mut self) {
        let pairs = self.furthest.chunks(2);
        self.furthest = pairs
            .map(|pair| pair[0].max(pair[pair.len() - 1]))
            .collect();
        self.doublings += 1;
    }

    /// Steps that sum to `file_bytes`, unless much of the file follows the last packet.
    pub(super) fn profile(&self, file_bytes: u64, seconds: f64) -> Option<Profile> {
        let mut reached = 0;
        let mut steps = Vec::new();
        for &offset in self.furthest.iter().skip_while(|&&offset| offset == 0) {
            let further = offset.min(file_bytes).saturating_sub(reached);
            reached += further;
            steps.push(further);
        }
        let step = Duration::from_secs(1 << self.doublings);
        let steps_played = seconds / step.as_secs_f64();
        if steps.len() > 1 && steps_played < (steps.len() - 1) as f64 + SHORTEST_LAST_STEP {
            let last = steps.pop()?;
            *steps.last_mut()? += last;
        }
        let trailer = file_bytes - reached;
        let of_packets = Profile::steps(step, &steps);
        let mean = of_packets.mean().bytes_in(step);
        if mean == 0 || trailer >= LARGEST_INDEX.of(file_bytes) {
            return Some(of_packets);
        }
        // A long index at the end is not a busy scene: it gets steps of its own at the mean rate.
        *steps.last_mut()? += trailer % mean;
        let index_steps = (trailer / mean).min(MOST_STEPS as u64);
        steps.resize(steps.len() + index_steps as usize, mean);
        Some(Profile::steps(step, &steps))
    }
}
