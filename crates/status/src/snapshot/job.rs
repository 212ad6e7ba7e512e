//! Background work and its progress.

use serde::{Deserialize, Serialize};

use crate::named_states::named_states;

/// Background work under way.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct JobStatus {
    /// Tells this job from the others while the array is open.
    pub id: u64,
    /// What sort of work it is.
    pub kind: JobKind,
    /// What it works on now: a title, or a disk and its replacement.
    pub subject: String,
    /// Bytes dealt with so far.
    pub done_bytes: u64,
    /// Bytes to deal with in all. Absent when that is not known, as for a pipe.
    pub total_bytes: Option<u64>,
    /// Seconds since it began.
    pub elapsed_s: f64,
}

named_states! {
    /// A kind of background work.
    JobKind {
        /// Titles are being added.
        #[default]
        Load = "load",
        /// A member's rows are being rebuilt.
        Rebuild = "rebuild",
        /// All blocks are being checked.
        Scrub = "scrub",
        /// Members are being rewritten through the spare.
        Reload = "reload",
        /// A member's rows are moving to the others, so that it can leave.
        Shrink = "shrink",
        /// Titles are being spread over all members, and free space is being joined.
        Rebalance = "rebalance",
    }
}
