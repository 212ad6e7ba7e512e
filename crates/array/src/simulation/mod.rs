//! The real array on a simulated machine, as docs/testing.md describes.
//!
//! Everything runs on one thread under virtual time, and follows from a seed. A broken promise is a
//! panic, which is reported with the steps that led to it.

mod content;
pub mod crowd;
mod durability;
mod machine;
pub mod parsers;

use fastrand::Rng;

pub use self::machine::Failure;
use self::machine::Machine;

/// What a seed that kept both promises did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passed {
    /// Covers every request to a disk and every answer of the array, each with its time.
    pub digest: u64,
    /// How many viewers were admitted.
    pub viewers: u64,
}

/// Runs an owner's work through faults and crashes, and then a crowd of viewers through a fault.
pub fn run_seed(seed: u64) -> Result<Passed, Failure> {
    Machine::run(seed, |machine| {
        let mut random = Rng::with_seed(seed);
        durability::run(machine, random.fork());
        machine.remove_disks();
        let viewers = crowd::run_any(machine, random.fork());
        Passed {
            digest: machine.digest(),
            viewers,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `cargo xtask simulate` runs many more.
    #[test]
    fn both_promises_hold() {
        for seed in 0..300 {
            if let Err(failure) = run_seed(seed) {
                panic!("seed {seed}: {failure}");
            }
        }
    }

    #[test]
    fn a_seed_is_replayed_exactly_and_no_other_is_like_it() {
        let digests = || Vec::from_iter((0..12).map(|seed| run_seed(seed).unwrap().digest));
        let mut first = digests();
        assert_eq!(first, digests());
        first.sort_unstable();
        first.dedup();
        assert_eq!(first.len(), 12);
    }
}
