//! The real array on a simulated machine, as docs/testing.md describes.
//!
//! Everything runs on one thread under virtual time, and follows from a seed. A broken promise is a
//! panic, which is reported with the steps that led to it.

mod content;
pub mod crowd;
mod durability;
mod machine;
pub mod parsers;

use std::hash::{DefaultHasher, Hasher};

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

/// What a run checks. A seed has a run for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Promise {
    /// An owner's work goes through faults and crashes.
    NothingIsLost,
    /// A crowd of viewers goes through faults.
    NobodyStalls,
}

impl Promise {
    pub const BOTH: [Self; 2] = [Self::NothingIsLost, Self::NobodyStalls];
}

/// Each promise gets a machine of its own, so that one run does not depend on the other.
pub fn run_seed(seed: u64, promises: &[Promise]) -> Result<Passed, Failure> {
    let mut digest = DefaultHasher::new();
    let mut viewers = 0;
    for promise in promises {
        Machine::run(seed, |machine| {
            let random = Rng::with_seed(seed).fork();
            match promise {
                Promise::NothingIsLost => durability::run(machine, random),
                Promise::NobodyStalls => viewers += crowd::run_any(machine, random),
            }
            digest.write_u64(machine.digest());
        })?;
    }
    Ok(Passed {
        digest: digest.finish(),
        viewers,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `cargo xtask simulate` runs many more.
    #[test]
    fn both_promises_hold() {
        for seed in 0..100 {
            if let Err(failure) = run_seed(seed, &Promise::BOTH) {
                panic!("seed {seed}: {failure}");
            }
        }
    }

    #[test]
    fn a_seed_is_replayed_exactly_and_no_other_is_like_it() {
        let digests =
            || Vec::from_iter((0..12).map(|seed| run_seed(seed, &Promise::BOTH).unwrap().digest));
        let mut first = digests();
        assert_eq!(first, digests());
        first.sort_unstable();
        first.dedup();
        assert_eq!(first.len(), 12);
    }
}
