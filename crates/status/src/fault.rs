//! The faults that an operator can rehearse.

use serde::{Deserialize, Serialize};

/// Something that goes wrong with a disk, for rehearsal. No stored byte is changed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fault {
    /// Every request fails.
    Fail,
    /// No request is answered.
    Hang,
    /// Every request takes this many times longer, from 1 to 1,000.
    Slow(f64),
    /// The disk works again.
    Restore,
}
